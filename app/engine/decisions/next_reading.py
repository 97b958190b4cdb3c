"""When to take the next reading."""

from dataclasses import dataclass

import numpy as np

from app.engine.asset_type import AssetType
from app.engine.life import RemainingLife
from app.engine.other_modes import hazard_of

_EARLY = 0.05  # With no planned replacement, a part is needed by when it has failed with this chance.
_SLOW_DELIVERY = 0.95
_TRIED = np.linspace(0.05, 1, 20)  # Shares of the longest wait.


@dataclass(frozen=True, slots=True)
class LastLook:
    """What was known at the last reading. The next is counted from there, or it would recede as time passed."""

    age: float
    life: RemainingLife
    replacement_age: float | None


def longest_wait(spec: AssetType, look: LastLook, *, has_spare: bool) -> float | None:
    """The latest reading that still leaves time to order and replace, and no later than half the remaining life."""
    life = look.life
    needed_in = life.quantile(_EARLY) if look.replacement_age is None else look.replacement_age - look.age
    lead = spec.lead.quantile(_SLOW_DELIVERY) if spec.lead and not has_spare else 0.0
    # Where the spare is late already, a reading can still say whether the replacement may wait.
    in_time = needed_in
    if needed_in is not None and needed_in > lead:
        in_time = needed_in - lead
    bounds = [in_time, None if life.median is None else life.median / 2, spec.longest_interval]
    wait = min((each for each in bounds if each is not None), default=None)
    return wait and _weighed(spec, look, wait)


def _weighed(spec: AssetType, look: LastLook, longest: float) -> float:
    """Sooner, where a reading is cheap beside the failures that could come unseen before it."""
    costs = spec.costs
    if costs.inspection is None or costs.failure is None:
        return longest
    waits = longest * _TRIED
    unseen = 1 - (1 - look.life.cdf(waits)) * np.exp(np.minimum(hazard_of(spec.modes, look.age, waits), 50))
    rates = (costs.inspection + max(costs.failure - (costs.preventive or 0), 0) * np.maximum(unseen, 0)) / waits
    return float(waits[::-1][rates[::-1].argmin()])

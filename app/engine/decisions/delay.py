"""What putting a task off is expected to cost: the risk that it adds, in money. All times are from now."""

from typing import NamedTuple

import numpy as np

from app.engine.asset_type import AssetType
from app.engine.life import RemainingLife
from app.engine.other_modes import hazard_of, is_removed_by_replacement

_SURELY_GONE = 1e-9  # A chance of lasting, below which nothing can be said of a part that has.


class RunningOn(NamedTuple):
    """For a part that has lasted until the stretch begins."""

    failure_probability: float
    """That a replacement at its start would have spared."""
    uptime: float
    unavoidable: float
    """The chance of a failure that a new part would have had too."""


def running_on(spec: AssetType, life: RemainingLife, age: float, start: float, span: float) -> RunningOn | None:
    """Over a `span` from `start`. `None` if the part will not last until then."""
    by_start, by_end = life.cdf([start, start + span]).tolist()
    alive = 1 - by_start
    if alive < _SURELY_GONE:
        return None
    uptime = (life.uptime(start + span) - life.uptime(start)) / alive
    lasting = {name: mode for name, mode in spec.modes.items() if not is_removed_by_replacement(mode)}
    unavoidable = float(hazard_of(lasting, age + start, span)) * uptime / span if lasting else 0.0
    return RunningOn(max((by_end - by_start) / alive - unavoidable, 0.0), uptime, unavoidable)


def late_replacement(spec: AssetType, life: RemainingLife, age: float, planned: float, delay: float) -> float | None:
    """The chance of failing meanwhile, times what a failure costs beyond a replacement."""
    premium = spec.costs.failure_premium
    if premium is None:
        return None
    meanwhile = running_on(spec, life, age, planned, delay)
    return premium * (meanwhile.failure_probability if meanwhile else 1.0)


def late_order(
    spec: AssetType, life: RemainingLife, order: float, replacement: float | None, delay: float
) -> float | None:
    """A failed part waits longer for its spare, and a planned replacement that has to wait runs more risk."""
    premium, shortage = spec.costs.failure_premium, spec.costs.shortage
    if spec.lead is None or (premium is None and shortage is None):
        return None
    leads, weights = spec.lead.nodes()
    # The order on time and the late one, and then the arrivals of each.
    times = np.concatenate([(order, order + delay), order + leads, order + delay + leads])
    failed = life.integrals(times)[1]
    by_arrival = (shortage or 0.0) * failed[2:]
    if replacement is not None:
        by_arrival += (premium or 0.0) * life.cdf(np.maximum(times[2:], replacement))
    on_time, late = (by_arrival.reshape(2, -1) @ weights).tolist()
    return max(late - on_time - (shortage or 0.0) * (failed.item(1) - failed.item(0)), 0.0)


def standing_still(spec: AssetType, delay: float) -> float | None:
    """For a part that has failed."""
    costs = spec.costs
    if costs.shortage is not None:
        return costs.shortage * delay
    return None if costs.production is None else max(costs.production - (costs.operating or 0.0), 0.0) * delay

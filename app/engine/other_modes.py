"""Ways of failing that the signal does not foretell. A part lasts until the first of them, or of its wear."""

from collections.abc import Mapping

import numpy as np
from scipy.special import log_ndtr

from app.engine.common.fields import Array
from app.engine.common.wording import amount, listing
from app.engine.life import RemainingLife
from app.engine.models.base import WeibullTime

Modes = Mapping[str, WeibullTime]
SUDDEN = "sudden"
"""The name of a mode that the history does not name."""
# Cumulative hazards at which a mode adds knots to a forecast: even in the normal score, like the forecast's own.
_KNOT_HAZARDS = -log_ndtr(-np.linspace(-6.0, 7.5, 170))


def hazard_of(modes: Modes, age: Array | float, times: Array | float) -> Array:
    """The modes' cumulative hazard over `times` from `age`."""
    total = np.zeros(np.shape(times))
    for mode in modes.values():
        total = total + mode.hazard_between(age, times)
    return total


def chances_with(modes: Modes, age: Array | float, times: Array, chances: Array) -> Array:
    """The chances of failing within `times` in any way, from those of failing as the signal foretells."""
    if not modes:
        return chances
    return chances - (1 - chances) * np.expm1(-hazard_of(modes, age, times))


def life_with(modes: Modes, age: float, life: RemainingLife) -> RemainingLife:
    """The remaining life with every mode counted."""
    if not modes:
        return life
    spans = [mode.span_of_hazard(float(age), _KNOT_HAZARDS) for mode in modes.values()]
    times = np.unique(np.minimum(np.concatenate([life.x, *spans]), 1e100))
    chances = chances_with(modes, age, times, life.cdf(times))
    chances[0] = 0.0
    return RemainingLife(times, chances)


def draw_from(modes: Modes, age: float, rng: np.random.Generator) -> float:
    """The age at which a part that has reached `age` fails by one of the modes."""
    spans = [float(mode.span_of_hazard(float(age), rng.exponential())) for mode in modes.values()]
    return age + min(spans, default=np.inf)


def is_removed_by_replacement(mode: WeibullTime) -> bool:
    """Only a risk that grows with age is lower in a new part."""
    return mode.shape > 1


def describe_modes(modes: Modes, time_unit: str) -> str:
    """Empty if there are none."""
    parts = []
    for name, mode in modes.items():
        if mode.shape == 1:
            parts.append(f"“{name}”, at random, about once in {amount(mode.scale, time_unit)}")
        else:
            trend = "grows" if mode.shape > 1 else "falls"
            tenth = amount(float(mode.span_of_hazard(0.0, -np.log(0.9))), time_unit)
            parts.append(f"“{name}”, which takes a tenth of the parts by {tenth} and whose risk {trend} with age")
    return f"Parts also fail without warning: {listing(parts)}." if parts else ""

"""Keeping a standing machine's readings out of a fit, and finding them where the type has no rule for that."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from app.engine.common.wording import number
from app.engine.learning.data.lives import PastLife
from app.engine.spec.signal import Running, Signal

_GAP = 3.0  # The factor by which the running readings must all exceed the idle ones.
_STRAGGLERS = 0.01  # The share of the readings that may lie in that gap, from a machine that was starting or stopping.
# With more readings just above them than this share, the low ones are only the tail of a signal that starts near zero.
_MOST_JUST_ABOVE = 0.25
_LEAST_STOPS = 2
_MOST_IDLE = 0.8  # Of the readings in the first third of a life. A count that is mostly zero is no standstill.
_LEAST_LEVELS = 5  # Different running values. Grades that flicker between two are none either.


class Proposal(NamedTuple):
    rule: Running
    note: str


def without_idle(life: PastLife, signal: Signal) -> PastLife:
    """By the type's rule. The sensor that only tells whether the machine runs is dropped too."""
    rule = signal.running
    if rule is None:
        return life
    sensors = life.sensors or {}
    watched = life.values if rule.sensor is None else sensors.get(rule.sensor)
    if watched is None:
        return life
    if rule.sensor is not None and rule.sensor not in (signal.weights or ()) and len(sensors) > 1:
        life = replace(life, sensors={name: values for name, values in sensors.items() if name != rule.sensor})
    is_idle = watched <= rule.above
    return life.only(~is_idle) if is_idle.any() else life


def propose_rule(lives: Sequence[PastLife], signal: Signal) -> Proposal | None:
    """Where the signal keeps dropping to next to nothing, from early in life on, and coming back."""
    series = [life.values[np.isfinite(life.values)] for life in lives]
    series = [values for values in series if len(values)]
    if not series or signal.learnt:  # Learnt weights put a sound part at 0.
        return None
    pooled = np.sort(np.concatenate(series))
    reach = int(_STRAGGLERS * len(pooled)) + 1
    below = np.maximum(pooled[:-reach], 0.0)
    above = pooled[reach:]
    is_gap = (above > _GAP * below) & (above > _GAP * abs(pooled[0]))
    if not is_gap.any():
        return None
    place = int(np.where(is_gap, above - below, 0.0).argmax())
    idle, running = float(below[place]), float(above[place])
    level = float(f"{max(math.sqrt(idle * running), running / 4):.2g}")
    early = [values[: len(values) // 3 + 1] <= level for values in series]
    stops = sum(int((np.diff(each.astype(int)) == 1).sum()) for each in early)
    if stops < _LEAST_STOPS or np.concatenate(early).mean() > _MOST_IDLE:
        return None
    if len(np.unique(pooled[pooled > level])) < _LEAST_LEVELS:
        return None
    count = int((pooled <= level).sum())
    if ((pooled > level) & (pooled <= 2 * level)).sum() > _MOST_JUST_ABOVE * count:
        return None
    note = (
        f"{count:,} readings of about {number(float(np.median(pooled[:count])))} lie far below all the rest, as from a "
        f"standing machine, and were left out. The fit proposes signal.running with above: {level:g}, which marks such "
        "readings as idle."
    )
    return Proposal(Running(above=level), note)

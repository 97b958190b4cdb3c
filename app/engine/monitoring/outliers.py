"""Readings that leap far from their neighbours, and the slips and changes of unit that would explain them."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from app.engine.monitoring.stages.tuning import STEADY, WIDER
from app.engine.spec.signal import Signal

_USUAL_STEPS = 3.0  # Times the usual step and its usual change together. For pure noise that is nine deviations.
# A leap must matter too: by a share of the way to the limit, or with no limit by a factor.
_SHARE_OF_THE_WAY = 0.25
_SHARE_IF_BACK = 0.1
_LEAST_STEADY = 3
_SHARE_IF_NEVER_MOVED = 0.75  # It may be a grade, whose steps are large.
_FACTOR = 6.0  # A bearing's peaks do leap by less, and are then the best of warnings.
_FAR_BETTER = 2.0  # Times the way, or the level itself if that is more, at the start of a life.
_FEW_COUNTS = 10  # A small count or a grade may change by any factor.
_FAR_PAST = 0.5  # Of the limit itself, for a reading that has no steps before it to go by.
_ODD_AT_THE_START = 8.0  # Times the step between the other two of a life's first three readings.
_COLLAPSED = 0.5  # Of the least that a sensor has ever read.
_NEAR_ZERO = 0.05  # Of the way to the limit. Wear that starts from there grows by any factor.
_ROUGHLY = 1.15  # The factor within which a leap matches a change of unit.
_DEGREES = "a change of unit between °C and °F"
_FACTORS = {
    10.0: "a slipped decimal point",
    100.0: "a slipped decimal point",
    1000.0: "a change of unit, such as from mm to µm",
    25.4: "a change of unit between inches and mm",
    39.37: "a change of unit between mm and mils",
    14.5: "a change of unit between bar and psi",
}


def slip_between(before: float, after: float) -> str | None:
    """The mistake that would turn one value into the other, if there is a usual one."""
    if after == 0:
        return "a missing value that was entered as 0"
    low, high = sorted((before, after), key=abs)
    if low * high <= 0:
        return None
    for factor, slip in _FACTORS.items():
        if 1 / _ROUGHLY < high / low / factor < _ROUGHLY:
            return slip
    if 1 / _ROUGHLY < (high - low) / (0.8 * low + 32 or 1.0) < _ROUGHLY and low > 5:
        return _DEGREES
    return None


class Steps(NamedTuple):
    """How one sensor's believed readings move from each to the next."""

    age: float
    value: float
    least: float
    most: float
    readings: int
    moves: int
    usual_step: float
    drift: float
    """The usual step with its sign."""
    usual_change: float
    """From one step to the next."""
    usual_gap: float
    widest_step: float
    is_count: bool

    def _best(self, signal: Signal) -> float:
        return self.least if signal.sign > 0 else self.most

    def _way(self, signal: Signal) -> float:
        return abs((signal.trend_limit or 0.0) - self._best(signal))

    def _turns_back(self, value: float, signal: Signal) -> bool:
        """Wear that has only ever gone one way does not come back by more than it usually goes on."""
        is_steady = self.moves >= _LEAST_STEADY and signal.sign * self.drift > STEADY * self.usual_step
        return is_steady and signal.sign * (self.value - value) > _SHARE_IF_BACK * self._way(signal)

    def is_wild(self, age: float, value: float, signal: Signal | None) -> bool:
        """`signal` is given for the signal itself, if it has a limit."""
        step = abs(value - self.value)
        if step > self.usual_step and signal is not None and self._turns_back(value, signal):
            return True
        if step <= WIDER * self.widest_step:
            return False
        usual = _USUAL_STEPS * (self.usual_step + self.usual_change)
        longer = max((age - self.age) / self.usual_gap, 1.0) if self.usual_gap else 1.0
        if signal is not None and signal.is_beyond(self.value, value) and abs(self.value - self._best(signal)) > usual:
            longer = 1.0  # Time alone undoes no wear.
        roughly_known = 1 + 1 / max(self.moves, 1)
        if step <= usual * longer * roughly_known:
            return False
        if signal is None:
            is_counting = value % 1 == step % 1 == 0 and ((self.is_count and value > self.value) or step < _FEW_COUNTS)
            is_alike = self.value != 0 and 1 / _FACTOR < value / self.value < _FACTOR
            return self.moves > 1 and not is_counting and (not is_alike or slip_between(self.value, value) is not None)
        way = self._way(signal)
        if self.readings == 1:
            is_far_better = signal.is_beyond(self.value, value) and step > _FAR_BETTER * max(way, abs(self.value))
            return is_far_better or (is_far_past(value, signal) and not signal.is_past(self.value))
        if self.moves == 0:
            return step > _SHARE_IF_NEVER_MOVED * way
        return step > _SHARE_OF_THE_WAY * way or signal.is_past(value) > signal.is_past(self.value)

    def is_incredible(self, value: float, signal: Signal | None) -> bool:
        """Whether a leap to this value stays in doubt however often it is read. A return to a new part's does not."""
        has_collapsed = 0 <= value < _COLLAPSED * self.least
        if signal is None:
            return has_collapsed or slip_between(self.value, value) == _DEGREES
        way = self._way(signal)
        better_by = signal.sign * (self._best(signal) - value)
        is_unheard_of = (
            (has_collapsed and self.least > _NEAR_ZERO * way)
            or signal.is_beyond(value, self.value)
            or better_by > _SHARE_OF_THE_WAY * way
        )
        is_slip = abs(self.value) > _NEAR_ZERO * way and slip_between(self.value, value) is not None
        return better_by > way or (is_unheard_of and is_slip)


def is_far_past(value: float, signal: Signal) -> bool:
    """For a life's first two readings, which have no steps to be judged by."""
    limit = signal.threshold
    return limit is not None and limit != 0 and signal.sign * (value - limit) > _FAR_PAST * abs(limit)


def odd_one_at_the_start(readings: Sequence[tuple[float, float]], signal: Signal) -> int | None:
    """Of a life's first three ages and values: which of the first two lies far from both the others, if one does."""
    for place in (0, 1):
        age, value = readings[place]
        (other_age, other), (last_age, last) = readings[1 - place], readings[2]
        longer = max(abs(other_age - age) / (last_age - other_age), 1.0) if last_age > other_age else math.inf
        off = min(abs(value - other), abs(value - last))
        if off <= _ODD_AT_THE_START * abs(last - other) * longer:
            continue
        if signal.trend_limit is None:
            is_material = slip_between(other, value) is not None and value != 0
        else:  # Wear may well leap from a first reading that is better than the rest.
            is_lumpy_wear = place == 0 and signal.is_beyond(other, value)
            way = abs(signal.trend_limit - other)
            is_material = off > (_FAR_BETTER * max(way, abs(other)) if is_lumpy_wear else _SHARE_OF_THE_WAY * way)
        if is_material:
            return place
    return None

"""Which way a signal wears, where its type does not say: from the side of the limit on which parts start."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from app.engine.asset_type import AssetType
from app.engine.monitoring.waveforms.units import unit_named
from app.engine.spec.signal import Signal, is_a_temperature

CLEAR = 6
"""So many lives that begin above their limit show a falling signal. One that is known to be sound counts as many."""
_LEAST_ROOM = 0.1  # A sound part starts at least this share of the limit away from it.
_CLEAR_SLOPE = 6.0  # Standard errors. Noise gives that to one in 20 lives of three readings, and one in 200 of five.
_HELD_SLOPE = 2.0  # One that has been clear stays so down to this, or the verdict would flap.
_LENGTHS = ("mm", "cm", "in", "inch", "mil", "mils", "µm", "um")


def is_a_length(signal: Signal) -> bool:
    """One that starts above its limit is far likelier to be a thickness than a crack."""
    return (signal.unit or "").lower().partition(" ")[0] in _LENGTHS


def limit_of(signal: Signal) -> float | None:
    """The gravest that it has."""
    return signal.warning_level if signal.trend_limit is None else signal.trend_limit


class Start(NamedTuple):
    """One life's first and latest readings, in order."""

    signal: Signal
    """With its asset's own levels."""
    ages: Sequence[float]
    values: Sequence[float]
    is_new: bool
    """The first reading is of a part that was known to be new."""

    @property
    def slope(self) -> int:
        """1 or -1 if the readings clearly rise or fall, and else 0."""
        if len(set(self.ages)) < 3 or len(set(self.values)) < 3:
            return 0
        correlation = float(np.corrcoef(self.ages, self.values)[0, 1])
        least = _HELD_SLOPE if correlation < 0 and self.signal.direction_evidence == "clear" else _CLEAR_SLOPE
        is_clear = correlation**2 * (len(self.ages) - 2) > least**2 * (1 - correlation**2)
        return int(np.sign(correlation)) if is_clear else 0

    @property
    def vote(self) -> int:
        """Positive for a falling signal. A life that moves away from its limit may have failed before it was read."""
        limit, first, slope = limit_of(self.signal), self.values[0], self.slope
        if limit is None or first == limit:
            return 0
        side = 1 if first > limit else -1
        if slope == side:
            return 1 if side < 0 and is_a_length(self.signal) else -1
        if abs(first - limit) <= _LEAST_ROOM * abs(limit):
            return side
        is_a_thickness = side > 0 and is_a_length(self.signal)
        if self.is_new or slope or (is_a_thickness and min(self.values) < first):
            return side * CLEAR
        return CLEAR // 2 if is_a_thickness else side


def is_bound(spec: AssetType) -> bool:
    """Whether a fit or a model rests on the direction."""
    return spec.signal.learnt or (spec.model is not None and spec.model.learns_from_readings)


def is_open(spec: AssetType) -> bool:
    """Whether only the readings can tell. Two levels say it by their order, and vibration and heat rise."""
    signal = spec.signal
    if signal.states_direction or is_bound(spec) or None not in (signal.warning_level, signal.alarm_level):
        return False
    has_an_alarm_below = signal.direction_evidence is None and signal.is_beyond(signal.threshold, signal.alarm_level)
    return not (has_an_alarm_below or unit_named(signal.unit or "") or is_a_temperature(signal.unit))


def with_direction(spec: AssetType, starts: Iterable[Start]) -> AssetType:
    """The type with the direction that these lives show. They are looked at only if the type leaves it open."""
    given = spec.as_given()
    signal = given.get("signal", {})
    if signal.pop("direction_evidence", None):
        if not is_bound(spec):
            signal.pop("direction", None)
        spec = AssetType(**{name: each for name, each in given.items() if each != {}})
    lives = list(starts) if is_open(spec) else []
    votes = [life.vote for life in lives]
    # Short of proof, a threshold must not condemn every part that there is. A mere level only asks for a look.
    is_weak = min(votes, default=0) >= 0 < sum(votes) and any(life.signal.threshold is not None for life in lives)
    if sum(votes) >= CLEAR or is_weak:
        falling = {"direction": "falling", "direction_evidence": "clear" if sum(votes) >= CLEAR else "weak"}
        return AssetType(**given | {"signal": signal | falling})
    return spec

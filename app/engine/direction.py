"""Which way a signal wears, where its type does not say: from the side of the limit on which parts start."""

from collections.abc import Iterable
from typing import NamedTuple

from app.engine.asset_type import AssetType
from app.engine.monitoring.waveforms.units import unit_named
from app.engine.spec.signal import Signal

CLEAR = 3
"""So many lives that begin above their limit show a falling signal. One that is known to be sound counts as many."""
_LEAST_ROOM = 0.1  # A sound part starts at least this share of the limit away from it, and keeps as near its start.


class Start(NamedTuple):
    """One life's readings, in short."""

    signal: Signal
    """With its asset's own levels."""
    first: float
    last: float
    is_new: bool = False
    """The first reading is of a part that was known to be new."""

    @property
    def vote(self) -> int:
        """Positive for a falling signal. A life that moves away from its limit may have failed before it was read."""
        signal = self.signal
        limit = signal.warning_level if signal.trend_limit is None else signal.trend_limit
        if limit is None or (way := self.first - limit) == 0 or (gone := (self.first - self.last) / way) < -_LEAST_ROOM:
            return 0
        # A machine may well start in alarm, and then read a little less.
        is_sound = self.is_new or (gone > 0 and signal.threshold is not None)
        return (CLEAR if is_sound and abs(way) > _LEAST_ROOM * abs(limit) else 1) * (1 if way > 0 else -1)


def is_bound(spec: AssetType) -> bool:
    """Whether a fit or a model rests on the direction."""
    return spec.signal.learnt or (spec.model is not None and spec.model.learns_from_readings)


def is_open(spec: AssetType) -> bool:
    """Whether only the readings can tell. Two levels say it by their order, and a vibration always rises."""
    signal = spec.signal
    has_two_levels = signal.warning_level is not None and signal.alarm_level is not None
    has_an_alarm_below = signal.direction_evidence is None and signal.is_beyond(signal.threshold, signal.alarm_level)
    is_known = has_two_levels or has_an_alarm_below or unit_named(signal.unit or "") is not None
    return not (signal.states_direction or is_bound(spec) or is_known)


def with_direction(spec: AssetType, starts: Iterable[Start]) -> AssetType:
    """The type with the direction that these lives show. They are looked at only if the type leaves it open."""
    given = spec.as_given()
    signal = given.get("signal", {})
    was_inferred = signal.pop("direction_evidence", None) is not None
    if was_inferred:
        if not is_bound(spec):
            signal.pop("direction", None)
        spec = AssetType(**{name: each for name, each in given.items() if each != {}})
    lives = list(starts) if is_open(spec) else []
    votes = sum(life.vote for life in lives)
    # Past a threshold, a wrong guess condemns a part, so a slight lead counts. Past a level, it only asks for a look.
    if votes >= CLEAR or (votes > 0 and any(life.signal.threshold is not None for life in lives)):
        falling = {"direction": "falling", "direction_evidence": "clear" if votes >= CLEAR else "weak"}
        return AssetType(**given | {"signal": signal | falling})
    return spec

"""A life whose readings are summarised by period: what has been read since the model last took a value for good."""

from copy import deepcopy
from dataclasses import dataclass, field

from app.engine.asset_type import AssetType
from app.engine.monitoring.condition import Condition
from app.engine.monitoring.period import OpenPeriod, Summarised
from app.engine.spec.signal import Unusable
from app.engine.tracking import Measurement, Track

_TO_FAIL = 3  # Readings running past the threshold, which fail a part without waiting for the period's median.


def show(
    spec: AssetType, track: Track, condition: Condition, age: float, measured: Measurement, running: bool | None
) -> str | None:
    """Show a reading to the model and, unless it was idle, to the condition. Returns why it was not used, if so."""
    flag = track.observe(spec, age, measured, running)
    if not track.is_idle:
        value = None if isinstance(track.last_value, str) else track.last_value
        condition.observe(spec.signal, age, value, measured if isinstance(measured, dict) else None)
    return flag


@dataclass(slots=True)
class Extremes:
    """Of one period's own readings, which the plant's levels must see."""

    worst: tuple[float, float] | None = None
    """The age, and the signal."""
    alarm: float | None = None
    """A reading that has reached the policy's alarm."""


@dataclass(slots=True)
class Fast:
    period: OpenPeriod | None = None
    now: Extremes = field(default_factory=Extremes)
    before: Extremes = field(default_factory=Extremes)
    """They stand for one more period, so that a spiky signal does not raise and drop an alarm at every reading."""
    latest: list[float] = field(default_factory=list)
    last: tuple[float, float | None, bool] | None = None
    """The last reading's age, its value, and whether it was idle."""

    def close(self, spec: AssetType, track: Track, condition: Condition) -> None:
        if self.period:
            show(spec, track, condition, *self.period.summary, None)
            self.period = None
            self.before = self.now
            self.now = Extremes()

    def add(self, spec: AssetType, track: Track, condition: Condition, age: float, measured: Summarised) -> None:
        signal, alarm = spec.signal, spec.policy.alarm
        length = signal.period or 0.0
        if self.period and not self.period.takes(age, measured, length):
            self.close(spec, track, condition)
        self.period = self.period or OpenPeriod.of(age, measured, length)
        self.period.add(age, measured)
        try:
            value = signal.value_of(measured, track.sensors) if isinstance(measured, dict) else measured
        except Unusable:
            value = None
        self.last = (age, value, False)
        if value is not None:
            self.latest = [*self.latest[1 - _TO_FAIL :], value]
            if self.now.worst is None or signal.is_beyond(value, self.now.worst[1]):
                self.now.worst = (age, value)
        if alarm:
            sensors = measured if isinstance(measured, dict) else {}
            watched = value if alarm.sensor is None else sensors.get(alarm.sensor)
            self.now.alarm = watched if alarm.is_reached(watched) else self.now.alarm

    def view(self, spec: AssetType, track: Track, condition: Condition) -> tuple[Track, Condition]:
        """Copies that have also seen the open period so far, and any reading past a level."""
        track = Track.load(spec, deepcopy(track.dump()))
        condition = deepcopy(condition)
        if self.period:
            show(spec, track, condition, *self.period.summary, None)
        if self.last is None:
            return track, condition
        track.last_age, value, is_idle = self.last
        track.age = max(track.age, track.last_age)
        track.last_value = value
        track.is_idle = is_idle or track.is_idle
        for each in (self.before, self.now):
            if each.worst:
                condition.note_extreme(spec.signal, *each.worst)
            if each.alarm is not None:
                track.alarm_reading = each.alarm
        if len(self.latest) == _TO_FAIL and all(map(spec.signal.is_past, self.latest)):
            track.is_surely_past = True
        return track, condition

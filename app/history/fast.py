"""A life whose readings are summarised by period: what has been read since the model last took a value for good."""

from copy import deepcopy
from dataclasses import dataclass, field

from app.engine.asset_type import AssetType
from app.engine.monitor import Monitor
from app.engine.monitoring.period import OpenPeriod, Summarised
from app.engine.spec.signal import Unusable

_TO_OUTVOTE = 3  # The median of two readings is half of any spike.
_TO_FAIL = 3  # Readings running past the threshold, which fail a part without waiting for the period's median.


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
    is_confirmed: bool = False
    """A person has confirmed a reading of the open period."""

    def _show(self, spec: AssetType, monitor: Monitor, period: OpenPeriod) -> None:
        age, measured = period.summary
        monitor.observe(spec, (age, None), measured, confirmed=self.is_confirmed)
        monitor.revised.clear()  # A period is no stored reading, and has no flag.

    def close(self, spec: AssetType, monitor: Monitor) -> None:
        if self.period:
            self._show(spec, monitor, self.period)
            self.is_confirmed = False
            self.period = None
            self.before = self.now
            self.now = Extremes()

    def add(self, spec: AssetType, monitor: Monitor, age: float, measured: Summarised) -> None:
        signal, alarm = spec.signal, spec.policy.alarm
        length = signal.period or 0.0
        if self.period and not self.period.takes(age, measured, length):
            self.close(spec, monitor)
        self.period = self.period or OpenPeriod.of(age, measured, length)
        self.period.add(age, measured)
        try:
            value = signal.value_of(measured, monitor.track.sensors) if isinstance(measured, dict) else measured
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

    def view(self, spec: AssetType, monitor: Monitor) -> Monitor:
        """A copy that has also seen the open period so far, and any reading past a level."""
        monitor = deepcopy(monitor)
        if period := self.period:
            self._show(spec, monitor, period if period.count >= _TO_OUTVOTE else period.latest_alone())
        if self.last is None:
            return monitor
        track = monitor.track
        track.last_age, value, is_idle = self.last
        track.age = max(track.age, track.last_age)
        track.last_value = value
        track.is_idle = is_idle or track.is_idle
        for each in (self.before, self.now):
            if each.worst:
                monitor.condition.note_extreme(spec.signal, *each.worst)
            if each.alarm is not None:
                track.alarm_reading = each.alarm
        if len(self.latest) == _TO_FAIL and all(map(spec.signal.is_past, self.latest)):
            track.is_surely_past = True
        return monitor

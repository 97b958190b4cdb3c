"""Whether each sensor still behaves as it has in this life. It needs no model and no threshold.

A sensor's baseline is the mean and the deviation of its earlier readings, with outliers drawn in. Steady wear widens
that deviation as it goes, so it is a departure only when its pace quickens. The baseline stands still during a
departure.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

from app.engine.models.base import SIGNAL
from app.engine.spec.signal import Signal

Level = Literal["unknown", "normal", "watch", "alarm"]
LEVELS: tuple[Level, ...] = ("unknown", "normal", "watch", "alarm")
_UNKNOWN, _NORMAL, _WATCH, _ALARM = range(4)

_WINDOW = 5  # The latest readings, whose median is judged. Two spikes among them change nothing.
_LEAST_BASELINE = 4
LEAST_READINGS = _WINDOW + _LEAST_BASELINE
_FEW_READINGS = 10.0  # A deviation from n readings is known only roughly, so it counts 1 + this/n times over.
_OUTLIER = 4.0  # Deviations, beyond which a reading is drawn in before it is learnt.
# A departure must be beyond the noise, and of a size that matters. Far beyond the noise, a smaller size does.
_DEVIATIONS, _FACTOR = 5.0, 1.5
_MANY_DEVIATIONS, _SMALL_FACTOR = 10.0, 1.25
_LARGE = 2.0  # An alarm is so many times what it takes for a watch.
_RECOVERED = 0.6  # A level ends when the departure is back to this share of what began it.
_DEADBAND = 0.05  # The same for the plant's own levels: the whole window must be this share of the level short of it.
_LEAST_REACH = 0.1  # Of the baseline, so that a very steady one can still move.


@dataclass(slots=True)
class SensorCondition:
    recent: list[float] = field(default_factory=list)
    ages: list[float] = field(default_factory=list)
    count: int = 0
    """The readings in the baseline. They join it as they leave the window."""
    baseline: float = 0.0
    variance: float = 0.0
    level: int = _UNKNOWN
    since_age: float | None = None

    @property
    def present(self) -> float:
        return sorted(self.recent)[len(self.recent) // 2]

    def observe(self, age: float, value: float, worse: float) -> None:
        """`worse` is the sign of a change for the worse, or 0 if either way may be."""
        recent = self.recent
        recent.append(value)
        self.ages.append(age)
        if len(recent) > _WINDOW:
            oldest = recent.pop(0)
            del self.ages[0]
            if self.level <= _NORMAL:
                self._learn(oldest)
        if self.count >= _LEAST_BASELINE:
            self._judge(worse)

    def _learn(self, value: float) -> None:
        off = value - self.baseline
        if self.count >= _LEAST_BASELINE:
            reach = max(_OUTLIER * math.sqrt(self.variance), _LEAST_REACH * abs(self.baseline))
            if reach and abs(off) > reach:
                off = math.copysign(reach, off)
        self.count += 1
        self.baseline += off / self.count
        self.variance += (off * off * (self.count - 1) / self.count - self.variance) / self.count

    def _departure(self, value: float) -> float:
        """As a multiple of the least that counts."""
        off = value - self.baseline
        deviation = math.sqrt(self.variance) * (1 + _FEW_READINGS / self.count)
        size = abs(self.baseline)
        if off * self.baseline < 0:  # Towards zero, a factor is a smaller step.
            wide, narrow = size * (1 - 1 / _FACTOR), size * (1 - 1 / _SMALL_FACTOR)
        else:
            wide, narrow = size * (_FACTOR - 1), size * (_SMALL_FACTOR - 1)
        least = min(max(_DEVIATIONS * deviation, wide), max(_MANY_DEVIATIONS * deviation, narrow))
        if least:
            return abs(off) / least
        return math.inf if off else 0.0

    def _judge(self, worse: float) -> None:
        present = self.present
        off = present - self.baseline
        if self.level == _NORMAL and off * off <= _DEVIATIONS**2 * self.variance:  # Nearly every reading ends here.
            return
        departure = 0.0 if worse * off < 0 else self._departure(present)
        if departure >= _LARGE or (self.level == _ALARM and departure >= _RECOVERED * _LARGE):
            level = _ALARM
        elif departure >= 1 or (self.level >= _WATCH and departure >= _RECOVERED):
            level = _WATCH
        else:
            level = _NORMAL
        if level == _NORMAL:
            self.since_age = None
        elif self.since_age is None:
            pairs = zip(self.ages, self.recent, strict=True)
            self.since_age = next(
                age for age, value in pairs if (value - self.baseline) * off >= off * off * _RECOVERED
            )
        self.level = level

    def accept(self) -> None:
        """The latest readings are the new normal. Until more come, their noise is taken to be at least the old."""
        count = len(self.recent)
        self.baseline = self.present
        self.variance = max(self.variance, sum((each - self.baseline) ** 2 for each in self.recent) / count)
        self.count = count
        self.level = _NORMAL if count >= _LEAST_BASELINE else _UNKNOWN
        self.since_age = None


@dataclass(slots=True)
class Condition:
    """Of one life. Readings must be fed in order of age."""

    sensors: dict[str, SensorCondition] = field(default_factory=dict)
    """The signal itself is under `SIGNAL`."""
    by_levels: int = _UNKNOWN
    """How the signal stands to the plant's own levels."""
    past_since_age: float | None = None
    was_accepted: bool = False

    def observe(self, signal: Signal, age: float, value: float | None, sensors: Mapping[str, float] | None) -> None:
        """Take in one reading: the signal's value, and each sensor's."""
        for name, each in sensors.items() if sensors else ():
            self._sensor(name).observe(age, each, 0.0)
        if value is None:
            return
        own = self._sensor(SIGNAL)
        has_limits = signal.has_limits
        own.observe(age, value, signal.sign if has_limits else 0.0)
        if has_limits:
            self._compare_with_levels(signal, age, own)

    def _sensor(self, name: str) -> SensorCondition:
        if name not in self.sensors:
            self.sensors[name] = SensorCondition()
        return self.sensors[name]

    def _compare_with_levels(self, signal: Signal, age: float, own: SensorCondition) -> None:
        """One reading past a level is enough, as the plant has said so."""
        if signal.alarm_level is None and signal.warning_level is None:
            return
        level = _NORMAL
        for rank, limit in ((_WATCH, signal.warning_level), (_ALARM, signal.alarm_level)):
            if limit is None:
                continue
            beyond = [signal.sign * (value - limit) for value in own.recent]
            if beyond[-1] >= 0 or (self.by_levels >= rank and max(beyond) > -_DEADBAND * abs(limit)):
                level = rank
        if level == _NORMAL:
            self.past_since_age = None
        elif level > self.by_levels:
            self.past_since_age = age
        self.by_levels = level

    def note_extreme(self, signal: Signal, age: float, value: float) -> None:
        """A reading that is not taken in by itself still counts against the plant's levels."""
        for rank, limit in ((_WATCH, signal.warning_level), (_ALARM, signal.alarm_level)):
            if (
                limit is not None
                and signal.sign * (value - limit) >= 0
                and rank > self.by_levels
                and SIGNAL in self.sensors
            ):
                self.by_levels = rank
                self.past_since_age = age
                self.sensors[SIGNAL].recent[-1] = value

    def accept(self) -> None:
        """Take the present readings as the new normal. The plant's own levels still apply."""
        self.was_accepted = True
        for sensor in self.sensors.values():
            sensor.accept()

    def restart(self) -> None:
        """After a repair, what was normal has to be learnt again."""
        self.sensors = {}
        self.by_levels = _UNKNOWN
        self.past_since_age = None

    def level_of(self, name: str) -> Level:
        """One sensor's level. The signal's counts the plant's own levels too."""
        return LEVELS[max(self.sensors[name].level, self.by_levels if name == SIGNAL else _UNKNOWN)]

    @property
    def level(self) -> Level:
        return LEVELS[max([self.by_levels, *(sensor.level for sensor in self.sensors.values())])]

    @property
    def alarms(self) -> dict[str, float]:
        """By sensor in alarm: the age at which it last left its baseline, or passed the plant's level."""
        since = {name: each.since_age or 0.0 for name, each in self.sensors.items() if each.level == _ALARM}
        if self.by_levels == _ALARM:
            since[SIGNAL] = max(since.get(SIGNAL, 0.0), self.past_since_age or 0.0)
        return since

    @property
    def departure(self) -> float:
        """The farthest that a sensor in alarm is from its baseline, at its last reading."""
        in_alarm = [self.sensors[name] for name in self.alarms]
        return max((abs(each.recent[-1] - each.baseline) for each in in_alarm), default=0.0)

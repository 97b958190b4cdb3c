"""Folding one life's readings and repairs into a state of fixed size."""

import math
import statistics
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, fields, replace
from operator import attrgetter
from typing import Annotated, Any, Self

import numpy as np
from pydantic import PlainSerializer, PlainValidator, ValidationInfo

from app.engine.asset_type import AssetType
from app.engine.common.fields import dump_array, load_array, pack, unpack
from app.engine.models.base import SIGNAL, Model, NewLevel, Value
from app.engine.monitoring.standstill import Course
from app.engine.monitoring.trend import Line, Trend
from app.engine.spec.policy import Alarm
from app.engine.spec.signal import Signal, Unusable

Measurement = Value | Mapping[str, float] | tuple[float, float]
"""A value; sensors, perhaps with the signal under `SIGNAL`; or the value and the companion that sensors give."""
GAPS_KEPT = 9
# The model's surprises are summed with these shares kept at each reading: for a leap, a climb and a long creep.
_FADING = (2 / 3, 0.95, 0.993)
_SUM_DEVIATIONS = tuple(1 / math.sqrt(1 - kept * kept) for kept in _FADING)
_OUTPACED = 4.5  # Deviations of such a sum. A right model sees that about once in 100,000 readings.
_MOST_SURPRISE = 10.0  # Deviations. One wild reading must not count for ever.
_MOST_OF_THE_WAY = 2 / 3
IDLE = "Not used: the machine was standing."
PERHAPS_IDLE = (
    "Not used: it is far better than any new part's, as from a standing machine or a dead sensor. If the machine "
    "stops, give the type signal.running. If the reading is true, send it with running set to true."
)


@dataclass(slots=True)
class Track:
    """All that one part's history says. Records must be fed in order of age; replaying them gives the same track."""

    state: Any = None
    """The model's own state, or `None` while the type has no usable model."""
    informed_age: float = 0.0
    """When the model last learnt something."""
    trend: Trend | None = None
    surprises: list[float] | None = None
    """Fading sums of how much worse each reading was than the model foretold, if the model can tell."""
    age: float = 0.0
    """Of the latest record of any kind."""
    readings: int = 0
    last_age: float | None = None
    last_value: Value | None = None
    last_flag: str | None = None
    level: float | None = None
    """The latest number that was believed, until a repair outdates it."""
    level_before: float | None = None
    gaps: list[float] = field(default_factory=list)
    sensors: dict[str, float] = field(default_factory=dict)
    held: tuple[float, Value] | None = None
    """A suspected spike, waiting for the next reading to confirm it."""
    repairs: int = 0
    life_before_repair: float | None = None
    """The median remaining life just before the last repair."""
    watched: float | None = None
    """The latest value of the sensor that the policy's alarm watches."""
    is_idle: bool = False
    """The last reading was of a standing machine."""
    course: Course = field(default_factory=Course)
    true_level: float | None = None
    """The last signal as it was read, where `level` is corrected to the usual load."""
    peak_effect: float = 0.0
    """By how much the load makes the signal worse at its regular peaks."""
    is_uncorrected: bool = False
    """What a varying load does is still being learnt, so the signal's ups and downs may be the load's."""
    wear_from: float | None = None
    """The level beyond which the condition takes a rise for wear. `None` leaves that to the trend alone."""
    lacks_signal: bool = False
    """The limits or the model need a signal, and the last reading has several sensors with none named as that."""
    alarm_reading: float | None = None
    is_surely_past: bool = False
    """These two are set from a fast sensor's own readings, which its periods' values would hold back."""

    @classmethod
    def new(cls, spec: AssetType) -> Self:
        """That of a new part."""
        track = cls(trend=Trend() if spec.follows_trend else None)
        if model := spec.usable_model:
            track.state = model.start(spec.signal)
            track.course.new = model.signal_model.new_level(spec.signal)
        return track

    def copy(self) -> Self:
        """One that goes on apart from this one."""
        course = replace(self.course, first=[*self.course.first])
        return replace(self, gaps=[*self.gaps], sensors={**self.sensors}, course=course)

    def note_reading(self, age: float, value: Value | None = None) -> None:
        """A reading was taken, whether or not anything is learnt from it."""
        if self.last_age is not None and age > self.last_age:
            self.gaps.append(age - self.last_age)
            del self.gaps[:-GAPS_KEPT]
        self.readings += 1
        self.age = max(age, self.age)
        self.last_age = age
        self.last_value = value
        self.last_flag = None
        self.is_idle = self.lacks_signal = False

    def observe(self, spec: AssetType, age: float, measured: Measurement, running: bool | None = None) -> str | None:
        """Take in a reading as true. Returns why it could not be used, if so. `running` overrules the type's rule."""
        self.note_reading(age)
        is_plain = isinstance(measured, float)  # Most readings are, and the check for a mapping is slow.
        sensors = measured if not is_plain and isinstance(measured, Mapping) else {}
        rule = spec.signal.running
        if running is None and rule and rule.sensor is not None and rule.sensor in sensors:
            running = sensors[rule.sensor] > rule.above
        self.is_idle = running is False
        if self.is_idle:
            self.last_value = measured if isinstance(measured, float | int | str) else None
            self.last_flag = IDLE
            return IDLE
        try:
            if sensors:
                self.watch(spec, sensors)
            value, companion = self._values(spec, measured)
            self.last_value = value
            if running is None and value is not None and not isinstance(value, str):
                self.last_flag = self._why_idle(spec, value)
                self.is_idle = self.last_flag is not None
            if not self.is_idle:
                self._learn(spec, age, value, companion, sensors)
        except Unusable as error:
            self.last_flag = f"Not used: {error}."
        return self.last_flag

    def _why_idle(self, spec: AssetType, value: float) -> str | None:
        rule = spec.signal.running
        if rule and rule.sensor is None and value <= rule.above:
            return IDLE
        return PERHAPS_IDLE if self.course.is_far_too_good(value, spec.signal) else None

    def watch(self, spec: AssetType, sensors: Mapping[str, float]) -> None:
        """Note the sensor that the policy's alarm watches."""
        alarm = spec.policy.alarm
        if alarm and alarm.sensor is not None and alarm.sensor in sensors:
            self.watched = sensors[alarm.sensor]

    def _values(self, spec: AssetType, measured: Measurement) -> tuple[Value | None, float | None]:
        """The signal and its companion. The condition, and a model that reads the sensors, can do without."""
        if isinstance(measured, (float, str, int)):
            return measured, None
        if isinstance(measured, tuple):
            return measured
        signal, model = spec.signal, spec.usable_model
        values = signal.compressed(measured)
        self.sensors.update((name, values[name]) for name in signal.weights or () if name in values)
        try:
            value = signal.value_of(measured, self.sensors)
        except Unusable:
            if signal.weights and (model or signal.has_limits) and not (model and model.reads_sensors):
                raise
            return None, None
        return value, signal.companion.combine(values) if signal.companion else None

    def _learn(
        self, spec: AssetType, age: float, value: Value | None, companion: float | None, sensors: Mapping[str, float]
    ) -> None:
        model, signal = spec.usable_model, spec.signal
        learner = model if model is not None and model.learns_from_readings else None
        if self.trend is not None and isinstance(value, float | int):
            self.trend = self.trend.after(age, value, signal, spec.hour)
            if learner:
                self._note_surprise(learner.surprise(self.state, age, value, signal))
        if learner:
            if value is None and not learner.reads_sensors:
                return
            if value is not None and learner.is_spike(self.state, age, value, signal):
                if self.held is None:
                    self.held = (age, value)
                    return
                with suppress(Unusable):
                    self.state = learner.update(self.state, *self.held, signal)  # Two running are a real jump.
            self._teach(learner, signal, age, value, sensors)
            if companion is not None:
                self.state = learner.update_companion(self.state, age, companion)
        if value is not None and not isinstance(value, str):
            self.course.note(value, self.level, signal)
            self.level_before = self.level
            self.level = value

    def _teach(
        self, model: Model[Any], signal: Signal, age: float, value: Value | None, sensors: Mapping[str, float]
    ) -> None:
        if value is None:
            self.state = model.update_sensors(self.state, age, sensors, signal)
        elif model.reads_sensors:
            self.state = model.update_sensors(self.state, age, {**sensors, SIGNAL: value}, signal)
        else:
            self.state = model.update(self.state, age, value, signal)
        self.held = None
        self.informed_age = age

    def _note_surprise(self, surprise: float | None) -> None:
        if surprise is not None:
            if abs(surprise) > _MOST_SURPRISE:
                surprise = math.copysign(_MOST_SURPRISE, surprise)
            leap, climb, creep = self.surprises or (0.0, 0.0, 0.0)
            self.surprises = [
                _FADING[0] * leap + surprise,
                _FADING[1] * climb + surprise,
                _FADING[2] * creep + surprise,
            ]

    @property
    def outpaces_model(self) -> bool | None:
        """Whether the readings have been clearly worse than the model foretold. `None` if it foretells none."""
        if self.surprises is None:
            return None
        return any(total > _OUTPACED * each for total, each in zip(self.surprises, _SUM_DEVIATIONS, strict=True))

    def line(self, signal: Signal) -> Line | None:
        """The trend. One that may be the load's doing must have come most of the way to count."""
        line = self.trend.line(signal, self.wear_from) if self.trend else None
        return None if line and self.is_uncorrected and line.seen < _MOST_OF_THE_WAY * line.way else line

    def follow_load(self, signal: Signal, *, is_uncorrected: bool) -> None:
        """Once the load's effect is known, the trend lets go of the readings that were not corrected for it."""
        if is_uncorrected and not self.is_uncorrected and (line := self.line(signal)) and line.is_believed:
            is_uncorrected = False  # It was there while the load was steady.
        if self.trend and self.is_uncorrected and not is_uncorrected:
            self.trend = self.trend.latest_only(signal)
        self.is_uncorrected = is_uncorrected

    def fearing_the_worst(self, spec: AssetType) -> Self:
        """With a suspected spike taken as true, if it is for the worse."""
        model, signal = spec.usable_model, spec.signal
        if model is None or self.held is None or isinstance(value := self.held[1], str):
            return self
        if not (signal.is_past(value) or signal.is_beyond(value, self.level)):
            return self
        track = self.copy()
        with suppress(Unusable):
            track._teach(model, signal, *self.held, {})
        track.level = value
        track.is_surely_past |= signal.is_past(value)
        return track

    def is_past_threshold(self, spec: AssetType) -> bool:
        """By the model's estimate of a noisy signal, while that keeps up with it, or else by the last reading."""
        if self.is_surely_past or spec.signal.threshold is None:
            return self.is_surely_past
        if self.true_level is not None and not spec.signal.learnt:
            return spec.signal.is_past(self.true_level)
        if self.level is None:
            return False
        model = spec.usable_model
        lags = self.outpaces_model and not spec.signal.learnt  # A learnt threshold is for the smoothed signal.
        estimate = model.level(self.state, spec.signal) if model and not lags else None
        return spec.signal.is_past(self.level if estimate is None else estimate)

    def alarm_value(self, alarm: Alarm) -> float | None:
        """The latest reading of what the alarm watches, spike or not."""
        if self.alarm_reading is not None:
            return self.alarm_reading
        if alarm.sensor is not None:
            return self.watched
        return self.held[1] if self.held and not isinstance(self.held[1], str) else self.level

    def repair(
        self, spec: AssetType, age: float, age_share: float | None = None, signal_share: float | None = None
    ) -> None:
        """Take in a repair. A share that is not given is the type's."""
        if age_share is None:
            age_share = spec.repair.mean_age_share if spec.repair else 0.0
        if signal_share is None:
            signal_share = spec.repair.signal_reduction if spec.repair else 0.0
        self.age = max(age, self.age)
        self.repairs = self.repairs + 1
        self.course.forget_wear()
        model = spec.usable_model
        if signal_share > 0:  # The readings before it no longer lie on the part's path.
            self.level = self.true_level = self.held = self.watched = self.surprises = None
            self.trend = self.trend and Trend()
        if model is None:
            return
        self.life_before_repair = spec.remaining_life(self.state, self.age).median
        state = model.repaired(self.state, self.age, age_share, signal_share, spec.signal)
        if _encode(state) != _encode(self.state):
            self.state = state
            self.informed_age = self.age

    @property
    def usual_gap(self) -> float | None:
        return statistics.median(self.gaps) if self.gaps else None

    def dump(self) -> dict[str, Any]:
        """As JSON values, without loss."""
        return dict(zip(_FIELDS, _values(self), strict=True)) | {
            "state": _encode(self.state),
            "trend": self.trend and pack(self.trend.row.tobytes()),
            "course": {name: _encode(getattr(self.course, name)) for name in Course.__slots__},
        }

    @classmethod
    def load(cls, spec: AssetType, stored: dict[str, Any]) -> Self:
        """Read what `dump` wrote."""
        course = Course(**stored["course"])
        course.new = NewLevel(*course.new) if course.new else None
        track = cls(**stored)
        model = spec.usable_model
        track.course = course
        track.trend = Trend(np.frombuffer(unpack(stored["trend"]))) if stored["trend"] else None
        track.held = tuple(track.held) if track.held else None  # type: ignore[assignment]
        if model is not None:
            track.state = _decode(track.state, model.start(spec.signal))
        return track


_FIELDS = [each.name for each in fields(Track)]
_values = attrgetter(*_FIELDS)


def _loaded(stored: dict[str, Any], info: ValidationInfo) -> Track:
    return Track.load(info.context, stored) if info.context else Track()


StoredTrack = Annotated[Track, PlainValidator(_loaded), PlainSerializer(Track.dump)]
"""A track among values that Pydantic stores. Reading it back takes its type as the context; without, it is blank."""


def _encode(state: Any) -> Any:
    if isinstance(state, tuple):
        return [_encode(part) for part in state]
    if isinstance(state, np.ndarray):
        return dump_array(state)
    return state


def _decode(stored: Any, like: Any) -> Any:
    """`like` is a state of the same kind."""
    if isinstance(like, tuple):
        return type(like)(*map(_decode, stored, like))
    if isinstance(stored, dict):
        return load_array(stored)
    return stored

"""Whether each sensor reads as it should: by its own past, by the load, and by the plant's levels."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

from app.engine.asset_type import AssetType
from app.engine.models.base import SIGNAL
from app.engine.monitoring.baseline import ALARM, UNKNOWN, WATCH, WINDOW, Baseline
from app.engine.monitoring.baseline import LEVELS as LEVELS
from app.engine.monitoring.baseline import Level as Level
from app.engine.monitoring.context import Context, Prediction
from app.engine.monitoring.doubts import Doubt
from app.engine.monitoring.outliers import slip_between
from app.engine.monitoring.peaks import Peaks
from app.engine.monitoring.sensor_condition import NO_CONTEXT, SensorCondition, leeway_of
from app.engine.monitoring.waveforms.damage import Damage, damage_after
from app.engine.spec.bearing import Fault
from app.engine.spec.signal import Signal

Finding = Literal["nothing", "defect", "sensor_fault"]

_WARM_UP = 12.0  # Hours after a standstill, in which a low reading is of a machine that is still cold.
_COLD = 3.0  # Deviations below the baseline.
_RUNNING_IN = 28 * 24.0  # Hours. A baseline from less gives way to a level that stays steady for longer than it did.
_NOISIER = 6.0  # Times the roughness. With the old noise, a second difference is under half of that.
# Wear from the first day on leaves no baseline, so it is also judged by the way to the limit, once clear of the noise.
_FAR_GONE = 2 / 3
_NOT_SO_FAR = 0.55
_CLEAR_OF_NOISE = 8.0  # Times the roughness.


@dataclass(slots=True)
class Condition:
    """Of one life. Readings must be fed in order of age."""

    sensors: dict[str, SensorCondition] = field(default_factory=dict)
    """The signal itself is under `SIGNAL`."""
    context: Context | None = None
    stood_at: float | None = None
    """The age at which the machine was last seen standing."""
    start: float | None = None
    """The signal's first level."""
    far_gone_since: float | None = None
    defect_since: float | None = None
    """The age at which an inspection found one."""
    peaks: Peaks | None = None
    damage: dict[str, Damage] = field(default_factory=dict)
    """By measuring point."""

    def note_context(
        self, spec: AssetType, age: float, values: Mapping[str, float], *, confirmed: bool = False
    ) -> Prediction:
        """Take in how hard the machine works. Returns what the other sensors should then read."""
        if not spec.signal.context:
            return {}
        context = self.context = self.context or Context(spec.signal.context)
        meant = {} if confirmed else context.unslipped(values)
        if meant and not context.has_slipped and self._has_responded(context, values):
            meant = {}
        context.check(age, values, meant, confirmed=confirmed)
        context.note(age, {**values, **meant} if meant else values, spec.hour)
        if context.is_standing:
            self.stood_at = age
        return context.predict(is_known=context.is_known)

    def _has_responded(self, context: Context, values: Mapping[str, float]) -> bool:
        """Whether the other sensors bear out a load far beyond the usual ones."""
        usual = context.predict(is_known=False)
        read = values.keys() & usual.keys() & self.sensors.keys()
        return any(self.sensors[name].beyond_any_load(values[name], usual[name]) for name in read)

    def observe(
        self, spec: AssetType, age: float, values: Mapping[str, float], prediction: Prediction
    ) -> dict[str, float] | None:
        """Judge one reading, whose context has been noted. The signal's value is under `SIGNAL`.

        Returns by how much the load has raised each value, or `None` if the reading says nothing of wear.
        """
        signal, context = spec.signal, self.context
        is_standing = self.is_standing
        if context:
            values = {name: value for name, value in values.items() if name not in context.names}
        for name, value in values.items():
            settings = signal.settings_of(name)
            sensor = self.sensors.get(name) or self._add(name, spec.hour)
            sensor.recent = [*sensor.recent[1 - WINDOW :], value]
            sensor.by_load = prediction.get(name) if context else NO_CONTEXT
            has_levels = settings.warning_level is not None or settings.alarm_level is not None
            if has_levels and not (is_standing and settings.sign < 0):
                sensor.compare_with_levels(settings, age)
        if context and not context.is_known:
            return self._observe_at_any_load(signal, context, age, values, prediction)
        return self._observe_at_this_load(spec, age, values, prediction)

    def _observe_at_this_load(
        self, spec: AssetType, age: float, values: Mapping[str, float], prediction: Prediction
    ) -> dict[str, float] | None:
        signal, context, hour = spec.signal, self.context, spec.hour
        is_cold = self.stood_at is not None and age - self.stood_at <= _WARM_UP * (hour or 0.0)
        normal = {}
        effects = {}
        for name, value in values.items():
            sensor = self.sensors[name]
            baseline, by_load = sensor.baseline, sensor.by_load
            if by_load is None:
                normal[name] = value
                continue
            left_over = sensor.left_over(value, by_load, is_wearing=baseline.has_departed) if context else value
            if is_cold and baseline.count and left_over - baseline.mean < -_COLD * baseline.deviation:
                normal[name] = by_load.value
                effects[name] = value - by_load.usual - baseline.present
                continue
            if context:
                effects[name] = value - by_load.usual - sensor.left_over(value, by_load, is_wearing=True)
            baseline.observe(age, left_over, leeway_of(signal.settings_of(name).worse, signal.sensitivity))
            normal[name] = by_load.value if baseline.has_departed else value - baseline.mean
            if baseline.steady_for >= baseline.count > 0 and self._is_running_in(baseline, hour):
                sensor.baseline = baseline.afresh()
        if context is None:
            self._judge_wear(signal, age)
            return {}
        for name in context.learn(normal, prediction):
            if not is_cold:
                self._learn_spreads_again(name, hour)
        if SIGNAL in effects:
            if prediction[SIGNAL].is_novel:  # No correction can be trusted, so the forecast stands as it is.
                return None
            self.peaks = self.peaks or Peaks(age)
            self.peaks.note(age, signal.sign * (prediction[SIGNAL].value - prediction[SIGNAL].usual), hour)
        return effects

    def _observe_at_any_load(
        self, signal: Signal, context: Context, age: float, values: Mapping[str, float], prediction: Prediction
    ) -> dict[str, float] | None:
        """The load is nil, or missing. Nothing is learnt, and only what no load would explain counts."""
        effects = {}
        moved = {}
        seems_to_run = []
        for name in (name for name in values if name in prediction and self.sensors[name].baseline.count):
            sensor, by_load = self.sensors[name], prediction[name]
            baseline = sensor.baseline
            change = values[name] - by_load.usual - baseline.present
            beyond = sensor.beyond_any_load(values[name], by_load)
            effects[name] = change - beyond
            if sensor.moves_with_the_load(by_load):
                seems_to_run.append(change > -by_load.swing / 2)
            if beyond > 0 or (beyond < 0 and not context.is_standing):
                moved[name] = beyond
                leeway = leeway_of(signal.settings_of(name).worse, signal.sensitivity)
                baseline.observe(age, baseline.present + beyond, leeway)
        context.note_signs_of_life(seems_to_run=bool(seems_to_run) and all(seems_to_run))
        is_worse = signal.sign * moved.get(SIGNAL, 0.0) > 0 if SIGNAL in values else bool(moved)
        return effects if is_worse or not (effects or context.at_rest) else None

    def _add(self, name: str, hour: float | None) -> SensorCondition:
        self.sensors[name] = SensorCondition(Baseline(self.context is not None, hour))
        return self.sensors[name]

    def _is_running_in(self, baseline: Baseline, hour: float | None) -> bool:
        """Whether the baseline was learnt over too short a time to be held to."""
        span = (baseline.since_age or baseline.ages[-1]) - baseline.first_age
        return hour is not None and span < _RUNNING_IN * hour and self.defect_since is None

    def _learn_spreads_again(self, name: str, hour: float | None) -> None:
        """At another speed the noise may be another too."""
        sensor = self.sensors.get(name)
        if sensor is None or not sensor.baseline.count or sensor.baseline.has_departed:
            return
        baseline, recent = sensor.baseline, sensor.recent
        bends = sorted(abs(a - 2 * b + c) for a, b, c in zip(recent, recent[1:], recent[2:], strict=False))
        if (
            self._is_running_in(baseline, hour)
            or bends[len(bends) // 2] > _NOISIER * max(baseline.roughness, baseline.notch) > 0
        ):
            sensor.baseline = baseline.afresh()

    def _judge_wear(self, signal: Signal, age: float) -> None:
        own, limit = self.sensors.get(SIGNAL), signal.trend_limit
        if own is None or not own.baseline.count or limit is None or signal.warning_level is not None:
            return
        present = own.baseline.present
        self.start = present if self.start is None else self.start
        gone, way = signal.sign * (present - self.start), signal.sign * (limit - self.start)
        share = _FAR_GONE if self.far_gone_since is None else _NOT_SO_FAR
        if own.baseline.level == UNKNOWN or way <= 0 or gone <= share * way:
            self.far_gone_since = None
        elif self.far_gone_since is None and gone > _CLEAR_OF_NOISE * own.baseline.roughness:
            self.far_gone_since = age

    def is_explained(self, signal: Signal, name: str, value: float, prediction: Prediction) -> bool:
        """Whether the load accounts for this value, however far it is from the last."""
        sensor, context = self.sensors.get(name), self.context
        if sensor is None or context is None:
            return False
        if sensor.baseline.level == UNKNOWN or name not in prediction:  # What the load does is still being learnt.
            return not signal.is_past(value) and slip_between(sensor.recent[-1], value) is None
        if not context.is_known:
            return context.is_standing or not sensor.beyond_any_load(value, prediction[name])
        by_load = prediction[name].value - sensor.by_load.value if sensor.by_load else 0.0
        step = value - sensor.recent[-1]
        low, high = sensor.band(signal, name, prediction) or (math.inf, -math.inf)
        return abs(step - by_load) < abs(step) / 2 or low <= value <= high

    def note_extreme(self, signal: Signal, age: float, value: float) -> None:
        """A reading that is not taken in by itself still counts against the plant's levels."""
        own = self.sensors.get(SIGNAL)
        for rank, limit in ((WATCH, signal.warning_level), (ALARM, signal.alarm_level)):
            if own and limit is not None and signal.sign * (value - limit) >= 0 and rank > own.by_levels:
                own.by_levels = rank
                own.past_since_age = age
                own.recent[-1] = value

    def note_faults(self, age: float, faults: Mapping[str, Fault | None]) -> None:
        """Take in what the waveforms at some points name."""
        for point, fault in faults.items():
            if damage := damage_after(self.damage.pop(point, None), age, fault):
                self.damage[point] = damage

    def _accept_damage(self) -> None:
        for damage in self.damage.values():
            damage.is_accepted = True

    def accept(self) -> None:
        """Take the present readings as the new normal. The plant's own levels still apply."""
        self.start = self.far_gone_since = self.defect_since = None
        self._accept_damage()
        for sensor in self.sensors.values():
            sensor.baseline.accept()
        if self.context and self.context.has_slipped:  # The load has another unit, so all is learnt again.
            self.context = None
            self.sensors = {}

    def note_finding(self, age: float, finding: Finding) -> None:
        """A defect holds the episode open. Anything else closes it, and only sound readings become the normal."""
        if finding == "defect":
            self.defect_since = age if self.defect_since is None else self.defect_since
            return
        self.start = None if finding == "nothing" and self.far_gone_since is not None else self.start
        self.far_gone_since = self.defect_since = None
        if finding == "nothing":
            self._accept_damage()
        else:
            self.damage = {}
        for baseline in (each.baseline for each in self.sensors.values() if each.baseline.has_departed):
            if finding == "nothing":
                baseline.accept()
            else:
                baseline.disregard()

    @property
    def doubts(self) -> list[Doubt]:
        """About the context."""
        if self.context is None:
            return []
        return self.context.doubts(has_departed=any(each.baseline.has_departed for each in self.sensors.values()))

    @property
    def is_standing(self) -> bool:
        """By its load."""
        return self.context is not None and self.context.is_standing

    def shift_of_the_usual(self, prediction: Prediction) -> float:
        """By how much a change of the average load has moved the signal's usual value since its last reading."""
        own = self.sensors.get(SIGNAL)
        return prediction[SIGNAL].shift - own.by_load.shift if own and own.by_load and SIGNAL in prediction else 0.0

    @property
    def is_learning_the_load(self) -> bool:
        """The load varies, and what that does to the signal is not known yet."""
        own = self.sensors.get(SIGNAL)
        is_unknown = own is None or own.baseline.level == UNKNOWN
        return is_unknown and self.context is not None and any(each.varies for each in self.context.sensors.values())

    def level_of(self, name: str) -> Level:
        """One sensor's level, by its baseline and by the plant's own levels."""
        is_far_gone = name == SIGNAL and self.far_gone_since is not None
        return LEVELS[max(self.sensors[name].level, WATCH if is_far_gone else UNKNOWN)]

    def since_age_of(self, name: str) -> float | None:
        """When this sensor's part in the episode began."""
        sensor = self.sensors[name]
        ages = (sensor.baseline.since_age, sensor.past_since_age, self.far_gone_since if name == SIGNAL else None)
        return min((age for age in ages if age is not None), default=None)

    @property
    def _known_since(self) -> list[float]:
        """The ages at which an inspection or a waveform has shown a defect."""
        named = [each.since_age for each in self.damage.values() if not each.is_accepted]
        return named if self.defect_since is None else [self.defect_since, *named]

    @property
    def level(self) -> Level:
        least = WATCH if self._known_since or self.far_gone_since is not None else UNKNOWN
        return LEVELS[max([least, *(sensor.level for sensor in self.sensors.values())])]

    @property
    def since_age(self) -> float | None:
        """When the episode began, if there is one."""
        ages = (*self._known_since, *map(self.since_age_of, self.sensors))
        return min((age for age in ages if age is not None), default=None)

    @property
    def alarms(self) -> dict[str, float]:
        """By sensor in alarm: the age at which it last left its baseline, or passed the plant's level."""
        return {
            name: max(
                each.baseline.since_age or 0.0 if each.baseline.level == ALARM else 0.0,
                each.past_since_age or 0.0 if each.by_levels == ALARM else 0.0,
            )
            for name, each in self.sensors.items()
            if each.level == ALARM
        }

    @property
    def departure(self) -> float:
        """The farthest that a sensor in alarm is from what is expected, at its last reading."""
        in_alarm = [self.sensors[name] for name in self.alarms]
        return max((abs(each.recent[-1] - (each.expected or 0.0)) for each in in_alarm), default=0.0)

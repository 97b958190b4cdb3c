"""Whether each sensor reads as it should: by its own past, by the load, and by the plant's levels."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

from app.engine.models.base import SIGNAL
from app.engine.monitoring.outliers import slip_between
from app.engine.monitoring.stages import running
from app.engine.monitoring.stages.layout import ALARM, NORMAL, UNKNOWN, WATCH
from app.engine.monitoring.stages.tuning import PROBATION
from app.engine.monitoring.watch import StoredWatch, Watch
from app.engine.monitoring.waveforms.damage import Damage, damage_after
from app.engine.spec.bearing import Fault
from app.engine.spec.quantity import Measure
from app.engine.spec.signal import Signal

Level = Literal["unknown", "normal", "watch", "alarm"]
LEVELS: tuple[Level, ...] = ("unknown", "normal", "watch", "alarm")
Finding = Literal["nothing", "defect", "sensor_fault"]
_SHOWN = (
    *("value", "level", "by_levels", "left_at", "past_since", "expected", "usual", "reach", "allowance", "excess"),
    *("is_drift", "start", "medians", "age", "first_age", "is_inherited", "usual_step"),
)


def _known(number: float) -> float | None:
    return number if math.isfinite(number) else None


class SensorCondition(NamedTuple):
    """How one sensor stands, in its own unit."""

    measure: Measure
    value: float
    by_past: int
    """Its level by what is expected of it."""
    by_levels: int
    """Its level by the plant's own."""
    left_at: float | None
    past_since_age: float | None
    expected: float | None
    usual: float | None
    """What is expected at the usual load."""
    band: tuple[float, float] | None
    """Where a normal reading lies."""
    excess: float
    """Over what is expected, by the latest few readings."""
    drift: tuple[float, float] | None
    """Its first level and its present one, if that drift is all of its departure."""
    least_change: float | None
    is_on_probation: bool
    usual_step: float
    """Between its latest readings."""

    @property
    def level(self) -> Level:
        return LEVELS[max(self.by_past, self.by_levels)]

    @property
    def since_age(self) -> float | None:
        """When this sensor's part in the episode began."""
        return min((age for age in (self.left_at, self.past_since_age) if age is not None), default=None)


def _sensor_condition(measure: Measure, hour: float, fields: tuple[Any, ...]) -> SensorCondition:
    value, level, by_levels, left_at, past_since, expected, usual, reach, allowance, excess, *others = fields
    is_drift, start, medians, age, first_age, is_inherited, usual_step = others

    def natural(scaled: float) -> float:
        return math.exp(min(scaled, 700.0)) if measure.quantity == "vibration" else scaled

    is_known, has_left, reach = level != UNKNOWN, level > NORMAL, reach + allowance
    return SensorCondition(
        measure,
        value,
        level,
        by_levels,
        _known(left_at) if has_left else None,
        _known(past_since),
        natural(expected) if is_known else None,
        natural(usual) if is_known else None,
        (natural(expected - reach), natural(expected + reach)) if is_known and math.isfinite(reach) else None,
        natural(expected + excess) - natural(expected),
        (natural(start), natural(usual + float(medians[0]))) if has_left and is_drift else None,
        measure.least or measure.share * abs(natural(max(expected, usual)) if is_known else value) or None,
        not is_known or not (is_inherited or age - first_age >= PROBATION * hour),
        usual_step,
    )


@dataclass(slots=True)
class Condition:
    """Of one life: what its readings, its waveforms and its inspections say."""

    watch: StoredWatch = field(default_factory=Watch)
    defect_since: float | None = None
    """The age at which an inspection found one."""
    damage: dict[str, Damage] = field(default_factory=dict)
    """By measuring point."""

    @property
    def sensors(self) -> dict[str, SensorCondition]:
        """Those that are judged. The signal itself is under `SIGNAL`."""
        watch = self.watch
        if watch.shown is None:
            roles, watch.shown = watch.roles, {}
            columns = zip(*(watch.sensors[name].tolist() for name in _SHOWN), strict=True)
            for name, measure, fields in zip(watch.places, roles.measures, columns, strict=True):
                if name not in roles.context and not math.isnan(fields[0]):
                    watch.shown[name] = _sensor_condition(measure, roles.hour, fields)
        return watch.shown

    @property
    def context(self) -> tuple[str, ...]:
        """The sensors that have been read, and that explain the others."""
        return self.watch.roles.context

    @property
    def is_standing(self) -> bool:
        """By its loads."""
        return self.watch.roles.has_loads and self.watch.life["is_standing"].item()

    def is_explained(self, signal: Signal, name: str, age: float, value: float) -> bool:
        """Whether the load accounts for this value, however far it is from the last."""
        sensor, watch = self.sensors.get(name), self.watch
        if sensor is None or not (self.context or self.is_standing):
            return False
        place = watch.places[name]
        if sensor.expected is None:  # What the load does is still being learnt.
            return self.is_standing or (not signal.is_past(value) and slip_between(sensor.value, value) is None)
        if self.is_standing or watch.life[0].lacks_load:
            own = watch.sensors[place], watch.roles.settings[place]
            return self.is_standing or not running.beyond_any_load(*own, float(value))
        expected, low, high = watch.bands([(age, {})])[0, place].tolist()
        step = value - sensor.value
        return bool(abs(step - (expected - sensor.expected)) < abs(step) / 2 or low <= value <= high)

    def note_extreme(self, signal: Signal, age: float, value: float) -> None:
        """A reading that is not taken in by itself still counts against the plant's levels."""
        own = self.sensors.get(SIGNAL)
        for rank, limit in ((ALARM, signal.alarm_level), (WATCH, signal.warning_level)):
            if own and limit is not None and signal.sign * (value - limit) >= 0 and rank > own.by_levels:
                self.watch.pass_level(SIGNAL, rank, age, value)
                return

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
        self.defect_since = None
        self._accept_damage()
        for name in self.sensors:
            self.watch.answer(name, is_sound=True)
        if self.watch.sensors["slipped_for"].any():  # The load has another unit, so all is learnt again.
            self.watch = Watch()

    def note_finding(self, age: float, finding: Finding) -> None:
        """A defect holds the episode open. Anything else closes it, and only sound readings become the normal."""
        if finding == "defect":
            self.defect_since = age if self.defect_since is None else self.defect_since
            return
        self.defect_since = None
        if finding == "nothing":
            self._accept_damage()
        else:
            self.damage = {}
        for name in [name for name, each in self.sensors.items() if each.by_past > NORMAL]:
            self.watch.answer(name, is_sound=finding == "nothing")

    @property
    def _known_since(self) -> list[float]:
        """The ages at which an inspection or a waveform has shown a defect."""
        named = [each.since_age for each in self.damage.values() if not each.is_accepted]
        return named if self.defect_since is None else [self.defect_since, *named]

    @property
    def level(self) -> Level:
        levels = (max(each.by_past, each.by_levels) for each in self.sensors.values())
        return LEVELS[max([WATCH if self._known_since else UNKNOWN, *levels])]

    @property
    def is_on_probation(self) -> bool:
        """Too little is known of every sensor to call a person for anything but a very large change."""
        return all(each.is_on_probation for each in self.sensors.values())

    @property
    def since_age(self) -> float | None:
        """When the episode began, if there is one."""
        ages = (*self._known_since, *(each.since_age for each in self.sensors.values()))
        return min((age for age in ages if age is not None), default=None)

    @property
    def alarms(self) -> dict[str, float]:
        """By sensor in alarm: the age at which it last left its baseline, or passed the plant's level."""
        return {
            name: max(
                each.left_at or 0.0 if each.by_past == ALARM else 0.0,
                each.past_since_age or 0.0 if each.by_levels == ALARM else 0.0,
            )
            for name, each in self.sensors.items()
            if each.level == "alarm"
        }

    @property
    def departure(self) -> float:
        """The farthest that a sensor in alarm is from what is expected, at its last reading."""
        in_alarm = [self.sensors[name] for name in self.alarms]
        return max((abs(each.value - (each.expected or 0.0)) for each in in_alarm), default=0.0)

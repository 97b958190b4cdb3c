"""What is measured on a part, and the level at which the part counts as failed."""

import math
from collections.abc import Collection, Iterable, Mapping
from functools import lru_cache
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import Field, WithJsonSchema, model_validator

from app.engine.common.fields import Flag, Number, Positive, Spec, Word, invalid
from app.engine.common.wording import listing
from app.engine.spec.quantity import EXPLAINING, Measure, Quantity, Worse, usual_measure

MAX_SENSORS = 500
MAX_CONTEXT = 8  # An asset's state grows with the square of their number.
# Documented as one string, as a generated client would insist on the constant.
Unit = Annotated[
    Word | Literal[""], Field(union_mode="left_to_right"), WithJsonSchema({"type": "string", "maxLength": 128})
]
PLANTS_OWN = (
    "warning_level",
    "alarm_level",
    "valid",
    "trend",
    "running",
    "period",
    "context",
    "sensors",
    "sensitivity",
    "quantity",
    "least_change",
)
_LEAST_SEEN = 0.1  # Of the signal's rise. From less, the estimate of the rest would be mostly noise.


class Unusable(Exception):
    """A reading that the model cannot learn from. It is kept, flagged with this message."""


def imply_falling(spec: Spec) -> None:
    """For a validator. The direction stays unstated, so it is worked out again after each edit."""
    vars(spec)["direction"] = "falling"


def is_a_temperature(unit: str | None) -> bool:
    """Whether it is a usual way of writing degrees."""
    return (unit or "").strip().lower() in ("°c", "°f", "k", "c", "f", "degc", "degf", "℃", "℉")


class SensorRange(Spec):
    """One sensor's usual level on a new part and on a failing one."""

    healthy: Number
    failed: Number


class Companion(Spec):
    """A second weighted sum of the sensors. It tells how fast a part declines, though not at what level it fails."""

    weights: Annotated[dict[Word, Number], Field(min_length=1, max_length=MAX_SENSORS)]
    bias: Number = 0.0

    def combine(self, values: Mapping[str, float]) -> float | None:
        """`None` if a sensor is missing."""
        if not self.weights.keys() <= values.keys():
            return None
        return self.bias + sum(weight * values[name] for name, weight in self.weights.items())


class Running(Spec):
    """The machine runs while this sensor, or the signal itself, reads more than `above`. Other readings are idle."""

    sensor: Word | None = None
    above: Number


class Valid(Spec):
    """What the instrument can truly read. Anything beyond is kept, and doubted as a fault code."""

    least: Number | None = None
    most: Number | None = None

    @model_validator(mode="after")
    def _least_comes_first(self) -> Self:
        if self.least is not None and self.most is not None and self.least >= self.most:
            raise invalid("least", "must be below most")
        return self

    def allows(self, value: float) -> bool:
        """Whether the value lies in the range, its ends included."""
        return (self.least is None or value >= self.least) and (self.most is None or value <= self.most)


class Sensor(Spec):
    """One sensor's own settings."""

    unit: Word | None = None
    quantity: Quantity | None = None
    """What it measures. By default it is taken from the unit, and else from the name."""
    worse: Worse | None = None
    """A change the other way raises nothing. By default it goes by the quantity."""
    least_change: Positive | None = None
    """The smallest change that matters, in its unit. By default it goes by the quantity."""
    valid: Valid | None = None
    warning_level: Number | None = None
    alarm_level: Number | None = None
    threshold: Number | None = None
    """The level at which the part has failed."""

    @model_validator(mode="after")
    def _levels_agree(self) -> Self:
        warning, alarm = self.warning_level, self.alarm_level
        if warning is not None and alarm is not None and self.sign * (warning - alarm) > 0:
            side = "below" if self.sign > 0 else "above"
            raise invalid("warning_level", f"must be {side} alarm_level, unless worse is changed")
        for name, level in (("warning_level", warning), ("alarm_level", alarm), ("threshold", self.threshold)):
            if self.valid and level is not None and not self.valid.allows(level):
                raise invalid("valid", f"leaves out the {name} of {level:g}, so no reading could reach it")
        return self

    @property
    def sign(self) -> float:
        """The levels are upper ones, unless falling is worse."""
        return -1.0 if self.worse == "falling" or (self.worse, self.quantity) == (None, "thickness") else 1.0

    @property
    def limit(self) -> float | None:
        """What its trend is followed to."""
        return self.alarm_level if self.threshold is None else self.threshold

    @property
    def has_levels(self) -> bool:
        return self.limit is not None or self.warning_level is not None

    def measure(self, name: str) -> Measure:
        """Its quantity's defaults, with what the plant has said in their place."""
        measure = usual_measure(name, self.unit, self.quantity)
        if self.least_change:
            wears = measure.wears and measure.quantity != "other"
            measure = measure._replace(least=self.least_change, share=0.0, shown_from=1.0, wears=wears)
        if self.worse is None and self.has_levels and self.sign > 0 and measure.worse == "falling":
            return measure._replace(worse="either")
        return measure._replace(worse=self.worse) if self.worse else measure


_NO_SETTINGS = Sensor()


@lru_cache(maxsize=4096)
def _as_sensor(**fields: Any) -> Sensor:
    return Sensor.model_construct(**fields)


class Limits(Spec):
    """One asset's own levels. Each that is given overrides the type's."""

    threshold: Number | None = None
    warning_level: Number | None = None
    alarm_level: Number | None = None


class Signal(Spec):
    whole = ("weights", "ranges", "counts", "companion")
    displaces: ClassVar = {"direction": ("direction_evidence",), "sensor": ("weights",), "weights": ("sensor",)}
    sensor: Word | None = None
    """The one sensor that is the signal, where a reading has several."""
    unit: Unit | None = None
    quantity: Quantity | None = None
    """What it measures. By default it is taken from the unit, and else from its sensor's name."""
    least_change: Positive | None = None
    """The smallest change that matters to the condition. By default it goes by the quantity."""
    threshold: Number | None = None
    """The level at which the part has failed."""
    warning_level: Number | None = None
    """The plant's own level for the condition `watch`. It does not mean failure."""
    alarm_level: Number | None = None
    """The plant's own level for the condition `alarm`. It does not mean failure."""
    valid: Valid | None = None
    trend: Flag | None = None
    """`false` keeps an asset's own trend out of a model's forecast."""
    context: Annotated[list[Word], Field(max_length=MAX_CONTEXT)] | None = None
    """The sensors that say how hard the machine works. They explain the others, and are not judged.

    By default they are those whose quantity is `load` or `weather`. An empty list says that there are none.
    """
    sensors: Annotated[dict[Word, Sensor], Field(max_length=MAX_SENSORS)] | None = None
    sensitivity: Literal["low", "normal", "high"] | None = None
    """Of the condition. By default, `normal`."""
    running: Running | None = None
    period: Positive | None = None
    """Readings within one such stretch of age are summarised into one value for the model: their median."""
    direction: Literal["rising", "falling"] = "rising"
    """Which way wear moves it. By default, from the side on which new parts start towards the limit."""
    direction_evidence: Literal["weak", "clear"] | None = Field(None, exclude_if=lambda evidence: evidence is None)
    """The server sets it where it has taken the `direction` from the readings. Giving a `direction` clears it."""
    weights: Annotated[dict[Word, Number], Field(min_length=1, max_length=MAX_SENSORS)] | None = None
    """Makes one signal of several sensors: `bias` plus the weighted sum."""
    bias: Number = 0.0
    ranges: dict[Word, SensorRange] | None = None
    """For each weighted sensor. With them, a missing sensor is estimated from the others."""

    counts: Annotated[dict[Word, Positive], Field(max_length=MAX_SENSORS)] | None = None
    """Sensors that are mostly zero and now and then huge. Each is weighted as `asinh(value / its number here)`."""
    companion: Companion | None = None
    """Read by a countdown model that has a `companion`."""
    learnt: Flag = False
    """A fit set the threshold, the direction and the weights, so the next fit or backtest learns them afresh."""

    @model_validator(mode="after")
    def _one_sensor_is_a_sum_of_one(self) -> Self:
        """The weights stay unstated, so they follow an edit of `sensor`."""
        if self.sensor is not None:
            if self.weights not in (None, {self.sensor: 1.0}):
                raise invalid("sensor", "cannot stand beside weights, which make the signal of several sensors")
            vars(self)["weights"] = {self.sensor: 1.0}
        return self

    @model_validator(mode="after")
    def _thresholds_have_a_side(self) -> Self:
        for name, own in (self.sensors or {}).items():
            if own.threshold is not None and own.measure(name).worse == "either":
                path = f"sensors/{name.replace('~', '~0').replace('/', '~1')}/worse"
                raise invalid(path, "must be rising or falling, to say on which side it fails")
        return self

    @model_validator(mode="after")
    def _ranges_match_weights(self) -> Self:
        if self.ranges is not None and set(self.ranges) != set(self.weights or ()):
            raise invalid("ranges", "must name the same sensors as weights")
        return self

    @model_validator(mode="after")
    def _warning_comes_first(self) -> Self:
        if self.is_beyond(self.warning_level, self.alarm_level) and "direction" not in self.model_fields_set:
            imply_falling(self)
        if self.is_beyond(self.warning_level, self.alarm_level):
            side = "below" if self.direction == "rising" else "above"
            raise invalid("warning_level", f"must be {side} alarm_level, as the signal is {self.direction}")
        return self

    @model_validator(mode="after")
    def _levels_can_be_read(self) -> Self:
        for name in ("threshold", "warning_level", "alarm_level"):
            level = getattr(self, name)
            if self.valid and level is not None and self.is_one_sensor and not self.valid.allows(level):
                raise invalid("valid", f"leaves out the {name} of {level:g}, so no reading could reach it")
        return self

    @model_validator(mode="after")
    def _context_is_not_judged(self) -> Self:
        context = self.context or []
        if len(set(context)) < len(context):
            raise invalid("context", "names a sensor twice")
        if self.weights and self.weights.keys() <= set(context):
            raise invalid("context", "names every sensor of the signal, which would leave nothing to explain")
        for name in context:
            if self.settings_of(name).has_levels:
                raise invalid("context", f"names {name}, whose levels would then never be looked at")
        return self

    def settings_of(self, name: str) -> Sensor:
        """Of one sensor. With no name, those of the signal itself, and so of a sensor that is all of it."""
        own = self.sensors.get(name) if self.sensors else None
        if name and (own or not (self.weights and name in self.weights and self.is_one_sensor)):
            return own or _NO_SETTINGS
        worse = self.direction if self.has_limits else None
        shared = {"unit": self.unit, "quantity": self.quantity, "least_change": self.least_change, "worse": worse}
        if name:
            return _as_sensor(**shared)
        levels = {"warning_level": self.warning_level, "alarm_level": self.alarm_level, "threshold": self.threshold}
        return _as_sensor(**shared, **levels)

    def measure_of(self, name: str, alone: str | None = None) -> Measure:
        """Of one sensor. With no name, of the signal, which takes after the sensor that `alone` makes it."""
        own = self.settings_of(name)
        if name or alone is None:
            return own.measure(name)
        like = self.settings_of(alone)
        said = {field: getattr(own, field) or getattr(like, field) for field in ("unit", "quantity", "least_change")}
        return _as_sensor(**said, worse=own.worse or like.worse).measure(alone)

    def context_among(self, names: Collection[str]) -> list[str]:
        """Unless the type names its context, that is the loads and the weather, if they leave a sensor to be judged.

        >>> Signal().context_among(["bearing_temp", "Motor current (A)", "ambient"])
        ['Motor current (A)', 'ambient']
        """
        if self.context is not None:
            return [name for name in names if name in self.context]
        own = {name: self.settings_of(name) for name in names if name and name not in (self.weights or ())}
        likely = [
            name for name, each in own.items() if not each.has_levels and each.measure(name).quantity in EXPLAINING
        ]
        return likely[:MAX_CONTEXT] if len(likely) < len(names) else []

    def sensor_among(self, names: Collection[str]) -> str | None:
        """The one sensor that is all of the signal: the one that the type names, or the only one that is no load."""
        if self.weights:
            return next(iter(self.weights)) if self.is_one_sensor else None
        own = [name for name in self.measuring(names) if name]
        if self.context is None:
            own = [name for name in own if self.measure_of(name).quantity not in EXPLAINING]
        return own[0] if len(own) == 1 else None

    def of_sensor(self, name: str) -> "Signal":
        """The signal that one sensor with a threshold or an alarm level of its own would be."""
        own = self.settings_of(name)
        levels = {"threshold": own.threshold, "alarm_level": own.alarm_level}
        return Signal(sensor=name, unit=own.unit, direction="rising" if own.sign > 0 else "falling", **levels)

    def measuring(self, names: Iterable[str]) -> list[str]:
        """Those that measure the part, and not whether or how hard the machine works."""
        others = {*(self.context or ()), self.running and self.running.sensor}
        return [name for name in names if name not in others]

    @property
    def is_one_sensor(self) -> bool:
        """The signal is what an instrument reads, and no sum."""
        return not self.weights or (list(self.weights.values()) == [1] and not self.bias)

    @property
    def trend_limit(self) -> float | None:
        """What an asset's own trend is followed to."""
        return self.alarm_level if self.threshold is None else self.threshold

    def is_beyond(self, level: float | None, other: float | None) -> bool:
        """Whether both are given, and `level` is the worse."""
        return level is not None and other is not None and self.sign * (level - other) > 0

    @property
    def states_direction(self) -> bool:
        """The plant or a fit has said it."""
        return "direction" in self.model_fields_set and self.direction_evidence is None

    @property
    def has_limits(self) -> bool:
        """If so, its direction is known."""
        return self.threshold is not None or self.alarm_level is not None or self.warning_level is not None

    @property
    def plants_own(self) -> dict[str, Any]:
        """What no fit learns afresh."""
        return {name: value for name in PLANTS_OWN if (value := getattr(self, name)) is not None}

    @property
    def sign(self) -> float:
        """Multiplying by it makes the signal a rising one."""
        return 1.0 if self.direction == "rising" else -1.0

    @property
    def limit(self) -> float:
        """The threshold, for the models that are validated to have one."""
        assert self.threshold is not None
        return self.threshold

    def is_past(self, level: float) -> bool:
        """Whether the level is at the threshold or past it."""
        return self.threshold is not None and self.sign * (level - self.threshold) >= 0

    def compressed(self, values: Mapping[str, float]) -> Mapping[str, float]:
        """The sensors as the weights take them."""
        if not self.counts:
            return values
        counts = {name: math.asinh(values[name] / unit) for name, unit in self.counts.items() if name in values}
        return {**values, **counts}

    def value_of(self, values: Mapping[str, float], earlier: Mapping[str, float]) -> float:
        """The signal, from sensors as they were read. Under the empty name, they may have it already."""
        if "" in values:
            return values[""]
        if not self.weights and (own := self.sensor_among(values)):
            return values[own]
        return self.combine(self.compressed(values), earlier)

    def combine(self, values: Mapping[str, float], earlier: Mapping[str, float]) -> float:
        """One value from several sensors. A missing one is estimated from `ranges`, or else taken from `earlier`."""
        if not self.weights:
            raise Unusable("it has several sensors, and the type names none as signal.sensor")
        missing = [name for name in self.weights if name not in values]
        if len(missing) == len(self.weights):
            field = "sensor" if self.sensor else "weights"
            raise Unusable(f"it has none of the sensors in signal.{field} ({listing(missing[:5])})")
        if missing:
            values = {**earlier, **self._estimate(missing, values), **values}
            if unknown := [name for name in missing if name not in values]:
                raise Unusable(f"{listing(unknown[:5])} has never been read, and the type has no signal.ranges")
        return self.bias + sum(weight * values[name] for name, weight in self.weights.items())

    def _estimate(self, missing: list[str], values: Mapping[str, float]) -> dict[str, float]:
        """Put each missing sensor as far along its range as the others are along theirs."""
        if not self.ranges or not self.weights:
            return {}
        terms = [(self.weights[name], span, values.get(name)) for name, span in self.ranges.items()]
        whole = sum(weight * (span.failed - span.healthy) for weight, span, _ in terms)
        seen = sum(weight * (span.failed - span.healthy) for weight, span, value in terms if value is not None)
        moved = sum(weight * (value - span.healthy) for weight, span, value in terms if value is not None)
        if seen * whole <= _LEAST_SEEN * whole**2:
            raise Unusable("too few of the sensors in signal.weights were read to estimate the rest")
        spans = {name: self.ranges[name] for name in missing}
        return {name: span.healthy + moved / seen * (span.failed - span.healthy) for name, span in spans.items()}

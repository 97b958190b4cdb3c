"""How hard a machine works, and so what each of its other sensors should read.

The terms of the load are each context sensor, its square, and two fading means of it, as heat lags load.
"""

import math
import re
from collections.abc import Collection, Mapping, Sequence
from copy import deepcopy
from dataclasses import dataclass, field, replace

from app.engine.monitoring.doubts import Doubt
from app.engine.monitoring.load_sensor import LoadSensor
from app.engine.monitoring.regression import Expected, Fit, Regression

Prediction = Mapping[str, Expected]
"""By sensor. It lacks those that have not been read often enough."""

_LAGS = (1.0, 8.0)  # Hours: for a bearing, and for a large casing.
_MISSED = 3  # Readings running that lack a sensor, after which it gets a regression of its own.
_AT_REST = 0.1  # Of the usual load, if that is also so many deviations from it, or under this share of the least.
_FAR_FROM_USUAL = 4.0
_OF_THE_LEAST = 0.5

_LOAD = re.compile(r"load|speed|rpm|current|amps?\b|power|\b[km]w\b|torque|throughput|damper|duty|drehzahl|strom")
_WEATHER = re.compile(r"ambient|outside|outdoor|weather|humid|air temp|room temp|(au(ss|ß)en|umgebung)")


def _words(name: str) -> str:
    return re.sub(r"[\W_]+", " ", name.lower())


def likely_context(sensors: Collection[str]) -> list[str]:
    """Those whose names speak of load or weather, unless that would leave none to be judged.

    >>> likely_context(["bearing_temp", "Motor current (A)", "ambient"])
    ['Motor current (A)', 'ambient']
    """
    likely = [name for name in sensors if _LOAD.search(_words(name)) or _WEATHER.search(_words(name))]
    return likely if len(likely) < len(sensors) else []


@dataclass(slots=True)
class Context:
    """Of one life. The context is counted from its first values, and the age from the first reading."""

    names: list[str]
    origins: dict[str, float] = field(default_factory=dict)
    first_age: float | None = None
    age: float = 0.0
    present: list[float] = field(default_factory=list)
    """Each context sensor's last value while the machine ran."""
    lagged: list[float] = field(default_factory=list)
    at_rest: list[str] = field(default_factory=list)
    """The loads that have dropped to nothing."""
    regressions: list[Regression] = field(default_factory=list)
    sensors: dict[str, LoadSensor] = field(default_factory=dict)
    count: int = 0
    """The readings of the part's own sensors."""
    part_read_at: float = 0.0

    @property
    def is_standing(self) -> bool:
        return any(not self.sensors[name].looks_dead for name in self.at_rest)

    @property
    def is_known(self) -> bool:
        """The machine runs, and how hard."""
        return not (self.at_rest or any(each.is_overdue(self.count) for each in self.sensors.values()))

    @property
    def has_slipped(self) -> bool:
        return any(each.slipped_since is not None for each in self.sensors.values())

    def unslipped(self, values: Mapping[str, float]) -> dict[str, float]:
        """What was probably meant by those of the values that look mistyped."""
        read = [(name, sensor) for name, sensor in self.sensors.items() if name in values and self._fit]
        return {name: meant for name, sensor in read if (meant := sensor.unslipped(values[name])) is not None}

    def check(self, age: float, values: Mapping[str, float], slipped: Collection[str], *, confirmed: bool) -> None:
        """Follow the sensors themselves. One that comes in a reading of its own goes with the part's next."""
        number = self.count + 1
        is_alone = values.keys() <= set(self.names)
        for name in (name for name in self.names if name in values):
            if (sensor := self.sensors.get(name)) is None:
                self.sensors[name] = LoadSensor.of(number, age, values[name])
                continue
            if is_alone:
                sensor.note_timing(age, self.part_read_at)
            if name not in slipped:
                sensor.slipped_since = None
            elif sensor.slipped_since is None:
                sensor.slipped_since = age
            sensor.liveness.observe(number, (age, None), values[name], confirmed=confirmed, may_repeat=False)
        if not is_alone:
            self.count = number
            self.part_read_at = age

    def note_signs_of_life(self, *, seems_to_run: bool) -> None:
        """What the other sensors say of a machine whose load is at rest."""
        for sensor in (self.sensors[name] for name in self.at_rest):
            sensor.signs_of_life = sensor.signs_of_life + 1 if seems_to_run or sensor.looks_dead else 0

    def doubts(self, *, has_departed: bool) -> list[Doubt]:
        """About its own sensors."""
        doubts = (each.doubt(name, self.count, has_departed=has_departed) for name, each in self.sensors.items())
        return [doubt for doubt in doubts if doubt]

    def note(self, age: float, values: Mapping[str, float], hour: float | None) -> None:
        """Take in the context, where the values have it. With no `hour` in the unit of age, each reading is one."""
        if self.first_age is None:
            self.first_age = self.age = age
            self.present = [0.0] * len(self.names)
            self.lagged = self.present * len(_LAGS)
        read = {place: values[name] for place, name in enumerate(self.names) if name in values}
        if read:
            self.at_rest = [self.names[place] for place, value in read.items() if self._is_at_rest(place, value)]
        if self.at_rest:
            return
        for place, value in read.items():
            self.present[place] = value - self.origins.setdefault(self.names[place], value)
            self.sensors[self.names[place]].note_running(value)
        hours = (age - self.age) / hour if hour else 1.0
        self.age = age
        kept = [math.exp(-hours / lag) for lag in _LAGS for _ in self.present]
        rows = zip(self.lagged, self.present * len(_LAGS), kept, strict=True)
        self.lagged = [now + share * (old - now) for old, now, share in rows]

    @property
    def _fit(self) -> Fit | None:
        return self.regressions[0].fit if self.regressions else None

    def _is_at_rest(self, place: int, value: float) -> bool:
        name, fit = self.names[place], self._fit
        if fit is None or name not in self.origins:
            return False
        usual = self.origins[name] + fit.usual[place]
        if abs(value) > _AT_REST * abs(usual):
            return False
        is_unusual = abs(value - usual) >= _FAR_FROM_USUAL * fit.deviations[place]
        if not is_unusual and abs(value) >= _OF_THE_LEAST * self.sensors[name].least:
            return False
        lately = self.origins[name] + self.lagged[place - len(self.names)]
        is_weather = _WEATHER.search(_words(name)) or "temp" in name.lower()
        return bool(abs(lately) > abs(usual) / 2) and not is_weather

    @property
    def _terms(self) -> list[float]:
        return [*self.present, *(each * each for each in self.present), *self.lagged]

    def predict(self, *, is_known: bool) -> Prediction:
        """At the present load, or else at the usual one."""
        terms = self._terms if is_known else None
        return {name: each for regression in self.regressions for name, each in regression.expected(terms).items()}

    def learn(self, values: Mapping[str, float], prediction: Prediction) -> list[str]:
        """From normal values at the present load. Returns the sensors for which that is a new way of working."""
        terms = self._terms
        known = {name for each in self.regressions for name in each.origins}
        if new := {name: value for name, value in values.items() if name not in known}:
            self.regressions.append(Regression.of(new, len(terms)))
        moved = list[str]()
        for place, regression in enumerate(self.regressions):
            if values.keys().isdisjoint(regression.origins):
                continue
            if regression.learn(terms, self.age - (self.first_age or 0.0), values, prediction):
                moved += regression.origins
            regression.missed = {
                name: regression.missed.get(name, 0) + 1 for name in regression.origins if name not in values
            }
            if apart := {name for name, count in regression.missed.items() if count >= _MISSED}:
                self.regressions[place] = regression.only(regression.origins.keys() - apart)
                self.regressions.append(regression.only(apart))
        return moved

    def along(self, readings: Sequence[tuple[float, Mapping[str, float]]], hour: float | None) -> list[Prediction]:
        """For a chart: what is expected of earlier readings, by all that has been learnt since."""
        past = replace(self, origins=dict(self.origins), sensors=deepcopy(self.sensors), first_age=None, at_rest=[])
        predictions = list[Prediction]()
        for age, values in readings:
            past.note(
                age, {name: values[name] for name in self.sensors if name in values} | self.unslipped(values), hour
            )
            if not predictions:
                past.lagged = past.present * len(_LAGS)
            predictions.append({} if past.at_rest else past.predict(is_known=True))
        return predictions

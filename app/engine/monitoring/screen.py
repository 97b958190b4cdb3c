"""What a life's readings have been like, and so which of them are in doubt."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace

from app.engine.common.wording import amount, number
from app.engine.models.base import SIGNAL
from app.engine.monitoring.doubts import NO_MEASUREMENT, Doubt, Kind, Moment, name_of, perhaps, reading_of
from app.engine.monitoring.fault_codes import has_no_code, is_fault_code
from app.engine.monitoring.gates import Gates, StoredGates
from app.engine.monitoring.outliers import is_far_past, slip_between
from app.engine.spec.signal import Signal

_REMEMBERED = 100  # Readings, after which a doubt that is settled is no longer named.
_RECENT = 5  # Readings, for which a doubt that recurs still concerns the present.
_FAR_AHEAD = 5.0  # Times the stretch of age that all the readings before it cover: an extra digit.
_READINGS_TO_SHOW_A_PACE = 8


def limited_signal(signal: Signal, name: str) -> Signal | None:
    """The signal, or a sensor with a threshold of its own as one, if a leap of it can be measured against a limit."""
    if name == SIGNAL:
        return None if signal.trend_limit is None else signal
    return None if signal.settings_of(name).threshold is None else signal.of_sensor(name)


@dataclass(slots=True)
class Leap:
    """Readings far from those before them, which nothing has settled yet."""

    kind: Kind
    sensor: str
    was: float | None
    values: dict[str, float]
    """Of the first of them."""
    moments: list[Moment]
    number: int

    @property
    def value(self) -> float:
        return self.values[self.sensor]

    def is_undone_by(self, value: float, signal: Signal) -> bool:
        """Whether this later value is more like the ones before the leap."""
        if self.was is None:
            return not signal.is_past(value)
        return abs(value - self.was) < abs(value - self.value)

    @property
    def slip(self) -> str | None:
        return None if self.was is None else slip_between(self.was, self.value)

    def doubt(self, time_unit: str) -> Doubt:
        """As it stands."""
        age = self.moments[0][0]
        was = number(self.was or 0.0, 6)
        if self.kind == "date":
            reason = (
                f"The last reading's age of {amount(age, time_unit)} is far beyond the rest. Correct or confirm it."
            )
        elif len(self.moments) > 1:
            reason = (
                f"Since a {reading_of(self.sensor, self.value)}, the values are far from the {was} before."
                f"{perhaps(self.slip or 'a fault of the sensor, or a change of unit')} Correct them, or confirm one."
            )
        else:
            before = "past the threshold" if self.was is None else f"from the {was} before it"
            reason = (
                f"The last {reading_of(self.sensor, self.value)} is far {before}.{perhaps(self.slip)} "
                "Take a second reading."
            )
        return Doubt(self.kind, self.sensor, age, reason)


@dataclass(slots=True)
class Screen:
    """Its methods take a reading's values by sensor, with a plain value under `SIGNAL`."""

    count: int = 0
    """The readings of the running machine."""
    first: Moment | None = None
    last: Moment | None = None
    gates: StoredGates = field(default_factory=Gates)
    leap: Leap | None = None
    settled: list[tuple[int, Doubt]] = field(default_factory=list)
    """The latest of each kind and sensor, with the number of its reading."""

    def settle(self, doubt: Doubt) -> None:
        """Keep a doubt that later readings cannot change. If it is open, it stays so until the next."""
        same = [old for _, old in self._remembered() if (old.kind, old.sensor) == (doubt.kind, doubt.sensor)]
        others = [(at, old) for at, old in self._remembered() if old not in same]
        if same:
            doubt = replace(doubt, since_age=same[0].since_age, times=same[0].times + 1)
        self.settled = [*others, (self.count, doubt)]

    def _remembered(self) -> list[tuple[int, Doubt]]:
        return [(at, doubt) for at, doubt in self.settled if self.count - at < _REMEMBERED]

    def fault_codes(self, signal: Signal, values: Mapping[str, float]) -> list[str]:
        """The sensors whose value is no measurement."""
        has_ranges = signal.valid or any(each.valid for each in (signal.sensors or {}).values())
        if not has_ranges and has_no_code(values.values()):
            return []
        codes = []
        for name, value in values.items():
            is_signal = name == SIGNAL or (name in (signal.weights or ()) and signal.is_one_sensor)
            usual = signal.trend_limit if is_signal else None
            usual = usual if (last := self.gates.last_value(name)) is None else last
            if is_fault_code(value, usual, signal.settings_of(name).valid or (signal.valid if is_signal else None)):
                codes.append(name)
        return codes

    def note_fault_code(self, signal: Signal, age: float, sensor: str, value: float) -> str:
        """Returns the reading's flag."""
        own = signal.settings_of(sensor).valid
        valid, path = (own, f"signal.sensors.{sensor}.valid") if own else (signal.valid, "signal.valid")
        what = f"is outside {path}" if valid and not valid.allows(value) else "looks like a fault code"
        said = f"{reading_of(sensor, value)} {what}"
        self.settle(Doubt("fault_code", sensor, age, f"A {said}, and was not used. Check {name_of(sensor)}."))
        self.gates.note_sent(self.count, sensor)
        return f"{NO_MEASUREMENT}{said}."

    def stuck_among(
        self, steady: Collection[str], moment: Moment, values: Mapping[str, float], *, confirmed: bool
    ) -> list[str]:
        """Take in the latest reading, and name those of its sensors that look stuck. The `steady` ones may repeat."""
        stuck = self.gates.note(self.count, moment, values, steady, confirmed=confirmed)
        if confirmed:  # It is right as it is, so a sensor that has long been missing from it is gone.
            self.gates.retire(self.gates.silent(self.count))
        return stuck

    def wild_among(self, signal: Signal, age: float, values: Mapping[str, float]) -> list[str]:
        """The sensors whose value is far from their readings before."""
        wild = []
        for name, value in values.items() if self.gates.may_be_wild(values) else ():
            steps = self.gates.steps(name)
            limited = limited_signal(signal, name)
            if steps.is_wild(age, value, limited) if steps else limited and is_far_past(value, limited):
                wild.append(name)
        return wild

    def is_far_ahead(self, moment: Moment) -> bool:
        """Whether the latest reading's age is absurdly far beyond the rest, and its time does not bear that out."""
        first, last = self.first, self.last
        self.first = first or moment
        self.last = moment
        if first is None or last is None or self.count <= _READINGS_TO_SHOW_A_PACE:
            return False
        if not moment[0] - last[0] > _FAR_AHEAD * (last[0] - first[0]) > 0:
            return False
        return moment[1] is None or last[1] is None or first[1] is None or moment[1] - last[1] < last[1] - first[1]

    def doubts(self, time_unit: str, context: Collection[str] = ()) -> list[Doubt]:
        """At most one for each kind and sensor. One of the `context` may be logged only when it changes."""
        gates, doubts = self.gates, [self.leap.doubt(time_unit)] if self.leap else []
        silent = {name: missed for name, missed in gates.silent(self.count).items() if name and name not in context}
        for name, missed in silent.items():
            reason = f"The sensor {name} has been missing from the last {missed:,} readings. Check it."
            doubts.append(Doubt("silent", name, gates.last_age(name), reason))
        for name in (name for name in gates.stuck() if name not in silent):
            value = number(gates.last_value(name) or 0.0, 6)
            reason = f"{name_of(name)} has read exactly {value} again and again, and looks stuck."
            doubts.append(Doubt("stuck", name, gates.repeats(name)[0][0], f"T{reason[1:]} Check it."))
        named = {(doubt.kind, doubt.sensor) for doubt in doubts}
        settled = (self._as_it_stands(at, doubt) for at, doubt in self._remembered())
        return doubts + [doubt for doubt in settled if (doubt.kind, doubt.sensor) not in named]

    def _as_it_stands(self, at: int, doubt: Doubt) -> Doubt:
        if not doubt.is_recurrent:
            return replace(doubt, is_open=doubt.is_open and at == self.count)
        reason = f"{doubt.reason} That makes {doubt.times:,} such readings: find out why."
        return replace(doubt, reason=reason, is_open=self.count - at < _RECENT)

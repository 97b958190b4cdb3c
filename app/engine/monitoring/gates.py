"""What the gate knows of each of a life's sensors, as the array that its compiled stage works on."""

import math
from collections.abc import Collection, Mapping
from copy import copy
from typing import Annotated, Any, Self

import numpy as np
from pydantic import PlainSerializer, PlainValidator

from app.engine.common.compiled import copy_records, records_from
from app.engine.common.fields import Array, pack, unpack
from app.engine.monitoring.doubts import Moment
from app.engine.monitoring.outliers import Steps
from app.engine.monitoring.stages import gate
from app.engine.monitoring.stages.layout import GATE
from app.engine.monitoring.stages.tuning import LEAST_RUN

_STEPS = (
    *("believed_age", "believed", "least", "most", "believed_count", "steps", "usual_step", "drift", "usual_change"),
    *("usual_gap", "widest_step", "is_count"),
)


class Gates:
    """A sensor is added when it is first read."""

    def __init__(self) -> None:
        self.places: dict[str, int] = {}
        """It is never changed in place."""
        self.records: Any = GATE[:0]

    def __deepcopy__(self, memo: object = None) -> Self:
        twin = copy(self)
        twin.records = copy_records(self.records)
        return twin

    def _row(self, values: Mapping[str, float]) -> Array:
        if not values.keys() <= self.places.keys():
            new = [name for name in values if name not in self.places]
            self.places = {name: place for place, name in enumerate([*self.places, *new])}
            self.records = records_from(self.records.tobytes() + GATE.tobytes() * len(new), GATE)
        return np.array([values.get(name, math.nan) for name in self.places], dtype=float)

    def _of(self, name: str, field: str) -> Any:
        return self.records[field].item(self.places[name]) if name in self.places else None

    def last_value(self, name: str) -> float | None:
        """`None` if the sensor has not been read itself, as a signal that is made of others has not."""
        value = self._of(name, "value")
        return None if value is None or math.isnan(value) else value

    @property
    def latest(self) -> dict[str, float]:
        """The last value of each sensor that has been read, and not retired."""
        return {name: value for name in self.places if (value := self.last_value(name)) is not None}

    def last_age(self, name: str) -> float:
        """Of a sensor that has been read."""
        return self._of(name, "age")

    def note(
        self, number: int, moment: Moment, values: Mapping[str, float], steady: Collection[str], *, confirmed: bool
    ) -> list[str]:
        """Take in the life's reading of this number, and name its stuck sensors. The `steady` ones may repeat."""
        row, (age, time) = self._row(values), moment
        may_repeat = np.array([name in steady for name in self.places], dtype=float)
        when = float(age), math.nan if time is None else float(time)
        if not gate.note_liveness(self.records, number, *when, row, may_repeat, confirmed):
            return []
        return [name for name in values if self._of(name, "is_stuck")]

    def note_sent(self, number: int, name: str) -> None:
        """It has sent something that is no measurement, so it is not silent."""
        if name in self.places:
            self.records["read_at"][self.places[name]] = number

    def repeats(self, name: str) -> list[Moment]:
        """Those of its value that are suspect, as it always moves."""
        count = self._of(name, "run_length")
        run = self.records["run"][self.places[name], :count].tolist() if count else ()
        return [(age, None if math.isnan(time) else time) for age, time in run]

    def is_moving(self, name: str, number: int) -> bool:
        """Whether the reading of this number has a value for it that is not suspect."""
        return self.last_value(name) is None or (
            self._of(name, "read_at") == number and not self._of(name, "run_length")
        )

    def stuck(self) -> list[str]:
        """Their names."""
        return [name for name, is_stuck in zip(self.places, self.records["is_stuck"].tolist(), strict=True) if is_stuck]

    def silent(self, number: int) -> dict[str, int]:
        """By name, the readings that each has missed, if that is far more than ever before."""
        fields = (self.records[field].tolist() for field in ("read_at", "longest_absence", "moves", "ties"))
        return {
            name: number - read_at
            for name, read_at, absence, moves, ties in zip(self.places, *fields, strict=True)
            if moves + ties + 1 >= LEAST_RUN and number - read_at >= LEAST_RUN * (absence + 1)
        }

    def retire(self, names: Collection[str]) -> None:
        """As if these had never been read."""
        for name in names:
            self.records[self.places[name]] = GATE[0]

    def may_be_wild(self, values: Mapping[str, float]) -> bool:
        """A quick look, that clears most readings."""
        row = self._row(values)
        return gate.any_may_be_wild(self.records, row)

    def steps(self, name: str) -> Steps | None:
        """How its believed readings have moved, if it has any."""
        believed = self._of(name, "believed")
        return None if believed is None or math.isnan(believed) else Steps(*(self._of(name, each) for each in _STEPS))

    def believe(self, age: float, values: Mapping[str, float]) -> None:
        """Later readings are judged by this one."""
        row = self._row(values)
        gate.believe(self.records, float(age), row)

    def forget_steps(self) -> None:
        """The next reading may be anywhere."""
        if self.places:
            self.records["believed"] = math.nan

    def dump(self) -> list[Any]:
        """As JSON values, without loss."""
        return [list(self.places), pack(self.records.tobytes())] if self.places else []

    @classmethod
    def load(cls, stored: list[Any]) -> Self:
        """Read what `dump` wrote."""
        gates = cls()
        if stored:
            gates.places = {name: place for place, name in enumerate(stored[0])}
            gates.records = records_from(unpack(stored[1]), GATE)
        return gates


def sticks(values: Array) -> bool:
    """Whether one sensor's series ever looks stuck. A coarse gauge has long runs, and yet never does."""
    return gate.sticks(copy_records(GATE), np.array(values, dtype=float), np.zeros(1))


StoredGates = Annotated[Gates, PlainValidator(Gates.load), PlainSerializer(Gates.dump)]

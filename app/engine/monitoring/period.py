"""A fast sensor's readings as one robust value for each period, in a state of bounded size.

The value is the median, and for more readings than are kept the median of medians (Rousseeuw and Bassett, 1990).
"""

import math
import statistics
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from app.engine.models.base import SIGNAL
from app.engine.spec.signal import Signal

_KEPT = 61  # Values at each level. An hour of one-minute readings then has its exact median.
_AGE = "\x00"  # Among the sensors. None can have this name.
Summarised = float | dict[str, float]


def is_idle(signal: Signal, measured: Summarised, running: bool | None) -> bool:
    """By what the reading says, or by the type's rule."""
    rule = signal.running
    if running is not None or rule is None:
        return running is False
    if isinstance(measured, dict):
        return rule.sensor in measured and measured[rule.sensor] <= rule.above
    return rule.sensor is None and measured <= rule.above


def period_of(age: float, length: float) -> int:
    """Counted from the part's fitting. An age on a boundary begins a period, however the division rounds."""
    return math.floor(age / length + 1e-9)


def _median(levels: list[list[float]], *, is_one_of_them: bool) -> float:
    if len(levels) == 1 and not is_one_of_them:
        return statistics.median(levels[0])
    weighted = sorted((value, _KEPT**level) for level, values in enumerate(levels) for value in values)
    left = sum(weight for _, weight in weighted) / 2
    for value, weight in weighted:
        if (left := left - weight) <= 0:
            return value
    raise AssertionError("A period has at least one reading.")


@dataclass(slots=True)
class OpenPeriod:
    """Readings must be added in order of age."""

    number: int
    has_sensors: bool
    levels: dict[str, list[list[float]]] = field(default_factory=dict)
    """By sensor: the latest values, then the medians of earlier runs of them, and so on."""

    def takes(self, age: float, measured: Summarised, length: float) -> bool:
        """Whether a reading falls in this period, and is of its kind."""
        return period_of(age, length) == self.number and isinstance(measured, dict) == self.has_sensors

    @classmethod
    def of(cls, age: float, measured: Summarised, length: float) -> "OpenPeriod":
        """The period that a reading falls in, still empty."""
        return cls(period_of(age, length), isinstance(measured, dict))

    def add(self, age: float, measured: Summarised) -> None:
        """Take in a reading of this period."""
        values: Mapping[str, float] = measured if isinstance(measured, dict) else {SIGNAL: measured}
        for name, value in (*values.items(), (_AGE, age)):
            levels = self.levels.setdefault(name, [[]])
            for kept in levels:
                kept.append(value)
                if len(kept) < _KEPT:
                    break
                value = statistics.median(kept)
                kept.clear()
            else:
                levels.append([value])

    @property
    def count(self) -> int:
        return sum(len(kept) * _KEPT**level for level, kept in enumerate(self.levels.get(_AGE, ())))

    def latest_alone(self) -> "OpenPeriod":
        """With only each sensor's last value, while there are too few for a median to outvote a spike."""
        return replace(self, levels={name: [levels[0][-1:]] for name, levels in self.levels.items()})

    @property
    def summary(self) -> tuple[float, Summarised]:
        """The age of its middle reading, and the value."""
        values = {name: _median(levels, is_one_of_them=name == _AGE) for name, levels in self.levels.items()}
        age = values.pop(_AGE)
        return age, values if self.has_sensors else values[SIGNAL]

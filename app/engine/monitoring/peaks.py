"""By how much the load raises the signal at its regular peaks, where a limit is reached first."""

import statistics
from dataclasses import dataclass, field

_WEEK = 7 * 24.0  # Hours. A plant's loads come round within one.
_LEAST_READINGS = 7  # In one stretch.
_STRETCHES = 5  # One busy week touches two of them, and so leaves their median alone.


@dataclass(slots=True)
class Peaks:
    began_at: float
    readings: int = 0
    highest: float = 0.0
    earlier: list[float] = field(default_factory=list)

    def note(self, age: float, effect: float, hour: float | None) -> None:
        """`effect` is by how much the load has made this reading worse."""
        self.readings += 1
        self.highest = max(self.highest, effect)
        if self.readings >= _LEAST_READINGS and age - self.began_at >= _WEEK * (hour or 0.0):
            self.earlier = [*self.earlier[1 - _STRETCHES :], self.highest]
            self.began_at = age
            self.readings = 0
            self.highest = 0.0

    @property
    def usual(self) -> float:
        return statistics.median_low(self.earlier) if len(self.earlier) > 1 else 0.0

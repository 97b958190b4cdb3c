"""Whether a context sensor can be believed. The others are judged by what it says."""

from dataclasses import dataclass

from app.engine.common.wording import number
from app.engine.monitoring.doubts import Doubt, reading_of
from app.engine.monitoring.liveness import Liveness

_SLIPS = (10.0, 100.0, 1000.0)
_FAR_ABOVE = 2.0  # Times the most that it has read.
_ROUGHLY = 1.25
_STEADY = 0.95
_SIGNS_OF_LIFE = 10  # Readings running on which a machine with no load reads as if it ran.
_LATE_BY_HABIT = 3  # Readings running.
_FAR_NEARER = 10.0


@dataclass(slots=True)
class LoadSensor:
    liveness: Liveness
    least: float
    most: float
    """These two are sizes, of what it has read while the machine ran."""
    slipped_since: float | None = None
    """The age from which its readings are taken with the point moved."""
    signs_of_life: int = 0
    times_late: int = 0

    @classmethod
    def of(cls, number: int, age: float, value: float) -> "LoadSensor":
        """From its first value. `number` is that of the part's reading which it goes with."""
        return cls(Liveness(value, age, number, is_whole=value % 1 == 0), abs(value), abs(value))

    def note_running(self, value: float) -> None:
        """Take in a value that is believed."""
        self.signs_of_life = 0
        self.least = min(self.least, abs(value))
        self.most = max(self.most, abs(value))

    def note_timing(self, age: float, part_read_at: float) -> None:
        """Of a reading that has none of the part's sensors."""
        is_late = 0 < _FAR_NEARER * (age - part_read_at) < part_read_at - self.liveness.age
        self.times_late = self.times_late + 1 if is_late else 0

    def unslipped(self, value: float) -> float | None:
        """For a value far above all before it: the ordinary one that it would be with the point moved."""
        if abs(value) <= _FAR_ABOVE * self.most:
            return None
        meant = (value / factor for factor in _SLIPS)
        return next((each for each in meant if self.least / _ROUGHLY < abs(each) < self.most * _ROUGHLY), None)

    def is_overdue(self, number: int) -> bool:
        """Whether its last value is older than it has ever been, by the part's reading of this number."""
        return number - self.liveness.read_at > self.liveness.longest_absence

    @property
    def varies(self) -> bool:
        return self.least < _STEADY * self.most

    @property
    def looks_dead(self) -> bool:
        return self.signs_of_life >= _SIGNS_OF_LIFE

    def doubt(self, name: str, count: int, *, has_departed: bool) -> Doubt | None:
        """A load may well be held steady, so it is called stuck only once another sensor seems to be at fault."""
        liveness = self.liveness
        unjudged = "so only large changes in the other sensors are seen"
        if self.slipped_since is not None:
            reason = (
                f"The last {reading_of(name, liveness.value)} looks like a slipped point or a change of unit, and was "
                f"taken as {number(self.unslipped(liveness.value) or 0.0, 6)}. Correct or confirm it."
            )
            return Doubt("outlier" if self.slipped_since == liveness.age else "unit", name, self.slipped_since, reason)
        if liveness.is_silent(count):
            return Doubt("silent", name, liveness.age, f"The sensor {name} has fallen silent, {unjudged}. Check it.")
        if self.looks_dead:
            reason = f"The sensor {name} reads next to nothing while the machine seems to run, {unjudged}. Check it."
            return Doubt("stuck", name, None, reason)
        if liveness.is_stuck and has_departed:
            reason = (
                f"The sensor {name} has read exactly {number(liveness.value, 6)} again and again. If it is stuck, "
                "the others may be as they should. Check it."
            )
            return Doubt("stuck", name, liveness.run[0][0], reason)
        if self.times_late >= _LATE_BY_HABIT:
            reason = (
                f"The sensor {name} is read just after the others, which so go by its value from the time before. "
                "Send them with one time, or send it first."
            )
            return Doubt("date", name, None, reason)
        return None

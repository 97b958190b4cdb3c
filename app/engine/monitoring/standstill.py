"""Telling from the signal alone that a machine stood still, or that its part was changed with no record of it."""

from dataclasses import dataclass, field

from app.engine.models.base import NewLevel
from app.engine.spec.signal import Signal

_FIRST_KEPT = 5
_LEAST_FIRST = 3
_NEXT_TO_NOTHING = 0.25  # Of a new part's level. A running machine hardly reads less, and a standing one far less.
_CLEARLY = 3.0  # Deviations among new parts, or among the life's own first readings.
_FAR = 5.0  # The same, for a signal that has no natural zero.
_SHARE_OF_THE_WAY = 0.2  # It must also lie so much of a life's wear to the good side.
_WELL_WORN = 0.4  # Of the way to the threshold. With no threshold, the signal must have doubled.
_AS_NEW = 0.2  # Of the way to the worst that the part has been.
_FEW = 10
_STAYS = 3  # Readings.
_CLEAR_OF_ZERO = 0.01  # Of the way to the threshold. Wear that starts near 0 may well read 0.


@dataclass(slots=True)
class Standstills:
    """Those that only the signal shows. A dead sensor reads the same, but unlike a machine it does not start again."""

    longest: float = 0.0
    since: float | None = None
    """The age of the last reading before the present one began."""
    is_doubted: bool = False

    def becomes_doubtful(self, age: float, last_age: float) -> bool:
        """Take in a standing reading. True once, when the stop has lasted twice as long as any that ended."""
        self.since = last_age if self.since is None else self.since
        was_doubted, self.is_doubted = self.is_doubted, age - self.since >= 2 * self.longest
        return self.is_doubted and not was_doubted

    def end(self, age: float) -> None:
        """Take in a running reading."""
        if self.since is not None:
            self.longest = max(self.longest, age - self.since)
            self.since, self.is_doubted = None, False


@dataclass(slots=True)
class Course:
    """The few facts of a life's signal that this takes."""

    first: list[float] = field(default_factory=list)
    new: NewLevel | None = None
    """By the model if it can say, or else by the first readings."""
    worst: float | None = None
    """That two readings running have reached."""
    as_new: int = 0
    """The readings since the signal went back from well worn to a new part's level."""
    has_leapt_back: bool = False
    """One leap undid most of its wear, and nobody has said why. A sensor that has come loose does that too."""

    def is_far_too_good(self, value: float, signal: Signal) -> bool:
        """Whether a value is better than any running part could read."""
        if self.new is None:
            return False
        level, deviation = self.new
        better_by = signal.sign * (level - value)
        if better_by <= _CLEARLY * deviation or (value >= 0 and self._is_a_small_count):
            return False
        way = abs(signal.threshold - level) if signal.threshold is not None else None
        is_above_zero = signal.sign > 0 and level > 0 and (way is None or level > _CLEAR_OF_ZERO * way)
        if is_above_zero and value <= _NEXT_TO_NOTHING * level:
            return True
        return way is not None and not self.first and better_by > max(_FAR * deviation, _SHARE_OF_THE_WAY * way)

    @property
    def _is_a_small_count(self) -> bool:
        """Such a signal reads 0 in good health."""
        return len(set(self.first)) > 1 and all(each % 1 == 0 and each < _FEW for each in self.first)

    def note(self, value: float, before: float | None, signal: Signal) -> None:
        """Take in a reading that was believed, and the one `before` it."""
        if self.new is None or 0 < len(self.first) < _FIRST_KEPT:
            self.first.append(value)
            if len(self.first) >= _LEAST_FIRST:
                ordered = sorted(self.first)
                self.new = NewLevel(ordered[len(ordered) // 2], (ordered[-1] - ordered[0]) / 2)
        if self.new is None or before is None:
            return
        sign = signal.sign
        level = self.new[0]
        reached = min(sign * value, sign * before)
        if self.worst is None or reached > sign * self.worst:
            self.worst = sign * reached
        worn = sign * (self.worst - level)
        self.has_leapt_back &= self.has_lost_most_wear(value, signal)
        if sign * (value - level) > _AS_NEW * worn:
            self.as_new = 0
            return
        way = abs(level) if signal.threshold is None else _WELL_WORN * abs(signal.threshold - level)
        self.as_new = self.as_new + 1 if worn > max(way, _FAR * self.new[1]) else 0

    def has_lost_most_wear(self, value: float, signal: Signal) -> bool:
        """Whether a value is nearer to a new part's level than to the worst that the part has been."""
        if self.new is None or self.worst is None or not signal.is_beyond(self.worst, self.new.level):
            return False
        return signal.is_beyond((self.worst + self.new.level) / 2, value)

    @property
    def looks_new_again(self) -> bool:
        return self.as_new >= _STAYS and not self.has_leapt_back

    def forget_wear(self) -> None:
        """After a repair, so that a signal that is as new again is no surprise."""
        self.worst = None
        self.as_new, self.has_leapt_back = 0, False

    def accept(self) -> None:
        """The plant has said that the signal is right as it is. The next readings show what to compare with."""
        self.forget_wear()
        self.first = []
        self.new = None

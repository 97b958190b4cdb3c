"""Whether a sensor is still measuring, or has stuck or fallen silent. Its own past says what is unlikely."""

import math
from dataclasses import dataclass, field

from app.engine.monitoring.doubts import Moment

_LEAST_MOVES = 5  # Fewer do not show that a sensor always moves.
_MOVES_TO_A_TIE = 2  # One that repeats itself more often is a coarse gauge or a grade, and may do so for ever.
LEAST_RUN = 5
_LEAST_COARSE_RUN = 25  # For a gauge whose usual step is only a few of its notches, or that often ties.
_FEW_NOTCHES = 3
_ONE_NOTCH = 1.2
_MOVES_TO_A_RARE_TIE = 8
_MOST_RUN = 30
_AT_REST = 0.1  # Of its usual size. The sensors of a standing machine do repeat.
# The factors by which the usual size moves towards each value. No outlier throws it, and a lull hardly lowers it.
_SIZE_GROWS = 1.05
_SIZE_SHRINKS = 1.002
_RUNS_BY_CHANCE = 0.01  # A run is unlikely if the life so far would have fewer than so many like it.
_LONGER = 2  # It must also be so many times the longest before it, as slow signals tie in clusters.
_LEAST_ABSENCE = 5  # Readings of the other sensors.


@dataclass(slots=True)
class Liveness:
    value: float
    age: float
    read_at: int
    """The number of the last reading that had this sensor."""
    moves: int = 0
    ties: int = 0
    travel: float = 0.0
    least_step: float = math.inf
    usual_size: float = 0.0
    has_fallen: bool = False
    has_risen: bool = False
    is_whole: bool = True
    run: list[Moment] = field(default_factory=list)
    """The repeats of `value` that are suspect, up to the one that showed it to be stuck."""
    longest_run: int = 0
    is_stuck: bool = False
    is_vouched_for: bool = False
    """A person has confirmed `value`, so it may repeat."""
    longest_absence: int = 0

    def observe(self, number: int, moment: Moment, value: float, *, confirmed: bool, may_repeat: bool) -> None:
        """Take in the life's reading of this number."""
        absence = number - self.read_at - 1
        if absence > self.longest_absence:
            self.longest_absence = min(absence, self._silent_after)
        self.read_at = number
        is_suspect = moment[0] > self.age and not may_repeat
        self.age = moment[0]
        if value != self.value:
            self._move(value)
        elif not confirmed:
            if is_suspect:
                self._repeat(moment)
            return
        self.is_vouched_for = confirmed
        if self.run:
            self._end_run()

    @property
    def is_at_rest(self) -> bool:
        """It reads next to nothing, and is no count."""
        return not self.is_whole and abs(self.value) <= _AT_REST * self.usual_size

    def _move(self, value: float) -> None:
        step = value - self.value
        if step < 0:
            step = -step
            self.has_fallen = True
        else:
            self.has_risen = True
        self.moves += 1
        self.travel += step
        if step < self.least_step:
            self.least_step = step
        if abs(value) > self.usual_size:
            self.usual_size = self.usual_size * _SIZE_GROWS or abs(value)
        elif abs(value) > _AT_REST * self.usual_size:  # A long standstill must not become the usual size.
            self.usual_size /= _SIZE_SHRINKS
        self.is_whole = self.is_whole and value % 1 == 0
        self.value = value

    def _repeat(self, moment: Moment) -> None:
        always_moves = self.moves >= max(_LEAST_MOVES, _MOVES_TO_A_TIE * self.ties)
        is_count_or_grade = (self.is_whole and not self.has_fallen) or self._wavers_within(_ONE_NOTCH)
        if (
            not always_moves
            or is_count_or_grade
            or self.is_vouched_for
            or abs(self.value) <= _AT_REST * self.usual_size
        ):
            self.ties += 1
        elif not self.is_stuck:
            self.run.append(moment)
            self.is_stuck = len(self.run) == _MOST_RUN or self._is_run_unlikely()

    def _wavers_within(self, notches: float) -> bool:
        """Whether its usual step is under so many of its smallest. A steady rise is no sign of a coarse gauge."""
        wavers = self.ties > 0 or (self.has_fallen and self.has_risen)
        return wavers and self.travel < notches * self.least_step * self.moves

    def _is_run_unlikely(self) -> bool:
        """By Laplace's rule of succession, which allows for how little a few steps say."""
        is_coarse = self._wavers_within(_FEW_NOTCHES) or self.moves < _MOVES_TO_A_RARE_TIE * (self.ties - 1)
        if len(self.run) < max(_LEAST_COARSE_RUN if is_coarse else LEAST_RUN, _LONGER * self.longest_run):
            return False
        steps = self.moves + self.ties
        chance = 1.0
        for more in range(len(self.run)):
            chance *= (self.ties + more + 1) / (steps + more + 2)
        return chance * steps < _RUNS_BY_CHANCE

    def _end_run(self) -> None:
        self.ties += 0 if self.is_stuck else len(self.run)
        self.longest_run = max(self.longest_run, len(self.run))
        self.run = []
        self.is_stuck = False

    @property
    def _silent_after(self) -> int:
        return _LEAST_ABSENCE * (self.longest_absence + 1)

    def is_silent(self, number: int) -> bool:
        """Whether it has missed far more readings than ever before, by the life's reading of this number."""
        return self.moves + self.ties + 1 >= _LEAST_MOVES and number - self.read_at >= self._silent_after

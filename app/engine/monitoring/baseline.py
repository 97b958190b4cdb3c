"""Whether one series has left what it has been in this life. Nothing here depends on its unit, or on its zero.

Two things are judged, each against its own spread in the past: the *jump* of the latest median from the level just
before, and the *drift* of a smoothed level from the baseline. The baseline and the spreads learn only from readings
that were normal, and only once the life has grown by a quarter since, so that a fault is not learnt as it begins.
"""

import math
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

Level = Literal["unknown", "normal", "watch", "alarm"]
LEVELS: tuple[Level, ...] = ("unknown", "normal", "watch", "alarm")
UNKNOWN, NORMAL, WATCH, ALARM = range(4)

WINDOW = 5  # The latest readings, whose median is judged. Two spikes among them change nothing.
LEAST_READINGS = 9
GENERATION = 0.25  # Of the readings so far. Each waits for between one and two generations to be learnt.
KEPT = 0.9  # Of what has been learnt, at each generation, so that running-in is forgotten in the end.

_DRIFT_DEVIATIONS = 6.5
_JUMP_DEVIATIONS = 8.5
# A spread from n readings is known only roughly, so it counts 1 + this/n times over.
_FEW_FOR_A_DRIFT = 60.0
_FEW_FOR_A_JUMP = 28.0
_FEW_STRETCHES = 5.5  # The same for n independent stretches. A series that wanders slowly has shown very few.
_A_STRETCH = 7 * 24.0  # Hours. However slowly it wanders, each week counts as one more.
_WIDER = 4.0  # Times the widest jump so far, as a sensor that has had bursts will have larger ones.
_LARGE = 2.0  # An alarm is so many times what it takes for a watch.
_RECOVERED = 0.85  # A level ends when the departure is back to this share of what began it.
_ONSET = 1 / 3  # A departure is dated from when it passed this share of a watch.

_SMOOTHED_SHARE = 1 / 160  # Of the readings so far: two days, after a year of hourly readings.
_LEAST_SMOOTHED, _MOST_SMOOTHED = 3.0, 1000.0
_JUST_BEFORE = 20  # Readings, over which the level before a jump is averaged.
_ROUGHNESS_OVER = 100  # Readings.
_DRAWN_IN = 1.5  # Times the roughness. Smoothing medians alone would hide a shift of less than a coarse gauge's notch.
# A drift counts towards the spread up to so many deviations. With much more than √3, it would keep up with steady wear.
_MOST_DRIFT_LEARNT = 1.8
_FEW_TO_LIMIT_THAT = 100.0
_MOST_JUMP_LEARNT = 3.0
_TAKEN_AS_THEY_COME = 12  # Readings, before which there is no spread to limit them by.
_MEDIANS_VARIANCE = 0.3  # As a share of one reading's, for a median of five.
_OF_A_NOTCH = 0.1  # The least spread of a coarse gauge, so that its next notch is no departure.
_OF_A_CONSTANT = 0.007  # A series that has never moved has only its size to be judged by.
_GROWTH = 1.25  # A departure that grows by less is steady.
_USUAL_SCATTER = 4.0  # Times the roughness: about three deviations of single readings.


class Leeway(NamedTuple):
    """How many times the usual limit a rise and a fall may reach. Infinity for a change that is for the better."""

    rise: float
    fall: float


@dataclass(slots=True)
class Tally:
    """Of one generation of normal readings."""

    count: float = 0.0
    total: float = 0.0
    drifts: float = 0.0
    """This and the next two are sums of squares."""
    jumps: float = 0.0
    moves: float = 0.0
    """Of the smoothed level, from one reading to the next."""
    widest_jump: float = 0.0

    def followed_by(self, later: "Tally", kept: float) -> "Tally":
        """Both, with this one faded."""
        return Tally(
            kept * self.count + later.count,
            kept * self.total + later.total,
            kept * self.drifts + later.drifts,
            kept * self.jumps + later.jumps,
            kept * self.moves + later.moves,
            max(kept * self.widest_jump, later.widest_jump),
        )


@dataclass(slots=True)
class Baseline:
    """Readings must be fed in order of age.

    >>> baseline = Baseline()
    >>> for age, value in enumerate([60.1, 59.8, 60.3, 59.9, 60.0, 60.2] * 10 + [66.0] * 4):
    ...     baseline.observe(age, value, Leeway(1, 1))
    >>> LEVELS[baseline.level], baseline.since_age, round(baseline.mean)
    ('alarm', 60, 60)
    """

    is_residual: bool = False
    """The series is what a regression leaves over. That learns the level, so `mean` moves only when it is told to."""
    hour: float | None = None
    """In the unit of age, where that is known."""
    mean: float = 0.0
    former_mean: float | None = None
    """From before a new normal. A return to it is no departure."""
    level: int = UNKNOWN
    left_at: float | None = None
    recent: list[float] = field(default_factory=list)
    ages: list[float] = field(default_factory=list)
    smoothed: float = 0.0
    just_before: float = 0.0
    roughness: float = 0.0
    """How far a reading usually is from the median around it."""
    notch: float = 0.0
    count: int = 0
    """The normal readings, learnt or waiting."""
    first_age: float = 0.0
    learnt: Tally = field(default_factory=Tally)
    waiting: Tally = field(default_factory=Tally)
    fresh: Tally = field(default_factory=Tally)
    farthest: float = 0.0
    steady_for: int = 0
    """The readings since a departure last grew beyond `farthest`."""

    @property
    def present(self) -> float:
        return sorted(self.recent)[len(self.recent) // 2]

    @property
    def has_departed(self) -> bool:
        return self.level > NORMAL

    @property
    def since_age(self) -> float | None:
        return self.left_at if self.has_departed else None

    @property
    def deviation(self) -> float:
        """Of the smoothed level about the baseline."""
        return math.sqrt(self.learnt.drifts / self.learnt.count) if self.count else 0.0

    @property
    def reach(self) -> float:
        """How far from the baseline a normal reading may be."""
        return max(min(self._limits()), _USUAL_SCATTER * self.roughness)

    def observe(self, age: float, value: float, leeway: Leeway) -> None:
        """Take in one value. It is judged together with the four before it."""
        recent = self.recent
        recent.append(value)
        self.ages.append(age)
        if len(recent) > WINDOW:
            del recent[0], self.ages[0]
        elif len(recent) < WINDOW:
            return
        median = sorted(recent)[WINDOW // 2]
        if not self.count:
            self._begin(median)
            return
        scatter = recent[WINDOW // 2] - median
        drawn_in = median + math.copysign(min(abs(scatter), _DRAWN_IN * self.roughness), scatter)
        move = (drawn_in - self.smoothed) / min(max(_SMOOTHED_SHARE * self.count, _LEAST_SMOOTHED), _MOST_SMOOTHED)
        self.smoothed += move
        drift = self._beyond_normal(self.smoothed)
        jump = median - self.just_before
        self.just_before += jump / min(self.count, _JUST_BEFORE)
        if self.former_mean is not None and not self._beyond_normal(median):
            jump = 0.0
        drift_limit, jump_limit = self._limits()
        if self.count + 1 >= LEAST_READINGS:
            by_drift = _times(drift, drift_limit, leeway)
            self._judge(max(by_drift, _times(jump, jump_limit, leeway)), drift)
            self.fresh.widest_jump = max(self.fresh.widest_jump, min(abs(jump), jump_limit))
        if self.level <= NORMAL:
            self._note_scatter(abs(scatter))
            self._learn(drawn_in, abs(drift), abs(jump), move, jump_limit)

    def _begin(self, median: float) -> None:
        squares = _MEDIANS_VARIANCE * sum((each - median) ** 2 for each in self.recent)
        self.count = WINDOW
        self.first_age = self.ages[0]
        self.smoothed = self.just_before = median
        self.mean = self.mean if self.is_residual else median
        self.roughness = sum(abs(each - median) for each in self.recent) / WINDOW
        self.learnt = Tally(WINDOW, WINDOW * median, squares, squares, squares / 2)

    def _beyond_normal(self, level: float) -> float:
        if self.former_mean is None:
            return level - self.mean
        low, high = sorted((self.mean, self.former_mean))
        return level - min(max(level, low), high)

    def _limits(self) -> tuple[float, float]:
        """The least drift and jump that are a departure."""
        learnt, count = self.learnt, self.count
        drift = math.sqrt(learnt.drifts / learnt.count)
        jump = math.sqrt(learnt.jumps / learnt.count) or drift
        if learnt.moves and drift > 1e-10 * abs(self.mean):
            stretches = count * learnt.moves / learnt.drifts
        else:
            drift = jump = _OF_A_CONSTANT * abs(self.mean)
            stretches = count
        stretches += (self.ages[-1] - self.first_age) / (_A_STRETCH * self.hour) if self.hour else 0.0
        least = _OF_A_NOTCH * self.notch
        return (
            _DRIFT_DEVIATIONS * max(drift, least) * (1 + _FEW_FOR_A_DRIFT / count + _FEW_STRETCHES / stretches),
            max(_JUMP_DEVIATIONS * max(jump, least) * (1 + _FEW_FOR_A_JUMP / count), _WIDER * learnt.widest_jump),
        )

    def _judge(self, departure: float, drift: float) -> None:
        """`departure` is a multiple of the least that counts."""
        had_departed = self.level > NORMAL
        if departure >= (_RECOVERED * _LARGE if self.level == ALARM else _LARGE):
            self.level = ALARM
        else:
            self.level = WATCH if departure >= (_RECOVERED if had_departed else 1) else NORMAL
        if self.level == NORMAL and (had_departed or departure < _ONSET):
            self.left_at = None
        elif self.left_at is None:
            off = self.present - self.mean
            pairs = zip(self.ages, self.recent, strict=True)
            self.left_at = next((age for age, each in pairs if (each - self.mean) * off >= off * off / 2), self.ages[0])
        if self.level == NORMAL or abs(drift) > _GROWTH * self.farthest:
            self.farthest = 0.0 if self.level == NORMAL else abs(drift)
            self.steady_for = 0
        else:
            self.steady_for += 1

    def _note_scatter(self, scatter: float) -> None:
        self.roughness += (scatter - self.roughness) / min(self.count, _ROUGHNESS_OVER)
        if scatter and (scatter < self.notch or not self.notch):
            self.notch = scatter

    def _learn(self, value: float, drift: float, jump: float, move: float, jump_limit: float) -> None:
        self.count += 1
        if self.count > _TAKEN_AS_THEY_COME:
            deviation = max(self.deviation, _OF_A_NOTCH * self.notch)
            drift = min(drift, _MOST_DRIFT_LEARNT * (1 + _FEW_TO_LIMIT_THAT / self.count) * deviation or drift)
            jump = min(jump, _MOST_JUMP_LEARNT * jump_limit / _JUMP_DEVIATIONS)
        fresh = self.fresh
        fresh.count += 1
        fresh.total += value
        fresh.drifts += drift * drift
        fresh.jumps += jump * jump
        fresh.moves += move * move
        if fresh.count >= GENERATION * self.count:
            self.learnt = self.learnt.followed_by(self.waiting, KEPT if self.waiting.count else 1.0)
            self.waiting = fresh
            self.fresh = Tally()
            if not self.is_residual:
                self.mean = self.learnt.total / self.learnt.count

    def accept(self) -> None:
        """The latest readings are the new normal."""
        if not self.count:
            return
        self.former_mean = self.mean
        self.mean = self.present
        for tally in (self.learnt, self.waiting, self.fresh):
            tally.total = tally.count * self.mean
        self.disregard()

    def disregard(self) -> None:
        """Forget the latest readings, and keep what is normal."""
        if self.count:
            self.recent = [self.mean] * len(self.recent)
            self.smoothed = self.just_before = self.mean
            self.level = min(self.level, NORMAL)
            self.left_at = None

    def afresh(self) -> "Baseline":
        """One that learns its spreads again, about the present level."""
        mean = self.present if self.has_departed else self.mean
        return Baseline(self.is_residual, self.hour, mean, self.former_mean, level=min(self.level, NORMAL))


def _times(change: float, limit: float, leeway: Leeway) -> float:
    """As a multiple of the limit on its side."""
    side = leeway.rise if change > 0 else leeway.fall
    if not change or side == math.inf:
        return 0.0
    return abs(change) / (limit * side) if limit else math.inf

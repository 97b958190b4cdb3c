"""When an asset's own readings will reach a limit, with no model.

Straight lines are fitted to the last few readings, to more of them, and to the whole life. Each counts by how closely
it expects to tell the next reading, so a long flat stretch steadies the forecast until a rise makes the short lines
better.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from app.engine.common.fields import Array
from app.engine.life import RemainingLife
from app.engine.monitoring.stages import history
from app.engine.spec.signal import Signal
from app.engine.survival import Survival

LEAST_READINGS = 3
_NO_READINGS = np.zeros(history.SIZE)
_RECENT_WINDOWS = np.array([3, 4, 6, 9, 14, 24])
_WHOLE_WINDOWS = np.array([4, 8, 24])
_PRIOR_FREEDOM = 2.0  # A short line may fit by luck, so each borrows so many residuals of the usual size.
# As shares of a life's wear: the least noise of readings that lie on a line, and of three, which may do so by luck.
_LEAST_NOISE = 1e-3
_LEAST_NOISE_OF_THREE = 0.02
_SHARPNESS = 2.0  # The power of its precision by which a line counts.
_ODDS_OF_NO_TREND = 20.0  # Most assets are sound. A slope is believed from about two and a half standard errors.
_CLEARLY_MOVED = 8.0  # Deviations since the first readings.
_SURELY_MOVED = 0.5  # Of the way to the limit, however noisy the readings.
# The lines have been left behind by a reading that is so many deviations, and such a share of the way, past them.
_LEFT_BEHIND = 5.0
_LEFT_BEHIND_SHARE = 0.05
_NEARLY_THERE = 0.8  # Of the way. From there on, no scatter of the last readings casts doubt on the wear.
_MOST_AVERAGED = 4  # Close readings are alike, so their mean is no surer than that of so many.
_CLEAR_SLOPE = 4.0  # Standard errors. The average pace is taken to be known as well.
_SLOW = 10.0  # A slope that is more likely real than not may still be so many times less than it seems.
_VAGUE_LIMIT = 0.006  # Of a life's wear: parts do not fail at exactly the threshold.
# Wear seldom keeps its pace, and more often gains than loses. The pace ahead is the present one times a log-normal
# factor, whose spread grows as the time ahead outgrows the time for which the trend has been seen.
_LEAST_DOUBT = 0.08
_DOUBT_PER_LOG = 0.3
_MOST_DOUBT = 1.5
_QUICKENING = 0.3  # The factor's median log, in deviations.
# The fast side is wider still: far ahead, and where the pace has already grown beyond the life's average.
_FAST_DOUBT_PER_SQUARE = 0.35
_FAST_DOUBT_PER_GROWTH = 0.6
_PACE_SCORES = np.linspace(-2.5, 2.5, 9)[:, None]
_PACE_WEIGHTS = np.exp(-0.5 * _PACE_SCORES[:, 0] ** 2) / np.exp(-0.5 * _PACE_SCORES**2).sum()
_BETWEEN_PACES = 0.3  # Each pace is blurred by this share of the spread, so that the nine leave no steps.
_NEVER = 1000  # In spans of the record. A line says nothing about so long after.
_LEAST_ROOM = 0.1  # Deviations. A line that is at the threshold still leaves the readings some doubt.
# A level is ordinary if the signal has reached it in this share of the life's runs, and then come half the way back.
_HELD_FOR = 0.2
_HOTTER_SUMMER = 0.5  # It may be exceeded by this share of the swing, as no two summers are alike.
_MOST_ORDINARY = 0.75  # Of the way to the limit. The rest is left to act in.
_GAPS_AHEAD = 2  # The level that is judged is the one that the line reaches so many readings from now.


class Line(NamedTuple):
    """At the last reading, for a rising signal. The three variances are of a reading there, and of the slope."""

    age: float
    level: float
    slope: float
    variance: float
    covariance: float
    slope_variance: float
    seen: float
    """How far the signal has moved."""
    span: float
    limit: float
    belief: float = 0.0
    """The chance that the slope is real."""
    has_clearly_moved: bool = True

    @property
    def way(self) -> float:
        """From the life's first readings to the limit."""
        return self.seen + self.limit - self.level

    @property
    def is_believed(self) -> bool:
        return self.belief > 0.5

    def remaining_life(self, age: float) -> RemainingLife:
        """The time from `age` until the limit is reached. It does not grow while no reading comes."""
        return RemainingLife.from_survivals([self.survival(age)])[0]

    def chance_within(self, age: float, time: float) -> float:
        """Of reaching the limit within this time from `age`."""
        return float(self.survival(age).chances(np.array([time]))[0])

    def survival(self, age: float) -> Survival:
        """The formula for its remaining life."""
        deviation = math.sqrt(self.variance)
        room = max(self.limit - self.level, _LEAST_ROOM * deviation)
        speed_deviation = math.sqrt(self.slope_variance)
        seen = max(self.seen, deviation)
        seen_for = min(seen / max(self.slope, speed_deviation), self.span)
        growth = min(math.log(max(self.slope * self.span / seen, 1.0)), 1.0)
        variance = self.variance + (_VAGUE_LIMIT * (room + max(self.seen, 0.0))) ** 2
        already = float(ndtr(-room / math.sqrt(variance)))

        def log_survival(times: Array) -> Array:
            times = np.minimum(times, _NEVER * self.span)
            reach = np.log1p(times / seen_for)
            doubt = np.minimum(_LEAST_DOUBT + _DOUBT_PER_LOG * reach, _MOST_DOUBT)
            fast = np.minimum(reach * (_FAST_DOUBT_PER_SQUARE * reach + _FAST_DOUBT_PER_GROWTH * growth), _MOST_DOUBT)
            ahead = times * np.exp(doubt * (_QUICKENING + _PACE_SCORES) + fast * np.maximum(_PACE_SCORES, 0.0))
            slope_variance = self.slope_variance + (_BETWEEN_PACES * doubt * self.slope) ** 2
            spread = np.sqrt(variance + ahead * (2 * self.covariance + ahead * slope_variance))
            crossed = _PACE_WEIGHTS @ ndtr((self.slope * ahead - room) / spread)
            chances = self.belief * np.maximum(crossed - already, 0.0) / (1 - already)
            if self.is_believed:
                chances += (1 - self.belief) * ndtr(np.log(times * self.slope / (_SLOW * room)))
            return np.log1p(-chances)

        def log_survival_unread(times: Array) -> Array:
            after = log_survival(np.append(0.0, times) + (age - self.age))
            return np.minimum(after[1:] - after[0], log_survival(times))

        typical = room / (abs(self.slope) + speed_deviation)
        return Survival(log_survival_unread if age > self.age else log_survival, typical, finite_mean=False)

    def ahead(self, ages: Array) -> Array:
        """For a chart: the level at these ages, in three rows for a fast, typical and slow course."""
        reached = np.maximum(self.remaining_life(self.age).at_scores([-1.645, 0, 1.645]), 1e-100)[:, None]
        return self.level + (self.limit - self.level) * np.minimum((ages - self.age) / reached, 1.0)


def _belief(score: float, freedom: int) -> float:
    """The chance that a rise of so many standard errors is real, by Student's density there beside its peak."""
    unlikeliness = (1 + max(score, 0.0) ** 2 / freedom) ** (-(freedom + 1) / 2)
    return float(1 / (1 + _ODDS_OF_NO_TREND * unlikeliness))


def _noise_variance(times: Array, values: Array) -> float:
    """From how far a reading usually lies off the line through its two neighbours. The newest come first."""
    share = (times[1:-1] - times[:-2]) / np.minimum(times[2:] - times[:-2], -1e-12)
    off = np.sort((values[1:-1] - values[:-2] - share * (values[2:] - values[:-2])) ** 2)
    return float(off[len(off) // 2]) / (1.5 * 0.455)  # The median of such a square is 0.68σ².


def _lines(times: Array, values: Array, windows: Array, least_variance: float) -> Array:
    """Rows of level, slope and their three variances at time 0, and a column a window. The newest come first."""
    counts = np.unique(np.minimum(windows, len(times)))
    sums = np.array([times, values, times * times, times * values, values * values]).cumsum(axis=1)[:, counts - 1]
    time, value, time_time, time_value, value_value = sums / counts
    spread = np.maximum(time_time - time * time, 1e-12)
    slopes = (time_value - time * value) / spread
    squares = np.maximum(value_value - value * value - slopes**2 * spread, 0.0) * counts
    usual = max(_noise_variance(times, values), least_variance)
    noise = (squares + _PRIOR_FREEDOM * usual) / (counts - 2 + _PRIOR_FREEDOM)
    slope_variances = noise / (counts * spread)
    variances = noise * (1 + 1 / counts) + slope_variances * time * time
    return np.array([value - slopes * time, slopes, variances, -slope_variances * time, slope_variances])


def _at_pace(line: Line, slope: float) -> Line:
    return line._replace(slope=slope, slope_variance=(slope / _CLEAR_SLOPE) ** 2, covariance=0.0)


def _has_come_far(line: Line, run_length: int) -> bool:
    deviation = math.sqrt(line.variance / min(run_length, _MOST_AVERAGED))
    return line.seen > 0 and line.seen >= min(_CLEARLY_MOVED * deviation, _NEARLY_THERE * line.way)


def _at_its_average_pace(line: Line, runs: Array, freedom: int) -> Line:
    """Wear that has clearly come a long way goes on, even if the latest readings are too noisy to show it.

    After a long flat stretch, the life's average is far too slow. That of the later half of the rise then stands in, as
    far as the latest readings allow.
    """
    error = math.sqrt(line.slope_variance)
    age, level = runs[runs[:, 1] <= runs[0, 1] + line.seen / 2][-1, :2].tolist()
    later = (line.level - level) / (line.age - age) if age < line.age else 0.0
    average = max(line.seen / line.span, min(later, line.slope + error))
    has_quickened = line.slope - error > average and _belief(line.slope / error, freedom) > 0.5
    return line if has_quickened or line.slope > _CLEAR_SLOPE * error else _at_pace(line, average)


def _from_the_last_reading(line: Line, ages: Array, values: Array, noise: float) -> Line:
    """For a signal that has leapt ahead of every line. One leap tells the level, and two running tell the pace too."""
    seen = line.seen + float(values[0]) - line.level
    paces = np.diff(values[:3]) / np.diff(ages[:3])
    slope = max(line.slope, seen / line.span, float(paces.min()), noise / line.span)
    return _at_pace(line._replace(level=float(values[0]), seen=seen, variance=noise**2), slope)


class Trend:
    """A life's readings at a fixed size, mirrored if they fall. It is never changed in place."""

    __slots__ = ("row",)

    def __init__(self, row: Array = _NO_READINGS) -> None:
        self.row = row

    def after(self, age: float, value: float, signal: Signal, hour: float | None = None) -> "Trend":
        """With one more reading, no younger than the last."""
        row = self.row.copy()
        history.note(row, float(age), signal.sign * value, signal.sign * (signal.trend_limit or 0.0), hour or 0.0)
        return Trend(row)

    @property
    def recent(self) -> Array:
        """Rows of age and value."""
        return self.row[history.RECENT : history.RUNS].reshape(-1, 2)[: int(self.row[history.RECENT_COUNT])]

    @property
    def runs(self) -> Array:
        """The whole life in equal runs: rows of the mean age, the mean value, the least and the most."""
        return self.row[history.RUNS :].reshape(-1, 4)[: int(self.row[history.RUN_COUNT])]

    @property
    def run_length(self) -> int:
        return 1 << int(self.row[history.MERGES])

    def latest_only(self, signal: Signal) -> "Trend":
        """With only its last few readings."""
        trend = Trend()
        for age, value in self.recent[-2 * LEAST_READINGS :].tolist():
            trend = trend.after(age, signal.sign * value, signal)
        return trend

    def line(self, signal: Signal, wear_from: float | None = None) -> Line | None:
        """Towards the threshold, or without one the alarm level. `None` until there are enough readings.

        It is believed only beyond the level `wear_from`, where the condition gives one.
        """
        if len(self.recent) < LEAST_READINGS or signal.trend_limit is None:
            return None
        ages, values = self.recent[::-1].T
        limit = signal.sign * signal.trend_limit
        gaps = min(4, len(ages) - 1)
        gap = float(ages[0] - ages[gaps]) / gaps
        line = self._pooled_line(ages, values, gap, limit)
        noise = max(math.sqrt(_noise_variance(ages / line.span, values)), _LEAST_NOISE * abs(line.way))
        freedom = len(ages) - 1
        if values[0] - line.level > max(_LEFT_BEHIND * noise, _LEFT_BEHIND_SHARE * line.way):
            line = _from_the_last_reading(line, ages, values, noise)
        elif _has_come_far(line, self.run_length):
            line = _at_its_average_pace(line, self.runs, freedom)
        if line.seen < min(_CLEARLY_MOVED * noise, _SURELY_MOVED * line.way):
            # Noise lingers, so a few readings may rise together. Only the whole life's pace is believed of them.
            line = line._replace(slope=min(line.slope, line.seen / line.span), has_clearly_moved=False)
        is_news = line.level + _GAPS_AHEAD * gap * line.slope > self._ordinary_up_to(limit, noise, signal)
        latest = values[: 2 if self.row[history.IS_FAST] else 1]  # One bad hour or day is no trend.
        is_news &= wear_from is None or min(line.level, *latest) > signal.sign * wear_from
        score = line.slope / math.sqrt(line.slope_variance) if is_news else 0.0
        return line._replace(belief=_belief(score, freedom))

    def _pooled_line(self, ages: Array, values: Array, gap: float, limit: float) -> Line:
        """All the lines as one, with their disagreement added to its doubt. The newest readings come first."""
        first_age, first_value = self.runs[0, :2].tolist()
        span = ages[0] - min(first_age, ages[-1])
        unit = max(abs(limit - values[0]), abs(limit - first_value), 1e-100)
        times = (ages - ages[0]) / span
        scaled = (values - values[0]) / unit
        least_noise = max(_LEAST_NOISE_OF_THREE * (LEAST_READINGS / len(ages)) ** 2, _LEAST_NOISE)
        lines = _lines(times, scaled, _RECENT_WINDOWS, least_noise**2)
        if self.run_length > 1:
            old_ages, means = self.runs[::-1, :2].T
            older = _lines((old_ages - ages[0]) / span, (means - values[0]) / unit, _WHOLE_WINDOWS, _LEAST_NOISE**2)
            # A mean hides the readings' own noise, and such a line has not seen the very latest ones.
            misses = ((scaled[:3, None] - older[0] - older[1] * times[:3, None]) ** 2).mean(axis=0)
            older[2] += np.maximum(misses, lines[2].min())
            lines = np.concatenate([lines, older], axis=1)
        step = gap / span
        doubts = lines[2] + 2 * step * lines[3] + step * step * lines[4]
        weights = (doubts.min() / doubts) ** _SHARPNESS
        weights /= weights.sum()
        level, slope = (lines[:2] @ weights).tolist()
        level_off, slope_off = lines[0] - level, lines[1] - slope
        variance, covariance, slope_variance = (
            lines[2:] + np.array([level_off**2, level_off * slope_off, slope_off**2])
        ) @ weights
        return Line(
            age=float(ages[0]),
            level=float(values[0] + unit * level),
            slope=float(unit / span * slope),
            variance=float(unit**2 * variance),
            covariance=float(unit**2 / span * covariance),
            slope_variance=float((unit / span) ** 2 * slope_variance),
            seen=float(values[0] - first_value + unit * level),
            span=float(span),
            limit=limit,
        )

    def _ordinary_up_to(self, limit: float, noise: float, signal: Signal) -> float:
        """A level that this life has held before, and come back from, is no evidence of wear."""
        by_chance = noise * math.sqrt(2 * math.log(self.run_length))  # How far noise alone takes a run's extremes.
        _, means, leasts, mosts = self.runs.T.tolist()
        lows = [min(least + by_chance, mean) for least, mean in zip(leasts, means, strict=True)]
        highs = [min(max(most - by_chance, mean), most) for most, mean in zip(mosts, means, strict=True)]
        lowest = min(lows)
        peaks = []
        lowest_since = math.inf
        for low, high in zip(lows[::-1], highs[::-1], strict=True):
            if lowest_since < (high + lowest) / 2:
                peaks.append(high)
            lowest_since = min(lowest_since, low)
        needed = max(int(_HELD_FOR * len(highs)), 2)
        if len(peaks) < needed:
            return -math.inf
        held = sorted(peaks)[-needed]
        alarm = math.inf if signal.alarm_level is None else signal.sign * signal.alarm_level
        return min(held + _HOTTER_SUMMER * (held - lowest), lowest + _MOST_ORDINARY * (limit - lowest), alarm)

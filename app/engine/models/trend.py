"""A forecast from an asset's own readings, for a type that has a threshold and no model yet.

Straight lines are fitted to the last few readings, to more of them, and to the whole life. Each counts by how closely
it expects to tell the next reading, so a long flat stretch steadies the forecast until a rise makes the short lines
better.
"""

import math
from typing import Any, ClassVar, Literal, NamedTuple

import numpy as np
from scipy.special import ndtr

from app.engine.common.fields import Array
from app.engine.life import RemainingLife
from app.engine.models.base import Model, SimulatedLife, Value, numeric
from app.engine.spec.signal import Signal

LEAST_READINGS = 3
_KEPT = 24  # Recent readings, and as many means of equal runs that cover the whole life.
_RECENT_WINDOWS = np.array([3, 4, 6, 9, 14, 24])
_WHOLE_WINDOWS = np.array([4, 8, 24])
_PRIOR_FREEDOM = 2.0  # A short line may fit by luck, so each borrows so many residuals of the usual size.
# As shares of a life's wear: the least noise of readings that lie on a line, and of three, which may do so by luck.
_LEAST_NOISE = 1e-3
_LEAST_NOISE_OF_THREE = 0.02
_SHARPNESS = 2.0  # The power of its precision by which a line counts.
_ODDS_OF_NO_TREND = 20.0  # Most assets are sound. A slope is believed from about two and a half standard errors.
_CLEARLY_MOVED = 8.0  # Deviations since the first readings.
_MOST_AVERAGED = 4  # Close readings are alike, so their mean is no surer than that of so many.
_CLEAR_SLOPE = 3.0  # Standard errors.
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


class TrendState(NamedTuple):
    """Lists are pairs of age and value laid end to end, and are never changed in place."""

    recent: list[float]
    whole: list[float]
    run_length: int
    """The readings behind each mean in `whole`."""
    pending: list[float]
    """The count, and the sums of age and value, of the run that is being gathered."""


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
    freedom: int
    """The degrees of freedom behind the noise."""


def _unlikeliness(score: float, freedom: int) -> float:
    """Student's density at so many standard errors, beside its peak."""
    return float((1 + score * score / freedom) ** (-(freedom + 1) / 2))


def _lines(times: Array, values: Array, windows: Array, least_variance: float) -> Array:
    """Rows of level, slope and their three variances at time 0, and a column a window. The newest come first."""
    counts = np.unique(np.minimum(windows, len(times)))
    sums = np.array([times, values, times * times, times * values, values * values]).cumsum(axis=1)[:, counts - 1]
    time, value, time_time, time_value, value_value = sums / counts
    spread = np.maximum(time_time - time * time, 1e-12)
    slopes = (time_value - time * value) / spread
    squares = np.maximum(value_value - value * value - slopes**2 * spread, 0.0) * counts
    # The usual residual is how far a reading lies off the line through its two neighbours.
    share = (times[1:-1] - times[:-2]) / np.minimum(times[2:] - times[:-2], -1e-12)
    off = np.sort((values[1:-1] - values[:-2] - share * (values[2:] - values[:-2])) ** 2)
    usual = max(float(off[len(off) // 2]) / (1.5 * 0.455), least_variance)  # The median of such a square is 0.68σ².
    noise = (squares + _PRIOR_FREEDOM * usual) / (counts - 2 + _PRIOR_FREEDOM)
    slope_variances = noise / (counts * spread)
    variances = noise * (1 + 1 / counts) + slope_variances * time * time
    return np.array([value - slopes * time, slopes, variances, -slope_variances * time, slope_variances])


def _at_its_average_pace(line: Line, run_length: int) -> Line:
    """Wear that has clearly come a long way goes on, even if the latest readings are too noisy to show it."""
    deviation = math.sqrt(line.variance / min(run_length, _MOST_AVERAGED))
    average = line.seen / line.span
    if line.seen < _CLEARLY_MOVED * deviation or line.slope > _CLEAR_SLOPE * math.sqrt(line.slope_variance):
        return line
    if line.slope - math.sqrt(line.slope_variance) > average:  # It has lately quickened, and the average would lag.
        return line
    return line._replace(slope=average, slope_variance=(average / 4) ** 2, covariance=0.0)


class Trend(Model[TrendState]):
    family: Literal["trend"] = "trend"
    needs_threshold: ClassVar[bool] = True
    draws_readings: ClassVar[bool] = False

    def start(self, signal: Signal) -> TrendState:
        return TrendState([], [], 1, [0, 0.0, 0.0])

    def update(self, state: TrendState, age: float, value: Value, signal: Signal) -> TrendState:
        recent, whole, run_length, (count, ages, values) = state
        value = numeric(value)
        # Of several readings at one age, the last stands.
        recent = [*(recent[:-2] if recent and recent[-2] == age else recent[2 - 2 * _KEPT :]), age, value]
        if count + 1 < run_length:
            return TrendState(recent, whole, run_length, [count + 1, ages + age, values + value])
        whole = [*whole, (ages + age) / run_length, (values + value) / run_length]
        if len(whole) == 2 * _KEPT:
            whole = np.reshape(whole, (-1, 2, 2)).mean(axis=1).ravel().tolist()
            run_length *= 2
        return TrendState(recent, whole, run_length, [0, 0.0, 0.0])

    def has_forecast(self, state: TrendState) -> bool:
        return len(state.recent) >= 2 * LEAST_READINGS

    def line(self, state: TrendState, signal: Signal) -> Line:
        """All the lines as one, with their disagreement added to its doubt."""
        ages, values = np.reshape(state.recent, (-1, 2))[::-1].T
        first_age, first_value = state.whole[:2]
        span = ages[0] - min(first_age, ages[-1])
        unit = max(abs(signal.limit - values[0]), abs(signal.limit - first_value), 1e-100)
        times = (ages - ages[0]) / span
        least_noise = max(_LEAST_NOISE_OF_THREE * (LEAST_READINGS / len(ages)) ** 2, _LEAST_NOISE)
        lines = _lines(times, signal.sign * (values - values[0]) / unit, _RECENT_WINDOWS, least_noise**2)
        if state.run_length > 1:
            old_ages, means = np.reshape(state.whole, (-1, 2))[::-1].T
            older = _lines(
                (old_ages - ages[0]) / span, signal.sign * (means - values[0]) / unit, _WHOLE_WINDOWS, _LEAST_NOISE**2
            )
            # A mean hides the readings' own noise, and such a line has not seen the very latest ones.
            latest = signal.sign * (values[:3] - values[0]) / unit
            misses = ((latest[:, None] - older[0] - older[1] * times[:3, None]) ** 2).mean(axis=0)
            older[2] += np.maximum(misses, lines[2].min())
            lines = np.concatenate([lines, older], axis=1)
        gap = -times[min(4, len(times) - 1)] / min(4, len(times) - 1)
        doubts = lines[2] + 2 * gap * lines[3] + gap * gap * lines[4]
        weights = (doubts.min() / doubts) ** _SHARPNESS
        weights /= weights.sum()
        level, slope = (lines[:2] @ weights).tolist()
        level_off, slope_off = lines[0] - level, lines[1] - slope
        variance, covariance, slope_variance = (
            lines[2:] + np.array([level_off**2, level_off * slope_off, slope_off**2])
        ) @ weights
        line = Line(
            age=float(ages[0]),
            level=float(signal.sign * values[0] + unit * level),
            slope=float(unit / span * slope),
            variance=float(unit**2 * variance),
            covariance=float(unit**2 / span * covariance),
            slope_variance=float((unit / span) ** 2 * slope_variance),
            seen=float(signal.sign * (values[0] - first_value) + unit * level),
            span=float(span),
            freedom=len(ages) - 1,
        )
        return _at_its_average_pace(line, state.run_length)

    def remaining_life(self, state: TrendState, age: float, signal: Signal) -> RemainingLife:
        return self._life(self.line(state, signal), age, signal)

    def _life(self, line: Line, age: float, signal: Signal) -> RemainingLife:
        deviation = math.sqrt(line.variance)
        room = max(signal.sign * signal.limit - line.level, _LEAST_ROOM * deviation)
        speed_deviation = math.sqrt(line.slope_variance)
        score = max(line.slope, 0.0) / speed_deviation
        believed = 1 / (1 + _ODDS_OF_NO_TREND * _unlikeliness(score, line.freedom))
        seen = max(line.seen, deviation)
        seen_for = min(seen / max(line.slope, speed_deviation), line.span)
        growth = min(math.log(max(line.slope * line.span / seen, 1.0)), 1.0)
        variance = line.variance + (_VAGUE_LIMIT * (room + max(line.seen, 0.0))) ** 2
        already = float(ndtr(-room / math.sqrt(variance)))

        def log_survival(times: Array) -> Array:
            times = np.minimum(times, _NEVER * line.span)
            reach = np.log1p(times / seen_for)
            doubt = np.minimum(_LEAST_DOUBT + _DOUBT_PER_LOG * reach, _MOST_DOUBT)
            fast = np.minimum(reach * (_FAST_DOUBT_PER_SQUARE * reach + _FAST_DOUBT_PER_GROWTH * growth), _MOST_DOUBT)
            ahead = times * np.exp(doubt * (_QUICKENING + _PACE_SCORES) + fast * np.maximum(_PACE_SCORES, 0.0))
            slope_variance = line.slope_variance + (_BETWEEN_PACES * doubt * line.slope) ** 2
            spread = np.sqrt(variance + ahead * (2 * line.covariance + ahead * slope_variance))
            crossed = _PACE_WEIGHTS @ ndtr((line.slope * ahead - room) / spread)
            chances = believed * np.maximum(crossed - already, 0.0) / (1 - already)
            if believed > 0.5:
                chances += (1 - believed) * ndtr(np.log(times * line.slope / (_SLOW * room)))
            return np.log1p(-chances)

        typical = room / (abs(line.slope) + speed_deviation)
        return RemainingLife.from_log_survival(log_survival, typical, survived=age - line.age, finite_mean=False)

    def repaired(
        self, state: TrendState, age: float, age_share: float, signal_share: float, signal: Signal
    ) -> TrendState:
        """The readings before it no longer lie on the part's path."""
        return self.start(signal) if signal_share > 0 else state

    def posterior(self, state: TrendState, age: float, signal: Signal) -> dict[str, Any]:
        return {}

    def signal_ahead(self, state: TrendState, age: float, signal: Signal, times: Array) -> Array | None:
        line = self.line(state, signal)
        life = self._life(line, line.age, signal)
        now = signal.sign * line.level
        reached = np.maximum(life.at_scores([-1.645, 0, 1.645]), 1e-100)[:, None]
        return now + (signal.limit - now) * np.minimum((times + age - line.age) / reached, 1.0)

    def simulate(self, rng: np.random.Generator, ages: Array, signal: Signal) -> SimulatedLife:
        """Nothing is known of a part that has not been read."""
        return SimulatedLife(math.inf, [])

    def describe(self, time_unit: str, signal: Signal) -> str:
        return "Each asset's own trend is followed to the threshold."

"""Setting a model's spread so that its intervals hold on held-out lives."""

import math
from collections.abc import Callable
from typing import NamedTuple

from app.engine.learning.validation.scoring import Scores

_STEP = 1.1  # In the log of the factor on a variance: each try is about three times the last.
_WIDEST = 7.0  # A thousandfold.
_GETTING_WORSE = 0.3  # A fall in score from one try to the next which shows that width is not what the model lacks.
_LEAST_GAIN = 0.01  # In coverage or in score, for another try to be worth its time.
_MISS_PENALTY = 3.0  # In score, for each share of the intervals that fail to hold.
HOLDS_ENOUGH = 0.88
_COVERAGE = 0.9  # Of the intervals that are served.
_COVERAGE_DEVIATION = 0.3  # Of one life's holding or not: the root of 0.9 times 0.1.
_MOST_EXTRA_COVERAGE = 0.05  # Past 95%, the intervals would be too wide to plan by.


class Widening(NamedTuple):
    merit: float
    way: int
    """Which of the estimate's widenings."""
    factor: float


def merit(score: float | None, coverage: float | None) -> float:
    """A score, less a penalty for intervals that do not hold: being sure and wrong is the worse fault."""
    if score is None:
        return -math.inf
    return score if coverage is None else score - _MISS_PENALTY * max(HOLDS_ENOUGH - coverage, 0.0)


def calibrate(scores_at: Callable[[int, float], Scores], ways: int) -> Widening:
    """For each way to widen, the least factor at which the intervals hold; then the way that scores best."""
    first = scores_at(0, 1.0)  # With a factor of 1, all ways are one.
    return max(_least_factor(scores_at, way, first) for way in range(ways))


def _least_factor(scores_at: Callable[[int, float], Scores], way: int, first: Scores) -> Widening:
    if first.score is None or first.coverage is None:
        return Widening(-math.inf, way, 1.0)
    # Few lives tell the coverage only roughly, and erring wide is the cheaper mistake.
    wanted = _COVERAGE + first.seen * min(_COVERAGE_DEVIATION / first.tested, _MOST_EXTRA_COVERAGE)
    log_factor = 0.0
    score = first.score
    coverage = first.coverage
    best = Widening(merit(score, coverage), way, 1.0)
    while coverage < wanted:
        wider = scores_at(way, math.exp(log_factor + _STEP))
        if wider.score is None or wider.coverage is None:
            return best
        best = max(best, Widening(merit(wider.score, wider.coverage), way, math.exp(log_factor + _STEP)))
        if wider.coverage >= wanted:
            share = (wanted - coverage) / (wider.coverage - coverage)
            between = score + share * (wider.score - score)
            if between >= score - _GETTING_WORSE:
                return Widening(between, way, math.exp(log_factor + share * _STEP))
        is_stuck = wider.coverage < coverage + _LEAST_GAIN and wider.score < score + _LEAST_GAIN
        if is_stuck or log_factor + _STEP > _WIDEST or wider.score < score - _GETTING_WORSE:
            return best
        log_factor = log_factor + _STEP
        score = wider.score
        coverage = wider.coverage
    return best

"""A distribution of remaining life, as a table that every decision can read quickly."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr, ndtri

from app.engine.common.fields import Array

LogSurvival = Callable[[Array], Array]

# The first look at a distribution, as logs of multiples of its typical life.
_LADDER = np.concatenate([[-120, -60, -30, -20, -14, -10, -7, -5], np.linspace(-4, 3, 22), [4, 6, 9, 14, 22, 40]])
# Knots are spaced evenly in the normal score of F: 0.05 apart in the body, and wider in the tails.
_SCORES = np.array([-7.0, -4.0, 3.3, 6.6])
_KNOTS_UP_TO_SCORE = np.array([0.0, 20.0, 166.0, 186.0])
_WIDEST_LOG_STEP = 0.05
_ZERO = np.zeros(1, dtype=np.intp)
_CERTAIN = 1 - 1e-13
_MOST_PASSES = 8  # Of splitting the gaps between knots.
_ALL_BUT_SURE = 0.999  # No decision looks past this chance of failure.
_MOST_MEDIANS = 20  # Nor, in a long tail, past so many median lives.
_MOST_PIECES = 96  # Of one gap, in one pass.


def _scores(cdf: Array) -> Array:
    return ndtri(np.minimum(np.maximum(cdf, 1e-300), 1 - 1e-16))


def chances_from(log_survival: LogSurvival, survived: float = 0.0) -> Callable[[Array], Array]:
    """The chance of failing within given times, for a part that has `survived` so long. It needs no table."""
    with np.errstate(all="ignore"):
        so_far = float(log_survival(np.array([survived]))[0]) if survived > 0 else 0.0

    def chances(times: Array) -> Array:
        with np.errstate(all="ignore"):
            # fmin turns 0/0, from a part that has outlived every chance, into certain failure.
            return np.maximum(np.fmin(-np.expm1(log_survival(survived + times) - so_far), 1.0), 0.0)

    return chances


class RemainingLife:
    """`F(x)`, the chance of failing within `x` from now, at knots `x` that start at 0.

    `F` may level off below 1, for a signal that may never reach its threshold. The mean, and any quantile that is
    never reached, is then `None`.
    """

    def __init__(self, x: Array, cdf: Array, *, finite_mean: bool = True) -> None:
        cdf = np.minimum(np.maximum.accumulate(cdf), 1.0)
        end = max(int(cdf.searchsorted(_CERTAIN)) + 1, 2)
        self.x = x[:end]
        self.cdf_at_knots = cdf[:end]
        self._scores = _scores(self.cdf_at_knots)
        widths = self.x[1:] - self.x[:-1]
        rises = self.cdf_at_knots[1:] - self.cdf_at_knots[:-1]
        failed = widths * (self.cdf_at_knots[1:] - 0.5 * rises)
        # Both integrals are kept, because either is the other's rounding error in one of the tails.
        self.uptime_at_knots, self._downtime, self._slopes = np.zeros((3, len(self.x)))
        (widths - failed).cumsum(out=self.uptime_at_knots[1:])
        failed.cumsum(out=self._downtime[1:])
        np.divide(rises, np.maximum(widths, 1e-300), out=self._slopes[:-1])
        self.mean: float | None = None
        if finite_mean and self.cdf_at_knots[-1] > 1 - 1e-9:
            # The trapezoids' error follows from the curvature. A fleet's demand multiplies it, so it is taken out.
            near = np.minimum(widths[1:], widths[:-1])
            self.mean = float(self.uptime_at_knots[-1] + ((self._slopes[1:-1] - self._slopes[:-2]) * near) @ near / 12)

    @classmethod
    def from_log_survival(
        cls, log_survival: LogSurvival, typical: float, *, survived: float = 0.0, finite_mean: bool = True
    ) -> Self:
        """Tabulate `log R`, given that the part has `survived` so long. `typical` need only be roughly right."""
        chances = chances_from(log_survival, survived)
        logs = np.log(min(max(typical, 1e-100), 1e100)) + _LADDER
        cdf = chances(np.exp(logs))
        for _ in range(_MOST_PASSES):
            pieces = _pieces(logs, cdf)
            if pieces.max() <= 3:
                break
            old = np.concatenate([_ZERO, pieces.cumsum()])
            logs = np.interp(np.arange(old[-1] + 1), old, logs)
            if len(logs) > 3 * len(cdf):
                cdf = chances(np.exp(logs))
                continue
            new = np.ones(len(logs), dtype=bool)  # Few are new, so only those are worked out.
            new[old] = False
            known = cdf
            cdf = np.empty(len(logs))
            cdf[old] = known
            cdf[new] = chances(np.exp(logs[new]))
        return cls(np.concatenate([_ZERO, np.exp(logs)]), np.concatenate([_ZERO, cdf]), finite_mean=finite_mean)

    @classmethod
    def from_log_density(cls, x: Array, log_density: Array) -> Self:
        """From a density, known up to a factor, at knots that start at 0 and resolve it."""
        density = np.exp(log_density - log_density.max())
        mass = np.concatenate([[0.0], ((x[1:] - x[:-1]) * (density[1:] + density[:-1])).cumsum()])
        return cls(x, mass / mass[-1])

    @classmethod
    def mixture(cls, lives: Sequence["RemainingLife"], weights: Array) -> "RemainingLife":
        """The life of a part that has one of `lives`, with these chances."""
        if len(lives) == 1:
            return lives[0]
        x = np.unique(np.concatenate([life.x for life in lives]))
        cdf = weights @ np.array([life.cdf(x) for life in lives])
        return cls(x, cdf, finite_mean=all(life.mean is not None for life in lives))

    def with_hazard_of(self, other: "RemainingLife") -> "RemainingLife":
        """At each time ahead, the greater of the two hazards. Both describe the same failures, so they do not add."""
        x = np.union1d(self.x, other.x)
        hazards = -np.log1p(-np.minimum([self.cdf(x), other.cdf(x)], 1 - 1e-15))
        cdf = -np.expm1(-np.append(0.0, np.diff(hazards).max(axis=0).cumsum()))
        return RemainingLife(x, cdf, finite_mean=self.mean is not None)

    def cdf(self, x: Any) -> Array:
        """The chance of failing within `x`."""
        return ndtr(np.interp(x, self.x, self._scores))

    def integrals(self, x: ArrayLike) -> tuple[Array, Array]:
        """`∫R` and `∫F` from 0 to `x`: the expected time running, and the expected time failed."""
        x = np.asarray(x, dtype=float)
        knot = self.x.searchsorted(x, side="right") - 1
        past = x - self.x[knot]
        failed = past * (self.cdf_at_knots[knot] + 0.5 * past * self._slopes[knot])
        return self.uptime_at_knots[knot] + (past - failed), self._downtime[knot] + failed

    def uptime(self, x: float) -> float:
        """`∫R` from 0 to one `x`, without the cost of arrays."""
        knot = int(self.x.searchsorted(x, side="right")) - 1
        past = x - self.x.item(knot)
        return self.uptime_at_knots.item(knot) + past * (
            1 - self.cdf_at_knots.item(knot) - 0.5 * past * self._slopes.item(knot)
        )

    def at_scores(self, scores: Any) -> Array:
        """The quantiles at these normal scores, with infinity for those never reached."""
        beyond = self.x[-1] if self.mean is not None else np.inf
        return np.interp(scores, self._scores, self.x, right=beyond)

    def quantile(self, chance: float) -> float | None:
        """The time within which the part fails with this chance."""
        value = float(self.at_scores(ndtri(chance)))
        return value if value < np.inf else None

    @cached_property
    def median(self) -> float | None:
        return self.quantile(0.5)

    @property
    def chance_of_ever_failing(self) -> float:
        return float(self.cdf_at_knots[-1])

    @cached_property
    def horizon(self) -> float | None:
        """How far ahead decisions look. Past it, a tail that never fails would drive any cost rate to zero."""
        if self.median is None:
            return None
        return min(self.quantile(_ALL_BUT_SURE) or np.inf, _MOST_MEDIANS * self.median)

    def table_to(self, end: float) -> tuple[Array, Array, Array]:
        """The knots before `end` and `end` itself, with `F` and `∫R` at them."""
        count = min(int(self.x.searchsorted(end * (1 - 1e-9))) + 1, len(self.x))
        table = np.array([self.x[:count], self.cdf_at_knots[:count], self.uptime_at_knots[:count]])
        table[:, -1] = end, self.cdf(end), self.uptime(end)
        return table[0], table[1], table[2]


def _pieces(logs: Array, cdf: Array) -> np.ndarray:
    """How many pieces each interval between knots should be cut into."""
    # Where rounding makes F jitter, only its rises count, or the knots would multiply without end.
    position = np.interp(_scores(np.maximum.accumulate(cdf)), _SCORES, _KNOTS_UP_TO_SCORE)
    by_chance = position[1:] - position[:-1]
    widths = logs[1:] - logs[:-1]
    matters = (cdf[1:] > 1e-3) & (by_chance > 1e-2)
    wanted = np.maximum(by_chance, matters * widths / _WIDEST_LOG_STEP) * (widths > 1e-12)
    return np.minimum(np.maximum(np.ceil(wanted), 1), _MOST_PIECES).astype(np.intp)

"""A distribution of remaining life, as a table that every decision can read quickly."""

from collections.abc import Callable, Sequence
from itertools import accumulate
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr, ndtri

from app.engine.common.fields import Array
from app.engine.common.lockstep import Steps, in_step
from app.engine.survival import Survival, knots, scores_of

_CERTAIN = 1 - 1e-13
_ALL_BUT_SURE = 0.999  # No decision looks past this chance of failure.
_MOST_MEDIANS = 20  # Nor, in a long tail, past so many median lives.
_USUAL_CHANCES = (0.05, 0.5, 0.95, _ALL_BUT_SURE)
"""All advice asks for these quantiles, so they are looked up in one go."""
_USUAL_SCORES = ndtri(_USUAL_CHANCES)


class _Table(NamedTuple):
    lines: Array
    """At each knot: `x`, `F`, `∫R`, `∫F`, the slope of `F` up to the next knot, and the normal score of `F`."""
    mean: float


def _tables(x: Array, cdf: Array) -> list[_Table]:
    """For each row of knots. A row is cut where failure is certain, or where it only repeats its last knot."""
    lines = np.zeros((6, *x.shape))
    lines[0] = x
    cdf = np.minimum(np.maximum.accumulate(cdf, axis=1), 1.0, out=lines[1])
    widths = x[:, 1:] - x[:, :-1]
    rises = cdf[:, 1:] - cdf[:, :-1]
    failed = widths * (cdf[:, 1:] - 0.5 * rises)
    # Both integrals are kept, because either is the other's rounding error in one of the tails.
    (widths - failed).cumsum(axis=1, out=lines[2, :, 1:])
    failed.cumsum(axis=1, out=lines[3, :, 1:])
    slopes = np.divide(rises, np.maximum(widths, 1e-300), out=lines[4, :, :-1])
    lines[5] = scores_of(cdf)
    # The trapezoids' error follows from the curvature. A fleet's demand multiplies it, so the mean has it taken out.
    near = np.minimum(widths[:, 1:], widths[:, :-1])
    bends = (slopes[:, 1:] - slopes[:, :-1]) * near
    goes_on = (cdf < _CERTAIN) & ((x < x[:, -1:]) | (cdf < cdf[:, -1:]))
    tables = []
    for row, last in enumerate(goes_on.sum(axis=1).tolist()):
        last = max(last, 1)
        own = lines[:, row, : last + 1].copy()
        own[4, last] = 0.0
        tables.append(_Table(own, own.item(2, last) + float(bends[row, : last - 1] @ near[row, : last - 1]) / 12))
    return tables


def _integrals(x: Any, lines: Any) -> tuple[Array, Array]:
    """From the table's lines at the knot before each `x`."""
    past = x - lines[0]
    failed = past * (lines[1] + 0.5 * past * lines[4])
    return lines[2] + (past - failed), lines[3] + failed


class RemainingLife:
    """`F(x)`, the chance of failing within `x` from now, at knots `x` that start at 0.

    `F` may level off below 1, for a signal that may never reach its threshold. The mean, and any quantile that is
    never reached, is then `None`.
    """

    def __init__(self, x: Array, cdf: Array, *, finite_mean: bool = True) -> None:
        self._take(_tables(x[None], cdf[None])[0], finite_mean)

    def _take(self, table: _Table, finite_mean: bool) -> Self:
        self._lines = lines = table.lines
        self.x: Array = lines[0]
        self.cdf_at_knots: Array = lines[1]
        self._scores = lines[5]
        self.mean = table.mean if finite_mean and self.chance_of_ever_failing > 1 - 1e-9 else None
        self._quantiles = dict(zip(_USUAL_CHANCES, self.at_scores(_USUAL_SCORES).tolist(), strict=True))
        self.median = self.quantile(0.5)
        return self

    @classmethod
    def _from_rows(cls, x: Array, cdf: Array, finite_means: Sequence[bool]) -> list[Self]:
        return [cls.__new__(cls)._take(*each) for each in zip(_tables(x, cdf), finite_means, strict=True)]

    @classmethod
    def from_survivals(cls, parts: Sequence[Survival]) -> list[Self]:
        """Tabulate parts of one form, all at once."""
        return cls._from_rows(*knots(parts), [part.finite_mean for part in parts])

    @classmethod
    def from_log_survival(
        cls, log_survival: Callable[[Array], Array], typical: float, *, survived: float = 0.0, finite_mean: bool = True
    ) -> Self:
        """Tabulate `log R`, given that the part has `survived` so long. `typical` need only be roughly right."""
        return cls.from_survivals([Survival(log_survival, typical, (), survived, finite_mean)])[0]

    @classmethod
    def from_log_densities(cls, x: Array, log_density: Array) -> list[Self]:
        """From a row for each part: its density, known up to a factor, at knots that start at 0 and resolve it."""
        density = np.exp(log_density - log_density.max(axis=1, keepdims=True))
        mass = np.zeros(x.shape)
        ((x[:, 1:] - x[:, :-1]) * (density[:, 1:] + density[:, :-1])).cumsum(axis=1, out=mass[:, 1:])
        return cls._from_rows(x, mass / mass[:, -1:], [True] * len(x))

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
        return _integrals(x, self._lines[:5].take(self.x.searchsorted(x, side="right") - 1, axis=1))

    def uptime(self, x: float) -> float:
        """`∫R` from 0 to one `x`, without the cost of arrays."""
        knot = int(self.x.searchsorted(x, side="right")) - 1
        return float(_integrals(x, self._lines[:, knot].tolist())[0])

    def at_scores(self, scores: Any) -> Array:
        """The quantiles at these normal scores, with infinity for those never reached."""
        beyond = np.inf if self.mean is None else self.x.item(-1)
        return np.interp(scores, self._scores, self.x, right=beyond)

    def quantile(self, chance: float) -> float | None:
        """The time within which the part fails with this chance."""
        value = self._quantiles[chance] if chance in self._quantiles else float(self.at_scores(ndtri(chance)))
        return value if value < np.inf else None

    @property
    def chance_of_ever_failing(self) -> float:
        return float(self.cdf_at_knots.item(-1))

    @property
    def horizon(self) -> float | None:
        """How far ahead decisions look. Past it, a tail that never fails would drive any cost rate to zero."""
        if self.median is None:
            return None
        return min(self.quantile(_ALL_BUT_SURE) or np.inf, _MOST_MEDIANS * self.median)

    def table_to(self, end: float) -> Array:
        """Three rows: the knots before `end` and `end` itself, with `F` and `∫R` at them."""
        count = int(self.x.searchsorted(end * (1 - 1e-9))) + 1
        table = self._lines[:3, :count].copy()
        table[:, -1] = end, self.cdf(end), self.uptime(end)
        return table


class Lives:
    """Several remaining lives. Each answers for its own row of the times that are given."""

    def __init__(self, lives: Sequence[RemainingLife]) -> None:
        self.each = lives
        self._lines = np.concatenate([life._lines[:5] for life in lives], axis=1)
        self._before_first = list(accumulate((len(life.x) for life in lives), initial=-1))

    def integrals(self, x: Array) -> tuple[Array, Array]:
        """As for one life."""
        rows = zip(self.each, x, self._before_first, strict=False)
        places = [life.x.searchsorted(row, side="right") + before for life, row, before in rows]
        return _integrals(x, self._lines.take(np.array(places), axis=1))


def tabulated(survival: Survival) -> Steps[RemainingLife]:
    """The table for a formula."""
    return in_step(RemainingLife.from_survivals, survival, survival.form)

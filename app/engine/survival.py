"""Remaining lives as formulas, and the knots at which to tabulate them. Each part has a row."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtri

from app.engine.common.fields import Array

# The first look at a distribution, as logs of multiples of its typical life. The last one comes twice, and the empty
# gap between the two takes up the padding that makes all rows equally long.
_LADDER = np.concatenate([[-120, -60, -30, -20, -14, -10, -7, -5], np.linspace(-4, 3, 22), [4, 6, 9, 14, 22, 40, 40]])
# Knots are spaced evenly in the normal score of F: 0.05 apart in the body, and wider in the tails.
_SCORES = np.array([-7.0, -4.0, 3.3, 6.6])
_KNOTS_UP_TO_SCORE = np.array([0.0, 20.0, 166.0, 186.0])
_WIDEST_LOG_STEP = 0.05
_MOST_PASSES = 8  # Of splitting the gaps between knots.
_MOST_PIECES = 96  # Of one gap, in one pass.
_FEW_PIECES = 3  # A row in which no gap wants more is fine enough.


class Survival(NamedTuple):
    """`log R(x)` is `formula(x, *parameters)`. Parts that have the same formula share its calls."""

    formula: Callable[..., Array]
    """It must also take parameters that differ from one `x` to the next, along their last axis."""
    typical: float
    """Roughly how long the part has left."""
    parameters: tuple[Any, ...] = ()
    """Numbers, or columns that are all as long as the first."""
    survived: float = 0.0
    """The part has lasted for this `x` already, and its remaining life counts from there."""
    finite_mean: bool = True

    @property
    def form(self) -> Hashable:
        """Equal for parts that can be rows of one array."""
        return (self.formula, getattr(self.parameters[0], "shape", ())) if self.parameters else None

    def chances(self, times: Array) -> Array:
        """Of failing within each of these times. It needs no table."""
        return chances_within([self], times[None])[0]


class _Rows:
    """Parts of one form. Their times are laid end to end, with a count for each part."""

    def __init__(self, parts: Sequence[Survival]) -> None:
        self.parts = parts
        self.stacked = []
        if len(parts) > 1:
            self.stacked = [
                np.array(each).squeeze().T for each in zip(*(part.parameters for part in parts), strict=True)
            ]
        self.survived = None
        if any(part.survived > 0 for part in parts):
            self.survived = np.array([part.survived for part in parts])
            so_far = self._log_survival(self.survived, np.ones(len(parts), dtype=np.intp))
            self.so_far = np.where(self.survived > 0, so_far, 0.0)

    def _log_survival(self, x: Array, counts: np.ndarray) -> Array:
        first = self.parts[0]
        if len(self.parts) == 1:
            return first.formula(x, *first.parameters)
        if self.stacked:
            return first.formula(x, *(each.repeat(counts, axis=-1) for each in self.stacked))
        rows = zip(self.parts, np.split(x, counts.cumsum()[:-1]), strict=True)
        return np.concatenate([part.formula(own) for part, own in rows if len(own)])

    def chances(self, times: Array, counts: np.ndarray) -> Array:
        if self.survived is None:
            log_survival = self._log_survival(times, counts)
        else:
            log_survival = self._log_survival(times + self.survived.repeat(counts), counts) - self.so_far.repeat(counts)
        # fmin turns 0/0, from a part that has outlived every chance, into certain failure.
        return np.maximum(np.fmin(-np.expm1(log_survival), 1.0), 0.0)

    def chances_by_row(self, times: Array) -> Array:
        return self.chances(times.ravel(), np.array([times.shape[1]] * len(times))).reshape(times.shape)


@np.errstate(all="ignore")
def chances_within(parts: Sequence[Survival], times: Array) -> Array:
    """For each part, the chance of failing within each time of its row."""
    by_form: dict[Hashable, list[int]] = defaultdict(list)
    for row, part in enumerate(parts):
        by_form[part.form].append(row)
    chances = np.empty(times.shape)
    for rows in by_form.values():
        chances[rows] = _Rows([parts[row] for row in rows]).chances_by_row(times[rows])
    return chances


def scores_of(cdf: Array) -> Array:
    """The normal scores of these chances, kept finite."""
    return ndtri(np.minimum(np.maximum(cdf, 1e-300), 1 - 1e-16))


@np.errstate(all="ignore")
def knots(parts: Sequence[Survival]) -> tuple[Array, Array]:
    """For parts of one form: times from 0 that resolve each one's `F`, and `F` there. A row ends in repeats."""
    rows = _Rows(parts)
    logs = np.log([[min(max(part.typical, 1e-100), 1e100)] for part in parts]) + _LADDER
    cdf = rows.chances_by_row(np.exp(logs))
    for _ in range(_MOST_PASSES):
        pieces = _pieces(logs, cdf)
        if pieces.max() <= _FEW_PIECES:
            break
        logs, cdf = _split(rows, logs, cdf, pieces)
    table = np.zeros((2, len(parts), logs.shape[1] + 1))
    np.exp(logs, out=table[0, :, 1:])
    table[1, :, 1:] = cdf
    return table[0], table[1]


def _pieces(logs: Array, cdf: Array) -> np.ndarray:
    """How many pieces the gap after each knot should be cut into."""
    # Where rounding makes F jitter, only its rises count, or the knots would multiply without end.
    position = np.interp(scores_of(np.maximum.accumulate(cdf, axis=1)), _SCORES, _KNOTS_UP_TO_SCORE)
    by_chance = position[:, 1:] - position[:, :-1]
    widths = logs[:, 1:] - logs[:, :-1]
    matters = (cdf[:, 1:] > 1e-3) & (by_chance > 1e-2)
    wanted = np.maximum(by_chance, widths / _WIDEST_LOG_STEP, out=by_chance, where=matters)
    pieces = np.ones(logs.shape, dtype=np.intp)
    np.copyto(pieces[:, :-1], np.ceil(np.minimum(wanted, _MOST_PIECES)), "unsafe", (wanted > 1) & (widths > 1e-12))
    return pieces


def _split(rows: _Rows, logs: Array, cdf: Array, pieces: np.ndarray) -> tuple[Array, Array]:
    """With more knots in the rows that want them. `F` is worked out only at the new ones."""
    if len(pieces) > 1:
        pieces[pieces.max(axis=1) <= _FEW_PIECES] = 1
        lengths = pieces.sum(axis=1)
        pieces[:, -2] += lengths.max() - lengths
    pieces = pieces.ravel()
    old = pieces.cumsum() - pieces
    finer = np.interp(np.arange(old[-1] + 1), old, logs.ravel()).reshape(len(logs), -1)
    is_new = finer < logs[:, -1:]
    is_new.put(old, False)
    cdf = cdf.repeat(pieces).reshape(finer.shape)
    cdf[is_new] = rows.chances(np.exp(finer[is_new]), is_new.sum(axis=1))
    return finer, cdf

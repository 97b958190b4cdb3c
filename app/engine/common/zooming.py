"""Closing a coarse grid in on a posterior of two unknowns. Each of several parts has a row, and a grid of its own."""

from collections.abc import Callable

import numpy as np

from app.engine.common.fields import Array

_MOST_ZOOMS = 16
_NEGLIGIBLE = 17  # In log density: four parts in a hundred million.


class Axis:
    """One unknown."""

    def __init__(self, bounds: Array, count: int, enough: int) -> None:
        """`bounds` has each part's two ends. Of its `count` points, `enough` with weight resolve the posterior."""
        self.bounds = self.spans = bounds
        self.count = count
        self.enough = enough

    def points(self, count: int | None = None) -> Array:
        """Evenly over each part's span."""
        count = count or self.count
        low, high = self.spans[:, :1], self.spans[:, 1:]
        return np.minimum(low + (high - low) * (np.arange(count) / (count - 1)), high)

    def follow(self, points: Array, is_likely: np.ndarray, is_settled: np.ndarray) -> np.ndarray:
        """Move the spans that are not settled to the points just outside the likely ones. Returns which resolved them.

        A narrow ridge can slip between a coarse grid's points. Its weight then shows at an end, which moves out again.
        """
        first = np.maximum(is_likely.argmax(axis=1) - 1, 0)
        last = np.minimum(self.count - is_likely[:, ::-1].argmax(axis=1), self.count - 1)
        spans = points[np.arange(len(points)), [first, last]].T
        is_resolved = is_likely.sum(axis=1) >= self.enough
        if self.spans is not self.bounds:
            wider = (2 * self.spans - self.spans[:, ::-1]).clip(self.bounds[:, :1], self.bounds[:, 1:])
            is_cut = is_likely[:, [0, -1]] & (wider != self.spans)
            spans = np.where(is_cut, wider, spans)
            is_resolved &= ~is_cut.any(axis=1)
        self.spans = np.where(is_settled[:, None], self.spans, spans)
        return is_resolved


def close_in(log_density: Callable[[Array, Array], Array], first: Axis, second: Axis) -> None:
    """Narrow both axes to where the weight is. `log_density` gives a grid for each part, from its points on each."""
    is_settled = np.zeros(len(first.spans), dtype=bool)
    for _ in range(_MOST_ZOOMS):
        rows, columns = first.points(), second.points()
        grid = log_density(rows, columns)
        is_likely = grid >= grid.max(axis=(1, 2), keepdims=True) - _NEGLIGIBLE
        by_rows = first.follow(rows, is_likely.any(axis=2), is_settled)
        by_columns = second.follow(columns, is_likely.any(axis=1), is_settled)
        is_settled |= by_rows & by_columns
        if is_settled.all():
            return

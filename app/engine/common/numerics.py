"""Small numerical tools, for places where SciPy's general ones cost more than the work itself."""

from collections.abc import Sequence

import numpy as np

from app.engine.common.fields import Array


def log_sum_exp(terms: Array) -> Array:
    """`log Σ exp` down the first axis."""
    top = np.maximum(terms.max(axis=0), -1e300)
    with np.errstate(divide="ignore"):
        return top + np.log(np.exp(terms - top).sum(axis=0))


def padded(tables: Sequence[Array]) -> Array:
    """By line, table and column. Each table repeats its last column until it is as long as the longest."""
    if len(tables) == 1:
        return tables[0][:, None]
    stack = np.empty((len(tables[0]), len(tables), max(table.shape[1] for table in tables)))
    for row, table in enumerate(tables):
        stack[:, row, : table.shape[1]] = table
        stack[:, row, table.shape[1] :] = table[:, -1:]
    return stack


def last_least(values: Array) -> int:
    """The index of the least value; of equal ones, the last."""
    return len(values) - 1 - int(values[::-1].argmin())


def per_time(cost: Array, time: Array) -> Array:
    """A rate, which is infinite over no time at all."""
    rate = cost / np.maximum(time, 1e-250)
    rate[time <= 1e-250] = np.inf
    return rate


def vertex(x: Array, y: Array) -> float:
    """Where the parabola through three points, the middle one the lowest, has its minimum."""
    x0, x1, x2 = x.tolist()
    y0, y1, y2 = y.tolist()
    left, right = (x1 - x0) * (y2 - y1), (x2 - x1) * (y0 - y1)
    if not 0 < left + right < np.inf:
        return float(x1)
    return float(x1 + 0.5 * ((x2 - x1) * right - (x1 - x0) * left) / (left + right))


_STENCIL = np.arange(-2, 4)
_TO_POLYNOMIAL = np.linalg.inv(np.vander(_STENCIL.astype(float), increasing=True)).T


def interpolate_evenly(values: Array, position: Array) -> Array:
    """Fifth-degree interpolation of evenly spaced `values` at fractional indices. It is level beyond both ends."""
    position = np.minimum(np.maximum(position, 0), len(values) - 1)
    index = position.astype(np.intp)
    padded = np.concatenate([values[:1], values[:1], values, values[-1:], values[-1:], values[-1:]])
    near = padded[index[:, None] + (_STENCIL + 2)]
    coefficients, part = (near - near[:, 2:3]) @ _TO_POLYNOMIAL, position - index
    result = coefficients[:, 5]
    for degree in range(4, -1, -1):
        result = result * part + coefficients[:, degree]
    # Where the values plunge by orders of magnitude the polynomial rings; it must not invent a peak there.
    low = np.minimum(near[:, 2], near[:, 3])
    high = np.maximum(near[:, 2], near[:, 3])
    is_peak = (near[:, 1] <= near[:, 2]) & (near[:, 4] <= near[:, 3])
    return np.maximum(np.minimum(near[:, 2] + result, np.where(is_peak, np.inf, high)), low)

"""Lives laid end to end, on an even grid of time."""

from collections.abc import Iterator

import numpy as np
from scipy import fft

from app.engine.common.fields import Array
from app.engine.life import RemainingLife


def masses(life: RemainingLife, step: float, count: int) -> Array:
    """The life's chances at `0, step, …`, each moment shared between its two nodes so that the mean is kept."""
    failed = life.integrals(step * np.arange(count + 1))[1]
    return np.maximum(np.diff(np.diff(failed, prepend=0.0)) / step, 0.0)


def stationary_masses(life: RemainingLife, mean: float, step: float, count: int) -> Array:
    """The same for the wait until the next renewal of a machine in steady state, whose density is `R/mean`."""
    edges = np.maximum(step * (np.arange(count + 1) - 0.5), 0.0)
    return np.diff(np.minimum(life.integrals(edges)[0] / mean, 1.0))


def renewals(first: Array, later: Array) -> Iterator[Array]:
    """For k = 1, 2, …, the chance that the k-th renewal has come by each node. `first` may have several rows."""
    count = first.shape[-1]
    size = fft.next_fast_len(2 * count, real=True)
    spectrum = fft.rfft(later, size)
    current = first
    while True:
        by_node = np.clip(current.cumsum(axis=-1) - 0.5 * current, 0.0, 1.0)
        by_node[..., 0] = 0.0
        yield by_node
        current = np.maximum(fft.irfft(fft.rfft(current, size) * spectrum, size)[..., :count], 0.0)

"""Simulated records, for the demo and for tests."""

import numpy as np

from app.engine.common.fields import Array
from app.engine.spec.bearing import Bearing, Fault

_JITTER = 0.005  # Of the time between impacts, as the elements slip.
_RINGS_FOR = 1e-3  # Seconds.


def impacts(
    rng: np.random.Generator, bearing: Bearing, fault: Fault, rpm: float, rate_hz: float, count: int, ring_hz: float
) -> Array:
    """A defect's ringing, with peaks of about 1 (McFadden and Smith, 1984). One that turns swells under the load."""
    orders, shaft = bearing.fault_orders, rpm / 60
    frequency = orders[fault] * shaft
    times = np.cumsum(rng.normal(1, _JITTER, int(count / rate_hz * frequency) + 2)) / frequency
    times = times[times < (count - 1) / rate_hz]
    turning = {"inner_race": shaft, "element": orders.get("cage", 0.0) * shaft}.get(fault, 0.0)
    strikes = np.zeros(count)
    np.add.at(strikes, np.rint(times * rate_hz).astype(int), 0.6 + 0.4 * np.cos(2 * np.pi * turning * times))
    after = np.arange(int(6 * _RINGS_FOR * rate_hz)) / rate_hz
    return np.convolve(strikes, np.exp(-after / _RINGS_FOR) * np.sin(2 * np.pi * ring_hz * after))[:count]

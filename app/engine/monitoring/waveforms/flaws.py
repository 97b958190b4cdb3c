"""Records that show the state of the sensor, and not of the machine."""

from typing import Literal

import numpy as np

from app.engine.common.fields import SMALLEST, Array

Flaw = Literal["clipped", "flat", "drifting", "short"]
ADVICE: dict[Flaw, str] = {
    "clipped": "The true vibration is higher: take it again, with a wider range.",
    "flat": "Check the sensor and its cable, and take it again.",
    "drifting": "Let the sensor settle, check its mounting, and take it again.",
    "short": "It must cover 2.5 turns of the shaft to give a velocity: take a longer one, or give the rpm.",
}
_FEW_VALUES = 3  # A converter with nothing at its input wavers by a step or two.
_DROPOUT = 0.1  # Of the record, at one value.
_LEVELS = 2**16  # Into which its range is cut, so that rounding does not tell equal values apart.
_NEIGHBOURS = 8  # Levels next to the outermost.
_PILED_UP = 4.0  # Times the commonest of those. A sine wave dwells at its top, by up to 2.4 times.
_LEAST_CLIPPED = 8  # Samples.
_BLOCKS = 128
_MOST_BENDS = 8
_DRIFT = 0.5  # Of the variance.


def _is_clipped(counts: np.ndarray) -> bool:
    """`counts` are of the samples at each level that has any, in order."""
    inner = counts[1:-1]
    ends = ((counts[0], inner[:_NEIGHBOURS]), (counts[-1], inner[-_NEIGHBOURS:]))
    return any(count >= max(_LEAST_CLIPPED, _PILED_UP * near.max()) for count, near in ends)


def _has_dropped_out(samples: Array) -> bool:
    """Whether it stands still through two neighbouring cuts."""
    length = max(int(_DROPOUT * len(samples) / 2), 8)
    cuts = samples[: len(samples) // length * length].reshape(-1, length)
    is_still = cuts.min(axis=1) == cuts.max(axis=1)
    return bool((is_still[1:] & is_still[:-1]).any())


def _is_drifting(samples: Array, duration: float) -> bool:
    """Whether most of it is a slow curve: one that bends no more than about once a second."""
    means = samples[: len(samples) // _BLOCKS * _BLOCKS].reshape(_BLOCKS, -1).mean(axis=1)
    places = np.linspace(-1, 1, _BLOCKS)
    curve = np.polynomial.Legendre.fit(places, means, min(2 + int(duration), _MOST_BENDS))
    return bool(curve(places).var() > _DRIFT * samples.var())


def flaw_of(samples: Array, rate_hz: float) -> Flaw | None:
    """`None` for a sound record."""
    least = float(samples.min())
    span = max(float(samples.max()) - least, SMALLEST)
    counts = np.zeros(_LEVELS + 1, dtype=np.intp)
    for start in range(0, len(samples), _LEVELS):
        levels = np.rint((samples[start : start + _LEVELS] - least) * (_LEVELS / span))
        counts += np.bincount(levels.astype(np.intp), minlength=len(counts))
    counts = counts[counts > 0]
    if len(counts) <= _FEW_VALUES:  # Evenly at two of them, it leaps from one end of its range to the other.
        return "clipped" if len(counts) > 1 and min(counts[0], counts[-1]) > len(samples) / 3 else "flat"
    if _is_clipped(counts):
        return "clipped"
    if _has_dropped_out(samples):
        return "flat"
    return "drifting" if _is_drifting(samples, len(samples) / rate_hz) else None

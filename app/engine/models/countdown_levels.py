"""The countdown's healthy and failed levels, integrated out for a given decay and life."""

import math
from typing import Any, NamedTuple

import numpy as np

from app.engine.common.fields import Array


class Sums(NamedTuple):
    """Of `y`, a reading less the mean healthy level, and `e = exp(decay·(its age − the latest age))`."""

    count: Any
    y: Any
    yy: Any
    e: Any
    ee: Any
    ey: Any


class Levels(NamedTuple):
    """Given decay and life: the log-likelihood of the readings, and the normal posterior of the two levels."""

    log_likelihood: Array
    healthy: Array
    failed: Array
    covariance: tuple[Array, Array, Array]
    squares: Array
    """The expected sum of squared residuals."""


def _inverse(matrix: Array) -> Array:
    (a, b), (_, d) = matrix.tolist()
    return np.array([[d, -b], [-b, a]]) / (a * d - b * b)


def log_prior(log_decay: Array, log_life: Array, mean: Array, covariance: Array) -> Array:
    """The density of ln decay and ln life."""
    (a, b), (_, d) = _inverse(covariance[2:, 2:]).tolist()
    decay_off, life_off = log_decay - mean[2], log_life - mean[3]
    return -0.5 * (
        a * decay_off**2 + (2 * b * decay_off + d * life_off) * life_off + math.log(4 * math.pi**2 / (a * d - b * b))
    )


def integrate_levels(
    sums: Sums,
    fading: Array,
    log_decay: Array,
    log_life: Array,
    mean: Array,
    covariance: Array,
    noise: float,
    *,
    with_posterior: bool = True,
) -> Levels:
    """`fading` is `exp(−decay·time left)`. Levels are on the scale of `y`."""
    slope = covariance[:2, 2:] @ _inverse(covariance[2:, 2:])
    (vh, vc), (_, vf) = covariance[:2, :2] - slope @ covariance[2:, :2]
    decay_off, life_off = log_decay - mean[2], log_life - mean[3]
    healthy = mean[0] + slope[0, 0] * decay_off + slope[0, 1] * life_off
    failed = mean[1] + slope[1, 0] * decay_off + slope[1, 1] * life_off
    # The normal equations of a regression on the columns 1 − g and g, where g = fading·e.
    g = fading * sums.e
    ff = fading * fading * sums.ee
    gy = fading * sums.ey
    hf, hh = g - ff, sums.count - 2 * g + ff
    off_h = sums.y - gy - hh * healthy - hf * failed
    off_f = gy - hf * healthy - ff * failed
    squares = sums.yy - healthy * (sums.y - gy + off_h) - failed * (gy + off_f)
    ratio = noise / (vh * vf - vc * vc)
    ph = hh + vf * ratio
    pc = hf - vc * ratio
    pf = ff + vh * ratio
    determinant = np.maximum(ph * pf - pc * pc, noise * ratio)
    move_h = (pf * off_h - pc * off_f) / determinant
    move_f = (ph * off_f - pc * off_h) / determinant
    explained = move_h * off_h + move_f * off_f
    constant = sums.count * math.log(2 * math.pi * noise)
    log_likelihood = -0.5 * ((squares - explained) / noise + np.log(determinant / (noise * ratio)) + constant)
    if not with_posterior:
        return Levels(log_likelihood, healthy, failed, (vh, vc, vf), squares)
    ch = noise * pf / determinant
    cc = -noise * pc / determinant
    cf = noise * ph / determinant
    left = squares - 2 * explained + hh * (move_h**2 + ch) + 2 * hf * (move_h * move_f + cc) + ff * (move_f**2 + cf)
    return Levels(log_likelihood, healthy + move_h, failed + move_f, (ch, cc, cf), left)

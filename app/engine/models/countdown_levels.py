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


class Posterior(NamedTuple):
    """Given decay and life: the normal posterior of the two levels."""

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


class Levels:
    """A regression of `y` on 1 and `g = fading·e`. Its coefficients are the healthy level `h`, and the climb `c`.

    `fading` is `exp(−decay·time left)`, and the levels are on the scale of `y`.
    """

    def __init__(
        self, sums: Sums, fading: Array, log_decay: Array, log_life: Array, mean: Array, covariance: Array, noise: float
    ) -> None:
        self._noise = noise
        slope = covariance[:2, 2:] @ _inverse(covariance[2:, 2:])
        (vh, vc), (_, vf) = (covariance[:2, :2] - slope @ covariance[2:, :2]).tolist()
        (h_decay, h_life), (f_decay, f_life) = slope.tolist()
        decay_off, life_off = log_decay - mean[2], log_life - mean[3]
        # The prior: its means, and its precision times the noise.
        self._healthy = healthy = mean[0] + h_decay * decay_off + h_life * life_off
        self._climb = climb = mean[1] - mean[0] + (f_decay - h_decay) * decay_off + (f_life - h_life) * life_off
        ratio = noise / (vh * vf - vc * vc)
        self._prior = prior_hh, prior_hc, prior_cc = ratio * (vh - 2 * vc + vf), ratio * (vh - vc), ratio * vh

        g = fading * sums.e
        gg = fading * fading * sums.ee
        gy = fading * sums.ey
        off_h = sums.y - sums.count * healthy - g * climb
        off_c = gy - g * healthy - gg * climb
        self._squares = sums.yy - healthy * (sums.y + off_h) - climb * (gy + off_c)

        # The healthy level is taken out of the normal equations first, as its weight is the same all over the grid.
        self._weight_h = weight_h = sums.count + prior_hh
        g += prior_hc
        self._lean = g / weight_h
        self._weight_c = np.maximum(gg + prior_cc - self._lean * g, noise * ratio / weight_h)
        off_c -= self._lean * off_h
        self._move_h = off_h / weight_h
        self._move_c = off_c / self._weight_c
        self._squares -= self._move_h * off_h + self._move_c * off_c
        constant = sums.count * math.log(2 * math.pi * noise) + np.log(weight_h / (noise * ratio))
        self.log_likelihood: Array = -0.5 * (self._squares / noise + np.log(self._weight_c) + constant)
        """Of the readings, given decay and life."""

    def posterior(self) -> Posterior:
        """Only a fit needs it."""
        lean, move_c = self._lean, self._move_c
        move_h = self._move_h - lean * move_c
        cc = self._noise / self._weight_c
        hc = -lean * cc
        hh = self._noise / self._weight_h - lean * hc
        prior_hh, prior_hc, prior_cc = self._prior
        by_prior = prior_hh * (move_h**2 + hh) + 2 * prior_hc * (move_h * move_c + hc) + prior_cc * (move_c**2 + cc)
        healthy = self._healthy + move_h
        both = hh + hc
        squares = self._squares + 2 * self._noise - by_prior
        return Posterior(healthy, healthy + self._climb + move_c, (hh, both, both + hc + cc), squares)

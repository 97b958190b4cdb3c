"""Fitting a life whose log is `location + spread·Z`, to failures seen at an age or only between two inspections.

A Weibull has `Z` of the smallest extreme value, and a lognormal has it normal (Meeker and Escobar, 1998, chapter 8).
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.special import log_ndtr, ndtri_exp

from app.engine.common.fields import Array
from app.engine.learning.data.lives import PastLife, TooLittleData
from app.engine.learning.fitters.estimate import Estimate, Hints, hessian
from app.engine.learning.fitters.weibull import fit_times
from app.engine.models.lognormal import LognormalLife
from app.engine.models.weibull import Weibull
from app.engine.spec.signal import Signal

_MOST_DOUBT = 5.0  # In the log of the life or of the spread. Beyond it the likelihood is flat, and has no maximum.
_LARGEST_POWER = 200.0  # Keeps the search finite where it strays far from the data.


class Law(NamedTuple):
    """The distribution of `Z`."""

    log_survival: Callable[[Array], Array]
    log_density: Callable[[Array], Array]
    at_log_survival: Callable[[Array], Array]
    density_slope: Callable[[Array], Array]
    """The derivative of `log_density`."""


WEIBULL = Law(
    log_survival=lambda z: -np.exp(np.minimum(z, _LARGEST_POWER)),
    log_density=lambda z: z - np.exp(np.minimum(z, _LARGEST_POWER)),
    at_log_survival=lambda log: np.log(-log),
    density_slope=lambda z: 1 - np.exp(np.minimum(z, _LARGEST_POWER)),
)
LOGNORMAL = Law(
    log_survival=lambda z: log_ndtr(-z),
    log_density=lambda z: -(z**2 + math.log(2 * math.pi)) / 2,
    at_log_survival=lambda log: -ndtri_exp(log),
    density_slope=lambda z: -z,
)


@dataclass(frozen=True)
class LifeFit:
    law: Law
    point: Array
    """The location, and the log of the spread."""
    covariance: Array
    log_likelihood: float

    @property
    def errors(self) -> list[float]:
        return np.sqrt(np.diag(self.covariance)).tolist()

    def failed_by(self, ages: Array, errors: float = 0.0) -> Array:
        """The share that has failed, moved by so many standard errors of `z`, which keeps it between 0 and 1."""
        spread = math.exp(self.point[1])
        z = (np.log(ages) - self.point[0]) / spread
        slopes = np.array([np.full(len(z), 1 / spread), z])
        deviation = np.sqrt(np.einsum("in,ij,jn->n", slopes, self.covariance, slopes))
        return -np.expm1(self.law.log_survival(z + errors * deviation))

    def log_life(self, share: float) -> tuple[float, float]:
        """The log of the age by which this share has failed, and its standard error."""
        offset = math.exp(self.point[1]) * float(self.law.at_log_survival(np.array(math.log1p(-share))))
        slopes = np.array([1.0, offset])
        return float(self.point[0] + offset), math.sqrt(slopes @ self.covariance @ slopes)


def _log_likelihood(law: Law, lives: Sequence[PastLife]) -> Callable[[Array], float]:
    """Each life counts from its entry age."""
    with np.errstate(divide="ignore"):
        exact = np.log([life.end for life in lives if life.failed and life.between is None])
        lasted = np.log([life.end for life in lives if not life.failed])
        entries = np.log([life.entry_age for life in lives if life.entry_age > 0])
        since, by = np.log([life.between for life in lives if life.failed and life.between]).reshape(-1, 2).T

    def at(point: Array) -> float:
        location = point[0]
        spread = math.exp(min(point[1], _LARGEST_POWER))

        def log_survival(logs: Array) -> Array:
            return law.log_survival((logs - location) / spread)

        densities = law.log_density((exact - location) / spread) - math.log(spread) - exact
        working = log_survival(since)
        intervals = working + np.log(np.maximum(-np.expm1(log_survival(by) - working), 1e-300))
        return float(densities.sum() + intervals.sum() + log_survival(lasted).sum() - log_survival(entries).sum())

    return at


def fit_life(law: Law, lives: Sequence[PastLife]) -> LifeFit:
    """Fit a Weibull or lognormal life by maximum likelihood, with censoring, intervals and late entry."""
    lives = [life for life in lives if life.watched]
    ends, failed, entries = np.array([(life.end, life.failed, life.entry_age) for life in lives]).reshape(-1, 3).T
    rough = fit_times(ends, failed, entries)
    log_likelihood = _log_likelihood(law, lives)

    def cost(point: Array) -> float:
        return -log_likelihood(point)

    point = np.log([rough.scale, 1 / rough.shape])
    with np.errstate(all="ignore"):
        if law is not WEIBULL or any(life.between for life in lives):
            point = minimize(cost, point, method="Nelder-Mead", options={"xatol": 1e-6, "fatol": 1e-8}).x
        units = np.array([math.exp(point[1]), 1.0])  # The location's step must be small beside the spread.
        information = hessian(lambda moved: cost(point + moved * units), np.zeros(2)) / np.outer(units, units)
    if not np.isfinite(information).all() or np.linalg.eigvalsh(information)[0] < _MOST_DOUBT**-2:
        raise TooLittleData("The failures are too few, or too loosely dated, to tell how much lives vary.")
    return LifeFit(law, point, np.linalg.inv(information), log_likelihood(point))


def fit_weibull_between(lives: Sequence[PastLife]) -> Estimate:
    """Fit a Weibull life where some failures are known only between two inspections."""
    fitted = fit_life(WEIBULL, lives)
    model = Weibull(shape=math.exp(-fitted.point[1]), scale=math.exp(fitted.point[0]))
    errors = {"shape": model.shape * fitted.errors[1], "scale": model.scale * fitted.errors[0]}
    return Estimate(model, fitted.log_likelihood, lambda: errors)


def fit_lognormal(lives: Sequence[PastLife], signal: Signal, hints: Hints) -> Estimate:
    """Fit a lognormal life to the ages alone."""
    fitted = fit_life(LOGNORMAL, lives)
    model = LognormalLife(median=math.exp(fitted.point[0]), sigma=math.exp(fitted.point[1]))
    errors = {"median": model.median * fitted.errors[0], "sigma": model.sigma * fitted.errors[1]}
    warnings = []
    if model.median > 3 * max(life.end for life in lives):
        warnings.append("The typical life lies far beyond the longest seen, so it is an extrapolation.")
    return Estimate(model, fitted.log_likelihood, lambda: errors, warnings)

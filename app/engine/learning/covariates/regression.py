"""The log of a life as a straight line in some columns, by maximum likelihood, with censoring and late entry."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize

from app.engine.common.fields import Array
from app.engine.learning.data.lives import PastLife
from app.engine.learning.fitters.estimate import jacobian
from app.engine.learning.fitters.lifetimes import Law

_LOG_SPREADS = (-6.0, 4.0)  # As wide as the families' own limits.


@dataclass(frozen=True)
class LifeRegression:
    """A point is the intercept, a coefficient for each column, and the log of the spread."""

    law: Law
    columns: Array
    """With ones first."""
    ridges: Array
    """The precision of each coefficient's prior."""
    entries: Array
    lasts: Array
    """The log of the age at which each part failed, or was last seen working."""
    firsts_failed: Array
    """The log of the age at which it was found failed: infinite for a survivor, and `lasts` for a failure seen."""

    @classmethod
    def of(cls, law: Law, lives: Sequence[PastLife], columns: Array, ridges: Array) -> "LifeRegression":
        """With an intercept added to the `columns`, which have a row for each life."""

        def bounds(life: PastLife) -> tuple[float, float]:
            return (life.between or (life.end, life.end)) if life.failed else (life.end, math.inf)

        with np.errstate(divide="ignore"):
            entries, lasts, firsts_failed = np.log([(life.entry_age, *bounds(life)) for life in lives]).T
        return cls(law, np.column_stack([np.ones(len(lives)), columns]), ridges, entries, lasts, firsts_failed)

    def _survival(self, z: Array) -> tuple[Array, Array]:
        """`log R` and its derivatives by the location and by the log of the spread, times the spread for the first."""
        is_finite = np.isfinite(z)
        finite = np.where(is_finite, z, 0.0)
        log = self.law.log_survival(finite)
        hazard = is_finite * np.exp(self.law.log_density(finite) - log)
        return np.where(is_finite, log, np.minimum(-z, 0.0)), np.array([hazard, hazard * finite])

    def terms(self, point: Array) -> tuple[Array, Array]:
        """Each life's log-likelihood, and its two derivatives as `_survival` gives them."""
        location = self.columns @ point[:-1]
        entry, last, first_failed = (np.array([self.entries, self.lasts, self.firsts_failed]) - location) / math.exp(
            point[-1]
        )
        entered, entered_slopes = self._survival(entry)
        lasted, lasted_slopes = self._survival(last)
        beyond, beyond_slopes = self._survival(first_failed)
        is_seen = self.lasts == self.firsts_failed

        left = np.where(is_seen, 0.0, np.exp(np.minimum(beyond - lasted, -1e-12)))
        within = lasted + np.log1p(-left)
        within_slopes = (lasted_slopes - left * beyond_slopes) / (1 - left)

        z = np.where(is_seen, last, 0.0)
        slope = self.law.density_slope(z)
        density = self.law.log_density(z) - point[-1] - np.where(is_seen, self.lasts, 0.0)
        slopes = np.where(is_seen, [-slope, -slope * z - 1], within_slopes)
        return np.where(is_seen, density, within) - entered, slopes - entered_slopes

    def _cost(self, point: Array) -> tuple[float, Array]:
        logs, (by_location, by_spread) = self.terms(point)
        slopes = np.append(by_location @ self.columns / math.exp(point[-1]), by_spread.sum())
        slopes[1:-1] -= self.ridges * point[1:-1]
        return float(self.ridges @ point[1:-1] ** 2) / 2 - float(logs.sum()), -slopes

    def best(self) -> Array:
        """The coefficients, and last the log of the spread, at the penalised maximum."""
        start = np.zeros(self.columns.shape[1] + 1)
        start[0] = np.median(self.lasts[np.isfinite(self.lasts)]) if np.isfinite(self.lasts).any() else 0.0
        bounds = [(None, None)] * (len(start) - 1) + [_LOG_SPREADS]
        with np.errstate(all="ignore"):
            return minimize(self._cost, start, jac=True, method="L-BFGS-B", bounds=bounds, options={"ftol": 1e-13}).x

    def covariance(self, point: Array) -> Array:
        """Of the estimates, from the curvature at `point`."""
        with np.errstate(all="ignore"):
            return np.linalg.pinv(np.nan_to_num(jacobian(lambda near: self._cost(near)[1], point, 1e-5)))

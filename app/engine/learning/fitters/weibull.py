"""Fitting Weibull times, with censoring and left truncation."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from app.engine.common.fields import Array
from app.engine.learning.data.lives import PastLife, TooLittleData
from app.engine.learning.fitters.estimate import Errors, Estimate, Hints
from app.engine.models.weibull import Weibull
from app.engine.spec.signal import Signal

_SHAPES = (0.1, 200.0)
_FARTHEST_SCALE = 1000  # Times the longest life on record. Further out, the fit is a guess.


class WeibullFit(NamedTuple):
    shape: float
    scale: float
    log_likelihood: float
    errors: Errors


def fit_times(ends: Array, failed: np.ndarray, entries: Array | None = None, what: str = "failure") -> WeibullFit:
    """The scale has a closed form for each shape, so only the shape is searched, within a bracket.

    `failed` may be a share, for a failure that is this mode's only with that chance.

    >>> fitted = fit_times(np.array([310.0, 420, 480, 530, 600]), failed=np.array([True, True, True, True, False]))
    >>> round(fitted.shape, 1), round(fitted.scale)
    (4.5, 525)
    """
    entries = np.zeros(len(ends)) if entries is None else entries
    watched = ends > entries
    ends = ends[watched]
    failed = failed[watched].astype(float)
    entries = entries[watched]
    count = float(failed.sum())
    if count == 0:
        raise TooLittleData(
            f"No {what} is on record, so nothing tells when one comes. Record some, or set the model by hand."
        )
    longest = float(ends.max())
    logs = np.log(np.concatenate([ends, entries[entries > 0]]) / longest)
    signs = np.where(np.arange(len(logs)) < len(ends), 1.0, -1.0)
    mean_log = float(logs[: len(ends)] @ failed) / count

    def slope(shape: float) -> float:
        powers = signs * np.exp(shape * logs)
        return float(1 / shape + mean_log - powers @ logs / powers.sum())

    if slope(_SHAPES[1]) >= 0:
        only = (
            f"The only {what} is" if count == 1 else f"All {count:.0f} of the {what}s are at nearly one age, which is"
        )
        raise TooLittleData(
            f"{only} also the longest life, so nothing tells how much lives vary. More of them are needed."
        )
    if slope(_SHAPES[0]) <= 0:
        raise TooLittleData(
            f"The {what}s are too few and too early to tell the life of the other parts. More of them are needed."
        )
    shape = math.exp(brentq(lambda log: slope(math.exp(log)), *np.log(_SHAPES), xtol=1e-10))
    powers = signs * np.exp(shape * logs)
    shift = math.log(powers.sum() / count) / shape
    if shift > math.log(_FARTHEST_SCALE):
        raise TooLittleData(
            f"The {what}s are too few: the fit would put a typical life over 1,000 times beyond the longest seen."
        )
    hazards, centred = powers * (count / powers.sum()), logs - shift
    cross = -shape * float(hazards @ centred)
    covariance = np.linalg.inv([[count / shape**2 + float(hazards @ centred**2), cross], [cross, count * shape**2]])
    scale = longest * math.exp(shift)
    log_likelihood = count * (math.log(shape / scale) + (shape - 1) * (mean_log - shift) - 1)
    errors = {"shape": math.sqrt(abs(covariance[0, 0])), "scale": scale * math.sqrt(abs(covariance[1, 1]))}
    return WeibullFit(shape, scale, log_likelihood, errors)


def fit_weibull(lives: Sequence[PastLife], signal: Signal, hints: Hints) -> Estimate:
    """Fit a Weibull life to the ages alone."""
    ends, failed, entries = np.array([(life.end, life.failed, life.entry_age) for life in lives]).T
    fit = fit_times(ends, failed > 0, entries)
    warnings = []
    if fit.scale > 3 * ends.max():
        warnings.append("The typical life lies far beyond the longest seen, so it is an extrapolation.")
    return Estimate(Weibull(shape=fit.shape, scale=fit.scale), fit.log_likelihood, lambda: fit.errors, warnings)

"""A Weibull fit that starts from what people expect, and gives way as the record grows."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.optimize import minimize

from app.engine.common.fields import Array
from app.engine.common.wording import number
from app.engine.expected_life import ExpectedLife
from app.engine.learning.data.lives import PastLife
from app.engine.learning.fitters.estimate import Estimate, hessian, standard_errors
from app.engine.models.weibull import Weibull

# How far off experience may be, in the logs of the shape and of the median. That is about as much as three failures
# would leave. The prior is Student's, with heavy tails, so that experience which is plainly wrong is simply dropped.
_DOUBTS = np.array([0.4, 0.3])
_FREEDOM = 4
_LOG_SHAPES = (math.log(0.1), math.log(200))  # From failures at once to a life that hardly varies.
_LOG_SCALE_REACH = 20  # It only keeps the search from overflowing.


def fit_with_experience(lives: Sequence[PastLife], expected: ExpectedLife) -> Estimate:
    """The mode of the posterior. With no failure, the survivors can only lengthen the life."""
    rows = [(life.end, life.entry_age, life.failed) for life in lives if life.watched]
    ends, entries, failed = np.array(rows).reshape(-1, 3).T
    prior = np.log([expected.model.shape, expected.usual])

    def parameters(point: Array) -> dict[str, float]:
        shape, median = np.exp(point).tolist()
        return {"shape": shape, "scale": median / math.log(2) ** (1 / shape)}

    def log_likelihood(point: Array) -> float:
        shape, scale = parameters(point).values()
        model = Weibull.model_construct(shape=shape, scale=scale)
        logs = np.log(ends / model.scale)
        rates = math.log(model.shape / model.scale) + (model.shape - 1) * logs
        return float(failed @ rates - np.minimum(model.hazard_between(entries, ends - entries), 1e12).sum())

    def cost(point: Array) -> float:
        offs = (point - prior) / _DOUBTS
        return (_FREEDOM + 1) / 2 * float(np.log1p(offs**2 / _FREEDOM).sum()) - log_likelihood(point)

    starts = [prior, np.array([0.0, math.log(ends.sum() / max(failed.sum(), 1))])] if len(ends) else [prior]
    bounds = [_LOG_SHAPES, (prior[1] - _LOG_SCALE_REACH, prior[1] + _LOG_SCALE_REACH)]
    tries = [minimize(cost, start, method="Nelder-Mead", bounds=bounds, options={"xatol": 1e-6}) for start in starts]
    best = min(tries, key=lambda search: search.fun).x
    note = (
        f"The expected life counts about as much as three failures. With {failed.sum():.0f} on record, the usual life "
        f"has moved from {number(expected.usual)} to {number(math.exp(best[1]))}."
    )
    model = Weibull(**parameters(best))
    return Estimate(model, log_likelihood(best), lambda: standard_errors(hessian(cost, best), best, parameters), [note])

"""Survival straight from the lives, with no model."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from app.engine.common.fields import Array
from app.engine.learning.data.lives import PastLife

_ROUNDS = 2000
_SETTLED = 1e-7
_MOST_CELLS = 4_000_000  # Lives times ages. Beyond it, failures between inspections are taken at the middle.


class Steps(NamedTuple):
    ages: Array
    """At which failures were seen, rising."""
    survival: Array
    """Just after each."""


def product_limit(lives: Sequence[PastLife]) -> Steps:
    """Kaplan and Meier's, with late entry. Failures between inspections are shared out by Turnbull's algorithm."""
    lives = [life for life in lives if life.watched]
    spans = [life.between or (life.end, life.end) for life in lives if life.failed]
    kinds, counts = np.unique(np.reshape(spans, (-1, 2)), axis=0, return_counts=True)
    ages = np.unique(kinds[:, 1])
    if len(kinds) * len(ages) > _MOST_CELLS or (kinds[:, 0] == kinds[:, 1]).all():
        ends, failures = np.unique(np.array([life.end for life in lives if life.failed], float), return_counts=True)
        return Steps(ends, np.cumprod(1 - _hazards(lives, ends, failures.astype(float))))

    may_be = (ages <= kinds[:, 1:]) & ((ages > kinds[:, :1]) | (ages == kinds[:, 1:]))
    chances = np.full(len(ages), 1 / len(ages))
    for _ in range(_ROUNDS):
        shares = may_be * (chances + 1e-300)
        hazards = _hazards(lives, ages, counts @ (shares / shares.sum(axis=1, keepdims=True)))
        survival = np.cumprod(1 - hazards)
        before = chances
        chances = -np.diff(survival, prepend=1.0)
        if np.abs(chances - before).max() < _SETTLED:
            break
    is_step = chances > 100 * _SETTLED
    return Steps(ages[is_step], survival[is_step])


def _hazards(lives: Sequence[PastLife], ages: Array, failures: Array) -> Array:
    entered = np.sort([life.entry_age for life in lives]).searchsorted(ages)
    left = np.sort([life.end for life in lives if not life.failed]).searchsorted(ages)
    at_risk = entered - left - (np.cumsum(failures) - failures)
    return np.minimum(failures / np.maximum(at_risk, 1e-12), 1.0)

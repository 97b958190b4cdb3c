"""What the plant really did: a failure or a planned replacement for each life that ended, as it is on record."""

import numpy as np

from app.engine.asset_type import Costs
from app.engine.common.fields import Array
from app.engine.learning.costing.accounts import Outcomes
from app.engine.learning.costing.continuation import WholeLives


def as_run(costs: Costs, whole: WholeLives) -> Outcomes:
    """A part that still runs has not been paid for yet, so it shares the fate of those that went on from its age.

    That is the product-limit estimate. Past the last life that ended, and in a plant that takes nothing out early, the
    part runs to the failure that was drawn for it.
    """
    preventive, failure = costs.preventive or 0.0, costs.failure or 0.0
    entries = np.array([record.entry_age for record in whole.records])
    is_running = np.array([record.is_running for record in whole.records])
    ends = whole.recorded_ends.copy()
    failed = whole.really_failed.astype(float)
    removed = ~is_running & ~whole.really_failed
    drawn_ends = np.array([life.end for life in whole.lives])
    drawn_failed = np.array([life.failed for life in whole.lives], dtype=float)

    last = ends[~is_running].max() if removed.any() else -np.inf
    is_beyond = is_running & (ends >= last)
    is_within = is_running & ~is_beyond
    # By row: the age at the end, the chance that it is a failure, and the chance that it is a removal.
    fates = np.array([np.where(is_beyond, drawn_ends, ends), np.where(is_beyond, drawn_failed, failed), removed])
    if is_within.any():
        beyond = np.average(fates[:, is_beyond], axis=1, weights=whole.weights[is_beyond]) if is_beyond.any() else None
        ages, onward = _onward(whole, entries, ~is_running, fates, beyond)
        fates[:, is_within] = onward[:, ages.searchsorted(ends[is_within], side="right")]
    return Outcomes(failure * fates[1] + preventive * fates[2], fates[0] - entries, fates[1])


def _onward(
    whole: WholeLives, entries: Array, has_ended: np.ndarray, fates: Array, beyond: Array | None
) -> tuple[Array, Array]:
    """The ages at which lives ended, and the expected fate of a part that has got to each, from the last backwards."""
    ends, weights = whole.recorded_ends, whole.weights
    ages, place = np.unique(ends[has_ended], return_inverse=True)
    ending = np.bincount(place, weights[has_ended])
    own = np.array([np.bincount(place, (weights * row)[has_ended]) for row in fates]) / ending
    at_risk = _weight_from(ends, weights, ages) - _weight_from(entries, weights, ages)
    hazards = np.minimum(ending / np.maximum(at_risk, ending), 1.0)
    onward = np.empty((len(fates), len(ages) + 1))
    onward[:, -1] = own[:, -1] if beyond is None else beyond
    for index in range(len(ages) - 1, -1, -1):
        onward[:, index] = hazards[index] * own[:, index] + (1 - hazards[index]) * onward[:, index + 1]
    return ages, onward


def _weight_from(values: Array, weights: Array, ages: Array) -> Array:
    """For each age, the weight of the values that are at least that."""
    order = values.argsort()
    return weights.sum() - np.append(0.0, weights[order].cumsum())[values[order].searchsorted(ages)]

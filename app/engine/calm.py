"""Proving from one chance of failure, without an assessment, that nothing falls due before the next reading.

With `F` the chance of failing within `2T`, replacing at `2T` costs at most `cp + (cf − cp)F` for an uptime of at least
`2T(1 − F)`. Replacing by `T` costs at least `cp` for at most `T`. If the first is cheaper, the best time is after `T`.
"""

import numpy as np

from app.engine.asset_type import AssetType
from app.engine.planning.stopping_rule import rule_key
from app.engine.tracking import Track

_SLOWEST_DELIVERY = 0.9999
_MARGIN = 2.0  # On the chance, for what the tables round.


def _follows_the_plain_rule(spec: AssetType) -> bool:
    model, policy = spec.usable_model, spec.policy
    if model is None or not model.learns_from_readings or spec.repair or spec.alarm or spec.modes or rule_key(spec):
        return False
    return policy.objective == "cost" and policy.ordering == "sequential" and policy.min_availability is None


def is_surely_calm(spec: AssetType, track: Track, age: float) -> bool:
    """Whether the action at `age` is certain to be `run`, with or without a spare, if no stop is planned."""
    costs, lead = spec.costs, spec.lead
    interval = spec.interval(track.usual_gap)
    if not _follows_the_plain_rule(spec) or not interval or costs.preventive is None or costs.failure is None:
        return False
    if track.is_past_threshold(spec) or age - track.informed_age > interval:
        return False
    delivery = lead.quantile(_SLOWEST_DELIVERY) if lead else 0.0
    # From the last reading, past the next, and a further interval in which the order could just as well wait.
    near = age - track.informed_age + 2 * interval + delivery
    chance = _MARGIN * float(spec.chances(track.state, track.informed_age, np.array([2 * near]))[0])
    risk = max(costs.failure - costs.preventive, 0.0) * chance
    longer = 2 * near * (1 - chance)
    if not spec.follows_fleet_rule or costs.failure <= costs.preventive:
        is_far = (costs.preventive + risk) * (age + near) < costs.preventive * (age + longer)
    elif spec.long_run:
        worth = spec.long_run.planning_rate(costs.preventive, costs.failure, spec.policy.caution or 1.0)
        is_far = risk < worth * (longer - near)
    else:
        return False
    if lead is None or costs.holding is None or costs.shortage is None:
        return is_far
    # Ordering an interval later saves that much holding, and risks no more than a shortage for a whole delivery.
    return is_far and (costs.shortage * delivery + costs.holding * longer) * chance < costs.holding * interval / 2

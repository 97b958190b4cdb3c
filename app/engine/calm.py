"""Proving from a few chances of failure, without an assessment, that nothing falls due before the next reading.

With `F` the chance of failing by a later time `L`, replacing then costs at most `cp + (cf − cp)F` for an uptime of at
least `L(1 − F)`. Replacing by `T` costs at least `cp` for at most `T`. If the first is cheaper, the best is after `T`.
"""

import numpy as np

from app.engine.asset_type import AssetType
from app.engine.planning.stopping_rule import rule_key
from app.engine.tracking import Track

_SLOWEST_DELIVERY = 0.9999
_LATER = (1.1, 1.3, 2.0)  # Times `T`. A worn part may pass by the first, and one with random failures by the last.
_WAIT = 0.25  # Of an interval: so long past the next reading, the order must still be able to wait.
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
    wait = _WAIT * interval
    near = age - track.informed_age + interval + wait + delivery  # From the last reading.
    times = [near * factor for factor in _LATER]
    chances = (_MARGIN * spec.chances(track.state, track.informed_age, np.array(times))).tolist()
    if not any(_is_cheaper_later(spec, age, near, *each) for each in zip(times, chances, strict=True)):
        return False
    if lead is None or costs.holding is None or costs.shortage is None:
        return True
    # Ordering after that wait saves as much holding, and risks no more than a shortage for a whole delivery.
    return (costs.shortage * delivery + costs.holding * times[-1]) * chances[0] < costs.holding * wait / 2


def _is_cheaper_later(spec: AssetType, age: float, near: float, later: float, chance: float) -> bool:
    preventive, failure = spec.costs.preventive or 0.0, spec.costs.failure or 0.0
    risk = max(failure - preventive, 0.0) * chance
    uptime = later * (1 - chance)
    if not spec.follows_fleet_rule or failure <= preventive:
        return (preventive + risk) * (age + near) < preventive * (age + uptime)
    if spec.long_run is None:
        return False
    return risk < spec.long_run.planning_rate(preventive, failure, spec.policy.caution or 1.0) * (uptime - near)

"""Giving one life its advice, reading by reading, through the same code as a live asset's."""

from copy import deepcopy
from dataclasses import dataclass, field

import numpy as np

from app.engine.asset_type import AssetType
from app.engine.common.fields import Array
from app.engine.common.lockstep import Steps
from app.engine.forecast import Forecast, overruling_trend
from app.engine.governing import governing
from app.engine.learning.data.lives import PastLife, spread_evenly
from app.engine.learning.validation.scoring import checks, held
from app.engine.monitor import Monitor
from app.engine.stopping_rule import StoppingRule

MOST_DECISIONS = 3000
"""In one life. A life with more readings has them all taken in, but is advised at only so many, evenly spread."""
_FORECASTS = 30  # Judged in one life.
_INTERVAL = [-1.6448536, 0, 1.6448536]  # The normal scores of 5%, 50% and 95%.


def _heeds_readings(spec: AssetType) -> bool:
    model = spec.require_model("A backtest")
    return model.learns_from_readings or spec.alarm is not None or spec.signal.threshold is not None


@dataclass
class Replay:
    """How far a life has been followed, and what the advice has done by then."""

    monitor: Monitor
    age: float
    done: int = 0
    """The readings that were taken in."""
    replace_at: float = np.inf
    order_at: float = np.inf
    planned: tuple[float, float] = field(default=(np.inf, np.inf))
    """The ages for the replacement and the order, as the last advice had them."""

    def _advise(self, spec: AssetType, rule: StoppingRule | None) -> Steps[None]:
        assessment = (yield from governing(spec, self.monitor, self.age, rule=rule)).assessment
        plan = assessment.plan
        replace = plan.replacement.age if plan and plan.replacement and not plan.awaits_alarm else np.inf
        order = plan.order.age if plan and plan.order else np.inf
        self.planned = (self.age if assessment.state == "failed" else max(replace, self.age), max(order, self.age))

    def _wait_until(self, age: float) -> None:
        """Carry out what is planned for before then. A plan for that very age waits for its reading."""
        replace, order = self.planned
        if order < age:
            self.order_at = min(self.order_at, order)
        if replace < age * (1 - 1e-12):
            self.replace_at = replace

    def follow(self, spec: AssetType, life: PastLife, rule: StoppingRule | None) -> Steps["Replay"]:
        """On to the end of `life`, which may be a continuation of the one followed so far. This one stays as it is."""
        if self.replace_at < np.inf:
            return self
        ahead = deepcopy(self)
        readings = [each for each in life.as_read[self.done :] if each[0] < life.end] if _heeds_readings(spec) else []
        confirmed = () if life.confirmed is None else set(life.ages[life.confirmed > 0].tolist())
        looks = set(spread_evenly(len(readings), MOST_DECISIONS).tolist())
        for index, (age, measured) in enumerate(readings):
            ahead._wait_until(age)
            if ahead.replace_at < np.inf:
                return ahead
            ahead.monitor.observe(spec, (age, None), measured, confirmed=age in confirmed)
            ahead.age = max(age, ahead.age)
            ahead.done = ahead.done + 1
            if index in looks:
                yield from ahead._advise(spec, rule)
        ahead._wait_until(life.end)
        return ahead


def replay(spec: AssetType, life: PastLife, rule: StoppingRule | None = None) -> Steps[Replay]:
    """Act on the advice when its planned age comes before the next reading."""
    start = Replay(Monitor.new(spec), life.entry_age)
    if not (len(life.ages) and _heeds_readings(spec)) or life.ages[0] > life.entry_age:
        yield from start._advise(spec, rule)
    return (yield from start.follow(spec, life, rule))


def forecasts(spec: AssetType, life: PastLife, typical: float) -> Steps[Array]:
    """Rows of age, weight, whether the 90% interval held, and the remaining life's 5%, 50% and 95% quantiles."""
    rows = []
    for track, age, weight in checks(spec, life, life.end, typical, _FORECASTS):
        track = track.fearing_the_worst(spec)
        if track.is_past_threshold(spec):
            rows.append([age, weight, 0.0, 0.0, 0.0, 0.0])
            continue
        forecast = yield from Forecast(spec, track, overruling_trend(spec, track)).life(age)
        has_held = held(forecast.cdf([life.end - age]), life.failed)[0]
        rows.append([age, weight, has_held, *forecast.at_scores(_INTERVAL)])
    return np.array(rows)

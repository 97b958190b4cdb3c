"""The figures behind a replacement's time: the risks that the part runs, and what waiting would cost and gain."""

import math
from dataclasses import dataclass

from app.engine.assessment import Assessment
from app.engine.asset_type import AssetType
from app.engine.decisions.delay import running_on
from app.engine.other_modes import is_removed_by_replacement


@dataclass(frozen=True, slots=True)
class Risk:
    mode: str | None
    """`None` for the failures that the model foretells."""
    failure_probability: float
    removed_by_replacement: bool


@dataclass(frozen=True, slots=True)
class Trade:
    """Running on from the planned replacement for one more `span`."""

    span: float
    failure_probability: float
    """That a replacement would have spared."""
    risk_cost: float
    life_value: float
    caution: float


def risks(spec: AssetType, assessment: Assessment) -> list[Risk]:
    """Each way of failing, with its chance before the planned replacement or the next reading, whichever is later."""
    life, plan = assessment.life, assessment.plan
    if not spec.modes or life is None:
        return []
    planned = plan.replacement.age - assessment.age if plan and plan.replacement else 0.0
    span = max(planned, assessment.interval) or life.median or 0.0
    every_risk = [
        Risk(name, -math.expm1(-float(mode.hazard_between(assessment.age, span))), is_removed_by_replacement(mode))
        for name, mode in spec.modes.items()
    ]
    spared = math.prod(1 - each.failure_probability for each in every_risk)
    foretold = 1 - (1 - float(life.cdf(span))) / spared if spared else 0.0
    return [Risk(None, max(foretold, 0.0), True), *every_risk]


def trade(spec: AssetType, assessment: Assessment) -> Trade | None:
    """For a replacement that the costs decide, and that falls due before the next reading."""
    life = assessment.life
    plan = assessment.plan
    span = assessment.interval
    if life is None or plan is None or plan.replacement is None or spec.policy.objective != "cost":
        return None
    start = max(plan.replacement.age - assessment.age, 0.0)
    if (
        not span
        or start > span
        or plan.stop
        or plan.notice is not None
        or assessment.is_by_alarm
        or spec.policy.min_availability is not None
    ):
        return None
    preventive, failure = spec.costs.preventive or 0.0, spec.costs.failure or 0.0
    worth = plan.replacement.cost_rate
    caution = 1.0
    if plan.problem.uptime_worth is not None and spec.long_run:
        worth = spec.long_run.cost_rate(preventive, failure)
        caution = spec.policy.caution or 1.0
    meanwhile = running_on(spec, life, assessment.age, start, span)
    if worth is None or meanwhile is None:
        return None
    chance, uptime, unavoidable = meanwhile
    extra = failure - preventive
    return Trade(span, chance, chance * extra, max(worth * uptime - unavoidable * extra, 0.0), caution)

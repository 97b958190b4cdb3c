"""What a model's advice would have cost on held-out lives, and how cautious it had best be."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import correlate1d

from app.engine.assessment import assess
from app.engine.asset_type import AssetType
from app.engine.common.fields import Array, Progress, no_progress
from app.engine.decisions.risks import Risks, Scale, practices, risks_along
from app.engine.learning.costing.accounts import Accounts, Outcomes
from app.engine.learning.costing.continuation import WholeLives
from app.engine.learning.data.lives import PastLife
from app.engine.learning.fitters.families import FAMILIES
from app.engine.learning.validation.scoring import HeldOut
from app.engine.other_modes import chances_with
from app.engine.spec.policy import Alarm, LongRun, Practice
from app.engine.tracking import Track

_USUAL_COSTS = {"preventive": 1.0, "failure": 10.0}  # Where the type has none yet.
# For the replacement and for the order. The two at the ends are only neighbours, over which failures are smoothed.
_CAUTIONS = 2.0 ** np.arange(-6, 7)
_TRIED = _CAUTIONS[1:-1]
_SURVIVOR_COUNTS = 0.25  # As evidence, beside a failure.
_MISLED = 0.1  # The share of lives on which a useful signal may still mislead.
_DOUBT = 0.05  # The share of a near risk that is the fleet's average, so that one miss cannot decide everything.


@dataclass(frozen=True)
class Weighed:
    """A way to advise, with the settings at which it does best."""

    outcomes: Outcomes
    cost_rate: float
    """With the failures that chance may have spared these lives."""
    long_run: LongRun | None = None
    caution: float = 1.0
    order_caution: float = 1.0
    alarm: Alarm | None = None


def accounts_for(spec: AssetType, *, with_spares: bool = True) -> Accounts:
    """The type's own costs. Those of its spares count if it has all that times an order."""
    costs = spec.costs
    if not (costs.preventive and (costs.failure or 0) > costs.preventive):
        return Accounts(AssetType(time_unit="unit", costs=_USUAL_COSTS))
    has_spares = with_spares and spec.lead and spec.lead.average > 0 and not costs.missing("holding", "shortage")
    return Accounts(AssetType(time_unit="unit", costs=costs, lead_time=spec.lead_time if has_spares else None))


def risks_in_fold(scale: Scale, fold: HeldOut, _: Progress = no_progress) -> list[Risks]:
    """A task: the risks that the type sees along each life."""
    return [_risks_of(life.own(fold.spec), life, scale) for life in fold.lives]


def _risks_of(spec: AssetType, life: PastLife, scale: Scale) -> Risks:
    """Only a track knows the asset's own trend, which counts where there is a threshold."""
    model = spec.require_model("A fit")
    chances_along = FAMILIES[vars(model)["family"]].chances_along

    def by_track() -> Risks:
        return risks_along(spec, life.readings_for(model), life.entry_age, life.end, scale)

    if chances_along is None:
        return by_track()
    ages, chances = chances_along(model, life, scale.times)
    chances = chances_with(spec.modes, ages[:, None], scale.times, chances)
    risks = Risks(scale, ages, np.diff(ages, append=life.end), chances, life.end)
    return risks if spec.signal.threshold is None else risks.at_least(by_track())


def long_run_of(risks: Sequence[Risks], whole: WholeLives) -> LongRun:
    """What the fleet rule, from bold to cautious, would have led to on these lives."""
    failed = np.array([life.failed for life in whole.lives])
    return LongRun(made_for="a fit", practices=practices(risks, whole.weights, failed))


def _rate(accounts: Accounts, whole: WholeLives, outcomes: Outcomes, failed: Array, boldness: Array | float) -> Array:
    """The cost rate with these chances of failure in place of the outcomes' own, and with a surprise.

    No record shows every way to be surprised. So one failure is added for the boldest advice that is tried, and less
    in proportion for the rest. That keeps a short record from making the advice bold.
    """
    evidence = 1 + sum(1.0 if record.failed else _SURVIVOR_COUNTS for record in set(whole.records))
    more = failed - outcomes.failed + _TRIED[0] * boldness / evidence
    premium = accounts.spec.costs.failure_premium or 0.0
    return whole.ledger.rate(outcomes._replace(cost=outcomes.cost + premium * more))


def _smoothed(failed: Array, axis: int) -> Array:
    """Over neighbouring cautions, so that none is chosen for having only just escaped a failure."""
    return correlate1d(failed, [0.25, 0.5, 0.25], axis=axis, mode="nearest")


def _order_ages(accounts: Accounts, risks: Sequence[Risks], replace_in: Sequence[Array]) -> Array:
    """By the replacement's caution, the order's, and life. `replace_in` has each life's plans, by caution and look.

    An order is best when the chance of failing before the spare comes is `holding / (holding + caution · shortage)`,
    and at the latest so that it comes for the planned replacement.
    """
    costs = accounts.spec.costs
    holding = max(costs.holding or 0.0, 1e-100)
    chances = (holding / (holding + _CAUTIONS * (costs.shortage or 0.0))).clip(1e-20, 1 - 1e-9)
    by_risk = np.transpose([life.orders(life.quantiles(chances)) for life in risks])
    by_plan = np.transpose([life.orders(plans) for life, plans in zip(risks, replace_in, strict=True)])
    return np.minimum(by_plan[:, None], by_risk)


def _cheapest(
    accounts: Accounts, whole: WholeLives, replace_at: Array, order_at: Array | None, cautions: Array
) -> Weighed:
    """`replace_at` is by caution and life, and `order_at` as `_order_ages` gives it."""
    order_cautions = np.ones(1) if order_at is None else _CAUTIONS
    outcomes = accounts.settle(whole.lives, replace_at[:, None], np.inf if order_at is None else order_at)
    failed = _smoothed(_smoothed(outcomes.failed, axis=0), axis=1)
    boldness = 1 / cautions[:, None] + np.maximum(1 / order_cautions - 1, 0.0)
    rates = _rate(accounts, whole, outcomes, failed, boldness[..., None])
    is_tried = np.isin(cautions, _TRIED)[:, None] & np.isin(order_cautions, _TRIED)
    # Where the order's caution changes nothing on these lives, it stays as near to 1 as it can.
    ranks = np.where(is_tried, rates * (1 + 1e-9 * np.abs(np.log(order_cautions))), np.inf)
    row, column = np.unravel_index(ranks.argmin(), ranks.shape)
    return Weighed(
        outcomes=Outcomes(*(each[row, column] for each in outcomes)),
        cost_rate=float(rates[row, column]),
        caution=float(cautions[row]),
        order_caution=float(order_cautions[column]),
    )


def weigh_forecast(
    accounts: Accounts, risks: Sequence[Risks], whole: WholeLives, alarm_ages: Array | float = np.inf
) -> Weighed:
    """Under the fleet rule, and beside it any alarm that comes at these ages."""
    preventive = accounts.spec.costs.preventive or 0.0
    failure = accounts.spec.costs.failure or 0.0
    long_run = long_run_of(risks, whole)
    worths = np.array([long_run.planning_rate(preventive, failure, caution) for caution in _CAUTIONS.tolist()])
    limits = worths / (failure - preventive)
    replace_at = np.minimum(np.transpose([life.stops(limits)[0] for life in risks]), alarm_ages)
    order_at = _order_ages(accounts, risks, [life.plans(limits) for life in risks]) if accounts.spec.lead else None
    return replace(_cheapest(accounts, whole, replace_at, order_at, _CAUTIONS), long_run=long_run)


def weigh_alarm(accounts: Accounts, risks: Sequence[Risks], whole: WholeLives, alarm: Alarm, ages: Array) -> Weighed:
    """An alarm that comes at these ages, in place of the rule. The forecast still dates the order."""
    order_at = None
    if accounts.spec.lead:
        expected_in = [life.quantiles(np.array([0.5])) - alarm.life_left for life in risks]
        order_at = _order_ages(accounts, risks, expected_in)
    weighed = _cheapest(accounts, whole, ages[None], order_at, _TRIED[:1])
    shares = whole.weights / whole.weights.sum()
    uptime = float(shares @ (weighed.outcomes.uptime + whole.ledger.entries))
    practice = Practice(failure_share=min(float(shares @ weighed.outcomes.failed), 1.0), uptime=uptime)
    return replace(weighed, long_run=LongRun(made_for="a fit", practices=[practice]), caution=1.0, alarm=alarm)


def weigh_by_age(accounts: Accounts, specs: Sequence[AssetType], folds: Sequence[WholeLives]) -> Weighed:
    """For a model that reads nothing, whose plan is one age for the replacement and one for the order."""
    ages = []
    for spec, fold in zip(specs, folds, strict=True):
        costed = spec.model_copy(update={"costs": accounts.spec.costs, "lead_time": accounts.spec.lead_time})
        plan = assess(costed, Track.new(costed)).plan
        replace_at = plan.replacement.age if plan and plan.replacement else math.inf
        order_at = plan.order.age if plan and plan.order else math.inf
        ages += [(replace_at, order_at)] * len(fold.lives)
    whole = WholeLives.joined(folds)
    outcomes = accounts.settle(whole.lives, *np.transpose(ages))
    return Weighed(outcomes, float(_rate(accounts, whole, outcomes, outcomes.failed, 1.0)))


def foresight(risks: Sequence[Risks], by_age: Sequence[Risks], whole: WholeLives) -> float:
    """The log of how much likelier the real failures and survivals are by these near risks than by age alone.

    If the readings say nothing, it passes `ln n` no more than one time in `n`. A signal that jumps late shows here,
    though it hardly changes the forecasts that are made over most of a life.
    """
    records = {id(record): (index, record) for index, record in enumerate(whole.records)}.values()
    failures = sum(record.weight * record.failed for _, record in records)
    average = failures / sum(record.weight * record.watched for _, record in records)

    def log_likelihood(life: Risks, record_end: float, failed: bool) -> float:
        hazards: Array = (1 - _DOUBT) * life.hazards + _DOUBT * average
        spans = np.clip(record_end - life.ages, 0.0, life.spans)
        return failed * math.log(hazards[-1] or 1.0) - float(hazards @ spans)

    total = 0.0
    for index, record in records:
        gain = log_likelihood(risks[index], record.end, record.failed)
        gain -= log_likelihood(by_age[index], record.end, record.failed)
        total += record.weight * float(np.logaddexp(math.log(1 - _MISLED) + gain, math.log(_MISLED)))
    return total * min(len(records) / sum(record.weight for _, record in records), 1.0)


def saving(better: Outcomes, worse: Outcomes, whole: WholeLives) -> tuple[float, float]:
    """The log of the ratio of two policies' cost rates on the same lives, and its standard error."""

    def influence(outcomes: Outcomes) -> Array:
        costs, uptimes = whole.weights * outcomes.cost, whole.weights * outcomes.uptime
        return costs / max(costs.sum(), 1e-300) - uptimes / max(uptimes.sum(), 1e-300)

    owners = np.unique([id(record) for record in whole.records], return_inverse=True)[1]
    error = float(np.linalg.norm(np.bincount(owners, influence(worse) - influence(better))))
    rates = [max(float(whole.ledger.rate(each)), 1e-300) for each in (worse, better)]
    return math.log(rates[0] / rates[1]), error

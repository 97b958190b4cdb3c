"""What a model's advice would have cost on held-out lives, and how cautious it had best be."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from app.engine.assessment import assess
from app.engine.asset_type import AssetType
from app.engine.common.fields import Array, Progress, no_progress
from app.engine.decisions.risks import Risks, Scale, practices, risks_along
from app.engine.learning.costing.accounts import Accounts, Outcomes
from app.engine.learning.costing.continuation import WholeLives
from app.engine.learning.validation.scoring import HeldOut
from app.engine.spec.policy import LongRun
from app.engine.tracking import Track

_USUAL_COSTS = {"preventive": 1.0, "failure": 10.0}  # Where the type has none yet.
_CAUTIONS = 2.0 ** np.arange(-7, 7)
_TRIED = slice(2, -1)  # From 1/32 to 32. The rest are only neighbours, over which the failures are smoothed.
_SMOOTHING = np.array([0.15, 0.3, 0.35, 0.2])  # For a quarter, a half, once and twice the caution.
# No record shows every way to be surprised. One is added, with this chance, and it fades slowly with caution.
_SURPRISE = 0.5
_SURPRISE_FADES = 0.3
_SURVIVOR_COUNTS = 0.25  # As evidence, beside a failure.
_MISLED = 0.1  # The share of lives on which a useful signal may still mislead.
_DOUBT = 0.05  # The share of a near risk that is the fleet's average, so that one miss cannot decide everything.


@dataclass(frozen=True)
class Weighed:
    long_run: LongRun | None
    caution: float
    outcomes: Outcomes
    cost_rate: float
    """With the failures that chance may have spared these lives."""


def accounts_for(spec: AssetType) -> Accounts:
    """Replacements and failures alone. Spares cost much the same whichever model is chosen."""
    costs = {"preventive": spec.costs.preventive, "failure": spec.costs.failure}
    is_usable = costs["preventive"] and (costs["failure"] or 0) > costs["preventive"]
    return Accounts(AssetType(time_unit="unit", costs=costs if is_usable else _USUAL_COSTS))


def risks_in_fold(scale: Scale, fold: HeldOut, _: Progress = no_progress) -> list[Risks]:
    """A task: the risks that the type sees along each life. A model of raw sensors may jump at any reading."""
    model = fold.spec.require_model("A fit")
    return [
        risks_along(
            life.own(fold.spec),
            life.readings_for(model),
            life.entry_age,
            life.end,
            scale,
            at_every_reading=model.reads_sensors,
        )
        for life in fold.lives
    ]


def long_run_of(risks: Sequence[Risks], whole: WholeLives) -> LongRun:
    """What the fleet rule, from bold to cautious, would have led to on these lives."""
    failed = np.array([life.failed for life in whole.lives])
    return LongRun(made_for="a fit", practices=practices(risks, whole.weights, failed))


def _with_surprise(
    accounts: Accounts, whole: WholeLives, outcomes: Outcomes, failed: Array, caution: float = 1.0
) -> float:
    """The cost rate with these chances of failure in place of the outcomes' own, and with a surprise."""
    costs = accounts.spec.costs
    evidence = 1 + sum(1.0 if record.failed else _SURVIVOR_COUNTS for record in set(whole.records))
    more = failed - outcomes.failed + _SURPRISE * caution**-_SURPRISE_FADES / evidence
    cost = outcomes.cost + ((costs.failure or 0) - (costs.preventive or 0)) * more
    return float(whole.ledger.rate(outcomes._replace(cost=cost)))


def weigh_risks(accounts: Accounts, risks: Sequence[Risks], whole: WholeLives) -> Weighed:
    """Under the fleet rule, at the caution that does best."""
    preventive = accounts.spec.costs.preventive or 0.0
    failure = accounts.spec.costs.failure or 0.0
    long_run = long_run_of(risks, whole)
    worths = np.array([long_run.planning_rate(preventive, failure, caution) for caution in _CAUTIONS.tolist()])
    stops = np.array([life.stops(worths / (failure - preventive))[0] for life in risks])
    by_caution = [accounts.settle(whole.lives, ages) for ages in stops.T]
    failures = sliding_window_view(np.array([each.failed for each in by_caution]), len(_SMOOTHING), axis=0) @ _SMOOTHING
    tried = [
        Weighed(long_run, caution, outcomes, _with_surprise(accounts, whole, outcomes, failed, caution))
        for caution, outcomes, failed in zip(_CAUTIONS[_TRIED].tolist(), by_caution[_TRIED], failures, strict=True)
    ]
    return min(tried, key=lambda each: each.cost_rate)


def weigh_by_age(accounts: Accounts, specs: Sequence[AssetType], folds: Sequence[WholeLives]) -> Weighed:
    """For a model that reads nothing, whose plan is one age."""
    ages = []
    for spec, fold in zip(specs, folds, strict=True):
        costed = spec.model_copy(update={"costs": accounts.spec.costs})
        plan = assess(costed, Track.new(costed)).plan
        ages += [plan.replacement.age if plan and plan.replacement else math.inf] * len(fold.lives)
    whole = WholeLives.joined(folds)
    outcomes = accounts.settle(whole.lives, np.array(ages))
    return Weighed(None, 1.0, outcomes, _with_surprise(accounts, whole, outcomes, outcomes.failed))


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

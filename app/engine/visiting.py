"""One part's side of its machine's visits: how far its replacement can move, and its plan once it has."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from app.engine.assessment import Assessment
from app.engine.asset_type import AssetType
from app.engine.common.lockstep import alone
from app.engine.decisions.grouping import Leeway
from app.engine.decisions.plan import Plan, with_order
from app.engine.decisions.replacement import ReplacementProblem, missing_inputs
from app.engine.decisions.windows import StopChoice, Window

# Knots of the penalty, as shares of the way from the best time to now and to the horizon. They crowd where it is least.
_EARLIER = np.linspace(1, 0, 21)[:-1] ** 2
_LATER = np.linspace(0, 1, 21) ** 3
_EVEN = np.linspace(0, 1, 81)  # More knots: with a stop, the best time need not be where the penalty is least.
_STEPS_IN_A_STOP = 5
_NO_STOPS = np.zeros((0, 4))


def _goes_by_alarm(spec: AssetType, plan: Plan) -> bool:
    return spec.alarm is not None and (plan.by_alarm or not spec.alarm.beside_forecast)


def _uptime_worth(spec: AssetType, plan: Plan) -> tuple[float, float] | None:
    """What a unit of uptime is worth to the rule, and the factor that turns the rule's quantity into money."""
    assert plan.replacement is not None
    preventive, failure = spec.costs.preventive, spec.costs.failure
    if spec.policy.objective != "cost" or preventive is None or failure is None:
        return None
    if plan.problem.uptime_worth is not None and not _goes_by_alarm(spec, plan):
        return plan.problem.uptime_worth, spec.policy.caution or 1.0
    if spec.alarm and spec.long_run:
        return spec.long_run.cost_rate(preventive, failure), 1.0
    # The parts to come will not all have a stop.
    if plan.stop and (usual := plan.problem.best()) and usual.is_available_enough:
        return usual.loss, 1.0
    return None if plan.replacement.cost_rate is None else (plan.replacement.cost_rate, 1.0)


def leeway(spec: AssetType, assessment: Assessment, windows: Sequence[Window]) -> Leeway | None:
    """In the part's ages, with its spare at hand. `None` for a part with no replacement to share."""
    age = assessment.age
    life = assessment.life
    plan = assessment.plan

    def fixed(at: float) -> Leeway:
        is_down = assessment.state == "failed"
        cost = spec.costs.preventive or 0.0
        return Leeway(at, 0.0, 0.0, assessment.interval, is_down, cost, np.array([at]), np.zeros(1), _NO_STOPS)

    if assessment.state == "failed":
        return fixed(age)
    if life is None or plan is None or plan.replacement is None or (assessment.repair and assessment.repair.wins):
        return None
    best = max(plan.replacement.age - age, 0.0)
    priced = _uptime_worth(spec, plan)
    if priced is None:  # Nothing prices a move, so others may join it, but it stays where it is.
        return fixed(age + best)._replace(lead=np.inf)

    worth, caution = priced
    problem = ReplacementProblem.of(spec, life, age)
    # An alarm level and an inspection policy decide for themselves when it is too late.
    may_wait = not (_goes_by_alarm(spec, plan) or plan.follows_policy or spec.policy.min_availability is not None)
    room = max((problem.horizon or 0.0) - best, 0.0)
    times = np.concatenate([best * (1 - _EARLIER), best + room * _LATER if may_wait else [best]])
    if windows:
        edges = np.array([(each.start_age, each.end_age) for each in windows]).ravel() - age
        times = np.unique(np.concatenate([times, times[-1] * _EVEN, edges.clip(0, times[-1])]))
    measures = problem.measures(times)
    extra = 0.0 if plan.awaits_alarm else problem.cost(1.0) - problem.cost(0.0)
    penalties = caution * (extra * measures.failure_probability - worth * (measures.uptime - age))
    is_allowed = problem.allowed(measures) | (times == best)

    usual = spec.costs.preventive or 0.0
    work = spec.durations.preventive if spec.durations else 0.0
    stops = []
    for window in windows:  # Its discount is gained only by a part that lasts until then, so it falls in steps.
        start = window.start_age
        end = max(window.end_age - work, start)
        discount = max(usual - window.preventive_cost, 0.0)
        for until in (*np.linspace(start, end, _STEPS_IN_A_STOP), min(max(age + best, start), end)):
            lasts = 1 - float(life.cdf(max(until - age, 0.0)))
            stops.append((start, until, discount * lasts, discount))
    return fixed(age + best)._replace(
        times=age + times,
        penalties=np.where(is_allowed, penalties, penalties.max() + usual),
        stops=np.array(stops).reshape(-1, 4),
    )


def in_a_visit(spec: AssetType, own: Assessment, age: float, notice: float, windows: Sequence[Window]) -> Assessment:
    """With the replacement at this age. It falls due `notice` before, together with the other parts'."""
    if own.life is None or own.plan is None:
        return own
    problem = ReplacementProblem.of(spec, own.life, own.age)
    time = max(age - own.age, 0.0)
    plan = Plan(problem, problem.at(time), missing=missing_inputs(spec), notice=notice)
    slack = 1e-6 * age  # A visit's time is rounded, and is often at the very edge of a stop.
    open_then = [each for each in windows if each.start_age - slack <= own.age + time <= each.end_age + slack]
    window = min(open_then, key=lambda each: each.preventive_cost, default=None)
    if window and (discount := (spec.costs.preventive or 0.0) - window.preventive_cost) > 0:
        cheaper = replace(problem, costs=spec.costs.model_copy(update={"preventive": window.preventive_cost}))
        plan.stop = StopChoice(window, cheaper, time, discount * (1 - float(own.life.cdf(time))))
        plan.replacement = cheaper.at(time)
    return replace(own, plan=alone(with_order(spec, plan, time)))

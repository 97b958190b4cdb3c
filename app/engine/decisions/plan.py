"""One part's plan: its replacement and the order for its spare."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Literal

from app.engine.asset_type import AssetType
from app.engine.common.lockstep import Steps
from app.engine.common.wording import listing, number, percent
from app.engine.decisions.ordering import Order, OrderProblem
from app.engine.decisions.replacement import BestTime, Replacement, ReplacementProblem, missing_inputs
from app.engine.decisions.windows import StopChoice, Window, best_stop

WhyNone = Literal["inputs_missing", "run_to_failure", "may_never_fail", "does_not_pay"]
_NEEDED_BY = 0.05  # With no replacement planned, the spare is wanted by this chance of failure.
_IN_TIME = 0.95  # With no costs to weigh, the spare is ordered so as to come in time this often.


@dataclass(slots=True)
class Plan:
    problem: ReplacementProblem
    """The part as it was known when the plan was made."""
    replacement: Replacement | None = None
    why_no_replacement: WhyNone | None = None
    order: Order | None = None
    orders_on_failure: bool = False
    """Holding a spare costs more than waiting for one."""
    stop: StopChoice | None = None
    follows_policy: bool = False
    by_alarm: bool = False
    awaits_alarm: bool = False
    """The replacement's age is only when the alarm is expected. It does not fall due without the alarm."""
    notice: float | None = None
    """For a replacement in a visit to its machine: how long before it all the visit's parts fall due."""
    missing: list[str] = field(default_factory=list)
    """The fields of the type that would unlock more advice."""
    warnings: list[str] = field(default_factory=list)


def make_plan(
    spec: AssetType,
    problem: ReplacementProblem,
    windows: Sequence[Window] = (),
    wait: float = 0.0,
    reconsider: Callable[[BestTime], BestTime] | None = None,
) -> Steps[Plan]:
    """The best plan by the type's objective. A stop counts only if it ends at least `wait` after the problem's age.

    `reconsider` may improve on the time that is best if no further reading comes.
    """
    plan = Plan(problem, missing=missing_inputs(spec))
    policy = spec.policy
    if plan.missing:
        plan.why_no_replacement = "inputs_missing"
        plan.warnings.append(f"To plan the replacement, give the type {listing(plan.missing)}.")
        return (yield from with_order(spec, plan, None)) if spec.lead and problem.life.horizon else plan
    if policy.min_availability is not None and spec.durations is None:
        plan.missing.append("durations")
        plan.warnings.append("policy.min_availability is not applied, because the type has no durations.")
    horizon = problem.horizon
    if horizon is None:
        plan.why_no_replacement = "may_never_fail"
        return plan
    choice = None if policy.objective == "run_to_failure" else (yield from problem.search())
    if choice is None:
        plan.why_no_replacement = "run_to_failure"
        return (yield from with_order(spec, plan, None))
    if reconsider and choice.pays:
        choice = reconsider(choice)
    time = choice.time if choice.pays else None
    order = None
    if not choice.is_available_enough:
        most = problem.at(choice.time).availability or 0.0
        plan.warnings.append(
            f"An availability of {number(100 * (policy.min_availability or 0), 6)}% cannot be reached. "
            f"This is the most available plan, at {number(100 * most, 5)}%."
        )
    plan.stop = yield from best_stop(problem, choice, windows, wait)
    if plan.stop:
        time = plan.stop.time
    elif policy.ordering == "joint" and policy.objective != "cost":
        plan.warnings.append("Joint ordering minimises cost, so with this objective the order follows the replacement.")
    elif policy.ordering == "joint" and choice.is_available_enough and spec.lead and not _missing_for_order(spec):
        order, time = OrderProblem(problem, spec.lead).joint(horizon)
        if spec.lead.average >= horizon:  # The part will not wait for its spare, whatever is planned.
            time = choice.time if choice.pays else None
            order = None
        elif time >= horizon:
            time = None
    if time is None and problem.life.horizon is None:
        plan.why_no_replacement = "may_never_fail"
        return plan
    if time is None:
        plan.why_no_replacement = "does_not_pay"
    else:
        plan.replacement = (plan.stop.problem if plan.stop else problem).at(time)
    return (yield from with_order(spec, plan, time, order))


def _missing_for_order(spec: AssetType) -> list[str]:
    return (["lead_time"] if spec.lead_time is None else []) + spec.costs.missing("holding", "shortage")


def with_order(spec: AssetType, plan: Plan, replace_in: float | None, order_in: float | None = None) -> Steps[Plan]:
    """Add the order for a replacement `replace_in` from the plan's age, or at failure if that is `None`."""
    life = plan.problem.life
    lead = spec.lead
    missing = _missing_for_order(spec)
    plan.missing += missing
    if lead is None:
        plan.warnings.append(f"To plan the spare's order, give the type {listing(missing)}.")
        return plan
    if missing:
        need = replace_in if replace_in is not None else life.quantile(_NEEDED_BY) or 0.0
        plan.order = Order(plan.problem.age + max(need - lead.quantile(_IN_TIME), 0.0), None)
        by = "the replacement" if replace_in is not None else f"the chance of failure reaches {percent(_NEEDED_BY)}"
        plan.warnings.append(
            f"The order is timed to arrive just before {by}. For the cheapest time, give the type {listing(missing)}."
        )
        return plan
    ordering = OrderProblem(plan.problem, lead)
    horizon = life.horizon or replace_in or 0.0
    if replace_in is None:
        end, latest = (float(life.x[-1]), horizon) if life.mean is not None else (horizon, horizon - lead.average)
        order = yield from (ordering.sequential(end, latest) if order_in is None else ordering.at(order_in, end))
        plan.orders_on_failure = order.age >= plan.problem.age + horizon * (1 - 1e-9)
        plan.order = None if plan.orders_on_failure else order
    elif order_in is None:
        plan.order = yield from ordering.sequential(replace_in, replace_in - lead.average)
    else:
        plan.order = yield from ordering.at(order_in, replace_in)
    return plan

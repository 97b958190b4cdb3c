"""Which planned stop a planner's day is in, and what that saves."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from app.engine.common.lockstep import alone
from app.engine.decisions.plan import Plan
from app.engine.decisions.windows import Window, best_stop


class InStop(NamedTuple):
    window: Window
    saving: float
    """Against the best plan outside any stop. It is 0 for a planner's day that costs more than that."""


def stop_on_a_day(
    windows: Sequence[Window], first: float, last: float, usual_cost: float, plan: Plan | None
) -> InStop | None:
    """The cheapest that is open on the day which runs from the age `first` to `last`."""
    a_minute = (last - first) / 1440  # A stop that ends at midnight has no part in the next day.
    open_then = [each for each in windows if each.start_age <= last and each.end_age > first + a_minute]
    window = min(open_then, key=lambda each: each.preventive_cost, default=None)
    if window is None or window.preventive_cost >= usual_cost:
        return None
    if plan is None or plan.replacement is None or (usual := plan.problem.best()) is None:
        return InStop(window, usual_cost - window.preventive_cost)
    that_day = replace(window, start_age=max(window.start_age, first), end_age=min(window.end_age, last))
    choice = alone(best_stop(plan.problem, usual, [that_day], 0.0))
    return InStop(window, choice.saving if choice else 0.0)

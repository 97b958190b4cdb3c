"""Moving a replacement into a planned stop, where it costs less."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from app.engine.common.lockstep import Steps
from app.engine.decisions.replacement import BestTime, ReplacementProblem


@dataclass(frozen=True, slots=True)
class Window:
    """A planned stop, in the part's ages."""

    id: str
    name: str
    start_age: float
    end_age: float
    preventive_cost: float


@dataclass(frozen=True, slots=True)
class StopChoice:
    window: Window
    problem: ReplacementProblem
    """The problem with the stop's lower cost."""
    time: float
    saving: float
    """Expected over this part's life, against the best time outside any stop."""


def best_stop(
    problem: ReplacementProblem, usual: BestTime, windows: Sequence[Window], earliest: float
) -> Steps[StopChoice | None]:
    """The stop that beats the `usual` choice by most, if any does. No time before `earliest` is considered."""
    if problem.policy.objective not in ("cost", "net_benefit"):
        return None
    best = None
    least = usual.loss
    for window in windows:
        start = max(window.start_age - problem.age, earliest)
        end = window.end_age - problem.age
        if end < start:
            continue
        end = max(end - (problem.durations.preventive if problem.durations else 0.0), start)  # Leave time for the work.
        cheaper = replace(problem, costs=problem.costs.model_copy(update={"preventive": window.preventive_cost}))
        choice = yield from cheaper.search(start, end)
        if choice is None or choice.loss >= least or choice.is_available_enough < usual.is_available_enough:
            continue
        if not choice.is_available_enough or choice.time >= (problem.horizon or 0):
            continue
        is_a_rate = problem.policy.objective == "cost" and problem.uptime_worth is None
        span = float(problem.measures(np.array([choice.time])).uptime[0]) if is_a_rate else 1
        best = StopChoice(window, cheaper, choice.time, (usual.loss - choice.loss) * span)
        least = choice.loss
    return best

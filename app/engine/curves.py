"""An assessment's curves, for charts."""

from dataclasses import dataclass, field

import numpy as np

from app.engine.assessment import Assessment
from app.engine.common.fields import Array
from app.engine.decisions.replacement import Replacement

POINTS = 201


@dataclass(frozen=True)
class Curves:
    """Lists of equal length, from the part's age to the horizon. All are empty where there is no forecast."""

    age: list[float] = field(default_factory=list)
    reliability: list[float] = field(default_factory=list)
    density: list[float] = field(default_factory=list)
    hazard: list[float | None] = field(default_factory=list)
    cost_rate: list[float | None] = field(default_factory=list)
    availability: list[float | None] = field(default_factory=list)
    net_benefit: list[float | None] = field(default_factory=list)
    frontier: list[Replacement] = field(default_factory=list)


def _listed(values: Array | None) -> list[float | None]:
    if values is None:
        return [None] * POINTS
    return [value if abs(value) < 1e200 else None for value in values.tolist()]


def curves(assessment: Assessment) -> Curves:
    """The forecast's reliability, density and hazard, and what each replacement time would cost."""
    life, plan = assessment.life, assessment.plan
    if life is None or plan is None:
        return Curves()
    end = life.horizon or life.quantile(0.9 * life.chance_of_ever_failing) or 1.0
    if life.chance_of_ever_failing < 1e-9:
        end = max(assessment.age, 10 * assessment.interval, 1.0)
    times = np.linspace(0, end, POINTS)
    before = np.maximum(times - end / 400, 0)
    after = times + end / 400
    reliability = 1 - life.cdf(times)
    density = (life.cdf(after) - life.cdf(before)) / (after - before)
    hazard = np.where(reliability > 1e-9, density / np.maximum(reliability, 1e-9), np.inf)
    # The costs are those that the plan saw, so that its optimum lies on the curve.
    ahead = times + (assessment.age - plan.problem.age)
    _, _, *measures = plan.problem.measures(ahead)
    frontier = plan.problem.frontier(ahead)
    if len(frontier) > 0:  # Look again, closely, at the stretch that holds it.
        low, high = (each.age - plan.problem.age for each in (frontier[0], frontier[-1]))
        step = end / (POINTS - 1)
        frontier = plan.problem.frontier(np.linspace(max(low - step, ahead[0]), min(high + step, ahead[-1]), 81))
    return Curves(
        (assessment.age + times).tolist(),
        reliability.tolist(),
        density.tolist(),
        _listed(hazard),
        _listed(measures[0]),
        _listed(measures[1]),
        _listed(measures[2]),
        frontier,
    )

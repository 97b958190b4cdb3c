"""Simulated parts of every family, at all stages of life, under each kind of policy."""

import numpy as np

from app.engine.asset_type import AssetType
from app.engine.decisions.windows import Window
from tests.support.engine import tracked
from tests.support.types import FAMILIES, HAZARD, LASER, LINEAR, NOISY, PUMP, with_model

_STOOD = {"durations": {"preventive": 5, "failure": 200}}
TYPES = FAMILIES | {
    "hazard": HAZARD | {"lead_time": 5},
    "blend": LINEAR
    | {"model": {"family": "blend", "path": NOISY["model"], "hazard": HAZARD["model"], "path_weight": 0.7}},
    "level crossing": with_model(LINEAR, crossing="level", drift_variance=4e-6, diffusion=1e-3),
    "straight": with_model(NOISY, diffusion=0),
    "trend alone": PUMP | {"lead_time": 10},
    "experience": PUMP | {"expected_life": {"least": 200, "usual": 400, "longest": 700}},
    "random lead time": LASER | {"lead_time": {"least": 100, "usual": 200, "longest": 900}},
    "joint": LASER | {"policy": {"ordering": "joint"}, "lead_time": {"least": 100, "longest": 900}},
    "cautious order": LASER | {"policy": {"order_caution": 4}},
    "fleet rule": LASER | {"policy": {"rule": "fleet"}},
    "alarm": LASER | {"policy": {"alarm": {"level": 8}}},
    "run to failure": LASER | {"policy": {"objective": "run_to_failure"}},
    "availability": LASER | _STOOD | {"policy": {"objective": "availability"}},
    "least availability": LASER | _STOOD | {"policy": {"min_availability": 0.9985}},
    "repair": LASER | {"repair": {"cost": 150, "signal_reduction": 0.4, "age_reduction": {"alpha": 2, "beta": 3}}},
    "other modes": LASER | {"other_modes": {"sudden": {"shape": 1, "scale": 20_000}}},
}


def fleet(name, count, seed=0):
    """For each part: its own view of the type, its track, its age and the planned stops."""
    kind = AssetType(**TYPES[name])
    truth = kind if kind.model and kind.model.draws_readings else AssetType(**LINEAR)
    rng = np.random.default_rng(seed)
    typical = truth.new_life().median
    pace = 1.0 if kind.signal.threshold == truth.signal.threshold else 0.07
    parts = []
    for index in range(count):
        spec = kind.with_costs({"failure": 3 * kind.costs.failure} if index % 5 == 0 else None)
        read_until = rng.uniform(0.01, 1.2) * typical
        drawn = truth.model.simulate(rng, np.linspace(0, read_until, index % 7 + 1)[1:], truth.signal)
        track = tracked(spec, [(pace * age, value) for age, value in drawn.readings])
        age = pace * read_until * rng.choice([0.0, 1.1])
        start = pace * typical * rng.uniform(0.5, 1)
        stops = [Window("stop", "Stop", start, 1.05 * start, spec.costs.preventive / 2)] if index % 3 == 0 else []
        parts.append((spec, track, age, stops))
    return parts


def figures(assessment):
    """All that an assessment says."""
    life, plan, repair = assessment.life, assessment.plan, assessment.repair
    said = {"state": assessment.state, "action": assessment.action(), "from": assessment.forecast_from}
    if life:
        said |= {"mean": life.mean, "early": life.quantile(0.01), "median": life.median, "horizon": life.horizon}
    if plan:
        said |= {"why not": plan.why_no_replacement, "warnings": " ".join(plan.warnings), "by alarm": plan.by_alarm}
    if plan and plan.replacement:
        said |= {name: getattr(plan.replacement, name) for name in plan.replacement.__slots__}
    if plan and plan.order:
        said |= {"order": plan.order.age, "order's cost": plan.order.cost_rate}
    if plan and plan.stop:
        said |= {"stop's saving": plan.stop.saving}
    if repair:
        said |= {"repair's saving": repair.saving, "after a repair": repair.replacement.age}
    return said

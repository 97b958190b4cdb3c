"""The fleet rule's second half: whether the next reading is worth waiting for."""

from contextlib import suppress
from typing import Any

import numpy as np

from app.engine.asset_type import AssetType
from app.engine.decisions.replacement import BestTime, ReplacementProblem
from app.engine.spec.signal import Unusable

_OUTCOMES = (np.arange(7) + 0.5) / 7  # Equally likely quantiles of the next reading.
_TIMES = np.append(0.0, np.geomspace(1e-3, 1, 48))  # Shares of the horizon at which each outcome is looked at.


def wait_if_better(
    spec: AssetType, state: Any, problem: ReplacementProblem, until_reading: float, choice: BestTime
) -> BestTime:
    """Defer a replacement that would come before the next reading, if deciding again then should cost less."""
    if problem.uptime_worth is None or choice.time >= until_reading or until_reading >= (problem.horizon or 0):
        return choice
    then = problem.measures(np.array([until_reading]))
    if not problem.allowed(then)[0]:
        return choice
    failed = float(then.failure_probability[0])
    loss = problem.cost(failed) - problem.uptime_worth * (float(then.uptime[0]) - problem.age)
    loss -= _gain_after_reading(spec, state, problem, problem.age + until_reading)
    return choice._replace(time=until_reading, loss=loss) if loss < choice.loss else choice


def _gain_after_reading(spec: AssetType, state: Any, problem: ReplacementProblem, age: float) -> float:
    """What running on from the reading at `age` is expected to gain, given the freedom not to."""
    model = spec.require_model("The fleet rule")
    values = model.next_values(state, age, spec.signal, _OUTCOMES)
    if values is None:
        return 0.0
    times = _TIMES * (problem.horizon or 0.0)
    extra_cost = problem.cost(1.0) - problem.cost(0.0)
    total = 0.0
    for value in values.tolist():
        if spec.signal.is_past(value):
            continue
        with suppress(Unusable):
            chances = np.append(0.0, spec.chances(model.update(state, age, value, spec.signal), age, times[1:]))
            uptimes = (np.diff(times) * (1 - (chances[1:] + chances[:-1]) / 2)).cumsum()
            total += max(float(((problem.uptime_worth or 0.0) * uptimes - extra_cost * chances[1:]).max()), 0.0)
    return total / len(_OUTCOMES)

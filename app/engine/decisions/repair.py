"""Whether an imperfect repair now beats leaving the part alone (Lipi ch. 4)."""

from dataclasses import dataclass, replace

from app.engine.asset_type import Repair
from app.engine.common.lockstep import Steps
from app.engine.decisions.replacement import Replacement, ReplacementProblem
from app.engine.life import RemainingLife

# A repair must save this share of what the life costs with it. No plant knows its costs, or a repair's effect, better.
_WORTHWHILE = 0.02
_LEAST_DOWNTIME_SPARED = 1e-3  # As a share of the downtime. Less may be rounding.


@dataclass(frozen=True, slots=True)
class RepairOption:
    """What a repair now would lead to, beside doing without."""

    wins: bool
    replacement: Replacement
    """The best replacement after the repair, with the repair's cost and duration counted."""
    replacement_pays: bool
    without: Replacement
    life: RemainingLife
    """After the repair."""
    saving: float | None = None
    """Over the part's life, where the objective is money."""


def compare_repair(problem: ReplacementProblem, repaired: RemainingLife, repair: Repair) -> Steps[RepairOption | None]:
    """The best plan with a repair now, against the best without. `None` if either has no best."""
    after = replace(problem, life=repaired, extra_cost=repair.cost, extra_downtime=repair.duration)
    without = yield from problem.search()
    with_repair = yield from after.search()
    if without is None or with_repair is None:
        return None
    replacement = after.at(with_repair.time)
    gain = without.loss - with_repair.loss
    saving = None
    if with_repair.is_available_enough != without.is_available_enough:
        wins = with_repair.is_available_enough
    elif problem.policy.objective == "availability" or not without.is_available_enough:
        wins = gain > _LEAST_DOWNTIME_SPARED * (1 + without.loss)
    else:
        is_a_rate = problem.policy.objective == "cost" and problem.uptime_worth is None
        saving = gain * (after.age + repaired.uptime(with_repair.time)) if is_a_rate else gain
        wins = saving > _WORTHWHILE * after.cost(0.0)
    return RepairOption(wins, replacement, with_repair.pays, problem.at(without.time), repaired, saving)

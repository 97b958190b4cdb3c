"""Whether an imperfect repair now beats leaving the part alone (Lipi ch. 4)."""

from dataclasses import dataclass, replace

from app.engine.asset_type import Repair
from app.engine.decisions.replacement import Replacement, ReplacementProblem
from app.engine.life import RemainingLife

# Less than this share of the objective is not worth stopping a machine for, and may be rounding.
_WORTHWHILE = 1e-3


@dataclass(frozen=True, slots=True)
class RepairOption:
    """What a repair now would lead to, beside doing without."""

    wins: bool
    replacement: Replacement
    """The best replacement after the repair, with the repair's cost and duration counted."""
    replacement_pays: bool
    without: Replacement


def compare_repair(problem: ReplacementProblem, repaired: RemainingLife, repair: Repair) -> RepairOption | None:
    """The best plan with a repair now, against the best without. `None` if either has no best."""
    after = replace(problem, life=repaired, extra_cost=repair.cost, extra_downtime=repair.duration)
    without = problem.best()
    with_repair = after.best()
    if without is None or with_repair is None:
        return None
    if with_repair.is_available_enough != without.is_available_enough:
        wins = with_repair.is_available_enough
    else:
        by_availability = problem.policy.objective == "availability" or not without.is_available_enough
        size = 1 + without.loss if by_availability else abs(without.loss)
        if problem.uptime_worth is not None and not by_availability:  # Its loss is a difference, and may be near 0.
            size = problem.cost(0.0)
        wins = with_repair.loss < without.loss - _WORTHWHILE * size
    return RepairOption(wins, after.at(with_repair.time), with_repair.pays, problem.at(without.time))

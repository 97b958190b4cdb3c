"""When to replace (Elwany 1 and 19; Lipi 7, 16, 19 and §4.3.2)."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from app.engine.asset_type import AssetType, Costs, Durations, Policy
from app.engine.common.fields import Array
from app.engine.common.lockstep import Steps, alone, in_step
from app.engine.common.numerics import last_least, padded, per_time, vertex
from app.engine.life import RemainingLife
from app.engine.other_modes import hazard_of

_SURELY_FAILED = 1e3  # A cumulative hazard beyond any that a part survives.
_LIVES_AHEAD = 5  # How far the fleet rule looks for a part that may never fail, in lives of the long run.
_FINE_POINTS = 257  # Between two knots, to find the edge of what is available enough.


@dataclass(frozen=True, slots=True)
class Replacement:
    age: float
    failure_probability: float
    """The chance of failing before then."""
    cost_rate: float | None
    availability: float | None
    net_benefit: float | None


class Measures(NamedTuple):
    """What replacing at each of some times would give. A measure whose inputs are missing is `None`."""

    failure_probability: Array
    uptime: Array
    cost_rate: Array | None
    availability: Array | None
    net_benefit: Array | None


class BestTime(NamedTuple):
    """The best time from now to replace, and whether it is a real plan or only the horizon."""

    time: float
    pays: bool
    loss: float
    """The objective, signed so that less is better."""
    is_available_enough: bool


def missing_inputs(spec: AssetType) -> list[str]:
    """What the type's objective needs and does not have."""
    objective = spec.policy.objective
    if objective == "availability":
        return [] if spec.durations else ["durations"]
    needed = {"cost": ["preventive", "failure"], "net_benefit": ["preventive", "failure", "production"]}
    return spec.costs.missing(*needed.get(objective, []))


@dataclass(frozen=True)
class ReplacementProblem:
    """One part of a given age, with the costs and policy that its replacement time is judged by."""

    life: RemainingLife
    age: float
    costs: Costs
    durations: Durations | None
    policy: Policy
    extra_cost: float = 0.0
    """Spent in this life whichever way it ends, as on a repair."""
    extra_downtime: float = 0.0
    risk_so_far: float = 0.0
    """The other modes' hazard up to this age.

    It is charged to the life, though the part survived it. Otherwise a part's luck would make it look cheap, and a
    risk that no replacement removes would call for one.
    """
    uptime_worth: float | None = None
    """Under the fleet rule: what a unit of uptime is worth, which is the long-run cost rate."""

    @classmethod
    def of(cls, spec: AssetType, life: RemainingLife, age: float) -> "ReplacementProblem":
        """The problem for a part of this type and age, under the type's rule."""
        preventive, failure = spec.costs.preventive, spec.costs.failure
        worth = None
        if spec.follows_fleet_rule and spec.long_run and preventive is not None and (failure or 0) > preventive:
            worth = spec.long_run.planning_rate(preventive, failure or 0, spec.policy.caution or 1.0)
        risk_so_far = min(float(hazard_of(spec.modes, 0.0, age)), _SURELY_FAILED) if spec.modes else 0.0
        return cls(life, age, spec.costs, spec.durations, spec.policy, risk_so_far=risk_so_far, uptime_worth=worth)

    @property
    def horizon(self) -> float | None:
        """The fleet rule can plan for a part that may never fail, since it does not divide by the uptime."""
        if self.life.horizon is None and self.uptime_worth:
            return _LIVES_AHEAD * (self.costs.failure or 0) / self.uptime_worth
        return self.life.horizon

    @property
    def stakes(self) -> Hashable:
        """Equal for parts that differ only in their life, their age and what follows from those."""
        return self.costs, self.durations, self.policy, self.extra_cost, self.extra_downtime, self.uptime_worth is None

    def cost(self, failed: Any) -> Any:
        """Of this life, if it ends by failure with this chance."""
        preventive = self.costs.preventive or 0.0
        return (self.extra_cost + preventive) + ((self.costs.failure or 0.0) - preventive) * failed

    def measures(self, times: Array) -> Measures:
        """What replacing at each of these times from now would lead to."""
        return self._measures(self.life.cdf(times), self.age + self.life.integrals(times)[0], self.risk_so_far)

    def _measures(self, failed: Any, uptime: Any, risk_so_far: Any) -> Measures:
        """Of plain numbers, of one part's arrays, or of rows for parts with the same `stakes`."""
        costs, durations = self.costs, self.durations
        cost_rate: Any = None
        availability = net_benefit = None
        risk = failed + risk_so_far
        if costs.preventive is not None and costs.failure is not None:
            charged = self.cost(risk)
            if isinstance(uptime, np.ndarray):
                cost_rate = per_time(charged, uptime)
            elif uptime > 1e-250:
                cost_rate = charged / uptime
            if costs.production is not None:
                earned = (costs.production - (costs.operating or 0)) * uptime
                net_benefit = earned - self.cost(failed) - (costs.wear or 0) * failed
        if durations is not None:
            down = (self.extra_downtime + durations.preventive) + (durations.failure - durations.preventive) * risk
            availability = uptime / (uptime + abs(down) + 1e-300)
        return Measures(failed, uptime, cost_rate, availability, net_benefit)

    def _loss(self, measures: Measures, age: Any, uptime_worth: Any) -> Array:
        if self.policy.objective in ("availability", "net_benefit"):
            return -getattr(measures, self.policy.objective)
        if self.uptime_worth is not None:
            return self.cost(measures.failure_probability) - uptime_worth * (measures.uptime - age)
        assert measures.cost_rate is not None
        return measures.cost_rate

    def allowed(self, measures: Measures) -> np.ndarray:
        """Which of the times meet `min_availability`."""
        if self.policy.min_availability is None or measures.availability is None:
            return np.ones(measures.uptime.shape, dtype=bool)
        return measures.availability >= self.policy.min_availability

    def best(self) -> BestTime | None:
        """The `search` for one part alone."""
        return alone(self.search())

    def search(self, earliest: float = 0.0, latest: float = np.inf) -> Steps[BestTime | None]:
        """Search every knot up to the horizon, as there may be several minima. `None` if there is nothing to search."""
        horizon = self.horizon
        if horizon is None or earliest > horizon:
            return None
        table = self.life.table_to(min(horizon, latest))
        if earliest > 0:
            times = np.append(earliest, table[0, table[0] > earliest])
            table = np.array([times, self.life.cdf(times), self.life.integrals(times)[0]])
        times = table[0]
        loss, allowed = yield from in_step(_losses, (self, table), self.stakes)
        reachable = allowed is None or bool(allowed.any())
        best = last_least(loss)
        time = float(times[best])
        around = slice(max(best - 1, 0), best + 2)
        if allowed is not None and reachable and not allowed[around].all():  # On the edge of what is allowed.
            fine = np.append(np.linspace(times[around][0], times[around][-1], _FINE_POINTS), time)
            close = self.measures(fine)
            close_loss = self._loss(close, self.age, self.uptime_worth)
            time = float(fine[np.where(self.allowed(close), close_loss, np.inf).argmin()])
        elif 0 < best < len(times) - 1:
            time = vertex(times[around], loss[around])
        # A plan that beats the horizon only by rounding error is no plan.
        pays = time < horizon and (latest < horizon or loss[best] < loss[-1] - 1e-12 * abs(loss[best]))
        return BestTime(time, bool(pays), float(loss[best]), reachable)

    def at(self, time: float) -> Replacement:
        """The replacement planned `time` from now."""
        uptime = self.age + self.life.uptime(time)
        failed, _, *others = self._measures(float(self.life.cdf(time)), uptime, self.risk_so_far)
        values = [None if each is None else float(each) for each in others]
        return Replacement(self.age + time, float(failed) if failed > 1e-200 else 0.0, *values)

    def frontier(self, times: Array) -> list[Replacement]:
        """The replacements, among `times`, that no other beats on both cost and availability (Lipi §3.5)."""
        _, _, cost_rate, availability, _ = self.measures(times)
        if cost_rate is None or availability is None:
            return []
        order = np.lexsort((-availability, cost_rate))
        to_beat = np.append(-1.0, np.maximum.accumulate(availability[order])[:-1])
        kept = order[(availability[order] > to_beat) & np.isfinite(cost_rate[order])]
        return [self.at(float(time)) for time in np.sort(times[kept])]


def _losses(parts: Sequence[tuple[ReplacementProblem, Array]]) -> list[tuple[Array, np.ndarray | None]]:
    """For parts with the same stakes, each with its table: the loss at each knot, and which meet `min_availability`.

    A part that cannot meet it has its availability for an objective.
    """
    shared = parts[0][0]
    columns = np.array([(each.age, each.risk_so_far, each.uptime_worth or 0.0) for each, _ in parts])
    age, risk_so_far, uptime_worth = columns.T[..., None]
    _, failed, uptime = padded([table for _, table in parts])
    measures = shared._measures(failed, age + uptime, risk_so_far)
    loss = shared._loss(measures, age, uptime_worth)
    counts = [table.shape[1] for _, table in parts]
    if shared.policy.min_availability is None or measures.availability is None:
        return [(loss[row, :count], None) for row, count in enumerate(counts)]
    allowed = shared.allowed(measures)
    loss = np.where(allowed.any(axis=1, keepdims=True), np.where(allowed, loss, np.inf), -measures.availability)
    return [(loss[row, :count], allowed[row, :count]) for row, count in enumerate(counts)]

"""When to replace (Elwany 1 and 19; Lipi 7, 16, 19 and §4.3.2)."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from app.engine.asset_type import AssetType, Costs, Durations, Policy
from app.engine.fields import Array
from app.engine.life import RemainingLife
from app.engine.numerics import last_least, per_time, vertex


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


class Choice(NamedTuple):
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

    @classmethod
    def of(cls, spec: AssetType, life: RemainingLife, age: float) -> "ReplacementProblem":
        return cls(life, age, spec.costs, spec.durations, spec.policy)

    def measures(self, times: Array) -> Measures:
        return self._measures(self.life.cdf(times), self.age + self.life.integrals(times)[0])

    def _measures(self, failed: Any, uptime: Any) -> Measures:
        """Of arrays, or of plain numbers."""
        costs, durations = self.costs, self.durations
        cost_rate = availability = net_benefit = None
        if costs.preventive is not None and costs.failure is not None:
            cost = (self.extra_cost + costs.preventive) + (costs.failure - costs.preventive) * failed
            cost_rate = (
                per_time(cost, uptime) if isinstance(uptime, np.ndarray) else cost / uptime if uptime > 1e-250 else None
            )
            if costs.production is not None:
                net_benefit = (costs.production - (costs.operating or 0)) * uptime - cost - (costs.wear or 0) * failed
        if durations is not None:
            down = (self.extra_downtime + durations.preventive) + (durations.failure - durations.preventive) * failed
            availability = uptime / (uptime + abs(down) + 1e-300)
        return Measures(failed, uptime, cost_rate, availability, net_benefit)

    def _loss(self, measures: Measures) -> Array:
        if self.policy.objective in ("availability", "net_benefit"):
            return -getattr(measures, self.policy.objective)
        assert measures.cost_rate is not None
        return measures.cost_rate

    def allowed(self, measures: Measures) -> np.ndarray:
        """Which of the times meet `min_availability`."""
        if self.policy.min_availability is None or measures.availability is None:
            return np.ones(measures.uptime.shape, dtype=bool)
        return measures.availability >= self.policy.min_availability

    def best(self, earliest: float = 0.0, latest: float = np.inf) -> Choice | None:
        """Search every knot up to the horizon, as there may be several minima. `None` if there is nothing to search."""
        horizon = self.life.horizon
        if horizon is None or earliest > horizon:
            return None
        times, failed, uptime = self.life.table_to(min(horizon, latest))
        if earliest > 0:
            times = np.append(earliest, times[times > earliest])
        measures = self.measures(times) if earliest > 0 else self._measures(failed, self.age + uptime)
        allowed = self.allowed(measures)
        reachable = bool(allowed.any())
        if reachable:
            loss = np.where(allowed, self._loss(measures), np.inf)
        else:
            assert measures.availability is not None
            loss = -measures.availability
        best = last_least(loss)
        time, around = float(times[best]), slice(max(best - 1, 0), best + 2)
        if reachable and not allowed[around].all():  # The best time is on the edge of what is available enough.
            fine = np.append(np.linspace(times[around][0], times[around][-1], 257), time)
            close = self.measures(fine)
            time = float(fine[np.where(self.allowed(close), self._loss(close), np.inf).argmin()])
        elif 0 < best < len(times) - 1:
            time = vertex(times[around], loss[around])
        # A plan that beats the horizon only by rounding error is no plan.
        pays = time < horizon and (latest < horizon or loss[best] < loss[-1] - 1e-12 * abs(loss[best]))
        return Choice(time, bool(pays), float(loss[best]), reachable)

    def at(self, time: float) -> Replacement:
        """The replacement planned `time` from now."""
        failed, _, *others = self._measures(float(self.life.cdf(time)), self.age + self.life.uptime(time))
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

"""When to order the spare (Elwany 2 and 20; Du 9; Armstrong and Atkins)."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from app.engine.decisions.replacement import ReplacementProblem
from app.engine.fields import Array
from app.engine.lead_time import Distribution
from app.engine.numerics import vertex

_EVEN = np.linspace(0, 1, 33)
_ZOOM = np.linspace(0, 1, 9)


@dataclass(frozen=True, slots=True)
class Order:
    age: float
    cost_rate: float | None
    """Of holding and shortage."""


@dataclass(frozen=True)
class OrderProblem:
    """All times are from now. A random lead time is averaged over in numerator and denominator apart."""

    part: ReplacementProblem
    lead_time: Distribution

    @cached_property
    def _leads(self) -> tuple[Array, Array]:
        return self.lead_time.nodes()

    def _rate(self, order: Array, replace: Array | float, *, with_replacement: bool = False) -> Array:
        life, costs, (leads, weights) = self.part.life, self.part.costs, self._leads
        arrival, replace = order[..., None] + leads, np.asarray(replace)[..., None]
        up_by_arrival, down_by_arrival = life.integrals(arrival)
        up_by_replacement = np.maximum(life.integrals(replace)[0], up_by_arrival)
        short = (down_by_arrival - life.integrals(order)[1][..., None]) @ weights
        uptime = up_by_replacement @ weights
        cost = (costs.shortage or 0) * short + (costs.holding or 0) * (uptime - up_by_arrival @ weights)
        if with_replacement:
            failed = np.maximum(life.cdf(replace), life.cdf(arrival)) @ weights
            cost = cost + (costs.preventive or 0) * (1 - failed) + (costs.failure or 0) * failed
        cycle = self.part.age + uptime + short
        return np.where(cycle > 1e-250, cost / np.maximum(cycle, 1e-250), np.inf)

    def _candidates(self, latest: float, every: int) -> Array:
        """Times spread evenly and by the chance of failure, of the order itself and of its arrival."""
        knots = self.part.life.knots_to(latest + self.lead_time.average)[::every]
        times = np.concatenate([knots, knots - self.lead_time.average])
        return np.unique(np.concatenate([latest * _EVEN, times[(times > 1e-4 * latest) & (times < latest)]]))

    def at(self, order: float, replace: float) -> Order:
        rate = float(self._rate(np.array([order]), replace)[0])
        return Order(self.part.age + order, max(rate, 0.0) if np.isfinite(rate) else None)

    def sequential(self, replace: float, latest: float) -> float:
        """The cheapest time to order, up to `latest`, with the replacement time fixed."""
        if latest <= 0:
            return 0.0
        times = self._candidates(latest, 6)
        for _ in range(2):
            rates = self._rate(times, replace)
            best = len(rates) - 1 - int(rates[::-1].argmin())
            found, around = times[best], slice(max(best - 1, 0), best + 2)
            near = times[around], rates[around]
            times = near[0][0] + (near[0][-1] - near[0][0]) * _EVEN
        return min(vertex(*near) if len(near[0]) == 3 else float(found), latest)

    def joint(self, horizon: float) -> tuple[float, float]:
        """The order and replacement times that are cheapest together."""
        lead = self.lead_time.average
        orders = self._candidates(horizon, 16)
        replaces = np.unique(np.append(horizon * _EVEN, self.part.life.knots_to(horizon)[::8]))
        for _ in range(6):
            rates = self._rate(orders[:, None], replaces[None, :], with_replacement=True)
            # The replacement waits for the spare, and it is that later time whose availability counts.
            waited = np.maximum(replaces[None, :], orders[:, None] + lead)
            if self.part.policy.min_availability is not None:
                allowed = self.part.allowed(self.part.measures(waited))
                rates = np.where(allowed, rates, np.inf) if allowed.any() else rates
            flat = rates.size - 1 - int(rates.ravel()[::-1].argmin())
            row, column = divmod(flat, len(replaces))
            order, replace = float(orders[row]), float(replaces[column])
            orders, replaces = _around(orders, row), _around(replaces, column)
        return order, max(replace, order + self.lead_time.quantile(0.001))


def _around(times: Array, index: int) -> Array:
    low, high = times[max(index - 1, 0)], times[min(index + 1, len(times) - 1)]
    return np.unique(np.append(np.minimum(low + (high - low) * _ZOOM, high), times[index]))

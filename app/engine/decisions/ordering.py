"""When to order the spare (Elwany 2 and 20; Du 9; Armstrong and Atkins)."""

import math
from dataclasses import dataclass

import numpy as np

from app.engine.common.fields import Array
from app.engine.common.numerics import last_least, per_time, vertex
from app.engine.decisions.replacement import ReplacementProblem
from app.engine.spec.lead_time import Distribution

_EVEN = np.linspace(0, 1, 33)
_FINE = np.linspace(0, 1, 65)
_NOW, _FIRST = np.zeros(1), np.ones(1, dtype=bool)
_ZOOM = np.linspace(0, 1, 9)
_EVERY_FOR_ORDER = 6  # One knot of the life in so many is tried, before the best is refined.
_EVERY_FOR_PAIR = 16  # Fewer for the order and the replacement together, as all pairs are tried.
_ZOOMS = 6  # Each closes in around the best pair so far.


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

    def _rate(
        self, order: Array, replace: Array | float, caution: float = 1.0, *, with_replacement: bool = False
    ) -> Array:
        life = self.part.life
        costs = self.part.costs
        leads, weights = self.lead_time.nodes()
        # One look-up serves the order itself, in the first column, and its arrivals.
        times = order[..., None] + np.concatenate([_NOW, leads])
        up, down = life.integrals(times)
        up_by_replacement = (
            life.uptime(replace) if isinstance(replace, float) else life.integrals(replace)[0][..., None]
        )
        short = down[..., 1:] @ weights - down[..., 0]
        uptime = np.maximum(up_by_replacement, up[..., 1:]) @ weights
        cost = caution * (costs.shortage or 0) * short + (costs.holding or 0) * (uptime - up[..., 1:] @ weights)
        if with_replacement:
            failed = np.maximum(life.cdf(replace)[..., None], life.cdf(times[..., 1:])) @ weights
            if self.part.uptime_worth is not None:
                return cost + self.part.cost(failed) - self.part.uptime_worth * (uptime + short)
            cost = cost + self.part.cost(failed + self.part.risk_so_far)
        return per_time(cost, self.part.age + uptime + short)

    def _candidates(self, latest: float, every: int) -> Array:
        """Times spread evenly and by the chance of failure, of the order itself and of its arrival."""
        lead = self.lead_time.average
        knots = self.part.life.x[::every]
        times = np.concatenate([knots, knots - lead])
        times = np.concatenate([latest * _EVEN, times[(times > 1e-4 * latest) & (times < latest)]])
        times.sort()
        return times[np.concatenate([_FIRST, times[1:] > times[:-1]])]

    def _order(self, time: float, rate: float) -> Order:
        return Order(self.part.age + time, max(rate, 0.0) if rate < math.inf else None)

    def at(self, order: float, replace: float) -> Order:
        """The outcome of ordering and replacing at these times from now."""
        return self._order(order, float(self._rate(np.array([order]), replace)[0]))

    def sequential(self, replace: float, latest: float) -> Order:
        """The cheapest order, up to `latest`, with the replacement time fixed."""
        if latest <= 0:
            return self.at(0.0, replace)
        caution = self.part.policy.order_caution or 1.0
        times = self._candidates(latest, _EVERY_FOR_ORDER)
        best = last_least(self._rate(times, replace, caution))
        low, high = times[max(best - 1, 0)], times[min(best + 1, len(times) - 1)]
        times = low + (high - low) * _FINE
        rates = self._rate(times, replace, caution)
        best = last_least(rates)
        time = (
            vertex(times[best - 1 : best + 2], rates[best - 1 : best + 2])
            if 0 < best < len(rates) - 1
            else float(times[best])
        )
        time = min(time, latest)
        return self._order(time, float(rates[best])) if caution == 1 else self.at(time, replace)

    def joint(self, horizon: float) -> tuple[float, float]:
        """The order and replacement times that are cheapest together."""
        lead = self.lead_time.average
        orders = self._candidates(horizon, _EVERY_FOR_PAIR)
        replaces = np.unique(np.append(horizon * _EVEN, self.part.life.table_to(horizon)[0][::8]))
        for _ in range(_ZOOMS):
            rates = self._rate(orders[:, None], replaces[None, :], with_replacement=True)
            # The replacement waits for the spare, and it is that later time whose availability counts.
            waited = np.maximum(replaces[None, :], orders[:, None] + lead)
            if self.part.policy.min_availability is not None:
                allowed = self.part.allowed(self.part.measures(waited))
                rates = np.where(allowed, rates, np.inf) if allowed.any() else rates
            row, column = divmod(last_least(rates.ravel()), len(replaces))
            order, replace = float(orders[row]), float(replaces[column])
            orders, replaces = _around(orders, row), _around(replaces, column)
        return order, max(replace, order + self.lead_time.quantile(0.001))


def _around(times: Array, index: int) -> Array:
    low, high = times[max(index - 1, 0)], times[min(index + 1, len(times) - 1)]
    return np.unique(np.append(np.minimum(low + (high - low) * _ZOOM, high), times[index]))

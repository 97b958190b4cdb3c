"""When to order the spare (Elwany 2 and 20; Du 9; Armstrong and Atkins)."""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from app.engine.common.fields import Array
from app.engine.common.lockstep import Steps, in_step
from app.engine.common.numerics import last_least, padded, per_time, vertex
from app.engine.decisions.replacement import ReplacementProblem
from app.engine.life import Lives, RemainingLife
from app.engine.spec.lead_time import Distribution

_EVEN = np.linspace(0, 1, 33)
_FINE = np.linspace(0, 1, 65)
_NOW = np.zeros(1)
_ZOOM = np.linspace(0, 1, 9)
_EVERY_FOR_ORDER = 6  # One knot of the life in so many is tried, before the best is refined.
_EVERY_FOR_PAIR = 16  # Fewer for the order and the replacement together, as all pairs are tried.
_ZOOMS = 6  # Each closes in around the best pair so far.


@dataclass(frozen=True, slots=True)
class Order:
    age: float
    cost_rate: float | None
    """Of holding and shortage."""


@dataclass(frozen=True, slots=True)
class OrderProblem:
    """All times are from now."""

    part: ReplacementProblem
    lead_time: Distribution

    @property
    def caution(self) -> float:
        return self.part.policy.order_caution or 1.0

    @property
    def stakes(self) -> Hashable:
        """Equal for parts that can be rows of one array."""
        return self.part.costs.shortage, self.part.costs.holding, self.caution, self.lead_time

    def _order(self, time: float, rate: float) -> Order:
        return Order(self.part.age + time, max(rate, 0.0) if rate < math.inf else None)

    def at(self, order: float, replace: float) -> Steps[Order]:
        """The outcome of ordering and replacing at these times from now."""
        rate = yield from in_step(_rates_at, _Plan(self, order, replace), self.stakes)
        return self._order(order, rate)

    def sequential(self, replace: float, latest: float) -> Steps[Order]:
        """The cheapest order, up to `latest`, with the replacement time fixed."""
        if latest <= 0:
            return (yield from self.at(0.0, replace))
        times, rates = yield from in_step(_rates_near_the_best, _Plan(self, latest, replace), self.stakes)
        best = last_least(rates)
        time = float(times[best])
        if 0 < best < len(rates) - 1:
            time = vertex(times[best - 1 : best + 2], rates[best - 1 : best + 2])
        time = min(time, latest)
        if self.caution != 1:
            return (yield from self.at(time, replace))
        return self._order(time, float(rates[best]))

    def joint(self, horizon: float) -> tuple[float, float]:
        """The order and replacement times that are cheapest together. One part's pairs fill an array by themselves."""
        part, lead = self.part, self.lead_time.average
        orders = np.unique(_candidates([part.life], lead, np.array([[horizon]]), _EVERY_FOR_PAIR))
        replaces = np.unique(np.append(horizon * _EVEN, part.life.table_to(horizon)[0][::8]))
        for _ in range(_ZOOMS):
            rates = self._whole_rates(orders, replaces).T
            # The replacement waits for the spare, and it is that later time whose availability counts.
            waited = np.maximum(replaces[None, :], orders[:, None] + lead)
            if part.policy.min_availability is not None:
                allowed = part.allowed(part.measures(waited))
                rates = np.where(allowed, rates, np.inf) if allowed.any() else rates
            row, column = divmod(last_least(rates.ravel()), len(replaces))
            order, replace = float(orders[row]), float(replaces[column])
            orders, replaces = _around(orders, row), _around(replaces, column)
        return order, max(replace, order + self.lead_time.quantile(0.001))

    def _whole_rates(self, orders: Array, replaces: Array) -> Array:
        """With the cost of the replacement too, by replacement and order."""
        part, life = self.part, self.part.life
        leads, weights = self.lead_time.nodes()
        cost, span = self._cost_and_span(Lives([life]), orders[None], life.integrals(replaces)[0], 1.0)
        failed = weights @ np.maximum(life.cdf(replaces)[:, None, None], life.cdf(orders + leads[:, None]))
        if part.uptime_worth is not None:
            return cost + part.cost(failed) - part.uptime_worth * span
        return per_time(cost + part.cost(failed + part.risk_so_far), part.age + span)

    def _cost_and_span(
        self, lives: Lives, orders: Array, up_by_replacement: Array, caution: float
    ) -> tuple[Array, Array]:
        """The expected cost of holding and shortage, and the time until the next part runs, for a row of orders a life.

        `up_by_replacement` is each life's `∫R` to its replacement. A random lead time is averaged over in each apart.
        """
        costs = self.part.costs
        leads, weights = self.lead_time.nodes()
        # One look-up serves the order itself, which comes first, and its arrivals.
        up, down = lives.integrals(orders[:, None] + np.concatenate([_NOW, leads])[:, None])
        short = weights @ down[:, 1:] - down[:, 0]
        uptime = weights @ np.maximum(up_by_replacement[:, None, None], up[:, 1:])
        held = uptime - weights @ up[:, 1:]
        return caution * (costs.shortage or 0) * short + (costs.holding or 0) * held, uptime + short


class _Plan(NamedTuple):
    problem: OrderProblem
    order: float
    """Or the latest that is to be tried."""
    replace: float


class _Rows:
    """Plans with the same stakes."""

    def __init__(self, plans: Sequence[_Plan]) -> None:
        self.shared = plans[0].problem
        self.lives = Lives([plan.problem.part.life for plan in plans])
        columns = np.array([(each.part.age, order, each.part.life.uptime(replace)) for each, order, replace in plans])
        self.ages = columns[:, :1]
        self.orders = columns[:, 1:2]
        self.up_by_replacement = columns[:, 2]

    def rates(self, orders: Array, caution: float) -> Array:
        cost, span = self.shared._cost_and_span(self.lives, orders, self.up_by_replacement, caution)
        return per_time(cost, self.ages + span)


def _rates_at(plans: Sequence[_Plan]) -> list[float]:
    rows = _Rows(plans)
    return rows.rates(rows.orders, 1.0)[:, 0].tolist()


def _rates_near_the_best(plans: Sequence[_Plan]) -> list[tuple[Array, Array]]:
    """For each: fine times from the candidate before the best one to that after it, and the rates there."""
    rows = _Rows(plans)
    shared, latest = rows.shared, rows.orders
    times = _candidates(rows.lives.each, shared.lead_time.average, latest, _EVERY_FOR_ORDER)
    rates = rows.rates(times, shared.caution)
    spans = np.array([_neighbours(own, last_least(row)) for own, row in zip(times, rates, strict=True)])
    times = spans[:, :1] + (spans[:, 1:] - spans[:, :1]) * _FINE
    return list(zip(times, rows.rates(times, shared.caution), strict=True))


def _candidates(lives: Sequence[RemainingLife], lead: float, latest: Array, every: int) -> Array:
    """For each life, rising times spread evenly and by the chance of failure, of the order itself and of its arrival.

    A time may come more than once.
    """
    (knots,) = padded([life.x[None, ::every] for life in lives])
    times = np.concatenate([knots, knots - lead], axis=1)
    is_tried = (times > 1e-4 * latest) & (times < latest)
    times = np.concatenate([latest * _EVEN, np.where(is_tried, times, latest)], axis=1)
    times.sort(axis=1)
    return times[:, : len(_EVEN) + is_tried.sum(axis=1).max()]


def _neighbours(times: Array, index: int) -> tuple[float, float]:
    """The next lower and the next higher of these rising times. At an end, it is the time itself."""
    rising = times.tolist()
    before = bisect_left(rising, rising[index]) - 1
    after = bisect_right(rising, rising[index])
    return rising[max(before, 0)], rising[min(after, len(rising) - 1)]


def _around(times: Array, index: int) -> Array:
    low, high = _neighbours(times, index)
    return np.unique(np.append(np.minimum(low + (high - low) * _ZOOM, high), times[index]))

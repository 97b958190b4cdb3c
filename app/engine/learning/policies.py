"""What a policy would have cost on lives whose ends are known, and the simple policies that advice must beat."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from app.engine.asset_type import AssetType
from app.engine.fields import Array
from app.engine.learning.lives import PastLife

_TRIED = 200


class Outcomes(NamedTuple):
    """Each array's last axis is the lives."""

    cost: Array
    uptime: Array
    failed: Array


@dataclass(frozen=True)
class Accounts:
    spec: AssetType

    def settle(self, lives: Sequence[PastLife], replace_at: Array, order_at: Array) -> Outcomes:
        """A planned replacement waits for its spare. At the latest, that is ordered when it is needed."""
        costs, lead = self.spec.costs, self.spec.lead
        entries, ends = np.array([(life.entry_age, life.end) for life in lives]).T
        leads, weights = lead.nodes(15) if lead else (np.zeros(1), np.ones(1))
        ordered = np.maximum(np.minimum(np.minimum(order_at if lead else np.inf, replace_at), ends), entries)
        arrival, end = ordered[..., None] + leads, ends[:, None]
        out = np.minimum(np.maximum(np.maximum(replace_at, entries)[..., None], arrival), end)
        failed = (out >= end).astype(float)
        cost = (costs.preventive or 0) * (1 - failed) + (costs.failure or 0) * failed
        cost += (costs.holding or 0) * np.maximum(out - arrival, 0) * bool(lead) + (costs.shortage or 0) * np.maximum(
            arrival - out, 0
        )
        return Outcomes(cost @ weights, out @ weights, failed @ weights)

    def cheapest(self, lives: Sequence[PastLife], replace_at: Array, order_at: Array) -> tuple[int, int]:
        """The best row of `replace_at` with the best row of `order_at`, found by turns. Rows are policies' settings."""

        def best(replace: Array, order: Array) -> int:
            outcomes = self.settle(lives, *np.broadcast_arrays(replace, order))
            return int((outcomes.cost.sum(axis=1) / np.maximum(outcomes.uptime.sum(axis=1), 1e-300)).argmin())

        replace, order = 0, 0
        for _ in range(3 if self.spec.lead else 1):
            replace = best(replace_at, order_at[order])
            order = best(replace_at[replace], order_at) if self.spec.lead else 0
        return replace, order


def fixed_age(
    accounts: Accounts, train: Sequence[PastLife], test: Sequence[PastLife], *, replaces: bool = True
) -> Outcomes:
    """Replace at one age and order at another, as did best on `train`. Without `replaces`, run to failure."""
    ends, lead = np.array([life.end for life in train]), accounts.spec.lead
    # The best age is always just short of some failure.
    ages = (
        np.unique(np.quantile(ends, np.linspace(0, 1, _TRIED) ** 2, method="lower")) * (1 - 1e-6) if len(ends) else ends
    )
    replace = np.append(np.inf, ages if replaces else [])
    order = np.concatenate([[0.0], np.maximum(ages - (lead.average if lead else 0.0), 0.0), [np.inf]])
    row, column = accounts.cheapest(train, replace[:, None], order[:, None]) if len(ends) else (0, 0)
    return accounts.settle(test, np.full(len(test), replace[row]), np.full(len(test), order[column]))


def fixed_alarm(
    accounts: Accounts, train: Sequence[PastLife], test: Sequence[PastLife], sign: float
) -> Outcomes | None:
    """Replace at the first reading past one level, and order at the first past another. `None` without numbers."""

    def highs(life: PastLife) -> tuple[Array, Array]:
        kept = np.isfinite(life.values) & (life.ages < life.end)
        return life.ages[kept], np.maximum.accumulate(sign * life.values[kept])

    def alarms(lives: Sequence[PastLife], levels: Array) -> Array:
        found = np.array([np.append(ages, np.inf)[high.searchsorted(levels)] for ages, high in map(highs, lives)]).T
        return np.where(levels[:, None] == -np.inf, 0.0, found)

    peaks = [high[-1] for _, high in map(highs, train) if len(high)]
    if not peaks:
        return None
    lowest = min(high[0] for _, high in map(highs, train) if len(high))
    levels = np.unique(
        [
            -np.inf,
            *np.linspace(lowest, max(peaks), _TRIED // 2),
            *np.quantile(peaks, np.linspace(0, 1, 50), method="lower"),
            np.inf,
        ]
    )
    times = alarms(train, levels)
    row, column = accounts.cheapest(train, times[1:], times)
    return accounts.settle(test, *alarms(test, levels[[row + 1, column]]))

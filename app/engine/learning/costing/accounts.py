"""What a policy would have cost on whole lives."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from app.engine.asset_type import AssetType
from app.engine.common.fields import Array
from app.engine.learning.data.lives import PastLife

_STRETCHES = 12
_FEWEST_WATCHED = 10  # One failure among fewer would weigh as much as all the rest of the record.
_LEAST_SHARE_WATCHED = 0.05
_NO_UPTIME = 1e100  # The cost rate of a policy that never lets a part run.
_LEAD_NODES = 15  # Fewer than advice takes, as every life is priced at each.


class Outcomes(NamedTuple):
    """Each array's last axis is the lives."""

    cost: Array
    uptime: Array
    """From the life's entry: what came before it, no policy had a say in."""
    failed: Array

    def at(self, rows: np.ndarray) -> "Outcomes":
        """Of outcomes by setting and life: each life's at a setting of its own."""
        return Outcomes(*(each[rows, np.arange(len(rows))] for each in self))

    @classmethod
    def joined(cls, parts: Sequence["Outcomes"]) -> "Outcomes":
        """Those of several sets of lives, in turn."""
        return cls(*map(np.concatenate, zip(*parts, strict=True)))


class Ledger:
    """Turns the outcomes of some lives into a long-run cost rate.

    Where all were watched from new, that is the total cost over the total uptime. A part that entered late would have
    its whole replacement charged to the end of its life alone, and would show only the risks of old age. So the ages
    are cut into stretches, each is measured on the parts that were under watch when it began, and a new part is taken
    through them in turn: the product-limit estimate. Ages that too few parts were watched at are left out.
    """

    def __init__(self, lives: Sequence[PastLife]) -> None:
        self.entries = np.array([life.entry_age for life in lives])
        self.weights = np.array([life.weight for life in lives])
        order = self.entries.argsort()
        counted = self.weights[order].cumsum()
        least = min(max(_FEWEST_WATCHED, _LEAST_SHARE_WATCHED * counted[-1]), counted[-1] / 2)
        places = counted.searchsorted(np.linspace(least, counted[-1], _STRETCHES) * (1 - 1e-9))
        self.starts = np.unique(self.entries[order][places])

    def totals(self, outcomes: Outcomes, weights: Array | None = None) -> tuple[Array, Array]:
        """The expected cost and uptime of one part. `weights` may have a column for each of several samples."""
        weights = self.weights if weights is None else weights
        out = self.entries + outcomes.uptime
        cost: Any = 0.0
        uptime: Any = 0.0
        reached: Any = 1.0
        for start, end in zip(self.starts, [*self.starts[1:], np.inf], strict=True):
            is_in = (self.entries <= start) & (out >= start if start == self.starts[0] else out > start)
            share = reached / np.maximum(is_in @ weights, 1e-300)
            cost = cost + share * ((is_in & (out <= end)) * outcomes.cost @ weights)
            uptime = uptime + share * (is_in * (np.minimum(out, end) - start) @ weights)
            reached = share * ((is_in & (out > end)) @ weights)
        return cost, uptime

    def rate(self, outcomes: Outcomes, weights: Array | None = None) -> Array:
        """The long-run cost for each unit of uptime."""
        cost, uptime = self.totals(outcomes, weights)
        return np.where(uptime > 0, cost / np.maximum(uptime, 1e-100), _NO_UPTIME)


@dataclass(frozen=True)
class Accounts:
    spec: AssetType

    def settle(self, lives: Sequence[PastLife], replace_at: Array, order_at: Array | float = np.inf) -> Outcomes:
        """A planned replacement waits for its spare. At the latest, that is ordered when it is needed.

        A life that has not failed by its end costs nothing unless it was replaced before.
        """
        costs, lead = self.spec.costs, self.spec.lead
        entries, ends, fails = np.array([(life.entry_age, life.end, life.failed) for life in lives]).T
        leads, weights = lead.nodes(_LEAD_NODES) if lead else (np.zeros(1), np.ones(1))
        ordered = np.maximum(np.minimum(np.minimum(order_at if lead else np.inf, replace_at), ends), entries)
        arrival = ordered[..., None] + leads
        out = np.minimum(np.maximum(np.maximum(replace_at, entries)[..., None], arrival), ends[:, None])
        replaced = out < ends[:, None]
        failed = ~replaced * fails[:, None]
        cost = (costs.preventive or 0) * replaced + (costs.failure or 0) * failed
        if lead:
            cost += (costs.holding or 0) * np.maximum(out - arrival, 0)
            cost += (costs.shortage or 0) * np.maximum(arrival - out, 0) * failed
        return Outcomes(cost @ weights, out @ weights - entries, failed @ weights)

    def perfect(self, lives: Sequence[PastLife]) -> Outcomes:
        """Each part is replaced just as it would have failed."""
        cheaper = min(self.spec.costs.preventive or 0.0, self.spec.costs.failure or 0.0)
        watched, fails = np.array([(life.watched, life.failed) for life in lives]).T
        return Outcomes(cheaper * fails, watched, np.zeros(len(lives)))

"""A fleet's replacements, failures and cost by period, by simulating each asset from its own outlook."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from app.engine.common.fields import Array
from app.engine.outlook import SCORES
from app.engine.planning.demand import look_up

MAX_CYCLES = 2000
"""Of one asset over the whole forecast."""
_DRAWS = 6e6  # In all, which take about a second.
_LEAST_RUNS = 100  # For a 90% interval. A large fleet's total varies little.
_MOST_RUNS = 4000  # More would not change a figure that is shown.


class CostedAssets(NamedTuple):
    """So few that their runs fit in a little memory. Each array has a row for each asset."""

    first: Array
    """The quantiles of when its present part comes out."""
    first_risk: Array
    first_preventive_cost: Array
    preventive_cost: Array
    failure_cost: Array
    repair_in: Array = np.zeros(0)
    """When its present part is to be repaired."""
    repair_cost: float = 0.0


@dataclass(frozen=True)
class CostedGroup:
    """Assets of one type. All times are from now, in one unit for the whole fleet."""

    size: int
    batches: Iterable[CostedAssets]
    """They are gone through once, and none is kept."""
    cycle: Array
    """The quantiles of how long each later part stays in."""
    cycle_risk: float

    def cycles(self, span: float) -> float:
        """About how many parts one asset goes through in this span."""
        return 1 + span / max(float(self.cycle[len(SCORES) // 2]), 1e-100)


def _failed(rng: np.random.Generator, quantiles: Array, scores: Array, risk: Array | float) -> np.ndarray:
    """Under a plan for one fixed time, the failures are the earliest ends. Under one that moves, they may be any."""
    is_fixed = quantiles[:, -1:] == quantiles[:, -2:-1]
    return np.where(is_fixed, ndtr(scores), rng.random(scores.shape)) < risk


class Budget(NamedTuple):
    totals: Array
    """Replacements, failures, cost and repairs, by group, run and period."""
    by_asset: Array
    """The expected replacements, cost and repairs, by asset and period. The assets are in the order of their groups."""


def _simulate(rng: np.random.Generator, group: CostedGroup, batch: CostedAssets, edges: Array, totals: Array) -> Array:
    """Add one batch to its group's `totals`, and return its part of `Budget.by_asset`."""
    _, runs, periods = totals.shape
    assets = len(batch.first)
    by_asset = np.zeros((3, assets, periods), dtype=np.float32)
    # Each asset's runs take one score from each equal slice of chance, in any order, which steadies the means.
    scores = rng.permuted(ndtri((np.arange(runs) + rng.random((assets, runs))) / runs), axis=1)
    times = look_up(batch.first, scores).ravel()
    failed = _failed(rng, batch.first, scores, batch.first_risk[:, None]).ravel()
    asset, run = np.divmod(np.arange(len(times)), runs)
    preventive = batch.first_preventive_cost
    for index in np.flatnonzero(batch.repair_in < edges[-1]):
        period = edges.searchsorted(batch.repair_in[index], side="right")
        totals[2:, :, period] += [[batch.repair_cost], [1.0]]
        by_asset[1:, index, period] += batch.repair_cost, 1.0
    while (within := times < edges[-1]).any():
        times = times[within]
        failed = failed[within]
        asset = asset[within]
        run = run[within]
        period = edges.searchsorted(times, side="right")
        costs = np.where(failed, batch.failure_cost[asset], preventive[asset])
        for total, amounts in zip(totals[:3], (None, failed, costs), strict=True):
            total += np.bincount(run * periods + period, amounts, minlength=total.size).reshape(total.shape)
        for total, amounts in zip(by_asset[:2], (None, costs), strict=True):
            total += np.bincount(asset * periods + period, amounts, minlength=total.size).reshape(total.shape) / runs
        scores = rng.standard_normal(len(times))
        preventive = batch.preventive_cost
        times = times + look_up(group.cycle[None], scores[None])[0]
        failed = _failed(rng, group.cycle[None], scores[None], group.cycle_risk)[0]
    return by_asset


def simulate_budget(groups: Sequence[CostedGroup], edges: Array) -> Budget:
    """The periods end at `edges`. The seed is fixed."""
    work = sum(group.size * group.cycles(edges[-1]) for group in groups)
    runs = int(np.clip(_DRAWS / max(work, 1), _LEAST_RUNS, _MOST_RUNS))
    rng = np.random.default_rng(0)
    totals = np.zeros((4, len(groups), runs, len(edges)))
    by_asset: list[Array] = [np.zeros((3, 0, len(edges)), dtype=np.float32)]
    for number, group in enumerate(groups):
        by_asset += [_simulate(rng, group, batch, edges, totals[:, number]) for batch in group.batches]
    return Budget(totals, np.concatenate(by_asset, axis=1))

"""A fleet's replacements, failures and cost by period, by simulating each asset from its own outlook."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from app.engine.common.fields import Array
from app.engine.outlook import SCORES
from app.engine.planning.demand import LikeAssets, look_up

MAX_CYCLES = 2000
"""Of one asset over the whole forecast."""
_DRAWS = 6e6  # In all, which take about a second.
_ASSETS_AT_ONCE = 2000
_LEAST_RUNS = 100  # For a 90% interval. A large fleet's total varies little.
_MOST_RUNS = 4000  # More would not change a figure that is shown.


@dataclass(frozen=True)
class CostedGroup(LikeAssets):
    """The arrays have one entry for each asset."""

    first_risk: Array
    cycle_risk: float
    first_preventive_cost: Array
    preventive_cost: Array
    failure_cost: Array

    def in_parts(self) -> Iterator["CostedGroup"]:
        """Of so few assets that their runs fit in a little memory."""
        by_asset = ("first", "first_risk", "first_preventive_cost", "preventive_cost", "failure_cost")
        for start in range(0, len(self.first), _ASSETS_AT_ONCE):
            yield replace(self, **{name: getattr(self, name)[start : start + _ASSETS_AT_ONCE] for name in by_asset})

    def cycles(self, span: float) -> float:
        """About how many parts one asset goes through in this span."""
        return 1 + span / max(float(self.cycle[len(SCORES) // 2]), 1e-100)


def _failed(rng: np.random.Generator, quantiles: Array, scores: Array, risk: Array | float) -> np.ndarray:
    """Under a plan for one fixed time, the failures are the earliest ends. Under one that moves, they may be any."""
    is_fixed = quantiles[:, -1:] == quantiles[:, -2:-1]
    return np.where(is_fixed, ndtr(scores), rng.random(scores.shape)) < risk


class Budget(NamedTuple):
    totals: Array
    """Replacements, failures and cost, by group, run and period."""
    by_asset: Array
    """The expected replacements and cost, by asset and period. The assets are in the order of their groups."""


def simulate_budget(groups: Sequence[CostedGroup], edges: Array) -> Budget:
    """The periods end at `edges`. The seed is fixed."""
    work = sum(len(group.first) * group.cycles(edges[-1]) for group in groups)
    runs = int(np.clip(_DRAWS / max(work, 1), _LEAST_RUNS, _MOST_RUNS))
    rng = np.random.default_rng(0)
    totals = np.zeros((3, len(groups), runs * len(edges)))
    by_asset = np.zeros((2, sum(len(group.first) for group in groups) * len(edges)), dtype=np.float32)
    done = 0
    for number, group in ((number, some) for number, whole in enumerate(groups) for some in whole.in_parts()):
        # Each asset's runs take one score from each equal slice of chance, in any order, which steadies the means.
        scores = rng.permuted(ndtri((np.arange(runs) + rng.random((len(group.first), runs))) / runs), axis=1)
        times = look_up(group.first, scores).ravel()
        failed = _failed(rng, group.first, scores, group.first_risk[:, None]).ravel()
        asset, run = np.divmod(np.arange(len(times)), runs)
        preventive = group.first_preventive_cost
        own = by_asset[:, done : done + len(group.first) * len(edges)]
        done += own.shape[1]
        while (within := times < edges[-1]).any():
            times = times[within]
            failed = failed[within]
            asset = asset[within]
            run = run[within]
            period = edges.searchsorted(times, side="right")
            cell = run * len(edges) + period
            costs = np.where(failed, group.failure_cost[asset], preventive[asset])
            for total, amounts in zip(totals, (None, failed, costs), strict=True):
                total[number] += np.bincount(cell, amounts, minlength=runs * len(edges))
            for total, amounts in zip(own, (None, costs), strict=True):
                total += np.bincount(asset * len(edges) + period, amounts, minlength=len(total)) / runs
            scores = rng.standard_normal(len(times))
            preventive = group.preventive_cost
            times = times + look_up(group.cycle[None], scores[None])[0]
            failed = _failed(rng, group.cycle[None], scores[None], group.cycle_risk)[0]
    return Budget(totals.reshape(3, len(groups), runs, len(edges)), by_asset.reshape(2, -1, len(edges)))

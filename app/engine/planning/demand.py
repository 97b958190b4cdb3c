"""The parts that a fleet will need, from each asset's own outlook."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice, takewhile

import numpy as np
from scipy import fft
from scipy.special import ndtr

from app.engine.asset_type import Unanswerable
from app.engine.common.fields import Array
from app.engine.life import RemainingLife
from app.engine.outlook import FAR, SCORES, WEIGHTS
from app.engine.planning.renewal import masses, renewals
from app.engine.spec.lead_time import Distribution

MAX_RENEWALS = 300
_NODES = 1024
_NEGLIGIBLE = 1e-7
_ROUNDING = 1e-15  # What a transform leaves in place of a chance of 0.
_NO_CHANCE = 1e-11  # Above what that adds up to over a fleet.
_LEAD_NODES = 15  # Fewer than advice takes, as the whole fleet is summed at each.
_CAUTIOUS_LEAD = 0.8  # A quantile.
_FARTHEST_CYCLES = 20  # A shelf that lasts longer gets no date.
_HALVINGS = 9  # They find the date to one part in five hundred.


def chance_by(quantiles: Array, time: Array | float) -> Array:
    """For each row of quantiles at `SCORES`, the chance of a time up to `time`."""
    passed = (quantiles <= np.asarray(time)[..., None]).sum(axis=1)
    rows = np.arange(len(quantiles))
    upper = passed.clip(1, len(SCORES) - 1)
    low, high = quantiles[rows, upper - 1], quantiles[rows, upper]
    score = SCORES[upper - 1] + (SCORES[1] - SCORES[0]) * ((time - low) / np.maximum(high - low, 1e-100)).clip(0, 1)
    return np.where(passed == 0, 0.0, np.where(passed == len(SCORES), 1.0, ndtr(score)))


def look_up(quantiles: Array, scores: Array) -> Array:
    """For each row of quantiles, its values at the same row of `scores`."""
    position = (scores.clip(SCORES[0], SCORES[-1] - 1e-9) - SCORES[0]) / (SCORES[1] - SCORES[0])
    index = position.astype(np.intp)
    low = np.take_along_axis(quantiles, index, axis=1)
    return low + (position - index) * (np.take_along_axis(quantiles, index + 1, axis=1) - low)


@dataclass(frozen=True)
class LikeAssets:
    """Assets of one type. All times are from now, in one unit for the whole fleet."""

    first: Array
    """For each asset, the quantiles of when its present part comes out."""
    cycle: Array
    """The quantiles of how long each later part stays in."""

    def _renewals(self, step: float) -> list[Array]:
        """For 1, 2, … later parts: the chance that so many have come out, by each node of a grid with this step."""
        ends = np.concatenate([[0.0], np.maximum(self.cycle, 1e-12 * step), [max(self.cycle[-1], step) * (1 + 1e-9)]])
        lives = masses(RemainingLife(ends, np.concatenate([[0.0], ndtr(SCORES), [1.0]])), step, _NODES)
        likely = takewhile(lambda by_node: by_node[-1] >= _NEGLIGIBLE, renewals(lives, lives))
        chances = list(islice(likely, MAX_RENEWALS + 1))
        if len(chances) > MAX_RENEWALS:
            raise Unanswerable(
                f"A machine would use over {MAX_RENEWALS} parts in one lead time. Check the lead time's unit."
            )
        return chances

    def tails(self, times: Array) -> Iterator[Array]:
        """For each time, by asset and `k`: the chance of more than `k` replacements."""
        longest = float(times.max())
        step = longest / (_NODES - 1)
        near = self.first[:, 0] + self.cycle[0] < longest
        later = self._renewals(step) if near.any() and longest > 0 else []
        for time in times:
            tails = np.zeros((len(self.first), 1 + len(later)))
            tails[:, 0] = chance_by(self.first, time)
            if later:
                position = ((time - self.first[near]) / step).clip(0, _NODES - 1.001)
                index = position.astype(np.intp)
                for count, by_node in enumerate(later, start=1):
                    tails[near, count] = (by_node[index] + (position - index) * np.diff(by_node)[index]) @ WEIGHTS
            yield np.minimum.accumulate(tails, axis=1)


@dataclass(frozen=True)
class DemandDistribution:
    probabilities: Array
    """Of 0, 1, 2, … parts."""
    by_asset: Array
    """The parts that each asset is expected to need, in the groups' order."""
    chance_by_asset: Array
    """That it needs any."""

    def exceeds(self, supply: int) -> float:
        """The chance that more than `supply` parts are needed."""
        return float(min(self.probabilities[supply + 1 :].sum(), 1.0))

    def quantile(self, chance: float) -> int:
        """The least number of parts that is enough with this chance."""
        return min(int(self.probabilities.cumsum().searchsorted(chance - 1e-12)), len(self.probabilities) - 1)

    @property
    def mean(self) -> float:
        return float(self.by_asset.sum())


def _padded(rows: Array, width: int) -> Array:
    return np.pad(rows, ((0, 0), (0, width - rows.shape[1])))


def _stacked(tables: Sequence[Array]) -> Array:
    width = max(each.shape[1] for each in tables)
    return np.concatenate([_padded(each, width) for each in tables])


def _of_the_sum(counts: Array) -> Array:
    """Each row has the chances of 0, 1, 2, … They are convolved in pairs, so the work grows about as the rows do."""
    nothing = np.ones((1, 1))
    while len(counts) != 1:
        if len(counts) % 2 or not len(counts):
            counts = _stacked([counts, nothing])
            continue
        size = fft.next_fast_len(2 * counts.shape[1] - 1, real=True)
        spectra = fft.rfft(counts, size)
        counts = fft.irfft(spectra[::2] * spectra[1::2], size)
        counts = counts[:, : np.flatnonzero(counts.max(axis=0) > _ROUNDING)[-1] + 1]
    return counts[:1]


def _counts(tails: Array) -> Array:
    """From each asset's chances of more than 0, 1, … Those that surely need none are left out."""
    return -np.diff(tails[tails[:, 0] > 0], prepend=1.0, append=0.0, axis=1)


def demand(groups: Sequence[LikeAssets], times: Array, weights: Array) -> DemandDistribution:
    """The demand up to a time that is one of `times`, with these chances. Assets fail independently.

    Each group is summed before the next is begun, so a large fleet in small groups takes little memory.
    """
    sums: list[list[Array]] = [[] for _ in times]
    expected = []
    any_need = []
    for group in groups:
        expected.append(np.zeros(len(group.first)))
        any_need.append(np.zeros(len(group.first)))
        for by_group, weight, tails in zip(sums, weights, group.tails(times), strict=True):
            by_group.append(_of_the_sum(_counts(tails)))
            expected[-1] += weight * tails.sum(axis=1)
            any_need[-1] += weight * tails[:, 0]
    probabilities = weights @ _stacked([_of_the_sum(_stacked(by_group)) for by_group in sums])
    probabilities = np.trim_zeros(np.where(probabilities > _NO_CHANCE, probabilities, 0.0), "b")
    return DemandDistribution(probabilities / probabilities.sum(), np.concatenate(expected), np.concatenate(any_need))


@dataclass(frozen=True)
class Reorder:
    order_now: int
    demand: DemandDistribution
    supply: int
    """On hand, and due within the horizon."""
    horizon: float
    risk_before_delivery: float
    """Of running out before an order placed now could come."""
    next_order_in: float | None


def reorder(
    groups: Sequence[LikeAssets],
    on_hand: int,
    arrivals: Sequence[tuple[float, int]],
    lead: Distribution,
    review: float,
    target: float,
) -> Reorder:
    """The least order that lasts, but for a chance of `target`, until an order placed at the next review could come.

    `arrivals` are the open orders, as pairs of time from now and quantity.
    """
    leads, weights = lead.nodes(_LEAD_NODES)
    average = lead.average

    def supply_by(time: float) -> int:
        return on_hand + sum(quantity for due, quantity in arrivals if due <= time * (1 + 1e-9))

    ahead = demand(groups, leads + review, weights)
    supply = supply_by(average + review)
    order_now = max(ahead.quantile(1 - target) - supply, 0)
    # The shelf is at its lowest just before each delivery.
    moments = [*sorted({due for due, _ in arrivals if 0 < due < average})[:4], average]
    early = max(
        demand(groups, np.array([time * (1 - 1e-6)]), np.ones(1)).exceeds(supply_by(time * (1 - 1e-6)))
        for time in moments
    )
    # The date is a forecast that each review makes again, so one cautious lead time may stand for them all.
    standing = max(lead.quantile(_CAUTIOUS_LEAD), average) + review

    def is_due(wait: float) -> bool:
        return (
            demand(groups, np.array([wait + standing]), np.ones(1)).exceeds(supply_by(wait + standing) + order_now)
            > target
        )

    cycle = min(float(group.cycle[len(SCORES) // 2]) for group in groups)
    low = 0.0
    high = max(standing, cycle / 8)
    farthest = _FARTHEST_CYCLES * cycle if cycle < FAR else 0.0
    while high < farthest and not is_due(high):
        low = high
        high = 3 * high
    if high >= farthest:
        return Reorder(order_now, ahead, supply, average + review, early, None)
    for _ in range(_HALVINGS):
        low, high = (low, (low + high) / 2) if is_due((low + high) / 2) else ((low + high) / 2, high)
    wait = max(review * np.ceil(low / review), review) if review else high
    return Reorder(order_now, ahead, supply, average + review, early, float(wait))

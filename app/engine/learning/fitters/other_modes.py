"""Learning the ways of failing that the signal does not foretell, with or without a mode on the events."""

import math
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.special import log_expit

from app.engine.asset_type import MAX_MODES
from app.engine.common.fields import Array
from app.engine.learning.data.lives import PastLife, TooLittleData, usual_gap, without_spikes
from app.engine.learning.fitters.weibull import fit_times
from app.engine.models.base import WeibullTime
from app.engine.other_modes import SUDDEN, Modes
from app.engine.spec.signal import Signal

_CONVINCING = 3.0  # A gain in log-likelihood that chance alone gives under 1% of the time, for one more parameter.
_LEAST_SHARE = 0.05  # Of the failures. A rarer mode is more likely a flaw in the shape of the hazard.
_STALE = 3  # A failure so many usual gaps after the last reading says nothing about the level at which it came.
_LEVELS = np.linspace(-0.5, 1.5, 201)  # 0 is a new part's level, and 1 the threshold.
_JUMP = 0.3  # Where readings rise by so much of the way at once, wear can fail a part from far off.
_SURE_FAILURES = 3.0  # The plant's own threshold counts as so many failures seen at it.
_PAST_THE_THRESHOLD = 1.05  # In shares of the way to it. The rate would be infinite here.
_LONGEST_REACH = 3.0  # The power by which the rate of jumps across the threshold may grow towards it.


@dataclass(frozen=True)
class Unforetold:
    """The other modes, and which lives failed by them."""

    modes: dict[str, WeibullTime] = field(default_factory=dict)
    lives: frozenset[int] = frozenset()
    """By index."""
    is_guessed: bool = False
    """Neither the events nor a threshold of the plant's own tell them apart from wear."""

    def censoring(self, lives: Sequence[PastLife]) -> list[PastLife]:
        """The lives as the signal's model sees them: a failure by one mode censors the rest."""
        return [replace(life, failed=False) if index in self.lives else life for index, life in enumerate(lives)]


class _Exposure(NamedTuple):
    """How long parts ran at each level of wear, and the levels at which they failed."""

    times: Array
    failures: dict[int, float]
    gap: float
    largest_step: float
    """From one reading to the next."""


def fit_mode(lives: Sequence[PastLife], shares: Array) -> WeibullTime:
    """`shares` is each life's chance of having failed by the mode. Its hazard is constant unless it clearly is not."""
    ends, entries = np.array([(life.end, life.entry_age) for life in lives]).T
    count = float(shares.sum())
    scale = float(np.maximum(ends - entries, 0.0).sum()) / count
    with suppress(TooLittleData):
        free = fit_times(ends, shares, entries)
        if free.log_likelihood > -count * (math.log(scale) + 1) + _CONVINCING:
            return WeibullTime(shape=free.shape, scale=free.scale)
    return WeibullTime(shape=1.0, scale=scale)


def _exposure(lives: Sequence[PastLife], signal: Signal) -> _Exposure | None:
    read = {
        index: life.only(np.isfinite(life.values) & (life.ages <= life.end))
        for index, life in enumerate(map(without_spikes, lives))
    }
    read = {index: life for index, life in read.items() if len(life.ages)}
    gap = usual_gap(list(read.values()))
    if gap is None:
        return None
    start = float(np.median([life.values[0] for life in read.values()]))
    if signal.sign * (signal.limit - start) <= 0:
        return None
    times = np.zeros(len(_LEVELS))
    failures = {}
    largest_step = 0.0
    for index, life in read.items():
        own_gap = usual_gap([life]) or gap
        levels = (life.values - start) / (life.limit(signal) - start or 1e-100)
        largest_step = max(largest_step, float(np.diff(levels).max(initial=0.0)))
        # Where the part will be by its next reading, at its own pace so far.
        levels = levels + np.maximum(levels, 0.0) * own_gap / np.maximum(life.ages, own_gap)
        places = np.minimum(_LEVELS.searchsorted(levels), len(_LEVELS) - 1)
        waits = np.diff(life.ages, append=life.end)
        times += np.bincount(places, np.minimum(waits, _STALE * own_gap), len(_LEVELS))
        if life.failed and waits[-1] <= _STALE * max(own_gap, gap):
            failures[index] = float(_LEVELS[places[-1]])
    return _Exposure(times, failures, gap, largest_step)


def _chances_of_being_sudden(exposure: _Exposure, is_own_threshold: bool) -> tuple[dict[int, float], float]:
    """From a hazard that is a constant plus a part that rises with the wear. Also the constant's gain in fit."""
    total = float(exposure.times.sum())
    levels = np.append(list(exposure.failures.values()), 1.0)
    counts = np.append(np.ones(len(exposure.failures)), _SURE_FAILURES * is_own_threshold)
    times = exposure.times / total
    times[_LEVELS.searchsorted(1.0)] += counts[-1] * exposure.gap / total

    def log_wear(point: Array, at: Array) -> Array:
        """A step from nothing to a top rate. The last term is the long reach of wear that comes in jumps."""
        top, log_steepness, middle, reach = point[:4]
        return (
            top
            + log_expit(math.exp(log_steepness) * (at - middle))
            - reach * np.log(_PAST_THE_THRESHOLD - np.minimum(at, 1.0))
        )

    def cost(point: Array) -> float:
        log_constant = point[4] if len(point) > 4 else -np.inf
        at_failures = np.logaddexp(log_wear(point, levels), log_constant)
        return float(times @ np.exp(np.logaddexp(log_wear(point, _LEVELS), log_constant)) - counts @ at_failures)

    rate = math.log(counts.sum())
    longest_reach = _LONGEST_REACH if is_own_threshold and exposure.largest_step > _JUMP else 0.0
    # Wide around the plant's own rate, in the order top, steepness, middle, reach, and the rate of sudden failures.
    bounds = [(rate - 10, rate + 15), (-3.0, 5.0), (-0.5, 2.0), (0.0, longest_reach), (rate - 12, rate + 1)]
    starts = [np.array([rate + 2, steepness, 0.9, 0.0, rate - 1]) for steepness in (1.0, 3.0)]
    alone = min(minimize(cost, start[:4], bounds=bounds[:4]).fun for start in starts)
    both = min((minimize(cost, start, bounds=bounds) for start in starts), key=lambda search: search.fun)
    chances = np.exp(both.x[4] - np.logaddexp(both.x[4], log_wear(both.x, levels[:-1])))
    return dict(zip(exposure.failures, chances.tolist(), strict=True)), float(alone - both.fun)


def unforetold(lives: Sequence[PastLife], signal: Signal, given: Modes) -> Unforetold:
    """A failure that came far from the threshold is most likely sudden. Modes that the plant has `given` stand."""
    exposure = _exposure(lives, signal) if signal.threshold is not None else None
    chances: dict[int, float] = {}
    gain = 0.0
    if exposure and exposure.failures:
        chances, gain = _chances_of_being_sudden(exposure, not signal.learnt)
    is_real = gain > _CONVINCING and sum(chances.values()) >= _LEAST_SHARE * len(chances)
    if signal.learnt and sum(chance < 0.5 for chance in chances.values()) < 2:
        chances, is_real = {}, False  # The signal foretells nothing, so there is no telling what it misses.

    named = _named_shares(lives, chances, given)
    unnamed = np.array([0.0 if life.mode else chances.get(index, 0.0) for index, life in enumerate(lives)])
    if (is_real or given) and (unnamed > 0.5).any():
        named[SUDDEN] = named.get(SUDDEN, 0.0) + unnamed
    failed_so = frozenset(index for shares in named.values() for index in np.flatnonzero(shares > 0.5).tolist())
    modes = dict(given) or {name: fit_mode(lives, shares) for name, shares in named.items()}
    return Unforetold(modes, failed_so, signal.learnt and not given and bool((unnamed > 0.5).any()) and is_real)


def _named_shares(lives: Sequence[PastLife], chances: dict[int, float], given: Modes) -> dict[str, Array]:
    """For each named mode that mostly comes unforetold, which lives failed by it."""
    by_mode = {}
    counts = Counter(life.mode for life in lives if life.failed and life.mode and life.watched)
    for name, _ in counts.most_common(MAX_MODES - 1):
        own = [index for index, life in enumerate(lives) if life.failed and life.mode == name and life.watched]
        seen = [chances[index] for index in own if index in chances]
        if name in given or (seen and not given and np.mean(seen) > 0.5):
            by_mode[name] = np.isin(np.arange(len(lives)), own).astype(float)
    return by_mode

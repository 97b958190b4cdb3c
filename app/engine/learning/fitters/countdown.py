"""Fitting the countdown model by EM, on a grid of each life's decay and, if it did not fail, of its unseen end."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy.special import log_ndtr

from app.engine.common.fields import Array
from app.engine.learning.data.lives import PastLife, TooLittleData, spread_evenly, with_numbers
from app.engine.learning.fitters.estimate import SPIKE_LIMIT, Estimate, Hints, jacobian, standard_errors
from app.engine.models.countdown import Countdown
from app.engine.models.countdown_levels import Levels, Sums, log_prior
from app.engine.spec.signal import Signal

_NAMES = ("healthy", "failed", "log_decay", "log_life")
_DECAYS = 41  # Grid points, about a fifth of a deviation apart.
_ENDS = 48  # Grid points for an unseen end, from a five-hundredth of the longest life to eight times it.
_MOST_LIVES = 600  # More hardly change the fit, and each running one costs a whole grid.
_LIVES_AT_ONCE = 8  # Of those that run. Their grid then fits in the processor's cache, which is twice as fast.
_LEAST_DEVIATIONS = np.array([1e-3, 1e-3, 0.03, 0.01])  # The levels' are shares of the signal's own deviation.
_DOUBT = 3  # Correlations shrink as if so many more lives had shown none.
_ENDS_WITHIN = 2e-3, 8  # Longest lives on record: where a part that still runs may end.
# Of the two levels, and the logs of the decay and the life. The grids span no more.
_MOST_VARIANCES = [1e4, 1e4, 1.5, 2.0]
_SETTLED = 2e-4  # The gain in log-likelihood, for each life, at which the search ends.
_COMPANION_READINGS = 5  # For each life. Fewer would not tell its two levels.
_FIRST_DECAY = 1.5  # The log of the decay times the life: a signal that climbs in the last half.
_FIRST_NOISE = 0.3  # As a share of the readings' whole variance.
_COARSE_DECAYS = np.linspace(-1.5, 6.5, 81)  # Logs of decay times life: from nearly a line to a jump at the very end.
_COARSE_TURNS = 15  # Enough to place the fine grid.
_GRID_DEVIATIONS = 4.5  # Either way. A normal has next to nothing beyond.
_MOST_TURNS = 150  # The search settles long before, unless the signal says nothing.
_LIVES_FOR_TIES = 30  # With fewer, the scores cannot tell how nine parameters' errors go together.
_WIDEST_DEVIATION = 1.99  # Just inside what the model accepts.


class _Guess(NamedTuple):
    mean: Array
    covariance: Array
    noise: float


class _Grid:
    """Arrays are by life, decay and end. The signal and its companion each have a guess and a set of sums."""

    def __init__(self, lives: list[PastLife], log_decays: Array, left: Array, log_widths: Array) -> None:
        self.sums = []
        for columns in zip(*map(_channels, lives), strict=True):
            read = [
                (life.ages[known] - life.end, values[known])
                for life, values in zip(lives, columns, strict=True)
                for known in [np.isfinite(values)]
            ]
            fadings = [(np.exp(np.outer(np.exp(log_decays), times)), values) for times, values in read]
            whole = np.array([(len(values), values.sum(), values @ values) for _, values in read])
            each = np.array([(e.sum(axis=1), (e * e).sum(axis=1), e @ values) for e, values in fadings])
            self.sums.append(Sums(*whole.T[..., None, None], *each.transpose(1, 0, 2)[..., None]))
        self.log_decay = log_decays[:, None]
        self.log_life = np.log(np.array([life.end for life in lives])[:, None, None] + left)
        self.fading = np.exp(-np.exp(self.log_decay) * left)
        self.log_weights = log_widths + math.log(log_decays[1] - log_decays[0]) - self.log_life

    def _weigh(self, guesses: list[_Guess]) -> tuple[Array, Array, list[Levels]]:
        """Each life's log-likelihood, the posterior weights of its grid, and each channel's levels."""
        channels = [
            Levels(sums, self.fading, self.log_decay, self.log_life, *guess)
            for sums, guess in zip(self.sums, guesses, strict=True)
        ]
        joint = log_prior(self.log_decay, self.log_life, *guesses[0][:2]) + self.log_weights
        for each in channels:
            joint += each.log_likelihood
        top = joint.max(axis=(1, 2), keepdims=True)
        weights = np.exp(joint - top)
        total = weights.sum(axis=(1, 2), keepdims=True)
        return (top + np.log(total)).ravel(), weights / total, channels

    def log_likelihoods(self, guesses: list[_Guess]) -> Array:
        return self._weigh(guesses)[0]

    def expect(self, guesses: list[_Guess]) -> tuple[Array, Array, Array, Array]:
        """Each life's log-likelihood; and by channel, the summed moments of the unknowns and squared residuals."""
        each_life, weights, channels = self._weigh(guesses)
        grid = np.empty((4, *weights.shape))
        grid[2] = self.log_decay
        grid[3] = self.log_life
        unknowns = grid.reshape(4, -1)
        weights = weights.ravel()
        firsts = []
        seconds = []
        squares = []
        for levels in channels:
            posterior = levels.posterior()
            grid[0] = posterior.healthy
            grid[1] = posterior.failed
            healthy, both, failed = (weights @ each.ravel() for each in posterior.covariance)
            second = (unknowns * weights) @ unknowns.T
            second[:2, :2] += [[healthy, both], [both, failed]]
            firsts.append(unknowns @ weights)
            seconds.append(second)
            squares.append(weights @ posterior.squares.ravel())
        return each_life, np.array(firsts), np.array(seconds), np.array(squares)


def _channels(life: PastLife) -> list[Array]:
    return [life.values] if life.companions is None else [life.values, life.companions]


def _grids(lives: list[PastLife], log_decays: Array) -> list[_Grid]:
    failed = [life for life in lives if life.failed]
    running = [life for life in lives if not life.failed]
    edges = max(life.end for life in lives) * np.append(0.0, np.geomspace(*_ENDS_WITHIN, _ENDS))
    grids = [_Grid(failed, log_decays, np.zeros(1), np.zeros(1))]
    for start in range(0, len(running), _LIVES_AT_ONCE):
        some = running[start : start + _LIVES_AT_ONCE]
        grids.append(_Grid(some, log_decays, (edges[1:] + edges[:-1]) / 2, np.log(np.diff(edges))))
    return grids


def _unseen(guess: _Guess, entries: Array) -> tuple[float, Array, Array]:
    """The parts that failed before they could come under watch: their expected number, and summed moments."""
    deviation = math.sqrt(guess.covariance[3, 3])
    edge = (np.log(entries) - guess.mean[3]) / deviation
    counts = np.exp(np.minimum(log_ndtr(edge) - log_ndtr(-edge), 4))
    ratio = np.exp(-0.5 * edge**2 - log_ndtr(edge)) / math.sqrt(2 * math.pi)
    slope = guess.covariance[3] / deviation
    means = guess.mean - ratio[:, None] * slope
    second = counts.sum() * guess.covariance - (counts @ (ratio * (ratio + edge))) * np.outer(slope, slope)
    return float(counts.sum()), counts @ means, second + (means.T * counts) @ means


def _maximise(old: _Guess, lives: int, first: Array, second: Array, noise: float, entries: Array) -> _Guess:
    ghosts, ghost_first, ghost_second = _unseen(old, entries)
    mean = (first + ghost_first) / (lives + ghosts)
    covariance = (second + ghost_second) / (lives + ghosts) - np.outer(mean, mean)
    variances = np.clip(np.diag(covariance), _LEAST_DEVIATIONS**2, _MOST_VARIANCES)
    ties = covariance / np.sqrt(np.outer(*[np.maximum(np.diag(covariance), 1e-12)] * 2)) * lives / (lives + _DOUBT)
    np.fill_diagonal(ties, 1.0)
    return _Guess(mean, ties * np.sqrt(np.outer(variances, variances)), max(noise, 1e-10))


def _improve(grids: list[_Grid], guesses: list[_Guess], entries: Array, rounds: int) -> list[_Guess]:
    readings = sum(np.array([sums.count.sum() for sums in grid.sums]) for grid in grids)
    before = -np.inf
    for _ in range(rounds):
        each, firsts, seconds, squares = zip(*(grid.expect(guesses) for grid in grids), strict=True)
        seen = np.concatenate(each)
        moments = zip(guesses, np.sum(firsts, 0), np.sum(seconds, 0), np.sum(squares, 0) / readings, strict=True)
        guesses = [
            _maximise(guess, len(seen), first, second, noise, entries) for guess, first, second, noise in moments
        ]
        if abs(seen.sum() - before) < _SETTLED * len(seen):
            break
        before = seen.sum()
    return guesses


def _standardised(lives: list[PastLife]) -> tuple[list[PastLife], list[tuple[float, float]], float]:
    """The lives, each channel's centre and size, and what that adds to the log-likelihood."""
    has_companion = all(life.companions is not None for life in lives) and sum(
        np.isfinite(_channels(life)[1]).sum() for life in lives
    ) > _COMPANION_READINGS * len(lives)
    pooled = [
        each[np.isfinite(each)]
        for each in map(np.concatenate, zip(*(_channels(life)[: 1 + has_companion] for life in lives), strict=True))
    ]
    scales = [(float(each.mean()), float(each.std())) for each in pooled]
    if any(size <= 1e-12 * abs(centre) for centre, size in scales):
        raise TooLittleData("The signal is flat: its readings never change. Check the sensor.")
    standardised = []
    for life in lives:
        values, *other = ((each - centre) / size for each, (centre, size) in zip(_channels(life), scales, strict=False))
        standardised.append(replace(life, values=values, companions=other[0] if other else None))
    return (
        standardised,
        scales,
        -sum(len(each) * math.log(size) for each, (_, size) in zip(pooled, scales, strict=True)),
    )


def _search(lives: list[PastLife]) -> tuple[list[_Grid], list[_Guess]]:
    failed = [life for life in lives if life.failed and len(life.ages)]
    log_lives = np.log([life.end for life in failed])
    entries = np.array([life.entry_age for life in lives if life.entry_age > 0])
    ends = np.nan_to_num([[each[[0, -1]] for each in _channels(life)] for life in failed]).mean(axis=0)
    guesses = [
        _Guess(
            np.array([*each, _FIRST_DECAY - log_lives.mean(), log_lives.mean()]),
            np.diag([1.0, 1.0, 1.0, log_lives.var() + 0.01]),
            _FIRST_NOISE,
        )
        for each in ends
    ]
    # A coarse grid over every plausible decay finds where the fine one belongs.
    guesses = _improve(_grids(failed, _COARSE_DECAYS - log_lives.mean()), guesses, entries[:0], _COARSE_TURNS)
    reach = _GRID_DEVIATIONS * max(math.sqrt(guesses[0].covariance[2, 2]), 0.1)
    grids = _grids(lives, guesses[0].mean[2] + np.linspace(-reach, reach, _DECAYS))
    return grids, _improve(grids, guesses, entries, _MOST_TURNS)


def fit_countdown(lives: Sequence[PastLife], signal: Signal, hints: Hints) -> Estimate:
    """Fit how the signal closes in on failure, and how parts differ in that. It needs three failures."""
    read = sorted(
        (life.only(life.ages <= life.end) for life in with_numbers(lives) if life.end > 0),
        key=lambda life: not life.failed,
    )
    read = [read[index] for index in spread_evenly(len(read), _MOST_LIVES)]
    failures = sum(life.failed and len(life.ages) >= 4 for life in read)
    if failures < 3:
        raise TooLittleData(
            "It needs three failures or more, each with several readings, to learn how the signal closes in."
        )
    read, scales, rescaling = _standardised(read)
    grids, guesses = _search(read)
    if abs(guesses[0].mean[1] - guesses[0].mean[0]) < 0.5 * math.sqrt(guesses[0].noise):
        raise TooLittleData("The signal is flat: near failure it is no different from on a sound part.")
    deviations = [np.sqrt(np.diag(guess.covariance)) for guess in guesses]
    ties = [guess.covariance / np.outer(each, each) for guess, each in zip(guesses, deviations, strict=True)]
    # For each channel: the four means, the logs of the four deviations, and the log of the noise.
    points = [
        np.concatenate([guess.mean, np.log(each), [math.log(guess.noise)]])
        for guess, each in zip(guesses, deviations, strict=True)
    ]
    log_entries = np.log([max(life.entry_age, 1e-300) for life in read])

    def parameters(at: Array, channel: int = 0) -> dict[str, Any]:
        centre, size = scales[channel]
        means = at[:4] * [size, size, 1, 1] + [centre, centre, 0, 0]
        spreads = np.exp(at[4:8]) * [size, size, 1, 1]
        names = zip(_NAMES[:2] if channel else _NAMES, means.tolist(), spreads.tolist(), strict=False)
        return {name: {"mean": mean, "deviation": spread} for name, mean, spread in names} | {
            "noise": math.exp(at[8]) * size**2
        }

    def each_life(at: Array) -> Array:
        there = [_Guess(at[:4], ties[0] * np.outer(np.exp(at[4:8]), np.exp(at[4:8])), math.exp(at[8])), *guesses[1:]]
        return np.concatenate([grid.log_likelihoods(there) for grid in grids]) - log_ndtr(
            (at[3] - log_entries) / math.exp(at[7])
        )

    def errors() -> dict[str, Any]:
        scores = jacobian(each_life, points[0])
        information = scores @ scores.T
        return standard_errors(
            information if len(read) > _LIVES_FOR_TIES else np.diag(np.diag(information)), points[0], parameters
        )

    def model(noise: float, between: float, spike_limit: float | None) -> Countdown:
        channels = []
        for channel, (point, tie) in enumerate(zip(points, ties, strict=True)):
            wider = point + np.concatenate([np.zeros(4), np.full(4, math.log(between) / 2), [math.log(noise)]])
            wider[6:8] = np.minimum(wider[6:8], math.log(_WIDEST_DEVIATION))
            channels.append(parameters(wider, channel) | {"correlation": ((tie + tie.T) / 2).round(10).tolist()})
        return Countdown(**channels[0], companion=channels[1] if channels[1:] else None, spike_limit=spike_limit)

    few = (failures + 1) / (failures - 2)  # What a t-distribution adds to a variance learnt from so few lives.
    widenings = [
        lambda factor: model(factor, few, SPIKE_LIMIT),
        lambda factor: model(factor, few * factor, SPIKE_LIMIT),
    ]
    return Estimate(model(1, 1, None), float(each_life(points[0]).sum()) + rescaling, errors, [], widenings)

"""Learning the weights that make one signal of several sensors."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh, null_space

from app.engine.common.fields import Array
from app.engine.common.wording import listing
from app.engine.learning.data.lives import PastLife, spread_evenly
from app.engine.spec.signal import Companion, Signal

_DECAYS = np.geomspace(0.5, 60, 49)  # Per typical life.
_WORTH_KEEPING = 0.002
_MOSTLY_ZERO = 0.4  # A sensor that is never negative, and 0 in this share of its readings, is taken to be a count.
_WIDE_RANGE = 10  # A count that spans more than this factor would let its few large values drown the rest.
_MOST_SURVIVORS = 500
_RIDGE = 1e-6  # Keeps the covariance of sensors that copy each other invertible.
_LIVES_FOR_A_COMPANION = 10  # With fewer failures, some sum of sensors moves by chance.
_LEAST_STRENGTH = 4  # A rise of two noise deviations, squared.
_TIMES_CHANCE = 8  # Times the rise that noise alone gives a fitted curve.
_LEAST_READINGS = 5  # In a life, to fit a curve with two levels and a decay.
_LEAST_READ = 0.2  # Of the readings. A sensor that is missing from more would be mostly filled in.
_BY_CHANCE = 6  # Squared standard errors. One useless sensor in seventy passes it.
_OWN_SCATTER = 0.05  # Of each sensor's, added so that no sum of sensors seems to have none.
_KEPT_SCATTER = 0.5  # Half of the scatter of a few lives is taken for chance.


class _Levels(NamedTuple):
    """Of curves that close in on failure. The first two have a row for each life and a column for each sensor."""

    healthy: Array
    failed: Array
    noise: Array
    """The covariance about the curves."""
    leverage: float
    """The share of the noise that is in a failed level."""


def _curve_fits(lives: list[PastLife], tables: list[Array], decays: Array) -> _Levels:
    levels = []
    squares = 0.0
    freedom = 0
    leverage = []
    for life, table, decay in zip(lives, tables, decays, strict=True):
        nearness = np.exp(decay * (life.ages - life.end))
        design = np.column_stack([1 - nearness, nearness])
        inverse = np.linalg.pinv(design.T @ design)
        levels.append(inverse @ (design.T @ table))
        residuals = table - design @ levels[-1]
        squares, freedom = squares + residuals.T @ residuals, freedom + len(table) - 2
        leverage.append(inverse[1, 1])
    healthy, failed = np.array(levels).transpose(1, 0, 2)
    return _Levels(healthy, failed, np.asarray(squares) / freedom, float(np.mean(leverage)))


def _own_decay(life: PastLife, values: Array, decays: Array) -> float:
    nearness = np.exp(np.outer(decays, life.ages - life.end))
    nearness -= nearness.mean(axis=1, keepdims=True)
    return float(decays[((nearness @ values) ** 2 / np.maximum((nearness**2).sum(axis=1), 1e-300)).argmax()])


def _companion_weights(rises: Array, noise: Array, first: Array, leverage: float) -> Array | None:
    """The sum, with noise independent of the first's, that moves most over a life, if it moves far beyond its noise."""
    noise = noise + _RIDGE * np.eye(len(noise))
    others = null_space((noise @ first)[None])
    if not others.size or len(rises) < _LIVES_FOR_A_COMPANION:
        return None
    strengths, directions = eigh(others.T @ (rises.T @ rises / len(rises)) @ others, others.T @ noise @ others)
    if strengths[-1] < _LEAST_STRENGTH + _TIMES_CHANCE * leverage:
        return None
    weights = others @ directions[:, -1]
    return np.where(weights**2 * np.diag(noise) > _WORTH_KEEPING / 2, weights, 0.0)


def columns_of(life: PastLife, names: Iterable[str]) -> Array:
    """A row for each reading and a column for each named sensor, with NaN where it was not read."""
    return np.column_stack([(life.sensors or {}).get(name, np.full(len(life.ages), np.nan)) for name in names])


def compressed(life: PastLife, counts: Mapping[str, float] | None) -> PastLife:
    """With its counts on the scale that the weights take."""
    if not counts or not life.sensors:
        return life
    scaled = {name: np.arcsinh(life.sensors[name] / unit) for name, unit in counts.items() if name in life.sensors}
    return replace(life, sensors=life.sensors | scaled)


def _counts(lives: Sequence[PastLife]) -> dict[str, float]:
    """The sensors that are mostly zero and now and then huge, each with a small value that it takes."""
    counts = {}
    for name in sorted({name for life in lives for name in life.sensors or ()}):
        values = np.concatenate([life.sensors[name] for life in lives if life.sensors and name in life.sensors])
        values = values[np.isfinite(values)]
        if values.any() and values.min() == 0 and (values == 0).mean() >= _MOSTLY_ZERO:
            small = float(np.quantile(values[values > 0], 0.1))
            if values.max() > _WIDE_RANGE * small:
                counts[name] = small
    return counts


def _drift_of_survivors(survivors: Sequence[PastLife], names: list[str], centre: Array, size: Array) -> Array:
    """The second moment of how far the sensors moved on parts that did not fail.

    Real wear moves them along the failures' own rise, which leaves the weights as they are. A sensor that also moves
    by itself, such as an hour counter, loses weight.
    """
    moves = []
    for index in spread_evenly(len(survivors), _MOST_SURVIVORS).tolist():
        table = (_filled(survivors[index], names, centre) - centre) / size
        edge = len(table) // 10 + 1
        moves.append(table[-edge:].mean(axis=0) - table[:edge].mean(axis=0))
    return np.transpose(moves) @ np.array(moves) / len(moves)


def _filled(life: PastLife, names: list[str], usual: Array) -> Array:
    """The sensors as columns, with each gap bridged from its neighbours in time."""
    columns = columns_of(life, names).T
    return np.column_stack(
        [
            np.interp(life.ages, life.ages[known], column[known])
            if (known := np.isfinite(column)).any()
            else np.full(len(column), level)
            for column, level in zip(columns, usual, strict=True)
        ]
    )


def _usable_sensors(failed: list[PastLife]) -> dict[str, Array]:
    """All the values of each sensor that is mostly read, and that moves."""
    count = sum(len(life.ages) for life in failed)
    pooled = {}
    for name in sorted({name for life in failed for name in life.sensors or ()}):
        values = np.concatenate([life.sensors[name] for life in failed if life.sensors and name in life.sensors])
        values = values[np.isfinite(values)]
        if len(values) >= _LEAST_READ * count and values.std() > 1e-9 * np.abs(values).max():
            pooled[name] = values
    return pooled


def _levels(failed: list[PastLife], tables: list[Array]) -> _Levels:
    """With a decay for each life. With one for all, lives that differ in theirs would seem to differ at failure."""
    typical = float(np.mean([life.end for life in failed]))
    ridge = _RIDGE * np.eye(tables[0].shape[1])
    fits = [_curve_fits(failed, tables, np.full(len(failed), decay / typical)) for decay in _DECAYS[::6]]
    healthy, ends, noise, _ = min(fits, key=lambda fit: np.linalg.slogdet(fit.noise + ridge)[1])
    rough = np.linalg.solve(noise + np.atleast_2d(np.cov(ends.T)) + ridge, (ends - healthy).mean(axis=0))
    own = [_own_decay(life, table @ rough, _DECAYS / typical) for life, table in zip(failed, tables, strict=True)]
    return _curve_fits(failed, tables, np.array(own))


def _nuisance(levels: _Levels) -> Array:
    """The covariance of what a weighted sum should not show: noise, and the scatter of the level at failure."""
    lives, sensors = levels.failed.shape
    scatter = np.atleast_2d(np.cov(levels.failed.T))
    trust = lives / (lives + sensors / 4)  # A scatter from few lives would be fitted, not learnt.
    plainer = np.diag(np.diag(scatter)) * _OWN_SCATTER + scatter * _KEPT_SCATTER + levels.leverage * levels.noise
    return levels.noise + (trust * scatter + (1 - trust) * plainer) + _RIDGE * np.eye(sensors)


def _select(rises: Array, nuisance: Array) -> tuple[list[int], Array]:
    """The sensors that are kept, and their weights. The weakest is dropped while it adds little, or only by chance."""
    rise = rises.mean(axis=0)
    doubt = np.atleast_2d(np.cov(rises.T)) / len(rises)
    kept = list(range(len(rise)))
    while True:
        inverse = np.linalg.inv(nuisance[np.ix_(kept, kept)])
        weights = inverse @ rise[kept]
        gains = weights**2 / np.diag(inverse) / max(weights @ rise[kept], 1e-300)
        by_chance = weights**2 < _BY_CHANCE * np.diag(inverse @ doubt[np.ix_(kept, kept)] @ inverse)
        idle = np.flatnonzero((gains < _WORTH_KEEPING) | by_chance)
        if len(kept) == 1 or not len(idle):
            return kept, weights
        del kept[idle[gains[idle].argmin()]]


def _as_signal(levels: _Levels, nuisance: Array, names: list[str], centre: Array, size: Array) -> Signal | None:
    """In the sensors' own units. `None` if no sum of them moves."""
    rises = levels.failed - levels.healthy
    kept, weights = _select(rises, nuisance)
    rise = weights @ rises.mean(axis=0)[kept]
    if abs(rise) < 1e-9:
        return None
    low, high = (centre + size * each.mean(axis=0) for each in (levels.healthy, levels.failed))
    first = np.zeros(len(names))
    first[kept] = weights
    companion = None
    if (second := _companion_weights(rises, levels.noise, first, levels.leverage)) is not None:
        used = {name: weight for name, weight in zip(names, (second / size).tolist(), strict=True) if weight}
        companion = Companion(weights=used, bias=-float((second / size) @ low))
    weights = weights / rise / size[kept]
    return Signal(
        weights={names[index]: weight for index, weight in zip(kept, weights.tolist(), strict=True)},
        bias=-float(weights @ low[kept]),
        ranges={names[index]: {"healthy": float(low[index]), "failed": float(high[index])} for index in kept},
        companion=companion,
        learnt=True,
    )


def learn_weights(lives: Sequence[PastLife]) -> tuple[Signal | None, list[str]]:
    """The weighted sum that goes from 0 on a sound part to 1 at failure, with the least noise and scatter."""
    counts = _counts(lives)
    read = [compressed(life.only(life.ages <= life.end), counts) for life in lives if life.sensors]
    read = [life for life in read if len(life.ages) >= _LEAST_READINGS and np.ptp(life.ages) > 0]
    failed = [life for life in read if life.failed]
    if len(failed) < 2:
        return None, [
            "A signal is learnt from several sensors only once two failures, each with five readings, are on record."
        ]
    pooled = _usable_sensors(failed)
    if not pooled:
        return None, ["Every sensor is flat."]
    names = list(pooled)
    centre, size = (np.array([measure(values) for values in pooled.values()]) for measure in (np.mean, np.std))
    levels = _levels(failed, [(_filled(life, names, centre) - centre) / size for life in failed])
    nuisance = _nuisance(levels)
    if survivors := [life for life in read if not life.failed]:
        nuisance += len(survivors) / len(read) * _drift_of_survivors(survivors, names, centre, size)
    signal = _as_signal(levels, nuisance, names, centre, size)
    if signal is None:
        return None, ["No sensor changes as a part nears failure."]
    used = {*(signal.weights or ()), *(signal.companion.weights if signal.companion else ())}
    dropped = sorted({name for life in failed for name in life.sensors or ()} - used)
    notes = [f"Dropped as constant or of no help: {listing(dropped[:40])}."] if dropped else []
    return signal.model_copy(update={"counts": counts or None}), notes

"""Learning what the type leaves open about its signal: the sensors' weights, the direction and the threshold."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np
from scipy.linalg import eigh, null_space

from app.engine.fields import Array
from app.engine.learning.lives import PastLife, ended_by_threshold, with_numbers, without_spikes
from app.engine.signal import Companion, Signal, Unusable
from app.engine.wording import listing

_DECAYS = np.geomspace(0.5, 60, 49)  # Per typical life.
_WORTH_KEEPING = 0.002


def _curve_fits(lives: list[PastLife], tables: list[Array], decays: Array) -> tuple[Array, Array, Array, float]:
    """Each life's healthy and failed levels, the noise's covariance, and the share of it that is in a failed level."""
    levels, squares, freedom, leverage = [], 0.0, 0, []
    for life, table, decay in zip(lives, tables, decays, strict=True):
        nearness = np.exp(decay * (life.ages - life.end))
        design = np.column_stack([1 - nearness, nearness])
        inverse = np.linalg.pinv(design.T @ design)
        levels.append(inverse @ (design.T @ table))
        residuals = table - design @ levels[-1]
        squares, freedom = squares + residuals.T @ residuals, freedom + len(table) - 2
        leverage.append(inverse[1, 1])
    healthy, failed = np.array(levels).transpose(1, 0, 2)
    return healthy, failed, np.asarray(squares) / freedom, float(np.mean(leverage))


def _own_decay(life: PastLife, values: Array, decays: Array) -> float:
    nearness = np.exp(np.outer(decays, life.ages - life.end))
    nearness -= nearness.mean(axis=1, keepdims=True)
    return float(decays[((nearness @ values) ** 2 / np.maximum((nearness**2).sum(axis=1), 1e-300)).argmax()])


def _companion_weights(rises: Array, noise: Array, first: Array, leverage: float) -> Array | None:
    """The sum, with noise independent of the first's, that moves most over a life, if it moves far beyond its noise."""
    noise = noise + 1e-6 * np.eye(len(noise))
    others = null_space((noise @ first)[None])
    if not others.size or len(rises) < 10:
        return None
    strengths, directions = eigh(others.T @ (rises.T @ rises / len(rises)) @ others, others.T @ noise @ others)
    if strengths[-1] < 4 + 8 * leverage:
        return None
    weights = others @ directions[:, -1]
    return np.where(weights**2 * np.diag(noise) > _WORTH_KEEPING / 2, weights, 0.0)


def _columns(life: PastLife, names: Iterable[str]) -> Array:
    return np.column_stack([(life.sensors or {}).get(name, np.full(len(life.ages), np.nan)) for name in names])


def _filled(life: PastLife, names: list[str], usual: Array) -> Array:
    """The sensors as columns, with each gap bridged from its neighbours in time."""
    columns = _columns(life, names).T
    return np.column_stack(
        [
            np.interp(life.ages, life.ages[known], column[known])
            if (known := np.isfinite(column)).any()
            else np.full(len(column), level)
            for column, level in zip(columns, usual, strict=True)
        ]
    )


def _learn_weights(lives: Sequence[PastLife]) -> tuple[Signal | None, list[str]]:
    """The weighted sum that goes from 0 on a sound part to 1 at failure, with the least noise and scatter."""
    failed = [life.only(life.ages <= life.end) for life in lives if life.failed and life.sensors]
    failed = [life for life in failed if len(life.ages) >= 5 and np.ptp(life.ages) > 0]
    if len(failed) < 2:
        return None, [
            "A signal is learnt from several sensors only once two failures, each with five readings, are on record."
        ]
    everything = sorted({name for life in failed for name in life.sensors or ()})
    pooled = {
        name: np.concatenate([life.sensors[name] for life in failed if life.sensors and name in life.sensors])
        for name in everything
    }
    count = sum(len(life.ages) for life in failed)
    pooled = {
        name: known for name, values in pooled.items() if len(known := values[np.isfinite(values)]) >= 0.2 * count
    }
    names = [name for name, values in pooled.items() if values.std() > 1e-9 * np.abs(values).max()]
    if not names:
        return None, ["Every sensor is flat."]
    centre, size = (np.array([measure(pooled[name]) for name in names]) for measure in (np.mean, np.std))
    tables = [(_filled(life, names, centre) - centre) / size for life in failed]
    typical = float(np.mean([life.end for life in failed]))
    fits = [_curve_fits(failed, tables, np.full(len(failed), decay / typical)) for decay in _DECAYS[::6]]
    healthy, ends, noise, _ = min(fits, key=lambda fit: np.linalg.slogdet(fit[2] + 1e-6 * np.eye(len(names)))[1])
    # With one decay for all, lives that differ in theirs would seem to differ in their level at failure.
    rough = np.linalg.solve(
        noise + np.atleast_2d(np.cov(ends.T)) + 1e-6 * np.eye(len(names)), (ends - healthy).mean(axis=0)
    )
    own = np.array(
        [_own_decay(life, table @ rough, _DECAYS / typical) for life, table in zip(failed, tables, strict=True)]
    )
    healthy, ends, noise, leverage = _curve_fits(failed, tables, own)
    rises = ends - healthy
    rise, scatter = rises.mean(axis=0), np.atleast_2d(np.cov(ends.T))
    trust = len(failed) / (len(failed) + len(names) / 4)  # A scatter from few lives would be fitted, not learnt.
    scatter = trust * scatter + (1 - trust) * (np.diag(np.diag(scatter)) * 0.05 + scatter * 0.5 + leverage * noise)
    bother = noise + scatter + 1e-6 * np.eye(len(names))
    doubt, kept = np.atleast_2d(np.cov(rises.T)) / len(failed), list(range(len(names)))
    while True:  # Drop the sensor that adds least, for as long as it adds next to nothing or no more than chance would.
        inverse = np.linalg.inv(bother[np.ix_(kept, kept)])
        weights = inverse @ rise[kept]
        gains = weights**2 / np.diag(inverse) / max(weights @ rise[kept], 1e-300)
        by_chance = weights**2 < 6 * np.diag(inverse @ doubt[np.ix_(kept, kept)] @ inverse)
        idle = np.flatnonzero((gains < _WORTH_KEEPING) | by_chance)
        if len(kept) == 1 or not len(idle):
            break
        del kept[idle[gains[idle].argmin()]]
    if abs(weights @ rise[kept]) < 1e-9:
        return None, ["No sensor changes as a part nears failure."]
    first = np.zeros(len(names))
    first[kept] = weights
    second, companion = _companion_weights(rises, noise, first, leverage), None
    weights = weights / (weights @ rise[kept]) / size[kept]
    low, high = (centre + size * each.mean(axis=0) for each in (healthy, ends))
    if second is not None:
        used = {name: weight for name, weight in zip(names, (second / size).tolist(), strict=True) if weight}
        companion = Companion(weights=used, bias=-float((second / size) @ low))
    signal = Signal(
        weights={names[index]: weight for index, weight in zip(kept, weights.tolist(), strict=True)},
        bias=-float(weights @ low[kept]),
        ranges={names[index]: {"healthy": float(low[index]), "failed": float(high[index])} for index in kept},
        companion=companion,
        learnt=True,
    )
    dropped = [
        name
        for name in everything
        if name not in {**(signal.weights or {}), **(companion.weights if companion else {})}
    ]
    return signal, [f"Dropped as constant or of no help: {listing(dropped[:40])}."] * bool(dropped)


def combined(life: PastLife, signal: Signal) -> PastLife:
    """With its sensors made into values, just as a live reading's are."""
    if not life.sensors or not signal.weights:
        return life
    table = _columns(life, signal.weights)
    values = np.where(
        np.isfinite(life.values), life.values, signal.bias + table @ np.array(list(signal.weights.values()))
    )
    if not np.isfinite(values).all():
        earlier: dict[str, float] = {}
        for index, row in enumerate(table.tolist()):
            present = {name: value for name, value in zip(signal.weights, row, strict=True) if value == value}
            earlier |= present
            try:
                values[index] = values[index] if np.isfinite(values[index]) else signal.combine(present, earlier)
            except Unusable:
                continue
    companions = None
    if other := signal.companion:
        companions = other.bias + _columns(life, other.weights) @ np.array(list(other.weights.values()))
    return replace(life, values=values, sensors=None, companions=companions).only(np.isfinite(values))


def prepared(lives: Sequence[PastLife], signal: Signal) -> list[PastLife]:
    """As a fit takes them: one signal, no spikes, and ended where they cross a threshold that the plant has set."""
    found = [without_spikes(combined(life, signal)) for life in lives]
    return found if signal.learnt else [ended_by_threshold(life, signal) for life in found]


def _level_at_end(life: PastLife) -> float:
    """From a line through the last readings, since the very last is noisy and may be from well before the end."""
    last = slice(-max(min(len(life.ages) // 12, 30), 2), None)
    return float(np.polyfit((life.ages[last] - life.end) / life.end, life.values[last], 1)[1])


def learn_signal(lives: Sequence[PastLife], given: Signal) -> tuple[Signal, list[str]]:
    """What the plant has set stands. What an earlier fit set is learnt afresh, lest a life leak into its test."""
    signal, notes = Signal(unit=None if given.weights else given.unit) if given.learnt else given, list[str]()
    names = {name for life in lives for name in life.sensors or ()}
    has_values = sum(np.isfinite(life.values).sum() for life in lives) > sum(len(life.ages) for life in lives) / 2
    if len(names) == 1 and not signal.weights and not has_values:
        signal = signal.model_copy(update={"weights": dict.fromkeys(names, 1.0)})
    elif names and not signal.weights and not has_values:
        learnt, notes = _learn_weights(lives)
        notes += ["The type's threshold is not used, as the learnt signal has a scale of its own."] * (
            bool(learnt) and signal.threshold is not None
        )
        signal = learnt or signal
    read = with_numbers([without_spikes(combined(life, signal)) for life in lives])
    if signal.threshold is not None:
        if read and np.mean([signal.is_past(life.values[0]) for life in read]) > 0.5:
            other = "falling" if signal.direction == "rising" else "rising"
            notes.append(f"Most lives begin beyond the threshold, so the signal was taken to be {other}.")
            signal = signal.model_copy(update={"direction": other})
        return signal, notes
    failed = [life for life in read if life.failed and len(life.ages) >= 2 and life.end > 0]
    if len(failed) < 2:
        return signal, notes
    ends = np.array([_level_at_end(life) for life in failed])
    rises = np.median(ends - [life.values[: len(life.values) // 10 + 1].mean() for life in failed]) >= 0
    found = {"threshold": float(np.median(ends)), "direction": "rising" if rises else "falling", "learnt": True}
    return signal.model_copy(update=found), notes

"""Learning what the type leaves open about its signal: the sensors' weights, the direction and the threshold."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from app.engine.learning.data.idle import propose_rule, without_idle
from app.engine.learning.data.lives import PastLife, ended_by_threshold, with_numbers, without_spikes
from app.engine.learning.data.sensor_weights import columns_of, compressed, learn_weights
from app.engine.spec.signal import Signal, Unusable

_OF_THE_OLD_SCALE = ("warning_level", "alarm_level", "valid")
_LAST_PART = 12  # The last twelfth of a life is short enough to be nearly straight.
_MOST_LAST_READINGS = 30  # More would hardly steady the line.


def combined(life: PastLife, signal: Signal) -> PastLife:
    """With its sensors made into values, just as a live reading's are."""
    if not life.sensors or not signal.weights:
        return life
    scaled = compressed(life, signal.counts)
    table = columns_of(scaled, signal.weights)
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
        companions = other.bias + columns_of(scaled, other.weights) @ np.array(list(other.weights.values()))
    return replace(life, values=values, companions=companions)


def as_lived(lives: Sequence[PastLife], signal: Signal) -> list[PastLife]:
    """With one signal, and ended where they cross a threshold that the plant has set. A spike ends none, but stays."""
    running = [without_idle(combined(without_idle(life, signal), signal), signal) for life in lives]
    return [life if life.plants_limit(signal) is None else _ended(life, signal) for life in running]


def _ended(life: PastLife, signal: Signal) -> PastLife:
    ended = ended_by_threshold(without_spikes(life), signal)
    shift = 0.0 if signal.threshold is None else life.limit(signal) - signal.threshold
    return replace(life, end=ended.end, failed=ended.failed, is_running=ended.is_running, threshold_shift=shift)


def _level_at_end(life: PastLife) -> float:
    """From a line through the last readings, since the very last is noisy and may be from well before the end."""
    count = min(len(life.ages) // _LAST_PART, _MOST_LAST_READINGS)
    last = slice(-max(count, 2), None)
    return float(np.polyfit((life.ages[last] - life.end) / life.end, life.values[last], 1)[1])


def learn_signal(lives: Sequence[PastLife], given: Signal) -> tuple[Signal, list[str]]:
    """What the plant has set stands. What an earlier fit set is learnt afresh, lest a life leak into its test."""
    signal = given
    notes = list[str]()
    if given.learnt:
        levels = {"direction": given.direction} if given.plants_own.keys() & {"warning_level", "alarm_level"} else {}
        signal = Signal(unit=None if given.weights else given.unit, **levels, **given.plants_own)
    lives = [without_idle(life, signal) for life in lives]
    names = {name for life in lives for name in life.sensors or ()}
    has_values = sum(np.isfinite(life.values).sum() for life in lives) > sum(len(life.ages) for life in lives) / 2
    if len(names) == 1 and not signal.weights and not has_values:
        signal = signal.model_copy(update={"weights": dict.fromkeys(names, 1.0)})
    elif names and not signal.weights and not has_values:
        learnt, notes = learn_weights(lives)
        if learnt and signal.threshold is not None:
            notes.append("The type's threshold is not used, as the learnt signal has a scale of its own.")
        kept = {name: own for name, own in signal.plants_own.items() if name not in _OF_THE_OLD_SCALE}
        signal = learnt.model_copy(update=kept) if learnt else signal
    if signal.running is None and (proposal := propose_rule([combined(life, signal) for life in lives], signal)):
        signal = signal.model_copy(update={"running": proposal.rule})
        notes.append(proposal.note)
    lives = [without_idle(combined(life, signal), signal) for life in lives]
    read = with_numbers([without_spikes(life) for life in lives])
    limits = [life.threshold for life in read if life.threshold is not None]
    if signal.threshold is None and len(limits) > len(read) / 2:
        signal = signal.model_copy(update={"threshold": float(np.median(limits)), "learnt": True})
        notes.append(f"An asset with no threshold of its own takes the median of the others', {signal.limit:g}.")
    if signal.threshold is not None:
        if read and np.mean([signal.sign * (life.values[0] - life.limit(signal)) >= 0 for life in read]) > 0.5:
            other = "falling" if signal.direction == "rising" else "rising"
            notes.append(f"Most lives begin beyond the threshold, so the signal was taken to be {other}.")
            signal = signal.model_copy(update={"direction": other})
        return signal, notes
    failed = [life for life in read if life.failed and len(life.ages) >= 2 and life.end > 0]
    if len(failed) < 2:
        return signal, notes
    ends = np.array([_level_at_end(life) for life in failed])
    rises = np.median(ends - [life.values[: len(life.values) // 10 + 1].mean() for life in failed]) >= 0
    at_failure = {"threshold": float(np.median(ends)), "direction": "rising" if rises else "falling", "learnt": True}
    return signal.model_copy(update=at_failure), notes

"""Fitting the delay-time model: the two stages' lengths, and the law of the readings after the onset.

The onset is found in each life as the live model finds it. The delay takes lives that were cut short as censored, and
allows for defects too short to be seen. The readings' law uses the failed lives, in which the time left is known.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.optimize import minimize

from app.engine.common.fields import Array
from app.engine.learning.data.lives import PastLife, TooLittleData, with_numbers
from app.engine.learning.fitters.estimate import Estimate, Hints, hessian, standard_errors
from app.engine.learning.fitters.weibull import fit_times
from app.engine.models.delay_time import DelayTime
from app.engine.spec.signal import Signal

_LOW_READING = 0.05  # Half of this quantile stands for 0, which has no log.
_HIGH_READING = 0.98  # A level above this quantile would leave too few readings of the defect.
_LEVELS_TRIED = 60  # They are about a tenth apart on a signal that grows a hundredfold.
_LAW_BOUNDS = [(-1.5, 4.5), (-6, 4), (-8, 8), (-3, 7)]  # Logs of shape, floor, rise and decay, in the data's own scale.
_LAW_START = (0.7, -0.3, 0.5)  # Logs of shape, floor and rise: readings that treble towards the end.
_CLEARANCE = 0.02  # Of the readings' range, so that the lowest still has a size above 0.


def _first_defective(sizes: Array, level: float) -> int | None:
    """The index of the first of two readings running above the level."""
    twice = (sizes[:-1] > level) & (sizes[1:] > level)
    return int(twice.argmax()) if twice.any() else None


def _learn_level(all_sizes: list[Array]) -> float:
    """The level that best parts each life into a steady stage and a higher one."""
    pooled = np.concatenate(all_sizes)
    floor = max(float(np.quantile(np.abs(pooled), _LOW_READING)) / 2, 1e-6 * float(np.abs(pooled).max()))
    logs = [np.log(np.maximum(sizes, floor)) for sizes in all_sizes]
    levels = np.unique(np.geomspace(floor, max(float(np.quantile(pooled, _HIGH_READING)), 2 * floor), _LEVELS_TRIED))
    misfits = []
    for level in levels.tolist():
        cuts = [_first_defective(sizes, level) for sizes in all_sizes]
        healthy = np.concatenate([each[:cut] for each, cut in zip(logs, cuts, strict=True)])
        defective = np.concatenate(
            [each[cut:] for each, cut in zip(logs, cuts, strict=True) if cut is not None] or [np.zeros(0)]
        )
        misfits.append(sum(len(part) * math.log(part.var() + 1e-6) for part in (healthy, defective) if len(part)))
    best = np.flatnonzero(np.array(misfits) <= min(misfits) + 2)
    return float(levels[best[len(best) // 2]])


def _fit_readings(sizes: Array, left: Array) -> tuple[dict[str, float], float, dict[str, Any]]:
    size, span = float(np.median(sizes)), float(left.mean())

    def parameters(point: Array) -> dict[str, Any]:
        return dict(
            zip(("shape", "floor", "rise", "decay"), (np.exp(point) * [1, size, size, 1 / span]).tolist(), strict=True)
        )

    def cost(point: Array) -> float:
        shape, floor, rise, decay = np.exp(point)
        power = shape * np.log(sizes / size / (floor + rise * np.exp(-decay * left / span)))
        return -float((np.log(shape / sizes) + power - np.exp(np.minimum(power, 50))).sum())

    bounds = _LAW_BOUNDS
    tries = [
        minimize(lambda at: cost(at) / len(sizes), [*_LAW_START, decay], method="L-BFGS-B", bounds=bounds)
        for decay in (0.5, 3)
    ]
    best = min(tries, key=lambda each: each.fun).x
    return parameters(best), -cost(best), standard_errors(hessian(cost, best), best, parameters)


def fit_delay_time(lives: Sequence[PastLife], signal: Signal, hints: Hints) -> Estimate:
    """Fit the level at which a defect shows, the time before and after it, and the readings' law."""
    read = [life.only(life.ages <= life.end) for life in with_numbers(lives)]
    read = [life for life in read if len(life.ages)]
    if sum(life.failed for life in read) < 3:
        raise TooLittleData(
            "It needs three failures or more, each with readings from before its defect began until the end."
        )
    given = hints.current if isinstance(hints.current, DelayTime) and not signal.learnt else None
    pooled = signal.sign * np.concatenate([life.values for life in read])
    if np.ptp(pooled) <= 1e-12 * np.abs(pooled).max():
        raise TooLittleData("The signal is flat: its readings never change. Check the sensor.")
    if given:
        offset = given.offset
    elif pooled.min() > 0:
        offset = 0.0
    else:
        offset = signal.sign * float(pooled.min() - _CLEARANCE * np.ptp(pooled))
    all_sizes = [signal.sign * (life.values - offset) for life in read]
    level = signal.sign * (given.onset_level - offset) if given else _learn_level(all_sizes)
    onsets = []
    delays = []
    readings = []
    for life, sizes in zip(read, all_sizes, strict=True):
        first = _first_defective(sizes, level)
        if first is not None and life.failed:
            readings.append(np.array([sizes, life.end - life.ages])[:, first:][:, sizes[first:] > 0])
        seen_healthy = life.ages[:first][sizes[:first] <= level]
        if life.entry_age and not len(seen_healthy):  # Its defect began before it was watched, nobody knows when.
            continue
        entry = seen_healthy[0] if life.entry_age else 0.0
        healthy = seen_healthy.max(initial=0.0)
        if first is None:  # A failure means that a defect came and went unseen.
            onsets.append(((healthy + life.end) / 2 if life.failed else healthy, life.failed, entry))
            continue
        onset = (healthy + life.ages[first]) / 2
        onsets.append((onset, True, entry))
        delays.append((life.end - onset, life.failed, life.ages[first + 1] - onset))
    if min(len(readings), len(delays)) < 3:
        raise TooLittleData("Fewer than three failures were foretold by two readings running beyond the onset level.")
    ends, failed, entries = np.array(delays).T
    delay = fit_times(ends, failed > 0, entries)
    law, log_likelihood, law_errors = _fit_readings(*np.concatenate(readings, axis=1))
    fields: dict[str, Any] = {
        "onset_level": offset + signal.sign * level,
        "offset": offset,
        "delay": {"shape": delay.shape, "scale": delay.scale},
    }
    errors = {"delay": delay.errors, "reading": law_errors}
    warnings = []
    try:
        ends, failed, entries = np.array(onsets).T
        stage = fit_times(ends, failed > 0, entries, "onset")
        fields["onset"] = {"shape": stage.shape, "scale": stage.scale}
        errors["onset"] = stage.errors
        log_likelihood += stage.log_likelihood
    except TooLittleData:
        warnings.append("The onsets are too few or too alike to fit the healthy stage, so the model has none.")

    def widened(factor: float) -> DelayTime:
        return DelayTime(**fields, reading=law | {"shape": min(max(law["shape"] / math.sqrt(factor), 0.2), 100)})

    return Estimate(widened(1), log_likelihood + delay.log_likelihood, lambda: errors, warnings, [widened])

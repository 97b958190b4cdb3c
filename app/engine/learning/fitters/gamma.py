"""Fitting a gamma process, with the differences between parts integrated out."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy.optimize import minimize
from scipy.special import gammaln

from app.engine.common.fields import Array
from app.engine.common.wording import percent
from app.engine.learning.data.lives import PastLife, TooLittleData
from app.engine.learning.data.wear_paths import check_trend, common_start, entry_ages, wear_paths
from app.engine.learning.fitters.estimate import SPIKE_LIMIT, Estimate, Hints, hessian, standard_errors
from app.engine.models.gamma import Gamma, log_beta_below, log_gamma_below
from app.engine.spec.signal import Signal

_ALIKE = 1.35  # Half of chi-squared's 90% point: a test at 5% that a variance is above 0.
_STEP = 1e-4  # Relative, for a density from two survivals.
_LEAST_RISING = 0.7  # Of the readings. A signal that falls more often is not wear that only grows.
_LEAST_STEPS = 5  # For up to three parameters.
_LOG_REACH = 12.0  # It only keeps the search from overflowing.
_LEAST_PRIOR_SHAPE = 1.5  # At 1 or less, a new part's expected wear would be infinite.


def _initial(paths: list[PastLife], signal: Signal, hints: Hints) -> tuple[float, bool]:
    """The level of a new part, and whether it is known and not estimated."""
    if (start := common_start(paths)) is not None:
        return start, True
    if isinstance(hints.current, Gamma) and not signal.learnt:
        return hints.current.initial, True
    # Each life's first reading, taken back to age 0 at that life's own pace.
    guesses = np.array(
        [
            life.values[0] - life.ages[0] * (life.values[-1] - life.values[0]) / np.ptp(life.ages)
            for life in paths
            if len(life.ages) > 1
        ]
    )
    is_zero = abs(guesses.mean()) < 3 * guesses.std(ddof=1) / math.sqrt(len(guesses)) and all(
        signal.sign * life.values[0] >= 0 for life in paths
    )
    return (0.0, False) if is_zero else (float(guesses.mean()), False)


def _log_passage(log_survival: Callable[[Array], Array], times: Array) -> float:
    """The log of the density of failing at each of these times, summed."""
    before, after = log_survival(times * (1 - _STEP)), log_survival(times * (1 + _STEP))
    return float((before + np.log(np.maximum(-np.expm1(after - before), 1e-300) / (2 * _STEP * times))).sum())


def fit_gamma(lives: Sequence[PastLife], signal: Signal, hints: Hints) -> Estimate:
    paths = wear_paths(lives, signal)
    initial, is_known = _initial(paths, signal, hints)
    pieces = []
    offered = 0
    limit = signal.sign * (signal.limit - initial)
    crossings = []
    limits = np.array([signal.sign * (life.limit(signal) - initial) for life in paths])
    for index, life in enumerate(paths):
        ages = life.ages
        wear = signal.sign * (life.values - initial)
        if (is_known or life.entry_age) and ages[0] > 0:
            ages, wear = np.append(0.0, ages), np.append(0.0, wear)
        # Wear cannot fall, so a reading that sets no new high is passed over.
        rises = np.append(True, wear[1:] > np.maximum.accumulate(wear)[:-1])
        offered = offered + len(ages) - 1
        ages = ages[rises]
        wear = wear[rises]
        if life.failed and len(ages) > 1 and ages[-1] == life.end and wear[-1] == limits[index]:
            # Wear comes in jumps and overshoots the threshold, so a failure tells the time of passage, not the level.
            crossings.append((ages[-1] - ages[-2], limits[index] - wear[-2], index))
            offered = offered - 1
            ages = ages[:-1]
            wear = wear[:-1]
        pieces.append(np.array([np.diff(ages), np.diff(wear), np.full(len(ages) - 1, index)]))
    gaps, steps, owners = np.concatenate(pieces, axis=1)
    if len(gaps) < max(_LEAST_RISING * offered, _LEAST_STEPS):
        raise TooLittleData(
            f"Only {percent(len(gaps) / max(offered, 1))} of the readings rise above all before them, and gamma wear "
            "only grows. Try linear."
        )
    times, totals = (np.bincount(owners.astype(np.intp), each, len(paths)) for each in (gaps, steps))
    speed = totals.sum() / times.sum()
    check_trend(speed, 0.0, limit, max(life.ages[-1] for life in paths))
    scatter = float(((steps - speed * gaps) ** 2).sum() / gaps.sum())
    if scatter < 1e-12 * speed**2 * gaps.mean():
        raise TooLittleData("The readings lie exactly on one line, so nothing tells how wear varies.")
    log_steps = np.log(steps)
    entries = entry_ages(paths)
    late_limits = limits[[bool(life.entry_age) for life in paths]]
    waits, rooms, crossers = np.array(crossings).reshape(-1, 3).T
    seen_times = times[crossers.astype(np.intp)]
    seen_totals = totals[crossers.astype(np.intp)]

    def cost(point: Array) -> float:
        with np.errstate(all="ignore"):  # As a decorator, it could not be sent to another worker.
            return raw_cost(point)

    def raw_cost(point: Array) -> float:
        """Of the logs of shape and mean rate, and if parts differ, of the rate prior's shape."""
        shape, rate = np.exp(point[:2])
        total = (shape * gaps - 1) @ log_steps - gammaln(shape * gaps).sum()
        if len(point) == 2:
            total += _log_passage(lambda time: log_gamma_below(shape * time, rate * rooms), waits)
            total -= log_gamma_below(shape * entries, rate * late_limits).sum()
            return -float(total + shape * times.sum() * math.log(rate) - rate * totals.sum())
        alike = math.exp(point[2])
        weights = shape * times
        learnt = alike + shape * seen_times, alike / rate + seen_totals
        total += _log_passage(lambda time: log_beta_below(shape * time, *learnt, rooms), waits)
        total -= log_beta_below(shape * entries, alike, alike / rate, late_limits).sum()
        gain = gammaln(alike + weights) - gammaln(alike) + weights * math.log(rate / alike)
        return -float(total + (gain - (alike + weights) * np.log1p(rate * totals / alike)).sum())

    def search(start: Array) -> Any:
        bounds = [(each - _LOG_REACH, each + _LOG_REACH) for each in start[:2]] + [(0.0, _LOG_REACH)] * (len(start) - 2)
        return minimize(
            cost,
            start,
            method="Nelder-Mead",
            bounds=bounds,
            options={"xatol": 1e-5, "fatol": 1e-7, "initial_simplex": start + np.eye(len(start) + 1, len(start)) / 2},
        )

    best = search(np.log([speed**2 / scatter, speed / scatter]))
    differing = search(np.append(best.x, 3.0))
    if hints.parts_differ or (hints.parts_differ is None and best.fun - differing.fun > _ALIKE):
        best = differing

    def parameters(point: Array) -> dict[str, Any]:
        shape, rate, *alike = np.exp(point).tolist()
        return {"shape": shape} | (
            {"rate_prior": {"shape": alike[0], "rate": alike[0] / rate}} if alike else {"rate": rate}
        )

    def widened(factor: float, between: float) -> Gamma:
        shape, rate, alike = np.exp(differing.x).tolist()
        # The mean rate is itself known only so well, which adds to how a new part may differ from it.
        doubt = (1 + 1 / len(paths)) / alike + 1 / (shape * times.sum())
        point = np.log([shape / factor, rate / factor, max(1 / (doubt * between), _LEAST_PRIOR_SHAPE)])
        return Gamma(initial=initial, spike_limit=SPIKE_LIMIT, **parameters(point))

    warnings = []
    if offered > len(gaps):
        warnings.append(f"{offered - len(gaps):,} readings did not rise above all before them, and were passed over.")
    return Estimate(
        Gamma(initial=initial, **parameters(best.x)),
        -float(best.fun),
        lambda: standard_errors(hessian(cost, best.x), best.x, parameters),
        warnings,
        [lambda factor: widened(factor, 1.0), lambda factor: widened(factor, factor)],
    )

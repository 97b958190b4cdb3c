"""Fitting a gamma process, with the differences between parts integrated out."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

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
_FIRST_LOG_PRIOR_SHAPE = 3.0  # Parts' rates differ by about a fifth.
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


@dataclass(frozen=True)
class _Increments:
    """The wear between readings, over all the lives."""

    gaps: Array
    steps: Array
    times: Array
    totals: Array
    """These two are each life's sums of the two before."""
    crossings: Array
    """Rows of a failure's time since the last reading, the wear that was left then, and its life's index."""
    entries: Array
    entry_limits: Array
    """For the lives that entered late: the age, and the wear that they must have stayed under."""
    passed_over: int

    @classmethod
    def of(cls, paths: list[PastLife], signal: Signal, initial: float, *, is_known: bool) -> Self:
        limits = np.array([signal.sign * (life.limit(signal) - initial) for life in paths])
        pieces = []
        crossings = []
        passed_over = 0
        for index, life in enumerate(paths):
            ages = life.ages
            wear = signal.sign * (life.values - initial)
            if (is_known or life.entry_age) and ages[0] > 0:
                ages, wear = np.append(0.0, ages), np.append(0.0, wear)
            # Wear cannot fall, so a reading that sets no new high is passed over.
            rises = np.append(True, wear[1:] > np.maximum.accumulate(wear)[:-1])
            passed_over += int((~rises).sum())
            ages, wear = ages[rises], wear[rises]
            if life.failed and len(ages) > 1 and ages[-1] == life.end and wear[-1] == limits[index]:
                # Wear jumps past the threshold, so a failure tells the time of passage, and not the level.
                crossings.append((ages[-1] - ages[-2], limits[index] - wear[-2], index))
                ages, wear = ages[:-1], wear[:-1]
            pieces.append(np.array([np.diff(ages), np.diff(wear), np.full(len(ages) - 1, index)]))
        gaps, steps, owners = np.concatenate(pieces, axis=1)
        times, totals = (np.bincount(owners.astype(np.intp), each, len(paths)).astype(float) for each in (gaps, steps))
        late_limits = limits[[bool(life.entry_age) for life in paths]]
        crossed = np.array(crossings).reshape(-1, 3)
        return cls(gaps, steps, times, totals, crossed, entry_ages(paths), late_limits, passed_over)

    @cached_property
    def _log_steps(self) -> Array:
        return np.log(self.steps)

    def cost(self, point: Array) -> float:
        """Minus the log-likelihood, at the logs of shape and mean rate, and if parts differ, of the prior's shape."""
        shape, rate = np.exp(point[:2])
        waits, rooms, crossers = self.crossings.T
        total = (shape * self.gaps - 1) @ self._log_steps - gammaln(shape * self.gaps).sum()
        if len(point) == 2:
            total += _log_passage(lambda time: log_gamma_below(shape * time, rate * rooms), waits)
            total -= log_gamma_below(shape * self.entries, rate * self.entry_limits).sum()
            return -float(total + shape * self.times.sum() * math.log(rate) - rate * self.totals.sum())
        alike = math.exp(point[2])
        weights = shape * self.times
        crossed = crossers.astype(np.intp)
        learnt = alike + weights[crossed], alike / rate + self.totals[crossed]
        total += _log_passage(lambda time: log_beta_below(shape * time, *learnt, rooms), waits)
        total -= log_beta_below(shape * self.entries, alike, alike / rate, self.entry_limits).sum()
        gain = gammaln(alike + weights) - gammaln(alike) + weights * math.log(rate / alike)
        return -float(total + (gain - (alike + weights) * np.log1p(rate * self.totals / alike)).sum())

    def search(self, start: Array) -> Any:
        bounds = [(each - _LOG_REACH, each + _LOG_REACH) for each in start[:2]] + [(0.0, _LOG_REACH)] * (len(start) - 2)
        simplex = start + np.eye(len(start) + 1, len(start)) / 2
        options = {"xatol": 1e-5, "fatol": 1e-7, "initial_simplex": simplex}
        with np.errstate(all="ignore"):
            return minimize(self.cost, start, method="Nelder-Mead", bounds=bounds, options=options)


def _by_moments(wear: _Increments, room: float, longest: float) -> Array:
    """Where the search starts. Raises `TooLittleData` if the readings are no gamma wear."""
    offered = len(wear.gaps) + wear.passed_over
    if len(wear.gaps) < max(_LEAST_RISING * offered, _LEAST_STEPS):
        raise TooLittleData(
            f"Only {percent(len(wear.gaps) / max(offered, 1))} of the readings rise above all before them, and gamma "
            "wear only grows. The linear family allows for noise."
        )
    speed = wear.totals.sum() / wear.times.sum()
    check_trend(speed, 0.0, room, longest)
    scatter = float(((wear.steps - speed * wear.gaps) ** 2).sum() / wear.gaps.sum())
    if scatter < 1e-12 * speed**2 * wear.gaps.mean():
        raise TooLittleData("The readings lie exactly on one line, so nothing tells how wear varies.")
    return np.log([speed**2 / scatter, speed / scatter])


def _parameters(point: Array) -> dict[str, Any]:
    shape, rate, *alike = np.exp(point).tolist()
    if not alike:
        return {"shape": shape, "rate": rate}
    return {"shape": shape, "rate_prior": {"shape": alike[0], "rate": alike[0] / rate}}


def fit_gamma(lives: Sequence[PastLife], signal: Signal, hints: Hints) -> Estimate:
    """Fit wear that only grows. Each part gets its own rate if the lives, or the hints, say that parts differ."""
    paths = wear_paths(lives, signal)
    initial, is_known = _initial(paths, signal, hints)
    wear = _Increments.of(paths, signal, initial, is_known=is_known)
    room = signal.sign * (signal.limit - initial)
    best = wear.search(_by_moments(wear, room, max(life.ages[-1] for life in paths)))
    differing = wear.search(np.append(best.x, _FIRST_LOG_PRIOR_SHAPE))
    if hints.parts_differ or (hints.parts_differ is None and best.fun - differing.fun > _ALIKE):
        best = differing

    def errors() -> dict[str, Any]:
        with np.errstate(all="ignore"):
            return standard_errors(hessian(wear.cost, best.x), best.x, _parameters)

    def widened(factor: float, between: float) -> Gamma:
        shape, rate, alike = np.exp(differing.x).tolist()
        # The mean rate is itself known only so well, which adds to how a new part may differ from it.
        doubt = (1 + 1 / len(paths)) / alike + 1 / (shape * wear.times.sum())
        point = np.log([shape / factor, rate / factor, max(1 / (doubt * between), _LEAST_PRIOR_SHAPE)])
        return Gamma(initial=initial, spike_limit=SPIKE_LIMIT, **_parameters(point))

    warnings = []
    if wear.passed_over:
        warnings.append(f"{wear.passed_over:,} readings did not rise above all before them, and were passed over.")
    widenings = [lambda factor: widened(factor, 1.0), lambda factor: widened(factor, factor)]
    return Estimate(Gamma(initial=initial, **_parameters(best.x)), -float(best.fun), errors, warnings, widenings)

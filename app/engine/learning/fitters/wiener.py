"""Fitting the linear, exponential and power models, with the differences between parts integrated out.

A life's steps from reading to reading have a tridiagonal covariance, Brownian motion plus the noise of both ends. One
factorisation over all lives gives each life's regression on (intercept, drift), and the rest is 2×2 algebra.
"""

import math
from collections.abc import Sequence
from functools import lru_cache, partial
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg.lapack import dpttrf, dpttrs
from scipy.optimize import minimize
from scipy.special import log_ndtr

from app.engine.common.fields import Array
from app.engine.learning.data.lives import PastLife, TooLittleData
from app.engine.learning.data.wear_paths import check_trend, common_start, entry_ages, wear_paths
from app.engine.learning.fitters.estimate import SPIKE_LIMIT, Estimate, Hints, hessian, standard_errors
from app.engine.models.wiener import Exponential, Linear, Power, Wiener
from app.engine.spec.signal import Signal

_FLOOR = -14.0  # The log of a variance ratio that stands for 0.
# The search's coordinates: logs of noise and of the two variances, each over the diffusion; correlation; power.
_NOISE, _INTERCEPT, _DRIFT, _CORRELATION, _POWER = range(5)
_BOUNDS = np.array([(_FLOOR, 12), (_FLOOR, 20), (_FLOOR, 20), (-2.5, 2.5), (-4, 4)])
_CLEARANCE = 0.05  # Of the readings' range, between the offset and the nearest of them.
_REMEMBERED = 4  # Of each result that a gradient asks for again.
_NO_GAIN = 1e-3  # In log-likelihood.
_LEAST_POWER = 2e-3  # At 0 it is the exponential family, and the model refuses what is next to it.
_DRIFT_ERRORS = 1.5  # A drift within so many standard errors of 0 shows no trend.
_LOG_OF_NONE = -60.0  # A variance that is held at 0.
_FIRST_POWER = 0.3  # Between the exponential and the line.
_FIRST_NOISES = (-2, 3)  # Logs, against one step's diffusion. Either may be the larger.


class _Solution(NamedTuple):
    cost: float
    mean: Array
    covariance: Array
    diffusion: float
    mean_covariance: Array


class _Likelihood:
    """Time is in typical lives, and the signal is a Box–Cox transform of its ratio to a typical value."""

    def __init__(self, paths: list[PastLife], offset: float, side: float, is_linear: bool, signal: Signal) -> None:
        self.start = common_start(paths)
        self.signal = signal
        if self.start is not None:  # A reading that is the same on every part is no observation, but the intercept.
            paths = [life.only(life.ages > 0) for life in paths if life.ages[-1] > 0]
        self.span = float(np.mean([life.ages[-1] for life in paths]))
        self.excess = side * (np.concatenate([life.values for life in paths]) - offset)
        self.offset = offset
        self.side = side
        self.is_linear = is_linear
        self.size = float(self.excess.std()) if is_linear else float(np.exp(np.log(self.excess).mean()))
        self.firsts = np.cumsum([0] + [len(life.ages) for life in paths[:-1]])
        self.is_first = np.isin(np.arange(len(self.excess)), self.firsts)
        self.gaps = np.concatenate([np.diff(life.ages, prepend=0.0) for life in paths]) / self.span
        self.entries = entry_ages(paths) / self.span
        # Most steps of a gradient leave the noise or the power alone, or both.
        self._steps = lru_cache(_REMEMBERED)(self._steps_for)
        self._design = lru_cache(_REMEMBERED)(self._design_for)
        self.regressions = lru_cache(_REMEMBERED)(self._regressions)

    def straighten(self, excess: Any, power: float) -> Any:
        if self.is_linear:
            return (excess - self.excess.mean()) / self.size
        return np.log(excess / self.size) if abs(power) < 1e-9 else np.expm1(power * np.log(excess / self.size)) / power

    def _steps_for(self, power: float) -> Array:
        """From each reading to the next. A life's first is from the common start, or else from 0."""
        levels = self.straighten(self.excess, power)
        if self.start is not None:
            levels = levels - self.straighten(self.side * (self.start - self.offset), power)
        steps = np.diff(levels, prepend=0.0)
        steps[self.firsts] = levels[self.firsts]
        return steps

    def _design_for(self, log_noise: float) -> tuple[list[Array], Array, float]:
        """The factors of the steps' covariance, each life's normal matrix, and the log of the determinant."""
        noise = math.exp(log_noise)
        diagonal, below, _ = dpttrf(self.gaps + noise * (2 - self.is_first), -noise * ~self.is_first[1:])
        solved = dpttrs(diagonal, below, np.array([self.is_first, self.gaps]).T)[0].T
        return [diagonal, below], self._by_life(solved).transpose(2, 0, 1), float(np.log(diagonal).sum())

    def _by_life(self, solved: Array) -> Array:
        """Each life's products with the intercept's column, which marks its first step, and with the drift's."""
        return np.array([solved[..., self.firsts], np.add.reduceat(self.gaps * solved, self.firsts, axis=-1)])

    def _regressions(self, log_noise: float, power: float) -> tuple[Array, Array, float, float]:
        factors, cross, log_determinant = self._design(log_noise)
        steps = self._steps(power)
        solved = dpttrs(*factors, steps)[0]
        return cross, self._by_life(solved).T, float(steps @ solved), log_determinant

    def solve(self, point: Array, mean: Array | None = None, diffusion: float | None = None) -> _Solution:
        """The mean and the diffusion have closed forms, unless they are given. Only then is truncation allowed for."""
        is_whole = mean is not None
        cross, response, squares, log_determinant = self.regressions(float(point[_NOISE]), float(point[_POWER]))
        deviations = np.exp(point[[_INTERCEPT, _DRIFT]] / 2) * [self.start is None, 1]
        tie = math.tanh(point[_CORRELATION])
        ratios = np.outer(deviations, deviations) * [[1, tie], [tie, 1]]
        inflation = np.eye(2) + cross @ ratios
        (a, b), (c, d) = inflation.transpose(1, 2, 0)
        inverse = (np.array([[d, -b], [-c, a]]) / (a * d - b * c)).transpose(2, 0, 1)
        information = (inverse @ cross).sum(axis=0)
        pulls = (inverse @ response[..., None])[..., 0]
        squares -= float(((response @ ratios) * pulls).sum())
        if self.start is not None:
            information = np.diag([1e12 * information[1, 1], information[1, 1]])
        pull = pulls.sum(axis=0) * [self.start is None, 1]
        mean = np.linalg.solve(information, pull) if mean is None else mean * [self.start is None, 1]
        count = len(self.excess)
        squares = max(squares - 2 * mean @ pull + mean @ information @ mean, 1e-18)
        diffusion = diffusion or squares / count
        cost = squares / diffusion + count * math.log(2 * math.pi * diffusion * self.size**2)
        cost += log_determinant + np.log(a * d - b * c).sum()
        solution = _Solution(
            0.5 * float(cost), mean, diffusion * ratios, diffusion, diffusion * np.linalg.inv(information)
        )
        return solution._replace(cost=solution.cost + self._log_entering(point, solution)) if is_whole else solution

    def _log_entering(self, point: Array, solution: _Solution) -> float:
        """The chance that the parts which entered late were still short of the threshold then."""
        limit, start = (
            0.0 if level is None else self.straighten(self.side * (level - self.offset), point[_POWER])
            for level in (self.signal.limit, self.start)
        )
        design = np.array([np.ones(len(self.entries)), self.entries])
        room = self.signal.sign * self.side * (limit - start - solution.mean @ design)
        variance = (design * (solution.covariance @ design)).sum(axis=0) + solution.diffusion * self.entries
        return float(log_ndtr(room / np.sqrt(variance)).sum())

    def parameters(self, point: Array, solution: _Solution) -> dict[str, float]:
        """In the model's own units."""
        power = float(point[_POWER])
        if self.is_linear:
            scale = self.size
            shift = float(self.excess.mean())
        else:
            scale = self.size**power
            shift = self.size**power / power if power else math.log(self.size)
        intercept = (
            solution.mean[0] if self.start is None else self.straighten(self.side * (self.start - self.offset), power)
        )
        (intercepts, both), (_, drifts) = solution.covariance.tolist()
        return {
            "intercept_mean": float(shift + scale * intercept)
            if self.start is None or not self.is_linear
            else self.start,
            "intercept_variance": scale**2 * intercepts,
            "drift_mean": float(scale * solution.mean[1] / self.span),
            "drift_variance": scale**2 * drifts / self.span**2,
            "correlation": float(np.clip(both / math.sqrt(intercepts * drifts), -1, 1)) if intercepts * drifts else 0.0,
            "diffusion": scale**2 * solution.diffusion / self.span,
            "noise": scale**2 * solution.diffusion * math.exp(point[_NOISE]),
        }


def _offset(paths: list[PastLife], signal: Signal, hints: Hints, family: type[Wiener]) -> tuple[float, float]:
    """The offset, and the side of it that the values lie on: the type's own, or 0, if all values lie beyond it."""
    values = np.concatenate([[signal.limit], *(life.values for life in paths)])
    if family is Linear:
        return 0.0, 1.0
    offset = hints.current.offset if isinstance(hints.current, family) and not signal.learnt else 0.0
    if values.min() > offset:
        return offset, 1.0
    if signal.direction == "rising":
        return float(values.min() - _CLEARANCE * np.ptp(values)), 1.0
    return offset if values.max() < offset else float(values.max() + _CLEARANCE * np.ptp(values)), -1.0


def _search(likelihood: _Likelihood, free: list[int], starts: list[Array], gradient: str) -> Array:
    def cost(coordinates: Array, start: Array) -> float:
        point = start.copy()
        point[free] = coordinates
        return likelihood.solve(point).cost / math.sqrt(len(likelihood.excess))

    searches = [
        (
            minimize(
                cost,
                start[free],
                args=(start,),
                method="L-BFGS-B",
                jac=gradient,
                bounds=_BOUNDS[free],
                options={"ftol": 1e-9, "maxiter": 80},
            ),
            start,
        )
        for start in starts
    ]
    result, best = min(searches, key=lambda pair: pair[0].fun)
    best[free] = result.x
    return best


def _packed(point: Array, solution: _Solution, free: list[int]) -> Array:
    """Every parameter, those with closed forms first."""
    return np.concatenate([solution.mean, [math.log(solution.diffusion)], point[free]])


def _unpacked(likelihood: _Likelihood, point: Array, free: list[int], full: Array) -> tuple[Array, _Solution]:
    moved = point.copy()
    moved[free] = full[3:]
    return moved, likelihood.solve(moved, full[:2], math.exp(full[2]))


def _allow_for_truncation(
    likelihood: _Likelihood, point: Array, solution: _Solution, free: list[int]
) -> tuple[Array, _Solution]:
    """Parts that entered late are those that wore slowly enough to. The closed forms do not know that."""
    start = _packed(point, solution, free)
    if _unpacked(likelihood, point, free, start)[1].cost > solution.cost - _NO_GAIN:
        return point, solution
    sizes = np.append(np.sqrt(solution.mean_covariance.diagonal()), np.full(len(start) - 2, 0.1))
    bounds = np.vstack([[(-np.inf, np.inf)] * 2, [start[2] - 8, start[2] + 8], _BOUNDS[free]])
    search = minimize(
        lambda step: _unpacked(likelihood, point, free, start + sizes * step)[1].cost,
        np.zeros(len(start)),
        method="L-BFGS-B",
        jac="3-point",
        bounds=(bounds - start[:, None]) / sizes[:, None],
        options={"maxiter": 100},
    )
    return _unpacked(likelihood, point, free, start + sizes * search.x)


def fit_wiener(family: type[Wiener], lives: Sequence[PastLife], signal: Signal, hints: Hints) -> Estimate:
    """Fit drift, diffusion, noise and the differences between parts, for one shape of path."""
    paths = wear_paths(lives, signal)
    offset, side = _offset(paths, signal, hints, family)
    likelihood = _Likelihood(paths, offset, side, family is Linear, signal)
    parts_differ = hints.parts_differ is not False
    free = [_NOISE]
    if parts_differ:
        free.append(_DRIFT)
    if family is Power:
        free.append(_POWER)
    if parts_differ and likelihood.start is None:
        free += [_INTERCEPT, _CORRELATION]
    gap = math.log(np.median(likelihood.gaps[likelihood.gaps > 0]))
    between = 1.0 if parts_differ else _LOG_OF_NONE
    power = _FIRST_POWER if family is Power else 0.0
    starts = [np.array([gap + noise, between, between, 0.0, power]) for noise in _FIRST_NOISES]
    if hints.start is None:
        point = _search(likelihood, free, starts, "3-point")
    else:  # A fold's fit begins near its answer, and is only scored, so a rougher gradient does.
        point = _search(likelihood, free, [np.where(hints.start < -10, starts[0], hints.start)], "2-point")
    if family is Power and abs(point[_POWER]) < _LEAST_POWER:
        point[_POWER] = _LEAST_POWER
    solution = likelihood.solve(point)
    if solution.diffusion * (1 + math.exp(point[_NOISE] - gap)) < 1e-12:
        raise TooLittleData("The readings lie exactly on a curve, so nothing tells how wear varies.")
    is_null = {  # The search only nears a variance of 0.
        name: likelihood.solve(np.where(np.arange(5) == index, _FLOOR - 6, point)).cost < solution.cost + _NO_GAIN
        for name, index in (("noise", _NOISE), ("intercept_variance", _INTERCEPT), ("drift_variance", _DRIFT))
    }
    point, solution = _allow_for_truncation(likelihood, point, solution, free)
    ends = [
        likelihood.straighten(side * (each - offset), point[_POWER])
        for each in (signal.limit, np.mean([life.values[0] for life in paths]))
    ]
    drift = signal.sign * side * solution.mean[1]
    longest = max(life.ages[-1] for life in paths) / likelihood.span
    check_trend(drift, _DRIFT_ERRORS * math.sqrt(solution.mean_covariance[1, 1]), abs(ends[0] - ends[1]), longest)
    form = {"offset": offset} | ({"power": float(point[_POWER])} if family is Power else {})
    fitted = likelihood.parameters(point, solution)
    for name in filter(is_null.get, is_null):
        fitted |= {name: 0.0} | ({} if name == "noise" else {"correlation": 0.0})

    def errors() -> dict[str, Any]:
        unpack = partial(_unpacked, likelihood, point, free)

        def parameters(full: Array) -> dict[str, Any]:
            moved, there = unpack(full)
            return likelihood.parameters(moved, there) | ({"power": moved[_POWER]} if family is Power else {})

        full = _packed(point, solution, free)
        values = standard_errors(hessian(lambda near: unpack(near)[1].cost, full), full, parameters)
        return {name: None if fitted.get(name) == 0 else error for name, error in values.items()}

    def widened(diffusion: float, noise: float, between: float) -> Wiener:
        # The means are themselves known only so well, which adds to how a new part may differ from them.
        wider = solution._replace(
            covariance=between * (solution.covariance * (1 + 1 / len(paths)) + solution.mean_covariance)
        )
        values = likelihood.parameters(point, wider)
        # Where the fit has put all the scatter down to noise, there is no diffusion to multiply. Noise lends its size.
        wander = max(values["diffusion"], values["noise"] / likelihood.span)
        values |= {"diffusion": values["diffusion"] + (diffusion - 1) * wander, "noise": fitted["noise"] * noise}
        return family.model_validate(values | form | {"spike_limit": SPIKE_LIMIT})

    widenings = [lambda factor: widened(factor, 1, 1), lambda factor: widened(factor, factor, factor)]
    return Estimate(family.model_validate(fitted | form), -solution.cost, errors, [], widenings, point)


def fit_linear(lives: Sequence[PastLife], signal: Signal, hints: Hints) -> Estimate:
    """Fit wear that goes in a straight line."""
    return fit_wiener(Linear, lives, signal, hints)


def fit_exponential(lives: Sequence[PastLife], signal: Signal, hints: Hints) -> Estimate:
    """Fit wear whose logarithm goes in a straight line."""
    return fit_wiener(Exponential, lives, signal, hints)


def fit_power(lives: Sequence[PastLife], signal: Signal, hints: Hints) -> Estimate:
    """Fit wear of which some power goes in a straight line, and that power."""
    return fit_wiener(Power, lives, signal, hints)

"""A fit as a reliability engineer looks at it: B10 life, intervals, and the model against the lives."""

import math
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np
from scipy.special import gammaln

from app.engine.asset_type import AssetType
from app.engine.common.fields import Array
from app.engine.learning.data.lives import PastLife, TooLittleData, spread_evenly, with_numbers
from app.engine.learning.data.product_limit import Steps, product_limit
from app.engine.learning.data.signals import as_lived
from app.engine.learning.fitters.estimate import jacobian
from app.engine.learning.fitters.lifetimes import LOGNORMAL, WEIBULL, LifeFit, fit_life
from app.engine.learning.results.fit_result import FitResult

_ERRORS = 1.6449  # On each side of a 90% interval.
_LAWS = {"weibull": WEIBULL, "lognormal": LOGNORMAL}
# As much as a chart can show.
_CURVE_POINTS = 60
_MOST_STEPS = 300
_MOST_PATHS = 30
_DRAWN_LIVES = 400
_LEAST_ALIVE = 40  # Of the drawn lives, for their 5% and 95% to be steady.
_MARGIN = 0.3  # The fitted line runs a little past the points.


def plots_of(spec: AssetType, raw: Sequence[PastLife], result: FitResult) -> dict[str, Any]:
    """The `life`, `intervals` and `plots` of a fit's result."""
    fitted = result.applied_to(spec)
    lives = as_lived(raw, result.signal)
    steps = product_limit(lives)
    fits = {}
    for family in {"weibull", result.family} & _LAWS.keys():
        with suppress(TooLittleData):
            fits[family] = fit_life(_LAWS[family], lives)
    is_plain = not fitted.modes and spec.expected_life is None and fitted.duty is None
    return {
        "life": _life(fitted, fits.get(result.family) if is_plain else None),
        "intervals": _intervals(result.model.model_dump(), result.standard_errors),
        "plots": {
            "weibull": _probability_plot(steps, fits["weibull"], lives) if "weibull" in fits else None,
            "survival": _survival(fitted, steps, max(life.end for life in lives)),
            "paths": _paths(fitted, lives),
        },
    }


def _around(log: float, error: float) -> list[float]:
    return [math.exp(min(log + side * _ERRORS * error, 690)) for side in (-1, 1)]


def _life(fitted: AssetType, own: LifeFit | None) -> dict[str, Any]:
    """Of a new part. Only a single lifetime that rests on the record alone has intervals."""
    life = fitted.new_life()
    figures: dict[str, Any] = {"b10": life.quantile(0.1), "median": life.median, "mean": life.mean, "intervals": None}
    if own is None:
        return figures

    def log_mean(point: Array) -> float:
        spread = math.exp(point[1])
        return point[0] + (gammaln(1 + spread) if own.law is WEIBULL else spread**2 / 2)

    slopes = jacobian(log_mean, own.point)
    intervals = {
        "b10": _around(*own.log_life(0.1)),
        "median": _around(*own.log_life(0.5)),
        "mean": _around(log_mean(own.point), math.sqrt(slopes @ own.covariance @ slopes)),
    }
    return figures | {"intervals": intervals}


_ALWAYS_POSITIVE = ("shape", "scale", "median", "sigma", "variance", "noise", "rate")


def _intervals(values: dict[str, Any], errors: dict[str, Any], path: str = "") -> dict[str, list[float]]:
    """By the parameter's path. A positive one's is even on the log scale, so that it stays positive."""
    intervals: dict[str, list[float]] = {}
    for name, error in errors.items():
        value = values.get(name)
        if isinstance(error, dict) and isinstance(value, dict):
            intervals |= _intervals(value, error, f"{path}{name}/")
        elif isinstance(error, float) and isinstance(value, float):
            if value > 0 and name.endswith(_ALWAYS_POSITIVE):
                intervals[path + name] = _around(math.log(value), error / value)
            else:
                intervals[path + name] = [value - _ERRORS * error, value + _ERRORS * error]
    return intervals


def _probability_plot(steps: Steps, weibull: LifeFit, lives: Sequence[PastLife]) -> dict[str, Any]:
    """One Weibull by age alone, whatever was chosen. A failure is plotted halfway up its step."""
    failed = 1 - steps.survival
    if not any(life.between for life in lives):
        failed -= np.diff(failed, prepend=0.0) / 2
    shown = _thinned(len(failed))
    shown = shown[(failed[shown] > 0) & (failed[shown] < 1 - 1e-6)]
    ages = np.geomspace((1 - _MARGIN) * steps.ages[0], (1 + _MARGIN) * max(life.end for life in lives), _CURVE_POINTS)
    return {
        "shape": math.exp(-weibull.point[1]),
        "scale": math.exp(weibull.point[0]),
        "seen": {"ages": steps.ages[shown].tolist(), "failed": failed[shown].tolist()},
        "ages": ages.tolist(),
        "failed": weibull.failed_by(ages).tolist(),
        "p05": weibull.failed_by(ages, -_ERRORS).tolist(),
        "p95": weibull.failed_by(ages, _ERRORS).tolist(),
    }


def _thinned(count: int) -> np.ndarray:
    return np.unique(np.linspace(0, count - 1, min(count, _MOST_STEPS)).round().astype(np.intp))


def _survival(fitted: AssetType, steps: Steps, longest: float) -> dict[str, Any]:
    ages = np.linspace(0, 1.2 * longest, _CURVE_POINTS)
    shown = _thinned(len(steps.ages))
    survival = [1.0, *steps.survival[shown].tolist()]
    return {
        "seen": {"ages": [0.0, *steps.ages[shown].tolist(), longest], "survival": [*survival, survival[-1]]},
        "ages": ages.tolist(),
        "survival": (1 - fitted.new_life().cdf(ages)).tolist(),
    }


def _paths(fitted: AssetType, lives: Sequence[PastLife]) -> dict[str, Any] | None:
    read = with_numbers([life.only(life.ages <= life.end) for life in lives], 2)
    if not read or fitted.model is None or not fitted.model.learns_from_readings:
        return None
    paths = []
    for index in spread_evenly(len(read), _MOST_PATHS).tolist():
        life = read[index]
        life = life.only(np.union1d(spread_evenly(len(life.ages), _CURVE_POINTS), [0, len(life.ages) - 1]))
        course = {"ages": life.ages.tolist(), "values": life.values.tolist()}
        paths.append({"asset_id": life.asset_id, "failed": life.failed, **course})
    return {"lives": paths, "band": _band(fitted, max(life.ages[-1] for life in read))}


def _band(fitted: AssetType, longest: float) -> dict[str, Any] | None:
    """The readings of simulated parts that are still working at each age, as are those of the paths."""
    model = fitted.require_model("A band").signal_model
    if not model.draws_readings or model.reading_interval is not None:
        return None
    ages = np.linspace(0, longest, _CURVE_POINTS + 1)[1:]
    rng = np.random.default_rng(0)
    by_age: dict[float, list[float]] = {}
    for _ in range(_DRAWN_LIVES):
        for age, value in model.simulate(rng, ages, fitted.signal).readings:
            if not isinstance(value, str):
                by_age.setdefault(age, []).append(value)
    kept = sorted(age for age, values in by_age.items() if len(values) >= _LEAST_ALIVE)
    if len(kept) < 2:
        return None
    low, median, high = np.array([np.quantile(by_age[age], [0.05, 0.5, 0.95]) for age in kept]).T.tolist()
    return {"ages": kept, "p05": low, "median": median, "p95": high}

"""Lifetime fits against SurPyval, SciPy and closed forms."""

import math

import numpy as np
import pytest
from scipy import stats

from app.engine.asset_type import AssetType
from app.engine.learning.data.lives import PastLife, TooLittleData
from app.engine.learning.data.product_limit import product_limit
from app.engine.learning.fitters.lifetimes import LOGNORMAL, WEIBULL, fit_life
from app.engine.learning.results.plots import plots_of
from app.engine.learning.selection import FitOptions, fit
from tests.support.simulation.lives import simulated_lives
from tests.support.types import LASER

BARE = AssetType(time_unit="hour")
ENDS = [
    (0, 200),
    (100, 400),
    (300, 500),
    (400, 800),
    (600, 900),
    (900, 1500),
    350,
    520,
    770,
    1010,
    1000,
    1200,
    1200,
    640,
]
ENTRIES = [0, 0, 100, 0, 250, 0, 0, 200, 0, 300, 0, 500, 0, 100]
# From SurPyval 0.30: the two parameters, their standard errors, and the log-likelihood.
SURPYVAL = {
    ("weibull", "censored"): (1241.4767, 2.09098, 321.342, 0.91333, -32.62267),
    ("weibull", "truncated"): (1226.9910, 1.87844, 341.111, 0.93606, -32.36380),
    ("weibull", "intervals"): (944.2477, 1.60886, 187.362, 0.46823, -43.53552),
    ("weibull", "truncated intervals"): (884.5536, 1.39544, 204.472, 0.47128, -42.63727),
    ("lognormal", "censored"): (6.931533, 0.66241, 0.28858, 0.25654, -32.37742),
    ("lognormal", "truncated"): (6.904270, 0.70001, 0.30360, 0.29483, -32.16821),
    ("lognormal", "intervals"): (6.564407, 0.81149, 0.23313, 0.21721, -43.75657),
    ("lognormal", "truncated intervals"): (6.469374, 0.88425, 0.27241, 0.26403, -42.90674),
}


def life(end, failed=True, entry=0.0, name="A"):
    between = end if isinstance(end, tuple) else None
    return PastLife(name, float(np.mean(end)), failed, float(entry), between=between)


@pytest.mark.parametrize(("family", "kind"), SURPYVAL)
def test_the_fits_agree_with_surpyval(family, kind):
    lives = [
        life(end, index < 10, entry * ("truncated" in kind), str(index))
        for index, (end, entry) in enumerate(zip(ENDS, ENTRIES, strict=True))
        if index >= 6 or "intervals" in kind
    ]
    result = fit(BARE, lives, FitOptions(family=family))
    model, errors = result.model, result.standard_errors
    if family == "weibull":
        fitted = (model.scale, model.shape, errors["scale"], errors["shape"])
    else:
        fitted = (math.log(model.median), model.sigma, errors["median"] / model.median, errors["sigma"])
    assert (*fitted, result.log_likelihood) == pytest.approx(SURPYVAL[family, kind], rel=2e-4)


@pytest.mark.parametrize("age", [0.0, 80.0, 400.0, 50_000.0])
def test_the_lognormal_s_remaining_life(age):
    spec = AssetType(time_unit="hour", model={"family": "lognormal", "median": 100, "sigma": 0.5})
    truth, left = stats.lognorm(0.5, scale=100), spec.remaining_life(spec.model.start(spec.signal), age)
    for chance in (0.05, 0.5, 0.95):
        assert left.quantile(chance) == pytest.approx(truth.isf((1 - chance) * truth.sf(age)) - age, rel=5e-3)


@pytest.mark.parametrize("family", ["weibull", "lognormal"])
def test_auto_tells_the_two_lifetimes_apart(family):
    rng = np.random.default_rng(0)
    ends = 100 * (rng.weibull(2, 150) if family == "weibull" else rng.lognormal(0, 0.7, 150))
    assert fit(BARE, [life(end, name=str(index)) for index, end in enumerate(ends)]).family == family


def test_the_b10_interval_holds_nine_times_in_ten():
    rng, held = np.random.default_rng(0), []
    for _ in range(300):
        fitted = fit_life(WEIBULL, [life(min(end, 1.0), end < 1) for end in rng.weibull(2, 60)])
        log, error = fitted.log_life(0.1)
        held.append(abs(log - math.log(-math.log(0.9)) / 2) < 1.645 * error)
    assert np.mean(held) == pytest.approx(0.9, abs=0.04)


def test_failures_that_all_lie_in_one_interval_tell_no_spread():
    for law in (WEIBULL, LOGNORMAL):
        with pytest.raises(TooLittleData):
            fit_life(law, [life((100.0, 200.0))] * 6 + [life(160, False)])


def test_the_product_limit_estimate():
    ends, failed = [3, 5, 5, 8, 9, 12], [True, True, False, True, False, True]
    steps = product_limit([life(*each) for each in zip(ends, failed, strict=True)])
    truth = stats.ecdf(stats.CensoredData.right_censored(ends, np.logical_not(failed))).sf
    assert steps.survival == pytest.approx(truth.evaluate(steps.ages))
    assert product_limit([life(2), life(6), life(7, entry=3)]).survival == pytest.approx([0.5, 0.25, 0])
    # The wide interval is shared between the two narrow ones as they share the other failures.
    shared = product_limit([life((0, 1)), life((1, 2)), life((1, 2)), life((0, 2))])
    assert shared.survival == pytest.approx([2 / 3, 0], abs=1e-5)


def test_the_band_of_a_signal_model_holds_its_paths():
    spec = AssetType(**LASER)
    lives = simulated_lives(spec, 30, readings=12)
    paths = plots_of(spec, lives, fit(spec, lives, FitOptions(family="gamma")))["plots"]["paths"]
    band = paths["band"]
    inside = [
        np.interp(age, band["ages"], band["p05"]) <= value <= np.interp(age, band["ages"], band["p95"])
        for path in paths["lives"]
        for age, value in zip(path["ages"], path["values"], strict=True)
        if band["ages"][0] < age < band["ages"][-1]
    ]
    assert np.mean(inside) == pytest.approx(0.9, abs=0.07)

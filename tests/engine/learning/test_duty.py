from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from app.engine.assessment import assess
from app.engine.asset_type import AssetType
from app.engine.learning.backtest import backtest
from app.engine.learning.data.lives import PastLife
from app.engine.learning.selection import FitOptions, fit
from app.engine.tracking import Track
from tests.support import datasets
from tests.support.services import shared
from tests.support.types import COSTS, FAMILIES, LASER

BARE = AssetType(time_unit="hour", costs=COSTS)
HALVES = -np.log(2) / 10
DUTY = {"effects": {"heat": {"per_unit": HALVES, "reference": 50, "deviation": 0.4, "least": 40, "most": 70}}}


def lifetimes(count, seed=0, makers=("X", "Y"), gain=0.5):
    rng, lives = np.random.default_rng(seed), []
    for index in range(count):
        attributes = {"heat": rng.uniform(40, 70), "maker": str(rng.choice(makers)), "colour": rng.normal()}
        life = 1000 * rng.weibull(3) * np.exp(HALVES * (attributes["heat"] - 50) + gain * (attributes["maker"] == "Y"))
        cut = rng.uniform(300, 3000)
        lives.append(PastLife(str(index), min(life, cut), life < cut, attributes=attributes))
    return lives


@pytest.mark.parametrize("family", sorted(FAMILIES.keys() - {"hidden_state"}))
def test_half_the_life_is_the_same_part_on_a_clock_twice_as_fast(family):
    plain = AssetType(**FAMILIES[family])
    hot = AssetType(**FAMILIES[family], duty=DUTY).with_attributes({"heat": 60})
    age = 0.4 * plain.new_life().median
    readings = plain.model.simulate(np.random.default_rng(0), np.linspace(0.1, 1, 6) * age, plain.signal).readings
    lives = []
    for spec, pace in ((plain, 1), (hot, 0.5)):
        track = Track.new(spec)
        for at, value in readings:
            track.observe(spec, pace * at, value)
        lives.append(assess(spec, track, pace * age).life.at_scores([-1.6, 0, 1]) / pace)
    assert lives[1] == approx(lives[0], rel=1e-3)


@pytest.mark.parametrize("family", sorted(FAMILIES.keys() - {"hidden_state"}))
def test_an_unknown_duty_widens_the_forecast(family):
    spec = AssetType(**FAMILIES[family], duty=DUTY)
    unknown, known = (
        np.log(each.new_life().at_scores([-1, 0.5])) for each in (spec, spec.with_attributes({"heat": 50}))
    )
    assert np.ptp(unknown) > 1.02 * np.ptp(known)


def test_a_fit_keeps_only_the_attributes_that_help_and_says_what_they_do():
    result = fit(BARE, lifetimes(400))
    word = next(name for name in result.effects if name.startswith("maker="))
    assert result.effects == {"heat": approx(HALVES, rel=0.1), word: approx(0.5 if "Y" in word else -0.5, abs=0.1)}
    assert result.effect_intervals["heat"][0] < HALVES < result.effect_intervals["heat"][1]
    assert "more of heat halves the life" in result.summary
    assert "“colour”" in result.warnings[-1]
    own = result.applied_to(BARE).with_attributes({"heat": 60, "maker": "X"})
    assert (own.model.shape, own.model.scale) == approx((3, 500), rel=0.1)
    assert "colour" in fit(BARE, lifetimes(400), FitOptions(family="weibull")).effects


@pytest.mark.long
def test_intervals_hold_and_idle_attributes_are_seldom_kept():
    results = [fit(BARE, lifetimes(60, seed, gain=0), is_final=False) for seed in range(40)]
    assert sum(len(each.effects) - 1 for each in results) <= 6
    assert sum(low < HALVES < high for low, high in (each.effect_intervals["heat"] for each in results)) >= 32


def test_missing_values_and_unknown_words_get_the_fleets_average():
    lives = [replace(life, attributes=None) if index % 7 == 0 else life for index, life in enumerate(lifetimes(300))]
    spec = fit(BARE, lives).applied_to(BARE)
    x, new, y = (spec.with_attributes({"heat": 55, "maker": each}).new_life().median for each in "XZY")
    assert x < new < y
    assert ["does not know “Z”" in each for each in spec.duty_warnings({"heat": 55, "maker": "Z"})] == [True]
    assert "extrapolation" in spec.duty_warnings({"heat": 90, "maker": "X"})[0]


def test_with_no_failure_the_pace_of_wear_shows_the_duty():
    rng, truth, lives = np.random.default_rng(0), AssetType(**LASER, duty=DUTY), []
    for index in range(40):
        attributes = {"heat": rng.uniform(40, 60)}
        spec = truth.with_attributes(attributes)
        ages, values = np.array(spec.model.simulate(rng, np.arange(50.0, 1501, 50), spec.signal).readings).T
        lives.append(PastLife(str(index), ages[-1], False, ages=ages, values=values, attributes=attributes))
    result = fit(AssetType(time_unit="hour", signal={"threshold": 10}), lives, FitOptions(family="gamma"))
    assert result.effects["heat"] == approx(HALVES, rel=0.2)
    cool = result.applied_to(BARE).with_attributes({"heat": 45}).new_life().median
    assert cool == approx(truth.with_attributes({"heat": 45}).new_life().median, rel=0.15)


def test_a_duty_that_the_plant_has_set_stands():
    spec = AssetType(time_unit="hour", duty=DUTY)
    fitted = fit(spec, lifetimes(300, gain=0), FitOptions(family="weibull")).applied_to(spec)
    assert fitted.duty == spec.duty
    assert fitted.model.scale == approx(1000, rel=0.07)


def test_the_insulators_give_the_published_effects():
    shared("data/insulator_string.csv")
    result = fit(BARE, datasets.with_attributes("insulator_string"), FitOptions(family="weibull"), is_final=False)
    assert result.effects == approx({"hcl": -2.0286, "h2so4": 1.3758, "hno3": -1.7688}, abs=2e-4)
    assert (result.model.shape, result.model.scale) == approx((2.1743, 50.706), rel=1e-4)
    assert result.log_likelihood == approx(-12108.461, abs=1e-3)


@pytest.mark.long
def test_the_batteries_attributes_make_the_error_smaller():
    shared("data/battery_tju.csv")
    spec, options = datasets.bare_type("battery_tju"), FitOptions(family="gamma")
    plain, informed = (
        backtest(spec, load("battery_tju"), options, 2) for load in (datasets.load, datasets.with_attributes)
    )
    assert informed["error"] < plain["error"]


def test_over_http_from_a_file_to_the_question_of_a_lighter_duty(lite):
    rows = [f"{life.end},{int(life.failed)},{life.attributes['heat']}" for life in lifetimes(80, gain=0)]
    lite.plant({"time_unit": "hour", "costs": COSTS}, attributes={"heat": 60})
    lite.upload("\n".join(["age,failed,heat", *rows]), type_id="t", attribute_column="heat")
    effect = lite.job("fit", type_id="t", apply=True)["result"]["effects"]["heat"]
    spec = {name: each for name, each in lite.get("/v1/asset-types/t").items() if name in AssetType.model_fields}
    hot, cool = (lite.evaluate(spec, attributes={"heat": heat})["status"]["remaining_life"] for heat in (60, 50))
    assert hot["median"] / cool["median"] == approx(np.exp(10 * effect), rel=1e-3)
    assert lite.status()["remaining_life"] == approx(hot)

    as_before = {name: spec[name] for name in ("time_unit", "model", "costs")}
    assert lite.put("/v1/asset-types/t", as_before)["duty"] == spec["duty"]
    assert "duty" not in lite.put("/v1/asset-types/t", as_before | {"model": spec["model"] | {"scale": 900}})

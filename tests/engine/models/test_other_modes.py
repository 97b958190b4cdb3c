"""Failures that the signal does not foretell: in the forecast, the decisions and the fit."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx
from scipy import integrate, stats

from app.engine.assessment import assess
from app.engine.asset_type import AssetType
from app.engine.learning.selection import FitOptions, fit
from app.engine.planning.stock_level import stock_level
from tests.support import datasets
from tests.support.engine import assessed, tracked
from tests.support.services import shared
from tests.support.simulation.lives import cut_at_level, simulated_lives, with_sudden_failures
from tests.support.types import BY_AGE, FAMILIES, LASER, STEADY, with_model

OPEN = AssetType(time_unit="day", costs=STEADY["costs"])
TO_TEN = AssetType(time_unit="day", costs=STEADY["costs"], signal={"threshold": 10})


def sudden(scale, shape=1):
    return {"other_modes": {"sudden": {"shape": shape, "scale": scale}}}


@pytest.mark.parametrize("shape", [0.6, 1, 3])
def test_survival_is_the_product(shape):
    wear, other = stats.weibull_min(2.65, scale=797.48), stats.weibull_min(shape, scale=900)

    def survival(x):
        return wear.sf(300 + x) * other.sf(300 + x) / (wear.sf(300) * other.sf(300))

    life, times = assessed(BY_AGE | sudden(900, shape), age=300).life, np.array([1, 30, 300, 900])
    assert life.cdf(times) == approx(1 - survival(times), rel=2e-3)
    assert life.mean == approx(integrate.quad(survival, 0, 5000)[0], rel=1e-3)


@pytest.mark.parametrize("rule", ["life", "fleet"])
@pytest.mark.parametrize("name", ["weibull", "gamma", "noisy linear", "power", "countdown"])
@pytest.mark.long
def test_a_constant_hazard_hardly_moves_the_replacement(name, rule):
    spec = AssetType(**FAMILIES[name])
    median = spec.new_life().median
    readings = spec.model.simulate(np.random.default_rng(2), median * np.linspace(0.05, 0.4, 8), spec.signal).readings
    given = FAMILIES[name] | {"policy": {"rule": rule}}
    alone, beside = (assessed(each, readings).plan.replacement.age for each in (given, given | sudden(2.5 * median)))
    assert beside == approx(alone, rel=0.04)


def test_a_stock_level_counts_the_sudden_failures():
    # The wear takes far longer than the lead time, so the demand is Poisson.
    table = stock_level(AssetType(**LASER | sudden(400)), 0.01).table
    assert [row.stockout_probability for row in table[:3]] == approx(stats.poisson(0.5).sf([0, 1, 2]), rel=0.01)


def plant(**options):
    return with_sudden_failures(simulated_lives(AssetType(**STEADY), 150, readings=28), 1000, **options)


@pytest.mark.parametrize("spec", [TO_TEN, OPEN], ids=["threshold", "no threshold"])
@pytest.mark.parametrize("mode", [None, "lightning"])
def test_sudden_failures_are_learnt_and_do_not_call_for_a_replacement(spec, mode):
    result = fit(spec, plant(mode=mode), FitOptions(family="gamma"), is_final=False)
    assert {name: (each.shape, each.scale) for name, each in result.other_modes.items()} == {
        mode or "sudden": (1, approx(1000, rel=0.2))
    }
    assert (result.model.shape, result.signal.threshold) == (approx(0.3, rel=0.1), approx(10, rel=0.02))
    fitted = result.applied_to(spec)
    assert [
        assess(fitted, tracked(fitted, [(40 * level - 14, level - 0.3), (40 * level, level)])).action()
        for level in (2.5, 8.4, 9.4)
    ] == [
        "run",
        "run",
        "replace",
    ]


@pytest.mark.long
def test_a_plant_that_takes_every_worn_part_out_has_only_sudden_failures():
    result = fit(TO_TEN, [cut_at_level(life, 8) for life in plant()[:80]], is_final=False)
    assert result.model.needs_threshold
    assert result.other_modes["sudden"].scale == approx(1000, rel=0.3)


@pytest.mark.parametrize("model", [{}, {"shape": 0.0006, "rate": 0.3}], ids=["steady", "in jumps"])
def test_wear_alone_gets_no_other_mode(model):
    lives = simulated_lives(AssetType(**with_model(STEADY, **model)), 200, readings=40)
    assert fit(TO_TEN, lives, FitOptions(family="gamma"), is_final=False).other_modes == {}


def test_two_named_modes_are_the_published_ones():
    shared("data/device_g.csv")
    result = fit(OPEN, datasets.load("device_g"))
    surge = result.other_modes["Surge"]
    assert (result.model.shape, result.model.scale) == approx((4.3373, 340.38), rel=2e-4)
    assert (surge.shape, surge.scale) == approx((0.6710, 449.47), rel=2e-4)
    assert "Wearout" in result.warnings[0]
    assert "Surge" in result.summary


@pytest.mark.parametrize("spec", [OPEN, AssetType(time_unit="day", **sudden(1500))], ids=["guessed", "given"])
def test_lifetimes_alone_show_wear_out_beside_random_failures(spec):
    lives = with_sudden_failures(simulated_lives(AssetType(**with_model(BY_AGE, shape=6)), 1500), 1500)
    result = fit(spec, lives, is_final=False)
    assert (result.model.shape, result.model.scale) == approx((6, 797), rel=0.15)
    assert result.other_modes["sudden"].span_of_hazard(0.0, 0.3) == approx(450, rel=0.2)
    assert fit(OPEN, lives, FitOptions(family="weibull"), is_final=False).other_modes == {}


def test_modes_that_the_plant_has_set_stand_and_learnt_ones_are_learnt_again():
    own = TO_TEN.model_copy(update={"other_modes": AssetType(time_unit="day", **sudden(5000)).other_modes})
    lives, options = plant()[:60], FitOptions(family="gamma")
    assert fit(own, lives, options, is_final=False).applied_to(own).other_modes["sudden"].scale == 5000
    learnt = fit(TO_TEN, lives, options, is_final=False).applied_to(TO_TEN)
    worn_out = [replace(life, mode=None) for life in simulated_lives(AssetType(**STEADY), 30)]
    assert fit(learnt, worn_out, options, is_final=False).applied_to(learnt).other_modes is None

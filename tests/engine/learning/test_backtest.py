"""The backtest on simulated plants whose truth is known, and on real ones."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from pytest import approx
from scipy import special

from app.engine.assessment import assess
from app.engine.asset_type import AssetType
from app.engine.learning.backtest import backtest
from app.engine.learning.costing.accounts import Accounts
from app.engine.learning.costing.baselines import fixed_alarm
from app.engine.learning.data.lives import PastLife
from app.engine.learning.selection import FitOptions, fit
from app.engine.tracking import Track
from tests.support import datasets
from tests.support.engine import replayed
from tests.support.services import shared
from tests.support.simulation.lives import cut, cut_at_level, simulated_lives, with_noise, with_sudden_failures
from tests.support.types import BY_AGE, DEFECT, LASER, NOISY, STEADY, with_model

COSTS = {"preventive": 1, "failure": 10}
BARE = AssetType(time_unit="hour", costs=COSTS)
TO_TEN = AssetType(time_unit="hour", costs=COSTS, signal={"threshold": 10})
GAMMA = FitOptions(family="gamma")


def rates(result):
    return {name: each["cost_rate"] for name, each in result["policies"].items()}


@cache
def lasers():
    """Lives that all ran to failure, and what each policy costs on them."""
    lives = simulated_lives(AssetType(**LASER), 150, readings=20)
    return lives, rates(backtest(TO_TEN, lives, GAMMA))


CUTS = {
    "at a fixed age": lambda life, rng: cut(life, 3800),
    "at an alarm level": lambda life, rng: cut_at_level(life, 8),
    "at random": lambda life, rng: cut(life, rng.uniform(500, 10_000)),
}


@pytest.mark.long
@pytest.mark.parametrize("how", CUTS)
def test_parts_taken_out_early_give_the_costs_of_whole_lives(how):
    (whole, truth), rng = lasers(), np.random.default_rng(0)
    lives = [CUTS[how](life, rng) for life in whole]
    result = backtest(TO_TEN, lives, GAMMA)
    spent = sum(10 if life.failed else 1 for life in lives) / sum(life.end for life in lives)
    assert rates(result) == approx(truth | {"as_run": spent}, rel=0.15)
    assert rates(result)["as_run"] == approx(spent)
    assert 0.85 <= result["coverage"] <= 0.95
    assert (result["lives"], result["lives_replayed"]) == (sum(life.failed for life in lives), 150)
    unseen = 1 - sum(life.end for life in lives) / sum(life.end for life in whole)
    assert unseen - 0.12 < result["modelled_share"] < unseen
    assert "rests on the model" in result["summary"]


@pytest.mark.long
def test_the_backtest_of_a_true_model_holds_its_intervals_and_beats_age():
    spec = AssetType(**LASER | {"lead_time": None})
    lives = simulated_lives(spec, 60, readings=15)
    result, mean_life = backtest(spec, lives, GAMMA), np.mean([life.end for life in lives])
    by_policy, saving = rates(result), result["savings"]["fixed_age"]
    assert result["coverage"] == approx(0.9, abs=0.06)
    assert (by_policy["perfect"], by_policy["run_to_failure"]) == approx((1000 / mean_life, 5000 / mean_life))
    assert (
        by_policy["perfect"]
        < by_policy["recommended"]
        < by_policy["fixed_age"]
        < by_policy["run_to_failure"]
        == by_policy["as_run"]
    )
    assert 0 < saving["p05"] < saving["share"] < saving["p95"]
    assert (result["modelled_share"], result["savings"]["as_run"]["per_year"]) == (0, None)
    assert rates(backtest(AssetType(**LASER), lives, GAMMA))["recommended"] > by_policy["recommended"]


@pytest.mark.parametrize("shape", [1, 3])
@pytest.mark.long
def test_parts_that_entered_late_cost_what_new_ones_do(shape):
    rng = np.random.default_rng(0)
    pairs = zip(1000 * rng.weibull(shape, 2500), rng.uniform(-200, 1200, 2500).clip(0), strict=True)
    lives = [PastLife(str(index), end, True, entry) for index, (end, entry) in enumerate(pairs) if end > entry]
    by_policy = rates(backtest(BARE, lives))
    ages = np.linspace(50, 9000, 400)
    uptimes = 1000 * special.gamma(1 + 1 / shape) * special.gammainc(1 / shape, (ages / 1000) ** shape)
    by_age = (10 - 9 * np.exp(-((ages / 1000) ** shape))) / uptimes
    assert by_policy["run_to_failure"] == approx(by_age[-1], rel=0.07)
    assert (by_policy["recommended"], by_policy["fixed_age"]) == approx((by_age.min(), by_age.min()), rel=0.12)
    assert shape > 1 or by_policy["fixed_age"] >= 0.99 * by_policy["run_to_failure"]


@pytest.mark.long
def test_a_right_model_of_random_failures_holds_nine_times_in_ten():
    lives = with_noise(simulated_lives(AssetType(**with_model(BY_AGE, shape=1)), 400), 40)
    assert backtest(BARE, lives, FitOptions(family="weibull"))["coverage"] == approx(0.9, abs=0.025)


@pytest.mark.long
def test_running_parts_share_the_fate_of_those_that_went_on():
    rng = np.random.default_rng(0)
    ended = [cut(life, 500) for life in simulated_lives(AssetType(**BY_AGE), 3000)]
    seen = [cut(life, rng.uniform(0, 1000)) for life in ended]
    lives = [replace(life, is_running=life.end < whole.end) for life, whole in zip(seen, ended, strict=True)]
    spent = sum(10 if life.failed else 1 for life in ended) / sum(life.end for life in ended)
    result = backtest(BARE, lives, yearly_uptime=1e6)
    saving = result["savings"]["as_run"]
    assert rates(result)["as_run"] == approx(spent, rel=0.05)
    assert saving["per_year"] == approx(1e6 * saving["cost_rate"])
    assert "a year" in result["summary"].split(". ")[0]


@pytest.mark.long
def test_a_false_alarm_is_paid_for():
    # Most parts show a defect, as the model sees one, and run on unharmed.
    failed = simulated_lives(AssetType(**DEFECT), 40)
    sound = [
        replace(life, failed=False, asset_id=f"sound {life.asset_id}")
        for life in simulated_lives(AssetType(**DEFECT), 40, seed=1)
    ]
    advice = backtest(BARE, failed + sound, FitOptions(family="delay_time"))["policies"]["recommended"]
    assert advice["sound_parts_removed"] > 20


@pytest.mark.parametrize("first", [100.0, 110.0])
def test_a_plan_by_age_is_carried_out_whenever_the_readings_begin(first):
    spec = AssetType(**BY_AGE)
    life = PastLife("A", 1e6, True, 100.0, np.array([first, 120.0]), np.array([1.0, 1.1]))
    assert replayed(spec, life).replace_at == approx(assess(spec, Track.new(spec)).plan.replacement.age)


def test_holding_and_shortage_are_counted_as_they_fall():
    # Replaced at 60 with the spare held 30; kept waiting for its spare until 90; failed at 100 and stood 15; failed
    # unordered.
    outcomes = Accounts(AssetType(**LASER | {"lead_time": 20})).settle(
        [PastLife("A", 100, True)] * 4, np.array([60, 80, 99, np.inf]), np.array([10, 70, 95, np.inf])
    )
    assert outcomes.cost.tolist() == [1000 + 0.5 * 30, 1000, 5000 + 50 * 15, 5000 + 50 * 20]
    assert (outcomes.uptime.tolist(), outcomes.failed.tolist()) == ([60, 90, 100, 100], [0, 0, 1, 1])


def test_the_rival_alarm_finds_the_telling_sensor_and_keeps_a_margin():
    rng, lives = np.random.default_rng(0), []
    for index in range(20):
        ages = np.arange(1.0, rng.integers(100, 300))
        sensors = {"noise": rng.normal(0, 1, len(ages)), "oil": 9 - rng.normal(5, 0.3) * (ages / ages[-1]) ** 9}
        lives.append(PastLife(str(index), ages[-1] + 0.5, True, 0.0, ages, ages * np.nan, sensors=sensors))
    alarm = fixed_alarm(Accounts(BARE), lives).as_alarm(lives)
    assert (alarm.sensor, alarm.direction) == ("oil", "falling")
    assert 0.02 < alarm.level - max(life.sensors["oil"][-1] for life in lives) < 1.5


@pytest.mark.long
def test_nothing_about_a_test_asset_reaches_its_own_fit():
    spec = AssetType(**with_model(NOISY, noise=0.01) | {"signal": {"threshold": 10, "learnt": True}})
    lives = [
        replace(life, asset_id=str(index // 2)) for index, life in enumerate(simulated_lives(spec, 12, readings=12))
    ]

    def forecasts(second_life):
        options = FitOptions(family="linear", calibrate=True)
        shown = backtest(spec, [lives[0], second_life, *lives[2:]], options, folds=3)["forecasts"]
        by_asset = [[each["median"] for each in shown if each["asset_id"] == asset_id] for asset_id in "012345"]
        return by_asset[0][: len(lives[0].ages)], by_asset[1:]

    own, others = forecasts(lives[1])
    own_after, others_after = forecasts(replace(lives[1], values=3 * lives[1].values))
    assert own == own_after
    assert others != others_after


@pytest.mark.long
def test_an_applied_fit_leaks_nothing_into_the_folds():
    spec = AssetType(time_unit="hour", costs=COSTS, signal={"threshold": 100})
    lives, options = simulated_lives(AssetType(**DEFECT), 15), FitOptions(family="delay_time")
    applied = fit(spec, lives, options, is_final=False).applied_to(spec)
    assert backtest(applied, lives, options, 3) == backtest(spec, lives, options, 3)
    by_hand = AssetType(**DEFECT | {"signal": {"threshold": 100}})
    kept = fit(by_hand, lives, options, is_final=False).applied_to(by_hand)
    assert fit(kept, lives, options, is_final=False).model.onset_level == 1


@pytest.mark.long
def test_with_sudden_failures_the_advice_is_near_the_optimum():
    """The optimum, to replace from a wear of 9, is settled on the same lives, as their luck would swamp 5%."""
    lives = with_sudden_failures(simulated_lives(AssetType(**STEADY), 200, readings=400 / 14), 1000)
    limits = [np.append(life.ages[life.values >= 9] + 7, np.inf)[0] for life in lives]
    best = Accounts(TO_TEN).settle(lives, np.array(limits))
    assert rates(backtest(TO_TEN, lives))["recommended"] < 1.05 * best.cost.sum() / best.uptime.sum()


@pytest.mark.long
def test_noise_seldom_claims_a_clear_saving():
    claims = 0
    for seed in range(10):
        lives = simulated_lives(AssetType(**with_model(BY_AGE, shape=1 + 1.5 * (seed % 2))), 40, seed=seed)
        savings = backtest(BARE, with_noise([cut(life, 800) for life in lives], 60, seed=seed), folds=3)["savings"]
        claims += min(savings[name]["p05"] for name in ("fixed_age", "fixed_threshold", "run_to_failure")) > 0
    assert claims <= 1


def real(name, every=1):
    shared(f"data/{name}.csv")
    return backtest(datasets.bare_type(name), datasets.load(name, every))


@pytest.mark.long
def test_real_cracks():
    result = real("virkler", every=8)
    advice = result["policies"]["recommended"]
    assert 0.85 <= result["coverage"] <= 0.95
    assert result["error"] <= 0.025
    assert advice["times_perfect"] <= 1.03
    assert advice["failures"] == 0


@pytest.mark.long
def test_real_bearings():
    assert real("femto")["policies"]["recommended"]["times_perfect"] <= 1.6


@pytest.mark.long
def test_on_breakers_the_advice_is_as_good_as_the_best_age():
    by_policy = rates(real("circuit_breaker"))
    assert by_policy["recommended"] == approx(by_policy["fixed_age"], rel=0.05)
    assert by_policy["recommended"] < 0.5 * by_policy["run_to_failure"]

"""An asset's own trend beside a model. The parts are simulated."""

import numpy as np
import pytest
from pytest import approx

from app.engine.asset_type import AssetType
from app.engine.learning.backtest import backtest
from app.engine.learning.data.lives import PastLife
from app.engine.learning.selection import FitOptions
from app.engine.life import RemainingLife
from tests.support.engine import assessed, replayed
from tests.support.simulation.climbing import (
    PUMPS,
    UNSUSPECTING,
    advice_along,
    climbing,
    healthy,
    pump_type,
    replaced_at,
)
from tests.support.simulation.lives import pump_readings, simulated_lives
from tests.support.types import BEARING, COUNTDOWN, CRACK, DEFECT, LASER, LINEAR, NOISY, STEADY

BY_AGE = PUMPS | {"model": UNSUSPECTING["weibull"]}
FLAT = pump_readings(0.1)[:40]


def then(*values):
    return FLAT + [(280 + 7 * week, value) for week, value in enumerate(values)]


def shares_used(name, count):
    rng, spec = np.random.default_rng(0), pump_type(name)
    return np.array([replaced_at(spec, readings) / end for end, readings in (climbing(rng) for _ in range(count))])


def test_the_greater_of_two_hazards_is_taken_at_each_time():
    steady = RemainingLife.from_log_survival(lambda x: -0.1 * x, 10)
    growing = RemainingLife.from_log_survival(lambda x: -0.01 * x * x, 10)
    # The hazards 0.1 and 0.02·x cross at 5.
    exact = 1 - np.exp(-np.array([0.3, 0.5 + 0.01 * (12**2 - 5**2)]))
    assert steady.with_hazard_of(growing).cdf([3, 12]) == approx(exact, rel=1e-3)


@pytest.mark.parametrize("name", UNSUSPECTING)
def test_a_part_that_starts_to_climb_is_replaced_in_time(name):
    used = shares_used(name, 2)
    assert (used < 1).all()
    assert used.min() > 0.85


@pytest.mark.long
@pytest.mark.parametrize("name", UNSUSPECTING)
def test_nine_in_ten_climbing_parts_are_caught_with_most_of_their_life_used(name):
    used = shares_used(name, 40)
    assert np.mean(used < 1) >= 0.9
    assert used[used < 1].mean() > 0.9


@pytest.mark.long
@pytest.mark.parametrize("name", ["no model", "weibull", "gamma", "linear"])
def test_under_two_in_a_hundred_healthy_parts_are_ever_bothered(name):
    rng, spec = np.random.default_rng(1), pump_type(name, lead_time=14)
    bothered = [any(each.action() != "run" for each in advice_along(spec, healthy(rng))) for _ in range(150)]
    assert np.mean(bothered) < 0.02


@pytest.mark.long
@pytest.mark.parametrize(
    "given",
    [
        LASER,
        STEADY,
        LINEAR,
        NOISY,
        BEARING,
        CRACK,
        COUNTDOWN | {"signal": {"threshold": 12}},
        DEFECT | {"signal": {"threshold": 45}},
    ],
    ids=lambda given: given["model"]["family"],
)
def test_a_right_model_costs_no_more_beside_the_trend(given):
    spec = AssetType(**given | {"costs": {"preventive": 1, "failure": 10}, "inspection_interval": None})
    lives = simulated_lives(spec, 60, readings=40)
    ends = np.array([life.end for life in lives])

    def cost_rate(advised):
        out = np.array([replayed(advised, life).replace_at for life in lives])
        return (len(lives) + 9 * (out >= ends).sum()) / np.minimum(out, ends).sum()

    assert cost_rate(spec) < 1.02 * cost_rate(spec.without_trend)


def test_a_trend_that_is_not_believed_changes_nothing():
    beside, alone = assessed(BY_AGE, FLAT), assessed(BY_AGE, age=FLAT[-1][0])
    assert beside.forecast_from == "model"
    assert (beside.life.median, beside.plan.replacement) == (alone.life.median, alone.plan.replacement)


def test_the_trend_can_be_kept_out():
    kept_out = BY_AGE | {"signal": {"threshold": 7.1, "trend": False}}
    assert assessed(BY_AGE, pump_readings(0.1)).action() == "replace"
    assert assessed(kept_out, pump_readings(0.1)).action() == "run"
    assert assessed(kept_out | {"model": None}, pump_readings(0.1)).action() == "replace"


def test_the_trend_never_puts_off_what_age_calls_for():
    old = PUMPS | {"model": {"family": "weibull", "shape": 3, "scale": 700}}
    readings = [(7 * week, 2 + 0.065 * week) for week in range(42)]
    assessment = assessed(old, readings)
    assert assessment.forecast_from == "trend"
    assert assessment.plan.replacement.age == approx(assessed(old).plan.replacement.age)


@pytest.mark.parametrize("name", ["no model", "weibull", "linear"])
@pytest.mark.parametrize("values", [[6.8], [6.8, 6.85, 6.8, 6.9, 6.8], [3.5, 5.2], [2.3, 2.9, 4.1, 6.4]])
def test_a_signal_that_leaps_towards_the_limit_is_not_left_behind(name, values):
    assessment = assessed(PUMPS | {"model": UNSUSPECTING[name]}, then(*values))
    assert (assessment.action(), assessment.forecast_from) == ("replace", "trend")


def test_a_life_does_not_grow_while_no_reading_comes():
    readings = pump_readings(0.1)[:-2]
    medians = [assessed(PUMPS, readings, readings[-1][0] + days).life.median for days in (0, 30, 300)]
    assert max(medians) == approx(medians[0], rel=1e-3)


def seasons(years, seed=0):
    """Weekly temperatures between 50 and 74, from midsummer."""
    ages = np.arange(0, 365 * years, 7.0)
    values = 62 + 12 * np.cos(2 * np.pi * ages / 365) + np.random.default_rng(seed).normal(0, 1, len(ages))
    return list(zip(ages.tolist(), values.tolist(), strict=True))


TRANSFORMER = AssetType(**PUMPS | {"signal": {"threshold": 95}, "lead_time": 30})


@pytest.mark.parametrize("seed", range(3))
def test_a_summer_is_not_wear(seed):
    assert {each.action() for each in advice_along(TRANSFORMER, seasons(3.1, seed))} == {"run"}


@pytest.mark.parametrize("years", [2.5, 3.0])
@pytest.mark.parametrize("pace", [2, 8])
def test_a_fault_is_seen_in_any_season(years, pace):
    readings = seasons(years)
    age, value = readings[-1]
    weeks = (95 - value) / pace
    readings += [(age + 7 * week, value + pace * week) for week in range(1, int(np.ceil(weeks)))]
    assert age < replaced_at(TRANSFORMER, readings) < age + 7 * weeks


def test_wear_that_was_cleaned_off_with_no_record_is_believed_when_it_comes_again():
    rng = np.random.default_rng(0)
    values = [2 + 0.1 * (week % 45) + rng.normal(0, 0.03) for week in range(75)]
    assessment = assessed(PUMPS, [(7 * week, value) for week, value in enumerate(values)])
    assert assessment.life.median == approx(7 * (7.1 - 4.9) / 0.1, rel=0.3)


@pytest.mark.long
def test_a_backtest_replays_the_trend_beside_a_model_of_age():
    rng = np.random.default_rng(0)
    lives = []
    for number in range(9):
        end, readings = climbing(rng, gap=7.0 * rng.uniform(0.5, 2))
        lives.append(PastLife(f"P{number}", end, True, 0.0, *np.array(readings).T))
    bold = AssetType(**PUMPS | {"costs": {"preventive": 800, "failure": 1000}})
    failures = [
        backtest(spec, lives, FitOptions(family="weibull"), folds=3)["policies"]["recommended"]["failures"]
        for spec in (bold, bold.without_trend)
    ]
    assert failures[0] < failures[1] / 2


def test_a_backtest_doubts_what_the_service_would():
    spec = AssetType(**LASER)
    ages = np.arange(250.0, 5000, 250)
    wear = ages / 480

    def replaced_at(values):
        return replayed(spec, PastLife("A", 4800, True, ages=ages, values=values)).replace_at

    due = replaced_at(wear)
    sensor_dies = np.where(ages < due - 600, wear, 0.0)
    assert due < 4800
    assert replaced_at(sensor_dies) < 4800

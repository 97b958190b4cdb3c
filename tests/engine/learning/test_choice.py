"""The fit's quick replay against the advice itself, and what it chooses on simulated plants."""

import numpy as np
import pytest
from pytest import approx

from app.engine.asset_type import AssetType
from app.engine.decisions.risks import Scale
from app.engine.learning.costing.accounts import Accounts
from app.engine.learning.costing.advice_cost import accounts_for, risks_in_fold, weigh_forecast
from app.engine.learning.costing.baselines import fixed_alarm
from app.engine.learning.costing.continuation import WholeLives
from app.engine.learning.data.lives import PastLife
from app.engine.learning.data.signals import as_lived
from app.engine.learning.selection import FitOptions, fit
from app.engine.learning.validation.scoring import HeldOut
from app.engine.tracking import Track
from tests.support.engine import replayed
from tests.support.simulation.lives import simulated_lives
from tests.support.types import COUNTDOWN, LASER, with_model

SLOW_SPARE = LASER | {
    "lead_time": 1000,
    "inspection_interval": None,
    "costs": {"preventive": 1000, "failure": 10_000, "holding": 0.2, "shortage": 10},
}
SCALE = Scale(gap=200, life=5000, lead=1000)


def weighed(spec, lives):
    risks = risks_in_fold(SCALE, HeldOut(spec.without_trend, lives))
    return weigh_forecast(accounts_for(spec), risks, WholeLives(lives, lives))


def followed(spec, lives, **policy):
    """The cost rate of the advice itself."""
    spec = spec.model_copy(update={"policy": spec.policy.model_copy(update=policy | {"rule": "fleet"})}).without_trend
    ages = [(done.replace_at, done.order_at) for done in (replayed(spec, life) for life in lives)]
    outcomes = Accounts(spec).settle(lives, *np.transpose(ages))
    return outcomes.cost.sum() / outcomes.uptime.sum()


@pytest.mark.long
def test_a_model_that_is_too_sure_gets_an_earlier_order_and_its_price_is_that_of_the_advice():
    lives = simulated_lives(AssetType(**LASER), 120)
    sure = AssetType(**with_model(SLOW_SPARE, shape=0.156, rate_prior={"shape": 112, "rate": 1.4}))
    sure = sure.with_costs({"failure": 1500, "shortage": 100})  # It is the wait that is dear.
    best = weighed(sure, lives)
    sure = sure.model_copy(update={"long_run": best.long_run})
    tuned = followed(sure, lives, caution=best.caution, order_caution=best.order_caution)
    assert best.order_caution > 1
    assert tuned == approx(best.outcomes.cost.sum() / best.outcomes.uptime.sum(), rel=0.05)
    assert tuned < 0.9 * followed(sure, lives)


def test_without_all_that_times_an_order_the_spares_are_not_priced():
    assert accounts_for(AssetType(**SLOW_SPARE)).spec.lead.average == 1000
    for lacking in ({"lead_time": None}, {"lead_time": 0}, {"costs": {"preventive": 1, "failure": 10}}, {"costs": {}}):
        assert accounts_for(AssetType(**SLOW_SPARE | lacking)).spec.lead is None


def test_a_few_lives_that_went_well_do_not_make_the_advice_bold():
    spec = AssetType(**SLOW_SPARE)
    for seed in range(5):
        best = weighed(spec, simulated_lives(spec, 3, seed=seed))
        assert min(best.caution, best.order_caution) >= 0.5


def test_the_rival_s_order_keeps_a_margin_too():
    spec = AssetType(**SLOW_SPARE)
    accounts = Accounts(spec)
    late = []
    for seed in range(6):
        rival = fixed_alarm(accounts, simulated_lives(spec, 15, seed=seed))
        late.append(rival.outcomes(accounts, simulated_lives(spec, 100, seed=99)).failed.mean())
    assert np.mean(late) < 1 / 16  # What a setting at the edge of 15 lives lets through.


def test_a_whole_life_s_hazards_are_those_of_its_readings_one_by_one():
    rng, lives = np.random.default_rng(0), []
    for index in range(12):
        ages = np.arange(5.0, rng.integers(60, 120))
        sensors = {name: rng.normal(0, 1, len(ages)) + 8 * (ages / ages[-1]) ** 9 for name in ("heat", "noise")}
        sensors["heat"][::3] = np.nan
        lives.append(PastLife(str(index), ages[-1] + 0.5, True, 2.0, ages, ages * np.nan, sensors=sensors))
    spec = AssetType(time_unit="day", other_modes={"surge": {"shape": 2, "scale": 900}})
    spec = fit(spec, lives, FitOptions(family="hazard", calibrate=False), is_final=False).applied_to(spec)
    (life,) = as_lived(lives[:1], spec.signal)
    scale, track = Scale(1, 90), Track.new(spec)
    expected = [spec.chances(track.state, 2.0, scale.times)]
    for age, read in life.readings_for(spec.model):
        track.observe(spec, age, read, running=True)
        expected.append(spec.chances(track.state, age, scale.times))
    (risks,) = risks_in_fold(scale, HeldOut(spec, [life]))
    assert risks.chances == approx(np.array(expected), rel=1e-6, abs=1e-12)


def test_countdowns_taken_together_give_what_each_does_alone():
    spec = AssetType(**COUNTDOWN)
    (life,) = simulated_lives(spec, 1, readings=40)
    track, states = Track.new(spec), []
    for reading in life.readings:
        track.observe(spec, *reading)
        states.append(track.state)
    times = (life.end - life.ages)[:, None] * [0.5, 1, 2]
    alone = [spec.chances(*each) for each in zip(states, life.ages, times, strict=True)]
    assert spec.chances_for(states, life.ages, times) == approx(np.array(alone), abs=0.003)


@pytest.mark.long
def test_a_hopeless_family_is_dropped_after_one_fold_and_the_true_one_wins():
    lives = simulated_lives(AssetType(**COUNTDOWN), 60, readings=40)
    result = fit(AssetType(time_unit="cycle"), lives, is_final=False)
    skipped = {each.family: each.skipped or "" for each in result.candidates}
    assert result.family == "countdown"
    assert "far worse than countdown" in skipped["linear"]

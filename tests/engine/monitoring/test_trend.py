"""The forecast from an asset's own trend, with no model."""

import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from app.engine.assessment import assess
from app.engine.asset_type import AssetType
from app.engine.learning.data.signals import as_lived
from app.engine.tracking import Track
from tests.support import datasets
from tests.support.engine import assessed, quantiles, tracked
from tests.support.services import shared
from tests.support.simulation.lives import pump_readings, simulated_lives
from tests.support.types import NOISY, PUMP


def test_it_begins_at_the_third_reading_and_is_centred_on_the_line():
    readings = [(0, 2.0), (10, 2.5), (20, 3.0)]
    assert assessed(PUMP, readings[:2]).life is None
    assessment = assessed(PUMP, readings)
    low, median, high = quantiles(assessment.life)
    assert (assessment.state, assessment.forecast_from) == (
        "learning",
        "trend",
    )
    assert "provisional" in assessment.warnings[0]
    assert median == approx(82, rel=0.25)
    assert low < 0.5 * median
    assert high > 1.5 * median


@pytest.mark.parametrize("age", [30, 60])
def test_one_chance_is_that_of_the_whole_table(age):
    spec = AssetType(**PUMP)
    line = tracked(spec, [(0, 2.0), (10, 2.5), (20, 3.1), (30, 3.5)]).line(spec.signal)
    chances = [line.chance_within(age, time) for time in quantiles(line.remaining_life(age))]
    assert chances == approx([0.05, 0.5, 0.95], abs=1e-3)
    assert line.chance_within(age, np.inf) == approx(line.remaining_life(age).chance_of_ever_failing, abs=1e-3)


def test_four_readings_in_twelve_years():
    wall = {"time_unit": "year", "signal": {"threshold": 4.8, "direction": "falling"}, "costs": PUMP["costs"]}
    assessment = assessed(wall, [(0, 9.5), (4, 8.9), (8, 8.1), (12, 7.5)])
    assert assessment.life.median == approx(15.9, rel=0.2)
    assert 12 + 4 < assessment.plan.replacement.age < 12 + assessment.life.quantile(0.05)
    assert assessment.action() == "run"


@pytest.mark.parametrize("noise", [0, 0.1])
def test_a_flat_year_and_then_a_rise(noise):
    spec, readings = AssetType(**PUMP), pump_readings(noise)
    actions = [assess(spec, tracked(spec, readings[:count])).action() for count in range(1, len(readings) + 1)]
    assert set(actions[:52]) == {"run"}
    assert actions[-1] == "replace"
    assert 5 < assess(spec, tracked(spec, readings)).life.median < 16  # The climb reaches 7.1 in 8.4 days.


def test_one_spike_calls_for_nothing():
    assert assessed(PUMP, [*pump_readings(0.1)[:40], (280, 6.0)]).action() == "run"


def test_dense_noisy_readings_show_a_slow_trend_and_the_state_does_not_grow():
    ages = np.arange(20_000.0)
    values = 2 + 2 * ages / 20_000 + np.random.default_rng(0).normal(0, 0.2, len(ages))
    spec = AssetType(**PUMP)
    early, late = (tracked(spec, zip(ages[:count].tolist(), values.tolist(), strict=False)) for count in (760, 20_000))
    assert assess(spec, late).life.median == approx(31_000, rel=0.35)
    assert len(json.dumps(late.dump())) < 1.2 * len(json.dumps(early.dump()))
    stored = Track.load(spec, json.loads(json.dumps(late.dump())))
    assert quantiles(assess(spec, stored).life) == quantiles(assess(spec, late).life)


def test_its_intervals_hold_on_simulated_wear():
    spec, ranks = AssetType(**NOISY | {"model": None}), []
    for life in simulated_lives(AssetType(**NOISY), 60):
        for count in range(3, len(life.ages), 4) if life.failed else ():
            if forecast := assess(spec, tracked(spec, life.readings[:count])).life:
                ranks.append(float(forecast.cdf(life.end - life.ages[count - 1])))
    assert np.mean(np.abs(np.array(ranks) - 0.5) <= 0.45) > 0.8


@pytest.mark.parametrize(("time", "size", "shift"), [(86_400, 1, 0), (1e-3, 1e4, 0), (1, -1, 100)])
def test_it_does_not_depend_on_the_units_or_the_direction(time, size, shift):
    signal = {"threshold": shift + 7.1 * size, "direction": "rising" if size > 0 else "falling"}
    readings = [(age * time, shift + value * size) for age, value in pump_readings(0.1)[:-2]]
    scaled = quantiles(assessed(PUMP | {"signal": signal}, readings).life)
    assert np.array(scaled) / time == approx(quantiles(assessed(PUMP, pump_readings(0.1)[:-2]).life), rel=1e-3)


_SIZES = st.floats(-12, 12).map(lambda power: 10.0**power)


@given(
    st.lists(st.tuples(st.one_of(st.just(0.0), _SIZES), st.one_of(st.sampled_from([0.0, 2.0]), _SIZES)), max_size=30)
)
def test_any_readings_give_ordered_finite_answers(readings):
    assessment = assessed(PUMP | {"signal": {"threshold": 1e13}, "lead_time": 3}, sorted(readings))
    if assessment.life:
        known = [each for each in quantiles(assessment.life) if each is not None]
        assert np.isfinite(assessment.life.cdf_at_knots).all()
        assert known == sorted(known)
        assert assessment.plan.replacement is None or np.isfinite(assessment.plan.replacement.age)


@pytest.mark.long
@pytest.mark.parametrize("name", ["virkler", "laser", "battery_hust"])
def test_real_failures_are_told_in_time_with_most_of_their_life_used(name):
    shared(f"data/{name}.csv")
    spec = datasets.bare_type(name)
    used = [
        datasets.share_used_when_told(spec, life) for life in as_lived(datasets.load(name), spec.signal) if life.failed
    ]
    told = [share for share in used if share is not None]
    assert len(told) >= 0.95 * len(used)
    assert np.mean(told) >= 0.85

"""The hazard family, against simulated plants whose true hazard is known."""

import json
from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from app.engine.assessment import assess
from app.engine.asset_type import AssetType
from app.engine.learning.data.lives import PastLife, TooLittleData
from app.engine.learning.data.signals import learn_signal
from app.engine.learning.fitters.estimate import Hints
from app.engine.learning.fitters.hazard import averages_along, fit_hazard
from app.engine.learning.selection import FitOptions, fit
from app.engine.spec.signal import Signal
from app.engine.tracking import Track
from tests.support.engine import assessed, quantiles, tracked
from tests.support.simulation.lives import cut, cut_at_level
from tests.support.types import HAZARD, NOISY

BARE = AssetType(time_unit="day", costs={"preventive": 1, "failure": 10})
SOUND, SICK = 0.001, 0.03


def disks(count, seed=0, watched=400):
    """A count stays at 0 until a defect, which raises the hazard thirtyfold. The other sensors tell nothing."""
    rng, lives = np.random.default_rng(seed), []
    for index in range(count):
        onset, end = rng.exponential(500), rng.exponential(1 / SOUND)
        end = end if end < onset else onset + rng.exponential(1 / SICK)
        ages = np.arange(0.0, min(end, watched), 5)
        sensors = {
            "errors": np.where(ages > onset, np.ceil(np.exp(rng.normal(4, 2))), 0.0),
            "heat": rng.normal(40, 3, len(ages)),
            "hours": 24 * ages,
        }
        lives.append(cut(PastLife(f"D{index}", end, True, 0.0, ages, ages * np.nan, sensors=sensors), watched))
    return lives


def risk(spec, errors):
    readings = [
        (5.0 * step, {"errors": 50.0 * errors * (step > 16), "heat": 40.0, "hours": 120.0 * step}) for step in range(20)
    ]
    return float(assess(spec, tracked(spec, readings)).life.cdf(5))


@pytest.mark.long
def test_it_learns_the_hazard_from_counts_and_survivors():
    lives = disks(400)
    result = fit(BARE, lives, FitOptions(family="hazard", calibrate=False), is_final=False)
    spec = result.applied_to(BARE)
    assert (risk(spec, False), risk(spec, True)) == approx((5 * SOUND, 5 * SICK), rel=0.5)
    assert "heat" not in spec.sensors
    only_failed = fit(BARE, [life for life in lives if life.failed], FitOptions(family="hazard", calibrate=False))
    assert risk(only_failed.applied_to(BARE), False) > 1.3 * risk(spec, False)


def test_survivors_take_weight_off_an_hour_counter():
    def share_of_hours(lives):
        signal = learn_signal(lives, Signal())[0]
        assert set(signal.counts) == {"errors"}
        span = signal.ranges.get("hours")
        return signal.weights["hours"] * (span.failed - span.healthy) if span else 0

    lives = disks(300)
    assert share_of_hours(lives) < 0.7 * share_of_hours([life for life in lives if life.failed])


def ramps(count, seed=0):
    """The hazard is 0.0005·exp(level), and the level climbs at a pace of its own."""
    rng, lives = np.random.default_rng(seed), []
    for index in range(count):
        pace = rng.uniform(0.01, 0.04)
        end = np.log1p(rng.exponential() * pace / 0.0005) / pace
        ages = np.arange(0.0, end, 2)
        lives.append(PastLife(f"R{index}", end, True, 0.0, ages, pace * ages))
    return lives


def test_taking_parts_out_by_their_readings_does_not_bias_it():
    for lives in (ramps(400), [cut_at_level(life, 3.5) for life in ramps(400)]):
        spec = BARE.model_copy(update={"model": fit_hazard(lives, Signal(), Hints()).model})
        track = tracked(spec, [(age, 0.025 * age) for age in range(0, 101, 2)])
        assert assess(spec, track).life.cdf(20) == approx(-np.expm1(-0.02 * (np.exp(3) - np.exp(2.5))), rel=0.25)


def test_the_fits_averages_are_the_live_ones_and_the_state_does_not_grow():
    life = disks(20, watched=2000)[1]
    life.sensors["heat"][3::4] = np.nan
    inputs = [{"sensor": name, "centre": 1, "spread": 2} for name in ("errors", "heat")]
    stretches = [{"until": 10, "intercept": 0, "coefficients": [0.1] * 10}]
    spec = AssetType(**HAZARD | {"model": HAZARD["model"] | {"inputs": inputs, "stretches": stretches}})
    stored, states, sizes = Track.new(spec).dump(), [], []
    for reading in life.readings_for(spec.model):
        track = Track.load(spec, json.loads(json.dumps(stored)))
        assert track.observe(spec, *reading) is None
        stored = track.dump()
        states.append(track.state.averages)
        sizes.append(len(json.dumps(stored["state"])))
    assert np.array(states) == approx(averages_along(life, spec.model.inputs, spec.model.typical_life), abs=1e-8)
    assert len(sizes) > 20
    assert max(sizes) < min(sizes) + 10


def test_the_forecast_is_the_stretches_hazards_and_conditions_on_survival():
    # A reading of 3 + sinh(1) scales to 1, so the hazards are e/100 until 10 and then 2e/100.
    first, later = (assessed(HAZARD, [(50, 3 + np.sinh(1))], age).life for age in (50, 55))
    assert first.cdf([5, 30]) == approx(-np.expm1(-np.e * np.array([0.05, 0.1 + 0.4])), rel=2e-3)
    assert later.cdf(25) == approx(-np.expm1(-np.e * 0.45), rel=2e-3)


@pytest.mark.parametrize(("time", "size"), [(3600, 1), (1, -1000)])
def test_the_fit_does_not_depend_on_the_units_or_the_direction(time, size):
    def forecast(time, size):
        lives = [
            replace(life, end=time * life.end, ages=time * life.ages, values=size * life.values) for life in ramps(40)
        ]
        spec = BARE.model_copy(update={"model": fit_hazard(lives, Signal(), Hints()).model})
        return np.array(quantiles(assess(spec, tracked(spec, lives[0].readings[:20])).life)) / time

    assert forecast(time, size) == approx(forecast(1, 1), rel=1e-3)


def test_it_needs_failures():
    with pytest.raises(TooLittleData, match="two failures"):
        fit_hazard([replace(life, failed=False) for life in ramps(9)], Signal(), Hints())


def test_a_blend_is_the_mean_of_its_two_forecasts():
    blend = NOISY | {
        "model": {"family": "blend", "path": NOISY["model"], "hazard": HAZARD["model"], "path_weight": 0.7}
    }
    readings, times = [(1000, 2.0), (2000, 4.2)], [20, 200, 2000, 3000]
    path, hazard, both = (assessed(each, readings).life.cdf(times) for each in (NOISY, HAZARD, blend))
    assert both == approx(0.7 * path + 0.3 * hazard, rel=1e-3)
    spec = AssetType(**blend)
    stored = json.loads(json.dumps(tracked(spec, readings).dump()))
    assert assess(spec, Track.load(spec, stored)).life.cdf(times) == approx(both)

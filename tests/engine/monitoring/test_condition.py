"""The condition: quiet on sound assets, early on sick ones, and steady in between."""

from itertools import count

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from app.engine.asset_type import AssetType
from app.engine.models.base import SIGNAL
from app.engine.monitoring.condition import LEVELS, Condition
from app.engine.spec.signal import Signal
from tests.support import datasets
from tests.support.engine import condition_levels
from tests.support.services import shared
from tests.support.simulation.lives import pump_readings

FLAGGED = ("watch", "alarm")
NOISES = {
    "normal": lambda rng: 1 + 0.15 * rng.standard_normal(100),
    "skewed": lambda rng: np.exp(0.3 * rng.standard_normal(100)),
    "with spikes": lambda rng: 1 + 0.05 * rng.standard_normal(100) + 3 * (rng.random(100) < 0.02),
    "wandering": lambda rng: 1 + 0.03 * np.convolve(rng.standard_normal(109), np.ones(10), "valid"),
    "rounded": lambda rng: np.round(1 + 0.03 * rng.standard_normal(100), 1),
}


@pytest.mark.parametrize("noise", NOISES)
def test_sound_assets_are_seldom_bothered(noise):
    rng = np.random.default_rng(0)
    lives = (condition_levels(rng.uniform(0.5, 5) * NOISES[noise](rng)) for _ in range(1000))
    assert sum(np.isin(levels, FLAGGED).any() for levels in lives) < 20


@pytest.mark.parametrize("noise", [0, 0.1])
def test_the_pump_is_flagged_four_readings_before_its_limit(noise):
    # Its last reading here is 5.9. The next would be 6.9, and the one after that past the limit.
    levels = condition_levels([value for _, value in pump_readings(noise)])
    assert set(levels[8:52]) == {"normal"}
    assert levels[-3] in FLAGGED
    assert levels[-1] == "alarm"


def test_wear_from_the_first_day_is_watched_two_thirds_of_the_way_to_its_limit():
    values = np.geomspace(1.5, 9.5, 45) * np.random.default_rng(0).lognormal(0, 0.045, 45)
    levels = condition_levels(values, Signal(threshold=11))
    assert (set(levels[8:30]), levels[-1] in FLAGGED) == ({"normal"}, True)


def test_slow_decline_is_not_learnt_away():
    rng = np.random.default_rng(0)
    climb = 20 + 15 * np.clip((np.arange(1000) - 100) / 400, 0, 1)  # Then it stays there for longer than it took.
    lives = [condition_levels(climb + rng.normal(0, 1, 1000), time_unit="day") for _ in range(20)]
    assert sum(np.isin(levels[500:], FLAGGED).all() for levels in lives) >= 18


def test_a_small_step_in_the_first_hours_is_running_in_and_a_large_or_growing_one_calls_a_person():
    noise = np.random.default_rng(0).normal(0, 0.02, 400)
    steps = [np.repeat([1.0, each], [30, 370]) for each in (1.9, 3.0)]
    climb = np.append(np.ones(30), np.geomspace(1.8, 50, 370))
    levels = [condition_levels(each + noise, Signal(unit="g"), time_unit="hour") for each in (*steps, climb)]
    assert [(each[40], each[-1]) for each in levels] == [("watch", "normal"), ("alarm", "alarm"), ("watch", "alarm")]


@pytest.mark.parametrize("noise", NOISES)
def test_a_temperature_is_judged_alike_in_any_unit(noise):
    celsius = 50 + 10 * NOISES[noise](np.random.default_rng(2)) + np.maximum(np.arange(100) - 70, 0)
    levels = condition_levels(celsius)
    assert levels[-1] in FLAGGED
    assert condition_levels(1.8 * celsius + 32) == condition_levels(celsius + 273.15) == levels


@pytest.mark.parametrize("signal", [Signal(), Signal(warning_level=3)], ids=["baseline", "level"])
def test_a_signal_that_hovers_at_the_edge_does_not_flap(signal):
    values = np.repeat([2.0, 3.0, 2.0], [30, 300, 30]) + np.random.default_rng(0).normal(0, 0.08, 360)
    levels = condition_levels(values, signal)[10:]
    changes = np.diff([LEVELS.index(each) for each in levels])
    assert (levels[0], levels[300] in FLAGGED, levels[-1]) == ("normal", True, "normal")
    assert (changes[:100] >= 0).all()
    assert not changes[100:319].any()
    assert (changes[319:] <= 0).all()


def test_the_plants_alarm_level_needs_no_baseline_and_a_change_for_the_better_is_none():
    assert condition_levels([2, 4.6], Signal(alarm_level=4.5)) == ["normal", "alarm"]
    falling = [10.0] * 20 + [3.0] * 5
    assert [condition_levels(falling, each)[-1] for each in (Signal(), Signal(threshold=20))] == ["alarm", "normal"]


def test_a_new_normal_holds_until_the_next_departure():
    condition, rng, ages = Condition(), np.random.default_rng(0), count()

    def feed(level):
        for value in rng.normal(level, 0.05, 20).tolist():
            condition.watch.observe(AssetType(time_unit="cycle"), next(ages), {SIGNAL: value})
        return condition.level

    assert (feed(2), feed(2.8) in FLAGGED) == ("normal", True)
    condition.accept()
    assert [condition.level, feed(2.8), feed(2), feed(8)] == ["normal", "normal", "normal", "alarm"]


@given(st.lists(st.one_of(st.sampled_from([0.0, 1.0]), st.floats(-1e30, 1e30)), max_size=40), st.integers(-20, 20))
def test_any_readings_give_a_level_that_the_unit_does_not_change(values, power):
    values = [0.0 if abs(value) < 1e-30 else value for value in values]
    assert condition_levels(values) == condition_levels([2.0**power * value for value in values])


@pytest.mark.parametrize(
    ("name", "sensor", "time_unit", "unit", "least"),
    [
        ("femto", "rms_h", "second", None, 16),
        ("bearing_ims", None, "hour", "g", 3),
    ],
)
def test_real_bearings_are_flagged_at_their_end_and_seldom_before(name, sensor, time_unit, unit, least):
    shared(f"data/{name}.csv")
    at_the_end, early = datasets.flagged(datasets.load(name), sensor, time_unit, unit)
    assert at_the_end >= least
    assert early < 0.03

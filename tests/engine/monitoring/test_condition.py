"""The condition: quiet on sound assets, early on sick ones, and steady in between."""

from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from app.engine.monitoring.condition import Condition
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


def test_steady_wear_is_no_departure():
    assert not np.isin(condition_levels(np.linspace(0, 10, 200)), FLAGGED).any()


@pytest.mark.parametrize("signal", [Signal(), Signal(warning_level=3)], ids=["baseline", "level"])
def test_a_signal_that_hovers_at_the_edge_does_not_flap(signal):
    values = np.repeat([2.0, 3.0, 2.0], [30, 300, 30]) + np.random.default_rng(0).normal(0, 0.08, 360)
    levels = condition_levels(values, signal)[10:]
    assert [after for before, after in pairwise(levels) if before != after] == ["watch", "normal"]


def test_the_plants_alarm_level_needs_no_baseline_and_a_change_for_the_better_is_none():
    assert condition_levels([2, 4.6], Signal(alarm_level=4.5)) == ["normal", "alarm"]
    falling = [10.0] * 20 + [3.0] * 5
    assert [condition_levels(falling, each)[-1] for each in (Signal(), Signal(threshold=20))] == ["alarm", "normal"]


def test_a_new_normal_holds_until_the_next_departure():
    condition, rng = Condition(), np.random.default_rng(0)

    def feed(level):
        for value in rng.normal(level, 0.05, 20).tolist():
            condition.observe(Signal(), 0.0, value, None)
        return condition.level

    assert [feed(2), feed(2.8)] == ["normal", "watch"]
    condition.accept()
    assert [condition.level, feed(2.8), feed(8)] == ["normal", "normal", "alarm"]


@given(
    st.lists(st.one_of(st.sampled_from([0.0, 1.0]), st.floats(-1e30, 1e30)), max_size=40), st.sampled_from([0.5, 1024])
)
def test_any_readings_give_a_level_that_the_unit_does_not_change(values, unit):
    values = [0.0 if abs(value) < 1e-30 else value for value in values]
    assert condition_levels(values) == condition_levels([unit * value for value in values])


@pytest.mark.parametrize(("name", "sensor", "least"), [("femto", "rms_h", 16), ("bearing_ims", None, 3)])
def test_real_bearings_are_flagged_at_their_end_and_seldom_before(name, sensor, least):
    shared(f"data/{name}.csv")
    at_the_end, early = datasets.flagged(datasets.load(name), sensor)
    assert at_the_end >= least
    assert early < 0.03

"""The compiled stages, against NumPy and against what is known of each quantity."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from app.engine.asset_type import AssetType
from app.engine.monitor import Monitor
from app.engine.monitoring.stages import expected, layout, medians
from app.engine.monitoring.trend import Trend
from app.engine.spec.quantity import quantity_of
from app.engine.spec.signal import Signal
from tests.support.engine import condition_levels
from tests.support.simulation.climbing import PUMPS, UNSUSPECTING


@given(st.lists(st.floats(-1e9, 1e9), min_size=5, max_size=5))
def test_the_median_of_five(values):
    assert medians.of_five(np.array(values[:4]), values[4]) == np.median(values)


def test_the_regression_is_least_squares_but_for_its_ridge():
    rng = np.random.default_rng(0)
    terms = rng.normal([0, 50, 900, 50], [100, 10, 300, 8], (5000, 4))
    values = 7 + terms @ [0.01, 0.5, -0.002, 0.2] + rng.normal(0, 1, 5000)
    sensor, fit = layout.SENSOR.copy()[0], np.zeros(layout.fit_shape(1))
    for value, row in zip(values, terms, strict=True):
        fit[layout.TERMS] = [value, *row]
        expected.learn(sensor, fit)
    expected.refit(sensor, fit, np.array([float(layout.WEATHER)]), True)
    slopes = np.linalg.lstsq(np.column_stack([terms, np.ones(5000)]), values)[0][:4]
    assert fit[layout.FIT_SLOPES, 1:] == approx(slopes, rel=0.015)
    assert fit[layout.FIT_MEANS, 0] == approx(values.mean())


def test_a_fast_sensors_trend_is_of_its_daily_means_until_its_limit_is_near():
    signal, trend = Signal(threshold=100), Trend()
    for hour in range(24 * 60):
        trend = trend.after(hour, 50 + 5 * np.sin(2 * np.pi * hour / 24), signal, 1.0)
    assert np.diff(trend.recent[:, 0]) == approx(24)
    assert trend.recent[:, 1] == approx(50)
    for hour in range(24 * 60, 24 * 60 + 3):
        trend = trend.after(hour, 90.0, signal, 1.0)
    assert trend.recent[-1].tolist() == [hour, 90]


@pytest.mark.parametrize(
    ("name", "unit", "quantity"),
    [
        ("DE_BRG_TEMP", None, "temperature"),
        ("Lagertemperatur", None, "temperature"),
        ("x17", "deg F", "temperature"),
        ("vib1", None, "vibration"),
        ("DE (mm/s RMS)", None, "vibration"),
        ("vibration", "dB", "other"),
        ("lube", "psig", "pressure"),
        ("compressor", None, "other"),
        ("Q", "m³/h", "flow"),
        ("wall thickness", "mm", "thickness"),
        ("thickness loss", "mm", "other"),
        ("MotorCurrent", None, "load"),
        ("leakage current", "A", "other"),
        ("ambient_temp", "°C", "weather"),
        ("winding", None, "other"),
        ("wind speed", None, "weather"),
        ("outdoor_fan_vibration", None, "vibration"),
        ("wind_turbine_gearbox_temp", None, "temperature"),
        ("Vibration (A)", None, "vibration"),
        ("oil_humidity", None, "other"),
        ("high_speed_shaft_vel", None, "other"),
        ("bpfo_amp", None, "other"),
        ("heater_current_rms", None, "load"),
    ],
)
def test_a_quantity_is_taken_from_the_unit_or_the_name(name, unit, quantity):
    assert quantity_of(name, unit) == quantity


@pytest.mark.parametrize(
    ("signal", "level", "after", "verdict"),
    [
        ({"unit": "°C"}, 60, 62, "normal"),
        ({"unit": "°C"}, 60, 67, "alarm"),
        ({"unit": "°F"}, 140, 147, "normal"),
        ({"unit": "°C"}, 60, 40, "normal"),
        ({"unit": "°C", "worse": "either"}, 60, 40, "alarm"),
        ({"unit": "°C", "least_change": 1}, 60, 62, "alarm"),
        ({"unit": "mm/s"}, 4, 4.8, "normal"),
        ({"unit": "mm/s"}, 4, 6, "alarm"),
        ({"unit": "bar"}, 4, 3.7, "watch"),
        ({"unit": "bar"}, 4, 3, "alarm"),
        ({"quantity": "flow"}, 200, 140, "alarm"),
    ],
)
def test_a_change_counts_by_what_matters_to_its_quantity(signal, level, after, verdict):
    values = np.repeat([level, after], [90, 10]) * np.random.default_rng(0).normal(1, 0.002, 100)
    spec = AssetType(time_unit="day", signal={"sensors": {"s": signal}})
    assert condition_levels(values, spec.signal, time_unit="day", sensor="s")[-1] == verdict


def hourly(*stretches):
    values = np.repeat(*zip(*stretches, strict=True)).astype(float)
    return condition_levels(
        values + np.random.default_rng(0).normal(0, 0.3, len(values)), Signal(unit="°C"), None, "hour"
    )


def test_a_change_must_last_a_day_and_wait_for_two_weeks_unless_it_is_very_large():
    assert "alarm" not in hourly((60, 500), (68, 12), (60, 100))
    assert hourly((60, 500), (68, 30))[-1] == "alarm"
    assert hourly((60, 200), (68, 60))[-1] == "watch"
    assert hourly((60, 200), (80, 4))[-1] == "alarm"


def test_a_change_for_the_better_is_accepted_and_a_return_is_shown_and_calls_nobody():
    levels = hourly((70, 500), (60, 500), (70, 100), (80, 48))
    assert (set(levels[50:1000]), levels[1099], levels[-1]) == ({"normal"}, "watch", "alarm")


def test_heat_that_has_crept_up_from_the_first_day_is_seen():
    values = np.linspace(82, 95, 200) + np.random.default_rng(0).normal(0, 1, 200)
    levels = condition_levels(values, Signal(unit="°C"), time_unit="day")
    assert (set(levels[10:70]), levels[-1]) == ({"normal"}, "watch")


@pytest.mark.parametrize("count", [40, 100])
@pytest.mark.parametrize("course", [np.linspace, np.geomspace])
def test_wear_that_a_model_follows_calls_nobody(course, count):
    spec = AssetType(**PUMPS | {"signal": {"threshold": 7.1, "unit": "mm/s"}, "model": UNSUSPECTING["linear"]})
    monitor, levels = Monitor.new(spec), []
    for day, value in enumerate(course(2, 7, count) + np.random.default_rng(0).normal(0, 0.06, count)):
        monitor.observe(spec, (day, None), float(value))
        levels.append(monitor.condition.level)
    assert (set(levels[9 : count // 2]), "alarm" in levels, levels[-1]) == ({"normal"}, False, "watch")

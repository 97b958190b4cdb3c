"""The forecast beside a load that peaks, stops, or is misread. All of it is simulated."""

import numpy as np
import pytest
from pytest import approx

from app.engine.assessment import assess
from app.engine.asset_type import AssetType
from app.engine.learning.data.lives import PastLife
from app.engine.learning.data.usual_load import at_the_usual_load
from app.engine.monitor import Monitor
from tests.support.simulation.loaded import loaded_machine

HEAT = {"time_unit": "day", "signal": {"threshold": 110, "context": ["load"]}, "lead_time": 14}
HEAT["costs"] = {"preventive": 500, "failure": 6000}
SPEC = AssetType(**HEAT)
LOADS = np.random.default_rng(0).uniform(30, 100, 260).round(1)
WEAR = 0.6 * np.maximum(np.arange(260) - 150, 0)


def days(loads, wear=0.0):
    heat = 30 + 0.5 * loads + wear + np.random.default_rng(1).normal(0, 0.5, len(loads))
    return [{"load": load, "heat": each} for load, each in zip(loads.tolist(), heat.tolist(), strict=True)]


def followed(rows, spec=SPEC):
    monitor = Monitor.new(spec)
    for age, row in enumerate(rows):
        monitor.observe(spec, (float(age), None), row)
    return monitor


def left(monitor):
    return assess(SPEC, monitor.track).life.median


def kinds(monitor, spec=SPEC):
    return [(each.kind, each.sensor) for each in monitor.doubts(spec)]


def test_the_forecast_runs_to_the_first_weekly_peak_that_reaches_the_limit():
    rows = days(np.where(np.arange(260) % 7 == 0, 98.0, 30) + LOADS / 50, WEAR)
    fails_at = next(age for age, row in enumerate(rows) if row["heat"] >= 110)
    assert 180 + left(followed(rows[:181])) == approx(fails_at, abs=8)
    for last in (fails_at - 1, fails_at + 1):
        assert assess(SPEC, followed(rows[: last + 1]).track).action() == "replace"

    sensors = {name: np.array([row[name] for row in rows[:fails_at]]) for name in rows[0]}
    life = PastLife("A", fails_at, True, 0.0, np.arange(float(fails_at)), np.full(fails_at, np.nan), sensors=sensors)
    [corrected] = at_the_usual_load([life], SPEC)
    assert corrected.sensors["heat"][-1] == approx(corrected.threshold, abs=4)


def test_one_busy_week_does_not_shorten_the_forecast():
    busy = np.where((np.arange(260) >= 170) & (np.arange(260) < 177), LOADS + 25, LOADS)
    assert left(followed(days(busy, WEAR)[:180])) == approx(left(followed(days(LOADS, WEAR)[:180])), rel=0.2)


@pytest.mark.parametrize("a_day", [1, 24])
@pytest.mark.long
def test_sound_machines_have_no_trend_while_their_load_is_learnt_or_their_seasons_turn(a_day):
    spec = AssetType(**HEAT | {"signal": {"threshold": 110, "context": ["load", "ambient"], "weights": {"bearing": 1}}})
    bothered = trends = 0
    for seed in range(12):
        monitor, actions = Monitor.new(spec), set()
        for count, (age, row) in enumerate(loaded_machine(360 // a_day, seed, a_day=a_day)):
            monitor.observe(spec, (age, None), row)
            actions.add(assess(spec, monitor.track).action() if count < 25 else "run")
        bothered += actions != {"run"} or bool(monitor.doubts(spec))
        trends += monitor.track.line(spec.signal).is_believed
    assert (bothered, trends) == (0, 0)


def test_a_stop_leaves_the_trend_as_it_was():
    before = followed(days(LOADS, WEAR)[:185])
    after = followed(days(LOADS, WEAR)[:185] + [{"load": 0.0, "heat": 22 + day / 100} for day in range(15)])
    assert after.track.is_idle
    assert after.track.trend.row.tolist() == before.track.trend.row.tolist()
    assert (after.condition.level, kinds(after)) == ("alarm", [])


def test_a_stop_fails_no_part_whose_signal_falls():
    spec = AssetType(time_unit="day", signal={"threshold": 20, "direction": "falling", "context": ["load"]})
    monitor = followed([*days(LOADS)[:100], {"load": 0.0, "heat": 1.0}], spec)
    assert not monitor.track.is_past_threshold(spec)


@pytest.mark.parametrize(("since", "kind"), [(184, "outlier"), (145, "unit")])
def test_a_load_with_a_slipped_point_is_doubted_and_calms_nothing(since, kind):
    rows = days(LOADS, WEAR)[:185]
    slipped = followed(rows[:since] + [row | {"load": 10 * row["load"]} for row in rows[since:]])
    assert kinds(slipped) == [(kind, "load")]
    assert left(slipped) == approx(left(followed(rows)))


@pytest.mark.parametrize(("broken", "kind"), [({"load": 0.0}, "stuck"), ({}, "silent")])
def test_a_dead_or_missing_load_alarms_no_sound_machine_and_hides_no_failure(broken, kind):
    def without_load(rows):
        return followed(rows[:150] + [{"heat": row["heat"]} | broken for row in rows[150:]])

    sound = without_load(days(LOADS))
    assert (sound.condition.level, kinds(sound)) == ("normal", [(kind, "load")])
    assert without_load(days(LOADS, WEAR)[:215]).condition.level == "alarm"
    assert without_load([*days(LOADS, WEAR)[:215], {"heat": 111.0}]).track.is_past_threshold(SPEC)


def test_a_load_that_repeats_is_doubted_only_if_the_others_disagree():
    held = np.append(LOADS[:150], np.full(60, 70.0))
    assert kinds(followed(days(held))) == []
    stuck = [row | {"load": load} for row, load in zip(days(LOADS[:210] / 2 + 50), held, strict=True)]
    assert kinds(followed(days(LOADS)[:150] + stuck[150:])) == [("stuck", "load")]


@pytest.mark.parametrize("seed", range(3))
def test_a_load_that_comes_seconds_before_or_after_goes_with_its_reading(seed):
    rows, rng = days(LOADS, WEAR)[:185], np.random.default_rng(seed)
    readings = [(float(age), {"heat": row["heat"]}) for age, row in enumerate(rows)]
    readings += [(age + rng.choice([-3, 3]) / 86400, {"load": row["load"]}) for age, row in enumerate(rows)]
    monitor, together = Monitor.new(SPEC), followed(rows)
    for age, values in sorted(readings):
        monitor.observe(SPEC, (age, None), values)
    assert (kinds(monitor), monitor.condition.level) == ([], together.condition.level)
    assert monitor.condition.sensors["heat"].expected == approx(together.condition.sensors["heat"].expected, abs=0.5)
    assert left(monitor) == approx(left(together), rel=0.05)


def test_a_sound_reading_typed_far_ahead_hides_no_failure():
    spec = AssetType(time_unit="day", signal={"threshold": 2, "direction": "falling"})
    values = 6 + np.random.default_rng(0).normal(0, 0.05, 78) - 0.3 * np.maximum(np.arange(78) - 60, 0)
    monitor = followed(values.tolist(), spec)
    monitor.observe(spec, (105.0, None), 6.0)
    assert any(track.is_past_threshold(spec) for track in monitor.tracks(spec))


def test_a_sensor_with_settings_of_its_own_has_its_leaps_judged():
    spec = AssetType(time_unit="day", signal={"sensors": {"vibration": {"alarm_level": 7}, "heat": {"unit": "°C"}}})
    rows = [
        {"vibration": 2 + a / 10, "heat": 60 + b} for a, b in np.random.default_rng(0).normal(size=(40, 2)).tolist()
    ]
    wild = [*rows[:30], rows[30] | {"vibration": 20.1}]
    assert (followed(wild, spec).condition.level, kinds(followed(wild, spec), spec)) == (
        "alarm",
        [("outlier", "vibration")],
    )
    assert followed([*wild, rows[31]], spec).condition.level == "normal"
    fahrenheit = rows[:30] + [row | {"heat": 32 + 1.8 * row["heat"]} for row in rows[30:]]
    assert kinds(followed(fahrenheit, spec), spec) == [("unit", "heat")]

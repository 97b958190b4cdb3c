"""The condition at a changing load, and wear corrected to the usual one."""

import numpy as np
import pytest
from pydantic import TypeAdapter
from pytest import approx

from app.engine.assessment import assess
from app.engine.asset_type import AssetType
from app.engine.learning.data.lives import PastLife
from app.engine.learning.data.usual_load import at_the_usual_load
from app.engine.monitor import Monitor
from tests.support.simulation.loaded import LOADED, loaded_machine, warming
from tests.support.types import COSTS

VIBRATION = {"time_unit": "day", "signal": {"context": ["load"], "threshold": 7.1}, "costs": COSTS}


def followed(given, readings):
    """The monitor at the end, and the level after each reading."""
    spec = AssetType(**given)
    monitor, levels = Monitor.new(spec), []
    for age, values in readings:
        monitor.observe(spec, (age, None), values)
        levels.append(monitor.worse_condition.level)
    return monitor, levels


def is_quiet(given, readings):
    return not {"watch", "alarm"} & set(followed(given, readings)[1])


def test_what_is_expected_is_the_simulated_law_at_the_present_load():
    readings = loaded_machine(600)
    sensors = followed(LOADED, readings)[0].condition.sensors
    load, ambient = (readings[-1][1][name] for name in ("load", "ambient"))
    assert sensors.keys() == {"bearing", "winding"}
    assert sensors["bearing"].expected == approx(25 + 0.8 * ambient + 0.3 * load, abs=0.3)
    assert sensors["winding"].expected == approx(30 + ambient + 0.005 * load**2, abs=0.5)


@pytest.mark.long
def test_loads_and_first_seasons_bother_few_sound_machines():
    assert sum(not is_quiet(LOADED, loaded_machine(400, seed)) for seed in range(60)) <= 1


@pytest.mark.parametrize("seed", range(5))
def test_a_bearing_that_warms_by_less_than_the_load_moves_it_is_seen_in_any_unit(seed):
    readings = loaded_machine(200, seed, warmer=warming(200))
    monitor, levels = followed(LOADED, readings)
    assert [monitor.condition.sensors[name].level in ("watch", "alarm") for name in ("bearing", "winding")] == [
        True,
        False,
    ]
    assert monitor.condition.sensors["bearing"].excess == approx(11, abs=2)
    in_kelvin = [(age, {name: each + 273.15 * (name != "load") for name, each in row.items()}) for age, row in readings]
    assert followed(LOADED, in_kelvin)[1] == levels


@pytest.mark.parametrize("a_day", [1, 24])
@pytest.mark.long
def test_a_speed_never_seen_is_learnt_with_its_own_noise_and_a_fault_there_is_seen(a_day):
    def bearing(seed, fault):
        rng, speeds = np.random.default_rng(seed), np.repeat([500.0, 1800.0], [60, 400])
        values = (speeds / 1000) ** 1.5 * rng.lognormal(0, 0.03, 460) * np.append(np.ones(430), np.full(30, fault))
        return [(step / a_day, {"load": speeds[step] + rng.normal(0, 3), "rms": values[step]}) for step in range(460)]

    given = {"time_unit": "day", "signal": {"context": ["load"]}}
    assert sum(not is_quiet(given, bearing(seed, 1.0)) for seed in range(30)) <= 1
    assert followed(given, bearing(0, 1.6))[1][-1] == "alarm"


@pytest.mark.parametrize("rule", [None, {"sensor": "load", "above": 5}])
def test_stops_cooling_and_warming_up_raise_nothing(rule):
    readings, heat = loaded_machine(90, a_day=24, load=80), 1.0
    for step, (_, row) in enumerate(readings):
        runs = step < 700 or step % 400 > 60
        heat += (runs - heat) / 3
        row["load"] *= runs
        for name in ("bearing", "winding"):
            row[name] = row["ambient"] + heat * (row[name] - row["ambient"])
    assert is_quiet(LOADED | {"signal": LOADED["signal"] | {"running": rule}}, readings)


def test_a_few_days_at_a_new_speed_leave_no_departure_behind():
    speeds = np.repeat([1480.0, 740.0, 1480.0], [25, 4, 10]) + np.random.default_rng(0).normal(0, 2, 39)
    readings = [(day, {"speed": each, "Discharge (bar)": 6 * (each / 1480) ** 2}) for day, each in enumerate(speeds)]
    assert is_quiet({"time_unit": "day"}, readings)


def test_a_dead_load_sensor_hides_no_fault():
    readings = loaded_machine(200, load=80, warmer=warming(200, by=30))
    assert (
        followed(LOADED, [(age, row | {"load": row["load"] * (age < 170)}) for age, row in readings])[1][-1] == "alarm"
    )


def test_a_sensor_that_is_read_seldom_goes_by_the_last_context():
    readings = []
    for age, row in loaded_machine(600, warmer=warming(600, by=20, over=40)):
        readings.append((age, {name: row[name] for name in ("load", "ambient", "winding")}))
        readings += [(age + 0.01, {"bearing": row["bearing"]})] * (age % 5 == 0)
    monitor, levels = followed(LOADED, readings)
    assert not {"watch", "alarm"} & set(levels[:-50])
    assert monitor.condition.sensors["bearing"].level in ("watch", "alarm")


def vibration(loads, wear=0.0):
    """The `wear` is what it adds at the usual load, which multiplies it."""
    values = (0.5 + 0.05 * loads) * (1 + wear / 2.75) + np.random.default_rng(1).normal(0, 0.05, len(loads))
    return [
        (float(day), {"load": load, "rms": value}) for day, (load, value) in enumerate(zip(loads, values, strict=True))
    ]


USUAL = np.random.default_rng(0).uniform(30, 60, 150)
BUSY = np.append(USUAL, np.linspace(65, 115, 7))


def test_a_busy_week_is_no_wear_and_the_limit_still_applies_to_the_true_reading():
    def advice(given, readings):
        assessment = assess(AssetType(**given), followed(given, readings)[0].track)
        return assessment.state, assessment.action()

    assert advice(VIBRATION, vibration(BUSY)) == ("learning", "run")
    assert advice(VIBRATION, vibration(np.append(BUSY, 140.0))) == ("failed", "replace")
    wear = 4.2 * np.maximum(1 - np.arange(157)[::-1] / 12, 0)
    assert advice(VIBRATION, vibration(np.append(USUAL, np.linspace(45, 30, 7)), wear)) == ("learning", "replace")


def test_a_fit_sees_the_signal_as_a_live_asset_does():
    readings = vibration(USUAL, np.linspace(0, 2, 150))
    sensors = {name: np.array([row[name] for _, row in readings]) for name in ("load", "rms")}
    life = PastLife("A", 150, False, ages=np.arange(150.0), values=np.full(150, np.nan), sensors=sensors)
    [corrected] = at_the_usual_load([life], AssetType(**VIBRATION))
    assert corrected.sensors.keys() == {"rms"}
    assert corrected.sensors["rms"][-1] == approx(followed(VIBRATION, readings)[0].track.level)
    assert np.diff(corrected.sensors["rms"][30:]).std() < np.diff(sensors["rms"]).std() / 4


def test_the_state_does_not_grow_and_is_stored_without_loss():
    spec, stored = AssetType(**LOADED), TypeAdapter(Monitor)
    young, old = (stored.dump_json(followed(LOADED, loaded_machine(days))[0]) for days in (100, 3000))
    assert len(old) < 1.1 * len(young)
    assert stored.dump_json(stored.validate_json(old, context=spec)) == old

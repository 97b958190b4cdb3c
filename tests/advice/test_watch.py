"""A machine with no model, through the API: stops, repairs, each sensor's own limit, and the cases."""

import json
from datetime import timedelta
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

from app import clock
from app.advice.verify import differences
from app.engine.asset_type import AssetType
from app.engine.common.lockstep import alone
from app.engine.governing import governing
from app.engine.monitor import Monitor
from app.files.export.writing import export_plant
from app.files.options import ImportOptions
from app.files.uploads import import_file
from app.notices.mail.mailer import Mailer
from app.settings import Settings
from tests.support.client import ago, pointers
from tests.support.local import LocalApi, local_client
from tests.support.types import PUMP

BARE = {"time_unit": "day"}
COSTS = {"costs": PUMP["costs"], "lead_time": 14}
CASES = Path(__file__).parents[1] / "cases"


def motor(days, *, since=0, seed=0, hotter=0.0, rougher=1.0, runs=True):
    rng = np.random.default_rng(seed + since)
    loads = rng.uniform(80, 100, days) if runs else rng.uniform(0, 0.3, days)
    heat = 20 + 0.45 * loads + hotter + rng.normal(0, 0.4, days)
    vibration = (0.05 + 0.02 * loads) * rougher * rng.lognormal(0, 0.03, days)
    oil = 0.04 * runs * rng.normal(100, 1, days)
    rows = np.column_stack([loads, heat, vibration, oil]).round(3).tolist()
    names = ("current", "bearing_temp", "vibration", "oil_pressure")
    return [(since + day, dict(zip(names, row, strict=True))) for day, row in enumerate(rows)]


def post(api, readings):
    rows = [{"asset_id": "A", "at": ago(days=300 - day), "values": values} for day, values in readings]
    assert api.post("/v1/readings", {"readings": rows})["accepted"] == len(rows)
    return api.status()["condition"]


def sensor(condition, name):
    return next(each for each in condition["sensors"] if each["sensor"] == name)


def test_a_sheet_with_no_settings_is_watched_and_shows_what_was_assumed(lite):
    lite.plant(BARE)
    assert post(lite, motor(13))["probation"]
    condition = post(lite, motor(47, since=13))
    assert (condition["level"], condition["probation"], condition["context"]) == ("normal", False, ["current"])
    heat = sensor(condition, "bearing_temp")
    assert (heat["quantity"], heat["worse"], heat["least_change"]) == ("temperature", "rising", 5)
    assert not any(each["flag"] for each in lite.items("/v1/assets/A/readings"))
    lite.put("/v1/asset-types/t", {"signal": {"sensors": {"bearing_temp": {"least_change": 2}}}})
    heat = sensor(lite.status()["condition"], "bearing_temp")
    assert (heat["least_change"], heat["assumed"]) == (2, ["quantity", "worse"])


@pytest.mark.parametrize("without", ["", "current"])
def test_a_stop_needs_no_setting(lite, without):
    lite.plant(BARE)
    for readings in (motor(60), motor(20, since=60, runs=False), motor(10, since=80)):
        rows = [(day, {name: each for name, each in row.items() if name != without}) for day, row in readings]
        assert (post(lite, rows)["level"], lite.advice()["action"]) == ("normal", "run")
        assert lite.status()["idle"] == (len(rows) == 20)


def test_a_record_that_begins_in_a_stop_is_learnt_from_the_start(lite):
    lite.plant(BARE)
    assert post(lite, motor(30, runs=False) + motor(40, since=30))["level"] == "normal"
    assert "runs 12 hotter" in post(lite, motor(5, since=70, hotter=12))["reason"]


@pytest.mark.parametrize("event", ["repair", "replacement"])
@pytest.mark.parametrize(("hotter", "rougher", "level"), [(25, 3.0, "alarm"), (6, 1.3, "normal"), (-20, 0.4, "normal")])
def test_a_new_part_starts_from_what_was_normal_for_the_last(api, event, hotter, rougher, level):
    api.plant(BARE)
    post(api, motor(60))
    api.event(event, at=ago(days=240.5))
    assert post(api, motor(2, since=60, hotter=hotter, rougher=rougher))["level"] == level
    assert post(api, motor(40, since=62, hotter=hotter, rougher=rougher))["level"] == level


def test_the_last_lifes_normal_follows_late_records_and_changes_of_type(api):
    api.plant(BARE)
    for day in (60, 120):
        api.event("replacement", at=ago(days=300.5 - day))
    assert post(api, motor(5, since=120, hotter=25))["level"] == "unknown"
    assert post(api, motor(60))["level"] == "alarm"
    assert not any(wrong for _, wrong in differences(api.db))
    api.put("/v1/asset-types/t", {"signal": {"sensors": {"bearing_temp": {"least_change": 30}}}})
    assert api.status()["condition"]["level"] == "normal"
    api.put("/v1/asset-types/t", {"signal": {"sensors": None}})
    assert api.status()["condition"]["level"] == "alarm"


def test_each_sensor_with_a_level_gets_its_date_and_the_earliest_governs(lite):
    own = {"bearing_temp": {"alarm_level": 110}, "oil_pressure": {"threshold": 2, "worse": "falling"}}
    lite.plant(BARE | COSTS | {"signal": {"sensors": own | {"vibration": {"threshold": 7.1}}}})
    readings = motor(100) + motor(40, since=100, hotter=np.arange(40) / 2)
    for day, row in readings:
        row["oil_pressure"] -= 0.04 * max(day - 100, 0)
    lite.post("/v1/readings", {"readings": [{"asset_id": "A", "age": day, "values": row} for day, row in readings]})
    status, advice = lite.status(), lite.advice()
    heat, oil, vibration = (sensor(status["condition"], name)["reaches"] for name in (*own, "vibration"))
    assert (oil["age"], heat["age"], vibration) == (approx(150, abs=4), approx(195, abs=20), None)
    assert (status["expected_alarm"]["age"], 139 + status["remaining_life"]["median"]) == approx(
        (heat["age"], oil["age"])
    )
    assert advice["action"] in ("order", "replace")
    assert "oil_pressure reaches its threshold of 2" in advice["reason"]
    assert "bearing_temp will reach the alarm level of 110" in advice["reason"]
    lite.read(age=140, values=readings[-1][1] | {"oil_pressure": 1.99})
    assert lite.advice()["reason"].startswith("Replace now: oil_pressure has reached its threshold of 2.")


OIL = {"signal": {"sensors": {"oil_pressure": {"threshold": 1.5, "worse": "falling"}}}}


def test_one_load_at_zero_is_no_stop_while_another_runs(lite):
    lite.plant(BARE | COSTS | OIL)
    post(lite, [(day, row | {"speed": 1480.0 + day % 3}) for day, row in motor(60)])
    post(lite, [(day, row | {"speed": 0.0, "oil_pressure": 1 + day / 1000}) for day, row in motor(5, since=60)])
    assert (lite.status()["idle"], lite.advice()["action"]) == (False, "replace")


@pytest.mark.parametrize("without", ["", "current"])
@pytest.mark.parametrize("seed", range(4))
def test_an_opening_stop_leaves_no_trace_once_the_machine_has_run(lite, seed, without):
    lite.plant(BARE | COSTS | OIL)
    readings = motor(5, seed=seed, runs=False) + motor(60, since=5, seed=seed)
    rows = [
        (day, {name: each + (name == "oil_pressure") * day / 1e4 for name, each in row.items() if name != without})
        for day, row in readings
    ]
    assert (post(lite, rows)["level"], lite.advice()["action"]) == ("normal", "run")


def test_a_pressure_that_is_read_just_before_its_load_fails_no_part_at_a_stop(lite):
    lite.plant(BARE | COSTS | OIL)
    readings = motor(40) + motor(3, since=40, runs=False)
    for day, row in readings:
        lite.read(age=day, values={name: each for name, each in row.items() if name != "current"})
        lite.read(age=day + 20 / 86400, values={"current": row["current"]})
    assert (lite.status()["condition"]["level"], lite.advice()["action"]) == ("normal", "run")


@pytest.mark.parametrize("without", ["", "current"])
@pytest.mark.parametrize(("sound", "hotter"), [(24, [80.0] * 2), (6, [5.0, 10, 15, 20, 25, 30]), (4, [80.0] * 4)])
def test_a_monthly_route_does_not_wait_long_for_a_very_large_change(lite, without, sound, hotter):
    lite.plant(BARE)
    for month, row in motor(sound + len(hotter), hotter=np.append(np.zeros(sound), hotter)):
        lite.read(age=30 * month, values={name: each for name, each in row.items() if name != without})
    assert lite.advice()["action"] == "inspect"


def test_a_threshold_must_say_on_which_side_a_pressure_fails(lite):
    refused = lite.put("/v1/asset-types/t", BARE | {"signal": {"sensors": {"oil (bar)": {"threshold": 2}}}}, expect=422)
    assert pointers(refused) == ["#/signal/sensors/oil%20%28bar%29/worse"]


def test_limits_that_meet_several_sensors_say_so_until_one_is_named(lite):
    lite.plant(BARE | COSTS | {"signal": {"threshold": 7.1}})
    post(lite, motor(30) + motor(5, since=30, rougher=5))
    assert "signal.sensor" in lite.advice()["reason"]
    assert lite.put("/v1/asset-types/t", {"signal": {"sensor": "vibration"}})["signal"]["sensor"] == "vibration"
    assert lite.status()["state"] == "failed"
    lite.put("/v1/asset-types/t", {"signal": {"sensor": "oil_pressure"}})
    assert lite.status()["last_reading"]["value"] == approx(4, abs=0.2)
    assert not lite.put("/v1/asset-types/t", {"signal": {"weights": {"vibration": 2}}})["signal"].get("sensor")


@pytest.mark.parametrize("case", json.loads((CASES / "watch.json").read_text()), ids=lambda case: case["file"])
def test_zeros_at_night_tags_apart_and_a_load_logged_on_change_hide_no_rise(lite, case):
    lite.put("/v1/asset-types/t", case["type"])
    lite.upload((CASES / case["file"]).read_text(), type_id="t", **case["options"])
    status = lite.status(case["options"]["asset_id"])
    assert (status["condition"]["level"], status["doubts"]) == (case["level"], [])
    assert status["condition"]["since_age"] == approx(case["since_age"], abs=1.5)


def test_three_hours_of_readings_say_nothing_of_the_next_two_weeks():
    spec = AssetType(time_unit="hour", signal={"sensor": "vib", "threshold": 30}, costs=PUMP["costs"])
    monitor = Monitor.new(spec)
    for age, value in enumerate((16.1, 16.8, 17.4)):
        monitor.observe(spec, (age, None), {"vib": value})
    assert alone(governing(spec, monitor, 2.0)).assessment.plan.replacement is None


@pytest.mark.parametrize("seed", range(12))
def test_no_suspect_reading_lowers_the_urgency_at_any_step(seed):
    rng, spec = np.random.default_rng(seed), AssetType(**PUMP | {"lead_time": 14})
    values = np.linspace(2, rng.uniform(5, 6.3), rng.integers(8, 30)) + rng.normal(0, 0.01)
    values = (values + rng.normal(0, 0.03, len(values))).round(3).tolist()
    monitor = Monitor.new(spec)

    def urgency(age):
        return alone(governing(spec, monitor, age)).assessment.urgency[:3]

    for week, value in enumerate(values):
        monitor.observe(spec, (7.0 * week, None), value)
    suspect = [values[-1]] * 8 if seed % 2 else rng.choice([0.0, 32767.0, values[-1] / 10], 4).tolist()
    for week, value in enumerate(suspect, len(values)):
        before = urgency(7.0 * week)
        monitor.observe(spec, (7.0 * week, None), value)
        assert urgency(7.0 * week) <= (*before[:2], before[2] + 1e-6)


def test_a_trend_that_calls_for_an_order_is_no_normal_condition(lite):
    lite.plant(PUMP | {"lead_time": 400, "costs": PUMP["costs"] | {"holding": 0.01, "shortage": 100}})
    lite.upload("asset,age,value\n" + "".join(f"A,{7 * week},{2 + week / 10}\n" for week in range(20)))
    condition = lite.status()["condition"]
    assert (lite.advice()["action"], condition["level"]) == ("order", "watch")
    assert "has gone from 2 to 3.9, with a limit of 7.1" in condition["reason"]


@pytest.fixture
def hot(api):
    api.plant(BARE)
    post(api, motor(60))
    post(api, motor(5, since=60, hotter=12))
    return api


def cases(api, **filters):
    return [(each["sensors"], each["closed_by"], each["finding"]) for each in api.items("/v1/cases", **filters)]


def test_a_case_is_opened_and_told_once_and_closed_by_recovery(api):
    api.plant(BARE)
    hook = api.post("/v1/webhooks", {"url": "http://127.0.0.1:9/", "events": ["recommendation.changed"]})
    post(api, motor(60))
    for day in range(60, 72):
        post(api, motor(1, since=day, hotter=12, rougher=1 + (day > 65)))
    assert cases(api, open=True) == [(["bearing_temp", "vibration"], None, None)]
    assert len(api.items(f"/v1/webhooks/{hook['id']}/deliveries")) == 1
    post(api, motor(10, since=72))
    assert (cases(api, open=True), cases(api, asset_id="A")) == (
        [],
        [(["bearing_temp", "vibration"], "recovery", None)],
    )
    post(api, motor(5, since=82, hotter=12))
    assert [each[1] for each in cases(api)] == [None, "recovery"]
    assert "/assets/A#condition" in api.http.get("/cases").text


@pytest.mark.parametrize("verdict", ["nothing", "defect", "sensor_fault"])
def test_a_finding_closes_its_case_and_taking_it_back_opens_that_again(hot, verdict):
    finding = hot.post("/v1/assets/A/findings", {"finding": verdict})["finding"]
    post(hot, motor(1, since=65, hotter=12))
    assert cases(hot) == [(["bearing_temp"], "finding", verdict)]
    hot.delete(f"/v1/assets/A/findings/{finding['id']}")
    assert cases(hot) == [(["bearing_temp"], None, None)]


def test_cases_survive_export_and_import(hot, tmp_path):
    hot.event("replacement", at=ago(days=235.5))
    post(hot, motor(5, since=65, hotter=25))
    assert [each[1] for each in cases(hot)] == [None, "replacement"]
    export_plant(hot.db, tmp_path)
    with local_client(f"sqlite:///{tmp_path}/copy.db") as client:
        copy = LocalApi(client)
        for _ in range(2):
            import_file(copy.db, tmp_path, ImportOptions())
        ours, theirs = ([each | {"id": 0} for each in api.items("/v1/cases")] for api in (hot, copy))
        assert ours == theirs


def test_a_watch_goes_in_the_digest_and_only_an_alarm_is_mailed_at_once(lite, mailbox):
    lite.plant(BARE)
    lite.post("/v1/subscriptions", {"to": "now@plant.example"})
    lite.post("/v1/subscriptions", {"to": "later@plant.example", "digest": True})
    low = [(day, row | {"oil_pressure": row["oil_pressure"] - 0.5}) for day, row in motor(8, since=90)]
    assert post(lite, motor(90) + low)["level"] == "watch"
    mailer = Mailer(lite.db, Settings(smtp_url=mailbox.start().url))
    mailer.tick(clock.now() + timedelta(days=1))
    assert [each["To"] for each in mailbox.messages] == ["later@plant.example"]
    post(lite, motor(4, since=98, hotter=20))
    mailer.tick(clock.now() + timedelta(days=1))
    assert [each["To"] for each in mailbox.messages[1:]] == ["now@plant.example"]

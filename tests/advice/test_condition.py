"""The condition of a loaded machine through the API: its words, its findings, and beside the other features."""

import json
import random
import re
from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta

import numpy as np
import pytest
from pytest import approx
from sqlalchemy import select

from app import clock
from app.advice.verify import differences
from app.files.export.writing import export_plant
from app.files.options import ImportOptions
from app.files.uploads import import_file
from app.notices.mail.mailer import Mailer
from app.settings import Settings
from app.storage.tables import assessments, deliveries
from app.upgrade import upgrade
from tests.support.client import ago, pointers
from tests.support.local import LocalApi, local_client
from tests.support.simulation.loaded import LOADED, loaded_machine, warming
from tests.support.types import COSTS

DAYS = 200
SICK = loaded_machine(DAYS, warmer=warming(DAYS))


def post(api, readings, asset_id="A"):
    rows = [{"asset_id": asset_id, "at": ago(days=DAYS + 40 - age), "values": values} for age, values in readings]
    assert api.post("/v1/readings", {"readings": rows})["accepted"] == len(rows)


def later(warmer, days=30):
    return loaded_machine(DAYS + days, warmer=warmer)[DAYS:]


def find(api, finding, expect=201, **more):
    return api.post("/v1/assets/A/findings", {"finding": finding, **more}, expect=expect)


def level(api, asset_id="A"):
    return api.status(asset_id)["condition"]["level"]


@pytest.fixture
def sick(lite):
    lite.plant(LOADED)
    post(lite, SICK)
    return lite


def test_one_sentence_says_what_is_wrong_and_now_is_the_last_reading(sick):
    condition = sick.status()["condition"]
    assert re.fullmatch(
        r"\w+: bearing runs 1\d °C hotter than it should at this load, since \d+ \w+ \d+; winding is as expected\.",
        condition["reason"],
    )
    assert not any(each["flag"] for each in sick.items("/v1/assets/A/readings"))
    bearing, winding = condition["sensors"]
    assert (bearing["value"], winding["value"]) == (SICK[-1][1]["bearing"], SICK[-1][1]["winding"])
    assert bearing["low"] < bearing["expected"] < bearing["high"] < bearing["value"]
    assert winding["low"] < winding["value"] < winding["high"]
    assert DAYS - 25 < condition["since_age"] < DAYS - 12


def test_the_order_of_arrival_changes_nothing(api):
    api.plant(LOADED, "A", "B")
    post(api, SICK)
    mixed = random.Random(0).sample(SICK, DAYS)
    for start in range(0, DAYS, 50):
        post(api, mixed[start : start + 50], "B")
    ours, theirs = (api.status(each)["condition"]["sensors"][0] for each in "AB")
    figures = ("expected", "low", "high", "since_age")
    assert [theirs[name] for name in figures] == approx([ours[name] for name in figures], rel=1e-4)


def test_finding_nothing_teaches_the_baseline_and_a_further_rise_is_a_new_episode(sick):
    assert find(sick, "nothing")["status"]["condition"]["level"] == "normal"
    post(sick, later(12.0)[:15])
    assert level(sick) == "normal"
    post(sick, later(24.0)[15:])
    assert level(sick) == "alarm"


@pytest.mark.parametrize(("warmer", "then"), [(0.0, "normal"), (12.0, "alarm")])
def test_a_faulty_sensor_teaches_nothing(sick, warmer, then):
    assert find(sick, "sensor_fault")["status"]["condition"]["level"] == "normal"
    post(sick, later(warmer))
    assert level(sick) == then


def test_a_defect_holds_the_episode_open_until_it_is_mended(sick):
    find(sick, "defect", note="Grease is black.")
    post(sick, later(0.0))
    assert (level(sick), "an inspection has found a defect" in sick.advice()["reason"]) == ("watch", True)
    assert sick.event("repair", at=ago(days=1))["status"]["condition"]["level"] == "unknown"


def test_a_finding_can_be_repeated_changed_and_withdrawn_and_an_episode_counts_once(sick):
    def counts():
        card = sick.get("/v1/asset-types/t/scorecard")
        return card["true_alarms"], card["false_alarms"], card["false_alarms_per_asset_year"]

    before = sick.status()["condition"]
    first = find(sick, "nothing")["finding"]
    assert first == find(sick, "nothing", expect=200)["finding"]
    assert counts() == (0, 1, approx(365.25 / DAYS, rel=0.01))
    changed = find(sick, "defect")["finding"]
    assert (counts(), sick.items("/v1/assets/A/findings")) == ((1, 0, 0), [changed, first | {"superseded": True}])
    assert sick.items("/v1/assets/A/events") == []
    assert sick.delete(f"/v1/assets/A/findings/{changed['id']}")["status"]["condition"]["level"] == "normal"
    assert sick.delete(f"/v1/assets/A/findings/{first['id']}")["status"]["condition"] == before
    assert counts() == (0, 0, None)


def test_a_finding_needs_readings(lite):
    lite.plant(LOADED)
    assert "has none" in find(lite, "nothing", expect=409)["detail"]


def test_findings_and_settings_survive_export_and_import(sick, tmp_path):
    find(sick, "nothing", note="=1+1")
    post(sick, later(12.0))
    export_plant(sick.db, tmp_path)
    with local_client(f"sqlite:///{tmp_path}/copy.db") as client:
        copy = LocalApi(client)
        for _ in range(2):
            import_file(copy.db, tmp_path, ImportOptions())
        assert copy.status()["condition"] == sick.status()["condition"]
        assert [each["note"] for each in copy.items("/v1/assets/A/findings")] == ["=1+1"]
        assert copy.get("/v1/asset-types/t/scorecard")["false_alarms"] == 1


def test_each_sensor_has_its_own_direction_levels_and_range(lite):
    sensors = {
        "oil": {"unit": "bar", "worse": "falling", "warning_level": 2.5, "alarm_level": 2, "valid": {"most": 10}},
        "heat": {"worse": "rising"},
    }
    lite.plant({"time_unit": "day", "signal": {"sensors": sensors}})
    noise = np.random.default_rng(0).normal(0, 0.02, 40).round(3).tolist()
    post(
        lite,
        [(day, {"oil": 3 + each + (day > 30), "heat": 60 + each - 20 * (day > 30)}) for day, each in enumerate(noise)],
    )
    assert level(lite) == "normal"
    post(lite, [(41, {"oil": 55.0, "heat": 40.0}), (42, {"oil": 1.9, "heat": 40.01})])
    assert "oil reads 1.9 bar, and has passed the alarm level of 2 bar" in lite.advice()["reason"]
    assert "outside signal.sensors.oil.valid" in lite.status()["doubts"][0]["reason"]


@pytest.mark.parametrize(
    ("signal", "where"),
    [
        ({"context": ["load", "load"]}, "context"),
        ({"context": ["load"], "weights": {"load": 1}}, "context"),
        ({"context": ["load"], "sensors": {"load": {"alarm_level": 5}}}, "context"),
        ({"sensors": {"a": {"warning_level": 9, "alarm_level": 5}}}, "sensors/a/warning_level"),
    ],
)
def test_settings_that_cannot_work_are_refused(lite, signal, where):
    refused = lite.put("/v1/asset-types/t", {"time_unit": "day", "signal": signal}, expect=422)
    assert pointers(refused) == [f"#/signal/{where}"]


def test_a_machines_context_reaches_each_part(lite):
    lite.put("/v1/machines/M", {})
    lite.put("/v1/asset-types/t", {"time_unit": "day", "signal": {"context": ["load", "ambient"]}})
    for part in ("bearing", "winding"):
        lite.put(f"/v1/assets/{part}", {"type_id": "t", "machine_id": "M"})
    post(lite, SICK, "M")
    assert [level(lite, part) == "normal" for part in ("bearing", "winding")] == [False, True]
    assert lite.status("bearing")["condition"]["reason"].count("than it should") == 1


def test_the_load_alone_is_no_reading_of_the_part(sick):
    before = sick.status()["last_reading"]
    answer = sick.read(at=ago(days=2), values={"load": 50.0, "ambient": 10.0})
    assert (answer["reading"]["flag"], answer["status"]["last_reading"]) == (None, before)
    assert not any(wrong for _, wrong in differences(sick.db))


def test_a_trial_counts_the_episodes_and_the_failures_that_they_foretold(sick):
    sick.event("failure", at=ago(days=40))
    sick.put("/v1/assets/B", {"type_id": "t"})
    post(sick, loaded_machine(DAYS, 1), "B")
    result = sick.job("condition_trial", type_id="t")["result"]
    assert (result["lives"], result["failures"]) == (2, 1)
    assert [(each["episodes"], each["failures_foretold"]) for each in result["sensitivities"]] == [(1, 1)] * 3
    low, normal, high = (each["warning_lead"] for each in result["sensitivities"])
    assert low < normal < high < 25
    assert result["sensitivities"][1]["longest"][0]["sensors"] == ["bearing"]


@pytest.mark.long
def test_a_preview_and_a_fit_propose_context_and_a_fit_with_it_learns_wear_alone(lite):
    rng, rows = np.random.default_rng(0), ["asset,age,load,rms,event"]
    for number in range(8):
        life = int(rng.uniform(110, 150))
        loads = rng.uniform(30, 70, life)
        values = 0.5 + 0.04 * loads + 3 * np.arange(life) / life + rng.normal(0, 0.04, life)
        rows += [f"P{number},{day},{loads[day]:.1f},{values[day]:.3f}," for day in range(life)]
        rows.append(f"P{number},{life},,,failure")
    lite.put("/v1/asset-types/t", {"time_unit": "day", "costs": COSTS})
    assert lite.upload("\n".join(rows), type_id="t")["result"]["read_as"]["likely_context"] == ["load"]
    assert "signal.context" in json.dumps(lite.job("fit", type_id="t", family="weibull")["result"]["warnings"])
    lite.put("/v1/asset-types/t", {"time_unit": "day", "costs": COSTS, "signal": {"context": ["load"]}})
    lite.job("fit", type_id="t", family="linear", apply=True)
    stored = lite.get("/v1/asset-types/t")
    assert (stored["signal"]["weights"], stored["signal"]["context"]) == ({"rms": 1}, ["load"])
    assert stored["signal"]["threshold"] == approx(5.5, abs=0.3)


def test_an_upgrade_tells_of_all_the_conditions_that_it_changes_in_one_message(api, mailbox):
    api.plant(LOADED, "A", "B", "C", "sound")
    post(api, loaded_machine(DAYS), "sound")
    post(api, loaded_machine(DAYS), "A")
    api.post("/v1/assets/A/findings", {"finding": "defect"})
    for asset_id in "BC":
        post(api, SICK, asset_id)
    hook = api.post("/v1/webhooks", {"url": "http://127.0.0.1:9/hook", "events": ["condition.changed"]})
    api.post("/v1/subscriptions", {"to": "planner@plant.example"})
    with api.db.write() as connection:
        stored = {"condition": "normal", "current_state": "4-old {}", "type_version": 0, "upgrade": {}}
        connection.execute(assessments.update().values(stored))
    with ThreadPoolExecutor() as pool:
        list(pool.map(upgrade, [api.db] * 2))
    Mailer(api.db, Settings(smtp_url=mailbox.start().url)).tick(clock.now() + timedelta(seconds=3))
    with api.db.read() as connection:
        (delivery,) = connection.execute(select(deliveries).where(deliveries.c.webhook_id == hook["id"]))
    data = json.loads(delivery.payload)["data"]
    assert delivery.next_attempt_at
    assert (data["asset_id"], data["level"]) == ("B", "alarm")
    assert {each["asset_id"]: each["level"] for each in data["others"]} == {"A": "watch", "C": "alarm"}
    assert len(mailbox.messages) == 1


def test_a_defect_and_the_finding_that_closes_it_are_one_episode(sick):
    find(sick, "defect")
    post(sick, later(0.0))
    find(sick, "defect", note="Still there.")
    assert sick.get("/v1/asset-types/t/scorecard")["true_alarms"] == 1


def test_a_sensor_that_has_fallen_silent_is_not_said_to_be_as_expected(sick):
    post(sick, [(age, row | {"winding": None}) for age, row in later(12.0)])
    assert "winding" not in sick.status()["condition"]["reason"]


def test_the_load_alone_ages_the_part_and_does_not_stand_in_for_its_readings(lite):
    lite.plant(LOADED | {"signal": LOADED["signal"] | {"weights": {"bearing": 1}, "threshold": 110}})
    rows = [(age, row if age < 40 else {"load": row["load"]}) for age, row in loaded_machine(60)]
    lite.post("/v1/readings", {"readings": [{"asset_id": "A", "age": age, "values": row} for age, row in rows]})
    assert (lite.status()["age"], lite.status()["stale"]) == (59, True)


def test_passing_the_alarm_level_is_told_once_though_the_alarm_began_before(lite):
    lite.plant({"time_unit": "day", "signal": {"alarm_level": 4.5}})
    rising = [2 + 0.02 * (week % 3) + 0.25 * max(week - 12, 0) for week in range(20)]
    lite.upload("asset,age,value\n" + "".join(f"A,{7 * week},{value}\n" for week, value in enumerate(rising)))
    assert lite.status()["condition"]["level"] == "alarm"
    hook = lite.post("/v1/webhooks", {"url": "http://127.0.0.1:9/", "events": ["condition.changed"]})
    for week, value in enumerate((4.1, 4.55, 4.48, 4.7), 20):
        lite.read(age=7 * week, value=value)
    (told,) = lite.items(f"/v1/webhooks/{hook['id']}/deliveries")
    assert (told["payload"]["data"]["age"], "alarm level of 4.5" in told["payload"]["data"]["reason"]) == (147, True)

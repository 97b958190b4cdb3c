"""A plant with readings and a limit, no failure on record, and machines that stop."""

import csv
import io
import json
import random

import numpy as np
import pytest
from pytest import approx
from scipy import stats

from tests.support.client import ago, pointers
from tests.support.services import case_file
from tests.support.simulation.lives import pump_readings
from tests.support.types import LASER, PUMP

BY_EXPERIENCE = {
    "time_unit": "day",
    "costs": PUMP["costs"],
    "expected_life": {"least": 200, "usual": 500, "longest": 800},
}


def post(api, readings, asset_id="A", *, ending_now=False):
    last = readings[-1][0]
    rows = [
        {"asset_id": asset_id, "age": age, "values" if isinstance(value, dict) else "value": value}
        | ({"at": ago(days=last - age, hours=1)} if ending_now else {})
        for age, value in readings
    ]
    assert api.post("/v1/readings", {"readings": rows})["rejected"] == []


def test_a_sick_pump_of_a_type_with_no_model_is_advised_ordered_for_and_budgeted(api):
    api.put("/v1/parts/bearing", {"on_hand": 0})
    api.plant(PUMP | {"lead_time": 14, "part_id": "bearing"}, "sound", "A")
    post(api, pump_readings(0.1)[:50], "sound", ending_now=True)
    post(api, pump_readings(0.1), ending_now=True)
    status, advice = api.status(), api.advice()
    assert (status["state"], status["forecast_from"], status["condition"]["level"]) == ("learning", "trend", "alarm")
    assert (advice["action"], advice["provisional"], advice["missing"][0]) == ("replace", True, "model")
    assert "provisional" in advice["reason"]
    assert "the signal has risen from 1.99" in advice["reason"]
    assert [(row["asset_id"], row["action"]) for row in api.items("/v1/fleet")] == [("A", "replace"), ("sound", "run")]
    shelf, budget = api.get("/v1/parts/bearing/recommendation"), api.get("/v1/forecast", months=2)
    assert (shelf["order_now"], budget["total"]["replacements"]["mean"]) == (1, approx(1, abs=0.1))
    assert all("provisional" in " ".join(each["warnings"]) for each in (shelf, budget))


def test_a_fit_with_nothing_to_learn_says_in_a_sentence_what_is_in_use(lite):
    lite.plant(PUMP | BY_EXPERIENCE)
    post(lite, pump_readings(0.1))
    error = lite.job("fit", type_id="t", apply=True)["error"]
    assert "advised from its own trend" in error
    assert error.count(".") == 1


def test_an_alarm_that_the_model_does_not_see_rises_in_the_list_and_is_announced_once(api):
    hook = api.post("/v1/webhooks", {"url": "http://127.0.0.1:9/hook", "events": ["condition.changed"]})
    api.plant(LASER | {"signal": {"threshold": 10, "weights": {"current": 1}}}, "A", "B")
    api.read("B", age=3000, values={"current": 8.0})
    for step in range(1, 31):
        api.read(age=10 * step, values={"current": 0.02 * step, "heat": 40 + step % 3 / 2 + 50 * (step > 20)})
    condition, advice = api.status()["condition"], api.advice()
    assert (condition["level"], condition["since_age"], condition["sensors"][0]["sensor"]) == ("alarm", 210, "heat")
    assert "heat has risen from 40.5 to 90 since an age of 210 hours" in condition["reason"]
    assert advice["action"] == "inspect"
    assert advice["reason"].startswith("Inspect it: heat")
    assert "disagree" in advice["reason"]
    assert [row["asset_id"] for row in api.items("/v1/fleet")] == ["A", "B"]
    assert [row["asset_id"] for row in api.items("/v1/fleet", condition="alarm")] == ["A"]

    assert api.event("new_normal", age=300)["status"]["condition"]["level"] == "normal"
    assert api.read(age=310, values={"current": 0.62, "heat": 90.4})["status"]["condition"]["level"] == "normal"
    api.put(
        "/v1/asset-types/t", api.get("/v1/asset-types/t") | {"signal": {"threshold": 11, "weights": {"current": 1}}}
    )
    sent = [each["payload"]["data"] for each in api.items(f"/v1/webhooks/{hook['id']}/deliveries")][::-1]
    assert [(each["previous_level"], each["level"]) for each in sent] == [("normal", "alarm"), ("alarm", "normal")]


def test_the_order_of_arrival_changes_nothing(api):
    api.plant(PUMP | {"signal": {"threshold": 7.1, "alarm_level": 4.5, "running": {"above": 0.3}}}, "A", "B")
    readings = [(age, 0.0 if age % 35 == 0 else value) for age, value in pump_readings(0.1)[30:]]
    post(api, readings)
    for age, value in random.Random(0).sample(readings, len(readings)):
        api.read("B", age=age, value=value)
    assert api.status("B") | {"asset_id": "A"} == api.status()


def test_a_standing_machine_does_not_calm_the_advice(lite):
    for request in json.loads(case_file("08-machine-stopped.json").read_text()):
        body = request["body"]
        running = [each for each in body["readings"] if each["value"] > 1]
        standing = [{"age": body["readings"][-1]["age"] + 1 + day / 10, "value": 0.03} for day in range(30)]
        answer, without = (
            lite.post("/v1/evaluate", body),
            lite.evaluate(body["type"], running, age=body["readings"][-1]["age"]),
        )
        assert answer["status"]["remaining_life"] == approx(without["status"]["remaining_life"])
        assert answer["recommendation"]["action"] == "replace"
        later = lite.evaluate(body["type"], body["readings"] + standing)
        assert (later["recommendation"]["action"], later["status"]["idle"]) == ("replace", True)
        assert "standing machine" in later["recommendation"]["reason"]


def test_nor_does_it_calm_a_trend(lite):
    readings = [*pump_readings(0.1), *((407 + day, 0.03) for day in range(8))]
    assert lite.evaluate(PUMP, readings)["recommendation"]["action"] == "replace"


@pytest.mark.parametrize(
    ("rule", "idle"),
    [
        ({"above": 1.5}, {"value": 1.4}),
        ({"sensor": "rpm", "above": 100}, {"values": {"vibration": 9.0, "rpm": 20}}),
        (None, {"value": 9.0, "running": False}),
    ],
)
def test_idle_readings_are_kept_and_teach_nothing(api, rule, idle):
    api.plant(PUMP | {"signal": {"threshold": 7.1, "running": rule}})
    has_rpm = "values" in idle
    post(
        api, [(age, {"vibration": value, "rpm": 1480} if has_rpm else value) for age, value in pump_readings(0.1)[:-3]]
    )
    before = api.status()
    after = api.read(age=before["age"] + 1e-6, **idle)
    assert (before["idle"], after["status"]["idle"], after["reading"]["flag"]) == (
        False,
        True,
        "Not used: the machine was standing.",
    )
    assert after["status"]["remaining_life"]["median"] == approx(before["remaining_life"]["median"], rel=1e-3)
    assert after["status"]["condition"] == before["condition"]
    assert len(api.items("/v1/readings")) == 57


def test_a_fit_finds_the_weekend_stops_and_proposes_the_rule(lite):
    lite.put("/v1/asset-types/t", PUMP)
    lite.upload(case_file("09-weekend-stops.csv").read_bytes(), type_id="t")
    result = lite.job("fit", type_id="t", family="linear", apply=True)["result"]
    assert (result["model"]["drift_mean"], result["model"]["noise"]) == approx((0.1022, 0.0097), rel=0.02)
    assert 0.03 < lite.get("/v1/asset-types/t")["signal"]["running"]["above"] < 1.5
    assert "standing machine" in result["warnings"][0]


def test_a_signal_back_at_a_new_parts_level_asks_whether_the_part_was_changed(lite):
    lite.plant(PUMP)
    post(lite, pump_readings(0.1))
    asks = [
        "Was the part changed?" in lite.read(age=413 + 7 * week, value=2.1)["recommendation"]["reason"]
        for week in range(6)
    ]
    assert asks == [False, False, True, True, True, True]
    assert "changed?" not in lite.event("repair", age=450, signal_reduction=0.9)["recommendation"]["reason"]


def test_experience_gives_a_forecast_before_any_history(lite):
    answer = lite.evaluate(BY_EXPERIENCE)
    life = answer["status"]["remaining_life"]
    assert (answer["status"]["state"], answer["status"]["forecast_from"]) == ("learning", "experience")
    assert (life["median"], life["p95"] / life["p05"]) == approx((500, 4), rel=1e-3)
    assert 150 < answer["recommendation"]["replacement"]["age"] < 400
    assert "provisional" in answer["recommendation"]["reason"]
    both = BY_EXPERIENCE | PUMP
    sources = [lite.evaluate(both, pump_readings(0.1)[:count])["status"]["forecast_from"] for count in (2, 40, 57)]
    assert sources == ["experience", "experience", "trend"]
    backwards = BY_EXPERIENCE | {"expected_life": {"least": 9, "usual": 5, "longest": 10}}
    assert pointers(lite.evaluate(backwards, expect=422)) == ["#/type/expected_life/usual"]


def test_survivors_move_the_experience_and_failures_outweigh_it(lite):
    def usual_life(name, ages, failed):
        lite.put(f"/v1/asset-types/{name}", BY_EXPERIENCE)
        lite.upload(
            "\n".join(["asset,age,failed", *(f"{name}{n},{age},{failed}" for n, age in enumerate(ages))]), type_id=name
        )
        model = lite.job("fit", type_id=name)["result"]["model"]
        return model["scale"] * np.log(2) ** (1 / model["shape"])

    failures = stats.weibull_min(3, scale=100 / np.log(2) ** (1 / 3)).ppf((np.arange(30) + 0.5) / 30)
    assert usual_life("young", [10] * 10, 0) == approx(500, rel=0.01)
    assert usual_life("old", [600] * 10, 0) > 800
    assert 300 < usual_life("one", [300], 1) < 480
    assert usual_life("many", failures, 1) == approx(100, rel=0.05)


@pytest.mark.long
def test_each_measuring_point_has_its_own_least_thickness(api):
    api.put("/v1/asset-types/t", {"time_unit": "year", "signal": {"direction": "falling"}, "costs": PUMP["costs"]})
    rng, limits = np.random.default_rng(0), [7.0, 4.0] * 4
    for index, limit in enumerate(limits):
        api.put(f"/v1/assets/{index}", {"type_id": "t", "signal": {"threshold": limit}})
        post(api, [(year, 10 - 0.4 * year + rng.normal(0, 0.03)) for year in range(6 if index < 2 else 10)], str(index))
    assert api.put("/v1/assets/0", {"type_id": "t", "name": "Synced"})["signal"] == {"threshold": 7}
    assert api.status("0")["remaining_life"]["median"] == approx(2.5, rel=0.15)
    result = api.job("fit", type_id="t", family="linear", apply=True)["result"]
    assert result["failures"] == 3
    assert [api.status(each)["remaining_life"]["median"] for each in "01"] == approx([2.5, 10], rel=0.05)
    tested = api.job("backtest", type_id="t", family="linear")["result"]["policies"]
    assert tested["perfect"]["cost_rate"] == approx(300 / 11.25, rel=0.05)
    assert pointers(api.put("/v1/assets/0", {"type_id": "t", "signal": {"threshold": 12}}, expect=422)) == [
        "#/signal/threshold"
    ]
    assert api.put("/v1/assets/0", {"type_id": "t", "signal": None})["signal"] is None


def test_the_next_reading_leaves_time_to_order_and_replace(lite):
    def wait(age, value, **changes):
        answer = lite.evaluate(LASER | changes, [(age, value)])
        advice = answer["recommendation"]
        return (
            advice["inspection"]["age"] - age,
            answer["status"]["remaining_life"]["median"],
            advice["replacement"]["age"] - age,
        )

    early, half, _ = wait(500, 1.0)
    late, _, planned = wait(3000, 8.0)
    assert (early, late) == approx((half / 2, planned - 200))
    assert wait(500, 1.0, longest_interval=300)[0] == 300
    jumpy = {"family": "gamma", "shape": 0.0006, "rate": 0.3}
    dear, cheap = (wait(500, 1.0, model=jumpy, costs=LASER["costs"] | {"inspection": cost})[0] for cost in (500, 1))
    assert cheap < dear == wait(500, 1.0, model=jumpy)[0]


def test_the_round_lists_what_is_due_and_a_reading_takes_it_off(api):
    api.plant(LASER | {"longest_interval": 240}, "A", "B", "C")
    for asset_id, days in (("A", 8), ("B", 12), ("C", 1)):
        api.read(asset_id, age=500, at=ago(days=days), value=1.0)
    assert [(row["asset_id"], row["inspection_due"]) for row in api.items("/v1/inspections", days=3)] == [
        ("B", True),
        ("A", False),
    ]
    api.read("B", at=ago(hours=1), value=1.5)
    rows = csv.DictReader(io.StringIO(api.http.get("/v1/inspections?format=csv&days=3").text.lstrip("\ufeff")))
    assert [row["asset_id"] for row in rows] == ["A"]

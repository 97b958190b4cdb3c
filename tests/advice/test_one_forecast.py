"""What an asset's own trend changes beside a model: the reason, the shelf, the visit, the round and the caveats."""

import pytest
from pytest import approx

from app import clock
from app.demo.samples import sample_files
from tests.support.client import ago
from tests.support.simulation.climbing import UNSUSPECTING
from tests.support.simulation.lives import pump_readings
from tests.support.types import LASER

COSTS = {"preventive": 800, "failure": 9000}
PUMP = {"time_unit": "day", "lead_time": 14, "signal": {"threshold": 7.1, "alarm_level": 4.5}, "costs": COSTS}
BY_AGE = PUMP | {"model": UNSUSPECTING["weibull"]}
CLIMBING = pump_readings(0.1)[:-1]


def post(api, readings, asset_id="A"):
    rows = [{"asset_id": asset_id, "at": ago(days=readings[-1][0] - age), "value": value} for age, value in readings]
    api.post("/v1/readings", {"readings": rows})


def on_the_round(api):
    return {row["asset_id"] for row in api.items("/v1/inspections", days=7)}


def test_the_first_week_keeps_the_rising_pump_on_top_and_all_on_the_round(lite):
    files = sample_files(clock.now().date())
    lite.put("/v1/asset-types/t", PUMP)
    lite.upload(files["readings.csv"].encode(), type_id="t")
    codes = ["CM=breakdown", "PM=replacement", "LUBE=ignore"]
    lite.upload(files["work-orders.csv"].encode(), type_id="t", event_map=codes)
    before = on_the_round(lite)
    assert lite.job("fit", type_id="t", apply=True)["result"]["family"] == "weibull"
    top = lite.items("/v1/fleet")[0]
    assert (top["asset_id"], top["state"], top["forecast_from"]) == ("P-101", "running", "trend")
    assert "It is wearing much faster than its type" in top["reason"]
    assert len(before) >= 11
    assert on_the_round(lite) >= before

    answer = lite.read("P-101", at=ago(seconds=1), value=6.8)
    assert (answer["recommendation"]["action"], answer["recommendation"]["provisional"]) == ("replace", False)
    assert answer["status"]["remaining_life"]["p95"] < 30
    deferred = lite.post("/v1/assets/P-101/responses", {"response": "deferred", "until": ago(days=-65)})
    assert deferred["recommendation"]["response"]["failure_probability"] > 0.9


@pytest.mark.parametrize(("more", "stays"), [({}, True), ({"longest_interval": 90}, False)])
def test_a_fitted_model_of_the_signal_thins_the_round_only_if_the_plant_allows_it(lite, more, stays):
    lite.plant(PUMP | {"model": UNSUSPECTING["linear"], "learnt": ["model"]} | more)
    post(lite, CLIMBING[:40])
    assert (on_the_round(lite) == {"A"}) == stays


def test_the_shelf_the_budget_and_the_visit_go_by_the_trend(api):
    api.put("/v1/parts/p", {"on_hand": 1})
    api.put("/v1/machines/M", {"setup_cost": 700})
    api.plant(BY_AGE | {"part_id": "p"}, "A", machine_id="M")
    api.put("/v1/assets/OLD", {"type_id": "t", "installed_at": ago(days=900), "machine_id": "M"})
    assert api.advice("OLD")["spare"]["status"] == "on_hand"
    post(api, CLIMBING)
    assert api.advice("A")["spare"]["status"] == "on_hand"
    assert sum(each["replacements"]["mean"] for each in api.get("/v1/forecast")["months"][:2]) > 0.95
    machine = api.get("/v1/machines/M/recommendation")
    assert (machine["likeliest_asset_id"], machine["failure_probability"] > 0.8) == ("A", True)
    assert "A" in machine["visits"][0]["assets"]


@pytest.mark.parametrize("signal", [{"alarm_level": 4.5}, {"alarm_level": 4.5, "threshold": 7.1, "trend": False}])
def test_a_long_life_beside_an_alarm_is_said_not_to_be_trusted(lite, signal):
    lite.put("/v1/machines/M", {})
    lite.plant(BY_AGE | {"signal": signal}, machine_id="M")
    post(lite, CLIMBING)
    answer = lite.post("/v1/assets/A/responses", {"response": "deferred", "until": ago(days=-60)})
    status, reason = answer["status"], answer["recommendation"]["reason"]
    assert (status["remaining_life"]["median"] > 1000, status["forecast_disputed"]) == (True, True)
    assert "cannot be trusted" in " ".join(status["warnings"])
    assert reason.count("cannot be trusted") == 2
    assert "cannot be trusted" in lite.get("/v1/machines/M/recommendation")["reason"]
    for page in ("/", "/assets/A", "/machines/M"):
        text = lite.http.get(page).text
        assert "cannot be trusted" in text.lower()
        assert "90% sure" not in text


@pytest.mark.parametrize("model", [None, UNSUSPECTING["weibull"]])
def test_with_only_an_alarm_level_it_says_when_that_will_be_reached(lite, model):
    lite.plant(PUMP | {"signal": {"alarm_level": 4.5}, "model": model})
    post(lite, [(7 * week, 2 + 0.1 * week) for week in range(20)])
    status = lite.status()
    assert status["expected_alarm"]["age"] == approx(7 * 25, abs=5)
    assert "it will reach the alarm level of 4.5 in about" in lite.advice()["reason"]
    assert (status["forecast_from"], on_the_round(lite)) == (model and "model", {"A"})


def test_a_reading_is_due_now_once_readings_have_stopped(lite):
    lite.plant(LASER | {"inspection_interval": 24}, installed_at=ago(hours=600))
    advice = lite.read(at=ago(hours=100), value=1.0)["recommendation"]
    assert "take one" in advice["reason"]
    assert advice["inspection"]["due"]


def test_an_alarm_beside_a_model_of_age_falls_due_with_its_reading(lite):
    spec = BY_AGE | {"signal": {}, "policy": {"alarm": {"level": 5}}}
    advice = lite.evaluate(spec, [(100, 4.0), (107, 5.2)])["recommendation"]
    assert (advice["action"], advice["replacement"]["age"]) == ("replace", 107)

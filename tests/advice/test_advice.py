import csv
import io
from datetime import datetime, timedelta

import numpy as np
import pytest
from pytest import approx

from app import clock
from app.advice.queries import review_due
from app.engine.asset_type import AssetType
from tests.support.client import ago, pointers
from tests.support.types import BY_AGE, FAMILIES, HIDDEN, LASER, LINEAR, with_model


@pytest.mark.parametrize(
    ("age", "value", "action", "reason"),
    [
        (3000, 8.0, "order", "Order the spare within 214 hours, and replace in 414 hours."),
        (
            3250,
            9.0,
            "replace",
            "The spare is not ordered yet: order it now. Delivery takes 200 hours, so it will come late",
        ),
        (4000, 10.2, "replace", "Replace now: the signal has reached its threshold of 10."),
    ],
)
def test_the_action_is_what_falls_due_before_the_next_reading(lite, age, value, action, reason):
    advice = lite.evaluate(LASER, [(age, value)])["recommendation"]
    assert advice["action"] == action
    assert reason in advice["reason"]


def test_without_an_interval_the_usual_gap_between_readings_decides(lite):
    spec = LASER | {"inspection_interval": None, "lead_time": 0}
    assert lite.evaluate(spec, [(2980, 7.9), (2990, 7.95), (3000, 8.0)])["recommendation"]["action"] == "run"
    assert lite.evaluate(spec, [(2000, 5.3), (2500, 6.6), (3000, 8.0)])["recommendation"]["action"] == "replace"


@pytest.mark.parametrize(
    ("spec", "missing"),
    [
        ({"time_unit": "hour"}, ["model"]),
        (LASER | {"signal": None}, ["signal.threshold"]),
        (LASER | {"costs": {"preventive": 5}}, ["costs.failure", "costs.holding", "costs.shortage"]),
        (LASER | {"lead_time": None}, ["lead_time"]),
        (LASER | {"costs": {"preventive": 5, "failure": 50}}, ["costs.holding", "costs.shortage"]),
        (LASER | {"policy": {"objective": "availability"}}, ["durations"]),
    ],
)
def test_the_answer_names_what_is_missing(lite, spec, missing):
    advice = lite.evaluate(spec, [(100, 0.2)])["recommendation"]
    assert advice["missing"] == missing
    assert missing[0] in " ".join([advice["reason"], *advice["warnings"]])


def test_dates_follow_the_usage_per_day(api):
    api.plant(LASER | {"usage_per_day": 8})
    at = ago(minutes=1)
    advice = api.read(age=2000, at=at, value=5.4782)["recommendation"]
    expected = datetime.fromisoformat(at) + timedelta(days=(advice["replacement"]["age"] - 2000) / 8)
    assert abs(datetime.fromisoformat(advice["replacement"]["at"]) - expected) < timedelta(seconds=1)
    assert f"replace in 1,167 hours ({clock.day(expected)})" in advice["reason"]


def test_time_alone_makes_an_action_due(api):
    api.plant(BY_AGE, installed_at=ago(hours=50))
    assert (api.status()["age"], api.advice()["action"]) == (approx(50), "run")
    for hours, action in ((25, "run"), (27, "order"), (389, "order"), (392, "replace")):
        review_due(api.db, clock.now() + timedelta(hours=hours))
        assert api.items("/v1/fleet")[0]["action"] == action
    changes = api.items("/v1/assets/A/recommendations", changes_only=True)
    assert [(each["action"], each["cause"]) for each in changes] == [
        ("run", "settings"),
        ("order", "time"),
        ("replace", "time"),
    ]


def test_an_asset_whose_readings_stopped_is_stale_and_its_overdue_plan_stands(api):
    api.plant(LINEAR)
    answer = api.read(age=2000, at=ago(days=900), value=5.5)
    assert (answer["status"]["stale"], answer["status"]["age"]) == (True, approx(2000 + 900 * 24, rel=1e-3))
    assert (
        answer["recommendation"]["replacement"]["age"]
        == api.evaluate(LINEAR, [(2000, 5.5)])["recommendation"]["replacement"]["age"]
    )
    assert answer["recommendation"]["reason"].startswith("Replace now: it fell due")
    assert not api.read(age=2100, at=ago(hours=1), value=5.7)["status"]["stale"]


def test_readings_with_no_dates_go_stale_by_their_arrival(lite):
    lite.plant(LASER)
    lite.read(age=500, value=1.0)
    review_due(lite.db, clock.now() + timedelta(hours=800))
    assert [(row["stale"], row["age"]) for row in lite.items("/v1/fleet", stale=True)] == [(True, 500)]


@pytest.mark.parametrize("route", ["status", "recommendation"])
def test_a_poll_with_the_etag_is_told_nothing_has_changed(api, route):
    api.plant(LASER, installed_at=ago(days=30))
    path = f"/v1/assets/A/{route}"
    same = {"If-None-Match": api.http.get(path).headers["etag"]}
    api.get(path, headers=same, expect=304)
    api.read(at=ago(hours=1), value=2.0)
    api.get(path, headers=same, expect=200)


@pytest.mark.parametrize("name", FAMILIES)
def test_curves_agree_with_the_status_and_the_plan(lite, name):
    answer = lite.evaluate(FAMILIES[name] | {"durations": {"preventive": 1, "failure": 30}}, curves=True)
    curves, replacement = answer["curves"], answer["recommendation"]["replacement"]
    assert {len(values) for key, values in curves.items() if key != "frontier"} == {201}
    assert np.interp(answer["status"]["remaining_life"]["median"], curves["age"], curves["reliability"]) == approx(
        0.5, abs=0.01
    )
    assert np.trapezoid(curves["density"], curves["age"]) == approx(1 - curves["reliability"][-1], abs=0.01)
    assert curves["hazard"][40] == approx(curves["density"][40] / curves["reliability"][40])
    assert min(curves["cost_rate"][1:]) == approx(replacement["cost_rate"], rel=0.01)
    assert curves["frontier"]


def test_the_fleet_lists_the_most_urgent_first(api):
    wear = {"new": 0.5, "failed": 11, "worn": 6, "due": 9, "=order": 8}
    api.plant(LASER, *wear, tags=["hall"])
    api.plant({"time_unit": "day"}, "unknown", type_id="bare")
    api.post(
        "/v1/readings", {"readings": [{"asset_id": name, "age": 3000, "value": value} for name, value in wear.items()]}
    )
    order = ["failed", "due", "=order", "worn", "new", "unknown"]
    first = api.get("/v1/fleet", limit=4)
    assert [row["asset_id"] for row in first["items"] + api.items("/v1/fleet", cursor=first["next_cursor"])] == order
    assert [row["asset_id"] for row in api.items("/v1/fleet", action="replace", tag="hall", type_id="t")] == order[:2]
    rows = list(csv.DictReader(io.StringIO(api.http.get("/v1/fleet", headers={"Accept": "text/csv"}).text)))
    assert [row["asset_id"] for row in rows] == [name.replace("=", "'=") for name in order]
    assert api.get("/v1/assets/unknown/curves")["age"] == []


@pytest.mark.parametrize("name", FAMILIES)
def test_each_family_goes_from_new_to_replace(api, name):
    api.plant(FAMILIES[name])
    api.run_jobs()
    spec, rng = AssetType(**FAMILIES[name]), np.random.default_rng(2)
    median = spec.model.new_life(spec.signal).median
    ages = (spec.model.reading_interval or spec.inspection_interval or median / 30) * np.arange(1, 200)
    drawn = next(
        life for _ in range(99) if 1 < (life := spec.model.simulate(rng, ages, spec.signal)).life / median < 1.5
    )
    assert api.advice()["action"] in ("run", "order")
    for age, value in drawn.readings or [(age, 0) for age in ages[ages < drawn.life]]:
        answer = api.read(age=age, value=value)
        if answer["recommendation"]["action"] == "replace":
            break
    assert (answer["recommendation"]["action"], answer["status"]["state"]) == ("replace", "running")
    assert age > drawn.life / 5


def test_a_hidden_state_asset_follows_the_policy_once_it_is_solved(api):
    api.plant(HIDDEN)
    api.put("/v1/assets/dear", {"type_id": "t", "costs": {"failure": 30_000}})
    assert "general rule" in api.advice()["warnings"][0]
    assert [job["kind"] for job in api.items("/v1/jobs")] == ["inspection_policy"] * 2
    api.run_jobs()
    told = {}
    for asset_id in ("A", "dear"):
        for week, label in enumerate(["good"] * 10 + ["worn"] * 20, 1):
            advice = api.read(asset_id, age=week, value=label)["recommendation"]
            assert advice["basis"] == "inspection_policy"
            assert "general rule" not in str(advice["warnings"])
            assert advice["order"]["age"] <= max(advice["replacement"]["age"] - 2, week)
            assert (advice["action"] == "replace") == (advice["replacement"]["age"] == week)
            if advice["action"] == "replace":
                assert "inspection policy" in advice["reason"]
                told[asset_id] = week
                break
    assert told["dear"] < told["A"]


@pytest.mark.parametrize(
    ("spec", "pointer"),
    [
        (LASER | {"signal": {"threshold": -1}}, "signal/threshold"),
        (LASER | {"signal": {"threshold": 10, "direction": "falling"}}, "signal/threshold"),
        (with_model(LASER, rate=3), "model/rate"),
        (with_model(LASER, shape=0), "model/shape"),
        (with_model(LASER, family="gama"), "model/family"),
        (with_model(LINEAR, family="exponential", offset=10), "signal/threshold"),
        (with_model(LINEAR, family="power", power=-1, intercept_mean=1), "model/intercept_mean"),
        (LASER | {"lead_time": -1}, "lead_time"),
        (LASER | {"lead_time": {"least": 5, "usual": 1, "longest": 9}}, "lead_time/usual"),
        (LASER | {"usage_per_day": 25}, "usage_per_day"),
        (with_model(HIDDEN, transition=[[1, 0, 0], [0, 0.5, 0.4], [0, 0, 1]]), "model/transition/1"),
        (with_model(HIDDEN, transition=[[1, 0], [0, 1]]), "model/emission"),
        (with_model(HIDDEN, emission=[[1, 0, 0], [1, 0, 0], [0.5, 0.5]]), "model/emission/2"),
        (with_model(HIDDEN, bins=[5, 2]), "model/bins/1"),
        (with_model(HIDDEN, labels=["a", "b", "a"]), "model/labels/2"),
    ],
)
def test_a_bad_type_is_named_by_position(lite, spec, pointer):
    assert pointers(lite.evaluate(spec, expect=422)) == [f"#/type/{pointer}"]
    assert pointers(lite.put("/v1/asset-types/t", spec, expect=422)) == [f"#/{pointer}"]
    assert lite.items("/v1/asset-types") == []


def test_evaluate_names_a_bad_reading_by_position(lite):
    problem = lite.evaluate(HIDDEN, [(1, "good"), (2, "Good")], expect=422)
    assert pointers(problem) == ["#/readings/1/value"]
    assert "'good', 'worn' or 'bad'" in problem["detail"]
    assert pointers(lite.evaluate(LASER, [(5, 1), (5, 2)], expect=422)) == ["#/readings/1"]
    assert pointers(lite.evaluate(LASER, [(5, 1)], age=4, expect=422)) == ["#/age"]


def test_a_lead_time_alone_gives_an_order(lite):
    advice = lite.evaluate(LASER | {"costs": {}}, [(3000, 9.97)])["recommendation"]
    assert (advice["action"], advice["replacement"]) == ("order", None)
    assert "fail before the next reading" in advice["reason"]


def test_advice_that_rests_on_a_dropout_says_so(lite):
    usual, dropped = (lite.evaluate(LINEAR, [(3000, 9.3), (3010, value)])["recommendation"] for value in (9.2, 0))
    assert ["far better" in each["reason"] for each in (usual, dropped)] == [False, True]
    assert lite.evaluate(LASER, [(3000, 9.3), (3010, 0)])["recommendation"]["action"] == "replace"


@pytest.mark.parametrize(("spec", "value"), [(LASER, -9999), (with_model(LASER, spike_limit=6), 0)])
def test_a_dead_sensor_does_not_call_a_replacement_off(lite, spec, value):
    advice = lite.evaluate(spec, [(2990, 9.29), (3000, 9.3), (3010, value)])["recommendation"]
    assert advice["action"] == "replace"
    assert f"reading of {value:,}" in " ".join(advice["warnings"])


@pytest.mark.parametrize(("ordered", "words", "late"), [(21, "should have come", False), (1, "due on", True)])
def test_the_wait_for_a_spare_goes_on_after_a_failure(lite, ordered, words, late):
    lite.plant(LASER, installed_at=ago(days=120))
    lite.event("failure", at=ago(days=20))
    advice = lite.event("spare_ordered", at=(at := ago(days=ordered)))["recommendation"]
    assert words in advice["reason"]
    assert advice["spare"]["late"] == late
    assert datetime.fromisoformat(advice["spare"]["arrives_at"]) == datetime.fromisoformat(at) + timedelta(hours=200)


def test_a_mistyped_low_age_moves_no_date_and_is_told(api):
    api.plant(LASER)
    before = api.read(at=ago(hours=2), age=3000, value=8.0)["recommendation"]
    after = api.read(at=ago(hours=1), age=300, value=8.0)["recommendation"]
    assert after["replacement"]["at"] == before["replacement"]["at"]
    assert "lower age" in after["warnings"][0]


def test_a_part_that_runs_at_a_loss_is_not_blamed_on_its_risk(lite):
    spec = LASER | {"costs": LASER["costs"] | {"production": 1, "operating": 2}, "policy": {"objective": "net_benefit"}}
    assert "earns no more than it costs" in lite.evaluate(spec, [(2000, 5.5)])["recommendation"]["reason"]

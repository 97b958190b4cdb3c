"""The date that a planner gives places the task: in the plan, the stop, the visit, the budget and the results."""

import csv
from datetime import UTC, datetime

import pytest
from pytest import approx

from tests.support.client import ago
from tests.support.pages import Page
from tests.support.types import LASER

BELT = {
    "time_unit": "day",
    "model": {"family": "weibull", "shape": 4, "scale": 600},
    "costs": {"preventive": 1000, "failure": 8000},
}
REPAIRABLE = BELT | {"repair": {"cost": 150, "age_reduction": 0.8}}


def day(ahead):
    return ago(days=-ahead)[:10]


def plan_for(api, ahead, asset_id="A", response="planned", **more):
    given = {"response": response, "until": day(ahead), **more}
    return api.post(f"/v1/assets/{asset_id}/responses", given)["recommendation"]


def tasks(api, **query):
    return [(each["asset_id"], each["task"], each["due_at"][:10]) for each in api.items("/v1/plan", **query)]


def by_month(api, name):
    months = api.get("/v1/forecast")["months"]
    return {each["month"]: each[name]["mean"] for each in months}


@pytest.mark.parametrize("ahead", [0, 3, 7])
@pytest.mark.parametrize("spec", [BELT, {"time_unit": "cycle"}])
def test_work_that_is_planned_early_is_on_the_week_s_plan_and_its_sheet(lite, spec, ahead):
    lite.plant(spec, installed_at=ago(days=20))
    plan_for(lite, ahead)
    assert tasks(lite) == [("A", "replace", day(ahead))]
    (row,) = csv.DictReader(lite.http.get("/v1/plan?format=csv").text.lstrip("\ufeff").splitlines())
    assert (row["Asset"], row["Due"]) == ("A", day(ahead))
    for path, title in (("/", "Within seven days"), ("/plan", "The days ahead")):
        assert f"<h2>{title if ahead else 'Today'}</h2>" in Page(lite, path).text


def test_a_part_is_in_a_stop_only_if_its_day_is(api):
    api.plant(BELT, installed_at=ago(days=280), tags=["hall"])
    api.put("/v1/stops/s", {"tag": "hall", "starts_at": ago(days=-9), "ends_at": ago(days=-11), "discount": 0.6})
    advised = api.advice()
    assert advised["stop"]["id"] == "s"
    same_day = {"response": "planned", "until": advised["replacement"]["at"][:10]}
    accepted = api.post("/v1/assets/A/responses", same_day)["recommendation"]
    assert accepted["stop"] == advised["stop"] | {"saving": approx(advised["stop"]["saving"], rel=1e-3)}
    for ahead, response in ((3, "planned"), (12, "planned"), (20, "deferred")):
        advice = plan_for(api, ahead, response=response)
        assert (advice["stop"], "which saves" in advice["reason"], "gives up" in advice["reason"]) == (
            None,
            False,
            True,
        )
        assert "No replacement is advised or planned" in Page(api, "/stops/s").text
    for ahead in (9, 11):
        assert 500 < plan_for(api, ahead)["stop"]["saving"] < 600
        assert [each["stop_id"] for each in api.items("/v1/plan", days=30)] == ["s"]
        assert 'href="/assets/A"' in Page(api, "/stops/s").text
    assert api.get("/v1/forecast", months=3)["total"]["cost"]["p05"] == 400


def test_a_visit_follows_the_planner_s_day_or_goes_on_without_the_part(api):
    api.put("/v1/machines/M", {"setup_cost": 300})
    api.plant(BELT, "A", "B", "C", installed_at=ago(days=200), machine_id="M")
    advised = api.advice()["replacement"]["age"]
    assert api.advice()["visit"]["assets"] == ["A", "B", "C"]
    assert (plan_for(api, 400, accept_risk=True)["visit"], api.advice("B")["visit"]["assets"]) == (None, ["B", "C"])
    assert api.advice("B")["visit"]["saving"] == approx(300, rel=0.01)
    near = round(advised - 200) + 3
    advice = plan_for(api, near)
    assert (advice["visit"]["assets"], advice["visit"]["at"][:10]) == (["A", "B", "C"], day(near))
    assert advice["replacement"]["age"] == approx(advised, rel=0.01)
    assert {date for *_, date in tasks(api, days=200)} == {day(near)}
    assert plan_for(api, near + 30, response="deferred")["visit"] is None


@pytest.mark.parametrize("wrong", ["replacement", "failure"])
def test_withdrawing_a_wrong_event_brings_the_plan_back(api, wrong):
    api.plant(BELT, installed_at=ago(days=300))
    planned = plan_for(api, 5, reference="WO-1")["response"]
    event = api.event(wrong, at=ago(minutes=1))
    assert event["recommendation"]["response"] is None
    api.delete(f"/v1/assets/A/events/{event['event']['id']}")
    assert (api.advice()["response"]["id"], tasks(api)) == (planned["id"], [("A", "replace", day(5))])
    assert api.items("/v1/assets/A/responses")[0]["ended_by"] is None

    api.delete(f"/v1/assets/A/responses/{planned['id']}")
    api.delete(f"/v1/assets/A/events/{api.event(wrong, at=ago(minutes=2))['event']['id']}")
    assert api.advice()["response"] is None


def test_a_repair_is_given_a_date_is_in_the_budget_and_ends_its_plan(api):
    api.plant(REPAIRABLE, installed_at=ago(days=250))
    assert api.advice()["action"] == "repair"
    this_month = f"{datetime.now(UTC):%Y-%m}"
    first = api.get("/v1/forecast", months=1)["total"]
    assert (by_month(api, "repairs")[this_month], first["cost"]["p05"]) == (1, 150)
    assert plan_for(api, 35)["response"]["task"] == "repair"
    assert tasks(api, days=90) == [("A", "repair", day(35))]
    assert {month for month, count in by_month(api, "repairs").items() if count} == {day(35)[:7]}
    assert api.event("repair", at=ago(minutes=1))["recommendation"]["response"] is None
    assert api.items("/v1/assets/A/responses")[0]["ended_by"] == "repair"


def test_a_failed_machine_is_not_left_standing_with_no_warning(lite):
    lite.plant(BELT | {"lead_time": 30}, installed_at=ago(days=300))
    lite.event("failure", at=ago(hours=1))
    assert plan_for(lite, 31)["response"]["warnings"] == []  # No spare can come sooner.
    assert "would stand still until" in plan_for(lite, 77)["response"]["warnings"][0]
    assert by_month(lite, "failures")[day(77)[:7]] >= 1
    assert (lite.items("/v1/fleet")[0]["needs_attention"], lite.items("/v1/plan")[0]["task"]) == (True, "order")


def test_an_early_date_claims_the_spare_on_the_shelf(lite):
    lite.put("/v1/parts/P", {"on_hand": 1})
    lite.plant(BELT | {"part_id": "P", "lead_time": 30}, "OLDER", installed_at=ago(days=100))
    lite.put("/v1/assets/A", {"type_id": "t", "installed_at": ago(days=50)})
    saved = Page(lite, "/assets/A").send("response", until=day(3))
    assert (saved.said("error"), lite.advice()["spare"]["status"]) == ("", "on_hand")
    assert "no spare left for it" in plan_for(lite, 5, "OLDER")["response"]["warnings"][0]


def test_a_finding_changes_the_row_and_a_defect_leads_to_the_work(lite):
    lite.plant({"time_unit": "day", "signal": {"alarm_level": 4.5}}, installed_at=ago(days=30))
    for number, value in enumerate([2.0, 2.1, 2.05, 4.6, 4.7]):
        lite.read(at=ago(days=20 - number), value=value)
    assert "Record the finding" in Page(lite, "/plan").text
    for finding, link in (("nothing", "Answer the advice"), ("defect", "Plan the work")):
        following = Page(lite, "/assets/A?from=plan").send("finding", finding=finding)
        assert ("Record the finding" in (plan := Page(lite, "/plan").text), link in plan) == (False, True)
    assert "Now plan the work" in following.said("done")
    assert following.send("response", until=day(2)).url.path == "/plan"
    assert ("A", "replace", day(2)) in tasks(lite)


def test_the_whole_plan_prints(lite):
    lite.put("/v1/asset-types/t", BELT)
    lite.upload("asset,installed\n" + "".join(f"B{each},{ago(days=400)[:10]}\n" for each in range(520)), type_id="t")
    assert 'href="?whole=1">Print' in Page(lite, "/plan").text
    assert Page(lite, "/plan?whole=1").text.count("Set a date</a>") == 520


def test_results_charge_the_stop_s_price(lite):
    lite.plant(BELT, "IN", "OUT", installed_at=ago(days=400))
    lite.put("/v1/stops/s", {"asset_id": "IN", "starts_at": ago(days=1), "ends_at": ago(days=-1), "discount": 0.6})
    for name in ("IN", "OUT"):
        lite.event("replacement", name, at=ago(seconds=-1))
    assert lite.get("/v1/results")["types"][0]["cost"] == 1400


def test_an_order_with_no_shelf_is_followed_and_received(lite):
    lite.plant(LASER)
    lite.read(age=3000, value=9.0)
    page = Page(lite, "/spares").send("ordered")
    assert ("Ordered for one asset" in page.text, lite.advice()["spare"]["status"]) == (True, "on_order")
    assert ("At hand" in page.send("received").text, lite.advice()["spare"]["status"]) == (True, "on_hand")
    lite.event("replacement", age=3100)
    assert ("Ordered for one" in Page(lite, "/spares").text, lite.advice()["spare"]["status"]) == (False, "not_ordered")


def test_an_order_is_received_in_part_and_keeps_its_day_west_of_utc(fresh):
    fresh.put("/v1/plant", {"time_zone": "America/Los_Angeles"})
    fresh.put("/v1/parts/P", {"on_hand": 0})
    page = Page(fresh, "/spares").send("order P", quantity="5", due_at="2040-03-10").send("receive 1", quantity="2")
    assert "3 to come of 5, due 10 Mar 2040" in page.text
    assert "due 20 Mar 2040" in page.send("receive 1", due_at="2040-03-20", decision="date").text
    assert fresh.get("/v1/parts/P")["on_hand"] == 2
    assert "2 to come of 5, due 30 Mar 2040" in page.send("receive 1", quantity="1", due_at="2040-03-30").text


def test_a_defect_is_work_to_plan_though_the_readings_are_normal_and_the_advice_was_dismissed(lite):
    lite.plant({"time_unit": "day", "signal": {"alarm_level": 4.5}}, installed_at=ago(days=30))
    lite.read(at=ago(days=1), value=2.0)
    lite.post("/v1/assets/A/responses", {"response": "dismissed", "note": "Nothing to do"})
    advice = lite.post("/v1/assets/A/findings", {"finding": "defect"})["recommendation"]
    assert (advice["action"], advice["response"], advice["reason"][:13]) == ("inspect", None, "Plan the work")
    assert [(each["task"], each["finding"]) for each in lite.items("/v1/plan")] == [("inspect", "defect")]
    assert lite.event("repair", at=ago(minutes=1))["recommendation"]["action"] == "run"


def test_plans_and_who_recorded_what_survive_an_export(lite):
    lite.plant(REPAIRABLE, "A", "B", installed_at=ago(days=250))
    plan_for(lite, 4)
    plan_for(lite, 5, "B", task="replace")
    lite.event("spare_received", at=ago(minutes=2))
    lite.event("replacement", "B", at=ago(minutes=1))
    export = lite.http.get("/v1/export").content
    lite.empty()
    lite.upload(export)
    (wrong,) = lite.items("/v1/assets/B/events")
    lite.delete(f"/v1/assets/B/events/{wrong['id']}")
    assert tasks(lite) == [("A", "repair", day(4)), ("B", "replace", day(5))]
    assert (wrong["recorded_by"], lite.advice()["spare"]["status"]) == ("local", "on_hand")


def test_a_repair_that_the_advice_does_not_ask_for_leaves_the_order_and_the_replacement(lite):
    lite.plant(
        BELT | {"lead_time": 60, "costs": BELT["costs"] | {"holding": 1, "shortage": 50}}, installed_at=ago(days=250)
    )
    lite.put("/v1/stops/s", {"asset_id": "A", "starts_at": ago(days=-40), "ends_at": ago(days=-45), "discount": 0.6})
    before, cost = tasks(lite, days=90), by_month(lite, "cost")
    assert plan_for(lite, 5, task="repair")["stop"]["id"] == "s"
    assert sorted(tasks(lite, days=90)) == sorted([*before, ("A", "repair", day(5))])
    assert (len(lite.items("/v1/purchases")), by_month(lite, "cost")) == (1, approx(cost, rel=0.01))
    assert by_month(lite, "repairs")[day(5)[:7]] == 1

import csv
import io
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from pytest import approx
from scipy.integrate import quad
from scipy.stats import weibull_min

from app import clock
from app.advice.queries import review_due
from app.files.export.writing import export_plant
from app.files.options import ImportOptions
from app.files.uploads import import_file
from tests.support.client import ago
from tests.support.local import LocalApi, local_client
from tests.support.types import LASER

BELT = {
    "time_unit": "day",
    "model": {"family": "weibull", "shape": 4, "scale": 600},
    "costs": {"preventive": 1000, "failure": 8000},
}
WITH_A_SPARE = BELT | {"lead_time": 14, "costs": BELT["costs"] | {"holding": 5, "shortage": 200}}
BEST_AGE = 280.5
"""Of `BELT`, by the age replacement formula."""


def tasks(api, **query):
    return [(item["asset_id"], item["task"]) for item in api.items("/v1/plan", **query)]


def needing_attention(api):
    return [row["asset_id"] for row in api.items("/v1/fleet", needs_attention=True)]


def respond(api, days, response="planned", asset_id="A", **more):
    body = {"response": response, "until": ago(days=-days)} | more
    return api.post(f"/v1/assets/{asset_id}/responses", body)["recommendation"]["response"]


def sheet(api, path):
    return list(csv.DictReader(io.StringIO(api.http.get(path, params={"format": "csv"}).content.decode("utf-8-sig"))))


def failing_within(age, days):
    return 1 - np.exp((age / 600) ** 4 - ((age + days) / 600) ** 4)


def test_what_is_due_sooner_comes_first_and_needs_attention_sooner(api):
    for asset_id, days_left in {"LATER": 9, "SOON": 4, "OVERDUE": -100}.items():
        api.plant(BELT, asset_id, installed_at=ago(days=BEST_AGE - days_left))
    assert tasks(api) == [("OVERDUE", "replace"), ("SOON", "replace")]
    assert tasks(api, days=14)[2:] == [("LATER", "replace")]
    assert needing_attention(api) == ["OVERDUE", "SOON"]
    overdue = api.items("/v1/plan")[0]
    assert abs(datetime.fromisoformat(overdue["due_at"]) - clock.now()) < timedelta(minutes=2)
    assert overdue["overdue_since"][:7] in (ago(days=101)[:7], ago(days=99)[:7])

    review_due(api.db, clock.now() + timedelta(days=2.5))  # With no reading and no poll.
    assert "LATER" in needing_attention(api)


def test_a_week_s_delay_costs_the_risk_that_it_adds(lite):
    lite.plant(BELT, installed_at=ago(days=400))
    lite.plant(BELT, "NEW", installed_at=ago(days=1))
    lite.plant({"time_unit": "day", "model": BELT["model"]}, "UNPRICED", type_id="u")
    by_asset = {row["asset_id"]: row["cost_of_waiting"] for row in lite.items("/v1/fleet")}
    assert by_asset == {"A": approx(7000 * failing_within(400, 7), rel=0.02), "NEW": 0, "UNPRICED": None}
    assert lite.get("/v1/plan")["cost_of_waiting"] == lite.items("/v1/plan")[0]["cost_of_waiting"] == by_asset["A"]


def test_a_late_order_costs_the_wait_for_the_spare_and_the_later_replacement(lite):
    lite.plant(WITH_A_SPARE, installed_at=ago(days=400))
    (order,) = lite.items("/v1/plan", task="order")
    on_time, late = (quad(lambda days: failing_within(400, days), start, start + 14)[0] for start in (0, 7))
    expected = 200 * (late - on_time) + 7000 * (failing_within(400, 21) - failing_within(400, 14))
    assert order["cost_of_waiting"] == approx(expected, rel=0.02)
    lite.event("failure", at=ago(hours=1))
    assert [each["cost_of_waiting"] for each in lite.items("/v1/plan")] == [7 * 200] * 2


def test_an_alarm_and_a_reading_are_tasks_and_an_alarm_that_no_forecast_knows_has_no_price(lite):
    lite.plant(
        BELT | {"signal": {"unit": "mm/s", "alarm_level": 4.5}, "inspection_interval": 7}, installed_at=ago(days=30)
    )
    lite.read(at=ago(days=1), value=6.0)
    inspect, read = lite.items("/v1/plan")
    assert (inspect["task"], inspect["cost_of_waiting"], read["task"]) == ("inspect", None, "read")
    assert inspect["summary"] == "Reads 6 mm/s; the alarm level is 4.5."


def test_assets_with_no_dates_are_counted_from_now(lite):
    lite.plant(BELT, entry_age=BEST_AGE - 20)
    lite.plant(BELT | {"time_unit": "cycle"}, "CYCLES", type_id="c", entry_age=400)
    assert tasks(lite) == [("CYCLES", "replace")]
    due = datetime.fromisoformat(lite.items("/v1/plan", days=30)[1]["due_at"])
    assert (due - clock.now()).total_seconds() / 86400 == approx(20, abs=1)


def test_one_list_of_purchases_has_assets_with_and_without_a_shelf(api):
    api.put("/v1/parts/P", {"on_hand": 1, "unit_cost": 50})
    api.plant(WITH_A_SPARE | {"part_id": "P"}, "S1", "S2", "S3", type_id="shelved", installed_at=ago(days=400))
    api.plant(WITH_A_SPARE, "OWN", installed_at=ago(days=275))
    by_part = {each["part_id"]: each for each in api.items("/v1/purchases")}
    assert {part: each["asset_ids"] for part, each in by_part.items()} == {"P": ["S2", "S3"], None: ["OWN"]}
    assert (by_part["P"]["quantity"], by_part["P"]["cost"]) == (2, 100)
    api.post("/v1/parts/P/orders", {"quantity": 2})
    api.event("spare_ordered", "OWN", at=ago(minutes=1))
    assert api.items("/v1/purchases") == tasks(api, task="order") == []


def test_a_shelf_s_own_need_is_in_both_lists(lite):
    at_random = {"model": {"family": "weibull", "shape": 1, "scale": 100}, "costs": {"holding": 99, "shortage": 1}}
    spec = WITH_A_SPARE | at_random | {"part_id": "P", "policy": {"objective": "run_to_failure"}}
    lite.put("/v1/parts/P", {"on_hand": 0})
    lite.plant(spec, *"ABCDEFGH", installed_at=ago(days=10))
    wanted = lite.get("/v1/parts/P/recommendation")["order_now"]
    assert [each["quantity"] for each in lite.items("/v1/purchases")] == [wanted] != [0]
    plan = lite.get("/v1/plan")
    assert len(plan["items"]) + sum(each["quantity"] for each in plan["stock_orders"]) == wanted


@pytest.mark.parametrize("response", ["planned", "deferred"])
def test_a_risky_date_stays_in_sight_until_the_risk_is_accepted(api, response):
    api.plant(BELT, installed_at=ago(days=400))
    assert respond(api, 10, response)["warnings"] == needing_attention(api) == []
    given = {"response": response, "until": ago(days=-250)}
    risky = api.post("/v1/assets/A/responses", given)["recommendation"]["response"]
    assert risky["warnings"][0].endswith(f"is {100 * failing_within(400, 250):.0f}%.")
    assert (risky["at_risk"], needing_attention(api), api.items("/v1/plan")[0]["at_risk"]) == (True, ["A"], True)

    api.post("/v1/assets/A/responses", given | {"accept_risk": True}, expect=201)
    api.post("/v1/assets/A/responses", given, expect=200)  # A CMMS sends its work orders again.
    assert api.items("/v1/plan") == []
    (item,) = api.items("/v1/plan", days=250)
    assert (needing_attention(api), item["at_risk"], item["response"]["actor"]) == ([], False, "local")


def test_an_accepted_risk_and_one_that_is_not_survive_an_export(lite, tmp_path):
    lite.plant(BELT, "A", "B", installed_at=ago(days=400))
    respond(lite, 250, accept_risk=True)
    respond(lite, 250, asset_id="B")
    (folder := tmp_path / "export").mkdir()
    export_plant(lite.db, folder)
    with local_client(f"sqlite:///{tmp_path}/copy.db") as client:
        copy = LocalApi(client)
        import_file(copy.db, folder, ImportOptions())
        assert needing_attention(copy) == needing_attention(lite) == ["B"]


def test_planning_the_work_does_not_answer_the_order(lite):
    lite.plant(WITH_A_SPARE, installed_at=ago(days=275))
    assert "not ordered" in respond(lite, 5)["warnings"][0]
    assert respond(lite, 20)["warnings"] == []
    assert (needing_attention(lite), len(lite.items("/v1/purchases"))) == (["A"], 1)
    lite.event("spare_ordered", at=ago(minutes=1))
    assert needing_attention(lite) == []
    assert "is due on" in respond(lite, 5)["warnings"][0]


def test_a_planned_job_s_order_is_told_when_it_falls_due_and_a_spare_that_gets_late_is_news(lite):
    hook = lite.post("/v1/webhooks", {"url": "http://127.0.0.1:9/", "events": ["recommendation.changed"]})
    lite.plant(WITH_A_SPARE, installed_at=ago(days=240))
    assert respond(lite, 45, accept_risk=True)["warnings"] == needing_attention(lite) == []
    review_due(lite.db, clock.now() + timedelta(days=35))
    (told,) = [each["payload"]["data"] for each in lite.items(f"/v1/webhooks/{hook['id']}/deliveries")]
    assert (told["action"], told["response"]["at_risk"]) == ("order", True)


def test_the_spreadsheets_are_for_people(lite):
    lite.put("/v1/plant", {"currency": "€", "time_zone": "Pacific/Kiritimati"})
    lite.plant(WITH_A_SPARE, "=A", installed_at=ago(days=400))
    row = sheet(lite, "/v1/plan")[0]
    today = (datetime.now(UTC) + timedelta(hours=14)).date().isoformat()
    assert (row["Due"], row["Task"], row["Asset"], row["Cost of a week's delay (€)"]) == (today, "Replace", "'=A", "99")
    assert sheet(lite, "/v1/purchases")[0]["For the assets"] == "'=A"


def test_the_budget_s_assets_add_up_to_its_months(lite):
    lite.plant(BELT, "OLD", installed_at=ago(days=400))
    lite.plant(LASER, "L1", "L2", type_id="laser", installed_at=ago(days=1))
    months = lite.get("/v1/forecast")["months"]
    assert months[0]["assets"][0] == {
        "asset_id": "OLD",
        "name": None,
        "type_id": "t",
        "replacements": 1,
        "cost": 1000,
        "repairs": 0,
    }
    rows = sheet(lite, "/v1/forecast")
    for month in months:
        listed = sum(int(row["Expected cost"]) for row in rows if row["Month"] == month["month"])
        assert listed == approx(month["cost"]["mean"], abs=2)


def test_a_machine_s_next_visit_is_never_in_the_past(lite):
    lite.put("/v1/machines/M", {"setup_cost": 100})
    lite.plant(BELT, installed_at="2020-03-01T00:00:00Z", machine_id="M")
    lite.event("failure", at="2021-03-01T00:00:00Z")
    (visit,) = lite.get("/v1/machines/M/recommendation")["visits"]
    assert (visit["at"] > ago(minutes=2), visit["overdue_since"]) == (True, "2021-03-01T00:00:00Z")


def test_the_fleet_by_risk_has_the_worst_first(api):
    for asset_id, age in {"NEW": 0, "OVERDUE": 700, "FAILED": 5, "WORN": 300}.items():
        api.plant(BELT, asset_id, entry_age=age)
    api.event("failure", "FAILED", age=6)
    api.plant({"time_unit": "cycle"}, "UNKNOWN", type_id="other")
    first = api.get("/v1/fleet", sort="risk", limit=2)
    rows = first["items"] + api.items("/v1/fleet", sort="risk", cursor=first["next_cursor"])
    life = weibull_min(BELT["model"]["shape"], scale=BELT["model"]["scale"])
    risks = [approx(1 - life.sf(age + 30) / life.sf(age), abs=1e-4) for age in (700, 300, 0)]
    assert [row["asset_id"] for row in rows] == ["FAILED", "OVERDUE", "WORN", "NEW", "UNKNOWN"]
    assert [row["risk"] for row in rows] == [1, *risks, None]


def test_a_part_that_may_not_last_until_its_date_keeps_its_spare(lite):
    lite.put("/v1/parts/p", {"on_hand": 1})
    lite.plant(WITH_A_SPARE | {"part_id": "p"}, "A", installed_at=ago(days=600))
    lite.plant(WITH_A_SPARE | {"part_id": "p"}, "B", installed_at=ago(days=100))
    respond(lite, 400)
    assert [lite.advice(each)["spare"]["status"] for each in "AB"] == ["on_hand", "not_ordered"]


@pytest.mark.parametrize(("days", "is_missed"), [(5, True), (20, False)])
def test_work_in_a_stop_says_if_its_spare_cannot_be_there(lite, days, is_missed):
    lite.plant(WITH_A_SPARE, installed_at=ago(days=250))
    stop = {"asset_id": "A", "starts_at": ago(days=-days), "ends_at": ago(days=-days - 1), "discount": 0.6}
    lite.put("/v1/stops/s", stop)
    (item,) = lite.items("/v1/plan", days=30, task="replace")
    assert (item["stop"], "only if a spare can be had" in item["summary"]) == ("s", is_missed)

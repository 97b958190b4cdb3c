"""Every page of the demo, against the API and against the others."""

import html
import random
import re
import tempfile
from collections import Counter

import pytest

from app.dashboard.plain_words import in_plain_words
from app.demo.plant import build_plant
from tests.support.client import ago, asset_path
from tests.support.local import HTML, LocalApi, local_client, submit

API_NAME = re.compile(r"\b[a-z]+(?:_[a-z0-9]+)+\b|\b(?:costs|signal|policy|recommendation|condition)\.[a-z]+|/v1/")


@pytest.fixture(scope="module")
def demo():
    with tempfile.TemporaryDirectory() as folder, local_client(f"sqlite:///{folder}/demo.db") as client:
        api = LocalApi(client)
        build_plant(api.db)
        yield api


def page(api, path):
    answer = api.http.get(path, headers=HTML)
    assert answer.status_code == 200, path
    return answer.text


def words(markup):
    shown = re.sub(r"<script.*?</script>|<small id=\"webhook-template.*?</small>", "", markup, flags=re.S)
    return html.unescape(re.sub(r"<[^>]+>", " ", shown))


def assets_in(markup):
    return {html.unescape(each) for each in re.findall(r'href="/assets/[^"?]+">(?:<b>)?([^<]+)<', markup)}


def section(markup, title):
    return re.split(f"<h2>(?:<a [^>]*>)?{title}(?:</a>)?</h2>|$", markup)[1].partition("<h2>")[0]


def check_that_the_pages_agree(api):
    fleet = api.items("/v1/fleet")
    plan = api.get("/v1/plan", limit=1000)
    open_tasks = [
        each for each in plan["items"] if each["task"] != "read" and (each["at_risk"] or not each["response"])
    ]
    assert {each["asset_id"] for each in open_tasks} == {row["asset_id"] for row in fleet if row["needs_attention"]}
    on_plan = {(each["asset_id"], each["task"]) for each in plan["items"]}
    assert {
        (row["asset_id"], row["action"]) for row in fleet if row["action"] != "run" and not row["response"]
    } <= on_plan
    assert [each["due_at"] for each in plan["items"]] == sorted(each["due_at"] for each in plan["items"])
    assert {name for name, task in on_plan if task == "read"} == {
        row["asset_id"] for row in api.items("/v1/inspections")
    }
    for row in (row for row in fleet if row["needs_attention"]):
        costs = [each["cost_of_waiting"] for each in plan["items"] if each["asset_id"] == row["asset_id"]]
        assert row["cost_of_waiting"] == max((each for each in costs if each is not None), default=None)
        assert row["cost_of_waiting"] is not None or row["doubtful"] or row["forecast_from"] is None

    to_order = sorted(each["asset_id"] for each in open_tasks if each["task"] == "order")
    purchases = api.items("/v1/purchases")
    assert sorted(name for each in purchases for name in each["asset_ids"]) == to_order
    fleet_page, plan_page, spares_page = (page(api, path) for path in ("/", "/plan", "/spares"))
    spares = len(to_order) + sum(each["quantity"] for each in plan["stock_orders"])
    assert f"<h1>{spares} spares to order</h1>" in spares_page
    assert assets_in(spares_page.partition("</table>")[0]) == set(to_order)
    for task, count in Counter(each["task"] for each in open_tasks).items():
        assert re.search(rf'class="tile {task}"[^>]*><b>{count}</b>', fleet_page)
        assert f"{count} to {task}" in plan_page
        assert len(assets_in(page(api, f"/?show={task}"))) == count
    today = assets_in(section(fleet_page, "Today"))
    assert today == assets_in(section(plan_page, "Today"))
    assert f"attention, {len(today)} today" in fleet_page
    check_that_dates_and_savings_agree(api, fleet)
    return today


def check_that_dates_and_savings_agree(api, fleet):
    year = [each for each in api.items("/v1/plan", days=360) if each["task"] in ("replace", "repair")]
    work = {(each["asset_id"], each["task"]): each for each in year}
    budget = {
        (month["month"], each["asset_id"]): each
        for month in api.get("/v1/forecast")["months"]
        for each in month["assets"]
    }
    for row in fleet:
        advice, task = api.advice(row["asset_id"]), work.get((row["asset_id"], "replace"))
        if row["response"] == "planned":
            planned = work[row["asset_id"], advice["response"]["task"]]
            assert planned["due_at"] == row["response_until"]
            spent = budget[planned["due_at"][:7], row["asset_id"]]
            lasts = 1 if row["state"] == "failed" else 1 - (advice["response"]["failure_probability"] or 0)
            assert spent["repairs" if planned["task"] == "repair" else "replacements"] >= lasts - 0.02
        if task:
            assert task["stop_id"] == (advice["stop"] or {}).get("id")
        for other in advice["visit"]["assets"] if advice["visit"] and task else ():
            assert work[other, "replace"]["due_at"][:10] == task["due_at"][:10]
    for stop in api.items("/v1/stops"):
        own = {each["asset_id"]: each["due_at"][:10] for each in year if each["stop_id"] == stop["id"]}
        assert assets_in(page(api, f"/stops/{stop['id']}")) == own.keys()
        assert all(stop["starts_at"][:10] <= day <= stop["ends_at"][:10] for day in own.values())


@pytest.mark.long
@pytest.mark.parametrize("seed", range(2))
def test_the_pages_agree_after_each_kind_of_answer(tmp_path, seed):
    rng = random.Random(seed)
    with local_client(f"sqlite:///{tmp_path}/demo.db") as client:
        api = LocalApi(client)
        build_plant(api.db)
        api.put("/v1/plant", {"time_zone": "UTC"})
        busy = sorted({each["asset_id"] for each in api.items("/v1/plan", days=60) if each["task"] != "read"})
        event = {}
        for kind in ("planned", "planned repair", "deferred", "dismissed", "withdrawn", "replaced", "undone") * 3:
            asset_id = event["asset_id"] if kind == "undone" else rng.choice(busy)
            path = asset_path(asset_id)
            if kind == "replaced":
                event = api.event("replacement", asset_id, at=ago(seconds=rng.randrange(600)))["event"]
            elif kind == "undone":
                api.delete(f"{path}/events/{event['id']}")
            elif kind == "withdrawn" and (standing := api.advice(asset_id)["response"]):
                api.delete(f"{path}/responses/{standing['id']}")
            elif kind != "withdrawn":
                response, _, task = kind.partition(" ")
                until = None if kind == "dismissed" else ago(days=-rng.choice([0, 1, 3, 7, 20, 45]))[:10]
                given = {"response": response, "task": task or None, "until": until, "note": "Why"}
                api.post(f"{path}/responses", given | {"accept_risk": rng.random() < 0.5})
            check_that_the_pages_agree(api)


def test_the_pages_agree_before_and_after_a_planner_s_work(demo):
    assert "FAN-201" not in check_that_the_pages_agree(demo)
    late = {"response": "planned", "until": ago(days=-28)[:10]}
    warned = submit(demo, "/assets/FAN-201", "response", **late)
    assert re.search(r"Not saved yet.</b> The chance that it fails before .* is [67]\d%", warned.text)
    confirmed = {"despite": "accepted", "warned_of": f"planned {late['until']}"}
    later = submit(demo, "/assets/FAN-201", "response", **late | confirmed | {"until": ago(days=-40)[:10]})
    assert ("Not saved yet" in later.text, demo.advice("FAN-201")["response"]) == (True, None)
    submit(demo, "/assets/FAN-201", "response", **late | confirmed | {"despite": "in_sight"})
    submit(demo, "/assets/CMP-802", "response", response="planned", until=ago(days=-26)[:10])
    submit(demo, "/spares", "ordered", id="BLT-502")
    submit(demo, "/spares", "order LD-808", part_id="LD-808", quantity="1")
    assert "FAN-201" in check_that_the_pages_agree(demo)
    assert 'class="done"' not in page(demo, "/assets/FAN-201?saved=response")
    assert "CMP-802" in assets_in(page(demo, "/spares").partition("</table>")[0])

    submit(demo, "/assets/FAN-201", "accept_risk", id=demo.advice("FAN-201")["response"]["id"])
    days = {"starts_at": ago(days=-5)[:10], "ends_at": ago(days=-6)[:10]}
    assert submit(demo, "/stops", "stop", name="Line 2", tag="Packing", discount="60", **days).status_code == 303
    assert "FAN-201" not in check_that_the_pages_agree(demo)
    assert "risk accepted" in section(page(demo, "/plan?days=30"), "The days ahead")
    assert "LAS-102" in assets_in(section(page(demo, "/plan"), "In the stop “Line 2”"))


def test_no_page_shows_an_api_name_and_every_forecast_has_its_line(demo):
    demo.plant(
        {"time_unit": "cycle", "model": {"family": "weibull", "shape": 3, "scale": 90}}, "BARE", machine_id="BFP-1"
    )
    demo.read("BARE", age=3, value=1.0)
    demo.post("/v1/webhooks", {"url": "http://127.0.0.1:9/"})
    paths = "/ /plan /round /machines /machines/BFP-1 /spares /budget /results /stops /types /jobs /admin /admin/audit"
    one_of_each = {row["type_id"]: row for row in demo.items("/v1/fleet")[::-1]}
    for type_id, row in one_of_each.items():
        paths += f" /types/{type_id}"
        markup = page(demo, f"/assets/{row['asset_id'].replace('/', '%2F')}")
        assert API_NAME.findall(words(markup)) == [], row["asset_id"]
        if row["remaining_life_median"] and row["last_value"] is not None and row["asset_id"] != "BARE":
            assert re.search(r'"name": "(Provisional f|F)orecast"', markup), row["asset_id"]
    assert {path: names for path in paths.split() if (names := API_NAME.findall(words(page(demo, path))))} == {}
    demo.delete("/v1/assets/BARE")


@pytest.mark.parametrize(
    ("message", "shown"),
    [
        ("To plan it, give the type costs.holding.", "To plan it, give the type the cost of holding a spare."),
        ("The type has no signal.threshold.", "The type has no failure threshold."),
        (
            "If 'lead_time' is the age, set age_column.",
            "If 'lead_time' is the age, mark the column as “Age of the part”.",
        ),
        ("There is no asset 'x'. Create it with PUT /v1/assets/{id}, or check the id.", "There is no asset 'x'."),
    ],
)
def test_messages_are_put_in_the_forms_words_and_a_user_s_own_stay(message, shown):
    assert in_plain_words(message) == shown


def test_an_import_that_asks_a_question_has_not_failed(lite):
    lite.put("/v1/asset-types/t", {"time_unit": "day"})
    job = lite.upload("ASSETNUM,WORKTYPE,ACTFINISH\nP1,Z1,2026-01-05\nP1,PM,2026-03-05\n", type_id="t", dry_run=True)
    assert (job["status"], "event_map" in job["error"]) == ("failed", True)
    asked, listed = page(lite, f"/import/{job['id']}"), page(lite, "/jobs")
    assert ("A question about the file" in asked, 'class="error"' in asked) == (True, False)
    assert (API_NAME.findall(words(asked)), "Asks a question" in listed, "Failed" in listed) == ([], True, False)

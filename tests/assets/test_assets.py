import json

import pytest
from pytest import approx
from sqlalchemy import update

from app.advice.service import advising
from app.assets.types import REASSESSED_AT_ONCE
from app.history import loading
from app.jobs import queue
from app.storage.tables import asset_types
from tests.support.client import ago, pointers
from tests.support.types import BEARING, BY_AGE, LASER, LINEAR, with_model


def test_put_creates_then_replaces_and_what_was_fetched_can_be_sent_back(api):
    assert api.put("/v1/asset-types/t", LASER, expect=201).items() >= LASER.items()
    assert api.put("/v1/asset-types/t", api.get("/v1/asset-types/t"), expect=200)["version"] == 1
    made = api.put("/v1/assets/A", {"type_id": "t", "name": "Pump", "tags": ["x"], "costs": {"failure": 9}}, expect=201)
    assert api.put("/v1/assets/A", api.get("/v1/assets/A"), expect=200) == made
    assert api.items("/v1/assets", tag="x") == [made]


def test_changing_a_type_reassesses_its_assets_and_keeps_the_old_version(api):
    api.plant(LASER)
    api.read(age=2000, value=5.5)
    api.put("/v1/asset-types/t", LINEAR)
    assert (
        api.items("/v1/fleet")[0]["replacement_age"]
        == api.evaluate(LINEAR, [(2000, 5.5)])["recommendation"]["replacement"]["age"]
    )
    assert [each["type_version"] for each in api.items("/v1/assets/A/recommendations")] == [1, 1, 2]
    assert api.get("/v1/asset-types/t/versions/1")["model"] == LASER["model"]
    assert len(api.items("/v1/asset-types/t/versions")) == 2


@pytest.mark.parametrize("event", [None, "repair", "failure"])
def test_a_new_model_sees_the_current_life_as_a_replay_would(api, event):
    """The fixture compares the whole state with a replay."""
    api.plant(LINEAR)
    api.read(age=3000, value=7)
    api.post("/v1/assets/A/events", {"event": "replacement", "age": 3100})
    wrong = api.read(age=700, value=9)["reading"]["id"]
    api.http.delete(f"/v1/assets/A/readings/{wrong}").raise_for_status()
    for age, value in [(1000, 2.2), (250, 0.0), (500, 1.1), (1500, 3.0)]:
        api.read(age=age, value=value)
    if event:
        api.post("/v1/assets/A/events", {"event": event, "age": 1200})

    def flagged():
        return [each["age"] for each in api.items("/v1/assets/A/readings") if each["flag"]]

    after_end = [1500] if event == "failure" else []
    api.put("/v1/asset-types/t", BEARING | {"time_unit": "hour"})
    assert flagged() == [250, *after_end]  # 0 has no logarithm.
    api.put("/v1/asset-types/t", LINEAR)
    assert flagged() == after_end


def test_a_large_fleet_is_reassessed_by_a_job_and_a_poll_does_not_wait_for_it(lite):
    lite.plant(BY_AGE, *map(str, range(REASSESSED_AT_ONCE + 1)))
    lite.put("/v1/asset-types/t", BY_AGE | {"costs": {"preventive": 25, "failure": 25}})
    assert lite.advice("7")["replacement"] is None
    assert lite.finished(lite.items("/v1/jobs", kind="reassess")[0])["result"] == {"assets": REASSESSED_AT_ONCE}
    assert {row["replacement_age"] for row in lite.items("/v1/fleet")} == {None}


def test_the_plan_catches_up_with_the_most_urgent_unless_the_job_is_running(lite):
    lite.put("/v1/asset-types/t", LASER)
    count = REASSESSED_AT_ONCE + 1
    lite.upload("asset,age,value\n" + "".join(f"{n},{15 * n + 1},{0.04 * n}\n" for n in range(count)), type_id="t")
    lite.put("/v1/asset-types/t", with_model(LASER, shape=0.04))
    assert lite.get("/v1/plan")["warnings"][0].startswith(f"{count - 100} assets are being advised again")
    versions = [lite.items(f"/v1/assets/{n}/recommendations")[-1]["type_version"] for n in (0, count - 1)]
    assert versions == [1, 2]

    assert queue.claim(lite.db, lite.items("/v1/jobs", kind="reassess")[0]["id"], 60)
    (warning,) = lite.get("/v1/plan")["warnings"]
    assert warning.startswith(f"{count - 100} assets are being advised again")
    for page in ("/", "/round"):
        assert warning in lite.http.get(page).text


def test_what_is_written_while_a_new_model_replays_a_life_is_not_lost(api):
    """The fixture compares the whole state, and every flag, with a replay."""
    api.plant(LINEAR, "read", "corrected", "deleted", "left alone")
    for asset_id in ("read", "corrected", "deleted", "left alone"):
        for age, value in [(250, 0.0), (500, 1.1)]:
            api.read(asset_id, age=age, value=value)
    with api.db.write() as connection:  # As for a large fleet, whose job has yet to come.
        connection.execute(update(asset_types).values(version=2, spec=json.dumps(BEARING | {"time_unit": "hour"})))
    with api.db.snapshot() as snapshot:
        prepared = loading.prepare(snapshot, ["read", "corrected", "deleted", "left alone"])

    api.read("read", age=750, value=1.6)
    api.post("/v1/assets/corrected/readings", {"age": 250, "value": 0.5}, on_conflict="replace")
    api.delete("/v1/assets/deleted")
    with advising(api.db) as adviser:
        advised = adviser.advise(dict.fromkeys(prepared.locked(adviser.connection), "settings"))

    flags = {name: [bool(each["flag"]) for each in api.items(f"/v1/assets/{name}/readings")] for name in advised}
    assert flags == {"read": [True, False, False], "corrected": [False, False], "left alone": [True, False]}
    assert api.status("read")["last_reading"]["age"] == 750


def test_an_assets_costs_override_only_those_that_it_names(api):
    api.plant(LASER, costs={"failure": 50_000})
    same = api.evaluate(LASER | {"costs": LASER["costs"] | {"failure": 50_000}})["recommendation"]
    assert (api.advice()["replacement"], api.advice()["order"]) == (same["replacement"], same["order"])


def test_changing_when_a_part_was_fitted_ages_its_readings_again(api):
    api.plant(LASER)
    assert "Nothing says when" in api.read(at=ago(hours=1), value=1.0)["status"]["warnings"][0]
    api.put("/v1/assets/A", {"type_id": "t", "installed_at": ago(hours=401), "entry_age": 100})
    assert (api.status()["last_reading"]["age"], api.status()["warnings"]) == (approx(500, abs=0.01), [])
    assert pointers(api.put("/v1/assets/A", {"type_id": "t", "installed_at": ago(minutes=1)}, expect=422)) == [
        "#/installed_at"
    ]


def test_what_cannot_be_stored_is_refused(api):
    assert pointers(api.put("/v1/assets/A", {"type_id": "none"}, expect=422)) == ["#/type_id"]
    api.put("/v1/asset-types/t", LASER)
    assert pointers(api.put("/v1/assets/A", {"type_id": "t", "name": "a\0b"}, expect=422)) == ["#/name"]
    for bad in ("x" * 129, "a%00b", "%20"):
        assert pointers(api.put(f"/v1/assets/{bad}", {"type_id": "t"}, expect=422)) == ["#/asset_id"]
    assert api.items("/v1/assets") == []


def test_a_type_in_use_cannot_be_deleted(api):
    api.plant(LASER)
    api.read(age=1, value=0.1)
    api.delete("/v1/asset-types/t", expect=409)
    api.delete("/v1/assets/A", expect=204)
    api.delete("/v1/asset-types/t", expect=204)
    assert api.items("/v1/readings") == api.items("/v1/fleet") == []

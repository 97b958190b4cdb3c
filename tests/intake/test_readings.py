import csv
import json
import random
from concurrent.futures import ThreadPoolExecutor

import pytest
from pytest import approx

from tests.support.client import ago, asset_path, pointers
from tests.support.services import shared
from tests.support.types import BEARING, HIDDEN, LASER, LINEAR, NOISY

READINGS = "/v1/assets/A/readings"


def without_id(answer):
    return answer | {"asset_id": None}


def test_a_reading_answers_with_what_polls_then_give(api):
    api.plant(LASER)
    answer = api.read(age=2000, value=5.4782)
    assert (answer["status"], answer["recommendation"]) == (api.status(), api.advice())
    assert answer["reading"] == api.items(READINGS)[0]
    assert answer["status"]["last_reading"] == {"age": 2000, "value": 5.4782}
    assert answer["status"]["posterior"] == approx({"shape": 106, "rate": 6.8782})
    assert (
        answer["recommendation"]["reason"] == "Keep running. Order the spare in 967 hours and replace in 1,167 hours."
    )


def test_the_same_reading_is_a_duplicate_and_another_value_a_conflict(api):
    api.plant(LASER)
    first = api.read(age=500, value=1.0)
    assert api.read(age=500, value=1.0, expect=200) == first
    assert "on_conflict=replace" in api.read(age=500, value=2.0, expect=409)["detail"]
    replaced = api.post(READINGS, {"age": 500, "value": 2.0}, on_conflict="replace")
    assert replaced["status"]["last_reading"]["value"] == 2.0
    assert [each["value"] for each in api.items(READINGS)] == [2.0]
    (original,) = [each for each in api.items(READINGS, include_withdrawn=True) if each["withdrawn_at"]]
    assert (original["value"], original["original_of"]) == (1.0, first["reading"]["id"])


def test_a_time_and_an_age_for_one_moment_are_the_same_reading(api):
    api.plant(LASER, installed_at="2026-01-01T00:00:00Z")
    assert api.read(at="2026-01-11T02:00:00+02:00", value=0.5)["reading"]["age"] == 240
    api.read(at="2026-01-11T00:00:00Z", value=0.5, expect=200)
    api.read(age=240, value=0.5, expect=200)
    api.read(age=240, value=0.6, expect=409)


def test_an_idle_machine_may_be_read_twice_at_one_age(api):
    api.plant(LINEAR)
    api.read(age=100, at=ago(days=2), value=0.2)
    assert api.read(age=100, at=ago(days=1), value=0.3)["status"]["posterior"]["level"] == 0.3


def test_the_order_of_arrival_never_changes_the_result(api):
    readings = [
        {"age": age, "value": value} for age, value in [(0, 0.2), (90, 0.1), (100, 0.7), (2500, 5.2), (2501, 4.9)]
    ]
    api.plant(NOISY, "A", "B", "C")
    for reading in readings:
        api.read("A", **reading)
    random.Random(1).shuffle(readings)
    for reading in readings:
        api.read("B", **reading)
    api.post("/v1/readings", {"readings": [each | {"asset_id": "C"} for each in readings * 2]})
    for other in "BC":
        assert without_id(api.status(other)) == without_id(api.status("A"))
        assert without_id(api.advice(other)) == without_id(api.advice("A"))
    assert api.evaluate(NOISY, readings)["status"] == without_id(api.status("A"))


def test_one_bad_row_never_fails_the_rest(api):
    api.plant(LASER)
    api.read(age=1, value=0.1)
    sent = [("A", 2, 0.2), ("A", 1, 0.1), ("A", 3, float("nan")), ("nobody", 1, 1), ("A", 2, 9), ("A", 4, 0.4)]
    rows = [{"asset_id": asset_id, "age": age, "value": value} for asset_id, age, value in sent]
    result = api.post("/v1/readings", content=json.dumps({"readings": [*rows[:3], 7, *rows[3:]]}), expect=200)
    assert (result["accepted"], result["duplicates"]) == (2, 1)
    assert [each["index"] for each in result["rejected"]] == [2, 3, 4, 5]
    assert [each["age"] for each in api.items(READINGS)] == [1, 2, 4]
    assert (
        len(api.items("/v1/assets/A/recommendations")) == 3
    )  # When made, at the first reading, and once for the batch.


@pytest.mark.parametrize(
    ("body", "pointer"),
    [
        ('{"age": 1, "value": NaN}', "#/value"),
        ('{"age": Infinity, "value": 1}', "#/age"),
        ('{"age": 1e999, "value": 1}', "#/age"),
        ('{"age": -1, "value": 1}', "#/age"),
        ('{"age": true, "value": 1}', "#/age"),
        ('{"value": 1}', "#/age"),
        ('{"age": 1}', "#/value"),
        ('{"age": 1, "value": "high"}', "#/value"),
        ('{"age": 1, "values": {"a": NaN}}', "#/values/a"),
        ('{"age": 1, "value": 1, "vaule": NaN}', "#/vaule"),
        ('{"at": "2199-01-01T00:00:00Z", "value": 1}', "#/at"),
        ('{"at": "2025-12-31T00:00:00Z", "value": 1}', "#/at"),
        ('{"at": "2026-02-01T00:00:00", "value": 1}', "#/at"),
        ('{"at": "2026-02-30T00:00:00Z", "value": 1}', "#/at"),
        ('{"at": 45000, "value": 1}', "#/at"),
        ('{"at": "20260101", "value": 1}', "#/at"),
        ('{"age": 1, "life": 2, "value": 1}', "#/life"),
        ("[]", "#"),
    ],
)
def test_bad_input_names_the_field_and_stores_nothing(lite, body, pointer):
    lite.plant(LASER, installed_at="2026-01-01T00:00:00Z")
    assert pointers(lite.post(READINGS, content=body, expect=422)) == [pointer]
    assert lite.items(READINGS) == []


def test_limits_are_refused_with_their_size(lite):
    assert "32 MB" in lite.post("/v1/readings", content=b" " * (32 * 2**20 + 1), expect=413)["detail"]
    assert "32 MB" in lite.post("/v1/readings", content=(b" " * 2**20 for _ in range(33)), expect=413)["detail"]
    assert "100,000" in lite.post("/v1/readings", {"readings": [{}] * 100_001}, expect=413)["detail"]
    assert "200 levels" in lite.post("/v1/readings", content="[" * 100_000, expect=422)["detail"]
    assert "not valid JSON" in lite.post("/v1/readings", content=b'{"readings": \xff', expect=400)["detail"]
    assert pointers(lite.post("/v1/readings", {"readings": []}, on_confict="replace", expect=422)) == ["#/on_confict"]
    assert "PUT /v1/assets" in lite.read("nobody", age=1, value=1, expect=404)["detail"]


def test_a_time_cannot_age_a_part_that_counts_cycles(lite):
    lite.plant(LASER | {"time_unit": "cycle"}, installed_at=ago(days=10))
    assert "usage_per_day" in lite.read(at=ago(days=1), value=1, expect=422)["detail"]
    lite.put("/v1/asset-types/t", LASER | {"time_unit": "cycle", "usage_per_day": 100})
    assert lite.read(at=ago(days=1), value=1)["reading"]["age"] == approx(900, abs=0.01)


@pytest.mark.parametrize(("spec", "value"), [(BEARING, 0), (HIDDEN, "bad")])
def test_a_reading_that_the_model_cannot_use_is_kept_and_flagged(api, spec, value):
    api.plant(spec)
    answer = api.read(age=0.2, value=value)
    assert answer["reading"]["flag"].startswith("Not used")
    assert api.items(READINGS)[0]["flag"] in answer["status"]["warnings"][0]
    assert answer["status"]["remaining_life"] == api.evaluate(spec, age=0.2)["status"]["remaining_life"]


def test_a_lower_reading_is_used_once_the_next_bears_it_out(lite):
    lite.plant(LASER)
    lite.read(age=500, value=2.0)
    assert lite.read(age=700, value=1.6)["status"]["posterior"]["rate"] == approx(3.4)
    status = lite.read(age=750, value=1.5)["status"]
    assert status["posterior"]["rate"] == approx(2.9)
    assert "less wear" in status["warnings"][0]


def test_readings_wait_for_a_model_and_for_weights(api):
    api.plant({"time_unit": "hour"})
    answer = api.read(age=1000, values={"a": 2.0, "b": None})
    api.read(age=1000, values={"b": 0.5})
    assert (answer["status"]["state"], answer["recommendation"]["missing"]) == ("learning", ["model"])
    assert answer["reading"]["flag"] is None
    api.put("/v1/asset-types/t", LASER | {"signal": {"threshold": 10, "weights": {"a": 1, "b": 2}, "bias": -0.5}})
    assert api.status()["remaining_life"] == api.evaluate(LASER, [(1000, 2.5)])["status"]["remaining_life"]
    assert [(each["values"], each["flag"]) for each in api.items(READINGS)] == [({"a": 2.0, "b": 0.5}, None)]


def test_correcting_and_withdrawing_replay_the_life(api):
    api.plant(LINEAR)
    ids = [api.read(age=age, value=value)["reading"]["id"] for age, value in [(500, 1.0), (1000, 77.0)]]
    assert api.status()["state"] == "failed"
    corrected = api.put(f"{READINGS}/{ids[1]}", {"age": 1100, "value": 2.2})
    assert without_id(corrected["status"]) == api.evaluate(LINEAR, [(500, 1.0), (1100, 2.2)])["status"]
    api.put(f"{READINGS}/{ids[1]}", {"age": 500, "value": 2.2}, expect=409)
    assert without_id(api.delete(f"{READINGS}/{ids[1]}")["status"]) == api.evaluate(LINEAR, [(500, 1.0)])["status"]
    api.delete(f"{READINGS}/{ids[1]}", expect=404)
    assert sorted(each["value"] for each in api.items(READINGS, include_withdrawn=True)) == [1.0, 2.2, 77.0]


def test_lists_come_in_pages(api):
    api.plant(LASER)
    api.post(
        "/v1/readings", {"readings": [{"asset_id": "A", "age": 7 * index % 25, "value": 1} for index in range(25)]}
    )
    first = api.get(READINGS, limit=20)
    second = api.get(READINGS, limit=20, cursor=first["next_cursor"])
    assert [each["age"] for each in first["items"] + second["items"]] == list(range(25))
    assert second["next_cursor"] is None
    assert api.get(READINGS, limit=1, order="newest")["items"][0]["age"] == 24
    assert pointers(api.get(READINGS, cursor="nonsense", expect=422)) == ["#/cursor"]
    assert pointers(api.get(READINGS, limit=10_001, expect=422)) == ["#/limit"]


@pytest.mark.parametrize(
    "asset_id", ["Linie 3/Pumpe #2 ü", "50%2F", "a/status", "007", "'; DROP TABLE assets;--", "x" * 128]
)
def test_plant_tags_work_as_ids(api, asset_id):
    api.plant(LASER, asset_id)
    assert api.read(asset_id, age=1, value=0.1)["status"]["asset_id"] == asset_id
    assert (
        api.get(asset_path(asset_id))["id"] == api.items("/v1/fleet", search=asset_id[:20])[0]["asset_id"] == asset_id
    )


@pytest.mark.long
def test_writers_in_several_processes_leave_the_same_state_as_one(api, start):
    servers = [api, start(database_url=api.db.url.render_as_string(hide_password=False)).api]
    servers[0].plant(NOISY)
    readings = [{"age": 10 * index, "value": 0.02 * index + index % 3 / 10} for index in range(80)]
    sent = readings * 2
    random.Random(0).shuffle(sent)
    with ThreadPoolExecutor(8) as pool:
        statuses = list(
            pool.map(lambda index: servers[index % 2].http.post(READINGS, json=sent[index]).status_code, range(160))
        )
    assert sorted(statuses) == [200] * 80 + [201] * 80
    assert without_id(servers[1].status()) == servers[0].evaluate(NOISY, readings)["status"]


@pytest.mark.long
def test_the_three_lasers_that_fail_are_replaced_before_they_do(sqlite_url, start):
    with shared("data/laser.csv").open() as file:
        rows = list(csv.DictReader(file))
    api, first_told, crossed = start(database_url=sqlite_url).api, {}, {}
    api.plant(LASER, *{row["asset"] for row in rows})
    for row in rows:
        laser, age, value = row["asset"], float(row["age"]), float(row["value"])
        advice = api.read(laser, age=age, value=value)["recommendation"]
        assert advice["reason"]
        assert advice["replacement"]
        if value >= 10:
            crossed.setdefault(laser, age)
        if advice["action"] == "replace" and laser not in first_told:
            first_told[laser] = age
            assert advice["order"]["age"] < advice["replacement"]["age"]
            assert "not ordered yet" in advice["reason"]
    assert {laser: first_told[laser] for laser in crossed} == {"L101": 3250, "L106": 3000, "L110": 3000}
    assert all(first_told[laser] < age for laser, age in crossed.items())

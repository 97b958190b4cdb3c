import json
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime
from itertools import pairwise

import numpy as np
import pytest
from pytest import approx

from app.engine.asset_type import AssetType
from app.files.export.writing import export_plant
from app.files.options import ImportOptions
from app.files.uploads import import_file
from app.history import loading
from app.storage import tables
from tests.support.client import ago, pointers
from tests.support.local import LocalApi, local_client
from tests.support.services import until
from tests.support.types import NOISY, with_model

COSTS = {"preventive": 1000, "failure": 8000}
SEAL = {"time_unit": "day", "model": {"family": "weibull", "shape": 4, "scale": 600}, "costs": COSTS}
BEARING = NOISY | {"costs": COSTS, "lead_time": None}
ADVICE = "/v1/machines/M/recommendation"


def machine(api, spec=SEAL, setup_cost=500, **days):
    api.put("/v1/machines/M", {"name": "Pump", "setup_cost": setup_cost})
    for asset_id, age in days.items():
        api.plant(spec, asset_id, installed_at=ago(days=age), machine_id="M")


def days_until(time):
    return (datetime.fromisoformat(time) - datetime.now(UTC)).total_seconds() / 86400


def agreed(api):
    """The machine's visits, checked against each part's advice."""
    visits = api.get(ADVICE)["visits"]
    for visit in visits:
        assert visit.pop("overdue_since") is None
        for advice in map(api.advice, visit["assets"]):
            assert advice["replacement"]["at"] == visit["at"]
            assert advice["visit"] == (visit if len(visit["assets"]) > 1 else None)
    return [visit["assets"] for visit in visits]


def test_parts_that_fall_due_near_each_other_share_a_visit(api):
    machine(api, setup_cost=None, A=250, B=200, C=0)
    alone = {name: api.advice(name) for name in "ABC"}
    api.plant(SEAL, "lone", installed_at=api.get("/v1/assets/A")["installed_at"])
    assert alone["A"] == api.advice("lone") | {"asset_id": "A"}
    assert agreed(api) == [["A"], ["B"], ["C"]]

    machine(api, setup_cost=300)
    assert agreed(api) == [["A", "B"], ["C"]]
    visit = api.get(ADVICE)["visits"][0]
    assert alone["A"]["replacement"]["at"] < visit["at"] < alone["B"]["replacement"]["at"]
    assert 200 < visit["saving"] < 300
    assert f"shares one visit with A, which saves about {visit['saving']:.0f}" in api.advice("B")["reason"]

    api.put("/v1/assets/A", api.get("/v1/assets/A") | {"machine_id": None})
    assert agreed(api) == [["B"], ["C"]]
    assert api.advice("B")["replacement"] == approx(alone["B"]["replacement"])


def test_the_chance_is_that_of_any_part_failing(lite):
    machine(lite, A=400, B=100)
    chances = [1 - np.exp((age / 600) ** 4 - ((age + 90) / 600) ** 4) for age in (400, 100)]
    advice = lite.get(ADVICE, days=90)
    assert advice["failure_probability"] == approx(1 - (1 - chances[0]) * (1 - chances[1]), rel=5e-3)
    assert (advice["likeliest_asset_id"], advice["action"]) == ("A", "replace")


def test_a_failure_brings_forward_the_parts_that_are_worth_it(api):
    machine(api, A=20, B=230, C=10)
    assert api.advice("B")["action"] == "run"
    assert (
        "While the machine is open, change B too" in api.event("failure", at=ago(hours=1))["recommendation"]["reason"]
    )
    assert agreed(api) == [["A", "B"], ["C"]]
    assert [api.advice(name)["action"] for name in "ABC"] == ["replace", "replace", "run"]
    assert api.get(ADVICE)["failure_probability"] == 1
    for name in "AB":
        api.event("replacement", name, at=ago(minutes=5))
    assert agreed(api) == [["A", "B", "C"]]
    assert api.get(ADVICE)["action"] == "run"


def fail_one_while_the_other_has_no_spare(api):
    machine(api, A=20)
    api.put("/v1/parts/seal", {"on_hand": 0})
    api.plant(SEAL | {"lead_time": 30, "part_id": "seal"}, "B", type_id="u", installed_at=ago(days=220), machine_id="M")
    api.event("failure", at=ago(hours=1))


def test_no_part_is_brought_forward_to_before_its_spare(api):
    fail_one_while_the_other_has_no_spare(api)
    assert agreed(api) == [["A"], ["B"]]
    api.put("/v1/parts/seal", {"on_hand": 1})
    assert agreed(api) == [["A", "B"]]


def test_a_spare_that_comes_while_another_writer_holds_the_machine_still_moves_its_visit(postgres_url):
    with local_client(postgres_url) as client, ThreadPoolExecutor() as pool:
        api = LocalApi(client)
        fail_one_while_the_other_has_no_spare(api)
        with api.db.write() as connection:
            loading.position(connection, "A")
            counted = pool.submit(api.put, "/v1/parts/seal", {"on_hand": 1})
            until(lambda: api.advice("B")["spare"]["status"] == "on_hand")
        counted.result()
        assert agreed(api) == [["A", "B"]]


@pytest.mark.parametrize("outdated_by", ["a new model", "an upgrade"])
def test_a_visit_moves_a_part_that_is_still_waiting_to_be_advised_again(api, outdated_by):
    machine(api, setup_cost=300, A=250, B=200)
    assert agreed(api) == [["A", "B"]]
    with api.db.write() as connection:
        if outdated_by == "an upgrade":
            connection.execute(tables.assessments.update().values(current_state="earlier {}"))
        else:  # As if its job had not begun. A type with so few assets would advise them all at once.
            spec = AssetType(**with_model(SEAL, scale=590)).model_dump_json()
            connection.execute(tables.asset_types.update().values(spec=spec, version=2))
    api.event("replacement", at=ago(hours=1))
    assert agreed(api) == [["B"], ["A"]]


def test_a_visit_goes_into_a_planned_stop(lite):
    machine(lite, A=200, B=150)
    for name in "AB":
        stop = {"asset_id": name, "starts_at": ago(days=-40), "ends_at": ago(days=-42), "discount": 0.4}
        lite.put(f"/v1/stops/{name}", stop)
    assert agreed(lite) == [["A", "B"]]
    assert 39.99 < days_until(lite.get(ADVICE)["visits"][0]["at"]) <= 42
    assert [lite.advice(name)["stop"]["id"] for name in "AB"] == ["A", "B"]


def test_the_shelf_and_the_budget_go_by_the_visit(lite):
    lite.put("/v1/parts/seal", {"on_hand": 5})
    machine(lite, SEAL | {"part_id": "seal", "lead_time": 5}, A=260, B=170)
    (visit,) = lite.get(ADVICE)["visits"]
    month = next(each for each in lite.get("/v1/forecast")["months"] if each["month"] == visit["at"][:7])
    assert month["parts"]["seal"]["mean"] == approx(2, abs=0.06)
    planned = month["cost"]["mean"] - 8000 * month["failures"]["mean"]
    assert planned == approx(1500, rel=0.05)
    alone = lite.evaluate(SEAL)["recommendation"]["replacement"]["age"] - 170
    assert days_until(visit["at"]) < alone - 20
    lite.put("/v1/parts/seal", {"on_hand": 0})
    assert days_until(lite.advice("B")["order"]["at"]) == approx(days_until(visit["at"]) - 5, abs=0.01)


@pytest.mark.long
def test_the_plan_does_not_flap_with_noisy_readings(lite):
    rng, plans = np.random.default_rng(0), []
    machine(lite, BEARING, 300, A=125, B=125, C=125)
    for hours in range(500, 3000, 50):
        values = {
            name: pace * hours + rng.normal(0, 0.3) for name, pace in zip("ABC", (0.0021, 0.0018, 0.0015), strict=True)
        }
        answer = lite.post("/v1/machines/M/readings", {"at": ago(hours=3000 - hours), "values": values})
        plans.append([visit["assets"] for visit in answer["recommendation"]["visits"]])
    assert any(len(visit) > 1 for visit in agreed(lite))
    assert sum(sorted(old) != sorted(new) for old, new in pairwise(plans)) <= 3


def pump(api):
    api.put("/v1/machines/M", {})
    for name, sensor in (("A", "vibration"), ("B", "leak")):
        spec = BEARING | {"signal": {"threshold": 10, "weights": {sensor: 1}}}
        api.plant(spec, name, type_id=name, machine_id="M", meter_at_installation=1000)
    api.plant(SEAL | {"time_unit": "hour"}, "C", machine_id="M", meter_at_installation=1100)


def stored(api):
    return [(each["asset_id"], each["age"], each["values"], each["running"]) for each in api.items("/v1/readings")]


@pytest.mark.parametrize("way", ["api", "batch", "file", "telegraf"])
def test_one_reading_reaches_every_part(api, way):
    pump(api)
    reading = {"at": ago(hours=1), "meter": 1300, "running": False}
    values = {"vibration": 1.5, "leak": 0.5}
    for is_new in (True, False):
        if way == "api":
            api.post("/v1/machines/M/readings", reading | {"values": values}, expect=201 if is_new else 200)
            continue
        if way == "batch":
            result = api.post("/v1/readings", {"readings": [reading | {"asset_id": "M", "values": values}]})
        elif way == "file":
            rows = f"machine,at,meter,running,vibration,leak\nM,{reading['at']},1300,no,1.5,0.5\n"
            result = api.upload(rows, type_id="t")["result"]
        else:
            fields = values | {"meter": 1300, "running": False}
            metric = {"name": "pump", "tags": {"machine": "M"}, "fields": fields, "timestamp": reading["at"]}
            result = api.post("/v1/telegraf", content=json.dumps(metric), type_id="t")
        assert (result["accepted"], result["duplicates"]) == (is_new, not is_new)
    assert stored(api) == [
        ("A", 300, {"vibration": 1.5}, False),
        ("B", 300, {"leak": 0.5}, False),
        ("C", 200, None, False),
    ]
    assert [api.status(name)["idle"] for name in "ABC"] == [True] * 3


def test_a_sensor_that_no_part_takes_is_named(lite):
    pump(lite)
    reading = {"meter": 1300, "values": {"vibration": 1.5, "leak": 0.5, "colour": 3}}
    assert "colour" in lite.post("/v1/machines/M/readings", reading)["warnings"][0]


def test_bad_input_gets_a_clear_answer_and_loses_nothing(api):
    machine(api, A=100)
    assert "'A'" in api.put("/v1/machines/M", {"setup_cost": 1001}, expect=422)["detail"]
    cheap = {"type_id": "t", "machine_id": "M", "costs": {"preventive": 400}}
    assert pointers(api.put("/v1/assets/B", cheap, expect=422)) == ["#/machine_id"]
    assert "no machine" in api.put("/v1/assets/B", {"type_id": "t", "machine_id": "N"}, expect=422)["detail"]
    assert "still has parts: A" in api.delete("/v1/machines/M", expect=409)["detail"]
    assert api.get("/v1/machines/M") == {"id": "M", "name": "Pump", "setup_cost": 500, "tags": [], "assets": ["A"]}

    api.plant(SEAL | {"time_unit": "cycle"}, "C", type_id="cycled", machine_id="M")
    assert "cycle and day" in api.post("/v1/machines/M/readings", {"meter": 5}, expect=422)["detail"]
    assert pointers(api.post("/v1/machines/M/readings", {"age": 5, "value": 1}, expect=422)) == ["#/age"]
    assert ["usage_per_day" in each and " C" in each for each in api.get(ADVICE)["warnings"]] == [True, True]
    assert any("no dates" in each for each in api.advice("C")["warnings"])

    api.put("/v1/asset-types/t", SEAL | {"costs": COSTS | {"preventive": 300}})
    assert any("setup_cost" in each for each in api.advice()["warnings"])


def test_the_fleet_can_be_narrowed_to_a_machine(lite):
    lite.put("/v1/machines/M", {})
    lite.plant(SEAL, "B")
    lite.plant(SEAL, machine_id="M")
    assert [row["asset_id"] for row in lite.items("/v1/fleet", machine_id="M")] == ["A"]


def test_machines_and_duty_survive_export_and_import(lite, tmp_path, sqlite_url):
    machine(lite, SEAL | {"duty": {"effects": {"load": {"per_unit": -0.1}}}}, A=250, B=200)
    lite.upload("asset,load\nA,1\nB,2\n", attribute_column="load")
    lite.post("/v1/machines/M/readings", {"at": ago(hours=1), "running": False})
    export_plant(lite.db, tmp_path)
    with local_client(sqlite_url) as client:
        copy = LocalApi(client)
        assert import_file(copy.db, tmp_path, ImportOptions())["rejected"] == []
        assert [copy.get(path) for path in ("/v1/machines", "/v1/assets")] == [
            lite.get("/v1/machines"),
            lite.get("/v1/assets"),
        ]
        assert agreed(copy) == agreed(lite) == [["A", "B"]]
        assert copy.status()["idle"]


def test_a_register_names_each_assets_machine_and_attributes(lite):
    lite.put("/v1/asset-types/t", SEAL)
    lite.upload("asset,machine,maker,load\nA,P1,X,1.5\nB,P1,Y,n/a\n", type_id="t", attribute_column=["maker", "load"])
    assert [each["attributes"] for each in lite.items("/v1/assets")] == [{"maker": "X", "load": 1.5}, {"maker": "Y"}]
    assert lite.get("/v1/machines/P1")["assets"] == ["A", "B"]


@pytest.mark.long
def test_a_register_s_attributes_may_have_a_decimal_comma(lite):
    lite.put("/v1/asset-types/t", {"time_unit": "day"})
    lite.upload("asset;temperature\nA;61,5\nB;48,25\n", type_id="t", attribute_column="temperature")
    assert [each["attributes"] for each in lite.items("/v1/assets")] == [{"temperature": 61.5}, {"temperature": 48.25}]


def test_a_plain_value_is_not_held_against_the_limits_of_unlike_parts(lite):
    lite.put("/v1/machines/M", {})
    for name, threshold in (("bearing", 7.1), ("winding", 140)):
        lite.plant({"time_unit": "day", "signal": {"threshold": threshold}}, name, type_id=name, machine_id="M")
    refusal = lite.post("/v1/machines/M/readings", {"at": ago(hours=1), "value": 80}, expect=422)
    assert (pointers(refusal), lite.items("/v1/readings")) == (["#/value"], [])

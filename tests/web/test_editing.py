"""The one rule of every PUT."""

from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.support.client import ago, pointers
from tests.support.local import LocalApi, local_client
from tests.support.openapi import current_document
from tests.support.services import empty_database
from tests.support.types import COSTS, LASER

TYPE = "/v1/asset-types/t"
ASSET = {"type_id": "t", "installed_at": ago(days=900), "entry_age": 5, "tags": ["hall"], "attributes": {"load": 2}}
STOP = {"tag": "hall", "starts_at": "2040-07-20T00:00:00Z", "ends_at": "2040-08-03T00:00:00Z", "discount": 0.4}
RECORDS = {  # By route: what it is made with, and a field to change and then to clear.
    "/v1/asset-types/{}": (LASER, "name", "Laser"),
    "/v1/assets/{}": (ASSET | {"costs": {"failure": 6000}, "signal": {"threshold": 9}}, "name", "Pump"),
    "/v1/machines/{}": ({"setup_cost": 100, "tags": ["hall"]}, "name", "Pump"),
    "/v1/parts/{}": ({"on_hand": 3, "lead_time": 5, "stockout_probability": 0.02}, "unit_cost", 7.5),
    "/v1/stops/{}": (STOP, "name", "Summer"),
    "/v1/plant": ({"time_zone": "Europe/Berlin", "currency": "EUR"}, "name", "Hall A"),
    "/v1/subscriptions/{}": ({"to": "a@plant.example", "events": ["part.reorder"], "digest": "07:30"}, "tag", "hall"),
    "/v1/users/{}": ({"name": "Planner", "role": "write", "disabled": True}, "email", "a@plant.example"),
    "/v1/webhooks/{}": ({"url": "http://127.0.0.1:9/", "actions": ["order"], "headers": {"k": "v"}}, "tag", "hall"),
    "/v1/assets/A/readings/{}": ({"at": ago(days=1), "values": {"a": 1, "b": 2}, "confirmed": True}, "running", False),
    "/v1/assets/A/events/{}": ({"event": "failure", "at": ago(days=1), "mode": "seized"}, "note", "Burnt out"),
}


@pytest.fixture(scope="module", params=["sqlite", "postgres"])
def admin(request, tmp_path_factory):
    """Accounts close a server, so it has one of its own."""
    with empty_database(request.param, tmp_path_factory.mktemp("db")) as url, local_client(url) as client:
        api = LocalApi(client)
        client.headers["Authorization"] = f"Bearer {api.post('/v1/keys', {'role': 'admin'})['key']}"
        api.plant(LASER)
        yield api


def test_every_put_is_tried():
    assert sum("put" in methods for methods in current_document()["paths"].values()) == len(RECORDS)


@pytest.mark.parametrize("route", RECORDS)
def test_what_is_left_out_is_kept_null_clears_and_a_stale_edit_is_refused(admin, route):
    fields, name, value = RECORDS[route]
    path = route.format("x")
    if "webhooks" in route or "/A/" in route:
        made = admin.post(route.removesuffix("/{}"), fields)
        path = route.format((made.get("reading") or made.get("event") or made)["id"])
    else:
        admin.put(path, fields, headers={"If-Match": "*"}, expect=200 if route == "/v1/plant" else 412)
        admin.put(path, fields)

    def stored():
        return {
            key: each
            for key, each in admin.get(path).items()
            if key not in ("version", "updated_at", "received_at", "flag") and each is not None
        }

    before, seen = stored(), {"If-Match": admin.http.get(path).headers["ETag"]}
    saved = admin.http.put(path, json={name: value}, headers=seen)
    assert stored() == before | {name: value}
    assert saved.headers["ETag"] == admin.http.get(path).headers["ETag"]
    admin.put(path, {name: None}, headers=seen, expect=412)
    assert pointers(admin.put(path, {"nmae": None}, expect=422)) == ["#/nmae"]
    admin.put(path, [], expect=422)
    admin.put(path, {name: None}, headers={"If-Match": f"W/{saved.headers['ETag']}"})
    assert stored() == before


def test_a_sync_leaves_an_overdue_part_overdue(lite):
    lite.plant({"time_unit": "day", "model": {"family": "weibull", "shape": 4, "scale": 600}, "costs": COSTS}, **ASSET)
    lite.put(TYPE, {"time_unit": "day"})
    lite.put("/v1/assets/A", {"type_id": "t", "name": "Synced"})
    assert (lite.advice()["action"], lite.get(TYPE)["version"]) == ("replace", 1)


def test_objects_are_merged_unless_they_make_sense_only_whole(lite):
    sensors = {"a": {"unit": "°C", "alarm_level": 90}, "b": {"unit": "bar"}}
    lite.put(TYPE, LASER | {"signal": {"threshold": 10, "weights": {"a": 1}, "sensors": sensors}})
    model, lead = {"family": "weibull", "shape": 3, "scale": 900}, {"least": 1, "usual": 2, "longest": 4}
    signal = {"weights": {"b": 1}, "sensors": {"a": {"alarm_level": 95}, "b": None}}
    saved = lite.put(TYPE, {"signal": signal, "costs": {"failure": 7000}, "model": model, "lead_time": lead})
    assert saved["signal"] == {
        "threshold": 10,
        "weights": {"b": 1},
        "sensors": {"a": {"unit": "°C", "alarm_level": 95}},
    }
    assert (saved["costs"], saved["model"], saved["lead_time"]) == (LASER["costs"] | {"failure": 7000}, model, lead)
    lite.put("/v1/stops/s", STOP)
    assert lite.put("/v1/stops/s", {"preventive_cost": 50})["discount"] is None


def test_a_webhook_s_headers_do_not_follow_it_to_another_address(lite):
    path = f"/v1/webhooks/{lite.post('/v1/webhooks', RECORDS['/v1/webhooks/{}'][0])['id']}"
    assert pointers(lite.put(path, {"url": "http://127.0.0.1:8/"}, expect=422)) == ["#/headers"]


def test_of_edits_to_one_version_exactly_one_is_saved(api):
    api.plant(LASER)
    for path in (TYPE, "/v1/assets/A"):
        seen = {"If-Match": api.http.get(path).headers["ETag"]}
        with ThreadPoolExecutor() as pool:
            edits = [pool.submit(api.http.put, path, json={"name": name}, headers=seen) for name in "abcd"]
        assert sorted(each.result().status_code for each in edits) == [200, 412, 412, 412]

import pytest
from sqlalchemy import select
from starlette.testclient import TestClient

from app.access.keys import create_key
from app.storage import tables
from tests.support.processes import remnant
from tests.support.types import LASER


def bearer(key):
    return {"Authorization": f"Bearer {key}"}


def test_with_no_key_only_this_machine_is_answered(lite):
    for headers in (
        {"Host": "evil.example"},
        {"Host": "127.0.0.1.evil.example"},
        {"Origin": "https://evil.example"},
        {"Origin": "null"},
    ):
        for path in ("/v1/fleet", "/health"):
            assert "remnant keys create" in lite.get(path, headers=headers, expect=403)["detail"]
    lite.get("/v1/fleet", headers={"Host": "localhost:8000", "Origin": "http://localhost:8000"}, expect=200)
    assert TestClient(lite.http.app, "http://127.0.0.1", client=("192.0.2.7", 1)).get("/v1/fleet").status_code == 403


def test_once_a_key_exists_each_route_needs_its_role(fresh):
    fresh.plant(LASER)
    made = {role: create_key(fresh.db, role) for role in ("read", "write", "admin")}
    calls = [
        ("GET", "/v1/fleet", None, 0),
        ("GET", "/metrics", None, 0),
        ("POST", "/v1/evaluate", {"type": LASER}, 0),
        ("POST", "/v1/assets/A/readings", {"age": 1, "value": 0}, 1),
        ("PUT", "/v1/asset-types/t", LASER, 1),
        ("GET", "/v1/webhooks", None, 2),
        ("POST", "/v1/keys", {"role": "read"}, 2),
        ("DELETE", "/v1/assets/A", None, 2),
    ]
    for method, path, body, needed in calls:
        for headers in ({}, bearer("wrong")):
            answer = fresh.http.request(method, path, json=body, headers=headers)
            assert (answer.status_code, answer.headers["www-authenticate"]) == (401, "Bearer")
        for rank, key in enumerate(made.values()):
            status = fresh.http.request(
                method, path, json=body, headers=bearer(key["key"]) | {"Host": "plant"}
            ).status_code
            assert status < 300 if rank >= needed else status == 403
    assert all(fresh.http.get(path).is_success for path in ("/health", "/health/ready", "/docs", "/openapi.json"))
    assert fresh.http.get("/v1/%6beys", headers=bearer(made["read"]["key"])).status_code == 403
    with fresh.db.read() as connection:
        assert made["admin"]["key"] not in str(connection.execute(select(tables.api_keys)).all())


@pytest.mark.long
def test_the_command_makes_and_revokes_keys_on_a_running_server(sqlite_url, start):
    refused = remnant("serve", "--host", "0.0.0.0", database_url=sqlite_url)
    assert refused.returncode == 1
    assert "remnant keys create" in refused.stderr
    api = start(database_url=sqlite_url).api
    api.get("/v1/fleet", expect=200)
    key = remnant("keys", "create", "--role", "admin", database_url=sqlite_url).stdout.split()[-1]
    api.get("/v1/fleet", expect=401)
    (listed,) = api.get("/v1/keys", headers=bearer(key))["items"]
    assert remnant("keys", "revoke", listed["id"], database_url=sqlite_url).returncode == 0
    api.get("/v1/fleet", headers=bearer(key), expect=401)
    api.get("/v1/fleet", expect=401)

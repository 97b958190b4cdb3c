import json

from tests.support.types import LASER


def test_every_change_says_which_key_and_from_what_to_what_and_a_reading_says_nothing(fresh):
    admin = fresh.post("/v1/keys", {"role": "admin", "name": "Reliability"})
    fresh.http.headers["Authorization"] = f"Bearer {admin['key']}"
    fresh.plant(LASER)
    fresh.put("/v1/asset-types/t", LASER)
    count = len(fresh.items("/v1/audit"))
    reading = fresh.read(age=100, value=1)["reading"]["id"]
    assert len(fresh.items("/v1/audit")) == count == 3

    fresh.put("/v1/asset-types/t", LASER | {"signal": {"threshold": 12}})
    (entry,) = fresh.get("/v1/audit", limit=1)["items"]
    assert (entry["actor"], entry["key_id"], entry["what"], entry["subject"]) == (
        "Reliability",
        admin["id"],
        "asset_type.changed",
        "t",
    )
    assert (entry["before"]["signal"], entry["after"]["signal"]) == ({"threshold": 10}, {"threshold": 12})

    fresh.put(f"/v1/assets/A/readings/{reading}", {"age": 100, "value": 2})
    fresh.post("/v1/assets/A/readings", {"age": 100, "value": 3}, on_conflict="replace")
    fresh.delete(f"/v1/assets/A/readings/{reading}")
    fresh.put("/v1/machines/M", {"setup_cost": 1})
    fresh.put("/v1/parts/p", {"on_hand": 2})
    fresh.post("/v1/parts/p/orders", {"quantity": 1})
    fresh.post("/v1/assets/A/responses", {"response": "dismissed", "note": "No."})
    fresh.put("/v1/subscriptions/s", {"to": "a@plant.example"})
    fresh.post("/v1/webhooks", {"url": "http://127.0.0.1:9/secret-path"})
    fresh.upload("asset,name\nA,Cutter\n", asset_column="asset", header_row=1)
    writer = fresh.post("/v1/keys", {"role": "write"})
    fresh.get("/v1/audit", headers={"Authorization": f"Bearer {writer['key']}"}, expect=403)
    fresh.delete(f"/v1/keys/{writer['id']}")
    fresh.delete("/v1/assets/A")

    entries = fresh.items("/v1/audit")[::-1][count + 1 :]
    assert " ".join(each["what"] for each in entries) == (
        "reading.corrected reading.corrected reading.withdrawn machine.created machine.changed part.created "
        "stock.count order.created response.created subscription.created webhook.created asset.changed import.finished "
        "key.created key.revoked asset.deleted"
    )
    assert {each["actor"] for each in entries} == {"Reliability"}
    assert (entries[1]["before"]["value"], entries[1]["after"]) == (2, {"id": reading, "value": 3})
    assert not any(secret in json.dumps(fresh.items("/v1/audit")) for secret in ("rmn_", "whsec_", "secret-path"))

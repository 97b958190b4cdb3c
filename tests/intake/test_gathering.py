import json
import logging
from concurrent.futures import ThreadPoolExecutor

from app import clock, logs
from app.assets.types import REASSESSED_AT_ONCE
from app.history import loading
from app.history.schemas import NewReading
from tests.support.local import LocalApi, local_client
from tests.support.services import until
from tests.support.types import LASER, with_model


def offer(api, asset_id, age, value):
    return api.http.app.state.gatherer.offer(asset_id, NewReading(age=age, value=value).record(clock.now()))


def test_readings_stored_together_get_the_answers_that_they_would_alone(api):
    api.plant(LASER, *"ABCD", "alone")
    api.read("D", age=3000, value=8.0)
    sent = [("A", 1000, 2.0), ("B", 2000, 5.5), ("D", 10, 0.1), ("C", 1, "worn"), ("nobody", 1, 1.0), ("A", 1000, 2.0)]
    with api.db.write() as connection:  # They pile up behind this.
        loading.position(connection, "alone")
        answers = [offer(api, *each) for each in sent]
    first, second, *handed_back = (each.result(timeout=60) for each in answers)
    assert handed_back == [None] * 4
    for asset_id, (outcome, advice, _) in (("A", first), ("B", second)):
        assert [each["id"] for each in api.items(f"/v1/assets/{asset_id}/readings")] == [outcome.reading.id]
        assert api.http.get(f"/v1/assets/{asset_id}/recommendation").text == advice.recommendation
    assert api.read("alone", age=2000, value=5.5)["recommendation"]["replacement"] == api.advice("B")["replacement"]


def test_an_asset_that_another_writer_holds_keeps_no_other_waiting(postgres_url):
    with local_client(postgres_url) as client, ThreadPoolExecutor() as pool:
        api = LocalApi(client)
        api.plant(LASER, "held", "free")
        with api.db.write() as connection:
            loading.position(connection, "held")
            held = pool.submit(api.read, "held", age=1, value=0.1)
            assert [api.read("free", age=age, value=0.1)["status"]["age"] for age in (1, 2, 3)] == [1, 2, 3]
            assert not held.done()
        assert held.result()["status"]["age"] == 1


def test_a_shelf_that_must_wait_for_a_lock_keeps_no_other_reading_waiting(postgres_url):
    with local_client(postgres_url) as client, ThreadPoolExecutor() as pool:
        api = LocalApi(client)
        api.put("/v1/parts/p", {"on_hand": 1})
        api.plant(LASER | {"part_id": "p"}, "held", "worn")
        api.plant(LASER, "free", type_id="other")
        with api.db.write() as connection:
            loading.position(connection, "held")
            worn = pool.submit(api.read, "worn", age=3000, value=8.0)
            until(lambda: api.items("/v1/assets/worn/readings"))
            assert offer(api, "free", 1, 0.1).result(timeout=20).outcome.is_new
            assert not worn.done()
        assert worn.result()["recommendation"]["spare"]["status"] == "on_hand"
        assert api.advice("held")["spare"]["status"] == "not_ordered"


def test_an_asset_that_needs_a_rebuild_is_handed_back(lite):
    lite.put("/v1/asset-types/t", LASER)
    lite.upload("asset,age,value\n" + "".join(f"M{n},9,0.1\n" for n in range(REASSESSED_AT_ONCE + 1)), type_id="t")
    lite.put("/v1/asset-types/t", with_model(LASER, shape=0.05))
    assert offer(lite, "M1", 20, 0.2).result(timeout=60) is None


def test_what_is_logged_for_a_gathered_reading_has_its_request_s_id(lite, monkeypatch, caplog):
    lite.plant(LASER)
    monkeypatch.setattr("app.advice.assessing.governing", lambda *_, **__: 1 / 0)
    caplog.handler.setFormatter(logs.JsonFormatter())
    with caplog.at_level(logging.ERROR):
        lite.post("/v1/assets/A/readings", {"age": 1, "value": 0.1}, headers={"X-Request-ID": "round-7"})
    assert json.loads(caplog.text)["request_id"] == "round-7"

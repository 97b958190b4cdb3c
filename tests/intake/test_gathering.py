from concurrent.futures import ThreadPoolExecutor

from app import clock
from app.history import store
from app.history.schemas import NewReading
from tests.support.local import LocalApi, local_client
from tests.support.types import LASER


def test_readings_stored_together_get_the_answers_that_they_would_alone(api):
    api.plant(LASER, *"ABCD", "alone")
    api.read("D", age=3000, value=8.0)
    sent = [("A", 1000, 2.0), ("B", 2000, 5.5), ("D", 10, 0.1), ("C", 1, "worn"), ("nobody", 1, 1.0), ("A", 1000, 2.0)]
    with api.db.write() as connection:  # They pile up behind this.
        store.position(connection, "alone")
        answers = [
            api.http.app.state.gatherer.offer(asset_id, NewReading(age=age, value=value).record(clock.now()))
            for asset_id, age, value in sent
        ]
    first, second, *handed_back = (each.result(timeout=60) for each in answers)
    assert handed_back == [None] * 4
    for asset_id, (outcome, advice) in (("A", first), ("B", second)):
        assert [each["id"] for each in api.items(f"/v1/assets/{asset_id}/readings")] == [outcome.reading.id]
        assert api.http.get(f"/v1/assets/{asset_id}/recommendation").text == advice.recommendation
    assert api.read("alone", age=2000, value=5.5)["recommendation"]["replacement"] == api.advice("B")["replacement"]


def test_an_asset_that_another_writer_holds_keeps_no_other_waiting(postgres_url):
    with local_client(postgres_url) as client, ThreadPoolExecutor() as pool:
        api = LocalApi(client)
        api.plant(LASER, "held", "free")
        with api.db.write() as connection:
            store.position(connection, "held")
            held = pool.submit(api.read, "held", age=1, value=0.1)
            assert [api.read("free", age=age, value=0.1)["status"]["age"] for age in (1, 2, 3)] == [1, 2, 3]
            assert not held.done()
        assert held.result()["status"]["age"] == 1

"""One job over several workers, with real processes."""

import os
import signal
from collections import Counter

import pytest

from app.engine.asset_type import AssetType
from tests.support.services import until
from tests.support.simulated import as_file, simulated_lives
from tests.support.types import COSTS, LASER, PRODUCTION, THESIS, with_model

pytestmark = pytest.mark.long
QUICK = {"kind": "stock_level", "input": {"type": THESIS, "stockout_probability": 0.1}}
PLAN = PRODUCTION | {"type": THESIS, "thresholds": [7, 10, 13, 16, 19, 22], "runs": 400_000}
ENDLESS = {"kind": "production_plan", "input": PRODUCTION | {"type": THESIS, "thresholds": [7] * 20, "runs": 1_000_000}}
HISTORY = as_file(simulated_lives(AssetType(**LASER), 60))


def pieces_of(workers):
    return [line for worker in workers for line in worker.logged("piece started")]


@pytest.fixture
def plant(postgres_url, redis, start):
    """A server's client, and two Celery workers that each take one job at a time."""
    settings = {"job_lease": 2, "job_slots": 1, "database_url": postgres_url, "broker_url": redis.start().url}
    workers = [start("worker", **settings) for _ in range(2)]
    api = start(**settings).api
    until(lambda: all("ready" in each.log.read_text() for each in workers))
    return api, workers


def studies(api):
    api.put("/v1/asset-types/t", {"time_unit": "hour", "signal": {"threshold": 10}, "costs": COSTS})
    api.upload(HISTORY, type_id="t")
    for kind, given in (("fit", {"type_id": "t"}), ("backtest", {"type_id": "t"}), ("production_plan", PLAN)):
        job = api.post("/v1/jobs", {"kind": kind, "input": given})
        until(lambda job=job: api.finished(job)["finished_at"], seconds=300)
        assert api.finished(job)["error"] is None
        yield api.finished(job)["result"]


def test_two_workers_give_the_very_result_of_one(plant, lite):
    api, workers = plant
    helped = 0
    for shared, alone in zip(studies(api), studies(lite), strict=True):
        assert shared == alone
        assert len(pieces_of(workers)) > helped
        helped = len(pieces_of(workers))


def test_workers_share_a_reassessment(plant):
    api, workers = plant
    api.put("/v1/asset-types/t", LASER)
    api.upload("asset,age,value\n" + "".join(f"M{index},900,2\n" for index in range(3000)), type_id="t")
    api.put("/v1/asset-types/t", with_model(LASER, shape=0.05))
    assert api.finished(api.items("/v1/jobs", kind="reassess")[0])["status"] == "succeeded"
    assert pieces_of(workers)
    expected = api.evaluate(with_model(LASER, shape=0.05), [(900, 2)])["recommendation"]["replacement"]["age"]
    assert {row["replacement_age"] for row in api.items("/v1/fleet")} == {expected}


@pytest.mark.parametrize("victim", ["piece started", "job started"])
def test_a_killed_worker_costs_only_its_piece(plant, lite, victim):
    api, workers = plant
    job = api.post("/v1/jobs", {"kind": "production_plan", "input": PLAN})
    until(lambda: len(pieces_of(workers)) >= 2)
    os.kill([line for worker in workers for line in worker.logged(victim)][-1]["pid"], signal.SIGKILL)
    job = api.finished(job)
    assert job["result"] == lite.job("production_plan", **PLAN)["result"]
    assert job["attempts"] == (2 if victim == "job started" else 1)
    done = Counter((line["stage"], line["number"]) for line in pieces_of(workers))
    assert sum(done.values()) <= len(done) + 1


def test_a_short_job_gets_ahead_of_pieces_and_cancelling_ends_them_all(plant):
    api, workers = plant
    long = api.post("/v1/jobs", ENDLESS)
    until(lambda: pieces_of(workers) and api.get(f"/v1/jobs/{long['id']}")["progress"] > 0)
    assert api.post("/v1/jobs", QUICK, wait=60)["status"] == "succeeded"
    assert api.post(f"/v1/jobs/{long['id']}/cancel")["status"] == "cancelled"
    assert "time limit of 2 s" in api.post("/v1/jobs", ENDLESS | {"time_limit": 2}, wait=60)["error"]
    assert api.post("/v1/jobs", QUICK, wait=60)["status"] == "succeeded"


@pytest.mark.skipif(os.cpu_count() == 1, reason="there is no second core")
def test_without_a_broker_the_pieces_use_another_core(sqlite_url, start, lite):
    server = start(database_url=sqlite_url)
    assert server.api.job("production_plan", **PLAN)["result"] == lite.job("production_plan", **PLAN)["result"]
    assert pieces_of([server])

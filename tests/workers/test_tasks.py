"""One job over several workers, with real processes."""

import os
import signal
from collections import Counter

import pytest

from app.engine.asset_type import AssetType
from tests.support.services import another_python, until
from tests.support.simulation.lives import as_file, simulated_lives
from tests.support.types import COSTS, LASER, PRODUCTION, THESIS, with_model

pytestmark = pytest.mark.long
QUICK = {"kind": "stock_level", "input": {"type": THESIS, "stockout_probability": 0.1}}
PLAN = PRODUCTION | {"type": THESIS, "thresholds": [7, 10, 13, 16, 19, 22], "runs": 400_000}
ENDLESS = {"kind": "production_plan", "input": PRODUCTION | {"type": THESIS, "thresholds": [7] * 20, "runs": 1_000_000}}
HISTORY = as_file(simulated_lives(AssetType(**LASER), 60))


def lent_tasks(runners):
    """Those that were started by another process than their job's."""
    owners = {(line["job_id"], line["pid"]) for runner in runners for line in runner.logged("job started")}
    started = [line for runner in runners for line in runner.logged("task started")]
    return [line for line in started if (line["job_id"], line["pid"]) not in owners]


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
        assert len(lent_tasks(workers)) > helped
        helped = len(lent_tasks(workers))


def test_a_fit_runs_on_workers_with_different_pythons(postgres_url, redis, start, lite):
    settings = {"job_slots": 1, "database_url": postgres_url, "broker_url": redis.start().url}
    workers = [start("worker", **settings), start("worker", python=another_python(), **settings)]
    api = start(**settings).api
    until(lambda: all("ready" in each.log.read_text() for each in workers))
    shared, alone = next(studies(api)), next(studies(lite))
    assert all("try_family" in [line["kind"] for line in each.logged("task started")] for each in workers)
    assert shared["family"] == alone["family"]
    # Python 3.12 changed how `sum` rounds, and a search can carry that into the last digits.
    assert shared["life"]["median"] == pytest.approx(alone["life"]["median"], rel=1e-4)


def test_workers_share_a_reassessment(plant):
    api, workers = plant
    api.put("/v1/asset-types/t", LASER)
    api.upload("asset,age,value\n" + "".join(f"M{index},900,2\n" for index in range(3000)), type_id="t")
    api.put("/v1/asset-types/t", with_model(LASER, shape=0.05))
    assert api.finished(api.items("/v1/jobs", kind="reassess")[0])["status"] == "succeeded"
    assert lent_tasks(workers)
    expected = api.evaluate(with_model(LASER, shape=0.05), [(900, 2)])["recommendation"]["replacement"]["age"]
    assert {row["replacement_age"] for row in api.items("/v1/fleet")} == {expected}


@pytest.mark.parametrize("victim", ["task", "job"])
def test_a_killed_worker_costs_only_its_task(plant, lite, victim):
    api, workers = plant
    job = api.post("/v1/jobs", {"kind": "production_plan", "input": PLAN})
    until(lambda: len(lent_tasks(workers)) >= 2)
    owners = [line for each in workers for line in each.logged("job started")]
    os.kill((lent_tasks(workers) if victim == "task" else owners)[-1]["pid"], signal.SIGKILL)
    job = api.finished(job)
    assert job["result"] == lite.job("production_plan", **PLAN)["result"]
    assert job["attempts"] == (2 if victim == "job" else 1)
    done = Counter(line["task_id"] for worker in workers for line in worker.logged("task started"))
    assert len(done) == len(PLAN["thresholds"])
    assert done.total() <= len(done) + 1


def test_a_short_job_gets_ahead_of_tasks_and_cancelling_ends_them_all(plant):
    api, workers = plant
    long = api.post("/v1/jobs", ENDLESS)
    until(lambda: lent_tasks(workers) and api.get(f"/v1/jobs/{long['id']}")["progress"] > 0)
    assert api.post("/v1/jobs", QUICK, wait=60)["status"] == "succeeded"
    assert api.get(f"/v1/jobs/{long['id']}")["progress"] < 0.5
    assert api.post(f"/v1/jobs/{long['id']}/cancel")["status"] == "cancelled"
    assert "time limit of 2 s" in api.post("/v1/jobs", ENDLESS | {"time_limit": 2}, wait=60)["error"]
    assert api.post("/v1/jobs", QUICK, wait=60)["status"] == "succeeded"


@pytest.mark.skipif(os.cpu_count() == 1, reason="there is no second core")
def test_without_a_broker_the_tasks_use_another_core(sqlite_url, start, lite):
    server = start(database_url=sqlite_url)
    assert server.api.job("production_plan", **PLAN)["result"] == lite.job("production_plan", **PLAN)["result"]
    assert lent_tasks([server])

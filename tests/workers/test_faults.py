"""Jobs under faults, with real processes. Each test starts, and may kill, its own Redis."""

import os
import signal

import pytest

from tests.support.services import until
from tests.support.types import LASER, PRODUCTION, THESIS

pytestmark = pytest.mark.long
QUICK = {"kind": "stock_level", "input": {"type": THESIS, "stockout_probability": 0.1}}
SLOW = {"kind": "production_plan", "input": PRODUCTION | {"type": THESIS, "thresholds": [13], "runs": 600_000}}
ENDLESS = {"kind": "production_plan", "input": PRODUCTION | {"type": THESIS, "thresholds": [7] * 20, "runs": 1_000_000}}


def starts(process, job):
    return [line for line in process.logged("job started") if line["job_id"] == job["id"]]


@pytest.fixture(params=["embedded", "celery"])
def plant(request, start):
    """A server's client, and the process whose children run the jobs: one at a time."""
    settings = {"job_lease": 2, "job_slots": 1, "webhook_allow": "127.0.0.1"}
    if request.param == "embedded":
        server = start(**settings, database_url=request.getfixturevalue("sqlite_url"))
        return server.api, server
    settings |= {
        "database_url": request.getfixturevalue("postgres_url"),
        "broker_url": request.getfixturevalue("redis").start().url,
    }
    worker = start("worker", **settings)
    return start(**settings).api, worker


def test_long_jobs_can_be_stopped_and_hold_nothing_up(plant, receivers):
    api, runner = plant
    receiver = receivers().start()
    api.post("/v1/webhooks", {"url": receiver.url, "events": ["recommendation.changed"]})
    api.plant(LASER)
    long, waiting = api.post("/v1/jobs", ENDLESS), api.post("/v1/jobs", QUICK)
    until(lambda: api.get(f"/v1/jobs/{long['id']}")["progress"] > 0)
    api.read(age=3250, value=9.0)
    until(lambda: receiver.messages)
    assert [api.get(f"/v1/jobs/{job['id']}", wait=0.1)["status"] for job in (long, waiting)] == ["running", "queued"]
    assert api.post(f"/v1/jobs/{long['id']}/cancel")["status"] == "cancelled"
    assert api.finished(waiting)["status"] == "succeeded"

    assert "time limit of 0.5 s" in api.post("/v1/jobs", ENDLESS | {"time_limit": 0.5}, wait=60)["error"]

    deadly = api.post("/v1/jobs", ENDLESS)
    for attempt in range(3):  # As the kernel would, to a job that takes too much memory.
        os.kill(until(lambda attempt=attempt: starts(runner, deadly)[attempt:])[0]["pid"], signal.SIGKILL)
    assert "died 3 times" in api.finished(deadly)["error"]
    assert api.post("/v1/jobs", QUICK, wait=60)["status"] == "succeeded"
    assert len(starts(runner, deadly)) == 3


def test_a_job_outlives_the_process_that_was_running_it(plant, receivers):
    api, runner = plant
    hook = api.post("/v1/webhooks", {"url": receivers().start().url, "events": ["job.finished"]})
    job = api.post("/v1/jobs", SLOW)
    until(lambda: starts(runner, job))
    runner.kill()
    runner.start()
    job = api.finished(job)
    assert (job["status"], job["attempts"]) == ("succeeded", 2)
    assert [each["payload"]["data"]["id"] for each in api.items(f"/v1/webhooks/{hook['id']}/deliveries")] == [job["id"]]


def test_jobs_and_readings_survive_redis(postgres_url, redis, start):
    settings = {"database_url": postgres_url, "broker_url": redis.url}
    api = start(**settings).api
    api.plant(LASER)
    while_down = api.post("/v1/jobs", QUICK, expect=202)
    api.read(age=1, value=0.1)
    assert api.get("/health/ready")["broker"] == "down"

    redis.start()
    until(lambda: redis.client.llen("remnant"))
    redis.kill()  # The message is lost with it.
    redis.start()
    worker = start("worker", **settings)
    assert api.finished(while_down)["status"] == "succeeded"

    redis.process.send_signal(signal.SIGSTOP)
    while_frozen = api.post("/v1/jobs", QUICK, expect=202)
    api.read(age=2, value=0.2)
    redis.kill()
    redis.start()
    assert api.finished(while_frozen)["status"] == "succeeded"
    assert len(worker.logged("job started")) == 2

"""Every case of the shared reference, over HTTP."""

import json

import pytest
from pytest import approx

from tests.support.services import shared


def check(api, *groups):
    cases = [case for case in json.loads(shared("reference.json").read_text()) if case["group"] in groups]
    assert cases
    for case in cases:
        answer = api.post(case["post"], case["body"])
        answer = api.finished(answer) if case["post"] == "/v1/jobs" else answer
        for expected in case["expect"]:
            actual = answer
            for step in expected["path"].split("."):
                actual = actual[int(step) if step.isdigit() else step]
            assert actual == approx(expected["value"], abs=expected["within"]), (case["name"], expected["path"])


@pytest.mark.long
def test_with_jobs_beside_the_server(sqlite_url, start):
    check(start(database_url=sqlite_url).api, "core", "planning", "models")


@pytest.mark.long
def test_through_a_celery_worker_on_postgres(postgres_url, redis, start):
    settings = {"database_url": postgres_url, "broker_url": redis.start().url}
    worker = start("worker", **settings)
    check(start(**settings).api, "core", "planning", "models")
    assert len(worker.logged("job started")) == 8

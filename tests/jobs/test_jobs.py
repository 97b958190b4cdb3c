import pytest

from app.jobs import queue
from tests.support.client import pointers
from tests.support.types import BY_AGE, HIDDEN, LASER, PRODUCTION, THESIS, with_model

STOCK = {"kind": "stock_level", "input": {"type": THESIS, "stockout_probability": 0.1}}


def test_a_job_is_accepted_then_listed_with_its_result(api):
    answer = api.http.post("/v1/jobs", json=STOCK)
    job = api.get(answer.headers["location"])
    assert (answer.status_code, job["status"], job["result"]) == (202, "queued", None)
    job = api.finished(job)
    assert (job["status"], job["progress"], job["error"]) == ("succeeded", 1, None)
    assert job["result"]["spares"] == 3
    assert api.items("/v1/jobs", status="succeeded", kind="stock_level") == [job]
    api.post(f"/v1/jobs/{job['id']}/cancel", expect=409)


def test_a_job_uses_the_type_as_it_stood_at_submission(api):
    api.plant(THESIS)
    job = api.post("/v1/jobs", {"kind": "stock_level", "input": {"type_id": "t", "stockout_probability": 0.1}})
    api.put("/v1/asset-types/t", {"time_unit": "day"})
    assert api.finished(job)["result"]["spares"] == 3


def test_an_idempotency_key_stands_for_one_job(api):
    key = {"Idempotency-Key": "order-7"}
    assert api.post("/v1/jobs", STOCK, headers=key)["id"] == api.post("/v1/jobs", STOCK, headers=key)["id"]
    api.post("/v1/jobs", STOCK | {"input": STOCK["input"] | {"machines": 2}}, headers=key, expect=409)
    assert len(api.items("/v1/jobs")) == 1


def test_a_cancelled_job_never_runs(api):
    job = api.post("/v1/jobs", STOCK)
    assert api.post(f"/v1/jobs/{job['id']}/cancel")["status"] == "cancelled"
    assert queue.claim(api.db, job["id"], 10) is None


def test_a_worker_that_was_given_up_on_cannot_end_the_job(api):
    job_id = api.post("/v1/jobs", STOCK)["id"]
    first = queue.claim(api.db, job_id, lease=-1)
    assert queue.claim(api.db, job_id, 10) is None
    queue.recover(api.db)
    second = queue.claim(api.db, job_id, 10)
    assert not queue.renew(api.db, first, 10, 0.5)
    queue.succeed(api.db, first, {"by": "first"})
    queue.succeed(api.db, second, {"by": "second"})
    assert api.get(f"/v1/jobs/{job_id}")["result"] == {"by": "second"}


@pytest.mark.parametrize(
    ("kind", "given", "pointer", "words"),
    [
        ("stock", {}, "#/kind", "stock_level"),
        ("stock_level", {"stockout_probability": 0.1}, "#/input/type_id", "inline type"),
        ("stock_level", {"type_id": "none", "stockout_probability": 0.1}, "#/input/type_id", "no asset type"),
        ("stock_level", {"type": THESIS, "stockout_probability": 0}, "#/input/stockout_probability", "greater than 0"),
        ("stock_level", {"type": THESIS | {"lead_time": None}, "stockout_probability": 0.1}, "#/input", "lead_time"),
        (
            "stock_level",
            {"type": THESIS | {"lead_time": 1e6}, "stockout_probability": 0.1},
            "#/input",
            "The limit is 200; check that lead_time",
        ),
        ("production_plan", PRODUCTION | {"type": BY_AGE}, "#/input", "wears to a threshold"),
        ("production_plan", PRODUCTION | {"type": THESIS, "thresholds": [20, 46]}, "#/input", "thresholds[1]"),
        ("production_plan", PRODUCTION | {"type": THESIS, "runs": 10**7}, "#/input", "limits are 2e+09"),
        ("production_plan", PRODUCTION | {"type": THESIS, "deadline": 1e9}, "#/input", "limits are"),
        ("inspection_policy", {"type": LASER}, "#/input", "hidden_state"),
        ("inspection_policy", {"type": with_model(HIDDEN, period=1e-4)}, "#/input", "limit is 20,000"),
        (
            "inspection_policy",
            {"type": HIDDEN, "periods": [{"period": 2, "transition": [[1]]}]},
            "#/input",
            "periods[0]",
        ),
    ],
)
def test_what_cannot_succeed_is_refused_at_submission(lite, kind, given, pointer, words):
    problem = lite.post("/v1/jobs", {"kind": kind, "input": given}, expect=422)
    assert pointers(problem) == [pointer]
    assert words in problem["detail"]
    assert lite.items("/v1/jobs") == []

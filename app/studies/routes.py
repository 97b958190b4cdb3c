from typing import Annotated

from fastapi import Body, Response
from fastapi.concurrency import run_in_threadpool

from app.jobs.routes import IdempotencyKey, Job, Wait, accepted
from app.studies.service import NewJob, submit
from app.web.examples import INSPECTED, examples
from app.web.routing import Db, api_router

router = api_router("Jobs")
_EXAMPLES = examples(
    stock_level={"kind": "stock_level", "input": {"type_id": "laser", "stockout_probability": 0.01, "machines": 20}},
    production_plan={
        "kind": "production_plan",
        "input": {
            "type_id": "laser",
            "quantity": 19_000,
            "production_rate": 1,
            "deadline": 20_000,
            "max_maintenance_cost": 4000,
            "max_maintenance_time": 600,
            "backlog_cost": 20,
            "part_cost": 900,
            "stockout_probability": 0.05,
        },
    },
    fit={"kind": "fit", "input": {"type_id": "laser", "family": "auto", "apply": False}},
    backtest={"kind": "backtest", "input": {"type_id": "laser"}},
    inspection_policy={
        "kind": "inspection_policy",
        "input": {"type": INSPECTED, "periods": [{"period": 1}, {"period": 2}]},
    },
)


@router.post("/jobs", status_code=202, response_model=Job)
async def submit_job(
    db: Db,
    job: Annotated[NewJob, Body(openapi_examples=_EXAMPLES)],
    wait: Wait = 0,
    idempotency_key: IdempotencyKey = None,
) -> Response:
    """Start an optimisation, a fit or a backtest. The input is checked at once."""
    return await accepted(db, await run_in_threadpool(submit, db, job, idempotency_key), wait)

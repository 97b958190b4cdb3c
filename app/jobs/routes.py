import asyncio
import time
from datetime import datetime
from typing import Annotated, Any

from fastapi import Header, Query, Response
from fastapi.concurrency import run_in_threadpool

from app.engine.common.fields import Word
from app.jobs import queue
from app.jobs.results import JobResult
from app.storage.database import Database
from app.web.lists import Page, Pages
from app.web.routing import Answer, Db, OtherId, api_router, respond

router = api_router("Jobs")
Wait = Annotated[
    float, Query(ge=0, le=60, description="Hold the answer until the job ends, for up to this many seconds.")
]
IdempotencyKey = Annotated[
    str | None,
    Header(min_length=1, max_length=255, description="Sending the same key and input again gives the same job."),
]


class Job(Answer):
    id: str
    kind: str
    status: queue.JobStatus
    progress: float
    """From 0 to 1."""
    result: JobResult | None
    """By `kind`."""
    error: str | None
    type_id: str | None
    input: dict[str, Any]
    attempts: int
    outdated: bool = False
    """It learnt from records that have since been undone, so its result should not be used."""
    created_at: datetime
    started_at: datetime | None
    finished_at: datetime | None


async def _after_waiting(db: Database, job: Any, wait: float) -> dict[str, Any]:
    deadline = time.monotonic() + wait
    pause = 0.02
    while job.status in queue.ACTIVE and (left := deadline - time.monotonic()) > 0:
        await asyncio.sleep(min(pause, left))
        job = await run_in_threadpool(queue.get, db, job.id)
        pause = min(pause * 1.3, 0.25)
    return queue.show(job)


async def accepted(db: Database, job: Any, wait: float) -> Response:
    """The answer to a submission."""
    return respond(await _after_waiting(db, job, wait), 202, {"Location": f"/v1/jobs/{job.id}"})


@router.get("/jobs", response_model=Page[Job])
def list_jobs(
    db: Db, paging: Pages, kind: Word | None = None, status: queue.JobStatus | None = None, type_id: Word | None = None
) -> Response:
    """The newest first."""
    return respond(queue.list_jobs(db, paging, kind=kind, status=status, type_id=type_id))


@router.get("/jobs/{job_id}", response_model=Job)
async def get_job(db: Db, job_id: OtherId, wait: Wait = 0) -> Response:
    """A job's progress, and its result or error once it has ended."""
    return respond(await _after_waiting(db, await run_in_threadpool(queue.get, db, job_id), wait))


@router.post("/jobs/{job_id}/cancel", response_model=Job)
def cancel_job(db: Db, job_id: OtherId) -> Response:
    """Stop a job that is queued or running."""
    return respond(queue.show(queue.cancel(db, job_id)))

"""A job's life in the table: queued, claimed under a lease, and ended exactly once. A task's is the same."""

import hashlib
import json
import threading
import uuid
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from datetime import datetime, timedelta
from typing import Any, Literal

from pydantic_core import to_jsonable_python
from sqlalchemy import ColumnElement, Connection, delete, func, select, update

from app import clock
from app.audit import trail
from app.errors import Conflict, NotFound
from app.notices.outbox import Notice, publish
from app.storage.database import Database, insert_if_absent
from app.storage.paging import Paging, page
from app.storage.tables import jobs, uploads

JobStatus = Literal["queued", "running", "succeeded", "failed", "cancelled"]
ACTIVE = ("queued", "running")
MAX_ATTEMPTS = 3
IS_A_JOB = jobs.c.task_of.is_(None)
_SHOWN = (
    "id",
    "kind",
    "status",
    "progress",
    "result",
    "error",
    "type_id",
    "input",
    "attempts",
    "outdated",
    "created_at",
    "started_at",
    "finished_at",
)

submitted = threading.Event()
"""Set after a job is committed, so that this process's dispatcher need not wait for its next look."""


def show(job: Any) -> dict[str, Any]:
    return {name: getattr(job, name) for name in _SHOWN}


def fingerprint(kind: str, given: Any) -> str:
    return hashlib.sha256(json.dumps([kind, to_jsonable_python(given)], sort_keys=True).encode()).hexdigest()


def earlier_submission(connection: Connection, idempotency_key: str | None, mark: str) -> Any:
    """The job that this key already stands for, if any."""
    job = (
        connection.execute(select(jobs).where(jobs.c.idempotency_key == idempotency_key)).first()
        if idempotency_key
        else None
    )
    if job is not None and job.fingerprint != mark:
        raise Conflict(f"This Idempotency-Key was used for job {job.id}, with another input. Use a new key.")
    return job


def new_row(kind: str) -> dict[str, Any]:
    """What every row begins with."""
    return {
        "kind": kind,
        "status": "queued",
        "progress": 0.0,
        "attempts": 0,
        "actor": list(trail.actor.get()),
        "created_at": clock.now(),
    }


def enqueue(
    connection: Connection,
    kind: str,
    given: dict[str, Any],
    context: dict[str, Any] | None = None,
    *,
    mark: str | None = None,
    idempotency_key: str | None = None,
    time_limit: float | None = None,
) -> Any:
    """Add a job in the caller's transaction. `mark` tells the same submission from another under one key."""
    mark = mark or fingerprint(kind, given)
    row = new_row(kind) | {"id": uuid.uuid4().hex}
    row |= {"input": given, "context": context or {}, "type_id": given.get("type_id"), "time_limit": time_limit}
    statement = insert_if_absent(connection, jobs).values(
        row | {"fingerprint": mark, "idempotency_key": idempotency_key}
    )
    return connection.execute(statement.returning(jobs)).first() or earlier_submission(
        connection, idempotency_key, mark
    )


def enqueue_once(
    connection: Connection, kind: str, given: dict[str, Any], context: dict[str, Any], *statuses: str
) -> None:
    """Add a job unless the same one has one of these statuses."""
    mark = fingerprint(kind, [given, context])
    if not connection.scalar(select(jobs.c.pk).where(jobs.c.fingerprint == mark, jobs.c.status.in_(statuses)).limit(1)):
        enqueue(connection, kind, given, context, mark=mark)


def outdate_studies(connection: Connection, type_ids: Collection[str], since: datetime) -> None:
    """Mark the jobs that may have learnt from records which came at that time, and are gone."""
    learnt = jobs.c.kind.in_(["fit", "refit", "backtest", "condition_trial"]) & jobs.c.type_id.in_(type_ids)
    may_have_read = jobs.c.started_at.is_not(None) & (jobs.c.finished_at.is_(None) | (jobs.c.finished_at >= since))
    connection.execute(update(jobs).where(learnt, may_have_read).values(outdated=True))


def get(db: Database, job_id: str) -> Any:
    with db.read() as connection:
        job = connection.execute(select(jobs).where(jobs.c.id == job_id, IS_A_JOB)).first()
    if job is None:
        raise NotFound(f"There is no job {job_id!r}. GET /v1/jobs lists them.")
    return job


def list_jobs(db: Database, paging: Paging, **wanted: str | None) -> dict[str, Any]:
    """The newest first, filtered by `kind`, `status` or `type_id`."""
    query = select(*(jobs.c[name] for name in _SHOWN)).where(
        IS_A_JOB, *(jobs.c[name] == value for name, value in wanted.items() if value)
    )
    with db.read() as connection:
        return page(connection, query, [jobs.c.pk], paging, show, descending=True)


def waiting(db: Database, most: int = 1000, *, tasks: bool = False) -> list[Any]:
    """The `id`, `kind`, `task_of` and `sent_at` of queued jobs, or of tasks, in the order in which they should run."""
    query = select(*jobs.c["id", "kind", "task_of", "sent_at"])
    query = query.where(jobs.c.status == "queued", ~IS_A_JOB if tasks else IS_A_JOB)
    with db.read() as connection:
        return list(connection.execute(query.order_by(jobs.c.kind != "reassess", jobs.c.pk).limit(most)))


def mark_sent(db: Database, job_ids: list[str]) -> None:
    with db.write() as connection:
        connection.execute(
            update(jobs).where(jobs.c.id.in_(job_ids), jobs.c.status == "queued").values(sent_at=clock.now())
        )


def claim(db: Database, job_id: str, lease: float) -> Any:
    """The job, if this caller is the one who gets to run it."""
    with db.write() as connection:
        now = db.now(connection)
        change = {
            "status": "running",
            "attempts": jobs.c.attempts + 1,
            "started_at": now,
            "lease_until": now + timedelta(seconds=lease),
        }
        return connection.execute(
            update(jobs).where(jobs.c.id == job_id, jobs.c.status == "queued").values(change).returning(jobs)
        ).first()


def _held(job: Any) -> ColumnElement[bool]:
    """Still running as this attempt. A worker that was given up on can change nothing."""
    return (jobs.c.id == job.id) & (jobs.c.status == "running") & (jobs.c.started_at == job.started_at)


def renew(db: Database, job: Any, lease: float, progress: float) -> bool:
    """Extend the lease. False if the job has been cancelled or given to another worker."""
    with db.write() as connection:
        change = {"lease_until": db.now(connection) + timedelta(seconds=lease), "progress": progress}
        return connection.execute(update(jobs).where(_held(job)).values(change)).rowcount == 1


@contextmanager
def leases_paused(db: Database) -> Iterator[None]:
    """Within a long transaction. On SQLite no worker can renew a lease meanwhile, and none must be taken for dead."""
    began = clock.now()
    yield
    if db.is_sqlite:
        with db.write() as connection:
            for job in connection.execute(select(jobs).where(jobs.c.lease_until.is_not(None))).all():
                until = job.lease_until + (clock.now() - began)
                connection.execute(update(jobs).filter_by(pk=job.pk).values(lease_until=until))


def _end(
    db: Database, connection: Connection, condition: ColumnElement[bool], status: JobStatus, **outcome: Any
) -> None:
    now = db.now(connection)
    change = {"status": status, "finished_at": now, "lease_until": None} | outcome
    ended = connection.scalars(update(jobs).where(condition).values(change).returning(jobs.c.pk)).all()
    for job in connection.execute(select(jobs).where(jobs.c.pk.in_(ended), IS_A_JOB)).all():
        connection.execute(delete(jobs).where(jobs.c.task_of == job.id))
        if job.started_at:
            connection.execute(
                update(jobs).where(jobs.c.pk == job.pk).values(seconds=(now - job.started_at).total_seconds())
            )
        publish(connection, "job.finished", [Notice(show(job))], now)


def succeed(db: Database, job: Any, result: Any) -> None:
    with db.write() as connection:
        _end(db, connection, _held(job), "succeeded", result=result, progress=1.0)


def fail(db: Database, job: Any, error: str) -> None:
    with db.write() as connection:
        _end(db, connection, _held(job), "failed", error=error.replace("\x00", ""))


def cancel(db: Database, job_id: str) -> Any:
    with db.write() as connection:
        _end(db, connection, (jobs.c.id == job_id) & IS_A_JOB & jobs.c.status.in_(ACTIVE), "cancelled")
    job = get(db, job_id)
    if job.status != "cancelled":
        raise Conflict(f"The job has already {job.status}, so it cannot be cancelled.")
    return job


def recover(db: Database, job_id: str | None = None, *, was_blameless: bool = False) -> None:
    """Queue again the jobs whose lease has run out, or the one whose worker is known to be gone."""
    with db.read() as connection:
        is_gone = jobs.c.lease_until < db.now(connection) if job_id is None else jobs.c.id == job_id
        if was_blameless:  # So was the task that it was doing.
            is_gone |= jobs.c.task_of == job_id
        lost = (jobs.c.status == "running") & is_gone
        if not connection.scalar(select(func.count()).where(lost)):
            return
    with db.write() as connection:
        if not was_blameless:
            error = (
                f"Its worker died {MAX_ATTEMPTS} times while running it. It may need more memory than the worker has."
            )
            _end(db, connection, lost & (jobs.c.attempts >= MAX_ATTEMPTS), "failed", error=error)
        again = {"status": "queued", "progress": 0.0, "sent_at": None, "lease_until": None}
        connection.execute(update(jobs).where(lost).values(again | {"attempts": jobs.c.attempts - int(was_blameless)}))


def drop_old_uploads(db: Database) -> None:
    """A file is kept for a day, so that an import can follow its preview, and for as long as a job needs it."""
    with db.write() as connection:
        contexts = connection.scalars(select(jobs.c.context).where(jobs.c.kind == "import", jobs.c.status.in_(ACTIVE)))
        needed = [context["upload"] for context in contexts]
        connection.execute(
            delete(uploads).where(uploads.c.created_at < clock.now() - timedelta(days=1), uploads.c.id.not_in(needed))
        )

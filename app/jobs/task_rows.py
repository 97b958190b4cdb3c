"""A job's tasks in the jobs table. They are claimed, leased and recovered as jobs are, and go when their job ends.

A row's id is a digest of what it holds, so a job that is run again finds the tasks that were done.
"""

import hashlib
from collections.abc import Sequence
from importlib.metadata import version
from typing import Any

from pydantic_core import to_json
from sqlalchemy import select

from app.jobs.queue import new_row
from app.storage.database import Database, insert_if_absent
from app.storage.tables import jobs

_RELEASE = version("remnant")  # What another release has left is done again.


def _row(job: Any, kind: str, content: Any, **columns: Any) -> dict[str, Any]:
    digest = hashlib.sha256(to_json([_RELEASE, job.id, kind, content])).hexdigest()
    return new_row(kind) | {"id": digest[:32], "fingerprint": digest, "task_of": job.id} | columns


def _insert(db: Database, job: Any, rows: list[dict[str, Any]]) -> list[str]:
    with db.write() as connection:
        running = select(jobs.c.pk).where(jobs.c.pk == job.pk, jobs.c.status == "running")
        if connection.scalar(running.with_for_update(read=True)):  # The lock keeps the job from ending meanwhile.
            connection.execute(insert_if_absent(connection, jobs), rows)
    return [row["id"] for row in rows]


def share(db: Database, job: Any, value: Any) -> str:
    """Store what several tasks need, as the result of a row that has no work. Returns its id."""
    row = _row(job, "shared", value, status="succeeded", input={}, context={}, result=value)
    return _insert(db, job, [row])[0]


def add(db: Database, job: Any, name: str, shared_id: str | None, items: Sequence[Any]) -> list[str]:
    """Queue a task for each item. Returns their ids."""
    rows = [
        _row(job, name, [shared_id, index, item], input=item, context={"shared": shared_id})
        for index, item in enumerate(items)
    ]
    return _insert(db, job, rows)


def states(db: Database, ids: Sequence[str]) -> Sequence[Any]:
    """The `id`, `status` and `progress` of each, in order."""
    with db.read() as connection:
        query = select(*jobs.c["id", "status", "progress"]).where(jobs.c.id.in_(ids))
        return connection.execute(query.order_by(jobs.c.pk)).all()


def outcome(db: Database, task_id: str) -> Any:
    """Its `status`, `result` and `error`, or `None` if its job has ended."""
    with db.read() as connection:
        return connection.execute(select(*jobs.c["status", "result", "error"]).where(jobs.c.id == task_id)).first()

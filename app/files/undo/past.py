"""The list of past imports, and asking for one to be undone."""

from typing import Any

from sqlalchemy import Connection, select

from app.errors import Conflict, NotFound
from app.jobs import queue
from app.storage.database import Database
from app.storage.paging import Paging, page
from app.storage.tables import imports, jobs

_IMPORTS = select(imports, jobs.c.status.label("job_status")).outerjoin(jobs, jobs.c.id == imports.c.id)
_SHOWN = ("id", "file_name", "content", "actor", "started_at", "finished_at", "accepted", "duplicates", "undone_at")
_STILL_RUNNING = "The import is still running. Wait for it to end, or cancel it."


def why_not(imported: Any) -> str | None:
    if not imported.has_journal:
        return (
            "This import cannot be undone: it was made before release 0.3.0, which kept no note of what an import "
            "changed. Withdraw its records one by one, or delete its assets."
        )
    if imported.undone_at:
        return "This import has already been undone."
    return _STILL_RUNNING if imported.job_status in queue.ACTIVE else None


def show(imported: Any) -> dict[str, Any]:
    is_half_undone = imported.taken_back is not None and imported.undone_at is None
    own = {name: getattr(imported, name) for name in _SHOWN}
    return own | {"partly_undone": is_half_undone, "cannot_undo": why_not(imported)}


def list_imports(connection: Connection, paging: Paging) -> dict[str, Any]:
    """The newest first."""
    return page(connection, _IMPORTS, [imports.c.pk], paging, show, descending=True)


def find_import(connection: Connection, import_id: str) -> Any:
    return connection.execute(_IMPORTS.where(imports.c.id == import_id)).first()


def get_import(connection: Connection, import_id: str) -> Any:
    if imported := find_import(connection, import_id):
        return imported
    status = connection.scalar(select(jobs.c.status).filter_by(id=import_id, kind="import"))
    if status is None:
        raise NotFound(f"There is no import {import_id!r}. GET /v1/imports and `remnant imports` list them.")
    raise Conflict(_STILL_RUNNING if status in queue.ACTIVE else "That import stored nothing, so it cannot be undone.")


def check_can_undo(connection: Connection, import_id: str) -> None:
    if why := why_not(get_import(connection, import_id)):
        raise Conflict(why)


def submit_undo(db: Database, import_id: str, *, dry_run: bool = False, idempotency_key: str | None = None) -> Any:
    """While one is queued or running, asking again gives the same job."""
    given = {"import_id": import_id, "dry_run": dry_run}
    mark = queue.fingerprint("undo", given)
    with db.write() as connection:
        connection.execute(select(imports.c.pk).filter_by(id=import_id).with_for_update(key_share=True))
        active = select(jobs).where(jobs.c.fingerprint == mark, jobs.c.status.in_(queue.ACTIVE))
        if earlier := queue.earlier_submission(connection, idempotency_key, mark) or connection.execute(active).first():
            return earlier
        check_can_undo(connection, import_id)
        job = queue.enqueue(connection, "undo", given, mark=mark, idempotency_key=idempotency_key)
    queue.submitted.set()
    return job

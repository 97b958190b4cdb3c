import shutil
import tempfile
from collections.abc import Iterator
from datetime import datetime
from pathlib import Path
from typing import Annotated, Any

from fastapi import Query, Request, Response
from fastapi.concurrency import run_in_threadpool
from fastapi.responses import StreamingResponse

from app import clock
from app.engine.common.fields import Word
from app.files import profiles
from app.files.cells.table import MAX_FILE_BYTES
from app.files.export.writing import export_as_zip
from app.files.options import ImportOptions
from app.files.undo import past
from app.files.uploads import save_body, submit_import
from app.jobs.routes import IdempotencyKey, Job, Wait, accepted
from app.web.lists import Page, Pages
from app.web.routing import Answer, Db, OtherId, api_router, raw_body, respond

router = api_router("Files and collectors")
_CSV = "asset,age,value\nL101,250,0.47\nL101,500,0.93\n"


class ImportQuery(ImportOptions):
    wait: Wait = 0
    file_name: Word | None = None
    """For the list of past imports."""


@router.post(
    "/imports",
    status_code=202,
    response_model=Job,
    openapi_extra=raw_body(
        {
            "text/csv": {"schema": {"type": "string"}, "examples": {"two_readings": {"value": _CSV}}},
            "application/octet-stream": {"schema": {"type": "string", "format": "binary"}},
        }
    ),
)
async def import_file(
    db: Db, request: Request, query: Annotated[ImportQuery, Query()], idempotency_key: IdempotencyKey = None
) -> Response:
    """The body is a table of readings, events, lifetimes or assets, a zip of waveforms or an export, of up to 256 MB.

    A table may be CSV, TSV, XLSX, XLS or ODS, and may be packed with gzip or zip.

    The job's result has `accepted`, `duplicates`, `rejected_count`, `rejected`, `skipped`, `read_as`, `meaning` and
    `warnings`. Where the file is ambiguous, the job fails, stores nothing, and its `error` names the option that
    settles it.
    """
    options = ImportOptions(**query.model_dump(exclude={"wait", "file_name"}))
    with tempfile.TemporaryDirectory() as folder:
        path = await save_body(request, Path(folder), MAX_FILE_BYTES)
        job = await run_in_threadpool(submit_import, db, path, options, idempotency_key, query.file_name)
    return await accepted(db, job, query.wait)


class PastImport(Answer):
    id: str
    """Of its job, if it had one."""
    file_name: str | None
    content: str | None
    actor: str | None
    started_at: datetime
    finished_at: datetime | None
    """Null while it runs, or if it was interrupted."""
    accepted: int | None
    duplicates: int | None
    undone_at: datetime | None
    partly_undone: bool
    """An undo is running, or was stopped. Asking again finishes it."""
    cannot_undo: str | None
    """Why not."""


@router.get("/imports", response_model=Page[PastImport])
def list_imports(db: Db, paging: Pages) -> Response:
    """Those that began to store something, from the API, the dashboard or the command. The newest first."""
    with db.read() as connection:
        return respond(past.list_imports(connection, paging))


@router.post("/imports/{job_id}/undo", status_code=202, response_model=Job)
async def undo_import(
    db: Db,
    job_id: OtherId,
    dry_run: Annotated[bool, Query(description="Say what it would do, and change nothing.")] = False,
    wait: Wait = 0,
    idempotency_key: IdempotencyKey = None,
) -> Response:
    """A job that withdraws what the import added, and restores what it replaced. Later records and corrections stay.

    The assets that it made go too, if they hold nothing else.
    """
    job = await run_in_threadpool(past.submit_undo, db, job_id, dry_run=dry_run, idempotency_key=idempotency_key)
    return await accepted(db, job, wait)


class Profile(Answer):
    id: str
    options: dict[str, Any]
    """As `POST /v1/imports` takes them."""
    updated_at: datetime


@router.get("/import-profiles", response_model=Page[Profile])
def list_import_profiles(db: Db, paging: Pages) -> Response:
    """The sets of options that imports have kept with `save_profile`, by name."""
    with db.read() as connection:
        return respond(profiles.list_profiles(connection, paging))


@router.delete("/import-profiles/{profile_id}", status_code=204)
def delete_import_profile(db: Db, profile_id: OtherId) -> None:
    """What was imported with it stays."""
    profiles.delete_profile(db, profile_id)


@router.get("/export", response_class=Response, responses={200: {"content": {"application/zip": {}}}})
def download_export(db: Db) -> Response:
    """The whole plant as one zip file, which `POST /v1/imports` reads back. Needs the admin role."""
    file = tempfile.TemporaryFile()  # noqa: SIM115  It goes when the answer has been sent, or the caller has left.
    with tempfile.TemporaryDirectory() as scratch, export_as_zip(db, Path(scratch)).open("rb") as made:
        shutil.copyfileobj(made, file)
    headers = {
        "Content-Disposition": f'attachment; filename="remnant-export-{clock.now():%Y-%m-%d}.zip"',
        "Content-Length": str(file.tell()),
    }

    def pieces() -> Iterator[bytes]:
        with file:
            file.seek(0)
            yield from iter(lambda: file.read(2**20), b"")

    return StreamingResponse(pieces(), headers=headers, media_type="application/zip")

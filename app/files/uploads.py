"""A file's way from a request to the job that imports it: through the database, since workers may be on other hosts."""

import hashlib
import math
import tempfile
import uuid
from pathlib import Path
from typing import Any

from fastapi import Request
from sqlalchemy import insert, select, update

from app import clock
from app.engine.common.fields import Progress, no_progress
from app.errors import Invalid, NotFound, TooLarge, validated
from app.files.cells.sheets import archive_names
from app.files.cells.table import MAX_FILE_BYTES, MAX_UNPACKED_BYTES, too_large
from app.files.export.manifest import MANIFEST
from app.files.export.restoring import restore_plant
from app.files.loading.new_type import type_of
from app.files.mapping.stated import Ambiguity
from app.files.options import ImportOptions
from app.files.profiles import save_profile, with_profile
from app.files.service import import_table
from app.files.undo.settings import changing
from app.files.waveforms.archive import INDEX, holds_waveforms, import_waveforms
from app.history import journal
from app.history.journal import Source
from app.jobs import queue
from app.storage.database import Database
from app.storage.tables import imports, jobs, uploads
from app.web.routing import body_pieces

_PIECE = 2**21
_MOST_PACKING = 50  # An uploaded export's size unpacked, over its size. A plant's is 5 to 20.


def is_export(path: Path) -> bool:
    return path.is_dir() or MANIFEST in (archive_names(path, most_bytes=math.inf) or ())


def _check_size(path: Path) -> None:
    """An export is read as a stream, so it may unpack to more than a table."""
    size = path.stat().st_size
    if size > MAX_FILE_BYTES:
        raise too_large()
    if size == 0:
        raise Invalid.field("", "The file is empty. Send it as the body, as with `curl --data-binary @readings.csv`.")
    archive_names(path, most_bytes=max(MAX_UNPACKED_BYTES, _MOST_PACKING * size * is_export(path)))


def _import(db: Database, path: Path, options: ImportOptions, progress: Progress, source: Source) -> dict[str, Any]:
    if is_export(path):
        return restore_plant(db, path, options, progress, source)
    _check_size(path)
    names = archive_names(path) or []
    if options.content == "waveforms" or (not (options.content or options.sheet) and holds_waveforms(names)):
        type_of(db, options)
        return import_waveforms(db, path, options, progress, source)
    return import_table(db, path, options, progress, source)


def import_file(
    db: Database, path: Path, options: ImportOptions, progress: Progress = no_progress, source: Source | None = None
) -> dict[str, Any]:
    """Import a table, a zip of waveforms, or an export of any size as a folder or a zip file."""
    options = with_profile(db, options)
    source = source or Source(path.name)
    result = _import(db, path, options, progress, source)
    if options.dry_run:
        return result | {"import_id": None}
    import_pk = journal.finish(db, source, result)
    if options.save_profile:
        with changing(db, import_pk, "profile", options.save_profile) as one:
            save_profile(one, options.save_profile, options)
    return result | {"import_id": source.id}


async def save_body(request: Request, folder: Path, limit: int) -> Path:
    if request.headers.get("content-type", "").startswith("multipart/"):
        raise Invalid.field("", "Send the file itself as the body, not a form: `curl --data-binary @file`.")
    path = folder / "upload"
    with path.open("wb") as file:
        try:
            async for piece in body_pieces(request, limit):
                file.write(piece)
        except TooLarge as error:
            raise too_large() if limit == MAX_FILE_BYTES else error from None
    return path


def keep_upload(db: Database, path: Path, file_name: str | None) -> dict[str, Any]:
    """Returns the context for a job that imports it."""
    _check_size(path)
    upload = uuid.uuid4().hex
    with path.open("rb") as file:
        for piece, data in enumerate(iter(lambda: file.read(_PIECE), b"")):
            with db.write() as connection:
                connection.execute(insert(uploads).values(id=upload, piece=piece, data=data, created_at=clock.now()))
    return {"upload": upload, "file_name": file_name}


def asks_a_question(job: Any) -> bool:
    """It has stored nothing, and goes on once somebody says how the file is to be read."""
    return job.kind == "import" and job.status == "failed" and ("mapping" in job.context or "the option" in job.error)


def submit_upload(db: Database, kept: dict[str, Any], options: ImportOptions, **job_fields: Any) -> Any:
    options = with_profile(db, options)
    type_of(db, options)
    context = {name: kept.get(name) for name in ("upload", "file_name")}
    with db.write() as connection:
        job = queue.enqueue(connection, "import", options.model_dump(exclude_defaults=True), context, **job_fields)
    queue.submitted.set()
    return job


def import_of_the_same_upload(db: Database, job: Any) -> str | None:
    """The id of a later job that has stored this one's file, or is doing so, and has not been undone."""
    undone = select(imports.c.id).where(imports.c.taken_back.is_not(None))
    later = select(*jobs.c["id", "input", "context"]).where(jobs.c.kind == "import", jobs.c.created_at > job.created_at)
    with db.read() as connection:
        rows = connection.execute(
            later.where(jobs.c.status.in_([*queue.ACTIVE, "succeeded"]), jobs.c.id.not_in(undone))
        )
        own = (row for row in rows if row.context.get("upload") == job.context["upload"])
        return next((row.id for row in own if not row.input.get("dry_run")), None)


def submit_import(
    db: Database, path: Path, options: ImportOptions, idempotency_key: str | None = None, file_name: str | None = None
) -> Any:
    type_of(db, with_profile(db, options))
    with path.open("rb") as file:
        mark = queue.fingerprint(
            "import", [options.model_dump(exclude_defaults=True), hashlib.file_digest(file, "sha256").hexdigest()]
        )
    with db.read() as connection:
        earlier = queue.earlier_submission(connection, idempotency_key, mark)
    return earlier or submit_upload(
        db, keep_upload(db, path, file_name), options, mark=mark, idempotency_key=idempotency_key
    )


def waveform_options(given: dict[str, Any], *, replace: bool) -> ImportOptions:
    """For a zip, from what may be given beside a single waveform."""
    if own := [name for name in given if name not in ImportOptions.model_fields]:
        raise Invalid.field(own[0], f"cannot be given for a whole zip; give each file's in its {INDEX}")
    return validated(ImportOptions, given | {"content": "waveforms", "on_conflict": "replace" if replace else "reject"})


def run_import(db: Database, job: Any, progress: Progress) -> dict[str, Any]:
    pieces = select(uploads.c.data).where(uploads.c.id == job.context["upload"])
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "upload")
        with db.read() as connection, path.open("wb") as file:
            piece = 0
            while data := connection.scalar(pieces.where(uploads.c.piece == piece)):
                piece += bool(file.write(data))
        if not piece:
            raise NotFound("The uploaded file is kept for a day, and has gone. Upload it again.")
        try:
            return import_file(
                db, path, ImportOptions(**job.input), progress, Source(job.context.get("file_name"), job.id)
            )
        except Ambiguity as question:  # The dashboard asks it beside the file's columns.
            with db.write() as connection:
                context = job.context | {"mapping": question.shown}
                connection.execute(update(jobs).where(jobs.c.id == job.id).values(context=context))
            raise

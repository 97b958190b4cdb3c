"""A file's way from a request to the job that imports it: through the database, since workers may be on other hosts."""

import hashlib
import tempfile
import uuid
from pathlib import Path
from typing import Any

from fastapi import Request
from sqlalchemy import insert, select, update

from app import clock
from app.engine.common.fields import Progress, no_progress
from app.errors import Invalid, NotFound, validated
from app.files.cells.sheets import archive_names
from app.files.cells.table import MAX_FILE_BYTES, too_large
from app.files.export import MANIFEST, import_archive, import_folder
from app.files.mapping.stated import Ambiguity
from app.files.options import ImportOptions
from app.files.profiles import with_profile
from app.files.service import check_type, import_table
from app.files.waveforms.archive import INDEX, holds_waveforms, import_waveforms
from app.jobs import queue
from app.storage.database import Database
from app.storage.tables import jobs, uploads
from app.web.routing import body_pieces

_PIECE = 2**21


def check_file(path: Path) -> list[str] | None:
    """Refuse a file for its size. Returns its members if it is an archive."""
    if path.stat().st_size > MAX_FILE_BYTES:
        raise too_large()
    if path.stat().st_size == 0:
        raise Invalid.field("", "The file is empty. Send it as the body, as with `curl --data-binary @readings.csv`.")
    return archive_names(path)


def import_file(db: Database, path: Path, options: ImportOptions, progress: Progress = no_progress) -> dict[str, Any]:
    """Import a table, a zip of waveforms, or an export as a folder or a zip file."""
    options = with_profile(db, options)
    if path.is_dir():
        return import_folder(db, path, options, progress)
    names = check_file(path) or []
    if MANIFEST in names:
        return import_archive(db, path, options, progress)
    if options.content == "waveforms" or (not (options.content or options.sheet) and holds_waveforms(names)):
        check_type(db, options)
        return import_waveforms(db, path, options, progress)
    return import_table(db, path, options, progress)


async def save_body(request: Request, folder: Path, limit: int) -> Path:
    if request.headers.get("content-type", "").startswith("multipart/"):
        raise Invalid.field("", "Send the file itself as the body, not a form: `curl --data-binary @file`.")
    path = folder / "upload"
    with path.open("wb") as file:
        async for piece in body_pieces(request, limit):
            file.write(piece)
    return path


def keep_upload(db: Database, path: Path) -> str:
    check_file(path)
    upload = uuid.uuid4().hex
    with path.open("rb") as file:
        for piece, data in enumerate(iter(lambda: file.read(_PIECE), b"")):
            with db.write() as connection:
                connection.execute(insert(uploads).values(id=upload, piece=piece, data=data, created_at=clock.now()))
    return upload


def submit_upload(db: Database, upload: str, options: ImportOptions, **job_fields: Any) -> Any:
    options = with_profile(db, options)
    check_type(db, options)
    with db.write() as connection:
        job = queue.enqueue(
            connection, "import", options.model_dump(exclude_defaults=True), {"upload": upload}, **job_fields
        )
    queue.submitted.set()
    return job


def submit_import(db: Database, path: Path, options: ImportOptions, idempotency_key: str | None = None) -> Any:
    check_type(db, with_profile(db, options))
    with path.open("rb") as file:
        mark = queue.fingerprint(
            "import", [options.model_dump(exclude_defaults=True), hashlib.file_digest(file, "sha256").hexdigest()]
        )
    with db.read() as connection:
        earlier = queue.earlier_submission(connection, idempotency_key, mark)
    return earlier or submit_upload(db, keep_upload(db, path), options, mark=mark, idempotency_key=idempotency_key)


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
            return import_file(db, path, ImportOptions(**job.input), progress)
        except Ambiguity as question:  # The dashboard asks it beside the file's columns.
            with db.write() as connection:
                context = job.context | {"mapping": question.shown}
                connection.execute(update(jobs).where(jobs.c.id == job.id).values(context=context))
            raise

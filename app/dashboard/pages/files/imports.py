"""From a file to advice: upload, preview, import, and fit."""

import shutil
import tempfile
from pathlib import Path
from typing import Any

from fastapi import Request, Response

from app.advice.queries import fleet_counts
from app.assets import types
from app.dashboard.forms import Form, given
from app.dashboard.pages.files.mapping_form import MEANINGS, STATUSES, chosen_options, shown_mapping
from app.dashboard.pages.learning.confirming import question_about
from app.dashboard.pages.learning.type_form import edited, shown_values
from app.dashboard.plain_words import ROLES
from app.dashboard.posting import Posted, page_router
from app.dashboard.rendering import go_to, render, segment
from app.errors import Invalid, NotFound, validated
from app.files.options import ImportOptions
from app.files.profiles import list_profiles
from app.files.undo import past
from app.files.uploads import asks_a_question, import_of_the_same_upload, is_export, keep_upload, submit_upload
from app.history.loading import load_type
from app.jobs import queue
from app.storage.database import Database
from app.storage.paging import Paging, every_item
from app.studies.service import NewJob, submit
from app.web.routing import Db, OtherId

router = page_router()
_PAST_SHOWN = 5
_USUAL_UNIT = "hour"


def _upload_page(request: Request, db: Database, form: Form) -> Response:
    with db.read() as connection:
        names = types.type_names(connection)
        page = past.list_imports(connection, Paging(_PAST_SHOWN))
        is_first = not fleet_counts(connection)
        profiles = [(each["id"], each["id"]) for each in every_item(lambda paging: list_profiles(connection, paging))]
    return render(
        request,
        "imports/upload.html",
        page=page,
        types=names,
        is_first=is_first,
        profiles=profiles,
        type_id=request.query_params.get("type_id", ""),
        form=form,
    )


@router.get("/import")
def upload_page(request: Request, db: Db) -> Response:
    return _upload_page(request, db, Form())


def _type_chosen(db: Database, form: Form) -> dict[str, Any]:
    """As the import's options. A name that no type has makes one, when the file is imported."""
    name = form.text("type_id")
    with db.read() as connection:
        known = name and types.type_called(connection, name)
    usual_unit = _USUAL_UNIT if name and not known else None
    return {"type_id": known or name, "time_unit": form.text("time_unit") or usual_unit}


@router.post("/import")
def upload(request: Request, db: Db, form: Posted) -> Response:
    with form.attempt(), tempfile.TemporaryDirectory() as folder:
        options = validated(ImportOptions, given(**_type_chosen(db, form), profile=form.text("profile"), dry_run=True))
        if form.file is None or not form.file.size:
            raise Invalid("Choose a file that is not empty.")
        path = Path(folder, "upload")
        with path.open("wb") as file:
            shutil.copyfileobj(form.file.file, file)
        with db.read() as connection:
            has_no_assets = not fleet_counts(connection)
        if has_no_assets and not (options.type_id or options.profile or is_export(path)):
            raise Invalid.field("type_id", "is needed")
        return go_to(f"/import/{submit_upload(db, keep_upload(db, path, form.file.filename), options).id}")
    return _upload_page(request, db, form)


def _import_job(db: Database, job_id: str) -> Any:
    job = queue.get(db, job_id)
    if job.kind != "import":
        raise NotFound("That job is not an import.")
    return job


def _import_page(request: Request, db: Database, job: Any, form: Form) -> Response:
    with db.read() as connection:
        spec = load_type(connection, job.type_id).spec if job.type_id in types.type_names(connection) else None
        imported = past.find_import(connection, job.id)
    options = {name: " + ".join(value) if isinstance(value, list) else value for name, value in job.input.items()}
    return render(
        request,
        "imports/import.html",
        imported=imported and past.show(imported),
        job=job,
        options=options,
        mapping=shown_mapping(job),
        is_a_question=asks_a_question(job),
        roles=ROLES,
        meanings=MEANINGS,
        statuses=STATUSES,
        spec=spec,
        unit=job.input.get("time_unit") or (spec and spec.time_unit),
        was_changed=request.query_params.get("changed"),
        values=shown_values(spec) if spec else {},
        form=form,
    )


@router.get("/import/{job_id}")
def import_page(request: Request, db: Db, job_id: OtherId) -> Response:
    return _import_page(request, db, _import_job(db, job_id), Form())


def _preview_or_import(db: Database, job: Any, form: Form) -> Response:
    """Only what has been previewed is imported. Anything typed since is previewed first."""
    fields = chosen_options(job, form) | (_type_chosen(db, form) if "type_id" in form.values else {})
    options = validated(ImportOptions, given(**fields))
    ways = [
        each.model_dump(exclude={"dry_run", "profile", "save_profile"})
        for each in (options, ImportOptions(**job.input))
    ]
    is_wanted = form.text("decision") == "import"
    is_previewed = job.status == "succeeded" and ways[0] == ways[1]
    if is_wanted and (earlier := import_of_the_same_upload(db, job)):
        return go_to(f"/import/{earlier}?again=done")
    new = submit_upload(db, job.context, options.model_copy(update={"dry_run": not (is_wanted and is_previewed)}))
    return go_to(f"/import/{new.id}{'?changed=1' * (is_wanted and not is_previewed)}")


@router.post("/import/{job_id}")
def continue_import(request: Request, db: Db, job_id: OtherId, form: Posted) -> Response:
    job = _import_job(db, job_id)
    with form.attempt("input"):
        if form.name == "learn":
            change = types.editing(lambda stored: edited(stored, form))
            if form.text("decision") == "back":
                return _import_page(request, db, job, form)
            if question := question_about(request, db, job.type_id, change, form):
                return question
            types.save_type(db, job.type_id, change)
            submit(db, validated(NewJob, {"kind": "fit", "input": {"type_id": job.type_id}}))
            return go_to(f"/types/{segment(job.type_id)}#fit")
        return _preview_or_import(db, job, form)
    return _import_page(request, db, job, form)

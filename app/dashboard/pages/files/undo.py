"""Past imports, and taking one back: first what that would do, and then the deed."""

from fastapi import Request, Response

from app.dashboard.forms import Form
from app.dashboard.posting import Posted, page_router
from app.dashboard.rendering import go_to, render
from app.errors import NotFound
from app.files.undo import past
from app.jobs import queue
from app.storage.database import Database
from app.storage.paging import Paging
from app.web.routing import Db, OtherId

router = page_router()
_PAGE_SIZE = 30


def _imports_page(request: Request, db: Database, form: Form) -> Response:
    with db.read() as connection:
        page = past.list_imports(connection, Paging(_PAGE_SIZE, request.query_params.get("cursor")))
    return render(request, "imports/past.html", page=page, form=form)


@router.get("/imports")
def imports_page(request: Request, db: Db) -> Response:
    return _imports_page(request, db, Form())


@router.post("/imports")
def undo(request: Request, db: Db, form: Posted) -> Response:
    with form.attempt():
        job = past.submit_undo(db, (form.text("id") or "").replace("\0", ""), dry_run=form.name != "undo")
        return go_to(f"/imports/undo/{job.id}")
    return _imports_page(request, db, form)


@router.get("/imports/undo/{job_id}")
def undo_page(request: Request, db: Db, job_id: OtherId) -> Response:
    job = queue.get(db, job_id)
    if job.kind != "undo":
        raise NotFound("That job is no undo.")
    with db.read() as connection:
        imported = past.show(past.get_import(connection, job.input["import_id"]))
    return render(request, "imports/undo.html", job=job, imported=imported)

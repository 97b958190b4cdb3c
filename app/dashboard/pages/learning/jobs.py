"""Starting a planning job, and seeing its result."""

from typing import Any

from fastapi import Request, Response

from app.dashboard.charts.common import study_charts
from app.dashboard.forms import Form, given
from app.dashboard.posting import Posted, page_router
from app.dashboard.rendering import go_to, render, segment
from app.errors import validated
from app.files.cells.numbers import parse_number
from app.files.uploads import asks_a_question
from app.jobs import queue
from app.spares.terms import all_types
from app.storage.database import Database
from app.storage.paging import Paging
from app.studies.service import NewJob, submit
from app.web.routing import Db, OtherId

router = page_router()
_PLAN = (
    "quantity",
    "production_rate",
    "deadline",
    "max_maintenance_cost",
    "max_maintenance_time",
    "backlog_cost",
    "part_cost",
)


def _jobs_page(request: Request, db: Database, form: Form) -> Response:
    with db.read() as connection:
        specs = {
            type_id: spec for type_id, spec in all_types(connection).items() if spec.usable_model or spec.expected_life
        }
    choices = {
        "stock_level": specs,
        "production_plan": {
            type_id: spec for type_id, spec in specs.items() if spec.model and spec.model.signal_model.needs_threshold
        },
        "inspection_policy": {
            type_id: spec for type_id, spec in specs.items() if spec.model and spec.model.reading_interval
        },
    }
    options = {
        kind: [(type_id, f"{spec.name or type_id} ({spec.time_unit})") for type_id, spec in some.items()]
        for kind, some in choices.items()
    }
    page = queue.list_jobs(db, Paging(20, request.query_params.get("cursor")))
    for job in page["items"]:
        if job["status"] == "failed" and asks_a_question(queue.get(db, job["id"])):
            job["status"] = "question"
    return render(request, "jobs.html", page=page, options=options, form=form)


@router.get("/jobs")
def jobs_page(request: Request, db: Db) -> Response:
    return _jobs_page(request, db, Form())


def _periods(form: Form) -> list[dict[str, Any]] | None:
    try:
        return [
            {"period": parse_number(word.strip(",;"), "point")} for word in (form.text("periods") or "").split()
        ] or None
    except ValueError:
        form.errors["periods"] = "must be numbers with spaces between them, such as 1 2 4"
        return None


@router.post("/jobs")
def start_job(request: Request, db: Db, form: Posted) -> Response:
    with form.attempt("input"):
        fields = given(
            **{name: form.number(name) for name in _PLAN}, machines=form.whole("machines"), spares=form.whole("spares")
        )
        if (chance := form.number("stockout_probability")) is not None and not 0 < chance < 100:
            form.errors["stockout_probability"] = "must be more than 0 and less than 100"
        fields |= given(
            type_id=form.values.get("type_id"), stockout_probability=chance and chance / 100, periods=_periods(form)
        )
        form.check()
        return go_to(f"/jobs/{submit(db, validated(NewJob, {'kind': form.name, 'input': fields})).id}")
    return _jobs_page(request, db, form)


@router.get("/jobs/{job_id}")
def job_page(request: Request, db: Db, job_id: OtherId) -> Response:
    job = queue.get(db, job_id)
    query = f"?{request.url.query}" if request.url.query else ""  # It may say that a form was sent again.
    if job.kind == "import":
        return go_to(f"/import/{job.id}{query}")
    if job.kind == "undo":
        return go_to(f"/imports/undo/{job.id}{query}")
    if job.kind in ("fit", "refit", "backtest", "reassess", "condition_trial"):
        return go_to(f"/types/{segment(job.type_id)}{query}#{job.kind}")
    unit = job.context["type"]["time_unit"]
    signal_unit = job.context["type"]["signal"].get("unit")
    return render(
        request,
        "job.html",
        job=job,
        unit=unit,
        charts=study_charts(job.kind, job.result, unit, signal_unit) if job.result else {},
    )


@router.post("/jobs/{job_id}")
def cancel_job(db: Db, job_id: OtherId, form: Posted) -> Response:
    with form.attempt():  # It may have ended meanwhile, which its page will show.
        queue.cancel(db, job_id)
    return go_to(f"/jobs/{segment(job_id)}")

"""The fleet by machine, and one machine."""

from datetime import datetime, timedelta
from typing import Any

from fastapi import Request, Response

from app import clock
from app.assets.service import put_asset
from app.assets.types import type_names
from app.dashboard.charts.common import BAND, BLUE, GREY, RED, Chart, chart, line, plain, points
from app.dashboard.forms import NOT_THIS_PAGES, Form, as_shown, given, new_id
from app.dashboard.pages.assets.entering import ask_about_a_repeat, measured_in
from app.dashboard.pages.assets.fleet import rows_with_charts
from app.dashboard.posting import Posted, page_router
from app.dashboard.rendering import go_to, plant_of, render, segment
from app.errors import Invalid, validated
from app.history.loading import positions
from app.history.schemas import NewReading
from app.intake.ingest import add_machine_reading
from app.machines import service
from app.machines.advice import USUAL_DAYS, Part, current_parts, machine_recommendation, summarise
from app.machines.routes import MachineId
from app.machines.schemas import NewMachine
from app.site.plant import Plant
from app.storage.database import Database
from app.storage.paging import Paging
from app.web.editing import Edit
from app.web.routing import Db

router = page_router()
_PAGE_SIZE = 20
_LEAST_SHOWN = timedelta(days=30)
_ROW_HEIGHT = 46  # Pixels.


def _machines_page(request: Request, db: Database, form: Form, cursor: str = "") -> Response:
    with db.read() as connection:
        page = service.list_machines(connection, Paging(_PAGE_SIZE, cursor), most_urgent_first=True)
    advice = {each["id"]: machine_recommendation(db, each["id"]) for each in page["items"]}
    with db.read() as connection:
        firsts = {each: rows_with_charts(connection, plant_of(request), Paging(1), machine_id=each) for each in advice}
    return render(request, "fleet/machines.html", page=page, advice=advice, firsts=firsts, form=form)


@router.get("/machines")
def machines_page(request: Request, db: Db, cursor: str = "") -> Response:
    return _machines_page(request, db, Form(), cursor)


def _settings(form: Form) -> dict[str, Any]:
    tags = [each.strip() for each in (form.text("tags") or "").split(",") if each.strip()]
    fields = {"name": form.text("name"), "setup_cost": form.number("setup_cost"), "tags": tags}
    form.check()
    return fields


def _shown(machine: dict[str, Any]) -> dict[str, str]:
    return as_shown({"name": machine["name"], "setup_cost": machine["setup_cost"], "tags": ", ".join(machine["tags"])})


@router.post("/machines")
def add_machine(request: Request, db: Db, form: Posted) -> Response:
    with form.attempt():
        machine_id = new_id(form)
        new = validated(NewMachine, _settings(form))
        with db.write() as connection:
            if not service.ensure_machine(connection, machine_id):
                raise Invalid.field("id", "is already that of another machine")
        service.put_machine(db, machine_id, new)
        return go_to(f"/machines/{segment(machine_id)}")
    return _machines_page(request, db, form)


def _time_line(parts: list[Part], visits: list[dict[str, Any]], plant: Plant) -> Chart | None:
    """A row for each part, with when it may fail and when it is to come out."""
    now = clock.now()
    dated = [part for part in parts if part.situation.calendar and part.status["remaining_life"]]
    if not dated:
        return None
    end = now + max([_LEAST_SHOWN, *(1.5 * (visit["at"] - now) for visit in visits)])
    rows = {part.id: row for row, part in enumerate(dated)}

    def when(part: Part, name: str) -> Any:
        left = part.status["remaining_life"][name]
        return min((left is not None and part.situation.date(part.status["age"] + left)) or clock.LATEST, end)

    ranges = [(time, rows[part.id]) for part in dated for time in (when(part, "p05"), when(part, "p95"), None)]
    medians = [(when(part, "median"), rows[part.id]) for part in dated if when(part, "median") < end]
    planned = [(max(visit["at"], now), rows[name]) for visit in visits for name in visit["assets"] if name in rows]
    alone = [
        (part.situation.date(plan.replacement.age), rows[part.id])
        for part in dated
        if part.situation.visit and (plan := part.situation.alone.plan) and plan.replacement
    ]

    def local(time: datetime) -> str:
        return f"{time.astimezone(plant.zone):%Y-%m-%d %H:%M}"

    def columns(pairs: list[tuple[Any, int]]) -> tuple[list[Any], list[int]]:
        return [time and local(time) for time, _ in pairs], [row for _, row in pairs]

    traces = [
        line(*columns(ranges), "May fail (90% range)", hoverinfo="x") | {"line": {"color": BAND, "width": 18}},
        points(*columns(medians), "Likeliest end", BLUE, "line-ns-open", 18, hoverinfo="x"),
        points(*columns(alone), "Best on its own", GREY, "circle-open", 11, hoverinfo="x"),
        points(*columns(planned), "Replace", RED, "diamond", 12, hoverinfo="x", cliponaxis=False),
    ]
    names = {
        "tickvals": list(rows.values()),
        "ticktext": [plain(name) for name in rows],
        "range": [len(rows) - 0.5, -1],
    }
    span = {"type": "date", "hoverformat": "%e %b %Y", "range": [local(now - (end - now) / 50), local(end)]}
    drawn = chart([each for each in traces if each["x"]], "", "", y=names, x=span)
    drawn["layout"]["height"] = max(280, _ROW_HEIGHT * (len(rows) + 2))
    for visit in (each for each in visits if len(each["assets"]) > 1):
        at = local(max(visit["at"], now))
        style = {"color": RED, "dash": "dot", "width": 1.5}
        drawn["layout"]["shapes"].append(
            {"type": "line", "x0": at, "x1": at, "yref": "paper", "y0": 0, "y1": 1, "line": style}
        )
        label = {
            "text": f"Saves {plain(plant.rough_money(visit['saving']))}",
            "showarrow": False,
            "font": {"color": RED},
        }
        drawn["layout"]["annotations"].append(label | {"x": at, "y": -0.7, "xanchor": "left"})
    return drawn


def _sensors(machine_id: str, parts: list[Part]) -> list[str]:
    """A part that names no sensor takes the one that is named as it is."""
    names: list[str] = []
    for part in parts:
        spec = part.situation.spec
        is_read = spec.usable_model is None or spec.usable_model.learns_from_readings or spec.signal.has_limits
        names += spec.sensors or ([part.id.removeprefix(f"{machine_id}/")] if is_read else [])
    return list(dict.fromkeys(names))


def _machine_page(request: Request, db: Database, machine_id: str, form: Form) -> Response:
    parts = current_parts(db, machine_id)
    with db.read() as connection:
        machine = service.get_machine(connection, machine_id)
        rows = rows_with_charts(connection, plant_of(request), Paging(len(parts) + 1), machine_id=machine_id)["items"]
        types = type_names(connection)
    advice = summarise(machine, parts, USUAL_DAYS)
    return render(
        request,
        "fleet/machine.html",
        machine=machine,
        values=_shown(machine),
        advice=advice,
        rows=rows,
        types=types,
        time_line=_time_line(parts, advice["visits"], plant_of(request)),
        sensors=_sensors(machine_id, parts),
        saved=request.query_params.get("saved"),
        form=form,
    )


@router.get("/machines/{machine_id}")
def machine_page(request: Request, db: Db, machine_id: MachineId) -> Response:
    return _machine_page(request, db, machine_id, Form())


def _add_part(db: Database, machine_id: str, asset_id: str) -> None:
    with db.read() as connection:
        if not positions(connection, [asset_id], lock=False):
            raise Invalid.field("id", "is not that of any asset")
    put_asset(db, asset_id, Edit({"machine_id": machine_id}))


@router.post("/machines/{machine_id}")
def change_machine(request: Request, db: Db, machine_id: MachineId, form: Posted) -> Response:
    with form.attempt():
        if form.name == "settings":
            with db.read() as connection:
                changed = form.changes(_shown(service.get_machine(connection, machine_id)))
            fields = _settings(form)
            service.put_machine(db, machine_id, Edit({name: fields[name] for name in changed & fields.keys()}))
        elif form.name == "part":
            _add_part(db, machine_id, new_id(form))
        elif form.name == "reading":
            fields = given(
                at=form.time("at") or clock.now().replace(microsecond=0),
                meter=form.number("meter"),
                **measured_in(form),
            )
            form.check()
            ask_about_a_repeat(form, (part.situation.position for part in current_parts(db, machine_id)), clock.now())
            add_machine_reading(db, machine_id, validated(NewReading, fields).record(clock.now()))
        elif form.name == "delete":
            service.delete_machine(db, machine_id)
            return go_to("/machines")
        else:
            raise Invalid(NOT_THIS_PAGES)
        return go_to(f"/machines/{segment(machine_id)}?saved=1")
    return _machine_page(request, db, machine_id, form)

"""Planned stops."""

import secrets
from typing import Any

from fastapi import Request, Response

from app import clock
from app.advice.queries import all_tags
from app.assets.types import type_names
from app.dashboard.forms import NOT_THIS_PAGES, Form, as_shown, given, new_id
from app.dashboard.posting import Posted, page_router
from app.dashboard.rendering import go_to, plant_of, render, segment
from app.errors import Invalid, validated
from app.plan.service import work_in_stops
from app.site.plant import Plant
from app.site.stops import coming_stops
from app.stops.routes import StopId
from app.stops.service import NewStop, delete_stop, get_stop, put_stop
from app.storage.database import Database
from app.web.editing import Edit
from app.web.routing import Db

router = page_router()


def _stops_page(request: Request, db: Database, form: Form) -> Response:
    with db.read() as connection:
        context = {"stops": coming_stops(connection, clock.now()), "tags": all_tags(connection)}
    saved = request.query_params.get("saved")
    return render(request, "work/stops.html", work=work_in_stops(db), saved=saved, form=form, **context)


@router.get("/stops")
def stops_page(request: Request, db: Db) -> Response:
    return _stops_page(request, db, Form())


def _fields(form: Form, plant: Plant) -> dict[str, Any]:
    percent, last_day = form.number("discount"), form.time("ends_at")
    fields: dict[str, Any] = {name: form.text(name) for name in ("name", "tag", "asset_id")} | {
        "starts_at": form.time("starts_at"),
        "ends_at": last_day and plant.end_of(plant.date_of(last_day)),
        "discount": None if percent is None else percent / 100,
        "preventive_cost": form.number("preventive_cost"),
    }
    if (fields["tag"] is None) == (fields["asset_id"] is None):
        form.errors["tag"] = "choose a tag or name one asset, and not both"
    if (percent is None) == (fields["preventive_cost"] is None):
        form.errors.setdefault("discount", "give this or what a replacement costs in the stop, and not both")
    if percent is not None and not 0 <= percent <= 100:
        form.errors["discount"] = "must be from 0 to 100"
    if fields["ends_at"] and fields["ends_at"] <= clock.now():
        form.errors["ends_at"] = "is in the past"
    form.check()
    return fields


def _add_stop(db: Database, form: Form, plant: Plant) -> None:
    new = validated(NewStop, given(**_fields(form, plant)))
    with db.read() as connection:
        for stop in coming_stops(connection, clock.now()):
            is_for_the_same = (stop.tag, stop.asset_id) == (new.tag, new.asset_id)
            if is_for_the_same and stop.starts_at <= new.ends_at and new.starts_at <= stop.ends_at:
                question = f"The stop “{stop.name or stop.id}” is there already, for the same assets on those days."
                form.ask(question, "It is another: add it")
                break
    put_stop(db, f"stop-{secrets.token_hex(4)}", new)


@router.post("/stops")
def change_stops(request: Request, db: Db, form: Posted) -> Response:
    with form.attempt():
        if form.name == "stop":
            _add_stop(db, form, plant_of(request))
        elif form.name == "delete":
            delete_stop(db, new_id(form))
        else:
            raise Invalid(NOT_THIS_PAGES)
        return go_to(f"/stops?saved={form.name}")
    return _stops_page(request, db, form)


def _shown(stop: dict[str, Any], plant: Plant) -> dict[str, str]:
    days = {name: plant.date_of(stop[name]) for name in ("starts_at", "ends_at")}
    return as_shown(stop | days | {"id": None, "discount": stop["discount"] and 100 * stop["discount"]})


def _stop_page(request: Request, db: Database, stop_id: str, form: Form) -> Response:
    with db.read() as connection:
        stop = get_stop(connection, stop_id)
        context = {"tags": all_tags(connection), "types": type_names(connection)}
    return render(
        request,
        "work/stop.html",
        stop=stop,
        items=work_in_stops(db).get(stop_id, []),
        values=_shown(stop, plant_of(request)),
        saved=request.query_params.get("saved"),
        form=form,
        **context,
    )


@router.get("/stops/{stop_id}")
def stop_page(request: Request, db: Db, stop_id: StopId) -> Response:
    return _stop_page(request, db, stop_id, Form())


@router.post("/stops/{stop_id}")
def edit_stop(request: Request, db: Db, stop_id: StopId, form: Posted) -> Response:
    """A day that is left alone keeps its time."""
    with form.attempt():
        with db.read() as connection:
            shown = _shown(get_stop(connection, stop_id), plant_of(request))
        fields = _fields(form.over(shown), plant_of(request))
        put_stop(db, stop_id, Edit({name: fields[name] for name in form.changes(shown) & fields.keys()}))
        return go_to(f"/stops/{segment(stop_id)}?saved=1")
    return _stop_page(request, db, stop_id, form)

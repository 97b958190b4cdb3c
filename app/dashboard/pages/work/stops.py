"""Planned stops."""

import secrets
from datetime import datetime, timedelta
from typing import Any

from fastapi import Request, Response

from app import clock
from app.advice.queries import all_tags
from app.dashboard.forms import Form, Posted, given, new_id, page_router
from app.dashboard.rendering import go_to, render
from app.errors import Invalid, validated
from app.site.stops import coming_stops
from app.stops.service import NewStop, delete_stop, put_stop
from app.storage.database import Database
from app.web.routing import Db

router = page_router()


def _stops_page(request: Request, db: Database, form: Form) -> Response:
    with db.read() as connection:
        stops = coming_stops(connection, clock.now())
        tags = all_tags(connection)
    return render(
        request, "work/stops.html", stops=stops, tags=tags, saved=request.query_params.get("saved"), form=form
    )


@router.get("/stops")
def stops_page(request: Request, db: Db) -> Response:
    return _stops_page(request, db, Form())


def _end_of(day: datetime | None) -> datetime | None:
    return day and day + timedelta(days=1, seconds=-1)


def _new_stop(form: Form) -> NewStop:
    percent = form.number("discount")
    fields: dict[str, Any] = {name: form.text(name) for name in ("name", "tag", "asset_id")}
    fields |= {"starts_at": form.time("starts_at"), "ends_at": _end_of(form.time("ends_at"))}
    fields |= {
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
    return validated(NewStop, given(**fields))


@router.post("/stops")
def change_stops(request: Request, db: Db, form: Posted) -> Response:
    with form.attempt():
        if form.name == "stop":
            put_stop(db, f"stop-{secrets.token_hex(4)}", _new_stop(form))
        elif form.name == "delete":
            delete_stop(db, new_id(form))
        else:
            raise Invalid("The form is not one of this page's.")
        return go_to("/stops?saved=1")
    return _stops_page(request, db, form)

"""The fleet, and one asset."""

from datetime import timedelta
from typing import Any, get_args

from fastapi import Request, Response
from pydantic_core import from_json
from sqlalchemy import Connection

from app import clock
from app.advice import queries
from app.advice.answers.schemas import State
from app.advice.situation import Situation
from app.assets.schemas import NewAsset
from app.assets.service import get_asset, put_asset
from app.assets.types import type_names
from app.dashboard.charts.asset import asset_charts
from app.dashboard.charts.condition import condition_charts
from app.dashboard.forms import Form, Posted, given, page_router
from app.dashboard.pages.waveforms import add_uploaded, bearing_in, shown_waveform
from app.dashboard.rendering import go_to, render, segment
from app.engine.assessment import ACTIONS, NO_MEAN
from app.engine.monitoring.waveforms.units import UNITS
from app.engine.spec.duty import as_word
from app.engine.spec.signal import Limits
from app.errors import Invalid, validated
from app.files.cells.numbers import is_number
from app.history import listing
from app.history.records import Event, Reading
from app.history.schemas import NewEvent, NewReading
from app.intake import corrections, events, findings, ingest
from app.notices.trouble import trouble
from app.responses.service import NewResponse, respond_to, withdraw_response
from app.storage import tables
from app.storage.database import Database
from app.storage.paging import Paging
from app.web.routing import AssetId, Config, Db

router = page_router()
_PAGE_SIZE = 50
_DOUBTED_SHOWN = 5
_RECORDS: dict[str, Any] = {"reading": Reading, "event": Event}
_SHOWN: dict[str, dict[str, Any]] = {
    **{action: {"action": action, "response": "none"} for action in ACTIONS},
    **{state: {"state": state} for state in get_args(State)},
    "run": {"action": "run", "has_forecast": True, "response": "none"},
    "learning": {"state": "learning", "has_forecast": False},
    "inspect": {"condition": "alarm", "response": "none"},
    "answered": {"response": "any"},
    "watch": {"condition": "watch"},
    "doubtful": {"doubtful": True},
    "stale": {"stale": True},
}
"""The fleet's filter behind each tile."""


def _is_shown(group: Any, tile: str) -> bool:
    known = group._asdict() | {"has_forecast": group.forecast_from is not None}
    known["response"] = "any" if group.response_kind else "none"
    return all(known[name] == value for name, value in _SHOWN[tile].items())


@router.get("/")
def fleet_page(
    request: Request, db: Db, search: str = "", type_id: str = "", tag: str = "", show: str = "", cursor: str = ""
) -> Response:
    search, type_id, tag = (text.replace("\0", "").strip()[:128] for text in (search, type_id, tag))
    wanted = _SHOWN.get(show, {})
    paging = Paging(_PAGE_SIZE, cursor)
    with db.read() as connection:
        rows = queries.fleet(connection, paging, type_id=type_id, tag=tag, search=search, **wanted)
        groups = queries.fleet_counts(connection, *queries.asset_filters(type_id, tag, search))
        if not groups and not (search or type_id or tag):
            return go_to("/import")
        types = type_names(connection)
        tags = queries.all_tags(connection)
        stuck = trouble(connection)
    counts = {name: sum(group.assets for group in groups if _is_shown(group, name)) for name in _SHOWN}
    urgent = sum(group.assets for group in groups if group.urgency < tables.NOT_URGENT)
    filters = {"search": search, "type_id": type_id, "tag": tag, "show": show, "cursor": cursor}
    return render(
        request,
        "fleet/fleet.html",
        page=rows,
        counts=counts,
        urgent=urgent,
        trouble=stuck,
        total=sum(group.assets for group in groups),
        types=types,
        tags=tags,
        now=clock.now(),
        **filters,
    )


@router.get("/round")
def round_page(request: Request, db: Db, days: str = "7", tag: str = "", cursor: str = "") -> Response:
    ahead = int(days) if days.isdecimal() and len(days) <= 3 else 7
    tag = tag.replace("\0", "").strip()[:128]
    until = clock.now() + timedelta(days=ahead)
    with db.read() as connection:
        rows = queries.inspection_round(connection, Paging(_PAGE_SIZE, cursor), until, *queries.asset_filters(tag=tag))
        types = type_names(connection)
        tags = queries.all_tags(connection)
    return render(request, "fleet/round.html", page=rows, days=ahead, tag=tag, tags=tags, types=types)


def _doubted_records(connection: Connection, situation: Situation) -> list[dict[str, Any]]:
    """The latest few, each with its `kind` of record."""
    options: dict[str, Any] = {"asset_id": situation.position.asset.id, "newest_first": True, "doubted": True}
    return [
        record | {"kind": kind}
        for kind, table in (("reading", tables.readings), ("event", tables.events))
        for record in listing.list_records(connection, table, Paging(_DOUBTED_SHOWN), **options)["items"]
    ]


def _sensors_to_enter(situation: Situation) -> list[str]:
    signal = situation.spec.signal
    if situation.position.current.points.has_waveforms:  # Nobody types their features.
        return []
    read = situation.spec.sensors or situation.position.current.reading_sensors or ()
    named = [*read, *(signal.sensors or ())]
    return list(dict.fromkeys([*named, *(signal.context or ())])) if signal.measuring(named) else list(read)


def _asset_page(request: Request, db: Database, asset_id: str, form: Form) -> Response:
    advice = queries.current_advice(db, asset_id)
    situation = queries.current_situation(db, asset_id)
    current, kind = situation.position.current, situation.position.type.spec
    own = situation.position.asset.attributes or {}
    attributes = dict.fromkeys(kind.duty.effects if kind.duty else (), "") | {
        name: as_word(value) for name, value in own.items()
    }
    with db.read() as connection:
        main_chart, charts = asset_charts(connection, situation)
        context = {
            "asset": get_asset(connection, asset_id),
            "types": list(type_names(connection).items()),
            "lives": listing.list_lives(connection, asset_id, Paging(12), newest_first=True)["items"],
            "earlier": queries.list_recommendations(
                connection, asset_id, Paging(8), changes_only=True, newest_first=True
            )["items"],
            "readings": listing.list_records(
                connection, tables.readings, Paging(6), asset_id=asset_id, life=current.life.number, newest_first=True
            )["items"],
            "events": listing.list_records(connection, tables.events, Paging(6), asset_id=asset_id, newest_first=True)[
                "items"
            ],
            "sensor_charts": condition_charts(connection, situation),
            "waveform": shown_waveform(connection, situation.position, request.query_params.get("point")),
            "findings": findings.list_findings(connection, Paging(6), asset_id)["items"],
            "doubted": _doubted_records(connection, situation) if situation.doubts else [],
        }
    return render(
        request,
        "fleet/asset.html",
        status=from_json(advice.status),
        advice=from_json(advice.recommendation),
        spec=situation.spec,
        type_signal=kind.signal,
        attributes=attributes,
        life_factor=kind.duty.life_factor(own) if kind.duty and kind.takes_duty and own else None,
        no_mean=NO_MEAN,
        waveform_units=[(unit, unit) for unit in UNITS],
        main_chart=main_chart,
        charts=charts,
        sensors=_sensors_to_enter(situation),
        has_calendar=situation.calendar is not None,
        has_meter=current.meter is not None,
        saved=request.query_params.get("saved"),
        form=form,
        **context,
    )


@router.get("/assets/{asset_id}")
def asset_page(request: Request, db: Db, asset_id: AssetId) -> Response:
    return _asset_page(request, db, asset_id, Form())


def _moment(db: Database, asset_id: str, form: Form) -> dict[str, Any]:
    """An empty time means now, for an asset that has dates. Any other needs its age."""
    position = queries.current_situation(db, asset_id).position
    moment = given(at=form.time("at"), age=form.number("age"), meter=form.number("meter"))
    if position.calendar or position.current.latest_at:
        return {"at": clock.now().replace(microsecond=0)} | moment
    if not moment.keys() & {"age", "meter"} and not form.errors and (position.current.records or not moment):
        form.errors["age"] = "is needed, as this asset's age does not follow from the date"
    return moment


def _new_normal(db: Database, asset_id: str) -> Event:
    """At the last reading, which is the one that the person has been looking at."""
    position = queries.current_situation(db, asset_id).position
    moment = given(at=position.current.reading_at, age=position.track.last_age or 0.0)
    return validated(NewEvent, {"event": "new_normal", **moment}).record(clock.now())


def _change(db: Database, asset_id: str, form: Form, **changes: Any) -> None:
    form.check()
    with db.read() as connection:
        stored = get_asset(connection, asset_id)
    put_asset(db, asset_id, validated(NewAsset, stored | changes))


def _save_duty(db: Database, asset_id: str, form: Form) -> None:
    fields = {name.removeprefix("attributes/"): name for name in form.values if name.startswith("attributes/")}
    if new_name := form.text("new_name"):
        fields[new_name] = "new_value"
    attributes = {
        name: form.number(field) if is_number(form.text(field) or "") else form.text(field)
        for name, field in fields.items()
    }
    _change(db, asset_id, form, attributes=attributes, machine_id=form.text("machine_id"))


@router.post("/assets/{asset_id}")
def change_asset(request: Request, db: Db, settings: Config, asset_id: AssetId, form: Posted) -> Response:
    verb, _, noun = form.name.partition("_")
    with form.attempt():
        if form.name == "reading":
            sensors = form.numbers_under("values/")
            value = form.text("value") if "is_label" in form.values else form.number("value")
            if value is None and not given(**sensors):
                form.errors.setdefault(
                    "value" if "value" in form.values else "",
                    "is needed" if not sensors else "Enter at least one sensor.",
                )
            fields = _moment(db, asset_id, form) | given(value=value, values=sensors or None)
            fields |= {"running": False} if form.text("running") == "no" else {}
            form.check()
            ingest.add_reading(db, asset_id, validated(NewReading, fields).record(clock.now()))
        elif form.name == "waveform":
            if job_id := add_uploaded(db, asset_id, form, _moment(db, asset_id, form), settings.keep_waveforms):
                return go_to(f"/import/{job_id}")
        elif form.name == "bearing":
            _change(db, asset_id, form, bearing=bearing_in(form))
        elif form.name == "new_normal":
            events.add_event(db, asset_id, _new_normal(db, asset_id))
        elif form.name == "finding":
            fields = given(finding=form.text("finding"), note=form.text("note"))
            findings.add_finding(db, asset_id, validated(findings.NewFinding, fields))
        elif form.name == "withdraw_finding":
            findings.withdraw_finding(db, asset_id, form.serial("id"))
        elif form.name == "rename":
            tags = [tag.strip() for tag in (form.text("tags") or "").splitlines() if tag.strip()]
            _change(db, asset_id, form, name=form.text("name"), type_id=form.values.get("type_id"), tags=tags)
        elif form.name == "limits":
            limits = given(**{name: form.number(f"signal/{name}") for name in Limits.model_fields})
            _change(db, asset_id, form, signal=limits | given(sensor=form.text("signal/sensor")) or None)
        elif form.name == "response":
            respond_to(
                db,
                asset_id,
                validated(NewResponse, given(**{name: form.text(name) for name in NewResponse.model_fields})),
            )
        elif form.name == "withdraw_response":
            withdraw_response(db, asset_id, form.serial("id"))
        elif form.name == "duty":
            _save_duty(db, asset_id, form)
        elif form.name == "event":
            fields = _moment(db, asset_id, form) | given(
                event=form.text("event"),
                note=form.text("note"),
                mode=form.text("mode"),
                entry_age=form.number("entry_age"),
            )
            form.check()
            events.add_event(db, asset_id, validated(NewEvent, fields).record(clock.now()))
        elif verb in ("withdraw", "confirm") and noun in _RECORDS:
            change = corrections.withdraw if verb == "withdraw" else corrections.confirm
            change(db, asset_id, _RECORDS[noun], form.serial("id"))
        else:
            raise Invalid("The form is not one of this page's.")
        return go_to(f"/assets/{segment(asset_id)}?saved={form.name}")
    return _asset_page(request, db, asset_id, form)

"""One asset."""

from collections.abc import Sequence
from typing import Any

from fastapi import Request, Response
from pydantic_core import from_json
from sqlalchemy import Connection

from app import clock
from app.advice import queries
from app.advice.situation import Situation
from app.assets.schemas import NewAsset
from app.assets.service import get_asset, put_asset
from app.assets.types import type_names
from app.dashboard.charts.asset import asset_charts
from app.dashboard.charts.condition import condition_charts
from app.dashboard.forms import Form, Posted, given, page_router
from app.dashboard.pages.assets.entering import grades_to_choose, measured_in, moment_in, sensors_to_enter
from app.dashboard.pages.assets.waveforms import add_uploaded, bearing_in, shown_waveform
from app.dashboard.rendering import go_to, render, segment
from app.engine.assessment import NO_MEAN
from app.engine.monitoring.waveforms.units import UNITS
from app.engine.spec.duty import as_word
from app.engine.spec.signal import Limits
from app.errors import Invalid, validated
from app.files.cells.numbers import is_number
from app.history import listing
from app.history.records import Event, Reading
from app.history.schemas import NewEvent, NewReading
from app.intake import corrections, events, findings, ingest
from app.responses.service import NewResponse, accept_risk, respond_to, warnings_about, withdraw_response
from app.storage import tables
from app.storage.database import Database
from app.storage.paging import Paging
from app.web.routing import AssetId, Config, Db

router = page_router()
_DOUBTED_SHOWN = 5
_RECORDS: dict[str, Any] = {"reading": Reading, "event": Event}


def _doubted_records(connection: Connection, situation: Situation) -> list[dict[str, Any]]:
    """The latest few, each with its `kind` of record."""
    options: dict[str, Any] = {"asset_id": situation.position.asset.id, "newest_first": True, "doubted": True}
    return [
        record | {"kind": kind}
        for kind, table in (("reading", tables.readings), ("event", tables.events))
        for record in listing.list_records(connection, table, Paging(_DOUBTED_SHOWN), **options)["items"]
    ]


def _asset_page(request: Request, db: Database, asset_id: str, form: Form, warnings: Sequence[str] = ()) -> Response:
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
            "work": queries.stored_work(connection, asset_id),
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
        sensors=sensors_to_enter(situation.position),
        grades=grades_to_choose(situation.position),
        has_calendar=situation.calendar is not None,
        has_meter=current.meter is not None,
        saved=request.query_params.get("saved"),
        form=form,
        warnings_before_saving=warnings,
        **context,
    )


@router.get("/assets/{asset_id}")
def asset_page(request: Request, db: Db, asset_id: AssetId) -> Response:
    return _asset_page(request, db, asset_id, Form())


def _moment(db: Database, asset_id: str, form: Form) -> dict[str, Any]:
    return moment_in(form, queries.current_situation(db, asset_id).position, clock.now())


def _add_reading(db: Database, asset_id: str, form: Form) -> None:
    measured = measured_in(form)
    if not measured.keys() & {"value", "values"}:
        form.errors.setdefault(
            *(("value", "is needed") if "value" in form.values else ("", "Enter at least one sensor."))
        )
    fields = _moment(db, asset_id, form) | measured
    form.check()
    ingest.add_reading(db, asset_id, validated(NewReading, fields).record(clock.now()))


def _respond(db: Database, asset_id: str, form: Form) -> list[str]:
    """Returns the warnings that a person has to see first. Nothing has been saved then."""
    fields = given(**{name: form.text(name) for name in ("response", "until", "reference", "note")})
    new = validated(NewResponse, fields | {"accept_risk": form.text("despite") == "accepted"})
    # What was confirmed is the date that was warned of, and not one that has been typed since.
    is_confirmed = form.text("despite") and form.text("warned_of") == f"{new.response} {form.text('until')}"
    if not is_confirmed and (warnings := warnings_about(db, asset_id, new)):
        return warnings
    respond_to(db, asset_id, new if is_confirmed else new.model_copy(update={"accept_risk": False}))
    return []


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
            _add_reading(db, asset_id, form)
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
            if warnings := _respond(db, asset_id, form):
                return _asset_page(request, db, asset_id, form, warnings)
            if request.query_params.get("from") == "plan":
                return go_to("/plan?saved=1")
        elif form.name == "accept_risk":
            accept_risk(db, asset_id, form.serial("id"))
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

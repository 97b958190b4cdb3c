"""One asset."""

from typing import Any

from fastapi import Request, Response
from pydantic_core import from_json
from sqlalchemy import Connection

from app.advice import queries
from app.advice.cases import list_cases
from app.advice.situation import Situation
from app.assets.service import get_asset
from app.assets.types import type_names
from app.dashboard.charts.asset import asset_charts
from app.dashboard.charts.condition import condition_charts
from app.dashboard.forms import NOT_THIS_PAGES, Form
from app.dashboard.pages.assets import asset_settings, recording
from app.dashboard.pages.assets.entering import grades_to_choose, sensors_to_enter
from app.dashboard.pages.assets.waveforms import add_uploaded, shown_waveform
from app.dashboard.posting import Posted, page_router
from app.dashboard.rendering import go_to, render, segment
from app.engine.assessment import NO_MEAN
from app.engine.monitoring.waveforms.units import UNITS
from app.errors import Invalid
from app.history import listing
from app.history.records import Event, Reading
from app.intake import corrections, findings
from app.responses.service import accept_risk, withdraw_response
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


def _asset_page(request: Request, db: Database, asset_id: str, form: Form, **news: Any) -> Response:
    advice = queries.current_advice(db, asset_id)
    situation = queries.current_situation(db, asset_id)
    current, kind = situation.position.current, situation.position.type.spec
    own = situation.position.asset.attributes or {}
    attributes = list(dict.fromkeys([*(kind.duty.effects if kind.duty else ()), *own]))
    with db.read() as connection:
        main_chart, charts = asset_charts(connection, situation)
        context: dict[str, Any] = {
            "seen": recording.as_seen(connection, situation),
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
            "cases": list_cases(connection, Paging(6), tables.assets.c.id == asset_id)["items"],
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
        values=asset_settings.shown_settings(context["asset"]),
        form=form,
        **{"saved": request.query_params.get("saved")} | context | news,
    )


@router.get("/assets/{asset_id}")
def asset_page(request: Request, db: Db, asset_id: AssetId) -> Response:
    return _asset_page(request, db, asset_id, Form())


def _after(request: Request, asset_id: str, form: Form) -> Response:
    """Back to the plan if the person came from there, unless a defect has just left work to be planned."""
    is_from_the_plan = request.query_params.get("from") == "plan"
    if form.name == "finding" and form.text("finding") == "defect":
        return go_to(f"/assets/{segment(asset_id)}?saved=defect{'&from=plan' * is_from_the_plan}#response")
    if is_from_the_plan and form.name in ("response", "finding"):
        return go_to(f"/plan?saved={form.name}")
    return go_to(f"/assets/{segment(asset_id)}?saved={form.name}")


@router.post("/assets/{asset_id}")
def change_asset(request: Request, db: Db, settings: Config, asset_id: AssetId, form: Posted) -> Response:
    verb, _, noun = form.name.partition("_")
    with form.attempt():
        if form.name in asset_settings.FORMS:
            asset_settings.save_settings(db, asset_id, form)
        elif form.name == "reading":
            recording.add_reading(db, asset_id, form)
        elif form.name == "waveform":
            moment = recording.moment_of(db, asset_id, form)
            if job_id := add_uploaded(db, asset_id, form, moment, settings.keep_waveforms):
                return go_to(f"/import/{job_id}")
        elif form.name == "event":
            if warnings := recording.add_event(db, asset_id, form):
                return _asset_page(request, db, asset_id, Form(), saved="event", warnings_after_saving=warnings)
        elif form.name == "new_normal":
            recording.accept_as_normal(db, asset_id, form)
        elif form.name == "finding":
            recording.add_finding(db, asset_id, form)
        elif form.name == "withdraw_finding":
            findings.withdraw_finding(db, asset_id, form.serial("id"))
        elif form.name == "response":
            if warnings := recording.respond(db, asset_id, form):
                return _asset_page(request, db, asset_id, form, warnings_before_saving=warnings)
        elif form.name == "accept_risk":
            accept_risk(db, asset_id, form.serial("id"))
        elif form.name == "withdraw_response":
            withdraw_response(db, asset_id, form.serial("id"))
        elif verb in ("withdraw", "confirm") and noun in _RECORDS:
            change = corrections.withdraw if verb == "withdraw" else corrections.confirm
            change(db, asset_id, _RECORDS[noun], form.serial("id"))
        else:
            raise Invalid(NOT_THIS_PAGES)
        return _after(request, asset_id, form)
    return _asset_page(request, db, asset_id, form)

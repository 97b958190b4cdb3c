"""The forms that record something about an asset. Each first checks that the page was not about another state."""

from datetime import timedelta
from functools import partial
from typing import Any

from sqlalchemy import Connection, func, select

from app import clock
from app.advice.queries import current_situation
from app.advice.situation import Situation
from app.dashboard.forms import Form, given
from app.dashboard.pages.assets.entering import ask_about_a_repeat, measured_in, moment_in
from app.errors import Conflict, validated
from app.history import store
from app.history.position import Position
from app.history.records import FINDING, Event
from app.history.schemas import NewEvent, NewReading
from app.intake import events, findings, ingest
from app.responses.service import NewResponse, respond_to, warnings_about
from app.site.plant import Plant
from app.storage import tables
from app.storage.database import Database

_SAME_WORK_WITHIN = timedelta(days=1)
_NEW_PART = "A replacement has been recorded or withdrawn since you opened the page."


def _of_the_life(position: Position) -> str:
    return str(position.current.life.opened_by or 0)


def _of_the_readings(position: Position) -> str:
    """A form names a dated reading by its time, so a newer one does no harm."""
    return f"{_of_the_life(position)} {'' if position.current.reading_at else position.track.last_age}"


def _of_the_advice(situation: Situation) -> str:
    answer = situation.response.id if situation.response else 0
    return f"{_of_the_life(situation.position)} {answer} {situation.action} {situation.state} {situation.condition}"


def last_event_id(connection: Connection, position: Position) -> int:
    return connection.scalar(select(func.max(tables.events.c.id)).filter_by(asset_pk=position.asset.pk)) or 0


def as_seen(connection: Connection, situation: Situation) -> dict[str, Any]:
    """What the page's forms carry, to tell later whether it is stale."""
    position = situation.position
    return {
        "life": _of_the_life(position),
        "readings": _of_the_readings(position),
        "reading_at": position.current.reading_at and clock.iso(position.current.reading_at),
        "advice": _of_the_advice(situation),
        "last_event": last_event_id(connection, position),
    }


def moment_of(db: Database, asset_id: str, form: Form) -> dict[str, Any]:
    """Of a reading or a waveform. One with no time of its own goes to the part that is fitted now."""
    position = current_situation(db, asset_id).position
    if not form.text("at"):
        form.check_seen(_of_the_life(position), f"{_NEW_PART} Save again if this is of the part that is in now.")
    return moment_in(form, position, clock.now())


def add_reading(db: Database, asset_id: str, form: Form) -> None:
    measured = measured_in(form)
    if not measured.keys() & {"value", "values"}:
        form.errors.setdefault(
            *(("value", "is needed") if "value" in form.values else ("", "Enter at least one sensor."))
        )
    fields = moment_of(db, asset_id, form) | measured
    form.check()
    ask_about_a_repeat(form, [current_situation(db, asset_id).position], clock.now())
    ingest.add_reading(db, asset_id, validated(NewReading, fields).record(clock.now()))


def _may_be_the_same(old: Event, new: Event, last_seen: int | None) -> bool:
    """Or is a replacement that the person has not seen, after which theirs would be about another part."""
    if last_seen is not None and (old.id or 0) > last_seen and old.kind in (new.kind, "replacement"):
        return True
    apart = old.at - new.at if old.at and new.at else old.received_at - new.received_at
    return old.kind == new.kind and abs(apart) < _SAME_WORK_WITHIN


def _ask_about_a_twin(new: Event, form: Form, plant: Plant, connection: Connection, position: Position) -> None:
    last_seen = form.serial("seen") if "seen" in form.values else None
    standing = (tables.events.c.withdrawn_at.is_(None), tables.events.c.kind != FINDING)
    known = store.load_where(connection, Event, position.asset.pk, *standing)
    twins = (each for each in known if _may_be_the_same(each, new, last_seen))
    if twin := max(twins, key=lambda each: each.id or 0, default=None):
        when = plant.day(twin.at or twin.received_at, with_time=True)
        by = f", by “{twin.actor}”" if twin.actor else ""
        what = twin.kind.replace("_", " ")
        form.ask(
            f"The event “{what}” is on record already, for {when}{by}. Is yours another?", "It is another: record it"
        )


def add_event(db: Database, asset_id: str, form: Form) -> list[str]:
    """Returns any warnings about it."""
    situation = current_situation(db, asset_id)
    words = {name: form.text(name) for name in ("event", "note", "mode")}
    fields = moment_in(form, situation.position, clock.now()) | given(**words, entry_age=form.number("entry_age"))
    form.check()
    new = validated(NewEvent, fields).record(clock.now())
    recorded, warnings, _ = events.add_event(
        db, asset_id, new, check=partial(_ask_about_a_twin, new, form, situation.plant)
    )
    if not recorded.is_new:
        raise Conflict("That is on record already, so nothing was added. Correct it in the list of all events.")
    return warnings


def _reading_seen(db: Database, asset_id: str, form: Form) -> dict[str, Any]:
    """The moment of the last reading that the page showed. A verdict must not pass for one on a newer reading."""
    position = current_situation(db, asset_id).position
    form.check_seen(_of_the_readings(position), "Its records have changed since you opened the page. Look at them.")
    at = form.time("reading_at") or position.current.reading_at
    return given(at=at, age=position.track.last_age or 0.0 if at == position.current.reading_at else None)


def add_finding(db: Database, asset_id: str, form: Form) -> None:
    fields = given(finding=form.text("finding"), note=form.text("note"), at=_reading_seen(db, asset_id, form).get("at"))
    findings.add_finding(db, asset_id, validated(findings.NewFinding, fields))


def accept_as_normal(db: Database, asset_id: str, form: Form) -> None:
    fields = {"event": "new_normal", **_reading_seen(db, asset_id, form)}
    events.add_event(db, asset_id, validated(NewEvent, fields).record(clock.now()))


def respond(db: Database, asset_id: str, form: Form) -> list[str]:
    """Returns the warnings that a person has to see first. Nothing has been saved then."""
    form.check_seen(
        _of_the_advice(current_situation(db, asset_id)),
        "The advice or its answer has changed since you opened the page. Look above, and then save again.",
    )
    kind, _, task = (form.text("response") or "").partition(" ")
    words = {name: form.text(name) for name in ("until", "reference", "note")}
    fields = given(**words, response=kind or None, task=task or ("replace" if kind == "planned" else None))
    new = validated(NewResponse, fields | {"accept_risk": form.text("despite") == "accepted"})
    # What was confirmed is the date that was warned of, and not one that has been typed since.
    is_confirmed = form.text("despite") and form.text("warned_of") == f"{form.text('response')} {form.text('until')}"
    if not is_confirmed and (warnings := warnings_about(db, asset_id, new)):
        return warnings
    respond_to(db, asset_id, new if is_confirmed else new.model_copy(update={"accept_risk": False}))
    return []

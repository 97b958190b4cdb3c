"""Storing a round's entry: once however often it comes, and as its latest revision says."""

from datetime import datetime, timedelta
from typing import Any, NamedTuple

from sqlalchemy import func, select

from app import clock
from app.dashboard import sent_forms
from app.dashboard.forms import Form, given, new_id
from app.dashboard.pages.assets.entering import has_dates, measured_in
from app.errors import Invalid, validated
from app.history import store
from app.history.position import Position
from app.history.records import NOTE, Event, R, Reading
from app.history.schemas import NewReading
from app.intake import corrections
from app.intake.findings import NewFinding, record_finding
from app.intake.ingest import Intake, receiving
from app.storage import tables
from app.storage.database import Database
from app.web.editing import Edit


class Taken(NamedTuple):
    """What one revision of an entry said, and the records that it became."""

    revision: int = -1
    reading: dict[str, Any] | None = None
    reading_id: int | None = None
    finding: dict[str, Any] | None = None
    finding_id: int | None = None


def _standing(intake: Intake, position: Position, kind: type[R], record_id: int | None) -> R | None:
    table = tables.readings if kind is Reading else tables.events
    wanted = (table.c.id == record_id, table.c.withdrawn_at.is_(None))
    return (
        next(iter(store.load_where(intake.connection, kind, position.asset.pk, *wanted)), None) if record_id else None
    )


def _life_at(intake: Intake, position: Position, at: datetime) -> int:
    """The page may be older than a replacement, and the entry too. With no dates, arrival is all that tells."""
    lives, events = tables.lives, tables.events
    begun = select(func.max(lives.c.number)).join(events, events.c.id == lives.c.opened_by)
    in_time = events.c.received_at < at + timedelta(seconds=1)
    return intake.connection.scalar(begun.where(lives.c.asset_pk == position.asset.pk, in_time)) or 1


def _reading_in(form: Form, intake: Intake, position: Position, at: datetime) -> dict[str, Any] | None:
    if not (measured := measured_in(form)):
        return None
    counted = given(age=form.number("age"), meter=form.number("meter"))
    # A time would set the clock going for an asset that has only ever had ages.
    if counted and position.current.records and not has_dates(position):
        moment: dict[str, Any] = {"life": max(form.whole("life") or 1, _life_at(intake, position, at))}
    else:
        moment = {"at": clock.iso(at)}
    return measured | counted | moment | given(confirmed=form.text("confirmed") == "yes" or None)


def _store_reading(intake: Intake, position: Position, before: Taken, new: dict[str, Any] | None) -> int | None:
    """Another entry or system may have added sensors to the same moment, and those stay."""
    stored = _standing(intake, position, Reading, before.reading_id)
    if stored is None or stored.id is None or before.reading is None:
        if new is None:
            return None
        (outcome,) = intake.add_reading(position.asset.id, validated(NewReading, new).record(intake.adviser.now))
        return outcome.reading.id
    sensors = dict.fromkeys(before.reading.get("values", ())) | (new or {}).get("values", {})
    has_sensors = any(each is not None for each in ((stored.sensors or {}) | sensors).values())
    if new is None and not has_sensors:
        corrections.withdraw_within(intake, position, Reading, stored.id)
        return None
    fields = (dict.fromkeys(before.reading) | new if new else {}) | {"values": sensors if has_sensors else None}
    corrections.correct_within(intake, position, Reading, stored.id, Edit(fields))
    return stored.id if new else None


def _store_finding(intake: Intake, position: Position, before: Taken, now: Taken) -> int | None:
    """One that is reworded keeps its place, so that it does not overrule a verdict that came after it."""
    new = now.finding and validated(NewFinding, now.finding)
    if (old := _standing(intake, position, Event, before.finding_id)) and old.id:
        if (
            new
            and (old.mode == NOTE) == (new.finding == NOTE)
            and _moment_of(now.reading) == _moment_of(before.reading)
        ):
            corrections.amend_within(intake, position, Event, old.id, mode=new.finding, note=new.note)
            return old.id
        corrections.withdraw_within(intake, position, Event, old.id)
    if not new:
        return None
    event, is_new = record_finding(intake, position, new)
    return event.id if is_new else None


def _finding_in(form: Form, at: datetime) -> dict[str, Any] | None:
    """An all-clear with no reading of its own is about the last that the phone had, and not a newer one."""
    verdict = form.text("finding") or (form.text("note") and NOTE)
    if verdict not in (NOTE, "defect") and not measured_in(form):
        at = min(form.time("last_read") or at, at)
    return given(finding=verdict, note=form.text("note"), at=clock.iso(at)) if verdict else None


def _moment_of(reading: dict[str, Any] | None) -> object:
    return reading and [reading.get(name) for name in ("age", "meter", "life")]


def store_entry(db: Database, form: Form) -> str:
    """Returns the asset's id. A correction is the whole entry again, and one with nothing in it takes it back."""
    asset_id = new_id(form)
    at = form.time("at") or clock.now().replace(microsecond=0)
    revision = form.serial("revision") if form.text("revision") else 0
    digest = sent_forms.digest_of("entry", asset_id, at, form.text("entry"))
    finding = _finding_in(form, at)
    with receiving(db, [asset_id]) as intake:
        position = intake.position(asset_id)
        intake.note(position, "time")
        reading = _reading_in(form, intake, position, at)
        form.check()
        if not (reading or finding or revision):
            raise Invalid("Enter a value, a finding or a note.")
        before = Taken(**sent_forms.outcome_of(intake.connection, digest) or {})
        if revision > before.revision:
            now = before._replace(revision=revision, reading=reading, finding=finding)
            if reading != before.reading:
                now = now._replace(reading_id=_store_reading(intake, position, before, reading))
            if finding != before.finding or _moment_of(reading) != _moment_of(before.reading):
                now = now._replace(finding_id=_store_finding(intake, position, before, now))
            if form.text("entry"):
                sent_forms.remember(intake.connection, digest, now._asdict())
    return asset_id

"""What inspections found. A finding closes an episode of the condition or confirms it, and replays as an event."""

from datetime import datetime
from typing import Any, NamedTuple

from sqlalchemy import Connection, select

from app import clock
from app.advice.service import Advice
from app.audit import trail
from app.engine.common.fields import NonNegative, Spec, Text, Word
from app.engine.monitoring.condition import Finding
from app.errors import Conflict, NotFound, Problem
from app.history import store
from app.history.listing import asset_pk
from app.history.position import Position
from app.history.records import FINDING, Event
from app.intake import corrections
from app.intake.events import record_events
from app.intake.ingest import Intake, receiving
from app.storage.database import Database
from app.storage.paging import Paging, page
from app.storage.tables import assets, events

_STANDING = (events.c.kind == FINDING, events.c.withdrawn_at.is_(None))


class NewFinding(Spec):
    finding: Finding
    note: Text | None = None


class ExportedFinding(NewFinding):
    asset_id: Word
    life: int
    age: NonNegative | None
    at: clock.PastTime | None
    episode_since_age: NonNegative | None
    actor: Text | None = None
    received_at: clock.Time | None = None


class Found(NamedTuple):
    shown: dict[str, Any]
    is_new: bool
    advice: Advice


def _shown(asset_id: str, event: Any) -> dict[str, Any]:
    """An `Event`, or its row."""
    own = {name: getattr(event, name) for name in ("id", "life", "age", "at", "note", "actor", "received_at")}
    return own | {"asset_id": asset_id, "finding": event.mode, "episode_since_age": event.since_age}


def _at_the_last_reading(position: Position, new: NewFinding, now: datetime) -> Event:
    """That is what the person has been looking at, and a reading that comes later is judged afresh."""
    if position.current.life.outcome or position.track.last_age is None:
        raise Conflict("A finding is about the readings of a part in service, and this asset has none.")
    return Event(
        at=position.current.reading_at,
        given_age=position.track.last_age,
        received_at=now,
        kind=FINDING,
        mode=new.finding,
        note=new.note,
        since_age=position.condition.since_age,
        actor=trail.actor.get().name,
    )


def _record(intake: Intake, position: Position, event: Event) -> tuple[Event, bool]:
    (result,) = record_events(intake, position, [event])
    if isinstance(result, Problem):
        raise result
    return result


def add_finding(db: Database, asset_id: str, new: NewFinding) -> Found:
    """Another finding before the next reading takes the place of the first."""
    with receiving(db, [asset_id]) as intake:
        position = intake.position(asset_id)
        intake.note(position, "time")  # A repeat is answered with advice too.
        event = _at_the_last_reading(position, new, intake.adviser.now)
        of_life = events.c.life == position.current.life.number
        earlier = store.load_where(intake.connection, Event, position.asset.pk, *_STANDING, of_life)
        last = max(earlier, key=lambda each: each.id or 0, default=None)
        replaces_last = last is not None and last.given_age == event.given_age
        if last and (replaces_last or position.condition.defect_since is not None):  # It is the same episode.
            event.since_age = last.since_age
        if last and replaces_last and (last.mode, last.note) != (event.mode, event.note):
            corrections.withdraw_within(intake, position, Event, last.id or 0)
        stored, is_new = _record(intake, position, event)
    return Found(_shown(asset_id, stored), is_new, intake.advice[asset_id])


def withdraw_finding(db: Database, asset_id: str, finding_id: int) -> Found:
    with receiving(db, [asset_id]) as intake:
        position = intake.position(asset_id)
        if not store.load_where(intake.connection, Event, position.asset.pk, *_STANDING, events.c.id == finding_id):
            raise NotFound(f"Asset {asset_id!r} has no standing finding {finding_id}.")
        old = corrections.withdraw_within(intake, position, Event, finding_id)
    return Found(_shown(asset_id, old), False, intake.advice[asset_id])


def list_findings(connection: Connection, paging: Paging, asset_id: str | None = None) -> dict[str, Any]:
    """The newest first."""
    query = select(events, assets.c.id.label("asset_id")).join(assets).where(*_STANDING)
    if asset_id is not None:
        query = query.where(events.c.asset_pk == asset_pk(connection, asset_id))
    return page(connection, query, [events.c.id], paging, lambda row: _shown(row.asset_id, row), descending=True)

"""What inspections found. A finding closes an episode of the condition or confirms it, and replays as an event."""

from datetime import datetime
from operator import attrgetter
from typing import Any, Literal, NamedTuple, Self

from pydantic import model_validator
from sqlalchemy import Connection, select

from app import clock
from app.advice.service import Advice
from app.engine.common.fields import NonNegative, Spec, Text, Word, invalid
from app.errors import Conflict, NotFound, Problem
from app.history import store
from app.history.listing import asset_pk
from app.history.position import Position
from app.history.records import FINDING, NOTE, Event
from app.intake import corrections
from app.intake.events import record_events
from app.intake.ingest import Intake, receiving
from app.storage.database import Database
from app.storage.paging import Paging, page
from app.storage.tables import assets, events, readings

_STANDING = (events.c.kind == FINDING, events.c.withdrawn_at.is_(None))


Found = Literal["nothing", "defect", "sensor_fault", "note"]


class NewFinding(Spec):
    finding: Found
    """A `note` gives no verdict, and changes no advice."""
    note: Text | None = None
    at: clock.PastTime | None = None
    """When it was found, for one that is sent later. It is then about the last reading up to that time."""

    @model_validator(mode="after")
    def _a_note_has_words(self) -> Self:
        if self.finding == NOTE and not (self.note or "").strip():
            raise invalid("note", "is required, as the finding is only a note")
        return self


class ExportedFinding(NewFinding):
    asset_id: Word
    life: int
    age: NonNegative | None
    episode_since_age: NonNegative | None
    actor: Text | None = None
    received_at: clock.Time | None = None


class Recorded(NamedTuple):
    shown: dict[str, Any]
    is_new: bool
    advice: Advice


def _shown(asset_id: str, event: Any) -> dict[str, Any]:
    """An `Event`, or its row."""
    own = {name: getattr(event, name) for name in ("id", "life", "age", "at", "note", "actor", "received_at")}
    own["superseded"] = bool(getattr(event, "superseded", False))
    return own | {"asset_id": asset_id, "finding": event.mode, "episode_since_age": event.since_age}


def _moment(connection: Connection, position: Position, new: NewFinding, now: datetime) -> dict[str, Any]:
    """That of the last reading, which the person has been looking at. One that comes later is judged afresh."""
    current, until = position.current, new.at
    if new.finding == NOTE:
        return {"at": until or now}
    opens_at = current.life.opens_at
    if until and current.latest_at and until < current.latest_at:
        earlier = select(*readings.c["at", "age", "life"]).filter_by(asset_pk=position.asset.pk, withdrawn_at=None)
        if opens_at and opens_at <= until:
            earlier = earlier.filter_by(life=current.life.number)
        row = connection.execute(earlier.where(readings.c.at <= until).order_by(readings.c.at.desc()).limit(1)).first()
        if row and row.at != current.reading_at:
            began = position.condition.since_age
            is_same_episode = began is not None and row.life == current.life.number and began <= (row.age or 0.0)
            return {"at": row.at, "given_age": row.age, "since_age": began if is_same_episode else None}
    if current.life.outcome is None and position.track.last_age is not None:
        moment = {"at": current.reading_at, "given_age": position.track.last_age}
        return moment | {"since_age": position.condition.since_age}
    if current.life.outcome is None and new.finding == "defect":  # It can be seen with no reading.
        return {"at": until or now} if position.calendar else {"given_age": position.known_age}
    raise Conflict("A finding is about the readings of a part in service, and this asset has none.")


def _record(intake: Intake, position: Position, event: Event) -> tuple[Event, bool]:
    (result,) = record_events(intake, position, [event])
    if isinstance(result, Problem):
        raise result
    return result


def record_finding(intake: Intake, position: Position, new: NewFinding) -> tuple[Event, bool]:
    """Returns it, and whether it is new. Of several verdicts on one reading all are kept, and the last counts."""
    now = intake.adviser.now
    moment = _moment(intake.connection, position, new, now)
    event = Event(received_at=now, kind=FINDING, mode=new.finding, note=new.note, **moment)
    earlier = store.load_where(intake.connection, Event, position.asset.pk, *_STANDING)
    alike = sorted((each for each in earlier if (each.mode == NOTE) == (event.mode == NOTE)), key=attrgetter("id"))
    this_life = [each for each in alike if each.life == position.current.life.number]
    if event.at:
        twins = [each for each in alike if each.at == event.at]
    else:
        twins = [each for each in this_life if each.given_age == event.given_age]
    for twin in twins if event.mode == NOTE else twins[-1:]:
        if (twin.mode, twin.note) == (event.mode, event.note):
            return twin, False
    same_episode = twins or (this_life if position.condition.defect_since is not None else [])
    if event.mode != NOTE and same_episode:
        event.since_age = same_episode[-1].since_age
    return _record(intake, position, event)


def add_finding(db: Database, asset_id: str, new: NewFinding) -> Recorded:
    with receiving(db, [asset_id]) as intake:
        position = intake.position(asset_id)
        intake.note(position, "time")  # A repeat is answered with advice too.
        stored, is_new = record_finding(intake, position, new)
    return Recorded(_shown(asset_id, stored), is_new, intake.advice[asset_id])


def withdraw_finding(db: Database, asset_id: str, finding_id: int) -> Recorded:
    with receiving(db, [asset_id]) as intake:
        position = intake.position(asset_id)
        if not store.load_where(intake.connection, Event, position.asset.pk, *_STANDING, events.c.id == finding_id):
            raise NotFound(f"Asset {asset_id!r} has no standing finding {finding_id}.")
        old = corrections.withdraw_within(intake, position, Event, finding_id)
    return Recorded(_shown(asset_id, old), False, intake.advice[asset_id])


def list_findings(connection: Connection, paging: Paging, asset_id: str | None = None) -> dict[str, Any]:
    """The newest first."""
    later = events.alias()
    is_a_later_verdict = (later.c.id > events.c.id, later.c.mode != NOTE, later.c.withdrawn_at.is_(None))
    same = (later.c[name].is_not_distinct_from(events.c[name]) for name in ("life", "at", "given_age"))
    exists = select(later.c.id).where(later.c.asset_pk == events.c.asset_pk, later.c.kind == FINDING, *same)
    superseded = exists.where(*is_a_later_verdict).exists() & (events.c.mode != NOTE)
    query = select(events, assets.c.id.label("asset_id"), superseded.label("superseded")).join(assets).where(*_STANDING)
    if asset_id is not None:
        query = query.where(events.c.asset_pk == asset_pk(connection, asset_id))
    return page(connection, query, [events.c.id], paging, lambda row: _shown(row.asset_id, row), descending=True)

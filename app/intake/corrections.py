"""Correcting and withdrawing records. The original always stays on record."""

from datetime import datetime
from typing import Any

from sqlalchemy import Connection

from app.advice.service import Advice, Adviser
from app.audit import trail
from app.errors import Conflict, NotFound, validated
from app.history import rules, store
from app.history.listing import asset_pk
from app.history.position import Position
from app.history.records import NOT_GIVEN, Event, R, Reading
from app.history.schemas import ONLY_FOR, NewEvent, NewReading, as_sent
from app.intake.events import draw_spare
from app.intake.ingest import Intake, receiving
from app.intake.merging import note_correction
from app.site import shelf
from app.storage import tables
from app.storage.database import Database
from app.web.editing import Edit

_VOUCHED_FOR = ("value", "values", "at", "age", "meter")


def standing_record(connection: Connection, asset_id: str, kind: type[R], record_id: int) -> R:
    table = tables.readings if kind is Reading else tables.events
    wanted = (table.c.id == record_id, table.c.withdrawn_at.is_(None))
    for record in store.load_where(connection, kind, asset_pk(connection, asset_id), *wanted):
        return record
    raise NotFound(
        f"Asset {asset_id!r} has no standing {kind.__name__.lower()} {record_id}. It may have been withdrawn."
    )


def _open(
    adviser: Adviser, position: Position, kind: type[R], record_id: int, new: R | None
) -> tuple[store.History, list[Any], R]:
    """The history that the change touches, its list of that kind of record, and the record as it stands."""
    connection = adviser.connection
    life = since = standing_record(connection, position.asset.id, kind, record_id).life
    lives = store.load_lives(connection, position.asset.pk)
    if new is not None:
        new.id = record_id
        new.life = life if new.life == NOT_GIVEN else new.life
        rules.check(position, new, may_wait_for_life=new.life == life)
        since = min(since, store.life_at(lives, new))
    history = store.History(connection, position, since, lives)
    records: list[Any] = history.readings if kind is Reading else history.events
    return history, records, next(each for each in records if each.id == record_id)


def _edited(old: R, edit: Edit, now: datetime) -> R:
    """An event that becomes another kind loses the fields of its old kind, and a new figure is not confirmed."""
    model: Any = NewReading if isinstance(old, Reading) else NewEvent
    stored = as_sent(old)
    edit.check(model, stored)
    if edit.mentions("event") and edit.sent["event"] != stored.get("event"):
        stored = {name: each for name, each in stored.items() if name not in ONLY_FOR}
    if any(edit.mentions(name) and edit.sent[name] != stored.get(name) for name in _VOUCHED_FOR):
        stored.pop("confirmed", None)
    return validated(model, edit.merged(model, stored)).record(now)


def correct_within(intake: Intake, position: Position, kind: type[R], record_id: int, edit: Edit) -> R:
    """In a transaction that has the asset locked."""
    adviser, asset_id = intake.adviser, position.asset.id
    new = _edited(standing_record(adviser.connection, asset_id, kind, record_id), edit, adviser.now)
    history, records, old = _open(adviser, position, kind, record_id, new)
    records[records.index(old)] = new
    if isinstance(new, Event) and isinstance(old, Event):
        new.actor = old.actor
        _correct_event(adviser, position, history, old, new)
    history.replay()
    if isinstance(new, Reading):
        moments = rules.Moments(other for other in history.readings if other is not new)
        if twin := moments.twin(new):
            raise Conflict(f"Reading {twin.id} is already at that moment. Withdraw one of the two.")
    store.correct(adviser.connection, new, adviser.now)
    note_correction(adviser.connection, asset_id, as_sent(old), new)
    history.save()
    intake.note(position, "correction")
    return new


def correct(db: Database, asset_id: str, kind: type[R], record_id: int, edit: Edit) -> tuple[R, Advice]:
    with receiving(db, [asset_id]) as intake:
        new = correct_within(intake, intake.position(asset_id), kind, record_id, edit)
    return new, intake.advice[asset_id]


def amend_within(intake: Intake, position: Position, kind: type[R], record_id: int, **fields: Any) -> R:
    """Set fields that do not move the record."""
    history, _, record = _open(intake.adviser, position, kind, record_id, None)
    if any(getattr(record, name) != value for name, value in fields.items()):
        before = as_sent(record)
        for name, value in fields.items():
            setattr(record, name, value)
        history.replay()
        store.correct(intake.connection, record, intake.adviser.now)
        note_correction(intake.connection, position.asset.id, before, record)
        history.save()
    intake.note(position, "correction")
    return record


def confirm(db: Database, asset_id: str, kind: type[R], record_id: int) -> tuple[R, Advice]:
    """A person says that the record is right as it is."""
    with receiving(db, [asset_id]) as intake:
        record = amend_within(intake, intake.position(asset_id), kind, record_id, confirmed=True)
    return record, intake.advice[asset_id]


def _correct_event(adviser: Adviser, position: Position, history: store.History, old: Event, new: Event) -> None:
    for other in history.events:
        is_at_once = other.at == new.at if new.at else other.life == new.life and new.kind == "replacement"
        if other is not new and other.kind == new.kind and is_at_once:
            raise Conflict(f"Event {other.id} already records that {new.kind}. Withdraw one of the two.")
    if new.kind == "replacement" and new.at is None:
        new.placed_at = old.placed_at or old.at
    if old.kind != new.kind:
        adviser.follow_up.part_ids.update(
            shelf.put_back(adviser.connection, position.asset.id, old.id or 0, adviser.now)
        )
        draw_spare(adviser, position, new)


def withdraw_within(intake: Intake, position: Position, kind: type[R], record_id: int) -> R:
    """In a transaction that has the asset locked."""
    adviser, asset_id = intake.adviser, position.asset.id
    history, records, old = _open(adviser, position, kind, record_id, None)
    records.remove(old)
    store.withdraw(adviser.connection, old, adviser.now)
    trail.note(adviser.connection, kind.__name__.lower(), asset_id, as_sent(old), None, "withdrawn")
    if kind is Event:
        adviser.follow_up.part_ids.update(shelf.put_back(adviser.connection, asset_id, record_id, adviser.now))
    history.replay()
    history.save()
    intake.note(position, "correction")
    return old


def withdraw(db: Database, asset_id: str, kind: type[R], record_id: int) -> tuple[R, datetime, Advice]:
    """Returns the record, when it was withdrawn, and the advice without it."""
    with receiving(db, [asset_id]) as intake:
        old = withdraw_within(intake, intake.position(asset_id), kind, record_id)
    return old, intake.adviser.now, intake.advice[asset_id]

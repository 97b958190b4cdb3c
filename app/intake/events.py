"""Storing events: the end of a life, the start of the next, repairs and orders."""

from collections.abc import Callable, Sequence
from datetime import UTC, datetime, time, timedelta
from typing import NamedTuple

from sqlalchemy import Connection

from app.advice.service import Advice, Adviser
from app.audit import trail
from app.clock import EARLIEST
from app.errors import Conflict, Invalid, Problem
from app.history import rules, store
from app.history.position import Position
from app.history.records import ENDINGS, FINDING, NOT_GIVEN, Event
from app.history.schemas import as_sent
from app.intake.ingest import Intake, receiving
from app.intake.merging import Mode, note_correction
from app.site import shelf
from app.storage import tables
from app.storage.database import Database

_PAPERWORK = timedelta(days=30)
"""How late a work order may be closed. A replacement posted from further before the last count is history."""


class Recorded(NamedTuple):
    event: Event
    """As stored."""
    is_new: bool


def _is_same(old: Event, new: Event, lives: tuple[int, ...]) -> bool:
    if old.kind != new.kind:
        return False
    if old.kind == FINDING and (old.mode, old.note, old.received_at) != (new.mode, new.note, new.received_at):
        return False  # A reading may have several.
    if old.reference and new.reference:
        return old.reference == new.reference
    if old.at and new.at:
        return old.at == new.at
    if new.meter is not None and old.meter is not None:
        return old.meter == new.meter
    return new.given_age is not None and old.age == new.given_age and old.life in lives


def _differs(old: Event, new: Event) -> bool:
    pairs: list[tuple[object, object]] = [
        (old.at, new.at),
        (old.given_age, new.given_age),
        (old.meter, new.meter),
        (old.new_meter, new.new_meter),
        (old.entry_age, new.entry_age),
    ]
    pairs += [(old.age_reduction, new.age_reduction), (old.signal_reduction, new.signal_reduction)]
    pairs += [(old.mode, new.mode), (old.since_age, new.since_age), (old.since_at, new.since_at)]
    return any(before is not None and after is not None and before != after for before, after in pairs)


def _placed_at(position: Position, event: Event, now: datetime) -> datetime | None:
    """For a replacement with no time: the time that its age implies, kept after every dated record and before now."""
    calendar, latest = position.calendar, position.current.latest_at
    implied = calendar.date(max(event.given_age or 0.0, position.known_age)) if calendar else None
    candidates = [min(implied, now) if implied else None, latest and latest + timedelta(microseconds=1)]
    return max(filter(None, candidates), default=None)


class _Recorder:
    """Events for one locked asset. Dated ones are replayed together; an undated one depends on all before it."""

    def __init__(self, adviser: Adviser, position: Position, mode: Mode) -> None:
        self.adviser = adviser
        self.connection = adviser.connection
        self.position = position
        self.mode = mode
        known = store.known_to_files(tables.events) if mode.is_history else tables.events.c.withdrawn_at.is_(None)
        self.known = store.load_where(self.connection, Event, position.asset.pk, known)
        self.unplayed: list[Event] = []
        self.sent_again: list[Event] = []

    def add(self, event: Event) -> Recorded:
        if event.at is None:
            self.replay()
        position = self.position
        names_life = event.life != NOT_GIVEN
        rules.check(position, event, may_wait_for_life=self.mode.is_history)
        current = position.current.life
        # Just after a replacement, the same undated event again is a retry, not the whole of the next life.
        lives = (event.life,) if names_life or position.current.records else (current.number, current.number - 1)
        if old := next((old for old in self.known if _is_same(old, event, lives) or self._dates(old, event)), None):
            if _differs(old, event):
                raise Conflict(
                    f"This {event.kind} is already recorded with other details, as event {old.id}. Correct that one."
                )
            is_confirmation = bool(event.confirmed) and not old.confirmed and not self.mode.is_history
            if is_confirmation:
                self._confirm(old)
            self.sent_again.append(old)
            return Recorded(old, is_confirmation)
        if event.at is None:
            self._check_undated(event)
        elif event.kind == "replacement":
            self._check_moment_is_free(event)
        if not self.mode.is_history:  # An import has one line in the trail for all its records.
            event.actor = trail.actor.get().name
            trail.note(self.connection, "event", position.asset.id, None, as_sent(event), "recorded")
        store.insert_record(self.connection, position.asset.pk, event, self.mode.import_pk)
        self.known.append(event)
        self.unplayed.append(event)
        return Recorded(event, True)

    def _dates(self, old: Event, new: Event) -> bool:
        """Whether a replacement is posted for the day of one that has only a date, with nothing to tell them apart."""
        is_told_apart = (old.reference and new.reference) or new.given_age is not None or new.meter is not None
        if not (old.kind == new.kind == "replacement" and old.at and new.at) or is_told_apart or self.mode.is_history:
            return False
        is_a_date = any(old.at.astimezone(zone).time() == time.min for zone in (UTC, self.adviser.plant.zone))
        return is_a_date and old.at < new.at < old.at + timedelta(days=1)

    def _confirm(self, event: Event) -> None:
        before = as_sent(event)
        event.confirmed = True
        store.correct(self.connection, event, self.adviser.now)
        note_correction(self.connection, self.position.asset.id, before, event)
        self.unplayed.append(event)

    def _check_moment_is_free(self, event: Event) -> None:
        if old := next((old for old in self.known if (old.kind, old.at) == (event.kind, event.at)), None):
            raise Conflict(
                f"Event {old.id} already records a replacement at that time, with the reference {old.reference!r}. "
                "If this is another, give it its own time."
            )

    def _check_undated(self, event: Event) -> None:
        current = self.position.current.life
        if event.life == current.number and event.kind in ENDINGS and current.outcome and event.meter is None:
            if event.given_age != current.end_age:
                raise Conflict(
                    f"This life has already ended, by {current.outcome}. Record a replacement first, or "
                    "correct that event."
                )
        elif event.kind == "replacement" and event.life < current.number:
            raise Conflict(
                f"Life {event.life} already has its replacement. Correct that event, or give this one a time."
            )
        elif event.kind == "replacement" and event.life == current.number:
            event.placed_at = _placed_at(self.position, event, self.adviser.now)

    def replay(self) -> None:
        if not self.unplayed:
            return
        lives = store.load_lives(self.connection, self.position.asset.pk)
        history = store.History(
            self.connection, self.position, min(store.life_at(lives, each) for each in self.unplayed), lives
        )
        own = {event.id: event for event in self.known}
        history.events = [own.get(event.id, event) for event in history.events]
        history.replay()
        history.save()
        self.unplayed = []


def record_events(intake: Intake, position: Position, events: Sequence[Event]) -> list[Recorded | Problem]:
    """Store one asset's events and replay it. One bad event never fails the rest."""
    recorder = _Recorder(intake.adviser, position, intake.mode)
    results = list[Recorded | Problem]()
    for event in events:
        try:
            results.append(recorder.add(event))
        except (Invalid, Conflict) as error:
            results.append(error)
    recorder.replay()
    intake.note_sent_again(position, recorder.sent_again)
    if any(isinstance(each, Recorded) and each.is_new for each in results):
        intake.note(position, "event")
        intake.empty.discard(position)
    return results


def draw_spare(
    adviser: Adviser, position: Position, event: Event, *, is_history: bool = False, is_certain: bool = False
) -> str | None:
    """History draws a part only if it is dated after the last count. Returns any warning."""
    part_id = position.type.spec.part_id
    if event.kind != "replacement" or part_id is None or event.id is None:
        return None
    adviser.follow_up.part_ids.add(part_id)
    fitted_at = None
    if is_history:
        fitted_at = event.at or EARLIEST
    elif event.at and not is_certain:
        fitted_at = event.at + _PAPERWORK
    return shelf.draw(adviser.connection, part_id, position.asset.id, event.id, adviser.now, fitted_at)


def add_event(
    db: Database,
    asset_id: str,
    event: Event,
    *,
    from_stock: bool | None = None,
    now: datetime | None = None,
    check: Callable[[Connection, Position], None] | None = None,
) -> tuple[Recorded, list[str], Advice]:
    """Returns the stored event, warnings about it, and the advice after it. `check` may refuse it, under the lock."""
    with receiving(db, [asset_id], now=now) as intake:
        position = intake.position(asset_id)
        if check:
            check(intake.connection, position)
        intake.note(position, "time")  # A repeat is answered with advice too.
        (result,) = record_events(intake, position, [event])
        if isinstance(result, Problem):
            raise result
        warnings = [result.event.flag] if result.event.flag else []
        if result.is_new and (not event.entry_age if from_stock is None else from_stock):
            warnings += filter(None, [draw_spare(intake.adviser, position, event, is_certain=bool(from_stock))])
        if (
            event.kind == "repair"
            and not position.type.spec.repair
            and event.age_reduction is event.signal_reduction is None
        ):
            warnings.append("The repair changes nothing: neither it nor the type gives a reduction of age or signal.")
    return result, warnings, intake.advice[asset_id]

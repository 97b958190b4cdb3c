"""Storing readings. One that follows the last is appended to the model's state; any other replays its life."""

from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from typing import Any, NamedTuple

from sqlalchemy import ColumnElement, Connection

from app.advice.service import Advice, Adviser, Cause, advising
from app.audit import trail
from app.errors import Invalid, Problem
from app.history import rules, store
from app.history.appending import append
from app.history.position import Position
from app.history.records import Reading, Record
from app.history.schemas import as_sent
from app.storage import tables
from app.storage.database import Database, chunks

_ASSETS_AT_ONCE = 250


class Outcome(NamedTuple):
    reading: Reading
    """As stored."""
    is_new: bool


Result = Outcome | Problem


@dataclass(frozen=True)
class Mode:
    replace: bool = False
    """Another value for the same moment corrects the stored one."""
    is_history: bool = False
    """From a file: a life may not have begun yet, and what was withdrawn or corrected must not come back."""


class Intake:
    """Readings for any number of locked assets, in one transaction."""

    def __init__(self, connection: Connection, now: datetime, mode: Mode) -> None:
        self.connection = connection
        self.now = now
        self.mode = mode
        self.changed: dict[str, Position] = {}
        self.has_corrected = False
        self._new: list[tuple[int, Reading]] = []

    def add(self, position: Position, readings: Sequence[Reading], *, is_empty: bool = False) -> list[Result]:
        """Call it once for each asset, and then `flush`. `is_empty` says that the asset has no records yet."""
        results: dict[Reading, Result] = {}
        for reading in readings:
            try:
                rules.check(position, reading, may_wait_for_life=self.mode.is_history)
            except Invalid as error:
                results[reading] = error
        pending = [each for each in readings if each not in results]
        if pending and (self.mode.is_history or not self._append(position, pending)):
            results |= {} if is_empty else self._repeats(position, pending)
            pending = [each for each in pending if each not in results]
            if pending and not self._append(position, pending):
                results |= self._merge(position, pending, is_empty)
        return [results.get(each) or Outcome(each, True) for each in readings]

    @property
    def cause(self) -> Cause:
        return "correction" if self.has_corrected else "reading"

    def append_if_plain(self, position: Position, reading: Reading) -> None:
        """Take the reading if it is right and needs no history. `changed` tells whether it was taken."""
        with suppress(Invalid):
            rules.check(position, reading)
            self._append(position, [reading])

    def flush(self, *, with_ids: bool = False) -> None:
        """`with_ids` tells the readings their ids, and allows only one for each asset."""
        (store.insert_single_readings if with_ids else store.insert_readings)(self.connection, self._new)
        self._new = []

    def _accept(self, position: Position, readings: Sequence[Reading]) -> None:
        self._new += [(position.asset.pk, each) for each in readings]
        self.changed[position.asset.id] = position

    def _append(self, position: Position, readings: list[Reading]) -> bool:
        if taken := append(position, readings):
            self._accept(position, taken)
        return bool(taken)

    def _repeats(self, position: Position, readings: list[Reading]) -> dict[Reading, Result]:
        """Those that are already stored just so, found by index so that sending a batch again is cheap."""
        table = tables.readings
        stored = defaultdict[object, list[Reading]](list)
        times = [each.at for each in readings if each.at]
        ages = [each.given_age for each in readings if each.at is None and each.given_age is not None]
        lives = {each.life for each in readings if each.at is None}
        ranges: list[ColumnElement[bool]] = [table.c.at.between(min(times), max(times))] if times else []
        ranges += [table.c.life.in_(lives) & table.c.age.between(min(ages), max(ages))] if ages else []
        meters = [
            each.meter for each in readings if each.at is None and each.given_age is None and each.meter is not None
        ]
        ranges += [table.c.meter.between(min(meters), max(meters))] if meters else []
        standing = [] if self.mode.is_history and not self.mode.replace else [table.c.withdrawn_at.is_(None)]
        for within in ranges:
            for old in store.load_where(self.connection, Reading, position.asset.pk, within, *standing):
                stored[old.at].append(old)
                stored[old.life, old.age].append(old)
                stored[old.meter].append(old)
        found: dict[Reading, Result] = {}
        for new in readings if stored else ():
            twins = stored.get(new.at or (new.meter if new.given_age is None else (new.life, new.given_age)), [])
            if same := next((old for old in twins if rules.compare(old, new) == "same"), None):
                found[new] = Outcome(same, False)
        return found

    def _merge(self, position: Position, readings: list[Reading], is_empty: bool) -> dict[Reading, Result]:
        lives = [position.head.life] if is_empty else store.load_lives(self.connection, position.asset.pk)
        since = min(store.life_at(lives, each) for each in readings)
        history = store.History(self.connection, position, since, lives, is_empty=is_empty)
        held = history.readings
        moments = rules.Moments()
        history.readings = [*held, *readings]
        timeline = history.lay_out()
        for each in held:
            moments.add(each)
        results: dict[Reading, Result] = {}
        corrected: dict[Reading, None] = {}
        for new in readings:
            old = moments.twin(new)
            if old is None:
                moments.add(new)
            elif (relation := rules.compare(old, new)) == "same":
                results[new] = Outcome(old, False)
            elif relation == "differs" and not self.mode.replace:
                results[new] = rules.conflict(old)
            else:
                before = as_sent(old)
                _overwrite(old, new, keep_sensors=relation == "adds")
                if relation == "differs":
                    note_correction(self.connection, position.asset.id, before, old)
                results[new] = Outcome(old, True)
                corrected[old] = None
                self.has_corrected |= relation == "differs"
        fresh = [each for each in readings if each not in results]
        if fresh or corrected:
            history.readings = [*held, *fresh]
            history.replay(history.lay_out() if results else timeline)
            for each in corrected:
                if each.id is not None:
                    store.correct(self.connection, each, self.now)
            history.save()
            self._accept(position, fresh)
        return results


def note_correction(connection: Connection, asset_id: str, before: dict[str, Any], record: Record) -> None:
    """The trail keeps only what differs, so the record's id is given on one side alone."""
    kind = type(record).__name__.lower()
    trail.note(connection, kind, asset_id, before | {"id": None}, as_sent(record), "corrected")


def _overwrite(old: Reading, new: Reading, *, keep_sensors: bool) -> None:
    old.received_at = new.received_at
    if new.has_values:
        old.value = new.value
        old.label = new.label
        old.sensors = ({**(old.sensors or {}), **(new.sensors or {})} or None) if keep_sensors else new.sensors
    old.running = old.running if new.running is None else new.running
    old.at = new.at or old.at
    old.given_age = old.given_age if new.given_age is None else new.given_age
    old.meter = old.meter if new.meter is None else new.meter


def add_reading(
    db: Database, asset_id: str, reading: Reading, *, replace: bool = False, now: datetime | None = None
) -> tuple[Outcome, Advice]:
    """A reading's way: lock the asset, store the reading, update the state, assess, and commit."""
    with advising(db, now) as adviser:
        position = store.position(adviser.connection, asset_id)
        intake = Intake(adviser.connection, adviser.now, Mode(replace))
        (result,) = intake.add(position, [reading])
        if isinstance(result, Problem):
            raise result
        intake.flush(with_ids=True)
        cause: Cause = intake.cause if result.is_new else "time"
        return result, adviser.advise([position], cause)[0]


def take_in(
    adviser: Adviser,
    positions: dict[str, Position],
    rows: Sequence[tuple[str, Reading]],
    mode: Mode,
) -> list[Result]:
    """Store pairs of asset id and reading, and assess each asset once. One bad row never fails the rest."""
    by_asset: dict[str, list[Reading]] = defaultdict(list)
    for asset_id, reading in rows:
        by_asset[asset_id].append(reading)
    intake = Intake(adviser.connection, adviser.now, mode)
    results = dict[Reading, Result]()
    for asset_id, readings in by_asset.items():
        position = positions.get(asset_id)
        outcomes = intake.add(position, readings) if position else [store.unknown_asset(asset_id)] * len(readings)
        results.update(zip(readings, outcomes, strict=True))
    intake.flush()
    adviser.advise(intake.changed.values(), intake.cause)
    return [results[reading] for _, reading in rows]


def add_readings(
    db: Database, rows: Sequence[tuple[str, Reading]], *, replace: bool = False, now: datetime | None = None
) -> list[Result]:
    """A batch, in transactions of a few hundred assets, so that single readings do not wait long behind it."""
    by_asset: dict[str, list[tuple[str, Reading]]] = defaultdict(list)
    for row in rows:
        by_asset[row[0]].append(row)
    results: dict[Reading, Result] = {}
    for asset_ids in chunks(list(by_asset), _ASSETS_AT_ONCE):
        some = [row for asset_id in asset_ids for row in by_asset[asset_id]]
        with advising(db, now) as adviser:
            positions = store.positions(adviser.connection, asset_ids)
            outcomes = take_in(adviser, positions, some, Mode(replace))
        results.update(zip((reading for _, reading in some), outcomes, strict=True))
    return [results[reading] for _, reading in rows]

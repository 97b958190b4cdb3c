"""Storing a file's entries, some assets to a transaction. Whatever is interrupted can simply be run again."""

import math
from bisect import bisect_left
from collections import defaultdict
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta
from typing import Any

from sqlalchemy import Connection, insert, select

from app import tables
from app.advice.service import Adviser, advising
from app.assets.service import create_missing, redefine
from app.db import Database
from app.engine.asset_type import AssetType
from app.errors import Invalid, Problem, validated
from app.files.loading.rows import Entry, Rejection
from app.files.mapping.layout import Layout
from app.files.mapping.units import conversion
from app.files.options import ImportOptions
from app.history import store
from app.history.position import Position
from app.history.records import NOT_GIVEN, Event, Reading
from app.history.schemas import NewEvent
from app.readings.events import draw_spare, record_events
from app.readings.ingest import Intake, Mode
from app.tables import import_lives

MOST_REJECTIONS_LISTED = 1000
_Moment = tuple[None, datetime | None, float | None, float | None, datetime, int]
"""The first fields of a `Record`."""


@dataclass
class Tally:
    accepted: int = 0
    duplicates: int = 0
    rejected_count: int = 0
    rejected: list[Rejection] = field(default_factory=list)
    flagged: dict[str, int] = field(default_factory=dict)
    assets: set[str] = field(default_factory=set)
    assets_created: int = 0
    warnings: dict[str, None] = field(default_factory=dict)

    def reject(self, rejection: Rejection) -> None:
        self.rejected_count += 1
        self.rejected.append(rejection)
        if len(self.rejected) >= 4 * MOST_REJECTIONS_LISTED:
            self.rejected = sorted(self.rejected)[:MOST_REJECTIONS_LISTED]

    def count(self, rows: list[int], result: Any) -> None:
        """`result` is a problem, or a stored record and whether it is new."""
        if isinstance(result, Problem):
            for row in rows:
                self.reject(Rejection(row, result.detail))
        elif not result[1]:
            self.duplicates += len(rows)
        else:
            self.accepted += len(rows)
            if (flag := result[0].flag) and (flag in self.flagged or len(self.flagged) < 5):
                self.flagged[flag] = self.flagged.get(flag, 0) + 1


def _plain_if_alone(spec: AssetType, reading: Reading) -> None:
    """A source with just one sensor gives the signal itself, unless the type reads that sensor."""
    if reading.sensors and len(reading.sensors) == 1 and not reading.sensors.keys() & set(spec.sensors):
        (reading.value,), reading.sensors = reading.sensors.values(), None


@dataclass
class Loader:
    db: Database
    layout: Layout
    options: ImportOptions
    digest: str
    has_one_sensor: bool
    tally: Tally
    _turns: dict[str, list[int]] = field(default_factory=dict)
    """For each asset, the rows of its undated replacements: what follows one belongs to the next life."""

    def load(self, batch: dict[str, list[Entry]]) -> None:
        with advising(self.db) as adviser:
            connection = adviser.connection
            positions = store.positions(connection, list(batch))
            made = (
                create_missing(adviser, batch.keys() - positions.keys(), self.options.type_id)
                if self.options.type_id
                else []
            )
            if len(positions) < len(batch):  # Another writer may have made some meanwhile.
                positions |= {each.asset.id: each for each in made}
                positions |= store.positions(connection, batch.keys() - positions.keys())
            self.tally.assets_created += len({each.asset.id for each in made} - self.tally.assets)
            intake = Intake(connection, adviser.now, Mode(self.options.on_conflict == "replace", is_history=True))
            changed = {each.asset.id: each for each in made}
            for asset_id, entries in batch.items():
                if asset_id not in positions:
                    unknown = Invalid(f"There is no asset {asset_id!r}. Set the option type_id to create it.")
                    self.tally.count([each.row for each in entries], unknown)
                elif self._load_asset(adviser, intake, positions[asset_id], entries, is_new=asset_id in changed):
                    changed[asset_id] = positions[asset_id]
            if self.options.dry_run:
                connection.rollback()
                adviser.unsettled.clear()
                return
            intake.flush()
            adviser.advise(changed.values(), "event")
            adviser.advise([each for asset_id, each in intake.changed.items() if asset_id not in changed], "reading")
        self.db.give_way()

    def _scale(self, spec: AssetType, role: str) -> float:
        """From the unit in a column's header to the type's."""
        column = self.layout.one(role)
        if column is None or column.unit is None:
            return 1.0
        factor = conversion(column.unit, spec.time_unit)
        if factor not in (None, 1.0):
            self.tally.warnings[
                f"{column.name!r} was converted from {column.unit!r} to the type's {spec.time_unit!r}."
            ] = None
        if factor is None:
            self.tally.warnings[
                f"{column.name!r} is in {column.unit!r}, and was read as the type's {spec.time_unit!r}. Check it."
            ] = None
        return factor or 1.0

    def _first_life(self, adviser: Adviser, position: Position, entries: list[Entry], scale: float) -> int:
        """The life that the file's undated rows begin in: the current one, or the one they went to last time."""
        pk, connection = position.asset.pk, adviser.connection
        known = select(import_lives.c.opened_by).where(
            import_lives.c.asset_pk == pk, import_lives.c.file_digest == self.digest
        )
        if (row := connection.execute(known).first()) is None:
            life = position.head.life
            if (
                life.number > 1
                and (number := _life_repeated(connection, pk, entries, scale) or life.number) < life.number
            ):
                life = store.load_lives(connection, pk)[number - 1]
                self.tally.warnings[
                    "Some assets' rows repeat the readings of an earlier life, so they were taken to begin in that "
                    "life. A life column says otherwise."
                ] = None
            connection.execute(
                insert(import_lives).values(asset_pk=pk, file_digest=self.digest, opened_by=life.opened_by)
            )
            return life.number
        lives = store.load_lives(connection, pk)
        return next((life.number for life in lives if life.opened_by == row.opened_by), len(lives))

    def _load_asset(
        self, adviser: Adviser, intake: Intake, position: Position, entries: list[Entry], *, is_new: bool
    ) -> bool:
        """Returns whether any event was new."""
        spec, asset_id = position.type.spec, position.asset.id
        self.tally.assets.add(asset_id)
        ages, meters = self._scale(spec, "age"), self._scale(spec, "meter")
        first = (
            self._first_life(adviser, position, entries, ages)
            if any(each.at is None and each.life is None for each in entries)
            else NOT_GIVEN
        )
        turns = self._turns.setdefault(asset_id, [])

        def moment(entry: Entry) -> _Moment:
            life = NOT_GIVEN if entry.at else entry.life or first + bisect_left(turns, entry.row)
            # Rows with no time keep the file's order, which a meter's rollover depends on.
            received = adviser.now if entry.meter is None else adviser.now + timedelta(microseconds=entry.row)
            return None, entry.at, entry.age and entry.age * ages, entry.meter and entry.meter * meters, received, life

        events: list[tuple[list[int], Event]] = []
        readings: list[tuple[list[int], Reading]] = []
        for entry in entries:
            if entry.event is not None:
                if self.layout.content == "lifetimes" and events and entry.at is None:  # The same position's next part.
                    events.append(([], replace(events[-1][1], kind="replacement")))
                    turns.append(entry.row - 1)
                if event := self._event(adviser, position, entry, moment(entry), ages):
                    events.append(([entry.row], event))
                    turns += [entry.row] * (event.kind == "replacement" and event.at is None)
                continue
            value, label = (None, entry.value) if isinstance(entry.value, str) else (entry.value, None)
            reading = Reading(*moment(entry), None, None, value, label, entry.details, entry.running)
            if self.has_one_sensor:
                _plain_if_alone(spec, reading)
            if not (reading.sensors and readings and _joins(readings[-1], reading, entry.row)):
                readings.append(([entry.row], reading))
        results = record_events(adviser, position, [event for _, event in events], is_history=True) if events else []
        fresh = [result.event for result in results if not isinstance(result, Problem) and result.is_new]
        for event in fresh:
            draw_spare(adviser, position, event, is_history=True)
        outcomes = intake.add(position, [reading for _, reading in readings], is_empty=is_new and not events)
        for (rows, _), result in zip([*events, *readings], [*results, *outcomes], strict=True):
            self.tally.count(rows, result)
        return bool(fresh)

    def _event(self, adviser: Adviser, position: Position, entry: Entry, moment: _Moment, scale: float) -> Event | None:
        details = dict(entry.details or {})
        entry_age, (_, at, age, meter, received, life) = details.pop("entry_age", 0.0) * scale, moment
        try:
            event = validated(
                NewEvent, {"event": entry.event, "at": at, "age": age, "meter": meter, "life": life or None} | details
            ).record(received)
            if entry_age and (life > 1 or (age is not None and age < entry_age)):
                raise Invalid("An entry age must be no more than the age, and only an asset's first life can have one.")
        except Invalid as error:
            self.tally.count([entry.row], error)
            return None
        if entry_age and position.head.life.outcome is None:
            redefine(adviser, position, replace(position.asset, entry_age=entry_age))
        return event


def _life_repeated(connection: Connection, asset_pk: int, entries: list[Entry], scale: float) -> int | None:
    """The life whose stored readings a file begins with, as one does that has grown since it was last imported."""
    turn = min((each.row for each in entries if each.event == "replacement"), default=math.inf)
    rows = [each for each in entries if each.event is None and each.at is None and each.age and each.row < turn][:50]
    by_age = {(each.age or 0.0) * scale: each for each in rows}
    agreed: dict[int, list[object]] = defaultdict(list)
    for old in store.load_where(connection, Reading, asset_pk, tables.readings.c.given_age.in_(by_age)):
        new = by_age[old.given_age or 0.0]
        name, value = next(iter((new.details or {"": new.value}).items()))
        held = old.sensors.get(name) if old.sensors else old.value
        agreed[old.life].append(value if value == held else None)
    # Labels, or one number over and over, may well be the same in two lives.
    return min((life for life, values in agreed.items() if None not in values and len(set(values)) > 1), default=None)


def _joins(last: tuple[list[int], Reading], reading: Reading, row: int) -> bool:
    """Add another sensor to the reading before, if it is for the same moment."""
    rows, held = last
    moments = [(each.at, each.given_age, each.meter, each.life) for each in (held, reading)]
    if (
        moments[0] != moments[1]
        or not held.sensors
        or not reading.sensors
        or held.sensors.keys() & reading.sensors.keys()
    ):
        return False
    held.sensors |= reading.sensors
    rows.append(row)
    return True

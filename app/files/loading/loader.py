"""Storing a file's entries, some assets to a transaction. Whatever is interrupted can simply be run again."""

import math
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta
from itertools import chain
from typing import Any

from sqlalchemy import Connection, insert, select, update

from app import clock
from app.advice.service import Adviser
from app.assets.schemas import NewAsset
from app.assets.service import create_missing, redefine, show
from app.audit import trail
from app.engine.asset_type import AssetType
from app.errors import Invalid, Problem, validated
from app.files.loading.changes import (
    ASSUMED,
    assumed_replacements,
    lives_in_a_row,
    replacements_after_failures,
    superseded,
)
from app.files.loading.entries import IMPLIED, Entry, Rejection
from app.files.loading.facts import LIKELY_MACHINE
from app.files.loading.meaning import Meaning
from app.files.loading.new_type import make_type
from app.files.loading.tally import Tally
from app.files.mapping.stated import Mapping
from app.files.mapping.units import age_unit, conversion
from app.files.options import ImportOptions
from app.files.undo.settings import noted
from app.history import loading, store
from app.history.position import Position
from app.history.records import NOT_GIVEN, SUPERSEDED, Asset, Event, Reading
from app.history.schemas import NewEvent
from app.intake.events import draw_spare, record_events
from app.intake.ingest import Intake, Result, Row, add_readings, receiving
from app.intake.machines import machines_among
from app.intake.merging import Mode
from app.machines.service import ensure_machine
from app.storage import tables
from app.storage.database import Database
from app.storage.tables import asset_types, assets, import_lives

_MOST_WARNINGS = 10
_METER_FROM_ZERO = (
    "Each new asset's first part was taken to have been fitted with the meter at 0, as that gives a life like the "
    "others. If not, set the asset's meter_at_installation."
)
_NEW_PART_ASSUMED = (
    "Assets fail again with no replacement on record, so a new part was assumed at each such failure. Replacements "
    "that are imported later take the place of these. The option event=breakdown says it outright."
)
_TAKEN_TO_FALL = "The readings begin above their limits, so the signal is taken to fall with wear."
_Moment = tuple[None, datetime | None, float | None, float | None, datetime, int]
"""The first fields of a `Record`."""
_Readings = list[tuple[list[int], Reading]]
"""Each with the numbers of the rows that it was made of."""
_WORTH_ANALYSING = 256  # New assets. A table of fewer is quick to scan.
_ROWS_TO_RECOGNISE = 50  # A life by its first readings.


def _plain_if_alone(spec: AssetType, reading: Reading) -> None:
    """A source with just one sensor gives the signal itself, unless the type reads that sensor."""
    if reading.sensors and len(reading.sensors) == 1 and not reading.sensors.keys() & set(spec.sensors):
        (reading.value,) = reading.sensors.values()
        reading.sensors = None


@dataclass
class Loader:
    db: Database
    mapping: Mapping
    options: ImportOptions
    import_pk: int | None
    digest: str
    has_one_sensor: bool
    is_a_log_of_failures: bool
    tally: Tally
    meaning: Meaning
    _turns: dict[str, list[int]] = field(default_factory=dict)
    """For each asset, the rows of its undated replacements: what follows one belongs to the next life."""

    @property
    def _mode(self) -> Mode:
        replaces = self.options.on_conflict == "replace"
        return Mode(replaces, is_history=True, dry_run=self.options.dry_run, import_pk=self.import_pk)

    def load(self, batch: dict[str, list[Entry]]) -> None:
        with self.db.read() as connection:
            machine_ids = machines_among(connection, batch)
        if machine_ids:
            self._load_machines({name: batch[name] for name in machine_ids})
        self._load_assets({name: entries for name, entries in batch.items() if name not in machine_ids})

    def _load_machines(self, batch: dict[str, list[Entry]]) -> None:
        now = clock.now()
        by_machine: dict[str, _Readings] = defaultdict(list)
        for machine_id, entries in batch.items():
            with self.db.read() as connection:
                type_id = connection.scalar(select(assets.c.type_id).where(assets.c.machine_id == machine_id).limit(1))
                scale = self._scale(loading.load_type(connection, type_id).spec, "meter") if type_id else 1.0
            for entry in entries:
                if entry.event is None:
                    received = now + timedelta(microseconds=entry.row)
                    moment = (None, entry.at, entry.age, entry.meter and entry.meter * scale, received, NOT_GIVEN)
                    _append(by_machine[machine_id], _reading(entry, moment), entry.row)
                elif IMPLIED not in (entry.details or ()):
                    self.tally.reject(
                        Rejection(entry.row, f"{machine_id!r} is a machine, and this is for one part. Name it.")
                    )
        results, warnings = add_readings(self.db, _addressed(by_machine), self._mode)
        self.tally.warnings.update(dict.fromkeys(warnings))
        self.tally.assets.update(by_machine)
        self._count(by_machine, results)

    def _count(self, by_id: dict[str, _Readings], results: list[Result]) -> None:
        for (rows, _), result in zip(chain.from_iterable(by_id.values()), results, strict=True):
            self.tally.count(rows, result)

    def _load_assets(self, batch: dict[str, list[Entry]]) -> None:
        with receiving(self.db, batch, self._mode) as intake:
            positions = intake.positions
            made = self._create(intake.adviser, {name: batch[name] for name in batch.keys() - positions.keys()})
            for position in made:
                intake.admit(position, is_new=True)
            if missing := batch.keys() - positions.keys():  # Another writer may have made some meanwhile.
                for position in loading.positions(intake.connection, missing).values():
                    intake.admit(position, is_new=False)
            created_before = self.tally.assets_created
            self.tally.assets_created += len({each.asset.id for each in made} - self.tally.assets)
            by_asset = {}
            for asset_id, entries in batch.items():
                if asset_id in positions:
                    by_asset[asset_id] = self._load_all_but_readings(intake, positions[asset_id], entries)
                else:
                    unknown = Invalid(f"There is no asset {asset_id!r}. Set the option type_id to create it.")
                    self.tally.count([each.row for each in entries], unknown)
            self._warn_of_other_types(positions.values())
            self._count(by_asset, intake.add_readings(_addressed(by_asset)))
            self.meaning.note(intake.connection, positions.values())
        if any(each.type.spec.signal.direction_evidence for each in positions.values()):
            self.tally.warnings[_TAKEN_TO_FALL] = None
        has_doubled = self.tally.assets_created.bit_length() > created_before.bit_length()
        if has_doubled and self.tally.assets_created >= _WORTH_ANALYSING and not self.options.dry_run:
            self.db.analyse(assets, tables.assessments, tables.lives)
        self.db.give_way()

    def _warn_of_other_types(self, positions: Iterable[Position]) -> None:
        wanted = self.options.type_id
        for type_id in {each.asset.type_id for each in positions} - {wanted} if wanted else ():
            if self.mapping.layout.content != "assets" and len(self.tally.warnings) < _MOST_WARNINGS:
                self.tally.warnings[
                    f"Some assets exist with the type {type_id!r}, and keep it. Their pages can change that."
                ] = None

    def _create(self, adviser: Adviser, missing: dict[str, list[Entry]]) -> list[Position]:
        """With the type that a register's row names, if there is such a type, or else with the option's."""
        by_type = defaultdict(list)
        for asset_id, entries in missing.items():
            by_type[self._type_named(adviser, entries[0].details) or self.options.type_id].append(asset_id)
        if self.options.type_id in by_type:
            make_type(adviser.connection, self.options, self.import_pk)
        return [each for type_id, ids in by_type.items() if type_id for each in create_missing(adviser, ids, type_id)]

    def _type_named(self, adviser: Adviser, facts: dict[str, Any] | None) -> str | None:
        name = (facts or {}).get("type_id") if self.mapping.layout.content == "assets" else None
        if name is None or adviser.connection.scalar(select(asset_types.c.id).where(asset_types.c.id == name)):
            return name
        if len(self.tally.warnings) < _MOST_WARNINGS:
            self.tally.warnings[f"There is no asset type {name[:40]!r}, so the option type_id stands in for it."] = None
        return None

    def _describe(self, adviser: Adviser, position: Position, entry: Entry, *, is_new: bool) -> bool:
        """Take in facts about the asset itself. Returns whether any was new."""
        facts = dict(entry.details or {})
        old = position.asset
        rows = [] if facts.pop(IMPLIED, False) else [entry.row]
        fields = show(old) | {name: facts[name] for name in ("name", "tags") if name in facts}
        fields["type_id"] = self._type_named(adviser, facts) or old.type_id
        fields["installed_at"] = entry.at or old.installed_at
        if "entry_age" in facts:
            spec = loading.load_type(adviser.connection, fields["type_id"]).spec
            fields["entry_age"] = facts["entry_age"] * self._entry_scale(spec)
        if "threshold" in facts:
            fields["signal"] = (old.signal or {}) | {"threshold": facts["threshold"]}
        if "attributes" in facts:
            fields["attributes"] = (old.attributes or {}) | facts["attributes"]
        fields["machine_id"] = facts.get("machine_id") or old.machine_id or facts.get(LIKELY_MACHINE)
        if fields["machine_id"] != old.machine_id:
            with noted(adviser.connection, self.import_pk, "machine", fields["machine_id"]):
                if ensure_machine(adviser.connection, fields["machine_id"]):
                    self.tally.machines_created.add(fields["machine_id"])
        try:
            validated(NewAsset, fields)
            redefine(adviser, position, Asset(pk=old.pk, **fields))
        except Invalid as error:
            if facts.keys() != {LIKELY_MACHINE}:
                self.tally.count([entry.row], error)
            elif len(self.tally.warnings) < _MOST_WARNINGS:
                self.tally.warnings[f"{old.id!r} was not made part of a machine. {error.detail}."] = None
            return False
        self.tally.count(rows, (Event(), is_new or position.asset != old))
        return position.asset != old

    def _scale(self, spec: AssetType, role: str) -> float:
        """From the unit in a column's header to the type's."""
        column = self.mapping.layout.one(role)
        if column is None or (unit := age_unit(column.name, column.unit)) is None:
            return 1.0
        factor = conversion(unit, spec.time_unit)
        if factor not in (None, 1.0):
            self.tally.warnings[f"{column.name!r} was converted from {unit!r} to the type's {spec.time_unit!r}."] = None
        if factor is None and not getattr(self.options, f"{role}_column"):
            raise Invalid(
                f"{column.name!r} is in {unit!r}, and its assets' type counts time in {spec.time_unit!r}. Give the "
                f"type that time_unit. If the two are the same, name the column with the option {role}_column."
            )
        return factor or 1.0

    def _entry_scale(self, spec: AssetType) -> float:
        """An entry age with no unit of its own has the age's."""
        column = self.mapping.layout.one("entry_age")
        return self._scale(spec, "entry_age" if column and age_unit(column.name, column.unit) else "age")

    def _first_life(self, adviser: Adviser, position: Position, entries: list[Entry], scale: float) -> int:
        """The life that the file's undated rows begin in: the current one, or the one they went to last time."""
        pk, connection = position.asset.pk, adviser.connection
        known = select(import_lives.c.opened_by).where(
            import_lives.c.asset_pk == pk, import_lives.c.file_digest == self.digest
        )
        if (row := connection.execute(known).first()) is None:
            life = position.current.life
            if (
                life.number > 1
                and (number := _life_repeated(connection, pk, entries, scale) or life.number) < life.number
            ):
                life = store.load_lives(connection, pk)[number - 1]
                self.tally.warnings[
                    "Some assets' rows repeat the readings of an earlier life, so they were taken to begin in that "
                    "life. A life column says otherwise."
                ] = None
            first = {"file_digest": self.digest, "opened_by": life.opened_by, "import_pk": self.import_pk}
            connection.execute(insert(import_lives).values(asset_pk=pk, **first))
            return life.number
        lives = store.load_lives(connection, pk)
        return next((life.number for life in lives if life.opened_by == row.opened_by), len(lives))

    def _load_all_but_readings(self, intake: Intake, position: Position, entries: list[Entry]) -> _Readings:
        """Store an asset's facts and events, and return its readings."""
        adviser = intake.adviser
        is_new = position in intake.empty
        spec, asset_id = position.type.spec, position.asset.id
        self.tally.assets.add(asset_id)
        ages, meters = self._scale(spec, "age"), self._scale(spec, "meter")
        entries = self._completed(intake, position, entries, is_new=is_new)
        for entry in entries:
            if entry.event == "asset" and self._describe(adviser, position, entry, is_new=is_new):
                intake.note(position, "settings")
        entries = [each for each in entries if each.event != "asset"]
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
        readings: _Readings = []
        for entry in entries:
            if entry.event is not None:
                if event := self._event(adviser, position, entry, moment(entry), ages):
                    events.append(([] if IMPLIED in (entry.details or ()) else [entry.row], event))
                    if event.kind == "replacement" and event.at is None:
                        turns.append(entry.row)
                continue
            reading = _reading(entry, moment(entry))
            if self.has_one_sensor:
                _plain_if_alone(spec, reading)
            _append(readings, reading, entry.row)
        results = record_events(intake, position, [event for _, event in events]) if events else []
        fresh = [result.event for result in results if not isinstance(result, Problem) and result.is_new]
        for event in (each for each in fresh if each.note != ASSUMED and not each.entry_age):
            draw_spare(adviser, position, event, is_history=True)
        for (rows, _), result in zip(events, results, strict=True):
            self.tally.count(rows, result)
        return readings

    def _completed(self, intake: Intake, position: Position, entries: list[Entry], *, is_new: bool) -> list[Entry]:
        """With the changes of part that the file takes for granted."""
        adviser = intake.adviser
        if entries[0].event is None:  # Events come first, so there is none.
            return entries
        if self.mapping.layout.content == "lifetimes" and not self.mapping.layout.roles["removed"]:
            return lives_in_a_row(entries)
        if is_new and self.mapping.meter_from_zero:
            redefine(adviser, position, replace(position.asset, meter_at_installation=0.0))
            self.tally.warnings[_METER_FROM_ZERO] = None
        stored = [] if is_new else store.load_records(adviser.connection, Event, position.asset.pk, NOT_GIVEN)
        entries = replacements_after_failures(entries, stored, self.options.time_zone)
        if self.is_a_log_of_failures:
            assumed = assumed_replacements(entries, stored)
            self.tally.warnings.update(dict.fromkeys([_NEW_PART_ASSUMED] if assumed else []))
            return [*entries, *assumed]
        if outdated := superseded(entries, stored):
            set_aside = update(tables.events).values(withdrawn_at=adviser.now, flag=SUPERSEDED)
            adviser.connection.execute(set_aside.where(tables.events.c.id.in_(outdated)))
            intake.superseded[position] = outdated
            intake.note(position, "event")
            store.replay_all(adviser.connection, position)
        return entries

    def _event(self, adviser: Adviser, position: Position, entry: Entry, moment: _Moment, scale: float) -> Event | None:
        details = dict(entry.details or {})
        details.pop(IMPLIED, None)
        if entry.event == "failure" and (self.mapping.layout.content == "lifetimes" or self.mapping.layout.last_row):
            details["historical"] = True
        if "since_age" in details:
            details["since_age"] *= scale
        if "entry_age" in details:
            details["entry_age"] *= self._entry_scale(position.type.spec)
        entry_age = 0.0 if entry.event == "replacement" else details.pop("entry_age", 0.0)  # That of the first life.
        _, at, age, meter, received, life = moment
        try:
            event = validated(
                NewEvent, {"event": entry.event, "at": at, "age": age, "meter": meter, "life": life or None} | details
            ).record(received)
            event.confirmed, event.actor = entry.confirmed, trail.actor.get().name
            if entry_age and (life > 1 or (age is not None and age < entry_age)):
                raise Invalid("An entry age must be no more than the age, and only an asset's first life can have one.")
        except Invalid as error:
            self.tally.count([entry.row], error)
            return None
        if entry_age and position.current.life.outcome is None:
            redefine(adviser, position, replace(position.asset, entry_age=entry_age))
        return event


def _life_repeated(connection: Connection, asset_pk: int, entries: list[Entry], scale: float) -> int | None:
    """The life whose stored readings a file begins with, as one does that has grown since it was last imported."""
    turn = min((each.row for each in entries if each.event == "replacement"), default=math.inf)
    rows = [each for each in entries if each.event is None and each.at is None and each.age and each.row < turn][
        :_ROWS_TO_RECOGNISE
    ]
    by_age = {(each.age or 0.0) * scale: each for each in rows}
    agreed: dict[int, list[object]] = defaultdict(list)
    for old in store.load_where(connection, Reading, asset_pk, tables.readings.c.given_age.in_(by_age)):
        new = by_age[old.given_age or 0.0]
        name, value = next(iter((new.details or {"": new.value}).items()))
        held = old.sensors.get(name) if old.sensors else old.value
        agreed[old.life].append(value if value == held else None)
    # Labels, or one number over and over, may well be the same in two lives.
    return min((life for life, values in agreed.items() if None not in values and len(set(values)) > 1), default=None)


def _addressed(by_id: dict[str, _Readings]) -> list[Row]:
    return [(target, reading) for target, readings in by_id.items() for _, reading in readings]


def _reading(entry: Entry, moment: _Moment) -> Reading:
    value, label = (None, entry.value) if isinstance(entry.value, str) else (entry.value, None)
    return Reading(*moment, None, None, entry.confirmed, value, label, entry.details, entry.running)


def _append(readings: _Readings, reading: Reading, row: int) -> None:
    if not (reading.sensors and readings and _joins(readings[-1], reading, row)):
        readings.append(([row], reading))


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

"""Reading and writing an asset's records and lives."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import fields
from datetime import UTC, datetime
from operator import attrgetter
from typing import Any, NamedTuple

from sqlalchemy import ColumnElement, Connection, Table, bindparam, delete, insert, literal, or_, select, update

from app.engine.monitor import LIFTED
from app.history.position import Inheritance, Position
from app.history.records import NOT_GIVEN, SUPERSEDED, UNDONE, Event, Life, R, Reading, Record
from app.history.timeline import Timeline, first_moved_life, lay_out
from app.storage import tables
from app.storage.database import chunks, insert_many

_readings = tables.readings


def columns_of(table: Table, kind: type) -> list[ColumnElement[Any]]:
    return [table.c[each.name] for each in fields(kind)]


_LIVES = select(*columns_of(tables.lives, Life)).where(tables.lives.c.asset_pk == bindparam("pk")).order_by("number")
_TABLES: dict[type, Table] = {Reading: _readings, Event: tables.events}
_STANDING = {
    kind: select(*columns_of(table, kind)).where(
        table.c.asset_pk == bindparam("pk"), table.c.withdrawn_at.is_(None), table.c.life >= bindparam("since")
    )
    for kind, table in _TABLES.items()
}
_AT_A_MOMENT = update(_readings).where(
    _readings.c.asset_pk == bindparam("pk"),
    _readings.c.life == bindparam("number"),
    _readings.c.age == bindparam("own_age"),
    _readings.c.at.is_not_distinct_from(bindparam("own_time")),
    _readings.c.withdrawn_at.is_(None),
)
_LIFT = _AT_A_MOMENT.where(or_(*(_readings.c.flag == flag for flag in LIFTED)))
_INSERT = {kind: insert(table).returning(table.c.id) for kind, table in _TABLES.items()}
_READING_FIELDS = [each.name for each in fields(Reading) if each.name != "id"]
_LIFE_FIELDS = [each.name for each in fields(Life)]


class Changes(NamedTuple):
    """What a replay has changed in one asset's stored history."""

    asset_pk: int
    events: list[dict[str, Any]]
    readings: list[dict[str, Any]]
    lives: list[Life] | None


def place_of(record: Record) -> dict[str, Any]:
    return {"key": record.id, "life": record.life, "age": record.age, "flag": record.flag}


def save_changes(connection: Connection, changes: Collection[Changes]) -> None:
    update_records(connection, tables.events, [row for each in changes for row in each.events])
    update_records(connection, _readings, [row for each in changes for row in each.readings])
    if changed := {each.asset_pk: each.lives for each in changes if each.lives is not None}:
        connection.execute(delete(tables.lives).where(tables.lives.c.asset_pk.in_(changed)))
        insert_lives(connection, [(pk, life) for pk, lives in changed.items() for life in lives])


def save_revised_flags(connection: Connection, extended: Iterable[Position]) -> None:
    """For the stored readings that those just appended have settled."""
    rows = []
    for position in extended:
        life = {"pk": position.asset.pk, "number": position.current.life.number}
        for (age, seconds), flag in position.revised.items():
            at = None if seconds is None else datetime.fromtimestamp(seconds, UTC)
            rows.append(life | {"own_age": age, "own_time": at, "flag": flag})
        position.revised = {}
    if flagged := [row for row in rows if row["flag"] is not None]:
        connection.execute(_AT_A_MOMENT, flagged)
    if lifted := [row for row in rows if row["flag"] is None]:
        connection.execute(_LIFT, lifted)


def update_records(connection: Connection, table: Table, rows: Sequence[dict[str, Any]]) -> None:
    """Each row's `key` is the id of the record that gets its other values."""
    for some in chunks(rows, 10_000):
        connection.execute(update(table).where(table.c.id == bindparam("key")), some)


def insert_lives(connection: Connection, lives: Sequence[tuple[int, Life]]) -> None:
    values = attrgetter(*_LIFE_FIELDS)
    insert_many(connection, tables.lives, ["asset_pk", *_LIFE_FIELDS], [(pk, *values(life)) for pk, life in lives])


def load_lives(connection: Connection, asset_pk: int) -> list[Life]:
    return [Life(*row) for row in connection.execute(_LIVES, {"pk": asset_pk})]


def load_records(connection: Connection, kind: type[R], asset_pk: int, since: int = 1) -> list[R]:
    """The standing records from life `since` on, in order of arrival."""
    records = [kind(*row) for row in connection.execute(_STANDING[kind], {"pk": asset_pk, "since": since}).all()]
    records.sort(key=attrgetter("id"))
    return records


def load_where(connection: Connection, kind: type[R], asset_pk: int, *conditions: ColumnElement[bool]) -> list[R]:
    table = _TABLES[kind]
    query = select(*columns_of(table, kind)).where(table.c.asset_pk == asset_pk, *conditions)
    return [kind(*row) for row in connection.execute(query).all()]


def known_to_files(table: Table) -> ColumnElement[bool]:
    """A file must not bring back what a person has withdrawn or corrected."""
    return table.c.flag.is_(None) | table.c.flag.not_in([UNDONE, SUPERSEDED])


def _values(record: Record) -> dict[str, Any]:
    return {each.name: getattr(record, each.name) for each in fields(record) if each.name != "id"}


def insert_record(connection: Connection, asset_pk: int, record: Record, import_pk: int | None = None) -> None:
    row = _values(record) | {"asset_pk": asset_pk, "import_pk": import_pk}
    record.id = connection.execute(_INSERT[type(record)], row).scalar_one()


def insert_readings(connection: Connection, readings: Sequence[tuple[int, Reading]], import_pk: int | None) -> None:
    """Pairs of asset and reading, in bulk. The readings do not learn their ids."""
    values = attrgetter(*_READING_FIELDS)
    rows = [(pk, import_pk, *values(each)) for pk, each in readings]
    insert_many(connection, _readings, ["asset_pk", "import_pk", *_READING_FIELDS], rows)


def adopt(connection: Connection, records: Sequence[Record]) -> None:
    """They no longer belong to any import."""
    for some in chunks(records, 5000):
        table = _TABLES[type(some[0])]
        own = update(table).where(table.c.id.in_([each.id for each in some]), table.c.import_pk.is_not(None))
        connection.execute(own.values(import_pk=None))


def withdraw(connection: Connection, record: Record, now: datetime) -> None:
    table = _TABLES[type(record)]
    connection.execute(update(table).where(table.c.id == record.id).values(withdrawn_at=now))


def correct(connection: Connection, record: Record, now: datetime, import_pk: int | None = None) -> None:
    """Overwrite the stored record of this id, and keep what it said as a withdrawn copy."""
    table = _TABLES[type(record)]
    copied = [column for column in table.c if column.name not in ("id", "withdrawn_at", "original_of")]
    original = select(*copied, literal(now, tables.UtcTime), table.c.id).where(table.c.id == record.id)
    connection.execute(insert(table).from_select([*copied, table.c.withdrawn_at, table.c.original_of], original))
    connection.execute(update(table).where(table.c.id == record.id).values(**_values(record), import_pk=import_pk))


class History:
    """An asset's records from life `since` on, to change, replay and save. The slow path of every write."""

    def __init__(
        self,
        connection: Connection,
        position: Position,
        since: int = 1,
        lives: list[Life] | None = None,
        *,
        is_empty: bool = False,
    ) -> None:
        """`lives`, and that the asset has no records at all, save queries if the caller knows them."""
        self.connection = connection
        self.position = position
        pk = position.asset.pk
        self.lives = load_lives(connection, pk) if lives is None else lives
        # A meter's count runs through all lives, and a stray date lies before them all.
        needs_all = position.current.meter or position.current.dates_are_settled is not None
        self._inheritance = position.current.inheritance
        self._last_life = position.current.life.number
        self.since = 1 if needs_all else self._replayable_from(max(min(since, len(self.lives)), 1))
        self.events = [] if is_empty else load_records(connection, Event, pk, NOT_GIVEN)
        self.readings = [] if is_empty else load_records(connection, Reading, pk, self.since)
        self._stored: dict[Record, tuple[int, float | None, str | None]] = {
            each: (each.life, each.age, each.flag) for each in (*self.events, *self.readings)
        }
        self._stored_lives = self.lives

    def _replayable_from(self, since: int) -> int:
        """Only the current life's inheritance is stored, and the others' must be worked out from the first life on."""
        return 1 if since != self._last_life and self.position.inherits else since

    def lay_out(self) -> Timeline:
        asset, usage = self.position.asset, self.position.type.spec.usage
        if (moved := first_moved_life(asset, usage, self.events, self.lives)) < self.since:
            moved = self._replayable_from(moved)
            life = _readings.c.life
            standing = _readings.c.withdrawn_at.is_(None)
            earlier = load_where(self.connection, Reading, asset.pk, life.between(moved, self.since - 1), standing)
            self._stored |= {each: (each.life, each.age, each.flag) for each in earlier}
            self.readings = [*sorted(earlier, key=attrgetter("id")), *self.readings]
            self.since = moved
        timeline = lay_out(asset, self.position.type.spec, self.events, self.readings, self.lives, self.since)
        self.lives = timeline.lives
        return timeline

    def replay(self, timeline: Timeline | None = None) -> None:
        """Place every record, and leave the position at the end of its current life."""
        timeline = timeline or self.lay_out()
        is_stored = self.since == self._last_life
        self.position.replay(
            timeline, self.since, self._inheritance if is_stored else Inheritance(sensors=self._inheritance.sensors)
        )

    def save(self) -> None:
        """Write back what replaying has changed in the stored records."""
        save_changes(self.connection, [self.changes()])

    def changes(self) -> Changes:
        lives = None if self.lives == self._stored_lives else self.lives
        return Changes(self.position.asset.pk, self._moved(self.events), self._moved(self.readings), lives)

    def _moved(self, records: Iterable[Record]) -> list[dict[str, Any]]:
        return [
            place_of(each)
            for each in records
            if each.id is not None and (each.life, each.age, each.flag) != self._stored.get(each)
        ]


def replay_all(connection: Connection, position: Position) -> None:
    """After its records, or what they depend on, were changed in the tables."""
    history = History(connection, position)
    history.replay()
    history.save()


def life_at(lives: Sequence[Life], record: Record) -> int:
    """The earliest life that a record which is not placed yet could turn out to be in."""
    if record.meter is not None:
        return 1
    if record.at is None:
        return record.life
    return max((life.number for life in lives if life.opens_at is None or life.opens_at < record.at), default=1)

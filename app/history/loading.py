"""Loading assets as positions: locked or not, and brought up to date with their type."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from sqlalchemy import Connection, bindparam, select

from app.engine.monitor import Monitor
from app.errors import NotFound
from app.history.position import STATE_PREFIX, Position, StoredAdvice, TypeVersion, blank_position, type_version
from app.history.records import Asset, Reading
from app.history.store import Changes, History, columns_of, insert_lives, place_of, save_changes
from app.history.timeline import lay_out
from app.storage import tables

_assets, _assessments, _types, _readings = tables.assets, tables.assessments, tables.asset_types, tables.readings
_ASSET_COLUMNS = columns_of(_assets, Asset)
_POSITIONS = select(*_ASSET_COLUMNS, *_assessments.c[StoredAdvice._fields]).join(_assessments)
_ONE = _POSITIONS.where(_assets.c.id == bindparam("id"))
_MANY = _POSITIONS.where(_assets.c.id.in_(bindparam("ids", expanding=True))).order_by(_assets.c.pk)
# Both rows are locked, so that a writer who had to wait sees both as the other left them.
_LOCKING = {
    (query, skip): query.with_for_update(key_share=True, skip_locked=skip)
    for query in (_ONE, _MANY)
    for skip in (False, True)
}
_TYPE = select(_types.c.spec, _types.c.version).where(_types.c.id == bindparam("id"))
_MEASURED = (
    select(_readings.c.asset_pk, *columns_of(_readings, Reading))
    .where(_readings.c.asset_pk.in_(bindparam("pks", expanding=True)), _readings.c.life == bindparam("number"))
    .where(_readings.c.age.is_not(None), _readings.c.withdrawn_at.is_(None))
    .order_by(_readings.c.age, _readings.c.at.nulls_first(), _readings.c.id)
)
_READINGS_AT_ONCE = 20_000  # Of several assets, in memory. One that has more is read alone.


def unknown_asset(asset_id: str) -> NotFound:
    return NotFound(f"There is no asset {asset_id!r}. Create it with PUT /v1/assets/{{id}}, or check the id.")


def load_type(connection: Connection, type_id: str) -> TypeVersion:
    row = connection.execute(_TYPE, {"id": type_id}).first()
    if row is None:
        raise NotFound(
            f"There is no asset type {type_id!r}. Create it with PUT /v1/asset-types/{{id}}, or check the id."
        )
    return type_version(row.spec, row.version)


def _blank(row: Any, kind: TypeVersion) -> Position:
    count = len(_ASSET_COLUMNS)
    return blank_position(Asset(*row[:count]), kind, StoredAdvice(*row[count:]))


def _blanks(connection: Connection, asset_ids: Collection[str], *, lock: bool, skip: bool) -> dict[str, Position]:
    ids = list(asset_ids)
    query, given = (_ONE, {"id": ids[0]}) if len(ids) == 1 else (_MANY, {"ids": ids})
    rows = connection.execute(_LOCKING[query, skip] if lock else query, given).all()
    kinds = {type_id: load_type(connection, type_id) for type_id in {row.type_id for row in rows}}
    return {row.id: _blank(row, kinds[row.type_id]) for row in rows}


def positions(
    connection: Connection, asset_ids: Collection[str], *, lock: bool = True, only_ready: bool = False
) -> dict[str, Position]:
    """Those of the assets that exist, each with a current state that holds. Without `lock`, nothing is written.

    `only_ready` leaves out those that would take a wait: for another writer's lock, or for a rebuild.
    """
    by_id = _blanks(connection, asset_ids, lock=lock, skip=only_ready)
    outdated = _load_states(by_id.values())
    if only_ready:
        return {asset_id: position for asset_id, position in by_id.items() if position not in outdated}
    changes = _rebuild(connection, outdated)
    if lock:
        save_changes(connection, changes.values())
    return by_id


class Prepared(NamedTuple):
    """Positions that were brought up to date with no lock held, so that no reading had to wait for their replays."""

    positions: dict[str, Position]
    changes: Mapping[Position, Changes]

    def locked(self, connection: Connection) -> list[Position]:
        """Any that was written to in between is loaded again. Every write changes its asset's stored advice."""
        by_id = _blanks(connection, self.positions, lock=True, skip=False)
        written = []
        for asset_id, blank in by_id.items():
            early = self.positions[asset_id]
            if (early.asset, early.type.version, early.stored) == (blank.asset, blank.type.version, blank.stored):
                by_id[asset_id] = early
            else:
                written.append(blank)
        changes = {**self.changes, **_rebuild(connection, _load_states(written))}
        save_changes(connection, [changes[each] for each in by_id.values() if each in changes])
        return list(by_id.values())


def prepare(snapshot: Connection, asset_ids: Collection[str]) -> Prepared:
    by_id = _blanks(snapshot, asset_ids, lock=False, skip=False)
    return Prepared(by_id, _rebuild(snapshot, _load_states(by_id.values())))


def positions_under(connection: Connection, asset_ids: Collection[str], kind: TypeVersion) -> dict[str, Position]:
    """As they would be with another version of their type. Nothing is locked or written."""
    by_id = {row.id: _blank(row, kind) for row in connection.execute(_MANY, {"ids": list(asset_ids)}).all()}
    _rebuild(connection, _load_states(by_id.values()))
    return by_id


def _load_states(blanks: Iterable[Position]) -> list[Position]:
    """Returns those whose stored state no longer holds."""
    return [each for each in blanks if not each.load_state(each.stored.current_state)]


def lock_unchanged(connection: Connection, parts: Sequence[Any]) -> bool:
    """Lock assets without waiting. Whether all were free, and still had the `leeway` and `visit` of these rows."""
    query = select(_assets.c.id, _assessments.c.leeway, _assessments.c.visit).join(_assessments)
    query = query.where(_assets.c.id.in_([row.id for row in parts])).with_for_update(key_share=True, skip_locked=True)
    return set(map(tuple, connection.execute(query))) == {(row.id, row.leeway, row.visit) for row in parts}


def _rebuild(connection: Connection, outdated: Iterable[Position]) -> dict[Position, Changes]:
    """Bring positions up to a changed type, reading no more of their history than the change calls for."""
    changes = {}
    by_life: dict[int, list[Position]] = defaultdict(list)
    for position in outdated:
        current = position.current
        is_readable = (position.stored.current_state or "").startswith(STATE_PREFIX)
        has_same_past = is_readable and current.usage == position.spec.usage and not position.inherits
        is_plain = not (current.life.outcome or current.meter or current.has_interventions or current.doubts)
        if has_same_past and is_plain:
            by_life[current.life.number].append(position)
            continue
        history = History(connection, position, current.life.number if has_same_past else 1)
        history.replay()
        changes[position] = history.changes()
    for number, alike in by_life.items():
        for some in _few_enough_to_read(alike):
            changes |= _show_readings_again(connection, some, number)
    return changes


def _few_enough_to_read(alike: Iterable[Position]) -> Iterator[list[Position]]:
    some: list[Position] = []
    records = 0
    for position in alike:
        if some and records + position.current.records > _READINGS_AT_ONCE:
            yield some
            some = []
            records = 0
        some.append(position)
        records += position.current.records
    yield some


def _show_readings_again(connection: Connection, some: Sequence[Position], number: int) -> dict[Position, Changes]:
    """To a new monitor, where every record keeps its place in the life of this number."""
    by_asset = defaultdict[int, list[Reading]](list)
    for pk, *values in connection.execute(_MEASURED, {"pks": [each.asset.pk for each in some], "number": number}).all():
        by_asset[pk].append(Reading(*values))
    changes = {}
    for position in some:
        current, readings = position.current, by_asset[position.asset.pk]
        old_flags = [each.flag for each in readings]
        for reading in readings:
            reading.flag = None
        current.monitor = Monitor.new(position.spec)
        current.fast = None
        current.points = current.points.survey(())
        position.feed(readings)
        reflagged = [place_of(new) for new, old in zip(readings, old_flags, strict=True) if new.flag != old]
        changes[position] = Changes(position.asset.pk, [], reflagged, None)
    return changes


def begin_lives(connection: Connection, asset_ids: Collection[str], kind: TypeVersion) -> list[Position]:
    """Start the first life of assets of one type that this transaction has made, and which so have no records."""
    rows = connection.execute(_MANY, {"ids": list(asset_ids)}).all()
    made = [_blank(row, kind) for row in rows]
    for each in made:
        each.replay(lay_out(each.asset, kind.spec, [], []))
    insert_lives(connection, [(each.asset.pk, each.current.life) for each in made])
    return made


def position(connection: Connection, asset_id: str, *, lock: bool = True) -> Position:
    by_id = positions(connection, [asset_id], lock=lock)
    if not by_id:
        raise unknown_asset(asset_id)
    return by_id[asset_id]

"""Taking back the readings and events that an import wrote for one asset.

A record that has been corrected has versions: its withdrawn copies in order, and then itself. Each carries the key of
the import that wrote it, or none if a person or another system did.
"""

from collections import Counter, defaultdict
from collections.abc import Collection, Sequence
from dataclasses import fields
from datetime import datetime
from typing import Any, NamedTuple

from sqlalchemy import ColumnElement, Connection, Table, case, delete, func, or_, select, update

from app.advice.service import Adviser
from app.engine.monitoring.waveforms.features import VELOCITY
from app.engine.monitoring.waveforms.sensors import at_point, points_in
from app.files.undo.settings import return_before_a_list
from app.history import store
from app.history.position import Position
from app.history.records import SUPERSEDED, UNDONE, Reading
from app.site import shelf
from app.storage.database import chunks
from app.storage.tables import events, import_assets, lives, readings, waveforms

_AT_ONCE = 5000
_RUNS_AT_ONCE = 200


def _only_adds(earlier: Any, later: Any) -> bool:
    """As the file of another sensor does."""
    return bool(earlier.sensors and later.sensors) and earlier.sensors.items() < later.sensors.items()


def _without(sensors: dict[str, float], before: dict[str, float], after: dict[str, float]) -> dict[str, float]:
    """Less the change from `before` to `after`."""
    return {name: before.get(name, value) for name, value in sensors.items() if name in before or name not in after}


class Held(NamedTuple):
    """How many readings, or events, an asset has."""

    own: int = 0
    others: int = 0
    """These two are of the standing ones."""
    withdrawn: int = 0


def hand_over_shared(connection: Connection, import_pk: int, asset_pks: Collection[int]) -> int:
    """Give another import the records that it holds too, so that they go only with the last. Returns how many."""
    others = select(import_assets).where(
        import_assets.c.asset_pk.in_(asset_pks), import_assets.c.import_pk != import_pk
    )
    count = 0
    for other in connection.execute(
        others.where(import_assets.c.shared.is_not(None)).order_by(import_assets.c.id)
    ).all():
        for table in (readings, events):
            own = update(table).filter_by(asset_pk=other.asset_pk, import_pk=import_pk, withdrawn_at=None)
            for runs in chunks(other.shared[table.name], _RUNS_AT_ONCE):
                held = or_(*(table.c.id.between(*run) for run in runs))
                count += connection.execute(own.where(held).values(import_pk=other.import_pk)).rowcount
    return count


def holdings(connection: Connection, import_pk: int, asset_pks: Collection[int]) -> dict[int, tuple[Held, Held]]:
    """Each asset's readings and events. Most need no closer look."""

    def by_asset(table: Table) -> dict[int, Held]:
        stands, is_own = table.c.withdrawn_at.is_(None), table.c.import_pk.is_not_distinct_from(import_pk)
        counts = [func.count(case((each, 1))) for each in (stands & is_own, stands & ~is_own, ~stands)]
        query = select(table.c.asset_pk, *counts).where(table.c.asset_pk.in_(asset_pks)).group_by(table.c.asset_pk)
        return {row[0]: Held(*row[1:]) for row in connection.execute(query)}

    of_readings, of_events = by_asset(readings), by_asset(events)
    return {pk: (of_readings.get(pk, Held()), of_events.get(pk, Held())) for pk in asset_pks}


class Records:
    """Making one reads what there is to do, and `take_back` does it."""

    def __init__(
        self, connection: Connection, imported: Any, asset_pk: int, held: tuple[Held, Held], superseded: Sequence[int]
    ) -> None:
        self.connection = connection
        self.imported = imported
        self.asset_pk = asset_pk
        self.counts = Counter[str]()
        self._readings, self._events = held
        self._superseded = superseded
        self._restored: list[tuple[Any, Any]] = []
        """Pairs of a standing reading and the version that it goes back to."""
        self._thinned: list[tuple[Any, dict[str, float]]] = []
        """Later versions, and their sensors without the import's."""
        self._copies: list[int] = []
        for versions in self._versions() if self._readings.withdrawn else ():
            self._plan(versions)
        self._replacements: list[int] = []
        if self._events.own:
            self._replacements += connection.scalars(
                select(events.c.id).filter_by(kind="replacement").where(*self._own(events))
            )
        self._drawn = shelf.drawn_for(connection, self._replacements) if self._replacements else []
        self._count()

    def _own(self, table: Table) -> tuple[ColumnElement[bool], ...]:
        return table.c.asset_pk == self.asset_pk, table.c.import_pk == self.imported.pk, table.c.withdrawn_at.is_(None)

    def _versions(self) -> list[list[Any]]:
        """Of the standing readings that have more than one, and one of them the import's."""
        copies = defaultdict(list)
        query = select(readings).where(readings.c.asset_pk == self.asset_pk, readings.c.original_of.is_not(None))
        for row in self.connection.execute(query.where(store.known_to_files(readings)).order_by(readings.c.id)):
            copies[row.original_of].append(row)
        standing = select(readings).where(readings.c.withdrawn_at.is_(None))
        every = [
            [*copies[row.id], row]
            for ids in chunks(list(copies), _AT_ONCE)
            for row in self.connection.execute(standing.where(readings.c.id.in_(ids)))
        ]
        return [versions for versions in every if any(each.import_pk == self.imported.pk for each in versions)]

    def _plan(self, versions: list[Any]) -> None:
        own = [index for index, each in enumerate(versions) if each.import_pk == self.imported.pk]
        before = versions[own[0] - 1] if own[0] else None
        after, *later = versions[own[-1] :]
        if not later:
            self._restored += [(after, before)] if before else []
        elif all(_only_adds(after, each) for each in later):
            earlier = (before.sensors or {}) if before else {}
            self._thinned += [(each, _without(each.sensors, earlier, after.sensors)) for each in later]
            self.counts["readings_restored"] += 1
        else:
            self.counts["corrections_kept"] += 1
            if later[-1].import_pk is None:  # The copy keeps the next file from quarrelling with the correction.
                return
        self._copies += [versions[index].id for index in own if versions[index].original_of]

    def _number(self, table: Table, *conditions: ColumnElement[bool]) -> int:
        return self.connection.scalar(select(func.count()).select_from(table).where(*conditions)) or 0

    def _count(self) -> None:
        counts, pk = self.counts, self.imported.pk
        counts["readings_restored"] += len(self._restored)
        counts["readings_withdrawn"] = self._readings.own - len(self._restored)
        counts["events_withdrawn"] = self._events.own
        if self._events.withdrawn:
            corrected = select(events.c.original_of).filter_by(asset_pk=self.asset_pk, import_pk=pk).correlate(None)
            counts["corrections_kept"] += self._number(
                events, events.c.id.in_(corrected), events.c.withdrawn_at.is_(None)
            )
        if self._superseded:
            counts["events_restored"] = self._number(events, *self._set_aside)
        if self._replacements:
            counts["spares_returned"] = sum(each.number for each in self._drawn if not each.is_counted_since)
            for table in (readings, events):
                is_later = table.c.received_at >= self.imported.started_at
                counts["records_moved"] += self._number(table, *self._undated_in_its_lives(table), is_later)

    @property
    def _set_aside(self) -> tuple[ColumnElement[bool], ...]:
        return events.c.id.in_(self._superseded), events.c.flag == SUPERSEDED

    def _of_others(self, table: Table) -> tuple[ColumnElement[bool], ...]:
        is_another_s = table.c.import_pk.is_distinct_from(self.imported.pk)
        return table.c.asset_pk == self.asset_pk, table.c.withdrawn_at.is_(None), is_another_s

    def _undated_in_its_lives(self, table: Table) -> tuple[ColumnElement[bool], ...]:
        """Records of others that only their life's number places, in a life that the import began."""
        begun = select(lives.c.number).where(
            lives.c.asset_pk == self.asset_pk, lives.c.opened_by.in_(self._replacements)
        )
        return *self._of_others(table), table.c.at.is_(None), table.c.given_age.is_not(None), table.c.life.in_(begun)

    def leave_any(self) -> bool:
        """Whether the asset will still have a standing record."""
        return bool(self._restored or self.counts["events_restored"] or self._readings.others or self._events.others)

    def return_spares(self, adviser: Adviser, asset_id: str) -> None:
        for event_id in self._replacements if self._drawn else ():
            adviser.follow_up.part_ids.update(shelf.put_back(self.connection, asset_id, event_id, adviser.now))
        for each in self._drawn:
            if each.is_counted_since:
                return_before_a_list(self.connection, each)

    def take_back(self, position: Position, now: datetime) -> None:
        """The asset is locked."""
        connection = self.connection
        waited = self._that_waited()
        for standing, before in self._restored:
            self._restore(standing, before, now)
        for version, sensors in self._thinned:
            connection.execute(update(readings).filter_by(id=version.id).values(sensors=sensors))
            self._drop_samples(version, sensors)
        for ids in chunks(self._copies, _AT_ONCE):
            connection.execute(update(readings).where(readings.c.id.in_(ids)).values(flag=UNDONE))
        for table, held in ((readings, self._readings), (events, self._events)):
            if held.own:
                connection.execute(update(table).where(*self._own(table)).values(withdrawn_at=now, flag=UNDONE))
        if self._events.withdrawn:
            own = update(events).filter_by(asset_pk=self.asset_pk, import_pk=self.imported.pk, flag=SUPERSEDED)
            connection.execute(own.values(flag=UNDONE))
            connection.execute(update(events).where(*self._set_aside).values(withdrawn_at=None, flag=None))
        store.replay_all(connection, position)
        if any(waited.values()):
            for table, rows in waited.items():
                store.update_records(connection, table, rows)
            store.replay_all(connection, position)

    def _that_waited(self) -> dict[Table, list[dict[str, Any]]]:
        """Those that named a life before the import began it. They go back to waiting, and join no other."""
        return {
            table: [
                {"key": row.id, "life": row.life}
                for row in self.connection.execute(
                    select(table.c.id, table.c.life).where(
                        *self._undated_in_its_lives(table), table.c.received_at < self.imported.started_at
                    )
                )
            ]
            for table in ((readings, events) if self._replacements else ())
        }

    def _restore(self, standing: Any, before: Any, now: datetime) -> None:
        """The import's version becomes the withdrawn copy, and the copy the standing reading."""
        reading = Reading(**{each.name: getattr(before, each.name) for each in fields(Reading)})
        reading.id = standing.id
        reading.life = standing.life
        self.connection.execute(update(readings).filter_by(id=standing.id).values(flag=UNDONE))
        store.correct(self.connection, reading, now, before.import_pk)
        self.connection.execute(delete(readings).filter_by(id=before.id))
        self._drop_samples(standing, before.sensors or {})

    def _drop_samples(self, version: Any, sensors: dict[str, float]) -> None:
        """Those of the measuring points whose features go with the import."""
        held = version.sensors or {}
        velocities = {point: at_point(point, VELOCITY) for point in points_in(held)}
        if points := [point for point, name in velocities.items() if held[name] != sensors.get(name)]:
            own = delete(waveforms).filter_by(reading_id=version.id)
            self.connection.execute(own.where(waveforms.c.point.in_(points)))

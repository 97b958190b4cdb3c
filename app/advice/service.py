"""Making advice and storing it, inside the transaction that changed its grounds."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from datetime import datetime
from functools import cached_property
from typing import Any, NamedTuple

from sqlalchemy import Connection, bindparam, insert, select, update

from app import clock
from app.advice.archive import Archive
from app.advice.forecasts import keep_forecast
from app.advice.news import change_of_action, change_of_condition
from app.advice.rows import Cause as Cause
from app.advice.rows import advised
from app.advice.situation import Situation, situation
from app.advice.standing import Ending, Standing, load_standing
from app.advice.visits import Visit, parts_of, plan_visits
from app.audit import trail
from app.engine.asset_type import AssetType
from app.engine.decisions.grouping import EXACT, STEADY
from app.engine.decisions.windows import Window
from app.engine.fields import Progress, no_progress
from app.engine.planning.stopping_rule import StoppingRule, rule_key
from app.history import store
from app.history.position import Position
from app.notices.outbox import Notice, publish
from app.plant.local import load_plant
from app.spares.shelf import NEVER, UNCOVERED, Shelf, cover_of, load_shelf
from app.stops.windows import coming_stops, windows_for
from app.storage import tables
from app.storage.database import Database, chunks

_assessments = tables.assessments
_SAVE = update(_assessments).where(_assessments.c.asset_pk == bindparam("key"))
_REMEMBER = insert(tables.recommendations)
_KEEP_FORECASTS = insert(tables.forecasts)
_RULE = select(tables.stopping_rules.c.rule).where(tables.stopping_rules.c.key == bindparam("key"))
_ASSETS_AT_ONCE = 25  # Few enough that a reading for one of them hardly waits.
_ROUNDS = 3  # A spare can move a visit, and a visit can move a spare. This ends it if they go round in a circle.


class Advice(NamedTuple):
    """As JSON text."""

    status: str
    recommendation: str


def load_rule(db: Database, connection: Connection, key: str | None) -> StoppingRule | None:
    if key is not None and key not in db.cache and (stored := connection.scalar(_RULE, {"key": key})):
        return db.remember(key, StoppingRule.from_bytes(stored))
    return db.cache.get(key) if key else None


class Adviser:
    """Advises positions on one connection at one moment, loading what they share only once."""

    def __init__(self, db: Database, connection: Connection, now: datetime) -> None:
        self.db = db
        self.connection = connection
        self.now = now
        self.unsettled: set[str] = set()
        """Parts whose spares may have to be shared out again after the commit."""
        self.unplanned: set[str] = set()
        """Machines whose visits must be planned again after the commit."""
        self.archive = Archive(db, connection)
        self.plant = load_plant(db, connection)
        self._shelves: dict[str, Shelf | None] = {}

    @cached_property
    def _stops(self) -> Sequence[Any]:
        return coming_stops(self.connection, self.now)

    def _shelf(self, part_id: str | None) -> Shelf | None:
        if part_id is not None and part_id not in self._shelves:
            self._shelves[part_id] = load_shelf(self.connection, part_id)
        return self._shelves.get(part_id or "")

    def _setting(self, position: Position) -> tuple[AssetType, list[Window]]:
        """The type with the lead time of its spare, and the stops that the part could use."""
        spec = position.spec
        calendar = position.calendar
        asset = position.asset
        shelf = self._shelf(spec.part_id)
        if shelf and (lead := shelf.spec.lead_for(spec)):
            spec = spec.model_copy(update={"lead_time": lead})
        windows = []
        if calendar and spec.costs.preventive is not None:
            windows = windows_for(self._stops, asset.id, asset.tags, calendar, spec.costs.preventive)
        return spec, windows

    def situation(self, position: Position) -> Situation:
        spec, windows = self._setting(position)
        shelf = self._shelf(spec.part_id)
        key = rule_key(spec)
        rule = load_rule(self.db, self.connection, key)
        found = situation(position, spec, self.now, windows=windows, rule=rule)
        found.plant = self.plant
        found.response = load_standing(position.stored.response)
        found.awaits_rule = None if rule else key
        if shelf:
            found.part_id = shelf.part_id
            found.cover = position.stored.cover if position.stored.part_id == shelf.part_id else UNCOVERED
        if position.asset.machine_id:
            found.join(Visit.load(position.stored.visit))
        return found

    def advise(
        self, positions: Collection[Position], cause: Cause, covers: dict[str, str] | None = None
    ) -> list[Advice]:
        """Assess and store locked positions, and queue a webhook for each whose action has changed.

        Parts of one machine that have changed must come in one call, as the others are read from the database.
        """
        return self.advise_on([self.situation(position) for position in positions], cause, covers)

    def advise_on(
        self, situations: Sequence[Situation], cause: Cause, covers: dict[str, str] | None = None
    ) -> list[Advice]:
        for found in situations:
            found.review_response()
            self._cover(found, covers, is_alone=len(situations) == 1)
        moved = self._regroup(situations, cause)
        self._store(moved, "machine")
        return self._store(situations, cause)

    def _cover(self, found: Situation, covers: dict[str, str] | None, *, is_alone: bool) -> None:
        asset, stored = found.position.asset, found.position.stored
        if shelf := self._shelf(found.part_id):
            if covers is not None:
                found.cover = covers[asset.id]
            elif is_alone:
                found.cover = cover_of(self.connection, shelf, asset.pk, found.need_time)
        # While one asset moves and keeps its share, the others keep theirs.
        has_moved = not is_alone or (found.part_id, found.cover) != (stored.part_id, stored.cover)
        if has_moved and covers is None:
            self.unsettled.update(filter(None, (found.part_id, stored.part_id)))

    def _regroup(self, situations: Sequence[Situation], cause: Cause) -> list[Situation]:
        """Plan the visits of these parts' machines. Returns the other parts whose visit has changed."""
        by_machine: dict[str, dict[str, Situation]] = defaultdict(dict)
        for found in situations:
            if machine_id := found.position.asset.machine_id:
                by_machine[machine_id][found.position.asset.id] = found
        moved = []
        for machine_id, parts in parts_of(self.connection, by_machine).items():
            own = by_machine[machine_id]
            for found in own.values():
                found.offer(parts[0].setup_cost)
            has_failed = any(each.state == "failed" and each.position.stored.state != "failed" for each in own.values())
            is_news = has_failed or cause in ("event", "correction", "settings")
            fresh = {name: found.freedom for name, found in own.items()}
            planned = plan_visits(parts, fresh, self.now, EXACT if is_news else STEADY)
            others = self._others(parts, own, planned)
            if others is None:
                self.unplanned.add(machine_id)
                planned = {name: None if is_news else each.position.stored.visit for name, each in own.items()}
            for found in (*own.values(), *(others or ())):
                if found.visit != (visit := Visit.load(planned[found.position.asset.id])):
                    found.join(visit)
                    self.unsettled.update(filter(None, [found.part_id]))
            moved += others or []
        return moved

    def _others(
        self, parts: Sequence[Any], own: Collection[str], planned: dict[str, str | None]
    ) -> list[Situation] | None:
        """`None` if another writer is at work on the machine. Waiting for it, out of turn, could deadlock."""
        rows = [row for row in parts if row.id not in own]
        moved = [row.id for row in rows if row.visit != planned[row.id]]
        if not moved:
            return []
        if not store.lock_unchanged(self.connection, rows):
            return None
        found = [self.situation(each) for each in store.positions(self.connection, moved).values()]
        for each in found:
            each.offer(parts[0].setup_cost)
        return found

    def end_response(self, asset_id: str, response: Standing, why: Ending) -> None:
        ending = update(tables.responses).where(tables.responses.c.id == response.id)
        self.connection.execute(ending.values(ended_at=self.now, ended_by=why))
        trail.note(self.connection, "response", asset_id, {"response": response.response}, {"ended_by": why}, "ended")

    def _store(self, situations: Sequence[Situation], cause: Cause) -> list[Advice]:
        rows = []
        history = []
        forecasts = []
        changes = []
        departures = []
        for found in situations:
            position, stored = found.position, found.position.stored
            # A type that changed while nobody looked is the cause, whatever brought the asset up now.
            is_outdated = stored.type_version != position.type.version
            # Release 0.2.0 could store a reading and defer its advice. The upgrade takes `assessed_at` from those.
            why = "reading" if stored.assessed_at is None and cause in ("time", "shelf") else cause
            new = advised(found, "settings" if is_outdated else why)
            rows.append(row := new.row)
            row["forecast"], kept = keep_forecast(found, row["action"], is_new_reading=why == "reading")
            forecasts += [{"asset_pk": row["key"], "forecast": each} for each in kept]
            is_change = row["action"] != stored.action
            if is_change or (why not in ("time", "shelf") and row["recommendation"] != stored.recommendation):
                entry = {"asset_pk": row["key"], "created_at": self.now, "cause": why, "is_change": is_change}
                history.append(entry | self.archive.columns(row["recommendation"], position.asset.id))
            changes += [Notice(data, is_outdated) for data in [change_of_action(found, new)] if data]
            departures += [Notice(data, is_outdated) for data in [change_of_condition(found, new)] if data]
            if found.ended:
                self.end_response(position.asset.id, *found.ended)
        for statement, values in ((_SAVE, rows), (_REMEMBER, history), (_KEEP_FORECASTS, forecasts)):
            if values:
                self.connection.execute(statement, values)
        publish(self.connection, "recommendation.changed", changes, self.now)
        publish(self.connection, "condition.changed", departures, self.now)
        return [Advice(row["status"], row["recommendation"]) for row in rows]


@contextmanager
def advising(db: Database, now: datetime | None = None) -> Iterator[Adviser]:
    """A transaction that changes advice. After its commit, the machines and shelves that it disturbed are seen to."""
    with db.write() as connection:
        adviser = Adviser(db, connection, now or clock.now())
        yield adviser
    for machine_id in adviser.unplanned:
        replan(db, machine_id, now)
    for part_id in adviser.unsettled:
        settle(db, part_id, now)


def replan(db: Database, machine_id: str, now: datetime | None = None) -> None:
    """Advise all the parts of a machine together."""
    with advising(db, now) as adviser:
        asset_ids = [row.id for row in parts_of(adviser.connection, [machine_id])[machine_id]]
        adviser.advise(store.positions(adviser.connection, asset_ids).values(), "settings")


def reassess(
    db: Database, asset_ids: Sequence[str], cause: Cause, now: datetime | None = None, progress: Progress = no_progress
) -> None:
    """Advise assets again, a few to a transaction."""
    unsettled: set[str] = set()
    for index, some in enumerate(chunks(asset_ids, _ASSETS_AT_ONCE)):
        if index:
            progress(index * _ASSETS_AT_ONCE / len(asset_ids))
            db.give_way()
        with db.write() as connection:
            adviser = Adviser(db, connection, now or clock.now())
            adviser.advise(store.positions(connection, some).values(), cause)
        for machine_id in adviser.unplanned:
            replan(db, machine_id, now)
        unsettled |= adviser.unsettled
    for part_id in unsettled:
        settle(db, part_id, now)


def settle(db: Database, part_id: str, now: datetime | None = None, rounds: int = _ROUNDS) -> None:
    """Give a part's spares to the most urgent assets first, and advise again those whose share has changed."""
    query = select(tables.assets.c.id, _assessments.c.cover).join(_assessments).where(_assessments.c.part_id == part_id)
    neediest = query.where(_assessments.c.need_time < NEVER).order_by(_assessments.c.need_time, _assessments.c.asset_pk)
    with db.read() as connection:
        shelf = load_shelf(connection, part_id)
        if shelf is None:
            return
        first = connection.execute(neediest.limit(shelf.supply)).all()
        covered = connection.execute(query.where(tables.IS_COVERED)).all()
    shares = {row.id: shelf.cover(rank) for rank, row in enumerate(first)}
    covers = {row.id: cover for row in (*first, *covered) if (cover := shares.get(row.id, UNCOVERED)) != row.cover}
    unsettled: set[str] = set()
    for some in chunks(list(covers), _ASSETS_AT_ONCE):
        with db.write() as connection:
            found = [each for each in store.positions(connection, some).values() if each.stored.part_id == part_id]
            adviser = Adviser(db, connection, now or clock.now())
            adviser.advise(found, "shelf", covers)
        unsettled |= adviser.unsettled
    for each in unsettled if rounds > 1 else ():
        settle(db, each, now, rounds - 1)

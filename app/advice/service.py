"""Making advice and storing it, inside the transaction that changed its grounds."""

from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from datetime import datetime
from functools import cached_property
from typing import Any, Literal, NamedTuple

from sqlalchemy import Connection, bindparam, insert, select, update

from app import clock
from app.advice import compose
from app.advice.announce import announcement
from app.advice.situation import Situation, situation
from app.engine.assessment import ACTIONS, Action
from app.engine.fields import Progress, no_progress
from app.engine.outlook import outlook
from app.engine.planning.stopping_rule import StoppingRule, rule_key
from app.history import store
from app.history.position import Position
from app.notices.outbox import publish
from app.spares.shelf import NEVER, UNCOVERED, Shelf, cover_of, load_shelf
from app.stops.windows import coming_stops, windows_for
from app.storage import tables
from app.storage.database import Database, chunks, dumps

Cause = Literal["reading", "event", "correction", "settings", "shelf", "time"]
_assessments = tables.assessments
_SAVE = update(_assessments).where(_assessments.c.asset_pk == bindparam("key"))
_REMEMBER = insert(tables.recommendations)
_RULE = select(tables.stopping_rules.c.rule).where(tables.stopping_rules.c.key == bindparam("key"))
_ASSETS_AT_ONCE = 25  # Few enough that a reading for one of them hardly waits.


class Advice(NamedTuple):
    """As JSON text."""

    status: str
    recommendation: str


def load_rule(db: Database, connection: Connection, key: str | None) -> StoppingRule | None:
    if key is not None and key not in db.cache and (stored := connection.scalar(_RULE, {"key": key})):
        return db.remember(key, StoppingRule.from_bytes(stored))
    return db.cache.get(key) if key else None


def _urgency(found: Situation, action: Action) -> int:
    """The fleet list has the failed, each action in turn, no forecast, and the removed. Alarms go with repairs."""
    if found.state in ("failed", "removed"):
        return 0 if found.state == "failed" else 6
    urgency = 5 if found.assessment.life is None else 1 + ACTIONS.index(action)
    return min(urgency, 2) if found.condition == "alarm" else urgency


def _inspection_time(inspection: dict[str, Any]) -> float | None:
    if inspection.get("at"):
        return inspection["at"].timestamp()
    return 0.0 if inspection.get("due") else None


class Adviser:
    """Advises positions on one connection at one moment, loading what they share only once."""

    def __init__(self, db: Database, connection: Connection, now: datetime) -> None:
        self.db, self.connection, self.now = db, connection, now
        self.unsettled: set[str] = set()
        """Parts whose spares may have to be shared out again after the commit."""
        self._shelves: dict[str, Shelf | None] = {}

    @cached_property
    def _stops(self) -> Sequence[Any]:
        return coming_stops(self.connection, self.now)

    def _shelf(self, part_id: str | None) -> Shelf | None:
        if part_id is not None and part_id not in self._shelves:
            self._shelves[part_id] = load_shelf(self.connection, part_id)
        return self._shelves.get(part_id or "")

    def situation(self, position: Position) -> Situation:
        spec, calendar, asset = position.spec, position.calendar, position.asset
        shelf = self._shelf(spec.part_id)
        if shelf and (lead := shelf.spec.lead_for(spec)):
            spec = spec.model_copy(update={"lead_time": lead})
        windows = []
        if calendar and spec.costs.preventive is not None:
            windows = windows_for(self._stops, asset.id, asset.tags, calendar, spec.costs.preventive)
        rule = load_rule(self.db, self.connection, rule_key(spec))
        found = situation(position, spec, self.now, windows=windows, rule=rule)
        if shelf:
            found.part_id = shelf.part_id
            found.cover = position.stored.cover if position.stored.part_id == shelf.part_id else UNCOVERED
        return found

    def advise(
        self, positions: Collection[Position], cause: Cause, covers: dict[str, str] | None = None
    ) -> list[Advice]:
        """Assess and store locked positions, and queue a webhook for each whose action has changed."""
        rows, history, changes, departures = [], [], [], []
        for position in positions:
            found, stored = self.situation(position), position.stored
            if shelf := self._shelf(found.part_id):
                if covers is not None:
                    found.cover = covers[position.asset.id]
                elif len(positions) == 1:
                    found.cover = cover_of(self.connection, shelf, position.asset.pk, found.need_time)
            # While one asset moves and keeps its share, the others keep theirs.
            has_moved = len(positions) > 1 or (found.part_id, found.cover) != (stored.part_id, stored.cover)
            if has_moved and covers is None:
                self.unsettled.update(filter(None, (found.part_id, stored.part_id)))
            # A type that changed while nobody looked is the cause, whatever brought the asset up now.
            row, status, advice = self._row(
                found, "settings" if stored.type_version != position.type.version else cause
            )
            rows.append(row)
            is_change = row["action"] != stored.action
            if is_change or (cause not in ("time", "shelf") and row["recommendation"] != stored.recommendation):
                entry = {"asset_pk": row["key"], "created_at": self.now, "cause": cause, "is_change": is_change}
                history.append(entry | {"body": row["recommendation"]})
            if row["announced"] != (stored.announced or "run"):
                changes.append(advice | {"previous_action": stored.announced})
            if row["condition"] != stored.condition and {row["condition"], stored.condition} & {"watch", "alarm"}:
                whose = {name: status[name] for name in ("asset_id", "life", "age")}
                departures.append(whose | status["condition"] | {"previous_level": stored.condition or "unknown"})
        if rows:
            self.connection.execute(_SAVE, rows)
        if history:
            self.connection.execute(_REMEMBER, history)
        publish(self.connection, "recommendation.changed", changes, self.now)
        publish(self.connection, "condition.changed", departures, self.now)
        return [Advice(row["status"], row["recommendation"]) for row in rows]

    def _row(self, found: Situation, cause: Cause) -> tuple[dict[str, Any], dict[str, Any], dict[str, Any]]:
        position, action = found.position, found.action
        status = compose.status(found)
        advice = compose.recommendation(found, action, is_stale=status["stale"])
        inspection = advice["inspection"] or {}
        announced, calm = announcement(
            found, action, position.stored.announced or "run", position.stored.calm or 0, cause
        )
        fresh_until, review_at = found.deadlines(inspection.get("age"))
        ahead = outlook(found.spec, found.assessment)
        key = rule_key(found.spec)
        return (
            {
                "key": position.asset.pk,
                "head": position.dump_head(),
                "type_version": position.type.version,
                "awaits_rule": None if key in self.db.cache else key,
                "state": found.state,
                "action": action,
                "stale": status["stale"],
                "urgency": _urgency(found, action),
                "condition": status["condition"]["level"],
                "forecast_from": status["forecast_from"],
                "inspection_time": _inspection_time(inspection),
                "need_time": found.need_time,
                "part_id": found.part_id,
                "cover": found.cover,
                "status": dumps(status),
                "recommendation": dumps(advice),
                "outlook": ahead and ahead.to_bytes(),
                "announced": announced,
                "calm": calm,
                "assessed_at": self.now,
                "fresh_until": fresh_until,
                "review_at": review_at,
            },
            status,
            advice,
        )


@contextmanager
def advising(db: Database, now: datetime | None = None) -> Iterator[Adviser]:
    """A transaction that changes advice. After its commit, the shelves that it disturbed are shared out again."""
    with db.write() as connection:
        adviser = Adviser(db, connection, now or clock.now())
        yield adviser
    for part_id in adviser.unsettled:
        settle(db, part_id, now)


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
        unsettled |= adviser.unsettled
    for part_id in unsettled:
        settle(db, part_id, now)


def settle(db: Database, part_id: str, now: datetime | None = None) -> None:
    """Give a part's spares to the most urgent assets first, and advise again those whose share has changed."""
    query = select(tables.assets.c.id, _assessments.c.cover, _assessments.c.need_time).join(_assessments)
    query = query.where(_assessments.c.part_id == part_id).order_by(_assessments.c.need_time, _assessments.c.asset_pk)
    with db.read() as connection:
        shelf = load_shelf(connection, part_id)
        if shelf is None:
            return
        rows = connection.execute(query if shelf.supply else query.where(_assessments.c.cover != UNCOVERED)).all()
    shares = ((row, shelf.cover(rank) if row.need_time < NEVER else UNCOVERED) for rank, row in enumerate(rows))
    covers = {row.id: cover for row, cover in shares if cover != row.cover}
    for some in chunks(list(covers), _ASSETS_AT_ONCE):
        with db.write() as connection:
            found = [each for each in store.positions(connection, some).values() if each.stored.part_id == part_id]
            Adviser(db, connection, now or clock.now()).advise(found, "shelf", covers)

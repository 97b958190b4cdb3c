"""Making advice and storing it, inside the transaction that changed its grounds."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from datetime import datetime
from functools import cached_property
from typing import Any, NamedTuple

from sqlalchemy import Connection, bindparam, insert, select, update

from app import clock
from app.advice.archive import Archive
from app.advice.assessing import situation_of
from app.advice.cases import Advised, follow_cases
from app.advice.forecasts import keep_forecast
from app.advice.messages import change_of_action, change_of_condition, new_doubts
from app.advice.rows import Cause as Cause
from app.advice.rows import advised
from app.advice.situation import Situation
from app.advice.standing_response import Ending, Standing, load_standing
from app.advice.visits import Visit, parts_of, plan_visits
from app.audit import trail
from app.engine.common.fields import Progress, no_progress
from app.engine.common.lockstep import Steps, alone, together
from app.engine.decisions.grouping import EXACT, STEADY
from app.engine.stopping_rule import StoppingRule, rule_key
from app.history import direction, loading, store
from app.history.position import Position
from app.jobs import queue
from app.notices.outbox import Notice, publish
from app.site.plant import load_plant
from app.site.shelf import UNCOVERED, Shelf, changed_covers, covers_of, load_shelf
from app.site.stops import coming_stops, windows_for
from app.storage import tables
from app.storage.database import Database, chunks

_assessments = tables.assessments
_responses = tables.responses
_RESPONSES = (
    select(_responses)
    .where(_responses.c.asset_pk.in_(bindparam("pks", expanding=True)))
    .order_by(_responses.c.id.desc())
)
_FAILED_PLAN = ("risk", "planned")
_SAVE = update(_assessments).where(_assessments.c.asset_pk == bindparam("key"))
_REMEMBER = insert(tables.recommendations)
_KEEP_FORECASTS = insert(tables.forecasts)
_RULE = select(tables.stopping_rules.c.rule).where(tables.stopping_rules.c.key == bindparam("key"))
_ASSETS_AT_ONCE = 50  # Few enough that a reading for one of them hardly waits.
REASSESSED_AT_ONCE = 200
"""Up to this many assets are advised again before the answer to a change. More are left to a job."""
_ROUNDS = 3  # A spare can move a visit, and a visit can move a spare. This ends it if they go round in a circle.


class Advice(NamedTuple):
    """As JSON text."""

    status: str
    recommendation: str


def load_rule(db: Database, connection: Connection, key: str | None) -> StoppingRule | None:
    if key is not None and key not in db.cache and (stored := connection.scalar(_RULE, {"key": key})):
        return db.remember(key, StoppingRule.from_bytes(stored))
    return db.cache.get(key) if key else None


@dataclass
class FollowUp:
    """What a transaction has disturbed beyond the assets that it holds. It is seen to after the commit."""

    machine_ids: set[str] = field(default_factory=set)
    """Their visits must be planned again."""
    part_ids: set[str] = field(default_factory=set)
    """Their spares may have to be shared out again."""
    type_ids: set[str] = field(default_factory=set)
    """Their direction of wear has changed."""

    @property
    def is_needed(self) -> bool:
        return bool(self.machine_ids or self.part_ids or self.type_ids)

    def copy(self) -> "FollowUp":
        return FollowUp(set(self.machine_ids), set(self.part_ids), set(self.type_ids))

    def run(self, db: Database, now: datetime | None = None) -> None:
        while self.type_ids:
            self._advise_type(db, self.type_ids.pop(), now)
        self.plan_visits(db, now)
        for _ in range(_ROUNDS):
            part_ids, self.part_ids = self.part_ids, set()
            for part_id in part_ids:
                self._share_spares(db, part_id, now)
            self.plan_visits(db, now)

    def plan_visits(self, db: Database, now: datetime | None) -> None:
        while self.machine_ids:
            with advising(db, now, self) as adviser:
                adviser.plan_machine(self.machine_ids.pop())

    def _advise_type(self, db: Database, type_id: str, now: datetime | None) -> None:
        with db.write() as connection:
            is_outdated = _assessments.c.type_version != loading.load_type(connection, type_id).version
            query = select(tables.assets.c.id).filter_by(type_id=type_id).join(_assessments).where(is_outdated)
            outdated = connection.scalars(query.limit(REASSESSED_AT_ONCE + 1)).all()
            if len(outdated) > REASSESSED_AT_ONCE:
                queue.enqueue_once(connection, "reassess", {"type_id": type_id}, {}, "queued")
        reassess(db, outdated[:REASSESSED_AT_ONCE], "settings", now)

    def _share_spares(self, db: Database, part_id: str, now: datetime | None) -> None:
        with db.read() as connection:
            covers = changed_covers(connection, part_id)
        for some in chunks(list(covers), _ASSETS_AT_ONCE):
            with advising(db, now, self) as adviser:
                locked = loading.positions(adviser.connection, some).values()
                adviser.advise({each: "shelf" for each in locked if each.stored.part_id == part_id}, covers)


class Adviser:
    """Advises positions on one connection at one moment, loading what they share only once."""

    def __init__(self, db: Database, connection: Connection, now: datetime, follow_up: FollowUp | None = None) -> None:
        self.db = db
        self.connection = connection
        self.now = now
        self.follow_up = follow_up or FollowUp()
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

    def situation(self, position: Position) -> Situation:
        """With the share of the shelf, the visit and the response that are stored."""
        return alone(self._situation(position))

    def situations(self, positions: Iterable[Position]) -> list[Situation]:
        """The same for many, which are assessed together."""
        return together(map(self._situation, positions))

    def _situation(self, position: Position) -> Steps[Situation]:
        spec = position.spec
        asset = position.asset
        stored = position.stored
        shelf = self._shelf(spec.part_id)
        if shelf and (lead := shelf.spec.lead_for(spec)):
            spec = spec.model_copy(update={"lead_time": lead})
        windows = []
        if (calendar := position.calendar) and spec.costs.preventive is not None:
            windows = windows_for(self._stops, asset.id, asset.tags, calendar, spec.costs.preventive)
        key = rule_key(spec)
        rule = load_rule(self.db, self.connection, key)
        situation = yield from situation_of(position, spec, self.now, windows=windows, rule=rule)
        situation = replace(
            situation,
            plant=self.plant,
            response=load_standing(stored.response),
            awaits_rule=None if rule else key,
            part_id=shelf.part_id if shelf else None,
            cover=stored.cover if shelf and stored.cover and stored.part_id == shelf.part_id else UNCOVERED,
        )
        return situation.with_visit(Visit.load(stored.visit)) if asset.machine_id else situation

    def advise(self, causes: Mapping[Position, Cause], covers: dict[str, str] | None = None) -> dict[str, Advice]:
        """Assess and store locked positions, and queue the messages that follow. Returns the advice by asset id.

        Parts of one machine that have changed must come in one call, as the others are read from the database.
        `covers` has their shares of a shelf, if those are known.
        """
        self.review_directions(causes)
        return self._advise(self.situations(causes), causes, covers)

    def review_directions(self, causes: Mapping[Position, Cause]) -> None:
        """Before the advice is made, so that none is given by a direction which these very readings disprove."""
        doubting = (
            each for each, cause in causes.items() if direction.casts_doubt(each, is_corrected=cause == "correction")
        )
        for type_id, kind in {each.asset.type_id: each.type for each in doubting}.items():
            if direction.review(self.connection, type_id, kind.spec):
                self.follow_up.type_ids.add(type_id)
                kind = loading.load_type(self.connection, type_id)
                for position in (each for each in causes if each.asset.type_id == type_id):
                    position.type = kind
                    store.replay_all(self.connection, position)

    def advise_on(self, situation: Situation, cause: Cause) -> Advice:
        """For one situation that the caller has amended."""
        return self._advise([situation], {situation.position: cause}, None)[situation.position.asset.id]

    def _advise(
        self, situations: list[Situation], causes: Mapping[Position, Cause], covers: dict[str, str] | None
    ) -> dict[str, Advice]:
        situations = self._with_responses_back([each.with_response_reviewed() for each in situations], causes)
        covers = covers or self._covers(situations)
        by_machine: dict[str, list[Situation]] = defaultdict(list)
        ready: list[Situation] = []
        for situation in situations:
            asset = situation.position.asset
            if covers.get(asset.id, situation.cover) != situation.cover:
                situation = replace(situation, cover=covers[asset.id])
            (by_machine[asset.machine_id] if asset.machine_id else ready).append(situation)
        for machine_id, parts in parts_of(self.connection, by_machine).items():
            own = by_machine[machine_id]
            is_news = any(_is_news(each, causes[each.position]) for each in own)
            ready += self._in_visits(machine_id, parts, own, is_news=is_news)
        return self._store(ready, causes)

    def _with_responses_back(self, situations: list[Situation], causes: Mapping[Position, Cause]) -> list[Situation]:
        """An answer that a wrong record has ended stands again once that record is corrected or withdrawn."""
        unanswered = (each.position for each in situations if each.response is None)
        pks = [each.asset.pk for each in unanswered if causes.get(each) == "correction"]
        ended = defaultdict(list)
        for row in self.connection.execute(_RESPONSES, {"pks": pks}) if pks else ():
            ended[row.asset_pk].append(row)
        return [self._with_response_back(each, ended.get(each.position.asset.pk, ())) for each in situations]

    def _with_response_back(self, situation: Situation, rows: Sequence[Any]) -> Situation:
        """Only the last one of its present life counts. `rows` has the newest first."""
        opened_by = situation.position.current.life.opened_by
        for row in rows:
            if (old := load_standing(row.standing)) is None or old.then.opened_by != opened_by:
                continue
            was_by_a_record = row.ended_by in ("replacement", "repair") or (row.ended_by, old.response) == _FAILED_PLAN
            back = replace(situation, response=old).with_response_reviewed()
            if not was_by_a_record or back.response is None:
                break
            self.connection.execute(update(_responses).filter_by(id=row.id).values(ended_at=None, ended_by=None))
            trail.note(self.connection, "response", situation.position.asset.id, None, {"id": row.id}, "restored")
            return back
        return situation

    def with_its_share(self, situation: Situation) -> Situation:
        """Of the shelf, by when it now needs a spare."""
        return replace(situation, cover=self._covers([situation])[situation.position.asset.id])

    def _covers(self, situations: Sequence[Situation]) -> dict[str, str]:
        """By asset id: its share of its shelf."""
        by_part: dict[str | None, list[Situation]] = defaultdict(list)
        for situation in situations:
            by_part[situation.part_id].append(situation)
        covers = {}
        for part_id, own in by_part.items():
            shelf = self._shelf(part_id)
            needs = {each.position.asset.pk: each.need_time for each in own} if shelf else {}
            shares = covers_of(self.connection, shelf, needs) if shelf else {}
            for position in (each.position for each in own):
                cover = covers[position.asset.id] = shares.get(position.asset.pk, UNCOVERED)
                # While these keep their shares, so do all the others.
                if (part_id, cover) != (position.stored.part_id, position.stored.cover):
                    self.follow_up.part_ids.update(filter(None, (part_id, position.stored.part_id)))
        return covers

    def plan_machine(self, machine_id: str) -> None:
        """Wait for all its parts, and advise again those whose visit has changed."""
        asset_ids = [row.id for row in parts_of(self.connection, [machine_id])[machine_id]]
        locked = loading.positions(self.connection, asset_ids)
        # A part cannot be moved while its stored state is from an earlier model.
        ready = loading.positions(self.connection, asset_ids, only_ready=True)
        self.advise({position: "time" for asset_id, position in locked.items() if asset_id not in ready})
        if parts := parts_of(self.connection, [machine_id])[machine_id]:
            self._store(self._in_visits(machine_id, parts, [], is_news=True), {})

    def _in_visits(
        self, machine_id: str, parts: Sequence[Any], own: list[Situation], *, is_news: bool
    ) -> list[Situation]:
        """Plan a machine's visits. Returns its `own` situations, and those of the other parts that have moved."""
        setup_cost = parts[0].setup_cost
        own = [each.with_leeway(setup_cost) for each in own]
        fresh = {each.position.asset.id: each.leeway for each in own}
        planned = plan_visits(parts, fresh, self.now, EXACT if is_news else STEADY)
        others = self._moved([row for row in parts if row.id not in fresh], planned)
        if others is None:
            self.follow_up.machine_ids.add(machine_id)
            planned = {each.position.asset.id: None if is_news else each.position.stored.visit for each in own}
        situations = own + [each.with_leeway(setup_cost) for each in self.situations(others or ())]
        for index, situation in enumerate(situations):
            visit = Visit.load(planned[situation.position.asset.id])
            if visit != situation.visit:
                situations[index] = situation.with_visit(visit)
                self.follow_up.part_ids.update(filter(None, [situation.part_id]))
        return situations

    def _moved(self, rows: Sequence[Any], planned: dict[str, str | None]) -> list[Position] | None:
        """`None` if another writer is at work on the machine. Waiting for it, out of turn, could deadlock."""
        moved = [row.id for row in rows if row.visit != planned[row.id]]
        if not moved:
            return []
        if not loading.lock_unchanged(self.connection, rows):
            return None
        ready = loading.positions(self.connection, moved, only_ready=True)
        return list(ready.values()) if len(ready) == len(moved) else None

    def end_response(self, asset_id: str, response: Standing, why: Ending) -> None:
        ending = update(_responses).filter_by(id=response.id)
        self.connection.execute(ending.values(ended_at=self.now, ended_by=why, standing=response.dump()))
        trail.note(self.connection, "response", asset_id, {"response": response.response}, {"ended_by": why}, "ended")

    def _store(self, situations: Sequence[Situation], causes: Mapping[Position, Cause]) -> dict[str, Advice]:
        """One with no cause of its own has been moved by another part of its machine."""
        advice = {}
        rows = []
        history = []
        forecasts = []
        changes = []
        departures = []
        doubted = []
        for_cases = []
        for situation in situations:
            position, stored = situation.position, situation.position.stored
            cause = causes.get(position, "machine")
            # A type that changed while nobody looked is the cause, whatever brought the asset up now.
            is_outdated = stored.type_version != position.type.version
            new = advised(situation, "settings" if is_outdated else cause)
            rows.append(row := new.row)
            for_cases.append(
                Advised(situation, "settings" if is_outdated else cause, new.status["condition"]["reason"])
            )
            advice[position.asset.id] = Advice(row["status"], row["recommendation"])
            row["forecast"], kept = keep_forecast(situation, row["action"], is_new_reading=cause == "reading")
            forecasts += [{"asset_pk": row["key"], "forecast": each} for each in kept]
            is_change = row["action"] != stored.action
            if is_change or (cause not in ("time", "shelf") and row["recommendation"] != stored.recommendation):
                entry = {"asset_pk": row["key"], "created_at": self.now, "cause": cause, "is_change": is_change}
                history.append(entry | self.archive.columns(row["recommendation"], position.asset.id))
            if data := change_of_action(situation, new):
                changes.append(Notice(data, is_outdated))
            if data := change_of_condition(situation, new):
                departures.append(Notice(data, is_outdated))
            doubted += [Notice(data, is_outdated) for data in new_doubts(situation, new)]
            if situation.ended:
                self.end_response(position.asset.id, *situation.ended)
        for statement, values in ((_SAVE, rows), (_REMEMBER, history), (_KEEP_FORECASTS, forecasts)):
            if values:
                self.connection.execute(statement, values)
        follow_cases(self.connection, for_cases, self.now)
        publish(self.connection, "recommendation.changed", changes, self.now)
        self.tell_of_conditions(departures)
        publish(self.connection, "data.doubted", doubted, self.now)
        return advice

    def tell_of_conditions(self, changes: Sequence[Notice]) -> None:
        publish(self.connection, "condition.changed", changes, self.now)


def _is_news(situation: Situation, cause: Cause) -> bool:
    """Whether its machine's visits should follow it exactly, and not stay put as they do for a reading's noise."""
    has_just_failed = situation.state == "failed" and situation.position.stored.state != "failed"
    return has_just_failed or situation.ended is not None or cause in ("event", "correction", "settings", "response")


@contextmanager
def advising(db: Database, now: datetime | None = None, follow_up: FollowUp | None = None) -> Iterator[Adviser]:
    """A transaction that changes advice, and then its follow-up. A caller that gives a `follow_up` runs it itself."""
    with db.write() as connection:
        adviser = Adviser(db, connection, now or clock.now(), follow_up)
        yield adviser
    if follow_up is None:
        adviser.follow_up.run(db, now)


def reassess(
    db: Database, asset_ids: Sequence[str], cause: Cause, now: datetime | None = None, progress: Progress = no_progress
) -> None:
    """Advise assets again, a few to a transaction."""
    follow_up = FollowUp()
    for index, some in enumerate(chunks(asset_ids, _ASSETS_AT_ONCE)):
        if index:
            progress(index * _ASSETS_AT_ONCE / len(asset_ids))
            db.give_way()
        with db.snapshot() as snapshot:
            prepared = loading.prepare(snapshot, some)
        with advising(db, now, follow_up) as adviser:
            adviser.advise(dict.fromkeys(prepared.locked(adviser.connection), cause))
        follow_up.plan_visits(db, now)
    follow_up.run(db, now)


def settle(db: Database, part_id: str, now: datetime | None = None) -> None:
    """Give a part's spares to the most urgent assets first, and advise again those whose share has changed."""
    FollowUp(part_ids={part_id}).run(db, now)

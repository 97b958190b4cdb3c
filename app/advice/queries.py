"""Reading stored advice, and keeping it up with the clock and the type."""

from datetime import datetime, timedelta
from typing import Any

from pydantic_core import from_json
from sqlalchemy import ColumnElement, Connection, Select, bindparam, case, exists, func, or_, select

from app import clock
from app.advice.archive import restore, wordings_by_id
from app.advice.service import Advice, Adviser, advising, reassess
from app.advice.situation import Situation
from app.advice.work import Work
from app.history import loading
from app.history.listing import asset_pk
from app.storage import tables
from app.storage.database import Database
from app.storage.paging import Paging, page
from app.storage.tables import NOT_URGENT, assessments, asset_tags, asset_types, assets, recommendations

_rule_is_ready = assessments.c.awaits_rule.in_(select(tables.stopping_rules.c.key))
_type_has_changed = assessments.c.type_version != asset_types.c.version
IS_OUTDATED = or_(_type_has_changed, _rule_is_ready)
_JOINED = assets.join(assessments).join(asset_types)
_POLL = (
    select(
        assessments.c.status,
        assessments.c.recommendation,
        assessments.c.fresh_until,
        IS_OUTDATED,
    )
    .select_from(_JOINED)
    .where(assets.c.id == bindparam("id"))
)
_FLEET = select(
    *assets.c["id", "name", "type_id", "tags", "machine_id"],
    *assessments.c["status", "recommendation", "urgency", "risk", "work"],
).join(assessments)
_BY_URGENCY = list(assessments.c["urgency", "need_time", "asset_pk"])
_BY_RISK = list(assessments.c["risk", "asset_pk"])
_CAUGHT_UP_AT_ONCE = 100  # Under a second's work, with 200 readings each.
_jobs = tables.jobs.c
# A server that did the same work beside the job would only keep its readings waiting.
_NO_JOB_HAS_IT = ~exists().where(_jobs.kind == "reassess", _jobs.status == "running", _jobs.type_id == assets.c.type_id)


def current_advice(db: Database, asset_id: str) -> Advice:
    """The stored advice, made again first if the clock or a new version of the type has outdated it."""
    with db.read() as connection:
        row = connection.execute(_POLL, {"id": asset_id}).first()
    if row is None:
        raise loading.unknown_asset(asset_id)
    status, recommendation, fresh_until, is_outdated = row
    if not is_outdated and (fresh_until is None or fresh_until > clock.now()):
        return Advice(status, recommendation)
    with advising(db) as adviser:
        position = loading.position(adviser.connection, asset_id)
        return adviser.advise({position: "settings" if is_outdated else "time"})[asset_id]


def current_situation(db: Database, asset_id: str) -> Situation:
    with db.read() as connection:
        return Adviser(db, connection, clock.now()).situation(loading.position(connection, asset_id, lock=False))


def outdated_assets(connection: Connection, *conditions: ColumnElement[bool]) -> list[str]:
    """Those advised by an earlier version of their type, or without a policy now solved. The most urgent come first."""
    query = select(assets.c.id).select_from(_JOINED).where(IS_OUTDATED, *conditions)
    return list(connection.scalars(query.order_by(*_BY_URGENCY)))


def review_due(db: Database, now: datetime | None = None, most: int = 500) -> int:
    """Advise again the assets that time alone may have changed. Returns how many."""
    query = select(assets.c.id).join(assessments).where(assessments.c.review_at <= (now or clock.now()))
    with db.read() as connection:
        due = list(connection.scalars(query.order_by(assessments.c.review_at).limit(most)))
    reassess(db, due, "time", now)
    return len(due)


def review_outdated(db: Database, most: int = 200) -> None:
    """Catch up on assets that the job after a change of type has missed, or for which it has not begun."""
    has_waited = asset_types.c.updated_at < clock.now() - timedelta(seconds=40)
    with db.read() as connection:
        missed = outdated_assets(connection, has_waited, _NO_JOB_HAS_IT)
    reassess(db, missed[:most], "settings")


def stored_work(connection: Connection, asset_id: str) -> Work:
    return Work.load(connection.scalars(select(assessments.c.work).join(assets).where(assets.c.id == asset_id)).one())


def catch_up(db: Database) -> list[str]:
    """Before a list of what is due: advise again a few that are behind. Returns a warning if others still are."""
    review_due(db, most=_CAUGHT_UP_AT_ONCE)
    with db.read() as connection:
        outdated = connection.scalar(select(func.count()).select_from(_JOINED).where(IS_OUTDATED)) or 0
        own = outdated_assets(connection, _NO_JOB_HAS_IT)[:_CAUGHT_UP_AT_ONCE] if outdated else []
    reassess(db, own, "settings")
    left = outdated - len(own)
    if left <= 0:
        return []
    being = "1 asset is" if left == 1 else f"{left:,} assets are"
    return [f"{being} being advised again, so tasks may be missing or out of date."]


def list_recommendations(
    connection: Connection, asset_id: str, paging: Paging, *, changes_only: bool = False, newest_first: bool = False
) -> dict[str, Any]:
    query = select(recommendations).where(recommendations.c.asset_pk == asset_pk(connection, asset_id))
    if changes_only:
        query = query.where(recommendations.c.is_change)
    entries = page(connection, query, [recommendations.c.id], paging, lambda row: row, descending=newest_first)
    texts = wordings_by_id(connection, {row.wording_id for row in entries["items"]} - {None})

    def item(row: Any) -> dict[str, Any]:
        body = row.body or restore(texts[row.wording_id], row.figures, asset_id)
        return {"id": row.id, "created_at": row.created_at, "cause": row.cause, **from_json(body)}

    return entries | {"items": list(map(item, entries["items"]))}


def asset_filters(
    type_id: str | None = None, tag: str | None = None, search: str | None = None, machine_id: str | None = None
) -> list[ColumnElement[bool]]:
    conditions = []
    if type_id:
        conditions.append(assets.c.type_id == type_id)
    if machine_id:
        conditions.append(assets.c.machine_id == machine_id)
    if tag:
        conditions.append(assets.c.pk.in_(select(asset_tags.c.asset_pk).where(asset_tags.c.tag == tag)))
    if search:
        # SQLite folds the case of ASCII letters only, so the usual spellings of the rest are tried too.
        spellings = {search, search.lower(), search.upper(), search.capitalize()} if not search.isascii() else {search}
        texts = (assets.c.id, assets.c.name)
        conditions.append(or_(*(text.icontains(each, autoescape=True) for text in texts for each in spellings)))
    return conditions


def all_tags(connection: Connection, most: int = 200) -> list[str]:
    return list(connection.scalars(select(asset_tags.c.tag).distinct().order_by(asset_tags.c.tag).limit(most)))


def _fleet_row(row: Any) -> dict[str, Any]:
    status, advice = from_json(row.status), from_json(row.recommendation)
    life, last = status["remaining_life"] or {}, status["last_reading"] or {}
    replacement, order = advice["replacement"] or {}, advice["order"] or {}
    inspection = advice["inspection"] or {}
    response = advice["response"] or {}
    return {
        "asset_id": row.id,
        "name": row.name,
        "type_id": row.type_id,
        "tags": row.tags,
        "state": status["state"],
        "action": advice["action"],
        "stale": status["stale"],
        "age": status["age"],
        "time_unit": status["time_unit"],
        "last_value": last.get("value"),
        "last_reading_at": last.get("at"),
        **{f"remaining_life_{name}": life.get(name) for name in ("median", "p05", "p95", "mean")},
        "replacement_age": replacement.get("age"),
        "replacement_at": replacement.get("at"),
        "failure_probability": replacement.get("failure_probability"),
        "risk": None if row.risk < 0 else row.risk,
        "cost_rate": replacement.get("cost_rate"),
        "order_age": order.get("age"),
        "order_at": order.get("at"),
        "spare": advice["spare"]["status"],
        "reason": advice["reason"],
        "condition": status["condition"]["level"],
        "forecast_from": status["forecast_from"],
        "inspection_age": inspection.get("age"),
        "inspection_at": inspection.get("at"),
        "inspection_due": inspection.get("due", False),
        "machine_id": row.machine_id,
        "response": response.get("response"),
        "response_until": response.get("until"),
        "needs_attention": row.urgency < NOT_URGENT,
        "doubtful": bool(status["doubts"]),
        "forecast_disputed": status["forecast_disputed"],
        "cost_of_waiting": Work.load(row.work).cost_of_waiting,
    }


def _fleet_query(
    *,
    type_id: str | None = None,
    tag: str | None = None,
    search: str | None = None,
    action: str | None = None,
    state: str | None = None,
    stale: bool | None = None,
    condition: str | None = None,
    has_forecast: bool | None = None,
    machine_id: str | None = None,
    response: str | None = None,
    needs_attention: bool | None = None,
    doubtful: bool | None = None,
    open_task: str | None = None,
) -> Select[*tuple[Any, ...]]:
    wanted = {"action": action, "state": state, "stale": stale, "condition": condition, "doubtful": doubtful}
    query = _FLEET.where(*asset_filters(type_id, tag, search, machine_id))
    if needs_attention is not None:
        query = query.where(
            assessments.c.urgency < NOT_URGENT if needs_attention else assessments.c.urgency >= NOT_URGENT
        )
    if response:
        kind = assessments.c.response_kind
        query = query.where({"none": kind.is_(None), "any": kind.is_not(None)}.get(response, kind == response))
    if has_forecast is not None:
        query = query.where(assessments.c.forecast_from.is_not(None) == has_forecast)
    if open_task:
        query = query.where(assessments.c.open_tasks.contains(open_task))
    return query.where(*(assessments.c[name] == value for name, value in wanted.items() if value is not None))


def fleet(connection: Connection, paging: Paging, sort: str = "urgency", **filters: Any) -> dict[str, Any]:
    """One flat row for each asset, the most urgent first, or those at the highest `risk`."""
    if sort == "risk":
        return page(connection, _fleet_query(**filters), _BY_RISK, paging, _fleet_row, descending=True)
    return page(connection, _fleet_query(**filters), _BY_URGENCY, paging, _fleet_row)


def fleet_rows(connection: Connection, *conditions: ColumnElement[bool]) -> list[dict[str, Any]]:
    return [_fleet_row(row) for row in connection.execute(_FLEET.where(*conditions))]


def fleet_by_date(
    connection: Connection, paging: Paging, today_ends: datetime, sort: str = "", **filters: Any
) -> dict[str, Any]:
    """The rows with their `work`, by when somebody has to act. Today's come the most urgent first."""

    def with_work(row: Any) -> dict[str, Any]:
        return _fleet_row(row) | {"work": Work.load(row.work)}

    if sort == "risk":
        return page(connection, _fleet_query(**filters), _BY_RISK, paging, with_work, descending=True)
    day = case((assessments.c.due_time <= today_ends.timestamp(), 0.0), else_=assessments.c.due_time)
    return page(connection, _fleet_query(**filters), [day, *_BY_URGENCY], paging, with_work)


def count_due_by(connection: Connection, time: datetime, *conditions: ColumnElement[bool]) -> int:
    query = select(func.count()).select_from(assets.join(assessments))
    return connection.scalar(query.where(assessments.c.due_time <= time.timestamp(), *conditions)) or 0


def inspection_round(
    connection: Connection, paging: Paging, until: datetime, *conditions: ColumnElement[bool]
) -> dict[str, Any]:
    """The fleet's rows whose next reading is due by then, the soonest first."""
    query = _FLEET.where(assessments.c.inspection_time <= until.timestamp(), *conditions)
    return page(connection, query, [assessments.c.inspection_time, assessments.c.asset_pk], paging, _fleet_row)


def fleet_counts(connection: Connection, *conditions: ColumnElement[bool]) -> list[Any]:
    """How many `assets` have each mix of the values that the fleet is filtered by."""
    columns = assessments.c["action", "state", "stale", "condition", "forecast_from", "response_kind", "doubtful"]
    groups = [*columns, *assessments.c["urgency", "open_tasks", "has_error"]]
    query = select(*groups, func.count().label("assets")).group_by(*groups)
    return list(connection.execute(query.join(assets).where(*conditions) if conditions else query))

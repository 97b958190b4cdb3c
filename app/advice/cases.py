"""Cases: one for each alarm, from when it calls for a person until a finding answers it or it ends."""

from collections.abc import Sequence
from datetime import datetime
from typing import Any, Literal, NamedTuple

from sqlalchemy import ColumnElement, Connection, bindparam, func, insert, select, update

from app.advice.situation import Situation
from app.storage.paging import Paging, page
from app.storage.tables import assets, cases

ClosedBy = Literal["finding", "recovery", "repair", "replacement", "correction", "settings"]
_OF_SOME = cases.c.asset_pk.in_(bindparam("pks", expanding=True))
_LATEST = select(cases).where(cases.c.id.in_(select(func.max(cases.c.id)).where(_OF_SOME).group_by(cases.c.asset_pk)))


class Advised(NamedTuple):
    situation: Situation
    cause: str
    reason: str
    """That of its condition."""


def _finding(situation: Situation, case: Any) -> str | None:
    """The verdict that has been given since the case was opened."""
    current = situation.position.current
    verdict, age = current.last_finding or (None, 0.0)
    return verdict if case.life == current.life.number and age >= case.opened_age else None


def _why_it_ended(advised: Advised, case: Any) -> ClosedBy:
    life = advised.situation.position.current.life
    if advised.cause == "correction":
        return "correction"
    if life.outcome or life.number != case.life:
        return "replacement"
    if advised.cause == "event":
        return "repair" if advised.situation.position.current.repairs else "finding"
    return "settings" if advised.cause == "settings" else "recovery"


def _goes_on(advised: Advised, case: Any) -> bool:
    """Whether the present alarm is the case's. One batch can hold the end of an alarm and the start of the next."""
    position = advised.situation.position
    if advised.situation.condition != "alarm" or case.life != position.current.life.number:
        return False
    if position.stored.condition == "alarm":
        return advised.cause != "reading" or (position.condition.since_age or 0.0) <= case.opened_age
    return advised.cause in ("correction", "settings") and position.condition.since_age == case.since_age


def _changes(advised: Advised, case: Any, now: datetime) -> dict[str, Any]:
    situation = advised.situation
    finding = _finding(situation, case)
    answered = {"finding": finding, "closed_at": case.closed_at or now, "closed_by": "finding"}
    if not _goes_on(advised, case):
        ended = {} if case.closed_at else {"closed_at": now, "closed_by": _why_it_ended(advised, case)}
        return answered if finding and (case.finding or not case.closed_at) else ended
    sensors = {"sensors": sorted({*case.sensors, *filter(None, situation.position.condition.alarms)})}
    return sensors | (answered if finding else dict.fromkeys(answered))


def _opened(advised: Advised, now: datetime) -> dict[str, Any]:
    position = advised.situation.position
    return {
        "asset_pk": position.asset.pk,
        "life": position.current.life.number,
        "since_age": position.condition.since_age,
        "opened_age": position.track.last_age or 0.0,
        "opened_at": now,
        "sensors": sorted(filter(None, position.condition.alarms)),
        "reason": advised.reason,
    }


def follow_cases(connection: Connection, all_advised: Sequence[Advised], now: datetime) -> None:
    """Open, extend and close them, as advice is stored. One whose finding is withdrawn opens again."""
    concerned = {
        each.situation.position.asset.pk: each
        for each in all_advised
        if "alarm" in (each.situation.condition, each.situation.position.stored.condition) or each.cause == "correction"
    }
    latest = {row.asset_pk: row for row in connection.execute(_LATEST, {"pks": list(concerned)})} if concerned else {}
    opened = []
    for pk, advised in concerned.items():
        case = latest.get(pk)
        changes = _changes(advised, case, now) if case else {}
        if case and any(getattr(case, name) != value for name, value in changes.items()):
            connection.execute(update(cases).filter_by(id=case.id).values(changes))
        if advised.situation.condition == "alarm" and not (case and _goes_on(advised, case)):
            opened.append(_opened(advised, now))
    if opened:
        connection.execute(insert(cases), opened)


def _shown(row: Any) -> dict[str, Any]:
    names = (
        "id",
        "asset_id",
        "life",
        "since_age",
        "opened_at",
        "closed_at",
        "closed_by",
        "sensors",
        "reason",
        "finding",
    )
    return {name: getattr(row, name) for name in names} | {"level": "alarm"}


def list_cases(
    connection: Connection, paging: Paging, *conditions: ColumnElement[bool], is_open: bool | None = None
) -> dict[str, Any]:
    """The newest first. The `conditions` are on the assets."""
    query = select(cases, assets.c.id.label("asset_id")).join(assets).where(*conditions)
    if is_open is not None:
        query = query.where(cases.c.closed_at.is_(None) if is_open else cases.c.closed_at.is_not(None))
    return page(connection, query, [cases.c.id], paging, _shown, descending=True)

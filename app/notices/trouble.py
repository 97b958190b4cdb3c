"""Warnings that have not reached anyone: e-mails and webhooks that are stuck, and who would miss an alarm."""

from collections.abc import Callable, Collection
from datetime import timedelta
from typing import Any, NamedTuple

from sqlalchemy import ColumnElement, Connection, Table, and_, func, select, update

from app import clock
from app.audit import trail
from app.engine.assessment import ACTIONS
from app.notices.outbox import IS_ACTIVE
from app.storage.database import Database
from app.storage.tables import deliveries, emails, subscriptions, webhooks

ALARM_EVENTS = ("recommendation.changed", "condition.changed")
_OVERDUE = timedelta(seconds=60)  # An e-mail that nobody has even tried by then has no mail server.


class Trouble(NamedTuple):
    emails: int
    deliveries: int
    failing_webhooks: int
    disabled_webhooks: int


def is_undelivered(table: Table) -> ColumnElement[bool]:
    """Of `emails` or `deliveries`."""
    has_gone_wrong = (table.c.failures > 0) | (table.c.status == "failed")
    if table is emails:
        has_gone_wrong |= table.c.created_at < clock.now() - _OVERDUE
    return and_(table.c.status.in_(["pending", "failed"]), table.c.dismissed_at.is_(None), has_gone_wrong)


def trouble(connection: Connection) -> Trouble:
    mail = select(func.count()).select_from(emails.join(subscriptions)).where(is_undelivered(emails), IS_ACTIVE)
    posts = select(func.count(), func.count(webhooks.c.id.distinct()).filter(webhooks.c.disabled_at.is_(None)))
    undelivered, failing = connection.execute(
        posts.join_from(deliveries, webhooks).where(is_undelivered(deliveries))
    ).one()
    disabled = connection.scalar(select(func.count()).where(webhooks.c.disabled_at.is_not(None)))
    return Trouble(connection.scalar(mail) or 0, undelivered, failing, disabled or 0)


def _owner(table: Table) -> ColumnElement[Any]:
    return table.c.subscription_id if table is emails else table.c.webhook_id


def undelivered_by_receiver(connection: Connection, table: Table) -> dict[str, Any]:
    """Each one's latest such message, with the `total` of them all."""
    groups = select(func.max(table.c.pk).label("pk"), func.count().label("total")).where(is_undelivered(table))
    latest = groups.group_by(_owner(table)).subquery()
    query = select(table, latest.c.total, _owner(table).label("owner")).join(latest, latest.c.pk == table.c.pk)
    return {row.owner: row for row in connection.execute(query)}


def undelivered_ids(connection: Connection, table: Table, receiver_id: str) -> list[str]:
    query = select(table.c.id).where(_owner(table) == receiver_id, is_undelivered(table))
    return list(connection.scalars(query.order_by(table.c.pk)))


def dismiss(db: Database, table: Table, receiver_id: str) -> None:
    """Give up one receiver's undelivered messages. They stay in its list, and can still be sent again."""
    given_up = update(table).where(_owner(table) == receiver_id, is_undelivered(table))
    with db.write() as connection:
        count = connection.execute(
            given_up.values(status="failed", next_attempt_at=None, dismissed_at=clock.now())
        ).rowcount
        kind = "subscription" if table is emails else "webhook"
        trail.note(connection, kind, receiver_id, None, {"messages": count}, "dismissed")


def misses_alarms(events: Collection[str], actions: Collection[str] | None = None) -> bool:
    return not set(ALARM_EVENTS) <= set(events) or bool(actions and "replace" not in actions)


def _change(db: Database, table: Table, receiver_id: str, change: Callable[[Any], dict[str, Any]]) -> None:
    """One of the `subscriptions` or `webhooks`."""
    with db.write() as connection:
        for row in connection.execute(select(table).filter_by(id=receiver_id).with_for_update(key_share=True)).all():
            values = change(row)
            connection.execute(update(table).filter_by(id=receiver_id).values(values))
            before = {name: getattr(row, name) for name in values}
            trail.note(connection, table.name.removesuffix("s"), receiver_id, before, values)


def add_alarms(db: Database, table: Table, receiver_id: str) -> None:
    def added(row: Any) -> dict[str, Any]:
        actions = row.actions and list(dict.fromkeys([*row.actions, "replace", "inspect"]))
        return {"events": list(dict.fromkeys([*row.events, *ALARM_EVENTS])), "actions": actions}

    _change(db, table, receiver_id, added)


def set_inspections(db: Database, table: Table, receiver_id: str, *, are_told: bool) -> None:
    def chosen(row: Any) -> dict[str, Any]:
        others = [each for each in row.actions or ACTIONS if each != "inspect"]
        return {"actions": [*others, "inspect"] if are_told or not others else others}

    _change(db, table, receiver_id, chosen)

"""Queueing webhooks and e-mail, as rows written in the transaction that caused them."""

import uuid
from collections.abc import Sequence
from datetime import datetime
from typing import Any, Literal, NamedTuple

from sqlalchemy import Connection, insert, select

from app.notices.gathered import gather
from app.storage.database import dumps
from app.storage.tables import HAS_ACCESS, deliveries, notices, subscriptions, users, webhooks

EventName = Literal[
    "recommendation.changed",
    "job.finished",
    "part.reorder",
    "condition.changed",
    "model.drifted",
    "model.refitted",
    "data.doubted",
]
# The lock keeps a receiver from being deleted under a message, which would fail the transaction that caused it.
_WEBHOOKS = (
    select(*webhooks.c["id", "events", "tag", "actions"])
    .where(webhooks.c.disabled_at.is_(None))
    .order_by(webhooks.c.id)
    .with_for_update(read=True, key_share=True)
)
IS_ACTIVE = subscriptions.c.user_id.is_(None) | subscriptions.c.user_id.in_(select(users.c.id).where(HAS_ACCESS))
"""A person's own subscription rests while they have no access."""
_SUBSCRIPTIONS = (
    select(*subscriptions.c["id", "events", "tag"]).where(IS_ACTIVE).with_for_update(read=True, key_share=True)
)


class Notice(NamedTuple):
    data: dict[str, Any]
    is_bulk: bool = False
    """It follows from a change of settings, which may be moving many more assets."""
    is_gathered: bool = False
    """A webhook gets all such changes of condition as one message."""


def _listeners(connection: Connection, event: EventName) -> tuple[list[Any], list[Any]]:
    hooks, readers = (
        [row for row in connection.execute(query) if event in row.events] for query in (_WEBHOOKS, _SUBSCRIPTIONS)
    )
    return hooks, readers


def is_awaited(connection: Connection, event: EventName) -> bool:
    return any(_listeners(connection, event))


def _passes(data: dict[str, Any], tag: str | None, actions: list[str] | None = None) -> bool:
    """A filter holds back only the events that have what it looks at."""
    has_tag = tag is None or tag in data.get("tags", [tag])
    return has_tag and (not actions or data.get("action", actions[0]) in actions)


def envelope(event: str, data: dict[str, Any], now: datetime) -> str:
    return dumps({"type": event, "timestamp": now, "data": data})


def publish(connection: Connection, event: EventName, items: Sequence[Notice], now: datetime) -> None:
    """Queue each item for each webhook and subscription that wants it."""
    if not items:
        return
    hooks, readers = _listeners(connection, event)
    common: dict[str, Any] = {"event": event, "created_at": now}
    pending = common | {"status": "pending", "attempts": [], "failures": 0, "next_attempt_at": now}
    posts = [
        pending | {"id": f"msg_{uuid.uuid4().hex}", "webhook_id": hook.id, "payload": envelope(event, data, now)}
        for data, _, is_gathered in items
        for hook in hooks
        if not is_gathered and _passes(data, hook.tag, hook.actions)
    ]
    for hook in hooks:
        if changes := [item.data for item in items if item.is_gathered and _passes(item.data, hook.tag)]:
            gather(connection, pending | {"webhook_id": hook.id, "payload": envelope(event, {}, now)}, changes)
    mail = [
        common | {"subscription_id": reader.id, "data": dumps(data), "is_bulk": is_bulk}
        for data, is_bulk, _ in items
        for reader in readers
        if _passes(data, reader.tag)
    ]
    for table, rows in ((deliveries, posts), (notices, mail)):
        if rows:
            connection.execute(insert(table), rows)

"""Queueing a webhook, as rows written in the transaction that caused it."""

import uuid
from datetime import datetime
from typing import Any, Literal

from sqlalchemy import Connection, insert, select

from app.storage.database import dumps
from app.storage.tables import deliveries, webhooks

EventName = Literal["recommendation.changed", "job.finished", "part.reorder", "condition.changed"]
# The lock keeps a webhook from being deleted under a delivery, which would fail the transaction that caused it.
_SUBSCRIPTIONS = (
    select(webhooks.c.id, webhooks.c.events)
    .where(webhooks.c.disabled_at.is_(None))
    .with_for_update(read=True, key_share=True)
)


def subscribers(connection: Connection, event: EventName) -> list[str]:
    return [row.id for row in connection.execute(_SUBSCRIPTIONS) if event in row.events]


def publish(connection: Connection, event: EventName, items: list[dict[str, Any]], now: datetime) -> None:
    """Queue one message for each item to each subscriber."""
    targets = subscribers(connection, event) if items else []
    common: dict[str, Any] = {
        "event": event,
        "status": "pending",
        "attempts": [],
        "failures": 0,
        "next_attempt_at": now,
        "created_at": now,
    }
    rows = [
        common | {"id": f"msg_{uuid.uuid4().hex}", "webhook_id": target, "payload": payload}
        for payload in (dumps({"type": event, "timestamp": now, "data": data}) for data in (items if targets else ()))
        for target in targets
    ]
    if rows:
        connection.execute(insert(deliveries), rows)

"""Queueing webhooks and e-mail, as rows written in the transaction that caused them."""

import uuid
from collections.abc import Sequence
from datetime import datetime
from typing import Annotated, Any, Literal, NamedTuple

from pydantic import Field
from sqlalchemy import Connection, insert, select

from app.engine.assessment import Action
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
Actions = Annotated[list[Action], Field(min_length=1, max_length=20)]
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
    select(*subscriptions.c["id", "events", "tag", "actions", "digest"])
    .where(IS_ACTIVE)
    .with_for_update(read=True, key_share=True)
)


class Notice(NamedTuple):
    data: dict[str, Any]
    is_bulk: bool = False
    """It follows from a change of settings, which may be moving many more assets."""


def with_inspections(
    actions: Sequence[Action] | None, before: Sequence[Action] | None, *, is_amended: bool
) -> list[Action] | None:
    """Whoever asks for replacements hears of inspections too, until they take those out.

    That takes an edit which `is_amended` from what is stored. A sync or a retry of the first request is none.
    """
    is_taken_out = before and "replace" in before and (is_amended or "inspect" not in before)
    if actions and "replace" in actions and not is_taken_out:
        actions = [*actions, "inspect"]
    return list(dict.fromkeys(actions)) if actions else None


def webhooks_for(connection: Connection, event: EventName) -> list[Any]:
    return [row for row in connection.execute(_WEBHOOKS) if event in row.events]


def is_awaited(connection: Connection, event: EventName) -> bool:
    return any(event in row.events for query in (_WEBHOOKS, _SUBSCRIPTIONS) for row in connection.execute(query))


def wants(receiver: Any, data: dict[str, Any]) -> bool:
    """A webhook's or a subscription's filters hold back only the events that have what they look at."""
    tag, actions = receiver.tag, receiver.actions
    has_tag = tag is None or tag in data.get("tags", [tag])
    return has_tag and (not actions or data.get("action", actions[0]) in actions)


def envelope(event: str, data: dict[str, Any], now: datetime) -> str:
    return dumps({"type": event, "timestamp": now, "data": data})


def post(
    connection: Connection, event: EventName, messages: Sequence[tuple[Any, dict[str, Any]]], now: datetime
) -> None:
    """Queue pairs of a webhook and the data for it."""
    pending: dict[str, Any] = {
        "event": event,
        "created_at": now,
        "status": "pending",
        "attempts": [],
        "failures": 0,
        "next_attempt_at": now,
    }
    rows = [
        pending | {"id": f"msg_{uuid.uuid4().hex}", "webhook_id": hook.id, "payload": envelope(event, data, now)}
        for hook, data in messages
    ]
    if rows:
        connection.execute(insert(deliveries), rows)


def _is_only_a_watch(data: dict[str, Any]) -> bool:
    """That calls nobody, and waits for a digest. Damage that a waveform has named is told at once."""
    return "previous_level" in data and "alarm" not in (data["level"], data["previous_level"]) and not data["faults"]


def mail(connection: Connection, event: EventName, items: Sequence[Notice], now: datetime) -> None:
    """Queue each item for each subscription that wants it."""
    readers = [row for row in connection.execute(_SUBSCRIPTIONS) if event in row.events]
    rows = [
        {"event": event, "created_at": now, "subscription_id": reader.id, "data": dumps(data), "is_bulk": is_bulk}
        for data, is_bulk in items
        for reader in readers
        if wants(reader, data) and (reader.digest or not _is_only_a_watch(data))
    ]
    if rows:
        connection.execute(insert(notices), rows)


def publish(connection: Connection, event: EventName, items: Sequence[Notice], now: datetime) -> None:
    """Queue each item for each webhook and subscription that wants it."""
    if items:
        hooks = webhooks_for(connection, event)
        post(connection, event, [(hook, data) for data, _ in items for hook in hooks if wants(hook, data)], now)
        mail(connection, event, items, now)

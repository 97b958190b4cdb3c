"""The conditions that an upgrade changes, as one message for each webhook. It is held while assets are assessed."""

import uuid
from collections.abc import Sequence
from datetime import datetime, timedelta
from typing import Any

from pydantic_core import from_json
from sqlalchemy import Connection, select, update

from app.engine.monitoring.condition import LEVELS
from app.storage.database import Database, dumps, insert_if_absent
from app.storage.tables import assessments, asset_types, assets, deliveries, webhooks

LONGEST_BULK_WAIT = timedelta(minutes=15)
"""For a re-assessment to end."""
_HELD = "held_"  # With the webhook's id, the id of its message until that is released.
_HELD_MESSAGES = select(*deliveries.c["id", "created_at"]).where(
    deliveries.c.id.in_(select(_HELD + webhooks.c.id).where(webhooks.c.disabled_at.is_(None)))
)
_OUTDATED = (
    select(assets.c.pk).join(assessments).join(asset_types).where(assessments.c.type_version != asset_types.c.version)
)


def is_reassessing(connection: Connection) -> bool:
    return connection.scalar(_OUTDATED.limit(1)) is not None


def gather(connection: Connection, delivery: dict[str, Any], changes: Sequence[dict[str, Any]]) -> None:
    """The message is that of the worst change, and lists the rest in `others`. `delivery` is its row, if it is new."""
    held = {"id": _HELD + delivery["webhook_id"], "next_attempt_at": None}
    is_held = deliveries.c.id == held["id"]
    payload = None
    while payload is None:  # It may be released between these two.
        connection.execute(insert_if_absent(connection, deliveries), delivery | held)
        payload = connection.scalar(select(deliveries.c.payload).where(is_held).with_for_update())
    message = from_json(payload)
    others = message["data"].pop("others", [])
    candidates = [message["data"], *changes] if message["data"] else changes
    worst, *rest = sorted(candidates, key=lambda change: -LEVELS.index(change["level"]))
    others += [{name: change[name] for name in ("asset_id", "level", "previous_level")} for change in rest]
    message["data"] = worst | {"others": others}
    connection.execute(update(deliveries).where(is_held).values(payload=dumps(message)))


def release_gathered(db: Database, now: datetime) -> None:
    with db.read() as connection:
        held = connection.execute(_HELD_MESSAGES).all()
        is_over = bool(held) and not is_reassessing(connection)
    for row in held:
        if is_over or now - row.created_at > LONGEST_BULK_WAIT:
            released = {"id": f"msg_{uuid.uuid4().hex}", "next_attempt_at": now}
            with db.write() as connection:
                connection.execute(update(deliveries).where(deliveries.c.id == row.id).values(released))

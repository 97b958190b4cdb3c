"""Webhooks and their deliveries."""

import base64
import secrets
from datetime import timedelta
from typing import Any

import httpx
from pydantic_core import from_json
from sqlalchemy import Connection, delete, insert, select, update

from app import clock
from app.errors import Invalid, NotFound
from app.notices.addresses import Allowed, literal_address
from app.storage.database import Database
from app.storage.paging import Paging, page
from app.storage.tables import deliveries, webhooks


def check_url(text: str, allowed: Allowed) -> None:
    """Refuse what is plainly wrong now. A name is checked when it is connected to, as its address may change."""
    try:
        url = httpx.URL(text)
        host = url.raw_host.decode().rstrip(".")
        is_valid = url.scheme in ("http", "https") and bool(host) and 0 < (url.port or 1) < 2**16 and " " not in text
    except (httpx.InvalidURL, ValueError):
        is_valid = False
    if not is_valid:
        raise Invalid.field("url", "must be an http or https URL, such as https://cmms.example.com/hooks/remnant")
    address = literal_address(host)
    if address is not None and not allowed.permits(host, address):
        raise Invalid.field(
            "url", f"{host} is not a public address; to let webhooks reach it, add it to REMNANT_WEBHOOK_ALLOW"
        )


def _show(row: Any) -> dict[str, Any]:
    return {
        "id": row.id,
        "url": row.url,
        "events": row.events,
        "created_at": row.created_at,
        "disabled_at": row.disabled_at,
    }


def _new_secret() -> str:
    return f"whsec_{base64.b64encode(secrets.token_bytes(32)).decode()}"


def create_webhook(db: Database, url: str, events: list[str], allowed: Allowed) -> dict[str, Any]:
    check_url(url, allowed)
    hook = {
        "id": secrets.token_hex(8),
        "url": url,
        "events": list(dict.fromkeys(events)),
        "created_at": clock.now(),
        "disabled_at": None,
        "secret": _new_secret(),
    }
    with db.write() as connection:
        connection.execute(insert(webhooks).values(hook))
    return hook


def get_webhook(connection: Connection, webhook_id: str) -> dict[str, Any]:
    row = connection.execute(select(webhooks).where(webhooks.c.id == webhook_id)).first()
    if row is None:
        raise NotFound(f"There is no webhook {webhook_id!r}. GET /v1/webhooks lists them.")
    return _show(row)


def list_webhooks(connection: Connection, paging: Paging) -> dict[str, Any]:
    return page(connection, select(webhooks), [webhooks.c.id], paging, _show)


def rotate_secret(db: Database, webhook_id: str, overlap: timedelta) -> dict[str, Any]:
    secret = _new_secret()
    change = {"secret": secret, "old_secret": webhooks.c.secret, "old_secret_until": clock.now() + overlap}
    with db.write() as connection:
        connection.execute(update(webhooks).where(webhooks.c.id == webhook_id).values(change))
        return get_webhook(connection, webhook_id) | {"secret": secret}


def enable_webhook(db: Database, webhook_id: str) -> dict[str, Any]:
    with db.write() as connection:
        connection.execute(update(webhooks).where(webhooks.c.id == webhook_id).values(disabled_at=None))
        return get_webhook(connection, webhook_id)


def delete_webhook(db: Database, webhook_id: str) -> None:
    with db.write() as connection:
        get_webhook(connection, webhook_id)
        connection.execute(delete(webhooks).where(webhooks.c.id == webhook_id))


def _show_delivery(row: Any) -> dict[str, Any]:
    names = ("id", "event", "status", "attempts", "next_attempt_at", "created_at")
    return {name: getattr(row, name) for name in names} | {"payload": from_json(row.payload)}


def list_deliveries(
    connection: Connection, webhook_id: str, paging: Paging, status: str | None = None
) -> dict[str, Any]:
    get_webhook(connection, webhook_id)
    query = select(deliveries).where(
        deliveries.c.webhook_id == webhook_id, *([deliveries.c.status == status] if status else [])
    )
    return page(connection, query, [deliveries.c.pk], paging, _show_delivery, descending=True)


def resend(db: Database, webhook_id: str, delivery_id: str) -> dict[str, Any]:
    again = update(deliveries).where(deliveries.c.webhook_id == webhook_id, deliveries.c.id == delivery_id)
    with db.write() as connection:
        row = connection.execute(
            again.values(status="pending", failures=0, next_attempt_at=clock.now()).returning(deliveries)
        ).first()
    if row is None:
        raise NotFound(f"Webhook {webhook_id!r} has no delivery {delivery_id!r}.")
    return _show_delivery(row)

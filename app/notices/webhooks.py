"""Webhooks and their deliveries."""

import base64
import secrets
from datetime import timedelta
from typing import Annotated, Any, get_args

import httpx2
from pydantic import AfterValidator, Field
from pydantic_core import from_json
from sqlalchemy import Connection, delete, insert, select, update

from app import clock
from app.audit import trail
from app.engine.common.fields import RoundTrip, Text, Word
from app.errors import Invalid, NotFound
from app.notices.addresses import Allowed, literal_address
from app.notices.hiding import hidden
from app.notices.outbox import Actions, EventName, envelope, with_inspections
from app.notices.sender import attempt
from app.notices.templates import check_template
from app.settings import Settings
from app.storage.database import Database
from app.storage.paging import Paging, page
from app.storage.tables import deliveries, webhooks
from app.web.editing import Edit, resolved

_OUR_HEADERS = ("host", "content-length", "transfer-encoding", "connection", "expect", "upgrade")
_SAMPLE = {
    "asset_id": "TEST",
    "name": "A test from Remnant",
    "type_id": "test",
    "tags": [],
    "work_key": "TEST000000",
    "life": 1,
    "age": 3000.0,
    "action": "replace",
    "previous_action": "run",
    "reason": "This is a test. No part needs replacing.",
}


def _is_free(name: str) -> str:
    if name.lower() in _OUR_HEADERS or name.lower().startswith("webhook-"):
        raise ValueError("is a header that Remnant sets itself")
    return name


_HeaderName = Annotated[str, Field(pattern=r"^[A-Za-z0-9_.-]{1,64}$"), AfterValidator(_is_free)]
_HeaderValue = Annotated[str, Field(pattern=r"^[!-~]([ -~]*[!-~])?$", max_length=4000)]


class NewWebhook(RoundTrip):
    read_only = ("id", "created_at", "disabled_at", "header_names")
    whole = ("template", "headers")
    url: Text
    events: Annotated[list[EventName], Field(min_length=1, max_length=20)] | None = None
    """By default, all. With a `template` or `actions`, only `recommendation.changed`."""
    template: Annotated[dict[str, Any], AfterValidator(check_template)] | None = None
    """The body to send, with placeholders such as `{{asset_id}}` in its values."""
    headers: Annotated[dict[_HeaderName, _HeaderValue], Field(max_length=20)] | None = None
    """Sent with each message. Their values are never shown again."""
    tag: Word | None = None
    """Of assets, only those with this tag."""
    actions: Actions | None = None
    """Of recommendations, only those with these actions. Asking for `replace` adds `inspect`."""


def check_url(text: str, allowed: Allowed) -> None:
    """Refuse what is plainly wrong now. A name is checked when it is connected to, as its address may change."""
    try:
        url = httpx2.URL(text)
        host = url.raw_host.decode().rstrip(".")
        is_valid = url.scheme in ("http", "https") and bool(host) and 0 < (url.port or 1) < 2**16 and " " not in text
    except (httpx2.InvalidURL, ValueError):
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
        "template": row.template,
        "header_names": list(row.headers or ()),
        "tag": row.tag,
        "actions": row.actions,
    }


def _audited(shown: dict[str, Any]) -> dict[str, Any]:
    """A URL's path and a template may well hold a token."""
    return shown | {"url": httpx2.URL(shown["url"]).host, "template": shown["template"] is not None}


def _new_secret() -> str:
    return f"whsec_{base64.b64encode(secrets.token_bytes(32)).decode()}"


def _columns(new: NewWebhook, settings: Settings, actions: Any = None, *, is_amended: bool = False) -> dict[str, Any]:
    check_url(new.url, Allowed.parse(settings.webhook_allow))
    usual = ["recommendation.changed"] if new.template is not None or new.actions else get_args(EventName)
    events = list(dict.fromkeys(new.events or usual))
    return new.model_dump() | {
        "events": events,
        "actions": with_inspections(new.actions, actions, is_amended=is_amended),
    }


def create_webhook(db: Database, new: NewWebhook, settings: Settings, base_url: str | None = None) -> dict[str, Any]:
    hook: dict[str, Any] = _columns(new, settings) | {
        "id": secrets.token_hex(8),
        "created_at": clock.now(),
        "secret": _new_secret(),
        "base_url": base_url,
    }
    with db.write() as connection:
        connection.execute(insert(webhooks).values(hook))
        shown = get_webhook(connection, hook["id"])
        trail.note(connection, "webhook", hook["id"], None, _audited(shown))
    return shown | {"secret": hook["secret"]}


def edit_webhook(db: Database, webhook_id: str, edit: Edit, settings: Settings) -> dict[str, Any]:
    with db.write() as connection:
        own = select(webhooks.c.headers).filter_by(id=webhook_id).with_for_update(key_share=True)
        headers = connection.scalar(own)
        old = get_webhook(connection, webhook_id)
        values = _columns(resolved(NewWebhook, old, edit), settings, old["actions"], is_amended=edit.amends(NewWebhook))
        if headers and not edit.mentions("headers"):
            if values["url"] != old["url"]:  # Or whoever edits it could have them sent to themselves.
                raise Invalid.field("headers", "must be sent again, or cleared, as they were meant for the old url")
            values["headers"] = headers
        connection.execute(update(webhooks).filter_by(id=webhook_id).values(values))
        shown = get_webhook(connection, webhook_id)
        trail.note(connection, "webhook", webhook_id, _audited(old), _audited(shown))
    return shown


def send_test(db: Database, webhook_id: str, settings: Settings) -> dict[str, Any]:
    """One made-up `recommendation.changed`, sent at once and not retried."""
    with db.read() as connection:
        get_webhook(connection, webhook_id)
        hook = connection.execute(select(webhooks).where(webhooks.c.id == webhook_id)).one()
    now = clock.now()
    data = _SAMPLE | {"replacement": {"age": 3100.0, "at": now, "failure_probability": 0.01}}
    message = envelope("recommendation.changed", data, now)
    tried = attempt(hook, f"test_{secrets.token_hex(16)}", message, settings, wants_text=True)
    text = tried.text and hidden(tried.text, (hook.headers or {}).values())  # Some receivers echo the request.
    return {"payload": from_json(tried.sent), "status_code": tried.status_code, "body": text, "error": tried.error}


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
        trail.note(connection, "webhook", webhook_id, None, {}, "secret_rotated")
        return get_webhook(connection, webhook_id) | {"secret": secret}


def enable_webhook(db: Database, webhook_id: str) -> dict[str, Any]:
    with db.write() as connection:
        connection.execute(update(webhooks).where(webhooks.c.id == webhook_id).values(disabled_at=None))
        trail.note(connection, "webhook", webhook_id, None, {}, "enabled")
        return get_webhook(connection, webhook_id)


def delete_webhook(db: Database, webhook_id: str) -> None:
    with db.write() as connection:
        trail.note(connection, "webhook", webhook_id, _audited(get_webhook(connection, webhook_id)), None)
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
            again.values(status="pending", failures=0, next_attempt_at=clock.now(), dismissed_at=None).returning(
                deliveries
            )
        ).first()
    if row is None:
        raise NotFound(f"Webhook {webhook_id!r} has no delivery {delivery_id!r}.")
    return _show_delivery(row)

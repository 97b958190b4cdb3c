"""The forms for e-mail and webhooks, and what the Admin page shows of each."""

from typing import Any

from pydantic_core import from_json
from sqlalchemy import Connection, select

from app.dashboard.forms import Form, given
from app.errors import Conflict, Invalid, validated
from app.notices import trouble, webhooks
from app.notices.mail import subscriptions
from app.settings import Settings
from app.storage import tables
from app.storage.database import Database
from app.storage.paging import Paging

_ALL = Paging(200)
_OF_ASSETS = "recommendation.changed condition.changed data.doubted"
CHOICES = [
    (_OF_ASSETS, "Advice and alarms"),
    (f"{_OF_ASSETS} part.reorder model.drifted model.refitted", "Everything"),
    ("recommendation.changed", "Advice alone"),
    ("part.reorder", "Spares to order"),
    ("model.drifted model.refitted", "Drift and refits"),
]
"""The first is the default, and has every alarm."""
_EVENT_WORDS = {
    "recommendation.changed": "advice",
    "condition.changed": "alarms",
    "data.doubted": "doubts",
    "part.reorder": "spares to order",
    "job.finished": "jobs that end",
    "model.drifted": "models that drift",
    "model.refitted": "refits",
}


def _words(form: Form, name: str) -> list[str] | None:
    return (form.text(name) or "").replace(",", " ").replace(";", " ").split() or None


def _new_webhook(form: Form) -> webhooks.NewWebhook:
    try:
        template = from_json(form.text("template") or "null")
    except ValueError as error:
        raise Invalid.field("template", f"is not valid JSON ({error})") from None
    lines = [line.partition(":") for line in (form.text("headers") or "").splitlines() if line.strip()]
    fields = given(
        url=form.text("url"),
        events=_words(form, "events"),
        actions=_words(form, "actions"),
        tag=form.text("tag"),
        template=template,
        headers={name.strip(): value.strip() for name, _, value in lines} or None,
    )
    return validated(webhooks.NewWebhook, fields)


def new_subscription(form: Form, to: str | None = None) -> subscriptions.NewSubscription:
    fields = {"to": to or _words(form, "to"), "events": _words(form, "events"), "tag": form.text("tag")}
    return validated(subscriptions.NewSubscription, given(**fields, digest=form.text("digest")))


def subscribe(db: Database, form: Form, address: str) -> None:
    new = new_subscription(form)

    def essence(to: Any, events: Any, tag: Any, digest: Any) -> object:
        return {each.lower() for each in subscriptions.recipients(to)}, set(events), tag, digest

    with db.read() as connection:
        known = subscriptions.list_subscriptions(connection, _ALL)["items"]
    fields = ("to", "events", "tag", "digest")
    if essence(new.to, new.events, new.tag, new.digest) in [essence(*map(each.get, fields)) for each in known]:
        raise Conflict("That subscription is there already, so nothing was added.")
    subscriptions.put_subscription(db, None, new, address)


def add_webhook(db: Database, form: Form, settings: Settings, address: str) -> str:
    """Returns its secret."""
    new = _new_webhook(form)
    with db.read() as connection:
        known = webhooks.list_webhooks(connection, _ALL)["items"]
    if any(each["url"] == str(new.url) and each["tag"] == new.tag for each in known):
        form.ask("There is a webhook to that URL already, and it could get each message twice.", "Add another")
    return webhooks.create_webhook(db, new, settings, address)["secret"]


def _described(receiver: dict[str, Any], latest: list[dict[str, Any]], stuck: Any) -> dict[str, Any]:
    """A digest lists every asset in alarm, whatever its events."""
    misses_alarms = not receiver.get("digest") and trouble.misses_alarms(receiver["events"], receiver.get("actions"))
    told_of = ", ".join(_EVENT_WORDS.get(each, each) for each in receiver["events"])
    return receiver | {
        "last": next(iter(latest), None),
        "stuck": stuck,
        "misses_alarms": misses_alarms,
        "told_of": told_of,
    }


def shown_subscriptions(connection: Connection) -> list[dict[str, Any]]:
    stuck = trouble.undelivered_by_receiver(connection, tables.emails)
    owned = select(tables.subscriptions.c.id, tables.users.c.name, tables.HAS_ACCESS.label("has_access"))
    owners = {
        row.id: row for row in connection.execute(owned.where(tables.subscriptions.c.user_id == tables.users.c.id))
    }
    return [
        _described(each, subscriptions.list_emails(connection, each["id"], Paging(1))["items"], stuck.get(each["id"]))
        | {"owner": owners.get(each["id"])}
        for each in subscriptions.list_subscriptions(connection, _ALL)["items"]
    ]


def shown_webhooks(connection: Connection) -> list[dict[str, Any]]:
    stuck = trouble.undelivered_by_receiver(connection, tables.deliveries)
    return [
        _described(each, webhooks.list_deliveries(connection, each["id"], Paging(1))["items"], stuck.get(each["id"]))
        for each in webhooks.list_webhooks(connection, _ALL)["items"]
    ]


def resend_undelivered(db: Database, receiver_id: str, *, is_mail: bool) -> None:
    with db.as_one() as one, one.read() as connection:
        for message_id in trouble.undelivered_ids(
            connection, tables.emails if is_mail else tables.deliveries, receiver_id
        ):
            (subscriptions.resend_email if is_mail else webhooks.resend)(one, receiver_id, message_id)

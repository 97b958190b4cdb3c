"""E-mail subscriptions."""

import re
import secrets
from typing import Annotated, Any, ClassVar

from pydantic import Field, model_validator
from sqlalchemy import Connection, delete, select, update

from app import clock
from app.audit import trail
from app.engine.common.fields import Flag, RoundTrip, Word, invalid
from app.errors import NotFound
from app.notices.outbox import Actions, EventName, with_inspections
from app.storage.database import Database, insert_if_absent
from app.storage.paging import Paging, page
from app.storage.tables import emails, subscriptions
from app.web.editing import Edit, resolved

_USUAL_EVENTS: list[EventName] = [
    "recommendation.changed",
    "condition.changed",
    "data.doubted",
    "part.reorder",
    "model.drifted",
    "model.refitted",
]
_ADDRESS = re.compile(r"[\w!#$%&'*+/=?^`{|}~-]+(\.[\w!#$%&'*+/=?^`{|}~-]+)*@[\w-]+(\.[\w-]+)*", re.ASCII)
_LONGEST_ADDRESS = 254
_MOST_RECIPIENTS = 50


def recipients(to: str | list[str]) -> list[str]:
    return [to] if isinstance(to, str) else to


def is_an_address(text: str) -> bool:
    return len(text) <= _LONGEST_ADDRESS and _ADDRESS.fullmatch(text) is not None


class NewSubscription(RoundTrip):
    read_only: ClassVar[tuple[str, ...]] = ("id", "created_at", "warnings")
    to: str | Annotated[list[str], Field(min_length=1, max_length=_MOST_RECIPIENTS)]
    """An address, or several."""
    events: Annotated[list[EventName], Field(max_length=20)] = Field(default_factory=_USUAL_EVENTS.copy)
    """By default, all but `job.finished`."""
    tag: Word | None = None
    """Of assets, only those with this tag."""
    actions: Actions | None = None
    """Of recommendations, only those with these actions. Asking for `replace` adds `inspect`."""
    digest: Flag | Annotated[str, Field(pattern=r"^([01][0-9]|2[0-3]):[0-5][0-9]$")] = False
    """One message each morning, in place of one at once: `true` for 06:00 by the plant's clock, or a time of day."""

    @model_validator(mode="after")
    def _is_deliverable(self) -> "NewSubscription":
        for each in recipients(self.to):
            if not is_an_address(each):
                raise invalid("to", "must be an e-mail address, such as planner@plant.example, or a list of them")
        if not self.events and not self.digest:
            raise invalid("events", "must name at least one, unless it is a digest")
        return self


def _show(row: Any) -> dict[str, Any]:
    return {name: getattr(row, name) for name in ("id", *NewSubscription.model_fields, "created_at")}


def subscription_row(connection: Connection, subscription_id: str) -> Any:
    row = connection.execute(select(subscriptions).where(subscriptions.c.id == subscription_id)).first()
    if row is None:
        raise NotFound(f"There is no subscription {subscription_id!r}. GET /v1/subscriptions lists them.")
    return row


def get_subscription(connection: Connection, subscription_id: str) -> dict[str, Any]:
    return _show(subscription_row(connection, subscription_id))


def list_subscriptions(connection: Connection, paging: Paging) -> dict[str, Any]:
    return page(connection, select(subscriptions), [subscriptions.c.id], paging, _show)


def put_subscription(
    db: Database,
    subscription_id: str | None,
    given: NewSubscription | Edit,
    base_url: str | None,
    user_id: str | None = None,
) -> tuple[dict[str, Any], bool]:
    """Returns it, and whether it is new. With no id, it is given one."""
    subscription_id = subscription_id or secrets.token_hex(8)
    now = clock.now()
    with db.write() as connection:
        adding = insert_if_absent(connection, subscriptions).values(
            id=subscription_id, created_at=now, digested_at=now, to="", events=[], digest=False
        )
        is_new = connection.execute(adding.returning(subscriptions.c.id)).first() is not None
        own = select(subscriptions).filter_by(id=subscription_id).with_for_update(key_share=True)
        old = None if is_new else _show(connection.execute(own).one())
        values = resolved(NewSubscription, old, given).model_dump()
        values |= {name: value for name, value in {"base_url": base_url, "user_id": user_id}.items() if value}
        if isinstance(given, Edit):  # One from an export, or from an undo, comes back as it was.
            values["actions"] = with_inspections(
                values["actions"], old["actions"] if old else None, is_amended=given.amends(NewSubscription)
            )
        connection.execute(update(subscriptions).where(subscriptions.c.id == subscription_id).values(values))
        shown = get_subscription(connection, subscription_id)
        trail.note(connection, "subscription", subscription_id, old, shown)
    return shown, is_new


def delete_subscription(db: Database, subscription_id: str) -> None:
    with db.write() as connection:
        trail.note(connection, "subscription", subscription_id, get_subscription(connection, subscription_id), None)
        connection.execute(delete(subscriptions).where(subscriptions.c.id == subscription_id))


def _show_email(row: Any) -> dict[str, Any]:
    names = ("id", "subject", "body", "status", "error", "next_attempt_at", "created_at")
    each = [
        {"address": address, "status": state["status"], "error": state["error"]}
        for address, state in (row.recipients or {}).items()
    ]
    return {name: getattr(row, name) for name in names} | {"recipients": each}


def list_emails(connection: Connection, subscription_id: str, paging: Paging) -> dict[str, Any]:
    subscription_row(connection, subscription_id)
    query = select(emails).where(emails.c.subscription_id == subscription_id)
    return page(connection, query, [emails.c.pk], paging, _show_email, descending=True)


def resend_email(db: Database, subscription_id: str, email_id: str) -> dict[str, Any]:
    """To those who have not had it, or if all have, to all again."""
    its_own = (emails.c.subscription_id == subscription_id) & (emails.c.id == email_id)
    with db.write() as connection:
        email = connection.execute(select(emails).where(its_own).with_for_update()).first()
        if email is None:
            raise NotFound(f"The subscription {subscription_id!r} has no e-mail {email_id!r}.")
        served = {
            address: state for address, state in (email.recipients or {}).items() if state["status"] == "succeeded"
        }
        again = {"status": "pending", "failures": 0, "next_attempt_at": clock.now(), "dismissed_at": None}
        change = (
            update(emails).where(its_own).values(recipients=None if email.status == "succeeded" else served, **again)
        )
        return _show_email(connection.execute(change.returning(emails)).one())

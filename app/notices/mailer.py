"""Turning notices into e-mails, and sending those. Each step is a transaction, so a crash loses nothing."""

import logging
import smtplib
import uuid
from datetime import datetime, time, timedelta
from email.message import EmailMessage
from email.utils import format_datetime
from typing import Any

from pydantic_core import from_json
from sqlalchemy import Connection, delete, func, insert, select, update

from app import clock
from app.notices import email_text
from app.notices.gathered import LONGEST_BULK_WAIT, is_reassessing
from app.notices.sender import KEPT_FOR, RETRY_AFTER
from app.notices.smtp import TIMEOUT, MailServer
from app.notices.subscriptions import recipients, subscription_row
from app.settings import Settings
from app.site.plant import Plant, load_plant
from app.storage.database import Database, chunks
from app.storage.tables import NOT_URGENT, assessments, asset_tags, assets, emails, notices, subscriptions

log = logging.getLogger(__name__)
NO_SERVER = "REMNANT_SMTP_URL is not set, so mail waits until it is."
_MORNING = "06:00"
_QUIET = timedelta(seconds=2)  # Notices that follow each other more closely go in one e-mail.
_LONGEST_WAIT = timedelta(seconds=60)  # In a steady stream of them.
_SLOWEST_RETRY = 300  # Seconds. An e-mail is never given up while the server is down.
_DEFERRED_FOR = timedelta(
    seconds=2 * TIMEOUT + 5
)  # An e-mail that is being sent goes again after this, if its sender dies.


def digest_time(digest: bool | str, plant: Plant, now: datetime) -> datetime:
    """The latest time, up to `now`, at which a digest fell due."""
    hour = time.fromisoformat(digest if isinstance(digest, str) else _MORNING)
    today = datetime.combine(now.astimezone(plant.zone).date(), hour, plant.zone)
    return today if today <= now else today - timedelta(days=1)


def _needing_attention(connection: Connection, tag: str | None) -> tuple[list[email_text.Item], int]:
    wanted = [assessments.c.urgency < NOT_URGENT]
    if tag:
        wanted.append(assessments.c.asset_pk.in_(select(asset_tags.c.asset_pk).where(asset_tags.c.tag == tag)))
    query = select(assets.c.name, assessments.c.recommendation).join(assessments).where(*wanted)
    items = []
    for row in connection.execute(query.order_by(*assessments.c["urgency", "need_time"]).limit(email_text.MOST_LISTED)):
        advice = from_json(row.recommendation) | {"name": row.name, "level": "alarm"}
        items.append(
            email_text.item("condition.changed" if advice["action"] == "run" else "recommendation.changed", advice)
        )
    return items, connection.scalar(select(func.count()).where(*wanted)) or 0


def _is_lasting(error: Exception) -> bool:
    """A wrong login or sender is the operator's to mend, and the e-mail then goes."""
    if isinstance(error, smtplib.SMTPRecipientsRefused):
        return all(code >= 500 and code != 530 for code, _ in error.recipients.values())
    return isinstance(error, smtplib.SMTPDataError) and error.smtp_code >= 500


class Mailer:
    def __init__(self, db: Database, settings: Settings) -> None:
        self.db = db
        self.settings = settings
        self.server = MailServer.parse(settings.smtp_url) if settings.smtp_url else None

    def tick(self, now: datetime | None = None) -> None:
        self.write_emails(now or clock.now())
        while self.server and (email := self._claim()):
            if not self._send(email):
                return

    def write_emails(self, now: datetime) -> None:
        waiting = select(
            notices.c.subscription_id,
            notices.c.is_bulk,
            func.min(notices.c.created_at).label("first"),
            func.max(notices.c.created_at).label("last"),
        )
        with self.db.read() as connection:
            readers = connection.execute(select(subscriptions)).all()
            if not readers:
                return
            plant = load_plant(self.db, connection)
            groups = connection.execute(waiting.group_by(notices.c.subscription_id, notices.c.is_bulk)).all()
            is_moving = any(group.is_bulk for group in groups) and is_reassessing(connection)

        def is_ripe(group: Any) -> bool:
            if now - group.first > (LONGEST_BULK_WAIT if group.is_bulk else _LONGEST_WAIT):
                return True
            return now - group.last > _QUIET and not (group.is_bulk and is_moving)

        for reader in readers:
            if reader.digest and reader.digested_at < digest_time(reader.digest, plant, now):
                self._write(reader, [False, True], plant, now)
            elif not reader.digest:
                ripe = [each.is_bulk for each in groups if each.subscription_id == reader.id and is_ripe(each)]
                if ripe:
                    self._write(reader, ripe, plant, now)

    def _base_url(self, reader: Any) -> str:
        return (self.settings.public_url or reader.base_url or "").rstrip("/")

    def _write(self, reader: Any, kinds: list[bool], plant: Plant, now: datetime) -> None:
        is_unchanged = (subscriptions.c.id == reader.id) & (subscriptions.c.digested_at == reader.digested_at)
        its_own = select(notices).where(notices.c.subscription_id == reader.id, notices.c.is_bulk.in_(kinds))
        with self.db.write() as connection:
            if not connection.execute(update(subscriptions).where(is_unchanged).values(digested_at=now)).rowcount:
                return  # Another server has written it.
            rows = connection.execute(its_own.order_by(notices.c.id)).all()
            items = [email_text.item(row.event, from_json(row.data)) for row in rows]
            due, total = _needing_attention(connection, reader.tag) if reader.digest else ([], 0)
            if not items and not due:
                return
            if reader.digest:
                email = email_text.digest(due, total, items, plant, plant.day(now), self._base_url(reader))
            else:
                email = email_text.at_once(items, plant, self._base_url(reader))
            queued = {"status": "pending", "failures": 0, "next_attempt_at": clock.now(), "created_at": now}
            connection.execute(
                insert(emails).values(id=uuid.uuid4().hex, subscription_id=reader.id, **email._asdict(), **queued)
            )
            for some in chunks([row.id for row in rows], 5000):
                connection.execute(delete(notices).where(notices.c.id.in_(some)))

    def _claim(self) -> Any:
        now = clock.now()
        is_due = emails.c.next_attempt_at <= now
        query = select(emails, subscriptions.c.to).join(subscriptions).where(is_due).order_by(emails.c.pk)
        with self.db.read() as connection:
            email = connection.execute(query.limit(1)).first()
        if email is None:
            return None
        with self.db.write() as connection:
            deferring = (
                update(emails).where(emails.c.pk == email.pk, is_due).values(next_attempt_at=now + _DEFERRED_FOR)
            )
            return email if connection.execute(deferring).rowcount else None

    def _deliver(self, email_id: str, email: Any, to: list[str], written_at: datetime) -> str | None:
        """Returns a word on any recipients that were refused."""
        assert self.server is not None
        message = EmailMessage()
        message["From"] = self.server.sender
        message["To"] = ", ".join(to)
        message["Subject"] = email.subject
        message["Date"] = format_datetime(written_at)
        message["Message-ID"] = f"<{email_id}@remnant>"  # The same on every attempt, so that a repeat is known.
        message["Auto-Submitted"] = "auto-generated"
        message.set_content(email.body, cte="quoted-printable")
        refused = self.server.send(message)
        return f"The mail server refused {', '.join(refused)}." if refused else None

    def _send(self, email: Any) -> bool:
        """Whether the server could be used."""
        change: dict[str, Any] = {"status": "succeeded", "next_attempt_at": None}
        try:
            change["error"] = self._deliver(email.id, email, recipients(email.to), email.created_at)
        except (OSError, ValueError) as error:
            change |= {"status": "failed", "error": str(error) or type(error).__name__, "failures": email.failures + 1}
            if not _is_lasting(error):
                wait = min(RETRY_AFTER[min(email.failures, len(RETRY_AFTER) - 1)], _SLOWEST_RETRY)
                change |= {"status": "pending", "next_attempt_at": clock.now() + timedelta(seconds=wait)}
        with self.db.write() as connection:
            connection.execute(update(emails).where(emails.c.pk == email.pk).values(change))
        log.info(
            "e-mail", extra={"fields": {"letter_id": email.id, "status": change["status"], "error": change["error"]}}
        )
        return change["status"] != "pending"

    def send_test(self, subscription_id: str) -> str | None:
        """At once, and not retried. Returns what went wrong, if anything."""
        with self.db.read() as connection:
            reader = subscription_row(connection, subscription_id)
        email = email_text.Email("[Remnant] A test", f"Mail from Remnant reaches you.\n{self._base_url(reader)}/\n")
        try:
            return (
                self._deliver(uuid.uuid4().hex, email, recipients(reader.to), clock.now()) if self.server else NO_SERVER
            )
        except (OSError, ValueError) as error:
            return str(error) or type(error).__name__


def drop_old_emails(db: Database) -> None:
    with db.write() as connection:
        connection.execute(
            delete(emails).where(emails.c.status != "pending", emails.c.created_at < clock.now() - KEPT_FOR)
        )

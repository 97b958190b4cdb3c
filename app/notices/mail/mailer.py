"""Turning notices into e-mails, in a transaction, so that a crash loses nothing."""

import uuid
from datetime import UTC, datetime, time, timedelta
from typing import Any

from pydantic_core import from_json
from sqlalchemy import Connection, delete, func, insert, select, update

from app import clock
from app.notices.mail import email_text
from app.notices.mail.mail_sender import MailSender
from app.notices.mail.subscriptions import recipients, subscription_row
from app.notices.outbox import IS_ACTIVE
from app.settings import Settings
from app.site.plant import Plant, load_plant
from app.storage.database import Database, chunks
from app.storage.tables import NOT_URGENT, assessments, asset_tags, asset_types, assets, emails, notices, subscriptions

_MORNING = "06:00"
_QUIET = timedelta(seconds=2)  # Notices that follow each other more closely go in one e-mail.
_LONGEST_WAIT = timedelta(seconds=60)  # In a steady stream of them.
_LONGEST_BULK_WAIT = timedelta(minutes=15)  # For a re-assessment to end.
_OUTDATED = (
    select(assets.c.pk).join(assessments).join(asset_types).where(assessments.c.type_version != asset_types.c.version)
)


def digest_time(digest: bool | str, plant: Plant, now: datetime) -> datetime:
    """The latest time, up to `now`, at which a digest fell due."""
    hour = time.fromisoformat(digest if isinstance(digest, str) else _MORNING)
    today = now.astimezone(plant.zone).date()
    # A time that the clocks skip falls after the change, which may be on the next day. A zone can skip a whole day.
    times = (datetime.combine(today - timedelta(days=back), hour, plant.zone).astimezone(UTC) for back in range(4))
    return next(each for each in times if each <= now)


def _needing_attention(connection: Connection, tag: str | None) -> tuple[list[email_text.Item], int]:
    wanted = [assessments.c.urgency < NOT_URGENT]
    if tag:
        wanted.append(assessments.c.asset_pk.in_(select(asset_tags.c.asset_pk).where(asset_tags.c.tag == tag)))
    query = select(assets.c.name, *assessments.c["recommendation", "open_tasks"]).join(assessments).where(*wanted)
    rows = connection.execute(query.order_by(*assessments.c["urgency", "need_time"]).limit(email_text.MOST_LISTED))
    items = [
        email_text.to_do(from_json(row.recommendation) | {"name": row.name}, (row.open_tasks or "").split())
        for row in rows
    ]
    return items, connection.scalar(select(func.count()).where(*wanted)) or 0


class Mailer:
    def __init__(self, db: Database, settings: Settings) -> None:
        self.db = db
        self.settings = settings
        self.sender = MailSender(db, settings)

    def tick(self, now: datetime | None = None) -> None:
        self.write_emails(now or clock.now())
        self.sender.tick()

    def write_emails(self, now: datetime) -> None:
        waiting = select(
            notices.c.subscription_id,
            notices.c.is_bulk,
            func.min(notices.c.created_at).label("first"),
            func.max(notices.c.created_at).label("last"),
        )
        with self.db.read() as connection:
            readers = connection.execute(select(subscriptions).where(IS_ACTIVE)).all()
            if not readers:
                return
            plant = load_plant(self.db, connection)
            groups = connection.execute(waiting.group_by(notices.c.subscription_id, notices.c.is_bulk)).all()
            is_moving = any(group.is_bulk for group in groups) and connection.scalar(_OUTDATED.limit(1)) is not None

        def is_ripe(group: Any) -> bool:
            if now - group.first > (_LONGEST_BULK_WAIT if group.is_bulk else _LONGEST_WAIT):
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
            items = [email_text.item(row.event, from_json(row.data))._replace(at=row.created_at) for row in rows]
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

    def send_test(self, subscription_id: str) -> str | None:
        """At once, and not retried. Returns what went wrong, if anything."""
        with self.db.read() as connection:
            reader = subscription_row(connection, subscription_id)
        email = email_text.Email("[Remnant] A test", f"Mail from Remnant reaches you.\n{self._base_url(reader)}/\n")
        return self.sender.send_now(email, recipients(reader.to))

"""Sending the e-mails that are due, until each recipient has theirs."""

import logging
import threading
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import timedelta
from typing import Any

from sqlalchemy import delete, select, update

from app import clock
from app.notices.mail.email_text import Email
from app.notices.mail.mime import message_bytes
from app.notices.mail.refusals import Refusal
from app.notices.mail.smtp import MailServer
from app.notices.mail.subscriptions import recipients
from app.notices.outbox import IS_ACTIVE
from app.notices.sender import KEPT_FOR, RETRY_AFTER
from app.settings import Settings
from app.storage.database import OUTAGES, Database
from app.storage.tables import emails, subscriptions

log = logging.getLogger(__name__)
NO_SERVER = "REMNANT_SMTP_URL is not set, so mail waits until it is."
_LEASE = timedelta(seconds=20)  # An e-mail that is being sent goes again after this, if its sender dies.
_RENEW_EVERY = 5.0  # Seconds.
_SLOWEST_RETRY = 300  # Seconds. An e-mail is never given up while the server is down.
_SLOWEST_AFTER_A_REFUSAL = 3600  # Providers shut out a sender that hammers them.
_MOST_REFUSALS = 100  # Four days of them.
_FOR_A_WAITING_PERSON = 45.0  # Seconds.
_SENT = {"status": "succeeded", "error": None}


def _state(refusal: Refusal | None, before: dict[str, Any]) -> dict[str, Any]:
    """Of one recipient, after an attempt."""
    if refusal is None:
        return _SENT
    refusals = before.get("refusals", 0) + (refusal.code >= 500)
    is_given_up = refusal.is_lasting or refusals > _MOST_REFUSALS
    return {"status": "failed" if is_given_up else "pending", "error": refusal.said, "refusals": refusals}


def _in_words(errors: dict[str, str]) -> str | None:
    by_error: dict[str, list[str]] = {}
    for address, error in errors.items():
        by_error.setdefault(error, []).append(address)
    return " ".join(f"The mail server refused {', '.join(to)}: {error}" for error, to in by_error.items()) or None


class MailSender:
    def __init__(self, db: Database, settings: Settings) -> None:
        self.db = db
        self.server = MailServer.of(settings)

    def tick(self) -> None:
        while self.server and (email := self._claim()):
            if not self._send(self.server, email):
                return

    def _claim(self) -> Any:
        now = clock.now()
        is_due = (emails.c.next_attempt_at <= now) & (emails.c.leased_until.is_(None) | (emails.c.leased_until < now))
        query = select(emails, subscriptions.c.to).join(subscriptions).where(is_due, IS_ACTIVE)
        with self.db.read() as connection:  # One that keeps failing goes behind those that are new.
            email = connection.execute(query.order_by(emails.c.failures, emails.c.pk).limit(1)).first()
        if email is None:
            return None
        is_unchanged = (emails.c.pk == email.pk) & (emails.c.next_attempt_at == email.next_attempt_at)
        with self.db.write() as connection:
            leasing = update(emails).where(is_unchanged, is_due).values(leased_until=now + _LEASE)
            return email if connection.execute(leasing).rowcount else None

    @contextmanager
    def _leased(self, email: Any) -> Iterator[None]:
        """For as long as the mail server takes, so that no other of our servers sends it too."""
        is_done = threading.Event()

        def renew() -> None:
            while not is_done.wait(_RENEW_EVERY):
                with suppress(*OUTAGES), self.db.write() as connection:
                    connection.execute(update(emails).filter_by(pk=email.pk).values(leased_until=clock.now() + _LEASE))

        renewing = threading.Thread(target=renew, name="mail lease", daemon=True)
        renewing.start()
        try:
            yield
        finally:
            is_done.set()
            renewing.join()

    def _send(self, server: MailServer, email: Any) -> bool:
        """Whether the server could be used. An address that has been mended since it was written gets it too."""
        to = list(dict.fromkeys(recipients(email.to)))
        states = {each: (email.recipients or {}).get(each, {"status": "pending", "error": None}) for each in to}
        waiting = [each for each in to if states[each]["status"] == "pending"]
        message = message_bytes(email.id, server.sender, to, email.subject, email.body, email.created_at)
        try:
            with self._leased(email):
                refused = server.send(message, waiting) if waiting else {}
        except OSError as error:
            self._record(email, states, str(error) or type(error).__name__, _SLOWEST_RETRY)
            return False
        states |= {each: _state(refused.get(each), states[each]) for each in waiting}
        errors = {each: state["error"] for each, state in states.items() if state["error"]}
        is_passing = any(refusal.code < 500 for refusal in refused.values())
        self._record(email, states, _in_words(errors), _SLOWEST_RETRY if is_passing else _SLOWEST_AFTER_A_REFUSAL)
        return True

    def _record(self, email: Any, states: dict[str, Any], error: str | None, slowest: float) -> None:
        statuses = {state["status"] for state in states.values()}
        status = next(each for each in ("pending", "failed", "succeeded") if each in statuses)
        wait = timedelta(seconds=min(RETRY_AFTER[min(email.failures, len(RETRY_AFTER) - 1)], slowest))
        change = {
            "status": status,
            "recipients": states,
            "error": error,
            "failures": email.failures + (error is not None),
            "next_attempt_at": clock.now() + wait if status == "pending" else None,
        }
        with self.db.write() as connection:
            its_own = update(emails).filter_by(pk=email.pk)
            connection.execute(its_own.values(**change, leased_until=None))
            if status == "pending":  # It may have been dismissed meanwhile.
                dismissed = its_own.where(emails.c.dismissed_at.is_not(None))
                connection.execute(dismissed.values(status="failed", next_attempt_at=None))
        level = {"succeeded": logging.INFO, "pending": logging.WARNING, "failed": logging.ERROR}[status]
        log.log(level, "e-mail", extra={"fields": {"letter_id": email.id, "status": status, "error": error}})

    def send_now(self, email: Email, to: list[str]) -> str | None:
        """It is not stored, and not retried. Returns what went wrong, if anything."""
        if self.server is None:
            return NO_SERVER
        message = message_bytes(uuid.uuid4().hex, self.server.sender, to, *email, clock.now())
        try:
            refused = self.server.send(message, to, _FOR_A_WAITING_PERSON)
        except OSError as error:
            return str(error) or type(error).__name__
        return _in_words({address: refusal.said for address, refusal in refused.items()})


def drop_old_emails(db: Database) -> None:
    """One that has not reached everyone is kept until a person dismisses it."""
    is_settled = (emails.c.status == "succeeded") | emails.c.dismissed_at.is_not(None)
    with db.write() as connection:
        connection.execute(delete(emails).where(is_settled, emails.c.created_at < clock.now() - KEPT_FOR))

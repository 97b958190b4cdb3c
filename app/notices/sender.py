"""Sending the deliveries that are due. Each receiver has its own thread, so a slow one holds up no other."""

import asyncio
import logging
import random
import threading
from datetime import datetime, timedelta
from email.utils import parsedate_to_datetime
from typing import Any, NamedTuple

import httpx2
from pydantic_core import from_json
from sqlalchemy import delete, select, true, update
from standardwebhooks import Webhook

from app import clock
from app.notices.addresses import Allowed
from app.notices.posting import Refused, post
from app.notices.templates import fill
from app.settings import Settings
from app.storage.database import OUTAGES, Database
from app.storage.tables import deliveries, webhooks

log = logging.getLogger(__name__)
_MINUTE, _HOUR = 60, 3600
RETRY_AFTER = (
    2,
    5,
    15,
    30,
    _MINUTE,
    5 * _MINUTE,
    15 * _MINUTE,
    _HOUR,
    3 * _HOUR,
    8 * _HOUR,
    12 * _HOUR,
    24 * _HOUR,
    24 * _HOUR,
    24 * _HOUR,
)
"""Seconds between attempts: four days in all."""
_JITTER = 0.1  # So that messages which failed together do not all come back together.
# A product that takes a template checks no signature, so these mean the message itself, such as a second work order.
_REFUSED_AS_IT_IS = (400, 409, 413, 422)
KEPT_FOR = timedelta(days=30)


def _seconds_asked(retry_after: str) -> float:
    """`Retry-After` is seconds or a date. It is followed for up to a day."""
    try:
        if retry_after.isdecimal():
            return min(float(retry_after), RETRY_AFTER[-1])
        seconds = (parsedate_to_datetime(retry_after) - clock.now()).total_seconds()
    except (TypeError, ValueError, OverflowError):
        return 0.0
    return min(max(seconds, 0.0), RETRY_AFTER[-1])


class Tried(NamedTuple):
    at: datetime
    sent: str
    status_code: int | None = None
    error: str | None = None
    text: str | None = None
    asked: float = 0.0
    """The seconds for which the receiver asked to be left alone."""


def attempt(hook: Any, message_id: str, payload: str, settings: Settings, *, wants_text: bool = False) -> Tried:
    now = clock.now()
    if hook.template is not None:
        payload = fill(hook.template, from_json(payload), settings.public_url or hook.base_url)
    secrets = [hook.secret]
    if hook.old_secret and now < hook.old_secret_until:
        secrets.append(hook.old_secret)
    own = {name.lower(): value for name, value in (hook.headers or {}).items()}
    headers = {"content-type": "application/json", "user-agent": "Remnant", "accept-encoding": "identity"} | own
    headers |= {
        "webhook-id": message_id,
        "webhook-timestamp": str(int(now.timestamp())),
        "webhook-signature": " ".join(Webhook(each).sign(message_id, now, payload) for each in secrets),
    }
    try:
        posting = post(httpx2.URL(hook.url), headers, payload, settings, wants_text=wants_text)
        reply = asyncio.run(asyncio.wait_for(posting, settings.webhook_timeout))
    except TimeoutError:
        return Tried(now, payload, error=f"No answer within {settings.webhook_timeout:g} s.")
    except (Refused, httpx2.HTTPError, httpx2.InvalidURL, OSError, ValueError) as failure:
        return Tried(now, payload, error=str(failure) or type(failure).__name__)
    status = reply.status_code
    error = None
    if not 200 <= status < 300:
        error = f"The receiver answered {status}." + (" Redirects are not followed." if 300 <= status < 400 else "")
    return Tried(now, payload, status, error, reply.text, _seconds_asked(reply.retry_after))


class Sender:
    def __init__(self, db: Database, settings: Settings) -> None:
        Allowed.parse(settings.webhook_allow)  # A bad setting must stop the server from starting.
        self.db = db
        self.settings = settings
        self.timeout = settings.webhook_timeout
        self._threads: dict[str, threading.Thread] = {}
        self._stopping = threading.Event()

    def tick(self) -> None:
        self._threads = {hook: thread for hook, thread in self._threads.items() if thread.is_alive()}
        with self.db.read() as connection:
            due = set(
                connection.scalars(
                    select(deliveries.c.webhook_id).where(deliveries.c.next_attempt_at <= clock.now()).distinct()
                )
            )
        for hook in due - self._threads.keys():
            self._threads[hook] = threading.Thread(target=self._drain, args=[hook], name="webhook", daemon=True)
            self._threads[hook].start()

    def stop(self) -> None:
        self._stopping.set()

    def _drain(self, webhook_id: str) -> None:
        try:
            while not self._stopping.is_set() and (delivery := self._claim(webhook_id)):
                tried = attempt(delivery, delivery.id, delivery.payload, self.settings)
                self._record(
                    delivery, {"at": tried.at, "status_code": tried.status_code, "error": tried.error}, tried.asked
                )
        except OUTAGES:
            log.warning("database unavailable; webhooks wait")

    def _claim(self, webhook_id: str) -> Any:
        """The next due delivery. It is deferred, not marked done, so it goes again if this process dies."""
        now = clock.now()
        is_due = (deliveries.c.webhook_id == webhook_id) & (deliveries.c.next_attempt_at <= now)
        query = (
            select(
                deliveries,
                *webhooks.c["url", "secret", "old_secret", "old_secret_until", "template", "headers", "base_url"],
            )
            .join(webhooks)
            .where(is_due)
            .order_by(deliveries.c.pk)
        )
        with self.db.write() as connection:
            delivery = connection.execute(query.limit(1)).first()
            if delivery is None:
                return None
            deferring = update(deliveries).where(deliveries.c.pk == delivery.pk, is_due)
            is_mine = connection.execute(
                deferring.values(next_attempt_at=now + timedelta(seconds=self.timeout + 15))
            ).rowcount
        return delivery if is_mine else None

    def _record(self, delivery: Any, outcome: dict[str, Any], asked: float) -> None:
        now = clock.now()
        failures = delivery.failures + (outcome["error"] is not None)
        change = {"attempts": [*delivery.attempts[-49:], outcome], "failures": failures, "next_attempt_at": None}
        is_refused = delivery.template is not None and outcome["status_code"] in _REFUSED_AS_IT_IS
        if outcome["error"] is None:
            change["status"] = "succeeded"
        elif failures > len(RETRY_AFTER) or outcome["status_code"] == 410 or is_refused:
            change["status"] = "failed"
        else:
            wait = max(RETRY_AFTER[failures - 1], asked) * random.uniform(1, 1 + _JITTER)
            change["next_attempt_at"] = now + timedelta(seconds=wait)
        its_own = deliveries.c.webhook_id == delivery.webhook_id
        with self.db.write() as connection:
            is_wanted = deliveries.c.dismissed_at.is_(None) if outcome["error"] else true()
            connection.execute(update(deliveries).where(deliveries.c.pk == delivery.pk, is_wanted).values(change))
            if outcome["status_code"] == 410:
                connection.execute(update(webhooks).where(webhooks.c.id == delivery.webhook_id).values(disabled_at=now))
                pending = update(deliveries).where(its_own, deliveries.c.status == "pending")
                connection.execute(pending.values(status="failed", next_attempt_at=None))
                log.warning("webhook %s is disabled, as its receiver answered 410", delivery.webhook_id)
            elif outcome["error"] and asked:  # It asks that of all its messages.
                until = now + timedelta(seconds=asked)
                sooner = update(deliveries).where(its_own, deliveries.c.next_attempt_at < until)
                connection.execute(sooner.values(next_attempt_at=until))
            elif outcome["error"] is None:  # The receiver is up, so what failed meanwhile need not wait for hours.
                later = deliveries.c.next_attempt_at > now + timedelta(seconds=self.timeout + 15)
                waiting = update(deliveries).where(its_own, later)
                connection.execute(
                    waiting.where(deliveries.c.failures < len(RETRY_AFTER) - 3).values(next_attempt_at=now)
                )
        log.log(
            logging.WARNING if outcome["error"] else logging.INFO,
            "webhook",
            extra={"fields": {"delivery_id": delivery.id, "event": delivery.event, **outcome}},
        )


def drop_old_deliveries(db: Database) -> None:
    with db.write() as connection:
        connection.execute(
            delete(deliveries).where(deliveries.c.status != "pending", deliveries.c.created_at < clock.now() - KEPT_FOR)
        )

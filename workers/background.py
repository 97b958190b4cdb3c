"""The loops that run inside each server. Any number of servers may run them on one database."""

import logging
import threading
from collections.abc import Callable
from typing import Protocol

from app import clock
from app.advice.queries import review_due, review_outdated
from app.intake.retention import thin
from app.jobs import queue
from app.notices.mail.mail_sender import drop_old_emails
from app.notices.mail.mailer import Mailer
from app.notices.sender import Sender, drop_old_deliveries
from app.settings import Settings
from app.spares.reorder import review_parts
from app.storage.database import OUTAGES, Database
from app.studies.refits import ModelReview
from workers.embedded import EmbeddedRunner

log = logging.getLogger(__name__)


class Dispatcher(Protocol):
    def dispatch(self) -> None: ...
    def stop(self) -> None: ...


class Background:
    def __init__(self, db: Database, settings: Settings) -> None:
        self.db = db
        self.sender = Sender(db, settings)
        self._stopping = threading.Event()
        self.settings = settings
        self.mailer = Mailer(db, settings)
        self._threads: list[threading.Thread] = []
        self.dispatcher: Dispatcher
        self.broker_is_up: Callable[[], bool] | None = None
        if settings.broker_url:
            from workers.celery_app import BrokerDispatcher  # Celery is slow to import, and only needed here.

            self.dispatcher = broker = BrokerDispatcher(db, settings)
            self.broker_is_up = broker.is_up
        else:
            self.dispatcher = EmbeddedRunner(db, settings)

    def start(self) -> None:
        db = self.db
        self._every(0.2, self.dispatcher.dispatch, wake=queue.submitted)
        self._every(1.0, lambda: queue.recover(db))
        self._every(0.25, self.sender.tick)
        self._every(0.5, lambda: self.mailer.write_emails(clock.now()))
        self._every(0.5, self.mailer.sender.tick)
        self._every(3.0, ModelReview(db).tick)
        self._every(0.5, lambda: review_due(db))
        self._every(2.0, lambda: review_parts(db))
        self._every(5.0, lambda: review_outdated(db))
        self._every(3600.0, lambda: queue.drop_old_uploads(db))
        self._every(3600.0, lambda: drop_old_deliveries(db))
        self._every(3600.0, lambda: drop_old_emails(db))
        self._every(6 * 3600.0, lambda: thin(db, self.settings))

    def _every(self, seconds: float, work: Callable[[], object], wake: threading.Event | None = None) -> None:
        def loop() -> None:
            while not self._stopping.is_set():
                try:
                    work()
                except OUTAGES:
                    log.warning("database unavailable; background work waits")
                    self._stopping.wait(1)
                except Exception:
                    log.exception("background work failed")
                    self._stopping.wait(5)
                if (wake or self._stopping).wait(seconds) and wake:
                    wake.clear()

        self._threads.append(threading.Thread(target=loop, name="background", daemon=True))
        self._threads[-1].start()

    def stop(self) -> None:
        self._stopping.set()
        queue.submitted.set()
        self.sender.stop()
        for thread in self._threads:
            thread.join(timeout=5)
        self.dispatcher.stop()

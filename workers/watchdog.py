"""A thread beside a job or a task that holds its lease, and stops it when it should no longer run."""

import logging
import os
import threading
import time
from typing import Any

from app.jobs import queue
from app.settings import Settings
from app.storage.database import OUTAGES, Database

log = logging.getLogger(__name__)
_GRACE = 3.0  # Seconds that work has to notice that it should stop, before its process is ended.
_RENEW_EVERY = 0.3  # Seconds. It is also how soon a cancelled job stops.


class Stopped(BaseException):
    """Unwinds work that was cancelled, ran out of time, or was given to another worker."""


class Watchdog(threading.Thread):
    def __init__(self, db: Database, settings: Settings, job: Any) -> None:
        super().__init__(name="watchdog", daemon=True)
        self.db = db
        self.job = job
        self.lease = settings.job_lease
        self.limit = min(job.time_limit or settings.job_time_limit, settings.job_time_limit)
        self.deadline = time.monotonic() + self.limit
        self.share = 0.0
        self.should_stop = False
        self.is_done = threading.Event()

    def progress(self, share: float) -> None:
        if self.should_stop:
            raise Stopped
        self.share = max(self.share, min(float(share), 0.99))

    def _may_go_on(self) -> bool:
        if time.monotonic() > self.deadline:
            why = f"It ran past its time limit of {self.limit:g} s. Make it smaller, or raise the limit."
            queue.fail(self.db, self.job, why)
        return queue.renew(self.db, self.job, self.lease, self.share)

    def run(self) -> None:
        while not self.should_stop and not self.is_done.wait(min(_RENEW_EVERY, self.lease / 4)):
            try:
                self.should_stop = not self._may_go_on()
            except OUTAGES:
                log.warning("database unavailable; the lease was not renewed")
        if not self.is_done.wait(_GRACE):
            os._exit(1)  # The work is deep in one long computation. Whoever started this process starts another.

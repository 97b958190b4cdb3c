"""A thread beside some work that holds its lease, and stops the work when it should no longer run."""

import logging
import os
import threading
from abc import abstractmethod

from app.storage.database import OUTAGES

log = logging.getLogger(__name__)
_GRACE = 3.0  # Seconds that work has to notice that it should stop, before its process is ended.
_RENEW_EVERY = 0.3  # Seconds. It is also how soon a cancelled job stops.


class Stopped(BaseException):
    """Unwinds work that was cancelled, ran out of time, or was given to another worker."""


class Watchdog(threading.Thread):
    def __init__(self, lease: float) -> None:
        super().__init__(name="watchdog", daemon=True)
        self.lease = lease
        self.share = 0.0
        self.should_stop = False
        self.is_done = threading.Event()

    @abstractmethod
    def may_go_on(self) -> bool:
        """Renew the lease."""

    def progress(self, share: float) -> None:
        if self.should_stop:
            raise Stopped
        self.share = max(self.share, min(float(share), 0.99))

    def run(self) -> None:
        while not self.should_stop and not self.is_done.wait(min(_RENEW_EVERY, self.lease / 4)):
            try:
                self.should_stop = not self.may_go_on()
            except OUTAGES:
                log.warning("database unavailable; the lease was not renewed")
        if not self.is_done.wait(_GRACE):
            os._exit(1)  # The work is deep in one long computation. Whoever started this process starts another.

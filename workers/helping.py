"""Doing pieces of other workers' jobs, for as long as no job of its own is waiting."""

import logging
import os
import time
from typing import Any

from app.audit import trail
from app.errors import Problem
from app.jobs import pieces, queue
from app.jobs.parcels import Parcels
from app.jobs.spreading import LOOK_EVERY, check_attempts, outcome_of
from app.settings import Settings
from app.storage.database import OUTAGES, Database
from workers.watchdog import Stopped, Watchdog

log = logging.getLogger(__name__)
HELP = "help"
"""Sent to a worker in place of a job's id."""
_LINGER = 10.0  # Seconds. A job works alone for a while between two stages.
_PATIENCE = 2.0  # Seconds that a job may wait, as for another worker to take it, before a piece makes way for it.


class _PieceWatchdog(Watchdog):
    def __init__(self, db: Database, settings: Settings, piece: Any, makes_way: bool) -> None:
        super().__init__(settings.job_lease)
        self.db = db
        self.piece = piece
        self.makes_way = makes_way
        self.unwanted_at = time.monotonic()

    def may_go_on(self) -> bool:
        if not (self.makes_way and queue.waiting(self.db, 1)):
            self.unwanted_at = time.monotonic()
        elif time.monotonic() - self.unwanted_at > _PATIENCE:
            pieces.give_back(self.db, self.piece)
        return pieces.renew(self.db, self.piece, self.lease)


def _do(db: Database, parcels: Parcels, piece: Any, watchdog: Watchdog) -> None:
    log.info("piece started", extra={"fields": {"stage": piece.stage, "number": piece.number, "pid": os.getpid()}})
    watchdog.start()
    try:
        try:
            check_attempts(piece)
            work, item = parcels.unpack(piece.work)
            result = parcels.pack(outcome_of(work, item, watchdog.progress))
        except OUTAGES:
            raise
        except Problem as error:
            result = parcels.pack(error)
        except Exception as error:
            if pieces.renew(db, piece, watchdog.lease):  # Or else its job has ended, and taken what it shared.
                log.exception("piece crashed")
            result = parcels.pack(Problem(f"An internal error ({type(error).__name__}) stopped one of its pieces."))
        pieces.finish(db, piece, result)
    except Stopped:
        pass
    finally:
        watchdog.is_done.set()


def help_out(db: Database, settings: Settings, *, makes_way: bool) -> None:
    """With `makes_way`, this worker could be running a job instead. Call it only in a process that may be ended."""
    trail.actor.set(trail.ITSELF)
    parcels = None
    idle_since = time.monotonic()
    try:
        while time.monotonic() - idle_since < _LINGER and not (makes_way and queue.waiting(db, 1)):
            if piece := pieces.claim(db, settings.job_lease):
                if parcels is None or parcels.job_pk != piece.job_pk:
                    parcels = Parcels(db, piece.job_pk)
                _do(db, parcels, piece, _PieceWatchdog(db, settings, piece, makes_way))
                idle_since = time.monotonic()
            elif pieces.helpers_wanted(db):
                time.sleep(LOOK_EVERY)
            else:
                return
    except OUTAGES:
        log.warning("database unavailable; the piece is done again when its lease ends")

"""Running one job. It is the same in a child of the server and in a Celery worker."""

import logging
import os
import threading
import time
from typing import Any

from app import logs
from app.assets.types import reassess_type
from app.audit import trail
from app.engine.asset_type import Unanswerable
from app.engine.fields import Progress
from app.errors import Problem
from app.files.uploads import run_import
from app.jobs import queue
from app.settings import Settings
from app.storage.database import OUTAGES, Database
from app.studies.service import study_of

log = logging.getLogger(__name__)
_GRACE = 3.0  # Seconds that a job has to notice that it should stop, before its process is ended.


class _Stopped(BaseException):
    """Unwinds a job that was cancelled, ran out of time, or was given to another worker."""


def _work(db: Database, job: Any, progress: Progress) -> Any:
    if job.kind == "reassess":
        return {"assets": reassess_type(db, job.type_id, progress)}
    if job.kind == "import":
        return run_import(db, job, progress)
    return study_of(job).run(db, job.context, progress)


class _Watchdog(threading.Thread):
    """Holds the lease, reports progress, and stops the job when it should no longer run."""

    def __init__(self, db: Database, settings: Settings, job: Any) -> None:
        super().__init__(name="watchdog", daemon=True)
        self.db, self.job, self.lease = db, job, settings.job_lease
        self.limit = min(job.time_limit or settings.job_time_limit, settings.job_time_limit)
        self.deadline, self.share = time.monotonic() + self.limit, 0.0
        self.should_stop, self.is_done = False, threading.Event()

    def progress(self, share: float) -> None:
        if self.should_stop:
            raise _Stopped
        self.share = max(self.share, min(float(share), 0.99))

    def run(self) -> None:
        while not self.should_stop and not self.is_done.wait(min(0.3, self.lease / 4)):
            try:
                if time.monotonic() > self.deadline:
                    queue.fail(
                        self.db,
                        self.job,
                        f"It ran past its time limit of {self.limit:g} s. Make it smaller, or raise the limit.",
                    )
                self.should_stop = not queue.renew(self.db, self.job, self.lease, self.share)
            except OUTAGES:
                log.warning("database unavailable; the lease was not renewed")
        if not self.is_done.wait(_GRACE):
            os._exit(1)  # The job is deep in one long computation. Whoever started this process starts another.


def execute(db: Database, settings: Settings, job_id: str) -> None:
    """Run the job if it is still queued. Call it only in a process that may be ended."""
    job = queue.claim(db, job_id, settings.job_lease)
    if job is None:
        return
    token, watchdog = logs.context.set({"job_id": job.id}), _Watchdog(db, settings, job)
    log.info("job started", extra={"fields": {"kind": job.kind, "attempt": job.attempts, "pid": os.getpid()}})
    trail.actor.set(trail.Actor(*job.actor) if job.actor else trail.ITSELF)
    watchdog.start()
    try:
        queue.succeed(db, job, _work(db, job, watchdog.progress))
    except _Stopped:
        pass
    except OUTAGES:
        log.warning("database unavailable; the job runs again when its lease ends")
    except (Problem, Unanswerable) as error:
        queue.fail(db, job, str(error))
    except Exception as error:
        log.exception("job crashed")
        queue.fail(
            db,
            job,
            f"An internal error ({type(error).__name__}) stopped it. The worker's log has it under the job's id.",
        )
    finally:
        watchdog.is_done.set()
        log.info("job ended")
        logs.context.reset(token)

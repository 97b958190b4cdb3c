"""Running one job. It is the same in a child of the server and in a Celery worker."""

import logging
import os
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
from app.jobs.spreading import JobSpread
from app.settings import Settings
from app.storage.database import OUTAGES, Database
from app.studies.service import study_of
from workers.helping import HELP, help_out
from workers.watchdog import Stopped, Watchdog

log = logging.getLogger(__name__)


def _work(db: Database, job: Any, progress: Progress) -> Any:
    if job.kind == "import":
        return run_import(db, job, progress)
    spread = JobSpread(db, job, progress)
    if job.kind == "reassess":
        return {"assets": reassess_type(db, job.type_id, progress, spread)}
    return study_of(job).run(db, job.context, progress, spread)


class _JobWatchdog(Watchdog):
    def __init__(self, db: Database, settings: Settings, job: Any) -> None:
        super().__init__(settings.job_lease)
        self.db = db
        self.job = job
        self.limit = min(job.time_limit or settings.job_time_limit, settings.job_time_limit)
        self.deadline = time.monotonic() + self.limit

    def may_go_on(self) -> bool:
        if time.monotonic() > self.deadline:
            why = f"It ran past its time limit of {self.limit:g} s. Make it smaller, or raise the limit."
            queue.fail(self.db, self.job, why)
        return queue.renew(self.db, self.job, self.lease, self.share)


def execute(db: Database, settings: Settings, job_id: str) -> None:
    """Run the job if it is still queued. Call it only in a process that may be ended."""
    if job_id == HELP:
        help_out(db, settings, makes_way=settings.broker_url is not None)
        return
    job = queue.claim(db, job_id, settings.job_lease)
    if job is None:
        return
    token = logs.context.set({"job_id": job.id})
    watchdog = _JobWatchdog(db, settings, job)
    log.info("job started", extra={"fields": {"kind": job.kind, "attempt": job.attempts, "pid": os.getpid()}})
    trail.actor.set(trail.Actor(*job.actor) if job.actor else trail.ITSELF)
    watchdog.start()
    try:
        queue.succeed(db, job, _work(db, job, watchdog.progress))
    except Stopped:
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

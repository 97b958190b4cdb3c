"""Running one job or task. It is the same in a child of the server and in a Celery worker."""

import logging
import os
from functools import partial
from typing import Any

from app import logs
from app.assets.types import reassess_type
from app.audit import trail
from app.engine.asset_type import Unanswerable
from app.engine.common.fields import Progress, no_progress
from app.errors import Problem
from app.files.undo.service import undo_import
from app.files.uploads import run_import
from app.jobs import queue
from app.settings import Settings
from app.storage.database import OUTAGES, Database
from app.studies.service import study_of
from workers.tasks import JobRunner, run_task
from workers.watchdog import Stopped, Watchdog

log = logging.getLogger(__name__)


def _work(db: Database, settings: Settings, job: Any, progress: Progress) -> Any:
    if job.task_of:
        return run_task(db, job, progress)
    if job.kind == "import":
        return run_import(db, job, progress)
    if job.kind == "undo":
        return undo_import(db, job.input["import_id"], progress, dry_run=job.input["dry_run"])
    runner = JobRunner(db, job, progress, partial(execute, db, settings))
    if job.kind == "reassess":
        return {"assets": reassess_type(db, job.type_id, progress, runner)}
    return study_of(job).run(db, job.context, progress, runner)


def execute(db: Database, settings: Settings, job_id: str, also_tell: Progress = no_progress) -> None:
    """Run a job or a task if it is still queued. Call it only in a process that may be ended."""
    job = queue.claim(db, job_id, settings.job_lease)
    if job is None:
        return
    what = "task" if job.task_of else "job"
    token = logs.context.set({"job_id": job.task_of, "task_id": job.id} if job.task_of else {"job_id": job.id})
    watchdog = Watchdog(db, settings, job)

    def progress(share: float) -> None:
        watchdog.progress(share)
        also_tell(share)

    log.info("%s started", what, extra={"fields": {"kind": job.kind, "attempt": job.attempts, "pid": os.getpid()}})
    trail.actor.set(trail.Actor(*job.actor) if job.actor else trail.ITSELF)
    watchdog.start()
    try:
        queue.succeed(db, job, _work(db, settings, job, progress))
    except Stopped:
        pass
    except OUTAGES:
        log.warning("database unavailable; the job runs again when its lease ends")
    except (Problem, Unanswerable) as error:
        queue.fail(db, job, str(error))
    except Exception as error:
        log.exception("%s crashed", what)
        queue.fail(
            db,
            job,
            f"An internal error ({type(error).__name__}) stopped it. The worker's log has it under the job's id.",
        )
    finally:
        watchdog.is_done.set()
        log.info("%s ended", what)
        logs.context.reset(token)

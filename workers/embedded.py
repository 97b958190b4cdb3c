"""Running jobs in child processes of our own: without a broker, and for a worker that cannot fork."""

import contextlib
import os
import subprocess
import sys
import threading
import time

from app.jobs import queue
from app.settings import Settings
from app.storage.database import OUTAGES, Database

_IDLE_SECONDS = 300  # An idle child then gives its memory back.
_MOST_HELPERS = 7  # A fit has about eight tasks at a time, and each child takes its own memory.


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class _Slot:
    def __init__(self) -> None:
        self.child: subprocess.Popen[str] | None = None
        self.job_id: str | None = None
        self.used_at = 0.0

    def end_child(self) -> None:
        child = self.child
        self.child = None
        if child is not None:
            child.kill()
            with contextlib.suppress(OSError, ValueError):
                child.communicate()


class EmbeddedRunner:
    def __init__(self, db: Database, settings: Settings) -> None:
        self.db = db
        self.is_stopping = False
        self.environment = dict(os.environ) | settings.as_environment()
        self.environment["REMNANT_DATABASE_URL"] = db.url.render_as_string(hide_password=False)
        self._choosing = threading.Lock()
        # The last slot is kept for re-assessment, which must not wait behind long jobs.
        self.slots = [_Slot() for _ in range(settings.job_slots + 1)]
        # These do the jobs' tasks, on the other cores.
        self.helpers = [_Slot() for _ in range(min(_cores() - 1, _MOST_HELPERS))]

    def dispatch(self) -> None:
        for job in queue.waiting(self.db, 2 * len(self.slots)):
            self._start(job.id, self.slots if job.kind == "reassess" else self.slots[:-1])
        if any(slot.job_id for slot in self.slots):
            for task in queue.waiting(self.db, 2 * len(self.helpers), tasks=True):
                self._start(task.id, self.helpers)
        for slot in (*self.slots, *self.helpers):
            if slot.job_id is None and time.monotonic() - slot.used_at > _IDLE_SECONDS:
                slot.end_child()

    def _start(self, job_id: str, slots: list[_Slot]) -> None:
        free = next((slot for slot in slots if slot.job_id is None), None)
        if free and all(slot.job_id != job_id for slot in (*self.slots, *self.helpers)):
            free.job_id = job_id
            threading.Thread(target=self._run, args=[free], name="job", daemon=True).start()

    def run(self, job_id: str) -> None:
        """Run one job to its end. No more threads than there are slots may call it at once."""
        with self._choosing:
            slot = next(slot for slot in self.slots if slot.job_id is None)
            slot.job_id = job_id
        self._run(slot)

    def _run(self, slot: _Slot) -> None:
        try:
            if slot.child is None or slot.child.poll() is not None:
                slot.end_child()
                # -P keeps a folder named `app` in the working directory from standing in for ours.
                command = [sys.executable, "-P", "-m", "workers.child"]
                slot.child = subprocess.Popen(
                    command,
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    text=True,
                    env=self.environment,
                    # Out of reach of Ctrl+C. In a session of its own, Linux would not weigh its low priority.
                    process_group=0,
                )
            child = slot.child
            assert child.stdin and child.stdout
            with contextlib.suppress(OSError, ValueError):
                print(slot.job_id, file=child.stdin, flush=True)
                if child.stdout.readline():
                    return
            if not self.is_stopping:
                slot.end_child()
                with contextlib.suppress(*OUTAGES):
                    queue.recover(self.db, slot.job_id)
                time.sleep(0.5)  # A child that cannot even start must not be restarted in a tight loop.
        finally:
            slot.job_id = None
            slot.used_at = time.monotonic()
            queue.submitted.set()

    def stop(self) -> None:
        """End the children. Their jobs go back in the queue for the next start."""
        self.is_stopping = True
        for slot in (*self.slots, *self.helpers):
            job_id = slot.job_id
            slot.end_child()
            if job_id:
                with contextlib.suppress(*OUTAGES):
                    queue.recover(self.db, job_id, was_blameless=True)

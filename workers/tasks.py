"""A job's tasks. Each is a row of the jobs table that names a function here, and has its input and result as JSON."""

import time
from collections.abc import Callable, Sequence
from functools import cache, partial
from typing import Any, get_type_hints

from pydantic import ConfigDict, TypeAdapter
from pydantic_core import from_json

from app.assets.types import reassess_slice
from app.engine.common.fields import Progress, no_progress
from app.engine.common.tasks import Item, Result, Runner, Shared
from app.engine.learning.backtest import backtest_fold
from app.engine.learning.costing.advice_cost import risks_in_fold
from app.engine.learning.episodes import try_sensitivity
from app.engine.learning.validation.scoring import score_fold
from app.engine.learning.validation.trials import calibrate_trial, try_family, try_on_one_fold
from app.engine.planning.production_plan import simulate_threshold
from app.errors import Problem
from app.jobs import task_rows
from app.storage.database import Database
from app.studies.learning import load_material
from workers.watchdog import Stopped

_FUNCTIONS: list[Callable[[Any, Any, Progress], Any]] = [
    load_material,
    try_family,
    try_on_one_fold,
    calibrate_trial,
    score_fold,
    risks_in_fold,
    backtest_fold,
    try_sensitivity,
    simulate_threshold,
    reassess_slice,
]
TASKS = {function.__name__: function for function in _FUNCTIONS}
"""All that a row can make a worker run. One whose shared value is the `Database` is given the worker's own."""
_SHARED, _ITEM, _RESULT = 0, 1, -1  # Places in a task's signature.
_LOOK_EVERY = 0.05  # Seconds, while other workers finish the last tasks.
_last_shared: dict[str, Any] = {}
"""By id. Tasks that come one after another mostly share it, and what it has cached."""


@cache
def _adapter(name: str, place: int) -> TypeAdapter[Any]:
    """The value goes in a list, as SQLite would round a bare number."""
    kind = list(get_type_hints(TASKS[name], include_extras=True).values())[place]
    return TypeAdapter(list[kind], config=ConfigDict(ser_json_inf_nan="strings"))  # type: ignore[valid-type]


def _dump(name: str, place: int, value: Any) -> Any:
    return from_json(_adapter(name, place).dump_json([value]))


def _load(name: str, place: int, stored: Any) -> Any:
    return _adapter(name, place).validate_python(stored)[0]


def _remember(shared_id: str, shared: Any) -> Any:
    _last_shared.clear()
    return _last_shared.setdefault(shared_id, shared)


def run_task(db: Database, task: Any, progress: Progress) -> Any:
    """Returns its result, as JSON."""
    name = task.kind
    if name not in TASKS:
        raise Problem(f"A worker does not know the task {name!r}. Run one release on all servers and workers.")
    shared_id = task.context["shared"]
    shared = _last_shared.get(shared_id) if shared_id else db
    if shared is None:
        shared = _remember(shared_id, _load(name, _SHARED, _result(db, shared_id)))
    return _dump(name, _RESULT, TASKS[name](shared, _load(name, _ITEM, task.input), progress))


def _result(db: Database, task_id: str) -> Any:
    row = task_rows.outcome(db, task_id)
    if row is None:
        raise Stopped  # The job has ended, and its rows have gone.
    if row.status == "failed":
        raise Problem(row.error)
    return row.result


class JobRunner(Runner):
    """Queues the tasks for any worker, and does those that nobody else has taken."""

    def __init__(self, db: Database, job: Any, check: Progress, execute: Callable[[str, Progress], None]) -> None:
        """`check` raises once the job should stop. `execute` runs the row of an id here, if that is still queued."""
        self.db = db
        self.job = job
        self.check = check
        self.execute = execute

    def map(
        self,
        task: Callable[[Shared, Item, Progress], Result],
        shared: Shared,
        items: Sequence[Item],
        progress: Progress = no_progress,
    ) -> list[Result]:
        if not items:
            return []
        name = task.__name__
        shared_id = None
        if not isinstance(shared, Database):
            shared_id = task_rows.share(self.db, self.job, _dump(name, _SHARED, shared))
            _remember(shared_id, shared)
        ids = task_rows.add(self.db, self.job, name, shared_id, [_dump(name, _ITEM, item) for item in items])

        def report(others: float, own: float) -> None:
            self.check(0.0)
            progress((others + own) / len(ids))

        while True:
            rows = task_rows.states(self.db, ids)
            done = sum(row.progress for row in rows)
            report(done, 0.0)
            unfinished = next((row for row in rows if row.status != "succeeded"), None)
            if unfinished is None or unfinished.status == "failed":  # So the error is the first, on any workers.
                return [_load(name, _RESULT, _result(self.db, each)) for each in ids]
            if free := next((row for row in rows if row.status == "queued"), None):
                self.execute(free.id, partial(report, done))
            else:
                time.sleep(_LOOK_EVERY)

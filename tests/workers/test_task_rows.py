"""A job's tasks as rows of plain data."""

import json
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from pydantic_core import to_jsonable_python

from app.engine.asset_type import AssetType
from app.engine.common.fields import no_progress
from app.engine.learning.backtest import backtest
from app.engine.learning.refit import compare
from app.engine.learning.selection import FitOptions, fit
from app.errors import Problem
from app.jobs import queue, task_rows
from tests.support.simulation.lives import simulated_lives, with_sudden_failures
from tests.support.types import COSTS, FAMILIES, LASER, THESIS
from workers import tasks
from workers.execution import execute


@pytest.fixture
def job(lite):
    queued = lite.post("/v1/jobs", {"kind": "stock_level", "input": {"type": THESIS, "stockout_probability": 0.1}})
    return queue.claim(lite.db, queued["id"], 600)


@pytest.fixture
def elsewhere(lite, job):
    """A runner whose every task is done as by a worker that has only the database."""

    def afresh(task_id, progress):
        tasks._last_shared.clear()
        execute(lite.db, lite.settings, task_id, progress)

    return tasks.JobRunner(lite.db, job, no_progress, afresh)


def plain(result):
    return json.dumps(to_jsonable_python(result, inf_nan_mode="strings", serialize_as_any=True))


@pytest.mark.parametrize("name", [each for each in FAMILIES if each not in ("known gamma", "noisy linear")])
@pytest.mark.long
def test_each_family_s_fit_is_the_same_elsewhere(name, elsewhere):
    spec = AssetType(**FAMILIES[name])
    lives = simulated_lives(spec, 20, readings=12)
    bare = AssetType(time_unit=spec.time_unit, signal=spec.signal, costs=COSTS)
    fitted = partial(fit, bare, lives, FitOptions(family=spec.model.family, calibrate=True))
    assert plain(fitted(runner=elsewhere)) == plain(fitted())


@pytest.mark.long
def test_so_are_auto_a_backtest_and_a_refit_with_sensors_duty_and_sudden_failures(elsewhere):
    spec, rng = AssetType(time_unit="hour", costs=COSTS), np.random.default_rng(0)
    lives = [
        replace(
            life,
            values=np.full(len(life.ages), np.nan),
            sensors={name: life.values + rng.normal(0, 0.3, len(life.ages)) for name in "ab"},
            attributes={"load": 4000 / life.end + rng.normal(0, 0.2)},
        )
        for life in with_sudden_failures(simulated_lives(AssetType(**LASER), 40, readings=12), 20_000, mode="burnt")
    ]
    fitted = fit(spec, lives)
    assert plain(fit(spec, lives, runner=elsewhere)) == plain(fitted)
    assert plain(backtest(spec, lives, folds=2, runner=elsewhere)) == plain(backtest(spec, lives, folds=2))
    given = (fitted.applied_to(spec), lives[:25], lives[25:], "gamma")
    assert plain(compare(*given, runner=elsewhere)) == plain(compare(*given))


def test_a_row_can_name_only_a_listed_function(elsewhere):
    (task_id,) = task_rows.add(elsewhere.db, elsewhere.job, "os.system", None, [["true"]])
    elsewhere.execute(task_id, no_progress)
    assert "does not know the task 'os.system'" in task_rows.outcome(elsewhere.db, task_id).error


def test_a_task_s_refusal_is_its_job_s(elsewhere):
    lives = simulated_lives(AssetType(**LASER), 4)
    with pytest.raises(Problem, match="too few to fit"):
        backtest(AssetType(**LASER), lives, FitOptions(family="countdown"), folds=2, runner=elsewhere)


def test_users_never_see_tasks_and_they_go_with_their_job(lite, job):
    hook = lite.post("/v1/webhooks", {"url": "http://127.0.0.1:9/hook", "events": ["job.finished"]})
    done, queued = task_rows.add(lite.db, job, "reassess_slice", None, [[["A"]], [["B"]]])
    execute(lite.db, lite.settings, done)
    assert [row.status for row in task_rows.states(lite.db, [done, queued])] == ["succeeded", "queued"]
    assert [each["id"] for each in lite.items("/v1/jobs")] == [job.id]
    assert "remnant_job_queue_depth 0.0" in lite.http.get("/metrics").text
    lite.post(f"/v1/jobs/{queued}/cancel", expect=404)
    lite.post(f"/v1/jobs/{job.id}/cancel")
    assert task_rows.states(lite.db, [done, queued]) == []
    assert len(lite.items(f"/v1/webhooks/{hook['id']}/deliveries")) == 1

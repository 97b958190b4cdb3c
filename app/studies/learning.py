"""The jobs that learn from a type's history: fit, backtest, and the trial of its condition."""

from datetime import datetime, timedelta
from typing import Annotated, Any, NamedTuple

from pydantic import Field
from pydantic_core import to_jsonable_python
from sqlalchemy import Connection, select

from app import clock
from app.advice.queries import fleet
from app.assets.types import Change, reassess_type, save_type, updating
from app.clock import PastDay
from app.engine.asset_type import AssetType
from app.engine.common.fields import Flag, Progress, Word
from app.engine.common.tasks import INLINE, Runner
from app.engine.common.wording import amount, listing
from app.engine.learning.backtest import backtest, check_backtest
from app.engine.learning.data.lives import PastLife, TooLittleData
from app.engine.learning.data.usual_load import at_the_usual_load
from app.engine.learning.episodes import try_condition
from app.engine.learning.results.applying import LearntSettings
from app.engine.learning.results.fit_result import FitResult
from app.engine.learning.results.plots import plots_of
from app.engine.learning.selection import FitOptions, fit
from app.errors import Conflict
from app.jobs import queue
from app.site.plant import load_plant
from app.storage.database import Database
from app.storage.paging import every_item
from app.storage.tables import assets
from app.studies.past_lives import past_lives, without_doubted, yearly_uptime
from app.studies.past_readings import proposed_period
from app.studies.planning import Study, stored_type
from app.studies.watching import Watch, record_reaches

_LONG_AGO = timedelta(days=30)  # A fit of a fresher record says its day, but does not warn of it.
_READINGS_WORTH_SHARING = 1000  # With fewer, a fit's tasks take longer to hand over than to do.


class Material(NamedTuple):
    spec: AssetType
    """With a period, if its readings call for one."""
    lives: list[PastLife]
    warnings: list[str]
    observed_until: str | None

    def runner_for(self, runner: Runner) -> Runner:
        return runner if sum(len(life.ages) for life in self.lives) >= _READINGS_WORTH_SHARING else INLINE


class OnHistory(Study):
    type_id: Word
    observed_until: PastDay | None = None
    """The day or time up to which every failure is on record. By default, that of the type's last dated record."""

    def prepare(self, connection: Connection) -> dict[str, Any]:
        spec = stored_type(connection, self.type_id)
        if not connection.scalar(select(assets.c.pk).where(assets.c.type_id == self.type_id).limit(1)):
            raise TooLittleData(
                "The type has no assets, so no history to learn from. Import readings, events or lifetimes first."
            )
        return {"type": spec.model_dump(mode="json")}

    def material(self, db: Database, context: dict[str, Any], runner: Runner) -> Material:
        """It is read by a task, so that a job which is taken up again goes on from the same lives."""
        return runner.map(load_material, db, [(self.type_id, AssetType(**context["type"]), self.observed_until)])[0]


class Learning(OnHistory, FitOptions):
    def material(self, db: Database, context: dict[str, Any], runner: Runner) -> Material:
        """With the lives as a model sees them."""
        material = super().material(db, context, runner)
        return material._replace(lives=at_the_usual_load(material.lives, material.spec))


def load_material(db: Database, wanted: tuple[str, AssetType, datetime | None], _: Progress) -> Material:
    """A task: the lives of a type, given its id, its settings and the job's `observed_until`."""
    type_id, spec, observed_until = wanted
    reassess_type(db, type_id)  # After an upgrade, this also places the stored records by today's rules.
    with db.read() as connection:
        rows = every_item(lambda paging: fleet(connection, paging, type_id=type_id))
        by_id = {row["asset_id"]: row for row in rows}
        usage = stored_type(connection, type_id).usage
        until = observed_until or record_reaches(connection, type_id)
        watch = Watch(until, observed_until is not None, usage) if until else None
        period = None if spec.signal.period else proposed_period(connection, type_id)
        if period:
            spec = spec.model_copy(update={"signal": spec.signal.model_copy(update={"period": period})})
        lives, warnings = past_lives(connection, type_id, by_id, usage, watch, spec.signal)
    lives, left_out = without_doubted(lives, spec.signal)
    warnings += left_out
    names = dict.fromkeys(name for life in lives for name in life.sensors or ())
    if spec.signal.context is None and (likely := spec.signal.context_among(names)):
        warnings.append(
            f"By name, {listing(likely)} may say how hard the machine works. If so, give the type that as "
            "signal.context, and the model no longer takes load for wear. An empty list says that there is none."
        )
    if period:
        warnings.append(
            f"Readings come so often that each says little that the last did not. The fit took one value for every "
            f"{amount(period, spec.time_unit)}, and applying it sets that as signal.period."
        )
    is_long_ago = until is not None and clock.now() - until > _LONG_AGO
    if until and is_long_ago and not observed_until and usage and any(life.is_running for life in lives):
        warnings.append(
            f"The record ends on {clock.day(until)}, so no part counts as having run past that day. "
            "If every failure up to a later day is on record, give that day as observed_until."
        )
    return Material(spec, lives, warnings, clock.iso(until) if until else None)


class FitStudy(Learning):
    """Learn the type's model, and whatever it leaves open about its signal, from its assets' history."""

    apply: Flag = False
    """Make the result the type's model and signal, with its other modes and its rule unless the plant has set them."""

    def run(self, db: Database, context: dict[str, Any], progress: Progress, runner: Runner = INLINE) -> Any:
        spec, lives, warnings, until = material = self.material(db, context, runner)
        runner = material.runner_for(runner)
        result = shown_fit(spec, lives, fit(spec, lives, self, progress, runner=runner))
        result["observed_until"] = until
        progress(1.0)  # The last chance to notice that the job has been cancelled.
        version = None
        if self.apply:
            try:
                version = save_type(db, self.type_id, applying(result, context))[0]["version"]
            except Conflict as error:
                warnings.insert(0, error.detail)
        return result | {"warnings": result["warnings"] + warnings, "applied": bool(version), "type_version": version}


def shown_fit(spec: AssetType, lives: list[PastLife], fitted: FitResult) -> dict[str, Any]:
    result = to_jsonable_python(vars(fitted), serialize_as_any=True) | plots_of(spec, lives, fitted)
    result["model"] = to_jsonable_python(LearntSettings(**result).model, exclude_none=True)
    result["duty"] = to_jsonable_python(fitted.duty, exclude_none=True)
    return result


def applying_job(db: Database, type_id: str, job_id: str) -> Change:
    job = queue.get(db, job_id)
    if job.kind not in ("fit", "refit") or (job.type_id, job.status) != (type_id, "succeeded"):
        raise Conflict("That is not a finished fit or refit of this type.")
    if job.outdated:
        raise Conflict("That fit was of records that have since been undone. Fit again.")
    return applying(job.result, job.context)


def applying(result: dict[str, Any], context: dict[str, Any]) -> Change:
    """A fit. The change raises `Conflict` if the plant has since changed what the fit rests on."""
    learnt = LearntSettings(**result)
    then = AssetType(**context["type"])

    def applied(now: AssetType) -> AssetType:
        if changed := learnt.outdated_by(then, now):
            raise Conflict(
                f"The fit was not applied, because {listing(changed)} changed after it began, and its model was "
                "learnt for the old setting. Your change stands. Fit again."
            )
        return learnt.applied_to(now, then)

    return updating(applied)


class BacktestStudy(Learning):
    """Replay the type's lives with advice from models fitted to the other assets, and compare the cost."""

    folds: Annotated[int, Field(strict=True, ge=2, le=20)] = 5

    def prepare(self, connection: Connection) -> dict[str, Any]:
        check_backtest(stored_type(connection, self.type_id))
        return super().prepare(connection)

    def run(self, db: Database, context: dict[str, Any], progress: Progress, runner: Runner = INLINE) -> Any:
        spec, lives, warnings, until = material = self.material(db, context, runner)
        runner = material.runner_for(runner)
        with db.read() as connection:
            yearly = yearly_uptime(connection, self.type_id, lives, spec.usage)
        result = backtest(
            spec,
            lives,
            self,
            self.folds,
            progress,
            runner=runner,
            yearly_uptime=yearly,
            currency=load_plant(db).currency,
        )
        return result | {"warnings": result["warnings"] + warnings, "observed_until": until}


class ConditionTrial(OnHistory):
    """The episodes that the type's history would have raised at each sensitivity. It changes nothing."""

    def run(self, db: Database, context: dict[str, Any], progress: Progress, runner: Runner = INLINE) -> Any:
        material = self.material(db, context, runner)
        result = try_condition(material.spec, material.lives, progress, material.runner_for(runner))
        return result | {"warnings": result["warnings"] + material.warnings}

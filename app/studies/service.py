"""Submitting a study."""

from typing import Annotated, Any, Literal

from pydantic import Field, RootModel

from app.engine.asset_type import Unanswerable
from app.engine.common.fields import Positive, Spec
from app.errors import Invalid
from app.jobs import queue
from app.storage.database import Database
from app.studies.learning import BacktestStudy, ConditionTrial, FitStudy
from app.studies.planning import InspectionPolicyStudy, ProductionPlanStudy, StockLevelStudy, Study
from app.studies.refits import RefitStudy


class _Submission(Spec):
    time_limit: Positive | None = None
    """Seconds. It can shorten the server's limit, but not lengthen it."""


class StockLevelJob(_Submission):
    kind: Literal["stock_level"]
    input: StockLevelStudy


class ProductionPlanJob(_Submission):
    kind: Literal["production_plan"]
    input: ProductionPlanStudy


class InspectionPolicyJob(_Submission):
    kind: Literal["inspection_policy"]
    input: InspectionPolicyStudy


class FitJob(_Submission):
    kind: Literal["fit"]
    input: FitStudy


class BacktestJob(_Submission):
    kind: Literal["backtest"]
    input: BacktestStudy


class RefitJob(_Submission):
    kind: Literal["refit"]
    input: RefitStudy


class ConditionTrialJob(_Submission):
    kind: Literal["condition_trial"]
    input: ConditionTrial


class NewJob(RootModel[Any]):
    root: Annotated[
        StockLevelJob | ProductionPlanJob | InspectionPolicyJob | FitJob | BacktestJob | RefitJob | ConditionTrialJob,
        Field(discriminator="kind"),
    ]


def study_of(job: Any) -> Study:
    return NewJob.model_validate({"kind": job.kind, "input": job.input}).root.input


def submit(db: Database, new: NewJob, idempotency_key: str | None = None) -> Any:
    """Check the input, and queue the job."""
    job = new.root
    given = job.input.model_dump(mode="json", exclude_unset=True)
    with db.read() as connection:
        if earlier := queue.earlier_submission(connection, idempotency_key, queue.fingerprint(job.kind, given)):
            return earlier
        try:
            context = job.input.prepare(connection)
        except Unanswerable as error:
            raise Invalid.field("input", str(error)) from None
    with db.write() as connection:
        row = queue.enqueue(
            connection, job.kind, given, context, idempotency_key=idempotency_key, time_limit=job.time_limit
        )
    queue.submitted.set()
    return row

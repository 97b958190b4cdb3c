from datetime import datetime
from typing import Annotated

from fastapi import Query, Response

from app.assets.routes import DryRun, saved_or_previewed
from app.assets.schemas import Preview, StoredType
from app.studies.learning import applying_job
from app.studies.results import results
from app.studies.scorecard import scorecard_of
from app.web.routing import Answer, Db, OtherId, TypeId, api_router, respond

router = api_router("Types and assets")


class ScoredFailure(Answer):
    asset_id: str
    life: int
    age: float
    at: datetime | None
    warning_lead: float | None
    sudden: bool


class Scorecard(Answer):
    type_id: str
    time_unit: str
    share_of_assets: float
    """That was scored. It is under 1 for a type of more than 5,000."""
    lives: int
    """Those that had advice, and have ended."""
    running: int
    coverage: float | None
    """The share of 90% intervals that held."""
    failures: int
    failures_warned: int
    """The advice was to replace or repair, or the condition was in alarm, when they came."""
    failures_sudden: int
    """With no warning, and before the last forecast's interval began."""
    warning_lead: float | None
    """The median time by which a warning came first."""
    advised: int
    """The ended lives whose replacement had fallen due."""
    followed: int
    """Of those, the ones that came out in time."""
    removed_unadvised: int
    responses: dict[str, int]
    true_alarms: int = 0
    """Episodes of the condition in which an inspection found a defect."""
    false_alarms: int = 0
    """Those in which it found nothing, or a faulty sensor."""
    true_alarms_per_asset_year: float | None = None
    false_alarms_per_asset_year: float | None = None
    """Over the time that the type's readings cover. Null with no finding, or if ages do not follow the calendar."""
    has_drifted: bool
    latest_failures: list[ScoredFailure]
    summary: str
    warnings: list[str]


class _Outcomes(Answer):
    replaced_on_advice: int
    replaced_unadvised: int
    failures_warned: int
    failures_missed: int
    false_alarms: int
    saving: float | None
    """Against the rival. It is negative if the advice has cost more."""


class TypeResults(_Outcomes):
    type_id: str
    name: str | None
    cost: float | None
    standard_error: float | None
    rival: str | None
    """The cheaper of `fixed_age` and `as_before`."""


class Results(_Outcomes):
    saving_p05: float | None
    saving_p95: float | None
    since: datetime
    currency: str | None
    types: list[TypeResults]
    summary: str
    basis: str
    warnings: list[str]


@router.get("/results", response_model=Results)
def get_results(db: Db, days: Annotated[float, Query(gt=0, le=36_600, description="How far back.")] = 365) -> Response:
    """For the whole plant: work done on advice, failures warned of and missed, and the estimated saving."""
    with db.read() as connection:
        return respond(results(connection, days))


@router.get("/asset-types/{type_id}/scorecard", response_model=Scorecard)
def get_scorecard(db: Db, type_id: TypeId) -> Response:
    """How the advice that was really given has turned out."""
    with db.read() as connection:
        return respond(scorecard_of(connection, type_id))


@router.post("/asset-types/{type_id}/fits/{job_id}/apply", response_model=StoredType | Preview)
def apply_finished_fit(db: Db, type_id: TypeId, job_id: OtherId, dry_run: DryRun = False) -> Response:
    """Make the result of a fit or a refit the type's model."""
    return saved_or_previewed(db, type_id, applying_job(db, type_id, job_id), dry_run)

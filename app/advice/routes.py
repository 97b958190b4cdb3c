from datetime import timedelta
from typing import Annotated, Any, Literal

from fastapi import Body, Header, Query, Response

from app import clock
from app.advice import queries
from app.advice.answers import schemas
from app.advice.evaluate import Question, evaluate
from app.engine.assessment import Action
from app.engine.common.fields import Word
from app.engine.curves import curves
from app.engine.monitoring.condition import Level
from app.storage.paging import Paging
from app.web import examples
from app.web.lists import ALSO_CSV, Order, Page, Pages, WantsCsv, page_or_csv
from app.web.routing import AssetId, Db, also, api_router, respond, with_etag

router = api_router("Advice")
IfNoneMatch = Annotated[str | None, Header()]
_UNCHANGED = also(304, "Unchanged since the answer with that ETag.")
_ROUND_COLUMNS = (
    "asset_id",
    "name",
    "type_id",
    "tags",
    "inspection_at",
    "inspection_age",
    "time_unit",
    "condition",
    "last_value",
    "last_reading_at",
)


class Evaluation(schemas.Advised):
    curves: schemas.Curves | None


@router.get("/assets/{asset_id}/status", response_model=schemas.Status, responses=_UNCHANGED)
def get_status(db: Db, asset_id: AssetId, if_none_match: IfNoneMatch = None) -> Response:
    """The fitted part's age and remaining life."""
    return with_etag(queries.current_advice(db, asset_id).status, if_none_match)


@router.get("/assets/{asset_id}/recommendation", response_model=schemas.Recommendation, responses=_UNCHANGED)
def get_recommendation(db: Db, asset_id: AssetId, if_none_match: IfNoneMatch = None) -> Response:
    """What to do, by when, and why."""
    return with_etag(queries.current_advice(db, asset_id).recommendation, if_none_match)


@router.get("/assets/{asset_id}/recommendations", response_model=Page[schemas.PastRecommendation])
def list_recommendations(
    db: Db, asset_id: AssetId, paging: Pages, changes_only: bool = False, order: Order = "oldest"
) -> Response:
    """The advice as it was given. With `changes_only`, just where the action changed."""
    with db.read() as connection:
        entries = queries.list_recommendations(
            connection, asset_id, paging, changes_only=changes_only, newest_first=order == "newest"
        )
    return respond(entries)


@router.get("/assets/{asset_id}/curves", response_model=schemas.Curves)
def get_curves(db: Db, asset_id: AssetId) -> Response:
    """Reliability, hazard, cost and availability against the age at replacement."""
    return respond(curves(queries.current_situation(db, asset_id).assessment))


@router.get("/fleet", response_model=Page[schemas.FleetRow], responses=ALSO_CSV)
def list_fleet(
    db: Db,
    paging: Pages,
    wants_csv: WantsCsv,
    type_id: Word | None = None,
    action: Action | None = None,
    tag: Word | None = None,
    state: schemas.State | None = None,
    stale: bool | None = None,
    condition: Level | None = None,
    machine_id: Word | None = None,
    response: Literal["planned", "deferred", "dismissed", "any", "none"] | None = None,
    needs_attention: bool | None = None,
    doubtful: bool | None = None,
    search: Annotated[Word | None, Query(description="Part of an id or a name.")] = None,
    sort: Literal["urgency", "risk"] = "urgency",
) -> Response:
    """One flat row for each asset, the most urgent first, or those at the highest `risk`."""

    def fetch(paging: Paging) -> dict[str, Any]:
        with db.read() as connection:
            return queries.fleet(
                connection,
                paging,
                sort,
                type_id=type_id,
                tag=tag,
                search=search,
                action=action,
                state=state,
                stale=stale,
                condition=condition,
                machine_id=machine_id,
                response=response,
                needs_attention=needs_attention,
                doubtful=doubtful,
            )

    return page_or_csv(fetch, paging, wants_csv, "fleet", lambda: list(schemas.FleetRow.model_fields))


@router.get("/inspections", response_model=Page[schemas.FleetRow], responses=ALSO_CSV)
def list_inspections(
    db: Db,
    paging: Pages,
    wants_csv: WantsCsv,
    days: Annotated[float, Query(ge=0, le=3660, description="How far ahead to look.")] = 7,
    type_id: Word | None = None,
    tag: Word | None = None,
) -> Response:
    """The round: the assets whose next reading is due within so many days, the soonest first."""
    until = clock.now() + timedelta(days=days)

    def fetch(paging: Paging) -> dict[str, Any]:
        with db.read() as connection:
            return queries.inspection_round(connection, paging, until, *queries.asset_filters(type_id, tag))

    return page_or_csv(fetch, paging, wants_csv, "round", lambda: _ROUND_COLUMNS)


@router.post("/evaluate", response_model=Evaluation)
def evaluate_readings(db: Db, question: Annotated[Question, Body(openapi_examples=examples.QUESTIONS)]) -> Response:
    """Advice for a type and some readings. Nothing is stored."""
    return respond(evaluate(db, question))

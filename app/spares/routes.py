from datetime import UTC, date, datetime, time
from typing import Annotated, Any, TypeVar

from fastapi import Body, Query, Response
from pydantic import BeforeValidator

from app import clock
from app.advice.queries import asset_filters
from app.assets.types import type_names
from app.engine.common.fields import Word
from app.jobs.routes import IdempotencyKey
from app.site.plant import load_plant
from app.spares import forecast, parts, schemas
from app.spares.reorder import part_recommendation
from app.web.editing import Edit, edit_of, with_version
from app.web.examples import examples
from app.web.lists import ALSO_CSV, Order, Page, Pages, WantsCsv
from app.web.routing import Db, PartId, SerialId, also, api_router, respond

router = api_router("Spares and planning")
_Referenced = TypeVar("_Referenced", parts.NewOrder, parts.Receipt)
_PART = examples(a_diode={"on_hand": 1, "lead_time": 200, "unit_cost": 600, "stockout_probability": 0.02})


def _midnight(given: Any) -> Any:
    return (
        datetime.combine(date.fromisoformat(given), time(), UTC)
        if isinstance(given, str) and len(given) == 10
        else given
    )


def _referenced(body: _Referenced, key: str | None) -> _Referenced:
    return body.model_copy(update={"reference": body.reference or (key and key[:128])})


@router.put("/parts/{part_id}", response_model=schemas.StoredPart, responses=also(201, "Created.", schemas.StoredPart))
def put_part(db: Db, part_id: PartId, edit: Annotated[Edit, edit_of(parts.NewPart, _PART)]) -> Response:
    """Create or update a part. A change of `on_hand` goes in the ledger as a count."""
    return with_version(parts.NewPart, *parts.put_part(db, part_id, edit))


@router.get("/parts", response_model=Page[schemas.StoredPart])
def list_parts(db: Db, paging: Pages) -> Response:
    """By id."""
    with db.read() as connection:
        return respond(parts.list_parts(connection, paging))


@router.get("/parts/{part_id}", response_model=schemas.StoredPart)
def get_part(db: Db, part_id: PartId) -> Response:
    """With its stock on hand and on order."""
    with db.read() as connection:
        return with_version(parts.NewPart, parts.get_part(connection, part_id))


@router.get("/parts/{part_id}/recommendation", response_model=schemas.PartRecommendation)
def get_part_recommendation(db: Db, part_id: PartId) -> Response:
    """How many to order today, from the condition of every asset that draws on the part."""
    return respond(part_recommendation(db, part_id))


@router.post(
    "/parts/{part_id}/orders",
    status_code=201,
    response_model=schemas.StoredOrder,
    responses=also(200, "An order with this reference was already placed.", schemas.StoredOrder),
)
def place_order(
    db: Db,
    part_id: PartId,
    order: Annotated[parts.NewOrder, Body(openapi_examples=examples(two={"quantity": 2, "reference": "PO-7731"}))],
    idempotency_key: IdempotencyKey = None,
) -> Response:
    """Record an order. An `Idempotency-Key` serves as its reference if it has none."""
    stored, is_new = parts.place_order(db, part_id, _referenced(order, idempotency_key))
    return respond(stored, 201 if is_new else 200)


@router.get("/parts/{part_id}/orders", response_model=Page[schemas.StoredOrder])
def list_orders(db: Db, part_id: PartId, paging: Pages, status: schemas.OrderStatus | None = None) -> Response:
    """The oldest first."""
    with db.read() as connection:
        return respond(parts.list_orders(connection, part_id, paging, status))


@router.get("/parts/{part_id}/orders/{order_id}", response_model=schemas.StoredOrder)
def get_order(db: Db, part_id: PartId, order_id: SerialId) -> Response:
    """With how much of it has come."""
    with db.read() as connection:
        return respond(parts.get_order(connection, part_id, order_id))


@router.post("/parts/{part_id}/orders/{order_id}/receive", response_model=schemas.StoredOrder)
def receive_order(
    db: Db,
    part_id: PartId,
    order_id: SerialId,
    receipt: Annotated[parts.Receipt | None, Body(openapi_examples=examples(part_of_it={"quantity": 1}))] = None,
    idempotency_key: IdempotencyKey = None,
) -> Response:
    """Put a delivery on the shelf. With no body, the whole order. An `Idempotency-Key` serves as its reference."""
    return respond(parts.receive_order(db, part_id, order_id, _referenced(receipt or parts.Receipt(), idempotency_key)))


@router.post("/parts/{part_id}/orders/{order_id}/cancel", response_model=schemas.StoredOrder)
def cancel_order(db: Db, part_id: PartId, order_id: SerialId) -> Response:
    """Cancel what is outstanding."""
    return respond(parts.cancel_order(db, part_id, order_id))


@router.get("/parts/{part_id}/movements", response_model=Page[schemas.Movement])
def list_movements(db: Db, part_id: PartId, paging: Pages, order: Order = "oldest") -> Response:
    """The ledger. Its changes add up to the stock on hand."""
    with db.read() as connection:
        return respond(parts.list_movements(connection, part_id, paging, newest_first=order == "newest"))


@router.get("/fleet/at-risk", response_model=schemas.AtRiskPage)
def list_assets_at_risk(
    db: Db,
    paging: Pages,
    until: Annotated[
        clock.Time,
        BeforeValidator(_midnight),
        Query(description="A time, or a date.", openapi_examples=examples(a_date="2030-07-20T00:00:00Z")),
    ],
    min_probability: Annotated[float, Query(ge=0, le=1)] = 0.1,
    type_id: Word | None = None,
    tag: Word | None = None,
) -> Response:
    """The assets that may not last until a date, the likeliest to fail first."""
    return respond(forecast.at_risk(db, until, min_probability, paging, asset_filters(type_id, tag)))


@router.get("/forecast", response_model=schemas.Forecast, responses=ALSO_CSV)
def get_forecast(
    db: Db,
    wants_csv: WantsCsv,
    months: Annotated[int, Query(ge=1, le=60)] = 12,
    type_id: Word | None = None,
    tag: Word | None = None,
    part_id: Word | None = None,
) -> Response:
    """Replacements, failures, parts and cost by month, with 90% intervals, if the advice is followed."""
    asked = (db, months, asset_filters(type_id, tag), part_id)
    if wants_csv:
        with db.read() as connection:
            names = type_names(connection)
        return forecast.budget_sheet(forecast.monthly_forecast(*asked, most_assets=None), load_plant(db), names)
    return respond(forecast.monthly_forecast(*asked))


@router.delete("/parts/{part_id}", status_code=204)
def delete_part(db: Db, part_id: PartId) -> None:
    """Delete a part with its orders and its ledger, for good. Needs the admin role."""
    parts.delete_part(db, part_id)

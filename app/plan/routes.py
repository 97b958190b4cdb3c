from typing import Annotated

from fastapi import Query, Response

from app.advice.queries import asset_filters
from app.advice.work import KINDS, Kind
from app.engine.common.fields import Word
from app.plan import schemas, service, sheets
from app.site.plant import load_plant
from app.web.lists import ALSO_CSV, Pages, WantsCsv
from app.web.routing import Db, api_router, respond

router = api_router("Spares and planning")
Days = Annotated[float, Query(ge=0, le=3660, description="How far ahead to look.")]


@router.get("/plan", response_model=schemas.Plan, responses=ALSO_CSV)
def get_plan(
    db: Db,
    paging: Pages,
    wants_csv: WantsCsv,
    days: Days = 7,
    task: Kind | None = None,
    type_id: Word | None = None,
    tag: Word | None = None,
    machine_id: Word | None = None,
) -> Response:
    """What to inspect, order, repair, replace and read, the soonest first.

    Whatever the days, it has all that needs attention, such as a task that no reading will come before.
    """
    conditions = asset_filters(type_id, tag, machine_id=machine_id)
    plan = service.plan(db, days, None if wants_csv else paging, conditions, [task] if task else KINDS)
    return sheets.plan_sheet(plan, load_plant(db)) if wants_csv else respond(plan)


@router.get("/purchases", response_model=schemas.Purchases, responses=ALSO_CSV)
def list_purchases(db: Db, paging: Pages, wants_csv: WantsCsv, days: Days = 7) -> Response:
    """The plan's orders, gathered by shelf where there is one, and what the shelves need besides."""
    purchases = service.purchase_list(db, days, None if wants_csv else paging)
    return sheets.purchases_sheet(purchases, load_plant(db)) if wants_csv else respond(purchases)

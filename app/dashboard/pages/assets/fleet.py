"""The fleet, by when somebody has to act."""

from typing import Any, get_args

from fastapi import Request, Response
from sqlalchemy import Connection

from app import clock
from app.advice import queries
from app.advice.answers.schemas import State
from app.advice.cases import list_cases
from app.assets.types import type_names
from app.dashboard.charts.sparklines import sparklines
from app.dashboard.forms import typed
from app.dashboard.posting import page_router
from app.dashboard.rendering import go_to, plant_of, render
from app.notices.trouble import trouble
from app.site.plant import Plant
from app.storage import tables
from app.storage.paging import Paging
from app.web.routing import Db

router = page_router()
_PAGE_SIZE = 50
_MOST_OPEN = 1000
_TASKS = ("replace", "repair", "inspect", "order")
_SHOWN: dict[str, dict[str, Any]] = {
    **{task: {"open_task": task} for task in _TASKS},
    **{state: {"state": state} for state in get_args(State)},
    "run": {"needs_attention": False, "has_forecast": True, "response": "none"},
    "learning": {"state": "learning", "has_forecast": False},
    "answered": {"response": "any"},
    "watch": {"condition": "watch"},
    "doubtful": {"doubtful": True},
    "stale": {"stale": True},
}
"""The fleet's filter behind each tile."""


def _is_shown(group: Any, tile: str) -> bool:
    if tile in _TASKS:
        return tile in (group.open_tasks or "")
    known = group._asdict() | {
        "has_forecast": group.forecast_from is not None,
        "response": "any" if group.response_kind else "none",
        "needs_attention": group.urgency < tables.NOT_URGENT,
    }
    return all(known[name] == value for name, value in _SHOWN[tile].items())


def rows_with_charts(connection: Connection, plant: Plant, paging: Paging, **filters: Any) -> dict[str, Any]:
    """A page of rows, as `fleet_rows.html` takes them."""
    page = queries.fleet_by_date(connection, paging, plant.end_of_today(), **filters)
    charts = sparklines(connection, [row["asset_id"] for row in page["items"]])
    return page | {"items": [row | {"sparkline": charts.get(row["asset_id"])} for row in page["items"]]}


@router.get("/")
def fleet_page(
    request: Request,
    db: Db,
    search: str = "",
    type_id: str = "",
    tag: str = "",
    show: str = "",
    sort: str = "",
    cursor: str = "",
) -> Response:
    search, type_id, tag = map(typed, (search, type_id, tag))
    chosen = queries.asset_filters(type_id, tag, search)
    plant = plant_of(request)
    warnings = queries.catch_up(db)
    with db.read() as connection:
        groups = queries.fleet_counts(connection, *chosen)
        if not groups and not chosen:
            return go_to("/import")
        wanted = {"type_id": type_id, "tag": tag, "search": search, "sort": sort} | _SHOWN.get(show, {})
        context = {
            "page": rows_with_charts(connection, plant, Paging(_PAGE_SIZE, cursor), **wanted),
            "today": queries.count_due_by(connection, plant.end_of_today(), *chosen),
            "types": type_names(connection),
            "tags": queries.all_tags(connection),
            "trouble": trouble(connection),
        }
    filters = {"search": search, "type_id": type_id, "tag": tag, "show": show, "sort": sort, "cursor": cursor}
    return render(
        request,
        "fleet/fleet.html",
        counts={name: sum(group.assets for group in groups if _is_shown(group, name)) for name in _SHOWN},
        urgent=sum(group.assets for group in groups if group.urgency < tables.NOT_URGENT),
        total=sum(group.assets for group in groups),
        now=clock.now(),
        warnings=warnings,
        **context,
        **filters,
    )


@router.get("/cases")
def cases_page(request: Request, db: Db, cursor: str = "") -> Response:
    with db.read() as connection:
        still_open = [] if cursor else list_cases(connection, Paging(_MOST_OPEN), is_open=True)["items"]
        closed = list_cases(connection, Paging(_PAGE_SIZE, cursor), is_open=False)
    return render(request, "fleet/case_list.html", still_open=still_open, closed=closed, cursor=cursor)

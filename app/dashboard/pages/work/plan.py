"""The plan for the weekly meeting."""

from collections import defaultdict
from typing import Any

from fastapi import Request, Response

from app import clock
from app.advice.queries import all_tags, asset_filters
from app.advice.work import KINDS
from app.assets.types import type_names
from app.dashboard.charts.sparklines import sparklines
from app.dashboard.forms import days_ahead, typed
from app.dashboard.posting import page_router
from app.dashboard.rendering import plant_of, render
from app.notices.trouble import trouble
from app.plan.service import plan
from app.site.plant import Plant
from app.site.stops import coming_stops
from app.storage.paging import Paging
from app.web.routing import Db

router = page_router()
_PAGE_SIZE = 500
_WITH_CHARTS = 100  # Tasks. Each chart reads its asset's life.
_WORK = [kind for kind in KINDS if kind != "read"]  # Readings are the round's.
Item = dict[str, Any]


def _section(item: Item, plant: Plant) -> tuple[int, str]:
    """Its place and its title."""
    is_to_be_done = not item["response"] or item["response"]["response"] == "planned"
    if item["at_risk"] or (is_to_be_done and item["due_at"] <= plant.end_of_today()):
        return 0, "Today"
    if item["stop"]:
        return 2, f"In the stop “{item['stop']}”"
    return (1, "The days ahead") if is_to_be_done else (3, "Deferred or dismissed")


def _sections(items: list[Item], plant: Plant) -> dict[str, list[list[Item]]]:
    """By title. In each, a machine's tasks stand together, as do an asset's, in the place of the first of them."""
    sections = defaultdict[tuple[int, str], defaultdict[tuple[Any, ...], list[Item]]](lambda: defaultdict(list))
    for item in items:
        whose = (item["machine_id"],) if item["machine_id"] else (None, item["asset_id"])
        sections[_section(item, plant)][whose].append(item)
    in_order = sorted(sections.items(), key=lambda section: section[0][0])
    return {title: list(groups.values()) for (_, title), groups in in_order}


@router.get("/plan")
def plan_page(
    request: Request, db: Db, days: str = "", tag: str = "", cursor: str = "", saved: str = "", whole: str = ""
) -> Response:
    """The `whole` plan is for printing."""
    ahead, tag = days_ahead(days), typed(tag)
    made = plan(db, ahead, None if whole else Paging(_PAGE_SIZE, cursor), asset_filters(tag=tag), _WORK)
    with db.read() as connection:
        context = {
            "sparklines": sparklines(connection, {item["asset_id"] for item in made["items"][:_WITH_CHARTS]}),
            "types": type_names(connection),
            "tags": all_tags(connection),
            "stops": coming_stops(connection, clock.now()),
            "trouble": trouble(connection),
        }
    sections = _sections(made["items"], plant_of(request))
    if made["stock_orders"] and not cursor:
        sections = {"Today": []} | sections
    filters = {"days": ahead, "tag": tag, "cursor": cursor, "saved": saved, "whole": whole}
    return render(request, "work/plan.html", plan=made, sections=sections, now=clock.now(), **context, **filters)

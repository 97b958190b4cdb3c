"""The round on a phone, and the labels that lead to it."""

from datetime import timedelta
from typing import Any
from urllib.parse import urlsplit

import segno
from fastapi import Request, Response

from app import clock
from app.access.guard import is_loopback
from app.advice import queries
from app.assets.service import list_assets
from app.assets.types import type_names
from app.dashboard.forms import days_ahead, typed
from app.dashboard.pages.work.entries import store_entry
from app.dashboard.pages.work.points import points
from app.dashboard.plain_words import field_name, in_plain_words
from app.dashboard.posting import Posted, page_router
from app.dashboard.rendering import go_to, render, segment
from app.errors import Invalid, NotFound
from app.history.loading import unknown_asset
from app.storage.database import Database
from app.storage.paging import Paging
from app.storage.tables import assets
from app.web.routing import AssetId, Config, Db, base_url, respond

router = page_router()
_MOST_POINTS = 200  # More than anyone walks in a shift.
_LABELS_AT_ONCE = 120  # Five sheets.


@router.get("/round")
def round_page(request: Request, db: Db, days: str = "", tag: str = "", cursor: str = "") -> Response:
    ahead, tag = days_ahead(days), typed(tag)
    warnings = queries.catch_up(db)
    until = clock.now() + timedelta(days=ahead)
    with db.read() as connection:
        page = queries.inspection_round(
            connection, Paging(_MOST_POINTS, cursor), until, *queries.asset_filters(tag=tag)
        )
        context = {"points": points(connection, page["items"]), "types": type_names(connection)}
        tags = queries.all_tags(connection)
    return render(request, "work/round.html", page=page, days=ahead, tag=tag, tags=tags, warnings=warnings, **context)


@router.get("/round/{asset_id}")
def one_point(request: Request, db: Db, asset_id: AssetId) -> Response:
    """Where a label leads, whether the point is due or not."""
    with db.read() as connection:
        rows = queries.fleet_rows(connection, assets.c.id == asset_id)
        if not rows:
            raise unknown_asset(asset_id)
        context = {"points": points(connection, rows), "types": type_names(connection)}
    return render(request, "work/round.html", is_one=True, **context)


def _alarm(db: Database, asset_id: str) -> str | None:
    """What the technician should know before walking on."""
    with db.read() as connection:
        tasks = queries.stored_work(connection, asset_id).tasks
    for task in tasks:
        if task.kind == "inspect" or (task.kind == "replace" and task.is_due and not task.is_planned):
            return in_plain_words(f"{task.kind.capitalize()}: {task.line}")
    return None


def _refusal(errors: dict[str, str]) -> str:
    name, detail = next(iter(errors.items()))
    return in_plain_words(f"{field_name(name.removeprefix('values/'))}: {detail}." if name else detail)


@router.post("/round")
def take_entry(request: Request, db: Db, form: Posted) -> Response:
    """The phone's script keeps an entry until it gets one of these answers."""
    answer: dict[str, Any] = {}
    with form.attempt():
        try:
            answer = {"saved": True, "alarm": _alarm(db, store_entry(db, form))}
        except NotFound:
            raise Invalid("The asset has been deleted.") from None
    if "application/json" in request.headers.get("accept", ""):
        return respond(answer or {"saved": False, "refusal": _refusal(form.errors)})
    if not answer:
        raise Invalid(_refusal(form.errors))
    return go_to("/round")


@router.get("/labels")
def labels_page(
    request: Request, db: Db, settings: Config, tag: str = "", type_id: str = "", cursor: str = ""
) -> Response:
    tag, type_id = typed(tag), typed(type_id)
    address = (settings.public_url or base_url(request)).rstrip("/")
    with db.read() as connection:
        page = list_assets(connection, Paging(_LABELS_AT_ONCE, cursor), type_id or None, tag or None)
        context = {"types": type_names(connection), "tags": queries.all_tags(connection)}
    # A quarter of such a code may be scratched or oily, and it still reads.
    codes = {each["id"]: segno.make_qr(f"{address}/round/{segment(each['id'])}", error="q") for each in page["items"]}
    is_local = is_loopback(urlsplit(address).hostname)
    filters = {"tag": tag, "type_id": type_id}
    return render(
        request, "work/labels.html", page=page, codes=codes, address=address, is_local=is_local, **context, **filters
    )

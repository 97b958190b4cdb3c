"""All of an asset's readings and events, and correcting one."""

from datetime import datetime
from typing import Any, Literal, get_args

from fastapi import Request, Response

from app.dashboard.forms import Form, given
from app.dashboard.posting import Posted, page_router
from app.dashboard.rendering import go_to, plant_of, render, segment
from app.errors import NotFound
from app.history import listing, loading, store
from app.history.records import FINDING, Event, EventKind, Reading
from app.history.schemas import ONLY_FOR, NewEvent, NewReading, as_sent
from app.intake import corrections
from app.site.plant import Plant
from app.storage import tables
from app.storage.database import Database
from app.storage.paging import Paging
from app.web.editing import Edit
from app.web.routing import AssetId, Db, SerialId

router = page_router()
Which = Literal["readings", "events"]
_KINDS: dict[str, Any] = {"readings": Reading, "events": Event}
_PAGE_SIZE = 50
_TIMES = ("at", "since_at")
_WORDS = ("event", "reference", "note", "mode")


def _list_page(request: Request, db: Database, asset_id: str, which: Which, form: Form) -> Response:
    query = request.query_params
    with db.read() as connection:
        position = loading.position(connection, asset_id, lock=False)
        page = listing.list_records(
            connection,
            getattr(tables, which),
            Paging(_PAGE_SIZE, query.get("cursor")),
            asset_id=asset_id,
            include_withdrawn=bool(query.get("withdrawn")),
            newest_first=not query.get("oldest"),
        )
    context = {"asset": position.asset, "spec": position.spec, "which": which, "query": query}
    return render(request, "fleet/records.html", page=page, form=form, **context)


@router.get("/assets/{asset_id}/records/{which}")
def records_page(request: Request, db: Db, asset_id: AssetId, which: Which) -> Response:
    return _list_page(request, db, asset_id, which, Form())


def _back_to_the_list(request: Request, asset_id: str, which: Which, saved: str) -> Response:
    """To the page of it that the person came from."""
    url = request.url.remove_query_params("again").include_query_params(saved=saved)
    return go_to(f"/assets/{segment(asset_id)}/records/{which}?{url.query}")


@router.post("/assets/{asset_id}/records/{which}")
def withdraw_record(request: Request, db: Db, asset_id: AssetId, which: Which, form: Posted) -> Response:
    with form.attempt():
        corrections.withdraw(db, asset_id, _KINDS[which], form.serial("id"))
        return _back_to_the_list(request, asset_id, which, "withdrawn")
    return _list_page(request, db, asset_id, which, form)


def _as_sent(db: Database, asset_id: str, which: Which, record_id: int) -> dict[str, Any]:
    """By the names of the form's fields."""
    table = getattr(tables, which)
    with db.read() as connection:
        pk = listing.asset_pk(connection, asset_id)
        found = store.load_where(connection, _KINDS[which], pk, table.c.id == record_id, table.c.withdrawn_at.is_(None))
    if not found or getattr(found[0], "kind", None) == FINDING:
        raise NotFound("There is no such record.")
    sent = as_sent(found[0])
    del sent["id"]
    sensors = {f"values/{name}": value for name, value in sent.pop("values", {}).items()}
    return sent | sensors | ({} if "at" in sent else {"life": found[0].life})


def _as_text(value: Any, plant: Plant) -> str:
    if isinstance(value, datetime):
        return f"{value.astimezone(plant.zone):%Y-%m-%dT%H:%M}"
    if isinstance(value, bool):
        return "yes" if value else "no"
    return f"{value:.12g}" if isinstance(value, float) else str(value)


def _typed(form: Form, name: str, old: Any) -> Any:
    if name in _TIMES:
        return form.time(name)
    if name == "running":
        return {"yes": True, "no": False}.get(form.text(name) or "")
    if name in _WORDS or isinstance(old, str):
        return form.text(name)
    return form.whole(name) if name == "life" else form.number(name)


def _corrected(which: Which, sent: dict[str, Any], form: Form, plant: Plant) -> Edit | None:
    """`None` if nothing was changed. A field that was left alone keeps its seconds and its last digits."""
    model: Any = NewReading if which == "readings" else NewEvent
    names = form.changes({name: _as_text(value, plant) for name, value in sent.items()})
    changed = {
        name: _typed(form, name, sent.get(name)) for name in names if name.partition("/")[0] in model.model_fields
    }
    form.check()
    if not changed:
        return None
    sensors = {name.removeprefix("values/"): changed.pop(name) for name in list(changed) if name.startswith("values/")}
    return Edit(changed | given(values=sensors or None))


def _record_page(request: Request, db: Database, asset_id: str, which: Which, record_id: int, form: Form) -> Response:
    sent = _as_sent(db, asset_id, which, record_id)
    with db.read() as connection:
        position = loading.position(connection, asset_id, lock=False)
    return render(
        request,
        "fleet/record.html",
        asset=position.asset,
        spec=position.spec,
        which=which,
        values={name: _as_text(value, plant_of(request)) for name, value in sent.items()},
        is_grade=isinstance(sent.get("value"), str),
        kinds=get_args(EventKind),
        details=[name for name, kind in ONLY_FOR.items() if kind == sent.get("event") and name != "historical"],
        query=request.url.query,
        form=form,
    )


@router.get("/assets/{asset_id}/records/{which}/{record_id}")
def record_page(request: Request, db: Db, asset_id: AssetId, which: Which, record_id: SerialId) -> Response:
    return _record_page(request, db, asset_id, which, record_id, Form())


@router.post("/assets/{asset_id}/records/{which}/{record_id}")
def correct_record(
    request: Request, db: Db, asset_id: AssetId, which: Which, record_id: SerialId, form: Posted
) -> Response:
    with form.attempt():
        edit = _corrected(which, _as_sent(db, asset_id, which, record_id), form, plant_of(request))
        if edit:
            kind: Any = Reading if which == "readings" else Event
            corrections.correct(db, asset_id, kind, record_id, edit)
        return _back_to_the_list(request, asset_id, which, "corrected" if edit else "")
    try:
        return _record_page(request, db, asset_id, which, record_id, form)
    except NotFound:  # It has been withdrawn, which the form's error says.
        return _list_page(request, db, asset_id, which, form)

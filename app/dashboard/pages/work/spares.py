"""What to order, and the shelves."""

from typing import Any

from fastapi import Request, Response

from app import clock
from app.advice.queries import current_situation
from app.advice.work import WEEK
from app.dashboard.forms import Form, Posted, given, page_router
from app.dashboard.rendering import go_to, render
from app.engine.asset_type import Unanswerable
from app.engine.common.fields import Spec, Word
from app.errors import Conflict, Invalid, validated
from app.history.schemas import NewEvent
from app.intake.events import add_event
from app.plan.service import purchase_list
from app.spares import parts
from app.spares.reorder import part_recommendation
from app.storage.database import Database
from app.storage.paging import Paging
from app.web.routing import Db

router = page_router()
_PURCHASES_SHOWN = 200


class _Named(Spec):
    part_id: Word


def _advice(db: Database, part_id: str) -> dict[str, Any]:
    try:
        return part_recommendation(db, part_id)
    except (Conflict, Unanswerable) as error:
        return {"order_now": 0, "reason": f"No advice. {error}", "assets": [], "warnings": []}


def _spares_page(request: Request, db: Database, form: Form) -> Response:
    with db.read() as connection:
        page = parts.list_parts(connection, Paging(20, request.query_params.get("cursor")))
        shelves = [
            part
            | {"orders": parts.list_orders(connection, part["id"], Paging(50), "open")["items"]}
            | {"movements": parts.list_movements(connection, part["id"], Paging(6), newest_first=True)["items"]}
            for part in page["items"]
        ]
    shelves = [shelf | {"advice": _advice(db, shelf["id"])} for shelf in shelves]
    to_order = purchase_list(db, WEEK, None)
    return render(
        request,
        "work/spares.html",
        purchases=to_order,
        most_shown=_PURCHASES_SHOWN,
        purchase_of={each["part_id"]: each for each in to_order["items"]},
        shelves=shelves,
        page=page,
        form=form,
        saved=request.query_params.get("saved"),
    )


@router.get("/spares")
def spares_page(request: Request, db: Db) -> Response:
    return _spares_page(request, db, Form())


def _mark_ordered(db: Database, asset_id: str) -> None:
    """For an asset with no shelf. One with no dates is taken to have its last known age."""
    asset_id = validated(_Named, {"part_id": asset_id}).part_id
    situation = current_situation(db, asset_id)
    if situation.has_spare:  # Somebody else was quicker.
        return
    now = clock.now().replace(microsecond=0)
    moment = {"at": now} if situation.calendar else {"age": situation.assessment.age}
    add_event(db, asset_id, validated(NewEvent, {"event": "spare_ordered"} | moment).record(now))


@router.post("/spares")
def change_spares(request: Request, db: Db, form: Posted) -> Response:
    action = form.name.partition(" ")[0]  # The rest of the name tells one part's form from another's.
    with form.attempt():
        if action == "ordered":
            _mark_ordered(db, form.values.get("id", ""))
            return go_to("/spares?saved=order")
        part_id = validated(_Named, {"part_id": form.values.get("part_id")}).part_id
        order_id = min(abs(int(form.whole("order_id") or 0)), 2**62)
        if action == "order":
            fields = given(
                quantity=form.whole("quantity"), due_at=form.time("due_at"), reference=form.text("reference")
            )
            form.check()
            parts.place_order(db, part_id, validated(parts.NewOrder, fields))
        elif action == "receive":
            parts.receive_order(db, part_id, order_id, parts.Receipt())
        elif action == "cancel":
            parts.cancel_order(db, part_id, order_id)
        elif action in ("count", "part"):
            fields = given(name=form.text("name"), on_hand=form.whole("on_hand"), unit_cost=form.number("unit_cost"))
            form.check()
            with db.read() as connection:
                known = parts.find_part(connection, part_id)
            if known and action == "part":
                raise Invalid.field("part_id", "is already a part's number")
            parts.put_part(db, part_id, validated(parts.NewPart, (known or {}) | {"on_hand": None} | fields))
        return go_to(f"/spares?saved={action}")
    return _spares_page(request, db, form)

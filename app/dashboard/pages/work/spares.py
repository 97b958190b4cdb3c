"""What to order, and the shelves."""

import math
from datetime import timedelta
from typing import Any

from fastapi import Request, Response
from sqlalchemy import Connection, func, select

from app import clock
from app.advice.queries import current_situation
from app.advice.work import WEEK
from app.dashboard.forms import NOT_THIS_PAGES, Form, given, new_id
from app.dashboard.posting import Posted, page_router
from app.dashboard.rendering import go_to, render
from app.engine.asset_type import Unanswerable
from app.engine.common.fields import Spec, Word
from app.errors import Conflict, Invalid, validated
from app.history.position import Position
from app.history.records import Event
from app.history.schemas import NewEvent
from app.intake import corrections
from app.intake.events import add_event
from app.intake.ingest import receiving
from app.plan.service import purchase_list
from app.spares import parts
from app.spares.own_orders import own_spares
from app.spares.reorder import part_recommendation
from app.storage.database import Database
from app.storage.paging import Paging
from app.storage.tables import assets, lives, part_orders
from app.web.editing import Edit
from app.web.routing import Db

router = page_router()
_PURCHASES_SHOWN = 200
_SAME_ORDER_WITHIN = timedelta(days=1)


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
    with db.read() as connection:
        own = own_spares(connection)
        named = [each["asset_ids"][0] for each in to_order["items"][:_PURCHASES_SHOWN] if not each["part_id"]]
        numbers = select(assets.c.id, func.max(lives.c.number)).join(lives).where(assets.c.id.in_(named))
        life_of = {row[0]: row[1] for row in connection.execute(numbers.group_by(assets.c.id))}
        last_order = connection.scalar(select(func.max(part_orders.c.id))) or 0
    return render(
        request,
        "work/spares.html",
        purchases=to_order,
        most_shown=_PURCHASES_SHOWN,
        purchase_of={each["part_id"]: each for each in to_order["items"]},
        shelves=shelves,
        own_spares=own,
        life_of=life_of,
        last_order=last_order,
        page=page,
        form=form,
        saved=request.query_params.get("saved"),
    )


@router.get("/spares")
def spares_page(request: Request, db: Db) -> Response:
    return _spares_page(request, db, Form())


def _record_own(db: Database, form: Form, kind: str) -> None:
    """A spare for one asset. One with no dates is taken to have its last known age."""
    asset_id = new_id(form)
    situation = current_situation(db, asset_id)
    now = clock.now().replace(microsecond=0)
    moment = {"at": now} if situation.calendar else {"age": situation.assessment.age}

    def check(_: Connection, position: Position) -> None:
        current = position.current
        if form.values.get("seen", str(current.life.number)) != str(current.life.number):
            raise Conflict(f"Nothing was recorded, as the part in “{asset_id}” has been replaced meanwhile.")
        if kind == "spare_received" and current.spare_ordered_age is None:
            raise Conflict(f"Nothing was recorded, as the order for “{asset_id}” has been cancelled.")
        if current.has_own_spare or (kind == "spare_ordered" and current.spare_ordered_age is not None):
            done = "received" if current.has_own_spare else "ordered"
            raise Conflict(f"Nothing was recorded, as the spare for “{asset_id}” has been {done} already.")

    fields = given(event=kind, reference=form.text("reference"))
    recorded, *_ = add_event(db, asset_id, validated(NewEvent, fields | moment).record(now), check=check)
    if not recorded.is_new:
        raise Conflict(f"Nothing was recorded, as an earlier spare for “{asset_id}” has that order number.")


def _cancel_own(db: Database, asset_id: str, event_id: int) -> None:
    with receiving(db, [asset_id]) as intake:
        position = intake.position(asset_id)
        order = corrections.standing_record(intake.connection, asset_id, Event, event_id)
        if position.current.has_own_spare or order.life != position.current.life.number:
            raise Conflict(f"Nothing was cancelled, as the spare for “{asset_id}” has come meanwhile.")
        corrections.withdraw_within(intake, position, Event, event_id)


def _place_order(db: Database, part_id: str, form: Form) -> None:
    fields = given(quantity=form.whole("quantity"), due_at=form.time("due_at"), reference=form.text("reference"))
    form.check()
    new = validated(parts.NewOrder, fields)
    last_seen = form.serial("seen") if "seen" in form.values else math.inf

    def check(connection: Connection) -> None:
        placed = select(part_orders).where(part_orders.c.part_id == part_id, part_orders.c.status != "cancelled")
        orders = connection.execute(placed.order_by(part_orders.c.id.desc())).all()
        if same := next((each for each in orders if new.reference and each.reference == new.reference), None):
            raise Invalid.field("reference", f"is that of an order for {same.quantity} which is {same.status} already")
        for each in orders:
            is_alike = each.quantity == new.quantity and not (each.reference and new.reference)
            if each.id > last_seen or (is_alike and clock.now() - each.placed_at < _SAME_ORDER_WITHIN):
                name = f"“{each.reference}”" if each.reference else f"No. {each.id}"
                form.ask(f"Order {name}, for {each.quantity}, has just been recorded.", "It is another: record it")
                break

    parts.place_order(db, part_id, new, check=check)


def _change_order(db: Database, part_id: str, order_id: int, form: Form) -> str:
    """Take in a delivery, a new date, or both. Returns what the page is to say."""
    due_at = form.time("due_at")
    if form.text("decision") == "date":
        if due_at is None:
            form.errors.setdefault("due_at", "is needed")
        form.check()
        parts.redate_order(db, part_id, order_id, due_at or clock.now())
        return "date"

    def check(connection: Connection) -> None:
        order = parts.get_order(connection, part_id, order_id)
        if order["status"] != "open":
            raise Conflict(f"Nothing was put on the shelf, as that order has been {order['status']} already.")
        form.check_seen(order["received"], "A delivery of this order has been recorded since you opened the page.")

    receipt = given(quantity=form.whole("quantity"))
    if "quantity" in form.values and not receipt:
        form.errors.setdefault("quantity", "is needed")
    form.check()
    order = parts.receive_order(db, part_id, order_id, validated(parts.Receipt, receipt), check=check)
    if due_at and order["status"] == "open":  # It is for the rest.
        parts.redate_order(db, part_id, order_id, due_at)
    return "receive"


def _count(db: Database, part_id: str, form: Form) -> None:
    if (on_hand := form.whole("on_hand")) is None:
        form.errors.setdefault("on_hand", "is needed")
    form.check()
    with db.read() as connection:
        stored = parts.get_part(connection, part_id)["on_hand"]
    form.check_seen(stored, f"The stock has moved since you opened the page, to {stored}. Is your count of now?")
    parts.put_part(db, part_id, Edit({"on_hand": on_hand}))


def _add_part(db: Database, part_id: str, form: Form) -> None:
    fields = given(name=form.text("name"), on_hand=form.whole("on_hand"), unit_cost=form.number("unit_cost"))
    form.check()
    with db.read() as connection:
        if parts.find_part(connection, part_id):
            raise Invalid.field("part_id", "is already a part's number")
    parts.put_part(db, part_id, validated(parts.NewPart, fields))


def _change_shelf(db: Database, action: str, form: Form) -> str:
    part_id = validated(_Named, {"part_id": form.text("part_id")}).part_id
    if action == "receive":
        return _change_order(db, part_id, form.serial("order_id"), form)
    if action == "cancel":
        parts.cancel_order(db, part_id, form.serial("order_id"))
    elif action in ("order", "count", "part"):
        {"order": _place_order, "count": _count, "part": _add_part}[action](db, part_id, form)
    else:
        raise Invalid(NOT_THIS_PAGES)
    return action


@router.post("/spares")
def change_spares(request: Request, db: Db, form: Posted) -> Response:
    action = form.name.partition(" ")[0]  # The rest of the name tells one part's form from another's.
    with form.attempt():
        if action in ("ordered", "received"):
            _record_own(db, form, f"spare_{action}")
        elif action == "unordered":
            _cancel_own(db, new_id(form), form.serial("event_id"))
        else:
            action = _change_shelf(db, action, form)
        return go_to(f"/spares?saved={action}")
    return _spares_page(request, db, form)

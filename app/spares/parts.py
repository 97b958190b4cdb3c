"""Parts, their orders, and the ledger."""

from collections.abc import Callable
from datetime import datetime, timedelta
from typing import Annotated, Any

from pydantic import Field
from pydantic_core import from_json
from sqlalchemy import Connection, delete, func, insert, select, update

from app import clock
from app.advice.service import settle
from app.assets.types import outdate
from app.audit import trail
from app.engine.common.fields import RoundTrip, Spec, Word
from app.errors import Conflict, Invalid, NotFound
from app.site.shelf import PartSpec, lock_part, move, unknown_part
from app.spares.terms import terms_of, types_drawing_on
from app.storage.database import Database, insert_if_absent
from app.storage.paging import Paging, page
from app.storage.tables import assets, part_orders, parts, stock_movements
from app.web.editing import Edit, resolved

_MOST = 1_000_000
Quantity = Annotated[int, Field(strict=True, ge=1, le=_MOST)]
Check = Callable[[Connection], None]
"""A caller's own look at the part while it is locked. It may refuse the change."""


class NewPart(RoundTrip, PartSpec):
    """A spare that one or more types draw on, by their `part_id`."""

    read_only = ("id", "on_order", "counted_at")
    on_hand: Annotated[int, Field(strict=True, ge=0, le=_MOST)] | None = None
    """A count of the shelf. Left out, the stock stays as it is."""


class NewOrder(Spec):
    quantity: Quantity
    due_at: clock.Time | None = None
    """By default, one lead time from now."""
    reference: Word | None = None
    """Such as the purchase order's number. Sending it again gives the same order, with any new `due_at`."""


class Receipt(Spec):
    quantity: Quantity | None = None
    """By default, all that is outstanding."""
    reference: Word | None = None
    """Such as the delivery note's number. Sending it again adds nothing."""


_outstanding = func.coalesce(func.sum(part_orders.c.quantity - part_orders.c.received), 0)
_PARTS = select(
    parts,
    select(_outstanding)
    .where(part_orders.c.part_id == parts.c.id, part_orders.c.status == "open")
    .scalar_subquery()
    .label("on_order"),
)


def _show(row: Any) -> dict[str, Any]:
    return {
        "id": row.id,
        "on_hand": row.on_hand,
        "on_order": int(row.on_order),
        **from_json(row.spec),
        "counted_at": row.counted_at,
    }


def _show_order(row: Any) -> dict[str, Any]:
    return {column.name: getattr(row, column.name) for column in part_orders.c}


def find_part(connection: Connection, part_id: str) -> dict[str, Any] | None:
    row = connection.execute(_PARTS.where(parts.c.id == part_id)).first()
    return _show(row) if row else None


def get_part(connection: Connection, part_id: str) -> dict[str, Any]:
    part = find_part(connection, part_id)
    if part is None:
        raise unknown_part(part_id)
    return part


def list_parts(connection: Connection, paging: Paging) -> dict[str, Any]:
    return page(connection, _PARTS, [parts.c.id], paging, _show)


def _locked(connection: Connection, part_id: str) -> Any:
    part = lock_part(connection, part_id)
    if part is None:
        raise unknown_part(part_id)
    return part


def _note_supply(connection: Connection, part_id: str, now: datetime) -> None:
    """The buyer has acted, so whatever is due from here on is news."""
    connection.execute(update(parts).where(parts.c.id == part_id).values(changed_at=now, announced_order=0))


def _outdate_users(db: Database, part_id: str) -> None:
    with db.read() as connection:
        type_ids = list(types_drawing_on(connection, part_id))
    outdate(db, assets.c.type_id.in_(type_ids))


def put_part(
    db: Database, part_id: str, given: NewPart | Edit, now: datetime | None = None
) -> tuple[dict[str, Any], bool]:
    with db.write() as connection:
        lock_part(connection, part_id)
        new = resolved(NewPart, find_part(connection, part_id), given)
        if isinstance(given, Edit) and not given.mentions("on_hand"):  # Nobody has counted the shelf.
            new = new.model_copy(update={"on_hand": None})
        old = save_part(connection, part_id, new, now or clock.now())
        shown = get_part(connection, part_id)
    advise_users(db, part_id, new, old)
    return shown, old is None


def save_part(connection: Connection, part_id: str, new: NewPart, now: datetime) -> str | None:
    """Returns its terms as they were stored, for `advise_users` after the commit."""
    spec = new.model_dump_json(exclude={"on_hand"})
    row = {"id": part_id, "on_hand": 0, "spec": "", "counted_at": now, "changed_at": now, "announced_order": 0}
    connection.execute(insert_if_absent(connection, parts).values(row))
    old = _locked(connection, part_id)
    counted = {} if new.on_hand is None else {"counted_at": now}
    connection.execute(update(parts).where(parts.c.id == part_id).values(spec=spec, changed_at=now, **counted))
    trail.note(connection, "part", part_id, from_json(old.spec or "null"), from_json(spec))
    if new.on_hand is not None and new.on_hand != old.on_hand:
        move(connection, old, "count", new.on_hand - old.on_hand, now)
        _note_supply(connection, part_id, now)
    return old.spec or None


def advise_users(db: Database, part_id: str, new: NewPart, old_terms: str | None) -> None:
    if new.model_dump_json(exclude={"on_hand"}) != old_terms:
        _outdate_users(db, part_id)
    settle(db, part_id)


def restore_part(db: Database, part_id: str, part: NewPart, orders: list[NewOrder]) -> None:
    """Create a part from an export, unless it is there already: its stock has moved on since."""
    with db.read() as connection:
        if find_part(connection, part_id):
            return
    put_part(db, part_id, part)
    for order in orders:
        place_order(db, part_id, order)


def delete_part(db: Database, part_id: str) -> None:
    with db.write() as connection:
        _locked(connection, part_id)
        trail.note(connection, "part", part_id, get_part(connection, part_id), None)
        connection.execute(delete(parts).where(parts.c.id == part_id))
    _outdate_users(db, part_id)


def open_orders(connection: Connection, part_id: str) -> list[dict[str, Any]]:
    """As `NewOrder`s for what is outstanding."""
    rows = connection.execute(
        select(part_orders)
        .where(part_orders.c.part_id == part_id, part_orders.c.status == "open")
        .order_by(part_orders.c.id)
    )
    return [{"quantity": row.quantity - row.received, "due_at": row.due_at, "reference": row.reference} for row in rows]


def list_orders(connection: Connection, part_id: str, paging: Paging, status: str | None = None) -> dict[str, Any]:
    get_part(connection, part_id)
    query = select(part_orders).where(
        part_orders.c.part_id == part_id, *([part_orders.c.status == status] if status else [])
    )
    return page(connection, query, [part_orders.c.id], paging, _show_order)


def list_movements(
    connection: Connection, part_id: str, paging: Paging, *, newest_first: bool = False
) -> dict[str, Any]:
    get_part(connection, part_id)
    query = select(stock_movements).where(stock_movements.c.part_id == part_id)

    def item(row: Any) -> dict[str, Any]:
        return {column.name: getattr(row, column.name) for column in stock_movements.c}

    return page(connection, query, [stock_movements.c.id], paging, item, descending=newest_first)


def _usual_due(connection: Connection, part: Any, now: datetime) -> datetime | None:
    try:
        terms = terms_of(PartSpec.model_validate_json(part.spec), types_drawing_on(connection, part.id))
    except Conflict:
        return None
    days = terms.lead.average / terms.per_day if terms.lead and terms.per_day else None
    return now + timedelta(days=days) if days is not None and days < 36_500 else None


def place_order(
    db: Database, part_id: str, new: NewOrder, now: datetime | None = None, check: Check | None = None
) -> tuple[dict[str, Any], bool]:
    with db.write() as connection:
        part = _locked(connection, part_id)
        if check:
            check(connection)
        time = now or clock.now()
        same = select(part_orders).where(part_orders.c.part_id == part_id, part_orders.c.reference == new.reference)
        old = connection.execute(same.where(part_orders.c.status != "cancelled")).first() if new.reference else None
        if old:
            if old.quantity != new.quantity:
                raise Conflict(
                    f"Order {old.id} has this reference and a quantity of {old.quantity}. Cancel it, or use "
                    "another reference."
                )
            if old.status != "open" or new.due_at in (None, old.due_at):
                return _show_order(old), False
        change: Any
        if old:
            change = update(part_orders).where(part_orders.c.id == old.id).values(due_at=new.due_at)
        else:
            values = new.model_dump() | {"due_at": new.due_at or _usual_due(connection, part, time), "placed_at": time}
            change = insert(part_orders).values(part_id=part_id, received=0, status="open", **values)
        row = connection.execute(change.returning(part_orders)).one()
        trail.note(connection, "order", part_id, _show_order(old) if old else None, _show_order(row))
        _note_supply(connection, part_id, time)
    settle(db, part_id, now)
    return _show_order(row), not old


def redate_order(db: Database, part_id: str, order_id: int, due_at: datetime) -> None:
    """Give an open order another date."""
    with db.write() as connection:
        _locked(connection, part_id)
        order = get_order(connection, part_id, order_id)
        if order["status"] != "open":
            raise Conflict(f"The order is {order['status']}, so its date stays.")
        connection.execute(update(part_orders).filter_by(id=order_id).values(due_at=due_at))
        trail.note(connection, "order", part_id, order, order | {"due_at": due_at})
        _note_supply(connection, part_id, clock.now())
    settle(db, part_id)


def get_order(connection: Connection, part_id: str, order_id: int) -> dict[str, Any]:
    row = connection.execute(
        select(part_orders).where(part_orders.c.part_id == part_id, part_orders.c.id == order_id)
    ).first()
    if row is None:
        raise NotFound(f"The part {part_id!r} has no order {order_id}.")
    return _show_order(row)


def receive_order(
    db: Database, part_id: str, order_id: int, receipt: Receipt, now: datetime | None = None, check: Check | None = None
) -> dict[str, Any]:
    """Receiving a whole order again changes nothing."""
    with db.write() as connection:
        part = _locked(connection, part_id)
        if check:
            check(connection)
        order = get_order(connection, part_id, order_id)
        time = now or clock.now()
        same = select(stock_movements.c.id).where(
            stock_movements.c.order_id == order_id, stock_movements.c.reference == receipt.reference
        )
        is_repeat = order["status"] == "received" and receipt.quantity in (None, order["quantity"])
        if is_repeat or (receipt.reference and connection.scalar(same)):
            return order
        if order["status"] != "open":
            raise Conflict(f"The order is {order['status']}, so nothing more can be received. Count the shelf instead.")
        outstanding = order["quantity"] - order["received"]
        quantity = receipt.quantity or outstanding
        if quantity > outstanding:
            raise Invalid.field(
                "quantity",
                f"is more than the {outstanding} outstanding; receive those, and count the shelf for the rest",
            )
        change: dict[str, Any] = {"received": order["received"] + quantity}
        change |= {"status": "received", "closed_at": time} if quantity == outstanding else {}
        connection.execute(update(part_orders).where(part_orders.c.id == order_id).values(change))
        move(connection, part, "receipt", quantity, time, order_id=order_id, reference=receipt.reference)
    settle(db, part_id, now)
    return order | change


def cancel_order(db: Database, part_id: str, order_id: int) -> dict[str, Any]:
    """Cancel what is outstanding."""
    with db.write() as connection:
        _locked(connection, part_id)
        order = get_order(connection, part_id, order_id)
        if order["status"] == "received":
            raise Conflict("The order has been received, so it cannot be cancelled.")
        change = {"status": "cancelled", "closed_at": order["closed_at"] or clock.now()}
        connection.execute(update(part_orders).where(part_orders.c.id == order_id).values(change))
        if order["status"] != "cancelled":
            trail.note(connection, "order", part_id, order, None, "cancelled")
        _note_supply(connection, part_id, clock.now())
    settle(db, part_id)
    return order | change

"""A part's stock and open orders, and who gets which."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import lru_cache
from typing import Any, NamedTuple

from sqlalchemy import Connection, and_, bindparam, func, insert, select, update

from app.audit import trail
from app.clock import LATEST
from app.engine.asset_type import AssetType, units_per_day
from app.engine.common.fields import Chance, NonNegative, Spec, Text, Word
from app.engine.spec.lead_time import Distribution, LeadTime, Scaled, as_distribution
from app.errors import NotFound
from app.storage.tables import IS_COVERED, assessments, assets, part_orders, parts, stock_movements

NEVER = 1e300
"""The `need_time` of an asset that is not expected to need a spare."""
FROM_STOCK, UNCOVERED = "stock", "none"
ZERO_STOCK = "The shelf showed no stock when this part was fitted. Count the shelf."


class PartSpec(Spec):
    name: Text | None = None
    lead_time: LeadTime | None = None
    """It overrides that of the types that draw on the part."""
    review_interval: NonNegative | None = None
    """How often the buyer looks. By default, the time between the assets' readings."""
    time_unit: Word | None = None
    """Of the two above. By default, that of the types that draw on the part."""
    unit_cost: NonNegative | None = None
    stockout_probability: Chance = 0.05

    def scale_for(self, spec: AssetType) -> float | None:
        """How much a part of this type ages in one unit of this part's time. `None` if nothing tells."""
        per_day = units_per_day(self.time_unit) if self.time_unit else None
        if per_day and spec.usage:
            return spec.usage / per_day
        return 1.0 if self.time_unit in (None, spec.time_unit) else None

    def lead_for(self, spec: AssetType) -> Distribution | None:
        """The lead time in the type's unit."""
        scale = self.scale_for(spec)
        if self.lead_time is None or scale is None:
            return None
        return Scaled(base=as_distribution(self.lead_time), factor=scale)


@dataclass(frozen=True, slots=True)
class OpenOrder:
    id: int
    quantity: int
    due_at: datetime | None


@dataclass(frozen=True, slots=True)
class Shelf:
    part_id: str
    spec: PartSpec
    on_hand: int
    orders: list[OpenOrder]
    """The earliest due first."""

    @property
    def supply(self) -> int:
        return self.on_hand + sum(order.quantity for order in self.orders)

    def cover(self, rank: int) -> str:
        """What the asset gets that has `rank` others ahead of it: stock, an order and its date, or nothing."""
        rank -= self.on_hand
        if rank < 0:
            return FROM_STOCK
        for order in self.orders:
            rank -= order.quantity
            if rank < 0:
                return f"order {order.id} {order.due_at.isoformat() if order.due_at else ''}"
        return UNCOVERED


def is_overdue(due_at: datetime, now: datetime) -> bool:
    return now - due_at > timedelta(days=1)


def cover_due_at(cover: str) -> datetime | None:
    return datetime.fromisoformat(due) if (due := cover.split(" ")[2]) else None


_open = and_(part_orders.c.part_id == parts.c.id, part_orders.c.status == "open")
_SHELF = (
    select(
        parts.c.spec,
        parts.c.on_hand,
        part_orders.c.id,
        part_orders.c.quantity - part_orders.c.received,
        part_orders.c.due_at,
    )
    .outerjoin(part_orders, _open)
    .where(parts.c.id == bindparam("id"))
)
_need, _pk = assessments.c.need_time, assessments.c.asset_pk
_USERS = (
    select(assets.c.id, _pk, _need, assessments.c.cover).join(assets).where(assessments.c.part_id == bindparam("id"))
)
_NEEDIEST = _USERS.where(_need < NEVER).order_by(_need, _pk).limit(bindparam("most"))
_parse_spec = lru_cache(maxsize=1024)(PartSpec.model_validate_json)


def unknown_part(part_id: str) -> NotFound:
    return NotFound(f"There is no part {part_id!r}. Create it with PUT /v1/parts/{{id}}, or check the id.")


def load_shelf(connection: Connection, part_id: str) -> Shelf | None:
    rows = connection.execute(_SHELF, {"id": part_id}).all()
    if not rows:
        return None
    orders = [OpenOrder(*row[2:]) for row in rows if row.id is not None]
    orders.sort(key=lambda order: (order.due_at or LATEST, order.id))
    return Shelf(part_id, _parse_spec(rows[0].spec), rows[0].on_hand, orders)


def covers_of(connection: Connection, shelf: Shelf, needs: dict[int, float]) -> dict[int, str]:
    """The shares of some assets, from their new `need_time` by key. Those that get nothing are left out.

    It looks at hardly more assets than there are spares, however many share the part.
    """
    if not shelf.supply:
        return {}
    rows = connection.execute(_NEEDIEST, {"id": shelf.part_id, "most": shelf.supply + len(needs)})
    times = {row.asset_pk: row.need_time for row in rows} | needs
    first = sorted((time, pk) for pk, time in times.items() if time < NEVER)[: shelf.supply]
    return {pk: shelf.cover(rank) for rank, (_, pk) in enumerate(first) if pk in needs}


def changed_covers(connection: Connection, part_id: str) -> dict[str, str]:
    """By asset id: the shares that are not as stored, with the most urgent assets served first."""
    shelf = load_shelf(connection, part_id)
    if shelf is None:
        return {}
    first = connection.execute(_NEEDIEST, {"id": part_id, "most": shelf.supply}).all()
    covered = connection.execute(_USERS.where(IS_COVERED), {"id": part_id}).all()
    shares = {row.id: shelf.cover(rank) for rank, row in enumerate(first)}
    return {row.id: cover for row in (*first, *covered) if (cover := shares.get(row.id, UNCOVERED)) != row.cover}


def lock_part(connection: Connection, part_id: str) -> Any:
    return connection.execute(select(parts).where(parts.c.id == part_id).with_for_update(key_share=True)).first()


def move(connection: Connection, part: Any, kind: str, change: int, now: datetime, **details: Any) -> None:
    """The one way that stock changes: with a line in the ledger. `part` is the row that `lock_part` gave."""
    on_hand = part.on_hand + change
    connection.execute(update(parts).where(parts.c.id == part.id).values(on_hand=on_hand, changed_at=now))
    line = {"part_id": part.id, "at": now, "kind": kind, "change": change, "on_hand": on_hand}
    connection.execute(insert(stock_movements).values(line | details))
    trail.note(connection, "stock", part.id, {"on_hand": part.on_hand}, {"on_hand": on_hand} | details, kind)


def draw(
    connection: Connection, part_id: str, asset_id: str, event_id: int, now: datetime, fitted_at: datetime | None = None
) -> str | None:
    """Take one part for a replacement, unless it was `fitted_at` before the last count. Returns any warning."""
    part = lock_part(connection, part_id)
    if part is None:
        return None
    if fitted_at is not None and fitted_at <= part.counted_at:
        return "No part was drawn, as the shelf was counted long after this replacement. from_stock overrides that."
    flag = None if part.on_hand else ZERO_STOCK
    move(connection, part, "draw", -min(part.on_hand, 1), now, asset_id=asset_id, event_id=event_id, flag=flag)
    return flag


class Drawn(NamedTuple):
    part_id: str
    number: int
    at: datetime
    is_counted_since: bool
    """Then the count has already found the part, if it never left the shelf."""


def drawn_for(connection: Connection, event_ids: Sequence[int]) -> list[Drawn]:
    """What these replacements drew, and has not come back."""
    ledger = stock_movements.c
    net = func.sum(ledger.change)
    query = select(ledger.part_id, net, func.max(ledger.id), func.max(ledger.at)).where(ledger.event_id.in_(event_ids))
    drawn = []
    for part_id, change, line, at in connection.execute(
        query.group_by(ledger.part_id, ledger.event_id).having(net < 0)
    ).all():
        counts = (
            select(ledger.id).join(parts).where(ledger.part_id == part_id, ledger.id > line, ledger.kind == "count")
        )
        stands = parts.c.counted_at >= at  # A count that was undone does not.
        drawn.append(Drawn(part_id, -int(change), at, bool(connection.scalar(counts.where(stands).limit(1)))))
    return drawn


def put_back(connection: Connection, asset_id: str, event_id: int, now: datetime) -> list[str]:
    """Return what a withdrawn replacement drew, and name the parts that it came from."""
    locked = {each.part_id: lock_part(connection, each.part_id) for each in drawn_for(connection, [event_id])}
    for each in drawn_for(connection, [event_id]) if locked else ():
        if not each.is_counted_since:
            move(connection, locked[each.part_id], "return", each.number, now, asset_id=asset_id, event_id=event_id)
    return list(locked)

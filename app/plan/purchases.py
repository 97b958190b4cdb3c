"""Everything to order: each asset's own spare, and what a shelf needs beyond those."""

from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime
from typing import Any

from sqlalchemy import ColumnElement, Connection, func, select

from app.assets.types import type_names
from app.engine.asset_type import Unanswerable
from app.engine.common.wording import percent
from app.errors import Conflict, NotFound
from app.plan.agenda import Entry, total_cost_of_waiting
from app.site.shelf import load_shelf
from app.spares.reorder import part_recommendation
from app.storage.database import Database
from app.storage.tables import assessments, assets


def shelves_in_use(connection: Connection, conditions: Sequence[ColumnElement[bool]]) -> dict[str, int]:
    """Those that the chosen assets draw on, each with the number of all the assets that do."""
    # In two steps. With a subquery, Postgres goes through a shelf's assets once for each of them.
    query = select(assessments.c.part_id).join(assets).where(assessments.c.part_id.is_not(None), *conditions)
    chosen = set(connection.scalars(query.distinct()))
    counts = select(assessments.c.part_id, func.count()).group_by(assessments.c.part_id)
    return {part_id: count for part_id, count in connection.execute(counts) if part_id in chosen}


def open_orders(entries: Sequence[Entry]) -> list[Entry]:
    return [entry for entry in entries if entry.task.kind == "order" and not entry.task.is_answered]


def _for_assets(orders: Sequence[Entry]) -> dict[str, Any]:
    is_priced = any(entry.task.cost_of_waiting is not None for entry in orders)
    return {
        "quantity": len(orders),
        "asset_ids": [entry.asset.id for entry in orders],
        "due_at": orders[0].due_at,
        "cost_of_waiting": total_cost_of_waiting(orders) if is_priced else None,
        "summary": orders[0].task.line,
    }


def _stock_advice(db: Database, part_id: str) -> dict[str, Any] | None:
    with suppress(Conflict, NotFound, Unanswerable):  # Its own page says why it has none.
        return part_recommendation(db, part_id)
    return None


def _for_a_shelf(db: Database, part_id: str, orders: Sequence[Entry], now: datetime) -> dict[str, Any] | None:
    advice = _stock_advice(db, part_id)
    for_stock = max(advice["order_now"] - len(orders), 0) if advice else 0
    with db.read() as connection:
        shelf = load_shelf(connection, part_id)
    if shelf is None or not (orders or for_stock):
        return None
    purchase = _for_assets(orders) if orders else {"asset_ids": [], "cost_of_waiting": None}
    if advice and for_stock:
        risk = percent(min(advice["stockout_probability_without_order"], 0.9999))
        purchase["summary"] = f"With no order, the chance that the shelf runs out is {risk}."
        purchase["due_at"] = now.replace(second=0, microsecond=0)
    quantity = len(orders) + for_stock
    cost = None if shelf.spec.unit_cost is None else shelf.spec.unit_cost * quantity
    about = {"part_id": part_id, "name": shelf.spec.name or part_id, "quantity": quantity, "for_stock": for_stock}
    return purchase | about | {"cost": cost}


def for_shelves(db: Database, part_ids: Sequence[str], entries: Sequence[Entry], now: datetime) -> list[dict[str, Any]]:
    """One purchase for each of these parts that needs one."""
    by_part = defaultdict(list)
    for entry in open_orders(entries):
        by_part[entry.asset.part_id].append(entry)
    return list(filter(None, (_for_a_shelf(db, part_id, by_part[part_id], now) for part_id in part_ids)))


def purchases(db: Database, entries: Sequence[Entry], now: datetime) -> list[dict[str, Any]]:
    """As `schemas.Purchase`, the soonest first."""
    with db.read() as connection:
        part_ids = sorted(shelves_in_use(connection, []))
        names = type_names(connection)
    own = [
        _for_assets([entry]) | {"part_id": None, "name": names[entry.asset.type_id], "for_stock": 0, "cost": None}
        for entry in open_orders(entries)
        if entry.asset.part_id is None
    ]
    listed = [*for_shelves(db, part_ids, entries, now), *own]
    return sorted(listed, key=lambda each: (each["due_at"], -(each["cost_of_waiting"] or 0.0)))

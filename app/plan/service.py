"""The plan and the purchases. Both come from one agenda, so they cannot disagree."""

from collections import Counter, defaultdict
from collections.abc import Collection, Sequence
from datetime import datetime, timedelta
from typing import Any

from sqlalchemy import ColumnElement

from app import clock
from app.advice.queries import catch_up
from app.advice.work import KINDS, Kind
from app.plan import purchases
from app.plan.agenda import Entry, agenda, items, total_cost_of_waiting
from app.site.plant import load_plant
from app.site.stops import coming_stops
from app.storage.database import Database
from app.storage.paging import Paging, slice_of

# A shelf's need takes a simulation of all its assets. With more than these, the plan would no longer open at once.
_MOST_SHELVES = 20
_MOST_ON_SHELVES = 1000
_STOCK_IS_LEFT_OUT = "What the shelves need beyond these orders takes longer to work out. See the list of purchases."


def _stock_orders(
    db: Database, entries: Sequence[Entry], now: datetime, days: float, conditions: Sequence[ColumnElement[bool]]
) -> list[dict[str, Any]] | None:
    with db.read() as connection:
        shelves = purchases.shelves_in_use(connection, conditions)
        if len(shelves) > _MOST_SHELVES or sum(shelves.values()) > _MOST_ON_SHELVES:
            return None
        if shelves and conditions:  # The other assets' orders go to the same shelves.
            entries = agenda(connection, now, days, [])
    needed = purchases.for_shelves(db, sorted(shelves), entries, now)
    return [
        {"quantity": each["for_stock"]} | {name: each[name] for name in ("part_id", "name", "due_at", "summary")}
        for each in needed
        if each["for_stock"]
    ]


def plan(
    db: Database,
    days: float,
    paging: Paging | None,
    conditions: Sequence[ColumnElement[bool]] = (),
    kinds: Collection[Kind] = KINDS,
) -> dict[str, Any]:
    """As `schemas.Plan`. With no `paging` it has every item. The counts are of all kinds."""
    warnings = catch_up(db)
    now = clock.now()
    with db.read() as connection:
        entries = agenda(connection, now, days, conditions)
        listed = slice_of([entry for entry in entries if entry.task.kind in kinds], paging)
        listed["items"] = items(connection, listed["items"])
    stock_orders = _stock_orders(db, entries, now, days, conditions) if "order" in kinds else []
    counts = Counter(entry.task.kind for entry in entries if not entry.task.is_answered)
    return listed | {
        "until": (now + timedelta(days=days)).replace(microsecond=0),
        "currency": load_plant(db).currency,
        "unanswered": {kind: counts[kind] for kind in KINDS},
        "cost_of_waiting": total_cost_of_waiting(entries),
        "stock_orders": stock_orders or [],
        "warnings": warnings + ([_STOCK_IS_LEFT_OUT] if stock_orders is None else []),
    }


def purchase_list(db: Database, days: float, paging: Paging | None) -> dict[str, Any]:
    """As `schemas.Purchases`."""
    warnings = catch_up(db)
    now = clock.now()
    with db.read() as connection:
        entries = agenda(connection, now, days, [])
    listed = slice_of(purchases.purchases(db, entries, now), paging)
    return listed | {"currency": load_plant(db).currency, "warnings": warnings}


def work_in_stops(db: Database) -> dict[str, list[dict[str, Any]]]:
    """By the stop's id: the plan's items that are in it."""
    catch_up(db)
    now = clock.now()
    by_stop = defaultdict(list)
    with db.read() as connection:
        last = max((stop.ends_at for stop in coming_stops(connection, now)), default=None)
        entries = agenda(connection, now, (last - now).days + 1, []) if last else []
        for item in items(connection, [entry for entry in entries if entry.task.stop_id]):
            by_stop[item["stop_id"]].append(item)
    return dict(by_stop)

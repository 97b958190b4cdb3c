"""Planned stops, as the windows that the engine weighs."""

from collections.abc import Sequence
from datetime import datetime
from typing import Any

from sqlalchemy import Connection, bindparam, select

from app.clock import Calendar
from app.engine.decisions.windows import Window
from app.storage.tables import stops

_COMING = select(stops).where(stops.c.ends_at > bindparam("now")).order_by(stops.c.starts_at, stops.c.id)


def coming_stops(connection: Connection, now: datetime) -> Sequence[Any]:
    return connection.execute(_COMING, {"now": now}).all()


def applies_to(stop: Any, asset_id: str, tags: list[str]) -> bool:
    return stop.asset_id == asset_id or stop.tag in tags


def price_in(stop: Any, usual_cost: float) -> float:
    """Of a planned replacement."""
    return usual_cost * (1 - stop.discount) if stop.preventive_cost is None else stop.preventive_cost


def windows_for(
    coming: Sequence[Any], asset_id: str, tags: list[str], calendar: Calendar, usual_cost: float
) -> list[Window]:
    return [
        Window(
            stop.id,
            stop.name or stop.id,
            calendar.age_at(stop.starts_at),
            calendar.age_at(stop.ends_at),
            price_in(stop, usual_cost),
        )
        for stop in coming
        if applies_to(stop, asset_id, tags)
    ]

"""Spares that are ordered for one asset, with no shelf between. Each is a `spare_ordered` event of the present life."""

from typing import Any

from pydantic_core import from_json
from sqlalchemy import ColumnElement, Connection, func, select

from app.storage.tables import assessments, assets, events, lives

_PRESENT_LIFE = select(func.max(lives.c.number)).where(lives.c.asset_pk == events.c.asset_pk).scalar_subquery()
_EVENTS = (
    select(events, assets.c.id.label("asset_id"), assets.c.name, assessments.c.recommendation)
    .join_from(events, assets)
    .join(assessments)
    .where(events.c.kind.in_(["spare_ordered", "spare_received"]), events.c.withdrawn_at.is_(None))
    .where(events.c.life == _PRESENT_LIFE)
    .order_by(events.c.id)
)


def own_spares(connection: Connection, *conditions: ColumnElement[bool]) -> list[dict[str, Any]]:
    """One for each asset that has such a spare, on order or received. The oldest order comes first."""
    by_asset: dict[str, dict[str, Any]] = {}
    for row in connection.execute(_EVENTS.where(*conditions)):
        spare = by_asset.setdefault(
            row.asset_id,
            {
                "asset_id": row.asset_id,
                "name": row.name,
                "life": row.life,
                "event_id": row.id,
                "reference": row.reference,
                "ordered_at": row.at or row.received_at,
                "due_at": from_json(row.recommendation)["spare"]["arrives_at"],
                "is_received": False,
            },
        )
        spare["is_received"] |= row.kind == "spare_received"
    return list(by_asset.values())

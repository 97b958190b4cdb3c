"""A part's terms of supply, in one unit of time for all the types that draw on it."""

from dataclasses import dataclass

from sqlalchemy import Connection, select

from app.engine.asset_type import AssetType, units_per_day
from app.engine.common.wording import listing
from app.engine.spec.lead_time import Distribution, Scaled, as_distribution
from app.errors import Conflict
from app.history.position import type_version
from app.site.shelf import PartSpec
from app.storage.tables import asset_types


@dataclass(frozen=True)
class Terms:
    time_unit: str | None
    per_day: float | None
    lead: Distribution | None
    scales: dict[str, float]
    """For each type, how much its parts age in one `time_unit`."""


def all_types(connection: Connection) -> dict[str, AssetType]:
    return {
        row.id: type_version(row.spec, row.version).spec
        for row in connection.execute(select(asset_types).order_by(asset_types.c.id))
    }


def types_drawing_on(connection: Connection, part_id: str) -> dict[str, AssetType]:
    return {type_id: spec for type_id, spec in all_types(connection).items() if spec.part_id == part_id}


def terms_of(part: PartSpec, types: dict[str, AssetType]) -> Terms:
    paces = {(spec.time_unit, spec.usage) for spec in types.values()}
    scales = {type_id: scale for type_id, spec in types.items() if (scale := part.scale_for(spec))}
    if part.time_unit is None and len(paces) > 1:
        raise Conflict(
            f"The types {listing(list(map(repr, types)))} count time differently. Give the part a time_unit, "
            "such as day."
        )
    if unknown := [repr(type_id) for type_id in types if type_id not in scales]:
        raise Conflict(f"Nothing tells how {listing(unknown)} ages in a {part.time_unit}. Give the type usage_per_day.")
    unit, usage = min(paces, key=str) if paces else (None, None)
    per_day = (units_per_day(part.time_unit) or usage) if part.time_unit else usage
    leads: list[Distribution] = [
        Scaled(base=spec.lead, factor=1 / scales[type_id]) for type_id, spec in types.items() if spec.lead
    ]
    lead = (
        max(leads, key=lambda each: each.average, default=None)
        if part.lead_time is None
        else as_distribution(part.lead_time)
    )
    return Terms(part.time_unit or unit, per_day, lead, scales)

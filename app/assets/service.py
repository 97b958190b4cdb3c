"""Assets."""

from collections.abc import Collection
from datetime import datetime
from typing import Any

from sqlalchemy import Connection, delete, func, insert, select, update

from app.advice.queries import asset_filters
from app.advice.service import Adviser, advising
from app.assets.membership import check_membership
from app.assets.policies import request_policy
from app.assets.schemas import NewAsset, StoredAsset
from app.audit import trail
from app.clock import iso
from app.engine.asset_type import AssetType
from app.engine.spec.duty import known
from app.errors import Invalid, validated
from app.history import loading, store
from app.history.position import Position
from app.history.records import Asset
from app.jobs import queue
from app.storage.database import Database, insert_if_absent
from app.storage.paging import Paging, page
from app.storage.tables import assessments, asset_tags, asset_types, assets, events, forecasts, readings
from app.web.editing import Edit, resolved

_SHAPES_HISTORY = (
    "type_id",
    "installed_at",
    "entry_age",
    "meter_at_installation",
    "meter_rollover",
    "signal",
    "attributes",
)


def show(asset: Any) -> dict[str, Any]:
    return {name: getattr(asset, name) for name in StoredAsset.model_fields}


def get_asset(connection: Connection, asset_id: str) -> dict[str, Any]:
    row = connection.execute(select(assets).where(assets.c.id == asset_id)).first()
    if row is None:
        raise loading.unknown_asset(asset_id)
    return show(row)


def list_assets(
    connection: Connection, paging: Paging, type_id: str | None = None, tag: str | None = None
) -> dict[str, Any]:
    return page(connection, select(assets).where(*asset_filters(type_id, tag)), [assets.c.id], paging, show)


def create_missing(adviser: Adviser, asset_ids: Collection[str], type_id: str) -> list[Position]:
    """Create those of the assets that do not exist. Returns them locked, and the caller must advise them."""
    connection = adviser.connection
    # The lock keeps the type from being deleted meanwhile.
    if not connection.scalar(
        select(asset_types.c.id).where(asset_types.c.id == type_id).with_for_update(read=True, key_share=True)
    ):
        raise Invalid.field(
            "type_id", f"there is no asset type {type_id!r}; create it with PUT /v1/asset-types/{{id}} first"
        )
    known = set(connection.scalars(select(assets.c.id).where(assets.c.id.in_(asset_ids))))
    rows = [
        {"id": each, "type_id": type_id, "entry_age": 0.0, "tags": [], "created_at": adviser.now}
        for each in sorted(set(asset_ids) - known)
    ]
    made = (
        connection.execute(insert_if_absent(connection, assets).returning(assets.c.pk, assets.c.id), rows).all()
        if rows
        else []
    )
    if not made:
        return []
    connection.execute(insert(assessments), [{"asset_pk": row.pk} for row in made])
    trail.note_all(connection, "asset", [(row.id, None, {"type_id": type_id}) for row in made])
    return loading.begin_lives(connection, [row.id for row in made], loading.load_type(connection, type_id))


def replaced(old: Asset, new: NewAsset) -> Asset:
    values: dict[str, Any] = new.model_dump() | {
        "tags": list(dict.fromkeys(new.tags)),
        "costs": (new.costs and new.costs.model_dump(exclude_none=True)) or None,
        "signal": (new.signal and new.signal.model_dump(exclude_none=True)) or None,
        "attributes": known(new.attributes),
        "bearing": new.bearing and new.bearing.model_dump(exclude_none=True),
    }
    return Asset(old.id, pk=old.pk, **values)


def put_asset(
    db: Database, asset_id: str, given: NewAsset | Edit, now: datetime | None = None
) -> tuple[dict[str, Any], bool]:
    """Create or update an asset; its history stays. Returns it, and whether it is new."""
    with advising(db, now) as adviser:
        known = loading.positions(adviser.connection, [asset_id]).get(asset_id)
        new = resolved(NewAsset, show(known.asset) if known else None, given)
        made = create_missing(adviser, [asset_id], new.type_id)
        position = made[0] if made else known or loading.position(adviser.connection, asset_id)
        if not made and not known:  # Another writer has made it meanwhile.
            new = resolved(NewAsset, show(position.asset), given)
        redefine(adviser, position, replaced(position.asset, new))
        request_policy(adviser.connection, new.type_id, position.spec)
        adviser.advise({position: "settings"})
    queue.submitted.set()
    return show(position.asset), bool(made)


def check_change(connection: Connection, old: Asset, asset: Asset) -> None:
    for table in (readings, events) if asset.installed_at and asset.installed_at != old.installed_at else ():
        first = connection.scalar(
            select(func.min(table.c.at)).where(table.c.asset_pk == asset.pk, table.c.withdrawn_at.is_(None))
        )
        if first is not None and asset.installed_at and first < asset.installed_at:
            raise Invalid.field(
                "installed_at",
                f"is after the asset's first record, at {iso(first)}; for a new part, post a replacement event",
            )
    if asset.signal and (asset.signal, asset.type_id) != (old.signal, old.type_id):
        own = loading.load_type(connection, asset.type_id).spec.with_limits(asset.signal)
        validated(AssetType, own.model_dump(include={"time_unit", "signal", "model"}))
    if asset.machine_id and (asset.machine_id, asset.type_id, asset.costs) != (old.machine_id, old.type_id, old.costs):
        check_membership(connection, asset)


def redefine(adviser: Adviser, position: Position, asset: Asset, *, is_checked: bool = False) -> None:
    """Change what a locked asset is, and replay its history if that has a bearing on it."""
    connection, old = adviser.connection, position.asset
    if asset == old:
        return
    if not is_checked:
        check_change(connection, old, asset)
    if asset.machine_id != old.machine_id:
        adviser.follow_up.machine_ids.update(filter(None, [old.machine_id]))
    connection.execute(update(assets).where(assets.c.pk == asset.pk).values(show(asset)))
    trail.note(connection, "asset", asset.id, show(old), show(asset))
    if asset.type_id != old.type_id:  # Another type's forecasts are not this one's to answer for.
        connection.execute(delete(forecasts).where(forecasts.c.asset_pk == asset.pk))
    if asset.tags != old.tags:
        connection.execute(delete(asset_tags).where(asset_tags.c.asset_pk == asset.pk))
        if asset.tags:
            connection.execute(insert(asset_tags), [{"asset_pk": asset.pk, "tag": tag} for tag in asset.tags])
    position.asset = asset
    if any(getattr(asset, name) != getattr(old, name) for name in _SHAPES_HISTORY):
        position.type = loading.load_type(connection, asset.type_id)
        store.replay_all(connection, position)


def remove(adviser: Adviser, position: Position) -> None:
    """Delete a locked asset, with all its history."""
    adviser.follow_up.part_ids.update(filter(None, [position.stored.part_id]))
    adviser.follow_up.machine_ids.update(filter(None, [position.asset.machine_id]))
    trail.note(adviser.connection, "asset", position.asset.id, show(position.asset), None)
    adviser.connection.execute(delete(assets).where(assets.c.pk == position.asset.pk))


def delete_asset(db: Database, asset_id: str) -> None:
    with advising(db) as adviser:
        remove(adviser, loading.position(adviser.connection, asset_id))

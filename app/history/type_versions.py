"""Storing a type's next version."""

import json
from typing import Any

from sqlalchemy import Connection, insert, select, update

from app import clock
from app.audit import trail
from app.engine.asset_type import AssetType
from app.storage.tables import asset_type_versions, asset_types


def locked_type(connection: Connection, type_id: str) -> Any:
    """Its row. Assets can still be made of it."""
    return connection.execute(select(asset_types).filter_by(id=type_id).with_for_update(key_share=True)).one()


def audited(spec: AssetType, version: int) -> dict[str, Any]:
    return {"version": version} | spec.model_dump(mode="json", exclude_none=True, exclude={"long_run"})


def add_version(connection: Connection, row: Any, before: AssetType | None, spec: AssetType) -> bool:
    """Unless nothing has changed. `row` is the type's locked one. Returns whether a version was added."""
    is_as_stated = before is not None and before.signal.states_direction == spec.signal.states_direction
    if before is not None and is_as_stated and before.model_dump() == spec.model_dump():
        return False
    new = {"version": row.version + 1, "spec": json.dumps(spec.as_given()), "updated_at": clock.now()}
    connection.execute(update(asset_types).filter_by(id=row.id).values(new))
    connection.execute(insert(asset_type_versions).values(new | {"type_id": row.id}))
    trail.note(
        connection,
        "asset_type",
        row.id,
        audited(before, row.version) if before else None,
        audited(spec, row.version + 1),
    )
    return True

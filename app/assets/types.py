"""Asset types, with every version kept."""

import json
from collections.abc import Callable
from itertools import takewhile
from typing import Any

from pydantic_core import from_json
from sqlalchemy import ColumnElement, Connection, delete, func, select, update

from app import clock
from app.advice.queries import outdated_assets
from app.advice.service import REASSESSED_AT_ONCE, reassess
from app.assets.learnt import outdated_paths, still_learnt
from app.assets.policies import request_policy
from app.assets.schemas import NewType
from app.audit import trail
from app.engine.asset_type import AssetType
from app.engine.common.fields import Progress, no_progress
from app.engine.common.tasks import INLINE, Runner
from app.engine.decisions.long_run import with_long_run
from app.errors import Conflict, Invalid, NotFound, validated
from app.history.direction import directed
from app.history.loading import load_type
from app.history.type_versions import add_version, audited, locked_type
from app.jobs import queue
from app.storage.database import Database, chunks, insert_if_absent
from app.storage.paging import Paging, page
from app.storage.tables import assessments, asset_type_versions, asset_types, assets
from app.web.editing import Edit

_ASSETS_IN_A_TASK = 500  # About a second's work.


def _show(type_id: str, row: Any) -> dict[str, Any]:
    return {"id": type_id, "version": row.version, **from_json(row.spec), "updated_at": row.updated_at, "warnings": []}


def get_type(connection: Connection, type_id: str, version: int | None = None) -> dict[str, Any]:
    latest = load_type(connection, type_id).version
    versions = asset_type_versions
    row = connection.execute(
        select(versions).where(versions.c.type_id == type_id, versions.c.version == min(version or latest, 2**31 - 1))
    ).first()
    if row is None:
        raise NotFound(f"The type {type_id!r} has versions 1 to {latest}.")
    return _show(type_id, row)


def list_types(connection: Connection, paging: Paging) -> dict[str, Any]:
    return page(connection, select(asset_types), [asset_types.c.id], paging, lambda row: _show(row.id, row))


def type_names(connection: Connection) -> dict[str, str]:
    """By id. A type with no name goes by its id."""
    return {
        row.id: from_json(row.spec).get("name") or row.id
        for row in connection.execute(select(asset_types).order_by(asset_types.c.id))
    }


def type_called(connection: Connection, typed: str) -> str | None:
    """The id of the type that a person means by its id or its name, in any letter case."""
    names = type_names(connection)
    alike = (each for each, name in names.items() if typed.casefold() in (each.casefold(), name.casefold()))
    return typed if typed in names else next(alike, None)


def list_versions(
    connection: Connection, type_id: str, paging: Paging, *, newest_first: bool = False
) -> dict[str, Any]:
    load_type(connection, type_id)
    query = select(asset_type_versions).where(asset_type_versions.c.type_id == type_id)
    return page(
        connection,
        query,
        [asset_type_versions.c.version],
        paging,
        lambda row: _show(type_id, row),
        descending=newest_first,
    )


Change = Callable[[AssetType | None], AssetType]
"""Makes a type's next version from the present one, if it has one."""


def _edited(old: AssetType | None, edit: Edit) -> AssetType:
    """As a `PUT` does."""
    if old is None:
        return validated(NewType, edit.merged(NewType, None))
    stored = old.as_given()
    if isinstance(merged := edit.merged(NewType, stored), dict):
        signal = merged.get("signal")
        has_new_weights = isinstance(signal, dict) and any(
            signal.get(name) != stored.get("signal", {}).get(name) for name in ("weights", "sensor")
        )
        has_new_model = merged.get("model") != stored.get("model")
        for path in outdated_paths(old, has_new_model=has_new_model, has_new_weights=has_new_weights):
            holder, _, name = path.rpartition(".")
            (stored.get(holder, {}) if holder else stored).pop(name, None)
    if not any(each is not None for each in stored.get("policy", {}).values()):
        stored.pop("policy", None)
    return still_learnt(old, validated(NewType, edit.merged(NewType, stored)))


def updating(change: Callable[[AssetType], AssetType]) -> Change:
    """Of the type as it stands at that moment, so that no other change is lost."""

    def changed(old: AssetType | None) -> AssetType:
        if old is None:
            raise NotFound("There is no such asset type any more.")
        return validated(AssetType, change(old).as_given())

    return changed


def editing(edit: Callable[[dict[str, Any]], dict[str, Any]]) -> Change:
    """Some fields by hand, as JSON."""
    return updating(lambda old: still_learnt(old, validated(AssetType, edit(old.as_given()))))


def restoring(db: Database, type_id: str, version: int) -> Change:
    """An earlier version, whole."""
    with db.read() as connection:
        stored = get_type(connection, type_id, version)
    spec = validated(AssetType, {name: value for name, value in stored.items() if name in AssetType.model_fields})
    return updating(lambda _: spec)


def put_type(db: Database, type_id: str, spec: AssetType) -> tuple[dict[str, Any], bool]:
    """Create a type, or replace it whole. Returns it, and whether it is new."""
    return save_type(db, type_id, lambda _: spec)


def ensure_type(connection: Connection, type_id: str, time_unit: str) -> None:
    """Create the type unless there is one of that id. One that has no assets takes the unit."""
    placeholder = {"id": type_id, "version": 0, "spec": "", "updated_at": clock.now()}
    connection.execute(insert_if_absent(connection, asset_types).values(placeholder))
    row = locked_type(connection, type_id)
    before = AssetType.model_validate_json(row.spec) if row.spec else None
    add_version(connection, row, before, counted_in(connection, type_id, time_unit, before))


def counted_in(connection: Connection, type_id: str, time_unit: str, spec: AssetType | None) -> AssetType:
    """What `ensure_type` would make of a type that has this `spec`, or does not exist."""
    if spec and spec.time_unit.lower().removesuffix("s") == time_unit.lower().removesuffix("s"):
        return spec
    if spec and connection.scalar(select(assets.c.pk).filter_by(type_id=type_id).limit(1)):
        raise Invalid.field("time_unit", f"must be left out, as the type {type_id!r} counts in {spec.time_unit!r}")
    return validated(AssetType, (spec.as_given() if spec else {}) | {"time_unit": time_unit})


def _next(connection: Connection, type_id: str, row: Any, change: Change | Edit) -> tuple[AssetType | None, AssetType]:
    """The type before and after the change."""
    old = AssetType.model_validate_json(row.spec) if row and row.spec else None
    if isinstance(change, Edit):
        change.check(NewType, _show(type_id, row) if old else None)
    new = _edited(old, change) if isinstance(change, Edit) else change(old)
    return old, directed(connection, type_id, old, new)


def next_version(db: Database, type_id: str, change: Change | Edit) -> AssetType:
    """What the change would make of the type."""
    with db.read() as connection:
        row = connection.execute(select(asset_types).filter_by(id=type_id)).first()
        spec = _next(connection, type_id, row, change)[1]
    return with_long_run(spec)


def model_since(connection: Connection, type_id: str) -> Any:
    """The row of the version that brought in the present model."""
    versions = asset_type_versions
    query = select(versions).where(versions.c.type_id == type_id).order_by(versions.c.version.desc())

    def forecaster(row: Any) -> list[Any]:
        spec = from_json(row.spec)
        return [spec.get(name) for name in ("model", "duty", "other_modes")] + [spec.get("signal", {}).get("threshold")]

    rows = connection.execute(query).all()
    return list(takewhile(lambda row: forecaster(row) == forecaster(rows[0]), rows))[-1]


def save_type(db: Database, type_id: str, change: Change | Edit) -> tuple[dict[str, Any], bool]:
    """Store the next version, and advise its assets again. Returns the type, and whether it is new."""
    next_version(db, type_id, change)  # It can take a second, so it is done, and remembered, before the lock is taken.
    with db.write() as connection:
        placeholder = {"id": type_id, "version": 0, "spec": "", "updated_at": clock.now()}
        connection.execute(insert_if_absent(connection, asset_types).values(placeholder))
        row = locked_type(connection, type_id)
        before, spec = _next(connection, type_id, row, change)
        spec = with_long_run(spec)
        count = connection.scalar(select(func.count()).where(assets.c.type_id == type_id)) or 0
        if add_version(connection, row, before, spec) and count > REASSESSED_AT_ONCE:
            queue.enqueue_once(connection, "reassess", {"type_id": type_id}, {}, "queued")
        warnings = request_policy(connection, type_id, spec)
        overrides = connection.scalars(
            select(assets.c.costs).where(assets.c.type_id == type_id, assets.c.costs.is_not(None))
        )
        for costs in {json.dumps(each, sort_keys=True) for each in overrides}:
            request_policy(connection, type_id, spec.with_costs(json.loads(costs)))
        if before and count and before.time_unit != spec.time_unit:
            warnings.append(
                f"Ages that were sent as numbers, and the type's other settings, are now read as {spec.time_unit!r}. "
                "They have not been converted."
            )
        shown = get_type(connection, type_id) | {"warnings": warnings}
    queue.submitted.set()
    if count <= REASSESSED_AT_ONCE:
        reassess_type(db, type_id)
    return shown, before is None


def reassess_type(db: Database, type_id: str, progress: Progress = no_progress, runner: Runner = INLINE) -> int:
    with db.read() as connection:
        outdated = outdated_assets(connection, assets.c.type_id == type_id)
    runner.map(reassess_slice, db, [list(some) for some in chunks(outdated, _ASSETS_IN_A_TASK)], progress)
    return len(outdated)


def reassess_slice(db: Database, asset_ids: list[str], progress: Progress) -> None:
    """A task."""
    reassess(db, asset_ids, "settings", progress=progress)


def outdate(db: Database, which: ColumnElement[bool]) -> None:
    """Have these assets advised again, after a change around them: at once if they are few, or else by a job."""
    with db.read() as connection:
        rows = connection.execute(select(assets.c.pk, assets.c.type_id).where(which).order_by(assets.c.pk)).all()
    for some in chunks(rows, 1000):
        with db.write() as connection:  # Locked in the order that every writer uses. No type has a version 0.
            chosen = assessments.c.asset_pk.in_([row.pk for row in some])
            connection.execute(
                select(assessments.c.asset_pk)
                .where(chosen)
                .order_by(assessments.c.asset_pk)
                .with_for_update(key_share=True)
            )
            connection.execute(update(assessments).where(chosen).values(type_version=0))
    for type_id in {row.type_id for row in rows}:
        if len(rows) <= REASSESSED_AT_ONCE:
            reassess_type(db, type_id)
            continue
        with db.write() as connection:
            queue.enqueue_once(connection, "reassess", {"type_id": type_id}, {}, "queued")
        queue.submitted.set()


def delete_type(db: Database, type_id: str) -> None:
    with db.write() as connection:
        connection.execute(select(asset_types.c.id).where(asset_types.c.id == type_id).with_for_update())
        kind = load_type(connection, type_id)
        trail.note(connection, "asset_type", type_id, audited(kind.spec, kind.version), None)
        if count := connection.scalar(select(func.count()).where(assets.c.type_id == type_id)):
            raise Conflict(f"{count:,} assets are of this type. Delete them, or give them another type, first.")
        connection.execute(delete(asset_types).where(asset_types.c.id == type_id))
        queue.outdate_studies(connection, [type_id], clock.EARLIEST)  # A new type may take its id.

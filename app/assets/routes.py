from typing import Annotated

from fastapi import Query, Response

from app.assets import service, types
from app.assets.preview import preview
from app.assets.schemas import NewAsset, NewType, Preview, StoredAsset, StoredType
from app.engine.common.fields import Word
from app.web import examples
from app.web.editing import Edit, edit_of, with_version
from app.web.lists import Page, Pages
from app.web.routing import AssetId, Db, SerialId, TypeId, also, api_router, respond

router = api_router("Types and assets")
_ASSETS = examples.examples(
    a_laser={"type_id": "laser", "name": "Cutter 1 laser", "tags": ["hall-a"], "machine_id": "cutter-1"}
)


DryRun = Annotated[bool, Query(description="Store nothing, and say how the assets' advice would change.")]


def saved_or_previewed(db: Db, type_id: str, change: types.Change | Edit, dry_run: bool) -> Response:
    if dry_run:
        return respond(preview(db, type_id, change))
    return with_version(NewType, *types.save_type(db, type_id, change))


@router.put("/asset-types/{type_id}", response_model=StoredType | Preview, responses=also(201, "Created.", StoredType))
def put_asset_type(
    db: Db, type_id: TypeId, edit: Annotated[Edit, edit_of(NewType, examples.TYPES)], dry_run: DryRun = False
) -> Response:
    """Create or update a type. Its assets are assessed again, and its earlier versions are kept."""
    return saved_or_previewed(db, type_id, edit, dry_run)


@router.get("/asset-types", response_model=Page[StoredType])
def list_asset_types(db: Db, paging: Pages) -> Response:
    """By id."""
    with db.read() as connection:
        return respond(types.list_types(connection, paging))


@router.get("/asset-types/{type_id}", response_model=StoredType)
def get_asset_type(db: Db, type_id: TypeId) -> Response:
    """The latest version. The answer can be changed and sent back with PUT."""
    with db.read() as connection:
        return with_version(NewType, types.get_type(connection, type_id))


@router.get("/asset-types/{type_id}/versions", response_model=Page[StoredType])
def list_asset_type_versions(db: Db, type_id: TypeId, paging: Pages) -> Response:
    """The oldest first."""
    with db.read() as connection:
        return respond(types.list_versions(connection, type_id, paging))


@router.get("/asset-types/{type_id}/versions/{version}", response_model=StoredType)
def get_asset_type_version(db: Db, type_id: TypeId, version: SerialId) -> Response:
    """The version that a recommendation's `type_version` names."""
    with db.read() as connection:
        return respond(types.get_type(connection, type_id, version))


@router.post("/asset-types/{type_id}/versions/{version}/restore", response_model=StoredType | Preview)
def restore_asset_type_version(db: Db, type_id: TypeId, version: SerialId, dry_run: DryRun = False) -> Response:
    """Go back to an earlier version, with its model, costs and policy. It becomes a new version."""
    return saved_or_previewed(db, type_id, types.restoring(db, type_id, version), dry_run)


@router.put("/assets/{asset_id}", response_model=StoredAsset, responses=also(201, "Created.", StoredAsset))
def put_asset(db: Db, asset_id: AssetId, edit: Annotated[Edit, edit_of(NewAsset, _ASSETS)]) -> Response:
    """Create or update an asset. Its history stays."""
    return with_version(NewAsset, *service.put_asset(db, asset_id, edit))


@router.get("/assets", response_model=Page[StoredAsset])
def list_assets(db: Db, paging: Pages, type_id: Word | None = None, tag: Word | None = None) -> Response:
    """By id. `/v1/fleet` lists them with their advice."""
    with db.read() as connection:
        return respond(service.list_assets(connection, paging, type_id, tag))


@router.get("/assets/{asset_id}", response_model=StoredAsset)
def get_asset(db: Db, asset_id: AssetId) -> Response:
    """The answer can be changed and sent back with PUT."""
    with db.read() as connection:
        return with_version(NewAsset, service.get_asset(connection, asset_id))


@router.delete("/assets/{asset_id}", status_code=204)
def delete_asset(db: Db, asset_id: AssetId) -> None:
    """Delete an asset and its whole history, for good. Needs the admin role."""
    service.delete_asset(db, asset_id)


@router.delete("/asset-types/{type_id}", status_code=204)
def delete_asset_type(db: Db, type_id: TypeId) -> None:
    """Delete a type that no asset has. Needs the admin role."""
    types.delete_type(db, type_id)

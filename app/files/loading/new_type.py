"""The type that an import's new assets get. One that the import makes comes with its first asset, and is undone too."""

from sqlalchemy import Connection

from app.assets import types
from app.engine.asset_type import AssetType
from app.errors import Invalid, NotFound
from app.files.options import ImportOptions
from app.files.undo.settings import noted
from app.history.loading import load_type
from app.storage.database import Database


def type_of(db: Database, options: ImportOptions) -> AssetType | None:
    """As it will be. Nothing is stored."""
    if options.type_id is None:
        return None
    with db.read() as connection:
        try:
            spec = load_type(connection, options.type_id).spec
        except NotFound as error:
            if options.time_unit is None:
                raise Invalid.field("type_id", error.detail) from None
            spec = None
        return types.counted_in(connection, options.type_id, options.time_unit, spec) if options.time_unit else spec


def make_type(connection: Connection, options: ImportOptions, import_pk: int | None) -> None:
    """In the transaction that makes its assets."""
    if options.type_id and options.time_unit:
        with noted(connection, import_pk, "asset_type", options.type_id):
            types.ensure_type(connection, options.type_id, options.time_unit)

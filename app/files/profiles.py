"""Named sets of import options, so that next month's export is read as this month's was."""

from typing import Any

from sqlalchemy import Connection, delete, select, update

from app import clock
from app.errors import Invalid, NotFound, validated
from app.files.options import ImportOptions
from app.storage.database import Database, insert_if_absent
from app.storage.paging import Paging, page
from app.storage.tables import import_profiles

_NOT_KEPT = {"dry_run", "profile", "save_profile", "allow_shifted"}


def save_profile(db: Database, name: str, options: ImportOptions) -> None:
    values = {"options": options.model_dump(exclude_defaults=True, exclude=_NOT_KEPT), "updated_at": clock.now()}
    with db.write() as connection:
        connection.execute(insert_if_absent(connection, import_profiles).values(values | {"id": name}))
        connection.execute(update(import_profiles).where(import_profiles.c.id == name).values(values))


def with_profile(db: Database, options: ImportOptions) -> ImportOptions:
    """The profile's options, overruled by those that were given with it."""
    if options.profile is None:
        return options
    with db.read() as connection:
        kept = connection.scalar(select(import_profiles.c.options).where(import_profiles.c.id == options.profile))
    if kept is None:
        raise Invalid.field("profile", f"there is no profile {options.profile!r}; GET /v1/import-profiles lists them")
    given = options.model_dump(exclude_defaults=True, exclude={"profile"})
    for name in given.keys() & {"event_map", "status_map"}:  # A code that is new this month adds to the others.
        given[name] = list(dict.fromkeys([*kept.get(name, ()), *given[name]]))
    return validated(ImportOptions, kept | given)


def list_profiles(connection: Connection, paging: Paging) -> dict[str, Any]:
    def item(row: Any) -> dict[str, Any]:
        return {"id": row.id, "options": row.options, "updated_at": row.updated_at}

    return page(connection, select(import_profiles), [import_profiles.c.id], paging, item)


def delete_profile(db: Database, name: str) -> None:
    with db.write() as connection:
        if not connection.execute(delete(import_profiles).where(import_profiles.c.id == name)).rowcount:
            raise NotFound(f"There is no profile {name!r}. GET /v1/import-profiles lists them.")

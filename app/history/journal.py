"""What each import changes, noted in the transaction that changes it, so that it can be taken back.

A reading or an event carries the key of the import that last wrote it. The journal has the rest: each asset that an
import came to, and each setting that it changed. A dry run has no key, and notes nothing.
"""

import uuid
from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass, field
from typing import Any, NamedTuple

from pydantic_core import to_jsonable_python
from sqlalchemy import Connection, insert, select, update

from app import clock
from app.audit import trail
from app.errors import Conflict
from app.history.records import Asset, Event, Reading, Record
from app.storage.database import Database, insert_if_absent, insert_many
from app.storage.tables import import_assets, import_settings, imports

Fields = dict[str, Any]
_LONGEST_NAME = 200


@dataclass(frozen=True)
class Source:
    """Which import it is. One that is a job has the job's id."""

    file_name: str | None = None
    id: str = field(default_factory=lambda: uuid.uuid4().hex)


class AssetChange(NamedTuple):
    before: Asset
    after: Asset
    is_new: bool
    superseded: list[int] | None
    """The ids of assumed replacements that the import has set aside."""
    shared: Sequence[Record]
    """Stored records that the import holds too."""


def begin(db: Database, source: Source, content: str | None, time_zone: str | None = None) -> int:
    """The import's key. A job that is run again goes on under the one that it had."""
    name = source.file_name and "".join(filter(str.isprintable, source.file_name))[:_LONGEST_NAME]
    row = {"id": source.id, "file_name": name, "content": content, "actor": trail.actor.get().name}
    with db.write() as connection:
        connection.execute(
            insert_if_absent(connection, imports).values(
                started_at=clock.now(), has_journal=True, time_zone=time_zone, **row
            )
        )
        return connection.execute(select(imports.c.pk).where(imports.c.id == source.id)).scalar_one()


def finish(db: Database, source: Source, result: dict[str, Any]) -> int:
    """Returns the import's key."""
    counts = {name: result[name] for name in ("accepted", "duplicates")}
    change = update(imports).where(imports.c.id == source.id).values(finished_at=clock.now(), **counts)
    with db.write() as connection:
        row = connection.execute(change.returning(imports.c.pk, imports.c.file_name)).one()
        trail.note(connection, "import", source.id, None, {"file_name": row.file_name} | counts, "finished")
        return row.pk


def _hold(connection: Connection, import_pk: int) -> None:
    """Keep an undo from beginning under this transaction."""
    query = select(imports.c.taken_back).where(imports.c.pk == import_pk).with_for_update(read=True)
    if connection.scalar(query) is not None:
        raise Conflict("The import was undone while it ran, so it has stopped.")


def asset_fields(asset: Asset) -> Fields:
    return to_jsonable_python(asdict(asset))


def _differences(change: AssetChange) -> tuple[Fields | None, Fields | None]:
    if change.before == change.after:
        return None, None
    before, after = asset_fields(change.before), asset_fields(change.after)
    names = [name for name in before if before[name] != after[name]]
    return {name: before[name] for name in names}, {name: after[name] for name in names}


def _runs(ids: Iterable[int | None]) -> list[list[int]]:
    """Ids that follow each other, as the first and the last."""
    runs: list[list[int]] = []
    for each in sorted(filter(None, set(ids))):
        if runs and runs[-1][1] == each - 1:
            runs[-1][1] = each
        else:
            runs.append([each, each])
    return runs


def _shared(records: Sequence[Record]) -> Fields | None:
    kinds = {"readings": Reading, "events": Event}.items() if records else ()
    return {name: _runs(each.id for each in records if isinstance(each, kind)) for name, kind in kinds} or None


def note_assets(connection: Connection, import_pk: int, changes: Sequence[AssetChange]) -> None:
    _hold(connection, import_pk)
    names = ("import_pk", "asset_pk", "before", "after", "is_new", "superseded", "shared")
    rows = [
        (import_pk, each.after.pk, *_differences(each), each.is_new, each.superseded, _shared(each.shared))
        for each in changes
    ]
    insert_many(connection, import_assets, names, rows)


def note_setting(
    connection: Connection, import_pk: int | None, kind: str, subject: str, before: Fields | None, after: Fields | None
) -> None:
    """`before` is `None` for one that the import has made."""
    if import_pk is not None and before != after:
        _hold(connection, import_pk)
        row = {"import_pk": import_pk, "kind": kind, "subject": subject, "before": before, "after": after}
        connection.execute(insert(import_settings).values(row))

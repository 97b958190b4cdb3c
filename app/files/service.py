"""Importing a file."""

import hashlib
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path
from typing import Any

from pydantic_core import from_json
from sqlalchemy import select

from app.db import Database
from app.engine.fields import Progress, no_progress, part_of
from app.engine.wording import listing
from app.errors import Invalid, NotFound
from app.files.cells.sheets import open_sheet
from app.files.loading.loader import MOST_REJECTIONS_LISTED, Loader, Tally
from app.files.loading.rows import Entry, Parser, Rejection
from app.files.loading.spool import Spool
from app.files.mapping.doubts import check_layout
from app.files.mapping.layout import find_layout, has_header
from app.files.mapping.roles import assign_roles
from app.files.options import ImportOptions
from app.history.store import load_type
from app.tables import asset_types

_PREVIEW_ROWS = 8
_ENTRIES_AT_ONCE, _ASSETS_AT_ONCE = 4000, 40


def check_type(db: Database, options: ImportOptions) -> None:
    if options.type_id is not None:
        with db.read() as connection:
            try:
                load_type(connection, options.type_id)
            except NotFound as error:
                raise Invalid.field("type_id", error.detail) from None


def _known_labels(db: Database) -> set[str]:
    with db.read() as connection:
        models = [from_json(spec).get("model") or {} for spec in connection.scalars(select(asset_types.c.spec))]
    return {label for model in models for label in (*model.get("labels", ()), *model.get("grades", ()))}


def import_table(
    db: Database, path: Path, options: ImportOptions, progress: Progress = no_progress, *, is_exact: bool = False
) -> dict[str, Any]:
    """Import a CSV or XLSX file. Nothing is stored until the whole file has been read."""
    check_type(db, options)
    sheet = open_sheet(path, options, has_header)
    layout = find_layout(sheet.rows(), options)
    assign_roles(layout, options)
    check_layout(layout, options, sheet.rows())
    with path.open("rb") as file:
        digest = hashlib.file_digest(file, "sha256").hexdigest()
    parser = Parser(sheet, layout, options, _known_labels(db), digest, is_exact=is_exact)
    tally, preview = Tally(), list[Entry]()

    def good_entries() -> Iterator[Entry]:
        for count, entry in enumerate(parser.entries()):
            if count % 5000 == 0:
                part_of(progress, 0, 3)(min(entry.row / sheet.size, 1))
            if isinstance(entry, Rejection):
                tally.reject(entry)
                continue
            if len(preview) < _PREVIEW_ROWS:
                preview.append(entry)
            yield entry

    with closing(Spool()) as spool:
        spool.fill(good_entries())
        loader, done = Loader(db, layout, options, digest, len(parser.sensor_names) == 1 and not is_exact, tally), 0
        for batch in spool.batches(_ENTRIES_AT_ONCE, _ASSETS_AT_ONCE):
            progress((1 + 2 * done / spool.size) / 3)
            loader.load(batch)
            done += sum(map(len, batch.values()))
    return {
        "accepted": tally.accepted,
        "duplicates": tally.duplicates,
        "rejected_count": tally.rejected_count,
        "rejected": [each._asdict() for each in sorted(tally.rejected)[:MOST_REJECTIONS_LISTED]],
        "assets": len(tally.assets),
        "assets_created": tally.assets_created,
        "dry_run": options.dry_run,
        "read_as": _read_as(parser, preview),
        "warnings": [*sheet.warnings, *layout.warnings, *_warnings(parser, tally)],
    }


def _read_as(parser: Parser, preview: list[Entry]) -> dict[str, Any]:
    layout, roles = parser.layout, parser.layout.roles
    return parser.sheet.read_as | {
        "content": layout.content,
        "layout": "wide" if roles["assets"] or len(roles["sensors"]) > 1 else "long",
        "header_row": layout.header_row,
        "decimal": parser.decimal,
        "date_order": parser.date_order,
        "time_zone": str(parser.clock.zone) if parser.clock.was_used else None,
        "columns": {
            role: [column.name for column in columns] for role, columns in roles.items() if columns and role != "ignore"
        },
        "ignored": [column.name for column in (*layout.free, *roles["ignore"])],
        "preview": [
            {
                "row": each.row,
                "asset_id": each.asset_id,
                "at": each.at,
                "age": each.age,
                "meter": each.meter,
                "event": each.event,
            }
            | {"value": each.value, "values": None if each.event else each.details}
            for each in preview
        ],
    }


def _warnings(parser: Parser, tally: Tally) -> Iterator[str]:
    if parser.clock.was_used and parser.options.time_zone is None:
        yield "The times carry no offset, and were read as UTC. If they are local, set the option time_zone."
    for time in list(parser.clock.doubtful.values())[:1]:
        yield f"{time:%Y-%m-%d %H:%M} came twice as the clocks went back, and may be an hour out: no row tells which."
    if parser.remarks:
        yield f"Taken as closing remarks, and skipped: row {listing([str(row) for row in parser.remarks])}."
    yield from tally.warnings
    for flag, count in tally.flagged.items():
        yield f"{count:,} kept and flagged. {flag}"

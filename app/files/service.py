"""Importing a file."""

import hashlib
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path
from typing import Any

from pydantic_core import from_json
from sqlalchemy import select

from app.engine.common.fields import Progress, part_of
from app.engine.common.wording import amount, listing
from app.engine.spec.signal import Signal
from app.files.cells.sheets import open_sheet
from app.files.loading.copies import check_not_a_copy
from app.files.loading.courses import Courses
from app.files.loading.earlier_zone import as_stored, plants_zone
from app.files.loading.entries import IMPLIED, Entry, Rejection
from app.files.loading.loader import Loader
from app.files.loading.meaning import Meaning
from app.files.loading.new_type import type_of
from app.files.loading.rows import Parser
from app.files.loading.shifted import ENTRIES_TO_JUDGE, check_not_shifted
from app.files.loading.spool import Spool
from app.files.loading.stock import StockList
from app.files.loading.tally import MOST_REJECTIONS_LISTED, Tally
from app.files.mapping.layout import has_header
from app.files.mapping.stated import map_table
from app.files.options import ImportOptions
from app.history import journal
from app.history.journal import Source
from app.storage.database import Database
from app.storage.tables import asset_types

_PREVIEW_ROWS = 8
# In one transaction. Either takes about a fifth of a second, which a single reading may have to wait.
_ENTRIES_AT_ONCE = 4000
_ASSETS_AT_ONCE = 120
_ROWS_BETWEEN_REPORTS = 5000  # Of progress, which is also when a cancelled import stops.


def _known_labels(db: Database) -> set[str]:
    with db.read() as connection:
        models = [from_json(spec).get("model") or {} for spec in connection.scalars(select(asset_types.c.spec))]
    return {label for model in models for label in (*model.get("labels", ()), *model.get("grades", ()))}


def import_table(
    db: Database, path: Path, options: ImportOptions, progress: Progress, source: Source
) -> dict[str, Any]:
    """Cells, then a mapping, then loading. Nothing is stored until the whole file has been read."""
    spec = type_of(db, options)
    zone = plants_zone(db, options)
    options = options.model_copy(update={"time_zone": zone}) if zone else options
    with path.open("rb") as file:
        digest = hashlib.file_digest(file, "sha256").hexdigest()
    with open_sheet(path, options, has_header) as sheet:
        mapping = map_table(sheet, options, spec.time_unit if spec else None)
        parser = Parser(sheet, mapping, options, _known_labels(db), digest)
        if mapping.layout.content == "parts":
            return _load_stock(db, parser, progress, source)
        return _load(db, parser, progress, source, is_in_plants_zone=bool(zone))


def _begin(db: Database, parser: Parser, source: Source) -> int | None:
    return (
        None
        if parser.options.dry_run
        else journal.begin(db, source, parser.layout.content, parser.options.time_zone or "UTC")
    )


def _load_stock(db: Database, parser: Parser, progress: Progress, source: Source) -> dict[str, Any]:
    tally = Tally()
    stock = StockList(parser.read, parser.mapping.skips, tally)
    stock.store(db, progress, _begin(db, parser, source))
    return _result(parser, tally, []) | {"meaning": None}


def _load(
    db: Database, parser: Parser, progress: Progress, source: Source, *, is_in_plants_zone: bool
) -> dict[str, Any]:
    sheet = parser.sheet
    mapping = parser.mapping
    options = parser.options
    tally = Tally()
    meaning = Meaning()
    preview = list[Entry]()
    dated = list[Entry]()
    courses = Courses(mapping.layout, options.restart)
    names_lives = mapping.layout.content == "lifetimes" and not (mapping.layout.roles["asset"] or options.asset_id)
    unnamed_ages = list[float]()

    def good_entries() -> Iterator[Entry]:
        for count, entry in enumerate(parser.entries()):
            if count % _ROWS_BETWEEN_REPORTS == 0:
                part_of(progress, 0, 3)(min(entry.row / sheet.size, 1))
            if isinstance(entry, Rejection):
                tally.reject(entry)
                continue
            if names_lives and entry.age and entry.event != "asset":
                unnamed_ages.append(entry.age)
            if len(preview) < _PREVIEW_ROWS and IMPLIED not in (entry.details or ()):
                preview.append(entry)
            if len(dated) < ENTRIES_TO_JUDGE and entry.at and entry.event not in ("asset", "running"):
                dated.append(entry)
            yield entry

    def placed(batch: dict[str, list[Entry]]) -> dict[str, list[Entry]]:
        with db.read() as connection:
            clock = parser.read.clock
            return as_stored(connection, batch, clock.zone) if is_in_plants_zone and clock.was_used else batch

    with closing(Spool()) as spool:
        spool.fill(courses.followed(good_entries()) if courses.is_needed else good_entries())
        if parser.read.clock.was_used and not options.allow_shifted:
            first = placed(
                {name: [each for each in dated if each.asset_id == name] for name in {each.asset_id for each in dated}}
            )
            with db.read() as connection:
                check_not_shifted(connection, [each for own in first.values() for each in own])
        if unnamed_ages:
            with db.read() as connection:
                check_not_a_copy(connection, options.type_id, parser.digest, unnamed_ages)
        import_pk = _begin(db, parser, source)
        has_one_sensor = len(parser.sensor_names) == 1
        is_a_log = mapping.layout.content == "events" and spool.is_a_log_of_failures()
        loader = Loader(db, mapping, options, import_pk, parser.digest, has_one_sensor, is_a_log, tally, meaning)
        done = 0
        for batch in spool.batches(_ENTRIES_AT_ONCE, _ASSETS_AT_ONCE):
            progress((1 + 2 * done / spool.size) / 3)
            loader.load(placed(batch))
            done += sum(map(len, batch.values()))
    result = _result(parser, tally, preview)
    result["warnings"] += [*courses.warnings, *meaning.warnings()]
    return result | {"meaning": meaning.shown()}


def _result(parser: Parser, tally: Tally, preview: list[Entry]) -> dict[str, Any]:
    return {
        "accepted": tally.accepted,
        "duplicates": tally.duplicates,
        "skipped": parser.skipped,
        "rejected_count": tally.rejected_count,
        "rejected": [each._asdict() for each in sorted(tally.rejected)[:MOST_REJECTIONS_LISTED]],
        "assets": len(tally.assets),
        "assets_created": tally.assets_created,
        "dry_run": parser.options.dry_run,
        "read_as": _read_as(parser, preview),
        "warnings": [*parser.sheet.warnings, *parser.layout.warnings, *_warnings(parser, tally)],
    }


def _read_as(parser: Parser, preview: list[Entry]) -> dict[str, Any]:
    layout, roles = parser.layout, parser.layout.roles
    return parser.sheet.read_as | {
        "content": layout.content,
        "layout": "wide" if roles["assets"] or roles["dated"] or len(roles["sensors"]) > 1 else "long",
        "header_row": layout.header_row,
        "decimal": parser.read.decimal,
        "date_order": parser.read.date_order,
        "time_zone": str(parser.read.clock.zone) if parser.read.clock.was_used else None,
        "columns": {
            role: [column.name for column in columns] for role, columns in roles.items() if columns and role != "ignore"
        },
        "likely_context": Signal().context_among([column.name for column in roles["sensors"]]),
        "ignored": [column.name for column in (*layout.free, *roles["ignore"])],
        "mapping": parser.mapping.shown,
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
    if parser.read.clock.was_used and parser.options.time_zone is None:
        yield "The times carry no offset, and were read as UTC. If they are local, set time_zone, here or on the plant."
    for time in list(parser.read.clock.doubtful.values())[:1]:
        yield f"{time:%Y-%m-%d %H:%M} came twice as the clocks went back, and may be an hour out: no row tells which."
    if parser.remarks:
        yield f"Taken as closing remarks, and skipped: row {listing([str(row) for row in parser.remarks])}."
    if count := parser.read.bounded.get("<"):
        yield f"{count:,} values such as '<1' lie below what could be detected, and were taken as half of that limit."
    if count := parser.read.bounded.get(">"):
        yield f"{count:,} values such as '>100' lie above what could be measured, and were taken as that limit."
    if tally.machines_created:
        yield (
            f"{amount(len(tally.machines_created), 'machine')} did not exist, and came "
            "with the parts. Give each a setup_cost to have its work grouped."
        )
    yield from tally.warnings
    for flag, count in tally.flagged.items():
        yield f"{count:,} kept and flagged. {flag}"

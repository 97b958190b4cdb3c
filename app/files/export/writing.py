"""Writing an export."""

import shutil
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

from pydantic_core import to_json
from sqlalchemy import Connection, select

from app.advice.answers.schemas import FleetRow
from app.advice.messages import work_key
from app.advice.queries import fleet
from app.assets import service as assets
from app.assets import types
from app.audit import trail
from app.files import profiles
from app.files.export import records
from app.files.export.manifest import FORMAT, MANIFEST
from app.files.export.records import EVENTS_FILE, READINGS_FILE
from app.files.export.score import SCORE_FILE, score_lines
from app.files.export.waveforms import WAVEFORMS_FILE, waveform_lines
from app.history import listing
from app.intake import downloads, findings
from app.intake.findings import ExportedFinding
from app.machines import service as machines
from app.notices.mail import subscriptions
from app.notices.outbox import IS_ACTIVE
from app.site.plant import stored_plant
from app.spares import parts
from app.stops import service as stops
from app.storage import tables
from app.storage.database import Database, dumps
from app.storage.paging import every_item
from app.web.spreadsheet import csv_pieces


def _items(connection: Connection, fetch: Callable[..., dict[str, Any]], *given: Any, **options: Any) -> Iterator[Any]:
    return every_item(partial(fetch, connection, *given, **options))


def _work_keys(connection: Connection) -> dict[str, list[str]]:
    lives = tables.lives
    query = select(tables.assets.c.pk, tables.assets.c.id, lives.c.opened_by, tables.assessments.c.work_keys)
    keys = defaultdict(list)
    for row in connection.execute(query.join(lives).join(tables.assessments).order_by("pk", lives.c.number)):
        keys[row.id].append(work_key(*row))
    return keys


def _settings(connection: Connection) -> dict[str, Any]:
    listings = {
        "asset_types": types.list_types,
        "machines": machines.list_machines,
        "subscriptions": subscriptions.list_subscriptions,
        "parts": parts.list_parts,
        "stops": stops.list_stops,
    }
    by_id = {name: {each["id"]: each for each in _items(connection, fetch)} for name, fetch in listings.items()}
    # Of two assets that need a spare at the same time, the one that was made first gets it.
    as_made = connection.execute(select(tables.assets).order_by(tables.assets.c.pk))
    found = list(_items(connection, findings.list_findings))[::-1]
    with_links = select(*tables.subscriptions.c["id", "base_url"]).where(tables.subscriptions.c.base_url.is_not(None))
    for resting in connection.scalars(select(tables.subscriptions.c.id).where(~IS_ACTIVE)):
        del by_id["subscriptions"][resting]  # A copy has no accounts, and would mail a person who was shut out.
    return by_id | {
        "assets": {row.id: assets.show(row) for row in as_made},
        "import_profiles": {each["id"]: each["options"] for each in _items(connection, profiles.list_profiles)},
        "findings": [{name: each[name] for name in ExportedFinding.model_fields} for each in found],
        "plant": stored_plant(connection),
        "open_orders": {part_id: parts.open_orders(connection, part_id) for part_id in by_id["parts"]},
        "link_addresses": {row.id: row.base_url for row in connection.execute(with_links)},
        "work_keys": _work_keys(connection),
    }


def export_as_zip(db: Database, scratch: Path) -> Path:
    """Write the zip file into that empty folder."""
    (folder := scratch / "files").mkdir()
    export_plant(db, folder)
    return Path(shutil.make_archive(str(scratch / "export"), "zip", folder))


def export_plant(db: Database, folder: Path) -> dict[str, int]:
    """Write the plant, as it stands at one moment, into the folder. Returns how many rows each file has."""
    counts = dict[str, int]()

    def counted(name: str, rows: Iterable[Any]) -> Iterator[Any]:
        counts[name] = 0
        for row in rows:
            counts[name] += 1
            yield row

    def write(name: str, columns: Iterable[str], rows: Iterable[dict[str, Any]]) -> None:
        with (folder / name).open("w", encoding="utf-8-sig", newline="") as file:
            file.writelines(csv_pieces(list(columns), counted(name, rows)))

    with db.snapshot() as connection:
        events = _items(connection, listing.list_records, tables.events, show=records.event_row)
        write(EVENTS_FILE, (*downloads.EVENT_COLUMNS, *records.MORE_OF_EVENTS), events)
        readings = _items(connection, listing.list_records, tables.readings, show=records.reading_row)
        columns = downloads.reading_columns(listing.sensor_names(connection))
        write(READINGS_FILE, (*columns, *records.MORE_OF_READINGS), readings)
        write("fleet.csv", FleetRow.model_fields, _items(connection, fleet))
        audit = _items(connection, trail.list_audit)
        changes = (each | {side: dumps(each[side]) for side in ("before", "after")} for each in audit)
        write("audit.csv", tables.audit.c.keys(), changes)
        for name, lines in ((SCORE_FILE, score_lines), (WAVEFORMS_FILE, waveform_lines)):
            with (folder / name).open("wb") as file:
                file.writelines(counted(name, lines(connection)))
        (folder / MANIFEST).write_bytes(
            to_json({"format": FORMAT} | _settings(connection) | {"rows": counts}, indent=1)
        )
    return counts

"""A whole plant as one zip file, and back: its settings as JSON, and its history as CSV."""

import shutil
import tempfile
import zipfile
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

from pydantic import Field
from pydantic_core import from_json, to_json
from sqlalchemy import Connection, select

from app import clock
from app.advice.answers.schemas import FleetRow
from app.advice.queries import fleet
from app.assets import service as assets
from app.assets import types
from app.assets.schemas import NewAsset, NewType
from app.audit import trail
from app.engine.common.fields import Progress, Spec, Word, no_progress, part_of
from app.errors import Invalid, validated
from app.files import profiles
from app.files.cells.sheets import BROKEN_ARCHIVE
from app.files.export_score import SCORE_FILE, restore_score, score_lines
from app.files.options import ImportOptions
from app.files.service import import_table
from app.files.waveforms.export import WAVEFORMS_FILE, restore_waveforms, waveform_lines
from app.history import listing
from app.intake import downloads, findings
from app.intake.findings import ExportedFinding
from app.machines import service as machines
from app.machines.schemas import NewMachine
from app.notices import subscriptions
from app.notices.subscriptions import NewSubscription
from app.plant.service import put_plant
from app.site.plant import Plant, stored_plant
from app.spares import parts
from app.spares.parts import NewOrder, NewPart
from app.stops import service as stops
from app.stops.service import NewStop
from app.storage import tables
from app.storage.database import Database, dumps
from app.storage.paging import Paging, every_item
from app.web.spreadsheet import csv_pieces

MANIFEST = "remnant.json"
_TOTALS = ("accepted", "duplicates", "rejected_count")


class _Manifest(Spec):
    format: int
    asset_types: dict[Word, NewType]
    assets: dict[Word, NewAsset]
    parts: dict[Word, NewPart]
    open_orders: dict[Word, list[NewOrder]]
    stops: dict[Word, NewStop]
    machines: dict[Word, NewMachine] = Field(default_factory=dict)
    plant: Plant | None = None
    subscriptions: dict[Word, NewSubscription] = Field(default_factory=dict)
    import_profiles: dict[Word, ImportOptions] = Field(default_factory=dict)
    findings: list[ExportedFinding] = Field(default_factory=list)


def export_plant(db: Database, folder: Path) -> dict[str, int]:
    """Write the export's files into the folder. Returns how many rows each has."""

    def items(fetch: Callable[[Connection, Paging], dict[str, Any]]) -> Iterable[Any]:
        def one_page(paging: Paging) -> dict[str, Any]:
            with db.read() as connection:
                return fetch(connection, paging)

        return every_item(one_page)

    def write(name: str, columns: Iterable[str], rows: Iterable[dict[str, Any]]) -> None:
        counts[name] = 0

        def counted(row: dict[str, Any]) -> dict[str, Any]:
            counts[name] += 1
            return row

        with (folder / name).open("w", encoding="utf-8-sig", newline="") as file:
            file.writelines(csv_pieces(list(columns), map(counted, rows)))

    listings = {
        "asset_types": types.list_types,
        "assets": assets.list_assets,
        "machines": machines.list_machines,
        "subscriptions": subscriptions.list_subscriptions,
        "parts": parts.list_parts,
        "stops": stops.list_stops,
    }
    manifest: dict[str, Any] = {name: {each["id"]: each for each in items(fetch)} for name, fetch in listings.items()}
    manifest["import_profiles"] = {each["id"]: each["options"] for each in items(profiles.list_profiles)}
    kept = ExportedFinding.model_fields
    manifest["findings"] = [{name: each[name] for name in kept} for each in items(findings.list_findings)][::-1]
    with db.read() as connection:
        sensors = listing.sensor_names(connection)
        events = tables.events
        # A replacement sent without a time was given one, to part dated readings between the lives.
        placed = {
            row.id: row.placed_at for row in connection.execute(select(events).where(events.c.placed_at.is_not(None)))
        }
        manifest["plant"] = stored_plant(connection)
        manifest["open_orders"] = {part_id: parts.open_orders(connection, part_id) for part_id in manifest["parts"]}
    (folder / MANIFEST).write_bytes(to_json({"format": 1} | manifest, indent=1))
    counts = {MANIFEST: len(manifest["assets"])}
    all_events = items(lambda connection, paging: listing.list_records(connection, tables.events, paging))
    write(
        "events.csv",
        downloads.EVENT_COLUMNS,
        (each | {"at": each["at"] or placed.get(each["id"])} for each in all_events),
    )
    all_readings = items(lambda connection, paging: listing.list_records(connection, tables.readings, paging))
    write("readings.csv", downloads.reading_columns(sensors), map(downloads.flat_reading, all_readings))
    write("fleet.csv", FleetRow.model_fields, items(fleet))
    changes = (each | {side: dumps(each[side]) for side in ("before", "after")} for each in items(trail.list_audit))
    write("audit.csv", tables.audit.c.keys(), changes)
    with (folder / SCORE_FILE).open("wb") as file:
        file.writelines(score_lines(db))
    with (folder / WAVEFORMS_FILE).open("wb") as file:
        file.writelines(waveform_lines(db))
    return counts


def import_archive(
    db: Database, path: Path, options: ImportOptions, progress: Progress = no_progress
) -> dict[str, Any]:
    with tempfile.TemporaryDirectory() as folder:
        try:
            with zipfile.ZipFile(path) as archive:
                for name in {MANIFEST, "events.csv", "readings.csv", SCORE_FILE, WAVEFORMS_FILE} & set(
                    archive.namelist()
                ):
                    with archive.open(name) as member, open(Path(folder, name), "wb") as file:
                        shutil.copyfileobj(member, file)
        except BROKEN_ARCHIVE as error:
            raise Invalid(f"The export is damaged ({error}). Make it again.") from None
        return import_folder(db, Path(folder), options, progress)


def import_folder(
    db: Database, folder: Path, options: ImportOptions, progress: Progress = no_progress
) -> dict[str, Any]:
    """Load an export. Its types, assets and stops replace those of the same id; a part that exists keeps its stock."""
    try:
        manifest = validated(_Manifest, from_json((folder / MANIFEST).read_bytes()))
    except (OSError, ValueError) as error:
        raise Invalid(f"This is not a Remnant export: {MANIFEST} cannot be read ({error}).") from None
    if manifest.format != 1:
        raise Invalid("The export is from a newer Remnant. Upgrade this one first.")
    result: dict[str, Any] = dict.fromkeys((*_TOTALS, "assets_created"), 0) | {
        "rejected": [],
        "assets": len(manifest.assets),
    }
    result |= {
        "dry_run": options.dry_run,
        "read_as": {"format": "export", "content": "plant", "preview": []},
        "skipped": 0,
        "meaning": None,
        "warnings": [],
    }
    if options.dry_run:
        return result | {"warnings": ["Only the export's settings were checked, as its rows depend on them."]}
    began = clock.now()
    if manifest.plant not in (None, Plant()):
        put_plant(db, manifest.plant or Plant())
    for type_id, spec in manifest.asset_types.items():
        types.put_type(db, type_id, spec)
    for machine_id in manifest.machines:  # Their costs come last, so that no part is refused for one.
        machines.put_machine(db, machine_id, NewMachine())
    for index, (asset_id, asset) in enumerate(manifest.assets.items()):
        part_of(progress, 0, 3)(index / len(manifest.assets))
        result["assets_created"] += assets.put_asset(db, asset_id, asset)[1]
    columns = {"age_column": "age", "meter_column": "meter", "allow_shifted": True}
    exact = ImportOptions(decimal="point", delimiter="comma", header_row=1, on_conflict=options.on_conflict, **columns)
    for step, name in enumerate(("events.csv", "readings.csv"), 1):
        with (folder / name).open("rb") as file:
            has_rows = bool(file.readline() and file.readline())
        if has_rows:
            stated = exact.model_copy(update={"content": name.removesuffix(".csv")})
            imported = import_table(db, folder / name, stated, part_of(progress, step, 3), is_exact=True)
            result |= {total: result[total] + imported[total] for total in _TOTALS}
            result["rejected"] += [each | {"detail": f"In {name}: {each['detail']}"} for each in imported["rejected"]]
    if (folder / WAVEFORMS_FILE).exists():
        restore_waveforms(db, folder / WAVEFORMS_FILE)
    for finding in manifest.findings:
        findings.restore_finding(db, finding)
    for part_id, part in manifest.parts.items():
        parts.restore_part(db, part_id, part, manifest.open_orders.get(part_id, []))
    for machine_id, machine in manifest.machines.items():
        machines.put_machine(db, machine_id, machine, checks_cost=False)
    for stop_id, stop in manifest.stops.items():
        stops.put_stop(db, stop_id, stop)
    for name, kept in manifest.import_profiles.items():
        profiles.save_profile(db, name, kept)
    if (folder / SCORE_FILE).exists():
        restore_score(db, folder / SCORE_FILE, began)
    # They come last, or people would be told of all the history as it was loaded.
    if manifest.subscriptions and trail.actor.get().role != "admin":
        result["warnings"].append("The export's e-mail subscriptions were left out, as they need the admin role.")
    else:
        for name, subscription in manifest.subscriptions.items():
            subscriptions.put_subscription(db, name, subscription, None)
    return result

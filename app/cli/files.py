"""Importing and exporting."""

import json
import shutil
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from app.cli.common import open_database, print_table, progress_bar

commands = typer.Typer()
_COLUMNS = "Columns, by header or by position from 1"


def _option(text: str, panel: str | None = None) -> Any:
    return typer.Option(help=text, rich_help_panel=panel, show_default=False)


@commands.command("import")
def import_file(
    context: typer.Context,
    file: Annotated[Path, typer.Argument(exists=True, help="CSV, TSV, XLSX, XLS or ODS, packed or not; or an export.")],
    type_id: Annotated[
        str | None, typer.Option("--type-id", "--type", help="Create missing assets with this type.")
    ] = None,
    time_unit: Annotated[str | None, _option("Make that type if it does not exist, with ages in this unit.")] = None,
    asset_id: Annotated[
        str | None, typer.Option("--asset-id", "--asset", help="For a file with no asset column.")
    ] = None,
    event: Annotated[str | None, _option("Every row is an event of this kind.")] = None,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Show how the file would be read, and store nothing.")
    ] = False,
    on_conflict: Annotated[
        str | None, _option("replace: another value for the same moment corrects the stored one.")
    ] = None,
    time_zone: Annotated[str | None, _option("Of times with no offset. By default the plant's, or else UTC.")] = None,
    date_order: Annotated[str | None, _option("dmy, mdy or ymd.")] = None,
    decimal: Annotated[str | None, _option("point or comma.")] = None,
    delimiter: Annotated[str | None, _option("comma, semicolon, tab, pipe or space.")] = None,
    encoding: Annotated[str | None, _option("Such as cp1250.")] = None,
    sheet: Annotated[str | None, _option("A workbook's sheet.")] = None,
    header_row: Annotated[int | None, _option("0 for a file with no header.")] = None,
    good_quality: Annotated[str | None, _option("The quality flag of a good value.")] = None,
    asset_column: Annotated[list[str] | None, _option("Twice to join two columns with /.", _COLUMNS)] = None,
    at_column: Annotated[list[str] | None, _option("Twice for a date and a time of day.", _COLUMNS)] = None,
    age_column: Annotated[str | None, _option("The part's age.", _COLUMNS)] = None,
    meter_column: Annotated[str | None, _option("The machine's cumulative meter.", _COLUMNS)] = None,
    value_column: Annotated[list[str] | None, _option("Several times for several sensors.", _COLUMNS)] = None,
    sensor_column: Annotated[str | None, _option("Which sensor a value is from.", _COLUMNS)] = None,
    event_column: Annotated[str | None, _option("The kind of event.", _COLUMNS)] = None,
    quality_column: Annotated[str | None, _option("A quality flag.", _COLUMNS)] = None,
    failed_column: Annotated[str | None, _option("For lifetimes: whether the part failed.", _COLUMNS)] = None,
    entry_age_column: Annotated[str | None, _option("For lifetimes: the age when watching began.", _COLUMNS)] = None,
    ignore_column: Annotated[list[str] | None, _option("Leave this column out.", _COLUMNS)] = None,
    censored_column: Annotated[str | None, _option("For lifetimes: 1 if the part did not fail.", _COLUMNS)] = None,
    count_column: Annotated[str | None, _option("For lifetimes: how many parts a row stands for.", _COLUMNS)] = None,
    since_column: Annotated[str | None, _option("When a failed part was last seen working.", _COLUMNS)] = None,
    mode_column: Annotated[str | None, _option("How a part failed.", _COLUMNS)] = None,
    installed_column: Annotated[str | None, _option("When a part was fitted.", _COLUMNS)] = None,
    removed_column: Annotated[str | None, _option("When it was taken out.", _COLUMNS)] = None,
    threshold_column: Annotated[str | None, _option("Each asset's own threshold.", _COLUMNS)] = None,
    attribute_column: Annotated[list[str] | None, _option("Such as duty or maker. Once for each.", _COLUMNS)] = None,
    machine_column: Annotated[str | None, _option("The machine that the asset is part of.", _COLUMNS)] = None,
    status_column: Annotated[str | None, _option("Whether a work order was done.", _COLUMNS)] = None,
    part_column: Annotated[str | None, _option("For a stock list: the part's id.", _COLUMNS)] = None,
    on_hand_column: Annotated[str | None, _option("For a stock list: the count.", _COLUMNS)] = None,
    unit_cost_column: Annotated[str | None, _option("For a stock list: the cost of one.", _COLUMNS)] = None,
    lead_time_column: Annotated[str | None, _option("For a stock list: the lead time.", _COLUMNS)] = None,
    content: Annotated[str | None, _option("readings, events, lifetimes, assets or parts.")] = None,
    event_map: Annotated[list[str] | None, _option("CODE=kind, once for each code, such as CM=breakdown.")] = None,
    status_map: Annotated[list[str] | None, _option("STATUS=done or STATUS=not_done, once for each.")] = None,
    allow_shifted: Annotated[
        bool, typer.Option("--allow-shifted", help="Store records that are there already, some hours away.")
    ] = False,
    skip_where: Annotated[list[str] | None, _option("COLUMN=value: leave out such rows.")] = None,
    last_row: Annotated[str | None, _option("failure or suspension: how each life ends at its last row.")] = None,
    restart: Annotated[str | None, _option("new_life or same_life: what an age that falls back means.")] = None,
    profile: Annotated[str | None, _option("Start from the options saved under this name.")] = None,
    save_profile: Annotated[str | None, _option("Save the options under this name.")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the result as JSON.")] = False,
) -> None:
    """Import readings, events, lifetimes, assets or stock. Importing a file again adds nothing."""
    from app.errors import validated
    from app.files import uploads
    from app.files.options import ImportOptions
    from app.storage.database import dumps

    given = {
        name: value
        for name, value in context.params.items()
        if name in ImportOptions.model_fields and value not in (None, ())
    }
    options = validated(ImportOptions, given)
    with progress_bar(f"Importing {file.name}") as progress:
        result = json.loads(dumps(uploads.import_file(open_database(create=True), file, options, progress)))
    if as_json:
        print(json.dumps(result, indent=1, ensure_ascii="utf" not in sys.stdout.encoding.lower()))
    else:
        _summarise(result)
    raise typer.Exit(1 if result["rejected_count"] and not result["accepted"] + result["duplicates"] else 0)


def _summarise(result: dict[str, Any]) -> None:
    read_as = result["read_as"]
    settings = [
        f"{name.replace('_', ' ')} {value}"
        for name, value in read_as.items()
        if isinstance(value, str) and name != "content"
    ]
    print(f"Read as {read_as['content']}: {', '.join(settings)}.")
    for role, names in (read_as.get("columns", {}) | {"ignored": read_as.get("ignored")}).items():
        if names:
            print(f"  {role}: {', '.join(names[:12])}{' and more' if len(names) > 12 else ''}")
    if result["dry_run"] and (preview := read_as["preview"]):
        names = [name for name in preview[0] if any(row[name] is not None for row in preview)]
        print_table(names, [[row[name] for name in names] for row in preview])
    whose = f", over {result['assets']:,} assets ({result['assets_created']:,} new)"
    print(
        f"{'Dry run, nothing stored: ' * result['dry_run']}{result['accepted']:,} accepted, "
        f"{result['duplicates']:,} duplicates, "
        f"{result['rejected_count']:,} rejected{'' if read_as['content'] == 'parts' else whose}."
    )
    if result["skipped"]:
        print(f"{result['skipped']:,} rows were left out.")
    if result["meaning"]:
        print(result["meaning"]["summary"])
    for each in result["rejected"][:10]:
        print(f"  row {each['row']}: {each['detail']}")
    if result["rejected_count"] > 10:
        print("  --json lists more.")
    for warning in result["warnings"]:
        print(f"Note: {warning}")
    if result["import_id"] and (result["accepted"] or result["assets_created"]):
        print(f"To take it back: remnant undo {result['import_id']}")


@commands.command()
def waveform(
    context: typer.Context,
    file: Annotated[Path, typer.Argument(exists=True, dir_okay=False, help="JSON, CSV or WAV, or a zip of many.")],
    asset_id: Annotated[str | None, typer.Option("--asset", help="Whose it is. A zip may say so itself.")] = None,
    at: Annotated[str | None, typer.Option(help="When it was taken, such as 2026-03-01T08:30Z.")] = None,
    age: Annotated[float | None, typer.Option(help="Or the part's age then.")] = None,
    meter: Annotated[float | None, typer.Option(help="Or the machine's meter.")] = None,
    unit: Annotated[str | None, typer.Option(help="g, m/s2, mm/s or in/s.")] = None,
    rate_hz: Annotated[float | None, typer.Option(help="Samples a second, if the file does not say.")] = None,
    rpm: Annotated[float | None, typer.Option(help="The shaft's speed.")] = None,
    point: Annotated[str | None, typer.Option(help="Where it was taken, if the asset has several.")] = None,
    channel: Annotated[str | None, typer.Option(help="The column or channel, if the file has several.")] = None,
    full_scale: Annotated[float | None, typer.Option(help="What a WAV file's largest sample stands for.")] = None,
    on_conflict: Annotated[str | None, typer.Option(help="replace: take the place of a record of that moment.")] = None,
) -> None:
    """Store a vibration record as a reading, and print its features, its diagnosis and the advice."""
    from app.errors import Invalid
    from app.files import uploads
    from app.files.cells.sheets import is_zip_of_files
    from app.files.waveforms.formats import add_file
    from app.settings import Settings

    given = {name: value for name, value in context.params.items() if value is not None}
    del given["file"]
    if given.pop("on_conflict", "reject") not in ("reject", "replace"):
        raise Invalid("--on-conflict must be reject or replace.")
    replace = on_conflict == "replace"
    db = open_database()
    if is_zip_of_files(file):
        with progress_bar(f"Importing {file.name}") as progress:
            result = uploads.import_file(db, file, uploads.waveform_options(given, replace=replace), progress)
        _summarise(result)
        raise typer.Exit(1 if result["rejected_count"] and not result["accepted"] + result["duplicates"] else 0)
    if asset_id is None:
        raise Invalid("Say whose record it is, with --asset.")
    del given["asset_id"]
    _, added = add_file(db, asset_id, file, given, Settings().keep_waveforms, replace=replace)
    print_table(["feature", "value"], [[name, f"{value:.4g}"] for name, value in added.analysis.features.items()])
    print(added.analysis.reason)
    print(json.loads(added.advice.recommendation)["reason"])
    for warning in added.warnings:
        print(f"Note: {warning}")


@commands.command()
def export(
    target: Annotated[Path, typer.Argument(help="A new folder, or a new file that ends in .zip.")] = Path(
        "remnant-export"
    ),
) -> None:
    """Write the types, assets, parts, readings, events and fleet. `remnant import` reads them back."""
    from app.errors import Conflict
    from app.files.export.writing import export_plant
    from app.storage.disk import whole_or_nothing

    if target.exists() and not (target.is_dir() and not any(target.iterdir())):
        raise Conflict(f"{target} exists. Name a new folder or file.")
    db = open_database()
    target.parent.mkdir(parents=True, exist_ok=True)
    with whole_or_nothing(target) as partial:
        is_zip = target.suffix == ".zip" and not target.is_dir()
        folder = partial.with_suffix(".files") if is_zip else partial
        folder.mkdir()
        counts = export_plant(db, folder)
        if is_zip:
            shutil.make_archive(str(partial.with_suffix("")), "zip", folder)
    print(
        f"Exported {counts['fleet.csv']:,} assets, {counts['readings.csv']:,} readings and "
        f"{counts['events.csv']:,} events to {target}"
    )


@commands.command()
def samples() -> None:
    """Write two simulated files to try an import with: readings.csv and work-orders.csv."""
    from app import clock
    from app.demo.samples import sample_files
    from app.errors import Conflict

    files = sample_files(clock.now().date())
    if taken := [name for name in files if Path(name).exists()]:
        raise Conflict(f"{taken[0]} exists. Run this in an empty folder.")
    for name, text in files.items():
        Path(name).write_text(text, encoding="utf-8")
    print(f"Wrote {' and '.join(files)}, of twelve simulated pumps.")

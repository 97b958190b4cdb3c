"""Many waveforms in a zip. An index, their contents or their paths say whose each is, and when it was taken."""

import re
import shutil
import tempfile
import zipfile
from collections import defaultdict
from collections.abc import Mapping
from contextlib import suppress
from datetime import UTC, datetime
from functools import partial
from pathlib import Path, PurePosixPath
from typing import Any
from zoneinfo import ZoneInfo

from app.assets.service import create_missing
from app.engine.common.fields import Array, Progress, Spec, Word
from app.engine.common.wording import listing
from app.engine.monitoring.waveforms.analysis import analyse
from app.engine.monitoring.waveforms.sensors import at_point
from app.errors import Invalid, Problem, TooLarge, validated
from app.files.cells.numbers import decimal_shown, parse_number
from app.files.cells.sheets import BROKEN_ARCHIVE, own_files
from app.files.cells.text import text_sheet
from app.files.loading.earlier_zone import as_stored, plants_zone
from app.files.loading.entries import Entry, Rejection
from app.files.loading.new_type import make_type, type_of
from app.files.loading.tally import MOST_REJECTIONS_LISTED
from app.files.options import ImportOptions
from app.files.waveforms.contents import MOST_BYTES
from app.files.waveforms.formats import read_waveform
from app.history import journal, loading
from app.history.journal import Source
from app.intake.ingest import receiving
from app.intake.merging import Mode
from app.intake.waveforms import Analysed, add_analysed
from app.parsing.dates import parse_time
from app.settings import Settings
from app.storage.database import Database

INDEX = "index.csv"
_NUMBERS = ("age", "meter", "life", "rate_hz", "rpm", "full_scale")
_COLUMNS = ("file", "asset_id", "at", "point", "unit", "channel", *_NUMBERS)
_SHARED = {"rate_hz", "unit", "rpm", "point", "channel", "full_scale"}
_TIME_IN_A_NAME = re.compile(
    r"(?<!\d)(?=((?:19|20)\d\d)\D?(\d\d)\D?(\d\d)"
    r"(?:\D?(\d\d)\D?(\d\d)(?:\D?(\d\d))?[ _]?([AP]M)?(Z|\+\d\d:?\d\d|-\d\d:?00(?!\d))?)?(?!\d))",
    re.IGNORECASE,
)
_Facts = dict[str, Any]


class _Owner(Spec):
    asset_id: Word


def holds_waveforms(names: list[str]) -> bool:
    """By the names in a zip."""
    files = [PurePosixPath(name.lower()) for name in own_files(names)]
    return any(file.suffix == ".wav" or (len(files) > 1 and file.name == INDEX) for file in files)


def _in_zone(time: datetime, options: ImportOptions) -> datetime:
    return time if time.tzinfo else time.replace(tzinfo=ZoneInfo(options.time_zone) if options.time_zone else UTC)


def _unpack(archive: zipfile.ZipFile, name: str, target: Path) -> Path:
    if archive.getinfo(name).file_size > MOST_BYTES:
        raise TooLarge(f"It is over the limit of {MOST_BYTES // 2**20} MB.")
    try:
        with archive.open(name) as member, target.open("wb") as file:
            shutil.copyfileobj(member, file)
    except BROKEN_ARCHIVE:
        raise Invalid("It is damaged or encrypted. Pack it again, without a password.") from None
    return target


def _cell(name: str, text: str, options: ImportOptions) -> Any:
    if name == "at":
        return _in_zone(parse_time(text, options.date_order), options)
    if name not in _NUMBERS:
        return text
    if "," in text and decimal_shown(text) == "either" and options.decimal is None:
        raise ValueError(f"{text!r} could be read two ways; leave out the comma, or set the option decimal")
    value = parse_number(text, options.decimal or ("comma" if decimal_shown(text) == "comma" else "point"))
    return int(value) if value.is_integer() else value


def _indexed(path: Path, options: ImportOptions) -> list[_Facts]:
    """The index's rows, each with its `file`."""
    rows = text_sheet(path, options).rows()
    _, cells = next(rows, (1, []))
    headers = ["asset_id" if cell.strip().lower() == "asset" else cell.strip().lower() for cell in cells]
    if "file" not in headers or set(headers) - {*_COLUMNS, ""}:
        raise Invalid(f"{INDEX} must have the column file, and may have {listing(list(_COLUMNS[1:]))}.")
    listed = []
    for number, cells in rows:
        row = {name: cell.strip() for name, cell in zip(headers, cells, strict=False) if name and cell.strip()}
        try:
            listed.append({name: _cell(name, text, options) for name, text in row.items()})
        except ValueError as error:
            raise Invalid(f"In row {number} of {INDEX}, {error}.") from None
    return [row for row in listed if row]


def _by_its_path(name: str, options: ImportOptions) -> _Facts:
    """As in `P-101/drive_end/2026-03-01T0830.wav`. Folders count only where the import names no asset."""
    path = PurePosixPath(name)
    facts: _Facts = {"file": name}
    if not options.asset_id:
        facts |= dict(zip(("asset_id", "point"), path.parts[:-1], strict=False))
    for match in _TIME_IN_A_NAME.finditer(path.name):  # The last that is a time stands. A serial number may be none.
        year, month, day, hour, minute, second, half, offset = match.groups("")
        hours = int(hour or 0) % 12 + 12 * (half.upper() == "PM") if half else int(hour or 0)
        with suppress(ValueError):
            time = datetime.fromisoformat(
                f"{year}-{month}-{day}T{hours:02}:{minute or '00'}:{second or '00'}{offset.upper()}"
            )
            facts["at"] = _in_zone(time, options)
    return facts


def _listed(archive: zipfile.ZipFile, scratch: Path, options: ImportOptions) -> list[_Facts]:
    names = sorted(own_files(archive.namelist()))
    index = next((name for name in names if PurePosixPath(name.lower()).name == INDEX), None)
    if index is None:
        return [_by_its_path(name, options) for name in names]
    folder = PurePosixPath(index).parent
    rows = _indexed(_unpack(archive, index, scratch), options)
    rows = [row | {"file": str(folder / row.get("file", "").replace("\\", "/"))} for row in rows]
    unlisted = set(names) - {index, *(row["file"] for row in rows)}
    return rows + [{"file": name, "is_unlisted": True} for name in sorted(unlisted)]


def _samples(archive: zipfile.ZipFile, name: str, scratch: Path, given: Mapping[str, Any]) -> Array:
    return read_waveform(_unpack(archive, name, scratch), given).samples


class _Import:
    def __init__(
        self,
        db: Database,
        archive: zipfile.ZipFile,
        scratch: Path,
        options: ImportOptions,
        import_pk: int | None,
        is_in_plants_zone: bool,
    ) -> None:
        self.is_in_plants_zone = is_in_plants_zone
        self.db = db
        self.archive = archive
        self.scratch = scratch
        self.options = options
        replaces = options.on_conflict == "replace"
        self.mode = Mode(replaces, is_history=True, dry_run=options.dry_run, is_partial=True, import_pk=import_pk)
        self.counts = dict.fromkeys(("accepted", "duplicates", "assets", "assets_created"), 0)
        self.rejected: list[Rejection] = []
        self.warnings: dict[str, None] = {}

    def reject(self, place: int, facts: _Facts, problem: Problem) -> None:
        self.rejected.append(Rejection(place, f"{facts['file']}: {problem.detail}"))

    def _prepare(self, asset_id: str) -> tuple[Any, bool]:
        """Its bearing, and whether the asset is there. In a dry run, a new one is not."""
        db, type_id = self.db, self.options.type_id
        with db.read() as connection:
            if known := loading.positions(connection, [asset_id], lock=False):
                return known[asset_id].spec.bearing, True
        if type_id is None or (spec := type_of(db, self.options)) is None:
            raise loading.unknown_asset(asset_id)
        self.counts["assets_created"] += 1
        if not self.options.dry_run:
            with receiving(db, [], self.mode) as intake:
                make_type(intake.connection, self.options, self.mode.import_pk)
                for position in create_missing(intake.adviser, [asset_id], type_id):
                    intake.admit(position, is_new=True)
        return spec.bearing, not self.options.dry_run

    def _analysed(self, facts: _Facts, bearing: Any) -> Analysed:
        name = facts["file"]
        if facts.get("is_unlisted"):
            raise Invalid(f"It is not in {INDEX}.")
        if name not in self.archive.NameToInfo:
            raise Invalid(f"It is in {INDEX}, but not in the zip.")
        given = self.options.model_dump(include=_SHARED, exclude_none=True) | facts
        given = {field: value for field, value in given.items() if field not in ("file", "asset_id")}
        if not name.lower().endswith(".wav") and "full_scale" not in facts:  # The option is for the zip's WAV files.
            given.pop("full_scale", None)
        taken, samples = read_waveform(_unpack(self.archive, name, self.scratch), given)
        load = partial(_samples, self.archive, name, self.scratch, given)
        return Analysed(taken, analyse(taken.of(samples), bearing), load)

    def _as_stored(self, asset_id: str, records: list[Analysed]) -> list[Analysed]:
        """A record is known again by its peak."""
        peaks = [{at_point(each.taken.point or "", "peak"): each.analysis.features["peak"]} for each in records]
        entries = [
            Entry(asset_id, 0, each.taken.at, None, None, None, None, None, peak)
            for each, peak in zip(records, peaks, strict=True)
        ]
        with self.db.read() as connection:
            placed = as_stored(connection, {asset_id: entries}, ZoneInfo(self.options.time_zone or "UTC"))[asset_id]
        return [
            each._replace(taken=each.taken.model_copy(update={"at": entry.at}))
            for each, entry in zip(records, placed, strict=True)
        ]

    def add(self, asset_id: str | None, listed: dict[int, _Facts], progress: Progress) -> None:
        """One asset's files, by their place in the zip."""
        try:
            asset_id = validated(_Owner, {"asset_id": asset_id} if asset_id else {}).asset_id
            bearing, exists = self._prepare(asset_id)
        except Problem as problem:
            for place, facts in listed.items():
                self.reject(place, facts, problem)
            return
        records = {}
        files: dict[object, str] = {}
        for place, facts in listed.items():
            progress(place)
            try:
                record = self._analysed(facts, bearing)
                moment = (record.taken.point, record.taken.at, record.taken.age, record.taken.meter, record.taken.life)
                if (other := files.setdefault(moment, facts["file"])) != facts["file"]:
                    raise Invalid(f"{other} has the same moment and point. Tell them apart in an {INDEX}.")
                records[place] = record
            except Problem as problem:
                self.reject(place, facts, problem)
        self.counts["assets"] += bool(records)
        if not exists:
            self.counts["accepted"] += len(records)
            return
        analysed = (
            self._as_stored(asset_id, list(records.values())) if self.is_in_plants_zone else list(records.values())
        )
        results = add_analysed(self.db, asset_id, analysed, Settings().keep_waveforms, self.mode)
        for (place, record), result in zip(records.items(), results, strict=True):
            if isinstance(result, Problem):
                self.reject(place, listed[place], result)
                continue
            self.counts["accepted" if result.is_new else "duplicates"] += 1
            if record.analysis.flaw:
                self.warnings[f"{listed[place]['file']}: {record.analysis.reason}"] = None


def import_waveforms(
    db: Database, path: Path, options: ImportOptions, progress: Progress, source: Source
) -> dict[str, Any]:
    """The result has the fields of any import's. A rejection's `row` is the file's place, from 1."""
    if not zipfile.is_zipfile(path):
        raise Invalid("Many waveforms come as a zip. Send a single one to POST /v1/assets/{id}/waveforms.")
    with zipfile.ZipFile(path) as archive, tempfile.TemporaryDirectory() as folder:
        scratch = Path(folder, "member")
        zone = plants_zone(db, options)
        options = options.model_copy(update={"time_zone": zone}) if zone else options
        listed = _listed(archive, scratch, options)
        import_pk = None if options.dry_run else journal.begin(db, source, "waveforms", options.time_zone or "UTC")
        work = _Import(db, archive, scratch, options, import_pk, bool(zone))
        by_asset = defaultdict[str | None, dict[int, _Facts]](dict)
        for place, facts in enumerate(listed, 1):
            by_asset[facts.get("asset_id", options.asset_id)][place] = facts
        done = iter(range(len(listed)))
        for asset_id, own in by_asset.items():
            work.add(asset_id, own, lambda _: progress(next(done) / len(listed)))
    return work.counts | {
        "skipped": 0,
        "rejected_count": len(work.rejected),
        "rejected": [each._asdict() for each in sorted(work.rejected)[:MOST_REJECTIONS_LISTED]],
        "dry_run": options.dry_run,
        "read_as": {"format": "zip", "content": "waveforms", "preview": []},
        "meaning": None,
        "warnings": list(work.warnings)[:MOST_REJECTIONS_LISTED],
    }

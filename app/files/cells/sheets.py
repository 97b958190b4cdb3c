"""Telling a file's format from its first bytes, and unpacking it if it is packed."""

import gzip
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path, PurePosixPath
from tempfile import TemporaryDirectory
from typing import IO

from app.engine.common.wording import listing
from app.errors import Invalid
from app.files.cells.table import MAX_UNPACKED_BYTES, Row, Sheet, too_large_unpacked
from app.files.cells.text import text_sheet
from app.files.cells.workbooks import workbook_sheet
from app.files.options import ImportOptions

BROKEN_ARCHIVE = (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, RuntimeError, ValueError, OSError)
_ZIP, _GZIP, _OLD_OFFICE = b"PK\x03\x04", b"\x1f\x8b", b"\xd0\xcf\x11\xe0"
_NOT_READ = {
    b"PAR1": "Parquet",
    b"ARROW1": "Arrow",
    b"%PDF": "a PDF",
    b"SQLite format": "a SQLite database",
    b"7z\xbc\xaf": "a 7-Zip archive",
    b"Rar!": "a RAR archive",
    b"\xfd7zXZ": "packed with xz",
    b"BZh91AY": "packed with bzip2",
}
IsTable = Callable[[Iterator[Row]], bool]


def _start(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(16)


def archive_names(path: Path, most_bytes: float = MAX_UNPACKED_BYTES) -> list[str] | None:
    """The members of a zip file, such as a workbook, once their size has been checked. `None` for any other file."""
    if not _start(path).startswith(_ZIP):
        return None
    try:
        with zipfile.ZipFile(path) as archive:
            members = archive.infolist()
    except BROKEN_ARCHIVE:
        raise Invalid("The file is a damaged workbook or archive. Save it again.") from None
    if sum(member.file_size for member in members) > most_bytes:
        raise too_large_unpacked()
    return [member.filename for member in members]


def _workbook_format(path: Path) -> str | None:
    if _start(path).startswith(_OLD_OFFICE):
        return "xls"
    names = archive_names(path) or ()
    if "xl/workbook.xml" in names:
        return "xlsx"
    return "ods" if "content.xml" in names and "mimetype" in names else None


def _copy(source: IO[bytes] | gzip.GzipFile, target: Path) -> None:
    """Whatever size the packing declares, no more than the limit is written."""
    with target.open("wb") as file:
        while piece := source.read(2**20):
            if file.tell() + len(piece) > MAX_UNPACKED_BYTES:
                raise too_large_unpacked()
            file.write(piece)


def own_files(names: list[str]) -> list[str]:
    """Of an archive's members, leaving aside folders and what operating systems add."""
    files = [name for name in names if not name.endswith("/") and not name.startswith("__MACOSX/")]
    return [name for name in files if not PurePosixPath(name).name.startswith(".")]


def _member(names: list[str], wanted: str | None) -> str:
    """The one file of an archive."""
    files = own_files(names)
    chosen = [name for name in files if wanted in (name, PurePosixPath(name).name)] or files
    if not chosen:
        raise Invalid("The archive is empty.")
    if len(chosen) > 1:
        raise Invalid(
            f"The archive holds {listing([repr(name) for name in chosen[:12]])}. Choose one with the option sheet."
        )
    return chosen[0]


def _unpack(path: Path, target: Path, options: ImportOptions) -> tuple[str, ImportOptions]:
    """Returns how it was packed, and the options that are left for the file inside."""
    try:
        if (names := archive_names(path)) is None:
            with gzip.open(path) as packed:
                _copy(packed, target)
            return "gzip", options
        name = _member(names, options.sheet)
        with zipfile.ZipFile(path) as archive, archive.open(name) as member:
            _copy(member, target)
    except BROKEN_ARCHIVE:
        raise Invalid("The file is a damaged or encrypted archive. Pack it again, without a password.") from None
    is_used = options.sheet in (name, PurePosixPath(name).name)
    return "zip", options.model_copy(update={"sheet": None}) if is_used else options


def is_zip_of_files(path: Path) -> bool:
    """And no workbook."""
    return _start(path).startswith(_ZIP) and _workbook_format(path) is None


def _is_packed(path: Path) -> bool:
    return _start(path).startswith((_GZIP, _ZIP)) and _workbook_format(path) is None


def _sheet(path: Path, options: ImportOptions, is_table: IsTable) -> Sheet:
    for mark, name in _NOT_READ.items():
        if _start(path).startswith(mark):
            raise Invalid(f"The file is {name}, which Remnant does not read. Save its table as CSV.")
    if kind := _workbook_format(path):
        return workbook_sheet(path, kind, options.sheet, is_table)
    return text_sheet(path, options)


@contextmanager
def open_sheet(path: Path, options: ImportOptions, is_table: IsTable) -> Iterator[Sheet]:
    """`is_table` tells a workbook's sheet of data from its cover and its notes."""
    if not _is_packed(path):
        yield _sheet(path, options, is_table)
        return
    with TemporaryDirectory() as folder:
        inner = Path(folder, "unpacked")
        packing, options = _unpack(path, inner, options)
        if _is_packed(inner):
            raise Invalid("The file is an archive inside an archive. Unpack it once.")
        sheet = _sheet(inner, options, is_table)
        yield replace(sheet, read_as=sheet.read_as | {"packed": packing})

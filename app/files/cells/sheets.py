"""From a file's bytes to numbered rows of cells, whatever program saved it."""

import codecs
import csv
import re
import zipfile
import zlib
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from datetime import date, time, timedelta
from itertools import islice
from pathlib import Path
from typing import Any

import charset_normalizer
from python_calamine import CalamineError, CalamineWorkbook, SheetVisibleEnum

from app.engine.wording import listing
from app.errors import Invalid, TooLarge
from app.files.options import ImportOptions

MAX_FILE_BYTES = 256 * 2**20
MAX_UNPACKED_BYTES = 512 * 2**20
MAX_CELLS = 20_000_000
"""Of a workbook's sheet, which is held in memory as a full rectangle."""
MAX_COLUMNS = 2000
_MAX_LINE = 2**20
_DELIMITERS = {"tab": "\t", "semicolon": ";", "pipe": "|", "comma": ",", "space": " "}
_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
]
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1257", "cp932", "gb18030", "cp949", "big5"]
BROKEN_ARCHIVE = (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, RuntimeError, ValueError, OSError)

Row = tuple[int, list[Any]]
"""A row's number as an editor shows it, and its cells: text, or from a workbook also numbers."""


@dataclass
class Sheet:
    rows: Callable[[], Iterator[Row]]
    """The rows that are not empty. Each call starts again."""
    size: int
    """About how many rows there are."""
    read_as: dict[str, Any]
    warnings: list[str] = field(default_factory=list)


def too_large() -> TooLarge:
    return TooLarge(f"The file is over the limit of {MAX_FILE_BYTES // 2**20} MB. Split it.")


def archive_names(path: Path) -> list[str] | None:
    """The members of a zip file, such as a workbook, once their size has been checked. `None` for any other file."""
    with path.open("rb") as file:
        if file.read(4) != b"PK\x03\x04":
            return None
    try:
        with zipfile.ZipFile(path) as archive:
            members = archive.infolist()
    except BROKEN_ARCHIVE:
        raise Invalid("The file is a damaged workbook or archive. Save it again.") from None
    if sum(member.file_size for member in members) > MAX_UNPACKED_BYTES:
        raise TooLarge(
            f"Unpacked, the file is over the limit of {MAX_UNPACKED_BYTES // 2**20} MB. Split it, or save it as CSV."
        )
    return [member.filename for member in members]


def open_sheet(path: Path, options: ImportOptions, is_table: Callable[[Iterator[Row]], bool]) -> Sheet:
    """`is_table` tells a workbook's sheet of data from its cover and its notes."""
    names = archive_names(path)
    if names is None:
        return _text_sheet(path, options)
    if "xl/workbook.xml" not in names:
        raise Invalid(
            "The file is an archive, but neither an XLSX workbook nor a Remnant export. Unpack it, or save "
            "it as XLSX or CSV."
        )
    try:
        _check_extent(path)
        return _workbook_sheet(path, options, is_table)
    except (CalamineError, *BROKEN_ARCHIVE) as error:
        raise Invalid(f"The workbook cannot be read ({error}). Save it again as XLSX or CSV.") from None


def _check_extent(path: Path) -> None:
    """One stray cell in the far corner of a tiny workbook would take all the memory there is."""
    with zipfile.ZipFile(path) as archive:
        for name in archive.namelist():
            columns, rows, tail = {b"A"}, 1, b""
            with archive.open(name) as member:  # Reading it through also proves the size that it declared.
                while piece := member.read(2**22):
                    cells = (
                        re.findall(rb"""\br=["']([A-Za-z]{0,9})(\d{1,12})["']""", tail + piece)
                        if "sheets/" in name
                        else []
                    )
                    if cells:
                        letters, numbers = zip(*cells, strict=True)
                        columns, rows = columns | set(letters), max(rows, *map(int, set(numbers)))
                    tail = piece[-32:]
            width = max(
                sum((letter - 64) * 26**place for place, letter in enumerate(each.upper()[::-1])) for each in columns
            )
            if width * rows > MAX_CELLS:
                raise TooLarge(
                    f"A sheet spans {rows:,} rows by {width:,} columns, and the limit is {MAX_CELLS:,} cells. "
                    "Save it as CSV."
                )


def _workbook_cell(cell: Any) -> Any:
    if isinstance(cell, bool):
        return str(cell).lower()
    if isinstance(cell, date | time):
        return cell.isoformat()
    return str(cell) if isinstance(cell, timedelta) else cell


def _workbook_sheet(path: Path, options: ImportOptions, is_table: Callable[[Iterator[Row]], bool]) -> Sheet:
    with path.open("rb") as file:
        workbook = CalamineWorkbook.from_filelike(file)

    def load(name: str) -> Sheet:
        sheet = workbook.get_sheet_by_name(name)

        def rows() -> Iterator[Row]:
            for number, cells in enumerate(sheet.iter_rows() if sheet.start else (), 1):
                if any(cell != "" for cell in cells):
                    yield number, [cell if type(cell) in (str, float) else _workbook_cell(cell) for cell in cells]

        return Sheet(rows, sheet.total_height + 1, {"format": "xlsx", "sheet": name})

    names = workbook.sheet_names
    if options.sheet is not None:
        chosen = [name for name in names if name.lower() == options.sheet.lower()]
        if not chosen:
            raise Invalid(
                f"The workbook has no sheet {options.sheet!r}. It has {listing([repr(name) for name in names])}."
            )
        return load(chosen[0])
    visible = [load(each.name) for each in workbook.sheets_metadata[:50] if each.visible == SheetVisibleEnum.Visible]
    filled = [sheet for sheet in visible if next(sheet.rows(), None)]
    tables = [sheet for sheet in filled if is_table(sheet.rows())] or filled
    if not tables:
        raise Invalid("The workbook is empty.")
    if len(tables) > 1:
        raise Invalid(
            f"The sheets {listing([repr(each.read_as['sheet']) for each in tables])} all hold data. Choose "
            "one with the option sheet."
        )
    return tables[0]


def _decodes(path: Path, encoding: str) -> int | None:
    """The number of lines, if the whole file is valid in this encoding."""
    try:
        with path.open(encoding=encoding) as file:
            return 1 + sum(piece.count("\n") for piece in iter(lambda: file.read(2**20), ""))
    except UnicodeError:
        return None


def _code_page(path: Path) -> tuple[str, str]:
    """The likeliest Windows code page, and a word of the file as it reads in it."""
    words: dict[bytes, None] = {}
    with path.open("rb") as file:
        while len(words) < 2000 and (piece := file.read(2**20)):
            words |= (
                dict.fromkeys(word for word in re.split(rb'[,;\t"\r\n]+', piece) if not word.isascii())
                if not piece.isascii()
                else {}
            )
    sample = b" ".join(word[:200] for word in words)
    if len(re.findall(r"[^\x00-\x7f\ufffd]", mixed := sample.decode("utf-8", "replace"))) > 2 * mixed.count("\ufffd"):
        with path.open(encoding="utf-8", errors="replace") as text:
            row = next(number for number, line in enumerate(text, 1) if "\ufffd" in line)
        raise Invalid(
            f"The file is UTF-8 but for a damaged character in row {row}. Mend it, or set the option encoding."
        )
    western = sample.decode("cp1252", "replace")
    # Western text has its accented letters one or two at a time. Other alphabets turn into runs of them, or into signs.
    if not re.search(r"\ufffd|[^\x00-\x7f]{4}|[A-Za-z][³¹¿¥¾][a-z]|[£¥¯][a-z\xe0-\xff]", western):
        encoding = "cp1252"
    else:
        best = charset_normalizer.from_bytes(sample, cp_isolation=_CODE_PAGES).best()
        encoding = best.encoding if best else "cp1252"
    return encoding, next(iter(words), b"")[:60].decode(encoding, "replace")


def _encoding(path: Path, given: str | None) -> tuple[str, int, list[str]]:
    with path.open("rb") as file:
        start = file.read(4096)
    if start.startswith((b"\xd0\xcf\x11\xe0", b"%PDF", b"\x1f\x8b")):
        raise Invalid("The file is an old or encrypted workbook, a PDF or a compressed file. Save it as CSV or XLSX.")
    encoding = next((name for mark, name in _MARKS if start.startswith(mark)), given)
    if encoding is None and start.count(0) > len(start) / 4:
        encoding = "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    warnings = []
    if (lines := _decodes(path, encoding or "utf-8")) is None and encoding is None:
        encoding, word = _code_page(path)
        warnings.append(
            f"The file is not UTF-8, and was read as {encoding}, which gives {word!r}. If that is wrong, set "
            "the option encoding."
        )
        lines = _decodes(path, encoding)
    if (
        lines is None
        or len(re.findall(r"[\x01-\x08\x0e-\x19]", start.decode(encoding or "utf-8", "ignore"))) > len(start) / 50
    ):
        raise Invalid(
            f"The file is not text in {encoding or 'utf-8'}. Save it as CSV in UTF-8 or as XLSX, or set the "
            "option encoding."
        )
    return encoding or "utf-8", lines, warnings


def _lines(path: Path, encoding: str) -> Iterator[str]:
    with path.open(encoding=encoding, newline="") as file:
        while line := file.readline(_MAX_LINE):
            if len(line) == _MAX_LINE:
                raise Invalid("The file has a line of over a million characters, so it is not a table.")
            yield line.replace("\x00", "").replace("\x1a", "").replace("\ufeff", "")


def _delimiter(sample: list[str]) -> str:
    """The one that splits most lines alike. A comma loses a tie, as it may be the decimal sign."""
    if declared := re.fullmatch(r'"?sep=(.)"?\s*', sample[0] if sample else "", re.IGNORECASE):
        return next((name for name, sign in _DELIMITERS.items() if sign == declared[1]), "comma")

    def alike(name: str) -> int:
        try:
            widths = Counter(
                len(next(csv.reader([line.strip(" \r\n")], delimiter=_DELIMITERS[name], skipinitialspace=True), []))
                for line in sample
            )
        except csv.Error:
            return 0
        return max((count for width, count in widths.items() if width > 1), default=0)

    scores = {name: alike(name) for name in ("tab", "semicolon", "pipe", "comma")}
    best = max(scores.values())
    if best * 3 < alike("space"):
        return "space"
    return next(name for name, score in scores.items() if score >= 0.7 * best) if best else "comma"


def _text_sheet(path: Path, options: ImportOptions) -> Sheet:
    encoding, size, warnings = _encoding(path, options.encoding)
    delimiter = options.delimiter or _delimiter([line for line in islice(_lines(path, encoding), 300) if line.strip()])

    def rows() -> Iterator[Row]:
        reader = csv.reader(_lines(path, encoding), delimiter=_DELIMITERS[delimiter], skipinitialspace=True)
        number = 1
        try:
            for cells in reader:
                # A quotation mark that is never closed takes the rest of the file into one cell.
                is_last = reader.line_num > number and reader.line_num >= size - 1
                if is_last and sum(line.count('"') for line in islice(_lines(path, encoding), number - 1, None)) % 2:
                    raise csv.Error
                if any(cells):
                    yield number, cells
                number = reader.line_num + 1
        except csv.Error:
            raise Invalid(
                f"A quotation mark opens in row {number} and is not closed. Close it, or take it out."
            ) from None

    return Sheet(rows, size, {"format": "csv", "encoding": encoding, "delimiter": delimiter}, warnings)

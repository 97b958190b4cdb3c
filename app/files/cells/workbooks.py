"""XLSX, XLS and ODS workbooks."""

import zipfile
import zlib
from collections.abc import Callable, Iterator
from datetime import date, time, timedelta
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import ParseError

from python_calamine import CalamineError, CalamineWorkbook, SheetVisibleEnum

from app.engine.common.wording import listing
from app.errors import Invalid
from app.files.cells.extents import Extent, ods_extents, xlsx_extents
from app.files.cells.table import Row, Sheet

_MOST_SHEETS = 50
_BROKEN = (
    CalamineError,
    ParseError,
    zipfile.BadZipFile,
    zlib.error,
    EOFError,
    KeyError,
    RuntimeError,
    ValueError,
    OSError,
)


def _cell(cell: Any) -> Any:
    if isinstance(cell, bool):
        return str(cell).lower()
    if isinstance(cell, date | time):
        return cell.isoformat()
    if isinstance(cell, int):
        return float(cell)
    return str(cell) if isinstance(cell, timedelta) else cell


def _extents(path: Path, kind: str) -> dict[str, Extent]:
    """Of the sheets that are too large. An XLS sheet cannot be."""
    measure = {"xlsx": xlsx_extents, "ods": ods_extents}.get(kind)
    extents = measure(path) if measure else {}
    too_large = {name: extent for name, extent in extents.items() if extent.is_too_large}
    if kind == "ods":  # All its sheets are loaded together.
        for name, extent in too_large.items():
            raise extent.refusal(name)
    return too_large


def _choose(path: Path, kind: str, wanted: str | None, is_table: Callable[[Iterator[Row]], bool]) -> Sheet:
    too_large = _extents(path, kind)
    with path.open("rb") as file:
        workbook = CalamineWorkbook.from_filelike(file)

    def load(name: str) -> Sheet:
        if name in too_large:
            raise too_large[name].refusal(name)
        sheet = workbook.get_sheet_by_name(name)

        def rows() -> Iterator[Row]:
            for number, cells in enumerate(sheet.iter_rows() if sheet.start else (), 1):
                if any(cell != "" for cell in cells):
                    yield number, [cell if type(cell) in (str, float) else _cell(cell) for cell in cells]

        return Sheet(rows, sheet.total_height + 1, {"format": kind, "sheet": name})

    names = workbook.sheet_names
    if wanted is not None:
        chosen = [name for name in names if name.lower() == wanted.lower()]
        if not chosen:
            raise Invalid(
                f"The workbook has no sheet {wanted!r}. It has {listing([repr(name) for name in names[:50]])}."
            )
        return load(chosen[0])

    visible = [
        each.name for each in workbook.sheets_metadata[:_MOST_SHEETS] if each.visible == SheetVisibleEnum.Visible
    ]
    if len(visible) == 1:
        return load(visible[0])
    filled, tables = [], []
    for name in visible:  # One at a time, so that only one is ever in memory.
        sheet = None if name in too_large else load(name)
        if sheet and next(sheet.rows(), None):
            filled.append(name)
            tables += [name] if is_table(sheet.rows()) else []
    candidates = tables or filled or list(too_large)[:1]
    if not candidates:
        raise Invalid("The workbook is empty.")
    if len(candidates) > 1:
        raise Invalid(
            f"The sheets {listing(list(map(repr, candidates)))} all hold data. Choose one with the option sheet."
        )
    sheet = load(candidates[0])
    sheet.warnings.extend(f"The sheet {name!r} is too large to load, and was not looked at." for name in too_large)
    return sheet


def workbook_sheet(path: Path, kind: str, wanted: str | None, is_table: Callable[[Iterator[Row]], bool]) -> Sheet:
    try:
        return _choose(path, kind, wanted, is_table)
    except _BROKEN as error:
        raise Invalid(
            f"The workbook cannot be read ({error}). It may be encrypted or damaged: save it again as XLSX or CSV."
        ) from None

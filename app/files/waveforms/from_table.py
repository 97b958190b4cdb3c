"""A waveform as a table: a column of samples, and perhaps one of times."""

import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import chain, islice, pairwise
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from app.engine.common.fields import Array
from app.engine.common.wording import listing, number
from app.engine.monitoring.waveforms.units import unit_named
from app.errors import Invalid
from app.files.cells.numbers import Decimal, decimal_shown, is_number, parse_number
from app.files.cells.sheets import open_sheet
from app.files.cells.table import Row
from app.files.options import ImportOptions
from app.files.waveforms.contents import Contents, Reader, check_count
from app.parsing.dates import parse_time

_ROWS_TO_JUDGE = 400
_ROWS_AT_ONCE = 500
_MOST_TITLE_ROWS = 100
_LONGEST_HEADER = 200
_TIME = re.compile(r"(t|time|timestamp|elapsed|zeit|temps)(?![a-z]).*|\W*([muµn]?s|[mu]?secs?|\w*seconds?)\W*")
_SECONDS_IN = {r"ms|msecs?|milli\w+": 1e-3, r"[uµμ]s|[uµμ]secs?|micro\w+": 1e-6, r"ns|nsecs?|nano\w+": 1e-9}
_UNIT = re.compile(r"([^(\[_ ]+?)(?: (?:rms|pk|peak))?[)\]]?$", re.IGNORECASE)
_NO_VIBRATION = ("um", "µm", "μm", "mm", "mil", "mils", "mv", "volt", "volts")


class _Layout(NamedTuple):
    headers: list[str]
    """Empty where there is none."""
    body: list[Row]
    """The first rows of numbers."""
    decimal: Decimal


def _trimmed(cells: list[Any]) -> list[Any]:
    """Without the empty cells that a closing delimiter leaves."""
    return cells[: max((place + 1 for place, cell in enumerate(cells) if str(cell).strip()), default=0)]


def _is_time(cell: Any) -> bool:
    try:
        return isinstance(cell, str) and ":" in cell and bool(parse_time(cell))
    except ValueError:
        return False


def _numeric(cells: list[Any]) -> set[int]:
    return {place for place, cell in enumerate(cells) if is_number(cell) or _is_time(cell)}


def _layout(first_rows: list[Row]) -> _Layout:
    """The samples begin at the first row that has numbers where the later rows have them."""
    widths = {row_number: len(cells) for row_number, cells in first_rows}
    first_rows = [(row_number, _trimmed(cells)) for row_number, cells in first_rows if _trimmed(cells)]
    later = [_numeric(cells) for _, cells in first_rows[len(first_rows) // 2 :][:9]]
    usual = {place for place in set().union(*later) if 2 * sum(place in each for each in later) > len(later)}
    rows = enumerate(cells for _, cells in first_rows[:_MOST_TITLE_ROWS])
    start = next(
        (place for place, cells in rows if usual and (usual <= _numeric(cells) or all(map(is_number, cells)))), None
    )
    if start is None:
        raise Invalid("The file has no column of numbers. A waveform is JSON, WAV, or a table with a sample a row.")
    body = first_rows[start:]
    shown = {decimal_shown(cell) for _, cells in body for cell in cells}
    is_comma = "comma" in shown or ("point" not in shown and any("," in str(cells[-1]) for _, cells in body))
    headers = [str(cell).strip()[:_LONGEST_HEADER] for cell in first_rows[start - 1][1]] if start else []
    if start > 1 and len(names := first_rows[start - 2][1]) == len(headers) and unit_named(headers[-1].strip("()[]")):
        headers = [f"{name} ({unit.strip('()[]')})" for name, unit in zip(names, headers, strict=True)]
    is_header = len(body[0][1]) <= len(headers) <= widths[body[0][0]]
    return _Layout(headers if is_header else [], body, "comma" if is_comma else "point")


def _is_split_at_the_comma(layout: _Layout) -> bool:
    """Whether two columns are really one, of numbers with a decimal comma."""
    cells = [row for _, row in layout.body]
    fits = all(re.fullmatch(r"[-+−]?\d+(,\d+)?([eE][-+]?\d+)?", ",".join(map(str, row))) for row in cells)
    return fits and not layout.headers and max(map(len, cells)) == 2 and not _rises(layout, 0)


def _value(cell: Any, decimal: Decimal) -> float:
    return parse_time(cell).timestamp() if _is_time(cell) else parse_number(cell, decimal)


def _rises(layout: _Layout, column: int) -> bool:
    try:
        values = [_value(cells[column], layout.decimal) for _, cells in layout.body]
    except (ValueError, IndexError):
        return False
    return values[-1] > values[0] and all(later >= earlier for earlier, later in pairwise(values))


def _is_called(name: str, header: str, place: int) -> bool:
    return name.lower() in (header.lower(), re.split(r" *[(\[]", header.lower())[0], str(place + 1))


def _columns(layout: _Layout, channel: str | None) -> tuple[int | None, int]:
    """The places of the times, if there are any, and of the samples. A column that counts the rows is neither."""
    width = len(layout.body[0][1])
    headers = layout.headers or [""] * width
    rising = [place for place in range(min(width - 1, 2)) if _rises(layout, place)]
    named = [place for place in range(width) if _TIME.fullmatch(headers[place].lower())]
    counts_rows = [place for place in rising if all(str(row[place]).isdecimal() for _, row in layout.body)]
    times = next(iter(named or [place for place in rising if place not in counts_rows]), None)
    places = sorted(_numeric(layout.body[0][1]) - {times, *counts_rows})
    if channel:
        places = [place for place in range(width) if place != times and _is_called(channel, headers[place], place)]
    if not places and not channel:
        raise Invalid("The file has times, but no column of samples.")
    if len(places) != 1:
        choices = [headers[place] or str(place + 1) for place in range(min(width, 12)) if place != times]
        raise Invalid.field("channel", f"must name the column of samples: {listing(choices, 'or')}")
    return times, places[0]


def _column(block: list[Row], place: int, decimal: Decimal) -> Array:
    with suppress(ValueError, AttributeError, IndexError):  # Plain numbers are read many times as fast.
        cells = [cells[place] if decimal == "point" else cells[place].replace(",", ".") for _, cells in block]
        return np.fromiter(map(float, cells), float)
    values = []
    for row_number, cells in block:
        if place < len(cells) and str(cells[place]).strip():
            try:
                values.append(_value(cells[place], decimal))
            except ValueError as error:
                raise Invalid(f"In row {row_number}, {error}.") from None
        elif _trimmed(cells):
            raise Invalid(f"Row {row_number} lacks a value. A waveform can have no gap.")
    return np.array(values)


def _numbers(rows: Iterator[Row], places: list[int], decimal: Decimal) -> list[Array]:
    blocks = iter(lambda: list(islice(rows, _ROWS_AT_ONCE)), [])
    read = [[_column(block, place, decimal) for place in places] for block in blocks]
    return [np.concatenate(column) for column in zip(*read, strict=True)]


def _rate(times: Array, header: str) -> float:
    """Times may have been rounded, so each need only lie near where an even pace would put it."""
    unit = next(
        (size for name, size in _SECONDS_IN.items() if re.search(rf"(?<![a-z])({name})(?![a-z])", header.lower())), 1.0
    )
    steps = np.diff(times)
    if not np.isfinite(times).all() or not (steps > 0).any() or steps.min() < 0:
        raise Invalid("The time column does not rise from row to row. Sort it, or leave it out and give rate_hz.")
    step = (times[-1] - times[0]) / len(steps)
    off = np.abs(times - np.linspace(times[0], times[-1], len(times)))
    if off.max() > max(step, float(np.median(steps[steps > 0]))):
        raise Invalid(
            f"The time column is uneven, most of all at {number(times[steps.argmax()], 6)}. A waveform needs one rate, "
            "and can have no gap."
        )
    return float(f"{1 / (step * unit):.6g}")


def read_table(path: Path, reader: Reader) -> Contents:
    with open_sheet(path, ImportOptions(), lambda rows: True) as sheet:
        check_count(sheet.size - _MOST_TITLE_ROWS)
        rows = sheet.rows()
        layout = _layout(list(islice(rows, _ROWS_TO_JUDGE)))
        rows = chain(layout.body, rows)
        if sheet.read_as.get("delimiter") == "comma" and _is_split_at_the_comma(layout):
            [samples] = _numbers(((place, [",".join(cells)]) for place, cells in rows), [0], "comma")
            return Contents(samples, {})
        time_place, place = _columns(layout, reader.channel)
        samples, *times = _numbers(rows, [place] if time_place is None else [place, time_place], layout.decimal)
    headers = layout.headers or [""] * len(layout.body[0][1])
    facts: dict[str, Any] = {}
    if time_place is not None and len(samples) > 1:
        facts["rate_hz"] = _rate(times[0], headers[time_place])
    stated = match[1] if (match := _UNIT.search(headers[place])) else ""
    if stated.lower() in _NO_VIBRATION:
        raise Invalid(f"The column {headers[place]!r} is no acceleration or velocity. Convert it to one.")
    if unit := unit_named(stated):
        facts["unit"] = unit
    return Contents(samples, facts)

"""A waveform as a table: a column of samples, and perhaps one of times."""

import re
from array import array
from collections.abc import Iterator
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
_MOST_TITLE_ROWS = 100
_TIME = re.compile(r"(t|time|timestamp|zeit|temps|s|sec|seconds?|ms|us|µs)(?![a-z]).*")
_SECONDS_IN = {"ms": 1e-3, "us": 1e-6, "µs": 1e-6, "ns": 1e-9}
_UNIT = re.compile(r"[(\[]([^)\]]+)[)\]]\s*$")


class _Layout(NamedTuple):
    headers: list[str]
    """Empty where there is none."""
    body: list[Row]
    """The first rows of numbers."""
    decimal: Decimal


def _trimmed(rows: Iterator[Row]) -> Iterator[Row]:
    """Without the empty cells that a closing delimiter leaves, and without rows of nothing else."""
    for row_number, cells in rows:
        while cells and isinstance(cells[-1], str) and not cells[-1].strip():
            cells.pop()
        if cells:
            yield row_number, cells


def _is_time(cell: Any) -> bool:
    try:
        return isinstance(cell, str) and ":" in cell and bool(parse_time(cell))
    except ValueError:
        return False


def _is_data(cells: list[Any]) -> bool:
    return is_number(cells[-1]) and (is_number(cells[0]) or _is_time(cells[0]))


def _layout(first_rows: list[Row]) -> _Layout:
    start = next((place for place, (_, cells) in enumerate(first_rows[:_MOST_TITLE_ROWS]) if _is_data(cells)), None)
    if start is None:
        raise Invalid("The file has no column of numbers. A waveform is JSON, WAV, or a table with a sample a row.")
    body = first_rows[start:]
    shown = {decimal_shown(cell) for _, cells in body for cell in cells}
    is_comma = "comma" in shown or ("point" not in shown and any("," in str(cells[-1]) for _, cells in body))
    headers = [str(cell).strip() for cell in first_rows[start - 1][1]] if start else []
    return _Layout(headers if len(headers) == len(body[0][1]) else [], body, "comma" if is_comma else "point")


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


def _columns(layout: _Layout, channel: str | None) -> tuple[int | None, int]:
    """The places of the times, if there are any, and of the samples. A column that counts the rows is neither."""
    width = len(layout.body[0][1])
    headers = layout.headers or [""] * width
    rising = [place for place in range(min(width - 1, 2)) if _rises(layout, place)]
    named = [place for place in range(width) if width > 1 and _TIME.fullmatch(headers[place].lower())]
    counts_rows = [place for place in rising if all(str(row[place]).isdecimal() for _, row in layout.body)]
    times = next(iter(named or [place for place in rising if place not in counts_rows]), None)
    places = [place for place in range(width) if place != times and place not in counts_rows]
    if channel:
        places = [place for place in range(width) if channel.lower() in (headers[place].lower(), str(place + 1))]
    if len(places) != 1:
        choices = [headers[place] or str(place + 1) for place in range(min(width, 12)) if place != times]
        raise Invalid.field("channel", f"must name the column of samples: {listing(choices, 'or')}")
    return times, places[0]


def _numbers(rows: Iterator[Row], places: list[int], decimal: Decimal) -> list[Array]:
    columns = [array("d") for _ in places]
    plain = float if decimal == "point" else lambda cell: float(cell.replace(",", "."))
    for row_number, cells in rows:
        for column, place in zip(columns, places, strict=False):
            try:
                column.append(plain(cells[place]))
            except (ValueError, AttributeError):
                column.append(_careful(cells[place], decimal, row_number))
            except IndexError:
                raise Invalid(f"Row {row_number} lacks a value. A waveform can have no gap.") from None
    return [np.frombuffer(column) for column in columns]


def _careful(cell: Any, decimal: Decimal, row_number: int) -> float:
    try:
        return _value(cell, decimal)
    except ValueError as error:
        raise Invalid(f"In row {row_number}, {error}.") from None


def _rate(times: Array, header: str) -> float:
    """Times may have been rounded, so each need only lie near where an even pace would put it."""
    unit = next((size for name, size in _SECONDS_IN.items() if re.search(rf"(?<![a-z]){name}\b", header.lower())), 1.0)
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
        rows = _trimmed(sheet.rows())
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
    if (stated := _UNIT.search(headers[place])) and (unit := unit_named(stated[1])):
        facts["unit"] = unit
    return Contents(samples, facts)

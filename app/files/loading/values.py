"""Reading one row's cells as numbers, times and labels, by the file's own conventions."""

from collections.abc import Collection
from datetime import UTC, datetime, timedelta
from functools import lru_cache
from typing import Any
from zoneinfo import ZoneInfo

from app import clock
from app.files.cells.numbers import is_number, parse_number, without_bound
from app.files.cells.table import Sheet
from app.files.loading.entries import identifier
from app.files.mapping import conventions
from app.files.mapping.layout import Column, is_year
from app.files.mapping.quality import check_flag
from app.files.mapping.stated import Mapping
from app.files.options import ImportOptions
from app.parsing import dates
from app.parsing.words import YES, is_no_value, text, word
from app.web.spreadsheet import unguarded

_TIMES_KEPT = 20_000  # Assets are mostly read at the same times, so each is worked out once.


def _first_day(cell: str) -> str:
    return f"{cell}-01-01" if is_year(cell) else cell


class CellReader:
    """Its methods raise `ValueError` with what is wrong with the row."""

    def __init__(self, sheet: Sheet, mapping: Mapping, options: ImportOptions, labels: Collection[str]) -> None:
        self.sheet = sheet
        self.options = options
        self.labels = labels
        self.layout = layout = mapping.layout
        self.decimal = mapping.decimal
        self._decimals = mapping.decimals
        self._roles = layout.roles
        self.bounded: dict[str, int] = {}
        """How many values were given as below, or above, a limit."""
        value = layout.one("value")
        self._has_labels = value is not None and not value.is_numeric

        self.date_order: str | None = options.date_order
        self._has_sought_order = False
        self.clock = dates.LocalClock(UTC if options.time_zone in (None, "UTC") else ZoneInfo(options.time_zone or ""))
        self._latest = clock.now() + clock.CLOCK_SKEW
        self._at = layout.one("at")
        self._time_of_day = layout.one("clock")
        self._half_day = layout.one("half_day")
        units = [(each.unit or "").lower() for each in (self._at, self._time_of_day) if each]
        self._is_utc = "utc" in units or "gmt" in units
        clocks = [text(cell) for cell in self._time_of_day.cells] if self._time_of_day else []
        self._has_clock_digits = dates.are_clock_digits(clocks)
        self._times: dict[str, datetime] = {}
        self._parse_time = lru_cache(maxsize=4096)(dates.parse_time)

    def header_date(self, column: Column) -> datetime:
        name = _first_day(column.name)
        return self.placed(self._parse_time(name, self.order_for(name)), column)

    def attribute(self, cells: list[Any], column: Column) -> float | str | None:
        cell = cells[column.index]
        if is_number(cell):
            return self.number(cells, column, least=None)
        return identifier(text(cell), column.name) if text(cell) and not is_no_value(cell) else None

    def number(self, cells: list[Any], column: Column | None, *, least: float | None = 0.0) -> float | None:
        if column is None or (cell := cells[column.index]) == "":
            return None
        try:
            number = parse_number(cell, self._decimals.get(column.index, self.decimal))
        except ValueError as error:
            if not text(cell):
                return None
            raise ValueError(f"in column {column.name!r}, {error}") from None
        if least is not None and number < least:
            raise ValueError(f"in column {column.name!r}, {number:g} is below {least:g}")
        return number

    def date(self, cells: list[Any], column: Column | None) -> datetime | None:
        """From a column other than the row's own time."""
        if column is None or not (cell := _first_day(text(cells[column.index]))):
            return None
        if column.is_numeric and is_number(cell):
            cell = dates.time_of_number(self.number(cells, column) or 0.0).isoformat()
        return self.placed(self._parse_time(cell, self.order_for(cell)), column)

    def order_for(self, cell: str) -> str | None:
        if not self._has_sought_order and not dates.is_year_first(cell):  # It may take a pass through the whole file.
            self.date_order = conventions.date_order(self.sheet, self.layout, self.options)
            self._has_sought_order = True
        return self.date_order

    def placed(self, time: datetime, series: object) -> datetime:
        time = self.clock.to_utc(time, series)
        if time > self._latest:
            raise ValueError(f"{clock.iso(time)} is more than a day in the future; check the order of day and month")
        return time

    def time(self, cells: list[Any], series: object) -> datetime | None:
        if self._at is None or not (cell := text(cells[self._at.index])):
            return None
        if self._time_of_day is None and (known := self._times.get(cell)):
            return self.placed(known, series)
        written, cell = cell, _first_day(cell)
        if cell.endswith(self.clock.names):
            cell = cell.rpartition(" ")[0]
        self.order_for(cell)
        extra = text(cells[self._time_of_day.index]) if self._time_of_day else ""
        if self._at.is_numeric and is_number(cell):
            cell = dates.time_of_number(self.number(cells, self._at) or 0.0).isoformat()
        if extra:
            cell = cell.removesuffix("00:00:00").rstrip("T ")
            extra = dates.clock_of_digits(extra) if self._has_clock_digits else extra
        if extra and is_number(extra):  # A share of the day.
            share = min(self.number(cells, self._time_of_day) or 0.0, 1.0)
            time = self._parse_time(cell, self.date_order) + timedelta(seconds=round(86400 * share))
        else:
            extra += f" {text(cells[self._half_day.index])}" if self._half_day else ""
            time = self._parse_time(f"{cell} {extra}" if extra else cell, self.date_order)
        if time.tzinfo is None and self._is_utc:
            time = time.replace(tzinfo=UTC)
        if self._half_day is None and len(self._times) < _TIMES_KEPT:
            self._times[written] = time
        return self.placed(time, series)

    def measurement(self, cells: list[Any], column: Column) -> float | None:
        """A value below what a laboratory can detect is taken as half of that, and one above its range as its top."""
        try:
            return self.number(cells, column, least=None)
        except ValueError:
            cell, sign = without_bound(cells[column.index])
            if not sign:
                raise
        limit = parse_number(cell, self._decimals.get(column.index, self.decimal))
        self.bounded[sign] = self.bounded.get(sign, 0) + 1
        return limit / 2 if sign == "<" else limit

    def measured(self, cells: list[Any], column: Column) -> float | str | None:
        if flag := self.layout.flag_of.get(column):
            check_flag(cells[flag.index], self.options.good_quality)
        try:
            return self.measurement(cells, column)
        except ValueError:
            label = unguarded(text(cells[column.index]))
            if label in self.labels or (self._has_labels and not is_no_value(label)):
                return identifier(label, "label")
            raise

    def check_quality(self, cells: list[Any]) -> None:
        for column in self._roles["questionable"]:
            if word(cells[column.index]) in YES:
                raise ValueError(f"it is marked as {column.name}")
        for column in self._roles["quality"]:
            check_flag(cells[column.index], self.options.good_quality)

"""Finding a table's header and columns among a file's rows."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from itertools import islice
from typing import Any, Literal

from app import clock
from app.engine.wording import listing
from app.errors import Invalid
from app.files.cells import dates
from app.files.cells.numbers import decimal_shown, is_number, parse_number
from app.files.cells.sheets import MAX_COLUMNS, Row
from app.files.mapping.vocabulary import heading, is_no_value, text, word
from app.files.options import ImportOptions

_SAMPLE_ROWS = 2000
MOMENTS = ("at", "age", "meter")
NAMED = ("asset", "at", "age", "meter", "value", "sensor", "event", "quality", "failed", "entry_age", "mode", "ignore")


def is_date(cell: Any) -> bool:
    try:
        return not is_number(cell) and bool(dates.parse_time(cell, "mdy" if dates.order_shown(cell) == "mdy" else None))
    except ValueError:
        return False


def _is_data(cell: Any) -> bool:
    return is_number(cell) or is_date(cell) or dates.is_clock(cell)


@dataclass(eq=False)
class Column:
    index: int
    name: str
    """Its header, or its position if it has none."""
    guess: str | None
    bare: str
    unit: str | None
    cells: list[Any]
    """A sample, without the empty ones."""

    def mostly(self, test: Callable[[Any], object]) -> bool:
        some = self.cells[:: max(len(self.cells) // 200, 1)]
        return 2 * sum(bool(test(cell)) for cell in some) > len(some)

    @cached_property
    def is_numeric(self) -> bool:
        some = [
            cell for cell in self.cells[:: max(len(self.cells) // 200, 1)] if is_number(cell) or not is_no_value(cell)
        ]
        return bool(some) and 2 * sum(map(is_number, some)) >= len(some)

    @cached_property
    def numbers(self) -> list[float]:
        found = []
        for cell in self.cells[:500]:
            with suppress(ValueError):
                found.append(parse_number(cell, "comma" if decimal_shown(cell) == "comma" else "point"))
        return found

    @property
    def has_date_numbers(self) -> bool:
        """All its numbers would be dates between 2000 and tomorrow. Ages would hardly keep to so narrow a range."""
        try:
            years = [dates.time_of_number(number).date() for number in self.numbers]
        except ValueError:
            return False
        return bool(years) and min(years).year >= 2000 and max(years) <= (clock.now() + clock.CLOCK_SKEW).date()


def column_names(columns: list[Column]) -> str:
    return listing([repr(column.name[:40]) for column in columns[:12]] + ["more"] * (len(columns) > 12))


@dataclass
class Layout:
    header: list[str] | None
    header_row: int | None
    first_row: int
    columns: list[Column]
    roles: dict[str, list[Column]] = field(default_factory=lambda: defaultdict(list))
    """`value` is one plain value; `sensors` are one asset's sensors, and `assets` one value for each asset."""
    flag_of: dict[Column, Column] = field(default_factory=dict)
    """For a column of values that has quality flags of its own, their column."""
    warnings: list[str] = field(default_factory=list)

    def one(self, role: str) -> Column | None:
        return self.roles[role][0] if self.roles[role] else None

    @property
    def free(self) -> list[Column]:
        taken = {column for columns in self.roles.values() for column in columns}
        return [column for column in self.columns if column not in taken]

    @property
    def has_values(self) -> bool:
        return any(self.roles[role] for role in ("value", "sensors", "assets"))

    @property
    def content(self) -> Literal["readings", "events", "lifetimes"]:
        return (
            "readings"
            if self.has_values
            else "lifetimes"
            if self.roles["failed"] or self.roles["censored"]
            else "events"
        )


def _filled(cells: list[Any]) -> list[Any]:
    return [cell for cell in cells if text(cell)]


def _header_score(cells: list[Any], options: ImportOptions) -> float:
    """How surely a row is the header. A title block such as `Date; 1 May 2026` has known words too, but also data."""
    given = [getattr(options, f"{role}_column") for role in NAMED]
    named = {
        word(name)
        for each in given
        for name in (each if isinstance(each, list) else [each])
        if name and not name.isdecimal()
    }
    filled = _filled(cells)
    roles = ["age" if word(cell) in named else heading(cell).role for cell in filled]
    if len(filled) < 2 or not {*roles} & {*MOMENTS, "time", "life"}:
        return 0
    # After a heading for the time, whole numbers are a wide table's equipment numbers.
    has_data = any(_is_data(cell) and not (roles[0] in ("at", "time") and text(cell).isdecimal()) for cell in filled)
    return sum(role is not None for role in roles) + 0.01 * len(filled) - 0.6 * has_data


def has_header(rows: Iterator[Row]) -> bool:
    return any(_header_score(cells, ImportOptions()) > 1 for _, cells in islice(rows, 60))


def _find_start(rows: list[Row], options: ImportOptions) -> tuple[int | None, int]:
    """The indices of the header, if there is one, and of the first row of data."""
    if options.header_row:
        index = next((index for index, (number, _) in enumerate(rows) if number == options.header_row), None)
        if index is None:
            raise Invalid(f"Row {options.header_row} is empty or not there, so it cannot be the header_row.")
        return index, index + 1
    widths = [len(_filled(cells)) for _, cells in rows]
    usual = Counter(width for width in widths if width > 1).most_common(1)
    if not usual:
        raise Invalid("The file is not a table of two columns or more. If it is, set the option delimiter.")
    scores = [_header_score(cells, options) if len(cells) >= usual[0][0] - 1 else 0 for _, cells in rows[:60]]
    if options.header_row is None and max(scores) > 0.5:
        index = scores.index(max(scores))
        return index, index + 1
    first = next(
        (index for index, (_, cells) in enumerate(rows) if widths[index] >= usual[0][0] and any(map(_is_data, cells))),
        0,
    )
    has_names = options.header_row is None and first > 0 and widths[first - 1] >= max(usual[0][0] - 1, 2)
    return first - 1 if has_names else None, first


def find_layout(all_rows: Iterator[Row], options: ImportOptions) -> Layout:
    rows, cells_seen = [], 0
    for row in islice(all_rows, _SAMPLE_ROWS):
        rows.append(row)
        if len(_filled(row[1])) > MAX_COLUMNS:
            raise Invalid(f"Row {row[0]} has more than {MAX_COLUMNS:,} columns. Split the file.")
        if (cells_seen := cells_seen + len(row[1])) > 500_000:
            break
    if not rows:
        raise Invalid("The file is empty.")
    at, first = _find_start(rows, options)
    header = None if at is None else [text(cell) for cell in rows[at][1]]
    units: list[Any] = []
    if (
        header
        and first + 1 < len(rows)
        and all(len(text(cell)) <= 20 and not _is_data(cell) for cell in _filled(rows[first][1]))
    ):
        units, first = rows[first][1], first + 1
    data = [cells for _, cells in rows[first:] if len(_filled(cells)) > 1]
    if not data:
        raise Invalid("The file has a header, but no rows of data under it.")
    width = len(header) if header else Counter(map(len, data)).most_common(1)[0][0]
    columns = []
    for index in range(min(width, MAX_COLUMNS)):
        name, cells = header[index] if header else "", _filled([each[index] for each in data if index < len(each)])
        role, bare, unit = heading(name) if name or not header else ("ignored", "", None)
        unit = unit or (text(units[index]).strip("[]()") if index < len(units) else None) or None
        if name or cells:
            columns.append(Column(index, name or str(index + 1), role, bare or str(index + 1), unit, cells))
    return Layout(header, None if at is None else rows[at][0], rows[first][0], columns)

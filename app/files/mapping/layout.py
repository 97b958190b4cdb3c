"""Finding a table's header and columns among a file's rows."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from itertools import islice
from typing import Any

from app import clock
from app.engine.common.wording import listing
from app.errors import Invalid
from app.files.cells.numbers import decimal_shown, is_number, parse_number, without_bound
from app.files.cells.table import MAX_COLUMNS, Row
from app.files.mapping.vocabulary import heading, stock_roles
from app.files.options import Content, ImportOptions
from app.parsing import dates
from app.parsing.words import is_no_value, text, word

_SAMPLE_ROWS = 2000
MOMENTS = ("at", "age", "meter")
NAMED = tuple(name.removesuffix("_column") for name in ImportOptions.model_fields if name.endswith("_column"))
"""The roles that an option can give."""
TIMES = ("at", "installed", "removed", "since")
_IN_A_SURVEY = ("asset", "weak_asset", "tag", "threshold", "tags")
_ALL_NAMED = 100.0  # In a header's score, for having every column that the caller has named.
_CELLS_TO_JUDGE = 200  # A column by, spread over the sample.
_NUMBERS_TO_JUDGE = 500  # From the top, so that their order shows.
_DATES_ACROSS = 1.5  # In a header's score, in which each known heading counts 1.
_FOR_EACH_CELL = 0.01  # It only breaks a tie, for the fuller row.
_FOR_DATA = 0.6  # Taken off a row with numbers or dates, so that one known word does not make it the header.
_ROWS_BEFORE_HEADER = 60  # Titles and remarks take fewer.
_CELLS_IN_SAMPLE = 500_000  # It bounds the sample of a very wide table.
_LONGEST_UNIT = 20  # Characters, in a row of units under the header.


def loose_number(cell: Any) -> float | None:
    """Before the file's decimal sign is known."""
    try:
        return parse_number(cell, "comma" if decimal_shown(cell) == "comma" else "point")
    except ValueError:
        return None


def is_date(cell: Any) -> bool:
    try:
        return not is_number(cell) and bool(dates.parse_time(cell, "mdy" if dates.order_shown(cell) == "mdy" else None))
    except ValueError:
        return False


def is_year(cell: Any) -> bool:
    """A bare one, such as 2014."""
    return len(year := text(cell)) == 4 and year.isascii() and year.isdecimal() and 1900 < int(year) <= clock.now().year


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
        some = self.cells[:: max(len(self.cells) // _CELLS_TO_JUDGE, 1)]
        return 2 * sum(bool(test(cell)) for cell in some) > len(some)

    @cached_property
    def is_numeric(self) -> bool:
        cells = (without_bound(cell)[0] for cell in self.cells[:: max(len(self.cells) // _CELLS_TO_JUDGE, 1)])
        some = [cell for cell in cells if is_number(cell) or not is_no_value(cell)]
        return bool(some) and 2 * sum(map(is_number, some)) >= len(some)

    @cached_property
    def is_dated(self) -> bool:
        return self.mostly(is_date)

    @cached_property
    def numbers(self) -> list[float]:
        return [number for cell in self.cells[:_NUMBERS_TO_JUDGE] if (number := loose_number(cell)) is not None]

    @property
    def is_whole(self) -> bool:
        return self.is_numeric and bool(self.numbers) and all(number.is_integer() for number in self.numbers)

    @cached_property
    def has_years(self) -> bool:
        known = [cell for cell in self.cells if any(map(str.isdecimal, text(cell)))]
        return bool(known) and all(is_year(cell) or is_date(cell) for cell in known) and any(map(is_year, known))

    @property
    def has_dates(self) -> bool:
        """In any form, for a column whose header says that it should. A machine may be from long before 2000."""
        is_serial = self.is_numeric and all(dates.SERIALS[0] <= each < dates.SERIALS[1] for each in self.numbers)
        return self.is_dated or self.has_date_numbers or self.has_years or is_serial or not self.cells

    @property
    def has_date_numbers(self) -> bool:
        """All its numbers would be dates between 2000 and tomorrow. Ages would hardly keep to so narrow a range."""
        try:
            years = [dates.time_of_number(number).date() for number in self.numbers]
        except ValueError:
            return False
        return bool(years) and min(years).year >= 2000 and max(years) <= (clock.now() + clock.CLOCK_SKEW).date()


def column_names(columns: list[Column]) -> str:
    return listing([repr(column.name[:40]) for column in columns[:12]] + (["more"] if len(columns) > 12 else []))


@dataclass
class Layout:
    header: list[str] | None
    header_row: int | None
    first_row: int
    columns: list[Column]
    sample: list[list[Any]]
    """The first rows of data, each with a cell for every column."""
    content: Content | None = None
    last_row: str | None = None
    """The event that ends each asset's life at its last reading."""
    roles: dict[str, list[Column]] = field(default_factory=lambda: defaultdict(list))
    """`value` is one plain value; `sensors` are one asset's sensors, and `assets` one value for each asset.
    `dated` are one value for each date."""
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
        return any(self.roles[role] for role in ("value", "sensors", "assets", "dated"))

    def guessed(self, *guesses: str | None) -> list[Column]:
        """The columns with no role yet whose headers suggest one of these."""
        return [column for column in self.free if column.guess in guesses]

    def named(self, name: str, option: str) -> Column:
        matching = [each for each in self.columns if each.name == name]
        matching += [each for each in self.columns if word(name) in (word(each.name), word(each.bare))]
        matching += [each for each in self.columns if str(each.index + 1) == name]
        if not matching:
            raise Invalid(f"{option} names {name!r}, and the file's columns are {column_names(self.columns)}.")
        return matching[0]

    def take(self, role: str, candidates: list[Column]) -> None:
        """Give the role to the one column that suits it, unless the caller has named one."""
        filled = [column for column in candidates if column.cells] or candidates[:1]
        if len(filled) > 1 and not self.roles[role]:
            cure = f"{role}_column" if role in NAMED else "ignore_column"
            what = "date" if role == "at" else role.replace("_", " ")
            raise Invalid(
                f"The columns {column_names(filled)} could each be the {what}. Say which with the option {cure}."
            )
        self.roles[role] = self.roles[role] or filled

    def likely_order(self, options: ImportOptions) -> str:
        """Of day and month, for a first look at the sample. `conventions` settles it."""
        shown = {
            dates.order_shown(cell)
            for each in self.roles["at"]
            for cell in each.cells[:_CELLS_TO_JUDGE]
            if isinstance(cell, str)
        }
        return options.date_order or ("mdy" if "mdy" in shown else "dmy")


def _filled(cells: list[Any]) -> list[Any]:
    return [cell for cell in cells if text(cell)]


def years_across(cells: list[Any]) -> list[Any]:
    """Those of a header's cells that are years, if they are its only numbers and stand in order."""
    years = [int(text(cell)) for cell in cells if is_year(cell)]
    is_in_order = years in (sorted(set(years)), sorted(set(years), reverse=True))
    is_known = any(heading(cell).role in _IN_A_SURVEY for cell in cells)
    is_alone = len(years) == sum(map(_is_data, cells)) > 1
    return [cell for cell in cells if is_year(cell)] if is_in_order and is_known and is_alone else []


def _is_like(cells: list[Any], following: list[Any]) -> bool:
    """Whether a row has numbers or dates, and the next has the same kinds in the same places. Then it is data."""
    pairs = [pair for pair in zip(cells, following, strict=False) if all(map(text, pair))]
    kinds = [[(is_number(cell), _is_data(cell)) for cell in pair] for pair in pairs]
    return any(own[1] for own, _ in kinds) and all(own == below for own, below in kinds) and not years_across(cells)


def _has_dates_across(filled: list[Any]) -> bool:
    """A survey's header: words, one of them a known heading, and then nothing but dates."""
    words = [cell for cell in filled if not is_date(cell)]
    is_known = any(heading(cell).role in _IN_A_SURVEY for cell in words)
    is_long = len(filled) - len(words) >= 3
    return len(filled) - len(words) >= 2 and bool(words) and not any(map(is_number, words)) and (is_known or is_long)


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
    if len(named) > 1 and named <= {word(name) for cell in filled for name in (cell, heading(cell).bare)}:
        return _ALL_NAMED + _FOR_EACH_CELL * len(filled)
    roles = ["age" if word(cell) in named else heading(cell).role for cell in dict.fromkeys(filled)]
    if _has_dates_across(filled) or years_across(filled):
        return _DATES_ACROSS + sum(role is not None for role in roles)
    is_a_register = {*roles} & {"asset", "weak_asset"} and {*roles} & {
        "name",
        "asset_type",
        "threshold",
        "status",
        "note",
        "tags",
    }
    if not any(map(_is_data, filled)) and {"part", "on_hand"} <= (of_stock := stock_roles(filled)):
        return len(of_stock)
    if len(filled) < 2 or not (
        {*roles} & {*MOMENTS, *TIMES, "time", "life"} or (is_a_register and not any(map(_is_data, filled)))
    ):
        return 0
    # After a heading for the time, whole numbers are a wide table's equipment numbers.
    has_data = any(_is_data(cell) and not (roles[0] in ("at", "time") and text(cell).isdecimal()) for cell in filled)
    return sum(role is not None for role in roles) + _FOR_EACH_CELL * len(filled) - _FOR_DATA * has_data


def has_header(rows: Iterator[Row]) -> bool:
    return any(_header_score(cells, ImportOptions()) > 1 for _, cells in islice(rows, _ROWS_BEFORE_HEADER))


def _is_one_column(rows: list[Row]) -> bool:
    """Of numbers, such as a list of lives."""
    return 2 * sum(len(filled := _filled(cells)) == 1 and is_number(filled[0]) for _, cells in rows) > len(rows)


def _is_among_its_like(rows: list[Row], index: int) -> bool:
    return any(_is_like(rows[index][1], rows[other][1]) for other in (index - 1, index + 1) if 0 <= other < len(rows))


def _find_start(rows: list[Row], options: ImportOptions) -> tuple[int | None, int]:
    """The indices of the header, if there is one, and of the first row of data."""
    widths = [len(_filled(cells)) for _, cells in rows]
    if options.header_row:
        index = next((index for index, (number, _) in enumerate(rows) if number == options.header_row), None)
        if index is None:
            raise Invalid(f"Row {options.header_row} is empty or not there, so it cannot be the header_row.")
        return index, index + 1
    usual = Counter(width for width in widths if width > 1).most_common(1)
    if _is_one_column(rows):
        first = next(index for index, (_, cells) in enumerate(rows) if is_number(_filled(cells)[0]))
        return first - 1 if first and options.header_row is None else None, first
    if not usual:
        raise Invalid(
            "The file is neither a table of two columns or more, nor one column of numbers. If it is a table, set the "
            "option delimiter."
        )
    scores = [
        _header_score(cells, options) if len(cells) >= usual[0][0] - 1 and not _is_among_its_like(rows, index) else 0
        for index, (_, cells) in enumerate(rows[:_ROWS_BEFORE_HEADER])
    ]
    if options.header_row is None and max(scores) > 0.5:
        index = scores.index(max(scores))
        return index, index + 1
    first = next(
        (index for index, (_, cells) in enumerate(rows) if widths[index] >= usual[0][0] and any(map(_is_data, cells))),
        0,
    )
    has_names = options.header_row is None and first > 0 and widths[first - 1] >= max(usual[0][0] - 1, 2)
    return first - 1 if has_names else None, first


def _is_a_record(cells: list[Any], following: list[Any]) -> bool:
    """Not a row of units: what it lacks are the very cells in which the next row has numbers or dates."""
    return not any(
        text(cell) and text(below) and _is_data(below) for cell, below in zip(cells, following, strict=False)
    )


def find_layout(all_rows: Iterator[Row], options: ImportOptions) -> Layout:
    rows = []
    cells_seen = 0
    for row in islice(all_rows, _SAMPLE_ROWS):
        rows.append(row)
        if len(_filled(row[1])) > MAX_COLUMNS:
            raise Invalid(f"Row {row[0]} has more than {MAX_COLUMNS:,} columns. Split the file.")
        if (cells_seen := cells_seen + len(row[1])) > _CELLS_IN_SAMPLE:
            break
    rows = [row for row in rows if _filled(row[1])]
    if not rows:
        raise Invalid("The file is empty.")
    at, first = _find_start(rows, options)
    header = None if at is None else [text(cell) for cell in rows[at][1]]
    units: list[Any] = []
    if (
        header
        and first + 1 < len(rows)
        and any(_is_data(cell) for _, cells in rows[first + 1 : first + 20] for cell in cells if text(cell))
        and not _is_a_record(rows[first][1], rows[first + 1][1])
        and all(len(text(cell)) <= _LONGEST_UNIT and not _is_data(cell) for cell in _filled(rows[first][1]))
    ):
        units = rows[first][1]
        first = first + 1
    least = 1 if _is_one_column(rows) else 2
    data = [cells for _, cells in rows[first:] if len(_filled(cells)) >= least]
    if not data:
        raise Invalid("The file has a header, but no rows of data under it.")
    width = len(header) if header else Counter(map(len, data)).most_common(1)[0][0]
    columns = []
    for index in range(min(width, MAX_COLUMNS)):
        name = header[index] if header else ""
        cells = _filled([each[index] for each in data if index < len(each)])
        role, bare, unit = heading(name) if name or not header else ("ignored", "", None)
        unit = unit or (text(units[index]).strip("[]()") if index < len(units) else None) or None
        if name or cells:
            columns.append(Column(index, name or str(index + 1), role, bare or str(index + 1), unit, cells))
    sample = [[*cells, *[""] * (width - len(cells))] for cells in data]
    return Layout(header, None if at is None else rows[at][0], rows[first][0], columns, sample)

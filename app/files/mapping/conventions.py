"""A file's decimal sign and order of day and month. Where the file does not prove them, the caller is asked."""

from collections import Counter
from collections.abc import Iterator
from itertools import chain
from typing import Any, Literal

from app.errors import Invalid
from app.files.cells.numbers import Decimal, decimal_shown, without_unit
from app.files.cells.table import Sheet
from app.files.mapping.layout import TIMES, Column, Layout, is_year
from app.files.options import ImportOptions
from app.parsing import dates

_NUMERIC_ROLES = (
    "at",
    "clock",
    "age",
    "meter",
    "value",
    "sensors",
    "assets",
    "dated",
    "threshold",
    "since",
    "entry_age",
    "new_meter",
    "age_reduction",
    "signal_reduction",
    "attribute",
    "on_hand",
    "unit_cost",
    "lead_time",
)
_CLEAR_MAJORITY = 20  # To one. The few that disagree are then typing errors, and are rejected.


def _cells(sheet: Sheet, layout: Layout, columns: list[Column]) -> Iterator[tuple[int, Any]]:
    for number, cells in sheet.rows():
        if number >= layout.first_row and sum(map(bool, cells)) >= min(len(layout.columns), 2):
            yield from ((number, cells[each.index]) for each in columns if each.index < len(cells))


def _sign_shown(cell: Any) -> Decimal | Literal["either"] | None:
    return decimal_shown(cell) or decimal_shown(without_unit(cell)[0])


def decimals(sheet: Sheet, layout: Layout, options: ImportOptions) -> tuple[Decimal, dict[int, Decimal]]:
    """The file's decimal sign, and by index the columns that prove another."""
    if options.decimal:
        return options.decimal, {}
    may_be_text = (*TIMES, "attribute")
    columns = [
        column
        for role in _NUMERIC_ROLES
        for column in layout.roles[role]
        if role not in may_be_text or column.is_numeric
    ]
    votes = {column.index: Counter(map(_sign_shown, column.cells)) for column in columns}
    own: dict[int, Decimal] = {
        index: "comma" if shown["comma"] > shown["point"] else "point"
        for index, shown in votes.items()
        if shown["comma"] + shown["point"]
    }
    if own:
        return Counter(own.values()).most_common(1)[0][0], own
    delimiter = sheet.read_as.get("delimiter")
    doubt = None
    assumed = None
    for number, cell in _cells(sheet, layout, columns):
        shown = _sign_shown(cell)
        if shown is not None and shown != "either":
            return shown, {}
        # Where commas part the columns, a point is the decimal sign.
        if shown and ("," in cell or delimiter == "semicolon"):
            doubt = doubt or (number, cell)
        elif shown and delimiter != "comma":
            assumed = assumed or cell
    if assumed:
        layout.warnings.append(
            f"{assumed!r} was read with a decimal point. If it groups thousands, set the option decimal to comma."
        )
    if doubt:
        raise Invalid(
            f"{doubt[1]!r} in row {doubt[0]} is ambiguous: its separator may mark decimals or thousands, and "
            "no other number "
            "tells. Set the option decimal to point or comma."
        )
    return "point", {}


def date_order(sheet: Sheet, layout: Layout, options: ImportOptions) -> str | None:
    """`None` where no date depends on it."""
    columns = [each for role in TIMES for each in layout.roles[role] if not each.is_numeric]
    headers = [each.name for each in layout.roles["dated"] if not is_year(each.name)]
    texts = headers + [cell for each in columns for cell in each.cells if isinstance(cell, str) and not is_year(cell)]
    if options.date_order or not texts:
        return options.date_order
    if dates.may_begin_with_year(texts):
        raise Invalid(
            f"Dates such as {texts[0]!r} may have the year first or last. Set the option date_order to ymd, dmy or mdy."
        )
    votes = Counter(map(dates.order_shown, texts))
    if (
        votes["dmy"]
        and votes["mdy"]
        and _CLEAR_MAJORITY * min(votes["dmy"], votes["mdy"]) > max(votes["dmy"], votes["mdy"])
    ):
        raise Invalid(
            "Some dates have the day first, and some the month. Make them alike, or set the option date_order."
        )
    if votes["dmy"] or votes["mdy"]:
        return "dmy" if votes["dmy"] > votes["mdy"] else "mdy"
    doubt = None
    for number, cell in chain(((layout.header_row or 1, each) for each in headers), _cells(sheet, layout, columns)):
        shown = dates.order_shown(cell) if isinstance(cell, str) and not dates.is_year_first(cell) else None
        if shown in ("dmy", "mdy"):
            return shown
        doubt = doubt or (shown and (number, cell.strip()))
    if not doubt:
        return None
    if "." not in doubt[1][:3]:
        raise Invalid(
            f"The date {doubt[1]!r} in row {doubt[0]} is ambiguous, and no other date tells whether the day "
            "or the month "
            "comes first. Set the option date_order to dmy or mdy."
        )
    layout.warnings.append(
        f"Dates such as {doubt[1]!r} were read with the day first, as is usual with dots. If not, set "
        "date_order to mdy."
    )
    return "dmy"

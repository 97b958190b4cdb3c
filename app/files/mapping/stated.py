"""The mapping: what a table holds and what each of its columns is, as one value that can be shown and checked."""

from collections import defaultdict
from dataclasses import asdict, dataclass
from typing import Any

from app.errors import Invalid
from app.files.cells.numbers import Decimal
from app.files.cells.table import Sheet
from app.files.mapping import conventions, series
from app.files.mapping.codes import Code, check_codes_are_known, codes_of, meanings, skips
from app.files.mapping.content import settle_content
from app.files.mapping.doubts import check_layout
from app.files.mapping.layout import Column, Layout, find_layout
from app.files.mapping.roles import assign_roles, drop_time_taken, take_named
from app.files.mapping.statuses import Statuses, check_statuses, find_statuses
from app.files.mapping.stock import is_a_stock_list, settle_stock
from app.files.options import ImportOptions
from app.parsing.words import text, word

_MOST_SHOWN = 60  # Columns.
_SAMPLES = 3


class Ambiguity(Invalid):
    """The file could be read in more than one way. `shown` is as much of the mapping as was found."""

    def __init__(self, detail: str, shown: dict[str, Any]) -> None:
        super().__init__(detail)
        self.shown = shown


@dataclass(frozen=True)
class Mapping:
    layout: Layout
    decimal: Decimal
    decimals: dict[int, Decimal]
    """By index, the columns that prove a decimal sign of their own."""
    meanings: dict[str, str]
    """Of the words in the event column."""
    skips: list[tuple[Column, str]]
    codes: list[Code]
    statuses: Statuses
    meter_from_zero: bool
    """A new asset's first part was fitted when its meter stood at 0."""
    """The readings fall towards the file's own thresholds."""

    @property
    def shown(self) -> dict[str, Any]:
        return _shown(self.layout, self.codes, self.statuses)


def _shown(layout: Layout, codes: list[Code], statuses: Statuses) -> dict[str, Any]:
    role_of: dict[Column, str | None] = defaultdict(lambda: None)
    role_of |= {column: role for role, columns in layout.roles.items() for column in columns}
    columns = [
        {
            "position": column.index + 1,
            "name": column.name,
            "role": role_of[column],
            "samples": [text(cell)[:40] for cell in dict.fromkeys(column.cells[:50])][:_SAMPLES],
        }
        for column in layout.columns[:_MOST_SHOWN]
    ]
    words = {"codes": list(map(asdict, codes)), "statuses": list(map(asdict, statuses.codes))}
    return {"content": layout.content, "columns": columns} | words


def map_table(sheet: Sheet, options: ImportOptions, time_unit: str | None = None) -> Mapping:
    """`time_unit` is that of the type which the file is for, if it is known."""
    layout = find_layout(sheet.rows(), options)
    codes: list[Code] = []
    statuses = Statuses()
    try:
        take_named(layout, options)
        if is_a_stock_list(layout, options):
            settle_stock(layout)
        else:
            assign_roles(layout, options)
            settle_content(layout, options)
            drop_time_taken(layout, options)
        skipped = skips(layout, options)
        rows = [cells for cells in layout.sample if not any(word(cells[each.index]) == said for each, said in skipped)]
        statuses = find_statuses(layout, options, rows)
        codes = codes_of(layout, options, [cells for cells in rows if not statuses.is_undone(cells)])
        if layout.content != "parts":
            check_layout(layout, options, sheet.rows(), time_unit)
        check_codes_are_known(layout, codes, options)
        check_statuses(layout, statuses)
        decimal, decimals = conventions.decimals(sheet, layout, options)
    except Invalid as error:
        raise Ambiguity(error.detail, _shown(layout, codes, statuses)) from None
    from_zero = layout.content == "events" and series.meter_began_with_the_first_part(
        layout, layout.likely_order(options)
    )
    return Mapping(layout, decimal, decimals, meanings(options), skipped, codes, statuses, from_zero)

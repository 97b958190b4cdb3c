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
from app.files.mapping.roles import assign_roles, drop_time_taken
from app.files.options import ImportOptions
from app.parsing.words import text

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
    meter_from_zero: bool
    """A new asset's first part was fitted when its meter stood at 0."""
    falls: bool | None
    """The readings fall towards the file's own thresholds."""

    @property
    def shown(self) -> dict[str, Any]:
        return _shown(self.layout, self.codes)


def _shown(layout: Layout, codes: list[Code]) -> dict[str, Any]:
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
    return {"content": layout.content, "columns": columns, "codes": [asdict(each) for each in codes]}


def map_table(sheet: Sheet, options: ImportOptions, time_unit: str | None = None) -> Mapping:
    """`time_unit` is that of the type which the file is for, if it is known."""
    layout = find_layout(sheet.rows(), options)
    codes: list[Code] = []
    try:
        assign_roles(layout, options)
        settle_content(layout, options)
        drop_time_taken(layout, options)
        skipped = skips(layout, options)
        codes = codes_of(layout, options, skipped)
        check_layout(layout, options, sheet.rows(), time_unit)
        check_codes_are_known(layout, codes, options)
        decimal, decimals = conventions.decimals(sheet, layout, options)
    except Invalid as error:
        raise Ambiguity(error.detail, _shown(layout, codes)) from None
    from_zero = layout.content == "events" and series.meter_began_with_the_first_part(
        layout, layout.likely_order(options)
    )
    return Mapping(
        layout, decimal, decimals, meanings(options), skipped, codes, from_zero, series.falls_to_its_limit(layout)
    )

"""What the sampled rows show when they are followed asset by asset."""

from collections import defaultdict
from contextlib import suppress
from datetime import datetime
from itertools import pairwise
from typing import Any, NamedTuple

from app.engine.asset_type import units_per_day
from app.files.mapping.layout import Column, Layout, loose_number
from app.parsing import dates
from app.parsing.words import YES, text, word

_LEAST_ROWS = 3  # An asset, on average, for its rows to be a course of readings.
_LEAST_RISES = 5  # Lives that only ever grow longer so many times running are one in a hundred or fewer.
_SLACK = 1.05  # For rounded ages, beside one day for dates with no time.
_MOSTLY = 0.9  # Of the steps. An age falls at each new part.
_LONGEST_FIRST_LIFE = 1.5  # Times the longest after it, if the meter began with the first part.


def by_asset(layout: Layout) -> list[list[list[Any]]]:
    """Each asset's sampled rows, in the file's order."""
    grouped = defaultdict(list)
    for cells in layout.sample:
        grouped[tuple(text(cells[each.index]) for each in layout.roles["asset"])].append(cells)
    return list(grouped.values())


def is_a_course(layout: Layout) -> bool:
    """Each asset has several rows, and their ages rise: one life followed, not one life a row."""
    age = layout.one("age")
    assets = by_asset(layout)
    if age is None or len(layout.sample) < _LEAST_ROWS * len(assets):
        return False
    ages = [[loose_number(cells[age.index]) for cells in rows] for rows in assets]
    steps = [
        after > before for own in ages for before, after in pairwise(own) if before is not None and after is not None
    ]
    return bool(steps) and sum(steps) >= _MOSTLY * len(steps)


def flags_only_the_end(layout: Layout, flag: Column) -> bool:
    return not any(word(cells[flag.index]) in YES for rows in by_asset(layout) for cells in rows[:-1])


def is_a_counter(layout: Layout, column: Column) -> bool:
    """It numbers each asset's rows, or the file's, from 1."""

    def counts(rows: list[list[Any]]) -> bool:
        numbers = [loose_number(cells[column.index]) for cells in rows]
        return numbers[0] == 1 and all(after in (1, (before or 0) + 1) for before, after in pairwise(numbers))

    has_two = 2 in column.numbers
    return has_two and (counts(layout.sample) or all(map(counts, by_asset(layout))))


class _Mark(NamedTuple):
    at: datetime
    hours: float


def _marks(layout: Layout, column: Column, order: str | None) -> list[list[_Mark]]:
    """For each asset, the column's distinct numbers by date."""
    at = layout.one("at")
    of_each_asset = []
    for rows in by_asset(layout) if at else ():
        marks = set()
        for cells in rows:
            with suppress(ValueError):
                if at and (count := loose_number(cells[column.index])) is not None:
                    marks.add(_Mark(dates.parse_time(text(cells[at.index]), order).replace(tzinfo=None), count))
        of_each_asset.append(sorted(marks))
    return of_each_asset


def why_cumulative(layout: Layout, column: Column, time_unit: str | None, order: str | None) -> str | None:
    """Why a column beside dated work cannot be each part's own age, if it only ever grows."""
    steps = [pair for marks in _marks(layout, column, order) for pair in pairwise(marks)]
    if not steps or any(after.hours <= before.hours for before, after in steps):
        return None
    per_day = units_per_day(column.unit or time_unit or "")
    for before, after in steps if per_day else ():
        days = (after.at - before.at).total_seconds() / 86400
        if after.hours > _SLACK * (days + 1) * (per_day or 0.0):
            return f"gives {after.hours:g} only {days:.0f} days after the work before"
    return "grows from each row to the next" if len(steps) >= _LEAST_RISES else None


def meter_began_with_the_first_part(layout: Layout, order: str | None) -> bool:
    """Every asset's first work comes at a count that is no more than a life like the later ones."""
    meter = layout.one("meter")
    assets = [marks for marks in (_marks(layout, meter, order) if meter else ()) if marks]
    lives = [after.hours - before.hours for marks in assets for before, after in pairwise(marks)]
    return bool(lives) and all(0 < marks[0].hours <= _LONGEST_FIRST_LIFE * max(lives) for marks in assets)

"""Noticing a file that has been imported before in another time zone, and would be stored twice."""

from collections import Counter
from collections.abc import Sequence
from datetime import timedelta
from typing import Any

from sqlalchemy import Connection, select

from app.errors import Invalid
from app.files.loading.entries import Entry
from app.storage.tables import assets, events, readings

ENTRIES_TO_JUDGE = 40
_FARTHEST = timedelta(hours=23)  # A day apart, it may be the next day's.
_STEP = timedelta(minutes=15)  # Every zone's offset is a multiple of it.
_FEW = 2  # A value that is stored more often nearby is a coarse gauge's, and proves nothing.
_MOST = 0.8  # Of those judged. Some may have been rejected or corrected since.


def says_the_same(entry: Entry, row: Any) -> bool:
    if entry.event:
        return bool(row.kind == entry.event)
    if entry.details:
        held = row.sensors or dict.fromkeys(entry.details, row.value)
        return all(held.get(name) == value for name, value in entry.details.items())
    return entry.value in (row.value, row.label) and (entry.value is not None or entry.meter == row.meter)


def _shifts(connection: Connection, entry: Entry) -> set[timedelta]:
    """How far from it the stored records lie that say what it says."""
    assert entry.at is not None
    table = events if entry.event else readings
    near = table.c.at.between(entry.at - _FARTHEST, entry.at + _FARTHEST)
    query = select(table).join(assets).where(assets.c.id == entry.asset_id, near, table.c.withdrawn_at.is_(None))
    shifts = {row.at - entry.at for row in connection.execute(query) if says_the_same(entry, row)}
    return {shift for shift in shifts if not shift % _STEP}


def check_not_shifted(connection: Connection, first_entries: Sequence[Entry]) -> None:
    """`first_entries` have times. One value over and over proves nothing."""
    said = {(each.value, each.meter, str(each.details)) for each in first_entries}
    if len(said) < 2 and not any(each.event for each in first_entries):
        return
    shifts = [_shifts(connection, entry) for entry in first_entries]
    moved = [each for each in shifts if timedelta(0) not in each and len(each) <= _FEW]
    for shift, _ in Counter(shift for each in moved for shift in each).most_common(1):
        with_summer_time = {shift - timedelta(hours=1), shift, shift + timedelta(hours=1)}
        if sum(bool(each & with_summer_time) for each in moved) >= _MOST * len(shifts):
            raise Invalid(
                f"The file's first records are stored already, {abs(shift) / timedelta(hours=1):g} hours "
                f"{'later' if shift > timedelta(0) else 'earlier'}, as if it had been imported in another time zone. "
                "Set time_zone as it was then. If these are other records, set the option allow_shifted."
            )

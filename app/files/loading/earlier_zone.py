"""Recognising rows that were stored while their times were read as UTC, now that the plant's zone is the default."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from datetime import UTC, datetime, timedelta, tzinfo
from typing import Any

from sqlalchemy import Connection, select

from app.files.loading.entries import Entry
from app.files.loading.shifted import says_the_same
from app.files.options import ImportOptions
from app.site.plant import load_plant
from app.storage.database import Database
from app.storage.tables import assets, events, imports, readings

_MARGIN = timedelta(hours=15)  # No zone is further from UTC.
_MOST = 0.8  # Of the rows that meet a stored record. The file may have corrected some.


def plants_zone(db: Database, options: ImportOptions) -> str | None:
    """If the plant has one, and the import names none."""
    return None if options.time_zone else load_plant(db).time_zone


def _stored(
    connection: Connection, ids: Sequence[str], times: Sequence[datetime], zone: tzinfo
) -> dict[Any, list[Any]]:
    """By id, whether it is an event, and time. Corrected and withdrawn records count, as they must stay so."""
    ruled_out = select(imports.c.pk).where((imports.c.time_zone == str(zone)) | imports.c.undone_at.is_not(None))
    stored = defaultdict(list)
    for table in (readings, events):
        query = select(table, assets.c.id.label("asset_id"), assets.c.machine_id).join(assets)
        query = query.where(
            assets.c.id.in_(ids) | assets.c.machine_id.in_(ids),
            table.c.at.between(min(times) - _MARGIN, max(times) + _MARGIN),
            table.c.import_pk.is_(None) | table.c.import_pk.not_in(ruled_out),
        )
        for row in connection.execute(query):
            for owner in (row.asset_id, row.machine_id):
                stored[owner, table is events, row.at].append(row)
    return stored


def as_stored(connection: Connection, batch: Mapping[str, list[Entry]], zone: tzinfo) -> dict[str, list[Entry]]:
    """Each asset's entries, with the times that they were given before if they are stored already."""
    times = [entry.at for entries in batch.values() for entry in entries if entry.at]
    if not times or zone is UTC:
        return dict(batch)
    stored = _stored(connection, list(batch), times, zone)
    fitted = dict(connection.execute(select(assets.c.id, assets.c.installed_at).where(assets.c.id.in_(batch))).all())

    def in_utc(entry: Entry) -> Entry:
        return entry._replace(at=entry.at.astimezone(zone).replace(tzinfo=UTC)) if entry.at else entry

    def met(entry: Entry) -> list[Any]:
        return stored.get((entry.asset_id, entry.event is not None, entry.at), [])

    def agreeing(entries: list[Entry]) -> int:
        return sum(any(says_the_same(entry, row) for row in met(entry)) for entry in entries)

    placed = {}
    for asset_id, entries in batch.items():
        shifted = list(map(in_utc, entries))
        count = agreeing(shifted)
        was_in_utc = count > agreeing(entries) and count >= _MOST * sum(bool(met(each)) for each in shifted)
        placed[asset_id] = [
            old if (was_in_utc and met(old)) or (old.event == "asset" and old.at == fitted.get(asset_id)) else new
            for new, old in zip(entries, shifted, strict=True)
        ]
    return placed

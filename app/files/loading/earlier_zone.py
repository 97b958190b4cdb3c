"""Recognising a file's rows that were stored before the plant had its present zone, as when times were read as UTC."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from datetime import UTC, datetime, time, timedelta, tzinfo
from typing import Any
from zoneinfo import ZoneInfo

from sqlalchemy import Connection, select

from app.errors import Invalid
from app.files.loading.entries import Entry
from app.files.loading.shifted import says_the_same
from app.files.options import ImportOptions
from app.site.plant import load_plant
from app.storage.database import Database
from app.storage.tables import assets, events, imports, readings

_MARGIN = timedelta(hours=23)  # A day apart, it is the next day's.
_MOST = 0.8  # Of the rows that meet a stored record. The file may have corrected some.


def plants_zone(db: Database, options: ImportOptions) -> str | None:
    """If the plant has one, and the import names none."""
    return None if options.time_zone else load_plant(db).time_zone


def _agrees(entry: Entry, row: Any) -> bool:
    """In the sensors that both have. The file may have gained or lost one."""
    if entry.event or not entry.details:
        return says_the_same(entry, row)
    shared = [value == row.sensors[name] for name, value in entry.details.items() if name in (row.sensors or ())]
    return all(shared) if shared else row.value in entry.details.values()


class _Stored:
    """One asset's records that may have been read in another zone, by time."""

    def __init__(self) -> None:
        self.by_time: dict[datetime | None, list[Any]] = defaultdict(list)
        self.installed_at: datetime | None = None

    def met(self, entry: Entry) -> list[Any]:
        return [row for row in self.by_time.get(entry.at, ()) if getattr(row, "kind", None) == entry.event]

    def agreeing(self, entries: Sequence[Entry]) -> int:
        return sum(any(_agrees(entry, row) for row in self.met(entry)) for entry in entries)

    def placed(self, entries: list[Entry], zone: tzinfo, earlier_zones: Sequence[tzinfo]) -> list[Entry]:
        def read_in(earlier: tzinfo) -> list[Entry]:
            clock_times = (each.at and each.at.astimezone(zone).replace(tzinfo=earlier) for each in entries)
            return [each._replace(at=at and at.astimezone(UTC)) for each, at in zip(entries, clock_times, strict=True)]

        shifted = max(map(read_in, earlier_zones), key=self.agreeing)
        met = [each.at for each in shifted if each.at and self.met(each)]
        # Within one offset, a coarse gauge's next hours can agree with its last by chance.
        least = len(met) / 2 if met and max(met) - min(met) > _MARGIN else _MOST * len(met)
        count = self.agreeing(shifted)
        are_dates = all(each.at.astimezone(zone).time() == time.min for each in entries if each.at)
        is_known = are_dates or (count > self.agreeing(entries) and count >= least)
        placed = [
            old
            if (is_known and old.at in self.by_time)
            or (old.at == self.installed_at and (are_dates or old.event == "asset"))
            else new
            for new, old in zip(entries, shifted, strict=True)
        ]
        in_the_zone = [each for each, new in zip(placed, entries, strict=True) if each is new and not each.event]
        if any(row.import_pk for each in in_the_zone for row in self.met(each)) and not self.agreeing(in_the_zone):
            raise Invalid(
                f"In the plant's zone, {zone}, rows of {entries[0].asset_id!r} fall on other readings, which an "
                "earlier import seems to have read in another zone. Undo that import and repeat it, or set time_zone "
                f"as it was then, such as UTC. If these rows correct those readings, set time_zone to {zone}."
            )
        return placed


def as_stored(connection: Connection, batch: Mapping[str, list[Entry]], zone: tzinfo) -> dict[str, list[Entry]]:
    """Each asset's entries, with the times that they were given before if they are stored already.

    Corrected and withdrawn records count as stored, as they must stay so.
    """
    times = [entry.at for entries in batch.values() for entry in entries if entry.at]
    if not times:
        return dict(batch)
    stored: dict[str, _Stored] = defaultdict(_Stored)
    for asset in connection.execute(select(assets).where(assets.c.id.in_(batch), assets.c.installed_at.is_not(None))):
        stored[asset.id].installed_at = asset.installed_at
    used = connection.scalars(
        select(imports.c.time_zone).where(imports.c.time_zone.not_in(["UTC", str(zone)])).distinct()
    )
    earlier_zones = [UTC, *(ZoneInfo(name) for name in sorted(used))]
    ruled_out = select(imports.c.pk).where((imports.c.time_zone == str(zone)) | imports.c.undone_at.is_not(None))
    for table in (readings, events):
        query = select(table, assets.c.id.label("asset_id"), assets.c.machine_id).join(assets)
        query = query.where(
            assets.c.id.in_(batch) | assets.c.machine_id.in_(batch),
            table.c.at.between(min(times) - _MARGIN, max(times) + _MARGIN),
            table.c.import_pk.is_(None) | table.c.import_pk.not_in(ruled_out),
        )
        for row in connection.execute(query):
            for owner in (row.asset_id, row.machine_id):
                stored[owner].by_time[row.at].append(row)
    return {
        name: stored[name].placed(own, zone, earlier_zones) if name in stored else own for name, own in batch.items()
    }

"""A file's entries, sorted by asset on disk. Each asset is then locked and assessed once, in flat memory."""

import sqlite3
from collections.abc import Iterable, Iterator
from datetime import UTC, datetime, timedelta

from pydantic_core import from_json, to_json

from app.files.loading.entries import Entry

_ZERO, _TICK = datetime(1970, 1, 1, tzinfo=UTC), timedelta(microseconds=1)


class Spool:
    def __init__(self) -> None:
        self._db = sqlite3.connect("")  # A private file that goes when it is closed, or its process dies.
        columns = "asset, row, at, age, meter, life, event, value, details, running, confirmed"
        self._db.execute(f"CREATE TABLE entries ({columns})")
        self.size = 0

    def fill(self, entries: Iterable[Entry]) -> None:
        rows = (
            (
                *each[:2],
                each.at and (each.at - _ZERO) // _TICK,
                *each[3:8],
                (each.details and to_json(each.details)) or None,
                each.running,
                each.confirmed,
            )
            for each in entries
        )
        self.size = self._db.executemany("INSERT INTO entries VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)", rows).rowcount

    def is_a_log_of_failures(self) -> bool:
        """It has dated failures and no other work, and some asset failed more than once."""
        others = "SELECT 1 FROM entries WHERE event NOT IN ('failure', 'asset') OR (event = 'failure' AND at IS NULL)"
        again = "SELECT 1 FROM entries WHERE event = 'failure' GROUP BY asset HAVING count(DISTINCT at) > 1"
        return not self._db.execute(others).fetchone() and bool(self._db.execute(again).fetchone())

    def batches(self, most_entries: int, most_assets: int) -> Iterator[dict[str, list[Entry]]]:
        """By asset: its events in the file's order, then its readings in order of time."""
        order = "asset, event IS NULL, CASE WHEN event IS NOT NULL THEN row END, at, life, age, row"
        batch: dict[str, list[Entry]] = {}
        count, last = 0, None
        for asset, row, at, age, meter, life, event, value, details, running, confirmed in self._db.execute(
            f"SELECT * FROM entries ORDER BY {order}, rowid"
        ):
            is_new = asset not in batch
            is_full = count >= most_entries * (1 if is_new else 2) or (is_new and len(batch) >= most_assets)
            if is_full and (is_new or last != (at, age, meter)):  # One moment's sensors stay together.
                yield batch
                batch = {}
                count = 0
            entry = Entry(
                asset,
                row,
                None if at is None else _ZERO + at * _TICK,
                age,
                meter,
                life,
                event,
                value,
                details and from_json(details),
                None if running is None else bool(running),
                True if confirmed else None,
            )
            batch.setdefault(asset, []).append(entry)
            count = count + 1
            last = (at, age, meter)
        if batch:
            yield batch

    def close(self) -> None:
        self._db.close()

"""How far a plant's record reaches. A part is known to have survived no further than that."""

from dataclasses import dataclass
from datetime import datetime, time, timedelta
from typing import Any

from sqlalchemy import Connection, Table, func, select

from app.history.placing import age_from_time
from app.storage.tables import assets, events, readings

_LONGEST_DELAY = timedelta(days=30)  # Between a monthly export's last record and its upload.
_USUAL_GAPS = 3  # A living record goes this many mean gaps without an event only one time in twenty.


def _dated(table: Table, type_id: str, *columns: Any) -> Any:
    query = select(*columns).join_from(table, assets)
    return query.where(assets.c.type_id == type_id, table.c.withdrawn_at.is_(None), table.c.at.is_not(None))


def record_reaches(connection: Connection, type_id: str) -> datetime | None:
    """The type's last dated record; or the time that it arrived, if it was fresh then. `None` with no dates."""
    lasts = [
        connection.execute(_dated(table, type_id, table.c.at, table.c.received_at).order_by(table.c.at.desc()).limit(1))
        for table in (readings, events)
    ]
    last = max((row for rows in lasts for row in rows), default=None, key=lambda row: row.at)
    if last is None:
        return None
    days = {at.date() for at in connection.scalars(_dated(events, type_id, events.c.at).distinct())}
    quiet = _LONGEST_DELAY
    if len(days) > 1:
        quiet = min(quiet, _USUAL_GAPS * (max(days) - min(days)) / (len(days) - 1))
    return max(last.at, last.received_at) if last.received_at - last.at <= quiet else last.at


@dataclass(frozen=True)
class Watch:
    until: datetime
    is_given: bool
    """The caller has set it, and so vouches that a failure up to then would be on record."""
    usage: float | None

    @property
    def _last_moment(self) -> datetime:
        """A day with no time takes in that whole day's records."""
        return self.until + timedelta(days=1, microseconds=-1) if self.until.time() == time() else self.until

    def is_after(self, at: datetime | None) -> bool:
        return self.is_given and at is not None and at > self._last_moment

    def age_then(self, life: Any, last: Any) -> float | None:
        """From the life's `last` record up to then, or from its start. `None` where dates do not tell."""
        if last is None:
            return age_from_time(life, self.until, self.usage)
        if last.at is None:
            return max(age_from_time(life, self.until, self.usage) or 0.0, last.age)
        return last.age + max(self.until - last.at, timedelta()) / timedelta(days=1) * (self.usage or 0.0)

    def last_records(self, connection: Connection, type_id: str) -> dict[tuple[int, int], Any]:
        """By asset and life: the greatest age on record, and the latest time. A meter alone counts too."""
        by_life: dict[tuple[int, int], Any] = {}
        for table in (readings, events):
            query = (
                select(
                    table.c.asset_pk, table.c.life, func.max(table.c.age).label("age"), func.max(table.c.at).label("at")
                )
                .join_from(table, assets)
                .where(assets.c.type_id == type_id, table.c.withdrawn_at.is_(None), table.c.age.is_not(None))
            )
            if self.is_given:
                query = query.where(table.c.at.is_(None) | (table.c.at <= self._last_moment))
            for row in connection.execute(query.group_by(table.c.asset_pk, table.c.life)):
                known = by_life.setdefault((row.asset_pk, row.life), row)
                if row.age > known.age:
                    by_life[row.asset_pk, row.life] = row
        return by_life

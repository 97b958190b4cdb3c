"""Dates and money as the plant's people write them. The API's own times stay in UTC."""

import time
from datetime import UTC, date, datetime, timedelta, tzinfo
from typing import Annotated
from zoneinfo import ZoneInfo

from pydantic import Field
from sqlalchemy import Connection, select

from app import clock
from app.engine.common.fields import Spec, Text, Word
from app.engine.common.wording import money, roughly
from app.storage.database import Database
from app.storage.tables import plant

REMEMBERED_SECONDS = 0.25
"""How long a server may go by what it last read. A change waits this out, so it holds once it returns."""


class Plant(Spec):
    name: Text | None = None
    time_zone: clock.Zone | None = None
    """Such as `Europe/Berlin`. By default UTC."""
    currency: Annotated[Word, Field(max_length=8)] | None = None
    """A code or a sign, such as `EUR` or `€`. It only labels the costs."""

    @property
    def zone(self) -> tzinfo:
        return ZoneInfo(self.time_zone) if self.time_zone else UTC

    def day(self, at: datetime, *, with_time: bool = False) -> str:
        return clock.day(at.astimezone(self.zone), with_time=with_time)

    def end_of(self, day: date) -> datetime:
        midnight = datetime(day.year, day.month, day.day, tzinfo=self.zone)
        return (midnight + timedelta(days=1, seconds=-1)).astimezone(UTC)

    def end_of_today(self) -> datetime:
        return self.end_of(self.date_of(clock.now()))

    def money(self, value: float, digits: int = 2) -> str:
        return money(value, self.currency, digits)

    def rough_money(self, value: float) -> str:
        return self.money(roughly(value))

    def in_money(self, heading: str) -> str:
        return f"{heading} ({self.currency})" if self.currency else heading

    def date_of(self, at: datetime | str) -> date:
        return (datetime.fromisoformat(at) if isinstance(at, str) else at).astimezone(self.zone).date()


NOWHERE = Plant()


def stored_plant(connection: Connection) -> Plant:
    return Plant(**connection.scalar(select(plant.c.settings)) or {})


def load_plant(db: Database, connection: Connection | None = None) -> Plant:
    remembered, until = db.cache.get("plant", (NOWHERE, 0.0))
    if (now := time.monotonic()) < until:
        return remembered
    if connection is None:
        with db.read() as own:
            return load_plant(db, own)
    return db.remember("plant", (stored_plant(connection), now + REMEMBERED_SECONDS))[0]

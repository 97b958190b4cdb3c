"""Times: the present, the fields that take one, and the link between dates and a part's age."""

import re
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from functools import cache
from typing import Annotated, Any
from zoneinfo import available_timezones

from pydantic import AfterValidator, BeforeValidator, Field, PlainSerializer, PlainValidator, WithJsonSchema

CLOCK_SKEW = timedelta(hours=24)
"""How far in the future a record's time may lie: more than any mix-up of time zones."""
OVERDUE_AFTER = timedelta(days=1)
"""Work that fell due more lately is simply today's."""
_RFC_3339 = re.compile(r"\d{4}-\d\d-\d\d[Tt ]\d\d:\d\d(:\d\d(\.\d+)?)?([Zz]|[+-]\d\d(:?\d\d)?)", re.ASCII)
EARLIEST, LATEST = datetime(1900, 1, 1, tzinfo=UTC), datetime(2300, 1, 1, tzinfo=UTC)


def now() -> datetime:
    return datetime.now(UTC)


def parse_time(given: Any) -> datetime:
    # Pydantic's own parser would read 45000 and "20260101" as times in 1970.
    if isinstance(given, str) and _RFC_3339.fullmatch(given):
        given = datetime.fromisoformat(given.upper())
    if not isinstance(given, datetime) or given.tzinfo is None:
        raise ValueError("must be an RFC 3339 time with its offset, such as 2026-03-01T08:30:00Z")
    if not EARLIEST <= given < LATEST:
        raise ValueError(f"must lie between the years {EARLIEST.year} and {LATEST.year}")
    return given.astimezone(UTC)


def not_future(time: datetime) -> datetime:
    if time > now() + CLOCK_SKEW:
        raise ValueError("is more than a day in the future; check the sender's clock and the order of day and month")
    return time


Time = Annotated[datetime, PlainValidator(parse_time), WithJsonSchema({"type": "string", "format": "date-time"})]
PastTime = Annotated[Time, AfterValidator(not_future)]


def _midnight(given: Any) -> Any:
    is_day = isinstance(given, str) and re.fullmatch(r"\d{4}-\d\d-\d\d", given)
    return f"{given}T00:00:00Z" if is_day else given


PastDay = Annotated[PastTime, BeforeValidator(_midnight), PlainSerializer(datetime.isoformat)]
"""A time, or a day alone, which is in UTC."""


def _known_zone(name: str) -> str:
    known = next((each for each in _zones() if each.lower() == name.lower()), None)
    if known is None:
        raise ValueError("must be a time zone's name, such as Europe/Berlin, America/Chicago or UTC")
    return known


_zones = cache(available_timezones)
Zone = Annotated[str, Field(min_length=1, max_length=128), AfterValidator(_known_zone)]


def iso(time: datetime) -> str:
    return time.isoformat().replace("+00:00", "Z")


def day(time: datetime, *, with_time: bool = False) -> str:
    """For people: `3 Feb 2027`."""
    return f"{time.day} {time:%b %Y}" + (f", {time:%H:%M %Z}" if with_time else "")


@dataclass(frozen=True, slots=True)
class Calendar:
    """A part had this `age` at this time, and gains `usage` in a day."""

    at: datetime
    age: float
    usage: float

    @property
    def per_second(self) -> float:
        return self.usage / 86400

    def age_at(self, time: datetime) -> float:
        return self.age + (time - self.at).total_seconds() * self.usage / 86400

    def date(self, age: float) -> datetime | None:
        """`None` for an age that is centuries off."""
        days = (age - self.age) / self.usage
        if not (EARLIEST - self.at).days < days < (LATEST - self.at).days:
            return None
        return self.at + timedelta(days=days)

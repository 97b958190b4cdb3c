"""How a caller can say what a file does not."""

import codecs
from typing import Annotated, Literal
from zoneinfo import ZoneInfo, available_timezones

from pydantic import Field, field_validator

from app.engine.fields import Spec, Word
from app.history.records import EventKind

Columns = Annotated[list[Word], Field(max_length=500)]


class ImportOptions(Spec):
    """A column is named by its header, in any letter case, or by its position from 1."""

    type_id: Word | None = None
    """Assets that do not exist are created with this type."""
    asset_id: Word | None = None
    """For a file with no asset column."""
    event: EventKind | None = None
    """Every row is an event of this kind."""
    dry_run: bool = False
    """Show how the file would be read, and store nothing."""
    on_conflict: Literal["reject", "replace"] = "reject"
    time_zone: Word | None = None
    """Of times that carry no offset, such as `Europe/Berlin`. By default UTC."""
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    decimal: Literal["point", "comma"] | None = None
    delimiter: Literal["comma", "semicolon", "tab", "pipe", "space"] | None = None
    encoding: Word | None = None
    """Such as `utf-8` or `cp1250`."""
    sheet: Word | None = None
    header_row: Annotated[int, Field(ge=0, le=1000)] | None = None
    """0 for a file with no header."""
    asset_column: Columns = Field(default_factory=list)
    """Give it twice to join two columns with `/`."""
    at_column: Columns = Field(default_factory=list)
    """Give it twice for a date and a time of day."""
    age_column: Word | None = None
    meter_column: Word | None = None
    value_column: Columns = Field(default_factory=list)
    """Give it several times for several sensors."""
    sensor_column: Word | None = None
    """In a long layout, the column that says which sensor a value is from."""
    event_column: Word | None = None
    quality_column: Word | None = None
    good_quality: Word | None = None
    """The quality flag of a good value, where it is not a usual one."""
    failed_column: Word | None = None
    """For lifetimes: whether the part failed."""
    entry_age_column: Word | None = None
    mode_column: Word | None = None
    """How each failure came about."""
    ignore_column: Columns = Field(default_factory=list)

    @field_validator("time_zone")
    @classmethod
    def _known_zone(cls, name: str | None) -> str | None:
        if name is None:
            return None
        known = next((each for each in available_timezones() if each.lower() == name.lower()), None)
        if known is None:
            raise ValueError("must be a time zone's name, such as Europe/Berlin, America/Chicago or UTC")
        return ZoneInfo(known).key

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, name: str | None) -> str | None:
        try:
            b"    ".decode(name or "ascii", "ignore")
        except (LookupError, ValueError):
            raise ValueError("must be an encoding's name, such as utf-8, utf-16 or cp1252") from None
        return name and codecs.lookup(name).name

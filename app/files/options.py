"""How a caller can say what a file does not."""

import codecs
from typing import Annotated, Literal, get_args

from pydantic import Field, field_validator

from app.clock import Zone
from app.engine.common.fields import Spec, Word
from app.engine.common.wording import listing
from app.engine.spec.duty import MAX_ATTRIBUTES
from app.history.records import EventKind

Content = Literal["readings", "events", "lifetimes", "assets", "parts"]
MEANINGS = (*get_args(EventKind), "breakdown", "running", "ignore")
"""What a plant's code may stand for. A breakdown is a failure, and then a new part."""
_Pairs = Annotated[list[Annotated[str, Field(max_length=300, pattern="^[^\\x00]*$")]], Field(max_length=200)]
Columns = Annotated[list[Word], Field(max_length=500)]


def _split(pairs: list[str]) -> list[tuple[str, str]]:
    return [(code.strip(), kind.strip().lower()) for code, _, kind in (each.rpartition("=") for each in pairs)]


class ImportOptions(Spec):
    """A column is named by its header, in any letter case, or by its position from 1."""

    type_id: Word | None = None
    """Assets that do not exist are created with this type."""
    time_unit: Word | None = None
    """If that type does not exist, it is made with the first of its assets, and counts ages in this unit."""
    asset_id: Word | None = None
    """For a file with no asset column."""
    content: Content | Literal["waveforms"] | None = None
    """What the file holds. By default its columns tell."""
    event: Literal[EventKind, "breakdown"] | None = None
    """Every row is an event of this kind. A breakdown is a failure, and then a new part."""
    event_map: _Pairs = Field(default_factory=list)
    """`CODE=kind`, once for each of the plant's codes. Beside the kinds of event: `breakdown` and `ignore`."""
    status_map: _Pairs = Field(default_factory=list)
    """`STATUS=done` or `STATUS=not_done`, once for each status of a work order that is not a usual one."""
    skip_where: _Pairs = Field(default_factory=list)
    """`COLUMN=value`: leave out the rows that have it."""
    last_row: Literal["failure", "suspension"] | None = None
    """For readings: how each asset's life ends at its last row."""
    restart: Literal["new_life", "same_life"] | None = None
    """For readings: what an age that falls back means. By default a regular pattern of them means new lives."""
    profile: Word | None = None
    """Start from the options that were saved under this name."""
    save_profile: Word | None = None
    """Save the options under this name, once the import has succeeded."""
    dry_run: bool = False
    """Show how the file would be read, and store nothing."""
    on_conflict: Literal["reject", "replace"] = "reject"
    time_zone: Zone | None = None
    """Of times that carry no offset, such as `Europe/Berlin`. By default the plant's, or else UTC."""
    allow_shifted: bool = False
    """Store records even though the same ones are stored some hours away, as by another time zone."""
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
    censored_column: Word | None = None
    """For lifetimes: the other way round, 1 for a part that did not fail."""
    count_column: Word | None = None
    """For lifetimes: how many parts the row stands for."""
    since_column: Word | None = None
    """For a failure found at an inspection: the age or the date at which the part was last seen working."""
    installed_column: Word | None = None
    removed_column: Word | None = None
    """With `installed_column`, lifetimes as two dates. A part with no removal date is still running."""
    threshold_column: Word | None = None
    """Each asset's own threshold."""
    attribute_column: Annotated[list[Word], Field(max_length=MAX_ATTRIBUTES)] = Field(default_factory=list)
    """An attribute of the asset, such as its duty or maker. Give it once for each."""
    machine_column: Word | None = None
    """The machine that the asset is part of. By default, the first of two asset columns, if it names equipment."""
    status_column: Word | None = None
    """For work orders: whether each was done."""
    part_column: Word | None = None
    """This and the next three are for a stock list."""
    on_hand_column: Word | None = None
    unit_cost_column: Word | None = None
    lead_time_column: Word | None = None
    ignore_column: Columns = Field(default_factory=list)
    rate_hz: Annotated[float, Field(gt=0)] | None = None
    """This and the next five are for a zip of waveforms, where its files and its index do not say."""
    unit: Word | None = None
    rpm: Annotated[float, Field(gt=0)] | None = None
    point: Word | None = None
    channel: Word | None = None
    full_scale: Annotated[float, Field(gt=0)] | None = None

    @property
    def codes(self) -> list[tuple[str, str]]:
        return _split(self.event_map)

    @property
    def statuses(self) -> list[tuple[str, str]]:
        return _split(self.status_map)

    @property
    def skipped(self) -> list[tuple[str, str]]:
        return [(name.strip(), value) for name, _, value in (each.partition("=") for each in self.skip_where)]

    @field_validator("event_map")
    @classmethod
    def _codes_have_meanings(cls, pairs: list[str]) -> list[str]:
        for code, _, kind in (each.rpartition("=") for each in pairs):
            if not code.strip() or kind.strip().lower() not in MEANINGS:
                raise ValueError(
                    f"must be CODE=kind, such as CM=breakdown, where the kind is {listing(list(MEANINGS), 'or')}"
                )
        return pairs

    @field_validator("status_map")
    @classmethod
    def _statuses_are_done_or_not(cls, pairs: list[str]) -> list[str]:
        if any(meaning not in ("done", "not_done") for _, meaning in _split(pairs)) or any(
            "=" not in each for each in pairs
        ):
            raise ValueError("must be STATUS=done or STATUS=not_done")
        return pairs

    @field_validator("skip_where")
    @classmethod
    def _names_a_column(cls, pairs: list[str]) -> list[str]:
        if not all("=" in each.lstrip("= ") for each in pairs):
            raise ValueError("must be COLUMN=value, such as STATUS=CAN")
        return pairs

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, name: str | None) -> str | None:
        try:
            b"    ".decode(name or "ascii", "ignore")
        except (LookupError, ValueError):
            raise ValueError("must be an encoding's name, such as utf-8, utf-16 or cp1252") from None
        return name and codecs.lookup(name).name

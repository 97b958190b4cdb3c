"""Readings and events as they are sent and shown."""

from datetime import datetime
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import Discriminator, Field, Tag, model_validator

from app.clock import PastTime
from app.engine.common.fields import Flag, NonNegative, Number, Share, Spec, Text, Word, invalid
from app.engine.spec.signal import MAX_SENSORS
from app.history.records import NOT_GIVEN, Event, EventKind, Reading, Record
from app.web.routing import Answer

EVENT_DETAILS = (
    "new_meter",
    "age_reduction",
    "signal_reduction",
    "reference",
    "note",
    "mode",
    "since_age",
    "since_at",
    "entry_age",
    "historical",
)
ONLY_FOR = {
    **dict.fromkeys(("age_reduction", "signal_reduction"), "repair"),
    **dict.fromkeys(("mode", "since_age", "since_at", "historical"), "failure"),
    "new_meter": "meter_replaced",
    "entry_age": "replacement",
}
"""The kind of event that may have each of these fields."""
_Value = Annotated[
    Annotated[Number, Tag("number")] | Annotated[Word, Tag("label")],
    Discriminator(lambda value: "label" if isinstance(value, str) else "number"),
]


class Moment(Spec):
    """When something happened. At least one of `age`, `at` and `meter` is needed."""

    age: NonNegative | None = None
    """The fitted part's operating time, in its type's unit."""
    at: PastTime | None = None
    meter: NonNegative | None = None
    """The machine's cumulative meter, in the type's unit. The age is its advance since the part was fitted."""
    life: Annotated[int, Field(strict=True, ge=1, le=1_000_000)] | None = None
    """For a record with no `at` that belongs to an earlier life: that life's number."""
    confirmed: Flag | None = None
    """`true` says that the record is right as it is, and overrules any doubt about it."""

    @model_validator(mode="after")
    def _has_a_moment(self) -> Self:
        if self.age is None and self.at is None and self.meter is None:
            raise invalid("age", "is required unless at or meter is given")
        return self

    def placement(self, now: datetime) -> tuple[None, datetime | None, float | None, float | None, datetime, int]:
        """The first fields of its record."""
        return None, self.at, self.age, self.meter, now, self.life or NOT_GIVEN


class NewReading(Moment):
    value: _Value | None = None
    """A number, or a grade such as `worn`."""
    values: Annotated[dict[Word, Number | None], Field(max_length=MAX_SENSORS)] | None = None
    """Several sensors, in place of `value`. A null is a sensor that was not read."""
    running: Flag | None = None
    """`false` marks it as taken while the machine stood. By default the type's `signal.running` decides."""

    displaces: ClassVar = {"value": ("values",), "values": ("value",)}

    @model_validator(mode="after")
    def _has_one_value(self) -> Self:
        is_meter_alone = self.value is None and self.values is None and (self.meter, self.running) != (None, None)
        if (self.value is None) == (self.values is None) and not is_meter_alone:
            raise invalid("value", "give either value, or values for several sensors, or a meter or running alone")
        if self.values is not None and all(value is None for value in self.values.values()):
            raise invalid("values", "must hold at least one sensor's number")
        return self

    def record(self, now: datetime) -> Reading:
        value, label = (None, self.value) if isinstance(self.value, str) else (self.value, None)
        sensors = {name: each for name, each in self.values.items() if each is not None} if self.values else None
        return Reading(*self.placement(now), None, None, self.confirmed, value, label, sensors, self.running)


class NewEvent(Moment):
    """A replacement's `age` is that of the part taken out. `new_normal` accepts the latest readings as normal."""

    event: EventKind
    reference: Word | None = None
    """The sender's own id, such as a work order. Events of one kind with the same reference are the same event."""
    note: Text | None = None
    mode: Word | None = None
    """For a failure: how it failed. A fit learns each mode that the signal does not foretell."""
    since_age: NonNegative | None = None
    """For a failure that was found at an inspection: the age at which the part was last seen working."""
    since_at: PastTime | None = None
    """The same as a time."""
    historical: Flag | None = None
    """For a failure from life data: it teaches a fit, and leaves nothing to replace."""
    age_reduction: Share | None = None
    """For a repair that differs from the type's."""
    signal_reduction: Share | None = None
    new_meter: NonNegative | None = None
    """For `meter_replaced`: what the new meter showed, where `meter` is what the old one did. 0 by default."""
    entry_age: NonNegative | None = None
    """For a replacement by a used part: its age as it goes in. Such a part is not drawn from stock by default."""
    from_stock: Flag | None = None
    """Whether a replacement draws a part. By default it does, unless dated over 30 days before the last count."""

    @model_validator(mode="after")
    def _fields_suit_the_kind(self) -> Self:
        for name, kind in ONLY_FOR.items():
            if getattr(self, name) is not None and self.event != kind:
                raise invalid(name, f"is only for a {kind} event")
        if self.since_age is not None and self.age is not None and self.since_age > self.age:
            raise invalid("since_age", "is after the age at which the failure was found")
        if self.since_at is not None and self.at is not None and self.since_at > self.at:
            raise invalid("since_at", "is after the time at which the failure was found")
        return self

    def record(self, now: datetime) -> Event:
        details = self.model_dump(include=set(EVENT_DETAILS))
        return Event(*self.placement(now), confirmed=self.confirmed, kind=self.event, **details)


class _StoredRecord(Answer):
    id: int
    asset_id: str
    life: int
    age: float | None
    at: datetime | None
    meter: float | None
    flag: str | None
    """Why the record was kept but not used, or should be looked at."""
    confirmed: bool | None = None
    received_at: datetime
    withdrawn_at: datetime | None
    original_of: int | None
    """On the withdrawn original of a corrected record: that record's id."""


class StoredReading(_StoredRecord):
    value: float | str | None
    values: dict[str, float] | None
    running: bool | None


class StoredEvent(_StoredRecord):
    event: EventKind
    reference: str | None
    note: str | None
    mode: str | None
    since_age: float | None
    since_at: datetime | None
    age_reduction: float | None
    signal_reduction: float | None
    new_meter: float | None
    entry_age: float | None = None
    historical: bool | None = None
    recorded_by: str | None = None
    """The person or the key that sent or imported it. Null for one from release 0.3.0 or before."""


class StoredLife(Answer):
    number: int
    state: Literal["running", "failed", "removed"]
    outcome: Literal["failure", "suspension"] | None
    started_at: datetime | None
    ended_at: datetime | None
    entry_age: float
    end_age: float | None
    readings: int


def _shown(asset_id: str, record: Any) -> dict[str, Any]:
    return {
        "id": record.id,
        "asset_id": asset_id,
        "life": record.life,
        "age": record.age,
        "at": record.at,
        "meter": record.meter,
        "flag": record.flag,
        "confirmed": record.confirmed,
        "received_at": record.received_at,
        "withdrawn_at": getattr(record, "withdrawn_at", None),
        "original_of": getattr(record, "original_of", None),
    }


def show_reading(asset_id: str, reading: Any) -> dict[str, Any]:
    """A `Reading` or its row, as `StoredReading`."""
    value = reading.label if reading.value is None else reading.value
    return _shown(asset_id, reading) | {"value": value, "values": reading.sensors, "running": reading.running}


def show_event(asset_id: str, event: Any) -> dict[str, Any]:
    """An `Event` or its row, as `StoredEvent`."""
    own = {"event": event.kind, "recorded_by": event.actor}
    return _shown(asset_id, event) | own | {name: getattr(event, name) for name in EVENT_DETAILS}


def as_sent(record: Record) -> dict[str, Any]:
    """What its sender said, for the audit trail."""
    shown = show_reading("", record) if isinstance(record, Reading) else show_event("", record)
    sent = shown | {"age": record.given_age}
    derived = ("asset_id", "life", "flag", "received_at", "recorded_by")
    return {name: value for name, value in sent.items() if value is not None and name not in derived}

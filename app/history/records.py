"""The plain records that the rest of the feature works on."""

from dataclasses import dataclass, field
from datetime import datetime
from typing import Any, Final, Literal, TypeVar

from app.clock import EARLIEST
from app.engine.monitor import Measured
from app.engine.monitoring.doubts import Moment

EventKind = Literal[
    "failure", "suspension", "replacement", "repair", "spare_ordered", "spare_received", "meter_replaced", "new_normal"
]
FINDING: Final = "finding"
"""Kept among the events, with what was found as its `mode` and the episode's start as its `since_age`.

It has routes of its own, as a released client would reject an event of a kind that it does not know.
"""
NOTE: Final = "note"
"""As the `mode` of a finding that gives no verdict, and so changes nothing."""
ENDINGS = ("failure", "suspension")
NOT_GIVEN = 0
"""As a record's `life`: the sender named none."""
UNDONE = "Taken back with its import."
SUPERSEDED = "Set aside, as the real replacement was imported."
"""The flags of records that no person has withdrawn, and that a file may therefore bring again."""


@dataclass(slots=True)
class Asset:
    """A position in the plant."""

    id: str
    type_id: str
    pk: int = 0
    name: str | None = None
    installed_at: datetime | None = None
    entry_age: float = 0.0
    tags: list[str] = field(default_factory=list)
    costs: dict[str, float] | None = None
    meter_at_installation: float | None = None
    meter_rollover: float | None = None
    signal: dict[str, Any] | None = None
    attributes: dict[str, float | str] | None = None
    machine_id: str | None = None
    bearing: dict[str, Any] | None = None


@dataclass(slots=True, eq=False)
class Record:
    """`at`, `given_age` and `meter` are what the sender said. `life`, `age` and `flag` follow from the history."""

    id: int | None = None
    at: datetime | None = None
    given_age: float | None = None
    meter: float | None = None
    received_at: datetime = EARLIEST
    life: int = NOT_GIVEN
    age: float | None = None
    flag: str | None = None
    confirmed: bool | None = None
    """A person has said that it is right, which overrules any doubt."""


@dataclass(slots=True, eq=False)
class Reading(Record):
    value: float | None = None
    label: str | None = None
    sensors: dict[str, float] | None = None
    running: bool | None = None

    @property
    def has_values(self) -> bool:
        """Otherwise it is a meter alone."""
        return self.value is not None or bool(self.label or self.sensors)

    @property
    def measured(self) -> Measured:
        return self.value if self.value is not None else self.label or self.sensors or {}

    @property
    def moment(self) -> Moment:
        return self.age or 0.0, self.at.timestamp() if self.at else None


@dataclass(slots=True, eq=False)
class Event(Record):
    kind: EventKind | Literal["finding"] = "failure"
    placed_at: datetime | None = None
    new_meter: float | None = None
    age_reduction: float | None = None
    signal_reduction: float | None = None
    reference: str | None = None
    note: str | None = None
    mode: str | None = None
    since_age: float | None = None
    since_at: datetime | None = None
    entry_age: float | None = None
    historical: bool | None = None
    actor: str | None = None
    """Who recorded it."""


R = TypeVar("R", bound=Record)


@dataclass(slots=True)
class Life:
    """One part's time in a position."""

    number: int
    opened_by: int | None = None
    """The replacement event that began it. Unlike `number`, this does not change when older history arrives."""
    opens_at: datetime | None = None
    """Dated records from this time on belong to it."""
    started_at: datetime | None = None
    entry_age: float = 0.0
    origin_at: datetime | None = None
    origin_age: float | None = None
    """A time and the age at it, from which other times become ages."""
    meter_at_age_0: float | None = None
    start_is_assumed: bool = False
    """Nothing says when the part was fitted, so ages count from its first record."""
    outcome: str | None = None
    end_age: float | None = None
    ended_at: datetime | None = None


def in_order(record: Record) -> tuple[float, datetime]:
    """The order in which a life's records reach its model. It does not depend on when they arrived."""
    return record.age or 0.0, record.at or EARLIEST

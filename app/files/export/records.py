"""An export's readings and events. The columns are a download's, and a few more that leave nothing to guess."""

import csv
import io
from collections.abc import Iterator
from datetime import datetime
from functools import partial
from importlib.resources.abc import Traversable
from typing import Annotated, Any, NamedTuple

from pydantic import Field, TypeAdapter, ValidationError

from app import clock
from app.engine.common.fields import LARGEST, Spec, Text, Word
from app.errors import Invalid, validated
from app.files.export.manifest import Manifest, damaged
from app.history.records import NOT_GIVEN, Event, EventKind, Reading, Record
from app.history.schemas import EVENT_DETAILS, show_event, show_reading
from app.intake.downloads import SENSOR_PREFIX, flat_reading
from app.web.spreadsheet import unguarded

READINGS_FILE = "readings.csv"
EVENTS_FILE = "events.csv"
MORE_OF_EVENTS = ("received_at", "arrival_order", "derived", "historical", "recorded_by")
MORE_OF_READINGS = ("received_at", "arrival_order", "derived", "is_grade")
# Unlike the API's, these take a number as text.
_Number = Annotated[float, Field(ge=-LARGEST, le=LARGEST)]
_Amount = Annotated[float, Field(ge=0, le=LARGEST)]
_Share = Annotated[float, Field(ge=0, le=1)]
_NUMBER = TypeAdapter(_Number)


def _exactly(record: Any, placed_at: datetime | None = None) -> dict[str, Any]:
    """`derived` names the columns that nobody sent, and that follow from the rest."""
    is_derived = {"age": record.given_age is None and record.age is not None, "at": placed_at is not None}
    return {
        "age": record.age if record.given_age is None else record.given_age,
        "at": record.at or placed_at,
        "arrival_order": record.id,
        "derived": " ".join(name for name in is_derived if is_derived[name]),
    }


def reading_row(record: Any) -> dict[str, Any]:
    is_grade = True if record.label is not None else None
    return flat_reading(show_reading(record.asset_id, record)) | _exactly(record) | {"is_grade": is_grade}


def event_row(record: Any) -> dict[str, Any]:
    """A replacement that was sent without a time was given one, to part dated readings between the lives."""
    return show_event(record.asset_id, record) | _exactly(record, None if record.at else record.placed_at)


class _Row(Spec):
    asset_id: Word
    life: Annotated[int, Field(ge=1, le=1_000_000)]
    at: clock.Time | None = None
    age: _Amount | None = None
    meter: _Amount | None = None
    flag: str | None = None
    confirmed: bool | None = None
    received_at: clock.Time | None = None
    arrival_order: int = 0
    derived: str = ""

    def moment(self, now: datetime) -> dict[str, Any]:
        derived = self.derived.split()
        at = None if "at" in derived else self.at
        age = None if "age" in derived else self.age
        if at is None and age is None and self.meter is None:
            raise Invalid("it has no time, age or meter")
        own = {"at": at, "given_age": age, "meter": self.meter, "confirmed": self.confirmed}
        return own | {"life": NOT_GIVEN if at else self.life, "received_at": self.received_at or now}


class _ReadingRow(_Row):
    value: Word | None = None
    values: dict[Word, _Number]
    running: bool | None = None
    is_grade: bool = False


class _EventRow(_Row):
    event: EventKind
    new_meter: _Amount | None = None
    age_reduction: _Share | None = None
    signal_reduction: _Share | None = None
    reference: Word | None = None
    note: Text | None = None
    mode: Word | None = None
    since_age: _Amount | None = None
    since_at: clock.Time | None = None
    entry_age: _Amount | None = None
    historical: bool | None = None
    recorded_by: Text | None = None


def _grades(row: _Row, manifest: Manifest) -> tuple[str, ...]:
    asset = manifest.assets.get(row.asset_id)
    spec = manifest.asset_types.get(asset.type_id) if asset else None
    model = spec and spec.model
    return (*getattr(model, "labels", ()), *getattr(model, "grades", ()))


def _value(row: _ReadingRow, manifest: Manifest) -> dict[str, Any]:
    """An earlier release has no `is_grade`, but wrote every number as Python does: `1.0`, and never `1`."""
    if row.value is None:
        return {}
    try:
        number = _NUMBER.validate_python(row.value)
    except ValidationError:
        number = None
    if row.is_grade or (row.received_at is None and (repr(number) != row.value or row.value in _grades(row, manifest))):
        return {"label": row.value}
    if number is None:
        raise Invalid.field("value", "must be a number")
    return {"value": number}


def _reading(cells: dict[str, str], now: datetime, manifest: Manifest) -> tuple[str, Record, int]:
    sensors = {
        name.removeprefix(SENSOR_PREFIX): cells.pop(name) for name in list(cells) if name.startswith(SENSOR_PREFIX)
    }
    row = validated(_ReadingRow, cells | {"values": sensors})
    reading = Reading(**row.moment(now), **_value(row, manifest), sensors=row.values or None, running=row.running)
    return row.asset_id, reading, row.arrival_order


def _event(cells: dict[str, str], now: datetime) -> tuple[str, Record, int]:
    row = validated(_EventRow, cells)
    details: dict[str, Any] = {name: getattr(row, name) for name in EVENT_DETAILS} | {"actor": row.recorded_by}
    placed_at = row.at if "at" in row.derived.split() else None
    return row.asset_id, Event(**row.moment(now), kind=row.event, placed_at=placed_at, **details), row.arrival_order


class Line(NamedTuple):
    asset_id: str
    record: Any
    arrival_order: int = 0
    """It settles a tie between two meters at one moment."""
    place: str = "a finding"
    """Such as `row 7 of events.csv`."""


def read_records(folder: Traversable, name: str, manifest: Manifest) -> Iterator[Line]:
    if not (folder / name).is_file():
        raise damaged(f"it has no {name}")
    read = partial(_reading, manifest=manifest) if name == READINGS_FILE else _event
    now = clock.now()
    number = 1
    with (folder / name).open("rb") as file:
        rows = csv.reader(io.TextIOWrapper(file, encoding="utf-8-sig", newline=""), strict=True)
        try:
            header = [unguarded(each) for each in next(rows, [])]
            for number, cells in enumerate(rows, 2):
                if len(cells) != len(header):
                    raise Invalid(f"it has {len(cells)} cells, and the header {len(header)}")
                filled = {column: unguarded(cell) for column, cell in zip(header, cells, strict=True) if cell}
                yield Line(*read(filled, now), f"row {number} of {name}")
        except Invalid as error:
            raise damaged(f"in row {number} of {name}, {error}") from None
        except (csv.Error, UnicodeError) as error:
            raise damaged(f"{name} cannot be read after row {number} ({error})") from None
    manifest.check_rows(name, number - 1)

"""What a record must satisfy before it is stored, and when two are the same."""

from collections.abc import Iterable
from datetime import datetime
from typing import Literal

from app.clock import iso
from app.engine.common.wording import number
from app.engine.monitoring.waveforms.sensors import points_in
from app.errors import Conflict, Invalid
from app.history.position import Position
from app.history.records import NOT_GIVEN, Reading, Record


def check(position: Position, record: Record, *, may_wait_for_life: bool = False) -> None:
    """Refuse what can only be a mistake, and put an undated record in the current life unless it names another."""
    asset = position.asset
    spec = position.type.spec
    current = position.current.life.number
    if record.at is not None:
        record.life = NOT_GIVEN
        if asset.installed_at is not None and record.at < asset.installed_at:
            raise Invalid.field(
                "at", f"is before the asset's installed_at ({iso(asset.installed_at)}); correct one of the two"
            )
    elif record.life == NOT_GIVEN:
        record.life = current
    elif record.life > current and not may_wait_for_life:
        raise Invalid.field(
            "life", f"is {record.life}, and the asset is in life {current}; record the replacement first"
        )
    if record.meter is not None and asset.meter_rollover is not None and record.meter > asset.meter_rollover:
        raise Invalid.field(
            "meter", f"is over the asset's meter_rollover ({number(asset.meter_rollover)}); correct one of the two"
        )
    if not isinstance(record, Reading):
        return
    if record.given_age is None and record.meter is None and spec.usage is None:
        raise Invalid.field(
            "age",
            f"is required, as a time does not tell the age in {spec.time_unit!r}; send age or meter, or give "
            "the type usage_per_day",
        )
    if spec.model is not None and record.sensors is None and record.has_values:
        try:
            spec.model.check_value(record.label if record.value is None else record.value)  # type: ignore[arg-type]
        except ValueError as error:
            raise Invalid.field("value", str(error)) from None


class Moments:
    """Finds the reading for the same moment: the same time, or the same age if either has no time."""

    def __init__(self, readings: Iterable[Reading] = ()) -> None:
        self._by_time: dict[datetime, Reading] = {}
        self._by_age: dict[tuple[int, float | None], Reading] = {}
        for reading in readings:
            self.add(reading)

    def add(self, reading: Reading) -> None:
        if reading.at is not None:
            self._by_time[reading.at] = reading
        if reading.age is not None and (reading.at is None or (reading.life, reading.age) not in self._by_age):
            self._by_age[reading.life, reading.age] = reading

    def twin(self, reading: Reading) -> Reading | None:
        other = self._by_time.get(reading.at) if reading.at is not None else None
        # A replacement's moment can hold the old part's last reading and the new part's first.
        if other is not None and (other.life == reading.life or reading.life == NOT_GIVEN):
            return other
        other = self._by_age.get((reading.life, reading.age))
        return other if other is not None and (other.at is None or reading.at is None) else None


def running_of_both(old: Reading, new: Reading) -> bool | None:
    """Of two readings for one moment. One measuring point that stood must not silence another's waveform."""
    said = (old.running, new.running)
    points = set(points_in(new.sensors or {}))
    if points and None in said and False in said and not points.issuperset(points_in(old.sensors or {})):
        return None
    return old.running if new.running is None else new.running


def compare(old: Reading, new: Reading) -> Literal["same", "adds", "differs"]:
    """How a reading stands to the one already held for its moment. It `adds` if it only says more."""
    if new.given_age is not None and old.age is not None and abs(new.given_age - old.age) > 1e-9 * old.age:
        return "differs"
    if new.meter is not None and old.meter not in (None, new.meter):
        return "differs"
    if None not in (new.running, old.running) and new.running != old.running:
        return "differs"
    adds = old.running is None and running_of_both(old, new) is not None
    adds |= new.confirmed is not None and new.confirmed != bool(old.confirmed)
    if not new.has_values or not old.has_values:
        adds |= new.has_values or (old.meter is None and new.meter is not None)
    elif new.sensors is None or old.sensors is None:
        if new.measured != old.measured:
            return "differs"
    elif any(old.sensors.get(name, value) != value for name, value in new.sensors.items()):
        return "differs"
    else:
        adds |= not new.sensors.keys() <= old.sensors.keys()
    return "adds" if adds else "same"


def conflict(old: Reading) -> Conflict:
    moment = iso(old.at) if old.at else f"age {old.age:.12g}"
    held = "other values" if old.sensors or not old.has_values else f"the value {old.measured!r}"
    age = f" at age {old.age:.12g}" if old.at and old.age is not None else ""
    return Conflict(
        f"There is already a reading for {moment}, with {held}{age}. To correct it, use on_conflict=replace."
    )

"""The quick way for readings, which reads no history. It applies only where it gives just what a replay would."""

from collections.abc import Sequence

from app.history.far_dates import FAR, is_at_the_epoch
from app.history.meters import MeterState, meter_time
from app.history.placing import AFTER_END, age_in, is_after_end
from app.history.position import CurrentState, Position
from app.history.records import Reading, in_order


def _count(current: CurrentState, reading: Reading) -> float | None:
    return None if reading.meter is None or current.meter is None else current.meter.offset + reading.meter


def _leaves_the_life_as_it_is(current: CurrentState, reading: Reading) -> bool:
    """Whether it is of the current life, and says nothing new of where that lies in time or on the meter."""
    life = current.life
    if reading.at is None and reading.life != life.number:
        return False
    has_own_age = reading.given_age is not None or reading.meter is not None
    moves_origin = life.origin_at is None or (life.start_is_assumed and has_own_age and current.meter is None)
    if reading.at is not None and life.started_at is None and moves_origin:
        return False
    if reading.meter is None:
        return True
    if current.meter is None or current.meter.time is None or life.meter_at_age_0 is None:
        return False
    if reading.given_age is not None:
        return not life.start_is_assumed
    return current.meter.offset + reading.meter >= life.meter_at_age_0 + life.entry_age


def _come_last(current: CurrentState, ordered: Sequence[Reading]) -> bool:
    """Whether each follows all that is before it, in age and in time, with no gap that casts doubt on a date."""
    last_age = current.last_age
    is_dated = current.last_is_dated
    latest = current.latest_at
    for reading in ordered:
        age = reading.age or 0.0
        if reading.at is not None and latest is not None and not latest < reading.at <= latest + FAR:
            return False
        if last_age is not None and (age < last_age or (age == last_age and not (is_dated and reading.at))):
            return False
        last_age = age
        is_dated = reading.at is not None
        latest = reading.at or latest
    return True


def _meter_after(meter: MeterState, ordered: Sequence[Reading]) -> MeterState | None:
    """`None` unless it only counts on."""
    for reading in ordered:
        if reading.meter is not None:
            if meter.time is None or meter_time(reading) <= meter.time or not meter.counts_on(reading, reading.meter):
                return None
            meter = meter.after(reading, reading.meter)
    return meter


def can_append(position: Position, readings: Sequence[Reading]) -> bool:
    """Whether they all just extend the current life. If so they have their ages, and `append` takes any of them."""
    current = position.current
    if current.awaits_meter or current.dates_are_settled is False or any(map(is_at_the_epoch, readings)):
        return False
    if current.points.is_changed_by(each.sensors for each in readings):
        return False
    if not all(_leaves_the_life_as_it_is(current, each) for each in readings):
        return False
    ages = [age_in(current.life, each, _count(current, each), current.usage) for each in readings]
    if None in ages:
        return False
    for reading, age in zip(readings, ages, strict=True):
        reading.age = age
    ordered = sorted(readings, key=in_order)
    return _come_last(current, ordered) and (current.meter is None or _meter_after(current.meter, ordered) is not None)


def append(position: Position, readings: Sequence[Reading]) -> list[Reading]:
    """Extend the current life. Returns the readings in order."""
    current = position.current
    ordered = sorted(readings, key=in_order)
    current.meter = current.meter and _meter_after(current.meter, ordered)
    for reading in ordered:
        reading.life = current.life.number
        reading.flag = AFTER_END if is_after_end(current.life, reading) else None
    position.extend(ordered)
    return ordered

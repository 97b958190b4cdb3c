"""A type's stored readings as a fit takes them: summarised by period, and thinned, without ever holding them all."""

import math
import statistics
from collections.abc import Iterable, Iterator
from datetime import datetime
from typing import Any, NamedTuple

from sqlalchemy import Connection, func, literal, or_, select, tuple_

from app.engine.monitor import FAR_AHEAD
from app.engine.monitoring.period import OpenPeriod, is_idle
from app.engine.monitoring.waveforms.points import Points, takes_speed
from app.engine.monitoring.waveforms.sensors import SPEED, points_in
from app.engine.spec.signal import Signal
from app.history.placing import AFTER_END
from app.storage.tables import assets, readings

MOST_READINGS = 500_000
"""In one fit. Beyond it, every life keeps the same share of its readings, evenly spread."""
_FAST = 5000  # Readings in a usual life. Test rigs with a few thousand are still best left as they are.
_PERIODS_IN_A_LIFE = 400
_ROWS_AT_ONCE = 20_000
_USABLE = (
    readings.c.withdrawn_at.is_(None),
    readings.c.age.is_not(None),
    func.coalesce(readings.c.flag, "").not_in([AFTER_END, FAR_AHEAD]),
    readings.c.running.is_not(False),
    or_(readings.c.value.is_not(None), readings.c.label.is_not(None), readings.c.sensors.is_not(None)),
)


class Row(NamedTuple):
    age: float
    at: datetime | None
    value: float | None
    label: str | None
    sensors: dict[str, float] | None
    confirmed: bool | None = None
    running: bool | None = None


def extents(connection: Connection, type_id: str) -> dict[tuple[int, int], tuple[int, float]]:
    """By asset and life: how many readings it has, and the stretch of age that they cover."""
    key = readings.c["asset_pk", "life"]
    query = select(*key, func.count(), func.max(readings.c.age) - func.min(readings.c.age)).join(assets)
    rows: Iterable[Any] = connection.execute(query.where(assets.c.type_id == type_id, *_USABLE).group_by(*key))
    return {(pk, life): (count, span) for pk, life, count, span in rows}


def proposed_period(connection: Connection, type_id: str) -> float | None:
    """A round one, if most of the readings are in lives that have very many."""
    lives = extents(connection, type_id).values()
    fast = [(count, span) for count, span in lives if count > _FAST and span > 0]
    if 2 * sum(count for count, _ in fast) <= sum(count for count, _ in lives):
        return None
    return float(f"{statistics.median(span for _, span in fast) / _PERIODS_IN_A_LIFE:.1g}")


def values_in(count: int, span: float, signal: Signal) -> int:
    """About how many a life with these readings gives."""
    return min(count, math.ceil(span / signal.period) + 1) if signal.period else count


def _stored(connection: Connection, asset_pk: int, life: int) -> Iterator[Any]:
    query = select(*readings.c["id", *Row._fields])
    query = query.where(readings.c.asset_pk == asset_pk, readings.c.life == life, *_USABLE)
    query = query.order_by(readings.c.age, readings.c.id).limit(_ROWS_AT_ONCE)
    rows = connection.execute(query).all()
    yield from rows
    while len(rows) == _ROWS_AT_ONCE:
        last = tuple_(literal(rows[-1].age), literal(rows[-1].id))
        rows = connection.execute(
            query.where(readings.c.age >= rows[-1].age, tuple_(readings.c.age, readings.c.id) > last)
        ).all()
        yield from rows


def _summary(period: OpenPeriod, at: datetime | None) -> Row:
    age, measured = period.summary
    return Row(age, at, None, None, measured) if isinstance(measured, dict) else Row(age, at, measured, None, None)


def _summarised(rows: Iterable[Any], signal: Signal, length: float) -> Iterator[Any]:
    period = at = None
    for row in rows:
        measured = row.sensors if row.value is None else row.value
        if measured is not None and is_idle(signal, measured, row.running):
            continue
        if period and (measured is None or not period.takes(row.age, measured, length)):
            yield _summary(period, at)
            period = None
        if measured is None:
            yield row
            continue
        period = period or OpenPeriod.of(row.age, measured, length)
        period.add(row.age, measured)
        at = row.at
    if period:
        yield _summary(period, at)


def _unpacked(rows: Iterable[Any], signal: Signal, points: Points) -> Iterator[Any]:
    """With waveforms as a live asset takes them."""
    for row in rows:
        if not (row.sensors and points_in(row.sensors)):
            yield row
        elif values := points.unpack(signal, row.age, row.sensors, confirmed=bool(row.confirmed)).values:
            yield Row(row.age, row.at, None, None, values, row.confirmed, row.running)


def readings_of(connection: Connection, asset_pk: int, life: int, signal: Signal) -> tuple[list[Any], bool]:
    """In order of age, with the fields of a `Row`; and whether any is a waveform."""
    points = Points()
    unpacked = _unpacked(_stored(connection, asset_pk, life), signal, points)
    rows = list(_summarised(unpacked, signal, signal.period) if signal.period else unpacked)
    if points.has_waveforms and not (points.speed_varies or takes_speed(signal)):
        for row in rows:
            (row.sensors or {}).pop(SPEED, None)
    return rows, points.has_waveforms

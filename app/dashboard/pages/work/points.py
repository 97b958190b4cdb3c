"""A round's points, each with all that a phone needs to judge a reading where there is no signal."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from sqlalchemy import Connection

from app.dashboard.pages.assets.entering import grades_to_choose, has_dates, sensors_to_enter
from app.engine.models.base import SIGNAL
from app.history import loading
from app.history.position import Position

# A value is far from the last if it differs by this share of a life's wear, or with no limit, of the value itself.
_FAR = 0.25
_USUAL_STEPS = 3.0  # It must also be so many of the steps between the latest readings.


class Input(NamedTuple):
    field: str
    sensor: str
    unit: str | None
    last: float | None
    low: float | None
    high: float | None
    """A value beyond these two is asked about."""
    alarm: float | None
    """The nearer of the alarm level and the threshold."""
    sign: float
    """1 if higher is worse, and -1 if lower."""


def _usual_range(position: Position, sensor: str, last: float, limit: float | None) -> tuple[float, float]:
    signal = position.spec.signal
    if sensor in (signal.context or position.condition.context):  # A load may be anything from none to far more.
        return min(0.0, 2 * last) - abs(last), 3 * abs(last)
    seen = position.condition.sensors.get(sensor)
    new = position.track.course.new if sensor == SIGNAL else None
    way = abs(last) if limit is None else abs(limit - (new.level if new else last))
    reach = max(_FAR * way, _USUAL_STEPS * seen.usual_step if seen else 0.0)
    return last - reach, last + reach


def _input(position: Position, sensor: str) -> Input:
    signal = position.spec.signal
    is_the_signal = sensor == SIGNAL or (signal.is_one_sensor and sensor in (signal.weights or ()))
    settings = signal.settings_of(SIGNAL if is_the_signal else sensor)
    levels = [each for each in (settings.alarm_level, signal.threshold if is_the_signal else None) if each is not None]
    levels.sort(key=lambda level: settings.sign * level)
    earlier = {sensor: position.monitor.screen.gates.last_value(sensor)}
    last = (
        position.track.last_value
        if sensor == SIGNAL
        else (earlier | (position.current.reading_sensors or {})).get(sensor)
    )
    low = high = None
    if isinstance(last, str):
        last = None
    if last is not None:
        low, high = _usual_range(position, SIGNAL if is_the_signal else sensor, last, levels[-1] if levels else None)
    field = f"values/{sensor}" if sensor else "value"
    return Input(field, sensor, settings.unit, last, low, high, levels[0] if levels else None, settings.sign)


def needs_its_age(position: Position) -> bool:
    """The time of the reading does not tell it."""
    return position.spec.usage is None or bool(position.current.records and not has_dates(position))


def _point(row: dict[str, Any], position: Position) -> dict[str, Any]:
    current = position.current
    sensors = sensors_to_enter(position)
    grades = [] if sensors else grades_to_choose(position)
    is_typed = not (grades or current.points.has_waveforms)
    return row | {
        "inputs": [_input(position, sensor) for sensor in sensors or [SIGNAL]] if is_typed else [],
        "grades": grades,
        "unit": position.spec.signal.unit,
        "life": current.life.number,
        "counter": "meter" if current.meter else "age" if needs_its_age(position) else None,
        "needs_counter": needs_its_age(position),
    }


def points(connection: Connection, rows: Sequence[dict[str, Any]]) -> list[dict[str, Any]]:
    """From the fleet's rows, in walking order: by area, which is the first tag, and a machine's parts together."""
    positions = loading.positions(connection, [row["asset_id"] for row in rows], lock=False)
    walked = sorted(rows, key=lambda row: (row["tags"][:1], row["machine_id"] or row["asset_id"], row["asset_id"]))
    return [_point(row, positions[row["asset_id"]]) for row in walked]

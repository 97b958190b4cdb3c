"""A row's small chart: some readings from all through the life, and the limit that they are heading for."""

from collections import defaultdict
from collections.abc import Collection
from typing import Any, NamedTuple

from sqlalchemy import Connection, Double, Integer, bindparam, literal_column, select

from app.advice.answers.condition import worst_first
from app.dashboard.charts.asset import IS_DRAWN, drawn_value
from app.engine.monitoring.waveforms.points import Points
from app.history import loading
from app.history.position import Position
from app.storage.tables import readings

WIDTH, HEIGHT = 110, 30
_MARGIN = 3  # Pixels, for the last reading's dot.
_POINTS = 28
_OF_THE_LIFE = (readings.c.asset_pk == bindparam("pk"), readings.c.life == bindparam("life"), *IS_DRAWN)
_first = select(literal_column("0", Integer).label("back")).cte("steps", recursive=True)
_STEPS = _first.union_all(select(_first.c.back + 1).where(_first.c.back < _POINTS - 1))
_AGE = bindparam("last", type_=Double) - bindparam("step", type_=Double) * _STEPS.c.back
# One look-up in the index for each point, so that a life of a million readings takes no longer than one of thirty.
_LATEST = select(readings.c.id).where(*_OF_THE_LIFE, readings.c.age <= _AGE).order_by(readings.c.age.desc()).limit(1)
_SAMPLED_IDS = select(_LATEST.correlate(_STEPS).scalar_subquery()).select_from(_STEPS)


class Sparkline(NamedTuple):
    points: list[tuple[float, float]]
    limit: float | None
    """Its height."""


def _series(rows: list[Any], position: Position) -> tuple[list[tuple[float, float]], float | None]:
    """The signal and its limit, or where there is no one signal, the sensor that is worst."""
    signal, seen = position.spec.signal, Points()
    model = position.spec.model
    grades = getattr(model, "grades", None) or {each: n for n, each in enumerate(getattr(model, "labels", ()))}
    values = ((row.age, drawn_value(row, signal, seen)) for row in rows)
    numbers = ((age, grades.get(value) if isinstance(value, str) else value) for age, value in values)
    if series := [(age, value) for age, value in numbers if value is not None]:
        return series, signal.trend_limit
    name = next(iter(worst_first(position.condition)), "")
    return [(row.age, row.sensors[name]) for row in rows if name in (row.sensors or ())], None


def _sampled_ids(connection: Connection, position: Position) -> set[int]:
    life, last = position.current.life, position.track.last_age
    if last is None:
        return set()
    step = (last - life.entry_age) / (_POINTS - 1)
    chosen = {"pk": position.asset.pk, "life": life.number, "last": last, "step": step}
    return set(connection.scalars(_SAMPLED_IDS, chosen)) - {None}


def _sparkline(rows: list[Any], position: Position) -> Sparkline | None:
    series, limit = _series(rows, position)
    if len(series) < 2:
        return None
    levels = [value for _, value in series] + ([] if limit is None else [limit])
    low = min(levels) if limit is not None else min(*levels, 0.0)  # Else mere noise would fill the chart.
    span = max(levels) - low
    first, length = series[0][0], series[-1][0] - series[0][0]

    def height(value: float) -> float:
        return round(HEIGHT - _MARGIN - (HEIGHT - 2 * _MARGIN) * ((value - low) / span if span else 0.5), 1)

    points = [(round((WIDTH - _MARGIN) * (age - first) / (length or 1.0), 1), height(value)) for age, value in series]
    return Sparkline(points, None if limit is None else height(limit))


def sparklines(connection: Connection, asset_ids: Collection[str]) -> dict[str, Sparkline | None]:
    """By asset id. One that awaits a rebuild does without."""
    positions = loading.positions(connection, asset_ids, lock=False, only_ready=True)
    ids = [each for position in positions.values() for each in _sampled_ids(connection, position)]
    query = select(*readings.c["asset_pk", "age", "value", "label", "sensors"]).where(readings.c.id.in_(ids))
    rows = defaultdict(list)
    for row in connection.execute(query.order_by(readings.c.age)):
        rows[row.asset_pk].append(row)
    return {asset_id: _sparkline(rows[position.asset.pk], position) for asset_id, position in positions.items()}

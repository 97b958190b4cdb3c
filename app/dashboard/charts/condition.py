"""An asset's sensors, each over the band in which it is expected, and the context below them."""

import math
from typing import Any

from sqlalchemy import Connection, func, select

from app.advice.situation import Situation
from app.dashboard.charts.common import AMBER, GREY, INK, Chart, age_title, chart, line, mark_age
from app.engine.common.fields import Array
from app.engine.monitoring.condition import LEVELS, Condition
from app.engine.monitoring.doubts import NO_MEASUREMENT
from app.engine.monitoring.waveforms.points import Points
from app.engine.tracking import IDLE, PERHAPS_IDLE
from app.history.position import Position
from app.storage.tables import readings

_MOST_DRAWN = 400  # Readings, evenly spread, beside the latest few.
_LATEST = 120  # A chart opens on these, or on the whole episode and as long before it.
_MOST_SENSORS = 8
_BAND = "rgba(31, 95, 168, 0.28)"  # Darker than a forecast's, as it is narrow.

Read = list[tuple[float, dict[str, float]]]


def _readings(connection: Connection, position: Position) -> Read:
    flag = func.coalesce(readings.c.flag, "")
    place = func.row_number().over(order_by=(readings.c.age.desc(), readings.c.id.desc())).label("place")
    own = select(readings.c.id, place).where(
        readings.c.asset_pk == position.asset.pk,
        readings.c.life == position.current.life.number,
        readings.c.withdrawn_at.is_(None),
        readings.c.age.is_not(None),
        readings.c.sensors.is_not(None),
        flag.not_in([IDLE, PERHAPS_IDLE]),
        ~flag.startswith(NO_MEASUREMENT),
    )
    numbered = own.subquery()
    every = position.current.records // _MOST_DRAWN + 1
    query = select(readings.c.age, readings.c.sensors).join(numbered, numbered.c.id == readings.c.id)
    query = query.where((numbered.c.place <= _LATEST) | (numbered.c.place % every == 0))
    rows = connection.execute(query.order_by(numbered.c.place.desc()))
    points, signal = Points(), position.spec.signal
    return [(age, points.unpack(signal, age, sensors, confirmed=True).values) for age, sensors in rows]


def _band(ages: list[float], bands: list[list[float]]) -> list[dict[str, Any]]:
    known = [(age, *band) for age, band in zip(ages, bands, strict=True) if math.isfinite(sum(band))]
    if not known:
        return []
    at, lows, highs = zip(*known, strict=True)
    style = {"fill": "toself", "fillcolor": _BAND, "hoverinfo": "skip"}
    return [line([*at, *at[::-1]], [*highs, *lows[::-1]], "Expected", "rgba(0,0,0,0)", **style)]


def _sensor_chart(situation: Situation, state: Condition, name: str, read: Read, bands: Array) -> Chart:
    signal, sensor = situation.spec.signal, state.sensors.get(name)
    places = [place for place, (_, values) in enumerate(read) if name in values]
    ages = [read[place][0] for place in places]
    values = [read[place][1][name] for place in places]
    traces = []
    if sensor:
        traces += _band(ages, bands[places, state.watch.places[name], 1:].tolist())
    traces.append(line(ages, values, "Readings", INK if sensor else GREY))
    traces[-1]["line"]["width"] = 1.2
    start = read[-_LATEST:][0][0]
    if state.since_age is not None:
        start = max(min(start, 2 * state.since_age - read[-1][0]), read[0][0])
    shown = [value for age, value in zip(ages, values, strict=True) if age >= start] or values
    # The band is very wide at a load that has hardly been seen, and would flatten the readings.
    shown += (sensor and sensor.band) or ()
    margin = 0.15 * (max(shown) - min(shown)) or 1.0
    ranges = {"x": {"range": [start, read[-1][0]]}, "y": {"range": [min(shown) - margin, max(shown) + margin]}}
    drawn = chart(traces, age_title(situation.spec.time_unit), signal.settings_of(name).unit or "", **ranges)
    if sensor and (since := sensor.since_age) is not None:
        mark_age(drawn, since, sensor.level.capitalize(), AMBER, "dash", 0)
    return drawn


def condition_charts(connection: Connection, situation: Situation) -> dict[str, Chart]:
    """By title, the worst first. The band is by all that has been learnt up to now."""
    state = situation.position.condition
    names = sorted(filter(None, state.sensors), key=lambda name: (-LEVELS.index(state.sensors[name].level), name))
    if not names or situation.position.current.life.outcome:
        return {}
    read = _readings(connection, situation.position)
    bands = state.watch.bands(read)
    titles = {name: name for name in names[:_MOST_SENSORS]}
    titles |= {name: f"{name} (context)" for name in state.context}
    return {
        title: _sensor_chart(situation, state, name, read, bands)
        for name, title in titles.items()
        if any(name in values for _, values in read)
    }

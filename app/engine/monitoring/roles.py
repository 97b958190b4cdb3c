"""What each of an asset's sensors is there for, by its type's settings and by its quantity."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from app.engine.common.fields import Array
from app.engine.models.base import SIGNAL
from app.engine.monitoring.stages.layout import FIRST_CONTEXT, LOAD, SETTINGS, TERMS_PER_CONTEXT, WEATHER
from app.engine.spec.quantity import Measure, is_a_setting
from app.engine.spec.signal import Sensor, Signal

_LEEWAY = {"low": 1.5, "normal": 1.0, "high": 0.7}


class Roles(NamedTuple):
    """Of one life's sensors, in their order."""

    settings: Any
    kinds: Array
    """Of each context sensor."""
    measures: tuple[Measure, ...]
    context: tuple[str, ...]
    signal_sensor: str | None
    has_loads: bool
    has_trends: bool
    hour: float


def roles_of(signal: Signal, hour: float | None, names: Sequence[str], *, is_modelled: bool = False) -> Roles:
    """A signal that `is_modelled` is expected to wear. Context sensors keep their order as sensors are added."""
    alone = signal.sensor_among(names)
    measures = {name: signal.measure_of(name, alone) for name in names}
    wearing = (SIGNAL, alone) if is_modelled else ()
    measures |= {name: measures[name]._replace(wears=True) for name in wearing if name in measures}
    own = tuple((name, signal.settings_of(name), measure) for name, measure in measures.items())
    leeway = _LEEWAY[signal.sensitivity or "normal"]
    return _roles(own, tuple(signal.context_among(names)), alone, hour or 0.0, leeway)


@lru_cache(maxsize=1024)
def _roles(
    own: tuple[tuple[str, Sensor, Measure], ...],
    context: tuple[str, ...],
    alone: str | None,
    hour: float,
    leeway: float,
) -> Roles:
    settings = SETTINGS.repeat(len(own))
    settings["hour"], settings["leeway"] = hour, leeway
    kinds = list[int]()
    for row, (name, sensor, measure) in zip(settings, own, strict=True):
        row.stops_with_machine = measure.quantity == "load"
        if name in context:
            row.column = FIRST_CONTEXT + TERMS_PER_CONTEXT * len(kinds)
            kinds.append(WEATHER if measure.quantity in ("weather", "temperature") else LOAD)
            row.stops_with_machine = kinds[-1] == LOAD
        else:
            _set_judged(row, name, sensor, measure)
    drives = settings["stops_with_machine"] & np.array(
        [each.quantity == "load" and not is_a_setting(name) for name, _, each in own], dtype=bool
    )
    if drives.any():
        settings["stops_with_machine"] = drives
    is_named = np.array([name != SIGNAL for name, _, _ in own], dtype=bool)
    if not settings["stops_with_machine"].any() and is_named.sum() > 1:
        settings["stops_with_machine"] = settings["in_logs"] & is_named  # With no load, the vibration shows a stop.
    has_loads = bool(context) or bool(settings["stops_with_machine"].any())
    measures = tuple(measure for _, _, measure in own)
    return Roles(
        settings, np.array(kinds, float), measures, context, alone, has_loads, bool(settings["has_trend"].any()), hour
    )


def _set_judged(row: Any, name: str, sensor: Sensor, measure: Measure) -> None:
    row.is_judged, row.wears = True, measure.wears
    row.least, row.share, row.shown_from = measure.least, measure.share, measure.shown_from
    row.in_logs, row.is_heat = measure.quantity == "vibration", measure.quantity == "temperature"
    row.follows_process = measure.quantity in ("pressure", "flow")
    row.minds_rise, row.minds_fall = measure.worse != "falling", measure.worse != "rising"
    row.sign = -1.0 if measure.worse == "falling" else 1.0
    alarm = sensor.alarm_level if name == SIGNAL or sensor.alarm_level is not None else sensor.threshold
    for field, level in (("warning_level", sensor.warning_level), ("alarm_level", alarm), ("limit", sensor.limit)):
        row[field] = np.nan if level is None else level
    row.has_trend = name != SIGNAL and sensor.limit is not None

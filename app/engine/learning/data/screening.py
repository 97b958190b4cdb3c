"""Leaving out of past lives the readings that the service would doubt."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from app.engine.asset_type import AssetType
from app.engine.common.fields import Array
from app.engine.learning.data.lives import PastLife
from app.engine.models.base import SIGNAL
from app.engine.monitor import Monitor
from app.engine.monitoring.doubts import DOUBTED
from app.engine.monitoring.fault_codes import is_fault_code
from app.engine.monitoring.liveness import LEAST_RUN
from app.engine.spec.signal import Signal

_BARE = AssetType(time_unit="unit")
_PLAIN_STEPS = 5.0  # A series whose widest step is within so many times its median one has no leap.
_PLAIN_LENGTH = 10  # A shorter one has no median to go by.


def _is_plain(values: Array, signal: Signal) -> bool:
    """Most series hold nothing to doubt, and this shows it a hundred times as fast as the monitor."""
    if len(values) < _PLAIN_LENGTH:
        return False
    steps = np.abs(np.diff(values))
    if not steps.any():
        return not is_fault_code(float(values[0]), signal.trend_limit, signal.valid)
    has_a_run = np.convolve(steps == 0, np.ones(LEAST_RUN), "valid").max() == LEAST_RUN
    has_a_code = any(is_fault_code(float(each), None, signal.valid) for each in (values.min(), values.max()))
    return not has_a_run and not has_a_code and steps.max() <= _PLAIN_STEPS * np.median(steps)


def _doubted(life: PastLife, values: Array, places: np.ndarray, signal: Signal) -> list[int]:
    """Those of the `places` whose value is not believed."""
    if not len(places) or _is_plain(values[places], signal):
        return []
    spec = _BARE.model_copy(update={"signal": signal})
    monitor = Monitor.new(spec)
    flags = {}
    for place, age, value in zip(places.tolist(), life.ages[places].tolist(), values[places].tolist(), strict=True):
        is_confirmed = life.confirmed is not None and bool(life.confirmed[place])
        flags[age, place] = monitor.observe(spec, (age, place), value, confirmed=is_confirmed)
    doubted = [int(place or 0) for (_, place), flag in (flags | monitor.revised).items() if flag and DOUBTED in flag]
    leap = monitor.screen.leap
    if leap and leap.kind != "date" and signal.has_limits and signal.is_beyond(leap.was, leap.value):
        doubted += places[places >= (leap.moments[0][1] or 0)].tolist()  # It is still open, and for the better.
    return doubted


def _has_a_number(channels: dict[str, Array]) -> np.ndarray:
    return np.logical_or.reduce([np.isfinite(values) for values in channels.values()])


def _screened(life: PastLife, signal: Signal) -> PastLife:
    rule = signal.running
    sensors = life.sensors or {}
    is_running = np.ones(len(life.ages), dtype=bool)
    if rule and rule.sensor in sensors:
        is_running = ~(sensors[rule.sensor] <= rule.above)
    own = Signal(valid=signal.valid, running=None if rule and rule.sensor else rule)
    if not signal.learnt or life.threshold is not None:
        levels = {"threshold": life.plants_limit(signal), "alarm_level": signal.alarm_level}
        own = own.model_copy(update=levels | {"direction": signal.direction})
    only_sensor = next(iter(signal.weights)) if signal.weights and signal.is_one_sensor else None

    channels = life.channels
    was_read = _has_a_number(channels)
    for name, values in channels.items():
        places = np.flatnonzero(np.isfinite(values) & is_running)
        if doubted := _doubted(life, values, places, own if name in (SIGNAL, only_sensor) else _BARE.signal):
            channels[name] = values.copy()
            channels[name][doubted] = np.nan
    is_left = _has_a_number(channels)
    life = replace(life, values=channels.pop(SIGNAL), sensors=channels or None, is_screened=True)
    return life if is_left[was_read].all() else life.only(is_left | ~was_read)


def screened(lives: Sequence[PastLife], signal: Signal) -> list[PastLife]:
    """Without fault codes, a stuck sensor's repeats, and outliers that the next reading contradicts."""
    return [life if life.is_screened or not len(life.ages) else _screened(life, signal) for life in lives]

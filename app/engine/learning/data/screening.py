"""Leaving out of past lives the readings that the service would doubt."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from app.engine.asset_type import AssetType
from app.engine.common.fields import Array
from app.engine.learning.data.lives import PastLife
from app.engine.models.base import SIGNAL
from app.engine.monitor import OUTLIER, Monitor
from app.engine.monitoring.doubts import DOUBTED, NO_MEASUREMENT, Moment
from app.engine.monitoring.fault_codes import is_fault_code
from app.engine.monitoring.gates import sticks
from app.engine.monitoring.stages.tuning import LEAST_RUN
from app.engine.monitoring.waveforms.sensors import SPEED
from app.engine.spec.signal import Signal

_BARE = AssetType(time_unit="unit")
_PLAIN_STEPS = 5.0  # A series whose widest step is within so many times its median one has no leap.
_PEGGED = 10.0  # Times its median. A sensor that stands still up there is at the top of its range, and says so truly.
_PLAIN_LENGTH = 10  # A shorter one has no median to go by.


def _is_plain(values: Array, signal: Signal, *, minds_leaps: bool) -> bool:
    """Most series hold nothing to doubt, and this shows it a hundred times as fast as the monitor."""
    if len(values) < _PLAIN_LENGTH:
        return False
    steps = np.abs(np.diff(values))
    usual = float(np.median(values)) if steps.any() else signal.trend_limit
    has_a_code = any(is_fault_code(float(each), usual, signal.valid) for each in (values.min(), values.max()))
    has_a_run = steps.any() and np.convolve(steps == 0, np.ones(LEAST_RUN), "valid").max() == LEAST_RUN
    has_a_leap = minds_leaps and steps.max() > _PLAIN_STEPS * np.median(steps)
    return not (has_a_code or has_a_leap or (has_a_run and sticks(values)))


def _doubted(life: PastLife, values: Array, places: np.ndarray, signal: Signal, *, minds_leaps: bool) -> list[int]:
    """Those of the `places` whose value is not believed.

    The leaps of one sensor of several stay: they may be the very warning that a fit looks for, and a backtest must pay
    for those that are not.
    """
    if not len(places) or _is_plain(values[places], signal, minds_leaps=minds_leaps):
        return []
    spec = _BARE.model_copy(update={"signal": signal})
    monitor = Monitor.new(spec)
    flags: dict[Moment, str | None] = {}
    for place, age, value in zip(places.tolist(), life.ages[places].tolist(), values[places].tolist(), strict=True):
        is_confirmed = life.confirmed is not None and bool(life.confirmed[place])
        flags[age, place] = monitor.observe(spec, (age, place), value, confirmed=is_confirmed)
    flags |= monitor.revised
    doubted = {int(place or 0): flag for (_, place), flag in flags.items() if flag and flag.startswith(DOUBTED)}
    if not minds_leaps:
        is_pegged = values > _PEGGED * abs(np.median(values[places]))
        kept = {place for place, flag in doubted.items() if flag == OUTLIER or is_pegged[place]}
        return [place for place, flag in doubted.items() if place not in kept or flag.startswith(NO_MEASUREMENT)]
    leap = monitor.screen.leap
    is_for_the_better = leap and leap.kind != "date" and signal.has_limits and signal.is_beyond(leap.was, leap.value)
    still_open = places[places >= (leap.moments[0][1] or 0)].tolist() if leap and is_for_the_better else []
    return [*doubted, *still_open]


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
    read = (signal.weights or signal.measuring(sensors)) if signal.is_one_sensor else ()
    only_sensor = next(iter(read)) if len(read) == 1 else None

    context = [*(signal.context or ()), *([SPEED] if life.speed_varies else [])]
    channels = life.channels
    was_read = _has_a_number(channels)
    for name, values in channels.items():
        places = np.flatnonzero(np.isfinite(values) & is_running)
        is_signal = name in (SIGNAL, only_sensor)
        settings = own if is_signal else Signal(valid=signal.settings_of(name).valid)
        if name in context:  # A load may be held steady, and may leap.
            usual = float(np.median(values[places])) if len(places) else None
            doubted = [each for each in places.tolist() if is_fault_code(values[each], usual, settings.valid)]
        else:
            doubted = _doubted(life, values, places, settings, minds_leaps=is_signal and not context)
        if doubted:
            channels[name] = values.copy()
            channels[name][doubted] = np.nan
    is_left = _has_a_number(channels)
    life = replace(life, values=channels.pop(SIGNAL), sensors=channels or None, is_screened=True)
    return life if is_left[was_read].all() else life.only(is_left | ~was_read)


def screened(lives: Sequence[PastLife], signal: Signal) -> list[PastLife]:
    """Without fault codes, a stuck sensor's repeats, and outliers that the next reading contradicts."""
    return [life if life.is_screened or not len(life.ages) else _screened(life, signal) for life in lives]

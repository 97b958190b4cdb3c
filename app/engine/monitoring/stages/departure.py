"""Whether a sensor has left what is expected of it, by enough to matter, and for long enough to call a person.

Wear that has gone on from the first day widens a sensor's spreads, and so never looks unusual. The drift since the
first level is therefore judged too, against the largest move that has come back.
"""

import math

from app.engine.common.compiled import Record, kernel
from app.engine.monitoring.stages import medians
from app.engine.monitoring.stages.layout import ALARM, NORMAL, STEP, UNKNOWN, WATCH
from app.engine.monitoring.stages.tuning import (
    BLOCKS_A_LIFE,
    DEADBAND,
    FAR_GONE,
    LARGE,
    LASTING,
    PROBATION,
    RECOVERED,
    SPREADS,
    VERY_LARGE,
)


@kernel
def scaled(settings: Record, value: float) -> float:
    """A load multiplies a vibration, so that is judged in logs."""
    if not settings.in_logs:
        return value
    return math.log(value) if value > 0 else math.nan


@kernel
def unscaled(settings: Record, level: float) -> float:
    """In the sensor's own unit."""
    return math.exp(level) if settings.in_logs else level


@kernel
def least_change(settings: Record, level: float) -> float:
    """At this level, on the scale on which the sensor is judged. It is 0 if nothing says what matters."""
    if not settings.in_logs:
        return float(settings.least + settings.share * abs(level))
    return math.log1p(settings.least * math.exp(-level) if settings.least else settings.share)


@kernel
def least_now(sensor: Record, settings: Record) -> float:
    """At the present load. A share is of no less than the usual level, as a pressure at a low speed may be near 0."""
    return least_change(settings, sensor.expected if settings.in_logs else max(abs(sensor.expected), abs(sensor.mean)))


@kernel
def has_run_for_long(sensor: Record, settings: Record) -> bool:
    """Whether this life has shown the rhythms of a day and a week."""
    return bool(sensor.age - sensor.first_age >= PROBATION * settings.hour)


@kernel
def compare_with_levels(sensor: Record, settings: Record, age: float, value: float) -> None:
    """One reading past one of the plant's levels is enough, as the plant has said so."""
    level = NORMAL
    if settings.sign * (value - settings.alarm_level) >= 0:
        level = ALARM
    elif settings.sign * (value - settings.warning_level) >= 0:
        level = WATCH
    standing = settings.alarm_level if sensor.by_levels == ALARM else settings.warning_level
    is_near = settings.sign * (value - standing) > -DEADBAND * abs(standing)
    sensor.clear_for = 0 if is_near or level >= sensor.by_levels else sensor.clear_for + 1
    if level > sensor.by_levels or sensor.clear_for > len(sensor.latest):
        sensor.past_since = math.nan if level == NORMAL else age if level > sensor.by_levels else sensor.past_since
        sensor.by_levels, sensor.clear_for = level, 0


@kernel
def _size(sensor: Record, settings: Record, change: float) -> float:
    """The part of a change that is for the worse, and that no former normal excuses."""
    if not (settings.minds_rise if change > 0 else settings.minds_fall and change < 0):
        return 0.0
    excused = abs(sensor.former) if sensor.former * change > 0 else 0.0
    return float(max(abs(change) - excused, 0.0) / settings.leeway)


@kernel
def _times(size: float, limit: float) -> float:
    return size / limit if size else 0.0


@kernel
def _by_medians(sensor: Record, settings: Record, least: float) -> tuple[float, float, float]:
    """The departure as multiples of what is shown, of what calls a person if it lasts, and of what calls at once."""
    shown = calls = at_once = 0.0
    present = _size(sensor, settings, sensor.medians[1])
    sensor.excess = sensor.medians[0]
    is_running_in = settings.in_logs and not has_run_for_long(sensor, settings)  # Its level may well wander by half.
    for window in range(STEP + 1):
        size = _size(sensor, settings, sensor.medians[window])
        if window > 1:  # A long median remembers what has passed, and a step may be one back to normal.
            size = min(size, 2 * present) if sensor.medians[window] * sensor.medians[1] > 0 else 0.0
        if size:
            limit = medians.unusual(sensor, window, least)
            shown_from = least * (LARGE if is_running_in and window else settings.shown_from)
            if size / max(limit, shown_from) > shown:
                shown, sensor.excess = size / max(limit, shown_from), sensor.medians[min(window, 1)]
            size = max(size - sensor.eased, 0.0)
            calls = max(calls, _times(size, max(LARGE * limit, least)))
            at_once = max(at_once, _times(size, VERY_LARGE * max(limit, least)))
    if not least and sensor.excess < 0 and not has_run_for_long(sensor, settings):  # Running-in lowers most readings.
        shown = min(shown, at_once)
    if sensor.is_inherited and not sensor.is_settled:  # A new part need not read just as the last one did.
        shown, calls = min(shown, VERY_LARGE / LARGE * at_once), min(calls, VERY_LARGE / LARGE * at_once)
    return shown, calls, at_once


@kernel
def follow_drift(sensor: Record) -> None:
    """Take in the sensor's level at the usual load."""
    level = sensor.usual + sensor.medians[1]
    if math.isnan(sensor.start):
        sensor.start = sensor.highest = sensor.lowest = level
        sensor.fell, sensor.rose, sensor.start_age = 0.0, 0.0, sensor.age
    sensor.highest, sensor.lowest = max(sensor.highest, level), min(sensor.lowest, level)
    sensor.fell, sensor.rose = max(sensor.fell, sensor.highest - level), max(sensor.rose, level - sensor.lowest)


@kernel
def shift_drift(sensor: Record, by: float) -> None:
    """The usual load has been moved, and the sensor's level with it."""
    sensor.start, sensor.highest, sensor.lowest = sensor.start + by, sensor.highest + by, sensor.lowest + by


@kernel
def _is_very_large_twice(sensor: Record, settings: Record, least: float) -> bool:
    """Where readings are a day or more apart, a third would take too long to come. Steady wear is no such change."""
    before = medians.of_three(sensor.latest[0], sensor.latest[1], sensor.latest[2])
    nearer = sensor.residual if abs(sensor.residual) < abs(sensor.latest[3]) else sensor.latest[3]
    size = min(_size(sensor, settings, nearer) - sensor.eased, abs(nearer - before))
    is_sparse = sensor.age - sensor.judged_at >= LASTING * settings.hour > 0
    is_beyond_noise = size > min(sensor.limits[0], VERY_LARGE * max(sensor.fell, sensor.rose - size, least))
    return bool(
        is_sparse and size >= VERY_LARGE * least > 0 and is_beyond_noise and sensor.residual * sensor.latest[3] > 0
    )


@kernel
def _by_drift(sensor: Record, settings: Record, least: float) -> tuple[float, float]:
    """As multiples of what is shown, and of what calls a person. The signal has its forecast for that."""
    drift = sensor.usual + sensor.medians[1 if sensor.filled[2] > 2 else 0] - sensor.start
    came_back = sensor.fell if drift > 0 else sensor.rose
    size = _size(sensor, settings, drift)
    shown = calls = 0.0
    if size and least and not settings.wears:
        shown = size / (LARGE * max(least, came_back))
        has_no_forecast = math.isnan(settings.limit) or settings.has_trend
        calls = (size - sensor.eased) / (VERY_LARGE * max(least, came_back)) if has_no_forecast else 0.0
    elif size and math.isnan(settings.limit) and sensor.flat_limit > 0:
        size = min(size, _size(sensor, settings, sensor.usual + sensor.medians[1] - sensor.flat_level))
        shown = size / (LARGE * max(sensor.flat_limit, sensor.notch, least, came_back))
    drift = sensor.usual + sensor.medians[0] - sensor.start
    size = _size(sensor, settings, drift)
    if size and settings.sign * drift > 0 and math.isfinite(settings.limit) and math.isnan(settings.warning_level):
        start = unscaled(settings, sensor.start)
        share = (unscaled(settings, sensor.start + drift) - start) / (settings.limit - start)
        shown = max(shown, min(share / FAR_GONE, size / max(came_back, SPREADS * sensor.noise)))
    return shown, calls


@kernel
def _earliest(known: float, age: float) -> float:
    return age if math.isnan(known) else known


@kernel
def judge(sensor: Record, settings: Record, least: float) -> None:
    """Give the verdict on the latest medians. An alarm stands for as long as its episode does."""
    is_young = math.isinf(sensor.limits[0])  # Its drift can be judged before its spread is known.
    if is_young and (settings.wears or not (least and has_run_for_long(sensor, settings))):
        return
    before, since = max(sensor.level_before, NORMAL), sensor.onset
    shown, calls, at_once = _by_medians(sensor, settings, least)
    drift_shown, drift_calls = _by_drift(sensor, settings, least)
    sensor.is_drift = drift_shown > shown and shown < 1
    shown, calls = max(shown, drift_shown), max(calls, drift_calls)
    if _is_very_large_twice(sensor, settings, least):
        shown, calls, at_once = max(shown, LARGE), max(calls, 1.0), 1.0
        sensor.excess, sensor.is_drift, since = sensor.residual, False, sensor.judged_at
    is_large = calls >= (1.0 if math.isnan(sensor.large_since_before) else RECOVERED)
    is_away = shown >= (1.0 if before == NORMAL and math.isnan(sensor.turned_at_before) else RECOVERED)
    sensor.large_since = _earliest(sensor.large_since_before, since) if is_large else math.nan
    sensor.turned_at = _earliest(sensor.turned_at_before, since) if is_away != (before > NORMAL) else math.nan
    may_call = sensor.is_inherited or has_run_for_long(sensor, settings)
    patience = min(LASTING * settings.hour, 2 * (sensor.age - sensor.first_age) / BLOCKS_A_LIFE)
    sensor.level = before
    if is_large and (at_once >= 1 or (may_call and sensor.age - sensor.large_since >= LASTING * settings.hour)):
        sensor.level = ALARM
    elif shown >= LARGE or (before == WATCH and shown < RECOVERED / LARGE) or sensor.age - sensor.turned_at >= patience:
        sensor.level = max(before, WATCH) if is_away else NORMAL
    if (sensor.level > NORMAL) != (before > NORMAL):
        sensor.turned_at = math.nan
    has_begun = sensor.level > NORMAL or (before == NORMAL and shown >= RECOVERED)
    sensor.left_at = _earliest(sensor.left_at_before, since) if has_begun else math.nan
    if is_young and sensor.level == NORMAL:
        sensor.level = UNKNOWN


@kernel
def reach(sensor: Record, settings: Record, least: float) -> float:
    """How far from what is expected a normal reading may lie. A drift widens the spreads, and must not widen this."""
    limit = max(medians.unusual(sensor, 0, least), settings.shown_from * least)
    if least and not settings.wears and not math.isnan(sensor.start):
        limit = min(limit, LARGE * max(least, min(sensor.fell, sensor.rose), SPREADS * sensor.noise / LARGE))
    return float(settings.leeway * limit)


@kernel
def keep_verdict(sensor: Record) -> None:
    """That on the latest reading is final."""
    sensor.level_before, sensor.left_at_before = sensor.level, sensor.left_at
    sensor.large_since_before, sensor.turned_at_before = sensor.large_since, sensor.turned_at


@kernel
def close_episode(sensor: Record) -> None:
    """Forget the latest readings, and keep what is normal."""
    medians.clear(sensor)
    sensor.level = min(sensor.level, NORMAL)
    sensor.left_at = sensor.large_since = sensor.turned_at = math.nan
    sensor.excess, sensor.better_for = 0.0, 0
    keep_verdict(sensor)


@kernel
def wear_from(sensor: Record, settings: Record) -> float:
    """The level beyond which the sensor's trend is believed.

    A rise is wear if it matters and is twice any that came back, or if it is a departure that has come a third of the
    way. A life that is too young to have shown a week's rhythm must have come further.
    """
    if sensor.by_levels > NORMAL:
        return float(-settings.sign * math.inf)
    start, came_back = sensor.start, sensor.fell if settings.sign > 0 else sensor.rose
    since = sensor.start_age if sensor.swing else sensor.first_age
    if math.isnan(start):
        since = sensor.first_age if sensor.level == UNKNOWN else math.nan
        start, came_back = scaled(settings, sensor.first_value), 0.0
    least = 0.0 if settings.wears else least_change(settings, start)
    steady = unscaled(settings, start + settings.sign * max(least, LARGE * came_back))
    start = unscaled(settings, start)
    way, needed = settings.sign * (settings.limit - start), settings.sign * (steady - start)
    if not sensor.age - since >= PROBATION * settings.hour:
        may_be_warming = not settings.wears or (settings.has_trend and sensor.gap < LASTING * settings.hour)
        needed = max(needed, way * (FAR_GONE if may_be_warming else 1 - FAR_GONE))
    needed = min(needed, way * (1 - FAR_GONE if sensor.level > NORMAL else FAR_GONE))
    return float(start + settings.sign * needed)

"""One sensor's reading: judged as it comes, and learnt from when the next comes, as context may still follow it."""

import math

from app.engine.common.compiled import Record, kernel
from app.engine.common.fields import Array
from app.engine.monitoring.stages import departure, expected, medians, running
from app.engine.monitoring.stages.layout import (
    FORMER_REFERENCE,
    IGNORED,
    JUDGED,
    LEARNT,
    MEANS,
    NORMAL,
    STEP,
    TERMS,
    UNKNOWN,
    VALUE,
    WATCH,
)
from app.engine.monitoring.stages.tuning import (
    FULL_LOAD,
    GENERATION,
    LEAST_READINGS,
    PROBATION,
    UNKNOWN_LEAST,
    WARM_UP,
    WEEK,
)


@kernel
def take_as_normal(sensor: Record, fit: Array, change: float) -> None:
    """From now on the sensor is expected to read so much higher."""
    expected.move_level(sensor, fit, change)
    departure.close_episode(sensor)
    sensor.refit_at, sensor.use = LEAST_READINGS, IGNORED
    sensor.start = sensor.flat_limit = math.nan


@kernel
def forget(sensor: Record, fit: Array) -> None:
    """All that it has read."""
    sensor.level, sensor.limits[0] = UNKNOWN, math.inf
    departure.close_episode(sensor)
    for window in range(STEP + 1):
        sensor.spread_total[window] = sensor.spread_count[window] = sensor.next_spreads[window] = 0.0
        sensor.filled[window % STEP] = 0
    for row in range(fit.shape[0]):
        for column in range(fit.shape[1]):
            fit[row, column] = 0.0
    sensor.running_readings = sensor.novel_for = sensor.by_levels = 0
    sensor.past_since = math.nan
    sensor.learnt = sensor.level_weight = sensor.weight = sensor.refit_at = sensor.former = sensor.eased = 0.0
    sensor.usual_size = sensor.most_size = sensor.next_notch = sensor.noise_total = sensor.allowance = 0.0
    sensor.first_age = sensor.start = sensor.held = sensor.flat_limit = math.nan
    sensor.has_fit = sensor.is_settled = sensor.is_inherited = False
    sensor.use = IGNORED


@kernel
def allowance(sensor: Record, settings: Record, fit: Array, kinds: Array) -> float:
    """How far off the fit may be, at a load beyond those that it has seen."""
    least = departure.least_change(settings, sensor.usual)
    scale = least or UNKNOWN_LEAST * max(abs(sensor.usual), abs(fit[TERMS, VALUE]))
    return float(expected.novelty(fit, kinds) * FULL_LOAD * scale)


@kernel
def _is_novel(sensor: Record, least: float) -> bool:
    return bool(sensor.allowance > max(least, sensor.limits[0] / 2))


@kernel
def _accept_a_gain(sensor: Record, settings: Record, fit: Array, least: float) -> None:
    """A lasting change for the better becomes the normal. A return to the former one is shown, and calls nobody."""
    change = sensor.medians[1]
    is_former = sensor.former * change > 0 and sensor.level <= NORMAL
    is_better = is_former or not (settings.minds_rise if change > 0 else settings.minds_fall)
    if not (is_better and abs(change) > max(min(sensor.limits[0], sensor.limits[1]), least)):
        sensor.better_for = 0
        return
    sensor.better_for += 1
    sensor.use = JUDGED
    if sensor.better_for >= LEAST_READINGS and abs(sensor.medians[2]) > abs(change) / 2:
        sensor.former, sensor.eased = (
            (-change, sensor.eased) if is_former else (sensor.former, sensor.eased + abs(change))
        )
        take_as_normal(sensor, fit, change)


@kernel
def _steady_for(sensor: Record) -> float:
    """The time since its departure last grew."""
    if abs(sensor.medians[1]) > (1 + GENERATION) * sensor.farthest:
        sensor.farthest, sensor.grew_at = abs(sensor.medians[1]), sensor.age
    return float(sensor.age - sensor.grew_at)


@kernel
def _may_learn(sensor: Record, settings: Record, fit: Array, least: float) -> bool:
    """An alarm is never learnt. A watch is, once it has long stopped growing, so that a sensor's wandering is.

    A step in the first weeks that holds for longer than the level before it was running-in, unless it is known to be
    very large. It becomes the normal at once.
    """
    if sensor.level <= NORMAL:
        sensor.farthest = 0.0
        return True
    steady_for, before = _steady_for(sensor), sensor.left_at - sensor.first_age
    is_early = before < PROBATION * settings.hour and not (sensor.is_inherited or sensor.is_drift)
    if is_early and steady_for > before and (sensor.level == WATCH or not least):
        take_as_normal(sensor, fit, sensor.medians[1])
        return False
    return bool(sensor.level == WATCH and steady_for >= max(PROBATION * settings.hour, 3 * LEAST_READINGS * sensor.gap))


@kernel
def _refit(sensor: Record, fit: Array, kinds: Array, least: float) -> None:
    """At each generation. A young baseline and a new load cannot wait for one."""
    is_young = not sensor.has_fit or math.isinf(sensor.limits[0])
    is_urgent = sensor.novel_for >= LEAST_READINGS
    if not is_urgent and sensor.learnt < max(sensor.refit_at, 3.0 + 2 * len(kinds)):
        return
    before, usual = expected.predict(fit, MEANS) if sensor.has_fit else math.nan, sensor.usual
    expected.refit(sensor, fit, kinds, is_young or is_urgent or sensor.refit_at == LEAST_READINGS)
    if not math.isnan(before):
        at_former = expected.predict(fit, FORMER_REFERENCE)
        departure.shift_drift(sensor, sensor.usual - at_former)
        # The residuals move by what the fit has at both the mean load and the usual one. A new load moves only one.
        medians.shift(sensor, medians.of_three(before - expected.predict(fit, MEANS), usual - at_former, 0.0))
    medians.renew_limits(sensor, least, is_young)
    if is_young and sensor.learnt < LEAST_READINGS - 1 + 2 * len(kinds):
        sensor.limits[0], sensor.refit_at = math.inf, 0.0


@kernel
def settle(sensor: Record, settings: Record, fit: Array, kinds: Array) -> None:
    """Learn from the sensor's last reading."""
    least = departure.least_now(sensor, settings)
    is_familiar = sensor.has_fit and not _is_novel(sensor, least)
    is_new_part = sensor.is_inherited and not sensor.is_settled
    has_run = departure.has_run_for_long(sensor, settings)
    if sensor.has_fit and sensor.use != IGNORED:
        if is_new_part and sensor.gap == 0:  # Its first reading counts twice, so that the second can show a fault.
            medians.append(sensor.latest, sensor.residual)
        medians.keep(sensor, settings.hour)
        departure.keep_verdict(sensor)
        sensor.judged_at = sensor.age
        if not sensor.is_settled and sensor.learnt >= LEAST_READINGS + 2 * len(kinds):
            sensor.is_settled = has_run
            if has_run and len(kinds):  # What came back until now may have been the error of a young fit.
                sensor.highest = sensor.lowest = sensor.usual + sensor.medians[1]
                sensor.fell = sensor.rose = 0.0
        if sensor.use == LEARNT and is_familiar and not is_new_part and (not len(kinds) or has_run):
            departure.follow_drift(sensor)
        _accept_a_gain(sensor, settings, fit, least)
    if sensor.use != LEARNT or not _may_learn(sensor, settings, fit, least):
        return
    if is_familiar:
        if not is_new_part:
            medians.learn_spreads(sensor, least)
        # As in Huber's regression, a reading far from those around it is drawn in.
        reach = max(medians.unusual(sensor, 0, least), least) / 4
        scatter = min(max(fit[TERMS, VALUE] - sensor.expected - sensor.medians[1], -reach), reach)
        fit[TERMS, VALUE] = sensor.expected + sensor.medians[1] + scatter
    sensor.novel_for += sensor.has_fit and not is_familiar
    expected.learn(sensor, fit)
    _refit(sensor, fit, kinds, 0.0 if settings.wears else least)


@kernel
def note_peak(sensor: Record, settings: Record) -> None:
    """A limit is reached first at the load's regular peaks. One busy week leaves the median of five weeks alone."""
    sensor.peak = max(sensor.peak, settings.sign * (sensor.value - sensor.at_usual_load))
    sensor.peak_readings += 1
    if sensor.peak_readings >= 7 and sensor.age - sensor.peak_since >= WEEK * settings.hour:
        sensor.usual_peak = medians.of_five(sensor.peaks, sensor.peak)
        medians.append(sensor.peaks, sensor.peak)
        sensor.peak, sensor.peak_readings, sensor.peak_since = 0.0, 0, sensor.age


@kernel
def _at_a_known_load(life: Record, sensor: Record, settings: Record, fit: Array, kinds: Array, least: float) -> float:
    """Returns the residual. A machine that is still cold teaches nothing."""
    sensor.expected = expected.predict(fit, TERMS)
    sensor.allowance = allowance(sensor, settings, fit, kinds)
    residual: float = fit[TERMS, VALUE] - sensor.expected
    may_be_cold = (settings.is_heat or not least) and sensor.age - life.stood_at <= WARM_UP * settings.hour
    if may_be_cold and residual < sensor.medians[1] - min(sensor.limits[0] / 2, least or math.inf):
        sensor.use = IGNORED
    return residual


@kernel
def _at_any_load(sensor: Record, settings: Record, value: float, stands: bool) -> float:
    """The load is nil or missing. Nothing is learnt, and only what no usual load would explain counts."""
    beyond = running.beyond_any_load(sensor, settings, sensor.value)
    residual: float = sensor.medians[0] + beyond
    sensor.allowance = 0.0
    if beyond > 0 or (beyond < 0 and not stands):
        sensor.use, sensor.expected = JUDGED, value - residual
    return residual


@kernel
def weigh(life: Record, sensor: Record, settings: Record, fit: Array, kinds: Array) -> None:
    """Judge the sensor's latest value by the terms of its regression."""
    value = fit[TERMS, VALUE]
    stands = life.is_standing or (life.is_idling and (settings.is_heat or settings.wears))
    is_known = not (life.lacks_load or stands)
    sensor.use = LEARNT if is_known and math.isfinite(value) else IGNORED
    sensor.at_usual_load = math.nan if life.is_standing else sensor.value
    if settings.follows_process and (life.is_standing or sensor.age < life.starts_until):
        sensor.use, sensor.at_usual_load = IGNORED, math.nan
        return
    if not sensor.has_fit:
        if settings.is_heat and sensor.age - sensor.first_age < WARM_UP * settings.hour:
            sensor.use = IGNORED  # A record may begin with the machine's start.
        return
    if not math.isfinite(value):
        return
    least = departure.least_change(settings, sensor.usual)
    if is_known:
        residual = _at_a_known_load(life, sensor, settings, fit, kinds, least)
    else:
        residual = _at_any_load(sensor, settings, value, stands)
    if sensor.use == IGNORED or _is_novel(sensor, least):
        sensor.at_usual_load = math.nan
    elif len(kinds):
        sensor.at_usual_load = departure.unscaled(settings, sensor.usual + residual)
    if sensor.use != IGNORED:
        least = departure.least_now(sensor, settings)
        # At a new load only the part of a change that the load cannot have caused counts, for better or worse.
        before = medians.of_five(sensor.latest, sensor.latest[3])
        change = residual - before
        medians.take(sensor, before + math.copysign(max(abs(change) - sensor.allowance, 0.0), change))
        departure.judge(sensor, settings, least)
        sensor.reach = departure.reach(sensor, settings, least)

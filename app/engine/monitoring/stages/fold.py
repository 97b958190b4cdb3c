"""One reading's way through the stages. A row has a value for each sensor, and NaN for those that were not read."""

import math

import numpy as np

from app.engine.common.compiled import Record, Records, allocating_kernel, kernel
from app.engine.common.fields import Array
from app.engine.monitoring.stages import departure, expected, history, medians, running, sensor
from app.engine.monitoring.stages.layout import AGE, FIRST_CONTEXT, IGNORED, NORMAL, TERMS, UNKNOWN, VALUE
from app.engine.monitoring.stages.tuning import TOGETHER


@kernel
def _align(
    life: Record, sensors: Records, fits: Array, settings: Records, kinds: Array, context: int, held_age: float
) -> None:
    """Judge again the values that were read just before this context, and so went by its older value."""
    for place in range(len(sensors)):
        each, own = sensors[place], settings[place]
        soon = TOGETHER * min(each.gap, own.hour or math.inf)
        if own.is_judged and sensors[context].age - each.age <= min(soon, each.age - held_age):
            life.has_aligned = True
            if life.is_standing and own.sign < 0 and each.past_since == each.age:  # It fell because of the stop.
                each.by_levels, each.past_since = NORMAL, math.nan
            expected.set_terms(fits[place], sensors[context], settings[context].column)
            sensor.weigh(life, each, own, fits[place], kinds)
            each.wear_from = departure.wear_from(each, own)


@kernel
def _note_running(
    life: Record, sensors: Records, fits: Array, settings: Records, age: float, row: Array, confirmed: bool
) -> None:
    """The machine stands if all its loads rest, or with no load half of its vibrations.

    If they prove to have rested all along, all is learnt afresh. A vibration may leap for a worse reason, so a pressure
    or a flow must then have risen from nothing too.
    """
    loads = resting = started = 0
    has_departed = is_by_vibration = has_process_started = False
    for place in range(len(row)):
        each, own = sensors[place], settings[place]
        has_departed |= own.is_judged and each.level > NORMAL
        has_process_started |= own.follows_process and running.dwarfs_the_past(each, row[place])
        if own.stops_with_machine:
            if not math.isnan(row[place]):
                started += running.check_load(sensors, settings, place, age, row, confirmed)
            loads += each.running_readings > 0
            resting += not (math.isnan(each.rests_since) or each.looks_dead)
            is_by_vibration |= own.in_logs
    has_started = started > 0 and 2 * started >= loads and (has_process_started or not is_by_vibration)
    stands = resting > 0 and (1 + is_by_vibration) * resting >= loads
    if has_started and has_departed:
        has_started = running.has_responded(sensors, settings, row)
    for place in range(len(row) if has_started else 0):
        sensor.forget(sensors[place], fits[place])
    running.note_standing(life, settings[0].hour, age, stands, has_started)
    life.is_idling = resting > 0 and not is_by_vibration and not has_started
    if life.is_idling:
        life.stood_at = age


@kernel
def note_context(
    lives: Records,
    sensors: Records,
    fits: Array,
    settings: Records,
    kinds: Array,
    age: float,
    row: Array,
    confirmed: bool,
) -> None:
    """Take in whether the machine runs, and how hard."""
    life = lives[0]
    _note_running(life, sensors, fits, settings, age, row, confirmed)
    is_part_read = False
    for place in range(len(row)):
        is_part_read |= settings[place].is_judged and not math.isnan(row[place])
    lacks_load = life.has_aligned = False
    for place in range(len(row)):
        each, own = sensors[place], settings[place]
        if not math.isnan(row[place]):
            value = running.unslipped(each, row[place]) if each.slipped_for else row[place]
            if (own.stops_with_machine or own.follows_process) and not life.is_standing and not each.looks_dead:
                running.note_size(each, value)
            if own.column:
                running.note_arrival(each, life.readings, age, row[place])
                held_age = each.held_age
                if not life.is_standing:
                    running.hold(each, own, age, value)
                if not is_part_read:
                    _align(life, sensors, fits, settings, kinds, place, held_age)
        lacks_load |= own.column > 0 and (each.looks_dead or running.missed(each, life.readings + is_part_read) > 1)
    life.lacks_load = lacks_load
    life.readings += is_part_read


@kernel
def _set_context(sensors: Records, settings: Records, fit: Array) -> None:
    for place in range(len(sensors)):
        if settings[place].column and not math.isnan(sensors[place].held):
            expected.set_terms(fit, sensors[place], settings[place].column)


@kernel
def observe(
    lives: Records,
    sensors: Records,
    fits: Array,
    settings: Records,
    kinds: Array,
    trends: Array,
    age: float,
    row: Array,
) -> None:
    """Judge the values of a reading whose context has been noted."""
    life, first = lives[0], -1
    for place in range(len(row)):
        each, own, value = sensors[place], settings[place], row[place]
        if not own.is_judged or math.isnan(value):
            continue
        fit = fits[place]
        if own.has_trend and not math.isnan(each.at_usual_load + each.first_age):
            history.note(trends[place], each.age, own.sign * each.at_usual_load, own.sign * own.limit, own.hour)
        was_settled = each.is_settled
        sensor.settle(each, own, fit, kinds)
        # Until its usual load is fixed, its corrected values do not compare.
        has_settled = each.swing > 0 and each.is_settled > was_settled and each.level <= NORMAL
        if own.has_trend and (has_settled or math.isnan(each.first_age)):
            for column in range(history.SIZE):
                trends[place, column] = 0.0
        if first < 0:
            first = place
            _set_context(sensors, settings, fit)
        for column in range(FIRST_CONTEXT, fit.shape[1]):
            fit[TERMS, column] = fits[first, TERMS, column]
        fit[TERMS, VALUE], fit[TERMS, AGE] = departure.scaled(own, value), age
        step = abs(value - each.value) / (max(value, each.value) if own.in_logs else 1.0)
        each.step = step if math.isfinite(step) else 0.0
        if not math.isnan(each.value):
            each.usual_step = medians.of_five(each.steps, abs(value - each.value))
            medians.append(each.steps, abs(value - each.value))
        each.onset, each.gap = (age, 0.0) if math.isnan(each.age) else (each.age - each.gap, age - each.age)
        each.value, each.age = value, age
        if not life.is_standing and math.isnan(each.first_age):
            each.first_age, each.first_value = age, value
        has_levels = not (math.isnan(own.warning_level) and math.isnan(own.alarm_level))
        if has_levels and not (life.is_standing and own.sign < 0):
            departure.compare_with_levels(each, own, age, value)
        sensor.weigh(life, each, own, fit, kinds)
        if math.isnan(own.limit):
            continue
        each.wear_from = departure.wear_from(each, own)
        if not math.isnan(each.at_usual_load):
            sensor.note_peak(each, own)


@kernel
def answer(sensors: Records, fits: Array, place: int, is_sound: bool) -> None:
    """End a sensor's departure. If its latest readings are sound, they become normal beside the old ones."""
    each = sensors[place]
    if is_sound and each.level != UNKNOWN:
        change = each.medians[0]
        sensor.take_as_normal(each, fits[place], change)
        each.former, each.eased = -change, 0.0
    departure.close_episode(each)
    each.use = IGNORED


@allocating_kernel
def bands(sensors: Records, fits: Array, settings: Records, kinds: Array, ages: Array, rows: Array) -> Array:
    """For each row and sensor: what is expected, and the least and the most that is normal. What is not known is NaN.

    The rows' context is taken in, so the state must be a copy.
    """
    found = np.empty((len(ages), len(sensors), 3))
    for number in range(len(ages)):
        is_running = True
        for place in range(len(sensors)):
            each, value = sensors[place], rows[number, place]
            if settings[place].column and not math.isnan(value):
                meant = running.unslipped(each, value)
                running.hold(each, settings[place], ages[number], value if math.isnan(meant) else meant)
                is_running &= not (settings[place].stops_with_machine and running.is_at_rest(each, value))
        for place in range(len(sensors)):
            each, own, fit = sensors[place], settings[place], fits[place]
            _set_context(sensors, settings, fit)
            level = expected.predict(fit, TERMS) if is_running and each.level != UNKNOWN else math.nan
            reach = each.reach + sensor.allowance(each, own, fit, kinds)
            for side in range(3):
                found[number, place, side] = departure.unscaled(own, level + (0.0, -reach, reach)[side])
    return found


@kernel
def inherit(sensors: Records, fits: Array, place: int) -> None:
    """A new part's sensor starts from what was normal for the last one."""
    sensor.take_as_normal(sensors[place], fits[place], 0.0)
    sensors[place].is_inherited = True

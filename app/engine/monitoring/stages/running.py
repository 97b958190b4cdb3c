"""How hard the machine works, and whether it runs at all. A context sensor's value holds until its next."""

import math

from app.engine.common.compiled import Record, Records, kernel
from app.engine.common.fields import Array
from app.engine.monitoring.stages.departure import scaled
from app.engine.monitoring.stages.layout import UNKNOWN
from app.engine.monitoring.stages.tuning import AT_REST, HEAT_LAG, LASTING, LEAST_READINGS, ROUGHLY, START_UP, WARM_UP


@kernel
def beyond_any_load(sensor: Record, settings: Record, value: float) -> float:
    """The part of a change from the sensor's latest readings that no usual load would explain."""
    change = scaled(settings, value) - sensor.mean - sensor.medians[0]
    beyond = abs(change) - sensor.swing - sensor.limits[0] / 2
    return math.copysign(beyond, change) if sensor.level != UNKNOWN and beyond > 0 else 0.0


@kernel
def has_responded(sensors: Records, settings: Records, row: Array) -> bool:
    """Whether the other sensors bear out a load far beyond the usual ones, or are too little known to deny it."""
    can_tell = False
    for place in range(len(row)):
        if settings[place].is_judged and sensors[place].level != UNKNOWN:
            can_tell = True
            if beyond_any_load(sensors[place], settings[place], row[place]):
                return True
    return not can_tell


@kernel
def _seems_to_run(sensors: Records, settings: Records, row: Array) -> bool:
    """Whether every sensor that a stop would lower reads as it does on the running machine."""
    seems_to = False
    for place in range(len(row)):
        sensor, own = sensors[place], settings[place]
        is_read = own.is_judged and sensor.level != UNKNOWN and not math.isnan(row[place])
        if is_read and math.isnan(sensor.rests_since) and (own.is_heat or sensor.swing > sensor.limits[0] / 2):
            change = scaled(own, row[place]) - sensor.mean - sensor.medians[0]
            if not change > -max(sensor.swing, min(sensor.limits[0] / 2, own.least)):
                return False
            seems_to = True
    return seems_to


@kernel
def _is_telling(load: Record, sensors: Records) -> bool:
    """Whether it keeps to one size or moves another sensor. Otherwise it may be the noise of a standing machine."""
    for place in range(len(sensors)):
        if sensors[place].level != UNKNOWN and sensors[place].swing > sensors[place].limits[0] / 2:
            return True
    return bool(load.least_size > 2 * AT_REST * load.most_size)


@kernel
def is_at_rest(sensor: Record, value: float) -> bool:
    """Whether it reads next to nothing."""
    return bool(abs(value) < AT_REST * sensor.usual_size)


@kernel
def dwarfs_the_past(sensor: Record, value: float) -> bool:
    """Whether it has read next to nothing so far, beside this value."""
    return bool(sensor.running_readings > 0 and sensor.usual_size < AT_REST * abs(value))


@kernel
def unslipped(sensor: Record, value: float) -> float:
    """For a load far above all before it: the ordinary one that it would be with the point moved. Otherwise NaN."""
    if abs(value) > 2 * sensor.most_size:
        for factor in (10.0, 100.0, 1000.0):
            if sensor.least_size / ROUGHLY < abs(value) / factor < sensor.most_size * ROUGHLY:
                return value / factor
    return math.nan


@kernel
def check_load(sensors: Records, settings: Records, place: int, age: float, row: Array, confirmed: bool) -> bool:
    """Note whether a load rests, has died or has slipped its point. Returns whether the machine had stood until now."""
    sensor, own, value = sensors[place], settings[place], row[place]
    is_telling = _is_telling(sensor, sensors)
    is_suspect = is_telling and own.column > 0 and not confirmed and not math.isnan(unslipped(sensor, value))
    if is_suspect and (sensor.slipped_for >= 3 or not has_responded(sensors, settings, row)):
        sensor.slipped_since = sensor.slipped_since if sensor.slipped_for else age
        sensor.slipped_for += 1
    else:
        sensor.slipped_since, sensor.slipped_for = math.nan, 0
    if is_at_rest(sensor, value):
        sensor.rests_since = age if math.isnan(sensor.rests_since) else sensor.rests_since
        sensor.signs_of_life = sensor.signs_of_life + 1 if is_telling and _seems_to_run(sensors, settings, row) else 0
        has_had_time_to_cool = age - sensor.rests_since >= WARM_UP * own.hour
        sensor.looks_dead |= sensor.signs_of_life >= LEAST_READINGS and has_had_time_to_cool
    else:
        sensor.rests_since, sensor.signs_of_life, sensor.looks_dead = math.nan, 0, False
    return not sensor.slipped_for and dwarfs_the_past(sensor, value)


@kernel
def note_standing(life: Record, hour: float, age: float, stands: bool, has_started: bool) -> None:
    """A start-up lasts up to a day, and is short after a short stop or on a machine that runs only briefly."""
    stands &= not has_started
    if has_started:
        life.starts_until, life.runs_since, life.has_started = age + LASTING * hour, age, True
    elif life.is_standing and not stands:
        life.longest_run = max(life.longest_run, life.stands_since - life.runs_since)
        life.starts_until, life.runs_since = (
            age + min(LASTING * hour, max(age - life.stands_since, WARM_UP * hour), START_UP * life.longest_run),
            age,
        )
    elif stands and not life.is_standing:
        life.stands_since = age
    life.runs_since = age if math.isnan(life.runs_since) else life.runs_since
    life.is_standing = stands
    if stands or has_started:
        life.stood_at = age


@kernel
def note_size(sensor: Record, value: float) -> None:
    """Take in a value of the running machine."""
    size = abs(value)
    sensor.least_size = min(sensor.least_size, size) if sensor.running_readings else size
    sensor.most_size = max(sensor.most_size, size)
    sensor.running_readings += 1
    sensor.usual_size += (size - sensor.usual_size) / sensor.running_readings


@kernel
def note_arrival(sensor: Record, readings: int, age: float, value: float) -> None:
    """Of a context sensor's value. One that comes in a reading of its own goes with the part's next."""
    sensor.times_read += sensor.read_at <= readings
    sensor.read_at = readings + 1
    sensor.moves += value != sensor.value
    sensor.repeats = sensor.repeats + 1 if value == sensor.value else 0
    sensor.onset = sensor.onset if sensor.repeats > 1 else age
    sensor.value, sensor.age = value, age


@kernel
def hold(sensor: Record, settings: Record, age: float, value: float) -> None:
    """Take in a context sensor's value. Where the unit of age is no time, each reading counts as an hour."""
    if math.isnan(sensor.held):
        sensor.origin = sensor.lagged = value
    hours = (age - sensor.held_age) / settings.hour if settings.hour else 1.0
    sensor.lagged = value + math.exp(-abs(hours) / HEAT_LAG) * (sensor.lagged - value)
    sensor.held, sensor.held_age = value, age
    sensor.varies |= abs(value - sensor.origin) > AT_REST / 2 * abs(value)


@kernel
def missed(sensor: Record, readings: int) -> int:
    """The readings that lack a context sensor which comes with most. One that is logged on change is never missed."""
    is_regular = 2 * sensor.times_read > sensor.read_at >= LEAST_READINGS
    return int(max(readings - sensor.read_at, 0)) if is_regular else 0

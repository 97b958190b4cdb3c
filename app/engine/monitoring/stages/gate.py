"""Whether a sensor is still measuring, and how its believed readings step. Its own past says what is unlikely."""

import math

from app.engine.common.compiled import Record, Records, kernel
from app.engine.common.fields import Array
from app.engine.monitoring.stages.layout import MOST_REPEATS
from app.engine.monitoring.stages.tuning import (
    AT_REST,
    FEW_NOTCHES,
    LEAST_COARSE_RUN,
    LEAST_RUN,
    MOVES_TO_A_RARE_TIE,
    ONE_NOTCH,
    RUNS_BY_CHANCE,
    SIZE_GROWS,
    SIZE_SHRINKS,
    STEADY,
    STEPS_REMEMBERED,
    WIDER,
)


@kernel
def _move(sensor: Record, value: float) -> None:
    step = abs(value - sensor.value)
    sensor.has_fallen |= value < sensor.value
    sensor.has_risen |= value > sensor.value
    sensor.least_step = min(sensor.least_step, step) if sensor.moves else step
    sensor.moves += 1
    sensor.travel += step
    if abs(value) > sensor.usual_size:
        sensor.usual_size = sensor.usual_size * SIZE_GROWS or abs(value)
    elif abs(value) > AT_REST * sensor.usual_size:  # A long standstill must not become the usual size.
        sensor.usual_size /= SIZE_SHRINKS
    sensor.is_whole &= value % 1 == 0
    sensor.value = value


@kernel
def _wavers_within(sensor: Record, notches: float) -> bool:
    """Whether its usual step is under so many of its smallest. A steady rise is no sign of a coarse gauge."""
    wavers = sensor.ties > 0 or (sensor.has_fallen and sensor.has_risen)
    return bool(wavers and sensor.travel < notches * sensor.least_step * sensor.moves)


@kernel
def _is_run_unlikely(sensor: Record) -> bool:
    """By Laplace's rule of succession. It must also be twice the longest before it, as slow signals tie in clusters."""
    is_coarse = _wavers_within(sensor, FEW_NOTCHES) or sensor.moves < MOVES_TO_A_RARE_TIE * (sensor.ties - 1)
    if sensor.run_length < max(LEAST_COARSE_RUN if is_coarse else LEAST_RUN, 2 * sensor.longest_run):
        return False
    steps = sensor.moves + sensor.ties
    chance = 1.0
    for more in range(sensor.run_length):
        chance *= (sensor.ties + more + 1) / (steps + more + 2)
    return bool(chance * steps < RUNS_BY_CHANCE)


@kernel
def _repeat(sensor: Record, age: float, time: float) -> None:
    """A sensor that ties in a third of its steps is a coarse gauge or a grade, and may do so for ever."""
    always_moves = sensor.moves >= max(LEAST_RUN, 2 * sensor.ties)
    is_count_or_grade = (sensor.is_whole and not sensor.has_fallen) or _wavers_within(sensor, ONE_NOTCH)
    if (
        not always_moves
        or is_count_or_grade
        or sensor.is_vouched_for
        or abs(sensor.value) <= AT_REST * sensor.usual_size
    ):
        sensor.ties += 1
    elif not sensor.is_stuck:
        sensor.run[sensor.run_length, 0], sensor.run[sensor.run_length, 1] = age, time
        sensor.run_length += 1
        sensor.is_stuck = sensor.run_length == MOST_REPEATS or _is_run_unlikely(sensor)


@kernel
def _note(
    sensor: Record, number: int, age: float, time: float, value: float, confirmed: bool, may_repeat: bool
) -> None:
    if math.isnan(sensor.value):
        sensor.value, sensor.age, sensor.read_at, sensor.is_whole = value, age, number, value % 1 == 0
        return
    absence = min(number - sensor.read_at - 1, LEAST_RUN * (sensor.longest_absence + 1))
    sensor.longest_absence = max(sensor.longest_absence, absence)
    is_suspect = age > sensor.age and not may_repeat
    sensor.read_at, sensor.age = number, age
    if value != sensor.value:
        _move(sensor, value)
    elif not confirmed:
        if is_suspect:
            _repeat(sensor, age, time)
        return
    sensor.is_vouched_for = confirmed
    sensor.ties += 0 if sensor.is_stuck else sensor.run_length
    sensor.longest_run = max(sensor.longest_run, sensor.run_length)
    sensor.run_length, sensor.is_stuck = 0, False


@kernel
def note_liveness(
    sensors: Records, number: int, age: float, time: float, row: Array, steady: Array, confirmed: bool
) -> int:
    """Take in the life's reading of this number, and count its stuck sensors. Those that are `steady` may repeat.

    So may all of them while two read next to nothing, as the machine then stands. One alone may be dead.
    """
    read = at_rest = stuck = 0
    for place in range(len(row)):
        sensor = sensors[place]
        read += not math.isnan(row[place])
        at_rest += not sensor.is_whole and abs(sensor.value) <= AT_REST * sensor.usual_size
    for place in range(len(row)):
        if not math.isnan(row[place]):
            may_repeat = steady[place] > 0 or (read > 2 and at_rest >= 2)
            _note(sensors[place], number, age, time, row[place], confirmed, may_repeat)
            stuck += sensors[place].is_stuck
    return stuck


@kernel
def may_stick(sensor: Record, value: float) -> bool:
    """Whether this value could show it to be stuck, or it is so already."""
    if sensor.is_stuck or value != sensor.value or not sensor.run_length:
        return bool(sensor.is_stuck)
    sensor.run_length += 1
    would = sensor.run_length == MOST_REPEATS or _is_run_unlikely(sensor)
    sensor.run_length -= 1
    return bool(would)


@kernel
def may_be_wild(sensor: Record, value: float) -> bool:
    """A quick look that clears most values: this one takes a wider step than any before, or turns steady wear back."""
    step = value - sensor.believed
    turns_back = step * sensor.drift < 0 and min(abs(step), abs(sensor.drift) / STEADY) > sensor.usual_step
    return bool(not math.isnan(value) and (turns_back or not abs(step) <= WIDER * sensor.widest_step))


@kernel
def any_may_be_wild(sensors: Records, row: Array) -> bool:
    """Of one reading's values."""
    found = False
    for place in range(len(row)):
        found |= may_be_wild(sensors[place], row[place])
    return found


@kernel
def note_step(sensor: Record, age: float, value: float) -> None:
    """Take in a value that is believed."""
    if math.isnan(sensor.believed):
        sensor.believed = sensor.least = sensor.most = value
        sensor.believed_count = sensor.steps = 0
        sensor.last_step = sensor.usual_step = sensor.drift = sensor.usual_change = sensor.usual_gap = 0.0
        sensor.widest_step, sensor.is_count = 0.0, True
    sensor.believed_count += 1
    step = value - sensor.believed
    if step:
        sensor.steps += 1
        count = min(sensor.steps, STEPS_REMEMBERED)
        sensor.usual_step += (abs(step) - sensor.usual_step) / count
        sensor.drift += (step - sensor.drift) / count
        sensor.usual_change += (abs(step - sensor.last_step) - sensor.usual_change) / count
        sensor.usual_gap += (age - sensor.believed_age - sensor.usual_gap) / count
        sensor.is_count &= step > 0 and value % 1 == 0
        sensor.last_step, sensor.widest_step = step, max(sensor.widest_step, abs(step))
        sensor.least, sensor.most = min(sensor.least, value), max(sensor.most, value)
    sensor.believed, sensor.believed_age = value, age


@kernel
def believe(sensors: Records, age: float, row: Array) -> None:
    """Later readings are judged by this one."""
    for place in range(len(row)):
        if not math.isnan(row[place]):
            note_step(sensors[place], age, row[place])


@kernel
def sticks(sensors: Records, values: Array, steady: Array) -> bool:
    """Whether one sensor's series ever looks stuck."""
    for number in range(len(values)):
        if note_liveness(sensors, number, float(number), math.nan, values[number : number + 1], steady, number < 0):
            return True
    return False

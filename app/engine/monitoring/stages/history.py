"""A sensor's readings at a fixed size, for its trend: the latest few, and the whole life in equal runs.

The last few hours say nothing of the coming weeks, so fast readings count by their daily means, until the limit is
near. They are one row of numbers, and are mirrored if the sensor falls with wear.
"""

import math

from app.engine.common.compiled import kernel
from app.engine.common.fields import Array
from app.engine.monitoring.stages.tuning import FAR_GONE, LASTING, SUDDEN

KEPT = 24
"""Recent readings, and as many runs."""
(
    RECENT_COUNT,
    RUN_COUNT,
    MERGES,
    STEEPEST_RISE,
    BLOCK_COUNT,
    BLOCK_AGES,
    BLOCK_VALUES,
    READINGS,
    READ_AT,
    IS_FAST,
    FAR_FOR,
    PENDING_COUNT,
    PENDING,
) = range(13)
RECENT = PENDING + 4
"""From here on: pairs of age and value. `PENDING` is the run that is being gathered, with sums for its means."""
RUNS = RECENT + 2 * KEPT
"""From here on: each run's mean age, mean value, least and most."""
SIZE = RUNS + 4 * KEPT


@kernel
def _forget_the_highs(row: Array, value: float, fall: float) -> None:
    """If this fall has undone half of the life's wear."""
    least, most = math.inf, -math.inf
    end = RUNS + 4 * int(row[RUN_COUNT])
    for run in range(RUNS, end, 4):
        least, most = min(least, row[run + 2]), max(most, row[run + 3])
    if end > RUNS and fall > (most - least) / 2:
        for run in range(RUNS, end, 4):
            row[run + 3] = min(row[run + 3], value)
        row[PENDING + 3] = value


@kernel
def _close_run(row: Array) -> None:
    run = RUNS + 4 * int(row[RUN_COUNT])
    row[run], row[run + 1] = row[PENDING] / row[PENDING_COUNT], row[PENDING + 1] / row[PENDING_COUNT]
    row[run + 2], row[run + 3] = row[PENDING + 2], row[PENDING + 3]
    row[PENDING_COUNT] = 0
    row[RUN_COUNT] += 1
    if row[RUN_COUNT] == KEPT:
        for pair in range(KEPT // 2):
            run, first = RUNS + 4 * pair, RUNS + 8 * pair
            row[run], row[run + 1] = (row[first] + row[first + 4]) / 2, (row[first + 1] + row[first + 5]) / 2
            row[run + 2], row[run + 3] = min(row[first + 2], row[first + 6]), max(row[first + 3], row[first + 7])
        row[RUN_COUNT] = KEPT // 2
        row[MERGES] += 1


@kernel
def _add(row: Array, age: float, value: float) -> None:
    """Of several values at one age, the last stands."""
    last = RECENT + 2 * int(row[RECENT_COUNT]) - 2
    rise = value - row[last + 1] if last >= RECENT else 0.0
    if row[PENDING_COUNT] == 0:
        row[PENDING], row[PENDING + 1], row[PENDING + 2], row[PENDING + 3] = 0.0, 0.0, value, value
    if -rise > SUDDEN * row[STEEPEST_RISE]:
        _forget_the_highs(row, value, -rise)
    if last < RECENT or row[last] != age:
        if row[RECENT_COUNT] < KEPT:
            row[RECENT_COUNT] += 1
            last += 2
        else:
            for place in range(RECENT, last):
                row[place] = row[place + 2]
    row[last], row[last + 1] = age, value
    row[STEEPEST_RISE] = max(row[STEEPEST_RISE], rise)
    row[PENDING_COUNT] += 1
    row[PENDING] += age
    row[PENDING + 1] += value
    row[PENDING + 2], row[PENDING + 3] = min(row[PENDING + 2], value), max(row[PENDING + 3], value)
    if row[PENDING_COUNT] == 1 << int(row[MERGES]):
        _close_run(row)


@kernel
def _close_block(row: Array) -> None:
    if row[BLOCK_COUNT]:
        _add(row, row[BLOCK_AGES] / row[BLOCK_COUNT], row[BLOCK_VALUES] / row[BLOCK_COUNT])
        row[BLOCK_COUNT] = row[BLOCK_AGES] = row[BLOCK_VALUES] = 0.0


@kernel
def note(row: Array, age: float, value: float, limit: float, hour: float) -> None:
    """Take in one more reading, no younger than the last. In a young life a block is shorter than a day."""
    span, gap = age - row[RUNS], age - row[READ_AT]
    row[READINGS], row[READ_AT] = row[READINGS] + 1, age
    length = min(LASTING * hour, span / KEPT)
    row[IS_FAST] = 2 * span < LASTING * hour * row[READINGS] and hour > 0
    is_gathered = 2 * span < length * row[READINGS] and span > LASTING * hour
    is_far_gone = value - row[RUNS + 1] > FAR_GONE * (limit - row[RUNS + 1])
    row[FAR_FOR] = row[FAR_FOR] + 1 if is_far_gone else 0
    if gap >= length or not is_gathered or row[FAR_FOR] > 2:
        _close_block(row)
    if not is_gathered or row[FAR_FOR] > 2:
        _add(row, age, value)
        return
    row[BLOCK_COUNT] += 1
    row[BLOCK_AGES] += age
    row[BLOCK_VALUES] += value
    if 2 * (age - row[BLOCK_AGES] / row[BLOCK_COUNT]) + 1.5 * gap * (gap < length) >= length:
        _close_block(row)

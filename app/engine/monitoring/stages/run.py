"""Many readings in one call, for as long as none of them needs more than the compiled stages."""

import math

import numpy as np

from app.engine.common.compiled import Records, allocating_kernel, kernel
from app.engine.common.fields import Array
from app.engine.monitoring.stages import fold, gate


@kernel
def _is_plain(gates: Records, settings: Records, minds_leaps: Array, row: Array) -> bool:
    """It reads the part, and none of its values may be stuck or wild."""
    is_part_read = False
    for place in range(len(row)):
        if gate.may_stick(gates[place], row[place]) or (
            minds_leaps[place] and gate.may_be_wild(gates[place], row[place])
        ):
            return False
        is_part_read |= settings[place].is_judged and not math.isnan(row[place])
    return is_part_read


@allocating_kernel
def fold_plain(
    state: tuple[Records, Records, Array, Records, Array, Array],
    gates: Records,
    minds_leaps: Array,
    count: int,
    moments: Array,
    rows: Array,
) -> int:
    """Returns how many rows it has taken in. `count` readings came before, and a moment is an age and a time."""
    lives, sensors, fits, settings, kinds, trends = state
    steady = np.empty(len(gates))
    for number in range(len(rows)):
        row, age, time = rows[number], moments[number, 0], moments[number, 1]
        if not _is_plain(gates, settings, minds_leaps, row):
            return number
        confirmed = number < 0  # A literal would have each stage compiled a second time.
        fold.note_context(lives, sensors, fits, settings, kinds, age, row, confirmed)
        for place in range(len(row)):
            if lives[0].has_started:
                gates[place].believed = math.nan
            steady[place] = lives[0].is_standing or settings[place].column > 0
            if minds_leaps[place] and not math.isnan(row[place]):
                gate.note_step(gates[place], age, row[place])
        lives[0].has_started = False
        gate.note_liveness(gates, count + number + 1, age, time, row, steady, confirmed)
        fold.observe(lives, sensors, fits, settings, kinds, trends, age, row)
    return len(rows)

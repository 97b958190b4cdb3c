"""Running medians of a sensor's residuals, and how far each has strayed in the sensor's normal past.

Each longer median is that of three shorter ones, so the state has a fixed size (Rousseeuw and Bassett, 1990).
"""

import math

from app.engine.common.compiled import Record, kernel
from app.engine.common.fields import Array
from app.engine.monitoring.stages.layout import STEP, WINDOWS
from app.engine.monitoring.stages.tuning import (
    BLOCK,
    BLOCKS_A_LIFE,
    FEW,
    KEPT,
    MOST_LEARNT,
    OF_A_CONSTANT,
    RECOVERED,
    SPREADS,
)


@kernel
def of_three(first: float, second: float, third: float) -> float:
    """Their median."""
    return max(min(first, second), min(max(first, second), third))


@kernel
def of_five(four: Array, fifth: float) -> float:
    """The least and the most of the four cannot be the median."""
    low = max(min(four[0], four[1]), min(four[2], four[3]))
    return of_three(low, min(max(four[0], four[1]), max(four[2], four[3])), fifth)


@kernel
def append(four: Array, value: float) -> None:
    """The oldest makes way."""
    four[0], four[1], four[2], four[3] = four[1], four[2], four[3], value


@kernel
def take(sensor: Record, residual: float) -> None:
    """Work out the medians with the latest residual, which may be taken again until it is kept."""
    sensor.residual = residual
    median = sensor.medians[0] = of_five(sensor.latest, residual)
    for window in range(1, WINDOWS):
        if sensor.filled[window] >= 2:
            median = of_three(sensor.earlier[window, 0], sensor.earlier[window, 1], median)
        sensor.medians[window] = median
    sensor.medians[STEP] = 0.0 if math.isnan(sensor.lately) else sensor.medians[1] - sensor.lately


@kernel
def block_length(sensor: Record, hour: float) -> float:
    """In the unit of age. Fast readings are so reduced by their own rate, with no setting."""
    return float(min(BLOCK * hour, (sensor.age - sensor.first_age) / BLOCKS_A_LIFE))


@kernel
def keep(sensor: Record, hour: float) -> None:
    """The latest residual is final."""
    append(sensor.latest, sensor.residual)
    sensor.filled[0] += 1
    sensor.block_total += sensor.medians[0]
    sensor.block_count += 1
    if sensor.block_count < 3 or sensor.age - sensor.block_age < block_length(sensor, hour):
        return
    value = sensor.block_total / sensor.block_count
    sensor.block_total, sensor.block_count, sensor.block_age = 0.0, 0, sensor.age
    for window in range(1, WINDOWS):
        oldest, sensor.earlier[window, 0] = sensor.earlier[window, 0], sensor.earlier[window, 1]
        sensor.earlier[window, 1] = value
        sensor.filled[window] += 1
        if sensor.filled[window] % 3:
            return
        value = of_three(oldest, sensor.earlier[window, 0], value)


@kernel
def unusual(sensor: Record, window: int, least: float) -> float:
    """The least median of this window that its own past does not account for. Infinity if that is not known yet."""
    limit: float = sensor.limits[window]
    if sensor.notch:  # A coarse gauge's next notch is no departure, unless it lasts.
        return float(max(limit, sensor.notch * (1 / RECOVERED if window == 0 else RECOVERED)))
    return limit if least else float(max(limit, OF_A_CONSTANT * abs(sensor.expected)))


@kernel
def learn_spreads(sensor: Record, least: float) -> None:
    """From a normal reading. A spread is the square of the mean root of the size, which a few wild days hardly move."""
    for window in range(STEP + 1):
        if (not math.isnan(sensor.lately)) if window == STEP else (window == 0 or sensor.filled[window] >= 2):
            most = max(MOST_LEARNT * (1 + FEW / sensor.filled[0]) * sensor.next_spreads[window], least / 2) or math.inf
            sensor.spread_total[window] += math.sqrt(min(abs(sensor.medians[window]), most))
            sensor.spread_count[window] += 1
    most = max(unusual(sensor, 0, least), least) or math.inf
    sensor.noise_total += math.sqrt(min(abs(sensor.latest[3] - sensor.latest[2]), most))
    if sensor.filled[2] >= 2:
        sensor.lately = sensor.earlier[2, 0]
    if sensor.step:
        sensor.next_notch = min(sensor.step, sensor.next_notch or math.inf)
        sensor.moves += 1


@kernel
def renew_limits(sensor: Record, least: float, at_once: bool) -> None:
    """Like a fit, a spread waits for a generation.

    None is less than the noise from reading to reading would give. One that is more shows a sensor that wanders, whose
    readings are worth fewer independent ones.
    """
    sensor.notch = sensor.next_notch if sensor.moves > 2 else 0.0
    sensor.noise = (sensor.noise_total / max(sensor.spread_count[0], 1.0)) ** 2
    sensor.noise_total *= KEPT
    for window in range(STEP + 1):
        count = sensor.filled[2 if window == STEP else window]
        of_noise = sensor.noise / math.sqrt(2 * 3.0 ** (1 + (1 if window == STEP else window)))
        spread = math.inf
        if sensor.spread_count[window] and count >= (9 if window else 3):
            spread = max((sensor.spread_total[window] / sensor.spread_count[window]) ** 2, of_noise)
        sensor.spread_total[window] *= KEPT
        sensor.spread_count[window] *= KEPT
        used = spread if at_once else sensor.next_spreads[window]
        sensor.next_spreads[window] = spread
        slight = max(of_noise, max(least, sensor.notch) / (2 * SPREADS))  # Less wandering than this is of no account.
        independent = count * (slight / used) ** 1.5 if 0 < slight < used < math.inf else count
        sensor.limits[window] = SPREADS * used * (1 + FEW / max(independent, 1.0))
        if window == 0 and used < 2 * of_noise and sensor.is_settled:
            sensor.flat_limit, sensor.flat_level = sensor.limits[0], sensor.usual


@kernel
def shift(sensor: Record, by: float) -> None:
    """Keep the residuals comparable with those of a new fit."""
    for window in range(WINDOWS):
        sensor.latest[window] += by
        sensor.earlier[window, 0] += by
        sensor.earlier[window, 1] += by
        sensor.medians[window] += by
    sensor.block_total += by * sensor.block_count
    sensor.lately += by


@kernel
def clear(sensor: Record) -> None:
    """Forget the residuals, and keep their spreads."""
    for window in range(WINDOWS):
        sensor.latest[window] = sensor.earlier[window, 0] = sensor.earlier[window, 1] = sensor.medians[window] = 0.0
    sensor.block_total = sensor.residual = 0.0
    sensor.block_count = 0
    sensor.lately = math.nan

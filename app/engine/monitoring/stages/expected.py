"""What a sensor should read at the present load: a ridge regression on the context, learnt from the older readings.

A fit waits for the life to grow by a quarter before it is used. So a fault is not learnt as it begins, and every
residual is out of sample. The age is a term as well, so that wear is not put down to a season. It predicts nothing.
"""

import math

import numpy as np

from app.engine.common.compiled import Record, allocating_kernel, kernel
from app.engine.common.fields import Array
from app.engine.monitoring.stages.layout import (
    AGE,
    FIRST_CONTEXT,
    FIT_LEAST,
    FIT_MEANS,
    FIT_MOST,
    FIT_ROWS,
    FIT_SLOPES,
    FORMER_REFERENCE,
    LEAST,
    MEANS,
    MOMENTS,
    MOST,
    REFERENCE,
    TERMS,
    TERMS_PER_CONTEXT,
    VALUE,
    WEATHER,
)
from app.engine.monitoring.stages.tuning import GENERATION, KEPT, LEAST_VARIATION, WEATHERS_RANGE


@kernel
def _range_of(kind: float, least: float, most: float) -> float:
    return WEATHERS_RANGE if kind == WEATHER else max(abs(least), abs(most))


@kernel
def set_terms(fit: Array, context: Record, column: int) -> None:
    """Give a regression the present terms of one context sensor."""
    fit[TERMS, column] = context.held
    fit[TERMS, column + 1] = (context.held - context.origin) ** 2
    fit[TERMS, column + 2] = context.lagged


@kernel
def predict(fit: Array, row: int) -> float:
    """At the terms in this row. A fit is followed beyond what it has seen by no more than the width of that."""
    total = fit[FIT_MEANS, VALUE]
    for column in range(FIRST_CONTEXT, fit.shape[1]):
        least, most = fit[FIT_LEAST, column], fit[FIT_MOST, column]
        term = min(max(fit[row, column], 2 * least - most), 2 * most - least)
        total += fit[FIT_SLOPES, column] * (term - fit[FIT_MEANS, column])
    return float(total)


@kernel
def novelty(fit: Array, kinds: Array) -> float:
    """How far the context lies beyond what the fit has seen, as a share of its range. A wide fit reaches further."""
    total = 0.0
    for place in range(len(kinds)):
        column = FIRST_CONTEXT + TERMS_PER_CONTEXT * place
        value, least, most = fit[TERMS, column], fit[FIT_LEAST, column], fit[FIT_MOST, column]
        beyond = max(least - value, value - most)
        if beyond > 0:
            whole = _range_of(kinds[place], min(least, value), max(most, value))
            total += beyond / whole * beyond / (beyond + most - least)
    return total


@kernel
def learn(sensor: Record, fit: Array) -> None:
    """Add the row of terms to the sums, by Welford's method."""
    columns = fit.shape[1]
    is_first = sensor.weight == 0
    sensor.learnt += 1
    sensor.weight += 1
    sensor.level_weight += 1
    kept = 1 - 1 / sensor.level_weight
    for row in range(columns):
        off = kept * (fit[TERMS, row] - fit[MEANS, row])
        for column in range(row + 1):
            fit[MOMENTS + row, column] += off * (fit[TERMS, column] - fit[MEANS, column])
    for column in range(columns):
        value = fit[TERMS, column]
        fit[MEANS, column] = value + kept * (fit[MEANS, column] - value)
        fit[LEAST, column] = value if is_first else min(fit[LEAST, column], value)
        fit[MOST, column] = value if is_first else max(fit[MOST, column], value)


@kernel
def _ridge(sensor: Record, fit: Array, kinds: Array, column: int) -> float:
    """One reading's worth of the term's own variance, and what a variation too small to matter would give."""
    ridge = fit[MOMENTS + column, column] / sensor.weight
    if column >= FIRST_CONTEXT:
        place, term = divmod(column - FIRST_CONTEXT, TERMS_PER_CONTEXT)
        whole = _range_of(kinds[place], fit[LEAST, column - term], fit[MOST, column - term])
        ridge += sensor.weight * (LEAST_VARIATION * (whole * whole if term == 1 else whole)) ** 2
    return ridge or 1.0


@allocating_kernel
def _solve(sensor: Record, fit: Array, kinds: Array) -> None:
    """Make the fit that waits. Plain elimination is stable with a ridge, and compiles far sooner than LAPACK's."""
    columns = fit.shape[1]
    system = np.empty((columns, columns))
    for row in range(AGE, columns):
        for column in range(columns):
            system[row, column] = fit[MOMENTS + max(row, column), min(row, column)]
        system[row, row] += _ridge(sensor, fit, kinds, row)
    for pivot in range(AGE, columns):
        for row in range(AGE, columns):
            factor = 0.0 if row == pivot else system[row, pivot] / system[pivot, pivot]
            for column in range(columns):
                system[row, column] -= factor * system[pivot, column]
    for column in range(columns):
        slope = system[column, VALUE] / system[column, column] if column >= AGE else 0.0
        fit[FIT_ROWS + FIT_SLOPES, column] = slope if math.isfinite(slope) else 0.0
        fit[FIT_ROWS + FIT_MEANS, column] = fit[MEANS, column]
        fit[FIT_ROWS + FIT_LEAST, column] = fit[LEAST, column]
        fit[FIT_ROWS + FIT_MOST, column] = fit[MOST, column]


@kernel
def _use_the_waiting_fit(sensor: Record, fit: Array) -> None:
    variance = 0.0
    for column in range(fit.shape[1]):
        for row in range(FIT_MEANS, FIT_MEANS + FIT_ROWS):
            fit[row, column] = fit[FIT_ROWS + row, column]
        fit[FORMER_REFERENCE, column] = fit[REFERENCE, column]
        if not sensor.is_settled:
            fit[REFERENCE, column] = fit[FIT_MEANS, column]
        if column >= FIRST_CONTEXT:
            variance += fit[FIT_SLOPES, column] * fit[MOMENTS + column, VALUE] / sensor.weight
    sensor.swing = 2 * math.sqrt(max(variance, 0.0))
    sensor.mean, sensor.usual = fit[FIT_MEANS, VALUE], predict(fit, REFERENCE)
    sensor.has_fit = True


@kernel
def refit(sensor: Record, fit: Array, kinds: Array, at_once: bool) -> None:
    """Begin to use the fit that has waited, or `at_once` one of all the readings so far."""
    if not at_once:
        _use_the_waiting_fit(sensor, fit)
    _solve(sensor, fit, kinds)
    if at_once:
        _use_the_waiting_fit(sensor, fit)
    sensor.refit_at = sensor.learnt * (1 + GENERATION)
    sensor.level_weight *= KEPT
    sensor.novel_for = 0


@kernel
def move_level(sensor: Record, fit: Array, by: float) -> None:
    """Learn the sensor's level afresh, from so much higher. What the context does to it is kept."""
    fit[FIT_MEANS, VALUE] += by
    for column in range(fit.shape[1]):
        fit[MOMENTS + max(column, AGE), min(column, AGE)] = 0.0
        for row in range(FIT_MEANS, FIT_MEANS + FIT_ROWS):
            fit[FIT_ROWS + row, column] = fit[row, column]
    sensor.learnt = sensor.level_weight = 0.0
    sensor.expected += by
    sensor.usual += by
    sensor.mean += by

"""Fitting the hazard model: one ridge Poisson regression for each stretch of the time ahead.

Every reading is a forecast whose outcome is known for as long as the life was watched. So survivors teach as much as
failures, and taking parts out because of their readings does not bias the fit.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from app.engine.common.fields import Array
from app.engine.learning.data.lives import PastLife, TooLittleData, sample, usual_gap
from app.engine.learning.fitters.estimate import Estimate, Hints
from app.engine.learning.fitters.weibull import fit_times
from app.engine.models.base import SIGNAL, WeibullTime
from app.engine.models.hazard import MEMORIES, Hazard, HazardInput, Stretch, terms
from app.engine.spec.signal import Signal

_STRETCHES = 13
_SHORTEST_STRETCH = 0.002  # In typical lives, as is the quickest moving average.
_POINTS_IN_A_LIFE = 60
_MOST_LIVES = 400
_MOST_SENSORS = 6  # Beside the signal. Each adds four columns, which few failures cannot pay for.
_TELLING = 2.0  # Standard errors by which a sensor must differ at failure to be read.
# Precisions of each coefficient's prior. The ridge moves costs up to twofold, so it is chosen on held-out lives.
_PENALTIES = (30.0, 5.0, 1.0, 0.2, 0.04)
_PENALTY_FOLDS = 3
_PRIOR_FAILURES = 0.1  # At the typical rate. It keeps the hazard of a stretch with no failure finite.
_MOST_GRADES = 50
_SHIFT = 20.0  # Makes every scaled value positive, so that the averages can be summed as logarithms.
_MOST_LOG = 50.0  # Of a hazard, so that a wild step cannot overflow.
_NEWTON_STEPS = 40  # Far more than a concave likelihood needs.
_SETTLED = 1e-3  # Twice the gain in log-likelihood that is left.
_LEAST_MOVING = 0.6  # Of a sensor's readings, off its median. With fewer, the median distance is next to 0.


class _Points(NamedTuple):
    """Moments at which a forecast is asked for. Times are in typical lives."""

    columns: Array
    left: Array
    """Until the end of the record."""
    failed: np.ndarray
    weights: Array
    lives: np.ndarray

    def of(self, kept: np.ndarray) -> "_Points":
        return _Points(*(part[kept] for part in self))


class _Counts(NamedTuple):
    """One stretch's regression, weighted so that each failure counts once however many readings led up to it."""

    columns: Array
    events: Array
    exposures: Array

    @classmethod
    def within(cls, points: _Points, start: float, end: float) -> "_Counts":
        points = points.of(points.left > start)
        is_event = points.failed & (points.left <= end)
        total = points.weights @ is_event
        scale = len(np.unique(points.lives[is_event])) / total if total else 1 / max(points.weights.sum(), 1.0)
        weights = scale * points.weights
        return cls(points.columns, weights * is_event, weights * (np.minimum(points.left, end) - start))

    def log_likelihood(self, coefficients: Array) -> float:
        logs = np.minimum(self.columns @ coefficients, _MOST_LOG)
        return float(self.events @ logs - self.exposures @ np.exp(logs))

    def regress(self, penalty: float, start: Array | None = None) -> Array:
        """By Newton's method. The first coefficient is the intercept."""
        ridge = np.full(self.columns.shape[1], penalty)
        ridge[0] = 0.0

        def merit(at: Array) -> float:
            return self.log_likelihood(at) - 0.5 * float(ridge @ at**2)

        at: Array = np.zeros(len(ridge))
        at[0] = math.log((self.events.sum() + _PRIOR_FAILURES) / (self.exposures.sum() + _PRIOR_FAILURES))
        if not self.events.any():
            return at
        if start is not None and merit(start) > merit(at):
            at = start
        best = merit(at)
        for _ in range(_NEWTON_STEPS):
            expected = self.exposures * np.exp(np.minimum(self.columns @ at, _MOST_LOG))
            slope = self.columns.T @ (self.events - expected) - ridge * at
            step = np.linalg.solve((self.columns.T * expected) @ self.columns + np.diag(ridge + 1e-9), slope)
            if slope @ step < _SETTLED:
                break
            while (tried := merit(at + step)) < best and np.abs(step).max() > 1e-6:
                step = step / 2
            at = at + step
            best = tried
        return at


def _grades(lives: Sequence[PastLife]) -> dict[str, float] | None:
    """Words ranked by how soon a failure followed them, with the time survived counted in."""
    failures, times = defaultdict[str, float](float), defaultdict[str, float](float)
    for life in lives:
        for age, label in zip(life.ages.tolist(), life.labels or (), strict=False):
            if label and age < life.end:
                failures[label] += life.failed
                times[label] += life.end - age
    if len(times) > _MOST_GRADES:
        raise TooLittleData(f"It takes up to {_MOST_GRADES} different grades, and the readings have {len(times)}.")
    ranked = sorted(times, key=lambda label: (failures[label] / times[label], label))
    return {label: float(rank) for rank, label in enumerate(ranked)} or None


def _graded(life: PastLife, grades: dict[str, float] | None) -> PastLife:
    if not grades or not life.labels:
        return life
    ranks = np.array([grades.get(label or "", np.nan) for label in life.labels])
    return replace(life, values=np.where(np.isfinite(ranks), ranks, life.values))


def _scaling(name: str, values: Array) -> HazardInput | None:
    """`None` for a sensor that never changes. One that mostly rests at one value is scaled by its small moves."""
    centre = float(np.median(values))
    distances = np.abs(values - centre)
    moves = distances[distances > 1e-9 * max(abs(centre), distances.max())]
    if not len(moves):
        return None
    is_resting = len(moves) < _LEAST_MOVING * len(values)
    spread = np.quantile(moves, 0.1) if is_resting else 1.4826 * np.median(distances)  # A normal's deviation.
    return HazardInput(sensor=name or None, centre=centre, spread=max(float(spread), 1e-30))


def _inputs(lives: Sequence[PastLife], signal: Signal) -> list[HazardInput]:
    """The signal, and the sensors that differ most at a failure from how they usually are."""
    series = defaultdict(list)
    for life in lives:
        for name, values in life.channels.items():
            if len(known := values[np.isfinite(values)]):
                series[name].append((known, life.failed))
    if SIGNAL in series and len(series) == 2 and len(signal.weights or ()) == 1:  # The one sensor is the signal.
        series = defaultdict(list, {SIGNAL: series[SIGNAL]})
    ranked = []
    for name, parts in series.items():
        pooled = np.concatenate([values for values, _ in parts])
        last = np.array([values[-1] for values, failed in parts if failed])
        if len(last) and (scaling := _scaling(name, pooled)):
            usual = scaling.scaled(pooled)
            errors = abs(scaling.scaled(last).mean() - usual.mean()) / usual.std() * math.sqrt(len(last))
            ranked.append((np.inf if name == SIGNAL else errors, name, scaling))
    if not ranked:
        raise TooLittleData("The signal is flat: its readings never change. Check the sensor.")
    ranked.sort(key=lambda each: (-each[0], each[1]))
    return [each for rank, (errors, _, each) in enumerate(ranked[: _MOST_SENSORS + 1]) if not rank or errors > _TELLING]


def averages_along(life: PastLife, inputs: Sequence[HazardInput], typical_life: float) -> Array:
    """By reading, memory and input: what the model's own updates give, for a whole life at once."""
    unread = np.full(len(life.ages), np.nan)
    scaled = np.column_stack([each.scaled(life.channels.get(each.sensor or SIGNAL, unread)) for each in inputs])
    is_read = np.isfinite(scaled)[:, None]
    log_weights = np.where(is_read, (life.ages[:, None] / (typical_life * MEMORIES))[..., None], -np.inf)
    log_values = log_weights + np.log(np.nan_to_num(scaled) + _SHIFT)[:, None]
    total = np.logaddexp.accumulate(log_weights)
    has_been_read = np.isfinite(total)
    logs = np.logaddexp.accumulate(log_values) - np.where(has_been_read, total, 0.0)
    return np.where(has_been_read, np.exp(logs) - _SHIFT, 0.0)


def chances_along(model: Hazard, life: PastLife, times: Array) -> tuple[Array, Array]:
    """The ages of a life's entry and readings, and at each the chance of failing within each of these times."""
    life = _graded(life, model.grades).only(life.ages < life.end)
    entry = min([life.entry_age, *life.ages[:1].tolist()])
    ages = np.append(entry, life.ages)
    hazards = model.by_age.hazard_between(ages[:, None], times)
    is_read = np.zeros(len(life.ages), dtype=bool)
    for each in model.inputs:
        is_read |= np.isfinite(life.channels.get(each.sensor or SIGNAL, np.nan))
    if is_read.any():
        first = int(is_read.argmax())
        averages = averages_along(life, model.inputs, model.typical_life)
        hazards[first + 1 :] = model.hazards_after(life.ages[first:], averages[first:])(times)
    return ages, -np.expm1(-hazards)


def _strata(count: int) -> np.ndarray:
    """The edges of runs of readings: even ones, and ever shorter ones towards the end of the life."""
    half = _POINTS_IN_A_LIFE // 2
    edges = np.concatenate([np.linspace(0, count, half), count - np.geomspace(1, count, half)])
    return np.unique(np.rint(edges).astype(np.intp))


def _points(lives: Sequence[PastLife], inputs: Sequence[HazardInput], typical_life: float) -> _Points:
    parts = []
    for index, life in enumerate(lives):
        edges = _strata(len(life.ages))
        middles = (edges[:-1] + edges[1:] - 1) // 2
        ages = life.ages[middles]
        parts.append(
            _Points(
                columns=terms(ages, averages_along(life, inputs, typical_life)[middles], typical_life),
                left=(life.end - ages) / typical_life,
                failed=np.full(len(ages), life.failed),
                weights=life.weight * np.diff(edges),
                lives=np.full(len(ages), index),
            )
        )
    return _Points(*map(np.concatenate, zip(*parts, strict=True)))


def _best_penalty(points: _Points, edges: Array) -> float:
    """By the likelihood of held-out lives, in every third stretch. The lives are sorted, failed ones first."""
    merits = np.zeros(len(_PENALTIES))
    for fold in range(_PENALTY_FOLDS):
        is_held_out = points.lives % _PENALTY_FOLDS == fold
        for start, end in zip(edges[:-1:3].tolist(), edges[1::3].tolist(), strict=True):
            train = _Counts.within(points.of(~is_held_out), start, end)
            test = _Counts.within(points.of(is_held_out), start, end)
            coefficients = None
            for index, penalty in enumerate(_PENALTIES):
                coefficients = train.regress(penalty, coefficients)
                merits[index] += test.log_likelihood(coefficients)
    return _PENALTIES[int((merits >= merits.max() - 1).argmax())]  # The firmest that is as good as the best.


def fit_hazard(lives: Sequence[PastLife], signal: Signal, hints: Hints) -> Estimate:
    """Fit the failure rate, over each stretch ahead, to the sensors' levels and changes."""
    grades = _grades(lives)
    read = [_graded(life, grades).only(life.ages < life.end) for life in lives]
    read = [life for life in read if len(life.ages)]
    if sum(life.failed for life in read) < 2:
        raise TooLittleData("It needs two failures or more, each with readings before it.")
    ends, failed, entries = np.array([(life.end, life.failed, life.entry_age) for life in lives]).T
    by_age = fit_times(ends, failed, entries)
    typical_life = float(ends.mean())
    inputs = _inputs(read, signal)
    points = _points(sample(read, _MOST_LIVES, 10**9), inputs, typical_life)

    centres = np.average(points.columns, axis=0, weights=points.weights)
    sizes = np.sqrt(np.average((points.columns - centres) ** 2, axis=0, weights=points.weights))
    sizes = np.where(sizes > 1e-6, sizes, np.inf)
    points = points._replace(columns=np.column_stack([np.ones(len(points.left)), (points.columns - centres) / sizes]))

    # A little more than the gap, so that a failure found at the next reading falls in the first stretch.
    first = max(1.01 * (usual_gap(read) or 0.0) / typical_life, _SHORTEST_STRETCH)
    last = max(float(points.left[points.failed].max()), 2 * first)
    count = min(_STRETCHES, math.ceil(last / first))
    edges = np.append(0.0, np.geomspace(first, last, count))
    penalty = _best_penalty(points, edges) if hints.start is None else float(hints.start[0])

    stretches = []
    log_likelihood = 0.0
    solution = None
    for start, end in zip(edges[:-1].tolist(), edges[1:].tolist(), strict=True):
        counts = _Counts.within(points, start, end)
        solution = counts.regress(penalty, solution)
        log_likelihood += counts.log_likelihood(solution)
        coefficients = solution[1:] / sizes
        intercept = float(solution[0] - coefficients @ centres)
        stretches.append(Stretch(until=end * typical_life, intercept=intercept, coefficients=coefficients.tolist()))
    model = Hazard(
        typical_life=typical_life,
        by_age=WeibullTime(shape=by_age.shape, scale=by_age.scale),
        inputs=inputs,
        stretches=stretches,
        grades=grades,
    )
    return Estimate(model, log_likelihood, lambda: {"by_age": by_age.errors}, optimum=np.array([penalty]))

"""Fitting the hazard, the transitions and the emissions together (Ghasemi §4.5).

The forward recursion gives the likelihood, and a backward pass its exact gradient. All lives are stepped through their
periods side by side, the longest first, so that those still running are always the first rows.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.optimize import minimize
from scipy.special import softmax

from app.engine.common.fields import Array
from app.engine.learning.data.lives import PastLife, TooLittleData
from app.engine.learning.fitters.estimate import Estimate, Hints, jacobian, standard_errors
from app.engine.learning.fitters.weibull import fit_weibull
from app.engine.models.hidden_state import MAX_LABELS, HiddenState
from app.engine.spec.signal import Signal, Unusable

_MOST_PERIODS = 2000
_PRIOR = 0.05  # A twentieth of a sighting of every allowed move and label, so that none is ruled out by chance.
_MOST_GRADES = 8  # A signal with no more values than this is taken as grades.
_BIN_QUANTILES = [0.4, 0.65, 0.85, 0.95]  # Finer towards the bad end, where readings are few and say most.
_PERIODS_IN_A_LIFE = 400  # At most, in the longest. The fit's time grows with them.
_MOST_STATES = 5  # More are seldom told apart by a plant's history.
_LEAST_FIRST_CHANCE = 1e-3  # A search in logs could never leave a chance of 0.
_LEAST_FAILURES = 5  # Even two states have six parameters.
_LEAST_INSPECTIONS = 10
# Pace through the states, their effect, and how sharp the labels are. The likelihood has several peaks.
_STARTS = ((0.2, 0.5, 2), (1.0, 1.0, 4), (2.0, 2.0, 3))
_MOST_LEAVING = 0.7  # At the start, so that staying in a state is not ruled out.
_TRIAL_STEPS = 25  # From each start. Only the best goes on.
_MOST_STEPS = 400


def _form(lives: Sequence[PastLife], signal: Signal, hints: Hints) -> HiddenState:
    """A model with the right labels, period and zeros: the type's own, or else states that worsen one at a time."""
    if (
        isinstance(hints.current, HiddenState)
        and hints.states in (None, len(hints.current.transition))
        and not signal.learnt
    ):
        return hints.current
    when = defaultdict(list)
    numbers = []
    for life in lives:
        for age, value in life.readings:
            if isinstance(value, str):
                when[value].append(age / max(life.end, 1e-300))
            else:
                numbers.append(signal.sign * value)
    labels = sorted(when, key=lambda label: np.mean(when[label]))
    bins = None
    if not labels and numbers:
        levels = np.unique(numbers)
        edges = (
            (levels[1:] + levels[:-1]) / 2
            if len(levels) <= _MOST_GRADES
            else np.unique(np.quantile(numbers, _BIN_QUANTILES))
        )
        labels = [f"level {index + 1}" for index in range(len(edges) + 1)]
        bins = (signal.sign * edges).tolist()
    if not 2 <= len(labels) <= MAX_LABELS:
        raise TooLittleData(
            f"It needs inspections with between 2 and {MAX_LABELS} different findings, and these have {len(labels)}."
        )
    gaps = np.concatenate([np.diff(life.ages, prepend=life.entry_age) for life in lives])
    period = hints.interval or max(
        float(np.median(gaps[gaps > 0])) if gaps.any() else 0.0, max(life.end for life in lives) / _PERIODS_IN_A_LIFE
    )
    states = hints.states or min(len(labels), _MOST_STATES)
    moves = np.eye(states) + np.eye(states, k=1)
    return HiddenState(
        baseline={"shape": 1.0, "scale": 1.0},
        state_effect=0.0,
        period=period,
        transition=(moves / moves.sum(axis=1, keepdims=True)).tolist(),
        emission=np.full((states, len(labels)), 1 / len(labels)).tolist(),
        labels=labels,
        bins=bins,
    )


class _Likelihood:
    """The coordinates are ln shape, ln scale in periods, the state effect, and the logits of the free chances."""

    def __init__(self, lives: Sequence[PastLife], form: HiddenState, signal: Signal) -> None:
        self.period = form.period
        self.allowed = [form.moves > 0, form.shows > 0]
        # Each row's first allowed entry has the logit 0.
        self.free = [allowed & (allowed.cumsum(axis=1) > 1) for allowed in self.allowed]
        # Left truncation divides by the chance of reaching the entry age: a life with no readings, of weight −1.
        rows = [(life.end / form.period, life.failed, 1.0, life) for life in lives if life.end > life.entry_age]
        rows += [
            (row[3].entry_age / form.period, False, -1.0, PastLife("", 0, False))
            for row in rows
            if row[3].entry_age > 0
        ]
        rows.sort(key=lambda row: -row[0])
        self.ends, self.failed, self.weights = np.array([row[:3] for row in rows]).T.copy()
        if self.ends[0] > _MOST_PERIODS:
            raise TooLittleData(
                f"The longest life spans over {_MOST_PERIODS:,} periods. Use a longer period or inspection_interval."
            )
        last = np.floor(self.ends + 1e-9 * (1 - 2 * self.failed)).astype(np.intp)
        self.running = [int((last >= step).sum()) for step in range(last[0] + 1)]
        self.seen = np.full(
            (last[0] + 1, len(rows)), len(form.labels), dtype=np.int8
        )  # One past the labels: no inspection.
        indices: dict[Any, int | None] = {}
        for column, row in enumerate(rows):
            for age, value in row[3].readings:
                if value not in indices:
                    indices[value] = _label(form, value, signal)
                if 0 < (step := int(age / form.period + 0.5)) <= last[column] and indices[value] is not None:
                    self.seen[step, column] = indices[value]
        self.log_ends = np.log(self.ends)
        self.last = last
        self.visits = np.zeros(len(form.moves))

    def matrices(self, point: Array) -> list[Array]:
        unpacked = []
        start = 3
        for allowed, free in zip(self.allowed, self.free, strict=True):
            logits = np.where(allowed, 0.0, -np.inf)
            logits[free], start = point[start : start + free.sum()], start + free.sum()
            unpacked.append(softmax(logits, axis=1))
        return unpacked

    def point(self, shape: float, scale: float, effect: float, moves: Array, shows: Array) -> Array:
        logs = [np.log(np.maximum(each, _LEAST_FIRST_CHANCE)) for each in (moves, shows)]
        firsts = [
            np.take_along_axis(log, allowed.argmax(axis=1)[:, None], axis=1)
            for log, allowed in zip(logs, self.allowed, strict=True)
        ]
        logits = [(log - first)[free] for log, first, free in zip(logs, firsts, self.free, strict=True)]
        return np.concatenate([[math.log(shape), math.log(scale / self.period), effect], *logits])

    def parameters(self, point: Array) -> dict[str, Any]:
        moves, shows = self.matrices(point)
        baseline = {"shape": math.exp(point[0]), "scale": math.exp(point[1]) * self.period}
        return {
            "baseline": baseline,
            "state_effect": float(point[2]),
            "transition": moves.tolist(),
            "emission": shows.tolist(),
        }

    def __call__(self, point: Array, prior: float = _PRIOR) -> tuple[float, Array]:
        """The negative log-likelihood and its gradient."""
        moves, shows = self.matrices(point)
        shape = math.exp(point[0])
        states = np.arange(len(self.visits))
        multipliers = np.exp(point[2] * states)
        showing = np.vstack([np.maximum(shows.T, 1e-12), np.ones(len(states))])
        end_logs = shape * (self.log_ends - point[1])
        edge_logs = shape * (np.log(np.maximum(np.arange(len(self.running) + 1), 1e-300)) - point[1])
        if end_logs[0] > 12:  # No part survives such a hazard, and rounding would swamp a truncated life's ratio.
            return 1e6 * float(end_logs[0]), 1e6 * np.pad([end_logs[0], -shape], (0, len(point) - 2))
        end_hazards = np.exp(end_logs)
        edge_hazards = np.exp(np.minimum(edge_logs, 30))
        least = multipliers.min()
        total = float(self.failed @ (math.log(shape / self.period) + end_logs - self.log_ends))
        before = np.eye(len(states))[:1]
        steps = []
        for step, count in enumerate(self.running):
            going_on = self.running[step + 1] if step + 1 < len(self.running) else 0
            hazard, slope = np.empty(count), np.empty(count)
            hazard[:going_on] = edge_hazards[step + 1]
            slope[:going_on] = edge_hazards[step + 1] * edge_logs[step + 1]
            hazard[going_on:], slope[going_on:] = end_hazards[going_on:count], (end_hazards * end_logs)[going_on:count]
            hazard = hazard - edge_hazards[step]
            slope = slope - edge_hazards[step] * edge_logs[step]
            evidence = showing[self.seen[step, :count]] * np.exp(
                np.maximum(-hazard[:, None] * (multipliers - least), -200)
            )
            evidence[going_on:] *= np.where(self.failed[going_on:count, None] > 0, multipliers, 1.0)
            forward = before * evidence
            norm = forward @ np.ones(len(states))
            total += float(self.weights[:count] @ (np.log(norm) - least * hazard))
            steps.append((forward / norm[:, None], evidence / norm[:, None], hazard, slope))
            before = steps[-1][0][:going_on] @ moves
        gradient = np.array([float(self.failed @ (1 + end_logs)), -shape * self.failed.sum(), 0.0])
        moved = np.zeros_like(moves)
        shown = np.zeros_like(showing)
        later = np.zeros((0, len(states)))
        self.visits = np.zeros(len(states))
        for step in range(len(steps) - 1, -1, -1):
            forward, evidence, hazard, slope = steps[step]
            count, going_on = len(forward), len(later)
            backward = np.concatenate(
                [later @ moves.T, np.repeat(self.weights[going_on:count, None], len(states), axis=1)]
            )
            moved += moves * (forward[:going_on].T @ later)
            smoothed, later = forward * backward, evidence * backward
            shown += np.array([np.bincount(self.seen[step, :count], column, len(showing)) for column in smoothed.T]).T
            risk = smoothed @ multipliers
            effect = self.failed[going_on:count] @ (smoothed[going_on:] @ states) - hazard @ (
                smoothed @ (multipliers * states)
            )
            gradient += [-risk @ slope, shape * (risk @ hazard), effect]
        self.visits = shown.sum(axis=0)
        slopes = [gradient]
        for counts, chances, allowed, free in zip(
            (moved, shown[:-1].T), (moves, shows), self.allowed, self.free, strict=True
        ):
            counts = (counts + prior) * allowed
            total += prior * float(np.log(chances[allowed]).sum())
            slopes.append((counts - counts.sum(axis=1, keepdims=True) * chances)[free])
        return -total, -np.concatenate(slopes)


def _label(form: HiddenState, value: Any, signal: Signal) -> int | None:
    try:
        return form.label_index(value, signal)
    except Unusable:
        return None


def fit_hidden_state(lives: Sequence[PastLife], signal: Signal, hints: Hints) -> Estimate:
    """Fit unseen states of wear to the grades and the failures, from several starts."""
    by_age = fit_weibull(lives, signal, hints).model
    if (
        sum(life.failed for life in lives) < _LEAST_FAILURES
        or sum(len(life.ages) for life in lives) < _LEAST_INSPECTIONS
    ):
        raise TooLittleData("It needs five failures and ten inspections or more, and many more than that to be of use.")
    form = _form(lives, signal, hints)
    likelihood = _Likelihood(lives, form, signal)
    states, labels = form.shows.shape
    shape, scale = (vars(by_age)["shape"], vars(by_age)["scale"])
    nearness = np.abs(np.linspace(0, 1, states)[:, None] - np.linspace(0, 1, labels))
    starts = []
    for pace, effect, sharpness in _STARTS:
        leaving = min(pace * (states - 1) * form.period / scale, _MOST_LEAVING)
        moves = np.where(np.eye(states) > 0, 1 - leaving, leaving)
        later = math.exp(effect * min(pace, 1) * (states - 1) / 2 / shape)
        starts.append(likelihood.point(min(shape, 20), scale * later, effect, moves, np.exp(-sharpness * nearness)))
    if hints.start is not None and len(hints.start) == len(starts[0]):
        starts = [hints.start]
    # In logs, and wide: they only keep the hazards and the odds from overflowing.
    shapes = (-2, 3.5)
    scales = (starts[0][1] - 6, starts[0][1] + 6)
    effects = (-3, min(8, 24 / max(states - 1, 1)))
    bounds = [shapes, scales, effects] + [(-12, 12)] * (len(starts[0]) - 3)

    def search(start: Array, steps: int) -> Any:
        return minimize(
            likelihood,
            start,
            jac=True,
            method="L-BFGS-B",
            bounds=bounds,
            options={"maxiter": steps, "ftol": 1e-10, "maxcor": 30},
        )

    point = search(min((search(start, _TRIAL_STEPS) for start in starts), key=lambda each: each.fun).x, _MOST_STEPS).x
    log_likelihood = -likelihood(point, 0.0)[0]
    visits = likelihood.visits
    warnings = [
        f"State {state} was hardly ever visited, so its rows of transition and emission are little more than "
        "a guess. Fewer states may do."
        for state in np.flatnonzero(visits < 3).tolist()
    ]
    model = HiddenState(**form.model_dump() | likelihood.parameters(point))

    def errors() -> dict[str, Any]:
        return standard_errors(jacobian(lambda near: likelihood(near)[1], point), point, likelihood.parameters)

    return Estimate(model, log_likelihood, errors, warnings, (), point)

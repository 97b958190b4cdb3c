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

from app.engine.fields import Array
from app.engine.learning.estimate import Estimate, Hints, jacobian, standard_errors
from app.engine.learning.lives import PastLife, TooLittleData
from app.engine.learning.weibull import fit_weibull
from app.engine.models.hidden_state import MAX_LABELS, HiddenState
from app.engine.signal import Signal, Unusable

_MOST_PERIODS = 2000
_PRIOR = 0.05  # A twentieth of a sighting of every allowed move and label, so that none is ruled out by chance.


def _form(lives: Sequence[PastLife], signal: Signal, hints: Hints) -> HiddenState:
    """A model with the right labels, period and zeros: the type's own, or else states that worsen one at a time."""
    if (
        isinstance(hints.current, HiddenState)
        and hints.states in (None, len(hints.current.transition))
        and not signal.learnt
    ):
        return hints.current
    when, numbers = defaultdict(list), []
    for life in lives:
        for age, value in life.readings:
            if isinstance(value, str):
                when[value].append(age / max(life.end, 1e-300))
            else:
                numbers.append(signal.sign * value)
    labels, bins = sorted(when, key=lambda label: np.mean(when[label])), None
    if not labels and numbers:
        levels = np.unique(numbers)
        edges = (
            (levels[1:] + levels[:-1]) / 2
            if len(levels) <= 8
            else np.unique(np.quantile(numbers, [0.4, 0.65, 0.85, 0.95]))
        )
        labels, bins = [f"level {index + 1}" for index in range(len(edges) + 1)], (signal.sign * edges).tolist()
    if not 2 <= len(labels) <= MAX_LABELS:
        raise TooLittleData(
            f"It needs inspections with between 2 and {MAX_LABELS} different findings, and these have {len(labels)}."
        )
    gaps = np.concatenate([np.diff(life.ages, prepend=life.entry_age) for life in lives])
    period = hints.interval or max(
        float(np.median(gaps[gaps > 0])) if gaps.any() else 0.0, max(life.end for life in lives) / 400
    )
    states = hints.states or min(len(labels), 5)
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
        self.period, self.allowed = form.period, [form.moves > 0, form.shows > 0]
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
        self.ends, self.failed, self.weights = np.array([row[:3] for row in rows]).T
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
        self.log_ends, self.last, self.visits = np.log(self.ends), last, np.zeros(len(form.moves))

    def matrices(self, point: Array) -> list[Array]:
        found, start = [], 3
        for allowed, free in zip(self.allowed, self.free, strict=True):
            logits = np.where(allowed, 0.0, -np.inf)
            logits[free], start = point[start : start + free.sum()], start + free.sum()
            found.append(softmax(logits, axis=1))
        return found

    def point(self, shape: float, scale: float, effect: float, moves: Array, shows: Array) -> Array:
        logs = [np.log(np.maximum(each, 1e-3)) for each in (moves, shows)]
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
        (moves, shows), shape, states = self.matrices(point), math.exp(point[0]), np.arange(len(self.visits))
        multipliers, showing = np.exp(point[2] * states), np.vstack([np.maximum(shows.T, 1e-12), np.ones(len(states))])
        end_logs = shape * (self.log_ends - point[1])
        edge_logs = shape * (np.log(np.maximum(np.arange(len(self.running) + 1), 1e-300)) - point[1])
        if end_logs[0] > 12:  # No part survives such a hazard, and rounding would swamp a truncated life's ratio.
            return 1e6 * float(end_logs[0]), 1e6 * np.pad([end_logs[0], -shape], (0, len(point) - 2))
        end_hazards, edge_hazards, least = np.exp(end_logs), np.exp(np.minimum(edge_logs, 30)), multipliers.min()
        total = float(self.failed @ (math.log(shape / self.period) + end_logs - self.log_ends))
        before, steps = np.eye(len(states))[:1], []
        for step, count in enumerate(self.running):
            going_on = self.running[step + 1] if step + 1 < len(self.running) else 0
            hazard, slope = np.empty(count), np.empty(count)
            hazard[:going_on], slope[:going_on] = edge_hazards[step + 1], edge_hazards[step + 1] * edge_logs[step + 1]
            hazard[going_on:], slope[going_on:] = end_hazards[going_on:count], (end_hazards * end_logs)[going_on:count]
            hazard, slope = hazard - edge_hazards[step], slope - edge_hazards[step] * edge_logs[step]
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
        moved, shown, later = np.zeros_like(moves), np.zeros_like(showing), np.zeros((0, len(states)))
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
        self.visits, slopes = shown.sum(axis=0), [gradient]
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
    by_age = fit_weibull(lives, signal, hints).model
    if sum(life.failed for life in lives) < 5 or sum(len(life.ages) for life in lives) < 10:
        raise TooLittleData("It needs five failures and ten inspections or more, and many more than that to be of use.")
    form = _form(lives, signal, hints)
    likelihood, (states, labels), (shape, scale) = (
        _Likelihood(lives, form, signal),
        form.shows.shape,
        (vars(by_age)["shape"], vars(by_age)["scale"]),
    )
    nearness = np.abs(np.linspace(0, 1, states)[:, None] - np.linspace(0, 1, labels))
    starts = []
    for pace, effect, sharpness in ((0.2, 0.5, 2), (1.0, 1.0, 4), (2.0, 2.0, 3)):
        leaving = min(pace * (states - 1) * form.period / scale, 0.7)
        moves = np.where(np.eye(states) > 0, 1 - leaving, leaving)
        later = math.exp(effect * min(pace, 1) * (states - 1) / 2 / shape)
        starts.append(likelihood.point(min(shape, 20), scale * later, effect, moves, np.exp(-sharpness * nearness)))
    if hints.start is not None and len(hints.start) == len(starts[0]):
        starts = [hints.start]
    bounds = [(-2, 3.5), (starts[0][1] - 6, starts[0][1] + 6), (-3, min(8, 24 / max(states - 1, 1)))] + [(-12, 12)] * (
        len(starts[0]) - 3
    )

    def search(start: Array, steps: int) -> Any:
        return minimize(
            likelihood,
            start,
            jac=True,
            method="L-BFGS-B",
            bounds=bounds,
            options={"maxiter": steps, "ftol": 1e-10, "maxcor": 30},
        )

    point = search(min((search(start, 25) for start in starts), key=lambda each: each.fun).x, 400).x
    log_likelihood, visits = -likelihood(point, 0.0)[0], likelihood.visits
    warnings = [
        f"State {state} was hardly ever visited, so its rows of transition and emission are little more than "
        "a guess. Fewer states may do."
        for state in np.flatnonzero(visits < 3).tolist()
    ]
    model = HiddenState(**form.model_dump() | likelihood.parameters(point))

    def errors() -> dict[str, Any]:
        return standard_errors(jacobian(lambda near: likelihood(near)[1], point), point, likelihood.parameters)

    return Estimate(model, log_likelihood, errors, warnings, (), point)

"""An unseen state that raises the hazard and shows only through inspections (Ghasemi ch. 2–4)."""

import math
from bisect import bisect_right
from collections.abc import Iterator
from functools import cached_property
from typing import Annotated, Any, Literal, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from app.engine.common.fields import Array, Number, Positive, Share, Word, invalid
from app.engine.common.numerics import log_sum_exp
from app.engine.common.wording import amount, listing, number
from app.engine.models.base import FormulaModel, SimulatedLife, Value, WeibullTime
from app.engine.spec.signal import Signal, Unusable
from app.engine.survival import Survival

MAX_STATES, MAX_LABELS = 20, 50
Matrix = Annotated[
    list[Annotated[list[Share], Field(max_length=MAX_LABELS)]], Field(min_length=1, max_length=MAX_STATES)
]
_STEPS = 128  # Periods carried forward at a time.
_ROUNDING = 1e-3 + 1e-9  # A row typed to three decimals may miss 1 by this much.


def check_rows(name: str, rows: list[list[float]], count: int, width: int, column: str) -> None:
    """Name, by position, the first row of a stochastic matrix that is wrong."""
    if len(rows) != count:
        raise invalid(name, f"has {len(rows)} rows; it needs {count}, one for each state")
    for index, row in enumerate(rows):
        if len(row) != width:
            raise invalid(
                f"{name}/{index}", f"row {index} has {len(row)} entries; it needs {width}, one for each {column}"
            )
        if abs(sum(row) - 1) > _ROUNDING:
            raise invalid(f"{name}/{index}", f"row {index} sums to {sum(row):.6g}; its chances must sum to 1")


def stochastic(rows: list[list[float]] | Array) -> Array:
    """The rows, scaled to add up to exactly 1."""
    matrix = np.array(rows, dtype=float)
    return matrix / matrix.sum(axis=1, keepdims=True)


def stochastic_power(matrix: Array, power: int) -> Array:
    """By squaring. The rows are put right every so often, or their rounding error would be raised to the power too."""
    result: Array = np.eye(len(matrix))
    while power:
        power, digit = divmod(power, 2**16)
        result = stochastic(result @ np.linalg.matrix_power(matrix, digit))
        matrix = stochastic(np.linalg.matrix_power(matrix, 2**16)) if power else matrix
    return result


class HiddenStateBelief(NamedTuple):
    inspection: int
    """The number of periods that had passed at the last reading."""
    belief: Array
    unread_belief: Array
    """The belief at that inspection before its reading, which a later reading for the same inspection starts from."""
    setback: float
    """The age that repairs have taken off the hazard."""


class HiddenState(FormulaModel[HiddenStateBelief]):
    """The state starts at 0 and moves at the end of each period. The hazard is the baseline's times `exp(effect·i)`."""

    family: Literal["hidden_state"] = "hidden_state"
    baseline: WeibullTime
    state_effect: Annotated[float, Field(strict=True, ge=-20, le=20)]
    period: Positive
    transition: Matrix
    """Row `i` holds the chances of each next state after state `i`."""
    emission: Matrix
    """Row `i` holds the chances of each label in state `i`."""
    labels: Annotated[list[Word], Field(min_length=1, max_length=MAX_LABELS)]
    bins: Annotated[list[Number], Field(max_length=MAX_LABELS)] | None = None
    """The edges between labels, in the signal's direction. A number on an edge takes the later label."""

    @model_validator(mode="after")
    def _sizes_agree(self) -> Self:
        states = len(self.transition)
        check_rows("transition", self.transition, states, states, "state")
        check_rows("emission", self.emission, states, len(self.labels), "label")
        for index, label in enumerate(self.labels):
            if label in self.labels[:index]:
                raise invalid(f"labels/{index}", f"label {index} repeats {label!r}; each label must differ")
        if self.bins is not None and len(self.bins) != len(self.labels) - 1:
            raise invalid("bins", f"has {len(self.bins)} edges; {len(self.labels)} labels need {len(self.labels) - 1}")
        return self

    def check(self, signal: Signal) -> None:
        edges = self.bins or []
        for index in range(1, len(edges)):
            if signal.sign * (edges[index] - edges[index - 1]) <= 0:
                side = "above" if signal.direction == "rising" else "below"
                raise invalid(
                    f"model/bins/{index}",
                    f"edge {index} must be {side} edge {index - 1}, as the signal is {signal.direction}",
                )

    def __eq__(self, other: object) -> bool:
        # Pydantic would also compare the cached arrays below.
        return isinstance(other, HiddenState) and self.model_dump() == other.model_dump()

    @cached_property
    def moves(self) -> Array:
        return stochastic(self.transition)

    @cached_property
    def shows(self) -> Array:
        return stochastic(self.emission)

    @cached_property
    def multipliers(self) -> Array:
        return np.exp(self.state_effect * np.arange(len(self.transition)))

    @property
    def reading_interval(self) -> float:
        return self.period

    def check_value(self, value: Value) -> None:
        try:
            self.label_index(value, Signal())
        except Unusable as error:
            raise ValueError(str(error)) from None

    def label_index(self, value: Value, signal: Signal) -> int:
        """The place among `labels` of a label, or of a number's bin."""
        if not isinstance(value, str) and self.bins is not None:
            return bisect_right([signal.sign * edge for edge in self.bins], signal.sign * value)
        label = value if isinstance(value, str) else f"{value:g}"
        if label not in self.labels:
            choices = listing([repr(known) for known in self.labels], "or")
            cure = "" if isinstance(value, str) else ", or give the model bins"
            raise Unusable(f"{label[:40]!r} is not one of the model's labels; use {choices}{cure}")
        return self.labels.index(label)

    def start(self, signal: Signal) -> HiddenStateBelief:
        new = np.eye(len(self.transition))[0]
        return HiddenStateBelief(0, new, new, 0.0)

    def _hazards(self, state: HiddenStateBelief, start: Array | float, span: Array | float) -> Array:
        """Each state's cumulative hazard over `span` from the real age `start`, with the states last."""
        baseline = self.baseline.hazard_between(np.maximum(start - state.setback, 0.0), span)
        return np.minimum(baseline, 1e100)[..., None] * self.multipliers

    def _strides(self, stride: int) -> tuple[Array, Array]:
        """The moves before and after the hazard of `stride` periods taken as one step. One period is exact."""
        if stride == 1:
            return np.eye(len(self.moves)), self.moves
        before = stochastic_power(self.moves, (stride - 1) // 2)
        if stride % 2:
            return before, before @ self.moves
        return before @ (np.eye(len(before)) + self.moves) / 2, before @ (self.moves + self.moves @ self.moves) / 2

    def _carried(self, state: HiddenStateBelief, inspection: int) -> Array:
        """The belief at a later inspection, before its reading. Surviving is evidence too, which Ghasemi leaves out."""
        belief, done = state.belief, state.inspection
        while done < inspection:
            stride = max((inspection - done) // (4 * _STEPS), 1)
            count = (inspection - done) // stride
            before, after = self._strides(stride)
            starts = self.period * (float(done) + float(stride) * np.arange(count))
            for hazards in self._hazards(state, starts, stride * self.period):
                belief = _survivors(belief @ before, hazards) @ after
            done += count * stride
        return belief

    def _periods(self, age: float, rounding: float) -> int:
        return math.floor(min(age / self.period, 1e15) + rounding)

    def update(self, state: HiddenStateBelief, age: float, value: Value, signal: Signal) -> HiddenStateBelief:
        label = self.label_index(value, signal)
        inspection = self._periods(age, 0.5)
        unread = state.unread_belief if inspection == state.inspection else self._carried(state, inspection)
        belief = unread * self.shows[:, label]
        if belief.sum() < 1e-300:
            raise Unusable(f"the model gives {self.labels[label]!r} no chance at this point; check its emission matrix")
        return HiddenStateBelief(inspection, belief / belief.sum(), unread, state.setback)

    def at_age(self, state: HiddenStateBelief, age: float) -> HiddenStateBelief:
        """The state at the last inspection due by `age`, read or not."""
        inspection = self._periods(age, 1e-9)
        if inspection <= state.inspection:
            return state
        belief = self._carried(state, inspection)
        return HiddenStateBelief(inspection, belief, belief, state.setback)

    def _belief_at(self, state: HiddenStateBelief, age: float) -> Array:
        start = state.inspection * self.period
        return _survivors(state.belief, self._hazards(state, start, max(age - start, 0.0)))

    def forward(self, state: HiddenStateBelief, age: float) -> Iterator[tuple[Array, Array]]:
        """Stretches of the time ahead with no more readings (equation 3-12), until the part is sure to have failed.

        Each yields times from `age`, and the chance of being alive in each state from each of those times to the next.
        """
        state = self.at_age(state, age)
        weights = self._belief_at(state, age)
        yield np.zeros(1), weights[None]
        elapsed = max((state.inspection + 1) * self.period - age, 1e-9 * self.period)
        weights = (weights * np.exp(-self._hazards(state, age, elapsed))) @ self.moves
        for stretch in range(60):
            stride = 1 if stretch < 2 else 4 ** (stretch - 1) + 1
            before, after = self._strides(stride)
            starts = elapsed + float(stride) * self.period * np.arange(_STEPS)
            survival = np.exp(-self._hazards(state, age + starts, float(stride) * self.period))
            path = _path(weights, (before * survival[:, None, :]).reshape(-1, len(weights)) @ after)
            yield starts, path[:-1] @ before
            weights = path[-1]
            elapsed = elapsed + _STEPS * float(stride) * self.period
            if weights.sum() < 1e-11:
                return

    def survival(self, state: HiddenStateBelief, age: float, signal: Signal) -> Survival:
        starts, weights = (np.concatenate(parts) for parts in zip(*self.forward(state, age), strict=True))
        with np.errstate(divide="ignore"):
            log_weights = np.log(weights)

        def log_survival(x: Array) -> Array:
            step = starts.searchsorted(x, side="right") - 1
            return log_sum_exp((log_weights[step] - self._hazards(state, age + starts[step], x - starts[step])).T)

        half = int((weights.sum(axis=1) > 0.5).sum())
        at_this_hazard = self.baseline.span_of_hazard(age - state.setback, 1 / (weights[0] @ self.multipliers))
        return Survival(log_survival, float(starts[half - 1] if half > 2 else at_this_hazard))

    def repaired(
        self, state: HiddenStateBelief, age: float, age_share: float, signal_share: float, signal: Signal
    ) -> HiddenStateBelief:
        setback = self.baseline.setback(age - state.setback, age_share)
        return self.at_age(state, age)._replace(setback=state.setback + setback) if setback else state

    def posterior(self, state: HiddenStateBelief, age: float, signal: Signal) -> dict[str, Any]:
        return {"belief": self.at_age(state, age).belief.tolist()}

    def signal_ahead(self, state: HiddenStateBelief, age: float, signal: Signal, times: Array) -> Array | None:
        """As places among `labels`, as if it could not fail. A number's bin does not tell the number."""
        if self.bins is not None:
            return None
        now = self.at_age(state, age)
        periods = [self._periods(age + time, 1e-9) - now.inspection for time in times.tolist()]
        beliefs = np.array([now.belief @ stochastic_power(self.moves, max(each, 0)) for each in periods])
        found = (beliefs @ self.shows).cumsum(axis=1)
        return np.array([(found < chance).sum(axis=1) for chance in (0.95, 0.5, 0.05)], dtype=float)

    def simulate(self, rng: np.random.Generator, ages: Array, signal: Signal) -> SimulatedLife:
        budget = rng.exponential()
        state = 0
        period = 0
        entered: list[tuple[int, int]] = []
        while True:  # One turn for each stay in a state.
            entered.append((period, state))
            leaving = 1 - self.moves[state, state]
            stay = int(rng.geometric(leaving)) if leaving > 1e-15 else math.inf
            span = float(self.baseline.span_of_hazard(period * self.period, budget / self.multipliers[state]))
            if span <= stay * self.period:
                break
            spent = self.baseline.hazard_between(period * self.period, stay * self.period) * self.multipliers[state]
            budget = max(budget - float(spent), 1e-300)
            period = period + int(stay)
            others = np.where(np.arange(len(self.moves)) == state, 0.0, self.moves[state])
            state = int(rng.choice(len(others), p=others / others.sum()))
        life = period * self.period + span
        seen = ages[ages < life]
        periods, states = np.array(entered).T
        true = states[periods.searchsorted(np.floor(seen / self.period + 1e-9), side="right") - 1]
        shown = (self.shows[true].cumsum(axis=1)[:, :-1] < rng.random((len(seen), 1))).sum(axis=1)
        return SimulatedLife(life, [(age, self.labels[label]) for age, label in zip(seen.tolist(), shown, strict=True)])

    def describe(self, time_unit: str, signal: Signal) -> str:
        return (
            f"A part moves through {len(self.transition)} unseen states, each {number(math.exp(self.state_effect))} "
            f"times as likely to fail as the one before. An inspection every {amount(self.period, time_unit)} "
            f"shows {listing(self.labels, 'or')}, which hints at the state."
        )


def _path(start: Array, steps: Array) -> Array:
    """`start`, and then it times each of the stacked matrices in turn. Eight at a time saves most of the calls."""
    size = len(start)
    products = steps.reshape(-1, 8, size, size)
    for index in range(1, 8):
        products[:, index] = products[:, index - 1] @ products[:, index]
    firsts = [start]
    for product in products[:-1, -1]:
        firsts.append(firsts[-1].dot(product))
    return np.concatenate([start[None], np.einsum("bi,bkij->bkj", firsts, products).reshape(-1, size)])


def _survivors(belief: Array, hazards: Array) -> Array:
    """The belief among the parts that survive these hazards, however large they are."""
    weights = belief * np.exp(np.minimum(hazards[belief > 0].min() - hazards, 0.0))
    return weights / weights.sum()

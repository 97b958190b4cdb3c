"""The risk ahead, read straight from the readings, with no threshold and no shape of path.

Each sensor is kept as three moving averages and its mean over the life. From those and the age, one log-linear
regression for each stretch of the time ahead gives a hazard that is constant within the stretch.
"""

import math
from collections.abc import Callable, Mapping
from typing import Annotated, Any, ClassVar, Literal, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from app.engine.common.fields import LARGEST, Array, Number, Positive, Spec, Word, invalid
from app.engine.common.wording import amount, listing
from app.engine.models.base import SIGNAL, FormulaModel, SimulatedLife, Value, WeibullTime
from app.engine.spec.signal import Signal, Unusable
from app.engine.survival import Survival

MAX_INPUTS = 12
MAX_STRETCHES = 40
MEMORIES = np.array([0.002, 0.02, 0.15, np.inf])
"""Of the moving averages, in typical lives: a jump, a rise, a drift, and the whole life."""
TERMS_PER_INPUT = 4
AGE_TERMS = 2
_YOUNG = 0.05  # In typical lives. It keeps the logarithm of a new part's age finite.
_FARTHEST = 12.0  # On the asinh scale, 80,000 spreads from the centre. No sensor means more beyond it.
_LOG_HAZARDS = (-25.0, 20.0)  # In failures a typical life: as good as never, and as good as at once.


class HazardInput(Spec):
    """One sensor, which the model reads as `asinh((value − centre) / spread)`."""

    sensor: Word | None = None
    """By default, the signal itself."""
    centre: Number
    spread: Positive

    def scaled(self, values: Array) -> Array:
        """Readings on the scale that the regression takes."""
        return np.clip(np.arcsinh((values - self.centre) / self.spread), -_FARTHEST, _FARTHEST)


class Stretch(Spec):
    """The log of the hazard, in failures a typical life, from the end of the stretch before until `until` from now."""

    until: Positive
    intercept: Number
    coefficients: Annotated[list[Number], Field(max_length=AGE_TERMS + TERMS_PER_INPUT * MAX_INPUTS)]
    """For the age and its log; then for each input's level, jump, rise and distance from its own mean."""


class HazardState(NamedTuple):
    age: float
    """Of the last reading."""
    setback: float
    averages: Array
    """By memory and input."""
    weights: Array
    """The faded number of readings behind each average."""
    read_at: Array
    """The age at which each input was last read."""


def terms(ages: Array, averages: Array, typical_life: float) -> Array:
    """The regressions' columns, from averages by moment, memory and input."""
    fast, middle, slow, whole = averages.transpose(1, 0, 2)
    by_input = np.stack([fast, fast - middle, middle - slow, middle - whole], axis=2)
    share = ages / typical_life
    return np.column_stack([share, np.log(share + _YOUNG), by_input.reshape(len(ages), -1)])


class Hazard(FormulaModel[HazardState]):
    family: Literal["hazard"] = "hazard"
    typical_life: Positive
    by_age: WeibullTime
    """The life of a part that has not been read, and the least hazard beyond the last stretch."""
    inputs: Annotated[list[HazardInput], Field(min_length=1, max_length=MAX_INPUTS)]
    stretches: Annotated[list[Stretch], Field(min_length=1, max_length=MAX_STRETCHES)]
    grades: Annotated[dict[Word, Number], Field(max_length=50)] | None = None
    """The number that each word stands for, where the readings are grades."""

    reads_sensors: ClassVar[bool] = True
    draws_readings: ClassVar[bool] = False

    @model_validator(mode="after")
    def _sizes_agree(self) -> Self:
        wanted = AGE_TERMS + TERMS_PER_INPUT * len(self.inputs)
        for index, stretch in enumerate(self.stretches):
            if len(stretch.coefficients) != wanted:
                raise invalid(f"stretches/{index}/coefficients", f"must have {wanted} numbers for these inputs")
            if index and stretch.until <= self.stretches[index - 1].until:
                raise invalid(f"stretches/{index}/until", "must lie beyond the stretch before")
        return self

    def _arrays(self) -> tuple[Array, Array, Array]:
        """The stretches' edges from 0, their intercepts and their coefficients."""
        return self.derived(
            lambda: (
                np.array([0.0, *(each.until for each in self.stretches)]),
                np.array([each.intercept for each in self.stretches]),
                np.array([each.coefficients for each in self.stretches]),
            )
        )

    @property
    def sensors(self) -> list[str]:
        return [each.sensor for each in self.inputs if each.sensor]

    def check_value(self, value: Value) -> None:
        if self.grades is None:  # A word that is new to the grades is kept and flagged, for the next fit to learn.
            super().check_value(value)

    def stretch(self, factor: float, doubt: float) -> dict[str, Any]:
        return {
            "typical_life": self.typical_life * factor,
            "by_age": self.by_age.stretched(factor, doubt),
            "stretches": [each.model_copy(update={"until": each.until * factor}) for each in self.stretches],
        }

    def start(self, signal: Signal) -> HazardState:
        nothing = np.zeros((len(MEMORIES), len(self.inputs)))
        return HazardState(0.0, 0.0, nothing, nothing, np.zeros(len(self.inputs)))

    def _number(self, value: Value) -> float:
        if not isinstance(value, str):
            return value
        if value not in (self.grades or ()):
            raise Unusable(f"the model has not met the grade {value[:40]!r}; fit it again")
        return (self.grades or {})[value]

    def update(self, state: HazardState, age: float, value: Value, signal: Signal) -> HazardState:
        return self.update_sensors(state, age, {SIGNAL: value}, signal)

    def update_sensors(
        self, state: HazardState, age: float, values: Mapping[str, Value], signal: Signal
    ) -> HazardState:
        seen = np.full(len(self.inputs), np.nan)
        for index, each in enumerate(self.inputs):
            if (value := values.get(each.sensor or SIGNAL)) is not None:
                seen[index] = math.asinh((self._number(value) - each.centre) / each.spread)
        is_read = seen == seen
        if not is_read.any():
            raise Unusable(f"it has none of the sensors that the model reads ({self._names()})")
        seen = np.minimum(np.maximum(seen, -_FARTHEST), _FARTHEST)
        fading = np.exp(np.minimum(state.read_at - age, 0.0) / (self.typical_life * MEMORIES[:, None]))
        weights = np.where(is_read, state.weights * fading + 1, state.weights)
        averages = np.where(is_read, state.averages + (seen - state.averages) / np.maximum(weights, 1), state.averages)
        return HazardState(age, state.setback, averages, weights, np.where(is_read, age, state.read_at))

    def hazards_after(self, ages: Array, averages: Array) -> Callable[[Array], Array]:
        """For readings at these effective ages, the cumulative hazard as a function of the time since, by reading."""
        edges, intercepts, coefficients = self._arrays()
        logs = intercepts + terms(ages, averages, self.typical_life) @ coefficients.T
        rates = np.exp(np.minimum(np.maximum(logs, _LOG_HAZARDS[0]), _LOG_HAZARDS[1])) / self.typical_life
        starts, ends = edges[:-1, None], edges[1:, None]
        oldest = ages[:, None] + edges[-1]

        def hazards(times: Array) -> Array:
            beyond = np.maximum(times - edges[-1], 0.0)
            tail = np.maximum(rates[:, -1:] * beyond, self.by_age.hazard_between(oldest, beyond))
            return rates @ np.maximum(np.minimum(times, ends) - starts, 0.0) + tail

        return hazards

    def _hazard_ahead(self, state: HazardState, age: float) -> Any:
        """The cumulative hazard as a function of the time from `age`."""
        if not state.weights.any():
            return lambda times: self.by_age.hazard_between(max(age - state.setback, 0.0), times)
        hazards = self.hazards_after(np.array([max(state.age - state.setback, 0.0)]), state.averages[None])
        silence = max(age - state.age, 0.0)

        def since_reading(times: Array) -> Array:
            return hazards(times)[0]

        survived = since_reading(np.array([silence]))[0] if silence else 0.0
        return lambda times: since_reading(silence + times) - survived

    def survival(self, state: HazardState, age: float, signal: Signal) -> Survival:
        hazard = self._hazard_ahead(state, age)
        return Survival(lambda times: -hazard(times), self.typical_life / 4)

    def repaired(
        self, state: HazardState, age: float, age_share: float, signal_share: float, signal: Signal
    ) -> HazardState:
        """The age is set back, and each sensor moves towards its usual level, unless either would add to the risk."""
        setback = self.by_age.setback(age - state.setback, age_share)
        averages = np.arcsinh((1 - signal_share) * np.sinh(state.averages)) if signal_share else state.averages
        after = state._replace(setback=state.setback + setback, averages=averages)
        ahead = self._arrays()[0][1:]
        does_harm = (self.chances(after, age, signal, ahead) > self.chances(state, age, signal, ahead)).mean() > 0.5
        return state if does_harm else after

    def posterior(self, state: HazardState, age: float, signal: Signal) -> dict[str, Any]:
        first = self._arrays()[0][1:2]
        return {"hazard": min(self._hazard_ahead(state, age)(first).item() / first.item(), LARGEST)}

    def simulate(self, rng: np.random.Generator, ages: Array, signal: Signal) -> SimulatedLife:
        """The model says what follows from readings, but not how they arise."""
        return SimulatedLife(self.by_age.draw(rng), [])

    def _names(self) -> str:
        return listing([each.sensor or ("the grade" if self.grades else "the signal") for each in self.inputs])

    def describe(self, time_unit: str, signal: Signal) -> str:
        half = amount(float(self.by_age.span_of_hazard(0.0, np.log(2))), time_unit)
        return (
            f"The risk of failure is read from the age and from the level and recent rise of {self._names()}. "
            f"Left alone, half of all parts fail by {half}."
        )

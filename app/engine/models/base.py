"""What a family of models must supply."""

import math
from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import Annotated, Any, ClassVar, Generic, NamedTuple, Self, TypeVar
from weakref import finalize

import numpy as np
from pydantic import Field

from app.engine.common.fields import Array, Positive, Spec, invalid
from app.engine.common.lockstep import Steps, alone, together
from app.engine.life import RemainingLife, tabulated
from app.engine.spec.duty import Pace
from app.engine.spec.signal import Signal, Unusable
from app.engine.survival import Survival, chances_within

State = TypeVar("State", bound=tuple[Any, ...])
Derived = TypeVar("Derived")
Value = float | str
SIGNAL = ""
"""Among named sensors, the signal itself. No sensor can have this name."""
Shape = Annotated[float, Field(strict=True, ge=0.05, le=1000)]
SpikeLimit = Annotated[float, Field(strict=True, ge=2, le=1000)]
_derived: dict[int, Any] = {}
_paced: dict[int, dict[Pace, Any]] = {}
_MOST_PACES = 512  # Kept for one model. Beyond it, each asset has a duty of its own, and keeping them gains nothing.
_EXTREME_VALUE_DEVIATION = math.pi / math.sqrt(6)  # Of a Weibull life's log, times the shape.
_LEVELS_AHEAD = 13  # Enough for a chart's band to look smooth.


class SimulatedLife(NamedTuple):
    """When a drawn part fails, and its readings at those of the asked ages that it lives to see."""

    life: float
    readings: list[tuple[float, Value]]


class NewLevel(NamedTuple):
    """What a sound part's signal reads, and how far that differs from one such reading to the next."""

    level: float
    deviation: float


class Model(Spec, Generic[State]):
    """Turns a part's readings into a distribution of its remaining life.

    A state is a named tuple of numbers and arrays, whose size does not grow with the readings. Every method is pure.
    """

    needs_threshold: ClassVar[bool] = False
    learns_from_readings: ClassVar[bool] = True
    """When false, the plan is made for a new part and stands as the part ages."""
    reads_sensors: ClassVar[bool] = False
    """It is given every sensor, through `update_sensors`, and not only the signal that they make."""
    draws_readings: ClassVar[bool] = True
    """Its simulated lives have the readings that it learns from."""

    def __class_getitem__(cls, state: Any) -> type[Self]:
        # The state's type is for the type checker. Pydantic would build a class for each, which slows the start.
        return cls

    @abstractmethod
    def start(self, signal: Signal) -> State:
        """The state of a new part."""

    @abstractmethod
    def update(self, state: State, age: float, value: Value, signal: Signal) -> State:
        """The state after one more reading, no younger than the last. Raises `Unusable` if it cannot be used."""

    @abstractmethod
    def forecast(self, state: State, age: float, signal: Signal) -> Steps[RemainingLife]:
        """The remaining life at `age`, given that the part has survived to it."""

    @abstractmethod
    def repaired(self, state: State, age: float, age_share: float, signal_share: float, signal: Signal) -> State:
        """The state after a repair at `age` that takes away these shares of the effective age and of the signal."""

    @abstractmethod
    def simulate(self, rng: np.random.Generator, ages: Array, signal: Signal) -> SimulatedLife:
        """Draw one part, read at these rising ages."""

    @abstractmethod
    def describe(self, time_unit: str, signal: Signal) -> str:
        """The model in a sentence or two."""

    def remaining_life(self, state: State, age: float, signal: Signal) -> RemainingLife:
        """The `forecast` of one part alone."""
        return alone(self.forecast(state, age, signal))

    def as_given(self) -> dict[str, Any]:
        """As JSON, without the defaults, but with the family that it takes to read it back."""
        given = {"family": vars(self)["family"]} | self.model_dump(mode="json", exclude_unset=True)
        return given | {name: part.as_given() for name, part in vars(self).items() if isinstance(part, Model)}

    def derived(self, make: Callable[[], Derived]) -> Derived:
        """What `make` works out from the parameters, kept outside the model so that copies and comparisons miss it."""
        key = id(self)
        if key not in _derived:
            _derived[key] = make()
            finalize(self, _derived.pop, key, None)
        return _derived[key]

    def stretch(self, factor: float, doubt: float) -> dict[str, Any]:
        """The parameters that change if every time is `factor` times as long, give or take `doubt` in its log.

        None does for a family that takes no duty.
        """
        return {}

    def at_pace(self, pace: Pace) -> Self:
        """The model for a part that wears faster or slower than the usual one."""
        key = id(self)
        if key not in _paced:
            _paced[key] = {}
            finalize(self, _paced.pop, key, None)
        known = _paced[key]
        if (paced := known.get(pace)) is None:
            if len(known) >= _MOST_PACES:
                known.clear()
            paced = known[pace] = self.model_copy(update=self.stretch(math.exp(pace.log_factor), pace.doubt))
        return paced

    @property
    def signal_model(self) -> "Model[Any]":
        """The model that follows the signal's path: this one, unless it is made of several."""
        return self

    def update_sensors(self, state: State, age: float, values: Mapping[str, Value], signal: Signal) -> State:
        """`update` with all that was read. The signal itself is under `SIGNAL`."""
        return self.update(state, age, values[SIGNAL], signal)

    def next_values(self, state: State, age: float, signal: Signal, chances: Array) -> Array | None:
        """The quantiles of the reading that will be taken at `age`, for a family that can tell."""
        return None

    def new_level(self, signal: Signal) -> NewLevel | None:
        """What a new part reads, if the model knows."""
        return None

    def typical_levels(self, signal: Signal) -> dict[str, float]:
        """The levels of the signal that the parameters stand for, each by what it is, to check against the readings."""
        return {}

    def check(self, signal: Signal) -> None:
        """Raise a validation error if the model makes no sense with this signal."""

    def check_value(self, value: Value) -> None:
        """Raise `ValueError` for a value of the wrong kind, which is a mistake and not a measurement."""
        if isinstance(value, str):
            raise ValueError(f"must be a number, not the text {value[:40]!r}; only a model of grades takes labels")

    def level(self, state: State, signal: Signal) -> float | None:
        """The estimated level of a noisy signal. `None` means that the last reading stands for it."""
        return None

    def update_companion(self, state: State, age: float, value: float) -> State:
        """Called after `update`, for a reading that also gives the signal's companion."""
        return state

    def surprise(self, state: State, age: float, value: float, signal: Signal) -> float | None:
        """By how many deviations a reading is worse than its forecast, for a family that can tell."""
        return None

    def is_spike(self, state: State, age: float, value: Value, signal: Signal) -> bool:
        """Whether the reading is so far from what was expected that it should wait for a second one."""
        return False

    def posterior(self, state: State, age: float, signal: Signal) -> dict[str, Any]:
        """What the readings have taught, for people to see."""
        return {}

    def warnings(self, state: State, signal: Signal) -> list[str]:
        """What is odd about the readings so far."""
        return []

    @property
    def sensors(self) -> list[str]:
        """Those that it reads beside the signal."""
        return []

    @property
    def reading_interval(self) -> float | None:
        """The gap between readings that the model itself assumes."""
        return None

    def chances(self, state: State, age: float, signal: Signal, times: Array) -> Array:
        """The chance of failing within each of a few times. A family may do without the whole table."""
        return self.remaining_life(state, age, signal).cdf(times)

    def chances_for(self, states: Sequence[State], ages: Array, signal: Signal, times: Array) -> Array:
        """The same for several states, each with its age and its row of times."""
        moments = zip(states, ages.tolist(), times, strict=True)
        return np.array([self.chances(state, age, signal, row) for state, age, row in moments])

    def signal_ahead(self, state: State, age: float, signal: Signal, times: Array) -> Array | None:
        """For a chart: the signal at these times from `age`, in three rows for a fast, typical and slow course."""
        return None

    def new_life(self, signal: Signal) -> RemainingLife:
        """The life of a new part."""
        return self.remaining_life(self.start(signal), 0.0, signal)


class FormulaModel(Model[State]):
    """A model whose remaining life has a formula. It supplies that, and gets the rest."""

    @abstractmethod
    def survival(self, state: State, age: float, signal: Signal) -> Survival:
        """From `age`, given that the part has survived to it."""

    def forecast(self, state: State, age: float, signal: Signal) -> Steps[RemainingLife]:
        return tabulated(self.survival(state, age, signal))

    def chances(self, state: State, age: float, signal: Signal, times: Array) -> Array:
        return self.survival(state, age, signal).chances(times)

    def chances_for(self, states: Sequence[State], ages: Array, signal: Signal, times: Array) -> Array:
        moments = zip(states, ages.tolist(), strict=True)
        return chances_within([self.survival(state, age, signal) for state, age in moments], times)


class ThresholdModel(FormulaModel[State]):
    """A model in which the part fails when its signal reaches the threshold. Its state's first field is its age."""

    needs_threshold: ClassVar[bool] = True

    def signal_ahead(self, state: State, age: float, signal: Signal, times: Array) -> Array | None:
        """Through the 5%, 50% and 95% times at which it reaches each level on its way."""
        now = self.present_level(state, signal)
        levels = now + (signal.limit - now) * np.linspace(0, 1, _LEVELS_AHEAD)
        lives = together(
            self.forecast(state, float(state[0]), signal.model_copy(update={"threshold": each}))
            for each in levels[1:].tolist()
        )
        reached = np.array([np.zeros(3), *(np.minimum(life.at_scores([-1.645, 0, 1.645]), 1e200) for life in lives)])
        return np.array([np.interp(times + age - state[0], column, levels) for column in reached.T])

    @abstractmethod
    def present_level(self, state: State, signal: Signal) -> float:
        """The signal as the state has it."""

    @abstractmethod
    def onward(self, state: State, signal: Signal) -> "ThresholdModel[Any]":
        """The model whose new part is this part as the state knows it. It simulates the rest of a life."""

    @abstractmethod
    def starting_level(self, signal: Signal) -> float:
        """The signal of a typical new part."""

    def new_level(self, signal: Signal) -> NewLevel:
        return NewLevel(self.starting_level(signal), 0.0)

    def typical_levels(self, signal: Signal) -> dict[str, float]:
        return {"a new part": self.starting_level(signal)}

    def check(self, signal: Signal) -> None:
        start = self.starting_level(signal)
        if signal.is_past(start):
            side, other = ("above", "falling") if signal.direction == "rising" else ("below", "rising")
            raise invalid(
                "signal/threshold",
                f"must be {side} the model's starting level of {start:.6g} for a {signal.direction} signal; "
                f"move the threshold or the starting level, or set signal.direction to '{other}'",
            )


class WeibullTime(Spec):
    """`R(t) = exp(−(t/scale)^shape)`."""

    shape: Shape
    scale: Positive

    def hazard_between(self, start: Array | float, span: Array | float) -> Array:
        """The cumulative hazard from `start` over `span`, exact even when `span` is tiny beside `start`."""
        with np.errstate(all="ignore"):
            end = np.asarray(start + span)
            if isinstance(start, float) and start == 0:
                return np.minimum((end / self.scale) ** self.shape, 1e300)
            share = -np.expm1(-self.shape * np.log1p(span / np.maximum(start, 1e-300)))
            return np.fmax(np.minimum((end / self.scale) ** self.shape, 1e300) * share, 0.0)

    def span_of_hazard(self, start: float, hazard: Array | float) -> Array:
        """The inverse of `hazard_between`."""
        with np.errstate(all="ignore"):
            if start <= 0:
                return self.scale * np.asarray(hazard) ** (1 / self.shape)
            ratio = np.log(hazard) - self.shape * np.log(start / self.scale)
            return np.maximum(start * np.expm1(np.logaddexp(0.0, ratio) / self.shape), 1e-200)

    def log_density(self, time: Array) -> Array:
        """The log of the density of ending at each time."""
        scaled = np.log(np.maximum(time / self.scale, 1e-300))
        return (
            np.log(self.shape / self.scale) + (self.shape - 1) * scaled - np.exp(np.minimum(self.shape * scaled, 690))
        )

    def stretched(self, factor: float, doubt: float = 0.0) -> Self:
        """With the mean of the life's log moved by the factor's, and the doubt added to its deviation."""
        shape = 1 / math.hypot(1 / self.shape, doubt / _EXTREME_VALUE_DEVIATION) if doubt else self.shape
        scale = self.scale * factor * math.exp(np.euler_gamma * (1 / shape - 1 / self.shape))
        return self.model_copy(update={"shape": shape, "scale": scale})

    def draw(self, rng: np.random.Generator) -> float:
        """One random time."""
        return float(self.scale * rng.weibull(self.shape))

    def setback(self, effective_age: float, share: float) -> float:
        """The age that a repair takes off. None where the hazard falls with age, as a repair must not do harm."""
        return share * effective_age if self.shape > 1 else 0.0


def numeric(value: Value) -> float:
    """The value, if it is a number. Raises `Unusable` for a label."""
    if isinstance(value, str):
        raise Unusable(f"the model needs a number, and {value!r} is a label")
    return value


def readings_until(life: float, ages: Array, values: Array) -> SimulatedLife:
    """A simulated life, with those of the readings that come before its end."""
    alive = ages < life
    return SimulatedLife(life, list(zip(ages[alive].tolist(), values[alive].tolist(), strict=True)))

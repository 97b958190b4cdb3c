"""What a family of models must supply."""

from abc import abstractmethod
from typing import Annotated, Any, ClassVar, Generic, NamedTuple, TypeVar

import numpy as np
from pydantic import Field

from app.engine.fields import Array, Positive, Spec, invalid
from app.engine.life import RemainingLife
from app.engine.signal import Signal, Unusable

State = TypeVar("State", bound=tuple[Any, ...])
Value = float | str
Shape = Annotated[float, Field(strict=True, ge=0.05, le=1000)]
SpikeLimit = Annotated[float, Field(strict=True, ge=2, le=1000)]


class SimulatedLife(NamedTuple):
    """When a drawn part fails, and its readings at those of the asked ages that it lives to see."""

    life: float
    readings: list[tuple[float, Value]]


class Model(Spec, Generic[State]):
    """Turns a part's readings into a distribution of its remaining life.

    A state is a named tuple of numbers and arrays, whose size does not grow with the readings. Every method is pure.
    """

    learns_from_readings: ClassVar[bool] = True
    """When false, the plan is made for a new part and stands as the part ages."""

    @abstractmethod
    def start(self, signal: Signal) -> State:
        """The state of a new part."""

    @abstractmethod
    def update(self, state: State, age: float, value: Value, signal: Signal) -> State:
        """The state after one more reading, no younger than the last. Raises `Unusable` if it cannot be used."""

    @abstractmethod
    def remaining_life(self, state: State, age: float, signal: Signal) -> RemainingLife:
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

    def check(self, signal: Signal) -> None:
        """Raise a validation error if the model makes no sense with this signal."""

    def check_value(self, value: Value) -> None:
        """Raise `ValueError` for a value of the wrong kind, which is a mistake and not a measurement."""
        if isinstance(value, str):
            raise ValueError(f"must be a number, not the text {value[:40]!r}; only a hidden_state type takes labels")

    def level(self, state: State, signal: Signal) -> float | None:
        """The estimated level of a noisy signal. `None` means that the last reading stands for it."""
        return None

    def is_spike(self, state: State, age: float, value: Value, signal: Signal) -> bool:
        """Whether the reading is so far from what was expected that it should wait for a second one."""
        return False

    def posterior(self, state: State, age: float, signal: Signal) -> dict[str, Any]:
        """What the readings have taught, for people to see."""
        return {}

    def warnings(self, state: State, signal: Signal) -> list[str]:
        return []

    @property
    def reading_interval(self) -> float | None:
        """The gap between readings that the model itself assumes."""
        return None

    def new_life(self, signal: Signal) -> RemainingLife:
        return self.remaining_life(self.start(signal), 0.0, signal)


class ThresholdModel(Model[State]):
    """A model in which the part fails when its signal reaches the threshold."""

    @abstractmethod
    def starting_level(self, signal: Signal) -> float:
        """The signal of a typical new part."""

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
        scaled = np.log(np.maximum(time / self.scale, 1e-300))
        return (
            np.log(self.shape / self.scale) + (self.shape - 1) * scaled - np.exp(np.minimum(self.shape * scaled, 690))
        )

    def draw(self, rng: np.random.Generator) -> float:
        return float(self.scale * rng.weibull(self.shape))

    def setback(self, effective_age: float, share: float) -> float:
        """The age that a repair takes off. None where the hazard falls with age, as a repair must not do harm."""
        return share * effective_age if self.shape > 1 else 0.0


def numeric(value: Value) -> float:
    if isinstance(value, str):
        raise Unusable(f"the model needs a number, and {value!r} is a label")
    return value


def readings_until(life: float, ages: Array, values: Array) -> SimulatedLife:
    alive = ages < life
    return SimulatedLife(life, list(zip(ages[alive].tolist(), values[alive].tolist(), strict=True)))

"""Wear that only grows: a gamma process (Rausch ch. 3; Du)."""

import math
from typing import Any, Literal, NamedTuple, Self

import numpy as np
from pydantic import model_validator
from scipy.special import betainc, betaincinv, betaln, gammainc, gammaincc, gammaincinv, gammaln

from app.engine.common.fields import Array, Number, Positive, Spec, invalid
from app.engine.common.wording import number
from app.engine.models.base import SimulatedLife, SpikeLimit, ThresholdModel, Value, numeric, readings_until
from app.engine.spec.signal import Signal, Unusable
from app.engine.survival import Survival

_UNDERFLOW = 1e-280
_VAST_ROOM = 1e-9  # The rate over the room, below which their share has lost its digits and its complement has not.
_LATE = -5  # A log chance below which one minus the upper tail has lost its digits.


class RatePrior(Spec):
    """How the rate differs between parts: a gamma distribution."""

    shape: Positive
    rate: Positive


class GammaState(NamedTuple):
    age: float
    wear: float
    hidden_time: float
    """Time whose wear a repair removed before any reading saw it."""
    removed_wear: float
    """Wear that was read and then removed by a repair. It still tells of the rate."""
    fell: bool


class Gamma(ThresholdModel[GammaState]):
    """Wear starts at `initial` and grows over `dt` by Gamma(`shape`·dt, rate)."""

    family: Literal["gamma"] = "gamma"
    shape: Positive
    rate: Positive | None = None
    rate_prior: RatePrior | None = None
    initial: Number = 0.0
    spike_limit: SpikeLimit | None = None
    """A reading this many deviations off its forecast waits for a second one."""

    @model_validator(mode="after")
    def _one_rate(self) -> Self:
        if (self.rate is None) == (self.rate_prior is None):
            raise invalid("rate", "give either rate, if all parts wear alike, or rate_prior, if they differ")
        return self

    def starting_level(self, signal: Signal) -> float:
        return self.initial

    def present_level(self, state: GammaState, signal: Signal) -> float:
        return self.initial + signal.sign * state.wear

    def stretch(self, factor: float, doubt: float) -> dict[str, Any]:
        changes: dict[str, Any] = {"shape": self.shape / factor}
        if doubt:  # A rate's squared coefficient of variation is one over its prior's shape.
            prior = self.rate_prior
            shape = 1 / (doubt**2 + (1 / prior.shape if prior else 0.0))
            mean = prior.shape / prior.rate if prior else self.rate or 0.0
            changes |= {"rate": None, "rate_prior": RatePrior.model_construct(shape=shape, rate=shape / mean)}
        return changes

    def start(self, signal: Signal) -> GammaState:
        return GammaState(0.0, 0.0, 0.0, 0.0, False)

    def update(self, state: GammaState, age: float, value: Value, signal: Signal) -> GammaState:
        wear = signal.sign * (numeric(value) - self.initial)
        if wear < -abs(signal.limit - self.initial):  # Such as the −9999 of a sensor that is off.
            raise Unusable(f"{value:g} is far better than a new part's {self.initial:g}, which wear cannot be")
        return GammaState(age, wear, state.hidden_time, state.removed_wear, wear < state.wear)

    def _rate_posterior(self, state: GammaState, prior: RatePrior) -> tuple[float, float]:
        watched = state.age - state.hidden_time
        return prior.shape + self.shape * watched, prior.rate + max(state.wear + state.removed_wear, 0.0)

    def _expected_rate(self, state: GammaState) -> float:
        if self.rate_prior is None:
            return self.rate or 0.0
        shape, rate = self._rate_posterior(state, self.rate_prior)
        return shape / rate

    def survival(self, state: GammaState, age: float, signal: Signal) -> Survival:
        room = max(signal.sign * (signal.limit - self.initial) - state.wear, 1e-300)
        scaled_room = self._expected_rate(state) * room
        typical = (scaled_room + 0.3) / self.shape
        unread = max(age - state.age, 0.0)
        if self.rate_prior is None:
            return Survival(_at_a_known_rate, typical, (self.shape, scaled_room), unread)
        shape, rate = self._rate_posterior(state, self.rate_prior)
        formula = _with_vast_room if rate < _VAST_ROOM * room else _at_a_learnt_rate
        return Survival(formula, typical, (self.shape, shape, rate, room), unread)

    def onward(self, state: GammaState, signal: Signal) -> "Gamma":
        changes: dict[str, Any] = {"initial": self.present_level(state, signal)}
        if self.rate_prior is not None:
            shape, rate = self._rate_posterior(state, self.rate_prior)
            changes["rate_prior"] = RatePrior.model_construct(shape=shape, rate=rate)
        return self.model_copy(update=changes)

    def next_values(self, state: GammaState, age: float, signal: Signal, chances: Array) -> Array:
        steps = self.shape * (age - state.age)
        if self.rate_prior is None:
            rises = gammaincinv(steps, chances) / self._expected_rate(state)
        else:
            shape, rate = self._rate_posterior(state, self.rate_prior)
            share = betaincinv(steps, shape, chances)
            rises = rate * share / np.maximum(1 - share, 1e-16)
        return self.present_level(state, signal) + signal.sign * rises

    def _step(self, state: GammaState, age: float, value: float, signal: Signal) -> tuple[float, float, float]:
        """The wear since the last reading, its mean and its deviation, each times the rate."""
        steps = self.shape * (age - state.age)
        doubt = steps**2 / self._rate_posterior(state, self.rate_prior)[0] if self.rate_prior else 0.0
        rise = signal.sign * (value - self.initial) - state.wear
        # The 1 allows for the long tail of a short step.
        return rise * self._expected_rate(state), steps, math.sqrt(1 + steps + doubt)

    def surprise(self, state: GammaState, age: float, value: float, signal: Signal) -> float:
        rise, mean, deviation = self._step(state, age, value, signal)
        return (rise - mean) / deviation

    def is_spike(self, state: GammaState, age: float, value: Value, signal: Signal) -> bool:
        """Wear never falls, so a reading that shows less of it always waits for a second one."""
        rise, mean, deviation = self._step(state, age, numeric(value), signal)
        return rise < 0 < state.wear or max(rise - mean, -rise) > (self.spike_limit or math.inf) * deviation

    def repaired(
        self, state: GammaState, age: float, age_share: float, signal_share: float, signal: Signal
    ) -> GammaState:
        removed = signal_share * max(state.wear, 0.0)
        unread = signal_share * (age - state.age)
        return GammaState(
            state.age + unread, state.wear - removed, state.hidden_time + unread, state.removed_wear + removed, False
        )

    def posterior(self, state: GammaState, age: float, signal: Signal) -> dict[str, Any]:
        if self.rate_prior is None:
            return {}
        shape, rate = self._rate_posterior(state, self.rate_prior)
        return {"shape": shape, "rate": rate}

    def warnings(self, state: GammaState, signal: Signal) -> list[str]:
        if not state.fell:
            return []
        return [
            "The last reading shows less wear than the one before, which a gamma model does not expect. "
            "If this is common, a linear model with noise suits the signal better."
        ]

    def simulate(self, rng: np.random.Generator, ages: Array, signal: Signal) -> SimulatedLife:
        prior = self.rate_prior
        rate = max(rng.gamma(prior.shape) / prior.rate, 1e-100) if prior else self.rate or 0.0
        room = signal.sign * (signal.limit - self.initial) * rate
        times = np.concatenate([[0.0], ages])
        wear = np.concatenate([[0.0], rng.gamma(self.shape * np.diff(times)).cumsum()])
        while wear[-1] < room:
            span = (room + 1) / self.shape
            times = np.append(times, times[-1] + span)
            wear = np.append(wear, wear[-1] + rng.gamma(self.shape * span))
        after = int(wear.searchsorted(room))
        early, late = times[after - 1 : after + 1]
        low, high = wear[after - 1 : after + 1]
        for _ in range(20):  # Halve the interval of the crossing, drawing the gamma bridge at its middle.
            half = (late - early) / 2
            middle = low + (high - low) * rng.beta(self.shape * half, self.shape * half)
            early, late, low, high = (
                (early, late - half, low, middle) if middle >= room else (early + half, late, middle, high)
            )
        return readings_until(float(late), ages, self.initial + signal.sign * wear[1 : len(ages) + 1] / rate)

    def describe(self, time_unit: str, signal: Signal) -> str:
        speed = self.shape / self._expected_rate(self.start(signal))
        parts = "Each part has its own pace, learnt from its readings" if self.rate_prior else "All parts wear alike"
        unit = f" {signal.unit}" if signal.unit else ""
        return (
            f"Wear starts at {number(self.initial, 3)} and builds up in random steps, by about "
            f"{number(speed)}{unit} per {time_unit}. {parts}."
        )


def _at_a_known_rate(x: Array, steps: Array, scaled_room: Array) -> Array:
    return log_gamma_below(steps * x, scaled_room)


def _at_a_learnt_rate(x: Array, steps: Array, shape: Array, rate: Array, room: Array) -> Array:
    return log_beta_below(steps * x, shape, rate, room)


def _with_vast_room(x: Array, steps: Array, shape: Array, rate: Array, room: Array) -> Array:
    return np.log1p(-betainc(shape, steps * x, rate / (rate + room)))


def _at(values: Array | float, where: np.ndarray) -> Array | float:
    return values if isinstance(values, float) else np.broadcast_to(values, where.shape)[where]


def log_gamma_below(shape: Array, bound: Array | float) -> Array:
    """`log P(shape, bound)`, exact in both tails."""
    result = np.log1p(-gammaincc(shape, bound))
    late = result < _LATE
    if late.any():
        far = shape[late]
        bound = _at(bound, late)
        chance = gammainc(far, bound)
        series = far * np.log(bound) - bound - gammaln(far + 1) - np.log1p(-bound / (far + 1))
        result[late] = np.where(chance > _UNDERFLOW, np.log(chance), series)
    return result


def log_beta_below(steps: Array, shape: Array | float, rate: Array | float, room: Array | float) -> Array:
    """The log of the chance that the wear stays under `room`: Rausch's integral 3.45 in closed form."""
    share = room / (rate + room)
    chance = betainc(steps, shape, share)
    result = np.log(chance)
    if (late := chance <= _UNDERFLOW).any():
        far = steps[late]
        shape = _at(shape, late)
        share = _at(share, late)
        lead = far * np.log(share) + shape * np.log1p(-share) - np.log(far) - betaln(far, shape)
        result[late] = lead - np.log1p(-share * (far + shape) / (far + 1))
    return result

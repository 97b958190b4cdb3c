"""Linear, exponential and power-law drift with Brownian motion (Elwany and Gebraeel §4).

A Kalman filter on (level, drift) replaces the paper's equations 8–12. It gives the same posterior, and also takes
measurement noise and a reading at age 0.
"""

import math
from abc import abstractmethod
from functools import cache
from typing import Annotated, Any, Literal, NamedTuple

import numpy as np
from pydantic import Field, field_validator
from scipy.special import erfcx, log_ndtr, ndtri, roots_hermitenorm, roots_legendre

from app.engine.common.fields import Array, NonNegative, Number, invalid
from app.engine.common.numerics import log_sum_exp
from app.engine.common.wording import number
from app.engine.models.base import (
    NewLevel,
    SimulatedLife,
    SpikeLimit,
    ThresholdModel,
    Value,
    numeric,
    readings_until,
)
from app.engine.spec.signal import Signal, Unusable
from app.engine.survival import Survival

_SURE_LEVEL = 1e-9  # Its deviation, as a share of the room.
_FAR_BACK = -5  # Below this score, erfcx heads for overflow, and the plain form is exact.
_OUT_OF_REACH = 6.5  # Deviations. The threshold then cuts off nothing, and Gauss-Hermite nodes do.
_SMOOTH = 0.4  # Below this roughness, half the nodes do.
_WIDEST_SCORE = 5.5  # A normal has two parts in a hundred million beyond.


class WienerState(NamedTuple):
    """The normal posterior of the transformed signal's level and drift at `age`."""

    age: float
    level: float
    drift: float
    level_variance: float
    covariance: float
    drift_variance: float


class Wiener(ThresholdModel[WienerState]):
    """The transformed signal is `intercept + drift·t` plus Brownian motion of variance `diffusion`·t."""

    intercept_mean: Number
    intercept_variance: NonNegative = 0.0
    drift_mean: Number
    """Negative for a signal that falls."""
    drift_variance: NonNegative
    correlation: Annotated[float, Field(strict=True, ge=-1, le=1)] = 0.0
    diffusion: NonNegative
    noise: NonNegative = 0.0
    """The variance of each reading's own error, on the transformed scale."""
    offset: Number = 0.0
    crossing: Literal["first_passage", "level"] = "first_passage"
    spike_limit: SpikeLimit | None = None
    """A reading this many deviations from its forecast waits for a second one."""

    @abstractmethod
    def _straighten(self, excess: float) -> float:
        """The transform of a value less the offset. Raises `Unusable` outside its domain."""

    @abstractmethod
    def _bend(self, level: Array) -> Array:
        """The inverse of `_straighten`."""

    def _side(self, signal: Signal) -> float:
        """−1 for a curve that falls away from below its offset: the mirror image of one that rises from above it."""
        falls_away = signal.direction == "falling" and signal.threshold is not None and signal.threshold < self.offset
        return -1.0 if falls_away else 1.0

    def transform(self, value: float, signal: Signal) -> float:
        """A reading on the scale on which wear goes in a straight line."""
        return self._straighten(self._side(signal) * (value - self.offset))

    def restore(self, level: Array | float, signal: Signal) -> Array:
        """The inverse of `transform`."""
        with np.errstate(all="ignore"):
            return self.offset + self._side(signal) * np.clip(self._bend(np.asarray(level)), -1e100, 1e100)

    def heading(self, signal: Signal) -> float:
        """The sign of a drift that leads to the threshold."""
        return signal.sign * self._side(signal)

    def starting_level(self, signal: Signal) -> float:
        return float(self.restore(self.intercept_mean, signal))

    def new_level(self, signal: Signal) -> NewLevel:
        level = self.starting_level(signal)
        # On a curved scale the deviation is taken from three of them to the good side, where it is asked about.
        better = self.intercept_mean - 3 * self.heading(signal) * math.sqrt(self.intercept_variance + self.noise)
        return NewLevel(level, abs(float(self.restore(better, signal)) - level) / 3)

    def present_level(self, state: WienerState, signal: Signal) -> float:
        return float(self.restore(state.level, signal))

    def check(self, signal: Signal) -> None:
        if signal.threshold is not None:
            try:
                self.transform(signal.threshold, signal)
            except Unusable as error:
                raise invalid("signal/threshold", f"cannot be reached: {error}; move it, or model.offset") from None
        super().check(signal)

    def stretch(self, factor: float, doubt: float) -> dict[str, Any]:
        return {
            "drift_mean": self.drift_mean / factor,
            "drift_variance": (self.drift_variance + (doubt * self.drift_mean) ** 2) / factor**2,
            "diffusion": self.diffusion / factor,
        }

    def start(self, signal: Signal) -> WienerState:
        covariance = self.correlation * math.sqrt(self.intercept_variance * self.drift_variance)
        return WienerState(
            0.0, self.intercept_mean, self.drift_mean, self.intercept_variance, covariance, self.drift_variance
        )

    def _forecast(self, state: WienerState, age: float) -> tuple[float, float, float]:
        """The level at `age`, its variance, and its covariance with the drift."""
        gap = age - state.age
        covariance = state.covariance + gap * state.drift_variance
        variance = state.level_variance + gap * (state.covariance + covariance + self.diffusion)
        return state.level + gap * state.drift, max(variance, 0.0), covariance

    def update(self, state: WienerState, age: float, value: Value, signal: Signal) -> WienerState:
        seen = self.transform(numeric(value), signal)
        level, variance, covariance = self._forecast(state, age)
        total = variance + self.noise
        if total <= 1e-200:  # The model was sure of the level. An exact reading overrules it, and teaches no more.
            return WienerState(age, seen, state.drift, 0.0, 0.0, state.drift_variance)
        surprise, kept = seen - level, self.noise / total
        return WienerState(
            age,
            seen - kept * surprise,
            state.drift + covariance / total * surprise,
            variance * kept,
            covariance * kept,
            max(state.drift_variance - covariance / total * covariance, 0.0),
        )

    def onward(self, state: WienerState, signal: Signal) -> "Wiener":
        both = math.sqrt(state.level_variance * state.drift_variance)
        posterior = {
            "intercept_mean": state.level,
            "intercept_variance": state.level_variance,
            "drift_mean": state.drift,
            "drift_variance": state.drift_variance,
            "correlation": min(max(state.covariance / both, -1.0), 1.0) if both else 0.0,
        }
        return self.model_copy(update=posterior)

    def next_values(self, state: WienerState, age: float, signal: Signal, chances: Array) -> Array:
        level, variance, _ = self._forecast(state, age)
        return self.restore(level + math.sqrt(variance + self.noise) * ndtri(chances), signal)

    def surprise(self, state: WienerState, age: float, value: float, signal: Signal) -> float:
        level, variance, _ = self._forecast(state, age)
        excess = self.heading(signal) * (self.transform(value, signal) - level)
        if variance + self.noise > 0:
            return excess / math.sqrt(variance + self.noise)
        return math.copysign(math.inf, excess) if excess else 0.0

    def is_spike(self, state: WienerState, age: float, value: Value, signal: Signal) -> bool:
        limit = self.spike_limit
        return limit is not None and limit < abs(self.surprise(state, age, numeric(value), signal)) < math.inf

    def level(self, state: WienerState, signal: Signal) -> float | None:
        return self.present_level(state, signal) if self.noise > 0 else None

    def survival(self, state: WienerState, age: float, signal: Signal) -> Survival:
        heading = self.heading(signal)
        room = max(heading * (self.transform(signal.limit, signal) - state.level), 1e-150)
        drift = heading * state.drift
        deviation = math.sqrt(state.level_variance)
        # The drift given the level, since the two are correlated.
        lean = state.covariance / deviation if deviation > 0 else 0.0
        drift_variance = max(state.drift_variance - lean * lean, 0.0)
        reach = room + deviation
        speed = abs(drift) + math.sqrt(state.drift_variance) + self.diffusion / reach
        typical = reach / max(speed, 1e-100 * reach)
        # A drift that may be zero or negative leaves a tail too heavy to have a mean.
        finite_mean = state.drift_variance == 0 and drift > 0
        unread = max(age - state.age, 0.0)
        if self.diffusion == 0 and room > 8 * deviation > 0:
            straight = (room, drift, state.level_variance, state.covariance, state.drift_variance)
            return Survival(_still_short, typical, straight, unread, finite_mean)
        if deviation <= _SURE_LEVEL * room:
            return Survival(self._log_survival, typical, (room, drift, drift_variance), unread, finite_mean)
        spread = math.sqrt(typical * (drift_variance * typical + self.diffusion))
        scores, log_weights = _level_nodes(room, deviation, abs(deviation + lean * typical) / max(spread, 1e-300))
        rooms = (room - deviation * scores)[:, None]
        drifts = (drift + lean * scores)[:, None]
        parameters = (rooms, drifts, drift_variance, log_weights[:, None])
        return Survival(self._over_levels, typical, parameters, unread, finite_mean)

    def _over_levels(self, x: Array, rooms: Array, drifts: Array, drift_variance: Array, log_weights: Array) -> Array:
        """Averaged over where the true level may be, with a row for each such place."""
        return log_sum_exp(self._log_survival(x, rooms, drifts, drift_variance) + log_weights)

    def _log_survival(self, x: Array, room: Array, drift: Array, drift_variance: Array) -> Array:
        """Equation 15, and for first passage the paths that cross and come back."""
        spread = np.maximum(np.sqrt(x * (drift_variance * x + self.diffusion)), 1e-9 * room)
        below = (room - drift * x) / spread
        result = log_ndtr(below)
        if self.diffusion == 0:
            return result
        if self.crossing == "level":
            # Where the drift leads away, this chance rises again with time, which a survival function cannot.
            turn = np.divide(room * self.diffusion, -drift * self.diffusion - 2 * room * drift_variance)
            has_turned = (turn > 0) & (x > turn)
            at_the_turn = (room - drift * turn) / np.sqrt(turn * (drift_variance * turn + self.diffusion))
            return np.where(has_turned, log_ndtr(at_the_turn), result) if has_turned.any() else result
        back = (2 * drift_variance * room * x / self.diffusion + drift * x + room) / spread
        # exp(2μd/σ² + 2vd²/σ⁴)·Φ(−back). The exponent equals (back² − below²)/2, so erfcx spares the cancellation.
        returned = np.log(0.5 * erfcx(back * math.sqrt(0.5))) - 0.5 * below * below
        if back.min() < _FAR_BACK:
            pull = room / self.diffusion
            returned = np.where(
                back < _FAR_BACK, 2 * pull * (drift + drift_variance * pull) + log_ndtr(-back), returned
            )
        return result + np.log1p(-np.minimum(np.exp(returned - result), 1.0))

    def repaired(
        self, state: WienerState, age: float, age_share: float, signal_share: float, signal: Signal
    ) -> WienerState:
        if signal_share == 0:
            return state
        level = state.level
        new = self.starting_level(signal)
        if self.heading(signal) * (level - self.intercept_mean) > 0:
            now = float(self.restore(level, signal))
            try:
                level = self.transform(new + (1 - signal_share) * (now - new), signal)
            except Unusable:  # Rounding has put the new level on the offset itself.
                level = self.intercept_mean
        # The wear since the last reading shrinks by the same share, as if that much of the time had not passed.
        return state._replace(age=state.age + signal_share * (age - state.age), level=level)

    def posterior(self, state: WienerState, age: float, signal: Signal) -> dict[str, Any]:
        level = self.present_level(state, signal)
        return {"drift_mean": state.drift, "drift_variance": state.drift_variance, "level": level}

    def warnings(self, state: WienerState, signal: Signal) -> list[str]:
        if self.heading(signal) * state.drift >= 0:
            return []
        return ["The signal is drifting away from its threshold. Check signal.direction and the sign of drift_mean."]

    def simulate(self, rng: np.random.Generator, ages: Array, signal: Signal) -> SimulatedLife:
        heading = self.heading(signal)
        limit = self.transform(signal.limit, signal)
        room = drift = 0.0
        while room <= 0:  # A part that is born failed is never fitted.
            first, second = rng.standard_normal(2)
            room = heading * (limit - self.intercept_mean - math.sqrt(self.intercept_variance) * first)
            mixed = self.correlation * first + math.sqrt(1 - self.correlation**2) * second
            drift = heading * (self.drift_mean + math.sqrt(self.drift_variance) * mixed)
        life = _first_passage(rng, room, drift, self.diffusion)
        times = ages[ages < life]
        gaps = np.diff(times, prepend=0.0)
        steps = np.sqrt(self.diffusion * gaps)[:, None] * rng.standard_normal((len(times), 3))
        if math.isinf(life):
            rooms = np.abs(room - drift * times + steps[:, 0].cumsum())
        else:  # Given the time of first passage, the distance left is a three-dimensional Bessel bridge.
            left = life - times
            bridge = left[:, None] * (steps / np.sqrt(left * (left + gaps))[:, None]).cumsum(axis=0)
            bridge[:, 0] += room * left / life
            rooms = np.linalg.norm(bridge, axis=1)
        levels = limit - heading * rooms + math.sqrt(self.noise) * rng.standard_normal(len(times))
        return readings_until(life, times, self.restore(levels, signal))

    def _describe(self, shape: str, signal: Signal) -> str:
        parts = "Each part has its own pace, learnt from its readings" if self.drift_variance else "Parts age alike"
        noise = " Readings are noisy, so they are smoothed." if self.noise else ""
        return f"The signal starts near {number(self.starting_level(signal), 3)} and {shape}. {parts}.{noise}"


class Linear(Wiener):
    family: Literal["linear"] = "linear"

    def _side(self, signal: Signal) -> float:
        return 1.0

    def _straighten(self, excess: float) -> float:
        return excess

    def _bend(self, level: Array) -> Array:
        return level

    def describe(self, time_unit: str, signal: Signal) -> str:
        way = "rises" if self.drift_mean >= 0 else "falls"
        return self._describe(f"{way} steadily, by about {number(abs(self.drift_mean))} per {time_unit}", signal)


class Exponential(Wiener):
    family: Literal["exponential"] = "exponential"

    def _straighten(self, excess: float) -> float:
        if excess <= 0:
            raise Unusable(f"an exponential model takes a logarithm, so values must lie beyond {self.offset:g}")
        return math.log(excess)

    def _bend(self, level: Array) -> Array:
        return np.exp(level)

    def describe(self, time_unit: str, signal: Signal) -> str:
        return self._describe(f"changes by about {number(100 * self.drift_mean)}% per {time_unit}", signal)


class Power(Wiener):
    family: Literal["power"] = "power"
    power: Annotated[float, Field(strict=True, ge=-10, le=10)]

    @field_validator("power")
    @classmethod
    def _not_zero(cls, power: float) -> float:
        if abs(power) < 1e-3:
            raise ValueError("must not be 0 or within 0.001 of it; that is the exponential family")
        return power

    def check(self, signal: Signal) -> None:
        if self.power * self.intercept_mean < 0 or (self.power < 0 and self.intercept_mean == 0):
            raise invalid("model/intercept_mean", "is (value − offset)^power / power, so it must have the power's sign")
        super().check(signal)

    def _straighten(self, excess: float) -> float:
        if excess < 0 or (excess == 0 and self.power < 0):
            raise Unusable(f"a power model needs values beyond its offset of {self.offset:g}")
        if excess > 0 and self.power * math.log(excess) > 100:
            raise Unusable(f"the value is too extreme to raise to the power {self.power:g}")
        return float(excess**self.power / self.power)

    def _bend(self, level: Array) -> Array:
        return np.maximum(self.power * level, 0.0) ** (1 / self.power)

    def describe(self, time_unit: str, signal: Signal) -> str:
        pace = "faster" if (self.power < 1) == (self.heading(signal) > 0) else "slower"
        return self._describe(f"moves ever {pace}, by a power law of {number(self.power)}", signal)


def _still_short(
    x: Array, room: Array, drift: Array, level_variance: Array, covariance: Array, drift_variance: Array
) -> Array:
    """A straight path crosses only once, so its level tells whether it has."""
    variance = level_variance + x * (2 * covariance + x * drift_variance)
    return log_ndtr((room - drift * x) / np.sqrt(np.maximum(variance, 1e-18 * room * room)))


_hermite = cache(roots_hermitenorm)
_legendre = cache(roots_legendre)


def _level_nodes(room: float, deviation: float, roughness: float) -> tuple[Array, Array]:
    """Normal scores of the true level, with log weights, given that it has not reached the threshold.

    `roughness` is the level's doubt beside all the rest: the larger it is, the more nodes are needed.
    """
    edge = room / deviation
    if edge > _OUT_OF_REACH and roughness < 1:
        scores, weights = _hermite(7 if roughness < _SMOOTH else 15)
    else:
        nodes, weights = _legendre(8 * int(min(3 + 2 * roughness, 32)))
        scores = -_WIDEST_SCORE + (min(edge, _WIDEST_SCORE) + _WIDEST_SCORE) * (nodes + 1) / 2
        weights = weights * np.exp(-0.5 * scores**2)
    return scores, np.log(weights / weights.sum())


def _first_passage(rng: np.random.Generator, room: float, drift: float, diffusion: float) -> float:
    if diffusion == 0:
        return room / drift if drift > 0 else math.inf
    if drift == 0:
        return float(room**2 / (diffusion * rng.standard_normal() ** 2))
    if drift < 0 and rng.random() > math.exp(2 * drift * room / diffusion):
        return math.inf
    return float(rng.wald(room / abs(drift), room**2 / diffusion))

"""A noisy signal that closes in on its failure level, with no fixed threshold.

`value = healthy + (failed − healthy)·exp(−decay·(life − age)) + noise`, where (healthy, failed, ln decay, ln life) are
jointly normal across parts. Given decay and life the rest is linear and integrates out, so a few running sums for each
decay hold all that the readings say. The sums are smooth in ln decay: they are kept at Chebyshev nodes, and
interpolated to wherever the posterior turns out to lie.

A companion signal follows the same curve between levels of its own. Given decay and life, it is independent of the
first, so its likelihood simply multiplies in.
"""

import math
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Annotated, Any, Literal, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from app.engine.common.fields import Array, Number, Positive, Spec, invalid
from app.engine.common.lockstep import Steps, in_step
from app.engine.common.wording import amount, number
from app.engine.common.zooming import Axis, close_in
from app.engine.life import RemainingLife
from app.engine.models.base import Model, NewLevel, SimulatedLife, SpikeLimit, Value, numeric, readings_until
from app.engine.models.countdown_levels import Levels, Sums, log_prior
from app.engine.spec.signal import Signal

_REACH = 5.0  # Prior deviations of ln decay that the nodes cover.
_LEAST_NODES = 28
# The log-likelihood multiplies the sums' error by the readings' count and their signal over their noise.
_LOG_ACCURACY = 24.0
_Correlation = Annotated[float, Field(strict=True, ge=-1, le=1)]
_FORGETTING = 10  # Times the decay: the level must forget much faster than the signal climbs.
_SMOOTHING = 0.3  # The least weight of a new reading in the level.
_NOISE_WITH_LEVEL = 1.3  # A reading's noise, and that of the smoothed level beside it.
_FARTHEST_DEVIATIONS = 6  # Of the log life, beyond which no chance is left.
_DECAY_KNOTS = 21  # The grid closes in on the posterior, so it can be coarse.
_LIFE_KNOTS = 56
_LEAST_DECAY_KNOTS = 5  # With weight. Fewer do not resolve the posterior.
_LEAST_LIFE_KNOTS = 8
_TABLE_KNOTS = 150  # Of the remaining life itself.
_ROUGH_KNOTS = 75  # Chances are then within 0.002, which is enough to compare models by.
_STATES_AT_ONCE = 12  # Their grids then fit in the processor's cache.
_TENFOLD = 2.3  # The log of 10: the signal makes nine tenths of its climb in this over the decay.


class Level(Spec):
    mean: Number
    deviation: Positive


class LogLevel(Spec):
    mean: Annotated[float, Field(strict=True, ge=-70, le=70)]
    deviation: Annotated[float, Field(strict=True, ge=1e-4, le=2)]


class CountdownState(NamedTuple):
    age: float
    """The greatest effective age that has been read."""
    setback: float
    totals: Array
    """For the signal and its companion: `count`, `y`, `yy`, and the greatest effective age that it was read at."""
    sums: Array
    """For each of the two: rows of `e`, `ee` and `ey`, at each node and as of that age.

    Faded on to a later age, those of a companion that has gone missing would underflow, and no longer be smooth.
    """
    smoothed: float
    smoothed_age: float


class Channel(Spec):
    healthy: Level
    """The signal of a sound part."""
    failed: Level
    """The signal at failure."""
    correlation: (
        Annotated[
            list[Annotated[list[_Correlation], Field(min_length=4, max_length=4)]], Field(min_length=4, max_length=4)
        ]
        | None
    ) = None
    """Between `healthy`, `failed`, `log_decay` and `log_life`, in that order."""
    noise: Positive
    """The variance of each reading's own error."""

    @model_validator(mode="after")
    def _is_a_correlation(self) -> Self:
        matrix = np.array(self.correlation or np.eye(4))
        if (
            not np.allclose(matrix, matrix.T)
            or not np.allclose(np.diag(matrix), 1)
            or np.linalg.eigvalsh(matrix)[0] < 1e-6
        ):
            raise invalid("correlation", "must be symmetric and positive definite, with 1 on its diagonal")
        return self


class Countdown(Channel, Model[CountdownState]):
    family: Literal["countdown"] = "countdown"
    log_decay: LogLevel
    """How sharply the signal closes in, per unit of time."""
    log_life: LogLevel
    companion: Channel | None = None
    """For the signal's `companion`."""
    spike_limit: SpikeLimit | None = None
    """A reading this many deviations from the recent level waits for a second one."""

    def moments(self, channel: Channel | None = None) -> tuple[Array, Array]:
        """The mean and covariance of the healthy and failed levels and the logs of decay and life."""
        channel = channel or self
        parts: list[Level | LogLevel] = [channel.healthy, channel.failed, self.log_decay, self.log_life]
        deviations = np.array([each.deviation for each in parts])
        return np.array([each.mean for each in parts]), np.array(channel.correlation or np.eye(4)) * np.outer(
            deviations, deviations
        )

    def new_level(self, signal: Signal) -> NewLevel | None:
        heads_as_stated = signal.sign * (self.failed.mean - self.healthy.mean) > 0
        return (
            NewLevel(self.healthy.mean, math.sqrt(self.healthy.deviation**2 + self.noise)) if heads_as_stated else None
        )

    def typical_levels(self, signal: Signal) -> dict[str, float]:
        return {"a sound part": self.healthy.mean, "a failing part": self.failed.mean}

    def _log_decays(self, positions: Array) -> Array:
        return self.log_decay.mean + _REACH * self.log_decay.deviation * positions

    def stretch(self, factor: float, doubt: float) -> dict[str, Any]:
        def moved(level: LogLevel, by: float) -> LogLevel:
            return LogLevel.model_construct(mean=level.mean + by, deviation=math.hypot(level.deviation, doubt))

        return {
            "log_decay": moved(self.log_decay, -math.log(factor)),
            "log_life": moved(self.log_life, math.log(factor)),
        }

    def start(self, signal: Signal) -> CountdownState:
        nodes, _ = _nodes(self.log_decay.deviation)
        return CountdownState(0.0, 0.0, np.zeros((2, 4)), np.zeros((2, 3, len(nodes))), self.healthy.mean, 0.0)

    def _added(self, state: CountdownState, channel: int, age: float, y: float) -> CountdownState:
        effective = age - state.setback
        count, total, squares, read_at = state.totals[channel].tolist()
        totals = state.totals.copy()
        totals[channel] = count + 1, total + y, squares + y * y, max(read_at, effective)
        factors = _fading(self.log_decay.mean, self.log_decay.deviation, abs(effective - read_at))
        sums = state.sums.copy()
        own = sums[channel]
        added = np.array([1.0, 1.0, y])[:, None]
        if effective > read_at:
            own *= factors
            own += added
        else:  # After a repair, a reading may be younger in effect than the latest one.
            own += factors * added
        return CountdownState(max(state.age, effective), state.setback, totals, sums, *state[4:])

    def update(self, state: CountdownState, age: float, value: Value, signal: Signal) -> CountdownState:
        seen = numeric(value)
        forgotten = -math.expm1(-_FORGETTING * math.exp(self.log_decay.mean) * abs(age - state.smoothed_age))
        smoothed = state.smoothed + max(1 / (float(state.totals[0, 0]) + 1), _SMOOTHING, forgotten) * (
            seen - state.smoothed
        )
        return CountdownState(*self._added(state, 0, age, seen - self.healthy.mean)[:4], smoothed, age)

    def update_companion(self, state: CountdownState, age: float, value: float) -> CountdownState:
        other = self.companion
        if other is None:
            return state
        # A spike in a sensor that the signal itself hardly weighs would pass its check, so it is caught here.
        reach = (
            abs(other.failed.mean - other.healthy.mean)
            + other.failed.deviation
            + other.healthy.deviation
            + math.sqrt(other.noise)
        )
        is_wild = self.spike_limit is not None and abs(value - other.healthy.mean) > self.spike_limit * reach
        return state if is_wild else self._added(state, 1, age, value - other.healthy.mean)

    def is_spike(self, state: CountdownState, age: float, value: Value, signal: Signal) -> bool:
        if self.spike_limit is None:
            return False
        climb = (self.failed.mean - self.healthy.mean) * -math.expm1(
            -math.exp(self.log_decay.mean) * abs(age - state.smoothed_age)
        )
        variance = (
            _NOISE_WITH_LEVEL * self.noise + climb**2 + (0.0 if state.totals[0, 0] else self.healthy.deviation**2)
        )
        return abs(numeric(value) - state.smoothed) > self.spike_limit * math.sqrt(variance)

    def level(self, state: CountdownState, signal: Signal) -> float | None:
        return state.smoothed

    def _log_density(self, states: Sequence[CountdownState], reached: Array) -> Callable[[Array, Array], Array]:
        """The posterior, by state, decay and life left. It takes a row of positions and one of times for each state."""
        prior, *_ = laws = self.derived(lambda: [self.moments(each) for each in (self, self.companion) if each])
        totals = np.array([state.totals for state in states])
        sums = np.array([state.sums for state in states])
        channels = []
        for index, (channel, (mean, covariance)) in enumerate(zip((self, self.companion), laws, strict=False)):
            if channel is not None and totals[:, index, 0].any():
                counted = np.maximum(sums[:, index, :2], 1e-300)
                smooth = np.concatenate([np.log(counted), sums[:, index, 2:] / counted[:, :1]], axis=1)
                law = (mean - [mean[0], mean[0], 0, 0], covariance, channel.noise)
                channels.append((totals[:, index].T[..., None, None], smooth.transpose(0, 2, 1), law))

        def log_density(positions: Array, x: Array) -> Array:
            log_decay = self._log_decays(positions)[..., None]
            log_life = np.log(reached[:, None] + x + 1e-300)[:, None]
            decay = np.exp(log_decay)
            fading = np.exp(-decay * x[:, None])
            basis = _interpolating(positions, self.log_decay.deviation)
            total = log_prior(log_decay, log_life, *prior) - log_life
            for (count, y, yy, read_at), at_nodes, law in channels:
                log_e, log_ee, y_by_e = (basis @ at_nodes).transpose(2, 0, 1)[..., None]
                faded = decay * (reached[:, None, None] - read_at)
                e = np.exp(log_e - faded)
                between = Sums(count, y, yy, e, np.exp(log_ee - 2 * faded), y_by_e * e)
                total += Levels(between, fading, log_decay, log_life, *law).log_likelihood
            return total

        return log_density

    def _lives(self, states: Sequence[CountdownState], ages: Array, knots: int) -> list[RemainingLife]:
        """All at once. Each is tabulated at so many times, where its posterior turns out to lie."""
        effective = np.maximum(ages - [state.setback for state in states], 0.0)
        reached = np.maximum(effective, [state.age for state in states])
        log_density = self._log_density(states, reached)
        # Knots are even in log(x + knee): close together near now, where a life may be about to end.
        longest = np.maximum(math.exp(self.log_life.mean), reached)
        farthest = (longest * math.exp(_FARTHEST_DEVIATIONS * self.log_life.deviation) - reached)[:, None]
        knee = np.minimum(1e-3 * farthest, 0.02 / math.exp(self.log_decay.mean))
        decays = Axis(np.ones_like(knee) * [-1.0, 1.0], _DECAY_KNOTS, _LEAST_DECAY_KNOTS)
        logs = Axis(np.log1p(farthest / knee) * [0.0, 1.0], _LIFE_KNOTS, _LEAST_LIFE_KNOTS)
        close_in(lambda positions, log: log_density(positions, knee * np.expm1(log)) + log[:, None], decays, logs)
        x = knee * np.expm1(logs.points(knots))
        grid = log_density(decays.points(), x)
        marginals = np.log(np.exp(grid - grid.max(axis=(1, 2), keepdims=True)).sum(axis=1) + 1e-300)
        return RemainingLife.from_log_densities(*_from_now(x + (reached - effective)[:, None], marginals))

    def _tabulate(
        self, parts: Sequence[tuple[CountdownState, float]], knots: int = _TABLE_KNOTS
    ) -> list[RemainingLife]:
        """For states, each with its age."""
        lives = []
        for start in range(0, len(parts), _STATES_AT_ONCE):
            states, ages = zip(*parts[start : start + _STATES_AT_ONCE], strict=True)
            lives += self._lives(states, np.array(ages), knots)
        return lives

    def forecast(self, state: CountdownState, age: float, signal: Signal) -> Steps[RemainingLife]:
        return in_step(self._tabulate, (state, age))

    def chances_for(self, states: Sequence[CountdownState], ages: Array, signal: Signal, times: Array) -> Array:
        lives = self._tabulate(list(zip(states, ages.tolist(), strict=True)), _ROUGH_KNOTS)
        return np.array([life.cdf(row) for life, row in zip(lives, times, strict=True)])

    def repaired(
        self, state: CountdownState, age: float, age_share: float, signal_share: float, signal: Signal
    ) -> CountdownState:
        """The part goes back along its own curve."""
        setback = age_share * (age - state.setback)
        faded = math.exp(-math.exp(self.log_decay.mean) * setback)
        smoothed = self.healthy.mean + faded * (state.smoothed - self.healthy.mean)
        return state._replace(setback=state.setback + setback, smoothed=smoothed) if setback else state

    def posterior(self, state: CountdownState, age: float, signal: Signal) -> dict[str, Any]:
        return {"level": state.smoothed}

    def signal_ahead(self, state: CountdownState, age: float, signal: Signal, times: Array) -> Array | None:
        life = self.remaining_life(state, age, signal)
        decay = math.exp(self.log_decay.mean)
        ends = np.array([life.quantile(chance) or 0.0 for chance in (0.05, 0.5, 0.95)])[:, None]
        way = np.expm1(np.minimum(decay * times, 50)) / np.maximum(np.expm1(np.minimum(decay * ends, 50)), 1e-12)
        return np.where(times <= ends, state.smoothed + (self.failed.mean - state.smoothed) * way, self.failed.mean)

    def simulate(self, rng: np.random.Generator, ages: Array, signal: Signal) -> SimulatedLife:
        mean, covariance = self.moments()
        healthy, failed, log_decay, log_life = mean + np.linalg.cholesky(covariance) @ rng.standard_normal(4)
        life = math.exp(log_life)
        curve = healthy + (failed - healthy) * np.exp(-math.exp(log_decay) * np.maximum(life - ages, 0.0))
        return readings_until(life, ages, curve + math.sqrt(self.noise) * rng.standard_normal(len(ages)))

    def describe(self, time_unit: str, signal: Signal) -> str:
        life = amount(math.exp(self.log_life.mean), time_unit)
        warning = amount(_TENFOLD / math.exp(self.log_decay.mean), time_unit)
        return (
            f"A part typically lasts {life}. Its noisy signal stays near {number(self.healthy.mean)}, then "
            "closes in on "
            f"about {number(self.failed.mean)} over the last {warning}. The shape of that approach tells the time left."
        )


@lru_cache(maxsize=256)
def _nodes(deviation: float) -> tuple[Array, Array]:
    """Chebyshev nodes from −1 to 1, and their barycentric weights. The more parts' decays differ, the more it takes.

    The sums are analytic within π/2 of the real ln decay, and that sets how fast the error falls with the count.
    """
    count = max(math.ceil(_LOG_ACCURACY / math.asinh(math.pi / (2 * _REACH * deviation))), _LEAST_NODES)
    angles = math.pi * (np.arange(count) + 0.5) / count
    return np.cos(angles), np.sin(angles) * (-1.0) ** np.arange(count)


def _interpolating(positions: Array, deviation: float) -> Array:
    """For each position, the share that each node has in the value there."""
    nodes, weights = _nodes(deviation)
    shares = weights / (positions[..., None] - nodes + 1e-100)
    return shares / shares.sum(axis=-1, keepdims=True)


@lru_cache(maxsize=256)
def _fading(mean: float, deviation: float, gap: float) -> Array:
    """What is left of `e`, `ee` and `ey` at each node after this time. Most gaps are alike."""
    return np.exp(np.exp(mean + _REACH * deviation * _nodes(deviation)[0]) * [[-gap], [-2 * gap], [-gap]])


def _from_now(ahead: Array, log_density: Array) -> tuple[Array, Array]:
    """A row that begins later gets two knots with no chance before it. Any other repeats its last knot instead."""
    rows = np.array([ahead, log_density])
    before = np.full((2, len(ahead), 2), -700.0)
    before[0] = ahead[:, :1] * [0.0, 1 - 1e-9]
    after = rows[:, :, [-1, -1]]
    x, log_density = np.where(ahead[:, :1] > 0, np.dstack([before, rows]), np.dstack([rows, after]))
    return x, log_density

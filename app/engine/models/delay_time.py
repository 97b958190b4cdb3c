"""A healthy stage, then a defect that grows into a failure (Lipi ch. 3, after Wang).

The state holds the readings' log-likelihood on an even grid of the delay `D`. However narrow the posterior gets, that
function is smooth on the scale `1/(shape·decay)`, so interpolating it loses nothing. Far ahead of the last reading it
is level, so the grid is a window that slides with the part and never runs out.
"""

import math
from typing import Annotated, Any, Literal, NamedTuple

import numpy as np
from pydantic import Field

from app.engine.common.fields import Array, NonNegative, Number, Positive, Spec
from app.engine.common.lockstep import Steps
from app.engine.common.numerics import interpolate_evenly, log_sum_exp
from app.engine.common.wording import amount, number
from app.engine.life import RemainingLife, tabulated
from app.engine.models.base import Model, SimulatedLife, Value, WeibullTime, numeric, readings_until
from app.engine.spec.signal import Signal, Unusable
from app.engine.survival import Survival

_MARGIN = 3  # Grid points kept behind the last reading, for the interpolation.
_MOST_POINTS = 2048
_NOTHING = np.zeros(0)
# Cumulative hazards at which a Weibull stage is sampled, with each one's share of the chance.
_LOG_HAZARDS = np.linspace(-11, 3, 43)
_LOG_WEIGHTS = _LOG_HAZARDS - np.exp(_LOG_HAZARDS)
_LOG_WEIGHTS -= log_sum_exp(_LOG_WEIGHTS)
_PRIOR_HAZARDS = np.concatenate([np.geomspace(1e-12, 1e-3, 12), np.geomspace(2e-3, 40, 60), np.geomspace(60, 1e6, 12)])
_NEGLIGIBLE = 18  # The log of the floor over a rise that no reading would show.
_STEP_OF_PEAK = 0.25  # Of the width of one reading's likelihood.
_BODY = -9  # In log density, from the peak.
_STEP_IN_BODY = 0.12  # The log density may change so much from knot to knot.
_STEP_IN_TAIL = 0.6
_STEEPEST = 12  # A cliff is split no finer than this.
_NO_CHANCE = -24  # Below this, nothing is refined.
_KNOTS_BY_MASS = 150  # No piece holds more than one part in so many of the chance.
_MOST_PIECES = 40  # Of one gap, in one pass.
_MOST_KNOTS = 4000  # It bounds an update's time.
_HEALTHY_SHARES = (0.5, 0.8)  # Of the onset level, in a simulated life. The model says only that they lie below it.


class ReadingLaw(Spec):
    """With `x` left, a reading is Weibull with this `shape` and the scale `floor + rise·exp(−decay·x)`."""

    shape: Annotated[float, Field(strict=True, ge=0.2, le=100)]
    floor: Positive
    rise: NonNegative
    decay: Positive

    def scale(self, left: Array) -> Array:
        """The Weibull scale of a reading, with so much life `left`."""
        return self.floor + self.rise * np.exp(np.minimum(-self.decay * left, 50))

    def log_likelihood(self, size: Array | float, left: Array) -> Array:
        """Up to a constant. Lipi's equation 2 prints `1/scale` where the Weibull density has `scale^−shape`."""
        power = self.shape * np.log(size / self.scale(left))
        return power - np.exp(np.minimum(power, 200))

    @property
    def reach(self) -> float:
        """The time left beyond which a reading says nothing."""
        return (math.log1p(self.rise / self.floor) + _NEGLIGIBLE) / self.decay

    @property
    def step(self) -> float:
        return max(_STEP_OF_PEAK / (max(self.shape, 2) * self.decay), self.reach / _MOST_POINTS)


class DelayState(NamedTuple):
    age: float
    """Of the last reading that the state has taken in."""
    size: float
    """That reading's value, as a rising distance from the offset."""
    healthy_age: float
    """Of the last reading at or under the onset level."""
    is_suspect: bool
    """The last reading was the first above the onset level."""
    onset_age: float | None
    setback: float
    """What repairs have taken off the time since onset."""
    origin: float
    step: float
    log_likelihood: Array
    """At the delays `origin`, `origin + step`, and so on."""


class DelayTime(Model[DelayState]):
    family: Literal["delay_time"] = "delay_time"
    delay: WeibullTime
    """From the defect's onset to failure."""
    reading: ReadingLaw
    onset_level: Number
    """Two readings running beyond it mark a defect."""
    onset: WeibullTime | None = None
    """The length of the healthy stage."""
    offset: Number = 0.0
    """The level from which readings are measured."""

    def _size(self, value: float, signal: Signal) -> float:
        return signal.sign * (value - self.offset)

    def stretch(self, factor: float, doubt: float) -> dict[str, Any]:
        return {
            "delay": self.delay.stretched(factor, doubt),
            "onset": self.onset and self.onset.stretched(factor, doubt),
            "reading": self.reading.model_copy(update={"decay": self.reading.decay / factor}),
        }

    def start(self, signal: Signal) -> DelayState:
        return DelayState(0.0, 0.0, 0.0, False, None, 0.0, 0.0, self.reading.step, _NOTHING)

    def update(self, state: DelayState, age: float, value: Value, signal: Signal) -> DelayState:
        size = self._size(numeric(value), signal)
        if state.onset_age is None and size <= self._size(self.onset_level, signal):
            return state._replace(age=age, size=size, healthy_age=age, is_suspect=False)
        if size <= 0:
            raise Unusable(f"after a defect's onset, a delay_time model needs values beyond {self.offset:g}")
        if state.onset_age is None:
            if not state.is_suspect:
                return state._replace(age=age, size=size, is_suspect=True)
            with_onset = state._replace(onset_age=(state.healthy_age + state.age) / 2, is_suspect=False)
            state = self._with_reading(with_onset, state.age, state.size)
        return self._with_reading(state, age, size)

    @staticmethod
    def _since_onset(state: DelayState, age: float) -> float:
        return max(age - (state.onset_age or 0.0) - state.setback, 0.0)

    def _with_reading(self, state: DelayState, age: float, size: float) -> DelayState:
        since = self._since_onset(state, age)
        old = state.log_likelihood
        step = state.step
        passed = math.floor((since - state.origin) / step) - _MARGIN
        if len(old) and passed < len(old):
            origin = state.origin + max(passed, 0) * step
            kept = old[max(passed, 0) :]
        else:
            origin = since - _MARGIN * step
            kept = np.zeros(1)
        total = np.full(max(math.ceil(self.reading.reach / step) + 2 * _MARGIN, len(kept)), kept[-1])
        total[: len(kept)] = kept
        total += self.reading.log_likelihood(size, origin - since + step * np.arange(len(total)))
        return state._replace(age=age, size=size, origin=origin, log_likelihood=total - total.max())

    def forecast(self, state: DelayState, age: float, signal: Signal) -> Steps[RemainingLife]:
        if state.onset_age is None:
            return (yield from tabulated(self._before_onset(state, age)))
        return self._after_onset(state, age)

    def _after_onset(self, state: DelayState, age: float) -> RemainingLife:
        since = self._since_onset(state, age)
        ahead = state.origin - since

        def log_density(x: Array) -> Array:
            prior = (self.delay.shape - 1) * np.log(np.maximum(since + x, 1e-300)) - self.delay.hazard_between(since, x)
            return prior + interpolate_evenly(state.log_likelihood, (x - ahead) / state.step)

        grid = ahead + state.step * np.arange(len(state.log_likelihood))
        x = np.unique(np.concatenate([[0.0], grid[grid > 0], self.delay.span_of_hazard(since, _PRIOR_HAZARDS)]))
        density = log_density(x)
        for _ in range(8):  # Add knots where the posterior has mass, until no step between them is steep.
            top = np.maximum(density[1:], density[:-1]) - density.max()
            mass = np.exp(top) * np.diff(x)
            allowed_step = np.where(top > _BODY, _STEP_IN_BODY, _STEP_IN_TAIL)
            steep = np.minimum(np.abs(np.diff(density)), _STEEPEST) / allowed_step * (top > _NO_CHANCE)
            pieces = np.ceil(np.clip(np.maximum(steep, _KNOTS_BY_MASS * mass / mass.sum()), 1, _MOST_PIECES)).astype(
                np.intp
            )
            if pieces.max() <= 2 or len(x) > _MOST_KNOTS:
                break
            known = np.concatenate([[0], pieces.cumsum()])
            x = np.interp(np.arange(known[-1] + 1), known, x)
            density = log_density(x)
        return RemainingLife.from_log_densities(x[None], density[None])[0]

    def chances(self, state: DelayState, age: float, signal: Signal, times: Array) -> Array:
        if state.onset_age is not None:
            return super().chances(state, age, signal, times)
        return self._before_onset(state, age).chances(times)

    def _before_onset(self, state: DelayState, age: float) -> Survival:
        """The rest of the healthy stage and then the delay, from the last healthy reading."""
        unread = max(age - state.healthy_age, 0.0)
        healthy = max(state.healthy_age - state.setback, 0.0)
        delay = self.delay
        if self.onset is None:
            return Survival(lambda x: -delay.hazard_between(0.0, x), delay.scale, survived=unread)
        stages = [(self.onset, healthy), (delay, 0.0)]
        # Sum over the narrower stage, so that the wider one smooths the sum.
        stages.sort(key=lambda stage: float(np.ptp(stage[0].span_of_hazard(stage[1], np.array([0.1, 2.3])))))
        (narrow, narrow_start), (wide, wide_start) = stages
        spans = narrow.span_of_hazard(narrow_start, np.exp(_LOG_HAZARDS))[:, None]

        def log_survival(x: Array) -> Array:
            return log_sum_exp(_LOG_WEIGHTS[:, None] - wide.hazard_between(wide_start, np.maximum(x - spans, 0.0)))

        return Survival(log_survival, delay.scale + float(self.onset.span_of_hazard(healthy, 1.0)), survived=unread)

    def repaired(
        self, state: DelayState, age: float, age_share: float, signal_share: float, signal: Signal
    ) -> DelayState:
        """Set the time since onset back, and restate the last reading at that time, reduced (Lipi ch. 4)."""
        if self.delay.shape < 1:  # A younger defect would be the likelier to fail, and a repair must not do harm.
            age_share = 0.0
        if state.onset_age is None or age_share == signal_share == 0:
            return state
        read = self._since_onset(state, state.age)
        restated, size = (1 - age_share) * read, max(1 - signal_share, 1e-3) * state.size
        end = state.origin + state.step * len(state.log_likelihood)
        step = max(state.step, (end - restated) / (2 * _MOST_POINTS))
        delays = restated + step * np.arange(-_MARGIN, math.ceil((end - restated) / step) + 1)
        grid = state.origin + state.step * np.arange(len(state.log_likelihood))
        earlier = state.log_likelihood - self.reading.log_likelihood(state.size, grid - read)
        total = interpolate_evenly(earlier, (delays - state.origin) / state.step)
        total += self.reading.log_likelihood(size, delays - restated)
        setback = age_share * self._since_onset(state, age)
        return state._replace(
            age=state.age + age_share * (age - state.age),
            size=size,
            setback=state.setback + setback,
            origin=float(delays[0]),
            step=step,
            log_likelihood=total - total.max(),
        )

    def posterior(self, state: DelayState, age: float, signal: Signal) -> dict[str, Any]:
        return {"onset_age": state.onset_age}

    def signal_ahead(self, state: DelayState, age: float, signal: Signal, times: Array) -> Array | None:
        """The median reading of a part that lasts as long as each of three quantiles. None before a defect."""
        if state.onset_age is None:
            return None
        ends = self.remaining_life(state, age, signal).at_scores([-1.645, 0, 1.645])[:, None]
        sizes = self.reading.scale(np.maximum(ends - times, 0.0)) * math.log(2) ** (1 / self.reading.shape)
        return self.offset + signal.sign * sizes

    def warnings(self, state: DelayState, signal: Signal) -> list[str]:
        if state.is_suspect:
            return ["The last reading is beyond the onset level. Read it again soon: a second one marks a defect."]
        if state.onset_age is None and self.onset is None:
            return [
                "No defect has shown yet, and the model has no onset stage, so the remaining life is that of a defect "
                "starting at the last reading. Set model.onset for a less cautious forecast."
            ]
        return []

    def simulate(self, rng: np.random.Generator, ages: Array, signal: Signal) -> SimulatedLife:
        onset = self.onset.draw(rng) if self.onset else 0.0
        life = onset + self.delay.draw(rng)
        healthy = self._size(self.onset_level, signal) * rng.uniform(*_HEALTHY_SHARES, len(ages))
        defective = self.reading.scale(life - ages) * rng.weibull(self.reading.shape, len(ages))
        return readings_until(life, ages, self.offset + signal.sign * np.where(ages <= onset, healthy, defective))

    def describe(self, time_unit: str, signal: Signal) -> str:
        half = amount(float(self.delay.span_of_hazard(0.0, np.log(2))), time_unit)
        return (
            f"A part runs healthy until two readings running pass {number(self.onset_level, 3)}, which marks a defect. "
            f"A defect typically takes {half} to become a failure, and the readings tell how near that is."
        )

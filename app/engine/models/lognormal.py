"""Age alone, for lives with a long tail, such as those that end in fatigue."""

import math
from typing import Annotated, Any, ClassVar, Literal, NamedTuple

import numpy as np
from pydantic import Field
from scipy.special import log_ndtr, ndtri_exp

from app.engine.common.fields import Array, Positive
from app.engine.common.wording import amount
from app.engine.models.base import FormulaModel, SimulatedLife, Value
from app.engine.spec.signal import Signal
from app.engine.survival import Survival


class LognormalState(NamedTuple):
    setback: float
    """The age that repairs have taken off."""


class LognormalLife(FormulaModel[LognormalState]):
    """The log of the life is normal, and readings teach nothing."""

    family: Literal["lognormal"] = "lognormal"
    median: Positive
    sigma: Annotated[float, Field(strict=True, ge=0.001, le=10)]
    """The standard deviation of the life's natural log."""
    learns_from_readings: ClassVar[bool] = False

    def log_survival(self, age: Array | float) -> Array:
        """The log of the chance of lasting to each age."""
        with np.errstate(divide="ignore"):
            return log_ndtr((math.log(self.median) - np.log(age)) / self.sigma)

    def stretch(self, factor: float, doubt: float) -> dict[str, Any]:
        return {"median": self.median * factor, "sigma": math.hypot(self.sigma, doubt)}

    def start(self, signal: Signal) -> LognormalState:
        return LognormalState(0.0)

    def update(self, state: LognormalState, age: float, value: Value, signal: Signal) -> LognormalState:
        return state

    def check_value(self, value: Value) -> None:
        """Anything may be recorded beside a model that reads nothing."""

    def survival(self, state: LognormalState, age: float, signal: Signal) -> Survival:
        effective = max(age - state.setback, 0.0)
        so_far = float(self.log_survival(effective))
        one_hazard_on = self.median * math.exp(-self.sigma * ndtri_exp(so_far - 1))
        typical = max(one_hazard_on - effective, 1e-9 * effective)  # Far in the tail the difference is rounded away.
        return Survival(self._log_survival_after, typical, (effective, so_far))

    def _log_survival_after(self, x: Array, effective_age: Array, so_far: Array) -> Array:
        return self.log_survival(effective_age + x) - so_far

    def repaired(
        self, state: LognormalState, age: float, age_share: float, signal_share: float, signal: Signal
    ) -> LognormalState:
        """Past the hazard's peak a younger part can be worse off, and a repair must do no harm."""
        younger = LognormalState(state.setback + age_share * (age - state.setback))
        return max((state, younger), key=lambda each: self.remaining_life(each, age, signal).median or math.inf)

    def simulate(self, rng: np.random.Generator, ages: Array, signal: Signal) -> SimulatedLife:
        return SimulatedLife(float(rng.lognormal(math.log(self.median), self.sigma)), [])

    def describe(self, time_unit: str, signal: Signal) -> str:
        half = amount(self.median, time_unit)
        return f"Age alone decides: half of all parts fail by {half}, and some last far longer than the rest."

"""Age alone."""

from typing import Any, ClassVar, Literal, NamedTuple

import numpy as np

from app.engine.common.fields import Array
from app.engine.common.wording import amount
from app.engine.models.base import FormulaModel, SimulatedLife, Value, WeibullTime
from app.engine.spec.signal import Signal
from app.engine.survival import Survival


class WeibullState(NamedTuple):
    setback: float
    """The age that repairs have taken off."""


class Weibull(WeibullTime, FormulaModel[WeibullState]):
    """The life is Weibull, and readings teach nothing."""

    family: Literal["weibull"] = "weibull"
    learns_from_readings: ClassVar[bool] = False

    def stretch(self, factor: float, doubt: float) -> dict[str, Any]:
        longer = self.stretched(factor, doubt)
        return {"shape": longer.shape, "scale": longer.scale}

    def start(self, signal: Signal) -> WeibullState:
        return WeibullState(0.0)

    def update(self, state: WeibullState, age: float, value: Value, signal: Signal) -> WeibullState:
        return state

    def check_value(self, value: Value) -> None:
        """Anything may be recorded beside a model that reads nothing."""

    def survival(self, state: WeibullState, age: float, signal: Signal) -> Survival:
        effective = max(age - state.setback, 0.0)
        return Survival(self._log_survival, float(self.span_of_hazard(effective, 1.0)), (effective,))

    def _log_survival(self, x: Array, effective_age: Array) -> Array:
        return -self.hazard_between(effective_age, x)

    def repaired(
        self, state: WeibullState, age: float, age_share: float, signal_share: float, signal: Signal
    ) -> WeibullState:
        return WeibullState(state.setback + self.setback(age - state.setback, age_share))

    def simulate(self, rng: np.random.Generator, ages: Array, signal: Signal) -> SimulatedLife:
        return SimulatedLife(self.draw(rng), [])

    def describe(self, time_unit: str, signal: Signal) -> str:
        trend = "grows" if self.shape > 1 else "does not grow"
        half = amount(float(self.span_of_hazard(0.0, np.log(2))), time_unit)
        return f"Age alone decides: half of all parts fail by {half}, and the risk {trend} with age."

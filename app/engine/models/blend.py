"""Two families' forecasts, averaged: a path model that sees far, and a hazard model that notices what it misses."""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Annotated, Any, ClassVar, Literal, NamedTuple

import numpy as np
from pydantic import Field

from app.engine.common.fields import Array, Chance
from app.engine.common.lockstep import Steps
from app.engine.common.wording import percent
from app.engine.life import RemainingLife
from app.engine.models.base import SIGNAL, Model, SimulatedLife, Value
from app.engine.models.countdown import Countdown
from app.engine.models.delay_time import DelayTime
from app.engine.models.gamma import Gamma
from app.engine.models.hazard import Hazard, HazardState
from app.engine.models.wiener import Exponential, Linear, Power
from app.engine.spec.duty import Pace
from app.engine.spec.signal import Signal, Unusable

PathModel = Gamma | Linear | Exponential | Power | DelayTime | Countdown


class BlendState(NamedTuple):
    path: Any
    hazard: HazardState


class Blend(Model[BlendState]):
    family: Literal["blend"] = "blend"
    path: Annotated[PathModel, Field(discriminator="family")]
    hazard: Hazard
    path_weight: Chance = 0.5

    reads_sensors: ClassVar[bool] = True
    draws_readings: ClassVar[bool] = False

    @property
    def signal_model(self) -> Model[Any]:
        return self.path

    @property
    def sensors(self) -> list[str]:
        return self.hazard.sensors

    def check(self, signal: Signal) -> None:
        self.path.check(signal)

    def stretch(self, factor: float, doubt: float) -> dict[str, Any]:
        pace = Pace(math.log(factor), doubt)
        return {"path": self.path.at_pace(pace), "hazard": self.hazard.at_pace(pace)}

    def start(self, signal: Signal) -> BlendState:
        return BlendState(self.path.start(signal), self.hazard.start(signal))

    def update(self, state: BlendState, age: float, value: Value, signal: Signal) -> BlendState:
        return self.update_sensors(state, age, {SIGNAL: value}, signal)

    def update_sensors(self, state: BlendState, age: float, values: Mapping[str, Value], signal: Signal) -> BlendState:
        path = state.path
        if SIGNAL in values:
            with suppress(Unusable):  # A value beyond the path's domain still teaches the hazard.
                path = self.path.update(path, age, values[SIGNAL], signal)
        return BlendState(path, self.hazard.update_sensors(state.hazard, age, values, signal))

    def update_companion(self, state: BlendState, age: float, value: float) -> BlendState:
        return state._replace(path=self.path.update_companion(state.path, age, value))

    def surprise(self, state: BlendState, age: float, value: float, signal: Signal) -> float | None:
        return self.path.surprise(state.path, age, value, signal)

    def is_spike(self, state: BlendState, age: float, value: Value, signal: Signal) -> bool:
        try:
            return self.path.is_spike(state.path, age, value, signal)
        except Unusable:
            return False

    def level(self, state: BlendState, signal: Signal) -> float | None:
        return self.path.level(state.path, signal)

    def forecast(self, state: BlendState, age: float, signal: Signal) -> Steps[RemainingLife]:
        by_path = yield from self.path.forecast(state.path, age, signal)
        by_hazard = yield from self.hazard.forecast(state.hazard, age, signal)
        return RemainingLife.mixture([by_path, by_hazard], np.array([self.path_weight, 1 - self.path_weight]))

    def chances(self, state: BlendState, age: float, signal: Signal, times: Array) -> Array:
        by_path = self.path.chances(state.path, age, signal, times)
        by_hazard = self.hazard.chances(state.hazard, age, signal, times)
        return self.path_weight * by_path + (1 - self.path_weight) * by_hazard

    def chances_for(self, states: Sequence[BlendState], ages: Array, signal: Signal, times: Array) -> Array:
        by_path = self.path.chances_for([state.path for state in states], ages, signal, times)
        by_hazard = self.hazard.chances_for([state.hazard for state in states], ages, signal, times)
        return self.path_weight * by_path + (1 - self.path_weight) * by_hazard

    def repaired(
        self, state: BlendState, age: float, age_share: float, signal_share: float, signal: Signal
    ) -> BlendState:
        return BlendState(
            self.path.repaired(state.path, age, age_share, signal_share, signal),
            self.hazard.repaired(state.hazard, age, age_share, signal_share, signal),
        )

    def signal_ahead(self, state: BlendState, age: float, signal: Signal, times: Array) -> Array | None:
        return self.path.signal_ahead(state.path, age, signal, times)

    def posterior(self, state: BlendState, age: float, signal: Signal) -> dict[str, Any]:
        return self.path.posterior(state.path, age, signal) | self.hazard.posterior(state.hazard, age, signal)

    def simulate(self, rng: np.random.Generator, ages: Array, signal: Signal) -> SimulatedLife:
        member = self.path if rng.random() < self.path_weight else self.hazard
        return member.simulate(rng, ages, signal)

    def describe(self, time_unit: str, signal: Signal) -> str:
        return (
            f"Two forecasts are averaged. The first, {self.path.family}, counts for {percent(self.path_weight)}. "
            f"{self.path.describe(time_unit, signal)} The second is hazard. {self.hazard.describe(time_unit, signal)}"
        )

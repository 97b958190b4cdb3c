"""The families of models. A new one is registered by adding it to `AnyModel`."""

from typing import Annotated

from pydantic import Field

from app.engine.models.blend import Blend
from app.engine.models.countdown import Countdown
from app.engine.models.delay_time import DelayTime
from app.engine.models.gamma import Gamma
from app.engine.models.hazard import Hazard
from app.engine.models.hidden_state import HiddenState
from app.engine.models.lognormal import LognormalLife
from app.engine.models.weibull import Weibull
from app.engine.models.wiener import Exponential, Linear, Power

AnyModel = Annotated[
    Weibull
    | Gamma
    | Linear
    | Exponential
    | Power
    | DelayTime
    | HiddenState
    | Countdown
    | Hazard
    | Blend
    | LognormalLife,
    Field(discriminator="family"),
]

"""Each family's fit. A new family is registered here, and in `models.AnyModel`."""

from typing import Literal

from app.engine.learning.countdown import fit_countdown
from app.engine.learning.delay_time import fit_delay_time
from app.engine.learning.estimate import Fit
from app.engine.learning.gamma import fit_gamma
from app.engine.learning.hazard import fit_hazard
from app.engine.learning.hidden_state import fit_hidden_state
from app.engine.learning.lifetimes import fit_lognormal
from app.engine.learning.weibull import fit_weibull
from app.engine.learning.wiener import fit_exponential, fit_linear, fit_power

Family = Literal[
    "weibull",
    "gamma",
    "linear",
    "exponential",
    "power",
    "countdown",
    "delay_time",
    "hidden_state",
    "hazard",
    "lognormal",
]
FITS: dict[Family, Fit] = {
    "weibull": fit_weibull,
    "lognormal": fit_lognormal,
    "gamma": fit_gamma,
    "linear": fit_linear,
    "exponential": fit_exponential,
    "power": fit_power,
    "countdown": fit_countdown,
    "delay_time": fit_delay_time,
    "hidden_state": fit_hidden_state,
    "hazard": fit_hazard,
}

"""Each family's fit and traits. A new family is registered here, and in `models.AnyModel`."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

from app.engine.common.fields import Array
from app.engine.learning.data.lives import PastLife
from app.engine.learning.fitters.countdown import fit_countdown
from app.engine.learning.fitters.delay_time import fit_delay_time
from app.engine.learning.fitters.estimate import Fit
from app.engine.learning.fitters.gamma import fit_gamma
from app.engine.learning.fitters.hazard import chances_along, fit_hazard
from app.engine.learning.fitters.hidden_state import fit_hidden_state
from app.engine.learning.fitters.lifetimes import fit_lognormal
from app.engine.learning.fitters.weibull import fit_weibull
from app.engine.learning.fitters.wiener import fit_exponential, fit_linear, fit_power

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


@dataclass(frozen=True)
class Traits:
    """What choosing among the families must know of one."""

    fit: Fit
    learns_from: Literal["lifetimes", "paths", "grades", "sensors"]
    needs_failures: bool = False
    """Wear alone teaches it nothing. Where failures are few, it is tried only if no other family can be tested."""
    is_always_calibrated: bool = False
    challenges: Family | None = None
    """A family of lifetimes that stays unless this one fits clearly better. Only that one is fitted mode by mode."""
    chances_along: Callable[[Any, PastLife, Array], tuple[Array, Array]] | None = None
    """For a model that may jump at any reading: its chances of failure after every one of a life's, all at once."""


FAMILIES: dict[Family, Traits] = {
    "weibull": Traits(fit_weibull, "lifetimes"),
    "lognormal": Traits(fit_lognormal, "lifetimes", challenges="weibull"),
    "gamma": Traits(fit_gamma, "paths"),
    "linear": Traits(fit_linear, "paths"),
    "exponential": Traits(fit_exponential, "paths"),
    "power": Traits(fit_power, "paths"),
    "countdown": Traits(fit_countdown, "paths", needs_failures=True),
    "delay_time": Traits(fit_delay_time, "paths", needs_failures=True),
    "hidden_state": Traits(fit_hidden_state, "grades"),
    "hazard": Traits(
        fit_hazard, "sensors", needs_failures=True, is_always_calibrated=True, chances_along=chances_along
    ),
}
FITS = {family: traits.fit for family, traits in FAMILIES.items()}

"""How long a spare takes to arrive: a number, or one of the distributions a buyer would know."""

import math
from abc import abstractmethod
from functools import lru_cache
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Discriminator, Field, Tag, model_validator
from scipy.special import gammaincinv, ndtr, ndtri

from app.engine.common.fields import Array, NonNegative, Positive, Spec, invalid

_SURE = np.ones(1)
_NODES = 33  # About three for each standard deviation.
_SCORES = (-4.5, 5.5)  # Further on the slow side, which is the one that costs.


class Distribution(Spec):
    @abstractmethod
    def at_scores(self, scores: Array) -> Array:
        """The quantiles at these normal scores."""

    def nodes(self, count: int = _NODES) -> tuple[Array, Array]:
        """Lead times and their weights, for averaging over the distribution."""
        return _nodes(self, count)

    @property
    def average(self) -> float:
        times, weights = self.nodes()
        return float(times @ weights)

    def quantile(self, chance: float) -> float:
        """The time within which the spare comes with this chance."""
        return _quantile(self, chance)


@lru_cache(maxsize=256)
def _quantile(distribution: Distribution, chance: float) -> float:
    return float(distribution.at_scores(np.array([ndtri(chance)]))[0])


@lru_cache(maxsize=256)
def _nodes(distribution: Distribution, count: int) -> tuple[Array, Array]:
    scores = np.linspace(*_SCORES, count)
    weights = np.exp(-0.5 * scores**2)
    return distribution.at_scores(scores), weights / weights.sum()


class Fixed(Distribution):
    distribution: Literal["fixed"] = "fixed"
    value: NonNegative

    def at_scores(self, scores: Array) -> Array:
        return np.full(scores.shape, self.value)

    def nodes(self, count: int = _NODES) -> tuple[Array, Array]:
        return np.array([self.value]), _SURE

    @property
    def average(self) -> float:
        return self.value


class Lognormal(Distribution):
    """`mu` and `sigma` are the mean and deviation of the lead time's natural logarithm."""

    distribution: Literal["lognormal"] = "lognormal"
    mu: Annotated[float, Field(strict=True, ge=-50, le=50)]
    sigma: Annotated[float, Field(strict=True, ge=0, le=2.5)]

    def at_scores(self, scores: Array) -> Array:
        return np.exp(self.mu + self.sigma * scores)

    @property
    def average(self) -> float:
        return math.exp(self.mu + 0.5 * self.sigma**2)


class Normal(Distribution):
    """Cut off at 0."""

    distribution: Literal["normal"] = "normal"
    mean: NonNegative
    deviation: NonNegative

    def at_scores(self, scores: Array) -> Array:
        return np.maximum(self.mean + self.deviation * scores, 0.0)


class GammaLead(Distribution):
    """With a deviation equal to the mean, it is the exponential distribution."""

    distribution: Literal["gamma"] = "gamma"
    mean: Positive
    deviation: Positive

    @model_validator(mode="after")
    def _plausible(self) -> Self:
        if not 1e-3 <= self.deviation / self.mean <= 5:
            raise invalid("deviation", "must be between 0.001 and 5 times the mean")
        return self

    def at_scores(self, scores: Array) -> Array:
        shape = (self.mean / self.deviation) ** 2
        return gammaincinv(shape, ndtr(np.minimum(scores, 8.0))) * self.mean / shape


class Uniform(Distribution):
    distribution: Literal["uniform"] = "uniform"
    least: NonNegative
    longest: NonNegative

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.longest < self.least:
            raise invalid("longest", "must not be less than least")
        return self

    def at_scores(self, scores: Array) -> Array:
        return self.least + (self.longest - self.least) * ndtr(scores)


class Triangular(Distribution):
    """The least, the usual and the longest lead time."""

    distribution: Literal["triangular"] = "triangular"
    least: NonNegative
    usual: NonNegative
    longest: NonNegative

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if not self.least <= self.usual <= self.longest:
            raise invalid("usual", "must lie between least and longest")
        return self

    def at_scores(self, scores: Array) -> Array:
        width = self.longest - self.least
        chance = ndtr(scores)
        rising = self.least + np.sqrt(chance * width * (self.usual - self.least))
        falling = self.longest - np.sqrt((1 - chance) * width * (self.longest - self.usual))
        return np.where(chance * width <= self.usual - self.least, rising, falling)


class Scaled(Distribution):
    """Another lead time, in a different unit."""

    base: Distribution
    factor: float

    def at_scores(self, scores: Array) -> Array:
        return self.factor * self.base.at_scores(scores)

    def nodes(self, count: int = _NODES) -> tuple[Array, Array]:
        times, weights = self.base.nodes(count)
        return self.factor * times, weights


def _form(value: Any) -> str | None:
    if isinstance(value, Distribution):
        return str(vars(value)["distribution"])
    if isinstance(value, dict):
        implied = "uniform" if "least" in value else None
        name = value.get("distribution", "triangular" if "usual" in value else implied)
        return name if isinstance(name, str) else None
    return "number"


LeadTime = Annotated[
    Annotated[NonNegative, Tag("number")]
    | Annotated[Fixed, Tag("fixed")]
    | Annotated[Lognormal, Tag("lognormal")]
    | Annotated[Normal, Tag("normal")]
    | Annotated[GammaLead, Tag("gamma")]
    | Annotated[Uniform, Tag("uniform")]
    | Annotated[Triangular, Tag("triangular")],
    Discriminator(
        _form,
        custom_error_type="lead_time",
        custom_error_message="must be a number, {least, usual, longest}, or an object whose distribution is "
        "fixed, lognormal, normal, gamma, uniform or triangular",
    ),
]


@lru_cache(maxsize=256)
def as_distribution(lead_time: float | Distribution) -> Distribution:
    """A lead time as a distribution, which for a number is that number for certain."""
    return lead_time if isinstance(lead_time, Distribution) else Fixed(value=lead_time)

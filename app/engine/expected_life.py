"""What people expect of a part before there is any history."""

import math
from typing import Self

from pydantic import model_validator

from app.engine.common.fields import Positive, Spec, invalid
from app.engine.models.weibull import Weibull

_SPAN = math.log(math.log(0.05) / math.log(0.95))  # Of ln(cumulative hazard), from the 5% to the 95% quantile.
_SHAPES = (0.5, 12.0)  # Nobody knows a life more closely than to about a tenth.


class ExpectedLife(Spec):
    """From experience or the maker: the 5%, 50% and 95% quantiles of the life, roughly."""

    least: Positive
    usual: Positive
    longest: Positive

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if not self.least <= self.usual <= self.longest:
            raise invalid("usual", "must lie between least and longest")
        return self

    @property
    def model(self) -> Weibull:
        """Its median is `usual`, and its 90% interval is as wide as from `least` to `longest`."""
        width = math.log(self.longest / self.least)
        shape = min(max(_SPAN / width, _SHAPES[0]), _SHAPES[1]) if width else _SHAPES[1]
        return Weibull.model_construct(shape=shape, scale=self.usual / math.log(2) ** (1 / shape))

"""How an asset's attributes stretch or shorten its life: an accelerated-life model (Meeker and Escobar, chapter 17)."""

import math
from collections.abc import Iterator, Mapping
from typing import Annotated, NamedTuple, Self

from pydantic import Discriminator, Field, Tag, model_validator

from app.engine.common.fields import Flag, NonNegative, Number, Spec, Word, invalid
from app.engine.common.wording import number

MAX_ATTRIBUTES = 50
MAX_WORDS = 30
_FARTHEST = math.log(1000)  # From the usual life. A mistyped attribute must not take a model out of its range.
_Attribute = Annotated[
    Annotated[Number, Tag("number")] | Annotated[Word, Tag("word")],
    Discriminator(lambda value: "word" if isinstance(value, str) else "number"),
]
AttributeValues = Annotated[dict[Word, _Attribute | None], Field(max_length=MAX_ATTRIBUTES)]
"""As they are sent. A null is a value that is not known."""
Attributes = Mapping[str, float | str | None]
_LogFactor = Annotated[float, Field(strict=True, ge=-30, le=30)]


class Pace(NamedTuple):
    log_factor: float
    """The log of the factor on every time in the model."""
    doubt: float
    """Its standard deviation, where attributes are not known."""


def known(attributes: Attributes | None) -> dict[str, float | str] | None:
    """The attributes that have a value, or `None` if none has."""
    return {name: value for name, value in (attributes or {}).items() if value is not None} or None


def as_word(value: float | str) -> str:
    """A model number such as 6205 may come as a number or as a word."""
    return value if isinstance(value, str) else f"{value:.12g}"


class Effect(Spec):
    """Of one attribute on the natural log of the life: `per_unit` for a number, or `by_word`."""

    per_unit: Number | None = None
    reference: Number = 0.0
    """The number at which the type's model holds as it stands."""
    by_word: Annotated[dict[Word, _LogFactor], Field(max_length=MAX_WORDS)] | None = None
    if_unknown: _LogFactor = 0.0
    """The effect for an asset that lacks the attribute. A fit makes it the fleet's average."""
    deviation: Annotated[NonNegative, Field(le=10)] = 0.0
    """Of the effect across the fleet. Such an asset's forecast is this much wider."""
    least: Number | None = None
    most: Number | None = None
    """The numbers that the fit saw. Beyond them the advice warns."""

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if (self.per_unit is None) == (self.by_word is None):
            raise invalid("per_unit", "give either per_unit, for a number, or by_word")
        return self

    def of(self, value: float | str | None) -> float | None:
        """`None` for a value that it cannot place."""
        if value is None:
            return None
        if self.by_word is not None:
            return self.by_word.get(as_word(value))
        return None if isinstance(value, str) else (self.per_unit or 0.0) * (value - self.reference)


class Duty(Spec):
    """How attributes scale the model and the other modes in time."""

    effects: Annotated[dict[Word, Effect], Field(min_length=1, max_length=MAX_ATTRIBUTES)]
    learnt: Flag = False
    """A fit set it, so the next fit or backtest learns it afresh."""

    @property
    def usual(self) -> float:
        """The log of the factor for an asset of which nothing is known."""
        return sum(effect.if_unknown for effect in self.effects.values())

    def pace(self, attributes: Attributes) -> Pace:
        """How much longer than the model's a life with these attributes is, and how sure that is."""
        from_usual = 0.0
        variance = 0.0
        for name, effect in self.effects.items():
            own = effect.of(attributes.get(name))
            if own is None:
                variance += effect.deviation**2
            else:
                from_usual += own - effect.if_unknown
        return Pace(self.usual + min(max(from_usual, -_FARTHEST), _FARTHEST), math.sqrt(variance))

    def life_factor(self, attributes: Attributes) -> float:
        """An asset's life as a multiple of the usual one."""
        return math.exp(self.pace(attributes).log_factor - self.usual)

    def warnings(self, attributes: Attributes) -> Iterator[str]:
        """Where these attributes are missing, or lie outside what was learnt."""
        for name, effect in self.effects.items():
            value = attributes.get(name)
            if value is None:
                yield f"The asset has no attribute “{name}”, so the forecast allows for any that the fleet has."
            elif effect.of(value) is None:
                yield f"The model does not know “{as_word(value)}” as its {name}, and allows for any that it does know."
            elif isinstance(value, str) or effect.least is None or effect.most is None:
                continue
            elif not effect.least <= value <= effect.most:
                yield (
                    f"Its {name} of {number(value, 3)} lies outside the {number(effect.least, 3)} to "
                    f"{number(effect.most, 3)} on record, so the effect on its life is an extrapolation."
                )

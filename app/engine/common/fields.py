"""The building blocks of every validated input."""

import base64
import zlib
from collections.abc import Callable, Mapping
from types import MappingProxyType
from typing import Annotated, Any, ClassVar

import numpy as np
from numpy.typing import NDArray
from pydantic import AfterValidator, BaseModel, ConfigDict, Field, PlainSerializer, PlainValidator, model_validator
from pydantic_core import PydanticCustomError


def dump_array(array: NDArray[Any]) -> dict[str, Any]:
    """As JSON values, without loss."""
    return {"shape": array.shape, "data": base64.b64encode(array.astype("<f8").tobytes()).decode()}


def load_array(stored: dict[str, Any]) -> NDArray[np.floating[Any]]:
    """What `dump_array` was given."""
    return np.frombuffer(bytearray(base64.b64decode(stored["data"])), dtype="<f8").reshape(stored["shape"])


def pack(data: bytes) -> str:
    """As text for JSON. The arrays of a state are mostly zeros and repeats."""
    return base64.b64encode(zlib.compress(data, 1)).decode()


def unpack(text: str) -> bytearray:
    """What `pack` was given."""
    return bytearray(zlib.decompress(base64.b64decode(text)))


Array = Annotated[NDArray[np.floating[Any]], PlainValidator(load_array), PlainSerializer(dump_array)]
Progress = Callable[[float], None]
"""Told the share of the work that is done. It may raise to stop the work."""

# Wide enough for any unit, and narrow enough that products of a few such numbers stay finite.
LARGEST = 1e30
SMALLEST = 1e-30


def no_progress(_: float) -> None:
    """The `Progress` for callers who do not watch."""


def part_of(progress: Progress, index: float, count: float) -> Progress:
    """Progress through step `index` of `count` equal steps."""
    return lambda share: progress((index + share) / count)


def invalid(field: str, message: str) -> PydanticCustomError:
    """An error, raised by a validator, that points at `field`: a path below the object being checked."""
    return PydanticCustomError("invalid", "{message}", {"message": message, "field": field})


def _positive(number: float) -> float:
    if number < SMALLEST:
        raise ValueError(f"is too close to 0; use at least {SMALLEST:g}, or a smaller unit")
    return number


def _storable(text: str) -> str:
    if "\x00" in text:
        raise ValueError("must not contain the NUL character")
    return text


def _identifier(text: str) -> str:
    if not text.strip() or text in (".", ".."):
        raise ValueError("must not be blank, '.' or '..'")
    if any(character < " " or character == "\x7f" for character in text):
        raise ValueError("must not contain control characters")
    return text


Number = Annotated[float, Field(strict=True, ge=-LARGEST, le=LARGEST)]
NonNegative = Annotated[float, Field(strict=True, ge=0, le=LARGEST)]
Positive = Annotated[float, Field(strict=True, gt=0, le=LARGEST), AfterValidator(_positive)]
Share = Annotated[float, Field(strict=True, ge=0, le=1)]
Chance = Annotated[float, Field(strict=True, gt=0, lt=1)]
Flag = Annotated[bool, Field(strict=True)]
Word = Annotated[str, Field(min_length=1, max_length=128), AfterValidator(_identifier)]
Text = Annotated[str, Field(max_length=2000), AfterValidator(_storable)]


class Spec(BaseModel):
    """Immutable input that refuses unknown fields, NaN and infinity."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, use_attribute_docstrings=True)
    whole: ClassVar[tuple[str, ...]] = ()
    """The objects that an edit replaces whole, as their parts make sense only together."""
    displaces: ClassVar[Mapping[str, tuple[str, ...]]] = MappingProxyType({})
    """By field: those that an edit clears by giving it, as they cannot stand beside it."""


class RoundTrip(Spec):
    """Input that ignores the fields which only an answer has, so that what was fetched can be changed and sent back."""

    read_only: ClassVar[tuple[str, ...]] = ("id",)

    @model_validator(mode="before")
    @classmethod
    def _drop_read_only(cls, given: Any) -> Any:
        return (
            {name: value for name, value in given.items() if name not in cls.read_only}
            if isinstance(given, dict)
            else given
        )

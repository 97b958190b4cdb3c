"""The errors that services raise. The API shows them as RFC 9457 problems, and pages and the command as text."""

from collections.abc import Sequence
from typing import Any, ClassVar, NamedTuple, Self, TypeVar

from pydantic import BaseModel, ValidationError

M = TypeVar("M", bound=BaseModel)
_MOST_ERRORS = 20


class FieldError(NamedTuple):
    field: str
    """A path such as `model/shape`; empty for the whole input."""
    detail: str

    def __str__(self) -> str:
        return f"{self.field.replace('/', '.')}: {self.detail}" if self.field else self.detail


class Problem(Exception):
    """`detail` says what to change."""

    status: ClassVar[int] = 400

    def __init__(self, detail: str, errors: Sequence[FieldError] = ()) -> None:
        super().__init__(detail)
        self.detail = detail
        self.errors = list(errors)


class Unauthorized(Problem):
    status = 401


class Forbidden(Problem):
    status = 403


class NotFound(Problem):
    status = 404


class Conflict(Problem):
    status = 409


class Stale(Problem):
    status = 412


class TooLarge(Problem):
    status = 413


class TooManyAttempts(Problem):
    status = 429


class Unavailable(Problem):
    status = 503


class Invalid(Problem):
    status = 422

    @classmethod
    def field(cls, field: str, detail: str) -> Self:
        error = FieldError(field, detail)
        return cls(str(error), [error])

    @classmethod
    def from_pydantic(cls, errors: Sequence[Any], given: Any) -> Self:
        """From Pydantic's errors about the input `given`. The input is never echoed: it may be NaN, or huge."""
        by_field: dict[str, FieldError] = {}
        found = [(_field_error(error, given), error["type"].endswith("_type")) for error in errors[:_MOST_ERRORS]]
        # Each member of a union has its say. One that took the input's type knows better what is wrong with it.
        telling = [each.field for each, is_of_type in found if not is_of_type]
        for each, is_of_type in found:
            is_outdone = each.field in telling or any(other.field.startswith(f"{each.field}/") for other, _ in found)
            if not (is_of_type and is_outdone):
                by_field.setdefault(each.field, each)
        return cls("; ".join(str(each) for each in list(by_field.values())[:5]), list(by_field.values()))


def _field_error(error: Any, given: Any) -> FieldError:
    path = []
    kind = error["type"]
    context = error.get("ctx") or {}
    for position, step in enumerate(error["loc"]):
        # A union adds its member's name to the location. Only the steps that the input really has are kept.
        if (isinstance(given, dict) and step in given) or (isinstance(given, list) and isinstance(step, int)):
            given = given[step]
        elif kind != "missing" or position < len(error["loc"]) - 1:
            continue
        path.append(str(step)[:128].replace("~", "~0").replace("/", "~1"))
    detail = error["msg"].removeprefix("Value error, ").replace("Input should", "must")
    if kind == "invalid":
        path += filter(None, [context["field"]])
    elif kind == "missing":
        detail = "is required"
    elif kind == "extra_forbidden":
        detail = "is not a known field; check its spelling, or leave it out"
    elif kind in ("union_tag_invalid", "union_tag_not_found"):
        path.append(context["discriminator"].strip("'"))
        detail = f"must be one of {context['expected_tags']}" if "expected_tags" in context else "is required"
    elif kind in ("model_type", "model_attributes_type", "dict_type"):
        detail = "must be a JSON object"
    elif kind == "too_long":
        detail = f"must have at most {context['max_length']:,} items"
    elif kind in ("less_than_equal", "greater_than_equal"):
        side, bound = ("most", context["le"]) if "le" in context else ("least", context["ge"])
        detail = f"must be at {side} {bound:,}" if isinstance(bound, int) else f"must be at {side} {bound:g}"
    if isinstance(given, float) and given - given != 0 and kind != "extra_forbidden":
        detail = "must be a finite number, not NaN or infinity"
    return FieldError("/".join(path), detail)


def validated(model: type[M], given: Any) -> M:
    """Validate input that did not come through a route."""
    try:
        return model.model_validate(given)
    except ValidationError as error:
        raise Invalid.from_pydantic(error.errors(include_url=False), given) from None

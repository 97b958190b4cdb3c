"""What the rows of a file become, before they are matched to assets."""

from datetime import datetime
from functools import lru_cache
from typing import Any, NamedTuple

from pydantic import TypeAdapter, ValidationError

from app.engine.common.fields import Word
from app.web.spreadsheet import unguarded

_words = TypeAdapter(Word)
IMPLIED = "is_implied"
"""Among an entry's details: no row is for it alone, so it is not counted as one."""


class Entry(NamedTuple):
    """One reading or event, not yet matched to its asset's type."""

    asset_id: str
    row: int
    at: datetime | None
    age: float | None
    meter: float | None
    life: int | None
    event: str | None
    """A kind of event; `running` for a part that is still in service; or `asset` for facts about the asset itself."""
    value: float | str | None
    details: dict[str, Any] | None
    """A reading's sensors, or an event's further fields."""
    running: bool | None = None
    confirmed: bool | None = None


class Rejection(NamedTuple):
    row: int
    detail: str


@lru_cache(maxsize=2**16)
def identifier(name: str, what: str) -> str:
    try:
        return _words.validate_python(unguarded(name))
    except ValidationError:
        raise ValueError(
            f"the {what} is empty" if not name else f"the {what} {name[:40]!r} is too long, or has control characters"
        ) from None

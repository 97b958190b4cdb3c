"""What the first stage hands on, and the limits that every format shares."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

from app.errors import TooLarge

MAX_FILE_BYTES = 256 * 2**20
MAX_UNPACKED_BYTES = 512 * 2**20
MAX_COLUMNS = 2000
_CURE = "Split it, or if it is an export, load it with `remnant import`, which takes any size."

Row = tuple[int, list[Any]]
"""A row's number as an editor shows it, and its cells: text, or from a workbook also numbers."""


@dataclass(frozen=True)
class Sheet:
    rows: Callable[[], Iterator[Row]]
    """The rows that are not empty. Each call starts again."""
    size: int
    """About how many rows there are."""
    read_as: dict[str, Any]
    warnings: list[str] = field(default_factory=list)


def too_large() -> TooLarge:
    return TooLarge(f"The file is over the limit of {MAX_FILE_BYTES // 2**20} MB. {_CURE}")


def too_large_unpacked() -> TooLarge:
    return TooLarge(f"Unpacked, the file is over the limit of {MAX_UNPACKED_BYTES // 2**20} MB. {_CURE}")

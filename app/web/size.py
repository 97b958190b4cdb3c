"""Refusing a JSON body whose errors alone would take long to list."""

from typing import Any

from app.errors import Invalid

MAX_KEYS = 1000
"""In one object. The widest that any route takes is a reading's 500 sensors."""
SMALL_BODY_BYTES = 64 * 2**10  # However wrong, its errors are listed at once.


def check_width(document: Any) -> None:
    """Every unknown key is an error of its own. Long lists are bounded by their fields, which stop at the first."""
    waiting = [document]
    while waiting:
        value = waiting.pop()
        if isinstance(value, dict):
            if len(value) > MAX_KEYS:
                first = next(iter(value))[:40]
                raise Invalid.field(
                    "", f"The object that starts with {first!r} has {len(value):,} keys. The limit is {MAX_KEYS:,}."
                )
            value = value.values()
        elif not isinstance(value, list):
            continue
        waiting += [each for each in value if isinstance(each, dict | list)]

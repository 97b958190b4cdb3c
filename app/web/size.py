"""Refusing a JSON body that would take long to parse, or whose errors would take long to list."""

from typing import Any

from app.errors import Invalid, TooLarge

MAX_KEYS = 1000
"""In one object. The widest that any route takes is a reading's 500 sensors."""
MAX_CONTAINERS = 1_000_000
SMALL_BODY_BYTES = 64 * 2**10  # However wrong, its errors are listed at once.


def check_containers(body: bytes) -> None:
    """Before parsing, as each costs thirty times its bytes. The largest batch has 200,000."""
    if body.count(b"{") + body.count(b"[") > MAX_CONTAINERS:
        raise TooLarge(f"The body has over {MAX_CONTAINERS:,} objects and lists. Send it in parts.")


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

"""Numbers as a person would say them."""

import math
from functools import lru_cache

_NEVER_PLURAL = {"km", "m", "mm", "kg", "h", "s", "min", "t", "l", "mi", "kwh", "mwh", "hr", "rpm"}
# Each unit's days, and from how many of it a span is told in it.
_SPANS = (
    (365.25, 2.5, "year"),
    (30.44, 2.5, "month"),
    (7.0, 2.0, "week"),
    (1.0, 2.0, "day"),
    (1 / 24, 2.0, "hour"),
    (1 / 1440, 0.0, "minute"),
)


def number(value: float, digits: int = 2) -> str:
    """Whole from 100 up, with `digits` significant figures below that."""
    size = abs(value)
    if size == 0:
        return "0"
    if size >= 1e15 or size < 1e-6:
        return f"{value:.{digits}g}"
    decimals = 0 if size >= 100 else max(0, digits - 1 - math.floor(math.log10(size)))
    text = f"{value:,.{decimals}f}"
    return text.rstrip("0").rstrip(".") if "." in text else text


@lru_cache(maxsize=256)
def plural(unit: str) -> str:
    """The plural of a unit's name. Symbols such as `km` have none."""
    if unit.lower() in _NEVER_PLURAL or not unit[-1].isalpha() or not unit.islower():
        return unit
    if unit.endswith(("ch", "sh", "ss", "x")):
        return f"{unit}es"
    return unit if unit.endswith("s") else f"{unit}s"


def amount(value: float, unit: str) -> str:
    """For instance `1,167 hours` or `1 day`."""
    text = number(value)
    return f"{text} {unit if text == '1' else plural(unit)}"


def percent(share: float) -> str:
    """A chance that is never rounded to certainty."""
    if 0 < share < 0.001:
        return "under 0.1%"
    if 0.999 < share < 1:
        return "over 99.9%"
    return f"{number(100 * share, 3 if share > 0.99 else 2)}%"


def listing(words: list[str], last: str = "and") -> str:
    """`a, b and c`."""
    return f" {last} ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def some_of(words: list[str], most: int = 5) -> str:
    """`a, b and 7 more`."""
    return listing(words if len(words) <= most else [*words[: most - 1], f"{len(words) - most + 1:,} more"])


def money(value: float, currency: str | None, digits: int = 2) -> str:
    """`753 EUR`, or with a sign for the currency `€753`."""
    if currency is None:
        return number(value, digits)
    if currency[-1].isalpha():
        return f"{number(value, digits)} {currency}"
    return f"{'-' if value < 0 else ''}{currency}{number(abs(value), digits)}"


def roughly(value: float) -> float:
    """To two figures, which is as much as a forecast of money can know. Less than a half is nothing."""
    return float(round(float(f"{value:.2g}")))


def _in_calendar_units(days: float) -> tuple[float, str]:
    length, unit = next((length, unit) for length, least, unit in _SPANS if days >= least * length)
    return max(roughly(days / length), 1.0), unit


def _rough(length: float, unit: str, per_day: float | None) -> tuple[float, str]:
    return _in_calendar_units(length / per_day) if per_day else (float(f"{length:.2g}"), unit)


def rough_span(length: float, unit: str, per_day: float | None, upper: float | None = None) -> str:
    """`3 weeks`, or with an `upper` end `2 to 6 weeks`. It is in the given unit only if that cannot be told in days."""
    low = _rough(length, unit, per_day)
    return _from_to(low, low if upper is None else _rough(upper, unit, per_day))


@lru_cache(maxsize=4096)  # Rounded so far, a whole fleet has few different ones.
def _from_to(low: tuple[float, str], high: tuple[float, str]) -> str:
    if low == high:
        return amount(*high)
    return f"{number(low[0]) if low[1] == high[1] else amount(*low)} to {amount(*high)}"

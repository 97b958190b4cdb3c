"""Numbers as a person would say them."""

import math

_NEVER_PLURAL = {"km", "m", "mm", "kg", "h", "s", "min", "t", "l", "mi", "kwh", "mwh", "hr", "rpm"}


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

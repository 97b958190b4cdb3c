"""Numbers as spreadsheets in any country write them."""

import re
from typing import Any, Literal

from app.engine.common.fields import LARGEST

Decimal = Literal["point", "comma"]
_TIDY = str.maketrans(
    {"−": "-", "–": "-", "\u00a0": " ", "\u202f": " ", "\u2009": " ", "’": "'"}
    | dict(zip("０１２３４５６７８９．，＋－", "0123456789.,+-", strict=True))
)


def _pattern(decimal: str, group: str) -> re.Pattern[str]:
    grouped = (
        rf"[1-9]\d{{0,2}}(?:[{group} ']\d{{3}})+|[1-9]\d?(?:[{group}]\d\d)+[{group}]\d{{3}}"  # The second is India's.
    )
    return re.compile(rf"[+-]?(?:(?:{grouped}|\d+)(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][+-]?\d+)?", re.ASCII)


_PATTERNS: dict[Decimal, re.Pattern[str]] = {"point": _pattern(".", ","), "comma": _pattern(",", ".")}
_BOUNDED = re.compile(r"\s*([<>≤≥])=?\s*(\S{1,30})\s*")
_WITH_A_UNIT = re.compile(r"\s*+([$€£¥]|[A-Z]{3} |)\s*+(-?\d(?:[\d.,'’\s]{0,20}\d)?)\s*+([$€£¥]|[^\W\d_]{0,12})\.?\s*")
_PLAIN = {"point": str.maketrans("", "", ", '"), "comma": str.maketrans(",", ".", ". '")}


def _tidy(text: str) -> str:
    text = text.translate(_TIDY).strip()
    return f"-{text[:-1]}" if text.endswith("-") else text  # SAP puts the sign last.


def parse_number(cell: Any, decimal: Decimal) -> float:
    """Raises `ValueError` for anything but a finite number that is well formed for this decimal sign."""
    if isinstance(cell, str):
        plain = cell
        if decimal != "point":
            plain = "" if "." in cell else cell.replace(",", ".", 1)
        if plain.replace(".", "", 1).isdecimal() and plain.isascii():
            cell = plain
        elif _PATTERNS[decimal].fullmatch(text := _tidy(cell)):
            cell = text.translate(_PLAIN[decimal])
        else:
            other = ", with this file's decimal " + decimal if is_number(cell) else ""
            raise ValueError(f"{cell.strip()[:40]!r} is not a number{other}")
    number = float(cell)
    if not abs(number) <= LARGEST:
        raise ValueError(f"{number:g} is too large to be a measurement")
    return number


def is_number(cell: Any) -> bool:
    return not isinstance(cell, str) or any(pattern.fullmatch(_tidy(cell)) for pattern in _PATTERNS.values())


def decimal_shown(cell: Any) -> Decimal | Literal["either"] | None:
    """The decimal sign that this cell proves. `either` for one such as 1,234, which means something else with each."""
    if not isinstance(cell, str) or ("," not in cell and "." not in cell):
        return None
    fits: list[Decimal] = [name for name, pattern in _PATTERNS.items() if pattern.fullmatch(_tidy(cell))]
    if len(fits) == 2:
        return "either"
    return fits[0] if fits else None


def without_bound(cell: Any) -> tuple[Any, str]:
    """A laboratory's `<1` or `>500`, as the number and its sign. Any other cell as it is, with no sign."""
    if isinstance(cell, str) and (match := _BOUNDED.fullmatch(cell)) and is_number(match[2]):
        return match[2], "<" if match[1] in "<≤" else ">"
    return cell, ""


def without_unit(cell: Any) -> tuple[Any, str]:
    """Such as `€ 120,50`, `4 EA` or `3 weeks`, as the number and what is beside it. Any other cell as it is."""
    if isinstance(cell, str) and (match := _WITH_A_UNIT.fullmatch(cell)) and is_number(match[2]):
        return match[2], (match[3] or match[1]).strip()
    return cell, ""

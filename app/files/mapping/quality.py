"""The flags by which a source says that a value is not to be trusted."""

import re
from typing import Any

from app.errors import Invalid
from app.files.mapping.layout import Column, Layout
from app.files.options import ImportOptions
from app.parsing.words import NO, YES, is_good_quality, text, word

_OF_ANOTHER = re.compile(r"(.+?)(?:(?:quality|qual|qualitat|qualite|status|validity)(?:code|flag)?|q)")
_SAYS_GOOD = {"validity", "valid", "good", "isgood"}
_FAULT_LETTERS = {"D", "E", "S", "U"}  # Disabled, error, stale, uninitialised. A good value has a blank.


def _is_worded(cell: Any) -> bool:
    flag = word(cell)
    return not flag.isdecimal() and flag not in YES | NO and is_good_quality(flag) is not None


def _is_code(cell: Any) -> bool:
    return text(cell).removeprefix("-").isdecimal()


def pair_flags(layout: Layout) -> None:
    """In a wide table, `P1 Quality` is about `P1` or `P1 Value`."""
    by_name = {word(each.bare).removesuffix("value"): each for each in layout.columns if each.guess is None}
    for column in layout.free:
        named = _OF_ANOTHER.fullmatch(word(column.bare))
        is_flag = not column.cells or column.mostly(lambda cell: _is_worded(cell) or _is_code(cell))
        if named and named[1] in by_name and column.guess is None and is_flag:
            layout.flag_of[by_name[named[1]]] = column
            layout.roles["value_quality"].append(column)


def holds_flags(column: Column) -> bool:
    """For a column such as `Status`, whose header does not tell."""
    cells = {text(cell) for cell in column.cells}
    has_fault_codes = "0" in cells and len(cells) > 1 and all(_is_code(cell) and cell[0] in "-0" for cell in cells)
    return column.mostly(_is_worded) or has_fault_codes or (bool(cells) and cells <= _FAULT_LETTERS)


def check_codes(layout: Layout, options: ImportOptions) -> None:
    if options.good_quality is not None:
        return
    for column in (*layout.roles["quality"], *layout.roles["value_quality"]):
        flags = {word(cell) for cell in column.cells if not text(cell).startswith("-")}
        is_plain = any(
            is_good_quality(flag) for flag in flags - ({"1"} if word(column.bare) not in _SAYS_GOOD else set())
        )
        if column.mostly(lambda cell: word(cell) == "0") and not is_plain:
            raise Invalid(
                f"The usual flag in {column.name!r} is 0, which is good in some systems and bad in others. Set the "
                "option good_quality to the flag of a good value."
            )


def check_flag(cell: Any, good: str | None) -> None:
    """Raises `ValueError` for a flag that is not blank or good."""
    flag = text(cell)
    if flag and not (flag.lower() == good.lower() if good else is_good_quality(word(flag)) and flag[0] != "-"):
        raise ValueError(f"its quality flag is {flag[:40]!r}; if that means good, set the option good_quality")

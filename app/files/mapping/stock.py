"""Telling a stock list by its headers, and what each of its columns holds."""

import re
from itertools import product

from app.errors import Invalid
from app.files.mapping.layout import MOMENTS, Column, Layout, column_names
from app.files.mapping.vocabulary import STOCK_HEADERS, stock_word
from app.files.options import ImportOptions
from app.parsing.words import words_in

STOCK_ROLES = tuple(STOCK_HEADERS)
# What a header has in brackets may make it another figure altogether, as in `Stock (min)` or `Cost (total)`.
_SUMS = "total sum extended ext value gesamt wert valeur valor"
_LEVELS = "min minimum max maximum safety target order ordered reorder reserved bestellt reserviert soll"
_OTHER_FIGURES = {
    "on_hand": f"{_SUMS.removeprefix('total ')} {_LEVELS} eur usd gbp chf".split(),
    "unit_cost": _SUMS.split(),
}


def _is_another_figure(column: Column, role: str) -> bool:
    said = column.unit or ""
    is_money = role == "on_hand" and any(sign in said for sign in "$€£¥")
    return is_money or not words_in(said).isdisjoint(_OTHER_FIGURES.get(role, ()))


def _numbers_the_rows(column: Column) -> bool:
    return column.is_numeric and column.numbers == list(range(1, len(column.numbers) + 1))


def _candidates(layout: Layout, role: str, least_sure: int | None = None) -> list[Column]:
    free = [each for each in layout.free if not _is_another_figure(each, role)]
    tries = [[each for each in free if not _numbers_the_rows(each)], free] if role == "part" else [free]
    for columns, pattern in product(tries, STOCK_HEADERS[role][:least_sure]):
        if matching := [each for each in columns if re.fullmatch(pattern, stock_word(each.bare))]:
            return matching
    return []


def is_a_stock_list(layout: Layout, options: ImportOptions) -> bool:
    """A list of parts that were issued, or of those that make up an asset, has quantities too."""
    if options.content or layout.roles["part"] or layout.roles["on_hand"]:
        return options.content in ("parts", None)
    is_named = any(layout.roles[role] for role in layout.roles if role not in (*STOCK_ROLES, "ignore"))
    if is_named or options.asset_id or options.event or layout.guessed("event"):
        return False
    if layout.guessed("asset", "value"):  # Where each part is used, or what the stock is worth.
        return bool(_candidates(layout, "part", 1) and _candidates(layout, "on_hand", 1))
    if not (_candidates(layout, "part") and _candidates(layout, "on_hand")):
        return False
    has_moment = layout.guessed(*MOMENTS, "time") or any(each.is_dated for each in layout.free)
    says_more = _candidates(layout, "part", 1) or _candidates(layout, "unit_cost") or _candidates(layout, "lead_time")
    if _candidates(layout, "on_hand", 1) or (says_more and not has_moment):
        return True
    if _candidates(layout, "part", 1) and not layout.guessed("age", "failed", "censored", "removed"):
        raise Invalid(
            f"Is {column_names(_candidates(layout, 'on_hand'))} what is on the shelf? The rows have dates, as "
            "parts that were issued would. For a stock list, set the option content to parts."
        )
    return False


def settle_stock(layout: Layout) -> None:
    layout.content = "parts"
    for role in STOCK_ROLES:
        candidates = _candidates(layout, role)
        layout.take(role, candidates[:1] if role == "name" else candidates)
    if not layout.roles["part"]:
        raise Invalid(
            "No column says which part a row is for. Name one with the option part_column. The columns are "
            f"{column_names(layout.columns)}."
        )
    if _numbers_the_rows(part := layout.roles["part"][0]):
        layout.warnings.append(f"{part.name!r} only numbers the rows. If it is not the part's id, set part_column.")
    if numbers := [each for each in layout.free if each.is_numeric]:
        layout.warnings.append(
            f"{column_names(numbers)} was not used. If it matters, set on_hand_column, unit_cost_column or "
            "lead_time_column."
        )

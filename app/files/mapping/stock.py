"""Telling a stock list by its headers, and what each of its columns holds."""

import re

from app.errors import Invalid
from app.files.mapping.layout import MOMENTS, Column, Layout, column_names
from app.files.mapping.vocabulary import STOCK_HEADERS
from app.files.options import ImportOptions
from app.parsing.words import word

STOCK_ROLES = tuple(STOCK_HEADERS)


def _candidates(layout: Layout, role: str, least_sure: int | None = None) -> list[Column]:
    for pattern in STOCK_HEADERS[role][:least_sure]:
        if matching := [each for each in layout.free if re.fullmatch(pattern, word(each.bare))]:
            return matching
    return []


def is_a_stock_list(layout: Layout, options: ImportOptions) -> bool:
    """A list of parts that were issued, or of those that make up an asset, has quantities too."""
    if options.content or layout.roles["part"] or layout.roles["on_hand"]:
        return options.content in ("parts", None)
    is_named = any(layout.roles[role] for role in layout.roles if role not in (*STOCK_ROLES, "ignore"))
    if is_named or options.asset_id or options.event or layout.guessed("asset", "event", "value"):
        return False
    if not (_candidates(layout, "part") and _candidates(layout, "on_hand")):
        return False
    has_moment = layout.guessed(*MOMENTS, "time") or any(each.is_dated for each in layout.free)
    says_more = _candidates(layout, "part", 1) or _candidates(layout, "unit_cost") or _candidates(layout, "lead_time")
    return bool(_candidates(layout, "on_hand", 1) or (says_more and not has_moment))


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
    if numbers := [each for each in layout.free if each.is_numeric]:
        layout.warnings.append(
            f"{column_names(numbers)} was not used. If it matters, set on_hand_column, unit_cost_column or "
            "lead_time_column."
        )

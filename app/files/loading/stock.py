"""Storing a stock list: each part's count, cost and lead time."""

import re
from typing import Any

from app import clock
from app.engine.asset_type import units_per_day
from app.engine.common.fields import Progress
from app.engine.common.wording import some_of
from app.errors import Invalid, Problem, validated
from app.files.cells.numbers import without_unit
from app.files.loading.entries import Rejection, identifier
from app.files.loading.tally import Tally
from app.files.loading.values import CellReader
from app.files.mapping.layout import Column
from app.files.mapping.units import age_unit, conversion
from app.files.mapping.vocabulary import TOTALS
from app.files.undo.settings import noted
from app.parsing.words import is_no_value, text, word
from app.site.shelf import lock_part
from app.spares.parts import NewPart, advise_users, find_part, save_part
from app.storage.database import Database
from app.web.spreadsheet import unguarded

_PER = re.compile(r"(price)?per|priceunit|preiseinheit|pe")
_PER_SO_MANY = re.compile(r"(?:\bper|\bje|\bpro|\bpar|\bpor|/) ?(\d{2,4})\b", re.IGNORECASE)
_THOUSANDS = re.compile(
    r"k|k ?(eur|usd|gbp|chf|[$€£])|[$€£] ?(k|'?000s?)|t(eur|€|sd\.?)|'?000s?|thousands?", re.IGNORECASE
)
_WORKING_DAYS = re.compile(r"work|business|arbeitstag|werktag|ouvr|laborabl|habil|lavorativ|uteis|werkdag|^wd$")
_DAYS_IN_A_WORKING_DAY = 7 / 5


class StockList:
    """Reads every row before anything is stored."""

    def __init__(self, read: CellReader, skips: list[tuple[Column, str]], tally: Tally) -> None:
        self.read = read
        self.layout = layout = read.layout
        self.tally = tally
        self.parts: dict[str, dict[str, Any]] = {}
        self.rows: dict[str, list[int]] = {}
        self._per = next((each for each in layout.free if each.is_whole and _PER.fullmatch(word(each.bare))), None)
        self._is_by_asset = bool(layout.guessed("asset"))
        """Then a part has a row for each asset that uses it, and each has the whole count."""
        self._dates = [each for each in layout.free if each.is_dated]
        self._places = [each for each in layout.free if not (each.is_dated or each.is_numeric)]
        self._counted: dict[tuple[str, ...], list[str]] = {}
        width = max(column.index for column in layout.columns) + 1
        for number, cells in read.sheet.rows():
            cells = [*cells, *[""] * (width - len(cells))]
            is_left_out = any(word(cells[column.index]) == said for column, said in skips)
            if number >= layout.first_row and not is_left_out and not self._is_no_part(cells):
                try:
                    self._add(number, cells, width)
                except ValueError as error:
                    tally.reject(Rejection(number, f"{str(error)[0].upper()}{str(error)[1:]}."))
        if repeated := [part_id for part_id, rows in self.rows.items() if len(rows) > 1]:
            how = "Equal counts were taken once" if self._is_by_asset else "The counts were added"
            tally.warnings[f"{some_of(repeated)} had several rows, as for several bins. {how}."] = None

    def _is_no_part(self, cells: list[Any]) -> bool:
        """A header again, a total, or a remark."""
        filled = [text(cell) for cell in cells if text(cell)]
        part = text(cells[self.layout.roles["part"][0].index])
        is_header = filled == [name for name in self.layout.header or () if name]
        is_remark = len(filled) < 2 and not re.fullmatch(r"\w\S*", part)
        is_a_total = word((part or " ".join(filled[:1])).rpartition(" ")[2]) in TOTALS or word(part) in TOTALS
        return is_header or is_remark or is_a_total

    def _number(self, cells: list[Any], column: Column | None) -> tuple[float | None, str]:
        """With what is written beside it, such as a currency or `weeks`."""
        if column is None or is_no_value(cells[column.index]):
            return None, ""
        bare, unit = without_unit(cells[column.index])
        number = self.read.number([bare] * len(cells), column)
        is_in_thousands = _THOUSANDS.fullmatch(unit) or _THOUSANDS.fullmatch(column.unit or "")
        return number and number * (1000 if is_in_thousands else 1), unit

    def _priced_for(self, cells: list[Any]) -> float:
        """So many parts."""
        stated = _PER_SO_MANY.search(self.layout.roles["unit_cost"][0].name)
        return self._number(cells, self._per)[0] or (int(stated[1]) if stated else 0) or 1.0

    def _check_is_no_recount(self, part_id: str, cells: list[Any]) -> None:
        place = (part_id, *(text(cells[each.index]) for each in self._places))
        dates = [text(cells[each.index]) for each in self._dates]
        if self._counted.setdefault(place, dates) != dates:
            raise Invalid(
                f"{part_id!r} has rows that differ by their date, as when a shelf is counted again. Keep only the "
                "latest count. If the rows are to be added up, give the date as ignore_column."
            )

    def _add(self, number: int, cells: list[Any], width: int) -> None:
        layout = self.layout
        if any(map(text, cells[width:])):
            raise ValueError("it has more cells than the table; a separator may be in a number or a name")
        part_id = identifier(text(cells[layout.roles["part"][0].index]), "part")
        fields: dict[str, Any] = {}
        if (name := layout.one("name")) and text(cells[name.index]):
            fields["name"] = unguarded(text(cells[name.index]))
        if (cost := self._number(cells, layout.one("unit_cost"))[0]) is not None:
            fields["unit_cost"] = cost / self._priced_for(cells)
        lead, unit = self._number(cells, layout.one("lead_time"))
        if lead is not None:
            fields["lead_days"] = lead * self._days_in(unit)
        if (count := self._number(cells, layout.one("on_hand"))[0]) is not None:
            if not count.is_integer():
                raise ValueError(f"its count of {count:g} is no whole number")
            self._check_is_no_recount(part_id, cells)
            so_far = self.parts.get(part_id, {}).get("on_hand", 0)
            fields["on_hand"] = so_far if self._is_by_asset and count == so_far else so_far + int(count)
        self.parts[part_id] = self.parts.get(part_id, {}) | fields
        self.rows.setdefault(part_id, []).append(number)

    def _days_in(self, written: str) -> float:
        column = self.layout.roles["lead_time"][0]
        if _WORKING_DAYS.search(word(written or column.unit or column.name)):
            self.tally.warnings[f"{column.name!r} is in working days, and five of them were taken as a week."] = None
            return _DAYS_IN_A_WORKING_DAY
        unit = written or age_unit(column.name, column.unit)
        if unit is None:
            self.tally.warnings[f"{column.name!r} was read in days. If it is not, put the unit in its header."] = None
        if (days := conversion(unit or "day", "day")) is None:
            raise ValueError(f"its lead time is in {unit!r}; give it in hours, days, weeks or months")
        return days

    def store(self, db: Database, progress: Progress, import_pk: int | None) -> None:
        """What the list does not say of a part stays as it is. With no `import_pk`, it is a dry run."""
        for done, (part_id, fields) in enumerate(self.parts.items()):
            progress(done / len(self.parts))
            with db.read() as connection:
                old = find_part(connection, part_id)
            try:
                new = validated(NewPart, _changed(old or {}, fields))
            except Problem as problem:
                self.tally.count(self.rows[part_id], problem)
                continue
            is_new = old is None or new != validated(NewPart, old)
            if import_pk and (is_new or "on_hand" in fields):  # A count that finds the same is a count too.
                _put(db, part_id, new if "on_hand" in fields else new.model_copy(update={"on_hand": None}), import_pk)
            self.tally.accepted += is_new * len(self.rows[part_id])
            self.tally.duplicates += (not is_new) * len(self.rows[part_id])


def _put(db: Database, part_id: str, new: NewPart, import_pk: int) -> None:
    with db.write() as connection:
        lock_part(connection, part_id)
        with noted(connection, import_pk, "part", part_id):
            old_terms = save_part(connection, part_id, new, clock.now())
    advise_users(db, part_id, new, old_terms)


def _changed(old: dict[str, Any], fields: dict[str, Any]) -> dict[str, Any]:
    new = old | {name: value for name, value in fields.items() if name != "lead_days"}
    if "lead_days" not in fields:
        return new
    unit = old.get("time_unit")
    if old.get("review_interval") is None and not units_per_day(unit or ""):
        unit = "day"
    if not (per_day := units_per_day(unit or "")):
        raise Problem("The part has a review_interval, and no time_unit of the calendar. Give it one first.")
    return new | {"lead_time": fields["lead_days"] * per_day, "time_unit": unit}

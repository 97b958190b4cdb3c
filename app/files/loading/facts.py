"""What a row says of the asset itself: in a register, or beside its readings or its life."""

from collections.abc import Sequence
from typing import Any

from app.errors import Invalid
from app.files.loading.entries import IMPLIED, Entry, Rejection, identifier
from app.files.loading.values import CellReader
from app.files.mapping.layout import Column, Layout
from app.parsing.words import is_no_value, text, word
from app.web.spreadsheet import unguarded

_UNKNOWN = ("unknown", "unk", "tbd", "tbc", "notapplicable", "unbekannt", "ka", "inconnu", "desconocido", "nd", "nvt")
LIKELY_MACHINE = "likely_machine_id"
"""Among the facts: the first half of an id that two columns make. It gives way to a machine that the asset has."""


class Facts:
    def __init__(self, layout: Layout, read: CellReader) -> None:
        self.layout = layout
        self.read = read
        self._threshold = layout.one("threshold")
        self._attributes = layout.roles["attribute"]
        halves = layout.roles["asset"]
        self._machine = layout.one("machine")
        self._machine_fact = "machine_id"
        if self._machine is None and len(halves) == 2 and halves[0].guess == "asset":
            self._machine = halves[0]
            self._machine_fact = LIKELY_MACHINE
        self.come_with_records = layout.content != "assets" and bool(
            self._threshold or self._attributes or self._machine
        )
        self._last: dict[str, dict[str, Any]] = {}

    def _of_any_row(self, cells: list[Any]) -> dict[str, Any]:
        facts: dict[str, Any] = {}
        if (limit := self.read.number(cells, _if_known(cells, self._threshold), least=None)) is not None:
            facts["threshold"] = limit
        values = ((identifier(each.name, "header"), self.read.attribute(cells, each)) for each in self._attributes)
        if attributes := {name: value for name, value in values if value is not None}:
            facts["attributes"] = attributes
        if self._machine and (name := text(cells[self._machine.index])):
            facts[self._machine_fact] = identifier(name, "machine")
        return facts

    def beside(self, records: Sequence[Entry | Rejection], cells: list[Any]) -> list[Entry]:
        """For each asset of the row's records, if it says anything new."""
        facts = self._of_any_row(cells)
        entries = []
        for record in records if facts else ():
            if isinstance(record, Rejection) or (last := self._last.get(record.asset_id, {})) == facts:
                continue
            now = facts.get("attributes", {})
            for name, value in last.get("attributes", {}).items():
                if now.get(name, value) != value:
                    raise Invalid(
                        f"By row {record.row}, {record.asset_id!r} has two values of {name!r}, and an asset has one "
                        "for all its lives. Give each part an id of its own, or leave this attribute out."
                    )
            self._last[record.asset_id] = facts
            entries.append(_entry(record.asset_id, record.row, facts | {IMPLIED: True}))
        return entries

    def of_a_register(self, asset_id: str, number: int, cells: list[Any]) -> Entry:
        def texts(role: str) -> list[str]:
            return [unguarded(text(cells[each.index])) for each in self.layout.roles[role]]

        words = {
            "name": next(iter(texts("name")), None),
            "type_id": next(iter(texts("asset_type")), None),
            "tags": [
                identifier(tag.strip(), "tag") for each in texts("tags") for tag in each.split(";") if tag.strip()
            ],
        }
        facts: dict[str, Any] = {name: fact for name, fact in words.items() if fact} | self._of_any_row(cells)
        if (entry_age := self.read.number(cells, _if_known(cells, self.layout.one("entry_age")))) is not None:
            facts["entry_age"] = entry_age
        fitted = self.read.date(cells, _if_known(cells, self.layout.one("installed")))
        return _entry(asset_id, number, facts)._replace(at=fitted)


def _if_known(cells: list[Any], column: Column | None) -> Column | None:
    """A fact that is not known must not cost the asset its row."""
    return column if column and not is_no_value(cell := cells[column.index]) and word(cell) not in _UNKNOWN else None


def _entry(asset_id: str, row: int, facts: dict[str, Any]) -> Entry:
    return Entry(asset_id, row, None, None, None, None, "asset", None, facts)

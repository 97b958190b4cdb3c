"""From a table's rows to readings and events."""

import re
import statistics
from collections.abc import Collection, Iterator
from typing import Any

from app.engine.spec.signal import MAX_SENSORS
from app.errors import Invalid
from app.files.cells.table import Sheet
from app.files.loading.copies import life_id
from app.files.loading.entries import IMPLIED, Entry, Rejection, identifier
from app.files.loading.facts import Facts
from app.files.loading.values import CellReader
from app.files.mapping.layout import MOMENTS, Column, Layout
from app.files.mapping.quality import check_flag
from app.files.mapping.stated import Mapping
from app.files.mapping.units import is_unit
from app.files.mapping.vocabulary import TOTALS
from app.files.options import ImportOptions
from app.intake.downloads import SENSOR_PREFIX
from app.parsing.words import NO, RUNNING, YES, code, text, word
from app.web.spreadsheet import unguarded

_EVENT_NUMBERS = ("new_meter", "age_reduction", "signal_reduction", "entry_age")
_CLOSING = re.compile(
    r"^\W*$|^\W*(end|ende|fin|page|seite|total|printed|generated|exported|gedruckt|erstellt)\b(?!-)|"
    r"\d (rows?|records?|assets|items|zeilen|datensätze)\b"
)
_STAMP = re.compile(r"(printed|generated|exported|gedruckt|erstellt|imprimé|impreso) (by|on|at|von|am|par|le|por|el)\b")
_MOST_COPIES = 100_000
_MOST_REMARKS = 50  # At a file's end. More such rows are data that is wrong.


def _value_names(layout: Layout) -> dict[Column, str]:
    """The sensor or asset of each column of a wide table: its header, without the unit if that suffices."""
    columns = [*layout.roles["sensors"], *layout.roles["assets"]]
    names = [
        each.name.removeprefix(SENSOR_PREFIX)
        if each.name.startswith(SENSOR_PREFIX) or not is_unit(each.unit or "")
        else each.bare
        for each in columns
    ]
    if len(set(names)) < len(names):
        names = [each.name for each in columns]
    if len(set(names)) < len(names):
        raise Invalid("Two columns of values have the same header. Rename one, or give its position as ignore_column.")
    if len(layout.roles["sensors"]) > MAX_SENSORS:
        raise Invalid(f"An asset may have {MAX_SENSORS} sensors. Choose some with the option value_column.")
    try:
        return {column: identifier(name, "header") for column, name in zip(columns, names, strict=True)}
    except ValueError as error:
        raise Invalid(f"The file cannot be read: {error}.") from None


class Parser:
    def __init__(
        self,
        sheet: Sheet,
        mapping: Mapping,
        options: ImportOptions,
        labels: Collection[str],
        digest: str,
    ) -> None:
        """`labels` may stand among numbers."""
        self.sheet = sheet
        self.mapping = mapping
        self.options = options
        self.digest = digest
        """Of the file. It names the parts in a list of lifetimes that does not say whose they were."""
        self.read = CellReader(sheet, mapping, options, labels)

        self.layout = layout = mapping.layout
        self._roles = roles = layout.roles
        self._age = layout.one("age")
        self._meter = layout.one("meter")
        self._value = layout.one("value")
        self._named = _value_names(layout)
        self._width = len(layout.header) if layout.header else max(column.index for column in layout.columns) + 1
        self._is_lifetimes = layout.content == "lifetimes"
        self._has_events = self._is_lifetimes or bool(roles["event"] or (options.event and not layout.last_row))
        self._telling = [each for role in (*MOMENTS, "installed", "dated") for each in roles[role]]
        """The columns in which a row of data has a number or a date."""

        counts = [sum(bool(text(cell)) for cell in cells) for cells in layout.sample]
        self._usually_filled = statistics.median_high(counts)
        whole = [cells for cells, count in zip(layout.sample, counts, strict=True) if count >= self._usually_filled]
        ids = [text(cells[each.index]) for cells in whole for each in roles["asset"]]
        self._ids_have_spaces = any(" " in each and not _STAMP.match(each.lower()) for each in ids)

        self.facts = Facts(layout, self.read)
        self.skipped = 0
        """The rows that were left out on purpose."""
        self.remarks: list[int] = []
        self.sensor_names: set[str] = set()
        self._seen: set[str] = set()
        self._copies = 0

    def entries(self) -> Iterator[Entry | Rejection]:
        doubtful: list[Rejection] = []  # Rows that are mistakes if data follows them, and closing remarks if none does.
        header, skips, statuses = self.layout.header, self.mapping.skips, self.mapping.statuses
        for number, cells in self.sheet.rows():
            if number < self.layout.first_row or (
                header and cells[0] == header[0] and [text(each) for each in cells] == header
            ):
                continue
            if len(cells) < self._width:
                cells = [*cells, *[""] * (self._width - len(cells))]
            is_left_out = skips and any(word(cells[column.index]) == said for column, said in skips)
            if is_left_out or (statuses.columns and statuses.is_undone(cells)):
                self.skipped += 1
                continue
            try:
                row_entries = self._row(number, cells)
            except ValueError as error:
                if not any(map(text, cells)) or (text(cells[0]).startswith("#") and self._is_remark(cells)):
                    continue
                rejection = Rejection(number, f"{str(error)[0].upper()}{str(error)[1:]}.")
                if self._is_remark(cells) and len(doubtful) < _MOST_REMARKS:
                    doubtful.append(rejection)
                    continue
                row_entries = [rejection]
            if doubtful:
                yield from doubtful
                doubtful = []
            yield from row_entries
        self.remarks = [each.row for each in doubtful]

    def _is_remark(self, cells: list[Any]) -> bool:
        asset = "/".join(text(cells[each.index]) for each in self._roles["asset"])
        moments = [text(cells[each.index]) for each in self._telling]
        if asset in self._seen:
            return False
        if self.layout.content == "assets":
            return word(cells[0]) in TOTALS or sum(bool(text(cell)) for cell in cells) < 2 or self._is_prose(cells)
        return word(cells[0]) in TOTALS or not any(moment[:1].isdecimal() for moment in moments)

    def _is_prose(self, cells: list[Any]) -> bool:
        """In a register, where any row would do for an asset: a line such as `End of report` or `Printed by, Ann`."""
        first = text(cells[self._roles["asset"][0].index]) if self._roles["asset"] else ""
        filled = sum(bool(text(cell)) for cell in cells)
        if filled > 2 or filled >= self._usually_filled:
            return _STAMP.match(first.lower()) is not None
        is_unlike_the_ids = not self._ids_have_spaces and (" " in first or first.endswith(":"))
        return is_unlike_the_ids or _CLOSING.search(first.lower()) is not None

    def _row(self, number: int, cells: list[Any]) -> list[Entry | Rejection]:
        roles = self._roles
        if len(cells) > self._width and any(map(text, cells[self._width :])):
            raise ValueError(
                f"it has {len(cells)} cells where the table has {self._width}; a separator may be in a number or a name"
            )
        if roles["asset"]:
            parts = [identifier(text(cells[each.index]), "asset") for each in roles["asset"]]
            asset_id = parts[0] if len(parts) == 1 else identifier("/".join(parts), "asset")
        else:
            asset_id = self.options.asset_id or (life_id(self.digest, number) if self._is_lifetimes else "")
        if asset_id not in self._seen and self._seen and word(asset_id) in TOTALS:
            raise ValueError(f"{asset_id!r} marks a row of totals, not an asset")
        sensor = identifier(text(cells[roles["sensor"][0].index]), "sensor") if roles["sensor"] else None
        if roles["questionable"] and not self.layout.has_values:
            self.read.check_quality(cells)
        self.mapping.statuses.check_known(cells)
        if self.layout.content == "assets":
            if self._is_prose(cells):
                raise ValueError(f"{asset_id[:40]!r} looks like a remark, not an asset")
            entries: list[Entry | Rejection] = [self.facts.of_a_register(asset_id, number, cells)]
        elif roles["dated"]:
            entries = self._survey(asset_id, number, sensor, cells)
        elif roles["removed"]:
            entries = self._between_dates(asset_id, number, cells)
        else:
            entries = self._at_one_moment(asset_id, number, sensor, cells)
        if self.facts.come_with_records:
            entries += self.facts.beside(entries, cells)
        self._seen.add(asset_id or "\0")
        return entries

    def _survey(self, asset_id: str, number: int, sensor: str | None, cells: list[Any]) -> list[Entry | Rejection]:
        """A row with a value under each date."""
        entries: list[Entry | Rejection] = []
        for column in self._roles["dated"]:
            try:
                value = self.read.measurement(cells, column)
                if value is not None:
                    at = self.read.header_date(column)
                    plain, sensors = (value, None) if sensor is None else (None, {sensor: value})
                    entries.append(Entry(asset_id, number, at, None, None, None, None, plain, sensors))
            except ValueError as error:
                entries.append(Rejection(number, f"Only part of the row was loaded: {error}."))
        if not any(isinstance(each, Entry) for each in entries):
            raise ValueError("it has no number under any date")
        self.sensor_names.update(filter(None, [sensor]))
        return entries

    def _between_dates(self, asset_id: str, number: int, cells: list[Any]) -> list[Entry | Rejection]:
        """A part's whole life, from its fitting to its removal."""
        fitted, removed = (self.read.date(cells, self.layout.one(role)) for role in ("installed", "removed"))
        if fitted is None:
            raise ValueError("it does not say when the part was fitted")
        if removed is not None and removed <= fitted:
            raise ValueError("its part was removed before it was fitted, or at that very time")
        said = [
            each for role in ("failed", "censored", "event") for each in self._roles[role] if text(cells[each.index])
        ]
        kind = self._event(cells) if removed or said else "running"
        if removed is None and kind == "failure" and said:
            raise ValueError("its part failed, but it has no removal date")
        ends = removed is not None and kind != "ignore"
        entries: list[Entry | Rejection] = [
            Entry(asset_id, number, fitted, None, None, None, "replacement", None, {IMPLIED: True} if ends else None)
        ]
        if ends:
            kind = "failure" if kind in ("failure", "breakdown") else "suspension"
            age = self.read.number(cells, self._age)
            entries.append(
                Entry(asset_id, number, removed, age, None, None, kind, None, self._event_details(cells, kind))
            )
        return entries

    def _events(self, moment: tuple[Any, ...], cells: list[Any]) -> list[Entry]:
        kind = self._event(cells)
        count = self.read.number(cells, self.layout.one("count"))
        if kind == "ignore" or count == 0:
            self.skipped += 1
            return []
        first = "failure" if kind == "breakdown" else kind
        events = [Entry._make((*moment, first, None, self._event_details(cells, first), None, None))]
        if kind == "breakdown":
            details = self._event_details(cells, "replacement") | {IMPLIED: True}
            details.pop("entry_age", None)  # It is the failed part's.
            events.append(events[0]._replace(event="replacement", details=details))
        return events + self._copies_of(events[0], count or 1.0)

    def _at_one_moment(
        self, asset_id: str, number: int, sensor: str | None, cells: list[Any]
    ) -> list[Entry | Rejection]:
        roles = self._roles
        at = self.read.time(cells, (asset_id, sensor))
        age = self.read.number(cells, self._age)
        meter = self.read.number(cells, self._meter)
        if at is None and age is None and meter is None:
            raise ValueError("it has no time, age or meter")
        life = self.read.number(cells, roles["life"][0], least=1) if roles["life"] else None
        if life is not None and (life != int(life) or life > 1_000_000):
            raise ValueError(
                f"the life must be a whole number, not {life:g}; if it is an age, set the option age_column"
            )
        moment = (asset_id, number, at, age, meter, None if life is None else int(life))
        entries: list[Entry | Rejection] = []
        has_event = self._has_events and (
            self._is_lifetimes or not roles["event"] or text(cells[roles["event"][0].index])
        )
        if has_event:
            entries += self._events(moment, cells)
        elif roles["failed"] and word(cells[roles["failed"][0].index]) in YES:
            entries.append(Entry(*moment, "failure", None, self._event_details(cells, "failure")))
        if roles["quality"] or roles["questionable"]:
            self.read.check_quality(cells)
        if self._value is not None and (value := self.read.measured(cells, self._value)) is not None:
            if sensor is not None and not isinstance(value, str):
                self.sensor_names.add(sensor)
                entries.append(Entry(*moment, None, None, {sensor: value}))
            else:
                entries.append(Entry(*moment, None, value, None))
        elif self._named:
            entries += self._wide(cells, moment, sensor)
        is_meter_alone = meter is not None and not self.layout.has_values
        if not entries and not has_event and is_meter_alone:
            entries.append(Entry(*moment, None, None, None))
        if roles["running"] and (said := word(cells[roles["running"][0].index])):
            entries = [each._replace(running=said in YES) if isinstance(each, Entry) else each for each in entries]
        if roles["confirmed"] and word(cells[roles["confirmed"][0].index]) in YES:
            entries = [each._replace(confirmed=True) if isinstance(each, Entry) else each for each in entries]
        if not entries and not has_event and not roles["assets"]:
            raise ValueError("it has no value" if self.layout.has_values else "it has no event")
        return entries

    def _copies_of(self, life: Entry, count: float) -> list[Entry]:
        """The other parts, in a row of lifetimes that stands for several."""
        if count != int(count) or self._copies + count > _MOST_COPIES:
            raise ValueError(f"its count must be a whole number, and a file's may add up to {_MOST_COPIES:,}")
        self._copies += int(count) - 1
        return [
            life._replace(asset_id=identifier(f"{life.asset_id} #{number}", "asset"))
            for number in range(2, int(count) + 1)
        ]

    def _wide(self, cells: list[Any], moment: tuple[Any, ...], point: str | None) -> list[Entry | Rejection]:
        values = {}
        faults = []
        for column, name in self._named.items():
            try:
                if (value := self.read.measurement(cells, column)) is not None:
                    if flag := self.layout.flag_of.get(column):
                        check_flag(cells[flag.index], self.options.good_quality)
                    values[name if point is None else identifier(f"{point}/{name}", "sensor")] = value
            except ValueError as error:
                faults.append(str(error))
        if faults and not values:
            raise ValueError(faults[0])
        entries: list[Entry | Rejection] = (
            [Rejection(moment[1], f"Only part of the row was loaded: {'; '.join(faults[:3])}.")] if faults else []
        )
        if self._roles["assets"]:
            return [
                *entries,
                *(Entry._make((name, *moment[1:], None, value, None, None, None)) for name, value in values.items()),
            ]
        self.sensor_names.update(values)
        return [*entries, Entry._make((*moment, None, None, values, None, None))] if values else entries

    def _event(self, cells: list[Any]) -> str:
        if self.options.event:
            return self.options.event
        (column,) = self._roles["failed"][:1] or self._roles["censored"] or self._roles["event"]
        said = word(cells[column.index])
        kind = self.mapping.meanings.get(code(cells[column.index]))
        if self._is_lifetimes and kind is None and said in YES | NO:
            has_failed = (said in YES) != bool(self._roles["censored"])
            if said in RUNNING:
                return "running"
            return "failure" if has_failed else "suspension"
        if self._is_lifetimes and kind in ("breakdown", "replacement"):
            return "failure" if kind == "breakdown" else "suspension"
        if kind is None or (self._is_lifetimes and kind not in ("failure", "suspension", "running", "ignore")):
            known = "failure, suspension, replacement, repair or spare_ordered"
            known = "1 for failed and 0 for not" if self._is_lifetimes else known
            raise ValueError(
                f"in column {column.name!r}, {text(cells[column.index])[:40]!r} is not known; use {known}, or say what "
                "it means with the option event_map"
            )
        return kind

    def _event_details(self, cells: list[Any], kind: str) -> dict[str, Any]:
        details: dict[str, Any] = {name: self.read.number(cells, self.layout.one(name)) for name in _EVENT_NUMBERS}
        for name in ("reference", "note", "mode") if kind == "failure" else ("reference", "note"):
            details[name] = next((unguarded(text(cells[each.index])) or None for each in self._roles[name]), None)
        for column in self._roles["since"] if kind == "failure" else ():
            if column.is_dated or (column.has_date_numbers and self._age is None):
                details["since_at"] = self.read.date(cells, column)
            elif column.cells:
                details["since_age"] = self.read.number(cells, column)
        return {name: value for name, value in details.items() if value is not None}

"""From a table's rows to readings and events."""

from collections.abc import Collection, Iterator
from datetime import UTC, datetime, timedelta
from functools import lru_cache
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

from pydantic import TypeAdapter, ValidationError

from app import clock
from app.engine.fields import Word
from app.engine.signal import MAX_SENSORS
from app.errors import Invalid
from app.files.cells import dates
from app.files.cells.numbers import is_number, parse_number, without_bound
from app.files.cells.table import Sheet
from app.files.mapping import conventions
from app.files.mapping.layout import MOMENTS, Column, Layout
from app.files.mapping.quality import check_flag
from app.files.mapping.stated import Mapping
from app.files.mapping.units import is_unit
from app.files.mapping.vocabulary import NO, RUNNING, TOTALS, YES, is_no_value, text, word
from app.files.options import ImportOptions
from app.intake.downloads import SENSOR_PREFIX
from app.web.spreadsheet import unguarded

_words = TypeAdapter(Word)
_EVENT_NUMBERS = ("new_meter", "age_reduction", "signal_reduction", "entry_age")
_MOST_COPIES = 100_000
_TIMES_KEPT = 20_000  # Assets are mostly read at the same times, so each is worked out once.
IMPLIED = "is_implied"
"""Among an entry's details: no row is for it alone, so it is not counted as one."""


class Entry(NamedTuple):
    """One reading or event, not yet matched to its asset's type."""

    asset_id: str
    row: int
    at: datetime | None
    age: float | None
    meter: float | None
    life: int | None
    event: str | None
    """A kind of event; `running` for a part that is still in service; or `asset` for facts about the asset itself."""
    value: float | str | None
    details: dict[str, Any] | None
    """A reading's sensors, or an event's further fields."""
    running: bool | None = None


class Rejection(NamedTuple):
    row: int
    detail: str


@lru_cache(maxsize=2**16)
def _identifier(name: str, what: str) -> str:
    try:
        return _words.validate_python(unguarded(name))
    except ValidationError:
        raise ValueError(
            f"the {what} is empty" if not name else f"the {what} {name[:40]!r} is too long, or has control characters"
        ) from None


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
        return {column: _identifier(name, "header") for column, name in zip(columns, names, strict=True)}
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
        *,
        is_exact: bool = False,
    ) -> None:
        """`labels` may stand among numbers. `is_exact` is for Remnant's own export, whose text is as it should be."""
        self.sheet, self.mapping, self.options, self.labels, self.is_exact = sheet, mapping, options, labels, is_exact
        self.layout = layout = mapping.layout
        self.skipped = 0
        """The rows that were left out on purpose."""
        self.bounded: dict[str, int] = {}
        """How many values were given as below, or above, a limit."""
        self._limits: dict[str, float] = {}
        self.digest = digest
        """Of the file. It names the parts in a list of lifetimes that does not say whose they were."""
        self.decimal, self._decimals = mapping.decimal, mapping.decimals
        self.date_order: str | None = options.date_order
        self._has_sought_order = False
        self.clock = dates.LocalClock(UTC if options.time_zone in (None, "UTC") else ZoneInfo(options.time_zone or ""))
        self.remarks: list[int] = []
        self.sensor_names: set[str] = set()
        self._roles, self._latest = layout.roles, clock.now() + clock.CLOCK_SKEW
        self._at, self._time_of_day, self._age, self._meter, self._value = map(
            layout.one, ("at", "clock", "age", "meter", "value")
        )
        self._is_utc = any(
            each and (each.unit or "").lower() in ("utc", "gmt") for each in (self._at, self._time_of_day)
        )
        self._width = len(layout.header) if layout.header else max(column.index for column in layout.columns) + 1
        self._is_lifetimes = layout.content == "lifetimes"
        self._has_labels = self._value is not None and not self._value.is_numeric
        self._times: dict[str, datetime] = {}
        self._parse_time = lru_cache(maxsize=4096)(dates.parse_time)
        self._seen: set[str] = set()
        self._telling = [each for role in (*MOMENTS, "installed", "dated") for each in layout.roles[role]]
        """The columns in which a row of data has a number or a date."""
        self._has_events = self._is_lifetimes or bool(layout.roles["event"] or (options.event and not layout.last_row))
        self._threshold = layout.one("threshold")
        self._named, self._copies = _value_names(layout), 0
        clocks = [text(cell) for cell in self._time_of_day.cells] if self._time_of_day else []
        self._has_clock_digits, self._half_day = dates.are_clock_digits(clocks), layout.one("half_day")

    def entries(self) -> Iterator[Entry | Rejection]:
        doubtful: list[Rejection] = []  # Rows that are mistakes if data follows them, and closing remarks if none does.
        header, skips = self.layout.header, self.mapping.skips
        for number, cells in self.sheet.rows():
            if number < self.layout.first_row or (
                header and cells[0] == header[0] and [text(each) for each in cells] == header
            ):
                continue
            if len(cells) < self._width:
                cells = [*cells, *[""] * (self._width - len(cells))]
            if skips and any(word(cells[column.index]) == said for column, said in skips):
                self.skipped += 1
                continue
            try:
                found = self._row(number, cells)
            except ValueError as error:
                if not any(map(text, cells)) or (text(cells[0]).startswith("#") and self._is_remark(cells)):
                    continue
                rejection = Rejection(number, f"{str(error)[0].upper()}{str(error)[1:]}.")
                if self._is_remark(cells) and len(doubtful) < 50:
                    doubtful.append(rejection)
                    continue
                found = [rejection]
            if doubtful:
                yield from doubtful
                doubtful = []
            yield from found
        self.remarks = [each.row for each in doubtful]

    def _is_remark(self, cells: list[Any]) -> bool:
        asset = "/".join(text(cells[each.index]) for each in self._roles["asset"])
        moments = [text(cells[each.index]) for each in self._telling]
        if asset in self._seen:
            return False
        if self.layout.content == "assets":
            return word(cells[0]) in TOTALS or sum(bool(text(cell)) for cell in cells) < 2
        return word(cells[0]) in TOTALS or not any(moment[:1].isdecimal() for moment in moments)

    def _number(self, cells: list[Any], column: Column | None, *, least: float | None = 0.0) -> float | None:
        if column is None or (cell := cells[column.index]) == "":
            return None
        try:
            number = parse_number(cell, self._decimals.get(column.index, self.decimal))
        except ValueError as error:
            if not text(cell):
                return None
            raise ValueError(f"in column {column.name!r}, {error}") from None
        if least is not None and number < least:
            raise ValueError(f"in column {column.name!r}, {number:g} is below {least:g}")
        return number

    def _date(self, cells: list[Any], column: Column | None) -> datetime | None:
        """From a column other than the row's own time."""
        if column is None or not (cell := text(cells[column.index])):
            return None
        if column.is_numeric and is_number(cell):
            cell = dates.time_of_number(self._number(cells, column) or 0.0).isoformat()
        return self._placed(self._parse_time(cell, self._order_for(cell)), column)

    def _order_for(self, cell: str) -> str | None:
        if not self._has_sought_order and not dates.is_year_first(cell):  # It may take a pass through the whole file.
            self.date_order = conventions.date_order(self.sheet, self.layout, self.options)
            self._has_sought_order = True
        return self.date_order

    def _placed(self, time: datetime, series: object) -> datetime:
        time = self.clock.to_utc(time, series)
        if time > self._latest:
            raise ValueError(f"{clock.iso(time)} is more than a day in the future; check the order of day and month")
        return time

    def _time(self, cells: list[Any], series: object) -> datetime | None:
        if self._at is None or not (cell := text(cells[self._at.index])):
            return None
        if self._time_of_day is None and (known := self._times.get(cell)):
            return self._placed(known, series)
        written = cell
        if cell.endswith(self.clock.names):
            cell = cell.rpartition(" ")[0]
        self._order_for(cell)
        extra = text(cells[self._time_of_day.index]) if self._time_of_day else ""
        if self._at.is_numeric and is_number(cell):
            cell = dates.time_of_number(self._number(cells, self._at) or 0.0).isoformat()
        if extra:
            cell = cell.removesuffix("00:00:00").rstrip("T ")
            extra = dates.clock_of_digits(extra) if self._has_clock_digits else extra
        if extra and is_number(extra):  # A share of the day.
            share = min(self._number(cells, self._time_of_day) or 0.0, 1.0)
            time = self._parse_time(cell, self.date_order) + timedelta(seconds=round(86400 * share))
        else:
            extra += f" {text(cells[self._half_day.index])}" if self._half_day else ""
            time = self._parse_time(f"{cell} {extra}" if extra else cell, self.date_order)
        if time.tzinfo is None and self._is_utc:
            time = time.replace(tzinfo=UTC)
        if self._half_day is None and len(self._times) < _TIMES_KEPT:
            self._times[written] = time
        return self._placed(time, series)

    def _text(self, cell: Any) -> str:
        return cell if self.is_exact else text(cell)

    def _row(self, number: int, cells: list[Any]) -> list[Entry | Rejection]:
        roles = self._roles
        if len(cells) > self._width and any(map(text, cells[self._width :])):
            raise ValueError(
                f"it has {len(cells)} cells where the table has {self._width}; a separator may be in a number or a name"
            )
        if roles["asset"]:
            parts = [_identifier(self._text(cells[each.index]), "asset") for each in roles["asset"]]
            asset_id = parts[0] if len(parts) == 1 else _identifier("/".join(parts), "asset")
        else:
            asset_id = self.options.asset_id or (f"life {self.digest[:6]}-{number}" if self._is_lifetimes else "")
        if asset_id not in self._seen and self._seen and not self.is_exact and word(asset_id) in TOTALS:
            raise ValueError(f"{asset_id!r} marks a row of totals, not an asset")
        sensor = _identifier(text(cells[roles["sensor"][0].index]), "sensor") if roles["sensor"] else None
        if roles["questionable"] and not self.layout.has_values:
            self._check_quality(cells)
        if self.layout.content == "assets":
            found = [self._facts(asset_id, number, cells)]
        elif roles["dated"]:
            found = self._survey(asset_id, number, sensor, cells)
        elif roles["removed"]:
            found = self._between_dates(asset_id, number, cells)
        else:
            found = self._at_one_moment(asset_id, number, sensor, cells)
        if self._threshold and self.layout.content != "assets":
            found += self._own_limit(asset_id, number, cells)
        self._seen.add(asset_id or "\0")
        return found

    def _own_limit(self, asset_id: str, number: int, cells: list[Any]) -> list[Entry]:
        limit = self._number(cells, self._threshold, least=None)
        if limit is None or self._limits.get(asset_id) == limit:
            return []
        self._limits[asset_id] = limit
        return [Entry(asset_id, number, None, None, None, None, "asset", None, {"threshold": limit, IMPLIED: True})]

    def _facts(self, asset_id: str, number: int, cells: list[Any]) -> Entry | Rejection:
        """A row of an asset register."""
        roles = self._roles
        texts = {
            role: [unguarded(text(cells[each.index])) for each in roles[role]]
            for role in ("name", "asset_type", "tags")
        }
        facts = {
            "name": next(iter(texts["name"]), None),
            "type_id": next(iter(texts["asset_type"]), None),
            "tags": [
                _identifier(tag.strip(), "tag") for each in texts["tags"] for tag in each.split(";") if tag.strip()
            ],
        }
        numbers = {
            "threshold": self._number(cells, self._threshold, least=None),
            "entry_age": self._number(cells, self.layout.one("entry_age")),
        }
        given: dict[str, Any] = {name: fact for name, fact in facts.items() if fact}
        given |= {name: fact for name, fact in numbers.items() if fact is not None}
        return Entry(
            asset_id, number, self._date(cells, self.layout.one("installed")), None, None, None, "asset", None, given
        )

    def _survey(self, asset_id: str, number: int, sensor: str | None, cells: list[Any]) -> list[Entry | Rejection]:
        """A row with a value under each date."""
        found: list[Entry | Rejection] = []
        for column in self._roles["dated"]:
            try:
                value = self._measurement(cells, column)
                if value is not None:
                    at = self._placed(self._parse_time(column.name, self._order_for(column.name)), column)
                    plain, sensors = (value, None) if sensor is None else (None, {sensor: value})
                    found.append(Entry(asset_id, number, at, None, None, None, None, plain, sensors))
            except ValueError as error:
                found.append(Rejection(number, f"Only part of the row was loaded: {error}."))
        if not any(isinstance(each, Entry) for each in found):
            raise ValueError("it has no number under any date")
        self.sensor_names.update(filter(None, [sensor]))
        return found

    def _between_dates(self, asset_id: str, number: int, cells: list[Any]) -> list[Entry | Rejection]:
        """A part's whole life, from its fitting to its removal."""
        fitted, removed = (self._date(cells, self.layout.one(role)) for role in ("installed", "removed"))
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
        found: list[Entry | Rejection] = [
            Entry(asset_id, number, fitted, None, None, None, "replacement", None, {IMPLIED: True} if ends else None)
        ]
        if ends:
            kind = "failure" if kind in ("failure", "breakdown") else "suspension"
            age = self._number(cells, self._age)
            found.append(
                Entry(asset_id, number, removed, age, None, None, kind, None, self._event_details(cells, kind))
            )
        return found

    def _events(self, moment: tuple[Any, ...], cells: list[Any]) -> list[Entry]:
        kind = self._event(cells)
        count = self._number(cells, self.layout.one("count"))
        if kind == "ignore" or count == 0:
            self.skipped += 1
            return []
        first = "failure" if kind == "breakdown" else kind
        found = [Entry._make((*moment, first, None, self._event_details(cells, first), None))]
        if kind == "breakdown":
            details = self._event_details(cells, "replacement") | {IMPLIED: True}
            found.append(found[0]._replace(event="replacement", details=details))
        return found + self._copies_of(found[0], count or 1.0)

    def _at_one_moment(
        self, asset_id: str, number: int, sensor: str | None, cells: list[Any]
    ) -> list[Entry | Rejection]:
        roles = self._roles
        at, age, meter = (
            self._time(cells, (asset_id, sensor)),
            self._number(cells, self._age),
            self._number(cells, self._meter),
        )
        if at is None and age is None and meter is None:
            raise ValueError("it has no time, age or meter")
        life = self._number(cells, roles["life"][0], least=1) if roles["life"] else None
        if life is not None and (life != int(life) or life > 1_000_000):
            raise ValueError(
                f"the life must be a whole number, not {life:g}; if it is an age, set the option age_column"
            )
        moment = (asset_id, number, at, age, meter, None if life is None else int(life))
        found: list[Entry | Rejection] = []
        has_event = self._has_events and (
            self._is_lifetimes or not roles["event"] or text(cells[roles["event"][0].index])
        )
        if has_event:
            found += self._events(moment, cells)
        elif roles["failed"] and word(cells[roles["failed"][0].index]) in YES:
            found.append(Entry(*moment, "failure", None, self._event_details(cells, "failure")))
        if roles["quality"] or roles["questionable"]:
            self._check_quality(cells)
        if self._value is not None and (value := self._measured(cells, self._value)) is not None:
            if sensor is not None and not isinstance(value, str):
                self.sensor_names.add(sensor)
                found.append(Entry(*moment, None, None, {sensor: value}))
            else:
                found.append(Entry(*moment, None, value, None))
        elif self._named:
            found += self._wide(cells, moment, sensor)
        is_meter_alone = meter is not None and not self.layout.has_values
        if not found and not has_event and (is_meter_alone or (self.is_exact and self.layout.content == "readings")):
            found.append(Entry(*moment, None, None, None))
        if roles["running"] and (said := word(cells[roles["running"][0].index])):
            found = [each._replace(running=said in YES) if isinstance(each, Entry) else each for each in found]
        if not found and not has_event and not roles["assets"]:
            raise ValueError("it has no value" if self.layout.has_values else "it has no event")
        return found

    def _copies_of(self, life: Entry, count: float) -> list[Entry]:
        """The other parts, in a row of lifetimes that stands for several."""
        if count != int(count) or self._copies + count > _MOST_COPIES:
            raise ValueError(f"its count must be a whole number, and a file's may add up to {_MOST_COPIES:,}")
        self._copies += int(count) - 1
        return [
            life._replace(asset_id=_identifier(f"{life.asset_id} #{number}", "asset"))
            for number in range(2, int(count) + 1)
        ]

    def _measurement(self, cells: list[Any], column: Column) -> float | None:
        """A value below what a laboratory can detect is taken as half of that, and one above its range as its top."""
        try:
            return self._number(cells, column, least=None)
        except ValueError:
            cell, sign = without_bound(cells[column.index])
            if not sign or self.is_exact:
                raise
        limit = parse_number(cell, self._decimals.get(column.index, self.decimal))
        self.bounded[sign] = self.bounded.get(sign, 0) + 1
        return limit / 2 if sign == "<" else limit

    def _measured(self, cells: list[Any], column: Column) -> float | str | None:
        if flag := self.layout.flag_of.get(column):
            check_flag(cells[flag.index], self.options.good_quality)
        try:
            return self._measurement(cells, column)
        except ValueError:
            label = unguarded(self._text(cells[column.index]))
            if self.is_exact or label in self.labels or (self._has_labels and not is_no_value(label)):
                return _identifier(label, "label")
            raise

    def _wide(self, cells: list[Any], moment: tuple[Any, ...], point: str | None) -> list[Entry | Rejection]:
        values, faults = {}, []
        for column, name in self._named.items():
            try:
                if (value := self._measurement(cells, column)) is not None:
                    if flag := self.layout.flag_of.get(column):
                        check_flag(cells[flag.index], self.options.good_quality)
                    values[name if point is None else _identifier(f"{point}/{name}", "sensor")] = value
            except ValueError as error:
                faults.append(str(error))
        if faults and not values:
            raise ValueError(faults[0])
        found: list[Entry | Rejection] = (
            [Rejection(moment[1], f"Only part of the row was loaded: {'; '.join(faults[:3])}.")] if faults else []
        )
        if self._roles["assets"]:
            return [
                *found,
                *(Entry._make((name, *moment[1:], None, value, None, None)) for name, value in values.items()),
            ]
        self.sensor_names.update(values)
        return [*found, Entry._make((*moment, None, None, values, None))] if values else found

    def _check_quality(self, cells: list[Any]) -> None:
        for column in self._roles["questionable"]:
            if word(cells[column.index]) in YES:
                raise ValueError(f"it is marked as {column.name}")
        for column in self._roles["quality"]:
            check_flag(cells[column.index], self.options.good_quality)

    def _event(self, cells: list[Any]) -> str:
        if self.options.event:
            return self.options.event
        (column,) = self._roles["failed"][:1] or self._roles["censored"] or self._roles["event"]
        said = word(cells[column.index])
        kind = self.mapping.meanings.get(said)
        if self._is_lifetimes and kind is None and said in YES | NO:
            has_failed = (said in YES) != bool(self._roles["censored"])
            return "running" if said in RUNNING else "failure" if has_failed else "suspension"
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
        details: dict[str, Any] = {name: self._number(cells, self.layout.one(name)) for name in _EVENT_NUMBERS}
        for name in ("reference", "note", "mode") if kind == "failure" else ("reference", "note"):
            details[name] = next((unguarded(self._text(cells[each.index])) or None for each in self._roles[name]), None)
        for column in self._roles["since"] if kind == "failure" else ():
            if column.is_dated or (column.has_date_numbers and self._age is None):
                details["since_at"] = self._date(cells, column)
            elif column.cells:
                details["since_age"] = self._number(cells, column)
        return {name: value for name, value in details.items() if value is not None}

"""Once the columns have their roles: what is lacking, or might be misread. It stops and asks, or warns."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from itertools import islice

from app.engine.common.wording import listing, some_of
from app.errors import Invalid
from app.files.cells.table import Row
from app.files.mapping import series
from app.files.mapping.layout import MOMENTS, TIMES, Column, Layout, column_names, is_date, is_year
from app.files.mapping.quality import check_codes
from app.files.mapping.roles import release_unread
from app.files.options import ImportOptions
from app.parsing.words import text, word

_IF_NUMBERS_MATTER = {
    "readings": "If it is a measurement, give it as value_column. If it names a measuring point, as sensor_column.",
    "events": "If it is the part's age or the machine's meter, set age_column or meter_column.",
    "lifetimes": (
        "If it counts parts, set count_column. If it is the age when last seen working, set since_column. "
        "If it is a duty, set attribute_column."
    ),
    "assets": "If it is the asset's own limit, set threshold_column. If it is a duty, set attribute_column.",
}
_ROWS_TO_LOOK_AT = 20_000  # For a change of unit, which a historian's export may bring only late.


def check_layout(layout: Layout, options: ImportOptions, rows: Iterator[Row], time_unit: str | None) -> None:
    _check_complete(layout, options)
    release_unread(layout)
    check_codes(layout, options)
    if layout.content == "readings":
        _check_one_time(layout, options)
        _check_one_unit(layout, rows)
    elif layout.content == "assets":
        _check_ids(layout, options)
    else:
        _check_ages_are_the_parts(layout, options, time_unit)
    layout.warnings += _warnings(layout, options)
    layout.warnings += _unused(layout)


def _check_complete(layout: Layout, options: ImportOptions) -> None:
    roles = layout.roles
    columns = f"The columns are {column_names(layout.columns)}."
    if layout.content != "assets" and not any(roles[role] for role in (*MOMENTS, "dated", "removed")):
        if not roles["installed"]:
            raise Invalid(
                "No column says when each row was taken. Name one with the option at_column, age_column or "
                f"meter_column. {columns}"
            )
        roles["at"] = roles.pop("installed")
    if layout.content == "events" and not roles["event"] and options.event is None:
        raise Invalid(
            "No column holds values or events. Set the option value_column, or event if every row is the same kind of "
            f"event: failure for a list of lives, or breakdown for a log of failures and their new parts. For a "
            f"register, set content to assets. {columns}"
        )
    says_how = roles["failed"] or roles["censored"] or roles["event"] or options.event
    if layout.content == "lifetimes" and not says_how:
        raise Invalid(
            "No column says which parts failed. Name one with the option failed_column or censored_column, or set "
            f"event to failure if all did. {columns}"
        )
    if layout.content == "readings" and not layout.has_values and not roles["meter"]:
        raise Invalid(f"No column holds the readings. Name one with the option value_column. {columns}")
    if not roles["asset"] and not roles["assets"] and options.asset_id is None and layout.content != "lifetimes":
        raise Invalid(f"No column says which asset a row is for. Set the option asset_id, or asset_column. {columns}")


def _check_ids(layout: Layout, options: ImportOptions) -> None:
    """A register's rows are different assets, and a serial number goes with the part, not with its position."""
    ids = layout.roles["asset"]
    rows = {tuple(map(text, cells)) for cells in layout.sample if sum(bool(text(cell)) for cell in cells) > 1}
    counts = Counter("/".join(cells[each.index] for each in ids) for cells in rows)
    repeated = sorted(name for name, count in counts.items() if name and count > 1)
    unique = [
        each
        for each in layout.columns
        if each not in ids and not each.is_dated and len({cells[each.index] for cells in rows} - {""}) == len(rows)
    ]
    is_a_serial = any(word(each.bare).startswith("serial") for each in ids)
    rivals = unique if repeated else [each for each in unique if is_a_serial and each.guess == "tag"]
    if rivals and ids and not options.asset_column:
        why = f"has {repeated[0][:40]!r} in several rows" if repeated else "may change with the part"
        raise Invalid(
            f"Which column is each asset's id? {column_names(ids)} {why}, and {column_names(rivals)} could be it. "
            "Say which with the option asset_column."
        )
    if repeated:
        layout.warnings.append(f"{some_of(repeated)} had several rows that differ. The last one stands.")


def _check_ages_are_the_parts(layout: Layout, options: ImportOptions, time_unit: str | None) -> None:
    age = layout.one("age")
    if (
        age
        and not options.age_column
        and (why := series.why_cumulative(layout, age, time_unit, layout.likely_order(options)))
    ):
        raise Invalid(
            f"{age.name!r} {why}, so it looks like the machine's meter and not each part's age. Say which it is with "
            "the option meter_column or age_column."
        )


def _check_one_time(layout: Layout, options: ImportOptions) -> None:
    at = layout.one("at")
    places = [each.index for each in (*layout.roles["sensors"], *layout.roles["assets"])]
    if at is None or not places or options.value_column:
        return
    between = [each for each in layout.free if min(places) < each.index < max(places)]
    if others := [each for each in between if each.mostly(is_date) and each.cells != at.cells]:
        raise Invalid(
            f"The values after {column_names(others[:1])} seem to have times of their own. Import the file once for "
            "each, with the options at_column and value_column."
        )


def _check_one_unit(layout: Layout, rows: Iterator[Row]) -> None:
    whose = [*layout.roles["asset"], *layout.roles["sensor"]]
    for column in (each for each in layout.free if word(each.bare) in ("unit", "units", "uom")):
        seen: dict[tuple[str, ...], set[str]] = defaultdict(set)
        for number, cells in islice(rows, _ROWS_TO_LOOK_AT):
            if number < layout.first_row or len(cells) <= max(each.index for each in (column, *whose)):
                continue
            units = seen[tuple(text(cells[each.index]) for each in whose)]
            units.update(filter(None, [text(cells[column.index]).lower()]))
            if len(units) > 1:
                raise Invalid(
                    f"By row {number}, {column.name!r} gives one asset's values in {listing(sorted(units))[:80]}. "
                    "If they are different sensors, set the option sensor_column; if not, ignore_column."
                )


def _is_telling(column: Column) -> bool:
    return len({text(cell) for cell in column.cells}) > 1


def _warnings(layout: Layout, options: ImportOptions) -> Iterator[str]:
    texts = [each for each in layout.free if each.cells and not each.is_numeric and each.guess != "ignored"]
    texts = [each for each in texts if not each.is_dated]
    if layout.content == "events" and texts:
        yield (
            f"{column_names(texts)} was not used. If it names a component, give asset_column twice, for the machine "
            "and for it."
        )
    if layout.content == "lifetimes" and (kinds := list(filter(_is_telling, texts))):
        yield (
            f"{column_names(kinds)} was not used. If it says how a part failed, "
            "set mode_column. If it is a make, attribute_column."
        )
    if layout.content == "assets" and texts:
        yield f"{column_names(texts)} was not used. If it sets assets apart, as a make does, set attribute_column."
    if (column := layout.one("censored")) and word(column.bare) in ("censor", "cens", "censoring"):
        yield f"A 1 in {column.name!r} was read as not failed. If it means failed, set the option failed_column."
    if years := [each for role in TIMES for each in layout.roles[role] if each.has_years]:
        yield f"A bare year in {column_names(years)} was taken as its 1 January."
    if any(is_year(each.name) for each in layout.roles["dated"]):
        yield "Each year across the top was taken as its 1 January."
    if layout.content != "readings":
        return
    if flags := [each for each in layout.free if each.guess == "status" and _is_telling(each)]:
        yield f"{column_names(flags)} was not used. If it flags bad values, set quality_column and good_quality."
    names = [each for each in texts if each.guess is None and _is_telling(each) and not each.mostly(is_date)]
    if names and layout.roles["value"] and not layout.roles["sensor"]:
        yield f"{column_names(names)} was not used. If it tells which sensor a value is from, set sensor_column."
    if layout.roles["at"] and (times := [each for each in layout.free if each.guess == "time" and _is_telling(each)]):
        yield f"{column_names(times)} was not used. If it is the age, set age_column."
    if flags := [each for each in layout.guessed("failed", "censored") if _is_telling(each)]:
        yield f"{column_names(flags)} was not used. If it marks the row at which a part failed, set failed_column."
    if len(alone := [each for each in layout.roles["sensors"] if each.guess is None]) == 1 and layout.header:
        yield f"{alone[0].name!r} was read as a measure of condition. If it is not, set the option content."


def _unused(layout: Layout) -> Iterator[str]:
    """Numbers and dates that have no role. Any of them could change the result."""
    free = [each for each in layout.free if each.guess not in ("ignored", "time", "failed", "censored") and each.cells]
    if numbers := [each for each in free if each.is_numeric and (layout.content != "readings" or _is_telling(each))]:
        yield f"{column_names(numbers)} was not used. {_IF_NUMBERS_MATTER[layout.content or 'readings']}"
    if times := [each for each in free if each.is_dated]:
        yield f"{column_names(times)} was not used. If it matters, set at_column, installed_column or removed_column."

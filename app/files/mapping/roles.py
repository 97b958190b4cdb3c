"""Deciding what each column holds: by the caller's word, then by its header, then by its cells."""

from app.engine.common.wording import listing
from app.errors import Invalid
from app.files.mapping.layout import MOMENTS, NAMED, Column, Layout, column_names, is_date, years_across
from app.files.mapping.quality import pair_flags
from app.files.mapping.vocabulary import EVENT_OF, is_clerical, is_when_ended, is_when_finished
from app.files.options import ImportOptions
from app.parsing import dates
from app.parsing.words import NO, RUNNING, YES, is_no_value, text, word

_SPANS = {"duration", "hours", "hour", "hrs", "minutes", "days", "stunden", "heures", "horas"}
"""Beside a work order's date, these are as likely to be how long the work took as the part's age."""
_BY_HEADER = ("entry_age", "life", "reference", "new_meter", "age_reduction", "signal_reduction", "questionable")
_MONTHS = ("month", "monat", "mois", "mes", "mese", "maand")  # Beside one, the year alone would merge twelve readings.
_OF_TIME = (*MOMENTS, "clock", "half_day", "removed", "since", "life")
_OF_READINGS = ("value", "sensors", "sensor", "quality", "running")
_OF_EVENTS = ("event", "failed", "censored", "count", "reference", "note", "mode", "status")
_UNREAD = {"readings": (), "events": (), "lifetimes": (), "assets": (*_OF_TIME, *_OF_READINGS, *_OF_EVENTS)}
_WEAK_ASSETS = ["unit", "id", "item", "name"]  # The likeliest first.


def assign_roles(layout: Layout, options: ImportOptions) -> None:
    """Those that any file may have. `content` gives the rest."""
    _take_spans_of_life(layout, options)
    _take_moments(layout)
    pair_flags(layout)
    _take_asset(layout, options)
    _take_others(layout)
    has_moment = any(layout.roles[role] for role in (*MOMENTS, "dated", "installed"))
    if layout.header is None or not has_moment:
        _take_by_position(layout, options)


def take_named(layout: Layout, options: ImportOptions) -> None:
    """The roles that the caller has given. They come before all others."""
    roles = layout.roles
    for role in NAMED:
        given = getattr(options, f"{role}_column")
        for name in given if isinstance(given, list) else filter(None, [given]):
            roles[role].append(layout.named(name, f"{role}_column"))
    if len(roles["value"]) > 1:
        roles["sensors"] = roles.pop("value")
    if len(roles["at"]) > 1:
        roles["clock"] = [roles["at"].pop()]


def _take_spans_of_life(layout: Layout, options: ImportOptions) -> None:
    """Dates across the top, or the dates at which each part went in and came out."""
    roles = layout.roles
    years = years_across(layout.header or [])
    across = [each for each in layout.free if layout.header and (is_date(each.name) or each.name in years)]
    across = [each for each in across if each.is_numeric or not each.cells]
    if across and not roles["at"] and not roles["age"]:
        roles["dated"] = across

    def dated(guess: str) -> list[Column]:
        return [each for each in layout.guessed(guess) if each.has_dates]

    if not (installed := roles["installed"] or dated("installed")):
        return
    if options.content == "assets":
        layout.take("installed", installed)
        return
    removed = roles["removed"] or dated("removed")
    if roles["at"] and roles["at"][0].guess == "removed":
        removed = roles.pop("at")
    others = [each for each in layout.free if each.is_dated and each not in installed]
    has_other_moment = roles["at"] or roles["dated"] or layout.guessed("at", "time", "age", "meter")
    if not removed and not roles["at"] and (roles["installed"] or not has_other_moment):
        removed = _ends_among(layout, options, others)
    is_a_list_of_assets = not has_other_moment and (not others or _is_one_row_each(layout))
    if removed or is_a_list_of_assets:
        layout.take("installed", installed)
        layout.take("removed", removed)
    if removed and not options.removed_column:
        _check_none_still_runs(layout, roles["removed"][0])


def _is_one_row_each(layout: Layout) -> bool:
    """And nothing speaks of work or of readings."""
    assets = layout.roles["asset"] or layout.guessed("asset", "weak_asset")
    names = {tuple(text(cells[each.index]) for each in assets) for cells in layout.sample}
    has_records = layout.has_values or layout.roles["event"] or layout.guessed("event", "reference", "value")
    return len(names) == len(layout.sample) and not has_records


def _ends_among(layout: Layout, options: ImportOptions, columns: list[Column]) -> list[Column]:
    """A date of unknown meaning may be the removal only where the file says that some parts have ended."""
    if named := [each for each in columns if is_when_ended(each.bare)]:
        return named
    said = {word(cell) for each in layout.guessed("status", "event", None) for cell in each.cells}
    flags = layout.roles["failed"] or layout.roles["censored"] or layout.guessed("failed", "censored")
    has_endings = options.event or flags or {EVENT_OF.get(each) for each in said} & {"failure", "suspension"}
    return [each for each in columns if each.guess != "since"] if has_endings and layout.roles["installed"] else []


def _check_none_still_runs(layout: Layout, removed: Column) -> None:
    for column in layout.guessed("status", "event", "failed", None):
        rows = (cells for cells in layout.sample if not is_no_value(cells[removed.index]))
        if running := next((cells[column.index] for cells in rows if word(cells[column.index]) in RUNNING), None):
            raise Invalid(
                f"Is {removed.name!r} when each part came out? Some rows have such a date though {column.name!r} says "
                f"{text(running)!r}. If it is, set the option removed_column; if not, ignore_column."
            )


def _has_measurements(layout: Layout) -> bool:
    numbers = [each for each in layout.guessed(None) if each.is_numeric and not is_clerical(each.bare)]
    return bool(
        layout.has_values
        or layout.guessed("value", "failed", "censored")
        or (numbers and not layout.guessed("reference"))
    )


def _take_moments(layout: Layout) -> None:
    if layout.roles["dated"] or layout.roles["installed"]:
        layout.take("age", [each for each in layout.guessed("age") if layout.roles["removed"] and each.is_numeric][:1])
        return
    for column in layout.guessed("meter"):
        if column.cells and not column.is_numeric:  # The meter's name, as a CMMS gives it.
            column.guess = "tag"
    layout.take("meter", layout.guessed("meter"))
    ages = layout.guessed("age")
    layout.take("age", [column for column in ages if word(column.bare) == "age"] or ages)
    clocks = [
        column
        for column in layout.guessed("time", "at", None)
        if column.mostly(lambda cell: dates.is_clock(text(cell)))
    ]
    named = [column for column in layout.guessed("at", "time") if column not in clocks]
    dated = [column for column in named if column.mostly(is_date) or column.has_date_numbers]
    unnamed = [
        column
        for column in layout.guessed(None, "ignored", "failed", "installed", "removed")
        if column.mostly(is_date) and word(column.name) != "receivedat"
    ]
    unnamed = [column for column in unnamed if is_when_finished(column.bare)] or unnamed
    plain = [column for column in named if column.guess == "at" and word(column.bare) != "day"]
    has_moment = layout.roles["age"] or layout.roles["meter"]
    age = layout.one("age")
    # Where the only age may be how long the work took, a date is worth having whatever it is called.
    is_age_doubtful = age is not None and word(age.bare) in _SPANS and not _has_measurements(layout)
    wants_date = not has_moment or layout.roles["meter"] or is_age_doubtful
    layout.take("at", dated or plain or (unnamed if not has_moment or (wants_date and len(unnamed) == 1) else []))
    if at := layout.one("at"):
        fractions = [
            column for column in layout.guessed("time") if column.is_numeric and max(column.numbers, default=1) < 1
        ]
        has_own_clock = at.mostly(lambda cell: ":" in text(cell) and not text(cell).endswith("00:00:00"))
        digits = [column for column in layout.guessed("time") if dates.are_clock_digits(list(map(text, column.cells)))]
        layout.take("clock", [] if has_own_clock else clocks or digits or fractions)
        for column in set(digits) & set(layout.roles["clock"]):
            layout.warnings.append(f"{column.name!r} was read as the time of day. If it is the age, set age_column.")
        halves = [column for column in layout.free if column.cells and {*map(word, column.cells)} <= {"am", "pm"}]
        layout.take("half_day", halves if has_own_clock or layout.roles["clock"] else [])
        if at.guess == "time" and at.is_numeric:
            layout.warnings.append(
                f"The numbers in {at.name!r} were read as dates. If they are ages, set the option age_column."
            )
    if not has_moment and at is None and not any(word(each.bare) in _MONTHS for each in layout.free):
        layout.take("at", [column for column in layout.guessed("year") if column.has_years])
    if not has_moment and not layout.roles["at"]:
        layout.take(
            "age",
            [column for column in layout.guessed("time", "at") if column.is_numeric] or layout.guessed("life"),
        )


def _take_asset(layout: Layout, options: ImportOptions) -> None:
    named = layout.guessed("asset")
    if layout.roles["asset"] or any(word(column.bare) in ("asset", "assetid") for column in named):
        layout.take("machine", [column for column in named if word(column.bare) in ("machine", "machineid")])
        named = layout.guessed("asset")
    if options.asset_id is None:
        weak = sorted(layout.guessed("weak_asset"), key=lambda column: _WEAK_ASSETS.index(word(column.bare)))
        ids = [column for column in named if word(column.bare).endswith("id")]
        layout.take("asset", ids or named or layout.guessed("tag") or weak[:1])
    elif candidates := layout.roles["asset"] or named:
        raise Invalid(
            f"asset_id is for a file with no asset column, and this has {column_names(candidates)}. Leave it out, or "
            "set ignore_column."
        )


def _take_others(layout: Layout) -> None:
    layout.take("sensor", [column for column in layout.guessed("tag") if not column.is_numeric])
    for role in _BY_HEADER:
        candidates = layout.guessed(role)
        layout.take(role, candidates[:1] if role == "reference" else candidates)
    flags = layout.guessed("quality")  # Of several, OPC's is the one whose codes are known.
    layout.take("quality", [column for column in flags if word(column.bare).startswith("opc")] or flags)
    layout.roles["note"] = layout.guessed("note")[:1]
    # These headers may be a sensor's just as well, so the cells must agree.
    suits = {
        "mode": lambda column: not column.is_numeric,
        "running": lambda column: {*map(word, column.cells)} <= YES | NO - RUNNING,
        # In a CMMS's own export, a confirmed order is only a finished one. Beside `flag`, it is Remnant's column.
        "confirmed": lambda _: any(word(column.name) == "flag" for column in layout.columns),
        "threshold": lambda column: column.is_numeric and _is_fixed_for_each_asset(layout, column),
    }
    for role, is_suitable in suits.items():
        layout.take(role, list(filter(is_suitable, layout.guessed(role))))
    for column in layout.guessed(*suits, "year", "name", "asset_type", "tags", "installed", "removed"):
        column.guess = None if column.is_numeric else column.guess


def _is_fixed_for_each_asset(layout: Layout, column: Column) -> bool:
    series = [*layout.roles["asset"], *layout.roles["sensor"]]
    pairs = {(tuple(text(cells[each.index]) for each in series), text(cells[column.index])) for cells in layout.sample}
    pairs = {pair for pair in pairs if pair[1]}
    return bool(layout.roles["asset"]) and len(pairs) == len(dict(pairs))


def drop_time_taken(layout: Layout, options: ImportOptions) -> None:
    age = layout.one("age")
    doubted = {"events": _SPANS, "readings": {"duration"}}.get(layout.content or "", set())
    if age and layout.roles["at"] and not options.age_column and word(age.bare) in doubted:
        layout.roles["ignore"] += layout.roles.pop("age")
        layout.warnings.append(
            f"{age.name!r} was not used, as it may be how long the work took. If it is the part's age, set age_column."
        )


def _take_by_position(layout: Layout, options: ImportOptions) -> None:
    """With no known names, the order is that of Remnant's own files: asset, moment, value."""
    roles, before = layout.roles, layout.free
    free = [column for column in before if column.guess is None]
    if len(layout.columns) == 1 and free:
        roles["age"] = free
        return
    if not roles["at"] and (numbered := [column for column in free[:2] if column.has_date_numbers]):
        roles["at"] = numbered[:1]
    if (
        not roles["asset"]
        and options.asset_id is None
        and layout.header is None
        and free
        and free[0] not in roles["at"]
    ):
        roles["asset"] = free[:1]
    elif not roles["asset"] and options.asset_id is None:
        roles["asset"] = [column for column in free if not column.is_numeric][:1]
    numbers = [column for column in layout.free if column.guess is None and column.is_numeric]
    asset = layout.one("asset")
    is_one_each = asset is not None and len(set(asset.cells)) == len(asset.cells) > 2
    if layout.header is None and not any(roles[role] for role in MOMENTS) and 1 <= len(numbers) <= 3:
        if is_one_each and len(numbers) > 1 and set(numbers[-1].numbers) <= {0, 1}:
            roles["failed"] = [numbers.pop()]
            roles["age"] = [numbers.pop()]
            roles["entry_age"] = numbers
        elif len(numbers) < 3:
            roles["age"] = [numbers.pop(0)]
    if (
        layout.header is None
        and not roles["failed"]
        and not layout.has_values
        and not roles["event"]
        and options.event is None
        and not (roles["age"] and (options.last_row or options.content == "readings"))
    ):
        if len(numbers) > 1 and any(roles[role] for role in MOMENTS):
            raise Invalid(
                f"The file has no header, and columns {column_names(numbers)} all hold numbers. Say which is which "
                "with value_column and age_column."
            )
        roles["value"] = numbers[:1] if len(numbers) == 1 else []
    if taken := [
        f"column {each.name} as the {role.replace('_', ' ')}"
        for role, some in roles.items()
        for each in some
        if each in before
    ]:
        layout.warnings.append(f"With no known headers, it read {listing(taken)}. The *_column options say otherwise.")


def release_unread(layout: Layout) -> None:
    """A column keeps its role only if this kind of file is read by it. The rest are warned of as not used."""
    roles = layout.roles
    unread = set(_UNREAD[layout.content or "readings"])
    if roles["removed"] and layout.content != "assets":
        unread |= {"at", "clock", "half_day", "meter", "life", "count", "value", "sensors"}
    elif layout.content != "assets":
        unread.add("installed")
    if layout.content == "readings" and not (roles["event"] or roles["failed"]):
        unread |= {"entry_age", "new_meter", "age_reduction", "signal_reduction", "since", "mode", "reference", "note"}
    if layout.content == "readings" and not roles["event"]:
        unread.add("status")
    for role in unread:
        for column in roles.pop(role, []):
            column.guess = None if column.guess in ("time", "ignored") else column.guess

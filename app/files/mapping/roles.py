"""Deciding what each column holds: by the caller's word, then by its header, then by its cells."""

from app.engine.wording import listing
from app.errors import Invalid
from app.files.cells import dates
from app.files.mapping.layout import MOMENTS, NAMED, Column, Layout, column_names, is_date
from app.files.mapping.quality import holds_flags, pair_flags
from app.files.mapping.vocabulary import EVENT_OF, NO, RUNNING, YES, text, word
from app.files.options import ImportOptions
from app.readings.downloads import SENSOR_PREFIX

_COUNTS = {"quantity", "qty", "count", "frequency", "freq", "anzahl"}
_SPANS = {"duration", "hours", "hour", "hrs", "minutes", "days", "stunden", "heures", "horas"}
"""Beside a work order's date, these are as likely to be how long the work took as the part's age."""


def assign_roles(layout: Layout, options: ImportOptions) -> None:
    _take_named(layout, options)
    _take_moments(layout)
    pair_flags(layout)
    _take_others(layout, options)
    _take_values(layout, options)
    _drop_time_taken(layout, options)


def _take_named(layout: Layout, options: ImportOptions) -> None:
    for role in NAMED:
        given = getattr(options, f"{role}_column")
        for name in given if isinstance(given, list) else filter(None, [given]):
            found = [each for each in layout.columns if each.name == name]
            found += [each for each in layout.columns if word(name) in (word(each.name), word(each.bare))]
            found += [each for each in layout.columns if str(each.index + 1) == name]
            if not found:
                raise Invalid(
                    f"{role}_column names {name!r}, and the file's columns are {column_names(layout.columns)}."
                )
            layout.roles[role].append(found[0])
    if len(layout.roles["value"]) > 1:
        layout.roles["sensors"] = layout.roles.pop("value")
    if len(layout.roles["at"]) > 1:
        layout.roles["clock"] = [layout.roles["at"].pop()]


def _take(layout: Layout, role: str, candidates: list[Column]) -> None:
    """Give the role to the one column that suits it, unless the caller has named one."""
    filled = [column for column in candidates if column.cells] or candidates[:1]
    if len(filled) > 1 and not layout.roles[role]:
        cure = f"{role}_column" if role in NAMED else "ignore_column"
        raise Invalid(
            f"The columns {column_names(filled)} could each be the {role.replace('_', ' ')}. Say which with the "
            f"option {cure}."
        )
    layout.roles[role] = layout.roles[role] or filled


def _guessed(layout: Layout, *guesses: str | None) -> list[Column]:
    return [column for column in layout.free if column.guess in guesses]


def _take_moments(layout: Layout) -> None:
    for column in _guessed(layout, "meter"):
        if column.cells and not column.is_numeric:  # The meter's name, as a CMMS gives it.
            column.guess = "tag"
    _take(layout, "meter", _guessed(layout, "meter"))
    ages = _guessed(layout, "age")
    _take(layout, "age", [column for column in ages if word(column.bare) == "age"] or ages)
    clocks = [
        column
        for column in _guessed(layout, "time", "at", None)
        if column.mostly(lambda cell: dates.is_clock(text(cell)))
    ]
    named = [column for column in _guessed(layout, "at", "time") if column not in clocks]
    dated = [column for column in named if column.mostly(is_date) or column.has_date_numbers]
    unnamed = [
        column
        for column in _guessed(layout, None, "ignored")
        if column.mostly(is_date) and word(column.name) != "receivedat"
    ]
    plain = [column for column in named if column.guess == "at" and word(column.bare) != "day"]
    has_moment = layout.roles["age"] or layout.roles["meter"]
    _take(layout, "at", dated or plain or ([] if has_moment else unnamed))
    if at := layout.one("at"):
        fractions = [
            column for column in _guessed(layout, "time") if column.is_numeric and max(column.numbers, default=1) < 1
        ]
        has_own_clock = at.mostly(lambda cell: ":" in text(cell) and not text(cell).endswith("00:00:00"))
        digits = [
            column for column in _guessed(layout, "time") if dates.are_clock_digits(list(map(text, column.cells)))
        ]
        _take(layout, "clock", [] if has_own_clock else clocks or digits or fractions)
        for column in set(digits) & set(layout.roles["clock"]):
            layout.warnings.append(f"{column.name!r} was read as the time of day. If it is the age, set age_column.")
        halves = [column for column in layout.free if column.cells and {*map(word, column.cells)} <= {"am", "pm"}]
        _take(layout, "half_day", halves if has_own_clock or layout.roles["clock"] else [])
        if at.guess == "time" and at.is_numeric:
            layout.warnings.append(
                f"The numbers in {at.name!r} were read as dates. If they are ages, set the option age_column."
            )
    if not has_moment and at is None:
        _take(
            layout,
            "age",
            [column for column in _guessed(layout, "time", "at") if column.is_numeric] or _guessed(layout, "life"),
        )


def _take_others(layout: Layout, options: ImportOptions) -> None:
    if options.asset_id is None:
        weak = sorted(
            _guessed(layout, "weak_asset"), key=lambda column: ["unit", "id", "item", "name"].index(word(column.bare))
        )
        named = _guessed(layout, "asset")
        ids = [column for column in named if word(column.bare).endswith("id")]
        _take(layout, "asset", ids or named or _guessed(layout, "tag") or weak[:1])
    elif found := layout.roles["asset"] or _guessed(layout, "asset"):
        raise Invalid(
            f"asset_id is for a file with no asset column, and this has {column_names(found)}. Leave it out, or set "
            "ignore_column."
        )
    _take(layout, "sensor", [column for column in _guessed(layout, "tag") if not column.is_numeric])
    for role in (
        "entry_age",
        "life",
        "reference",
        "new_meter",
        "age_reduction",
        "signal_reduction",
        "questionable",
    ):
        _take(layout, role, _guessed(layout, role))
    flags = _guessed(layout, "quality")  # Of several, OPC's is the one whose codes are known.
    _take(layout, "quality", [column for column in flags if word(column.bare).startswith("opc")] or flags)
    _take(layout, "mode", [column for column in _guessed(layout, "mode") if not column.is_numeric])
    for column in _guessed(layout, "mode"):  # A number called mode may well be a sensor.
        column.guess = None
    for column in _guessed(layout, "running"):
        if {*map(word, column.cells)} <= YES | NO - RUNNING:
            layout.roles["running"] = [column]
        else:
            column.guess = None
    layout.roles["note"] = _guessed(layout, "note")[:1]
    if options.event is not None:
        return
    # A list of lifetimes has each part once. Its further numbers are a count or the like, and no readings.
    is_one_each = options.asset_id is None and all(
        len(set(each.cells)) == len(each.cells) for each in layout.roles["asset"]
    )
    is_list = is_one_each and _guessed(layout, "failed", "censored")
    others = [each for each in _guessed(layout, None) if each.is_numeric and word(each.bare) not in _COUNTS]
    has_value = (
        layout.roles["value"] or layout.roles["sensors"] or _guessed(layout, "value") or (others and not is_list)
    )

    def is_flag(column: Column) -> bool:
        if has_value or layout.roles["at"]:
            return False
        is_worded = column.guess == "censored" or RUNNING & {*map(word, column.cells)}
        return column.mostly(lambda cell: word(cell) in YES | NO or (is_worded and word(cell) in EVENT_OF))

    _take(layout, "censored", list(filter(is_flag, _guessed(layout, "censored"))))
    is_outcome = [
        each
        for each in _guessed(layout, "failed")
        if not has_value and each.mostly(lambda cell: word(cell) in EVENT_OF)
    ]
    _take(layout, "failed", list(filter(is_flag, _guessed(layout, "failed", "status", "event"))) or is_outcome)
    if layout.content == "lifetimes":
        _take(layout, "count", [each for each in layout.free if word(each.bare) in _COUNTS and each.is_numeric])
    worded = [
        column for column in _guessed(layout, "status", None) if column.mostly(lambda cell: word(cell) in EVENT_OF)
    ]
    _take(layout, "event", [each for each in _guessed(layout, "event") if not each.is_numeric] or worded)


def _take_values(layout: Layout, options: ImportOptions) -> None:
    roles = layout.roles
    if layout.header is None or not any(roles[role] for role in MOMENTS):
        _take_by_position(layout, options)
    if options.event is not None or roles["failed"] or roles["censored"]:
        return
    if not options.value_column:
        roles["sensors"] = [column for column in layout.free if column.name.startswith(SENSOR_PREFIX)]
        _take(layout, "value", _guessed(layout, "value"))
        if not layout.has_values and not roles["event"]:
            roles["sensors"] = [
                column for column in _guessed(layout, None, "tag") if column.is_numeric or not column.cells
            ]
        if not layout.has_values and not roles["event"] and roles["age"]:  # Perhaps an inspector's labels.
            labels = _guessed(layout, None, "status")
            roles["value"] = (
                labels if len(labels) == 1 and word(labels[0].bare) in ("label", "condition", "grade", "state") else []
            )
    if not roles["asset"] and options.asset_id is None and len(roles["sensors"]) > (layout.header is None):
        roles["assets"] = roles.pop("sensors")
        layout.warnings.append(
            "Each column of numbers was read as an asset. If they are one asset's sensors, set the option asset_id."
        )
    _take(layout, "quality", list(filter(holds_flags, _guessed(layout, "status"))) if layout.has_values else [])


def _drop_time_taken(layout: Layout, options: ImportOptions) -> None:
    age, doubted = layout.one("age"), {"events": _SPANS, "readings": {"duration"}}.get(layout.content, set())
    if age and layout.roles["at"] and not options.age_column and word(age.bare) in doubted:
        layout.roles["ignore"] += layout.roles.pop("age")
        layout.warnings.append(
            f"{age.name!r} was not used, as it may be how long the work took. If it is the part's age, set age_column."
        )


def _take_by_position(layout: Layout, options: ImportOptions) -> None:
    """With no known names, the order is that of Remnant's own files: asset, moment, value."""
    roles, before = layout.roles, layout.free
    free = [column for column in before if column.guess is None]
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
            roles["failed"], roles["age"], roles["entry_age"] = [numbers.pop()], [numbers.pop()], numbers
        elif len(numbers) < 3:
            roles["age"] = [numbers.pop(0)]
    if (
        layout.header is None
        and not roles["failed"]
        and not layout.has_values
        and not roles["event"]
        and options.event is None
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

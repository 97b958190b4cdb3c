"""Deciding what a file holds: readings, events, lifetimes or assets. Where two readings of it would differ, it asks."""

from app.engine.spec.duty import MAX_ATTRIBUTES
from app.errors import Invalid
from app.files.mapping import series
from app.files.mapping.layout import MOMENTS, Column, Layout, column_names
from app.files.mapping.quality import holds_flags
from app.files.mapping.roles import release_unread
from app.files.mapping.vocabulary import EVENT_OF, LIKELY_MEANING, is_clerical
from app.files.options import Content, ImportOptions
from app.intake.downloads import SENSOR_PREFIX
from app.parsing.words import NO, RUNNING, YES, text, word

_ENDINGS = {said for said, kind in EVENT_OF.items() if kind in ("failure", "suspension")} | RUNNING
_GRADES = ("label", "condition", "grade", "state", "finding", "zustand", "etat", "estado")
_NEARLY_ALL = 0.9  # Of the rows. A few may have no description.


def _numbers(layout: Layout) -> list[Column]:
    """Those with no known name, which could be measurements."""
    return [each for each in layout.guessed(None, "tag") if each.is_numeric]


def _measurements(layout: Layout) -> list[Column]:
    return [each for each in _numbers(layout) if not is_clerical(each.bare)]


def _has_known_values(layout: Layout) -> bool:
    prefixed = any(each.name.startswith(SENSOR_PREFIX) for each in layout.free)
    return layout.has_values or prefixed or bool(layout.guessed("value"))


def _outcomes(layout: Layout) -> list[Column]:
    """The columns that could say how each row's life ended. One whose name says so comes first."""

    def says(column: Column, words: set[str]) -> bool:
        return column.mostly(lambda cell: word(cell) in words)

    named = [each for each in layout.guessed("failed", "censored") if says(each, YES | NO | _ENDINGS)]
    flags = [each for each in layout.guessed("status", "event") if says(each, YES | NO)]
    is_whole = len(layout.sample)
    worded = [
        each
        for each in layout.guessed("status", "event", None)
        if not each.is_numeric and len(each.cells) > is_whole / 2 and says(each, _ENDINGS) and _names_no_work(each)
    ]
    return named or flags or worded


def _names_no_work(column: Column) -> bool:
    return not any(word(cell) in EVENT_OF.keys() - _ENDINGS for cell in column.cells)


def _event_columns(layout: Layout, options: ImportOptions) -> list[Column]:
    own = {word(code) for code, _ in options.codes}
    if own:
        matches = {each: sum(word(cell) in own for cell in each.cells) for each in layout.free}
        if most := max(matches.values(), default=0):
            best = [each for each, count in matches.items() if count == most]
            return [each for each in best if each.guess == "event"] or best
    named = [each for each in layout.guessed("event") if not each.is_numeric]
    worded = [
        each for each in layout.guessed("status", "failed", None) if each.mostly(lambda cell: word(cell) in EVENT_OF)
    ]
    coded = [each for each in layout.guessed("status", None) if each.mostly(lambda cell: word(cell) in LIKELY_MEANING)]
    return named or worded or ([] if _has_known_values(layout) or not layout.roles["at"] else coded[:1])


def _sign_of_work_orders(layout: Layout) -> Column | None:
    """An order's number, or a line of text for every row, which no list of measurements has."""

    def is_prose(column: Column) -> bool:
        texts = [text(cell) for cell in column.cells]
        is_everywhere = len(texts) >= _NEARLY_ALL * len(layout.sample) > 1
        return is_everywhere and len(set(texts)) > len(texts) / 2 and column.mostly(lambda cell: " " in text(cell))

    orders = [each for each in layout.roles["reference"] if word(each.bare) != "reference"]
    prose = [each for each in (*layout.guessed(None), *layout.roles["note"]) if not each.is_dated and is_prose(each)]
    return next(iter(orders + prose), None) if layout.roles["at"] else None


def _is_a_register(layout: Layout) -> bool:
    has_moment = any(layout.roles[role] for role in (*MOMENTS, "removed"))
    is_one_each = len(series.by_asset(layout)) == len(layout.sample)
    facts = (
        layout.roles["installed"]
        or layout.roles["threshold"]
        or layout.roles["attribute"]
        or layout.roles["machine"]
        or layout.guessed("name", "asset_type", "tags", "weak_asset")
    )
    return bool(layout.roles["asset"] and facts) and is_one_each and not has_moment


def _with_one_event(layout: Layout, options: ImportOptions) -> Content:
    """The option `event` says what every row is."""
    is_undated = layout.roles["age"] and not layout.roles["at"]
    if options.event not in ("failure", "suspension") or not (is_undated or layout.roles["removed"]):
        return "events"
    if series.is_a_course(layout) and (layout.guessed("value") or _measurements(layout)):
        layout.last_row = options.event
        layout.warnings.append(
            f"Each asset's ages rise from row to row, so the rows were read as readings, and the {options.event} was "
            "put at its last one. The option last_row says that outright."
        )
        return "readings"
    is_one_each = layout.roles["asset"] and len(series.by_asset(layout)) == len(layout.sample)
    return "events" if is_one_each and not layout.guessed("count") and not layout.roles["removed"] else "lifetimes"


def _with_an_outcome(layout: Layout, outcome: Column) -> Content | None:
    """`None` if the column does not settle it."""
    if layout.roles["removed"]:
        return "lifetimes"
    if series.is_a_course(layout) and series.flags_only_the_end(layout, outcome) and outcome.is_numeric:
        if _measurements(layout):
            return "readings"
        if layout.roles["asset"]:  # With none, it is only a list of lives that has been sorted.
            raise Invalid(
                f"Each asset's ages rise from row to row, and {outcome.name!r} marks at most its last. If every row is "
                "a life of its own, set the option content to lifetimes. If not, keep only each asset's last row."
            )
    if layout.roles["at"]:
        is_named = outcome.guess in ("failed", "censored")
        return "lifetimes" if is_named and not _measurements(layout) and not layout.guessed("event") else None
    is_one_each = layout.roles["asset"] and len(series.by_asset(layout)) == len(layout.sample)
    is_plain = is_one_each and not layout.guessed("count") and not RUNNING & {*map(word, outcome.cells)}
    return "events" if is_plain and outcome.guess == "event" and not outcome.is_numeric else "lifetimes"


def _guess(layout: Layout, options: ImportOptions) -> Content:
    roles = layout.roles
    if roles["dated"] or options.last_row or (layout.has_values and not options.event):
        return "readings"
    if options.event:
        return _with_one_event(layout, options)
    if roles["failed"] or roles["censored"]:
        return "readings" if layout.guessed("value") and series.is_a_course(layout) else "lifetimes"
    if _has_known_values(layout):  # Beside nothing but the date of fitting, a value is what the asset is worth.
        return "assets" if roles["installed"] and _is_a_register(layout) else "readings"
    outcomes = [] if roles["event"] or options.event_map else _outcomes(layout)
    if roles["installed"] and _is_a_register(layout) and outcomes and {*map(word, outcomes[0].cells)} <= RUNNING:
        return "assets"
    if outcomes and (content := _with_an_outcome(layout, outcomes[0])):
        return content
    if roles["installed"] and roles["removed"]:
        return "lifetimes"
    if events := roles["event"] or _event_columns(layout, options):
        is_occasional = len(events[0].cells) < len(layout.sample) / 2
        return "readings" if is_occasional and _measurements(layout) else "events"
    if _is_a_register(layout):
        return "assets"
    if not _numbers(layout):
        return "readings" if roles["meter"] or (roles["age"] and _grades(layout)) else "events"
    sign = _sign_of_work_orders(layout)
    if sign or not _measurements(layout):
        why = f"{sign.name!r} suggests work orders" if sign else "they look like paperwork"
        raise Invalid(
            f"Are {column_names(_numbers(layout))} measurements? The file does not say, and {why}. For work, set the "
            "option event, or event_column and event_map. For measurements, set value_column, or content to readings."
        )
    return "readings"


def _grades(layout: Layout) -> list[Column]:
    labels = layout.guessed(None, "status")
    return labels if len(labels) == 1 and word(labels[0].bare) in _GRADES else []


def _take_value(layout: Layout) -> None:
    """A column called Reading may be the reading's number."""
    known = layout.guessed("value")
    others = _measurements(layout)
    if len(known) == 1 and others and series.is_a_counter(layout, known[0]):
        if len(others) > 1:
            raise Invalid(
                f"{known[0].name!r} only numbers the rows. Say which holds the value with the option value_column."
            )
        layout.warnings.append(
            f"{known[0].name!r} only numbers the rows, so {others[0].name!r} was read as the value. If not, set "
            "value_column."
        )
        layout.roles["ignore"].append(known[0])
        known = others
    layout.take("value", known)


def _settle_readings(layout: Layout, options: ImportOptions) -> None:
    roles = layout.roles
    layout.take("event", [] if roles["dated"] else _event_columns(layout, options))
    flags = [each for each in _outcomes(layout) if each.guess == "failed" and not layout.last_row]
    if flags and series.is_a_course(layout) and series.flags_only_the_end(layout, flags[0]):
        layout.take("failed", flags)
    if not options.value_column and not roles["dated"]:
        roles["sensors"] = [each for each in layout.free if each.name.startswith(SENSOR_PREFIX)]
        if not roles["value"]:
            _take_value(layout)
        if not layout.has_values:
            _take_unnamed_values(layout)
    if roles["value"] and not roles["sensor"] and roles["asset"]:
        layout.take("sensor", [each for each in layout.guessed("tag") if each.is_whole and word(each.bare) != "sensor"])
    names = [each for each in layout.free if each.cells and not each.is_numeric and not each.is_dated]
    if roles["dated"] and not roles["asset"] and options.asset_id is None and len(names) == 1:
        roles["asset"] = names  # Each row of a survey is one point, and nothing else could name it.
    if not roles["asset"] and options.asset_id is None and len(roles["sensors"]) > (layout.header is None):
        roles["assets"] = roles.pop("sensors")
        layout.warnings.append(
            "Each column of numbers was read as an asset. If they are one asset's sensors, set the option asset_id."
        )
    layout.take("quality", list(filter(holds_flags, layout.guessed("status"))) if layout.has_values else [])


def _take_unnamed_values(layout: Layout) -> None:
    roles = layout.roles
    numbers = [each for each in layout.guessed(None, "tag", "count") if each.is_numeric or not each.cells]
    if roles["sensor"] and len(_numbers(layout)) > 1:
        raise Invalid(
            f"{roles['sensor'][0].name!r} names a measuring point, and {column_names(_numbers(layout))} all hold "
            "numbers. Say which is its value with the option value_column, or give several."
        )
    if roles["sensor"] and _numbers(layout):
        roles["value"] = _numbers(layout)
    elif numbers:
        roles["sensors"] = numbers
    elif roles["age"]:
        roles["value"] = _grades(layout)


def _settle_lifetimes(layout: Layout, options: ImportOptions) -> None:
    roles = layout.roles
    if not (roles["failed"] or roles["censored"] or roles["event"] or options.event):
        outcomes = _outcomes(layout) or _event_columns(layout, options)
        layout.take("censored" if outcomes and outcomes[0].guess == "censored" else "failed", outcomes)
    counts = [each for each in layout.guessed("count") if each.is_whole and min(each.numbers) >= 0]
    if counts and not roles["count"] and word(counts[0].bare) in ("n", "weight", "number"):
        layout.warnings.append(
            f"{counts[0].name!r} was read as the number of parts that each row stands for. If not, give it as "
            "ignore_column."
        )
    layout.take("count", counts)


def _settle_assets(layout: Layout) -> None:
    layout.take(
        "name",
        layout.guessed("name")
        or [each for each in layout.guessed("weak_asset") if word(each.bare) == "name"]
        or layout.roles.pop("note", []),
    )
    layout.take(
        "asset_type",
        layout.guessed("asset_type") or [each for each in layout.guessed("status") if word(each.bare) == "type"],
    )
    layout.roles["tags"] = layout.guessed("tags")
    if not layout.roles["installed"] and not layout.roles["entry_age"]:  # With no date, its age now is all there is.
        layout.roles["entry_age"] = layout.roles.pop("age", [])
    release_unread(layout)
    if not any(columns for role, columns in layout.roles.items() if role not in ("asset", "ignore")):
        layout.roles["attribute"] = layout.free[:MAX_ATTRIBUTES]  # The file would otherwise say nothing.


def settle_content(layout: Layout, options: ImportOptions) -> None:
    """Set the content, and give their roles to the columns that only such a file has."""
    layout.last_row = options.last_row
    assert options.content != "waveforms"  # Those are no table.
    layout.content = options.content or _guess(layout, options)
    if layout.content == "readings":
        _settle_readings(layout, options)
    elif layout.content == "lifetimes":
        _settle_lifetimes(layout, options)
    elif layout.content == "assets":
        _settle_assets(layout)
    elif not options.event:
        layout.take("event", _event_columns(layout, options) or _outcomes(layout))
    if layout.content in ("events", "lifetimes"):
        since = layout.guessed("since")
        if not layout.roles["since"] and {word(each.name) for each in since} == {"sinceage", "sinceat"}:
            layout.roles["since"] = since  # As Remnant itself writes them.
        layout.take("since", since)

"""The services' messages name the API's fields and options. On a page, they name what its forms call them."""

import re
from collections.abc import Iterable

ROLES = {
    "ignore": "Not used",
    "asset": "Asset",
    "at": "Date",
    "age": "Age of the part",
    "meter": "Meter of the machine",
    "value": "Measurement",
    "sensor": "Measuring point",
    "quality": "Quality flag",
    "threshold": "The asset's limit",
    "attribute": "The asset's duty or make",
    "machine": "The asset's machine",
    "event": "Kind of work",
    "mode": "Failure mode",
    "failed": "Failed (1 is yes)",
    "censored": "Censored (1 is not failed)",
    "count": "Number of parts",
    "entry_age": "Age when watching began",
    "since": "Last seen working",
    "installed": "Date fitted",
    "removed": "Date removed",
    "status": "Status of the order",
    "part": "Part number of a spare",
    "on_hand": "Spares on hand",
    "unit_cost": "Cost of one spare",
    "lead_time": "Lead time",
}
"""What a file's column may hold."""
_OPTIONS = {
    "content": "The file holds",
    "date_order": "Date order",
    "decimal": "Decimal sign",
    "time_zone": "Time zone",
    "allow_shifted": "Records that are there some hours away",
    "asset_id": "Asset id",
    "type_id": "Kind of part",
    "event": "Event in every row",
    "last_row": "Each asset's last row is",
    "restart": "An age that falls back is",
    "skip_where": "Leave out rows with",
    "good_quality": "Good quality flag",
    "sheet": "Sheet",
    "encoding": "Encoding",
    "delimiter": "Delimiter",
    "rate_hz": "Samples a second",
    "full_scale": "Full scale of a WAV file",
    "observed_until": "Watched until",
}
_FIELDS = {
    "costs.preventive": "cost of a planned replacement",
    "costs.failure": "cost of a failure",
    "costs.holding": "cost of holding a spare",
    "costs.shortage": "cost of waiting for a spare",
    "costs.inspection": "cost of an inspection",
    "costs.production": "value of output",
    "costs.operating": "cost of running",
    "durations.preventive": "planned downtime",
    "durations.failure": "downtime after a failure",
    "signal.threshold": "failure threshold",
    "signal.direction": "direction of wear",
    "signal.context": "sensors that say how hard it works",
    "signal.weights": "sensor weights",
    "signal.ranges": "sensor ranges",
    "signal.sensors": "list of sensors",
    "signal.sensor": "choice of sensor",
    "signal.running": "rule for when it runs",
    "signal.period": "period for summarising readings",
    "signal.trend": "setting for its own trend",
    "signal.valid": "range that the sensor can read",
    "signal.alarm_level": "alarm level",
    "signal.warning_level": "warning level",
    "policy.min_availability": "least availability",
    "policy.rule": "rule for replacing",
    "policy.caution": "caution",
    "policy.order_caution": "caution in ordering",
    "policy.alarm.beside_forecast": "level acts beside the forecast",
    "policy.alarm.level": "level to replace at",
    "policy.alarm.sensor": "sensor to replace by",
    "model.onset": "healthy stage",
    "model.offset": "model's offset",
    "usage_per_day": "use per day",
    "installed_at": "date of fitting",
    "meter_at_installation": "meter reading at fitting",
    "inspection_interval": "time between readings",
    "other_modes": "other ways of failing",
    "setup_cost": "set-up cost",
    "machine_id": "machine",
    "part_id": "part number",
    "starts_at": "start",
    "event_map": "meaning of the codes",
    "status_map": "meaning of the statuses",
    "recommendation.changed": "changes of advice",
    "condition.changed": "changes of condition",
    "data.doubted": "doubts",
    "part.reorder": "orders of spares",
    "model.drifted": "drift of a model",
    "model.refitted": "refits",
}
_WITH_SPACES = (
    r"(?:lead|delay)_time|expected_life|(?:alarm|warning)_level|time_unit|review_interval|meter_(?:rollover|replaced)"
    r"|hidden_state|first_passage|run_to_failure|net_benefit|drift_mean|rate_prior|pitch_diameter|preventive_cost|spare_(?:ordered|received)|(?:new|same)_life|header_row"
    r"|not_done|velocity_(?:rms|1x|2x)|acceleration_rms|crest_factor|(?:(?:outer|inner)_race|element|cage)_envelope"
    r"|(?:outer|inner)_race"
)
_PHRASES = [
    (r"[.;] (?:[Cc]reate it with PUT|GET|Send a single one to POST) /v1/[^.]*", ""),
    (r"Give the option event_map once .*", "Choose what each means below."),
    (r"Give the option status_map once .*", "Choose what each means below."),
    (r"To keep them, set status_map to .*", "To keep them, change what the status means."),
    (r"(?:say )?what it means with (?:the option )?(?:event|status)_map", "choose what it means"),
    (r"Set the option asset_id, or asset_column", "Mark one as “Asset”, or give one “Asset id” for all the rows"),
    (r", or event_column and event_map", ", or mark a column as “Kind of work”"),
    (r"The \*_column options say otherwise", "Each column's role can be changed"),
    (r"The option event=breakdown says it outright", "“Event in every row” says it outright"),
    (r"To correct it, use on_conflict=replace", "Correct that one in the asset's list of readings"),
    (r" and on_conflict=replace", ", after withdrawing this one"),
    (r"send it with running set to true", "correct it to say that the machine was running"),
    (r" from_stock overrides that\.", ""),
    (r"with (?:the options? )?(?=[a-z_]{2,12}_column\b)", "by marking a column as "),
    (r"\b(?:set|give(?: it as)?) (?:the option )?(?=[a-z_]{2,12}_column\b)", "mark the column as "),
    (r"\bSet (?:the option )?(?=[a-z_]{2,12}_column\b)", "Mark a column as "),
    (r"\b(?:the option )?(?=[a-z_]{2,12}_column\b)", ""),
    (r"\bto dmy or mdy\b|\bto ymd, dmy or mdy\b", "below"),
    (r"\bto mdy\b", "to “Month first”"),
]


def _either(names: Iterable[str]) -> str:
    return "|".join(re.escape(name) for name in sorted(names, key=len, reverse=True))


_UNMISTAKABLE = [name for name in _OPTIONS if "_" in name]
# What stands in quotation marks is a user's own word, and stays as it is.
_NAME = re.compile(
    r"(?<!\w)'[^']{0,200}'(?!\w)|“[^”]{0,200}”"
    rf"|\b(?P<role>{_either(ROLES)})_column\b"
    rf"|\b[Tt]he option (?P<option>{_either(_OPTIONS)})\b|\b(?P<bare>{_either(_UNMISTAKABLE)})\b"
    rf"|(?P<owned>(?:'s|\bno|\bthe|\ba|\btheir|\bown|\blonger) )?\b(?P<field>{_either(_FIELDS)})\b"
    rf"|\b(?P<spaced>{_WITH_SPACES})\b"
)


def _said(match: re.Match[str]) -> str:
    if match["role"]:
        return f"“{ROLES[match['role']]}”"
    if option := match["option"] or match["bare"]:
        return f"“{_OPTIONS[option]}”"
    if field := match["field"]:
        is_first = match.start() == 0 or match.string[match.start() - 2 : match.start()] == ". "
        return f"{match['owned'] or ('The ' if is_first else 'the ')}{_FIELDS[field]}"
    return match["spaced"].replace("_", " ") if match["spaced"] else match[0]


def in_plain_words(message: str) -> str:
    for pattern, words in _PHRASES:
        message = re.sub(pattern, words, message)
    return _NAME.sub(_said, message)


def field_name(path: str) -> str:
    """For a path such as `costs/failure`."""
    dotted = path.replace("/", ".")
    words = _FIELDS.get(dotted) or dotted.replace(".", ": ").replace("_", " ")
    return words[:1].upper() + words[1:]

"""The import page's drop-downs, one for each column's role and each code's meaning, as the import's options."""

from typing import Any

from app.dashboard.forms import Form
from app.dashboard.plain_words import ROLES
from app.files.options import ImportOptions

MEANINGS = {
    "breakdown": "It failed, and got a new part",
    "replacement": "A new part",
    "failure": "It failed",
    "repair": "A repair",
    "suspension": "Taken out of service",
    "ignore": "Leave it out",
}
STATUSES = {"done": "The work was done", "not_done": "It was not, so leave it out"}
_SAME_AS = {None: "ignore", "sensors": "value", "clock": "at"}
_SEVERAL = ("asset", "at", "value", "attribute", "ignore")
_QUESTIONS = (("event_map", "event_column", "codes", "code"), ("status_map", "status_column", "statuses", "status"))
_LONGEST_NAME = 128


def shown_mapping(job: Any) -> dict[str, Any] | None:
    """As far as the job got, whether it ended in a preview or in a question."""
    mapping = job.result["read_as"].get("mapping") if job.result else job.context.get("mapping")
    if mapping is None:
        return None
    return mapping | {
        "columns": [each | {"role": _SAME_AS.get(each["role"], each["role"])} for each in mapping["columns"]]
    }


def _column_options(options: dict[str, Any], columns: list[dict[str, Any]], form: Form) -> dict[str, Any]:
    """Only the roles that were changed become options. The rest are still found by the file itself."""
    names = [each["name"].lower() for each in columns]
    chosen = {each["position"]: form.text(f"role/{each['position']}") or each["role"] for each in columns}
    changed = [each for each in columns if chosen[each["position"]] != each["role"]]

    def name(column: dict[str, Any]) -> str:
        """Its header where that will do, as next month's columns may stand in another order."""
        header = column["name"]
        is_plain = header.isprintable() and 0 < len(header) <= _LONGEST_NAME and not header.isdigit()
        return header if is_plain and names.count(header.lower()) == 1 else str(column["position"])

    by_role: dict[str, Any] = {}
    lost = {each["role"] for each in changed if options.get(f"{each['role']}_column")}
    for role in (lost | {chosen[each["position"]] for each in changed}) & ROLES.keys():
        holders = [each for each in columns if chosen[each["position"]] == role]
        if role == "ignore":
            before = {str(each).lower() for each in options.get("ignore_column") or ()}
            holders = [
                each for each in holders if each in changed or {name(each).lower(), str(each["position"])} & before
            ]
        if role in _SEVERAL:
            by_role[f"{role}_column"] = [name(each) for each in holders]
        else:
            newest = max(holders, key=changed.__contains__, default=None)
            by_role[f"{role}_column"] = newest and name(newest)
    return by_role


def chosen_options(job: Any, form: Form) -> dict[str, Any]:
    # A profile's options are already among the job's. Named again, it would bring back those that were cleared.
    options: dict[str, Any] = job.input | {
        "profile": None,
        "save_profile": job.input.get("profile") or job.input.get("save_profile"),
    }
    for name in form.values.keys() & ImportOptions.model_fields.keys():
        text = form.text(name)
        options[name] = [part.strip() for part in text.split(" + ")] if text and name == "skip_where" else text
    mapping = shown_mapping(job)
    if mapping is None:
        return options
    columns = _column_options(options, mapping["columns"], form)
    answers = {
        option: [] if column in columns else _answers(options.get(option) or [], mapping.get(shown, []), form, field)
        for option, column, shown, field in _QUESTIONS  # With another column, the words on the page were not its own.
    }
    return options | columns | answers


def _answers(before: list[str], codes: list[dict[str, Any]], form: Form, field: str) -> list[str]:
    """As `CODE=meaning`, for those whose drop-down says something new."""
    meanings = {each["code"]: form.text(f"{field}/{index}") for index, each in enumerate(codes)}
    own = {each["code"] for each in codes if meanings[each["code"]] not in (None, each["meaning"])}
    kept = [pair for pair in before if pair.rpartition("=")[0] not in own]
    return kept + [f"{code}={meanings[code]}" for code in sorted(own)]

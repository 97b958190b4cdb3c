"""A type's settings as a form, and the form's changes as the type."""

from collections.abc import Iterator
from typing import Any

from app.dashboard.forms import Form
from app.dashboard.pages.assets.waveforms import name_feature, named_feature
from app.engine.asset_type import AssetType
from app.errors import Invalid

_WORDS = (
    "name",
    "part_id",
    "refit",
    "signal/sensor",
    "signal/unit",
    "signal/quantity",
    "signal/direction",
    "policy/objective",
    "policy/ordering",
    "policy/rule",
    "signal/running/sensor",
    "signal/sensitivity",
)
_NUMBERS = (
    "costs/",
    "durations/",
    "repair/",
    "model/",
    "lead_time",
    "signal/least_change",
    "signal/threshold",
    "signal/warning_level",
    "signal/alarm_level",
    "signal/valid/",
    "signal/running/above",
    "signal/period",
    "expected_life/",
    "inspection_interval",
    "longest_interval",
    "usage_per_day",
    "policy/min_availability",
    "policy/caution",
    "policy/order_caution",
    "policy/alarm/level",
    "bearing/",
)
_BESIDE = "policy/alarm/beside_forecast"
_ROWS = {
    "signal/sensors": (
        "unit",
        "quantity",
        "worse",
        "least_change",
        "warning_level",
        "alarm_level",
        "threshold",
        "valid/least",
        "valid/most",
    ),
    "other_modes": ("shape", "scale"),
}
"""The form has a row of these fields for each one, under its name, and a row with no name for another."""


def leaves(value: Any, path: str = "") -> Iterator[tuple[str, Any]]:
    if isinstance(value, dict):
        for name, part in value.items():
            yield from leaves(part, f"{path}/{name}".lstrip("/"))
    elif isinstance(value, str | float | int) and not isinstance(value, bool):
        yield path, value


def shown_values(spec: AssetType) -> dict[str, str]:
    """The type's fields as its form shows them."""
    shown = {path: value if isinstance(value, str) else f"{value:.6g}" for path, value in leaves(spec.model_dump())}
    if not spec.signal.states_direction:
        shown["signal/direction"] = ""
    if spec.signal.trend is False:
        shown["signal/trend"] = "no"
    if spec.policy.alarm and spec.policy.alarm.beside_forecast:
        shown[_BESIDE] = "yes"
    if spec.signal.context:
        shown["signal/context"] = "\n".join(spec.signal.context)
    if feature := named_feature(spec.signal):
        shown["feature"] = feature
    for parent, names in (("signal/sensors", spec.signal.sensors or ()), ("other_modes", spec.modes)):
        shown |= {f"{parent}/{name}/name": name for name in names}
    return shown


def _set(holder: dict[str, Any], path: str, value: Any) -> dict[str, Any]:
    """`None` takes the field out, and any holder that it leaves empty. Returns the field's holder."""
    name, slash, rest = path.partition("/")
    if slash:
        inner = holder[name] = holder[name] if isinstance(holder.get(name), dict) else {}
        last = _set(inner, rest, value)
        if not inner:
            del holder[name]
        return last
    holder.pop(name, None) if value is None else holder.update({name: value})
    return holder


def _edited_rows(rows: dict[str, Any], parent: str, form: Form, changed: set[str]) -> dict[str, Any]:
    """A row whose name is cleared is dropped."""
    rows = dict(rows)
    name_fields = (path for path in form.values if path.startswith(f"{parent}/") and path.endswith("/name"))
    for name_field in name_fields:
        prefix = name_field.removesuffix("name")
        old_name, name = prefix[len(parent) + 1 : -1], form.text(name_field)
        own = [field for field in _ROWS[parent] if prefix + field in changed]
        if not own and name_field not in changed:
            continue
        if name is None and not old_name:
            raise Invalid.field(name_field, "is needed, to say whose these settings are")
        if name != old_name and name in rows:
            raise Invalid.field(name_field, "is in the list already. Change it in its own row")
        row = rows.get(old_name, {})
        for field in own:
            _set(
                row,
                field,
                form.text(prefix + field) if field in ("unit", "quantity", "worse") else form.number(prefix + field),
            )
        rows = {(name or "") if each == old_name else each: value for each, value in (rows | {old_name: row}).items()}
        rows.pop("", None)
    return rows


def edited(stored: dict[str, Any], form: Form) -> dict[str, Any]:
    """The type with the fields that the person has changed. The rest keep all their digits, and others' changes."""
    changed = form.changes(shown_values(AssetType(**stored)))
    for path in (each for each in changed if each in _WORDS or each.startswith(_NUMBERS)):
        holder = _set(stored, path, form.text(path) if path in _WORDS else form.whole(path))
        if path == "signal/sensor" and "sensor" in holder:
            for name in ("weights", "bias", "ranges", "counts", "companion"):
                holder.pop(name, None)
        if path == "signal/direction":
            holder.pop("direction_evidence", None)
        if path in ("signal/threshold", "signal/direction") and not holder.get("weights"):
            holder.pop("learnt", None)  # It is the plant's own word now.
    if _BESIDE in changed:
        _set(stored, _BESIDE, form.text(_BESIDE) == "yes" or None)
    if "level" not in (stored.get("policy", {}).get("alarm") or {"level": None}):
        _set(stored, "policy/alarm", None)
    if "signal/trend" in changed:
        _set(stored, "signal/trend", False if form.text("signal/trend") == "no" else None)
    if "signal/context" in changed:
        _set(stored, "signal/context", form.lines("signal/context"))
    if "feature" in changed:
        name_feature(stored.setdefault("signal", {}), form.text("feature"))
    for parent, rows in (
        ("signal/sensors", stored.get("signal", {}).get("sensors")),
        ("other_modes", stored.get("other_modes")),
    ):
        if any(path.startswith(f"{parent}/") for path in changed):
            _set(stored, parent, _edited_rows(rows or {}, parent, form, changed) or None)
    form.check()
    return stored

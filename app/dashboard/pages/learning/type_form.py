"""A type's settings as a form, and the form's changes as the type."""

from collections.abc import Iterator
from typing import Any

from app.dashboard.forms import Form, given
from app.dashboard.pages.assets.waveforms import bearing_in, name_feature
from app.engine.asset_type import AssetType

_WORDS = (
    "name",
    "part_id",
    "refit",
    "signal/unit",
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
)
_BESIDE = "policy/alarm/beside_forecast"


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
    return shown


def _edited_modes(modes: dict[str, Any], form: Form) -> dict[str, Any]:
    """The form has a row for each mode, and an empty one for another. A row with no name is dropped."""
    edited_modes: dict[str, Any] = {}
    rows: list[dict[str, float]] = [*modes.values(), {}]
    for index, old in enumerate(rows):
        if name := form.text(f"modes/{index}/name"):
            edited_modes[name] = {}
            for field in ("shape", "scale"):
                path = f"modes/{index}/{field}"
                is_unchanged = field in old and form.text(path) == f"{old[field]:.6g}"
                edited_modes[name][field] = old[field] if is_unchanged else form.number(path)
    return edited_modes


def _edited_sensors(count: int, form: Form) -> dict[str, Any]:
    """The form has a row for each of so many sensors, and an empty one for another. One with no name is dropped."""
    sensors = {}
    for row in (f"sensors/{index}/" for index in range(count + 1)):
        if name := form.text(f"{row}name"):
            words = {field: form.text(row + field) for field in ("unit", "worse")}
            levels = {field: form.number(row + field) for field in ("warning_level", "alarm_level")}
            valid = given(least=form.number(f"{row}valid/least"), most=form.number(f"{row}valid/most"))
            sensors[name] = given(**words, **levels, valid=valid or None)
    return sensors


def edited(stored: dict[str, Any], form: Form) -> dict[str, Any]:
    """The type with the fields that were changed in the form. The rest keep all their digits."""
    before = shown_values(AssetType(**stored))
    for path in form.values:
        if (path in _WORDS or path.startswith(_NUMBERS)) and (form.text(path) or "") != before.get(path, ""):
            *parents, name = path.split("/")
            holder = stored
            value = form.text(path) if path in _WORDS else form.whole(path)
            for parent in parents:
                holder[parent] = holder[parent] if isinstance(holder.get(parent), dict) else {}
                holder = holder[parent]
            holder.pop(name, None) if value is None else holder.update({name: value})
            if path == "signal/direction":
                holder.pop("direction_evidence", None)
            if path in ("signal/threshold", "signal/direction") and not holder.get("weights"):
                holder.pop("learnt", None)  # It is the plant's own word now.
    if (alarm := stored.get("policy", {}).get("alarm")) is not None:
        if _BESIDE in form.values:
            alarm["beside_forecast"] = form.text(_BESIDE) == "yes" or None
        if "level" not in alarm:
            del stored["policy"]["alarm"]
    signal = stored.setdefault("signal", {})
    if form.text("signal/trend") == "no":
        signal["trend"] = False
    elif "signal/trend" in form.values and signal.get("trend") is False:
        del signal["trend"]
    for name in ("running", "valid"):
        if signal.get(name) == {}:
            del signal[name]
    if "context" in form.values:
        context = [name.strip() for name in (form.text("context") or "").splitlines() if name.strip()]
        if context != (signal.get("context") or []):
            signal["context"] = context
        signal["sensors"] = _edited_sensors(len(signal.get("sensors") or ()), form) or None
        if signal["sensors"] is None:
            del signal["sensors"]
    if "bearing/rpm" in form.values:
        stored["bearing"] = bearing_in(form) or {}
    if "feature" in form.values:
        name_feature(signal, form.text("feature"))
    if "modes" in form.values:
        stored["other_modes"] = _edited_modes(stored.get("other_modes") or {}, form)
    form.check()
    return {name: value for name, value in stored.items() if value != {}}

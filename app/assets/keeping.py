"""What a `PUT` leaves alone: the fields that an earlier release did not have, which its clients never send."""

from copy import deepcopy
from typing import Any

from app.engine.asset_type import AssetType

_NEWER_TYPE_FIELDS = (
    "other_modes",
    "expected_life",
    "longest_interval",
    "long_run",
    "refit",
    "bearing",
    "policy.rule",
    "policy.caution",
    "policy.order_caution",
    "policy.alarm",
    "signal.running",
    "signal.period",
    "signal.warning_level",
    "signal.alarm_level",
    "signal.valid",
    "signal.trend",
    "signal.context",
    "signal.sensors",
    "signal.sensitivity",
)
_LEARNT_WITH_THE_SIGNAL = "signal.counts"
_OF_THE_ALARM = "policy.alarm.beside_forecast"
_LEARNT_AS = {"policy.order_caution": "policy.caution"}
_ABSENT: Any = object()


def _at(fields: dict[str, Any], path: str) -> Any:
    *holders, name = path.split(".")
    for holder in holders:
        fields = fields.get(holder) or {}
    return fields.get(name, _ABSENT)


def _put(fields: dict[str, Any], path: str, value: Any) -> None:
    *holders, name = path.split(".")
    for holder in holders:
        fields[holder] = fields.get(holder) or {}
        fields = fields[holder]
    fields[name] = value


def keeping(paths: tuple[str, ...], old: dict[str, Any], sent: dict[str, Any]) -> dict[str, Any]:
    """`sent`, with those of the fields that it does not mention as they were. A null mentions a field."""
    merged = deepcopy(sent)
    for path in paths:
        if _at(sent, path) is _ABSENT and _at(old, path) not in (_ABSENT, None):
            _put(merged, path, _at(old, path))
    return merged


def replaced_type(old: dict[str, Any], sent: dict[str, Any]) -> dict[str, Any]:
    """What a fit learnt for its model goes when another model is put in its place."""
    before, after = AssetType(**old), AssetType(**sent)
    dropped = [] if before.model == after.model else before.learnt or []
    paths = [path for path in _NEWER_TYPE_FIELDS if _LEARNT_AS.get(path, path) not in dropped]
    if after.policy.alarm:
        paths.append(_OF_THE_ALARM)
    if before.model == after.model or not (before.duty and before.duty.learnt):
        paths.append("duty")
    if before.signal.weights == after.signal.weights:
        paths.append(_LEARNT_WITH_THE_SIGNAL)
    return keeping((*paths, "learnt"), old, sent)


def still_learnt(before: AssetType, after: AssetType) -> AssetType:
    """A learnt field that the plant has changed is the plant's own from then on."""
    if before.duty and after.duty and before.duty.learnt and before.duty.effects != after.duty.effects:
        after = after.model_copy(update={"duty": after.duty.model_copy(update={"learnt": False})})
    is_edited = (before.signal.threshold, before.signal.direction) != (after.signal.threshold, after.signal.direction)
    if before.signal.learnt and is_edited and before.model == after.model:  # With a new model, it is another fit's.
        after = after.model_copy(update={"signal": after.signal.model_copy(update={"learnt": False})})
    was = before.model_dump()
    now = after.model_dump()
    paths = (*_LEARNT_AS, *(before.learnt or ()))
    edited = {_LEARNT_AS.get(path, path) for path in paths if _at(was, path) != _at(now, path)}
    kept = [path for path in after.learnt or () if not (before.was_learnt(path) and path in edited)]
    return after if kept == (after.learnt or []) else after.model_copy(update={"learnt": kept or None})

"""What becomes of the settings that a fit has learnt, when a person edits the type."""

from typing import Any

from app.engine.asset_type import AssetType

_OF_THE_WEIGHTS = ("signal.bias", "signal.ranges", "signal.counts", "signal.companion")


def _at(fields: dict[str, Any], path: str) -> Any:
    holder, _, name = path.rpartition(".")
    return (fields.get(holder) or {} if holder else fields).get(name)


def _paths(learnt: str) -> list[str]:
    """The two cautions are tuned as one."""
    return [learnt, "policy.order_caution"] if learnt == "policy.caution" else [learnt]


def outdated_paths(old: AssetType, *, has_new_model: bool, has_new_weights: bool) -> list[str]:
    """What a fit learnt together with a model, or with a signal's weights, goes when that is replaced."""
    paths = list(_OF_THE_WEIGHTS) if has_new_weights and old.signal.learnt else []
    if has_new_model:
        paths += [path for each in old.learnt or () if each != "model" for path in _paths(each)]
        paths += ["duty"] if old.duty and old.duty.learnt else []
    return paths


def still_learnt(before: AssetType, after: AssetType) -> AssetType:
    """A learnt field that the plant has changed is the plant's own from then on."""
    if before.duty and after.duty and before.duty.learnt and before.duty.effects != after.duty.effects:
        after = after.model_copy(update={"duty": after.duty.model_copy(update={"learnt": False})})
    is_edited = (before.signal.threshold, before.signal.direction) != (after.signal.threshold, after.signal.direction)
    if before.signal.learnt and is_edited and before.model == after.model:  # With a new model, it is another fit's.
        after = after.model_copy(update={"signal": after.signal.model_copy(update={"learnt": False})})
    if after.signal.direction_evidence and before.signal.direction != after.signal.direction:
        after = after.model_copy(update={"signal": after.signal.model_copy(update={"direction_evidence": None})})
    was, now = before.model_dump(), after.model_dump()
    edited = [each for each in before.learnt or () if any(_at(was, path) != _at(now, path) for path in _paths(each))]
    kept = [each for each in after.learnt or () if each not in edited]
    return after if kept == (after.learnt or []) else after.model_copy(update={"learnt": kept or None})

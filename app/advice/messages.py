"""What new advice gives cause to tell."""

import base64
import hashlib
from typing import Any

from app.advice.damping import is_new_call_to_inspect
from app.advice.rows import FAILED, NewAdvice, damage_keys, doubt_key, level_keys
from app.advice.situation import Situation

_KEY_LENGTH = 10  # 50 bits, and short enough for a CMMS's work order number.


def _key(*words: object) -> str:
    digest = hashlib.sha256(" ".join(map(str, words)).encode()).digest()
    return base64.b32encode(digest).decode()[:_KEY_LENGTH]


def work_key(asset_pk: int, asset_id: str, opened_by: int | None, copied: dict[str, str] | None) -> str:
    """Of one life. `copied` has those that came with an export, and no later life must get one of them by chance."""
    if copied and str(opened_by or 0) in copied:
        return copied[str(opened_by or 0)]
    return _key(asset_pk, opened_by, asset_id, *sorted((copied or {}).values()))


def _whose(situation: Situation) -> dict[str, Any]:
    position, asset = situation.position, situation.position.asset
    return {
        "name": asset.name,
        "type_id": asset.type_id,
        "machine_id": asset.machine_id,
        "tags": asset.tags,
        "work_key": work_key(asset.pk, asset.id, position.current.life.opened_by, position.stored.work_keys),
    }


def _untold(situation: Situation, new: NewAdvice) -> set[str]:
    return set((new.row["told"] or "").split("\n")) - set(situation.position.stored.told_keys)


def new_doubts(situation: Situation, new: NewAdvice) -> list[dict[str, Any]]:
    """Each is told once, and no response holds it back."""
    untold = _untold(situation, new) if situation.doubts else set()
    part = {name: new.status[name] for name in ("asset_id", "life", "age")}
    return [
        part | _whose(situation) | shown
        for doubt, shown in zip(situation.doubts, new.status["doubts"], strict=True)
        if doubt_key(doubt) in untold
    ]


def change_of_action(situation: Situation, new: NewAdvice) -> dict[str, Any] | None:
    """While a response stands, only a planned job's order is told. When it lapses, whatever is due is told again."""
    before = situation.position.stored.announced
    lapse = situation.ended[1] if situation.ended else None
    is_back = lapse is not None and new.row["action"] != "run"
    is_worse = FAILED in _untold(situation, new) or (before == "inspect" and is_new_call_to_inspect(situation))
    is_planned = situation.response is not None and situation.response.response == "planned"
    is_quiet = situation.response is not None and not (
        is_planned and new.row["action"] == "order" and before in ("run", "inspect")
    )
    if is_quiet or not (is_back or is_worse or new.row["announced"] != (before or "run")):
        return None
    about = {"previous_action": before, "response_ended_by": lapse, "faults": new.status["condition"]["faults"]}
    whose = _whose(situation)
    if new.row["action"] == "inspect":  # Its work order must not pass for the replacement's, or for an earlier one's.
        whose["work_key"] = _key(whose["work_key"], situation.now)
    return new.advice | whose | about


def change_of_condition(situation: Situation, new: NewAdvice) -> dict[str, Any] | None:
    before = situation.position.stored.condition
    now = new.row["condition"]
    is_worse = any(key in _untold(situation, new) for key in (*damage_keys(situation), *level_keys(situation)))
    if situation.response or (now == before and not is_worse) or not {now, before} & {"watch", "alarm"}:
        return None
    part = {name: new.status[name] for name in ("asset_id", "life", "age")}
    return part | _whose(situation) | new.status["condition"] | {"previous_level": before or "unknown"}

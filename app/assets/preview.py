"""What a change of type would do to its assets' advice. Nothing is stored or locked, and nobody is told."""

import math
from collections import Counter
from typing import Any, NamedTuple

from sqlalchemy import select

from app import clock
from app.advice.answers.lines import alarm_line, outlook_line
from app.advice.service import Adviser
from app.advice.situation import Situation
from app.assets.types import Change, next_version
from app.engine.assessment import ACTIONS
from app.engine.common.wording import amount, listing
from app.history import loading
from app.history.position import type_version
from app.storage.database import Database, chunks
from app.storage.tables import assets
from app.web.editing import Edit

_MOST_TRIED = 1000  # Some seconds' work. Of a larger type, an even sample stands for all.
_EXAMPLES = 20
_MOVED = 0.1  # Of the time that is left. A date that moves less is not worth a look.


class _Advice(NamedTuple):
    action: str
    state: str
    condition: str
    replacement_age: float | None
    replacement_at: Any
    order_age: float | None
    order_at: Any
    remaining_life: float | None
    summary: str

    @classmethod
    def of(cls, situation: Situation) -> "_Advice":
        plan, life = situation.assessment.plan, situation.assessment.life
        replacement = plan.replacement.age if plan and plan.replacement else None
        order = plan.order.age if plan and plan.order and not situation.has_spare else None
        replacement_at, order_at = (None if age is None else situation.date(age) for age in (replacement, order))
        is_in_alarm = situation.condition == "alarm" and situation.state != "failed"
        line = alarm_line(situation) if is_in_alarm else outlook_line(situation)
        dates = replacement, replacement_at, order, order_at
        return cls(situation.action, situation.state, situation.condition, *dates, life.median if life else None, line)


class _Effects(NamedTuple):
    """On one asset, the gravest first."""

    failed: bool
    no_longer_failed: bool
    changed: bool
    alarms_raised: bool
    alarms_ended: bool
    moved: bool
    orders_moved: bool
    lives_changed: bool
    watches_changed: bool


def _has_moved(was: float | None, now: float | None, age: float) -> bool:
    """Two ages that are both past are both today."""
    if was is None or now is None:
        return was != now
    was, now = max(was - age, 0.0), max(now - age, 0.0)
    return abs(now - was) > _MOVED * was


def _effects(before: _Advice, after: _Advice, age: float) -> _Effects:
    keeps_action = before.action == after.action and before.state == after.state
    is_moved = _has_moved(before.replacement_age, after.replacement_age, age)
    conditions = {before.condition, after.condition}
    return _Effects(
        failed=after.state == "failed" and before.state != "failed",
        no_longer_failed=before.state == "failed" and after.state != "failed",
        changed=before.action != after.action,
        alarms_raised=after.condition == "alarm" and before.condition != "alarm",
        alarms_ended=before.condition == "alarm" and after.condition != "alarm",
        moved=before.action == after.action and is_moved,
        orders_moved=keeps_action and _has_moved(before.order_age, after.order_age, age),
        lives_changed=keeps_action and not is_moved and _has_moved(before.remaining_life, after.remaining_life, 0.0),
        watches_changed=len(conditions) > 1 and "watch" in conditions and "alarm" not in conditions,
    )


def _summary(counts: dict[str, int], by_action: dict[str, int]) -> str:
    def some(name: str) -> str:
        return amount(counts[name], "asset")

    to_what = listing([f"{count:,} to “{action}”" for action, count in by_action.items()])
    sentences = {
        "failed": f"{some('failed')} would count as failed at once.",
        "no_longer_failed": f"{some('no_longer_failed')} would no longer count as failed.",
        "changed": f"The advice would change for {some('changed')}: {to_what}.",
        "alarms_raised": f"{some('alarms_raised')} would go into alarm.",
        "alarms_ended": f"{some('alarms_ended')} would come out of alarm.",
        "moved": f"The replacement of {some('moved')} would move.",
        "orders_moved": f"The order for {some('orders_moved')} would move.",
        "lives_changed": f"The remaining life of {some('lives_changed')} would change.",
        "watches_changed": f"{some('watches_changed')} would go on or off watch.",
    }
    return " ".join(said for name, said in sentences.items() if counts[name]) or "No asset's advice would change."


def preview(db: Database, type_id: str, change: Change | Edit) -> dict[str, Any]:
    """As `schemas.Preview`. Each asset keeps its share of the shelf, and is judged apart from its machine's visits."""
    kind = type_version(next_version(db, type_id, change).model_dump_json(), 0)
    with db.read() as connection:
        asset_ids = list(connection.scalars(select(assets.c.id).filter_by(type_id=type_id).order_by(assets.c.pk)))
        context = loading.load_type(connection, type_id).spec.signal.context if asset_ids else None
    tried = asset_ids[:: math.ceil(len(asset_ids) / _MOST_TRIED) or 1]
    affected = []
    awaits_rule = False
    for some in chunks(tried, 100):
        with db.read() as connection:
            adviser = Adviser(db, connection, clock.now())
            changed = loading.positions_under(connection, some, kind)
            present = loading.positions(connection, list(changed), lock=False)
            pairs = zip(
                adviser.situations(present.values()), adviser.situations(map(changed.__getitem__, present)), strict=True
            )
            for now, then in pairs:
                awaits_rule |= then.awaits_rule is not None
                before, after = _Advice.of(now.with_visit(None)), _Advice.of(then.with_visit(None))
                if any(effects := _effects(before, after, now.assessment.age)):
                    affected.append((effects, now.position.asset, before, after))
    affected.sort(key=lambda each: each[0], reverse=True)

    scale = len(asset_ids) / max(len(tried), 1)
    counts = {name: round(scale * sum(getattr(each[0], name) for each in affected)) for name in _Effects._fields}
    actions = Counter(after.action for effects, _, _, after in affected if effects.changed)
    by_action: dict[str, int] = {action: round(scale * actions[action]) for action in ACTIONS if actions[action]}
    warnings = []
    if len(tried) < len(asset_ids):
        warnings.append(f"These are estimates, from {len(tried):,} of the {len(asset_ids):,} assets.")
    if asset_ids and set(context or ()) != set(kind.spec.signal.context or ()):
        warnings.append(
            "The sensors that say how hard it works would change, so what is normal would be learnt again for every "
            "asset. Those sensors explain the others, and raise no alarm by their own past."
        )
    if awaits_rule:
        warnings.append("The inspection policy for these settings is not solved yet, so the general rule stood in.")
    return counts | {
        "assets": len(asset_ids),
        "by_action": by_action,
        "examples": [
            {"asset_id": asset.id, "name": asset.name, "before": before._asdict(), "after": after._asdict()}
            for _, asset, before, after in affected[:_EXAMPLES]
        ],
        "summary": _summary(counts, by_action),
        "warnings": warnings,
    }

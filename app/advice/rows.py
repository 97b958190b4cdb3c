"""A situation as its row of the assessments table."""

from typing import Any, Literal, NamedTuple

import numpy as np

from app.advice.answers import compose
from app.advice.damping import announcement, inspection_keys
from app.advice.situation import Situation
from app.advice.work import Work, turning_ages, work_of
from app.engine.assessment import ACTIONS, Action
from app.engine.monitoring.doubts import Doubt
from app.engine.monitoring.stages.layout import ALARM
from app.engine.outlook import FAR, SCORES, Outlook, outlook
from app.storage.database import dumps
from app.storage.tables import NOT_URGENT

Cause = Literal["reading", "event", "correction", "settings", "shelf", "machine", "response", "time"]

FAILED = "failed"
_AGAIN = " again"


class NewAdvice(NamedTuple):
    row: dict[str, Any]
    status: dict[str, Any]
    advice: dict[str, Any]


def _urgency(situation: Situation, action: Action, work: Work) -> int:
    """The fleet list has the failed, each action in turn, no forecast, and the removed. Alarms go with repairs.

    Doubts about the present, and tasks of the coming week, go with orders. What has been answered goes with those that
    run, unless the answer is a risky one.
    """
    if situation.state == "removed":
        return 3 if work.open_tasks else 6
    is_at_risk = any(task.is_at_risk for task in work.tasks)
    if situation.response and not is_at_risk:
        return 3 if work.open_tasks else NOT_URGENT
    if situation.state == "failed":
        return 0
    urgency = 5 if situation.assessment.life is None else min(1 + ACTIONS.index(action), NOT_URGENT)
    if situation.condition == "alarm" or is_at_risk:
        return min(urgency, 2)
    return min(urgency, 3) if work.open_tasks else urgency


def doubt_key(doubt: Doubt) -> str:
    """One that keeps coming back is told once more."""
    return f"{doubt.kind} {doubt.sensor}{_AGAIN if doubt.is_recurrent else ''}"


def damage_keys(situation: Situation) -> list[str]:
    damage = {} if situation.position.current.life.outcome else situation.position.condition.damage
    return [f"{each.fault} {point}" for point, each in damage.items()]


def level_keys(situation: Situation) -> list[str]:
    """Passing the plant's own alarm level is news, even in an alarm that began by the sensor's own past."""
    sensors = situation.position.condition.sensors if situation.condition == "alarm" else {}
    return [f"past {name}" for name, each in sensors.items() if each.by_levels == ALARM]


def _told(situation: Situation, announced: Action) -> str | None:
    """A signal that wavers about its threshold fails once, for as long as the replacement stays announced."""
    before = situation.position.stored.told_keys
    # A doubt of the latest reading hides a settled one of its kind, which is no news when it shows again.
    standing = {f"{doubt.kind} {doubt.sensor}" for doubt in situation.doubts}
    told = [key for key in before if key.removesuffix(_AGAIN) in standing]
    told += map(doubt_key, situation.doubts)
    told += damage_keys(situation)
    told += level_keys(situation)
    told += inspection_keys(situation)
    told += [key for key in before if key in ("inspect doubt", "inspect end") and announced == "inspect"]
    has_failed = situation.state == "failed" and not (
        situation.position.current.life.outcome or situation.rests_on_doubt
    )
    if has_failed or (FAILED in before and announced == "replace"):
        told.append(FAILED)
    return "\n".join(dict.fromkeys(told)) or None


def _inspection_time(inspection: dict[str, Any]) -> float | None:
    if inspection.get("at"):
        return inspection["at"].timestamp()
    return 0.0 if inspection.get("due") else None


def _outlook(situation: Situation) -> Outlook | None:
    """A person's date stands in for the advice's. The parts of a visit share its one set-up in the budget."""
    assessment, stop, visit = situation.assessment, situation.stop, situation.visit
    ahead = outlook(situation.spec, assessment)
    set_age = situation.age_at(situation.set_for) if situation.set_for else None
    wait = 0.0 if set_age is None else set_age - assessment.age
    cost = stop.window.preventive_cost if stop else situation.spec.costs.preventive or 0.0
    until = situation.response.until if situation.response else None
    repair_age = situation.age_at(until) if until and situation.planned_task == "repair" else None
    if ahead is None and (set_age is not None or repair_age is not None):
        ahead = Outlook(assessment.interval, FAR, False, 0.0, cost, np.full(len(SCORES), FAR))
    if ahead is None:
        return None
    ahead = ahead._replace(preventive_cost=cost)
    if situation.repair_comes_first and (situation.response is None or until):
        return ahead.with_repair(wait, assessment.repair, assessment.age)
    if repair_age is not None:
        ahead = ahead._replace(repair_in=repair_age - assessment.age)
    if set_age is not None and situation.state == "failed":
        ahead = ahead._replace(planned=wait, ends=np.full(len(SCORES), wait))
    elif set_age is not None:
        risk = float(assessment.life.cdf(wait)) if assessment.life else 0.0
        ahead = ahead._replace(planned=wait, will_move=False, risk=risk)
    if visit is None:
        return ahead
    sound = len(visit.assets) - len(visit.failed)
    spared = visit.setup_cost * (1.0 if visit.failed else (sound - 1) / sound)
    share = spared / (situation.spec.costs.preventive or visit.setup_cost)
    return ahead._replace(preventive_cost=ahead.preventive_cost * (1 - share))


def advised(situation: Situation, cause: Cause) -> NewAdvice:
    position, action = situation.position, situation.action
    status, advice = compose.answers(situation)
    inspection = advice["inspection"] or {}
    announced, less_urgent_readings = announcement(situation, cause)
    work = work_of(situation, inspection.get("age"))
    fresh_until, review_at = situation.deadlines(turning_ages(situation, work))
    ahead = _outlook(situation)
    urgency, risk = _urgency(situation, action, work), situation.risk()
    row = {
        "key": position.asset.pk,
        "current_state": position.dump_state(),
        "type_version": position.type.version,
        "awaits_rule": situation.awaits_rule,
        "state": situation.state,
        "action": action,
        "stale": status["stale"],
        "urgency": urgency,
        "risk": -1.0 - urgency if risk is None else risk,
        "has_error": situation.has_error,
        "condition": status["condition"]["level"],
        "forecast_from": status["forecast_from"],
        "inspection_time": _inspection_time(inspection),
        "need_time": situation.need_time,
        "work": work.dump(),
        "open_tasks": work.open_tasks,
        "due_time": work.due_time,
        "part_id": situation.part_id,
        "cover": situation.cover,
        "status": dumps(status),
        "recommendation": dumps(advice),
        "outlook": ahead and ahead.to_bytes(),
        "leeway": situation.leeway and situation.leeway.to_bytes(),
        "visit": situation.visit and situation.visit.dump(),
        "response": situation.response and situation.response.dump(),
        "response_kind": situation.response and situation.response.response,
        "announced": announced,
        "told": _told(situation, announced),
        "doubtful": bool(situation.doubts),
        "less_urgent_readings": less_urgent_readings,
        "assessed_at": situation.now,
        "fresh_until": fresh_until,
        "review_at": review_at,
    }
    return NewAdvice(row, status, advice)

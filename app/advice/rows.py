"""A situation as its row of the assessments table."""

from typing import Any, Literal, NamedTuple

import numpy as np

from app.advice.answers import compose
from app.advice.damping import announcement
from app.advice.situation import Situation
from app.engine.assessment import ACTIONS, Action
from app.engine.outlook import FAR, SCORES, Outlook, outlook
from app.storage.database import dumps
from app.storage.tables import NOT_URGENT

Cause = Literal["reading", "event", "correction", "settings", "shelf", "machine", "response", "time"]


class Advised(NamedTuple):
    row: dict[str, Any]
    status: dict[str, Any]
    advice: dict[str, Any]


def _urgency(found: Situation, action: Action) -> int:
    """The fleet list has the failed, each action in turn, no forecast, and the removed. Alarms go with repairs.

    What has been answered goes with those that run.
    """
    if found.response and found.state != "removed":
        return NOT_URGENT
    if found.state in ("failed", "removed"):
        return 0 if found.state == "failed" else 6
    urgency = 5 if found.assessment.life is None else 1 + ACTIONS.index(action)
    return min(urgency, 2) if found.condition == "alarm" else urgency


def _inspection_time(inspection: dict[str, Any]) -> float | None:
    if inspection.get("at"):
        return inspection["at"].timestamp()
    return 0.0 if inspection.get("due") else None


def _outlook(found: Situation) -> Outlook | None:
    """A planner's date stands in for the advice's. The parts of a visit share its one set-up in the budget."""
    ahead = outlook(found.spec, found.assessment)
    visit = found.visit
    if (planned_age := found.planned_age) is not None:
        wait = planned_age - found.assessment.age
        life = found.assessment.life
        failure = ahead.failure if ahead else np.full(len(SCORES), FAR)
        risk = float(life.cdf(wait)) if life else 0.0
        return Outlook(found.assessment.interval, wait, False, risk, found.spec.costs.preventive or 0.0, failure)
    if ahead is None or visit is None:
        return ahead
    sound = len(visit.assets) - len(visit.failed)
    spared = visit.setup_cost * (1.0 if visit.failed else (sound - 1) / sound)
    share = spared / (found.spec.costs.preventive or visit.setup_cost)
    return ahead._replace(preventive_cost=ahead.preventive_cost * (1 - share))


def advised(found: Situation, cause: Cause) -> Advised:
    position, action = found.position, found.action
    status = compose.status(found)
    advice = compose.recommendation(found, action, is_stale=status["stale"])
    inspection = advice["inspection"] or {}
    announced, calm = announcement(found, action, position.stored.announced or "run", position.stored.calm or 0, cause)
    if found.response or found.ended:  # What was told before the answer says nothing of what is due after it.
        announced = action
        calm = 0
    fresh_until, review_at = found.deadlines(inspection.get("age"))
    ahead = _outlook(found)
    row = {
        "key": position.asset.pk,
        "head": position.dump_head(),
        "type_version": position.type.version,
        "awaits_rule": found.awaits_rule,
        "state": found.state,
        "action": action,
        "stale": status["stale"],
        "urgency": _urgency(found, action),
        "condition": status["condition"]["level"],
        "forecast_from": status["forecast_from"],
        "inspection_time": _inspection_time(inspection),
        "need_time": found.need_time,
        "part_id": found.part_id,
        "cover": found.cover,
        "status": dumps(status),
        "recommendation": dumps(advice),
        "outlook": ahead and ahead.to_bytes(),
        "leeway": found.leeway and found.leeway.to_bytes(),
        "visit": found.visit and found.visit.dump(),
        "response": found.response and found.response.dump(),
        "response_kind": found.response and found.response.response,
        "announced": announced,
        "calm": calm,
        "assessed_at": found.now,
        "fresh_until": fresh_until,
        "review_at": review_at,
    }
    return Advised(row, status, advice)

"""What is wrong with the date that a person has given: the part may not last, or its spare will not be there."""

from datetime import datetime, timedelta

from app.advice.situation import Situation
from app.advice.standing_response import Concern
from app.engine.common.wording import percent
from app.site.shelf import UNCOVERED, is_overdue

# A date is risky if it adds this chance of a failure to that of the advised one, or this much of a replacement's cost.
_ADDED_CHANCE = 0.1
_ADDED_COST = 0.5
_AT_ONCE = timedelta(days=2)  # It takes in all of tomorrow, which is as soon as most work can be planned.
_NEVER = 36_500  # Days.


def _of_failure(situation: Situation, until: datetime) -> str | None:
    assessment, costs = situation.assessment, situation.spec.costs
    life, plan = assessment.life, assessment.plan
    day = situation.plant.day(until)
    if situation.state == "failed":
        if situation.position.current.life.outcome is None:
            is_late = until - situation.now > _AT_ONCE
            return f"It is past its failure threshold already, and would stay in until {day}." if is_late else None
        comes = None if situation.planned_task == "repair" else _spare_comes(situation)
        is_late = until - max(situation.now, comes or situation.now) > _AT_ONCE
        return f"It has failed, and would stand still until {day}." if is_late else None
    age = situation.age_at(until)
    if life is None or plan is None or age is None or plan.why_no_replacement in ("does_not_pay", "run_to_failure"):
        return None
    risk = float(life.cdf(age - assessment.age))
    advised = float(life.cdf(max(plan.replacement.age - assessment.age, 0.0))) if plan.replacement else 0.0
    added = risk - advised
    is_dear = costs.preventive and added * (costs.failure_premium or 0.0) >= _ADDED_COST * costs.preventive
    return f"The chance that it fails before {day} is {percent(risk)}." if added >= _ADDED_CHANCE or is_dear else None


def _spare_comes(situation: Situation) -> datetime | None:
    """If it is ordered now, unless it has been. `None` if it is at hand, or nothing tells."""
    spare, usage = situation.spare, situation.spec.usage
    if spare.arrives_age is None or not usage:
        return None
    comes = situation.date(spare.arrives_age) if spare.status == "on_order" else None
    days = (spare.arrives_age - situation.assessment.age) / usage
    return comes or situation.now + timedelta(days=min(days, _NEVER))


def _of_the_spare(situation: Situation, until: datetime) -> str | None:
    spare, day = situation.spare, situation.plant.day
    if (comes := _spare_comes(situation)) is None:
        return None
    if situation.cover != UNCOVERED and is_overdue(comes, situation.now):
        return f"Its spare was due on {day(comes)}, and has not been received."
    if comes <= until or day(comes) == day(until):
        return None
    if spare.status == "on_order":
        return f"Its spare is due on {day(comes)}, after the work on {day(until)}."
    lacks = "The shelf has no spare left for it, and a new one" if spare.part_id else "Its spare is not ordered, and"
    return f"{lacks} cannot come before {day(comes)}, after the work on {day(until)}."


def concerns(situation: Situation) -> dict[Concern, str]:
    """About the standing response, in words. A dismissal has given its reason, and has none."""
    response = situation.response
    if response is None or response.until is None or response.response == "dismissed" or situation.state == "removed":
        return {}
    found: dict[Concern, str | None] = {"failure": _of_failure(situation, response.until)}
    if situation.planned_task == "replace":
        found["spare"] = _of_the_spare(situation, response.until)
    return {concern: said for concern, said in found.items() if said}


def unaccepted(situation: Situation) -> list[str]:
    accepted = situation.response.accepted if situation.response else ()
    return [said for concern, said in concerns(situation).items() if concern not in accepted]

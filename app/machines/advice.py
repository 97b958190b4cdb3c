"""A machine's recommendation. It is put together from its parts' stored advice, so the two cannot disagree."""

import math
from datetime import datetime
from typing import Any, NamedTuple

from pydantic_core import from_json
from sqlalchemy import select

from app import clock
from app.advice.queries import IS_OUTDATED
from app.advice.service import Adviser, reassess
from app.advice.situation import Situation
from app.engine.assessment import ACTIONS
from app.engine.common.wording import amount, percent, some_of
from app.engine.monitoring.condition import LEVELS
from app.history import loading
from app.machines.service import get_machine
from app.storage.database import Database
from app.storage.tables import assessments, asset_types, assets

USUAL_DAYS = 30.0


class Part(NamedTuple):
    id: str
    status: dict[str, Any]
    advice: dict[str, Any]
    situation: Situation

    def chance(self, days: float) -> float | None:
        return self.situation.risk(days)


def current_parts(db: Database, machine_id: str) -> list[Part]:
    of_machine = assets.c.machine_id == machine_id
    due = select(assets.c.id).join(assessments).join(asset_types).where(of_machine)
    with db.read() as connection:
        outdated = list(connection.scalars(due.where(IS_OUTDATED | (assessments.c.fresh_until <= clock.now()))))
    reassess(db, outdated, "time")
    query = select(assets.c.id, assessments.c.status, assessments.c.recommendation).join(assessments).where(of_machine)
    with db.read() as connection:
        rows = connection.execute(query.order_by(assets.c.id)).all()
        positions = loading.positions(connection, [row.id for row in rows], lock=False)
        adviser = Adviser(db, connection, clock.now())
        return [
            Part(row.id, from_json(row.status), from_json(row.recommendation), adviser.situation(positions[row.id]))
            for row in rows
            if row.id in positions
        ]


def _visits(parts: list[Part]) -> list[dict[str, Any]]:
    visits = {}
    for part in parts:
        at = (part.advice["replacement"] or {}).get("at")
        if set_for := part.situation.set_for:
            at = None if part.situation.repair_comes_first else set_for.isoformat()
        visit = part.advice.get("visit") or {"at": at, "assets": [part.id], "saving": 0.0}
        if at:
            visits[tuple(visit["assets"])] = visit | {"at": datetime.fromisoformat(at)}
    return [_not_past(visit) for visit in sorted(visits.values(), key=lambda visit: (visit["at"], visit["assets"]))]


def _not_past(visit: dict[str, Any]) -> dict[str, Any]:
    now = clock.now().replace(second=0, microsecond=0)
    if now - visit["at"] < clock.OVERDUE_AFTER:
        return visit | {"overdue_since": None}
    return visit | {"at": now, "overdue_since": visit["at"]}


def _urgency(part: Part) -> tuple[bool, int, bool, float]:
    is_sound = part.status["state"] != "failed"
    has_no_alarm = part.situation.condition != "alarm"
    return is_sound, ACTIONS.index(part.advice["action"]), has_no_alarm, part.situation.need_time


def _about_the_next_visit(first: Part, visits: list[dict[str, Any]]) -> str:
    if not visits or first.id in visits[0]["assets"]:
        return ""
    visit = visits[0]
    saves = f", and saves about {first.situation.plant.money(visit['saving'])}" if visit["saving"] else ""
    when = "overdue" if visit["overdue_since"] else f"on {first.situation.plant.day(visit['at'])}"
    return f"The next visit is {when}, for {some_of(visit['assets'])}{saves}."


def _warnings(parts: list[Part], chances: dict[str, float | None], setup_cost: float | None) -> list[str]:
    warnings = []
    unknown = [part.id for part in parts if chances[part.id] is None and part.situation.assessment.life is None]
    timeless = [part.id for part in parts if chances[part.id] is None and part.id not in unknown]
    undated = [part.id for part in parts if part.situation.calendar is None and part.id not in unknown]
    cheap = [part.id for part in parts if (part.situation.spec.costs.preventive or math.inf) < (setup_cost or 0.0)]
    if unknown:
        warnings.append(f"The chance of failure leaves out {some_of(unknown)}, for want of a forecast.")
    if timeless:
        warnings.append(
            f"The chance of failure leaves out {some_of(timeless)}: nothing turns that time unit into days. Give the "
            "type usage_per_day."
        )
    if undated:
        warnings.append(
            f"No visit has {some_of(undated)}, for want of dates. Give each installed_at or readings with a time, and "
            "its type usage_per_day if that does not count calendar time."
        )
    if cheap:
        warnings.append(f"No visit is shared by {some_of(cheap)}, whose preventive cost is less than the setup_cost.")
    return warnings


def summarise(machine: dict[str, Any], parts: list[Part], days: float) -> dict[str, Any]:
    chances = {part.id: part.chance(days) for part in parts}
    counted = {name: chance for name, chance in chances.items() if chance is not None}
    likeliest = max(counted, key=counted.__getitem__, default=None)
    chance = 1 - math.prod(1 - each for each in counted.values()) if counted else None
    visits = _visits(parts)
    first = min(parts, key=_urgency, default=None)
    sentences = ["It has no parts yet. Give assets its id as their machine_id."]
    if first:
        sentences = [f"{first.id}: {first.advice['reason']}", _about_the_next_visit(first, visits)]
    if first and chance is not None and first.status["state"] != "failed":
        sentences.append(
            f"Left as it is, the chance that a part fails within {amount(days, 'day')} is {percent(chance)}, most "
            f"likely {likeliest}."
        )
    if disputed := [part.id for part in parts if part.situation.is_forecast_disputed]:
        sentences.append(f"That cannot be trusted: the forecast for {some_of(disputed)} does not account for an alarm.")
    return {
        "machine_id": machine["id"],
        "action": first.advice["action"] if first else "run",
        "reason": " ".join(filter(None, sentences)),
        "days": days,
        "failure_probability": chance,
        "likeliest_asset_id": likeliest,
        "condition": max((part.situation.condition for part in parts), key=LEVELS.index, default="unknown"),
        "visits": visits,
        "parts": [
            {
                "asset_id": part.id,
                "state": part.status["state"],
                "action": part.advice["action"],
                "condition": part.situation.condition,
                "failure_probability": chances[part.id],
            }
            for part in parts
        ],
        "warnings": _warnings(parts, chances, machine["setup_cost"]),
    }


def machine_recommendation(db: Database, machine_id: str, days: float = USUAL_DAYS) -> dict[str, Any]:
    with db.read() as connection:
        machine = get_machine(connection, machine_id)
    return summarise(machine, current_parts(db, machine_id), days)

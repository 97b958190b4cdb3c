"""Every task of the days ahead, from the stored advice."""

from collections.abc import Sequence
from datetime import UTC, datetime, timedelta
from typing import Any, NamedTuple

from pydantic_core import from_json
from sqlalchemy import ColumnElement, Connection, or_, select

from app import clock
from app.advice.work import AT_ONCE, KINDS, Task, Work
from app.site.plant import stored_plant
from app.storage.database import chunks
from app.storage.tables import NOT_URGENT, assessments, assets

_ROWS = select(
    *assets.c["pk", "id", "name", "type_id", "machine_id"], *assessments.c["work", "part_id", "response_kind"]
).join(assessments)


class Entry(NamedTuple):
    time: float
    """In seconds since 1970, and never in the past."""
    task: Task
    asset: Any

    @property
    def rank(self) -> tuple[float, int, float, int]:
        task = self.task
        return self.time, KINDS.index(task.kind), -(task.cost_of_waiting or 0.0), self.asset.pk

    @property
    def due_at(self) -> datetime:
        return datetime.fromtimestamp(round(self.time), UTC)

    @property
    def overdue_since(self) -> datetime | None:
        time = self.task.time
        if time is None or time == AT_ONCE or self.time - time < clock.OVERDUE_AFTER.total_seconds():
            return None
        return datetime.fromtimestamp(round(time), UTC)


def _time(task: Task, now: float) -> float | None:
    if task.time is not None:
        return max(task.time, now)
    return None if task.days is None else now + task.days * 86400


def agenda(
    connection: Connection, now: datetime, days: float, conditions: Sequence[ColumnElement[bool]]
) -> list[Entry]:
    """What falls within the days, or is due already as no reading will come before it. The soonest first."""
    start = now.replace(second=0, microsecond=0).timestamp()
    end = (now + timedelta(days=days)).timestamp()
    plant = stored_plant(connection)
    last_day_ends = plant.end_of(plant.date_of(now + timedelta(days=days))).timestamp()  # As an answer's day does.
    may_have_one = or_(
        assessments.c.due_time <= end,
        assessments.c.inspection_time <= end,
        assessments.c.urgency < NOT_URGENT,
        assessments.c.response_kind.is_not(None),
        assessments.c.fresh_until.is_(None),  # It has no dates, so its tasks are counted from now.
    )
    entries = []
    for asset in connection.execute(_ROWS.where(may_have_one, *conditions)).all():
        for task in Work.load(asset.work).tasks:
            time = _time(task, start)
            if time is not None and (time <= (last_day_ends if task.is_answered else end) or task.is_due):
                entries.append(Entry(time, task, asset))
    return sorted(entries, key=lambda entry: entry.rank)


def total_cost_of_waiting(entries: Sequence[Entry]) -> float:
    """An asset's tasks all guard against the same failure, so only its dearest counts."""
    dearest: dict[int, float] = {}
    for entry in entries:
        if entry.task.cost_of_waiting:
            dearest[entry.asset.pk] = max(entry.task.cost_of_waiting, dearest.get(entry.asset.pk, 0.0))
    return sum(dearest.values())


def _responses(connection: Connection, entries: Sequence[Entry]) -> dict[int, dict[str, Any]]:
    answered = sorted({entry.asset.pk for entry in entries if entry.asset.response_kind})
    query = select(assessments.c.asset_pk, assessments.c.recommendation)
    return {
        row.asset_pk: from_json(row.recommendation)["response"]
        for some in chunks(answered, 1000)
        for row in connection.execute(query.where(assessments.c.asset_pk.in_(some)))
    }


def items(connection: Connection, entries: Sequence[Entry]) -> list[dict[str, Any]]:
    """As `schemas.Item`."""
    responses = _responses(connection, entries)
    return [
        {
            "asset_id": entry.asset.id,
            "name": entry.asset.name,
            "type_id": entry.asset.type_id,
            "machine_id": entry.asset.machine_id,
            "task": entry.task.kind,
            "due_at": entry.due_at,
            "due_age": entry.task.age,
            "overdue_since": entry.overdue_since,
            "cost_of_waiting": entry.task.cost_of_waiting,
            "summary": entry.task.line,
            "stop": entry.task.stop,
            "stop_id": entry.task.stop_id,
            "stop_saving": entry.task.stop_saving,
            "finding": entry.task.finding,
            "part_id": entry.asset.part_id,
            "response": responses.get(entry.asset.pk) if entry.task.is_answered or entry.task.is_at_risk else None,
            "at_risk": entry.task.is_at_risk,
        }
        for entry in entries
    ]

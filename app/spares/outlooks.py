"""The stored outlooks of many assets, brought to one moment and read a batch at a time."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from pydantic_core import from_json
from sqlalchemy import ColumnElement, Connection, case, func, select

from app.advice.service import load_rule
from app.engine.asset_type import AssetType
from app.engine.common.fields import Array
from app.engine.outlook import Habit, Outlook, habit_by_example, habit_of
from app.engine.stopping_rule import rule_key
from app.storage.database import Database
from app.storage.tables import assessments, assets

_ASSETS_AT_ONCE = 2000  # It bounds the memory that reading, summing and simulating a large fleet take.
_COLUMNS = (
    *(assets.c[name] for name in ("id", "name", "costs")),
    *(assessments.c[name] for name in ("outlook", "assessed_at", "fresh_until", "action", "stale")),
)


class Batch(NamedTuple):
    """Some of one type's assets. Each array has a row for each, and its times are from now, in the type's unit."""

    rows: Sequence[Any]
    failure: Array
    """The quantiles of when its part fails, if it is left in."""
    change: Array
    """The quantiles of when its part comes out, if the advice is followed."""
    risk: Array
    """The chance that it comes out by failing."""
    preventive_cost: Array
    repair_in: Array
    """`FAR` for a part that is not to be repaired."""


@dataclass(frozen=True)
class TypeOutlooks:
    """One type's assets that have a forecast. It reads them as they are asked for, so its connection must be open."""

    db: Database
    connection: Connection
    spec: AssetType
    conditions: tuple[ColumnElement[bool], ...]
    size: int
    provisional: int
    """How many of them are still learning."""

    def _pages(self, *columns: ColumnElement[Any]) -> Iterator[Sequence[Any]]:
        query = select(assets.c.pk, *columns).join(assessments)
        query = query.where(assessments.c.outlook.is_not(None), *self.conditions)
        query = query.order_by(assets.c.pk).limit(_ASSETS_AT_ONCE)
        last = 0
        # Both tables are told where to start, or Postgres may walk one of them from its first row for every page.
        while rows := self.connection.execute(query.where(assets.c.pk > last, assessments.c.asset_pk > last)).all():
            yield rows
            last = rows[-1].pk

    @cached_property
    def interval(self) -> float:
        """The usual time between readings, or 0 if there is none."""
        if self.spec.inspection_interval:
            return self.spec.inspection_interval
        own = (Outlook.from_bytes(row.outlook).interval for rows in self._pages(assessments.c.outlook) for row in rows)
        known = list(filter(None, own))
        return float(f"{np.median(known):.2g}") if known else 0.0

    def _examples(self) -> Iterator[tuple[Outlook, float]]:
        """Each part with its age. One that has failed may have done so at any age, and is left out."""
        for rows in self._pages(assessments.c.outlook, assessments.c.status, assessments.c.forecast_from):
            for row in rows:
                if row.forecast_from is not None:
                    yield Outlook.from_bytes(row.outlook), from_json(row.status)["age"]

    @cached_property
    def habit(self) -> Habit:
        if not (self.spec.usable_model or self.spec.expected_life):
            return habit_by_example(self._examples())
        rule = load_rule(self.db, self.connection, rule_key(self.spec))
        key = f"habit {self.interval} {rule is None} {self.spec.model_dump_json()}"
        habit = self.db.cache.get(key) or self.db.remember(key, habit_of(self.spec, self.interval, rule))
        return habit or habit_by_example(self._examples())

    def batches(self, now: datetime) -> Iterator[Batch]:
        for rows in self._pages(*_COLUMNS):
            outlooks = [Outlook.from_bytes(row.outlook) for row in rows]
            # Only an asset that follows the clock has aged since it was assessed.
            days = [(now - row.assessed_at).total_seconds() / 86400 if row.fresh_until else 0.0 for row in rows]
            elapsed = np.maximum(days, 0.0)[:, None] * (self.spec.usage or 0.0)
            failure = np.array([each.failure for each in outlooks])
            change, risk = self.habit.changes(outlooks)
            yield Batch(
                rows=rows,
                failure=np.maximum(failure - elapsed, 0.0),
                change=np.maximum(change - elapsed, 0.0),
                risk=risk,
                preventive_cost=np.array([each.preventive_cost for each in outlooks]),
                repair_in=np.maximum(np.array([each.repair_in for each in outlooks]) - elapsed[:, 0], 0.0),
            )


def load_outlooks(
    db: Database, connection: Connection, types: dict[str, AssetType], *conditions: ColumnElement[bool]
) -> tuple[dict[str, TypeOutlooks], int]:
    """By type, and the number of assets that have no forecast."""
    has_outlook = assessments.c.outlook.is_not(None)
    counts = (
        select(
            assets.c.type_id,
            func.count(),
            func.count(case((has_outlook, 1))),
            func.count(case((has_outlook & (assessments.c.state == "learning"), 1))),
        )
        .join(assessments)
        .where(assets.c.type_id.in_(types), *conditions)
        .group_by(assets.c.type_id)
        .order_by(func.min(case((has_outlook, assets.c.pk))))
    )
    fleet = {}
    unknown = 0
    for type_id, total, known, learning in connection.execute(counts):
        unknown += total - known
        if known:
            own = (assets.c.type_id == type_id, *conditions)
            fleet[type_id] = TypeOutlooks(db, connection, types[type_id], own, known, learning)
    return fleet, unknown


def provisional(fleet: dict[str, TypeOutlooks]) -> list[str]:
    count = sum(each.provisional for each in fleet.values())
    whose = "1 asset's forecast is" if count == 1 else f"{count:,} assets' forecasts are"
    return [f"{whose} provisional, from their own trend or from experience, as the type has no model."] if count else []


def left_out(count: int) -> list[str]:
    are = "1 asset has no forecast and is" if count == 1 else f"{count:,} assets have no forecast and are"
    return [f"{are} not counted: the type has no model, or no part is fitted."] if count else []

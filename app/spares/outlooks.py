"""The stored outlooks of many assets, brought to one moment and one unit of time."""

from collections import defaultdict
from dataclasses import dataclass
from datetime import datetime
from typing import Any

import numpy as np
from pydantic_core import from_json
from sqlalchemy import ColumnElement, Connection, select

from app.advice.service import load_rule
from app.engine.asset_type import AssetType
from app.engine.common.fields import Array
from app.engine.outlook import Outlook, habit_by_example, habit_of
from app.engine.stopping_rule import rule_key
from app.storage.database import Database
from app.storage.tables import assessments, assets

_QUERY = select(
    *(assets.c[name] for name in ("id", "name", "type_id", "costs")),
    *(assessments.c[name] for name in ("outlook", "assessed_at", "fresh_until", "action", "cover", "stale", "state")),
).join(assessments)
_HAS_FORECAST = assessments.c.forecast_from.is_not(None)


@dataclass(frozen=True)
class TypeOutlooks:
    """One type's assets that have a forecast. Times are from now, in the type's unit."""

    spec: AssetType
    rows: list[Any]
    outlooks: list[Outlook]
    elapsed: Array

    def from_now(self, quantiles: Array) -> Array:
        return np.maximum(quantiles - self.elapsed[:, None], 0.0)

    @property
    def interval(self) -> float:
        known = [each.interval for each in self.outlooks if each.interval]
        return self.spec.inspection_interval or (float(f"{np.median(known):.2g}") if known else 0.0)

    def _ages(self, connection: Connection) -> Array:
        """Of the parts that have a forecast. One that has failed may have done so at any age, and counts as 0."""
        query = (
            select(assets.c.id, assessments.c.status).join(assessments).where(assets.c.type_id == self.rows[0].type_id)
        )
        ages = {row.id: from_json(row.status)["age"] for row in connection.execute(query.where(_HAS_FORECAST))}
        return np.array([ages.get(row.id, 0.0) for row in self.rows])

    def changes(self, db: Database, connection: Connection) -> tuple[Array, Array, Array, float]:
        """When each present part comes out and its chance of failing first, and the same for every later part."""
        rule = load_rule(db, connection, rule_key(self.spec))
        key = f"habit {self.interval} {rule is None} {self.spec.model_dump_json()}"
        if self.spec.usable_model or self.spec.expected_life:
            habit = db.cache.get(key) or db.remember(key, habit_of(self.spec, self.interval, rule))
        else:
            habit = None
        habit = habit or habit_by_example(self.outlooks, self._ages(connection))
        times, risks = habit.changes([*self.outlooks, habit.new_part])
        return self.from_now(times[:-1]), risks[:-1], times[-1], float(risks[-1])


def load_outlooks(
    connection: Connection, types: dict[str, AssetType], now: datetime, *conditions: ColumnElement[bool]
) -> tuple[dict[str, TypeOutlooks], int]:
    """By type, and the number of assets that have no forecast."""
    by_type = defaultdict(list)
    unknown = 0
    for row in connection.execute(_QUERY.where(assets.c.type_id.in_(types), *conditions).order_by(assets.c.pk)).all():
        if row.outlook is None:
            unknown += 1
        else:
            by_type[row.type_id].append(row)
    fleet = {}
    for type_id, rows in by_type.items():
        # Only an asset that follows the clock has aged since it was assessed.
        days = np.array([(now - row.assessed_at).total_seconds() / 86400 if row.fresh_until else 0.0 for row in rows])
        outlooks = [Outlook.from_bytes(row.outlook) for row in rows]
        fleet[type_id] = TypeOutlooks(types[type_id], rows, outlooks, days.clip(0) * (types[type_id].usage or 0.0))
    return fleet, unknown


def provisional(fleet: dict[str, TypeOutlooks]) -> list[str]:
    count = sum(row.state == "learning" for each in fleet.values() for row in each.rows)
    whose = "1 asset's forecast is" if count == 1 else f"{count:,} assets' forecasts are"
    return [f"{whose} provisional, from their own trend or from experience, as the type has no model."] if count else []


def left_out(count: int) -> list[str]:
    are = "1 asset has no forecast and is" if count == 1 else f"{count:,} assets have no forecast and are"
    return [f"{are} not counted: the type has no model, or no part is fitted."] if count else []

"""The stored outlooks of many assets, brought to one moment and one unit of time."""

from collections import defaultdict
from dataclasses import dataclass
from datetime import datetime
from typing import Any

import numpy as np
from sqlalchemy import ColumnElement, Connection, select

from app.advice.service import load_rule
from app.db import Database
from app.engine.asset_type import AssetType
from app.engine.fields import Array
from app.engine.outlook import FAR, SCORES, Habit, Outlook, habit_of
from app.engine.planning.stopping_rule import rule_key
from app.tables import assessments, assets

_QUERY = select(
    *(assets.c[name] for name in ("id", "name", "type_id", "costs")),
    *(assessments.c[name] for name in ("outlook", "assessed_at", "fresh_until", "action", "cover", "stale")),
).join(assessments)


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

    def changes(self, db: Database, connection: Connection) -> tuple[Array, Array, Array, float]:
        """When each present part comes out and its chance of failing first, and the same for every later part."""
        rule = load_rule(db, connection, rule_key(self.spec))
        key = f"habit {self.interval} {rule is None} {self.spec.model_dump_json()}"
        # Only failed assets have an outlook where the type has no model. Nothing is known of their next parts.
        unknown = Habit(0.0, 0.0, 0.0, Outlook(0.0, FAR, False, 0.0, 0.0, np.full(len(SCORES), FAR)))
        habit = db.cache.get(key) or db.remember(key, habit_of(self.spec, self.interval, rule) or unknown)
        times, risks = habit.changes([*self.outlooks, habit.new_part])
        return self.from_now(times[:-1]), risks[:-1], times[-1], float(risks[-1])


def load_outlooks(
    connection: Connection, types: dict[str, AssetType], now: datetime, *conditions: ColumnElement[bool]
) -> tuple[dict[str, TypeOutlooks], int]:
    """By type, and the number of assets that have no forecast."""
    by_type, unknown = defaultdict(list), 0
    for row in connection.execute(_QUERY.where(assets.c.type_id.in_(types), *conditions).order_by(assets.c.pk)).all():
        if row.outlook is None:
            unknown += 1
        else:
            by_type[row.type_id].append(row)
    found = {}
    for type_id, rows in by_type.items():
        # Only an asset that follows the clock has aged since it was assessed.
        days = np.array([(now - row.assessed_at).total_seconds() / 86400 if row.fresh_until else 0.0 for row in rows])
        outlooks = [Outlook.from_bytes(row.outlook) for row in rows]
        found[type_id] = TypeOutlooks(types[type_id], rows, outlooks, days.clip(0) * (types[type_id].usage or 0.0))
    return found, unknown


def left_out(count: int) -> list[str]:
    are = "1 asset has no forecast and is" if count == 1 else f"{count:,} assets have no forecast and are"
    return [f"{are} not counted: the type has no model, or no part is fitted."] if count else []

"""A type's stored history, as the lives that a fit takes."""

from collections import defaultdict
from collections.abc import Sequence
from datetime import timedelta
from itertools import pairwise
from typing import Any

import numpy as np
from sqlalchemy import Connection, func, or_, select

from app.engine.learning.lives import PastLife, spread_evenly
from app.engine.wording import listing
from app.history.timeline import AFTER_END, age_from_time
from app.tables import assets, events, lives, readings

MOST_READINGS = 500_000
"""In one fit. Beyond it, every life keeps the same share of its readings, evenly spread."""


def _past_life(
    asset_id: str, life: Any, rows: Sequence[Any], known_age: float, first_repair: float | None, mode: str | None
) -> PastLife | None:
    end, failed = (
        life.end_age if life.outcome else max(rows[-1].age if rows else 0.0, known_age),
        life.outcome == "failure",
    )
    if end is None:  # Its start is not on record, so neither is its length.
        return None
    is_running = life.outcome is None
    if first_repair is not None and first_repair < end:  # From there on it is not the part that a model describes.
        end, failed, is_running = first_repair, False, True
    rows = [row for row in rows if row.age <= end]
    if end <= life.entry_age and not rows:
        return None
    names = {name for row in rows for name in row.sensors or ()}
    return PastLife(
        asset_id,
        end,
        failed,
        life.entry_age,
        np.array([row.age for row in rows], dtype=float),
        np.array([row.value for row in rows], dtype=float),
        [row.label for row in rows] if any(row.label for row in rows) else None,
        {name: np.array([(row.sensors or {}).get(name) for row in rows], dtype=float) for name in sorted(names)}
        or None,
        mode=mode if failed else None,
        is_running=is_running,
        threshold=(life.signal or {}).get("threshold"),
    )


def _watched_to(life: Any, now: Any, has_readings: bool, last_failure: Any, usage: float | None) -> float:
    """The age up to which a running part's failure would be on record. `now` is its asset's row of the fleet."""
    if has_readings and not last_failure.number:  # Only a reading would show it.
        return 0.0
    if not (has_readings and now["stale"]):
        return now["age"]
    # Its readings have stopped, and the whole history may have. Failures were still recorded up to the last of them.
    return (last_failure.at and age_from_time(life, last_failure.at, usage)) or 0.0


def yearly_uptime(connection: Connection, type_id: str, past: Sequence[PastLife], usage: float | None) -> float | None:
    """How much the type's parts ran together in an average year of the record. `None` without dates."""
    of_type = assets.c.type_id == type_id
    rows = connection.execute(select(lives, assets.c.id).join(assets).where(of_type)).all()
    if not rows or any(row.origin_at is None for row in rows if row.end_age or row.outcome is None):
        return None
    last_read = connection.scalar(select(func.max(readings.c.at)).join(assets).where(of_type))
    times = [time for row in rows for time in (row.origin_at, row.ended_at, last_read) if time]
    running = {life.asset_id: life for life in past if life.is_running}
    times += [
        row.origin_at + timedelta(days=(running[row.id].end - row.origin_age) / usage)
        for row in rows
        if usage and row.outcome is None and row.id in running and running[row.id].end / usage < 36_500
    ]
    years = (max(times) - min(times)) / timedelta(days=365.25) if times else 0.0
    return sum(life.watched for life in past) / years if years > 0 else None


def past_lives(
    connection: Connection, type_id: str, fleet: dict[str, Any], usage: float | None
) -> tuple[list[PastLife], list[str]]:
    """The lives, and warnings. `fleet` has each asset's row of the fleet list."""
    of_type = assets.c.type_id == type_id
    failures = select(func.count().label("number"), func.max(lives.c.ended_at).label("at")).join_from(lives, assets)
    last_failure = connection.execute(failures.where(of_type, lives.c.outcome == "failure")).one()
    usable = (
        readings.c.withdrawn_at.is_(None),
        readings.c.age.is_not(None),
        func.coalesce(readings.c.flag, "") != AFTER_END,
        readings.c.running.is_not(False),
        or_(readings.c.value.is_not(None), readings.c.label.is_not(None), readings.c.sensors.is_not(None)),
    )
    counts = {
        row[0]: row[1]
        for row in connection.execute(
            select(assets.c.pk, func.count()).join(readings).where(of_type, *usable).group_by(assets.c.pk)
        )
    }
    share = min(MOST_READINGS / max(sum(counts.values()), 1), 1.0)
    repairs = (
        select(events.c.asset_pk, events.c.life, func.min(events.c.age))
        .join(assets)
        .where(of_type, events.c.kind == "repair", events.c.withdrawn_at.is_(None))
    )
    first_repairs = {
        (row[0], row[1]): row[2] for row in connection.execute(repairs.group_by(events.c.asset_pk, events.c.life))
    }
    named = select(events.c.asset_pk, events.c.life, events.c.mode).join(assets).where(events.c.mode.is_not(None))
    named = named.where(of_type, events.c.withdrawn_at.is_(None), events.c.flag.is_(None))
    modes = {(row.asset_pk, row.life): row.mode for row in connection.execute(named)}
    by_asset = defaultdict(list)
    for life in connection.execute(
        select(lives, assets.c.id, assets.c.signal).join(assets).where(of_type).order_by(assets.c.id, lives.c.number)
    ):
        by_asset[life.asset_pk].append(life)
    found, assumed, unread, disordered = [], 0, 0, []
    for pk, its_lives in by_asset.items():
        query = select(*(readings.c[name] for name in ("life", "age", "at", "value", "label", "sensors"))).where(
            readings.c.asset_pk == pk, *usable
        )
        by_life = defaultdict(list)
        for row in (
            connection.execute(query.order_by(readings.c.life, readings.c.age, readings.c.at)).all()
            if pk in counts
            else ()
        ):
            by_life[row.life].append(row)
        for life in its_lives:
            rows = by_life[life.number]
            if any(later < earlier for earlier, later in pairwise(row.at for row in rows if row.at)):
                disordered.append(life.id)
            rows = (
                [rows[index] for index in spread_evenly(len(rows) - 1, max(int(share * len(rows)), 10))] + rows[-1:]
                if share < 1 and rows
                else rows
            )
            known_age = 0.0
            if life.outcome is None and (now := fleet.get(life.id)):
                known_age = min(_watched_to(life, now, bool(rows), last_failure, usage), now["age"])
                unread += bool(rows and now["stale"] and known_age > rows[-1].age)
            if past := _past_life(
                life.id, life, rows, known_age, first_repairs.get((pk, life.number)), modes.get((pk, life.number))
            ):
                found.append(past)
                assumed += life.start_is_assumed
    warnings = [f"Only {share:.0%} of each life's readings were used, to keep to {MOST_READINGS:,} in all."] * (
        share < 1
    )
    warnings += [
        f"Nothing says when {assumed:,} of the parts were fitted, so their ages count from their first records."
    ] * (assumed > 0)
    warnings += [
        f"{unread:,} parts whose readings have stopped were counted as running until the last failure on record. "
        "If they were taken out, record their suspension."
    ] * (unread > 0)
    warnings += (
        [
            f"A later reading has a lower age than an earlier one on {listing(sorted(set(disordered))[:5])}, which can "
            "spoil the fit. Correct the age, or record the replacement."
        ]
        if disordered
        else []
    )
    warnings += [f"{len(first_repairs):,} lives were used only up to their first repair."] * bool(first_repairs)
    return found, warnings

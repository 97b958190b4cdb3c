"""Looking ahead for the planner: which assets will not last until a date, and what each month will take."""

from collections.abc import Iterator
from datetime import UTC, datetime
from typing import Any, NamedTuple

import numpy as np
from fastapi import Response
from sqlalchemy import ColumnElement, Connection

from app import clock
from app.engine.common.fields import Array
from app.engine.planning.budget import MAX_CYCLES, CostedAssets, CostedGroup, simulate_budget
from app.engine.planning.demand import chance_by
from app.errors import Invalid
from app.site.plant import Plant, load_plant
from app.site.shelf import load_shelf
from app.spares.outlooks import TypeOutlooks, left_out, load_outlooks, provisional
from app.spares.terms import all_types
from app.storage.database import Database
from app.storage.paging import Paging, slice_of
from app.web.spreadsheet import sheet_for_people

_MOST_LISTED = 50  # Assets in a month.
_WORTH_LISTING = 0.02  # Expected replacements. Rarer ones are in the month's total alone.


def _dated_outlooks(
    db: Database, connection: Connection, conditions: list[ColumnElement[bool]], part_id: str | None = None
) -> tuple[dict[str, TypeOutlooks], list[str]]:
    types = {type_id: spec for type_id, spec in all_types(connection).items() if part_id in (None, spec.part_id)}
    fleet, unknown = load_outlooks(db, connection, types, *conditions)
    undated = [
        f"The type {type_id!r} is not counted: give it usage_per_day."
        for type_id, each in fleet.items()
        if not each.spec.usage
    ]
    return {type_id: each for type_id, each in fleet.items() if each.spec.usage}, left_out(unknown) + provisional(
        fleet
    ) + undated


def at_risk(
    db: Database, until: datetime, least: float, paging: Paging, conditions: list[ColumnElement[bool]]
) -> dict[str, Any]:
    """The assets whose chance of failing before `until`, if left in, is at least `least`. The likeliest first."""
    now = clock.now()
    items = []
    if until < now:
        raise Invalid.field("until", "must be in the future")
    with db.read() as connection:
        fleet, warnings = _dated_outlooks(db, connection, conditions)
        for type_id, each in fleet.items():
            span = (until - now).total_seconds() / 86400 * (each.spec.usage or 0)
            for batch in each.batches(now):
                failing = chance_by(batch.failure, span).tolist()
                changed = chance_by(batch.change, span).tolist()
                items += [
                    {"asset_id": row.id, "name": row.name, "type_id": type_id, "action": row.action, "stale": row.stale}
                    | {"failure_probability": chance, "replacement_probability": replaced}
                    for row, chance, replaced in zip(batch.rows, failing, changed, strict=True)
                    if chance >= least
                ]
    items.sort(key=lambda item: (-item["failure_probability"], item["asset_id"]))
    return slice_of(items, paging) | {"warnings": warnings}


class _Asset(NamedTuple):
    asset_id: str
    name: str | None
    type_id: str


def _group(type_id: str, fleet: TypeOutlooks, now: datetime, simulated: list[_Asset]) -> CostedGroup:
    """In days. Each asset is added to `simulated` as the simulation takes it."""
    usage = fleet.spec.usage or 1.0

    def batches() -> Iterator[CostedAssets]:
        for batch in fleet.batches(now):
            simulated.extend(_Asset(row.id, row.name, type_id) for row in batch.rows)
            costs = [fleet.spec.with_costs(row.costs).costs for row in batch.rows]
            yield CostedAssets(
                first=batch.change / usage,
                first_risk=batch.risk,
                first_preventive_cost=batch.preventive_cost,
                preventive_cost=np.array([each.preventive or 0.0 for each in costs]),
                failure_cost=np.array([each.failure or 0.0 for each in costs]),
                repair_in=batch.repair_in / usage,
                repair_cost=fleet.spec.repair.cost if fleet.spec.repair else 0.0,
            )

    cycle, cycle_risk = fleet.habit.later_parts()
    return CostedGroup(fleet.size, batches(), cycle / usage, cycle_risk)


def _spread(runs: Array) -> dict[str, float]:
    low, high = np.quantile(runs, [0.05, 0.95], method="inverted_cdf").tolist()
    return {"mean": float(runs.mean()), "p05": low, "p95": high}


def _behind(
    assets: list[_Asset], replacements: Array, costs: Array, repairs: Array, most: int | None
) -> list[dict[str, Any]]:
    """The assets of one month, the dearest first."""
    order = np.lexsort((-replacements, -costs))
    return [
        assets[index]._asdict()
        | {"replacements": round(replacements.item(index), 4), "cost": round(costs.item(index), 2)}
        | {"repairs": round(repairs.item(index))}
        for index in order[(replacements + repairs)[order] >= _WORTH_LISTING][:most].tolist()
    ]


def monthly_forecast(
    db: Database,
    months: int,
    conditions: list[ColumnElement[bool]],
    part_id: str | None = None,
    most_assets: int | None = _MOST_LISTED,
) -> dict[str, Any]:
    """From now, by calendar month in UTC, if the advice is followed. The first month is what is left of this one."""
    now = clock.now()
    starts = [
        datetime(now.year + (now.month - 1 + step) // 12, (now.month - 1 + step) % 12 + 1, 1, tzinfo=UTC)
        for step in range(months + 1)
    ]
    edges = np.array([(start - now).total_seconds() / 86400 for start in starts[1:]])
    groups = {}
    simulated: list[_Asset] = []
    with db.read() as connection:
        fleet, warnings = _dated_outlooks(db, connection, conditions, part_id)
        shelves = {
            each.spec.part_id: load_shelf(connection, each.spec.part_id) for each in fleet.values() if each.spec.part_id
        }
        for type_id, each in fleet.items():
            group = _group(type_id, each, now, simulated)
            if group.cycles(edges[-1]) > MAX_CYCLES:
                warnings.append(
                    f"The type {type_id!r} is not counted: each asset would take over {MAX_CYCLES:,} parts. Ask "
                    "for fewer months."
                )
                continue
            groups[type_id] = group
            if each.spec.costs.failure is None:
                warnings.append(f"The type {type_id!r} has no costs.failure, so its cost is not counted in full.")
        (replacements, failures, costs, repairs), by_asset = simulate_budget(list(groups.values()), edges)
    drawn_on = np.array([fleet[type_id].spec.part_id or "" for type_id in groups], dtype=object)
    parts = {each: replacements[drawn_on == each].sum(axis=0) for each in shelves}
    prices = {each: shelf.spec.unit_cost or 0.0 if shelf else 0.0 for each, shelf in shelves.items()}
    series = {"replacements": replacements.sum(axis=0), "failures": failures.sum(axis=0), "cost": costs.sum(axis=0)}
    series["repairs"] = repairs.sum(axis=0)
    series["parts_cost"] = sum((prices[each] * count for each, count in parts.items()), np.zeros_like(series["cost"]))

    def period(span: slice) -> dict[str, Any]:
        figures = {name: _spread(runs[:, span].sum(axis=1)) for name, runs in series.items()}
        return figures | {"parts": {each: _spread(runs[:, span].sum(axis=1)) for each, runs in parts.items()}}

    def month(index: int) -> dict[str, Any]:
        assets = _behind(simulated, by_asset[0, :, index], by_asset[1, :, index], by_asset[2, :, index], most_assets)
        return {"month": f"{starts[index]:%Y-%m}"} | period(slice(index, index + 1)) | {"assets": assets}

    return {
        "assets": len(simulated),
        "currency": load_plant(db).currency,
        "months": [month(index) for index in range(months)],
        "total": period(slice(None)),
        "warnings": warnings,
    }


def budget_sheet(forecast: dict[str, Any], plant: Plant, type_names: dict[str, str]) -> Response:
    """A row for each asset in each month, and one for the rest, so that the cost adds up to the month's."""
    headings = ["Month", "Asset", "Name", "Type", "Expected replacements", plant.in_money("Expected cost"), "Repairs"]
    rows = []
    for month in forecast["months"]:
        listed = month["assets"]
        rest = {name: month[name]["mean"] - sum(each[name] for each in listed) for name in ("replacements", "cost")}
        others: list[dict[str, Any]] = [rest | {"name": "All other assets"}] if round(rest["cost"]) > 0 else []
        rows += [
            [
                month["month"],
                *map(each.get, ("asset_id", "name")),
                type_names.get(each.get("type_id", "")),
                round(each["replacements"], 2),
                round(each["cost"]),
                each.get("repairs", 0),
            ]
            for each in (*listed, *others)
        ]
    return sheet_for_people("budget", headings, rows)

"""How many of a part to order today."""

from datetime import datetime, timedelta
from typing import Any, NamedTuple

import numpy as np
from pydantic_core import from_json
from sqlalchemy import Connection, or_, select, update

from app import clock
from app.advice.service import settle
from app.engine.asset_type import Unanswerable
from app.engine.common.wording import amount, listing, number, percent, some_of
from app.engine.outlook import FAR
from app.engine.planning.demand import DemandDistribution, LikeAssets, Reorder, reorder
from app.errors import Problem
from app.notices.outbox import Notice, is_awaited, publish
from app.site.plant import Plant, load_plant
from app.site.shelf import Shelf, is_overdue, load_shelf, lock_part, unknown_part
from app.spares.outlooks import TypeOutlooks, left_out, load_outlooks, provisional
from app.spares.own_orders import own_spares
from app.spares.terms import Terms, terms_of, types_drawing_on
from app.storage.database import Database
from app.storage.tables import assessments, assets, parts

_MOST_ASSETS_LISTED = 100


class _Needs(NamedTuple):
    """What is kept of the assets that draw on a shelf. Times are in the shelf's unit."""

    groups: list[LikeAssets]
    asset_ids: list[str]
    """In the order of the groups."""
    stale: int
    shortest_interval: float


def _needs(fleet: dict[str, TypeOutlooks], terms: Terms, now: datetime, supplied: set[str]) -> _Needs:
    """An asset that is `supplied` with a spare of its own comes to the shelf only for the part after that."""
    groups = []
    asset_ids = []
    stale = 0
    for type_id, each in fleet.items():
        scale = terms.scales[type_id]
        cycle, _ = each.habit.later_parts()
        for batch in each.batches(now):
            has_one = np.array([row.id in supplied for row in batch.rows])[:, None]
            groups.append(LikeAssets(np.minimum(batch.change + has_one * cycle, FAR) / scale, cycle / scale))
            asset_ids += [row.id for row in batch.rows]
            stale += sum(row.stale for row in batch.rows)
    intervals = [each.interval / terms.scales[type_id] for type_id, each in fleet.items() if each.interval]
    return _Needs(groups, asset_ids, stale, min(intervals, default=0.0))


def part_recommendation(db: Database, part_id: str, now: datetime | None = None) -> dict[str, Any]:
    now = now or clock.now()
    with db.read() as connection:
        shelf = load_shelf(connection, part_id)
        if shelf is None:
            raise unknown_part(part_id)
        types = types_drawing_on(connection, part_id)
        terms = terms_of(shelf.spec, types)
        fleet, unknown = load_outlooks(db, connection, types)
        supplied = {each["asset_id"] for each in own_spares(connection, assessments.c.part_id == part_id)}
        groups, asset_ids, stale, shortest_interval = _needs(fleet, terms, now, supplied)
    answer: dict[str, Any] = {"part_id": part_id, "order_now": 0, "time_unit": terms.time_unit, "assets": []}
    answer |= {
        "on_hand": shelf.on_hand,
        "on_order": shelf.supply - shelf.on_hand,
        "warnings": left_out(unknown) + provisional(fleet),
    }
    answer |= dict.fromkeys(
        ("stockout_probability", "stockout_probability_without_order", "stockout_probability_before_delivery")
    )
    answer |= dict.fromkeys(("demand", "next_order_in", "next_order_at", "order_cost"))
    if not groups or terms.lead is None:
        idle = "none of its assets has a forecast" if types else "no type draws on this part. Set part_id on one"
        why = "the part has no lead_time" if groups else idle
        return answer | {"reason": f"No advice yet: {why}."}
    review = shortest_interval if shelf.spec.review_interval is None else shelf.spec.review_interval
    arrivals = [(_due_in(order.due_at, terms, now), order.quantity) for order in shelf.orders]
    plan = reorder(groups, shelf.on_hand, arrivals, terms.lead, review, shelf.spec.stockout_probability)
    demand = plan.demand
    with db.read() as connection:
        drivers = _drivers(connection, asset_ids, demand)
    days = plan.next_order_in / terms.per_day if plan.next_order_in is not None and terms.per_day else None
    answer |= {
        "order_now": plan.order_now,
        "order_cost": None if shelf.spec.unit_cost is None else shelf.spec.unit_cost * plan.order_now,
        "stockout_probability": demand.exceeds(plan.supply + plan.order_now),
        "stockout_probability_without_order": demand.exceeds(plan.supply),
        "stockout_probability_before_delivery": plan.risk_before_delivery,
        "demand": {"horizon": plan.horizon, "mean": demand.mean, "probabilities": demand.probabilities.tolist()}
        | {name: demand.quantile(chance) for name, chance in (("p05", 0.05), ("median", 0.5), ("p95", 0.95))},
        "next_order_in": plan.next_order_in,
        "next_order_at": (now + timedelta(days=days)).replace(microsecond=0)
        if days is not None and days < 36_500
        else None,
        "assets": drivers,
    }
    answer["warnings"] += _warnings(shelf, plan, stale, now)
    if supplied:
        answer["warnings"].append(
            f"A spare has been ordered for {some_of(sorted(supplied))} alone, and is allowed for."
        )
    return answer | {"reason": _reason(answer, plan, shelf, terms.time_unit or "", load_plant(db))}


def _due_in(due_at: datetime | None, terms: Terms, now: datetime) -> float:
    """One that is overdue is taken to be as late again."""
    if due_at is None or not terms.per_day:
        return terms.lead.average if terms.lead else 0.0
    left = (due_at - now).total_seconds() / 86400 * terms.per_day
    return -left if is_overdue(due_at, now) else max(left, 0.0)


def _drivers(connection: Connection, asset_ids: list[str], demand: DemandDistribution) -> list[dict[str, Any]]:
    """The assets that are likeliest to need a part."""
    likeliest = np.argsort(-demand.by_asset, kind="stable")[:_MOST_ASSETS_LISTED].tolist()
    places = {asset_ids[index]: index for index in likeliest if demand.by_asset[index] > 1e-3}
    advice = (assessments.c[name] for name in ("action", "recommendation"))
    query = select(assets.c.id, assets.c.name, *advice).join(assessments)
    drivers = {}
    for row in connection.execute(query.where(assets.c.id.in_(places)).order_by(assets.c.pk)):
        spare = from_json(row.recommendation)["spare"]["status"]
        drivers[row.id] = {
            "asset_id": row.id,
            "name": row.name,
            "probability": float(demand.chance_by_asset[places[row.id]]),
            "expected_demand": float(demand.by_asset[places[row.id]]),
            "action": row.action,
            "spare": spare,
        }
    return [drivers[asset_id] for asset_id in places if asset_id in drivers]


def _warnings(shelf: Shelf, plan: Reorder, stale: int, now: datetime) -> list[str]:
    warnings = []
    if overdue := [str(order.id) for order in shelf.orders if order.due_at and is_overdue(order.due_at, now)]:
        warnings.append(
            f"Order {listing(overdue)} is overdue, and is taken to be as late again. Receive it, or give it a new date."
        )
    if shelf.supply > plan.supply:
        warnings.append(f"{shelf.supply - plan.supply} on order will come too late to count. Try to have them sooner.")
    if stale:
        warnings.append(f"The readings of {stale:,} of the assets have stopped, so their need is less sure.")
    return warnings


def _reason(answer: dict[str, Any], plan: Reorder, shelf: Shelf, unit: str, plant: Plant) -> str:
    # The forecasts' tails are cut off, so no chance is told as a certainty.
    before = answer["stockout_probability_without_order"]
    after = max(answer["stockout_probability"], 1e-9)
    demand = plan.demand
    likely = f"about {number(demand.mean)}" if demand.mean >= 0.05 else "probably none"
    need = (
        f"The next {amount(plan.horizon, unit)} will take {likely}, with {shelf.on_hand} on the shelf and "
        f"{answer['on_order']} on order."
    )
    is_too_late = plan.risk_before_delivery > shelf.spec.stockout_probability
    short = "still being short once it has come" if is_too_late else "running out"
    if plan.order_now:
        names = [each["asset_id"] for each in answer["assets"][: min(plan.order_now + plan.supply, 4)]]
        cut = f"That cuts the chance of {short} from {percent(min(before, 0.9999))} to {percent(after)}."
        sentences = [f"Order {plan.order_now} now.", cut, need]
        sentences += [f"The likeliest to need one: {listing(names)}."] if names else []
    else:
        sentences = [
            "Order nothing now.",
            need,
            f"The chance of {'being short at the end of it' if is_too_late else short} is {percent(after)}.",
        ]
    if is_too_late:
        sentences.append(
            "But the shelf may run out before any new order can come, with a chance of "
            f"{percent(min(plan.risk_before_delivery, 0.9999))}: ask for an earlier delivery."
        )
    if plan.next_order_in is not None:
        date = f" ({plant.day(answer['next_order_at'])})" if answer["next_order_at"] else ""
        sentences.append(f"Expect the next order in {amount(plan.next_order_in, unit)}{date}.")
    return " ".join(sentences)


def _changed_parts(connection: Connection) -> list[str]:
    moved = select(assessments.c.asset_pk).where(
        assessments.c.part_id == parts.c.id, assessments.c.assessed_at > parts.c.reviewed_at
    )
    changed = or_(parts.c.reviewed_at.is_(None), parts.c.changed_at > parts.c.reviewed_at, moved.exists())
    return list(connection.scalars(select(parts.c.id).where(changed)))


def review_parts(db: Database) -> None:
    """Announce the orders that have fallen due. This runs apart from the readings, so it costs them nothing."""
    with db.read() as connection:
        part_ids = _changed_parts(connection)
        is_watched = is_awaited(connection, "part.reorder")
    for part_id in part_ids:
        # An assessment carries the time at which its transaction began, so look again at any that were under way.
        started = clock.now() - timedelta(seconds=2)
        settle(db, part_id)
        try:
            advice = part_recommendation(db, part_id) if is_watched else None
        except (Problem, Unanswerable):
            advice = None
        with db.write() as connection:
            part = lock_part(connection, part_id)
            if part is None or (advice and part.changed_at > started + timedelta(seconds=2)):
                continue
            announced = _announce(connection, part, advice) if advice else part.announced_order
            connection.execute(
                update(parts).where(parts.c.id == part_id).values(reviewed_at=started, announced_order=announced)
            )


def _announce(connection: Connection, part: Any, advice: dict[str, Any]) -> int:
    """Tell of an order that is larger than the last one told. A need that hovers at the limit is told only once."""
    if advice["order_now"] > part.announced_order:
        publish(connection, "part.reorder", [Notice(advice)], clock.now())
        return advice["order_now"]
    has_passed = not advice["order_now"] and (advice["stockout_probability"] or 0) < 1e-3
    return 0 if has_passed else part.announced_order

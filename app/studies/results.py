"""A manager's summary: the work that was done on advice, the failures, and what that saved against a fair rival."""

import math
from collections import Counter
from collections.abc import Sequence
from datetime import datetime, timedelta
from typing import Any, NamedTuple

import numpy as np
from sqlalchemy import Connection, select

from app import clock
from app.engine.asset_type import AssetType, Policy
from app.engine.common.wording import amount, listing
from app.engine.decisions.replacement import ReplacementProblem
from app.engine.learning.validation.scorecard import ScoredLife
from app.history.records import FINDING, NOTE
from app.site.plant import Plant, stored_plant
from app.site.stops import applies_to, price_in
from app.spares.terms import all_types
from app.storage.tables import assets, events, lives, stops
from app.studies.scorecard import FEW_LIVES, sampled_every, scored_lives

_COUNTS = ("replaced_on_advice", "replaced_unadvised", "failures_warned", "failures_missed", "false_alarms")
_LEAST_EARLIER_LIVES = 5  # Fewer say too little of what the plant used to pay.
_TO_90_PERCENT = 1.645  # Standard errors.
BASIS = (
    "Each life that ended under advice is charged its replacement or its failure, its repairs, and the inspections of "
    "its false alarms. A replacement in a planned stop has the stop's price. "
    "The same running time is priced at the cheaper of two rivals: the best fixed age by the type's "
    "model, and what the type's earlier lives cost. Sensors, rounds, waiting for spares and Remnant itself are not "
    "counted."
)


class Rival(NamedTuple):
    cost_rate: float
    name: str


def _best_fixed_age(spec: AssetType) -> Rival | None:
    forecasting = spec if spec.usable_model else spec.by_experience
    if forecasting is None:
        return None
    problem = ReplacementProblem(forecasting.new_life(), 0.0, spec.costs, None, Policy())
    best = problem.best()
    return best and Rival(best.loss, "fixed_age")


def _as_before(
    connection: Connection, type_id: str, spec: AssetType, advised: set[tuple[int, int]], past_stops: Sequence[Any]
) -> Rival | None:
    """The lives that ended with no forecast from Remnant."""
    query = (
        select(lives, *assets.c["id", "tags", "costs"])
        .join(assets)
        .where(assets.c.type_id == type_id, lives.c.end_age.is_not(None))
    )
    sampled = {pk for pk, _ in advised}
    rows = [
        row
        for row in connection.execute(query)
        if row.asset_pk in sampled and (row.asset_pk, row.number) not in advised
    ]
    uptime = sum(row.end_age - row.entry_age for row in rows)
    if len(rows) < _LEAST_EARLIER_LIVES or uptime <= 0:
        return None
    return Rival(
        sum(_cost_of_its_end(spec, row, past_stops, failed=row.outcome == "failure") for row in rows) / uptime,
        "as_before",
    )


def _cost_of_its_end(spec: AssetType, row: Any, past_stops: Sequence[Any], *, failed: bool) -> float:
    costs = spec.with_costs(row.costs).costs
    if failed:
        return costs.failure or 0.0
    usual = costs.preventive or 0.0
    then = (stop for stop in past_stops if row.ended_at and stop.starts_at <= row.ended_at <= stop.ends_at)
    return min([usual, *(price_in(stop, usual) for stop in then if applies_to(stop, row.id, row.tags))])


def _other_work(connection: Connection, type_id: str) -> Counter[tuple[int, int, str]]:
    """By asset, life and `repair` or `false_alarm`. An episode counts by the last finding about it."""
    query = select(*events.c["asset_pk", "life", "kind", "mode", "since_age"]).join(assets).order_by(events.c.id)
    query = query.where(assets.c.type_id == type_id, events.c.withdrawn_at.is_(None))
    rows = connection.execute(query.where(events.c.kind.in_(["repair", FINDING]))).all()
    findings = [row for row in rows if row.kind == FINDING and row.mode != NOTE and row.since_age is not None]
    verdicts = {(row.asset_pk, row.life, row.since_age): row.mode for row in findings}
    counts = Counter((row.asset_pk, row.life, "repair") for row in rows if row.kind == "repair")
    return counts + Counter((pk, life, "false_alarm") for (pk, life, _), found in verdicts.items() if found != "defect")


def _outcome(life: ScoredLife) -> str:
    if life.failed:
        return "failures_missed" if life.warning_lead is None else "failures_warned"
    return "replaced_unadvised" if life.was_followed is None else "replaced_on_advice"


def _of_a_type(connection: Connection, type_id: str, spec: AssetType, since: datetime) -> dict[str, Any] | None:
    every = sampled_every(connection, type_id)
    advised = scored_lives(connection, type_id, every)
    ended = [(row, life) for row, life in advised if not life.is_running and (row.ended_at or since) >= since]
    if not ended:
        return None
    past_stops = connection.execute(select(stops).where(stops.c.starts_at <= clock.now())).all()
    other_work = _other_work(connection, type_id)
    counts = Counter(_outcome(life) for _, life in ended)
    costs = []
    for row, life in ended:
        repairs, false_alarms = (other_work[row.asset_pk, row.number, kind] for kind in ("repair", "false_alarm"))
        counts["false_alarms"] += false_alarms
        extras = repairs * (spec.repair.cost if spec.repair else 0.0) + false_alarms * (spec.costs.inspection or 0.0)
        costs.append(_cost_of_its_end(spec, row, past_stops, failed=life.failed) + extras)
    result: dict[str, Any] = {"type_id": type_id, "name": spec.name, **{name: every * counts[name] for name in _COUNTS}}
    result |= dict.fromkeys(("cost", "saving", "standard_error", "rival"))
    if spec.costs.missing("preventive", "failure"):
        return result
    result["cost"] = every * sum(costs)
    keys = {(row.asset_pk, row.number) for row, _ in advised}
    if rivals := list(filter(None, [_best_fixed_age(spec), _as_before(connection, type_id, spec, keys, past_stops)])):
        rival = min(rivals)
        savings = rival.cost_rate * np.array([max(life.end - row.entry_age, 0.0) for row, life in ended]) - costs
        # A few lives with no failure among them would look surer than they are, so one failure's cost is added.
        variance = len(savings) * float(savings.var()) + (spec.costs.failure_premium or 0.0) ** 2
        result |= {"saving": every * float(savings.sum()), "standard_error": every * math.sqrt(variance)}
        result["rival"] = rival.name
    return result


def _in_words(total: dict[str, Any], plant: Plant) -> str:
    failures = total["failures_warned"] + total["failures_missed"]
    ended = failures + total["replaced_on_advice"] + total["replaced_unadvised"]
    if not ended:
        return "No part has come out in that time with advice from Remnant, so there is no saving to report yet."
    sentences = [
        f"{amount(total['replaced_on_advice'], 'part')} came out on advice, {total['replaced_unadvised']:,} unasked.",
        f"There {'was' if failures == 1 else 'were'} {amount(failures, 'failure')}"
        + (f": {total['failures_warned']:,} warned of, and {total['failures_missed']:,} missed." if failures else "."),
    ]
    if (saving := total["saving"]) is not None:
        verdict = (
            f"saved about {plant.rough_money(saving)}"
            if saving >= 0
            else f"cost about {plant.rough_money(-saving)} more"
        )
        is_unsure = total["saving_p05"] < 0 < total["saving_p95"]
        sentences.append(f"Against the best simple rule, that {verdict}{', which may be chance' if is_unsure else ''}.")
    if ended < FEW_LIVES:
        sentences.append("That is too few to judge by.")
    return " ".join(sentences)


def results(connection: Connection, days: float) -> dict[str, Any]:
    """Of the lives that have ended within so many days. One with no dates always counts."""
    since = (clock.now() - timedelta(days=days)).replace(microsecond=0)
    plant = stored_plant(connection)
    of_each = (_of_a_type(connection, type_id, spec, since) for type_id, spec in all_types(connection).items())
    types = list(filter(None, of_each))
    priced = [each for each in types if each["saving"] is not None]
    total: dict[str, Any] = {name: sum(each[name] for each in types) for name in _COUNTS}
    total |= dict.fromkeys(("saving", "saving_p05", "saving_p95"))
    if priced:
        saving = sum(each["saving"] for each in priced)
        margin = _TO_90_PERCENT * math.hypot(*(each["standard_error"] for each in priced))
        total |= {"saving": saving, "saving_p05": saving - margin, "saving_p95": saving + margin}
    unpriced = [each["name"] or each["type_id"] for each in types if each["saving"] is None]
    return total | {
        "since": since,
        "currency": plant.currency,
        "types": types,
        "summary": _in_words(total, plant),
        "basis": BASIS,
        "warnings": [f"The saving leaves out {listing(unpriced)}, for want of costs or of a rival."]
        if unpriced
        else [],
    }

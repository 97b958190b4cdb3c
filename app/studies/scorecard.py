"""A type's scorecard, from the forecasts that were kept as they were given."""

import math
import statistics
from collections import defaultdict
from datetime import timedelta
from typing import Any

import numpy as np
from sqlalchemy import Connection, func, select

from app.advice.forecasts import Kept
from app.assets.types import model_since
from app.engine.common.wording import amount, percent
from app.engine.learning.validation import scorecard
from app.engine.learning.validation.scorecard import GivenForecast, ScoredLife
from app.history.loading import load_type
from app.history.records import FINDING
from app.storage.tables import assessments, assets, events, forecasts, lives, responses
from app.studies.past_readings import extents

MOST_ASSETS = 5000
"""Of a larger type, an even sample stands for all."""
_MOST_LISTED = 50
FEW_LIVES = 10
_POOR_COVERAGE = 0.7  # With twenty lives, a right model falls below it less than one time in a hundred.
_LIVES_FOR_COVERAGE = 20
_SAME_MOMENT = timedelta(seconds=2)


def _forecast(kept: Kept, since_version: int) -> GivenForecast:
    return GivenForecast(
        age=kept.age,
        quantiles=np.frombuffer(kept.quantiles, dtype="<f4").astype(float) if kept.quantiles else None,
        is_regular=kept.is_regular,
        is_of_present_model=kept.is_from_model and kept.type_version >= since_version,
        is_warning=kept.is_warning,
        replace_by=None if math.isnan(kept.replace_by) else kept.replace_by,
        interval=kept.interval,
    )


def _scored(life: Any, kept: list[Kept], since_version: int) -> ScoredLife | None:
    """A life whose signal passed its threshold and stayed there has failed, with or without an event."""
    if life.ended_at:  # Older history, imported later, may have taken this life's place.
        kept = [each for each in kept if not each.time > (life.ended_at + _SAME_MOMENT).timestamp()]
        if life.ended_at < life.known_since:  # A forecast with no date was given no earlier than that.
            kept = [each for each in kept if not math.isnan(each.time)]
    if not kept:
        return None
    end = kept[-1].age if life.end_age is None else life.end_age
    failed = life.outcome == "failure"
    while kept and kept[-1].has_failed:
        failed = True
        end = min(end, kept.pop().age)
    given = [_forecast(each, since_version) for each in kept if each.age <= end and not each.has_failed]
    return ScoredLife(given, end, failed, is_running=not failed and life.outcome is None) if given else None


def sampled_every(connection: Connection, type_id: str) -> int:
    """One asset in so many is scored."""
    return math.ceil((connection.scalar(select(func.count()).where(assets.c.type_id == type_id)) or 1) / MOST_ASSETS)


def scored_lives(connection: Connection, type_id: str, every: int) -> list[tuple[Any, ScoredLife]]:
    """With their rows, in the order of their first forecasts."""
    since = model_since(connection, type_id).version
    # Not by the key's remainder alone, which types that were made in turn would share out unevenly.
    wanted = (assets.c.type_id == type_id, assets.c.pk * 48_271 % 2_147_483_647 // 7 % every == 0)
    kept: dict[tuple[int, int], list[Kept]] = defaultdict(list)
    stored = select(forecasts.c.asset_pk, forecasts.c.forecast).join(assets).where(*wanted).order_by(forecasts.c.id)
    for pk, data in connection.execute(stored):
        kept[pk, (each := Kept.from_bytes(data)).opened_by].append(each)
    latest = select(assessments.c.asset_pk, assessments.c.forecast).join(assets).where(*wanted)
    for pk, data in connection.execute(latest.where(assessments.c.forecast.is_not(None))):
        kept[pk, (each := Kept.from_bytes(data)).opened_by].append(each._replace(is_regular=False))
    rows = connection.execute(
        select(lives, *assets.c["id", "tags", "costs"], assets.c.created_at.label("known_since"))
        .join(assets)
        .where(*wanted)
    )
    by_key = {(row.asset_pk, row.opened_by or 0): row for row in rows}
    pairs = ((by_key[key], _scored(by_key[key], own, since)) for key, own in kept.items() if key in by_key)
    return [(row, life) for row, life in pairs if life]


def _alarms(connection: Connection, type_id: str, usage: float | None) -> dict[str, Any]:
    """Each episode counts once, by the last finding about it."""
    of_type = assets.c.type_id == type_id
    found = select(*events.c["asset_pk", "life", "since_age", "mode"]).join(assets).order_by(events.c.id)
    found = found.where(of_type, events.c.kind == FINDING, events.c.withdrawn_at.is_(None))
    verdicts = {row[:3]: row.mode for row in connection.execute(found.where(events.c.since_age.is_not(None)))}
    true = sum(each == "defect" for each in verdicts.values())
    counts = {"true_alarms": true, "false_alarms": len(verdicts) - true}
    years = None
    if verdicts and usage:  # Only then, as it takes a look at every reading.
        years = sum(span for _, span in extents(connection, type_id).values()) / (365.25 * usage)
    return counts | {f"{name}_per_asset_year": count / years if years else None for name, count in counts.items()}


def _warnings(ended: int, coverage: float | None, shift: float | None) -> list[str]:
    if shift is not None:
        way = "shorter" if shift < 0 else "longer"
        return [
            f"The model has drifted from the plant: the latest lives are {way} than it forecast, by more than chance "
            "can explain. Find out what has changed, and fit it again."
        ]
    if coverage is not None and ended >= _LIVES_FOR_COVERAGE and coverage < _POOR_COVERAGE:
        return [
            f"The 90% intervals held only {percent(coverage)} of the time. Fit the type again, with the family auto."
        ]
    return []


def _summary(card: dict[str, Any], unit: str) -> str:
    if not card["lives"]:
        return "No life has ended since Remnant began to advise on it, so there is nothing to score yet."
    sentences = [
        f"{card['lives']:,} {'life has' if card['lives'] == 1 else 'lives have'} "
        f"ended, {card['failures'] or 'none'} in failure."
    ]
    if card["coverage"] is not None:
        sentences.append(f"The 90% intervals held {percent(card['coverage'])} of the time.")
    if card["failures"]:
        lead = card["warning_lead"]
        early = f", typically {amount(lead, unit)} ahead" if lead else ""
        sentences.append(f"Of the failures, {card['failures_warned'] or 'none'} had a warning{early}.")
    if card["advised"]:
        sentences.append(
            f"The advice to replace was followed in time in {card['followed']:,} of {card['advised']:,} cases."
        )
    if card["lives"] < FEW_LIVES:
        sentences.append("That is too few to judge by.")
    return " ".join(sentences)


def scorecard_of(connection: Connection, type_id: str) -> dict[str, Any]:
    spec = load_type(connection, type_id).spec
    unit = spec.time_unit
    of_type = assets.c.type_id == type_id
    every = sampled_every(connection, type_id)
    with_rows = scored_lives(connection, type_id, every)
    scored = [life for _, life in with_rows]
    ended = [life for life in scored if not life.is_running]
    failed = [(row, life) for row, life in with_rows if life.failed]
    leads = [lead for _, life in failed if (lead := life.warning_lead) is not None]
    advised = [each for life in ended if (each := life.was_followed) is not None]
    answers = select(responses.c.response, func.count()).join(assets).where(of_type).group_by(responses.c.response)
    coverage = scorecard.coverage(scored)
    shift = scorecard.drift(scored)
    card = {
        "type_id": type_id,
        "time_unit": unit,
        "share_of_assets": 1 / every,
        "lives": len(ended),
        "running": len(scored) - len(ended),
        "coverage": coverage,
        "failures": len(failed),
        "failures_warned": len(leads),
        "failures_sudden": sum(life.was_sudden for _, life in failed),
        "warning_lead": statistics.median(leads) if leads else None,
        "advised": len(advised),
        "followed": sum(advised),
        "removed_unadvised": sum(not life.failed and life.was_followed is None for life in ended),
        "responses": dict(connection.execute(answers).all()),
        **_alarms(connection, type_id, spec.usage),
        "has_drifted": shift is not None,
        "latest_failures": [
            {"asset_id": row.id, "life": row.number, "age": life.end, "at": row.ended_at}
            | {"warning_lead": life.warning_lead, "sudden": life.was_sudden}
            for row, life in failed[: -_MOST_LISTED - 1 : -1]
        ],
        "warnings": _warnings(len(ended), coverage, shift),
    }
    return card | {"summary": _summary(card, unit)}

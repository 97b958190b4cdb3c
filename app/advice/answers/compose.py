"""A situation as the status and the recommendation that the API gives."""

from dataclasses import asdict
from typing import Any

from app.advice.answers.concerns import concerns, unaccepted
from app.advice.answers.condition import condition, departures
from app.advice.answers.doubts import doubts, trust_warnings
from app.advice.answers.inspection import inspection_age
from app.advice.answers.reason import about_response, reason
from app.advice.answers.trade import risks, trade
from app.advice.situation import Situation, Spare
from app.engine.assessment import PROVISIONAL
from app.engine.asset_type import AssetType
from app.engine.common.wording import amount, percent
from app.engine.decisions.replacement import Replacement


def _measures(replacement: Replacement) -> dict[str, Any]:
    return {name: getattr(replacement, name) for name in Replacement.__slots__}


def answers(situation: Situation) -> tuple[dict[str, Any], dict[str, Any]]:
    """The status and the recommendation. What both say is worded once."""
    departed = departures(situation)
    warnings = [*trust_warnings(situation), *_duty_warnings(situation)]
    return _status(situation, departed, warnings), _recommendation(situation, departed, warnings)


def _status(situation: Situation, departed: str, warnings: list[str]) -> dict[str, Any]:
    position, assessment = situation.position, situation.assessment
    current = position.current
    track = position.track
    life = assessment.life
    last = remaining = None
    if track.last_age is not None:
        extras = {"at": current.reading_at, "values": current.reading_sensors}
        last = {"age": track.last_age, "value": track.last_value} | {
            name: each for name, each in extras.items() if each
        }
    if life is not None:
        remaining = {"mean": life.mean, "median": life.median, "p05": life.quantile(0.05), "p95": life.quantile(0.95)}
    elif situation.state == "failed":
        remaining = dict.fromkeys(("mean", "median", "p05", "p95"), 0.0)
    alarm_ages = [each.age for each in situation.reaching.values() if not each.is_threshold]
    alarm_age = min([*alarm_ages, *filter(None, [assessment.alarm_age])], default=None)
    return {
        "asset_id": position.asset.id or None,
        "life": current.life.number,
        "state": situation.state,
        "age": assessment.age,
        "time_unit": situation.spec.time_unit,
        "last_reading": last,
        "stale": situation.is_stale,
        "remaining_life": remaining,
        "posterior": assessment.posterior,
        "forecast_from": assessment.forecast_from,
        "forecast_disputed": situation.is_forecast_disputed,
        "expected_alarm": None if alarm_age is None else {"age": alarm_age, "at": situation.date(alarm_age)},
        "doubts": doubts(situation),
        "condition": condition(situation, departed),
        "idle": track.is_idle,
        "warnings": [*assessment.warnings, *warnings, *_history_warnings(situation)],
    }


def _duty_warnings(situation: Situation) -> list[str]:
    position = situation.position
    return position.type.spec.duty_warnings(position.asset.attributes) if situation.state == "running" else []


def _lacking(spec: AssetType) -> str:
    return "signal.threshold" if spec.model else "model"


def _history_warnings(situation: Situation) -> list[str]:
    current = situation.position.current
    spec = situation.spec
    warnings = []
    if situation.state == "removed":
        warnings.append("No part is fitted, so there is no remaining life.")
    elif situation.state == "learning" and spec.usable_model is None and situation.assessment.life is None:
        soon = (
            " From the third reading, the asset's own trend will give one." if spec.signal.threshold is not None else ""
        )
        warnings.append(f"There is no forecast, because the type has no {_lacking(spec)}.{soon}")
    if situation.is_stale:
        by_clock = " The age since then is estimated from the calendar." if situation.calendar else ""
        interval = amount(situation.assessment.interval, spec.time_unit)
        warnings.append(f"Readings have stopped: one is expected every {interval}.{by_clock}")
    if current.life.start_is_assumed:
        warnings.append(
            "Nothing says when this part was fitted, so its age counts from its first record. "
            "Give the asset installed_at or meter_at_installation, or record the replacement."
        )
    return warnings


def _recommendation(situation: Situation, departed: str, warnings: list[str]) -> dict[str, Any]:
    position = situation.position
    action = situation.action
    assessment = situation.assessment
    spare = situation.spare
    plan = assessment.plan
    option = assessment.repair
    age = assessment.age
    replacement = order = repair = stop = None
    if plan and plan.replacement and assessment.life:
        replacement = _measures(plan.replacement) | {"at": situation.date(plan.replacement.age)}
        if plan.problem.age < age:  # The plan stands, but the risk already survived is behind the part.
            left = plan.replacement.age - age
            replacement["failure_probability"] = float(assessment.life.cdf(left)) if left > 0 else 0.0
    if plan and plan.order and not situation.has_spare:
        order = {"age": plan.order.age, "at": situation.date(plan.order.age), "cost_rate": plan.order.cost_rate}
    if assessment.state == "failed":
        now = {"age": age, "at": situation.date(age), "cost_rate": None}
        replacement = now | {"availability": None, "net_benefit": None, "failure_probability": 1.0}
        order = None if situation.has_spare else now
    if replacement and situation.visit and not situation.set_for:
        replacement["at"] = situation.visit.at
    if option:
        repair = {
            "recommended": option.wins,
            "with_repair": _measures(option.replacement),
            "without_repair": _measures(option.without),
        }
    if in_stop := situation.stop:
        stop = {"id": in_stop.window.id, "name": in_stop.window.name, "saving": in_stop.saving}
    spec = situation.spec
    missing = ([] if spec.usable_model else [_lacking(spec)]) + (plan.missing if plan else [])
    look_by = inspection_age(situation)
    inspection = None
    if look_by is not None:
        inspection = {"age": look_by, "at": situation.date(look_by), "due": situation.exact_age >= look_by}
    answer = response(situation)
    figures = trade(spec, assessment) if action == "replace" else None
    arrives = spare.arrives_age if spare.status == "on_order" else None
    return {
        "asset_id": position.asset.id or None,
        "life": position.current.life.number,
        "age": age,
        "action": action,
        "reason": reason(situation, figures, departed) + about_response(situation, answer),
        "replacement": replacement,
        "order": order,
        "repair": repair,
        "spare": {
            "status": spare.status,
            "part_id": spare.part_id,
            "arrives_age": arrives,
            "arrives_at": None if arrives is None else situation.date(arrives),
            "late": spare.late,
            "failure_probability": spare.risk,
        },
        "stop": stop,
        "response": answer,
        "visit": situation.visit and situation.visit.shown,
        "basis": "inspection_policy" if plan and plan.follows_policy else "objective",
        "inspection": inspection,
        "provisional": assessment.is_provisional,
        "trade": figures and asdict(figures),
        "risks": [asdict(risk) for risk in risks(spec, assessment)],
        "type_version": position.type.version or None,
        "missing": missing,
        "warnings": [
            *assessment.reading_warnings,
            *warnings,
            *situation.notes,
            *([PROVISIONAL[assessment.forecast_from or ""]] if assessment.is_provisional else []),
            *(plan.warnings if plan else ()),
            *_spare_warnings(situation, spare),
        ],
    }


def response(situation: Situation) -> dict[str, Any] | None:
    standing, premium = situation.response, situation.spec.costs.failure_premium
    if standing is None:
        return None
    has_date = standing.until is not None and situation.age_at(standing.until) is not None
    risk = situation.seen(standing.until, standing.span).risk if has_date else None
    names = ("id", "response", "until", "reference", "note", "actor", "created_at", "accept_risk")
    return {name: getattr(standing, name) for name in names} | {
        "task": standing.task if standing.response == "planned" else None,
        "failure_probability": risk,
        "expected_cost": None if risk is None or premium is None or situation.state == "failed" else risk * premium,
        "warnings": list(concerns(situation).values()),
        "at_risk": bool(unaccepted(situation)),
    }


def _spare_warnings(situation: Situation, spare: Spare) -> list[str]:
    warnings = []
    wanted = situation.spec.part_id
    if spare.late:
        even = ", even if it is ordered now" if spare.status == "not_ordered" else ""
        risk = "" if spare.risk is None else f" The chance of a failure before it comes is {percent(spare.risk)}."
        warnings.append(f"The spare will come late{even}.{risk}")
    if wanted and spare.part_id is None and situation.position.asset.id:
        warnings.append(
            f"The type draws on the part {wanted!r}, which does not exist yet, so the shelf is not counted."
        )
    return warnings

"""Assessing a position at one moment, with and without the records that are in doubt."""

import logging
import math
from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime
from typing import Any

from app.advice.situation import Situation
from app.engine.assessment import Assessment, assessing
from app.engine.asset_type import AssetType
from app.engine.common.lockstep import Steps
from app.engine.decisions.windows import Window
from app.engine.governing import Reaching, governing
from app.engine.spec.signal import Unusable
from app.engine.stopping_rule import StoppingRule
from app.engine.tracking import Track
from app.history.position import Position

log = logging.getLogger(__name__)


def _step(position: Position, age: float, usage: float) -> float:
    """A round step of between a ten-thousandth and a thousandth of the age, and of a minute unless lives are short."""
    second = usage / 86400
    least = max(min(60 * second, (position.type.typical_life or math.inf) / 50), second)
    return max(10.0 ** math.floor(math.log10(max(age, 1e-30) / 1000)), 10.0 ** math.ceil(math.log10(least) - 1e-9))


def _without_waiting(
    track: Track, spec: AssetType, joint: Assessment, windows: Sequence[Window], rule: StoppingRule | None
) -> Steps[Assessment | None]:
    if spec.policy.ordering != "joint" or joint.plan is None:
        return None
    free = spec.model_copy(update={"policy": spec.policy.model_copy(update={"ordering": "sequential"})})
    sequential = yield from assessing(free, track, joint.age, windows=windows, rule=rule)
    sooner = sequential.plan and sequential.plan.replacement
    planned = joint.plan.replacement
    return sequential if sooner and (planned is None or sooner.age < planned.age) else None


def situation_of(
    position: Position,
    spec: AssetType,
    now: datetime,
    *,
    age: float | None = None,
    windows: Sequence[Window] = (),
    rule: StoppingRule | None = None,
) -> Steps[Situation]:
    """Assess the position as it is `now`, or at a given `age`."""
    life = position.current.life
    calendar = position.calendar
    known = position.known_age
    if life.outcome is not None:
        end = known if life.end_age is None else life.end_age
        ended = Assessment(end, "learning" if position.is_empty else "failed", 0.0)
        # The part ages no more, but the wait for its spare goes on.
        exact = max(calendar.age_at(now), end) if calendar else end
        return Situation(position, spec, now, calendar, exact, 0.0, ended, (), doubts=position.doubts)
    exact = stepped = max(age or 0.0, known)
    step = 0.0
    if age is None and calendar:
        exact = max(calendar.age_at(now), known)
        step = _step(position, exact, calendar.usage)
        stepped = known + math.floor((exact - known) / step) * step
    doubts = position.doubts
    rests_on_doubt = has_error = False
    reaching = dict[str, Reaching]()
    try:
        assessment, own_spec, track, rests_on_doubt, reaching = yield from governing(
            spec, position.monitor, stepped, windows, rule
        )
        sooner = yield from _without_waiting(track, own_spec, assessment, windows, rule)
        sooner = sooner and replace(sooner, state=assessment.state, of_sensor=assessment.of_sensor)
    except (ArithmeticError, ValueError, IndexError, Unusable):
        # A fault in the mathematics must not cost the reading, nor pass for advice.
        log.exception("assessment failed", extra={"fields": {"asset_id": position.asset.id}})
        warning = "The model could not be evaluated for these readings. Check its parameters and units."
        assessment = Assessment(stepped, "learning", 0.0, warnings=[warning])
        sooner, has_error = None, True
    step = 0.0 if assessment.state == "failed" else step
    trust: dict[str, Any] = {"doubts": doubts, "rests_on_doubt": rests_on_doubt, "has_error": has_error}
    return Situation(
        position, spec, now, calendar, exact, step, assessment, windows, sooner, reaching=reaching, **trust
    )

"""A person's standing answer to the advice: what waiting risks, and when the answer no longer holds."""

import math
from dataclasses import dataclass, replace
from datetime import datetime
from typing import Literal

from pydantic import TypeAdapter

from app.engine.assessment import ACTIONS, Action

Kind = Literal["planned", "deferred", "dismissed"]
PlannedTask = Literal["replace", "repair"]
Concern = Literal["failure", "spare"]
Ending = Literal["replacement", "date", "risk", "superseded", "withdrawn", "repair"]
# The risk has grown markedly when the odds of a failure have doubled, and that is worth this share of a replacement.
_ODDS_GROW = 2.0
_WORTH_TELLING = 0.1
_DEPARTURE_GROWS = 2.0  # An alarm that is so many times as far from normal is a new one.
# For which a calmer action must hold, as noise near the boundary brings the other straight back.
_READINGS_TO_SETTLE = 3


@dataclass(frozen=True, slots=True)
class Seen:
    """How the part stood when the answer was given, or stands now."""

    opened_by: int | None
    action: Action
    has_failed: bool
    is_in_alarm: bool
    risk: float | None
    """Of failing before the answer's date."""
    is_in_doubt: bool
    alarms: dict[str, float]
    """By sensor: the age since which it is in alarm."""
    departure: float | None
    """How far the worst of those is from its baseline."""
    last_age: float
    readings: int
    repairs: int = 0
    has_defect: bool = True
    """Release 0.3.0 did not note it, and its answers are taken to cover one."""

    @property
    def needs_an_answer(self) -> bool:
        return self.action != "run" or self.is_in_alarm or self.is_in_doubt


@dataclass(frozen=True, slots=True)
class Standing:
    id: int
    response: Kind
    until: datetime | None
    reference: str | None
    note: str | None
    actor: str
    created_at: datetime
    span: float
    """For an answer with no date: the stretch ahead, in the type's unit, over which the risk is watched."""
    then: Seen
    """What the answer still covers."""
    accept_risk: bool = False
    accepted: tuple[Concern, ...] = ()
    """What was wrong with its date when its risk was accepted. Anything else is news."""
    task: PlannedTask = "replace"
    """What a plan is for."""

    def dump(self) -> str:
        return _standings.dump_json(self).decode()

    def ending(self, at: datetime, now: Seen, failure_in_replacements: float) -> Ending | None:
        """`failure_in_replacements` is what a failure costs beyond a replacement, as a multiple of one."""
        then = self.then
        if now.opened_by != then.opened_by:
            return "replacement"
        if self.task == "repair" and now.repairs > then.repairs:
            return "repair"
        if self.until is not None and at >= self.until:
            return "date"
        # A plan looks ahead to the replacement. Putting off an order says nothing about one.
        is_worse = ACTIONS.index(now.action) < ACTIONS.index(then.action) or now.has_defect > then.has_defect
        is_new_advice = self.response != "planned" and is_worse
        if is_new_advice or now.has_failed > then.has_failed or self._is_new_alarm(now):
            return "risk"
        before, risk = then.risk or 0.0, now.risk or 0.0
        has_doubled = risk * (1 - before) > _ODDS_GROW * before * (1 - risk)
        if has_doubled and (risk - before) * failure_in_replacements >= _WORTH_TELLING:
            return "risk"
        has_passed = then.needs_an_answer and not self.narrowed_to(now).then.needs_an_answer
        return "superseded" if has_passed and self.response != "planned" else None

    def _is_new_alarm(self, now: Seen) -> bool:
        """One batch of readings can hold the end of an alarm and the start of the next."""
        then = self.then
        if now.is_in_alarm > then.is_in_alarm:
            return True
        if not now.alarms:
            return False
        is_far_worse = (now.departure or 0.0) > _DEPARTURE_GROWS * (then.departure or math.inf)
        if self.response == "planned":  # A forecast tells better whether the plan still holds.
            return min(now.alarms.values()) > then.last_age or (is_far_worse and now.risk is None)
        if is_far_worse:
            return True
        return any(name not in then.alarms or since > then.last_age for name, since in now.alarms.items())

    def narrowed_to(self, now: Seen) -> "Standing":
        """An answer covers one episode. What has passed is no longer covered, and is news if it comes again."""
        then = self.then
        is_calmer = ACTIONS.index(now.action) > ACTIONS.index(then.action)
        has_passed = now.has_failed < then.has_failed or now.is_in_alarm < then.is_in_alarm
        has_passed = has_passed or now.is_in_doubt < then.is_in_doubt
        is_settled = not 0 < now.readings - then.readings < _READINGS_TO_SETTLE
        if has_passed or (is_calmer and is_settled):
            action = now.action if is_calmer else then.action
            risk = min(then.risk or 0.0, now.risk or 0.0)
            return replace(
                self, then=replace(now, action=action, risk=risk, is_in_doubt=then.is_in_doubt and now.is_in_doubt)
            )
        return self if is_calmer else replace(self, then=replace(then, readings=now.readings))


_standings = TypeAdapter(Standing)


def load_standing(stored: str | None) -> Standing | None:
    return _standings.validate_json(stored) if stored else None

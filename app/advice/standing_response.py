"""A person's standing answer to the advice: what waiting risks, and when the answer no longer holds."""

from dataclasses import dataclass
from datetime import datetime
from typing import Literal

from pydantic import TypeAdapter

from app.engine.assessment import ACTIONS, Action

Kind = Literal["planned", "deferred", "dismissed"]
Ending = Literal["replacement", "date", "risk", "superseded", "withdrawn"]
# The risk has grown markedly when the odds of a failure have doubled, and that is worth this share of a replacement.
_ODDS_GROW = 2.0
_WORTH_TELLING = 0.1


@dataclass(frozen=True, slots=True)
class Seen:
    """How the part stood when the answer was given, or stands now."""

    opened_by: int | None
    action: Action
    has_failed: bool
    is_in_alarm: bool
    risk: float | None
    """Of failing before the answer's date."""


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

    def dump(self) -> str:
        return _standings.dump_json(self).decode()

    def ending(self, at: datetime, now: Seen, failure_in_replacements: float) -> Ending | None:
        """`failure_in_replacements` is what a failure costs beyond a replacement, as a multiple of one."""
        then = self.then
        if now.opened_by != then.opened_by:
            return "replacement"
        if self.until is not None and at >= self.until:
            return "date"
        # A plan looks ahead to the replacement. Putting off an order says nothing about one.
        is_new_advice = self.response != "planned" and ACTIONS.index(now.action) < ACTIONS.index(then.action)
        if is_new_advice or now.has_failed > then.has_failed or now.is_in_alarm > then.is_in_alarm:
            return "risk"
        before, risk = then.risk or 0.0, now.risk or 0.0
        has_doubled = risk * (1 - before) > _ODDS_GROW * before * (1 - risk)
        return "risk" if has_doubled and (risk - before) * failure_in_replacements >= _WORTH_TELLING else None


_standings = TypeAdapter(Standing)


def load_standing(stored: str | None) -> Standing | None:
    return _standings.validate_json(stored) if stored else None

"""Keeping some of the forecasts that are given, for the scorecard: a few in each life, and each change of warning."""

import math
import struct
from typing import NamedTuple, Self

import numpy as np

from app.advice.situation import Situation
from app.engine.assessment import Action
from app.engine.learning.validation.scorecard import NEVER, SCORES

_IN_A_LIFE = 8  # Regular forecasts. More say nothing new, as one life's forecasts hit or miss together.
_FIELDS = struct.Struct("<qidddff????")
KEPT_SIZES = (_FIELDS.size, _FIELDS.size + 4 * len(SCORES))


class Kept(NamedTuple):
    opened_by: int
    """Of its life, or 0 for the first."""
    type_version: int
    age: float
    time: float
    """The date of that age, in seconds since 1970, or NaN."""
    regular_age: float
    """Of the life's last regular forecast. It is this one's `age` if this is one."""
    replace_by: float
    interval: float
    is_regular: bool
    is_from_model: bool
    is_warning: bool
    has_failed: bool
    """By its signal. `age` is then midway to the reading before."""
    quantiles: bytes

    def to_bytes(self) -> bytes:
        return _FIELDS.pack(*self[:-1]) + self.quantiles

    @classmethod
    def from_bytes(cls, stored: bytes) -> Self:
        return cls._make((*_FIELDS.unpack_from(stored), stored[_FIELDS.size :]))

    @property
    def says(self) -> tuple[bool, bool, bool]:
        return self.is_warning, self.has_failed, math.isnan(self.replace_by)


def _present(situation: Situation, action: Action, is_new_reading: bool) -> Kept:
    assessment, position = situation.assessment, situation.position
    age = assessment.age
    plan = assessment.plan
    own = assessment.by_model or assessment  # A model that has drifted must not hide behind the trend.
    life = own.life
    if is_new_reading and own.last_look:  # A reading that comes late is forecast from when it was taken.
        age, life = own.last_look.age, own.last_look.life
    has_failed = situation.state == "failed" and not situation.rests_on_doubt
    if has_failed and position.track.last_age is not None:
        age = position.track.last_age - (position.track.gaps[-1] / 2 if position.track.gaps else 0.0)
    date = situation.calendar.date(age) if situation.calendar else None
    is_due = action == "replace" and plan is not None and plan.replacement is not None
    return Kept(
        opened_by=position.current.life.opened_by or 0,
        type_version=position.type.version,
        age=age,
        time=date.timestamp() if date else math.nan,
        regular_age=age,
        replace_by=min(max(plan.replacement.age, age), NEVER) if is_due and plan and plan.replacement else math.nan,
        interval=assessment.interval,
        is_regular=False,
        is_from_model=own.forecast_from == "model",
        is_warning=action in ("replace", "repair") or situation.condition == "alarm",
        has_failed=has_failed,
        quantiles=np.minimum(life.at_scores(SCORES), 2 * NEVER).astype("<f4").tobytes() if life else b"",
    )


def keep_forecast(situation: Situation, action: Action, *, is_new_reading: bool) -> tuple[bytes | None, list[bytes]]:
    """The latest forecast, which stays with the advice, and those that are to be kept for good."""
    position = situation.position
    stored = position.stored.forecast
    last = Kept.from_bytes(stored) if stored else None
    kept = []
    if last and (position.current.life.outcome or last.opened_by != (position.current.life.opened_by or 0)):
        kept.append(last._replace(is_regular=False).to_bytes())  # It knew the most about how the life would have ended.
        last = None
    if position.current.life.outcome:
        return None, kept

    now = _present(situation, action, is_new_reading)
    typical = position.type.typical_life or max(now.age, 1.0)
    has_new_model = not (position.stored.current_state or "").startswith(position.type.state_key)
    is_first = last is None or has_new_model or bool(now.quantiles) > bool(last.quantiles)
    if last and not is_first and now.age < last.regular_age + typical / _IN_A_LIFE:
        now = now._replace(regular_age=last.regular_age)
    else:
        now = now._replace(is_regular=bool(now.quantiles))
    if now.is_regular or now.says != (last.says if last else (False, False, True)):
        kept.append(now.to_bytes())
    return now.to_bytes(), kept

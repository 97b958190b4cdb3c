"""What a fit has learnt, and how that becomes part of a type without overruling what the plant has set."""

from typing import Any

from pydantic import BaseModel

from app.engine.asset_type import AssetType, Learnable
from app.engine.decisions.long_run import grounds_of
from app.engine.models import AnyModel
from app.engine.models.base import WeibullTime
from app.engine.spec.duty import Duty
from app.engine.spec.policy import Alarm, LongRun
from app.engine.spec.signal import PLANTS_OWN, Signal

_SET_BY_THE_PLANT_ALONE = ("unit", *PLANTS_OWN)
"""Fields of the signal that can change under a fit without making its model wrong."""


def _premises(spec: AssetType) -> dict[str, Any]:
    """By path: the plant's own settings that a fitted model rests on. What a fit has set is `None`."""
    premises: dict[str, Any] = {
        "time_unit": spec.time_unit,
        "usage_per_day": spec.usage_per_day,
        "signal.context": spec.signal.context or None,
        "duty": None if spec.duty and spec.duty.learnt else spec.duty,
        "other_modes": None if spec.was_learnt("other_modes") else spec.other_modes or None,
    }
    signal = Signal() if spec.signal.learnt else spec.signal
    for name in ("threshold", "direction", "weights", "bias"):
        premises[f"signal.{name}"] = getattr(signal, name)
    return premises


class LearntSettings(BaseModel):
    """Read from a fit's result, which may be from a release that learnt less."""

    model: AnyModel
    signal: Signal
    other_modes: dict[str, WeibullTime] = {}
    duty: Duty | None = None
    caution: float = 1.0
    order_caution: float = 1.0
    alarm: Alarm | None = None
    long_run: LongRun | None = None
    form_is_learnt: bool = True

    @staticmethod
    def may_set_alarm(spec: AssetType) -> bool:
        """Whether the plant's own policy leaves room for an alarm level from a fit."""
        policy = spec.policy
        has_own_rule = policy.rule == "life" and not spec.was_learnt("policy.rule")
        has_own_alarm = policy.alarm is not None and not spec.was_learnt("policy.alarm")
        return policy.objective == "cost" and policy.min_availability is None and not (has_own_rule or has_own_alarm)

    def outdated_by(self, then: AssetType, now: AssetType) -> list[str]:
        """The paths of the settings that the fit rests on, and that the plant has changed since `then`."""
        before, fitted = _premises(then), _premises(self.applied_to(then))
        return [path for path, value in _premises(now).items() if value not in (before[path], fitted[path])]

    def _policy_for(self, spec: AssetType) -> dict[Learnable, dict[str, Any]]:
        """The policy's fields, by the entry of `learnt` that stands for them. The two cautions are tuned as one."""
        return {
            "policy.rule": {"rule": "fleet" if self.long_run and self.model.learns_from_readings else None},
            "policy.caution": {
                "caution": None if self.caution == 1 else self.caution,
                "order_caution": None if self.order_caution == 1 else self.order_caution,
            },
            "policy.alarm": {"alarm": self.alarm if self.may_set_alarm(spec) else None},
        }

    def applied_to(self, spec: AssetType, then: AssetType | None = None) -> AssetType:
        """The type with what was learnt. If it may have been edited since the fit, give it as it was `then` too."""
        learnt: list[Learnable] = ["model"] if self.form_is_learnt else []
        own = spec.signal.plants_own
        for name in _SET_BY_THE_PLANT_ALONE:
            if then and getattr(spec.signal, name) != getattr(then.signal, name):
                own[name] = getattr(spec.signal, name)
        changes: dict[str, Any] = {"model": self.model, "signal": self.signal.model_copy(update=own)}
        if spec.duty is None or spec.duty.learnt:
            changes["duty"] = self.duty
        if not spec.other_modes or spec.was_learnt("other_modes"):
            changes["other_modes"] = self.other_modes or None
            if self.other_modes:
                learnt.append("other_modes")

        policy: dict[str, Any] = {}
        for path, values in self._policy_for(spec).items():
            is_set = any(getattr(spec.policy, name) is not None for name in values)
            if is_set and not spec.was_learnt(path):
                continue
            policy |= {name: value for name, value in values.items() if value != getattr(spec.policy, name)}
            if any(value is not None for value in values.values()):
                learnt.append(path)
        if policy:
            changes["policy"] = spec.policy.model_copy(update=policy)

        applied = spec.model_copy(update=changes | {"learnt": learnt or None})
        long_run = self.long_run and self.long_run.model_copy(update={"made_for": grounds_of(applied)})
        return applied.model_copy(update={"long_run": long_run})

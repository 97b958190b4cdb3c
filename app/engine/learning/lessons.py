"""What a fit has learnt, and how that becomes part of a type without overruling what the plant has set."""

from typing import Any

from pydantic import BaseModel

from app.engine.asset_type import AssetType, Learnable
from app.engine.duty import Duty
from app.engine.long_run import grounds_of
from app.engine.models import AnyModel
from app.engine.models.base import WeibullTime
from app.engine.policy import Alarm, LongRun
from app.engine.signal import Signal


class Lessons(BaseModel):
    """Read from a fit's result, which may be from a release that learnt less."""

    model: AnyModel
    signal: Signal
    other_modes: dict[str, WeibullTime] = {}
    duty: Duty | None = None
    caution: float = 1.0
    alarm: Alarm | None = None
    long_run: LongRun | None = None
    form_is_learnt: bool = True

    @staticmethod
    def may_set_alarm(spec: AssetType) -> bool:
        policy = spec.policy
        has_own_rule = policy.rule == "life" and not spec.was_learnt("policy.rule")
        has_own_alarm = policy.alarm is not None and not spec.was_learnt("policy.alarm")
        return policy.objective == "cost" and policy.min_availability is None and not (has_own_rule or has_own_alarm)

    def applied_to(self, spec: AssetType) -> AssetType:
        learnt: list[Learnable] = ["model"] if self.form_is_learnt else []
        # The plant may have set its levels since the fit ran.
        own = spec.signal.plants_own
        changes: dict[str, Any] = {"model": self.model, "signal": self.signal.model_copy(update=own)}
        if spec.duty is None or spec.duty.learnt:
            changes["duty"] = self.duty
        if not spec.other_modes or spec.was_learnt("other_modes"):
            changes["other_modes"] = self.other_modes or None
            if self.other_modes:
                learnt.append("other_modes")

        policy: dict[str, Any] = {}
        settings: dict[Learnable, Any] = {
            "policy.rule": "fleet" if self.long_run and self.model.learns_from_readings else None,
            "policy.caution": None if self.caution == 1 else self.caution,
            "policy.alarm": self.alarm if self.may_set_alarm(spec) else None,
        }
        for path, value in settings.items():
            name = path.removeprefix("policy.")
            present = getattr(spec.policy, name)
            if (present is None or spec.was_learnt(path)) and (value is not None or present is not None):
                policy[name] = value
                if value is not None:
                    learnt.append(path)
        if policy:
            changes["policy"] = spec.policy.model_copy(update=policy)

        applied = spec.model_copy(update=changes | {"learnt": learnt or None})
        long_run = self.long_run and self.long_run.model_copy(update={"made_for": grounds_of(applied)})
        return applied.model_copy(update={"long_run": long_run})

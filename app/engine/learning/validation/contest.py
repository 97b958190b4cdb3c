"""What a fit is asked, and what all its trials share: the lives at the usual duty, and their folds."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Annotated, Literal

from pydantic import Field

from app.engine.asset_type import AssetType
from app.engine.common.fields import Flag, Spec
from app.engine.learning.covariates.duty import DutyStudy, at_usual_duty
from app.engine.learning.data.lives import PastLife
from app.engine.learning.fitters.estimate import Estimate, Hints
from app.engine.learning.fitters.families import FAMILIES, Family
from app.engine.learning.validation.folds import Fold, TrainingSet, make_folds
from app.engine.spec.duty import Duty

_ENOUGH_FAILURES = 12  # With fewer, the wear of the unfailed lives is the better judge of a threshold model.


class FitOptions(Spec):
    family: Family | Literal["auto"] = "auto"
    calibrate: Flag | None = None
    """Set the spread and the caution by held-out lives. By default only `auto` and `hazard` do."""
    parts_differ: Flag | None = None
    """Whether each part has its own pace of wear. By default the data decide."""
    states: Annotated[int, Field(strict=True, ge=2, le=10)] | None = None
    """For hidden_state. By default, as many as the type's model has, or as there are labels."""


@dataclass(frozen=True)
class Contest:
    """Its fields are plain data, and each worker works out the rest for itself."""

    spec: AssetType
    lives: list[PastLife]
    options: FitOptions
    is_final: bool

    @property
    def is_auto(self) -> bool:
        return self.options.family == "auto"

    @property
    def calibrates(self) -> bool:
        family = self.options.family
        by_default = family == "auto" or FAMILIES[family].is_always_calibrated
        return by_default if self.options.calibrate is None else self.options.calibrate

    @property
    def _plants_duty(self) -> Duty | None:
        return self.spec.duty if self.spec.duty and not self.spec.duty.learnt else None

    @cached_property
    def _as_recorded(self) -> TrainingSet:
        return TrainingSet.of(self.spec, self.lives)

    @cached_property
    def has_grades(self) -> bool:
        """The lives have labels, or the type's model is one of grades."""
        model = self.spec.model
        return any(life.labels for life in self.lives) or (model is not None and model.reading_interval is not None)

    @cached_property
    def duty_study(self) -> DutyStudy | None:
        """Grades are read at fixed periods, which scaling lives in time would upset."""
        family = self.options.family
        is_periodic = self.has_grades if family == "auto" else FAMILIES[family].learns_from == "grades"
        if is_periodic or self._plants_duty or not any(life.attributes for life in self.lives):
            return None
        return DutyStudy.of(self.lives, self._as_recorded.lives, self._as_recorded.signal, family)

    @cached_property
    def duty(self) -> Duty | None:
        return self.duty_study.whole.duty() if self.duty_study else self._plants_duty

    @cached_property
    def training(self) -> TrainingSet:
        """All the lives, as they would have been at the usual duty."""
        return TrainingSet.of(self.spec, at_usual_duty(self.duty, self.lives)) if self.duty else self._as_recorded

    @cached_property
    def hints(self) -> Hints:
        # A form that an earlier fit learnt has seen every life, and would carry them into their own test.
        own_form = None if self.spec.was_learnt("model") else self.spec.model
        return Hints(own_form, self.spec.inspection_interval, self.options.parts_differ, self.options.states)

    @cached_property
    def folds(self) -> list[Fold]:
        def duty_of(some: Sequence[PastLife]) -> Duty | None:
            return self.duty_study.duty_of(some) if self.duty_study and self.duty else self.duty

        are_needed = self.is_auto or self.calibrates or self.is_final
        return make_folds(self.spec, self.lives, self.training, duty_of) if are_needed else []

    @property
    def is_sparse(self) -> bool:
        """Few parts have worn out, and the plant has said at what level they do."""
        worn_out = self.training.failures - len(self.training.unforetold.lives)
        return worn_out < _ENOUGH_FAILURES and self.training.has_limits

    @cached_property
    def _estimates(self) -> dict[tuple[Family, int | None], Estimate]:
        return {}

    def estimate(self, family: Family, fold: int | None = None) -> Estimate:
        """The family fitted to all the lives, or to those that train one fold. May raise `TooLittleData`."""
        if (family, fold) not in self._estimates:
            if fold is None:
                training, hints = self.training, self.hints
            else:
                training, hints = self.folds[fold].train, replace(self.hints, start=self.estimate(family).optimum)
            self._estimates[family, fold] = training.estimate(family, hints, may_guess=self.is_auto)
        return self._estimates[family, fold]

"""A history made ready for the fits, whole and with some of its lives held out."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from pydantic import ValidationError

from app.engine.asset_type import AssetType
from app.engine.decisions.risks import Scale
from app.engine.expected_life import ExpectedLife
from app.engine.learning.covariates.duty import at_usual_duty
from app.engine.learning.data.lives import PastLife, TooLittleData, sample, split, usual_gap, without_spikes
from app.engine.learning.data.signals import as_lived, learn_signal
from app.engine.learning.fitters.competing_risks import fit_by_age
from app.engine.learning.fitters.estimate import Estimate, Hints
from app.engine.learning.fitters.families import FAMILIES, Family
from app.engine.learning.fitters.other_modes import Unforetold, unforetold
from app.engine.learning.fitters.sanity import check_sense
from app.engine.models.base import Model
from app.engine.other_modes import Modes
from app.engine.spec.duty import Duty
from app.engine.spec.signal import Signal

FOLDS = 5
# Held-out lives are replayed many times over, so only so many are, with so many readings in all.
_MOST_TESTED = 200
_MOST_REPLAYED = 25_000
_AS_GOOD_AS_NEW = (
    0.02  # In typical lives. An entry so early truncates nothing, and must not change how a path is fitted.
)
_USUAL_READINGS = 30  # In a life, where nothing tells how often parts are read.
_BARE = AssetType(time_unit="unit")


@dataclass(frozen=True)
class TrainingSet:
    """Lives, with what they teach about the signal and about the failures that it does not foretell."""

    signal: Signal
    lives: list[PastLife]
    given_modes: Modes
    unforetold: Unforetold
    notes: list[str]
    expected_life: ExpectedLife | None

    @classmethod
    def of(cls, spec: AssetType, raw: Sequence[PastLife]) -> "TrainingSet":
        """Learn the signal and the other modes from raw lives, and put the lives in their terms."""
        given = {} if spec.was_learnt("other_modes") else spec.modes
        signal, notes = learn_signal(raw, spec.signal)
        lives = as_lived(raw, signal)
        others = unforetold(lives, signal, given)
        if others.lives and signal.learnt:  # Sudden failures have blurred the level at which parts fail.
            sharper, sharper_notes = learn_signal(others.censoring(raw), spec.signal)
            if sharper.threshold is not None:
                signal = sharper
                notes = sharper_notes
                lives = as_lived(raw, sharper)
        return cls(signal, lives, given, others, notes, spec.expected_life)

    @property
    def failures(self) -> int:
        return sum(life.failed for life in self.lives)

    @cached_property
    def has_limits(self) -> bool:
        """The plant has said at what level its parts fail."""
        return any(life.plants_limit(self.signal) is not None for life in self.lives)

    @cached_property
    def typical_life(self) -> float:
        return float(np.mean([life.end for life in self.lives])) or 1.0

    def scale(self, interval: float | None) -> Scale:
        """The usual time between readings, which is `interval` if that is known, and a typical life."""
        return Scale(interval or usual_gap(self.lives) or self.typical_life / _USUAL_READINGS, self.typical_life)

    @cached_property
    def paths(self) -> list[PastLife]:
        """As the models of the signal's path take them."""
        lives = [without_spikes(life) for life in self.unforetold.censoring(self.lives)]
        least = _AS_GOOD_AS_NEW * self.typical_life
        return [replace(life, entry_age=0.0) if 0 < life.entry_age < least else life for life in lives]

    def estimate(self, family: Family, hints: Hints, *, may_guess: bool) -> Estimate:
        """Fit one family, and check that it makes sense. Raises `TooLittleData` if not."""
        try:
            with np.errstate(all="ignore"):
                estimate = self._fit(family, hints, may_guess)
                signal = signal_for(estimate.model, self.signal)
                AssetType(time_unit="unit", model=estimate.model, signal=signal)
                check_sense(estimate.model, signal, self.paths)
        except (ValidationError, np.linalg.LinAlgError, ArithmeticError) as error:
            why = error.errors()[0]["msg"] if isinstance(error, ValidationError) else "the search broke down"
            raise TooLittleData(f"The readings give no usable model of this family ({why}).") from None
        if not math.isfinite(estimate.log_likelihood):
            raise TooLittleData("The readings give no usable model of this family (its likelihood is not finite).")
        return estimate

    def _fit(self, family: Family, hints: Hints, may_guess: bool) -> Estimate:
        traits = FAMILIES[family]
        others = self.unforetold
        if traits.learns_from == "lifetimes":
            if traits.challenges is None:
                return fit_by_age(self.lives, self.given_modes, self.expected_life, may_guess=may_guess)
            own = [replace(life, failed=False) if life.mode in self.given_modes else life for life in self.lives]
            return replace(traits.fit(own, self.signal, hints), other_modes=dict(self.given_modes))
        if traits.learns_from != "sensors":
            return replace(traits.fit(self.paths, self.signal, hints), other_modes=others.modes)
        if others.is_guessed:  # What one signal's level does not foretell, the sensors' changes may.
            others = Unforetold()
        return replace(traits.fit(others.censoring(self.lives), self.signal, hints), other_modes=others.modes)

    def as_type(self, model: Model[Any], modes: Modes) -> AssetType:
        """A type that forecasts by the model, and no more."""
        changes = {"model": model, "signal": signal_for(model, self.signal), "other_modes": modes or None}
        return _BARE.model_copy(update=changes).without_trend


@dataclass(frozen=True)
class Fold:
    train: TrainingSet
    test: list[PastLife]
    """A weighted sample of the held-out lives, with the signal that the others taught."""


def signal_for(model: Model[Any], signal: Signal) -> Signal:
    """Of what was learnt, only what this model reads."""
    if not signal.learnt:
        return signal
    path = model.signal_model
    unused: dict[str, None] = {}
    if not path.needs_threshold:
        unused["threshold"] = None
    if getattr(path, "companion", None) is None:
        unused["companion"] = None
    return signal.model_copy(update=unused)


def split_raw(
    raw: Sequence[PastLife], lived: Sequence[PastLife], folds: int, *, by_asset: bool = True
) -> list[tuple[list[PastLife], list[PastLife]]]:
    """Pairs of raw lives to fit and to test. The split knows which failed, to share them out, and nothing else."""
    raw_of = {replace(life, failed=ended.failed): life for life, ended in zip(raw, lived, strict=True)}
    pairs = split(list(raw_of), folds, by_asset=by_asset)
    return [([raw_of[life] for life in train], [raw_of[life] for life in test]) for train, test in pairs]


def make_folds(
    spec: AssetType,
    raw: Sequence[PastLife],
    whole: TrainingSet,
    duty_of: Callable[[Sequence[PastLife]], Duty | None],
) -> list[Fold]:
    """`duty_of` learns the duty from the lives that a fold is fitted to."""
    if len(raw) <= 2:
        return []
    has_readings = any(len(life.ages) for life in raw)
    by_asset = len({life.asset_id for life in raw}) >= FOLDS
    folds = []
    for train, test in split_raw(raw, whole.lives, FOLDS, by_asset=by_asset):
        duty = duty_of(train)
        history = TrainingSet.of(spec, at_usual_duty(duty, train))
        tested = [life for life in as_lived(at_usual_duty(duty, test), history.signal) if life.watched]
        tested = [life for life in tested if len(life.ages) or not has_readings]
        folds.append(Fold(history, sample(tested, _MOST_TESTED // FOLDS, _MOST_REPLAYED // FOLDS)))
    return folds

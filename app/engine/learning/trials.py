"""Trying the families: each is fitted to all the lives and to each fold, and its forecasts are scored."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from scipy.special import ndtri

from app.engine.asset_type import AssetType
from app.engine.learning.calibration import HOLDS_ENOUGH, calibrate, merit
from app.engine.learning.estimate import Estimate, Hints
from app.engine.learning.families import Family
from app.engine.learning.folds import Fold, History
from app.engine.learning.lives import TooLittleData
from app.engine.learning.scoring import Scores, score_folds
from app.engine.models.base import Model, ThresholdModel
from app.engine.models.blend import Blend
from app.engine.spread import HERE, Spread

_ENOUGH_FAILURES = 12  # With fewer, the wear of the unfailed lives is the better judge of a threshold model.
# What a better spread can add to a score: a little, and more for each share of the intervals that fail to hold.
_LEAST_REACH = 0.03
_REACH_PER_MISS = 3.0
_MOST_REACH = 5.0  # A model that needs more is off its mark, and not merely too sure of itself.


def _reach(coverage: float) -> float:
    """Where intervals miss often, twice what normal errors would gain from the right deviation is more."""
    too_narrow = max(float(ndtri(0.95) / ndtri(0.5 + max(coverage, 0.01) / 2)), 1.0)
    if_normal = (too_narrow**2 - 1) / 2 - math.log(too_narrow)
    by_misses = _REACH_PER_MISS * max(HOLDS_ENOUGH - coverage, 0.0)
    return _LEAST_REACH + min(max(by_misses, 2 * if_normal), _MOST_REACH)


@dataclass(frozen=True)
class Trial:
    family: str
    estimate: Estimate
    by_fold: tuple[Estimate, ...] = ()
    way: int | None = None
    """Which of the estimate's widenings is used, if any."""
    spread: float | None = None
    scores: Scores | None = None
    wear_scores: Scores | None = None
    untested: str | None = None
    """Why it could not be fitted with some of the lives left out."""

    def model_of(self, estimate: Estimate) -> Model[Any]:
        return estimate.model if self.way is None else estimate.widenings[self.way](self.spread or 1.0)

    @property
    def score(self) -> float | None:
        return self.scores.score if self.scores else None

    @property
    def wear_score(self) -> float | None:
        return self.wear_scores.score if self.wear_scores else None

    @property
    def coverage(self) -> float | None:
        scores = self.wear_scores or self.scores
        return scores.coverage if scores else None

    @property
    def merit(self) -> float:
        return merit(self.score, self.coverage)

    @property
    def wear_merit(self) -> float:
        return merit(self.wear_score, self.coverage)


@dataclass(frozen=True)
class Contest:
    history: History
    folds: Sequence[Fold]
    hints: Hints
    is_auto: bool
    spread: Spread = HERE

    @property
    def is_sparse(self) -> bool:
        worn_out = self.history.failures - len(self.history.unforetold.lives)
        return worn_out < _ENOUGH_FAILURES and self.history.has_limits

    def enter(self, family: Family, *, calibrates: bool) -> Trial:
        """Raises `TooLittleData` if the family cannot be fitted at all."""
        estimate = self.history.estimate(family, self.hints, may_guess=self.is_auto)
        trial = Trial(family, estimate, way=0 if calibrates and estimate.widenings else None)
        hints = replace(self.hints, start=estimate.found_at)
        try:
            by_fold = tuple(fold.train.estimate(family, hints, may_guess=self.is_auto) for fold in self.folds)
        except TooLittleData as error:
            return replace(trial, untested=f"It could not be tested on lives left out. {error}")
        # Their errors are never asked for, and hold on to all their lives.
        by_fold = tuple(replace(each, standard_errors=dict) for each in by_fold)
        return self.judged(replace(trial, by_fold=by_fold))

    def types(self, trial: Trial) -> list[AssetType]:
        """One for each fold."""
        pairs = zip(self.folds, trial.by_fold, strict=False)
        return [fold.train.as_type(trial.model_of(estimate), estimate.other_modes) for fold, estimate in pairs]

    def _score(self, trial: Trial, *, to_a_level: bool) -> Scores:
        folds = [(spec, fold.test) for spec, fold in zip(self.types(trial), self.folds, strict=False)]
        return score_folds(folds, self.history.typical_life, to_a_level=to_a_level, spread=self.spread)

    def judged(self, trial: Trial) -> Trial:
        wear = None
        if self.is_sparse and isinstance(trial.estimate.model, ThresholdModel):
            wear = self._score(trial, to_a_level=True)
        scores = self._score(trial, to_a_level=False)
        return replace(trial, scores=scores, wear_scores=wear if wear and wear.tested else None)

    def calibrated(self, trial: Trial, best_so_far: float) -> Trial:
        """Unless it is so far behind that it cannot catch up."""
        if trial.way is None or trial.coverage is None or trial.scores is None:
            return trial
        if trial.wear_scores is None and (trial.score or -math.inf) < best_so_far - _reach(trial.coverage):
            return trial
        unwidened = trial.wear_scores or trial.scores

        def scores_at(way: int, factor: float) -> Scores:
            wider = replace(trial, way=way, spread=factor)
            return unwidened if factor == 1 else self._score(wider, to_a_level=trial.wear_scores is not None)

        _, way, factor = calibrate(scores_at, len(trial.estimate.widenings))
        found = replace(trial, way=way, spread=factor)
        return found if factor == 1 else self.judged(found)

    def blended(self, path: Trial, hazard: Trial) -> Trial | None:
        """The two averaged, if they agree on what the other modes are."""
        pairs = [(path.estimate, hazard.estimate), *zip(path.by_fold, hazard.by_fold, strict=True)]
        if any(first.other_modes != second.other_modes for first, second in pairs):
            return None
        whole, *by_fold = (
            replace(first, model=Blend(path=path.model_of(first), hazard=second.model), widenings=())
            for first, second in pairs
        )
        whole = replace(whole, standard_errors=lambda: {"path": path.estimate.standard_errors()})
        return self.judged(Trial("blend", whole, tuple(by_fold), spread=path.spread))

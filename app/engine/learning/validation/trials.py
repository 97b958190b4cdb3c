"""Trying the families: each is fitted to all the lives and to each fold, and its forecasts are scored."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

from scipy.special import ndtri

from app.engine.asset_type import AssetType
from app.engine.common.fields import Progress
from app.engine.common.tasks import INLINE, Runner
from app.engine.learning.data.lives import TooLittleData
from app.engine.learning.fitters.families import Family
from app.engine.learning.validation.calibration import HOLDS_ENOUGH, calibrate, merit
from app.engine.learning.validation.contest import Contest
from app.engine.learning.validation.scoring import HeldOut, Scores, Scoring, score_folds
from app.engine.models import AnyModel
from app.engine.models.base import ThresholdModel, WeibullTime
from app.engine.models.blend import Blend

CLOSE_BEHIND = 0.5
"""In score. A model of the path that is further behind the best is not worth pricing."""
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


class Fitted(NamedTuple):
    model: AnyModel
    other_modes: dict[str, WeibullTime]


@dataclass(frozen=True)
class Trial:
    """One family, or a blend of two, with how it did on held-out lives."""

    family: Family
    """For a blend, that of its path."""
    whole: Fitted
    log_likelihood: float
    warnings: list[str]
    is_widened: bool
    by_fold: tuple[Fitted, ...] = ()
    spread: float | None = None
    scores: Scores | None = None
    wear_scores: Scores | None = None
    untested: str | None = None
    """Why it could not be fitted with some of the lives held out."""

    @property
    def model(self) -> AnyModel:
        return self.whole.model

    @property
    def name(self) -> str:
        return self.model.family

    @property
    def is_blend(self) -> bool:
        return isinstance(self.model, Blend)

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

    def is_worth_calibrating(self, best_merit: float) -> bool:
        """Not if it is so far behind that it cannot catch up."""
        if not self.is_widened or self.coverage is None or self.scores is None:
            return False
        return self.wear_scores is not None or (self.score or -math.inf) >= best_merit - _reach(self.coverage)

    def types(self, contest: Contest) -> list[AssetType]:
        """One for each fold."""
        return [fold.train.as_type(*fitted) for fold, fitted in zip(contest.folds, self.by_fold, strict=False)]


def _fitted(contest: Contest, family: Family, fold: int | None, way: int | None, factor: float = 1.0) -> Fitted:
    estimate = contest.estimate(family, fold)
    model = estimate.model if way is None else estimate.widenings[way](factor)
    return Fitted(model, estimate.other_modes)  # type: ignore[arg-type]


def _scores(contest: Contest, trial: Trial, runner: Runner = INLINE, *, to_a_level: bool) -> Scores:
    folds = [HeldOut(spec, fold.test) for spec, fold in zip(trial.types(contest), contest.folds, strict=False)]
    return score_folds(folds, Scoring(contest.training.typical_life, to_a_level), runner)


def _scored(contest: Contest, trial: Trial, runner: Runner = INLINE) -> Trial:
    wear = None
    if contest.is_sparse and isinstance(trial.model, ThresholdModel):
        wear = _scores(contest, trial, runner, to_a_level=True)
    scores = _scores(contest, trial, runner, to_a_level=False)
    return replace(trial, scores=scores, wear_scores=wear if wear and wear.tested else None)


def try_family(contest: Contest, family: Family, _: Progress) -> Trial | str:
    """A task: fit a family and score it. Returns why not, if it cannot be fitted at all."""
    return _tried(contest, family, len(contest.folds))


def try_on_one_fold(contest: Contest, family: Family, _: Progress) -> Trial | str:
    """A task: the same with the first fold alone, which is enough to show that a family is hopeless."""
    return _tried(contest, family, 1)


def _tried(contest: Contest, family: Family, folds: int) -> Trial | str:
    try:
        estimate = contest.estimate(family)
    except TooLittleData as error:
        return str(error)
    way = 0 if contest.calibrates and estimate.widenings else None
    whole = _fitted(contest, family, None, way)
    trial = Trial(family, whole, estimate.log_likelihood, estimate.warnings, is_widened=way is not None)
    try:
        by_fold = tuple(_fitted(contest, family, fold, way) for fold in range(folds))
    except TooLittleData as error:
        return replace(trial, untested=f"It could not be tested on held-out lives. {error}")
    return _scored(contest, replace(trial, by_fold=by_fold))


def calibrate_trial(contest: Contest, trial: Trial, _: Progress) -> Trial:
    """A task: widen a trial's forecasts until their intervals hold."""
    unwidened = trial.wear_scores or trial.scores
    assert unwidened is not None

    def widened(way: int, factor: float) -> Trial:
        folds = [None, *range(len(trial.by_fold))]
        whole, *by_fold = (_fitted(contest, trial.family, fold, way, factor) for fold in folds)
        return replace(trial, whole=whole, by_fold=tuple(by_fold), spread=factor)

    def scores_at(way: int, factor: float) -> Scores:
        if factor == 1:
            return unwidened
        return _scores(contest, widened(way, factor), to_a_level=trial.wear_scores is not None)

    best = calibrate(scores_at, len(contest.estimate(trial.family).widenings))
    wider = widened(best.way, best.factor)
    return wider if best.factor == 1 else _scored(contest, wider)


def blend_trials(contest: Contest, path: Trial, hazard: Trial, runner: Runner) -> Trial | None:
    """The two averaged, if they agree on what the other modes are."""
    pairs = [(path.whole, hazard.whole), *zip(path.by_fold, hazard.by_fold, strict=True)]
    if any(first.other_modes != second.other_modes for first, second in pairs):
        return None
    whole, *by_fold = (Fitted(Blend(path=one.model, hazard=other.model), one.other_modes) for one, other in pairs)
    return _scored(contest, replace(path, whole=whole, by_fold=tuple(by_fold)), runner)

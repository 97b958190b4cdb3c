"""Fitting a type's history: one family, or the one whose forecasts do best on lives left out of the fit."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field, ValidationError

from app.engine.asset_type import AssetType
from app.engine.fields import Flag, Progress, Spec, no_progress, part_of
from app.engine.learning.estimate import Estimate, Hints
from app.engine.learning.families import FITS, Family
from app.engine.learning.lives import PastLife, TooLittleData, split, spread_evenly
from app.engine.learning.scoring import Scores, score_folds
from app.engine.learning.signals import learn_signal, prepared
from app.engine.models.base import Model, ThresholdModel
from app.engine.models.hidden_state import HiddenState
from app.engine.signal import Signal
from app.engine.wording import percent

FOLDS = 5
_MOST_TESTED, _MOST_REPLAYED = 200, 25_000  # Lives, and their readings.
_ENOUGH_FAILURES = 12
_HOPELESS = 0.7  # A score so far behind the best that no spread will make it up.


class FitOptions(Spec):
    family: Family | Literal["auto"] = "auto"
    calibrate: Flag | None = None
    """Set the spread so that intervals hold on lives left out. By default only `auto` does."""
    parts_differ: Flag | None = None
    """Whether each part has its own pace of wear. By default the data decide."""
    states: Annotated[int, Field(strict=True, ge=2, le=10)] | None = None
    """For hidden_state. By default, as many as the type's model has, or as there are labels."""


@dataclass
class Candidate:
    family: Family
    chosen: bool = False
    score: float | None = None
    """The mean log of the chance that its forecasts gave to what happened, on lives left out. More is better."""
    wear_score: float | None = None
    """With few failures: the same, with the time that each unfailed life took to reach a lower level counted too."""
    coverage: float | None = None
    spread: float | None = None
    """The factor that was put on the fitted variance."""
    log_likelihood: float | None = None
    skipped: str | None = None


@dataclass(frozen=True)
class FitResult:
    family: Family
    model: Model[Any]
    signal: Signal
    log_likelihood: float
    """At the maximum, before any spread is set."""
    standard_errors: dict[str, Any]
    candidates: list[Candidate]
    lives: int
    failures: int
    readings: int
    summary: str
    warnings: list[str]


@dataclass
class _Fold:
    signal: Signal
    train: list[PastLife]
    test: list[PastLife]


@dataclass
class _Trial:
    """One family, fitted to all the lives and to each fold."""

    candidate: Candidate
    estimate: Estimate
    folds: list[tuple[Estimate, _Fold]] = field(default_factory=list)
    widening: int | None = None
    scores: Scores | None = None

    def model(self, estimate: Estimate) -> Model[Any]:
        return (
            estimate.model if self.widening is None else estimate.widenings[self.widening](self.candidate.spread or 1.0)
        )


def signal_for(model: Model[Any], signal: Signal) -> Signal:
    """Of what was learnt, only what this model reads."""
    unused = {"threshold": not model.needs_threshold, "companion": getattr(model, "companion", None) is None}
    return signal.model_copy(update={name: None for name, is_unused in unused.items() if is_unused and signal.learnt})


def _estimate(family: Family, lives: list[PastLife], signal: Signal, hints: Hints) -> Estimate:
    try:
        with np.errstate(all="ignore"):
            estimate = FITS[family](lives, signal, hints)
        AssetType(time_unit="unit", model=estimate.model, signal=signal_for(estimate.model, signal))
    except (ValidationError, np.linalg.LinAlgError, ArithmeticError) as error:
        why = error.errors()[0]["msg"] if isinstance(error, ValidationError) else "the search broke down"
        raise TooLittleData(f"The readings give no usable model of this family ({why}).") from None
    if not math.isfinite(estimate.log_likelihood):
        raise TooLittleData("The readings give no usable model of this family (its likelihood is not finite).")
    return estimate


def _some(lives: list[PastLife], most: int, most_readings: int) -> list[PastLife]:
    """Enough of the lives to judge by, the failed ones first, and few enough to replay many times."""
    each = sum(len(life.ages) for life in lives) / max(len(lives), 1)
    room = min(most, max(int(most_readings / max(each, 1)), 3))
    failed, others = [life for life in lives if life.failed], [life for life in lives if not life.failed]
    share = max(room * len(failed) // max(len(lives), 1), min(len(failed), _ENOUGH_FAILURES // FOLDS + 1))
    return [
        group[index]
        for group, count in ((failed, share), (others, max(room - share, 1)))
        for index in spread_evenly(len(group), count)
    ]


class _Contest:
    def __init__(self, spec: AssetType, lives: Sequence[PastLife], options: FitOptions) -> None:
        self.signal, self.notes = learn_signal(lives, spec.signal)
        self.raw, self.lives, self.given = lives, prepared(lives, self.signal), spec.signal
        self.hints = Hints(spec.model, spec.inspection_interval, options.parts_differ, options.states)
        self.failures = sum(life.failed for life in self.lives)
        self.typical = float(np.mean([life.end for life in self.lives])) or 1.0
        self.is_sparse = self.failures < _ENOUGH_FAILURES and not self.signal.learnt
        self.folds: list[_Fold] = []

    def make_folds(self) -> None:
        marked = [replace(raw, failed=life.failed) for raw, life in zip(self.raw, self.lives, strict=True)]
        raw_of, has_readings = dict(zip(marked, self.raw, strict=True)), any(len(life.ages) for life in marked)
        for train, test in (
            split(marked, FOLDS, by_asset=len({life.asset_id for life in marked}) >= FOLDS) if len(marked) > 2 else ()
        ):
            train, test = (
                [raw_of[life] for life in train],
                [raw_of[life] for life in test if len(life.ages) or not has_readings],
            )
            signal = learn_signal(train, self.given)[0]
            tested = _some(prepared(test, signal), _MOST_TESTED // FOLDS, _MOST_REPLAYED // FOLDS)
            self.folds.append(_Fold(signal, prepared(train, signal), tested))

    def enter(self, trial: _Trial) -> None:
        """Fit each fold. Raises `TooLittleData` if the family cannot do without some of the lives."""
        hints = replace(self.hints, start=trial.estimate.found_at)
        trial.folds = [(_estimate(trial.candidate.family, fold.train, fold.signal, hints), fold) for fold in self.folds]

    def score(self, trial: _Trial, *, to_a_level: bool) -> Scores:
        folds = [
            (trial.model(estimate), signal_for(estimate.model, fold.signal), fold.test)
            for estimate, fold in trial.folds
        ]
        return score_folds(folds, self.typical, to_a_level=to_a_level)

    def judge(self, trial: _Trial) -> None:
        candidate, trial.scores = trial.candidate, self.score(trial, to_a_level=False)
        candidate.score = trial.scores.score if len(trial.scores.by_life) else None
        candidate.coverage = trial.scores.coverage
        if (
            self.is_sparse
            and isinstance(trial.estimate.model, ThresholdModel)
            and (wear := self.score(trial, to_a_level=True)).tested
        ):
            candidate.wear_score, candidate.coverage = wear.score, wear.coverage

    def calibrate(self, trial: _Trial) -> None:
        """For each way to widen, the least factor at which the intervals hold; then the way that scores best."""
        best: tuple[float, int, float] | None = None
        for way in range(len(trial.estimate.widenings)):
            trial.widening = way
            found = self._least_factor(trial)
            best = max(best or found, found)
        if best:
            _, trial.widening, trial.candidate.spread = best

    def _least_factor(self, trial: _Trial) -> tuple[float, int, float]:
        def at(log_factor: float) -> Scores:
            trial.candidate.spread = math.exp(log_factor)
            return self.score(trial, to_a_level=self.is_sparse)

        low, high = 0.0, 0.0
        below = above = at(0.0)
        # Few lives tell the coverage only roughly, and erring wide is the cheaper mistake.
        wanted = 0.9 + min(0.3 / max(above.tested, 1), 0.05)
        best = (_merit(above.score, above.coverage) if above.tested else -np.inf, 0.0)
        while above.tested and (above.coverage or 0) < wanted:
            low, below, high = high, above, high + 1.1
            above = at(high)
            best = max(best, (_merit(above.score, above.coverage), high))
            if high > 7 or above.score < below.score - 0.3:  # The model is wrong in a way that width cannot mend.
                return best[0], trial.widening or 0, math.exp(best[1])
        gained = (above.coverage or 0) - (below.coverage or 0)
        share = min((wanted - (below.coverage or 0)) / gained, 1.0) if gained > 0 else 1.0
        score = below.score + share * (above.score - below.score) if above.tested else -np.inf
        return score, trial.widening or 0, math.exp(low + share * (high - low))


def _merit(score: float | None, coverage: float | None) -> float:
    """A score, less a penalty for intervals that do not hold: being sure and wrong is the worse fault."""
    return -np.inf if score is None else score - 3 * max(0.88 - (0.88 if coverage is None else coverage), 0.0)


def _families(contest: _Contest) -> dict[Family, str | None]:
    """Each family, with why it is not tried."""
    has_labels = any(life.labels for life in contest.lives) or isinstance(contest.hints.current, HiddenState)
    has_numbers = any(np.isfinite(life.values).any() for life in contest.lives)
    needs: dict[Family, str | None] = dict.fromkeys(FITS, None if has_numbers else "It needs numeric readings.")
    needs["weibull"] = None
    needs["hidden_state"] = None if has_labels else "It is tried only for labels, or for a type that has it already."
    return needs


def _choose(contest: _Contest, trials: list[_Trial]) -> tuple[_Trial, list[str]]:
    by_age = next((trial for trial in trials if trial.candidate.family == "weibull"), None)
    rivals = [trial for trial in trials if trial is not by_age and trial.candidate.score is not None]
    wearing = [trial for trial in rivals if trial.candidate.wear_score is not None]
    if wearing:  # A few failures are a poor judge beside all the wear that has been seen.
        return max(wearing, key=lambda trial: _merit(trial.candidate.wear_score, trial.candidate.coverage)), []
    if not rivals:
        return by_age or trials[0], []
    best = max(rivals, key=lambda trial: _merit(trial.candidate.score, trial.candidate.coverage))
    if (
        by_age is None
        or by_age.scores is None
        or best.scores is None
        or len(by_age.scores.by_life) != len(best.scores.by_life)
    ):
        return best, []
    gains = best.scores.by_life[:, 0] - by_age.scores.by_life[:, 0]
    if len(gains) > 1 and gains.mean() > max(2 * gains.std(ddof=1) / math.sqrt(len(gains)), 0.02):
        return best, []
    return by_age, [
        "The readings say nothing that age does not: no model of them forecast clearly better. So the model is weibull."
    ]


def fit(
    spec: AssetType,
    lives: Sequence[PastLife],
    options: FitOptions | None = None,
    progress: Progress = no_progress,
    *,
    is_final: bool = True,
) -> FitResult:
    """Without `is_final`, standard errors and checks that would not change the model are spared."""
    options = options or FitOptions()
    if not lives:
        raise TooLittleData("The type's assets have no history yet. Import readings, events or lifetimes first.")
    contest, is_auto = _Contest(spec, lives, options), options.family == "auto"
    calibrates = is_auto if options.calibrate is None else options.calibrate
    families = _families(contest) if options.family == "auto" else {options.family: None}
    if is_auto or calibrates or is_final:
        contest.make_folds()
    candidates, trials = [Candidate(family, skipped=why) for family, why in families.items()], []
    for index, candidate in enumerate(candidates):
        part_of(progress, 0, 2)(index / len(candidates))
        try:
            if candidate.skipped is None:
                trials.append(
                    trial := _Trial(
                        candidate, _estimate(candidate.family, contest.lives, contest.signal, contest.hints)
                    )
                )
                candidate.log_likelihood = trial.estimate.log_likelihood
                contest.enter(trial)
                trial.widening = 0 if calibrates and trial.estimate.widenings else None
                contest.judge(trial)
        except TooLittleData as error:
            candidate.skipped = (
                f"{'It could not be tested on lives left out. ' * (candidate.log_likelihood is not None)}{error}"
            )
    if not trials:
        reasons = {each.skipped: each.family for each in reversed(candidates) if not families[each.family]}
        raise TooLittleData(
            " ".join([*contest.notes, *(f"For {family}: {why}" for why, family in reversed(reasons.items()))][:4])
        )
    _calibrate_contenders(contest, [trial for trial in trials if trial.widening is not None], part_of(progress, 1, 2))
    winner, notes = _choose(contest, trials)
    winner.candidate.chosen = True
    model, candidate = winner.model(winner.estimate), winner.candidate
    if is_auto and candidate.family == "weibull" and not notes and any(len(life.ages) for life in lives):
        notes = [
            "The readings say nothing that could be used: no model of them could be fitted and tested. So "
            "the model is weibull."
        ]
    with np.errstate(all="ignore"):
        errors = winner.estimate.standard_errors() if is_final else {}
    signal = signal_for(model, contest.signal)
    return FitResult(
        family=candidate.family,
        model=model,
        signal=signal,
        log_likelihood=winner.estimate.log_likelihood,
        standard_errors=errors,
        candidates=sorted(
            candidates, key=lambda each: (not each.chosen, -(each.score if each.score is not None else -np.inf))
        ),
        lives=len(lives),
        failures=contest.failures,
        readings=sum(len(life.ages) for life in lives),
        summary=model.describe(spec.time_unit, signal),
        warnings=[*notes, *contest.notes, *winner.estimate.warnings, *_cautions(contest, candidate, calibrates)],
    )


def _calibrate_contenders(contest: _Contest, trials: list[_Trial], progress: Progress) -> None:
    def merit(trial: _Trial) -> float:
        return next((each for each in (trial.candidate.wear_score, trial.candidate.score) if each is not None), -np.inf)

    best = -np.inf
    for index, trial in enumerate(sorted(trials, key=merit, reverse=True)):
        progress(index / len(trials))
        # A model that is far behind, though its intervals are not far too narrow, cannot catch up.
        is_hopeless = (
            merit(trial) < best - _HOPELESS * (1 if (trial.candidate.coverage or 0) > 0.5 else 2)
            and not contest.is_sparse
        )
        if trial.candidate.coverage is not None and not is_hopeless:
            contest.calibrate(trial)
            contest.judge(trial)
            best = max(best, merit(trial))


def _cautions(contest: _Contest, chosen: Candidate, is_calibrated: bool) -> list[str]:
    cautions = []
    if contest.failures < 5:
        seen = f"Only {contest.failures} of the lives" if contest.failures else "None of the lives"
        cautions.append(
            f"{seen} ended in failure, so take the forecasts as rough, and fit again as more history comes."
        )
    if chosen.coverage is None:
        cautions.append(
            "There are too few lives to test the forecasts on any left out, so their intervals may be too narrow."
        )
    elif chosen.coverage < 0.8:
        cure = "" if is_calibrated else " Fit with calibrate, or with the family auto, to widen them."
        cautions.append(
            f"On lives left out of the fit, its 90% intervals held only {percent(chosen.coverage)} of the time.{cure}"
        )
    return cautions

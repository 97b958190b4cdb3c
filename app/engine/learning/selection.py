"""Fitting a type's history: one family, or the one that does best on held-out lives."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from app.engine.asset_type import AssetType
from app.engine.common.fields import Progress, no_progress
from app.engine.common.tasks import INLINE, Runner
from app.engine.learning.costing.advice_cost import long_run_of, risks_in_fold
from app.engine.learning.costing.choice import Choice, choose
from app.engine.learning.costing.continuation import carried_on
from app.engine.learning.covariates.duty import DutyStudy
from app.engine.learning.covariates.effects import duty_warnings, effects_of, from_zero, may_count_from_zero
from app.engine.learning.data.lives import PastLife, TooLittleData, sample
from app.engine.learning.data.screening import screened
from app.engine.learning.data.usual_load import at_the_usual_load
from app.engine.learning.fitters.families import FAMILIES
from app.engine.learning.results import summary
from app.engine.learning.results.applying import LearntSettings
from app.engine.learning.results.fit_result import Candidate, FitResult
from app.engine.learning.validation.contest import Contest
from app.engine.learning.validation.contest import FitOptions as FitOptions
from app.engine.learning.validation.entrants import try_families, why_not_tried
from app.engine.learning.validation.folds import TrainingSet, signal_for
from app.engine.learning.validation.scoring import HeldOut
from app.engine.learning.validation.trials import Trial
from app.engine.monitoring.trend import LEAST_READINGS
from app.engine.spec.duty import Duty, Pace
from app.engine.spec.policy import LongRun

# For the long run of a model that was not tested on folds: so many of its own lives, with so many readings in all.
_LIVES_FOLLOWED = 150
_READINGS_FOLLOWED = 20_000
_SHARE_OF_DRAWS = 0.1  # Of the usual number. One average over all lives needs fewer than a comparison does.
_SHARE_OF_TRIALS = 0.8  # Of a fit's time, for its progress.


def _long_run(choice: Choice, training: TrainingSet, interval: float | None) -> LongRun | None:
    if choice.advice or not choice.winner.model.learns_from_readings:
        return choice.advice.long_run if choice.advice else None
    spec = training.as_type(*choice.winner.whole)
    lives = sample([life for life in training.lives if life.watched], _LIVES_FOLLOWED, _READINGS_FOLLOWED)
    whole = carried_on(spec, lives, training.lives, _SHARE_OF_DRAWS)
    risks = risks_in_fold(training.scale(interval), HeldOut(spec, whole.lives))
    return long_run_of(risks, whole)


def _standard_errors(contest: Contest, winner: Trial) -> dict[str, Any]:
    with np.errstate(all="ignore"):
        errors = contest.estimate(winner.family).standard_errors()
    return {"path": errors} if winner.is_blend else errors


def _candidates(choice: Choice, untried: dict[str, str]) -> list[Candidate]:
    costs = {family: weighed.cost_rate for family, weighed in choice.weighed.items()}
    candidates = [
        Candidate(
            family=trial.name,
            chosen=trial is choice.winner,
            score=trial.score,
            wear_score=trial.wear_score,
            coverage=trial.coverage,
            spread=trial.spread,
            log_likelihood=trial.log_likelihood,
            skipped=trial.untested,
            cost=costs[trial.name] / min(costs.values()) if trial.name in costs else None,
        )
        for trial in choice.trials
    ]
    candidates.sort(key=lambda each: (not each.chosen, math.inf if each.score is None else -each.score))
    return candidates + [Candidate(family, skipped=why) for family, why in untried.items()]


def _with_duty(result: FitResult, duty: Duty, study: DutyStudy | None, lives: Sequence[PastLife]) -> FitResult:
    """From a fit at the usual duty to one at the duty's reference."""
    if not result.model.learns_from_readings:  # A density of times changes with their unit.
        seen = (life for life in lives if life.failed and life.watched and life.between is None)
        change = sum(math.log(duty.life_factor(life.attributes or {})) for life in seen)
        result = replace(result, log_likelihood=result.log_likelihood - change)
    if study is None:
        modes = {name: mode.stretched(math.exp(-duty.usual)) for name, mode in result.other_modes.items()}
        model = result.model.at_pace(Pace(-duty.usual, 0.0))
        return replace(result, model=model, other_modes=modes, duty=duty, standard_errors={})
    effects = effects_of(study.whole)
    result = replace(
        result,
        duty=duty,
        effects=effects.values,
        effect_intervals=effects.intervals,
        effects_in_words=effects.sentences,
        summary=" ".join([result.summary, "That is at the fleet's usual duty.", *effects.sentences]),
    )
    if result.model.learns_from_readings or result.other_modes or not may_count_from_zero(study.whole):
        return result
    model, errors = from_zero(study.whole, result.model)
    return replace(result, model=model, standard_errors=errors, duty=study.whole.duty(from_zero=True))


def fit(
    spec: AssetType,
    lives: Sequence[PastLife],
    options: FitOptions | None = None,
    progress: Progress = no_progress,
    *,
    is_final: bool = True,
    runner: Runner = INLINE,
) -> FitResult:
    """Learn a model, and whatever the type leaves open about its signal, from past lives.

    With the family `auto`, every family that suits the lives is fitted, and the one whose forecasts and advice do best
    on held-out lives is kept. Without `is_final`, standard errors and checks that would not change the model are
    spared. Raises `TooLittleData` if nothing can be fitted.

    >>> spec = AssetType(time_unit="day")
    >>> lives = [PastLife(f"P{end}", end, failed=True) for end in (310, 420, 480, 530, 610, 700)]
    >>> result = fit(spec, lives, FitOptions(family="weibull"))
    >>> round(result.applied_to(spec).new_life().median)
    515
    """
    if not lives:
        raise TooLittleData("The type's assets have no history yet. Import readings, events or lifetimes first.")
    options = options or FitOptions()
    contest = Contest(spec, at_the_usual_load(screened(lives, spec.signal), spec), options, is_final)
    training = contest.training
    untried = {family: why for family in FAMILIES if contest.is_auto and (why := why_not_tried(contest, family))}
    families = [family for family in FAMILIES if options.family in ("auto", family) and family not in untried]
    trials, refused = try_families(contest, families, runner, lambda share: progress(_SHARE_OF_TRIALS * share))
    has_trends = training.has_limits and any(len(life.ages) >= LEAST_READINGS for life in training.lives)
    if contest.is_auto and has_trends and not training.failures:  # Experience alone would be a step back from trends.
        trials = [trial for trial in trials if trial.model.learns_from_readings]
    if not trials:
        raise TooLittleData(summary.why_no_fit(spec, training, refused))
    choice = Choice(trials[0], trials)
    if contest.is_auto or contest.calibrates:
        choice = choose(contest, trials, runner, may_use_alarm=LearntSettings.may_set_alarm(spec))

    winner = choice.winner
    model = winner.model
    signal = signal_for(model, training.signal)
    result = FitResult(
        family=winner.name,
        model=model,
        signal=signal,
        other_modes=winner.whole.other_modes,
        caution=choice.advice.caution if choice.advice else 1.0,
        order_caution=choice.advice.order_caution if choice.advice else 1.0,
        alarm=choice.alarm,
        long_run=_long_run(choice, training, spec.inspection_interval),
        form_is_learnt=type(model) is not type(contest.hints.current),
        log_likelihood=winner.log_likelihood,
        standard_errors=_standard_errors(contest, winner) if is_final else {},
        candidates=_candidates(choice, refused | {str(family): why for family, why in untried.items()}),
        lives=len(lives),
        failures=training.failures,
        readings=sum(len(life.ages) for life in lives),
        summary=summary.summary(spec.time_unit, model, signal, choice),
        warnings=summary.warnings(spec, training, choice, is_auto=contest.is_auto, is_calibrated=contest.calibrates),
    )
    study = contest.duty_study
    if study:
        result.warnings.extend(duty_warnings(study))
    return _with_duty(result, contest.duty, study, training.lives) if contest.duty else result

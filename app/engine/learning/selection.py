"""Fitting a type's history: one family, or the one that does best on held-out lives."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import accumulate
from typing import Any

import numpy as np

from app.engine.asset_type import AssetType
from app.engine.common.fields import Progress, no_progress, part_of
from app.engine.common.tasks import INLINE, Runner
from app.engine.learning.costing.advice_cost import long_run_of, risks_in_fold
from app.engine.learning.costing.choice import Choice, choose
from app.engine.learning.costing.continuation import carried_on
from app.engine.learning.covariates.duty import DutyStudy
from app.engine.learning.covariates.effects import duty_warnings, effects_of, from_zero, may_count_from_zero
from app.engine.learning.data.lives import PastLife, TooLittleData, sample
from app.engine.learning.data.screening import screened
from app.engine.learning.data.usual_load import at_the_usual_load
from app.engine.learning.fitters.families import FAMILIES, Family
from app.engine.learning.results import summary
from app.engine.learning.results.applying import LearntSettings
from app.engine.learning.results.fit_result import Candidate, FitResult
from app.engine.learning.validation.contest import Contest
from app.engine.learning.validation.contest import FitOptions as FitOptions
from app.engine.learning.validation.folds import TrainingSet, signal_for
from app.engine.learning.validation.scoring import HeldOut
from app.engine.learning.validation.trials import Trial, calibrate_trial, try_family
from app.engine.monitoring.trend import LEAST_READINGS
from app.engine.spec.duty import Duty, Pace

# For the long run of a model that was not tested on folds: so many of its own lives, with so many readings in all.
_LIVES_FOLLOWED = 150
_READINGS_FOLLOWED = 20_000
_CHALLENGER_MUST_GAIN = 2.5  # In log-likelihood: the lives must be twelve times as likely.
_LEAST_SHARE_FAILED = 0.4  # The lognormal's risk falls at high ages, which keeps old parts. The record must reach them.
_SHARE_OF_DRAWS = 0.1  # Of the usual number. One average over all lives needs fewer than a comparison does.
_SHARE_OF_TRIALS = 0.8  # Of a fit's time, for its progress.


def _why_no_challenge(contest: Contest, challenger: Family, holder: Family) -> str | None:
    """The two differ in the tails, where lives are few. So the holder stays unless the lives plainly say otherwise."""
    training = contest.training
    try:
        held = contest.estimate(holder)
        if held.other_modes or training.expected_life:
            return "It is not tried beside other modes or an expected life."
        gain = contest.estimate(challenger).log_likelihood - held.log_likelihood
    except TooLittleData as error:
        return str(error)
    if gain <= _CHALLENGER_MUST_GAIN:
        return f"It does not fit the lives clearly better than the {holder.title()}."
    if training.failures < _LEAST_SHARE_FAILED * len(training.lives):
        return (
            f"It fits the lives better than the {holder.title()}, but most were cut short, and its hopeful view of old "
            "parts is untested. Name it as the family to use it."
        )
    return None


def _why_not_tried(contest: Contest, family: Family) -> str | None:
    traits = FAMILIES[family]
    lives = contest.training.lives
    if traits.challenges:
        return _why_no_challenge(contest, family, traits.challenges)
    if traits.learns_from == "paths" and not any(np.isfinite(life.values).any() for life in lives):
        return "It needs numeric readings."
    if traits.learns_from == "sensors" and not any(len(life.ages) for life in lives):
        return "It needs readings."
    if traits.learns_from == "grades":
        own_form = contest.hints.current
        if not any(life.labels for life in lives) and not (own_form and own_form.reading_interval):
            return "It is tried only for labels, or for a type that has it already."
    return None


def _try_families(
    contest: Contest, families: list[Family], runner: Runner, progress: Progress
) -> tuple[list[Trial], dict[str, str]]:
    """The trials, the best first, and why each of the other families could not be fitted."""

    def try_all(some: list[Family], progress: Progress) -> dict[Family, Trial | str]:
        """The later families take the longest, so they begin first."""
        return dict(zip(some, runner.map(try_family, contest, some[::-1], progress)[::-1], strict=True))

    later = [family for family in families if FAMILIES[family].needs_failures and contest.is_sparse]
    tried = try_all([family for family in families if family not in later], part_of(progress, 0, 2))
    if any(isinstance(each, Trial) and each.wear_scores for each in tried.values()):
        tried |= dict.fromkeys(
            later, "It learns from failures alone, and they are few beside the wear that has been seen."
        )
    else:
        tried |= try_all(later, no_progress)
    trials = [each for family in families if isinstance(each := tried[family], Trial)]
    refused: dict[str, str] = {family: each for family in families if isinstance(each := tried[family], str)}
    trials.sort(key=lambda trial: -max(trial.wear_merit, trial.merit))
    return _calibrated(contest, trials, runner, part_of(progress, 1, 2)), refused


def _calibrated(contest: Contest, trials: list[Trial], runner: Runner, progress: Progress) -> list[Trial]:
    """Those that cannot catch up with the ones before them stay as they are."""
    merits_before = accumulate((trial.merit for trial in trials), max, initial=-math.inf)
    hopeful = [trial for trial, best in zip(trials, merits_before, strict=False) if trial.is_worth_calibrating(best)]
    wider = {trial.family: trial for trial in runner.map(calibrate_trial, contest, hopeful, progress)}
    return [wider.get(trial.family, trial) for trial in trials]


def _with_own_long_run(choice: Choice, training: TrainingSet, interval: float | None) -> Choice:
    if choice.long_run is not None or not choice.winner.model.learns_from_readings:
        return choice
    spec = training.as_type(*choice.winner.whole)
    lives = sample([life for life in training.lives if life.watched], _LIVES_FOLLOWED, _READINGS_FOLLOWED)
    whole = carried_on(spec, lives, training.lives, _SHARE_OF_DRAWS)
    risks = risks_in_fold(training.scale(interval), HeldOut(spec, whole.lives))
    return replace(choice, long_run=long_run_of(risks, whole))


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
    untried = {family: why for family in FAMILIES if contest.is_auto and (why := _why_not_tried(contest, family))}
    families = [family for family in FAMILIES if options.family in ("auto", family) and family not in untried]
    trials, refused = _try_families(contest, families, runner, lambda share: progress(_SHARE_OF_TRIALS * share))
    has_trends = training.has_limits and any(len(life.ages) >= LEAST_READINGS for life in training.lives)
    if contest.is_auto and has_trends and not training.failures:  # Experience alone would be a step back from trends.
        trials = [trial for trial in trials if trial.model.learns_from_readings]
    if not trials:
        raise TooLittleData(summary.why_no_fit(spec, training, refused))
    choice = Choice(trials[0], trials)
    if contest.is_auto or contest.calibrates:
        choice = choose(contest, trials, runner, may_use_alarm=LearntSettings.may_set_alarm(spec))
    choice = _with_own_long_run(choice, training, spec.inspection_interval)

    winner = choice.winner
    model = winner.model
    signal = signal_for(model, training.signal)
    result = FitResult(
        family=winner.name,
        model=model,
        signal=signal,
        other_modes=winner.whole.other_modes,
        caution=choice.caution,
        alarm=choice.alarm,
        long_run=choice.long_run,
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

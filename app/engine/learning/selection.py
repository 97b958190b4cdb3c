"""Fitting a type's history: one family, or the one that does best on lives left out of the fit."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from app.engine.asset_type import AssetType
from app.engine.duty import Duty, Pace
from app.engine.fields import Flag, Progress, Spec, no_progress, part_of
from app.engine.learning import findings
from app.engine.learning.choice import Choice, choose
from app.engine.learning.continuation import carried_on
from app.engine.learning.duty import DutyStudy, at_usual_duty
from app.engine.learning.effects import duty_warnings, effects_of, from_zero, may_count_from_zero
from app.engine.learning.estimate import Hints
from app.engine.learning.families import FITS, Family
from app.engine.learning.folds import History, make_folds, signal_for
from app.engine.learning.lessons import Lessons
from app.engine.learning.lives import PastLife, TooLittleData, sample
from app.engine.learning.trials import Contest, Trial
from app.engine.learning.weighing import accounts_for, long_run_of, risks_of
from app.engine.models.base import Model, WeibullTime
from app.engine.models.hidden_state import HiddenState
from app.engine.models.trend import LEAST_READINGS
from app.engine.policy import Alarm, LongRun
from app.engine.signal import Signal
from app.engine.spread import HERE, Spread

# For the long run of a model that was not tested on folds: so many of its own lives, with so many readings in all.
_LIVES_FOLLOWED = 150
_READINGS_FOLLOWED = 20_000
_LOGNORMAL_MUST_GAIN = 2.5  # In log-likelihood: the lives must be twelve times as likely.
_LEAST_SHARE_FAILED = 0.4  # Its risk falls at high ages, and so says to keep old parts. The record must reach them.
_NEED_FAILURES = ("countdown", "delay_time", "hazard")  # They are tried after the threshold families.
_SHARE_OF_DRAWS = 0.1  # Of the usual number. One average over all lives needs fewer than a comparison does.
_SHARE_OF_TRIALS = 0.8  # Of a fit's time, for its progress.


class FitOptions(Spec):
    family: Family | Literal["auto"] = "auto"
    calibrate: Flag | None = None
    """Set the spread and the caution by lives left out. By default only `auto` and `hazard` do."""
    parts_differ: Flag | None = None
    """Whether each part has its own pace of wear. By default the data decide."""
    states: Annotated[int, Field(strict=True, ge=2, le=10)] | None = None
    """For hidden_state. By default, as many as the type's model has, or as there are labels."""


@dataclass
class Candidate:
    family: str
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
    cost: float | None = None
    """For those that came close: what their advice cost on lives left out, as a multiple of the least."""


@dataclass(frozen=True)
class FitResult:
    family: str
    model: Model[Any]
    signal: Signal
    other_modes: dict[str, WeibullTime]
    caution: float
    alarm: Alarm | None
    long_run: LongRun | None
    form_is_learnt: bool
    """The model's labels, onset level or offset are not those of a model that the plant had set."""
    log_likelihood: float
    """At the maximum, before any spread is set."""
    standard_errors: dict[str, Any]
    candidates: list[Candidate]
    lives: int
    failures: int
    readings: int
    summary: str
    warnings: list[str]
    duty: Duty | None = None
    effects: dict[str, float] = field(default_factory=dict)
    effect_intervals: dict[str, list[float]] = field(default_factory=dict)
    effects_in_words: list[str] = field(default_factory=list)

    def applied_to(self, spec: AssetType) -> AssetType:
        lessons = Lessons.model_construct(**{name: getattr(self, name) for name in Lessons.model_fields})
        return lessons.applied_to(spec)


def _why_not_lognormal(history: History, hints: Hints) -> str | None:
    """The two differ in the tails, where lives are few. So the Weibull stays unless the lives plainly say otherwise."""
    try:
        weibull = history.estimate("weibull", hints, may_guess=True)
        if weibull.other_modes or history.expected_life:
            return "It is not tried beside other modes or an expected life."
        gain = history.estimate("lognormal", hints, may_guess=True).log_likelihood - weibull.log_likelihood
    except TooLittleData as error:
        return str(error)
    if gain <= _LOGNORMAL_MUST_GAIN:
        return "It does not fit the lives clearly better than the Weibull."
    if history.failures < _LEAST_SHARE_FAILED * len(history.lives):
        return (
            "It fits the lives better than the Weibull, but most were cut short, and its hopeful view of old parts "
            "is untested. Name it as the family to use it."
        )
    return None


def _families(history: History, hints: Hints) -> dict[Family, str | None]:
    """Each family, with why it is not tried."""
    has_labels = any(life.labels for life in history.lives)
    has_numbers = any(np.isfinite(life.values).any() for life in history.lives)
    needs: dict[Family, str | None] = dict.fromkeys(FITS, None if has_numbers else "It needs numeric readings.")
    needs["weibull"] = None
    needs["lognormal"] = _why_not_lognormal(history, hints)
    needs["hazard"] = None if any(len(life.ages) for life in history.lives) else "It needs readings."
    needs["hidden_state"] = None
    if not has_labels and not isinstance(hints.current, HiddenState):
        needs["hidden_state"] = "It is tried only for labels, or for a type that has it already."
    return needs


def _try_families(
    contest: Contest, families: dict[Family, str | None], calibrates: bool, progress: Progress
) -> tuple[list[Trial], dict[str, str]]:
    """The trials, and why each of the other families could not be fitted."""

    def enter(family: Family, _: Progress) -> Trial | str:
        try:
            return contest.enter(family, calibrates=calibrates)
        except TooLittleData as error:
            return str(error)

    def enter_all(some: list[Family], progress: Progress) -> dict[Family, Trial | str]:
        """The later families take the longest, so they begin first."""
        return dict(zip(some, contest.spread.map(enter, some[::-1], progress)[::-1], strict=True))

    tried = [family for family, why_not in families.items() if why_not is None]
    later = [family for family in tried if family in _NEED_FAILURES and contest.is_sparse]
    found = enter_all([family for family in tried if family not in later], part_of(progress, 0, 2))
    if any(isinstance(each, Trial) and each.wear_scores for each in found.values()):
        found |= dict.fromkeys(
            later, "It learns from failures alone, and they are few beside the wear that has been seen."
        )
    else:
        found |= enter_all(later, no_progress)
    trials = [each for family in tried if isinstance(each := found[family], Trial)]
    refused: dict[str, str] = {family: each for family in tried if isinstance(each := found[family], str)}
    trials.sort(key=lambda trial: -max(trial.wear_merit, trial.merit))
    best = -math.inf
    for index, trial in enumerate(trials):
        part_of(progress, 1, 2)(index / len(trials))
        trials[index] = contest.calibrated(trial, best)
        best = max(best, trials[index].merit)
    return trials, refused


def _with_own_long_run(choice: Choice, history: History, interval: float | None) -> Choice:
    winner = choice.winner
    model = winner.model_of(winner.estimate)
    if choice.long_run is not None or not model.learns_from_readings:
        return choice
    spec = history.as_type(model, winner.estimate.other_modes)
    lives = sample([life for life in history.lives if life.watched], _LIVES_FOLLOWED, _READINGS_FOLLOWED)
    whole = carried_on(spec, lives, history.lives, _SHARE_OF_DRAWS)
    return replace(choice, long_run=long_run_of(risks_of([spec], [whole], history.scale(interval)), whole))


def _candidates(choice: Choice, untried: dict[str, str]) -> list[Candidate]:
    costs = {family: weighed.cost_rate for family, weighed in choice.weighed.items()}
    found = [
        Candidate(
            family=trial.family,
            chosen=trial is choice.winner,
            score=trial.score,
            wear_score=trial.wear_score,
            coverage=trial.coverage,
            spread=trial.spread,
            log_likelihood=trial.estimate.log_likelihood,
            skipped=trial.untested,
            cost=costs[trial.family] / min(costs.values()) if trial.family in costs else None,
        )
        for trial in choice.trials
    ]
    found.sort(key=lambda each: (not each.chosen, math.inf if each.score is None else -each.score))
    return found + [Candidate(family, skipped=why) for family, why in untried.items()]


def _plants_duty(spec: AssetType) -> Duty | None:
    return spec.duty if spec.duty and not spec.duty.learnt else None


def _duty_study(spec: AssetType, lives: Sequence[PastLife], history: History, options: FitOptions) -> DutyStudy | None:
    """Grades are read at fixed periods, which scaling lives in time would upset."""
    is_periodic = options.family == "hidden_state" or (
        options.family == "auto" and (isinstance(spec.model, HiddenState) or any(life.labels for life in lives))
    )
    if is_periodic or _plants_duty(spec) or not any(life.attributes for life in lives):
        return None
    return DutyStudy.of(lives, history.lives, history.signal, options.family)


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
    spread: Spread = HERE,
) -> FitResult:
    """Without `is_final`, standard errors and checks that would not change the model are spared."""
    options = options or FitOptions()
    if not lives:
        raise TooLittleData("The type's assets have no history yet. Import readings, events or lifetimes first.")
    is_auto = options.family == "auto"
    calibrates = options.family in ("auto", "hazard") if options.calibrate is None else options.calibrate
    history = History.of(spec, lives)
    study = _duty_study(spec, lives, history, options)
    duty = study.whole.duty() if study else _plants_duty(spec)
    if duty:
        history = History.of(spec, at_usual_duty(duty, lives))

    def duty_of(some: Sequence[PastLife]) -> Duty | None:
        return study.duty_of(some) if study and duty else duty

    # A form that an earlier fit learnt has seen every life, and would carry them into their own test.
    own_form = None if spec.was_learnt("model") else spec.model
    hints = Hints(own_form, spec.inspection_interval, options.parts_differ, options.states)
    folds = make_folds(spec, lives, history, duty_of) if is_auto or calibrates or is_final else []
    contest = Contest(history, folds, hints, is_auto, spread)
    spread.share(contest, *(life for fold in folds for life in fold.test))

    families: dict[Family, str | None]
    families = _families(history, hints) if options.family == "auto" else {options.family: None}
    trials, refused = _try_families(contest, families, calibrates, lambda share: progress(_SHARE_OF_TRIALS * share))
    has_trends = history.has_limits and any(len(life.ages) >= LEAST_READINGS for life in history.lives)
    if is_auto and has_trends and not history.failures:  # Experience alone would be a step back from the trends.
        trials = [trial for trial in trials if trial.estimate.model.learns_from_readings]
    if not trials:
        raise TooLittleData(findings.why_no_fit(spec, history, refused))
    choice = Choice(trials[0], trials)
    if is_auto or calibrates:
        scale = history.scale(spec.inspection_interval)
        choice = choose(contest, trials, accounts_for(spec), scale, may_use_alarm=Lessons.may_set_alarm(spec))
    choice = _with_own_long_run(choice, history, spec.inspection_interval)

    winner = choice.winner
    model = winner.model_of(winner.estimate)
    signal = signal_for(model, history.signal)
    with np.errstate(all="ignore"):
        errors = winner.estimate.standard_errors() if is_final else {}
    result = FitResult(
        family=winner.family,
        model=model,
        signal=signal,
        other_modes=winner.estimate.other_modes,
        caution=choice.caution,
        alarm=choice.alarm,
        long_run=choice.long_run,
        form_is_learnt=type(model) is not type(own_form),
        log_likelihood=winner.estimate.log_likelihood,
        standard_errors=errors,
        candidates=_candidates(choice, refused | {str(family): why for family, why in families.items() if why}),
        lives=len(lives),
        failures=history.failures,
        readings=sum(len(life.ages) for life in lives),
        summary=findings.summary(spec.time_unit, model, signal, choice),
        warnings=findings.warnings(spec, history, choice, is_auto=is_auto, is_calibrated=calibrates),
    )
    if study:
        result.warnings.extend(duty_warnings(study))
    return _with_duty(result, duty, study, history.lives) if duty else result

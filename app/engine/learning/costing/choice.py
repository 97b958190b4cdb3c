"""Choosing among the tried families, by their forecasts and by what their advice would have cost."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from app.engine.common.tasks import Runner
from app.engine.decisions.risks import Risks, Scale
from app.engine.learning.costing.accounts import Accounts
from app.engine.learning.costing.advice_cost import (
    Weighed,
    accounts_for,
    foresight,
    risks_in_fold,
    saving,
    weigh_by_age,
    weigh_risks,
)
from app.engine.learning.costing.baselines import fixed_alarm
from app.engine.learning.costing.continuation import WholeLives, carried_on
from app.engine.learning.data.lives import sample
from app.engine.learning.validation.contest import Contest
from app.engine.learning.validation.folds import TrainingSet
from app.engine.learning.validation.scoring import HeldOut
from app.engine.learning.validation.trials import Trial, blend_trials
from app.engine.spec.policy import Alarm, LongRun, Practice

_PATHS_WEIGHED = 2  # The best models of the signal's path. Weighing one takes as long as calibrating it.
_CLOSE_BEHIND = 0.5  # In score.
# Costs on a few failures are noisy and the score is steady, so both count: one unit of score as 10% of cost.
_SCORE_WORTH = 0.1
# A blend is twice as hard to explain, and its path is not looked at often enough to show every alarm.
_BLEND_MUST_SAVE = 0.05
_LEAST_GAIN = 0.02  # In score, over age alone.
_CONVINCING_FORESIGHT = math.log(100)
# An alarm gives no date to plan by, so it must be cheaper by so many standard errors, and by such a share. The bar is
# higher where chance alone would pick the best of many levels, and where the model is cautious for want of failures.
_CLEARLY = 1.0
_CLEARLY_ON_NOISE = 2.5
_LEAST_SAVING = 0.03
_LEAST_SAVING_WITH_FEW_FAILURES = 0.1
_LIVES_FOR_AN_ALARM = 10
_MOST_TUNED = 500  # Lives, with so many readings in all. Those that were cut short must each be replayed.
_MOST_READINGS_TUNED = 500_000
_DRAWS_SHARE = 0.025  # Of what a backtest spends on carrying lives on, for each fold.


@dataclass(frozen=True)
class Choice:
    winner: Trial
    trials: list[Trial]
    weighed: dict[str, Weighed] = field(default_factory=dict)
    """By family."""
    alarm: Alarm | None = None
    long_run: LongRun | None = None
    caution: float = 1.0
    alarm_saving: float = 0.0
    readings_say_nothing: bool = False


def _finalists(trials: Sequence[Trial]) -> list[Trial]:
    """Of the models that read the signal."""
    tested = [trial for trial in trials if trial.score is not None and trial.model.learns_from_readings]
    wearing = [trial for trial in tested if trial.wear_score is not None]
    if wearing:  # A few failures are a poor judge beside all the wear that has been seen.
        return [max(wearing, key=lambda trial: trial.wear_merit)]
    paths = sorted((trial for trial in tested if not trial.model.reads_sensors), key=lambda trial: -trial.merit)
    close = [trial for trial in paths[:_PATHS_WEIGHED] if trial.merit > paths[0].merit - _CLOSE_BEHIND]
    return close + [trial for trial in tested if trial.model.reads_sensors]


def _risks(
    contest: Contest, trials: list[Trial], folds: list[WholeLives], scale: Scale, runner: Runner
) -> dict[str, list[Risks]]:
    """By name: the risks that each trial sees along all the folds' lives."""
    held_out = [
        HeldOut(spec, fold.lives) for trial in trials for spec, fold in zip(trial.types(contest), folds, strict=True)
    ]
    by_fold = iter(runner.map(risks_in_fold, scale, held_out))
    return {trial.name: [risks for _ in folds for risks in next(by_fold)] for trial in trials}


def _blend(contest: Contest, finalists: list[Trial], runner: Runner) -> Trial | None:
    """Of the best model of the signal's path and the model of the sensors, which comes last."""
    paths = [trial for trial in finalists if not trial.model.reads_sensors and trial.model.reading_interval is None]
    if not paths or not finalists[-1].model.reads_sensors:
        return None
    return blend_trials(contest, paths[0], finalists[-1], runner)


def _beats_age(trial: Trial, by_age: Trial, gain_in_foresight: float) -> bool:
    if trial.scores is None or by_age.scores is None or trial.wear_score is not None:
        return True
    gain, error = trial.scores.gain_over(by_age.scores)
    return gain > max(2 * error, _LEAST_GAIN) or gain_in_foresight > _CONVINCING_FORESIGHT


def _carried_on(contest: Contest, trial: Trial) -> list[WholeLives]:
    pairs = zip(trial.types(contest), contest.folds, strict=True)
    return [carried_on(spec, fold.test, fold.train.lives, _DRAWS_SHARE) for spec, fold in pairs]


def choose(contest: Contest, trials: list[Trial], runner: Runner, *, may_use_alarm: bool) -> Choice:
    """The trial whose forecasts and advice did best on held-out lives, and a plain alarm level if that did better."""
    accounts = accounts_for(contest.spec)
    lifetimes = [trial for trial in trials if not trial.model.learns_from_readings]
    by_age = max(lifetimes, key=lambda trial: trial.log_likelihood, default=None)
    finalists = _finalists(trials)
    if not finalists:
        return Choice(by_age or trials[0], trials)
    if by_age is not None and (by_age.score is None or finalists[0].wear_score is not None):
        by_age = None

    # All are weighed on the same lives, carried on by the model of the readings that forecasts best.
    folds = _carried_on(contest, max(finalists, key=lambda trial: trial.merit))
    whole = WholeLives.joined(folds)
    scale = contest.training.scale(contest.spec.inspection_interval)
    risks = _risks(contest, [*finalists, by_age] if by_age else finalists, folds, scale, runner)
    if blend := _blend(contest, finalists, runner):
        pairs = zip(risks[finalists[-1].name], risks[blend.family], strict=True)
        risks[blend.name] = [by_hazard.mixed_with(by_path, 0.5) for by_hazard, by_path in pairs]
        finalists = [*finalists, blend]
        trials = [*trials, blend]
    weighed = {trial.name: weigh_risks(accounts, risks[trial.name], whole) for trial in finalists}

    if by_age is not None:
        weighed[by_age.name] = weigh_by_age(accounts, by_age.types(contest), folds)
        unread = risks[by_age.name]
        finalists = [each for each in finalists if _beats_age(each, by_age, foresight(risks[each.name], unread, whole))]

    if by_age is not None and not finalists:  # Then lives that a model of the readings carried on would mislead.
        folds = _carried_on(contest, by_age)
        whole = WholeLives.joined(folds)
        weighed = {by_age.name: weigh_by_age(accounts, by_age.types(contest), folds)}

    def loss(trial: Trial) -> float:
        return math.log(weighed[trial.name].cost_rate) - _SCORE_WORTH * trial.merit

    alone = [trial for trial in finalists if not trial.is_blend]
    if blend and alone and len(alone) < len(finalists):
        least = min(weighed[trial.name].cost_rate for trial in alone)
        finalists = finalists if weighed[blend.name].cost_rate < (1 - _BLEND_MUST_SAVE) * least else alone

    winner = min(finalists, key=loss) if finalists else by_age
    assert winner is not None
    own = weighed[winner.name]
    choice = Choice(winner, trials, weighed, None, own.long_run, own.caution, readings_say_nothing=not finalists)
    # A level that was tuned to a handful of lives is no match for a model of all the wear that has been seen.
    is_too_soon = winner.wear_score is not None and len(contest.training.lives) < _LIVES_FOR_AN_ALARM
    if not may_use_alarm or not contest.is_auto or is_too_soon:
        return choice
    return _tuned_on_all(_or_an_alarm(choice, accounts, whole), contest.training, accounts, whole)


def _tuned_on_all(choice: Choice, training: TrainingSet, accounts: Accounts, tested: WholeLives) -> Choice:
    """Of a long history only a sample is replayed. An alarm's level lies in the tail, so it takes every life."""
    lives = [life for life in training.lives if life.watched and len(life.ages)]
    if choice.alarm is None or len(set(tested.records)) >= len(lives):
        return choice
    spec = training.as_type(*choice.winner.whole)
    whole = carried_on(spec, sample(lives, _MOST_TUNED, _MOST_READINGS_TUNED), training.lives, _DRAWS_SHARE)
    rival = fixed_alarm(accounts, whole.lives)
    return replace(choice, alarm=(rival and rival.as_alarm(whole.lives)) or choice.alarm)


def _or_an_alarm(choice: Choice, accounts: Accounts, whole: WholeLives) -> Choice:
    rival = fixed_alarm(accounts, whole.lives)
    alarm = rival.as_alarm(whole.lives) if rival else None
    if rival is None or alarm is None:
        return choice
    gain, error = saving(rival.held_out, choice.weighed[choice.winner.name].outcomes, whole)
    errors = _CLEARLY_ON_NOISE if choice.readings_say_nothing else _CLEARLY
    least = _LEAST_SAVING if choice.winner.wear_score is None else _LEAST_SAVING_WITH_FEW_FAILURES
    if gain < max(errors * error, least):
        return choice
    shares = whole.weights / whole.weights.sum()
    uptime = float(shares @ (rival.held_out.uptime + [life.entry_age for life in whole.lives]))
    practice = Practice(failure_share=min(float(shares @ rival.held_out.failed), 1.0), uptime=uptime)
    long_run = LongRun(made_for="a fit", practices=[practice])
    return Choice(choice.winner, choice.trials, choice.weighed, alarm, long_run, alarm_saving=-math.expm1(-gain))

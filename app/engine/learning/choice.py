"""Choosing among the tried families, by their forecasts and by what their advice would have cost."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from app.engine.learning.continuation import WholeLives, carried_on
from app.engine.learning.folds import History
from app.engine.learning.lives import sample
from app.engine.learning.policies import Accounts
from app.engine.learning.rivals import fixed_alarm
from app.engine.learning.trials import Contest, Trial
from app.engine.learning.weighing import Weighed, foresight, risks_of, saving, weigh_by_age, weigh_risks
from app.engine.policy import Alarm, LongRun, Practice
from app.engine.risks import Risks, Scale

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
    tested = [trial for trial in trials if trial.score is not None and trial.estimate.model.learns_from_readings]
    wearing = [trial for trial in tested if trial.wear_score is not None]
    if wearing:  # A few failures are a poor judge beside all the wear that has been seen.
        return [max(wearing, key=lambda trial: trial.wear_merit)]
    paths = sorted((trial for trial in tested if trial.family != "hazard"), key=lambda trial: -trial.merit)
    close = [trial for trial in paths[:_PATHS_WEIGHED] if trial.merit > paths[0].merit - _CLOSE_BEHIND]
    return close + [trial for trial in tested if trial.family == "hazard"]


def _with_blend(contest: Contest, finalists: list[Trial], risks: dict[str, list[Risks]]) -> list[Trial]:
    paths = [trial for trial in finalists if trial.family not in ("hazard", "hidden_state")]
    if not paths or finalists[-1].family != "hazard" or not (blend := contest.blended(paths[0], finalists[-1])):
        return finalists
    pairs = zip(risks["hazard"], risks[paths[0].family], strict=True)
    risks[blend.family] = [by_hazard.mixed_with(by_path, 0.5) for by_hazard, by_path in pairs]
    return [*finalists, blend]


def _beats_age(trial: Trial, by_age: Trial, gain_in_foresight: float) -> bool:
    if trial.scores is None or by_age.scores is None or trial.wear_score is not None:
        return True
    gain, error = trial.scores.gain_over(by_age.scores)
    return gain > max(2 * error, _LEAST_GAIN) or gain_in_foresight > _CONVINCING_FORESIGHT


def _carried_on(contest: Contest, trial: Trial) -> list[WholeLives]:
    pairs = zip(contest.types(trial), contest.folds, strict=True)
    return [carried_on(spec, fold.test, fold.train.lives, _DRAWS_SHARE) for spec, fold in pairs]


def choose(contest: Contest, trials: list[Trial], accounts: Accounts, scale: Scale, *, may_use_alarm: bool) -> Choice:
    lifetimes = [trial for trial in trials if not trial.estimate.model.learns_from_readings]
    by_age = max(lifetimes, key=lambda trial: trial.estimate.log_likelihood, default=None)
    finalists = _finalists(trials)
    if not finalists:
        return Choice(by_age or trials[0], trials)
    if by_age is not None and (by_age.score is None or finalists[0].wear_score is not None):
        by_age = None

    # All are weighed on the same lives, carried on by the model of the readings that forecasts best.
    folds = _carried_on(contest, max(finalists, key=lambda trial: trial.merit))
    whole = WholeLives.joined(folds)
    risks = {trial.family: risks_of(contest.types(trial), folds, scale, contest.spread) for trial in finalists}
    finalists = _with_blend(contest, finalists, risks)
    trials = trials + [trial for trial in finalists if trial.family == "blend"]
    weighed = {trial.family: weigh_risks(accounts, risks[trial.family], whole) for trial in finalists}

    if by_age is not None:
        weighed[by_age.family] = weigh_by_age(accounts, contest.types(by_age), folds)
        unread = risks_of(contest.types(by_age), folds, scale, contest.spread)
        finalists = [
            each for each in finalists if _beats_age(each, by_age, foresight(risks[each.family], unread, whole))
        ]

    if by_age is not None and not finalists:  # Then lives that a model of the readings carried on would mislead.
        folds = _carried_on(contest, by_age)
        whole = WholeLives.joined(folds)
        weighed = {by_age.family: weigh_by_age(accounts, contest.types(by_age), folds)}

    def loss(trial: Trial) -> float:
        return math.log(weighed[trial.family].cost_rate) - _SCORE_WORTH * trial.merit

    alone = [trial for trial in finalists if trial.family != "blend"]
    if alone and len(alone) < len(finalists):
        least = min(weighed[trial.family].cost_rate for trial in alone)
        finalists = finalists if weighed["blend"].cost_rate < (1 - _BLEND_MUST_SAVE) * least else alone

    winner = min(finalists, key=loss) if finalists else by_age
    assert winner is not None
    own = weighed[winner.family]
    choice = Choice(winner, trials, weighed, None, own.long_run, own.caution, readings_say_nothing=not finalists)
    # A level that was tuned to a handful of lives is no match for a model of all the wear that has been seen.
    is_too_soon = winner.wear_score is not None and len(contest.history.lives) < _LIVES_FOR_AN_ALARM
    if not may_use_alarm or not contest.is_auto or is_too_soon:
        return choice
    return _tuned_on_all(_or_an_alarm(choice, accounts, whole), contest.history, accounts, whole)


def _tuned_on_all(choice: Choice, history: History, accounts: Accounts, tested: WholeLives) -> Choice:
    """Of a long history only a sample is replayed. An alarm's level lies in the tail, so it takes every life."""
    lives = [life for life in history.lives if life.watched and len(life.ages)]
    if choice.alarm is None or len(set(tested.records)) >= len(lives):
        return choice
    winner = choice.winner
    spec = history.as_type(winner.model_of(winner.estimate), winner.estimate.other_modes)
    whole = carried_on(spec, sample(lives, _MOST_TUNED, _MOST_READINGS_TUNED), history.lives, _DRAWS_SHARE)
    rival = fixed_alarm(accounts, whole.lives)
    return replace(choice, alarm=(rival and rival.as_alarm(whole.lives)) or choice.alarm)


def _or_an_alarm(choice: Choice, accounts: Accounts, whole: WholeLives) -> Choice:
    rival = fixed_alarm(accounts, whole.lives)
    alarm = rival.as_alarm(whole.lives) if rival else None
    if rival is None or alarm is None:
        return choice
    gain, error = saving(rival.left_out, choice.weighed[choice.winner.family].outcomes, whole)
    errors = _CLEARLY_ON_NOISE if choice.readings_say_nothing else _CLEARLY
    least = _LEAST_SAVING if choice.winner.wear_score is None else _LEAST_SAVING_WITH_FEW_FAILURES
    if gain < max(errors * error, least):
        return choice
    shares = whole.weights / whole.weights.sum()
    uptime = float(shares @ (rival.left_out.uptime + [life.entry_age for life in whole.lives]))
    practice = Practice(failure_share=min(float(shares @ rival.left_out.failed), 1.0), uptime=uptime)
    long_run = LongRun(made_for="a fit", practices=[practice])
    return Choice(choice.winner, choice.trials, choice.weighed, alarm, long_run, alarm_saving=-math.expm1(-gain))

"""Choosing among the tried families, by their forecasts and by what their advice would have cost."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from app.engine.asset_type import AssetType
from app.engine.common.tasks import Runner
from app.engine.decisions.risks import Risks, Scale
from app.engine.learning.costing.accounts import Accounts
from app.engine.learning.costing.advice_cost import (
    Weighed,
    accounts_for,
    foresight,
    risks_in_fold,
    saving,
    weigh_alarm,
    weigh_by_age,
    weigh_forecast,
)
from app.engine.learning.costing.baselines import fixed_alarm
from app.engine.learning.costing.continuation import WholeLives, carried_on
from app.engine.learning.data.lives import sample
from app.engine.learning.validation.contest import Contest
from app.engine.learning.validation.folds import TrainingSet
from app.engine.learning.validation.scoring import HeldOut
from app.engine.learning.validation.trials import CLOSE_BEHIND, Trial, blend_trials
from app.engine.spec.policy import Alarm

_PATHS_WEIGHED = 2  # The best models of the signal's path. Weighing one takes as long as calibrating it.
# Costs on a few failures are noisy and the score is steady, so both count: one unit of score as 10% of cost.
_SCORE_WORTH = 0.1
_LEAST_GAIN = 0.02  # In score, over age alone.
_CONVINCING_FORESIGHT = math.log(100)
# Where the readings seem to say nothing, chance alone would pick the best of many levels. So an alarm must then be
# cheaper by so many standard errors.
_CLEARLY_ON_NOISE = 2.5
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
    advice: Weighed | None = None
    """The winner's, with any alarm."""
    readings_say_nothing: bool = False

    @property
    def alarm(self) -> Alarm | None:
        return self.advice.alarm if self.advice else None

    @property
    def alarm_saving(self) -> float:
        """As a share of what the winner's advice costs without the alarm."""
        return 1 - self.advice.cost_rate / self.weighed[self.winner.name].cost_rate if self.advice else 0.0


def _finalists(trials: Sequence[Trial]) -> list[Trial]:
    """Of the models that read the signal."""
    tested = [trial for trial in trials if trial.score is not None and trial.model.learns_from_readings]
    wearing = [trial for trial in tested if trial.wear_score is not None]
    if wearing:  # A few failures are a poor judge beside all the wear that has been seen.
        return [max(wearing, key=lambda trial: trial.wear_merit)]
    paths = sorted((trial for trial in tested if not trial.model.reads_sensors), key=lambda trial: -trial.merit)
    close = [trial for trial in paths[:_PATHS_WEIGHED] if trial.merit > paths[0].merit - CLOSE_BEHIND]
    return close + [trial for trial in tested if trial.model.reads_sensors]


def _as_advised(spec: AssetType, trial: Trial, contest: Contest) -> AssetType:
    """With each asset's own trend, as the type will have it. A model by age stays alone: it is the bar to beat."""
    return spec.with_limits({"trend": contest.spec.signal.trend}) if trial.model.learns_from_readings else spec


def _risks(
    contest: Contest, trials: list[Trial], folds: list[WholeLives], scale: Scale, runner: Runner
) -> dict[str, list[Risks]]:
    """By name: the risks that each trial sees along all the folds' lives."""
    held_out = [
        HeldOut(_as_advised(spec, trial, contest), fold.lives)
        for trial in trials
        for spec, fold in zip(trial.types(contest), folds, strict=True)
    ]
    by_fold = iter(runner.map(risks_in_fold, scale, held_out))
    return {trial.name: [risks for _ in folds for risks in next(by_fold)] for trial in trials}


def _to_blend(finalists: list[Trial]) -> tuple[Trial, Trial] | None:
    """The best model of the signal's path, and the model of the sensors, which comes last."""
    paths = [trial for trial in finalists if not trial.model.reads_sensors and trial.model.reading_interval is None]
    return (paths[0], finalists[-1]) if paths and finalists[-1].model.reads_sensors else None


def _beats_age(trial: Trial, by_age: Trial, gain_in_foresight: float) -> bool:
    if trial.scores is None or by_age.scores is None or trial.wear_score is not None:
        return True
    gain, error = trial.scores.gain_over(by_age.scores)
    return gain > max(2 * error, _LEAST_GAIN) or gain_in_foresight > _CONVINCING_FORESIGHT


def _carried_on(contest: Contest, trial: Trial) -> list[WholeLives]:
    pairs = zip(trial.types(contest), contest.folds, strict=True)
    return [carried_on(spec, fold.test, fold.train.lives, _DRAWS_SHARE) for spec, fold in pairs]


def choose(contest: Contest, trials: list[Trial], runner: Runner, *, may_use_alarm: bool) -> Choice:
    """The trial whose forecasts and advice did best on held-out lives, with an alarm level if that did better still."""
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
    if lead := accounts.spec.lead:
        scale = scale._replace(lead=lead.average)
    risks = _risks(contest, [*finalists, by_age] if by_age else finalists, folds, scale, runner)
    weighed = {trial.name: weigh_forecast(accounts, risks[trial.name], whole) for trial in finalists}
    if members := _to_blend(finalists):
        path, hazard = members
        mixed = [one.mixed_with(other, 0.5) for one, other in zip(risks[hazard.name], risks[path.name], strict=True)]
        together = weigh_forecast(accounts, mixed, whole)
        # It is twice as hard to explain and to score, so it is tried only if it is cheaper than both its members.
        is_cheaper = all(together.cost_rate < weighed[each.name].cost_rate for each in members)
        if is_cheaper and (blend := blend_trials(contest, path, hazard, runner)):
            risks[blend.name] = mixed
            weighed[blend.name] = together
            finalists = [*finalists, blend]
            trials = [*trials, blend]

    if by_age is not None:
        weighed[by_age.name] = weigh_by_age(accounts, by_age.types(contest), folds)
        unread = risks[by_age.name]
        finalists = [each for each in finalists if _beats_age(each, by_age, foresight(risks[each.name], unread, whole))]

    if by_age is not None and not finalists:  # Then lives that a model of the readings carried on would mislead.
        folds = _carried_on(contest, by_age)
        whole = WholeLives.joined(folds)
        weighed = {by_age.name: weigh_by_age(accounts, by_age.types(contest), folds)}
        risks = _risks(contest, [by_age], folds, scale, runner)

    def loss(trial: Trial) -> float:
        return math.log(weighed[trial.name].cost_rate) - _SCORE_WORTH * trial.merit

    winner = min(finalists, key=loss) if finalists else by_age
    assert winner is not None
    choice = Choice(winner, trials, weighed, weighed[winner.name], readings_say_nothing=not finalists)
    # A level that was tuned to a handful of lives is no match for a model of all the wear that has been seen.
    is_too_soon = winner.wear_score is not None and len(contest.training.lives) < _LIVES_FOR_AN_ALARM
    if not may_use_alarm or not contest.is_auto or is_too_soon:
        return choice
    return replace(choice, advice=_with_an_alarm(contest, choice, risks[winner.name], whole))


def _with_an_alarm(contest: Contest, choice: Choice, risks: list[Risks], whole: WholeLives) -> Weighed:
    """The cheapest of the forecast alone, an alarm level beside it, and that level alone."""
    accounts = accounts_for(contest.spec)
    unaided = choice.weighed[choice.winner.name]
    # The level is for the replacement. Tuned with the spare's costs, it would double as a level to order at.
    at_hand = accounts_for(contest.spec, with_spares=False)
    rival = fixed_alarm(at_hand, whole.lives)
    alarm = rival.as_alarm(whole.lives) if rival else None
    if rival is None or alarm is None:
        return unaided
    alone = weigh_alarm(accounts, risks, whole, alarm, rival.held_out_ages)
    if choice.readings_say_nothing:
        gain, error = saving(alone.outcomes, unaided.outcomes, whole)
        options = [unaided, alone] if gain > _CLEARLY_ON_NOISE * error else [unaided]
    else:
        beside = weigh_forecast(accounts, risks, whole, rival.held_out_ages)
        options = [unaided, replace(beside, alarm=alarm.model_copy(update={"beside_forecast": True})), alone]
    best = min(options, key=lambda each: each.cost_rate)
    if best.alarm is None:
        return best
    return replace(best, alarm=_tuned_on_all(best.alarm, choice.winner, contest.training, at_hand, whole))


def _tuned_on_all(alarm: Alarm, winner: Trial, training: TrainingSet, accounts: Accounts, tested: WholeLives) -> Alarm:
    """Of a long history only a sample is replayed. An alarm's level lies in the tail, so it takes every life."""
    lives = [life for life in training.lives if life.watched and len(life.ages)]
    if len(set(tested.records)) >= len(lives):
        return alarm
    spec = training.as_type(*winner.whole)
    whole = carried_on(spec, sample(lives, _MOST_TUNED, _MOST_READINGS_TUNED), training.lives, _DRAWS_SHARE)
    rival = fixed_alarm(accounts, whole.lives)
    tuned = (rival and rival.as_alarm(whole.lives)) or alarm
    return tuned.model_copy(update={"beside_forecast": alarm.beside_forecast})

"""Which families are tried, and how far: some do not suit the lives, and some are hopeless after one fold."""

import math
from itertools import accumulate

import numpy as np

from app.engine.common.fields import Progress, no_progress, part_of
from app.engine.common.tasks import Runner
from app.engine.learning.data.lives import TooLittleData
from app.engine.learning.fitters.families import FAMILIES, Family
from app.engine.learning.validation.contest import Contest
from app.engine.learning.validation.trials import CLOSE_BEHIND, Trial, calibrate_trial, try_family, try_on_one_fold

_CHALLENGER_MUST_GAIN = 2.5  # In log-likelihood: the lives must be twelve times as likely.
_LEAST_SHARE_FAILED = 0.4  # The lognormal's risk falls at high ages, which keeps old parts. The record must reach them.
_FAILURES_FOR_A_HEAT = 5  # In the first fold. Fewer could drop a good family by chance.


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


def why_not_tried(contest: Contest, family: Family) -> str | None:
    """For `auto`: why the family does not suit these lives, if so."""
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


def _hopeless(contest: Contest, families: list[Family], runner: Runner) -> dict[Family, str]:
    """The models of the signal's path that cannot reach the final by the first fold, even once they are calibrated."""
    paths = [family for family in families if FAMILIES[family].learns_from == "paths"]
    failures = sum(life.failed for fold in contest.folds[:1] for life in fold.test)
    if len(paths) < 2 or failures < _FAILURES_FOR_A_HEAT or contest.is_sparse:
        return {}
    tried = dict(zip(paths, runner.map(try_on_one_fold, contest, paths[::-1])[::-1], strict=True))
    dropped = {family: each for family, each in tried.items() if isinstance(each, str)}
    trials = [each for each in tried.values() if isinstance(each, Trial) and each.scores]
    if len(trials) < 2:
        return dropped
    # The best so far is sure to go on, so it need not be calibrated yet.
    best, *others = sorted(trials, key=lambda trial: -trial.merit)
    others = _calibrated(contest, others, runner, no_progress, to_beat=best.merit - CLOSE_BEHIND)
    leader = max([best, *others], key=lambda trial: trial.merit)
    for trial in others:
        assert trial.scores is not None and leader.scores is not None
        _, error = leader.scores.gain_over(trial.scores)
        if leader.merit - trial.merit > CLOSE_BEHIND + 2 * error:
            dropped[trial.family] = f"It forecast the first held-out lives far worse than {leader.name} did."
    return dropped


def try_families(
    contest: Contest, families: list[Family], runner: Runner, progress: Progress
) -> tuple[list[Trial], dict[str, str]]:
    """The trials, the best first, and why each of the other families could not be fitted."""

    def try_all(some: list[Family], progress: Progress) -> dict[Family, Trial | str]:
        """The later families take the longest, so they begin first."""
        return dict(zip(some, runner.map(try_family, contest, some[::-1], progress)[::-1], strict=True))

    later = [family for family in families if FAMILIES[family].needs_failures and contest.is_sparse]
    tried: dict[Family, Trial | str] = {**_hopeless(contest, families, runner)}
    tried |= try_all([family for family in families if family not in (*later, *tried)], part_of(progress, 0, 2))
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


def _calibrated(
    contest: Contest, trials: list[Trial], runner: Runner, progress: Progress, to_beat: float = -math.inf
) -> list[Trial]:
    """Those that cannot catch up with the ones before them stay as they are."""
    merits_before = accumulate((trial.merit for trial in trials), max, initial=to_beat)
    hopeful = [trial for trial, best in zip(trials, merits_before, strict=False) if trial.is_worth_calibrating(best)]
    wider = {trial.family: trial for trial in runner.map(calibrate_trial, contest, hopeful, progress)}
    return [wider.get(trial.family, trial) for trial in trials]

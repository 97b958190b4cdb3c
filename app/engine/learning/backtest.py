"""What the advice would have cost on a plant's own lives, each advised by a model that never saw its asset."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from app.engine.asset_type import AssetType, Unanswerable
from app.engine.common.fields import Array, Progress, no_progress, part_of
from app.engine.common.lockstep import Steps, together
from app.engine.common.tasks import INLINE, Runner
from app.engine.learning.costing.accounts import Accounts, Outcomes
from app.engine.learning.costing.as_run import as_run
from app.engine.learning.costing.baselines import fixed_age, fixed_alarm
from app.engine.learning.costing.continuation import WholeLives, carried_on
from app.engine.learning.costing.replay import Replay, forecasts, replay
from app.engine.learning.data.lives import PastLife, TooLittleData, sample
from app.engine.learning.data.screening import screened
from app.engine.learning.data.signals import as_lived
from app.engine.learning.data.usual_load import at_the_usual_load
from app.engine.learning.results.backtest_report import Replayed, report
from app.engine.learning.selection import FitOptions, fit
from app.engine.learning.validation.folds import TrainingSet, split_raw
from app.engine.planning.inspection_policy import inspection_policy
from app.engine.stopping_rule import rule_key

MOST_LIVES = 5000
MOST_READINGS = 100_000
"""Replayed in one backtest. Beyond either limit, a weighted sample of the lives stands for them all."""
_LIVES_AT_ONCE = 250  # Between two reports of progress, at which a job can be stopped.
_OWN_DONORS = 3  # With so many failures, a fold lends its own readings, which the advice and the rivals have not seen.


@dataclass(frozen=True)
class _Setup:
    spec: AssetType
    lives: list[PastLife]
    options: FitOptions | None
    folds: int
    typical_life: float


@dataclass(frozen=True)
class _Fold:
    family: str
    has_duty: bool
    is_by_age: bool
    whole: WholeLives
    outcomes: dict[str, Outcomes]
    forecasts: list[tuple[PastLife, Array]]


def check_backtest(spec: AssetType) -> None:
    """Raises `Unanswerable` if the type lacks the costs that a backtest compares."""
    if missing := spec.costs.missing("preventive", "failure"):
        raise Unanswerable(f"A backtest compares costs, so the type needs {' and '.join(missing)}.")


def backtest(
    spec: AssetType,
    lives: Sequence[PastLife],
    options: FitOptions | None = None,
    folds: int = 5,
    progress: Progress = no_progress,
    *,
    yearly_uptime: float | None = None,
    currency: str | None = None,
    runner: Runner = INLINE,
) -> dict[str, Any]:
    """Fit to all folds but one, replay that one's lives under the advice and under simple rules, and compare costs.

    `yearly_uptime` is how much the type's parts run in a year, all together, where the history has dates. The result
    has the fields of the job's. With these simulated lives, which wear out, planned replacement halves the cost:

    >>> spec = AssetType(time_unit="day", costs={"preventive": 1, "failure": 10})
    >>> ends = 500 * np.random.default_rng(0).weibull(4, 60)
    >>> result = backtest(spec, [PastLife(f"P{index}", end, failed=True) for index, end in enumerate(ends)])
    >>> result["savings"]["run_to_failure"]["share"] > 0.5
    True
    """
    check_backtest(spec)
    if len({life.asset_id for life in lives}) < 3:
        raise TooLittleData(
            "A backtest tests each asset with a model fitted to the others, so it needs three assets or more."
        )
    lives = at_the_usual_load(screened(lives, spec.signal), spec)
    training = TrainingSet.of(spec, lives)
    if sum(life.failed and life.watched > 0 for life in training.lives) < 2 and training.signal.threshold is None:
        raise TooLittleData(
            "A backtest needs two failures or more, or wear towards a limit. Record failures, or give the type "
            "signal.threshold."
        )
    spec = spec.model_copy(update={"repair": None})  # What a repair would have done is not in the record.
    tested = [set(test) for _, test in split_raw(lives, training.lives, folds)]
    places = [[index for index, life in enumerate(lives) if life in test] for test in tested]
    setup = _Setup(spec, list(lives), options, len(tested), training.typical_life)
    done = [fold for fold in runner.map(backtest_fold, setup, places, progress) if fold]
    if sum(len(fold.forecasts) for fold in done) < 2:
        raise TooLittleData("Fewer than two lives had any time in service, so there is nothing to replay.")
    whole = WholeLives.joined([fold.whole for fold in done])
    outcomes = {name: Outcomes.joined([fold.outcomes[name] for fold in done]) for name in done[0].outcomes}
    outcomes["as_run"] = as_run(spec.costs, whole)
    numbers = np.repeat(np.arange(len(done)), [len(fold.whole.lives) for fold in done])
    replayed = Replayed(whole, outcomes, [each for fold in done for each in fold.forecasts], numbers)
    families = Counter(fold.family for fold in done)
    result = report(spec, replayed, yearly_uptime, currency)
    if any(fold.has_duty for fold in done):
        result["warnings"].append("The advice knows each asset's attributes. The best fixed age is one age for all.")
    elif all(fold.is_by_age for fold in done):
        result["warnings"].append(
            "The model goes by age alone, so the advice is much like a fixed age. It takes that age from the fitted "
            "curve, where the best fixed age is tuned on the lives themselves."
        )
    return result | {"folds": len(done), "families": dict(families)}


def _watched(lives: Sequence[PastLife], share: float) -> list[PastLife]:
    lives = [life for life in lives if life.watched]
    return sample(lives, int(share * MOST_LIVES), int(share * MOST_READINGS)) if lives else []


def backtest_fold(setup: _Setup, held_out: list[int], progress: Progress) -> _Fold | None:
    """A task: fit to all the lives but those at these places, and replay those under each policy."""
    spec = setup.spec
    share = 1 / setup.folds
    test = [setup.lives[index] for index in held_out]
    train = [setup.lives[index] for index in np.delete(np.arange(len(setup.lives)), held_out)]
    try:
        fitted = fit(spec, train, setup.options, part_of(progress, 0, 2), is_final=False)
    except TooLittleData as error:
        raise TooLittleData(f"With one fold of the assets held out, the rest are too few to fit. {error}") from None
    advised = fitted.applied_to(spec)
    train = _watched(as_lived(train, fitted.signal), 1 - share)
    test = _watched(as_lived(test, fitted.signal), share)
    if not test or not train:
        return None
    has_own_donors = sum(life.failed for life in test) >= _OWN_DONORS
    whole = carried_on(advised, test, test if has_own_donors else [*train, *test], share)
    taught = carried_on(advised, train, train, share).lives

    accounts = Accounts(spec)
    to_failure = fixed_age(accounts, taught, replaces=False)
    outcomes = {
        "recommended": _follow_advice(advised, whole, part_of(progress, 1, 2)),
        "fixed_age": fixed_age(accounts, taught).outcomes(accounts, whole.lives),
        "fixed_threshold": (fixed_alarm(accounts, taught) or to_failure).outcomes(accounts, whole.lives),
        "run_to_failure": to_failure.outcomes(accounts, whole.lives),
        "perfect": accounts.perfect(whole.lives),
    }
    judged = together(forecasts(life.own(advised), life, setup.typical_life) for life in test)
    family = f"{fitted.family} with an alarm" if fitted.alarm else fitted.family
    return _Fold(
        family,
        fitted.duty is not None,
        not (fitted.model.learns_from_readings or fitted.alarm),
        whole,
        outcomes,
        list(zip(test, judged, strict=True)),
    )


def _follow_advice(spec: AssetType, whole: WholeLives, progress: Progress) -> Outcomes:
    rule = inspection_policy(spec)[1] if rule_key(spec) else None
    records = list(dict.fromkeys(whole.records))
    replays = _followed([replay(each.own(spec), each, rule) for each in records], part_of(progress, 0, 2))
    done = dict(zip(records, replays, strict=True))
    onward = {
        life: done[record].follow(life.own(spec), life, rule)
        for life, record in zip(whole.lives, whole.records, strict=True)
        if life is not record
    }
    done.update(zip(onward, _followed(list(onward.values()), part_of(progress, 1, 2)), strict=True))
    ages = [(done[life].replace_at, done[life].order_at) for life in whole.lives]
    return Accounts(spec).settle(whole.lives, *np.array(ages).T)


def _followed(lives: list[Steps[Replay]], progress: Progress) -> list[Replay]:
    replays = []
    for start in range(0, len(lives), _LIVES_AT_ONCE):
        progress(start / len(lives))
        replays += together(lives[start : start + _LIVES_AT_ONCE])
    return replays

"""The simple policies that advice must beat: a fixed age, and an alarm level on any one sensor.

The setting that does best on past lives lies at the very edge of their failures, and the next life falls beyond it one
time in as many as there were. So each setting also gets a margin of safety, chosen on lives held out of its tuning.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from app.engine.common.fields import Array
from app.engine.learning.costing.accounts import Accounts, Ledger, Outcomes
from app.engine.learning.data.lives import PastLife, spread_evenly
from app.engine.models.base import SIGNAL
from app.engine.spec.policy import Alarm

_MARGINS = (0.0, 0.01, 0.02, 0.035, 0.05, 0.075, 0.1, 0.15, 0.2, 0.3, 0.5)  # Shares of the way back to a new part.
_SETTINGS = 120  # Evenly spaced, and as many again where the lives ended.
_FOLDS = 10
_MOST_LIVES = 2000
_LATEST_SETTING = 0.9  # A quantile of the lives' ends. Past it, a rule all but runs to failure.


@dataclass(frozen=True)
class Trigger:
    """Acts when a quantity first reaches a setting: the age, or else a sensor times `sign`."""

    channel: str | None = None
    sign: float = 1.0

    def course(self, life: PastLife) -> tuple[Array, Array]:
        """The ages of the readings, and the highest value up to each."""
        values = life.channels.get(self.channel or SIGNAL, np.full(len(life.ages), np.nan))
        values = values - life.threshold_shift if self.channel == SIGNAL else values
        kept = np.isfinite(values) & (life.ages < life.end)
        return life.ages[kept], np.maximum.accumulate(self.sign * values[kept])

    def ages(self, lives: Sequence[PastLife], settings: Array) -> Array:
        """By setting and life. A setting of −∞ acts at once."""
        if self.channel is None:
            return np.repeat(np.maximum(settings, 0.0)[:, None], len(lives), axis=1)
        by_life = [np.append(ages, np.inf)[highs.searchsorted(settings)] for ages, highs in map(self.course, lives)]
        return np.where(settings[:, None] == -np.inf, 0.0, np.transpose(by_life))


class Rival(NamedTuple):
    trigger: Trigger
    replace: float
    order: float
    held_out: Outcomes
    """On the lives that it was tuned to, each with a setting from the others."""
    held_out_ages: Array
    """At which that setting called for each one's replacement."""

    def outcomes(self, accounts: Accounts, lives: Sequence[PastLife]) -> Outcomes:
        """What following it would have cost on each of these lives."""
        return accounts.settle(lives, *self.trigger.ages(lives, np.array([self.replace, self.order])))

    def as_alarm(self, lives: Sequence[PastLife]) -> Alarm | None:
        """`None` if it never acts."""
        ages = self.trigger.ages(lives, np.array([self.replace]))[0]
        left = [life.end - age for life, age in zip(lives, ages.tolist(), strict=True) if age < life.end]
        if not left:
            return None
        return Alarm(
            sensor=self.trigger.channel or None,
            level=self.trigger.sign * self.replace,
            direction="rising" if self.trigger.sign > 0 else "falling",
            life_left=float(np.median(left)),
        )


def _folds(lives: Sequence[PastLife]) -> np.ndarray:
    """By asset, so that the draws of one life stay together."""
    owners = np.unique([life.asset_id for life in lives], return_inverse=True)[1]
    return np.random.default_rng(0).permutation(owners.max() + 1)[owners] % _FOLDS


def _with_margin(lives: Sequence[PastLife], outcomes: Outcomes, new: float, settings: Array) -> tuple[int, np.ndarray]:
    """The best setting's index, backed off by the margin that does best on held-out lives; and each such life's."""
    ledger = Ledger(lives)
    folds = _folds(lives)
    without_a_fold = ledger.weights[:, None] * (folds[:, None] != np.arange(_FOLDS))
    tuned = ledger.rate(outcomes, without_a_fold).argmin(axis=0).tolist()

    def backed_off(index: int, margin: float) -> int:
        if settings[index] == np.inf or settings[index] <= new:
            return index
        wanted = settings[index] - margin * (settings[index] - new)
        return max(int(settings.searchsorted(wanted, side="right")) - 1, 0)

    def held_out(margin: float) -> np.ndarray:
        return np.array([backed_off(index, margin) for index in tuned])[folds]

    margin = min(_MARGINS, key=lambda each: float(ledger.rate(outcomes.at(held_out(each)))))
    return backed_off(int(ledger.rate(outcomes).argmin()), margin), held_out(margin)


def _tune(
    accounts: Accounts,
    lives: Sequence[PastLife],
    trigger: Trigger,
    new: float,
    settings: Array,
    *,
    replaces: bool = True,
) -> Rival:
    """`new` is the quantity on a new part. `settings` rise, and end with infinity, which never acts."""
    ledger = Ledger(lives)
    ages = trigger.ages(lives, settings)
    orders = np.append(-np.inf, settings)
    order_ages = np.vstack([np.zeros(len(lives)), ages])
    outcomes = accounts.settle(lives, ages, order_ages[0])
    replace = len(settings) - 1
    held_out = np.full(len(lives), replace)
    if replaces:
        for _ in range(2 if accounts.spec.lead else 0):  # The replacement and the order are found by turns.
            by_order = accounts.settle(lives, ages[ledger.rate(outcomes).argmin()], order_ages)
            outcomes = accounts.settle(lives, ages, order_ages[ledger.rate(by_order).argmin()])
        replace, held_out = _with_margin(lives, outcomes, new, settings)
    order = 0
    if accounts.spec.lead:
        order, _ = _with_margin(lives, accounts.settle(lives, ages[replace], order_ages), new, orders)
    held_out_ages = ages[held_out, np.arange(len(lives))]
    return Rival(trigger, float(settings[replace]), float(orders[order]), outcomes.at(held_out), held_out_ages)


def _settings(new: float, ends: Array) -> Array:
    """Even steps from a new part, and those just short of where lives ended, among which the best one lies."""
    at_ends = np.quantile(ends, np.linspace(0, 1, _SETTINGS) ** 2, method="lower")
    shortly_before = at_ends - 1e-6 * np.abs(at_ends - new)
    even = np.linspace(new, np.quantile(ends, _LATEST_SETTING), _SETTINGS)[1:]
    near = new + (np.quantile(ends, 0.5) - new) * np.linspace(0, 1, _SETTINGS)[1:]
    settings = np.unique(np.concatenate([shortly_before, even, near, [np.inf]]))
    return settings[settings > new]


def _some(lives: Sequence[PastLife]) -> list[PastLife]:
    return [lives[index] for index in spread_evenly(len(lives), _MOST_LIVES).tolist()]


def fixed_age(accounts: Accounts, lives: Sequence[PastLife], *, replaces: bool = True) -> Rival:
    """Replace at one age and order at another. Without `replaces`, run to failure."""
    lives = _some(lives)
    settings = _settings(0.0, np.array([life.end for life in lives]))
    if lead := accounts.spec.lead:
        settings = np.unique(np.append(settings, settings[settings > lead.average] - lead.average))
    return _tune(accounts, lives, Trigger(), 0.0, settings, replaces=replaces)


def fixed_alarm(accounts: Accounts, lives: Sequence[PastLife]) -> Rival | None:
    """Replace at the first reading past one level, and order at the first past another. `None` without numbers."""
    ledger = Ledger(lives)
    rivals = []
    for channel in sorted({name for life in lives for name in life.channels}):
        series = [life.channels.get(channel, np.zeros(0)) for life in lives]
        known = [(each[np.isfinite(each)], life.failed) for each, life in zip(series, lives, strict=True)]
        firsts = [values[0] for values, _ in known if len(values)]
        rises = [np.sign(values[-1] - values[0]) for values, failed in known if failed and len(values)]
        if not rises:
            continue
        trigger = Trigger(channel, 1.0 if sum(rises) >= 0 else -1.0)
        peaks = [highs[-1] for _, highs in map(trigger.course, lives) if len(highs)]
        new = trigger.sign * float(np.median(firsts))
        if peaks:
            rivals.append(_tune(accounts, lives, trigger, new, _settings(new, np.array(peaks))))
    return min(rivals, key=lambda rival: float(ledger.rate(rival.held_out)), default=None)

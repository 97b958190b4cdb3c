"""Fitting lifetimes that end in more than one way: each mode is a Weibull, and a failure by one censors the rest."""

import math
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from app.engine.asset_type import MAX_MODES
from app.engine.common.fields import Array
from app.engine.common.wording import number
from app.engine.expected_life import ExpectedLife
from app.engine.learning.data.lives import PastLife, TooLittleData
from app.engine.learning.fitters.estimate import Estimate, Hints
from app.engine.learning.fitters.expected_life import fit_with_experience
from app.engine.learning.fitters.lifetimes import fit_weibull_between
from app.engine.learning.fitters.other_modes import fit_mode
from app.engine.learning.fitters.weibull import WeibullFit, fit_times, fit_weibull
from app.engine.models.base import WeibullTime
from app.engine.models.weibull import Weibull
from app.engine.other_modes import SUDDEN, Modes, hazard_of
from app.engine.spec.signal import Signal

_LEAST_FAILURES = 3  # For a mode to be fitted on its own.
# With no names to go by, a second mode must be plain to see: many lifetimes are a little unlike a Weibull.
_CONVINCING = 5.0  # The gain in log-likelihood, in all.
_GAIN_PER_FAILURE = 0.04
_LEAST_SHARE = 0.15  # Of the failures, for each of the two.
_ROUNDS = 200
_SETTLED = 1e-6  # A relative change of the parameters that no advice would show.
_FIRST_GUESS = 0.9  # That a late failure is by wear. Certainty would leave the search nowhere to go.
_LEAST_GAIN = 1e-4  # In log-likelihood, for the root of the number of failures.
_STEEPEST_SUDDEN = 1.3  # A shape near 1 is a constant hazard.
_GENTLEST_WEAR = 2  # Below this shape, the two modes could not be told apart.


class _Times:
    def __init__(self, lives: Sequence[PastLife]) -> None:
        self.lives = [life for life in lives if life.watched]
        self.ends, self.failed, self.entries = np.array(
            [(life.end, life.failed, life.entry_age) for life in self.lives]
        ).T

    def fit(self, shares: Array) -> WeibullFit:
        return fit_times(self.ends, shares, self.entries)

    def rates(self, mode: WeibullTime | WeibullFit) -> Array:
        """The mode's hazard at the end of each life."""
        return mode.shape / mode.scale * (self.ends / mode.scale) ** (mode.shape - 1)

    def log_likelihood(self, wear: WeibullFit, others: Modes) -> float:
        modes = [WeibullTime(shape=wear.shape, scale=wear.scale), *others.values()]
        every = {str(index): mode for index, mode in enumerate(modes)}
        exposure = hazard_of(every, 0.0, self.ends) - hazard_of(every, 0.0, self.entries)
        rates = np.sum([self.rates(mode) for mode in modes], axis=0)
        return float(np.log(rates[self.failed > 0]).sum() - exposure.sum())


def _estimate(wear: WeibullFit, log_likelihood: float, others: Modes, note: str | None = None) -> Estimate:
    model = Weibull(shape=wear.shape, scale=wear.scale)
    return Estimate(model, log_likelihood, lambda: wear.errors, [note] if note else [], other_modes=dict(others))


def _beside(times: _Times, given: Modes) -> Estimate:
    """Beside modes that the plant has set. A failure with no name is shared out by the hazards, by EM."""
    is_open = times.failed * np.array([life.mode not in given for life in times.lives])
    is_unnamed = np.array([life.mode is None for life in times.lives])
    known = np.sum([times.rates(mode) for mode in given.values()], axis=0) * is_unnamed
    wear = times.fit(is_open)
    for _ in range(_ROUNDS):
        before = wear
        rates = times.rates(wear) + 1e-300
        wear = times.fit(is_open * rates / (rates + known))
        if abs(wear.shape / before.shape - 1) + abs(wear.scale / before.scale - 1) < _SETTLED:
            break
    return _estimate(wear, times.log_likelihood(wear, given), given)


def _named(times: _Times) -> Estimate | None:
    """The mode that grows fastest with age is the model. Unnamed failures are one more mode, or join the commonest."""
    names = [life.mode if life.failed else None for life in times.lives]
    common = [name for name, count in Counter(filter(None, names)).most_common(MAX_MODES) if count >= _LEAST_FAILURES]
    if not common:
        return None
    shares = {name: np.array([float(each == name) for each in names]) for name in common}
    rest = times.failed - np.sum(list(shares.values()), axis=0)
    home = SUDDEN if rest.sum() >= _LEAST_FAILURES else common[0]
    shares[home] = shares.get(home, 0.0) + rest
    fits = {}
    for name, own in shares.items():
        with suppress(TooLittleData):
            fits[name] = times.fit(own)
    if len(shares) < 2 or not fits:
        return None
    main = max(fits, key=lambda name: fits[name].shape)
    others = {name: fit_mode(times.lives, own) for name, own in shares.items() if name not in fits}
    others |= {name: WeibullTime(shape=fit.shape, scale=fit.scale) for name, fit in fits.items() if name != main}
    what = "the failures that name no common mode" if main == SUDDEN and main not in common else f"the mode {main!r}"
    note = f"The failures have {len(shares)} modes. The model is that of {what}, and other_modes has the rest."
    return _estimate(fits[main], times.log_likelihood(fits[main], others), others, note)


def _hidden(times: _Times, plain: Estimate) -> Estimate | None:
    """Wear-out beside early or random failures, where no event says which is which. By EM."""
    failures = float(times.failed.sum())
    if failures < 4 * _LEAST_FAILURES:
        return None
    shares = times.failed * np.where(
        times.ends > np.median(times.ends[times.failed > 0]), _FIRST_GUESS, 1 - _FIRST_GUESS
    )
    best = -math.inf
    for _ in range(_ROUNDS):
        wear, early = times.fit(shares), times.fit(times.failed - shares)
        shares = times.failed * times.rates(wear) / (times.rates(wear) + times.rates(early))
        others = {SUDDEN: WeibullTime(shape=early.shape, scale=early.scale)}
        before = best
        best = times.log_likelihood(wear, others)
        if best - before < _LEAST_GAIN * math.sqrt(failures):
            break
    is_convincing = best - plain.log_likelihood > max(_CONVINCING, _GAIN_PER_FAILURE * failures)
    are_both_common = _LEAST_SHARE < shares.sum() / failures < 1 - _LEAST_SHARE
    if not (is_convincing and are_both_common and early.shape < _STEEPEST_SUDDEN and wear.shape > _GENTLEST_WEAR):
        return None
    note = (
        f"About {number(failures - shares.sum())} of the {failures:.0f} failures look early or random, and not like "
        "wear. They are the mode 'sudden'. Give failures a mode to confirm it."
    )
    return _estimate(wear, best, others, note)


def fit_by_age(lives: Sequence[PastLife], given: Modes, expected: ExpectedLife | None, *, may_guess: bool) -> Estimate:
    """One Weibull, or several modes where the events name them or, if it `may_guess`, the ages plainly show two."""
    has_intervals = any(life.between for life in lives)
    try:
        plain = fit_weibull_between(lives) if has_intervals else fit_weibull(lives, Signal(), Hints())
    except TooLittleData:
        if expected is None:
            raise
        return replace(fit_with_experience(lives, expected), other_modes=dict(given))
    times = _Times(lives)
    if given:
        return _beside(times, given)
    by_mode = _named(times)
    if by_mode is None and may_guess and not has_intervals:
        with suppress(TooLittleData):
            by_mode = _hidden(times, plain)
    if by_mode is not None:
        return replace(by_mode, warnings=by_mode.warnings + plain.warnings)
    return plain if expected is None else fit_with_experience(lives, expected)

"""Learning how attributes scale lives. Every family is then fitted to the lives as they would be at the usual duty."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from app.engine.common.fields import Array
from app.engine.learning.covariates.attributes import Attribute
from app.engine.learning.covariates.regression import LifeRegression
from app.engine.learning.data.lives import PastLife, split, with_numbers, without_spikes
from app.engine.learning.fitters.lifetimes import LOGNORMAL, WEIBULL, Law
from app.engine.spec.duty import Duty
from app.engine.spec.signal import Signal

_FOLDS = 5
_MUST_GAIN = 1.5  # In log-likelihood on held-out lives. An attribute that means nothing does so one time in forty.
_SPARE_ENDS = 3  # Beyond one for each column: for the life, its spread, and one to test them.
_ENOUGH_FAILURES = 30  # With fewer, and with most lives still running, the time to a common level of wear tells more.
_SHARE_REACHING = 0.75  # Of the lives, for that level.
_WORST_MISS = -30.0  # In log-likelihood, so that one wild life cannot decide which attributes are kept.


def _times_to_a_level(lives: Sequence[PastLife], signal: Signal) -> list[PastLife] | None:
    """For each life, when it had worn as far as most lives have. Wear is counted from the usual first reading."""
    paths = [next(iter(with_numbers([without_spikes(life)], 2)), None) for life in lives]
    read = [path for path in paths if path]
    if 2 * len(read) < len(lives):
        return None
    level = float(np.quantile([(signal.sign * path.values).max() for path in read], 1 - _SHARE_REACHING))
    if level <= np.quantile([signal.sign * path.values[0] for path in read], _SHARE_REACHING):
        return None

    def reached(life: PastLife, path: PastLife | None) -> PastLife:
        unseen = replace(life, end=0.0, entry_age=0.0, failed=False, between=None)
        if path is None:
            return unseen
        wear = signal.sign * path.values
        index = int((wear >= level).argmax())
        if wear[index] < level:
            return replace(unseen, end=float(path.ages[-1]))
        if index == 0:
            return replace(unseen, end=float(path.ages[0]), failed=True, between=(0.0, float(path.ages[0])))
        around = slice(index - 1, index + 1)
        return replace(unseen, end=float(np.interp(level, wear[around], path.ages[around])), failed=True)

    return list(map(reached, lives, paths))


@dataclass(frozen=True)
class DutyFit:
    law: Law
    attributes: list[Attribute]
    lives: list[PastLife]

    @classmethod
    def of(cls, law: Law, names: Sequence[str], lives: Sequence[PastLife]) -> "DutyFit":
        """The regression of these lives on those of the named attributes that can be used."""
        watched = [life for life in lives if life.watched]
        return cls(law, [each for name in names if (each := Attribute.of(name, watched))], watched)

    def _regression(self, lives: Sequence[PastLife]) -> LifeRegression:
        columns = [np.zeros((len(lives), 0)), *(each.columns(lives) for each in self.attributes)]
        ridges = np.array([ridge for each in self.attributes for ridge in each.ridges])
        return LifeRegression.of(self.law, lives, np.hstack(columns), ridges)

    @cached_property
    def point(self) -> Array:
        return self._regression(self.lives).best()

    @cached_property
    def covariance(self) -> Array:
        return self._regression(self.lives).covariance(self.point)

    @cached_property
    def places(self) -> list[slice]:
        """Of each attribute's coefficients in the point."""
        ends = np.cumsum([1, *(len(each.centres) for each in self.attributes)]).tolist()
        return list(map(slice, ends, ends[1:]))

    @property
    def is_supported(self) -> bool:
        columns = sum(len(each.centres) for each in self.attributes)
        return sum(life.failed for life in self.lives) >= columns + _SPARE_ENDS

    def log_likelihood(self, lives: Sequence[PastLife]) -> float:
        """Of other lives, with a floor under each so that one miss cannot decide."""
        with np.errstate(all="ignore"):
            return float(
                np.fmax(
                    self._regression(lives).terms(self.point)[0], _WORST_MISS - np.log([life.end for life in lives])
                ).sum()
            )

    def strengths(self) -> dict[str, float]:
        """By name: the largest of its coefficients, in standard errors."""
        scores = np.abs(self.point) / np.sqrt(np.maximum(np.diag(self.covariance), 1e-300))
        return {each.name: float(scores[place].max()) for each, place in zip(self.attributes, self.places, strict=True)}

    def duty(self, *, from_zero: bool = False) -> Duty | None:
        """The effects as a type holds them. `from_zero` counts a number's effect from 0, not from its usual value."""
        pairs = zip(self.attributes, self.places, strict=True)
        effects = {each.name: each.effect(self.point[place], self.lives, from_zero=from_zero) for each, place in pairs}
        return Duty(effects=effects, learnt=True) if effects else None

    @cached_property
    def averages(self) -> Array:
        """The point's weights in the log of the usual life less that of the life at zero."""
        return np.concatenate([[0.0], *(each.centres / each.size for each in self.attributes), [0.0]])


def _helpful(whole: DutyFit) -> list[str]:
    """The attributes that forecast held-out lives better than the rest do alone. The weakest are tried first."""
    pairs = split(whole.lives, _FOLDS)
    if len(pairs) < _FOLDS:
        return []

    def merit(names: Sequence[str]) -> float:
        fits = [DutyFit.of(whole.law, names, train) for train, _ in pairs]
        if not all(each.is_supported for each in fits):
            return -math.inf
        return sum(each.log_likelihood(test) for each, (_, test) in zip(fits, pairs, strict=True))

    strengths = whole.strengths()
    kept = sorted(strengths, key=strengths.__getitem__)
    best = merit(kept)
    for name in list(kept):
        rest = [each for each in kept if each != name]
        without = merit(rest)
        if best <= without + _MUST_GAIN:
            kept = rest
            best = without
    return sorted(kept) if kept and best > merit([]) + _MUST_GAIN else []


def at_usual_duty(duty: Duty | None, lives: Sequence[PastLife]) -> list[PastLife]:
    """The lives, each stretched in time to what it would have been at the duty's reference."""
    if duty is None:
        return list(lives)
    return [life.stretched(1 / duty.life_factor(life.attributes or {})) for life in lives]


@dataclass(frozen=True)
class DutyStudy:
    whole: DutyFit
    evidence: dict[PastLife, PastLife]
    """For each life as it was given: the time that it tells of."""
    left_out: list[str]
    is_by_wear: bool

    @classmethod
    def of(cls, raw: Sequence[PastLife], lived: Sequence[PastLife], signal: Signal, family: str) -> "DutyStudy":
        """A named family takes every attribute, if the lives can bear them."""
        is_by_age = family in ("weibull", "lognormal") or not any(len(life.ages) for life in lived)
        failures = sum(life.failed for life in lived)
        by_wear = None
        if not is_by_age and failures < min(_ENOUGH_FAILURES, len(lived) / 2):
            by_wear = _times_to_a_level(lived, signal)
        times = by_wear or lived
        law = WEIBULL if is_by_age and family != "lognormal" else LOGNORMAL
        names = sorted({name for life in raw for name in life.attributes or ()})
        whole = DutyFit.of(law, names, times)
        if family == "auto" or not whole.is_supported:
            whole = DutyFit.of(law, _helpful(whole) if whole.attributes else [], times)
        kept = {each.name for each in whole.attributes}
        left_out = [name for name in names if name not in kept]
        return cls(whole, dict(zip(raw, times, strict=True)), left_out, by_wear is not None)

    def duty_of(self, some: Sequence[PastLife]) -> Duty | None:
        """With the same attributes, from only these of the lives."""
        names = [each.name for each in self.whole.attributes]
        fitted = DutyFit.of(self.whole.law, names, [self.evidence[life] for life in some])
        return fitted.duty() if fitted.is_supported else None

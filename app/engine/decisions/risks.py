"""The risk that a model saw along one whole life, and where the fleet rule would have stopped that life."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from app.engine.asset_type import AssetType
from app.engine.common.fields import Array
from app.engine.common.lockstep import alone
from app.engine.forecast import Forecast, overruling_trend
from app.engine.spec.policy import Practice
from app.engine.tracking import Measurement, Track

# A life that is read often is looked at evenly, and ever more closely towards its end, where the decision falls.
_EVEN_LOOKS = 20
_LATE_LOOKS = 18
_STEPS_IN_A_GAP = 8
_STEPS_BEYOND = 16
_AROUND_THE_LEAD = np.linspace(0.6, 1.6, 21)  # In lead times: where the order is decided.
_LIVES_AHEAD = 4.0  # Hardly a part outlasts so many typical lives.
# The limits on the risk that are tried, in failures a typical life. They span failures from 1.1 to 1,000 replacements.
_LIMITS = np.geomspace(1e-3, 20, 30)


class Scale(NamedTuple):
    """A type's pace: the usual time between readings, the length of a typical life, and any spare's lead time."""

    gap: float
    life: float
    lead: float = 0.0

    @property
    def times(self) -> Array:
        """How far ahead each look sees, from 0: finely up to the next reading, and coarsely beyond."""
        return _times(*self)


@lru_cache(maxsize=16)
def _times(gap: float, life: float, lead: float) -> Array:
    near = np.linspace(0, gap, _STEPS_IN_A_GAP + 1)
    far = np.geomspace(gap, _LIVES_AHEAD * max(life, gap), _STEPS_BEYOND + 1)
    return np.unique(np.concatenate([near, far, lead * _AROUND_THE_LEAD, (lead + near) * (lead > 0)]))


@dataclass(frozen=True)
class Risks:
    """Arrays have one row for each look at the life."""

    scale: Scale
    ages: Array
    waits: Array
    """The time to the next reading, or to the end. A plan for a sooner time is carried out."""
    chances: Array
    """Of failing within each of the scale's times."""
    end: float

    @cached_property
    def uptimes(self) -> Array:
        """`∫R` up to each of the scale's times."""
        steps = np.diff(self.scale.times) * (1 - (self.chances[:, 1:] + self.chances[:, :-1]) / 2)
        return np.pad(steps.cumsum(axis=1), ((0, 0), (1, 0)))

    @cached_property
    def spans(self) -> Array:
        """The time that each look stands for."""
        return np.diff(self.ages, append=self.end)

    @cached_property
    def hazards(self) -> Array:
        """The failure rate that each look expected until the next reading."""
        times = self.scale.times
        column = np.minimum(times.searchsorted(np.maximum(self.waits, self.scale.gap) * 0.999), len(times) - 1)
        rows = np.arange(len(self.ages))
        return self.chances[rows, column] / self.uptimes[rows, column]

    def _best(self, limits: Array) -> np.ndarray:
        """By limit and look: the place among the scale's times of the replacement that is planned."""
        return (self.chances - limits[:, None, None] * self.uptimes).argmin(axis=2)

    def plans(self, limits: Array) -> Array:
        """For rules that accept these failure rates: how far ahead each look plans the replacement, if it does."""
        return np.append(self.scale.times[:-1], np.inf)[self._best(limits)]

    def quantiles(self, chances: Array) -> Array:
        """For each of these chances, the time within which each look gives a failure that chance."""
        scores = ndtri(self.chances.clip(1e-30, 1 - 1e-16))
        wanted = ndtri(chances)[:, None]
        after = (scores < wanted[..., None]).sum(axis=2).clip(1, scores.shape[1] - 1)
        looks = np.arange(len(scores))
        low, high = scores[looks, after - 1], scores[looks, after]
        share = ((wanted - low) / np.maximum(high - low, 1e-9)).clip(0, 1)
        times = self.scale.times
        return times[after - 1] + share * (times[after] - times[after - 1])

    def orders(self, needed_in: Array) -> Array:
        """The age at which the spare is ordered, or infinity. Each row says how far ahead each look wants it."""
        slack = np.minimum(needed_in - self.scale.lead, 1e100)
        following = np.pad(slack[:, 1:], ((0, 0), (0, 1)), constant_values=1e100)
        # Where readings were passed over, the slack is taken to have run out evenly between two looks.
        ran_out = (following < 0) & (self.spans > self.waits * (1 + 1e-9))
        between = np.where(ran_out, self.spans * slack / np.maximum(slack - following, 1e-100), np.inf)
        return (self.ages + np.where(slack < self.waits, np.maximum(slack, 0.0), between)).min(axis=1)

    def stops(self, limits: Array) -> tuple[Array, Array]:
        """For rules that accept these failure rates: the age at which each replaces, or infinity, and the risk run."""
        best = self._best(limits)
        planned = self.scale.times[best]
        is_due = (planned < self.waits * (1 - 1e-9)) & (best < self.chances.shape[1] - 1)
        rules = np.arange(len(limits))
        looks = is_due.argmax(axis=1)
        does_stop = is_due.any(axis=1)
        before = np.append(0.0, (self.hazards * self.spans).cumsum())
        ages = np.where(does_stop, self.ages[looks] + planned[rules, looks], np.inf)
        return ages, np.where(does_stop, before[looks] + self.chances[looks, best[rules, looks]], before[-1])

    def _seen_by(self, other: "Risks") -> Array:
        """At each of these looks, the chances at the latest of another's."""
        return other.chances[other.ages.searchsorted(self.ages, side="right") - 1]

    def at_least(self, other: "Risks") -> "Risks":
        """With the chances of `other`, which may have been looked at less often, where those are greater."""
        return replace(self, chances=np.maximum(self.chances, self._seen_by(other)))

    def mixed_with(self, other: "Risks", weight: float) -> "Risks":
        """The risks of a blend in which `other`, which may have been looked at less often, has this weight."""
        theirs = self._seen_by(other)
        has_failed = theirs[:, 1:2] == 1
        return replace(self, chances=np.where(has_failed, theirs, (1 - weight) * self.chances + weight * theirs))


def _looks(count: int) -> list[int]:
    """Indices of readings. −1 is the part before its first."""
    if count <= _EVEN_LOOKS + _LATE_LOOKS:
        return list(range(-1, count))
    even = np.linspace(-1, count - 1, _EVEN_LOOKS)
    late = count - np.geomspace(1, count / 3, _LATE_LOOKS)
    return np.unique(np.rint(np.concatenate([even, late])).astype(np.intp)).tolist()


def risks_along(
    spec: AssetType, readings: Sequence[tuple[float, Measurement]], entry_age: float, end: float, scale: Scale
) -> Risks:
    """Feed a life's readings to a track, and note its chances of failure at some of them."""
    readings = [each for each in readings if each[0] < end]
    ages = np.array([min(entry_age, readings[0][0]) if readings else entry_age, *(age for age, _ in readings), end])
    looks = set(_looks(len(readings)))
    track = Track.new(spec)
    seen = {}
    for index in range(-1, len(readings)):
        if index >= 0:
            track.observe(spec, *readings[index])
        # The advice takes a suspected spike as true if it is past the threshold, so that is paid for here too.
        if track.held and (feared := track.fearing_the_worst(spec)).is_surely_past:
            seen[index + 1] = feared
        elif index in looks:
            seen[index + 1] = track.copy()
    places = list(seen)
    chances = _chances(spec, list(seen.values()), ages[places], scale.times[1:])
    chances = np.maximum.accumulate(np.pad(chances, ((0, 0), (1, 0))), axis=1)
    return Risks(scale, ages[places], np.diff(ages)[places], chances, end)


def _chances(spec: AssetType, tracks: list[Track], ages: Array, times: Array) -> Array:
    """By track and time."""
    chances = spec.chances_for([track.state for track in tracks], ages, np.tile(times, (len(tracks), 1)))
    for row, track, age in zip(chances, tracks, ages.tolist(), strict=True):
        if track.is_past_threshold(spec):
            row[:] = 1.0
        elif line := overruling_trend(spec, track):
            row[:] = alone(Forecast(spec, track, line).life(age)).cdf(times)
    return chances


def practices(lives: Sequence[Risks], weights: Array, failed: np.ndarray | None = None) -> list[Practice]:
    """What each limit on the risk would have led to, on lives that were followed to their end.

    The share of failures is the risk that the model saw, which is far steadier than a count. On real lives the model
    may have been too sure of itself, so the count of those that `failed` stands where it is more.
    """
    entries = np.array([life.ages[0] for life in lives])
    ends = np.array([life.end for life in lives])
    tried = []
    for stops, risks in np.array([life.stops(_LIMITS / life.scale.life) for life in lives]).transpose(2, 1, 0):
        ages = np.minimum(stops, ends)
        watched = float(weights @ (ages - entries))
        uptime = float(np.average(ages, weights=weights))
        failures = float(weights @ risks)
        if failed is not None:
            failures = max(failures, float(weights @ (failed & (stops >= ends))))
        if watched > 0:  # A part that entered late ran a like risk before it was watched.
            tried.append(Practice(failure_share=min(failures / watched * uptime, 1.0), uptime=uptime))
    return _not_beaten(tried or [Practice(failure_share=1.0, uptime=float(ends.mean()))])


def _not_beaten(candidates: list[Practice]) -> list[Practice]:
    """Those that fail less often than any which runs as long."""
    kept: list[Practice] = []
    for practice in sorted(candidates, key=lambda each: (-each.uptime, each.failure_share)):
        if not kept or practice.failure_share < kept[-1].failure_share:
            kept.append(practice)
    return kept

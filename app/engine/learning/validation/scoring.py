"""How good a model's forecasts are on lives that it was not fitted to, whether or not their ends were seen."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from app.engine.asset_type import AssetType
from app.engine.common.fields import Array, Progress
from app.engine.common.tasks import INLINE, Runner
from app.engine.learning.data.lives import PastLife, spread_evenly, usual_gap, without_spikes
from app.engine.models.base import ThresholdModel
from app.engine.spec.signal import Signal
from app.engine.tracking import Track

CHECKS = 12
"""Forecasts scored in each failed life. One that was cut short says less, and gets half as many."""
_MERCY = 0.005  # The share of a forecast that is spread thinly everywhere, so that one miss cannot decide everything.
_NEARLY_THERE = 0.9  # Of the signal's whole rise.
_STRETCH_OF_LEFT = 0.02  # Either way, as a share of the life left.
_LEAST_STRETCH = 0.002  # Of a typical life, or the last readings would outweigh all others.


class Check(NamedTuple):
    """A moment at which a forecast is judged."""

    track: Track
    age: float
    weight: float


def checks(spec: AssetType, life: PastLife, end: float, typical: float, most: int) -> Iterator[Check]:
    """Up to `most` moments before `end`, evenly spread over the readings. The track is the same one, moved on.

    A weight must not depend on how the life turns out. With every life counted alike, the few forecasts of a short life
    would each count for more, and even a right model would seem to miss. So a forecast counts by the time that it
    stands for, and for less the older the part is, which keeps one very long life from deciding everything.
    """
    model = spec.require_model("A forecast")
    readings = [each for each in life.readings_for(model) if each[0] < end]
    track = Track.new(spec)
    if not readings:
        yield Check(track, life.entry_age, life.weight)
        return
    indices = spread_evenly(len(readings), most).tolist()
    stands_for = (
        (usual_gap([life]) or readings[0][0] - life.entry_age or typical / CHECKS) * len(readings) / len(indices)
    )
    done = 0
    for index in indices:
        for age, value in readings[done : index + 1] if model.learns_from_readings or track.trend else ():
            track.observe(spec, age, value)
        done = index + 1
        age = readings[index][0]
        yield Check(track, age, life.weight * stands_for / (age + typical))


def held(chances: Array, has_failed: bool) -> Array:
    """Whether each 90% interval held, given the forecast's chance of a failure by the end of the record.

    A life that was cut short ends somewhere in the rest of its forecast, so its interval holds with a chance.
    """
    if has_failed:
        return (np.abs(chances - 0.5) <= 0.45).astype(float)
    return np.maximum(0.95 - np.maximum(chances, 0.05), 0.0) / np.maximum(1 - chances, 0.05)


class LifeScore(NamedTuple):
    """Means over one life's forecasts."""

    score: float
    """The log of the chance given to what happened: the time of failure, or lasting as long as it did."""
    held: float
    seen: float
    """How much of the forecasts the record put to the test: 1 for a failure."""
    weight: float


@dataclass(frozen=True)
class Scores:
    by_life: Array

    def _mean(self, values: Array) -> float:
        return float(np.average(values, weights=self.by_life[:, 3]))

    @property
    def score(self) -> float | None:
        return self._mean(self.by_life[:, 0]) if len(self.by_life) else None

    @property
    def tested(self) -> int:
        """The lives whose end was seen."""
        return int((self.by_life[:, 2] == 1).sum())

    @property
    def coverage(self) -> float | None:
        return self._mean(self.by_life[:, 1]) if self.tested else None

    @property
    def seen(self) -> float:
        return self._mean(self.by_life[:, 2]) if len(self.by_life) else 0.0

    def gain_over(self, other: "Scores") -> tuple[float, float]:
        """The mean gain in score on the same lives, and its standard error."""
        count = len(self.by_life)
        if count < 2 or count != len(other.by_life):
            return 0.0, math.inf
        gains = self.by_life[:, 0] - other.by_life[:, 0]
        shares = self.by_life[:, 3] / self.by_life[:, 3].sum()
        mean = self._mean(gains)
        return mean, float(np.linalg.norm(shares * (gains - mean))) * math.sqrt(count / (count - 1))


def _to_a_level(life: PastLife, signal: Signal) -> tuple[float, Signal] | None:
    """A life that did not fail still shows how long it took to reach a level short of the threshold."""
    life = without_spikes(life.only(np.isfinite(life.values)))
    values = signal.sign * life.values
    if len(values) < 3:
        return None
    # The level is well inside what the life went through, so that where its record happens to stop plays no part.
    width = 2 * (len(values) // 100) + 1
    smooth = np.convolve(values, np.ones(width) / width, "valid")
    level = smooth[0] + _NEARLY_THERE * (smooth[-1] - smooth[0])
    if level <= smooth[0]:
        return None
    index = int((smooth >= level).argmax())
    ages = life.ages[width // 2 :]
    end = float(np.interp(level, smooth[index - 1 : index + 1], ages[index - 1 : index + 1]))
    return end, signal.model_copy(update={"threshold": signal.sign * float(level)})


def score_life(spec: AssetType, life: PastLife, typical: float, *, to_a_level: bool = False) -> LifeScore | None:
    """`typical` is a typical life, the same for every model compared."""
    spec = life.own(spec)
    end = life.end
    failed = life.failed
    target = spec
    if to_a_level and isinstance(spec.model, ThresholdModel) and (spec.modes or not failed):
        if (reached := _to_a_level(life, spec.signal)) is None:
            return None
        end = reached[0]
        failed = True
        target = spec.model_copy(update={"signal": reached[1], "other_modes": None})
    most = CHECKS if failed else CHECKS // 2
    moments = [(track.state, age, weight) for track, age, weight in checks(spec, life, end, typical, most) if age < end]
    if not moments:
        return None
    ages, weights = np.transpose([moment[1:] for moment in moments])
    left = end - ages
    # A failure is scored by the chance of a short stretch around it, so that rounded ages do no harm.
    halves = np.minimum(np.maximum(_STRETCH_OF_LEFT * left, _LEAST_STRETCH * typical), 0.9 * left)
    times = np.column_stack([left - halves, left, left + halves])
    before, by_then, after = target.chances_for([moment[0] for moment in moments], ages, times).T
    given = np.maximum(after - before, 0.0) * typical / (2 * halves) if failed else 1 - by_then
    return LifeScore(
        score=float(np.log((1 - _MERCY) * given + _MERCY / 2).mean()),
        held=float(np.average(held(by_then, failed), weights=weights)),
        seen=1.0 if failed else min(float(by_then.mean()), 0.999),
        weight=float(weights.sum()),
    )


class HeldOut(NamedTuple):
    """One fold's lives, and the type that was fitted without them."""

    spec: AssetType
    lives: list[PastLife]


class Scoring(NamedTuple):
    """What `score_life` takes beside a life and its type."""

    typical: float
    to_a_level: bool


def score_fold(scoring: Scoring, fold: HeldOut, _: Progress) -> list[LifeScore]:
    """A task: the scores of those of the lives that have any."""
    scores = (score_life(fold.spec, life, scoring.typical, to_a_level=scoring.to_a_level) for life in fold.lives)
    return [score for score in scores if score]


def score_folds(folds: Sequence[HeldOut], scoring: Scoring, runner: Runner = INLINE) -> Scores:
    """Score each fold's lives by its own type."""
    scores = [score for some in runner.map(score_fold, scoring, folds) for score in some]
    return Scores(np.array(scores).reshape(-1, len(LifeScore._fields)))

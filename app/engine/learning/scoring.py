"""How good a model's forecasts are on lives that it was not fitted to."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from app.engine.asset_type import AssetType
from app.engine.fields import Array
from app.engine.learning.lives import PastLife, spread_evenly
from app.engine.models.base import Model, ThresholdModel
from app.engine.signal import Signal
from app.engine.tracking import Track

CHECKS = 12
"""Forecasts scored in each life."""
_BARE = AssetType(time_unit="unit")
_MERCY = 0.005  # The share of a forecast that is spread thinly everywhere, so that one miss cannot decide everything.


class LifeScore(NamedTuple):
    """Means over one life's forecasts."""

    score: float
    """The log of the chance given to what happened: the time of failure, or lasting as long as it did."""
    held: float
    """The share of 90% intervals that held. NaN if the life's end was not seen."""
    is_failure: bool


@dataclass(frozen=True)
class Scores:
    by_life: Array

    @property
    def score(self) -> float:
        return float(self.by_life[:, 0].mean())

    @property
    def tested(self) -> int:
        return int(np.isfinite(self.by_life[:, 1]).sum())

    @property
    def coverage(self) -> float | None:
        """Real failures count for half, however many lives were timed to a lower level: they are the fast ones."""
        _, held, is_failure = self.by_life[np.isfinite(self.by_life[:, 1])].T
        groups = [held[is_failure == each] for each in (0, 1) if (is_failure == each).any()]
        return min(float(np.mean([each.mean() for each in groups])), float(held.mean())) if groups else None


def _to_a_level(life: PastLife, signal: Signal) -> tuple[float, Signal] | None:
    """A life that did not fail still shows how long it took to reach a level short of the threshold."""
    values = signal.sign * life.values
    if len(values) < 3 or not np.isfinite(values).all():
        return None
    # The level is well inside what the life went through, so that where its record happens to stop plays no part.
    smooth = np.convolve(values, np.ones(width := 2 * (len(values) // 100) + 1) / width, "valid")
    level = smooth[0] + 0.9 * (smooth[-1] - smooth[0])
    if level <= smooth[0]:
        return None
    index = int((smooth >= level).argmax())
    end = float(
        np.interp(level, smooth[index - 1 : index + 1], life.ages[width // 2 + index - 1 : width // 2 + index + 1])
    )
    return end, signal.model_copy(update={"threshold": signal.sign * float(level)})


def score_life(
    model: Model[Any], signal: Signal, life: PastLife, typical: float, *, to_a_level: bool = False
) -> LifeScore | None:
    """`typical` is a typical life, the same for every model compared."""
    end, failed, target = life.end, life.failed, signal
    if to_a_level and not failed and isinstance(model, ThresholdModel):
        if (reached := _to_a_level(life, signal)) is None:
            return None
        (end, target), failed = reached, True
    spec = _BARE.model_copy(update={"signal": signal, "model": model})
    readings, track = [each for each in life.measurements if each[0] < end], Track.new(spec)
    moments, done, chances = [], 0, []
    for index in spread_evenly(len(readings), CHECKS).tolist() or [-1]:
        for age, value in readings[done : index + 1] if model.learns_from_readings else ():
            track.observe(spec, age, value)
        done, age = index + 1, readings[index][0] if readings else life.entry_age
        left, half = end - age, min(max(0.02 * (end - age), 0.002 * typical), 0.9 * (end - age))
        if left > 0:
            moments.append(half)
            chances.append(model.chances(track.state, age, target, np.array([left - half, left, left + half])))
    if not chances:
        return None
    before, by_then, after = np.array(chances).T
    if not failed:
        return LifeScore(float(np.log((1 - _MERCY) * (1 - by_then) + _MERCY / 2).mean()), np.nan, False)
    density = np.maximum(after - before, 0.0) * typical / (2 * np.array(moments))
    return LifeScore(
        float(np.log((1 - _MERCY) * density + _MERCY / 2).mean()),
        float((np.abs(by_then - 0.5) <= 0.45).mean()),
        life.failed,
    )


def score_folds(
    folds: Sequence[tuple[Model[Any], Signal, Sequence[PastLife]]], typical: float, *, to_a_level: bool = False
) -> Scores:
    found = (
        score_life(model, signal, life, typical, to_a_level=to_a_level)
        for model, signal, lives in folds
        for life in lives
    )
    return Scores(np.array([each for each in found if each is not None]).reshape(-1, 3))

"""A part's forecast in a few dozen numbers, so that a whole fleet's can be stored and added up."""

import math
from typing import NamedTuple, Self

import numpy as np

from app.engine.assessment import Assessment
from app.engine.fields import Array

SCORES = np.linspace(-4, 4, 41)
FAR = 1e200
"""Stands for a time that never comes."""


class Outlook(NamedTuple):
    """Times are from the assessed age. The two arrays are quantiles at `SCORES`."""

    interval: float
    failure: Array
    """If the part is left in."""
    change: Array
    """When it will really come out: by plan, or by failing first."""

    def to_bytes(self) -> bytes:
        return np.concatenate([[self.interval], self.failure, self.change]).astype("<f8").tobytes()

    @classmethod
    def from_bytes(cls, stored: bytes) -> Self:
        numbers = np.frombuffer(stored, dtype="<f8")
        return cls(float(numbers[0]), numbers[1 : len(SCORES) + 1], numbers[len(SCORES) + 1 :])


def outlook(assessment: Assessment, *, is_revised: bool) -> Outlook | None:
    """`is_revised` says that later readings will move the plan. `None` if there is no forecast."""
    life, plan, interval = assessment.life, assessment.plan, assessment.interval
    if assessment.state == "failed":
        return Outlook(interval, np.zeros(len(SCORES)), np.zeros(len(SCORES)))
    if life is None or plan is None:
        return None
    failure = np.minimum(life.at_scores(SCORES), FAR)
    if plan.replacement is None:
        return Outlook(interval, failure, failure)
    planned: Array | float = max(plan.replacement.age - assessment.age, 0.0)
    median = life.median
    if is_revised and plan.stop is None and median is not None and interval > 0 and interval <= planned < median:
        planned = np.maximum(_revised(failure, median, median - float(planned), interval), interval)
    return Outlook(interval, failure, np.minimum(failure, planned))


def _revised(failure: Array, median: float, margin: float, interval: float) -> Array:
    """The time of replacement once the readings to come have moved the plan.

    A plan keeps a margin before the median life in proportion to the forecast's deviation, whose square shrinks in
    proportion to the life that is left. The last plan is made half an interval, on average, before it is carried
    out. That fixes the share of today's doubt that is left by then; the rest is what the plan will move by.
    """
    ratio = margin / median
    root = min(0.5 * (ratio + math.sqrt(ratio**2 + 2 * interval / median)), 1.0)
    return median - margin * root + math.sqrt(1 - root**2) * (failure - median)

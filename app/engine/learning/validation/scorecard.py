"""How forecasts that were really given have turned out.

Most parts come out before they fail, and those that wear fast come out first. So the unseen end of such a life is drawn
from its own last forecast, which knew of the wear, and each earlier forecast is judged against that. If the model is
right, every forecast's normal score is then standard, whatever led to the removal.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from app.engine.common.fields import Array

SCORES = np.linspace(-3, 3, 25)
NEVER = 1e30
"""As a quantile that is never reached."""
_INSIDE = 1.6449  # The normal score at either end of a 90% interval.
_SLICES = (np.arange(40) + 0.5) / 40  # Equally likely ends of a life that was cut short.
_FULL_VARIANCE = float(ndtri(_SLICES).var())
_UNFORESEEN = 0.05  # A failure is sudden if it came before the last forecast's interval began.
_ON_TIME = 0.05  # Of its age: how long after its planned age a part may come out, if readings are no further apart.
# The test for drift looks at the latest lives in ever longer stretches, and looks again as each ends. With so many
# looks, this many standard errors leave an unchanged plant in peace.
_DRIFT_ERRORS = 3.5
_SHORTEST_STRETCH = 6
_STRETCHES_GROW = 1.4
_LEAST_ENDED = 3
_LEAST_SHIFT = 0.4  # In normal scores. A large fleet would show a smaller one, which is not worth a refit.


class GivenForecast(NamedTuple):
    age: float
    quantiles: Array | None
    """Of the remaining life, at `SCORES`."""
    is_regular: bool
    """It was kept whatever it said, so that it can stand for the others."""
    is_of_present_model: bool
    is_warning: bool
    replace_by: float | None
    """The age, where the advice was to replace."""
    interval: float

    def scores(self, ends: Array) -> Array:
        """The normal score at which a life that ends at each of these ages lies in the forecast."""
        assert self.quantiles is not None
        scores = np.interp(ends - self.age, self.quantiles, SCORES)
        never = self.quantiles >= NEVER
        if never.any():  # An end that does not come lies anywhere in that share of the forecast.
            scores[ends >= NEVER] = ndtri((1 + ndtr(SCORES[never][0])) / 2)
        return scores


@dataclass(frozen=True)
class ScoredLife:
    forecasts: Sequence[GivenForecast]
    """In the order given, none from after the end."""
    end: float
    failed: bool
    is_running: bool

    @cached_property
    def _made(self) -> list[GivenForecast]:
        return [each for each in self.forecasts if each.quantiles is not None]

    @cached_property
    def _ends(self) -> Array:
        last = self._made[-1]
        assert last.quantiles is not None
        if self.failed:
            return np.array([self.end])
        survived = ndtr(last.scores(np.array([self.end]))) if self.end > last.age else 0.0
        scores = ndtri(survived + (1 - survived) * _SLICES)
        return np.maximum(last.age + np.interp(scores, SCORES, last.quantiles), self.end)

    @property
    def held(self) -> list[float]:
        """For each regular forecast, the chance that its 90% interval held. The last of a running life is untested."""
        tested = [each for each in self._made if each.is_regular and (each.age < self.end or self.failed)]
        return [float((np.abs(each.scores(self._ends)) <= _INSIDE).mean()) for each in tested]

    @property
    def surprise(self) -> tuple[float, float] | None:
        """The expected normal score of the present model's first forecast, and how much of its variance is resolved."""
        first = next((each for each in self._made if each.is_of_present_model), None)
        if first is None:
            return None
        scores = first.scores(self._ends)
        return float(scores.mean()), _FULL_VARIANCE - float(scores.var())

    @property
    def warning_lead(self) -> float | None:
        """How long before the end the last unbroken run of warnings began."""
        began = None
        for forecast in reversed(self.forecasts):
            if not forecast.is_warning:
                break
            began = forecast.age
        return None if began is None else max(self.end - began, 0.0)

    @property
    def was_sudden(self) -> bool:
        if self.warning_lead is not None or not self._made:
            return False
        return bool(ndtr(self._made[-1].scores(np.array([self.end]))[0]) < _UNFORESEEN)

    @property
    def was_followed(self) -> bool | None:
        """`None` if it ended with no advice to replace it, or failed before the time that the advice gave."""
        due = [each for each in self.forecasts if each.replace_by is not None]
        if self.is_running or not due or self.forecasts[-1].replace_by is None:
            return None
        by = due[0].replace_by or 0.0
        if self.failed:
            return False if self.end > by else None
        return self.end <= by + max(due[0].interval, _ON_TIME * by)


def coverage(lives: Sequence[ScoredLife]) -> float | None:
    """Running lives count too. The lives that have ended are the short ones, and alone would fault a right model."""
    held = [each for life in lives for each in life.held]
    return float(np.mean(held)) if held and not all(life.is_running for life in lives) else None


def drift(lives: Sequence[ScoredLife]) -> float | None:
    """The latest lives' mean normal score, if it is beyond chance: negative where they are shorter than forecast.

    The lives are in the order of their first forecasts, which owes nothing to how they turned out.
    """
    rows = [(*surprise, not life.is_running) for life in reversed(lives) if (surprise := life.surprise)]
    if len(rows) < _LEAST_ENDED:
        return None
    totals, resolved, ended = np.array(rows).cumsum(axis=0).T
    stretches = math.ceil(math.log(max(len(rows) / _SHORTEST_STRETCH, 1), _STRETCHES_GROW)) + 1
    counts = np.minimum(np.round(_SHORTEST_STRETCH * _STRETCHES_GROW ** np.arange(stretches)), len(rows))
    last = counts.astype(np.intp) - 1
    variances = np.maximum(resolved[last], 1.0)
    errors = np.abs(totals[last]) / np.sqrt(variances)
    shifts = totals[last] / variances
    errors *= (ended[last] >= _LEAST_ENDED) & (np.abs(shifts) >= _LEAST_SHIFT)
    return float(shifts[errors.argmax()]) if errors.max() > _DRIFT_ERRORS else None

"""A new fit against the model in use, on lives whose ends neither has seen."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from app.engine.asset_type import AssetType
from app.engine.common.fields import Progress, no_progress, part_of
from app.engine.common.tasks import INLINE, Runner
from app.engine.learning.data.lives import PastLife, TooLittleData, sample, split
from app.engine.learning.data.signals import as_lived
from app.engine.learning.fitters.families import FITS
from app.engine.learning.selection import FitOptions, fit
from app.engine.learning.validation.scoring import LifeScore, Scores, score_life

_FOLDS = 3
_MOST_TESTED = 100  # In each fold, with so many readings.
_MOST_REPLAYED = 15_000
# To win clearly, the new fit must gain so many standard errors, and so much in the log of the chance that it gave.
_CLEARLY = 2.0
_LEAST_GAIN = 0.05
_LEAST_LIVES = 5


@dataclass(frozen=True)
class Comparison:
    lives: int
    present_score: float | None
    present_coverage: float | None
    new_score: float | None
    new_coverage: float | None
    gain: float
    standard_error: float | None
    is_clearly_better: bool


def _score(spec: AssetType, life: PastLife, typical: float) -> LifeScore | None:
    (lived,) = as_lived([life], spec.signal)
    return score_life(spec, lived, typical) if lived.watched else None


def compare(
    spec: AssetType,
    seen: Sequence[PastLife],
    unseen: Sequence[PastLife],
    family: str,
    progress: Progress = no_progress,
    runner: Runner = INLINE,
) -> Comparison | None:
    """Each fold of the `unseen` lives is forecast by the family fitted to all other lives. `None` if none can be."""
    options = FitOptions.model_validate({"family": family, "calibrate": True} if family in FITS else {})
    typical = float(np.mean([life.end for life in (*seen, *unseen)])) or 1.0
    pairs = []
    for index, (train, test) in enumerate(split(unseen, _FOLDS, by_asset=False)):
        try:
            new = fit(
                spec, [*seen, *train], options, part_of(progress, index, _FOLDS), is_final=False, runner=runner
            ).applied_to(spec)
        except TooLittleData:
            continue
        for life in sample(test, _MOST_TESTED, _MOST_REPLAYED):
            if (before := _score(spec, life, typical)) and (after := _score(new, life, typical)):
                pairs.append((before, after._replace(weight=before.weight)))
    if not pairs:
        return None
    present, proposed = (Scores(np.array(side)) for side in zip(*pairs, strict=True))
    gain, error = proposed.gain_over(present)
    return Comparison(
        lives=len(pairs),
        present_score=present.score,
        present_coverage=present.coverage,
        new_score=proposed.score,
        new_coverage=proposed.coverage,
        gain=gain,
        standard_error=error if np.isfinite(error) else None,
        is_clearly_better=len(pairs) >= _LEAST_LIVES and gain > max(_CLEARLY * error, _LEAST_GAIN),
    )

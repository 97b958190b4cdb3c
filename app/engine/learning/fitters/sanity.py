"""Refusing a fit whose parameters are nonsense, however well it happens to score."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from app.engine.common.wording import number
from app.engine.learning.data.lives import PastLife, TooLittleData
from app.engine.models.base import Model
from app.engine.spec.signal import Signal

_FAR_OFF = 10.0  # The factor by which a typical life may differ from the lives seen.
_ENOUGH_FAILURES = 5  # To know the typical life within that factor.


def check_sense(model: Model[Any], signal: Signal, lives: Sequence[PastLife]) -> None:
    """Raises `TooLittleData` if the model's levels, or its typical life, are nowhere near those on record."""
    values = np.concatenate([np.zeros(0), *(life.values[np.isfinite(life.values)] for life in lives)])
    if len(values) and any(not life.entry_age for life in lives):
        low, high = float(values.min()), float(values.max())
        for what, level in model.typical_levels(signal).items():
            if not low - (high - low) <= level <= high + (high - low):
                raise TooLittleData(
                    f"Its fit makes no sense: it puts {what} at {number(level, 3)}, and the readings lie between "
                    f"{number(low, 3)} and {number(high, 3)}."
                )
    failures = [life.end for life in lives if life.failed]
    if len(failures) >= max(_ENOUGH_FAILURES, len(lives) / 2):
        typical = model.new_life(signal).median or np.inf
        if not min(failures) / _FAR_OFF <= typical <= _FAR_OFF * max(life.end for life in lives):
            lasts = "for ever" if typical == np.inf else number(typical)
            raise TooLittleData(
                f"Its fit makes no sense: a typical part would last {lasts}, and the failures came between "
                f"{number(min(failures))} and {number(max(failures))}."
            )

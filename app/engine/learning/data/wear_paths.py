"""The readings that the threshold families are fitted to."""

from collections.abc import Sequence

import numpy as np

from app.engine.common.fields import Array
from app.engine.learning.data.lives import PastLife, TooLittleData, with_numbers
from app.engine.spec.signal import Signal

_LEAST_STEPS = 5  # From one reading to the next, in all. A path has about as many parameters.


def wear_paths(lives: Sequence[PastLife], signal: Signal) -> list[PastLife]:
    """A failure before any reading had crossed the plant's own threshold counts as a reading at it."""
    if signal.threshold is None:
        raise TooLittleData(
            "It needs a threshold. Give the type signal.threshold, or record two failures or more to learn it from."
        )
    paths = []
    for life in with_numbers(lives):
        limit = life.plants_limit(signal)
        if (
            life.failed
            and limit is not None
            and life.end > life.ages[-1]
            and signal.sign * (limit - life.values[-1]) > 0
        ):
            ages, values = np.append(life.ages, life.end), np.append(life.values, limit)
            life = PastLife(life.asset_id, life.end, True, life.entry_age, ages, values, threshold=life.threshold)
        paths.append(life)
    moving = [life for life in paths if len(life.ages) > 1]
    if len(moving) < 2 or sum(len(life.ages) - 1 for life in moving) < _LEAST_STEPS:
        raise TooLittleData(
            "It needs several readings from each of two lives or more, to tell how parts wear and how they differ."
        )
    if not any(np.ptp(life.values) > 1e-12 * np.abs(life.values).max() for life in moving):
        raise TooLittleData("The signal is flat: no life's readings ever change. Check the sensor.")
    return paths


def common_start(paths: Sequence[PastLife]) -> float | None:
    """The level at age 0, if every life that was read then had the very same one."""
    starts = [float(life.values[0]) for life in paths if life.ages[0] == 0]
    return starts[0] if len(starts) > 1 and len(set(starts)) == 1 else None


def entry_ages(paths: Sequence[PastLife]) -> Array:
    """For each part that entered late, the age that it had to reach to be in the fit: that of its first reading."""
    return np.array([life.ages[0] for life in paths if life.entry_age])


def check_trend(drift: float, error: float, room: float, longest: float) -> None:
    """Refuse a signal that is not going anywhere, or would take an age to get there."""
    if drift <= error or room > 100 * longest * drift:
        raise TooLittleData(
            "On most parts the signal is flat or heads away from its threshold, so it does not yet tell when a part "
            "will fail. If many have worn while they were being read, check signal.threshold and signal.direction."
        )

"""Simulated histories, drawn from a type's own model."""

import numpy as np

from app.engine.asset_type import AssetType
from app.engine.learning.lives import PastLife

GHASEMI = {
    "time_unit": "year",
    "model": {
        "family": "hidden_state",
        "baseline": {"shape": 1.5, "scale": 2.5},
        "state_effect": 1,
        "period": 1,
        "labels": ["a", "b", "c"],
        "transition": [[0.95, 0.05, 0], [0, 0.95, 0.05], [0, 0, 1]],
        "emission": [[0.5, 0.5, 0], [0, 0.6, 0.4], [0, 0, 1]],
    },
}


def simulated_lives(
    spec: AssetType, count: int, *, readings: int = 25, censoring: float = 0, seed: int = 0
) -> list[PastLife]:
    """With `censoring`, each life is cut at an independent time, of up to twice so many median lives."""
    rng, median, lives = np.random.default_rng(seed), spec.model.new_life(spec.signal).median, []
    step = spec.model.reading_interval or median / readings
    grid = step * np.arange(1, 8 * median / step)
    for index in range(count):
        cut = min(rng.uniform(0.05, 2 * censoring) * median if censoring else np.inf, grid[-1])
        drawn = spec.model.simulate(rng, grid[grid < cut], spec.signal)
        ages, values = np.array([age for age, _ in drawn.readings]), [value for _, value in drawn.readings]
        labels = values if values and isinstance(values[0], str) else None
        numbers = np.full(len(ages), np.nan) if labels else np.array(values, dtype=float)
        lives.append(PastLife(f"S{index}", min(drawn.life, cut), bool(drawn.life <= cut), 0.0, ages, numbers, labels))
    return lives

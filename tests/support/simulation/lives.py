"""Simulated histories, drawn from a type's own model."""

from dataclasses import replace

import numpy as np

from app.engine.asset_type import AssetType
from app.engine.learning.data.lives import PastLife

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


def with_sudden_failures(lives, scale, *, mode=None, seed=1):
    """Each life may end sooner, at random, with a mean time between such failures of `scale`."""
    rng, shortened = np.random.default_rng(seed), []
    for life in lives:
        end = rng.exponential(scale)
        if end < life.end:
            shortened.append(replace(life.only(life.ages < end), end=end, failed=True, mode=mode))
        else:
            shortened.append(replace(life, mode=mode and "wear"))
    return shortened


def cut(life, age):
    """Taken out at `age`, unless it has failed by then."""
    return replace(life.only(life.ages <= age), end=age, failed=False) if age < life.end else life


def cut_at_level(life, level):
    return cut(life, float(np.append(life.ages[life.values >= level], np.inf)[0]))


def with_noise(lives, gap, *, seed=0):
    """With readings that say nothing."""
    rng = np.random.default_rng([seed, 1])
    ages = [np.arange(gap, life.end, gap) for life in lives]
    return [
        replace(life, ages=each, values=rng.normal(5, 1, len(each))) for life, each in zip(lives, ages, strict=True)
    ]


def pump_readings(noise):
    """Weekly vibration: a year at 2 mm/s, and then up to 5.9 in seven weeks."""
    values = 2 * 2.95 ** (np.maximum(np.arange(59) - 51, 0) / 7) + np.random.default_rng(1).normal(0, noise, 59)
    return list(zip((7.0 * np.arange(59)).tolist(), values.tolist(), strict=True))


def as_file(lives):
    rows = [f"{life.asset_id},{age},{value}," for life in lives for age, value in life.readings]
    failures = [f"{life.asset_id},{life.end},,failure" for life in lives if life.failed]
    return "\n".join(["asset,age,value,event", *rows, *failures])

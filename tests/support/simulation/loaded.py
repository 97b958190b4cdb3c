"""A simulated machine whose sensors follow its load and the weather."""

import numpy as np

LOADED = {
    "time_unit": "day",
    "signal": {"context": ["load", "ambient"], "sensors": {"bearing": {"unit": "°C"}, "winding": {"unit": "°C"}}},
}


def loaded_machine(days, seed=0, *, a_day=1, load=None, warmer=0.0):
    """Pairs of age and sensors. `load` and `warmer`, the bearing's fault, are numbers or one for each reading."""
    rng = np.random.default_rng(seed)
    ages = np.arange(days * a_day) / a_day
    ambient = 12 + 10 * np.sin(2 * np.pi * ages / 365 + seed) + rng.normal(0, 2.5, len(ages))
    load = rng.uniform(40, 100, len(ages)) if load is None else load + rng.normal(0, 1, len(ages))
    columns = {
        "load": load,
        "ambient": ambient,
        "bearing": 25 + 0.8 * ambient + 0.3 * load + rng.normal(0, 0.6, len(ages)) + warmer,
        "winding": 30 + ambient + 0.005 * load**2 + rng.normal(0, 0.8, len(ages)),
    }
    rows = np.column_stack(list(columns.values())).round(3).tolist()
    return [(age, dict(zip(columns, row, strict=True))) for age, row in zip(ages.tolist(), rows, strict=True)]


def warming(days, by=12.0, over=25):
    """For each day: a rise over the last few."""
    return by * np.maximum(1 - np.arange(days)[::-1] / over, 0)

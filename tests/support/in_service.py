"""The condition on the public records of machines in service. docs/accuracy.md credits them."""

from collections import defaultdict
from datetime import datetime, timedelta
from typing import NamedTuple

import numpy as np

from app.engine.asset_type import AssetType
from app.engine.monitor import Monitor
from tests.support.datasets import rows

CONTEXT = {
    "plant_fan": ["current", "damper", "inlet_temp"],
    "plant_motor": ["current"],
    "gas_turbine": ["power", "ambient_temp", "ambient_pressure", "humidity"],
}
RISES = {
    "plant_fan": {"bearing_temp": 15, "winding_temp": 15, "outlet_temp": 15},
    "plant_motor": {"temp_nde": 15, "temp_de": 15},
    "gas_turbine": {"after_temp": 25, "inlet_temp": 25},
}
"""Degrees, over 30 days."""
_LEARNING = 400  # Readings of a pump run that its makers' rules do not score.
_MONTH = 30 * 24


def _flags(spec, readings, sensors=()):
    """After each reading: whether the asset is flagged by its own sensors, and whether each of `sensors` is."""
    monitor, flags = Monitor.new(spec), []
    for age, values in readings:
        monitor.observe(spec, (age, None), values)
        state = monitor.worse_condition
        departed = {name for name, each in state.sensors.items() if each.baseline.has_departed}
        flags.append([bool(departed.difference(sensors)), *(name in departed for name in sensors)])
    return np.array(flags)


class PumpScore(NamedTuple):
    seen: int
    f1: float
    sound_flagged: float


def pump_runs() -> PumpScore:
    runs = defaultdict(list)
    for row in rows("skab"):
        runs[row.pop("asset")].append((float(row.pop("age")), {name: float(cell) for name, cell in row.items()}))
    flagged, faulty = [], []
    for fault in rows("skab.faults"):
        readings = runs[fault["asset"]]
        flagged.append(_flags(AssetType(time_unit="second"), readings)[_LEARNING:, 0])
        faulty.append([float(fault["from_age"]) <= age <= float(fault["to_age"]) for age, _ in readings[_LEARNING:]])
    seen = sum((each & truth).any() for each, truth in zip(flagged, faulty, strict=True))
    flagged, faulty = np.concatenate(flagged), np.concatenate(faulty)
    return PumpScore(seen, 2 * (flagged & faulty).sum() / (flagged.sum() + faulty.sum()), flagged[~faulty].mean())


def hourly(name):
    """Pairs of the age in hours and the sensors."""
    table = rows(name)
    first = datetime.fromisoformat(table[0].get("at", "2000-01-01"))
    readings = []
    for row in table:
        del row["asset"]
        at, age = row.pop("at", None), row.pop("age", None)
        hours = (datetime.fromisoformat(at) - first) / timedelta(hours=1) if at else float(age)
        readings.append((hours, {sensor: float(cell) for sensor, cell in row.items()}))
    return readings


class MachineScore(NamedTuple):
    episodes_a_year: float
    time_flagged: float
    rises_seen: dict[str, list[bool]]


def machine(name, starts=8, signal=None) -> MachineScore:
    """As it is, and with rises added to copies of its temperatures, which leave each other alone."""
    readings = hourly(name)
    ages = np.array([age for age, _ in readings])
    runs = np.array([values[CONTEXT[name][0]] > 1 for _, values in readings])
    ends = [int(ages.searchsorted(each)) for each in np.linspace(4 * _MONTH, ages[-1], starts)]
    ends = [end for end in ends if runs[ages.searchsorted(ages[end] - 72) : end].mean() > 0.9]
    copies = {f"{sensor} {end}": (sensor, end) for sensor in RISES[name] for end in ends}
    for age, values in readings:
        for copy, (sensor, end) in copies.items():
            values[copy] = values[sensor] + RISES[name][sensor] * min(max(1 + (age - ages[end]) / _MONTH, 0), 1)
    spec = AssetType(time_unit="hour", signal={"context": CONTEXT[name]} | (signal or {}))
    flags = _flags(spec, readings, list(copies))
    seen = defaultdict(list)
    for column, (sensor, end) in enumerate(copies.values(), 1):
        seen[sensor].append(bool(flags[ages.searchsorted(ages[end] - _MONTH) : end + 1, column].any()))
    episodes = (np.diff(flags[:, 0].astype(int)) == 1).sum()
    return MachineScore(episodes / (ages[-1] / 8766), flags[:, 0].mean(), dict(seen))

"""The condition on the public records of machines in service. docs/accuracy.md credits them."""

from collections import defaultdict
from datetime import datetime
from functools import cache
from typing import NamedTuple

import numpy as np

from app.engine.asset_type import AssetType
from app.engine.common.lockstep import alone
from app.engine.governing import governing
from app.engine.monitor import Monitor
from tests.support.datasets import rows

CONTEXT = {
    "plant_fan": ["current", "damper", "inlet_temp"],
    "plant_motor": ["current"],
    "gas_turbine": ["power", "ambient_temp", "ambient_pressure", "humidity"],
    "wind_haute_borne": ["power", "wind", "ambient_temp", "rpm"],
}
BEARINGS = {
    "plant_fan": ["bearing_temp"],
    "plant_motor": ["temp_nde", "temp_de"],
    "wind_haute_borne": ["gen_bearing_1", "gen_bearing_2", "gear_bearing_1", "gear_bearing_2", "rotor_bearing"],
}
_LEARNING = 400  # Readings of a pump run that its makers' rules do not score.
_MONTH = 30 * 24
_STRETCH = 3 * _MONTH
_STARTS = 8
_YEAR = 8766


def _levels(spec, readings, sensor=None):
    """After each reading: that of the asset, or of one sensor."""
    monitor, levels = Monitor.new(spec), []
    for age, values in readings:
        monitor.observe(spec, (age, None), values)
        state = monitor.worse_condition
        levels.append(
            state.level if sensor is None else state.sensors[sensor].level if sensor in state.sensors else "unknown"
        )
    return np.array(levels)


def _is_flagged(levels):
    return np.isin(levels, ("watch", "alarm"))


def _spells(flags):
    return int((np.diff(np.append(0, flags).astype(int)) == 1).sum())


class PumpScore(NamedTuple):
    seen: int
    f1: float
    sound_flagged: float


def pump_runs(which=slice(None)) -> PumpScore:
    runs = defaultdict(list)
    for row in rows("skab"):
        runs[row.pop("asset")].append((float(row.pop("age")), {name: float(cell) for name, cell in row.items()}))
    flagged, faulty = [], []
    for fault in rows("skab.faults")[which]:
        readings = runs[fault["asset"]]
        flagged.append(_is_flagged(_levels(AssetType(time_unit="second"), readings))[_LEARNING:])
        faulty.append([float(fault["from_age"]) <= age <= float(fault["to_age"]) for age, _ in readings[_LEARNING:]])
    seen = sum((each & truth).any() for each, truth in zip(flagged, faulty, strict=True))
    flagged, faulty = np.concatenate(flagged), np.concatenate(faulty)
    return PumpScore(seen, 2 * (flagged & faulty).sum() / (flagged.sum() + faulty.sum()), flagged[~faulty].mean())


def steps():
    """For each signal: the share that is flagged before its first marked change, and whether any is flagged after."""
    signals, changes = defaultdict(list), defaultdict(list)
    for row in rows("wind_steps"):
        signals[row["asset"]].append((float(row["age"]), float(row["value"])))
    for row in rows("wind_steps.faults"):
        changes[row["asset"]].append(float(row["age"]))
    scores = {}
    for name, readings in signals.items():
        flagged = _is_flagged(_levels(AssetType(time_unit="day"), readings))
        is_before = np.array([age for age, _ in readings]) < min(changes[name], default=np.inf)
        scores[name] = (float(flagged[is_before].mean()), bool(flagged[~is_before].any()) if changes[name] else None)
    return scores


@cache
def _records(name):
    """For each machine, pairs of the age in hours and the sensors."""
    machines = defaultdict(list)
    for row in rows(name):
        machine, at, age = row.pop("asset"), row.pop("at", None), row.pop("age", None)
        hours = datetime.fromisoformat(f"{at}Z").timestamp() / 3600 if at else float(age)
        machines[machine].append((hours, {sensor: float(cell) for sensor, cell in row.items() if cell}))
    return [machines[each] for each in sorted(machines)]


def stretches(name, *, set_aside):
    """Of 90 days, from evenly spread starts. The later half of a record, or of the machines, was not tuned on."""
    records = _records(name)
    if len(records) > 1:
        records, starts = records[2:] if set_aside else records[:2], _STARTS // 2
    else:
        half = len(records[0]) // 2
        records, starts = [records[0][half:] if set_aside else records[0][:half]], _STARTS
    for record in records:
        ages = np.array([age for age, _ in record])
        can_start = ages[(ages.searchsorted(ages + _STRETCH) - np.arange(len(ages)) > _STRETCH / 2)]
        can_start = can_start[can_start <= ages[-1] - _STRETCH]
        for start in can_start[np.linspace(0, len(can_start) - 1, starts).astype(int)]:
            yield [(age - start, values) for age, values in record if start <= age < start + _STRETCH]


def _type(name, *, names_context, limits=None):
    sensors = {each: {} for each in _records(name)[0][0][1] if each not in CONTEXT[name]}
    for sensor, own in sensors.items():
        own |= {"unit": "°C"} if name == "wind_haute_borne" and names_context else {}
        own |= {"threshold": limits[sensor], "worse": "rising"} if limits else {}
    signal = {"context": CONTEXT[name] if names_context else None, "sensors": {k: v for k, v in sensors.items() if v}}
    costs = {"preventive": 800, "failure": 9000, "holding": 0.05, "shortage": 50}
    return AssetType(time_unit="hour", signal=signal, costs=costs, lead_time=14 * 24)


class Quiet(NamedTuple):
    calls_a_year: float
    """For an alarm, or for a doubt about the present."""
    time_flagged: float


def quiet(name, *, set_aside, names_context) -> Quiet:
    spec, calls, flagged = _type(name, names_context=names_context), [], []
    for readings in stretches(name, set_aside=set_aside):
        monitor, is_called = Monitor.new(spec), []
        for age, values in readings:
            monitor.observe(spec, (age, None), values)
            level = monitor.worse_condition.level
            is_called.append(level == "alarm" or any(doubt.is_open for doubt in monitor.doubts(spec)))
            flagged.append(level in ("watch", "alarm"))
        calls.append(_spells(is_called))
    return Quiet(float(np.mean(calls)) * _YEAR / _STRETCH, float(np.mean(flagged)))


def orders(name, *, set_aside, names_context) -> list[list[str]]:
    """For each stretch: the sensors that call for an order or a replacement, with limits at 1.5 times their highest."""
    everything = [values for record in _records(name) for _, values in record]
    limits = {sensor: 1.5 * max(values.get(sensor, 0) for values in everything) for sensor in everything[0]}
    spec, found = _type(name, names_context=names_context, limits=limits), []
    for readings in stretches(name, set_aside=set_aside):
        monitor, sensors = Monitor.new(spec), set()
        for age, values in readings:
            monitor.observe(spec, (age, None), values)
            if any(monitor.sensor_tracks(spec)):
                assessment = alone(governing(spec, monitor, age)).assessment
                sensors |= {assessment.of_sensor.sensor} if assessment.action() != "run" else set()
        found.append(sorted(sensors))
    return found


class Rises(NamedTuple):
    seen: list[bool]
    flagged_before: float


def rises(name, *, set_aside, names_context) -> Rises:
    """Of 10 degrees over a stretch's last 30 days, on each bearing. Those that end in a stop or a gap are left out."""
    spec, seen, before = _type(name, names_context=names_context), [], []
    for readings in stretches(name, set_aside=set_aside):
        ages = np.array([age for age, _ in readings])
        is_rising = ages > ages[-1] - _MONTH
        runs = np.mean([values.get(CONTEXT[name][0], 0) > 5 for _, values in readings[-72:]]) > 0.5
        if not runs or min(is_rising.sum(), (~is_rising).sum()) < _MONTH / 2:
            continue
        added = 10 * np.clip(1 + (ages - ages[-1]) / _MONTH, 0, 1)
        for sensor in BEARINGS[name]:
            own = {sensor, *CONTEXT[name]}
            warmer = [
                (age, {each: values[each] + more * (each == sensor) for each in values if each in own})
                for (age, values), more in zip(readings, added.tolist(), strict=True)
            ]
            flagged = _is_flagged(_levels(spec, warmer, sensor))
            seen.append(bool(flagged[is_rising].any()))
            before += flagged[~is_rising].tolist()
    return Rises(seen, float(np.mean(before)))

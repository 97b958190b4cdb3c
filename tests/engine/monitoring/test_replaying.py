"""The compiled path for many readings, against the same readings one by one."""

import numpy as np
import pytest
from pydantic import TypeAdapter

from app.engine import replaying
from app.engine.asset_type import AssetType
from app.engine.monitor import Monitor
from tests.support.simulation.loaded import LOADED, loaded_machine

STORED = TypeAdapter(Monitor)
OWN = {"bearing": {"unit": "°C", "alarm_level": 90, "valid": {"most": 150}}, "winding": {"unit": "°C"}}
TYPES = {"named": LOADED, "bare": {"time_unit": "day"}, "levels": {"time_unit": "day", "signal": {"sensors": OWN}}}


def untidy(seed):
    """With stops, gaps, spikes, fault codes, a stuck sensor, a word, a far age and a sensor that comes late."""
    rng, readings = np.random.default_rng(seed), []
    for step, (age, row) in enumerate(loaded_machine(40, seed, a_day=24)):
        row["bearing"] += max(step - 800, 0) / 5
        if 300 < step < 330:
            row |= {"load": 0.0, "bearing": row["ambient"], "winding": row["ambient"]}
        if 500 < step < 540:
            row["winding"] = 61.25
        if step > 700:
            row["oil"] = round(rng.normal(3, 0.1), 1)
        if rng.random() < 0.02:
            row[str(rng.choice(list(row)))] = float(rng.choice([32767, 999, 160, 0, 700]))
        if rng.random() < 0.05:
            row = {name: value for name, value in row.items() if rng.random() < 0.5} or row
        readings.append(((age + 999 * (step > 950), None if seed % 2 else age), "off" if step == 100 else row))
    return readings


@pytest.mark.parametrize("name", TYPES)
@pytest.mark.parametrize("seed", range(4))
def test_it_ends_as_if_they_had_come_one_by_one(name, seed, monkeypatch):
    spec, readings, folded = AssetType(**TYPES[name]), untidy(seed), []
    fold = replaying.fold_plain
    monkeypatch.setattr(replaying, "fold_plain", lambda *given: folded.append(fold(*given)) or folded[-1])
    at_once, singly = Monitor.new(spec), Monitor.new(spec)
    for start in range(0, len(readings), 240):
        some = readings[start : start + 240]
        assert replaying.observe_all(at_once, spec, some) == [singly.observe(spec, *each) for each in some]
        assert STORED.dump_json(at_once) == STORED.dump_json(singly)
    assert sum(folded) > len(readings) / 3

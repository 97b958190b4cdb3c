"""Simulated waveforms, and the public ones. docs/accuracy.md credits those."""

import numpy as np

from app.engine.monitoring.waveforms.simulation import impacts
from app.engine.monitoring.waveforms.spectra import Waveform
from app.engine.spec.bearing import Bearing
from tests.support.datasets import DATA, rows
from tests.support.types import COSTS

RATE = 8192
GEOMETRY = {"elements": 9, "element_diameter": 7.94, "pitch_diameter": 39.04}
LIMITS = {"unit": "mm/s", "warning_level": 2.8, "alarm_level": 4.5, "threshold": 7.1, "running": {"above": 0.2}}
FAN = {"time_unit": "day", "signal": LIMITS, "bearing": GEOMETRY, "costs": COSTS}


def record(velocity=1.5, fault=None, *, seed=0, rpm=1800.0, seconds=0.5, size=0.6, bearing=GEOMETRY):
    """In g: unbalance of so many mm/s, noise, and perhaps a defect."""
    rng, count, radians = np.random.default_rng(seed), int(seconds * RATE), 2 * np.pi * rpm / 60
    samples = velocity * 2**0.5 * radians / 9806.65 * np.sin(radians * np.arange(count) / RATE)
    samples += rng.normal(0, 0.02, count)
    return samples + size * impacts(rng, Bearing(**bearing), fault, rpm, RATE, count, 2500) if fault else samples


def send(api, samples, asset_id="A", *, expect=201, on_conflict="reject", **fields):
    body = {"rate_hz": RATE, "unit": "g", "rpm": 1800} | fields | {"samples": np.round(samples, 6).tolist()}
    return api.post(f"/v1/assets/{asset_id}/waveforms", body, expect=expect, on_conflict=on_conflict)


def public(name):
    """Triples of each record's row, its waveform and its bearing."""
    with np.load(DATA / "waveforms" / f"{name}.npz") as arrays:
        for row in rows(f"waveforms/{name}"):
            diameters = {"element_diameter": float(row["element_mm"]), "pitch_diameter": float(row["pitch_mm"])}
            waveform = Waveform(arrays[row["record"]].astype(float), float(row["rate_hz"]), "g", float(row["rpm"]))
            yield row, waveform, Bearing(elements=int(row["elements"]), **diameters)

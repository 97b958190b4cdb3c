"""The numbers that stand for a record as the sensors of a reading."""

import statistics
from collections.abc import Mapping

import numpy as np

from app.engine.monitoring.waveforms.spectra import Spectrum, Waveform
from app.engine.spec.bearing import FAULTS, Fault

VELOCITY = "velocity_rms"
FEATURES: dict[str, str | None] = {
    VELOCITY: "mm/s",
    "acceleration_rms": "g",
    "peak": "g",
    "crest_factor": None,
    "kurtosis": None,
    "velocity_1x": "mm/s",
    "velocity_2x": "mm/s",
    **dict.fromkeys(FAULTS, "g"),
    **{f"{fault}_envelope": "g" for fault in FAULTS},
}
"""With their units."""
_VELOCITY_BAND = (10.0, 1000.0)  # Hz, as the usual limits for machines take it.
_LINES = 7  # Elwany and Gebraeel's signal is the mean at the defect's frequency and its first six harmonics.
_DIGITS = 6  # So that the same record gives the same reading on another processor.


def _at_harmonics(spectrum: Spectrum, frequency: float) -> float | None:
    tones = [spectrum.tone(frequency * multiple) for multiple in range(1, _LINES + 1)]
    reached = [tone for tone in tones if tone is not None]
    return statistics.fmean(reached) if reached else None


def features_of(waveform: Waveform, orders: Mapping[Fault, float]) -> dict[str, float]:
    """Those that take the speed, or the bearing's orders, are left out without them.

    >>> times = np.arange(8192) / 8192
    >>> features = features_of(Waveform(0.1 * np.sin(2 * np.pi * 50 * times), 8192, "g"), {})
    >>> round(features["velocity_rms"], 2), round(features["crest_factor"], 3), round(features["kurtosis"], 2)
    (2.21, 1.414, 1.5)
    """
    squares = np.square(waveform.acceleration)
    variance = float(squares.mean())
    peak = float(squares.max()) ** 0.5
    features: dict[str, float | None] = {
        VELOCITY: waveform.velocity_spectrum.rms(*_VELOCITY_BAND),
        "acceleration_rms": variance**0.5,
        "peak": peak,
        "crest_factor": peak / variance**0.5 if variance else 0.0,
        "kurtosis": float(np.square(squares / variance).mean()) if variance else 0.0,
    }
    if waveform.rpm is not None:
        shaft = waveform.rpm / 60
        for multiple in (1, 2):
            tone = waveform.velocity_spectrum.tone(multiple * shaft)
            features[f"velocity_{multiple}x"] = tone and tone / 2**0.5
        for fault, order in orders.items():
            features[fault] = _at_harmonics(waveform.spectrum, order * shaft)
            features[f"{fault}_envelope"] = _at_harmonics(waveform.envelope_spectrum, order * shaft)
    return {name: float(f"{value:.{_DIGITS}g}") for name, value in features.items() if value is not None}

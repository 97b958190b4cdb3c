"""The numbers that stand for a record as the sensors of a reading."""

import math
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
_FOURTH = "root of the fourth moment"
_DIGITS = 6  # So that the same record gives the same reading on another processor.


def _at_harmonics(spectrum: Spectrum, frequency: float) -> float | None:
    tones = [spectrum.tone(frequency * multiple) for multiple in range(1, _LINES + 1)]
    reached = [tone for tone in tones if tone is not None]
    return statistics.fmean(reached) if reached else None


def _of_a_piece(waveform: Waveform, orders: Mapping[Fault, float]) -> dict[str, float]:
    squares = np.square(waveform.acceleration)
    variance = float(squares.mean())
    features: dict[str, float | None] = {
        VELOCITY: waveform.velocity_spectrum.rms(*_VELOCITY_BAND),
        "acceleration_rms": variance**0.5,
        "peak": float(squares.max()) ** 0.5,
        _FOURTH: float(np.square(squares).mean()) ** 0.5,
    }
    if waveform.rpm is not None:
        shaft = waveform.rpm / 60
        for multiple in (1, 2):
            tone = waveform.velocity_spectrum.tone(multiple * shaft)
            features[f"velocity_{multiple}x"] = tone and tone / 2**0.5
        for fault, order in orders.items():
            features[fault] = _at_harmonics(waveform.spectrum, order * shaft)
            features[f"{fault}_envelope"] = _at_harmonics(waveform.envelope_spectrum, order * shaft)
    return {name: value for name, value in features.items() if value is not None}


def features_of(waveform: Waveform, orders: Mapping[Fault, float]) -> dict[str, float]:
    """Those that take the speed, or the bearing's orders, are left out without them.

    >>> times = np.arange(8192) / 8192
    >>> features = features_of(Waveform(0.1 * np.sin(2 * np.pi * 50 * times), 8192, "g"), {})
    >>> round(features["velocity_rms"], 2), round(features["crest_factor"], 3), round(features["kurtosis"], 2)
    (2.21, 1.414, 1.5)
    """
    pieces = [_of_a_piece(piece, orders) for piece in waveform.pieces()]
    features = {name: statistics.fmean(each.get(name, 0.0) ** 2 for each in pieces) ** 0.5 for name in pieces[0]}
    rms = features["acceleration_rms"] or math.inf
    features["peak"] = max(each["peak"] for each in pieces)
    features["crest_factor"] = features["peak"] / rms
    features["kurtosis"] = (features[_FOURTH] / rms / rms) ** 2
    return {name: float(f"{features[name]:.{_DIGITS}g}") for name in FEATURES if name in features}

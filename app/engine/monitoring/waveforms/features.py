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
VELOCITY_BAND = (10.0, 1000.0)  # Hz, as in ISO 20816-3.
SLOW_BAND_START = 2.0  # Hz. The standard's, below 600 rpm.
LEAST_CYCLES = 2.5  # Of a line, for its velocity to be right within 1%. With one it reads less than half.
_CLEAR_LINE = 5.0  # Times the median amplitude around it. Neither noise nor a drift reaches that.
_LINES_AROUND = 12
_LEAD = 1.2  # A line that falls between two of the spectrum's reads up to this much lower.
_SLOWEST_LINE = 1.5  # Hz.
_LINES = 7  # Elwany and Gebraeel's signal is the mean at the defect's frequency and its first six harmonics.
_LEAST_PIECE = 2**18  # Samples, and a second. A longer record's levels are pooled over pieces, which takes less memory.
# The noise under a line depends on the length that is transformed, so lines are taken from stretches of one length.
_TURNS, _LEAST_FOR_A_LINE, _MOST_STRETCHES = 24, 1024, 8
_FOURTH = "root of the fourth moment"
_DIGITS = 6  # So that the same record gives the same reading on another processor.


def _at_harmonics(spectrum: Spectrum, frequency: float) -> float | None:
    tones = [spectrum.tone(frequency * multiple) for multiple in range(1, _LINES + 1)]
    reached = [tone for tone in tones if tone is not None]
    return statistics.fmean(reached) if reached else None


def main_frequency(waveform: Waveform) -> float | None:
    """The shaft's, in Hz. With no speed given, a slow and clear line is the shaft's if it or a low harmonic leads."""
    if waveform.rpm is not None:
        return waveform.rpm / 60
    spectrum = waveform.first(max(_LEAST_PIECE, int(2 * waveform.rate_hz))).spectrum
    heights, step = spectrum.amplitudes, spectrum.step
    velocities = heights / np.maximum(np.arange(len(heights)), 1)
    usual_start = min(math.ceil(VELOCITY_BAND[0] / step), len(heights) - 1)
    highest = usual_start + int(velocities[usual_start:].argmax())
    for line in range(math.ceil(_SLOWEST_LINE / step), min(usual_start + 3, len(heights))):
        around = heights[max(line - _LINES_AROUND, 0) : line + _LINES_AROUND + 1]
        is_clear = heights[line] == heights[line - 1 : line + 2].max() > _CLEAR_LINE * np.median(around)
        is_a_harmonic = any(abs(highest - multiple * line) <= multiple / 2 for multiple in range(1, 5))
        if is_clear and (is_a_harmonic or velocities[line] > _LEAD * velocities[highest]):
            return line * step
    return None


def band_start(main: float | None) -> float:
    """Of the overall velocity, in Hz, for this `main_frequency`."""
    return SLOW_BAND_START if main is not None and main < VELOCITY_BAND[0] else VELOCITY_BAND[0]


def _levels(waveform: Waveform, main: float | None) -> dict[str, float | None]:
    squares = np.square(waveform.acceleration)
    velocity = waveform.velocity_spectrum
    low = min(band_start(main), velocity.foot_of(main or math.inf))  # A line at the band's edge must not be cut in two.
    return {
        VELOCITY: velocity.rms(low, VELOCITY_BAND[1]),
        "acceleration_rms": float(squares.mean()) ** 0.5,
        "peak": float(squares.max()) ** 0.5,
        _FOURTH: float(np.square(squares).mean()) ** 0.5,
    }


def _lines(waveform: Waveform, shaft: float, orders: Mapping[Fault, float]) -> dict[str, float | None]:
    lines = {}
    for multiple in (1, 2):
        tone = waveform.velocity_spectrum.tone(multiple * shaft)
        lines[f"velocity_{multiple}x"] = tone and tone / 2**0.5
    for fault, order in orders.items():
        lines[fault] = _at_harmonics(waveform.spectrum, order * shaft)
        lines[f"{fault}_envelope"] = _at_harmonics(waveform.envelope_spectrum, order * shaft)
    return lines


def _pooled(pieces: list[dict[str, float | None]]) -> dict[str, float]:
    """By their power."""
    names = [name for name, value in pieces[0].items() if value is not None]
    return {name: statistics.fmean((each[name] or 0.0) ** 2 for each in pieces) ** 0.5 for name in names}


def features_of(waveform: Waveform, orders: Mapping[Fault, float]) -> dict[str, float]:
    """Those that take the speed, or the bearing's orders, are left out without them.

    >>> times = np.arange(8192) / 8192
    >>> features = features_of(Waveform(0.1 * np.sin(2 * np.pi * 50 * times), 8192, "g"), {})
    >>> round(features["velocity_rms"], 2), round(features["crest_factor"], 3), round(features["kurtosis"], 2)
    (2.21, 1.414, 1.5)
    """
    main = main_frequency(waveform)
    seconds = max(_TURNS / main if main else 0.0, 1.0)
    count = max(len(waveform.samples) // max(_LEAST_PIECE, int(seconds * waveform.rate_hz)), 1)
    levels = [_levels(piece, main) for piece in waveform.pieces(len(waveform.samples) // count, count)]
    features = _pooled(levels)
    if waveform.rpm is not None:
        shaft = waveform.rpm / 60
        length = max(int(_TURNS / shaft * waveform.rate_hz), _LEAST_FOR_A_LINE)
        features |= _pooled([_lines(piece, shaft, orders) for piece in waveform.pieces(length, _MOST_STRETCHES)])
    rms = features["acceleration_rms"] or math.inf
    features["peak"] = max(each["peak"] or 0.0 for each in levels)
    features["crest_factor"] = features["peak"] / rms
    features["kurtosis"] = (features[_FOURTH] / rms / rms) ** 2
    return {name: float(f"{features[name]:.{_DIGITS}g}") for name in FEATURES if name in features}

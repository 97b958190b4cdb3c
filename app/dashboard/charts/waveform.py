"""A waveform, its spectrum and its envelope spectrum, each over the life's first record."""

from collections.abc import Callable, Mapping

import numpy as np

from app.dashboard.charts.common import AMBER, BLUE, GREY, INK, RED, Chart, chart, line, mark_age
from app.engine.common.fields import Array
from app.engine.monitoring.waveforms.spectra import Spectrum, Waveform
from app.engine.spec.bearing import Fault

_MOST_DRAWN = 1200  # Points in a line.
_TURNS_SHOWN = 8
_SECONDS_SHOWN = 0.3  # Where the speed is not known.
_VELOCITY_UP_TO = 1000.0  # Hz.
_HARMONICS_SHOWN = 3
_MARKS: dict[Fault, tuple[str, str]] = {
    "cage": ("Cage", "longdash"),
    "outer_race": ("Outer", "dash"),
    "element": ("Element", "dashdot"),
    "inner_race": ("Inner", "dot"),
}
_Line = tuple[Array, Array]


def _thinned(x: Array, y: Array) -> tuple[list[float], list[float]]:
    """The lowest and the highest of each stretch, so that no peak is lost."""
    if (run := 2 * len(x) // _MOST_DRAWN) > 2:
        stretches = y[: len(y) // run * run].reshape(-1, run)
        starts = run * np.arange(len(stretches))
        kept = np.unique([starts + stretches.argmin(axis=1), starts + stretches.argmax(axis=1)])
        x, y = x[kept], y[kept]
    return [float(f"{each:.6g}") for each in x], [float(f"{each:.3g}") for each in y]


def _up_to(spectrum: Spectrum, low: float, high: float) -> _Line:
    shown = (spectrum.frequencies >= low) & (spectrum.frequencies <= high)
    return spectrum.frequencies[shown], spectrum.amplitudes[shown]


def _both(
    latest: Waveform, first: Waveform | None, of: Callable[[Waveform], _Line], x_title: str, y_title: str
) -> Chart:
    traces = [line(*_thinned(*of(latest)), "Latest", BLUE)]
    traces += [line(*_thinned(*of(first)), "The life's first", INK, "dot")] if first else []
    for trace in traces:
        trace["line"]["width"] = 1.2
    return chart(traces, x_title, y_title)


def _mark_faults(drawn: Chart, frequencies: Mapping[Fault, float], named: Fault | None) -> None:
    """Each fault's frequency, and the harmonics of the one that is named."""
    for row, fault in enumerate(sorted(frequencies, key=frequencies.__getitem__)):
        label, dash = _MARKS[fault]
        mark_age(drawn, frequencies[fault], label, RED if fault == named else GREY if named else AMBER, dash, row)
    for multiple in range(2, _HARMONICS_SHOWN + 1) if named in frequencies else ():
        assert named is not None
        harmonic = {"x0": multiple * frequencies[named], "x1": multiple * frequencies[named], "y0": 0, "y1": 1}
        style = {"color": RED, "dash": _MARKS[named][1], "width": 1}
        drawn["layout"]["shapes"].append(harmonic | {"type": "line", "yref": "paper", "line": style})
    for shape in drawn["layout"]["shapes"]:
        shape["layer"] = "below"


def waveform_charts(
    latest: Waveform, first: Waveform | None, orders: Mapping[Fault, float], named: Fault | None
) -> dict[str, Chart]:
    """By title. The marks are at the latest record's speed."""
    shaft = latest.rpm / 60 if latest.rpm else None
    frequencies = {fault: order * shaft for fault, order in orders.items()} if shaft else {}
    seconds = _TURNS_SHOWN / shaft if shaft else _SECONDS_SHOWN
    reach = (_HARMONICS_SHOWN + 0.3) * max(frequencies.values(), default=_VELOCITY_UP_TO / _HARMONICS_SHOWN)

    def opening(waveform: Waveform) -> _Line:
        values = waveform.acceleration[: int(seconds * waveform.rate_hz) + 2]
        return 1000 * np.arange(len(values), dtype=float) / waveform.rate_hz, values

    def velocity(waveform: Waveform) -> _Line:
        return _up_to(waveform.velocity_spectrum, min(10.0, (shaft or 20.0) / 2), max(reach, _VELOCITY_UP_TO))

    def envelope(waveform: Waveform) -> _Line:
        return _up_to(waveform.envelope_spectrum, 0.0, reach)

    spectra = {
        "Spectrum": _both(latest, first, velocity, "Frequency (Hz)", "Velocity (mm/s, peak)"),
        "Envelope spectrum": _both(latest, first, envelope, "Frequency (Hz)", "Acceleration (g)"),
    }
    for drawn in spectra.values():
        _mark_faults(drawn, frequencies, named)
    return {"Waveform": _both(latest, first, opening, "Time (ms)", "Acceleration (g)")} | spectra

"""All that one record says."""

from dataclasses import replace
from typing import NamedTuple

from app.engine.monitoring.waveforms.diagnosis import diagnose
from app.engine.monitoring.waveforms.features import LEAST_CYCLES, band_start, features_of, main_frequency
from app.engine.monitoring.waveforms.flaws import ADVICE, Flaw, flaw_of
from app.engine.monitoring.waveforms.spectra import Waveform
from app.engine.spec.bearing import Bearing, Fault

LEAST_SAMPLES = 256
MOST_SAMPLES = 2**22


class Analysis(NamedTuple):
    features: dict[str, float]
    fault: Fault | None
    flaw: Flaw | None
    reason: str
    is_clear: bool = False
    """It could have shown a fault, and shows none."""
    rpm: float | None = None
    velocity_from: float | None = None
    """For a record that is too short for the whole of the velocity's band: the lowest frequency that it covers."""


def at_speed(waveform: Waveform, bearing: Bearing | None) -> Waveform:
    """With the bearing's usual speed, if it has none of its own."""
    return replace(waveform, rpm=waveform.rpm or (bearing.rpm if bearing else None))


def analyse(waveform: Waveform, bearing: Bearing | None = None) -> Analysis:
    """Its features, and the fault that it shows or the flaw that spoils it."""
    waveform = at_speed(waveform, bearing)
    orders = bearing.fault_orders if bearing else {}
    flaw = flaw_of(waveform.samples, waveform.rate_hz)
    features = features_of(waveform, orders)
    main = main_frequency(waveform)
    lowest = LEAST_CYCLES * waveform.rate_hz / len(waveform.samples)
    if flaw is None and main is not None and main < lowest:
        flaw = "short"
    if flaw:
        return Analysis(
            features, None, flaw, f"The record is {flaw}, so it is a bad measurement. {ADVICE[flaw]}", rpm=waveform.rpm
        )
    fault, reason, is_clear = diagnose(waveform, orders)
    return Analysis(
        features, fault, None, reason, is_clear, waveform.rpm, lowest if lowest > band_start(main) else None
    )

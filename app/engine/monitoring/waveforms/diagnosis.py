"""Naming a bearing's fault from the rhythm of its impacts.

Each impact rings the housing, so the squared envelope of a resonant band has a *comb* of lines: the fault's frequency
and its harmonics. A comb scores the geometric mean of its first three lines, each over the spectrum's median nearby.
"""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from app.engine.common.fields import Array
from app.engine.common.wording import listing, number
from app.engine.monitoring.waveforms.spectra import SPEED_TOLERANCE, Spectrum, Waveform
from app.engine.spec.bearing import Fault

NAMES: dict[Fault, str] = {
    "outer_race": "the outer race",
    "inner_race": "the inner race",
    "element": "a rolling element",
    "cage": "the cage",
}
_HARMONICS = np.arange(1, 4)
_LEAST_TURNS = 8  # Of the shaft, and for the cage of itself. Fewer do not part a line from its sidebands.
_ENOUGH_TURNS = 200  # In a longer record the speed wanders, and blurs the lines.
_ABOVE_THE_SHAFT = 10  # Times its frequency. No band begins lower.
_PADDING = 4
_EMPTY = 1e-3  # Of the record's RMS. A band with less holds only what leaks from a strong tone.
_LEAST_PEAKINESS = 1.6  # A band's mean squared power. Noise has 2 and impacts more; a gear's swelling tone has less.
_MAINS = (100.0, 120.0)  # Hz, at which a motor's iron hums.
_LEAST_DEPTH = 1e-3  # Of the envelope's mean, for the floor of a spectrum that has next to no noise.
_SLIP = 0.01  # By which two faults of one bearing may differ in the speed that they show.
_APART = 2.0  # Steps of resolution.
# Scores. Noise reaches about 3, and sound or unclear bearings have shown up to 14 beside a strong comb of the shaft's.
_SEEN = 6.0
_PLAIN = 15.0
_LEAD = 2.0
_LEAD_OVER_THE_SHAFT = 1.5
_SIDEBAND = 4.0


class Diagnosis(NamedTuple):
    fault: Fault | None
    reason: str
    is_clear: bool = False


class _Comb(NamedTuple):
    score: float
    frequency: float
    spectrum: Spectrum | None = None


def _bands(waveform: Waveform, shaft: float, highest: float) -> Iterator[tuple[float, float]]:
    """All above the shaft's harmonics, and overlapping octaves of it, if they are wide enough to hold a comb."""
    top = waveform.rate_hz / 2
    bottom = _ABOVE_THE_SHAFT * shaft
    least_width = (_HARMONICS[-1] + 0.5) * highest
    if top - bottom >= least_width:
        yield max(bottom, min(top / 10, top - least_width)), top
    for high in top / 2 ** (np.arange(8) / 2):
        if high / 2 >= max(bottom, least_width):
            yield high / 2, high


def _spectra(waveform: Waveform, bands: list[tuple[float, float]], reach: float) -> Iterator[Spectrum]:
    """Of each band's squared envelope, as a share of its mean."""
    least_power = max(_EMPTY * float(waveform.acceleration.std()), waveform.rounding) ** 2
    for band in bands:
        power = np.square(waveform.envelope(*band))
        edge = len(power) // 10  # The record's cut ends ring in every band.
        inner = power[edge:-edge]
        if (mean := inner.mean()) > least_power and np.square(inner / mean).mean() > _LEAST_PEAKINESS:
            # Averaging runs of it keeps all below `reach`, and makes the padded transform cheap.
            run = max(int(len(power) / waveform.duration / (8 * reach)), 1)
            kept = len(power) // run * run
            thinned = power[:kept].reshape(-1, run).mean(axis=1)
            yield Spectrum.of(thinned / mean - 1, waveform.duration * kept / len(power), _PADDING)


def _heights(spectrum: Spectrum, frequencies: Array, nearby: float) -> Array:
    """Of the lines at these frequencies, which lie close together, over the median within `nearby` of them."""
    middle = float(frequencies.mean())
    floor = max(float(np.median(spectrum.between(middle - nearby, middle + nearby))), _LEAST_DEPTH)
    return np.interp(frequencies / spectrum.step, np.arange(len(spectrum.amplitudes)), spectrum.amplitudes) / floor


def _best_comb(spectra: list[Spectrum], frequency: float, tolerance: float, shaft: _Comb | None = None) -> _Comb:
    """In any band, near this frequency. What the `shaft`'s own harmonics would explain is no evidence.

    Without one, it is the shaft's comb that is sought. That goes by two lines, as a fault's may fall on its third.
    """
    harmonics = _HARMONICS if shaft else _HARMONICS[:2]
    combs = [_Comb(0.0, frequency)]
    for spectrum in spectra:
        count = int(2 * tolerance * frequency * _HARMONICS[-1] / spectrum.step) + 3
        trials = frequency * np.linspace(1 - tolerance, 1 + tolerance, count)
        heights = [_heights(spectrum, each * trials, frequency / 2) for each in harmonics]
        scores = np.prod(heights, axis=0) ** (1 / len(harmonics))
        if shaft and shaft.score >= _SEEN:
            multiples = np.maximum(np.rint(trials / shaft.frequency), 1)
            is_harmonic = np.abs(trials - multiples * shaft.frequency) < _APART * spectrum.resolution
            scores[is_harmonic & (scores < _LEAD * shaft.score)] = 0.0
        best = int(scores.argmax())
        combs.append(_Comb(float(scores[best]), float(trials[best]), spectrum))
    return max(combs, key=lambda comb: comb.score)


def _has_sidebands(comb: _Comb, spacing: float) -> bool:
    """A defect that turns passes through the load once a turn, which puts a line to each side of its own."""
    assert comb.spectrum is not None
    near = spacing * np.linspace(1 - 2 * _SLIP, 1 + 2 * _SLIP, 9)
    sides = [_heights(comb.spectrum, comb.frequency + side * near, comb.frequency / 2).max() for side in (-1, 1)]
    return bool(min(sides) >= _SIDEBAND)


def _fitting(comb: _Comb, orders: Mapping[Fault, float], shaft: float, turning: _Comb) -> list[Fault]:
    """The faults that this comb could be of. Where two lie that close, the shaft's true speed or sidebands may tell."""
    assert comb.spectrum is not None
    blur = comb.spectrum.resolution / 2

    def within(speed: float, tolerance: float) -> list[Fault]:
        off = {
            fault: abs(comb.frequency - order * speed) - tolerance * order * speed for fault, order in orders.items()
        }
        return [fault for fault in orders if off[fault] <= blur]

    faults = within(shaft, SPEED_TOLERANCE)
    if len(faults) > 1 and turning.score >= _SEEN:
        faults = within(turning.frequency, _SLIP) or faults
    if len(faults) > 1:
        spacings = {"inner_race": shaft, "element": orders.get("cage", 0.4) * shaft}
        faults = [each for each in faults if each in spacings and _has_sidebands(comb, spacings[each])] or faults
    return faults


def _mixed(*causes: str) -> Diagnosis:
    return Diagnosis(None, f"The evidence is mixed, between {listing(list(causes))}, so no fault is named.")


def _weigh(spectra: list[Spectrum], orders: Mapping[Fault, float], shaft: float) -> Diagnosis:
    turning = _best_comb(spectra, shaft, SPEED_TOLERANCE)
    combs = {fault: _best_comb(spectra, order * shaft, SPEED_TOLERANCE, turning) for fault, order in orders.items()}
    if "element" in combs and "cage" in combs and combs["element"].score >= max(_SEEN, combs["cage"].score / _LEAD):
        del combs["cage"]  # It carries the damaged element round, and so shows too.
    comb = max(combs.values(), key=lambda each: each.score)
    if comb.score < _SEEN:
        knocks = " Something knocks or rubs once a turn." if turning.score >= _PLAIN else ""
        return Diagnosis(None, f"No fault's frequency stands out in the envelope spectrum.{knocks}", is_clear=True)
    fault, *others = _fitting(comb, {each: orders[each] for each in combs}, shaft, turning)
    speed = comb.frequency / orders[fault]
    others += [
        other
        for other in combs
        if other not in (fault, *others)
        and _best_comb(spectra, orders[other] * speed, _SLIP, turning).score > comb.score / _LEAD
    ]
    if others:
        return _mixed(*(NAMES[each] for each in (fault, *others)))
    if comb.score < min(_PLAIN, _LEAD_OVER_THE_SHAFT * turning.score):
        return _mixed(NAMES[fault], "something that knocks once a turn")
    assert comb.spectrum is not None
    if any(abs(comb.frequency - hum) < max(comb.spectrum.resolution / 2, 0.2) for hum in _MAINS):
        return _mixed(NAMES[fault], "a motor's hum (which stops with the power)")
    return Diagnosis(
        fault,
        f"{NAMES[fault].capitalize()} is damaged: impacts at {number(comb.frequency, 4)} Hz stand "
        f"{number(comb.score, 2)} times above the noise.",
    )


def diagnose(waveform: Waveform, orders: Mapping[Fault, float]) -> Diagnosis:
    """`orders` are the bearing's. A fault is named only on a clear lead, and the reason says why none is."""
    if not orders:
        return Diagnosis(None, "Naming a fault takes the bearing's geometry, or its orders.")
    if waveform.rpm is None:
        return Diagnosis(None, "Naming a fault takes the speed. Send rpm, or give the bearing one.")
    shaft = waveform.rpm / 60
    waveform = waveform.first(max(int(_ENOUGH_TURNS / shaft * waveform.rate_hz), 2**16))
    told_apart = {
        each: order for each, order in orders.items() if min(order, 1) * shaft * waveform.duration >= _LEAST_TURNS
    }
    if not told_apart:
        least = _LEAST_TURNS / shaft / min(max(orders.values()), 1)
        return Diagnosis(
            None, f"The record is too short to tell the faults' frequencies apart. That takes {number(least, 2)} s."
        )
    highest = max(*orders.values(), 1) * shaft
    if not (bands := list(_bands(waveform, shaft, highest))):
        return Diagnosis(None, "The record's rate is too low to show a bearing's impacts at this speed.")
    return _weigh(list(_spectra(waveform, bands, (_HARMONICS[-1] + 1) * highest)), told_apart, shaft)

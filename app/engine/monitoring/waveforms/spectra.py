"""A record, and its spectra."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import fft

from app.engine.common.fields import Array
from app.engine.monitoring.waveforms.units import MM_S2_IN_A_G, UNITS

SPEED_TOLERANCE = 0.03
"""A speed that is 2% off, and 1% of slip in the bearing."""
_LOBE = 2.0  # Lines of resolution to each side of a tone, which hold all but 0.05% of its power under a Hann window.
_RESONANCES_FROM = 500.0  # Hz. Below it lie the shaft's own harmonics.
_HALF_FILTER = 32  # Samples. The derivative is then right to 0.1% up to 0.45 of the rate.


class Spectrum(NamedTuple):
    """One-sided, under a Hann window."""

    amplitudes: Array
    """A tone that falls on a line shows its own."""
    step: float
    """Between lines, in Hz."""
    resolution: float
    """One over the record's length, in Hz."""

    @classmethod
    def of(cls, values: Array, duration: float, padding: int = 1) -> "Spectrum":
        """`values` have no mean. With `padding`, there are so many lines to each step of resolution."""
        window = np.hanning(len(values))
        length = fft.next_fast_len(padding * len(values), real=True)
        amplitudes = np.abs(fft.rfft(values * window, length)) * (2 / window.sum())
        return cls(amplitudes, len(values) / (duration * length), 1 / duration)

    @property
    def frequencies(self) -> Array:
        return self.step * np.arange(len(self.amplitudes), dtype=float)

    def between(self, low: float, high: float) -> Array:
        """The amplitudes from one frequency to another."""
        return self.amplitudes[max(int(np.ceil(low / self.step)), 0) : int(high / self.step) + 1]

    def rms(self, low: float, high: float) -> float:
        """Of all that lies in a band. The window spreads a tone over 1.5 steps of resolution."""
        return float(np.sqrt(np.square(self.between(low, high)).sum() * self.step / (2 * 1.5 * self.resolution)))

    def foot_of(self, frequency: float) -> float:
        """The lowest frequency that a tone near this one spreads to."""
        return frequency * (1 - SPEED_TOLERANCE) - _LOBE * self.resolution

    def tone(self, frequency: float) -> float | None:
        """The amplitude of the highest line near this frequency. `None` if the record does not reach it."""
        low = round(frequency * (1 - SPEED_TOLERANCE) / self.step)
        near = self.amplitudes[low : round(frequency * (1 + SPEED_TOLERANCE) / self.step) + 1]
        if not len(near):
            return None
        peak = (low + int(near.argmax())) * self.step
        reach = (_LOBE + 0.01) * self.resolution
        return 2**0.5 * self.rms(peak - reach, peak + reach)


@dataclass(frozen=True)
class Waveform:
    samples: Array
    rate_hz: float
    unit: str
    """A key of `UNITS`."""
    rpm: float | None = None

    @property
    def duration(self) -> float:
        """Of its acceleration, in seconds."""
        return len(self.acceleration) / self.rate_hz

    @property
    def is_velocity(self) -> bool:
        return UNITS[self.unit].quantity == "velocity"

    @property
    def rounding(self) -> float:
        """The most, in g, by which the samples' last digit can throw the acceleration."""
        steps = np.abs(np.diff(self.samples))
        half = UNITS[self.unit].size * float(steps.min(where=steps > 0, initial=steps.max())) / 2
        return half * np.pi * self.rate_hz / MM_S2_IN_A_G if self.is_velocity else half

    def first(self, count: int) -> "Waveform":
        """So many of its samples."""
        if count >= len(self.samples):
            return self
        return Waveform(self.samples[:count], self.rate_hz, self.unit, self.rpm)

    def pieces(self, length: int, most: int) -> Iterator["Waveform"]:
        """Up to `most` of this length, evenly spread. Itself, if it is no longer."""
        if length >= len(self.samples):
            yield self
            return
        for start in np.linspace(0, len(self.samples) - length, min(len(self.samples) // length, most), dtype=int):
            yield Waveform(self.samples[start : start + length], self.rate_hz, self.unit, self.rpm)

    def _centred(self) -> Array:
        """In g or mm/s. A plain mean would be thrown by a last, broken cycle."""
        mean = np.average(self.samples, weights=np.hanning(len(self.samples)))
        return (self.samples - mean) * UNITS[self.unit].size

    @cached_property
    def acceleration(self) -> Array:
        """In g. From a velocity, it lacks a few samples at each end."""
        if not self.is_velocity:
            return self._centred()
        lags = np.arange(-_HALF_FILTER, _HALF_FILTER + 1)
        slope = np.kaiser(len(lags), 9) * np.cos(np.pi * lags) / np.where(lags, lags, np.inf)
        return np.convolve(self._centred(), slope * self.rate_hz / MM_S2_IN_A_G, "valid")

    @cached_property
    def spectrum(self) -> Spectrum:
        """Of the acceleration."""
        return Spectrum.of(self.acceleration, self.duration)

    @cached_property
    def velocity_spectrum(self) -> Spectrum:
        """In mm/s. It is integrated before the window is put on, or a line of few cycles would read high."""
        if self.is_velocity:
            return Spectrum.of(self._centred(), len(self.samples) / self.rate_hz)
        length = 2 * (len(self._transform) - 1)
        radians = 2 * np.pi * np.maximum(np.arange(len(self._transform)), 1) * self.rate_hz / length
        count = len(self.acceleration)
        velocity = fft.irfft(self._transform * MM_S2_IN_A_G / (1j * radians), length, norm="forward")[:count]
        # Any offset in the acceleration has become a slope.
        weights, places = np.hanning(count), np.linspace(-1, 1, count)
        slope = np.average(velocity * places, weights=weights) / np.average(places**2, weights=weights)
        return Spectrum.of(velocity - np.average(velocity, weights=weights) - slope * places, self.duration)

    @cached_property
    def _transform(self) -> Array:
        length = 2 * fft.next_fast_len(len(self.acceleration) // 2 + 1, real=True)
        return fft.rfft(self.acceleration, length, norm="forward")

    def envelope(self, low: float, high: float) -> Array:
        """Of the acceleration in a band, by the analytic signal. It covers the same time in fewer samples."""
        length = 2 * (len(self._transform) - 1)
        band = self._transform[int(low * length / self.rate_hz) : int(high * length / self.rate_hz) + 1]
        padded = 2 * np.abs(fft.ifft(band, fft.next_fast_len(2 * len(band)), norm="forward"))
        return padded[: round(len(padded) * len(self.acceleration) / length)]

    @cached_property
    def envelope_spectrum(self) -> Spectrum:
        """In g. Its band is the same for every record of one rate, so that they can be compared."""
        envelope = self.envelope(min(_RESONANCES_FROM, self.rate_hz / 8), self.rate_hz / 2)
        return Spectrum.of(envelope - envelope.mean(), self.duration)

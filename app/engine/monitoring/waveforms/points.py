"""The measuring points of one life: what of each waveform is believed, and which point gives the signal."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from app.engine.models.base import SIGNAL
from app.engine.monitoring.doubts import NO_MEASUREMENT, Doubt
from app.engine.monitoring.waveforms.features import FEATURES
from app.engine.monitoring.waveforms.flaws import ADVICE
from app.engine.monitoring.waveforms.sensors import (
    CODE,
    FAULT_CODES,
    FLAW_CODES,
    SPEED,
    at_point,
    points_in,
    signal_feature,
)
from app.engine.spec.bearing import Fault
from app.engine.spec.signal import Signal

_STEADY_SPEED = 0.05  # An induction motor's slip moves it by less.


class Unpacked(NamedTuple):
    values: dict[str, float]
    """For the monitor, with the signal under `SIGNAL` if the reading gives it."""
    faults: dict[str, Fault | None]
    """By point, of the sound records."""
    flag: str | None
    at_least: float | None
    """The signal by a clipped record, which understates it."""


@dataclass(slots=True)
class Points:
    """Readings must be fed in order of age. The first two fields hold for the whole life, and `survey` sets them."""

    has_waveforms: bool = False
    speed_varies: bool = False
    first_speeds: dict[str, float] = field(default_factory=dict)
    latest: dict[str, float] = field(default_factory=dict)
    """The signal at each."""
    doubts: dict[str, Doubt] = field(default_factory=dict)
    """Where the latest record was a bad measurement."""

    def survey(self, readings: Iterable[Mapping[str, float] | None]) -> "Points":
        """New ones, that know what these readings say of the life as a whole."""
        surveyed = Points(self.has_waveforms, self.speed_varies, dict(self.first_speeds))
        for sensors in filter(None, readings):
            for point in points_in(sensors):
                surveyed._note_speed(point, sensors)
        return surveyed

    def is_changed_by(self, readings: Iterable[Mapping[str, float] | None]) -> bool:
        """Whether the life's earlier readings would have to be judged again."""
        surveyed = self.survey(readings)
        return (surveyed.has_waveforms, surveyed.speed_varies) != (self.has_waveforms, self.speed_varies)

    def _note_speed(self, point: str, sensors: Mapping[str, float]) -> None:
        self.has_waveforms = True
        if speed := sensors.get(at_point(point, SPEED)):
            self.speed_varies |= abs(speed / self.first_speeds.setdefault(point, speed) - 1) > _STEADY_SPEED

    def unpack(self, signal: Signal, age: float, sensors: Mapping[str, float], *, confirmed: bool) -> Unpacked:
        """The fastest of the points' speeds is the reading's, under `SPEED`. `confirmed` overrules a flaw."""
        values = dict(sensors)
        feature, factor = signal_feature(signal) or ("", 1.0)
        faults = {}
        speeds, read, clipped = [], [], []
        flag = None
        for point in points_in(sensors):
            self._note_speed(point, sensors)
            code = values.pop(at_point(point, CODE))
            speeds.append(values.pop(at_point(point, SPEED), 0.0))
            level = values.get(at_point(point, feature))
            if (flaw := FLAW_CODES.get(code)) is None or confirmed:
                self.doubts.pop(point, None)
                faults[point] = FAULT_CODES.get(code)
                if level is not None:
                    read.append(level * factor)
                    self.latest[point] = level * factor
                continue
            said = f"waveform {f'at {point} ' if point else ''}is {flaw}"
            since_age = self.doubts[point].since_age if point in self.doubts else age
            self.doubts[point] = Doubt("measurement", point, since_age, f"The last {said}. {ADVICE[flaw]}")
            flag = f"{NO_MEASUREMENT}{said}."
            if flaw == "clipped" and level is not None:
                clipped.append(level * factor)
            for name in FEATURES:
                values.pop(at_point(point, name), None)
        if read and max(read) >= max(self.latest.values()):
            values[SIGNAL] = max(read)
        if clipped and signal.is_past(max(clipped)):
            values[SIGNAL] = max(*clipped, values.get(SIGNAL, 0.0))
        if values and any(speeds):
            values[SPEED] = max(speeds)
        return Unpacked(values, faults, flag, max(clipped, default=None))

    def begin_afresh(self) -> None:
        """After a repair or a new normal, a point that is no longer measured must not hold the signal up."""
        self.latest = {}
        self.doubts = {}


def takes_speed(signal: Signal) -> bool:
    """Otherwise the speed is steady, and explains nothing."""
    return SPEED in (signal.context or ()) or (signal.running is not None and signal.running.sensor == SPEED)

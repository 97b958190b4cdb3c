"""The measuring points of one life: what of each waveform is believed, and which point gives the signal."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from app.engine.models.base import SIGNAL
from app.engine.monitoring.doubts import NO_MEASUREMENT, Doubt
from app.engine.monitoring.waveforms.features import FEATURES
from app.engine.monitoring.waveforms.flaws import ADVICE, Flaw
from app.engine.monitoring.waveforms.sensors import (
    CODE,
    FAULT_CODES,
    FLAW_CODES,
    SPEED,
    at_point,
    feature_of,
    points_in,
    signal_source,
)
from app.engine.spec.bearing import Fault
from app.engine.spec.signal import Signal

_SILENT = 5  # Times as many records as it has ever missed.
_STEADY_SPEED = 0.05  # An induction motor's slip moves it by less.


class Unpacked(NamedTuple):
    values: dict[str, float]
    """For the monitor, with the signal under `SIGNAL` if the reading gives it."""
    faults: dict[str, Fault | None]
    """By point, of the records that name one or clearly show none."""
    flag: str | None
    at_least: float | None
    """The signal by a clipped record, which understates it."""


@dataclass(slots=True)
class Point:
    read_at: float
    level: float | None = None
    """The signal there, or the least that it can be."""
    flaw: tuple[Flaw, float] | None = None
    """Of the latest record, and the age since which none has been sound."""
    missed: int = 0
    """Records of other points since its own last."""
    most_missed: int = 0

    def doubt(self, name: str, points: int) -> Doubt | None:
        """`points` is how many the life has."""
        if self.missed >= _SILENT * max(self.most_missed, points - 1, 1):
            reason = (
                f"The point {name or 'with no name'} is no longer measured, and its last record still counts. "
                "Measure it, or accept the rest as the new normal."
            )
            return Doubt("silent", name, self.read_at, reason)
        if self.flaw is None:
            return None
        flaw, since_age = self.flaw
        return Doubt("measurement", name, since_age, f"The last {_said(name, flaw)}. {ADVICE[flaw]}")


def _said(point: str, flaw: Flaw) -> str:
    return f"waveform at {point} is {flaw}" if point else f"waveform is {flaw}"


@dataclass(slots=True)
class Points:
    """Readings must be fed in order of age. The first two fields hold for the whole life, and `survey` sets them."""

    has_waveforms: bool = False
    speed_varies: bool = False
    first_speeds: dict[str, float] = field(default_factory=dict)
    by_name: dict[str, Point] = field(default_factory=dict)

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

    def _note_reading(self, age: float, names: list[str]) -> None:
        for name in names:
            self.by_name.setdefault(name, Point(age))
        for name, point in self.by_name.items():
            if name in names:
                point.most_missed = max(point.most_missed, point.missed)
                point.missed = 0
                point.read_at = age
            else:
                point.missed += 1

    def unpack(self, signal: Signal, age: float, sensors: Mapping[str, float], *, confirmed: bool) -> Unpacked:
        """The fastest of the points' speeds is the reading's, under `SPEED`. `confirmed` overrules a flaw."""
        values = dict(sensors)
        source, names = signal_source(signal), points_in(sensors)
        self._note_reading(age, names)
        faults = {}
        speeds, believed, clipped = [], [], []
        flag = None
        for name in names:
            point = self.by_name[name]
            self._note_speed(name, sensors)
            speeds.append(values.pop(at_point(name, SPEED), 0.0))
            code = values.pop(at_point(name, CODE))
            level = source and source.level(name, sensors)
            if (flaw := FLAW_CODES.get(code)) is None or confirmed:
                point.flaw = None
                if code in FAULT_CODES or code == 0:
                    faults[name] = FAULT_CODES.get(code)
                if level is not None:
                    believed.append(level)
                    point.level = level
                continue
            point.flaw = (flaw, point.flaw[1] if point.flaw else age)
            flag = f"{NO_MEASUREMENT}{_said(name, flaw)}."
            for feature in FEATURES:
                values.pop(at_point(name, feature), None)
            if flaw == "clipped" and level is not None:
                clipped.append(level)
                point.level = max(level, point.level or 0.0)
        worst = max((each.level or 0.0 for each in self.by_name.values()), default=0.0)
        if worst in believed or (worst in clipped and signal.is_past(worst)):
            values[SIGNAL] = worst
        if values and any(speeds):
            values[SPEED] = max(speeds)
        return Unpacked(values, faults, flag, max(clipped, default=None))

    @property
    def doubts(self) -> list[Doubt]:
        doubts = (point.doubt(name, len(self.by_name)) for name, point in self.by_name.items())
        return [doubt for doubt in doubts if doubt]

    def speak_for(self, doubt: Doubt) -> bool:
        """Whether it is one of many that a point's features would each raise."""
        return self.has_waveforms and doubt.kind in ("silent", "stuck") and feature_of(doubt.sensor) in FEATURES

    def begin_afresh(self) -> None:
        """After a repair or a new normal, a point that is no longer measured must not hold the signal up."""
        self.by_name = {}


def takes_speed(signal: Signal) -> bool:
    """Otherwise the speed is steady, and explains nothing."""
    return SPEED in (signal.context or ()) or (signal.running is not None and signal.running.sensor == SPEED)

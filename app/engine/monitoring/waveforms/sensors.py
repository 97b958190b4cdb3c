"""A waveform as the sensors of an ordinary reading, and what a type makes of such sensors.

Beside its features and its speed, a record has the sensor `waveform`, a code for its fault or its flaw. So all that it
says goes wherever readings go. At a measuring point, each name begins with the point's and a slash.
"""

from collections.abc import Mapping
from typing import NamedTuple

from app.engine.asset_type import AssetType
from app.engine.monitoring.waveforms.analysis import Analysis
from app.engine.monitoring.waveforms.features import FEATURES, VELOCITY
from app.engine.monitoring.waveforms.flaws import Flaw
from app.engine.monitoring.waveforms.units import UNITS, unit_named
from app.engine.spec.bearing import Fault
from app.engine.spec.signal import Sensor, Signal

CODE = "waveform"
SPEED = "rpm"
FAULT_CODES: dict[float, Fault] = {1: "outer_race", 2: "inner_race", 3: "element", 4: "cage"}
FLAW_CODES: dict[float, Flaw] = {-1: "clipped", -2: "flat", -3: "drifting", -4: "short"}
UNCLEAR = 5.0
_CODES: dict[str | None, float] = {name: code for code, name in (*FAULT_CODES.items(), *FLAW_CODES.items())}
_SETTINGS = {name: Sensor(unit=unit, worse="rising") for name, unit in FEATURES.items()} | {SPEED: Sensor(unit="rpm")}


def at_point(point: str, name: str) -> str:
    """A sensor's name. `point` is empty for an asset that has only one."""
    return f"{point}/{name}" if point else name


def feature_of(name: str) -> str:
    """A sensor's name without its point."""
    return name.rpartition("/")[2]


def as_sensors(point: str, analysis: Analysis) -> dict[str, float]:
    """`point` is empty for an asset that has only one."""
    code = _CODES.get(analysis.flaw or analysis.fault, 0.0 if analysis.is_clear else UNCLEAR)
    values = analysis.features | {CODE: float(code)}
    return {
        at_point(point, name): value
        for name, value in (values | ({SPEED: analysis.rpm} if analysis.rpm else {})).items()
    }


def points_in(sensors: Mapping[str, float]) -> list[str]:
    """Those of which a reading has a waveform."""
    points = (name.rpartition("/")[0] for name in sensors if name.endswith(CODE) and feature_of(name) == CODE)
    return [point for point in points if at_point(point, VELOCITY) in sensors]


def is_sound(sensors: Mapping[str, float], point: str) -> bool:
    """Whether a reading's record at this point has no flaw."""
    return sensors.get(at_point(point, CODE)) not in FLAW_CODES


class Source(NamedTuple):
    """Where in a waveform the signal is."""

    feature: str
    point: str | None
    """`None` for whichever is the worst."""
    factor: float
    """To the signal's unit."""

    def level(self, point: str, sensors: Mapping[str, float]) -> float | None:
        """The signal at one point, if that has it."""
        value = sensors.get(at_point(point, self.feature))
        return None if value is None or self.point not in (None, point) else value * self.factor


def signal_source(signal: Signal) -> Source | None:
    """`None` if the type's signal is something else."""
    point, _, feature = next(iter(signal.weights or [VELOCITY])).rpartition("/")
    if feature not in FEATURES or not signal.is_one_sensor:
        return None
    own = UNITS.get(FEATURES[feature] or "")
    wanted = UNITS.get(unit_named(signal.unit) or "") if signal.unit else own
    if own and wanted and own.quantity == wanted.quantity and (signal.weights or signal.sign > 0):
        return Source(feature, point or None, 1 / wanted.size)
    return Source(feature, point or None, 1.0) if signal.weights else None


class VibrationSignal(Signal):
    """That of a life with waveforms. Their features have units, and only a rise of one is worse."""

    def settings_of(self, name: str) -> Sensor:
        """The plant's settings for a feature hold at every point that has none of its own."""
        own, feature = self.sensors or {}, feature_of(name)
        if name in own or feature not in _SETTINGS:
            return super().settings_of(name)
        return own.get(feature) or _SETTINGS[feature]


def with_waveforms(spec: AssetType, *, speed_varies: bool) -> AssetType:
    """The type as a life with waveforms sees it. A speed that varies is context."""
    fields = vars(spec.signal)
    if speed_varies and SPEED not in (context := spec.signal.context or []):
        fields = fields | {"context": [*context, SPEED]}
    return spec.model_copy(update={"signal": VibrationSignal.model_construct(**fields)})

"""One sensor's part in the condition: its baseline, what the load explains of it, and the plant's levels."""

import math
from dataclasses import dataclass, field
from functools import lru_cache

from app.engine.monitoring.baseline import ALARM, NORMAL, UNKNOWN, WATCH, Baseline, Leeway
from app.engine.monitoring.context import Prediction
from app.engine.monitoring.regression import Expected
from app.engine.spec.signal import Sensor, Signal

NO_CONTEXT = Expected(0.0, 1.0, 0.0)
_LEEWAY = {"low": 1.5, "normal": 1.0, "high": 0.7}
_FOR_A_FALL = 1.7  # Where either way may be worse. Most faults raise a reading, and running-in lowers it.
_DEADBAND = 0.05  # A plant's level holds until the whole window is this share of the level short of it.
_NOISE = 4.0  # Times the roughness: about three deviations of single readings.


@lru_cache(maxsize=16)
def leeway_of(worse: str | None, sensitivity: str | None) -> Leeway:
    """For a sensor's `worse`, and the signal's `sensitivity`."""
    usual = _LEEWAY[sensitivity or "normal"]
    if worse == "rising":
        return Leeway(usual, math.inf)
    return Leeway(math.inf, usual) if worse == "falling" else Leeway(usual, _FOR_A_FALL * usual)


@dataclass(slots=True)
class SensorCondition:
    baseline: Baseline
    recent: list[float] = field(default_factory=list)
    """As they were read."""
    by_load: Expected | None = NO_CONTEXT
    """For the last reading. The baseline is of what that leaves over. `None` while it is still being learnt."""
    by_levels: int = UNKNOWN
    """How it stands to the plant's own levels."""
    past_since_age: float | None = None

    @property
    def level(self) -> int:
        return max(self.baseline.level, self.by_levels)

    @property
    def expected(self) -> float | None:
        return self.by_load.value + self.baseline.mean if self.baseline.count and self.by_load else None

    @property
    def usual(self) -> float | None:
        """What is expected at the usual load."""
        return self.by_load.usual + self.baseline.mean if self.baseline.count and self.by_load else None

    @property
    def excess(self) -> float:
        """Over what is expected, by the latest few readings."""
        return self.baseline.present - self.baseline.mean

    def left_over(self, value: float, by_load: Expected, *, is_wearing: bool) -> float:
        """What the load does not explain. At an unusual load a change counts for less, so that it calms nothing."""
        if by_load.widening == 1:
            return value - by_load.value
        baseline = self.baseline
        before = baseline.present if is_wearing and baseline.count else baseline.mean
        return before + (value - by_load.value - before) / by_load.widening

    def beyond_any_load(self, value: float, by_load: Expected) -> float:
        """The part of a change from the latest readings that no usual load would explain."""
        if not self.baseline.count:
            return 0.0
        change = value - by_load.usual - self.baseline.present
        return math.copysign(max(abs(change) - by_load.swing - _NOISE * self.baseline.roughness, 0.0), change)

    def moves_with_the_load(self, by_load: Expected) -> bool:
        """By more than its noise."""
        return by_load.swing > _NOISE * self.baseline.roughness

    def band(self, signal: Signal, name: str, prediction: Prediction | None = None) -> tuple[float, float] | None:
        """Where a normal reading lies, at the last reading's load or at that of a `prediction`."""
        by_load = self.by_load if prediction is None else prediction.get(name)
        if by_load is None or self.baseline.level == UNKNOWN or not self.baseline.count:
            return None
        leeway = leeway_of(signal.settings_of(name).worse, signal.sensitivity)
        rise, fall = (min(leeway) if side == math.inf else side for side in leeway)
        expected, reach = by_load.value + self.baseline.mean, self.baseline.reach * by_load.widening
        return expected - fall * reach, expected + rise * reach

    def compare_with_levels(self, settings: Sensor, age: float) -> None:
        """One reading past a level is enough, as the plant has said so."""
        level = NORMAL
        for rank, limit in ((WATCH, settings.warning_level), (ALARM, settings.alarm_level)):
            if limit is None:
                continue
            beyond = [settings.sign * (value - limit) for value in self.recent]
            if beyond[-1] >= 0 or (self.by_levels >= rank and max(beyond) > -_DEADBAND * abs(limit)):
                level = rank
        if level == NORMAL:
            self.past_since_age = None
        elif level > self.by_levels:
            self.past_since_age = age
        self.by_levels = level

"""One forecast from all the evidence: the model speaks for the fleet, and the trend for this one part."""

import math
from typing import NamedTuple

from app.engine.asset_type import AssetType
from app.engine.common.lockstep import Steps
from app.engine.life import RemainingLife, tabulated
from app.engine.monitoring.trend import Line
from app.engine.other_modes import life_with
from app.engine.tracking import Track

# The trend counts once its median is at most this share of the model's. A model that reads the signal, and cannot say
# how far off it has been, is overruled only if it is plainly blind to what the trend sees.
_SOONER = 0.8
_FAR_SOONER = 0.5
_NEARLY_ALL = 0.99  # Only a true reading fails a part.
_LEAST_MOVED = 0.15  # Of the way from its first readings to the threshold. Less may be noise that lingers.


class Forecast(NamedTuple):
    """What a part's remaining life is worked out from."""

    spec: AssetType
    track: Track
    line: Line | None = None
    """The trend, where it counts."""

    @property
    def informed_age(self) -> float:
        """When it last learnt something."""
        return max(self.track.informed_age, self.line.age if self.line else 0.0)

    def life(self, age: float) -> Steps[RemainingLife]:
        """The remaining life at this age. The trend can only shorten a model's."""
        spec, state = self.spec, self.track.state
        if self.line is None:
            life = yield from spec.require_model("A forecast").forecast(state, age, spec.signal)
        else:
            life = yield from tabulated(self.line.survival(age))
            if model := spec.usable_model:
                by_model = yield from model.forecast(state, age, spec.signal)
                life = by_model.with_hazard_of(life)
        return life_with(spec.modes, age, life)


def at_peak_load(spec: AssetType, track: Track) -> AssetType:
    """The threshold applies to the true reading, so the signal at the usual load has that much less room."""
    signal = spec.signal
    if not track.peak_effect or signal.threshold is None or signal.learnt or track.level is None:
        return spec
    room = max(signal.sign * (signal.threshold - track.level), 0.0)
    return spec.with_limits({"threshold": signal.threshold - signal.sign * min(track.peak_effect, _NEARLY_ALL * room)})


def overruling_trend(spec: AssetType, track: Track, informed: RemainingLife | None = None) -> Line | None:
    """The part's own trend, if it has earned a place beside the model.

    `informed` is the type's remaining life at the track's `informed_age`, if the caller has worked that out.
    """
    is_outpaced = track.outpaces_model
    if spec.signal.threshold is None or is_outpaced is False:
        return None
    line = track.line(spec.signal)
    if line is None or not (line.is_believed and line.has_clearly_moved and line.seen > _LEAST_MOVED * line.way):
        return None
    model = spec.require_model("A forecast")
    age = max(line.age, track.informed_age)
    is_the_models = age == track.informed_age and not spec.modes
    life = informed if informed and is_the_models else model.remaining_life(track.state, age, spec.signal)
    share = _FAR_SOONER if model.learns_from_readings and not is_outpaced else _SOONER
    return line if line.chance_within(age, share * (life.median or math.inf)) > 0.5 else None


def alarm_expected_age(spec: AssetType, track: Track) -> float | None:
    """For a type with an alarm level and no threshold: when the trend will reach it, as likely as not."""
    signal = spec.signal
    if signal.threshold is not None or not signal.is_beyond(signal.alarm_level, track.level):
        return None
    line = track.line(signal)
    if line is None or not line.is_believed:
        return None
    median = line.remaining_life(line.age).median
    return None if median is None else line.age + median

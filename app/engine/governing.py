"""One assessment from all of a life's evidence: the most urgent of its signal's and of its sensors' own."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from app.engine.assessment import PROVISIONAL, Assessment, assessing
from app.engine.asset_type import AssetType
from app.engine.common.lockstep import Steps
from app.engine.decisions.windows import Window
from app.engine.monitor import Monitor
from app.engine.stopping_rule import StoppingRule
from app.engine.tracking import Track


class Reaching(NamedTuple):
    """When a sensor is expected to reach its threshold, or without one its alarm level."""

    age: float
    level: float
    is_threshold: bool


class Governing(NamedTuple):
    assessment: Assessment
    spec: AssetType
    track: Track
    """These two are what it was made from."""
    rests_on_doubt: bool
    """It would be less urgent without the readings that are suspect."""
    reaching: dict[str, Reaching]
    """By sensor, for those that wear towards a limit of their own."""


def _reaching(spec: AssetType, assessment: Assessment) -> Reaching | None:
    signal = spec.signal
    if assessment.alarm_age is not None and signal.alarm_level is not None:
        return Reaching(assessment.alarm_age, signal.alarm_level, is_threshold=False)
    left = assessment.life.median if assessment.life and assessment.line and assessment.line.is_believed else None
    return None if left is None else Reaching(assessment.age + left, signal.limit, is_threshold=True)


def _in_place_of(first: Assessment, own: Assessment, spec: AssetType) -> Assessment:
    state = "failed" if own.state == "failed" else first.state
    warnings = [each for each in first.warnings if each not in PROVISIONAL.values()]
    warnings += [PROVISIONAL["trend"]] * (state == "learning")
    kept = {"posterior": first.posterior, "reading_warnings": first.reading_warnings, "alarm_age": first.alarm_age}
    return replace(own, state=state, warnings=warnings, of_sensor=spec.signal, **kept)  # type: ignore[arg-type]


def governing(
    spec: AssetType, monitor: Monitor, age: float, windows: Sequence[Window] = (), rule: StoppingRule | None = None
) -> Steps[Governing]:
    """A suspect reading never lowers the urgency, so the life is assessed with it and without it."""
    assessed = []
    for track in monitor.tracks(spec):
        assessed.append(((yield from assessing(spec, track, age, windows=windows, rule=rule)), track))
    first, track = min(assessed, key=lambda pair: pair[0].urgency)
    is_sooner = any(first.urgency[:2] < other.urgency[:2] for other, _ in assessed[1:])
    result = Governing(first, spec, track, track is monitor.track and is_sooner, {})
    for own_spec, track in monitor.sensor_tracks(spec):
        own, name = (yield from assessing(own_spec, track, age, windows=windows)), own_spec.signal.sensor or ""
        if reaching := _reaching(own_spec, own):
            result.reaching[name] = min(reaching, result.reaching.get(name, reaching))
        if (own.state == "failed" or (reaching and reaching.is_threshold)) and own.urgency < result.assessment.urgency:
            is_wild = monitor.screen.leap is not None and monitor.screen.leap.sensor == name
            result = Governing(_in_place_of(first, own, own_spec), own_spec, track, is_wild, result.reaching)
    return result

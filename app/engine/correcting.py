"""A believed reading's way to the condition, and from there to the track, as it would have been at the usual load."""

from collections.abc import Mapping

from app.engine.asset_type import AssetType
from app.engine.models.base import SIGNAL
from app.engine.monitoring.condition import Condition
from app.engine.monitoring.context import Prediction
from app.engine.monitoring.waveforms.sensors import VibrationSignal
from app.engine.spec.signal import Signal
from app.engine.tracking import Track

_JUST_SHORT = 0.99


def at_usual_load(signal: Signal, values: Mapping[str, float], effects: Mapping[str, float]) -> dict[str, float]:
    """Only a true reading can reach the threshold, so a correction stops just short of it."""
    share = 1.0
    value, effect = values.get(SIGNAL), effects.get(SIGNAL)
    if value is not None and effect and signal.is_past(value - effect) and not signal.is_past(value):
        share = _JUST_SHORT * (value - signal.limit) / effect
    return {name: each - share * effects.get(name, 0.0) for name, each in values.items()}


def take_in(
    track: Track, condition: Condition, spec: AssetType, age: float, read: dict[str, float], prediction: Prediction
) -> str | None:
    """`read` has the signal under `SIGNAL`, if it gives one. Returns why the track could not use it, if so."""
    signal, value = spec.signal, read.get(SIGNAL)
    shift = condition.shift_of_the_usual(prediction)
    effects = condition.observe(spec, age, read, prediction)
    if signal.context and value is not None:
        is_uncorrected = track.is_uncorrected if effects is None else condition.is_learning_the_load
        track.follow_load(signal, shift, is_uncorrected=is_uncorrected)
    if effects is None:
        _note_uncorrected(track, signal, age, value, is_standing=condition.is_standing)
        return None
    usual = at_usual_load(signal, read, effects) if effects else read
    if value is None:
        return _take_sensors(track, spec, age, usual)
    flag = track.observe(spec, age, usual if len(usual) > 1 else usual[SIGNAL], running=True)
    if signal.context:
        track.last_value = track.true_level = value
        track.peak_effect = condition.peaks.usual if condition.peaks else 0.0
    return flag


def _note_uncorrected(track: Track, signal: Signal, age: float, value: float | None, *, is_standing: bool) -> None:
    """With no load to correct it by, a reading counts only against the threshold."""
    track.note_reading(age, value)
    track.is_idle = is_standing
    if value is not None and (not is_standing or (signal.sign > 0 and signal.is_past(value))):
        track.true_level = value


def _take_sensors(track: Track, spec: AssetType, age: float, values: dict[str, float]) -> str | None:
    """Of a reading that gives no signal. One sensor of several must not pass for it."""
    signal = spec.signal
    has_waveforms = isinstance(signal, VibrationSignal)
    looks_alone = not signal.weights and (signal.running or signal.context) and len(signal.measuring(values)) == 1
    if (has_waveforms or looks_alone) and values.keys().isdisjoint(spec.sensors):
        if not has_waveforms or track.level is None:  # Points that are read minutes apart say nothing of the round.
            track.note_reading(age)
        return None
    unread = () if signal.weights else signal.context or ()
    return track.observe(spec, age, {name: each for name, each in values.items() if name not in unread}, running=True)

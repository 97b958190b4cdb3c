"""A believed reading's way to the condition, and from there to the track, as it would have been at the usual load."""

import math
from collections.abc import Iterator, Mapping

from app.engine.asset_type import AssetType
from app.engine.models.base import SIGNAL
from app.engine.monitoring.condition import Condition
from app.engine.monitoring.trend import Trend
from app.engine.monitoring.watch import Watch
from app.engine.monitoring.waveforms.sensors import VibrationSignal
from app.engine.spec.signal import Signal
from app.engine.tracking import Track

_JUST_SHORT = 0.99


def is_corrected(spec: AssetType, watch: Watch) -> bool:
    """Whether the load is taken out of the signal. A fit does that only for the context that the type names."""
    if not watch.roles.context or spec.signal.context:
        return bool(watch.roles.context)
    return not (spec.signal.learnt or spec.policy.alarm or (spec.model and spec.model.learns_from_readings))


def at_usual_load(signal: Signal, watch: Watch, read: Mapping[str, float]) -> dict[str, float] | None:
    """The reading that the watch has just judged, or `None` if it says nothing of wear.

    Only a true reading can reach the threshold, so a correction stops just short of it.
    """
    corrected = watch.sensors["at_usual_load"].tolist()
    usual = {name: corrected[watch.places[name]] for name in read if name not in watch.roles.context}
    if math.isnan(usual[SIGNAL]) if SIGNAL in usual else all(map(math.isnan, usual.values())):
        return None
    usual = {name: value if math.isnan(usual.get(name, math.nan)) else usual[name] for name, value in read.items()}
    if SIGNAL in read and signal.is_past(usual[SIGNAL]) and not signal.is_past(read[SIGNAL]):
        share = _JUST_SHORT * (signal.limit - read[SIGNAL]) / (usual[SIGNAL] - read[SIGNAL])
        return {name: value + share * (usual[name] - value) for name, value in read.items()}
    return usual


def _load_varies(watch: Watch) -> bool:
    return any(watch.sensors["varies"][watch.places[name]] for name in watch.roles.context)


def to_the_track(track: Track, condition: Condition, spec: AssetType, age: float, read: dict[str, float]) -> str | None:
    """Of the reading that the watch has just judged.

    `read` has the signal under `SIGNAL`, if it gives one. Returns why the track could not use it, if so.
    """
    signal, value, watch = spec.signal, read.get(SIGNAL), condition.watch
    corrects = is_corrected(spec, watch)
    if value is None:
        return _take_sensors(track, condition, spec, age, read, corrects=corrects)
    usual = at_usual_load(signal, watch, read) if corrects else read
    if usual is None:
        _note_uncorrected(track, signal, age, value, is_standing=condition.is_standing)
        return None
    own = watch.sensors[watch.places[SIGNAL]] if corrects or track.trend else None
    if own is not None:
        track.wear_from = level if math.isfinite(level := float(own["wear_from"])) else None
        if corrects:
            track.follow_load(signal, is_uncorrected=not own["is_settled"] and _load_varies(watch))
            track.peak_effect = float(own["usual_peak"])
    flag = track.observe(spec, age, usual if len(usual) > 1 else usual[SIGNAL], running=True)
    if corrects:
        track.last_value = track.true_level = value
    return flag


def _note_uncorrected(track: Track, signal: Signal, age: float, value: float | None, *, is_standing: bool) -> None:
    """With no load to correct it by, a reading counts only against the threshold."""
    track.note_reading(age, value)
    track.is_idle = is_standing
    if value is not None and (not is_standing or (signal.sign > 0 and signal.is_past(value))):
        track.true_level = value


def _take_sensors(
    track: Track, condition: Condition, spec: AssetType, age: float, read: dict[str, float], *, corrects: bool
) -> str | None:
    """Of a reading that gives no signal. One sensor of several must not pass for it."""
    signal, model, watch = spec.signal, spec.usable_model, condition.watch
    if isinstance(signal, VibrationSignal) and read.keys().isdisjoint(spec.sensors):
        if track.level is None:  # Points that are read minutes apart say nothing of the round.
            track.note_reading(age)
        return None
    if not (signal.weights or (model and model.reads_sensors) or spec.policy.alarm):
        note_sensors(track, condition, spec, age)
        return None
    usual = at_usual_load(signal, watch, read) if corrects else read
    if usual is None:
        _note_uncorrected(track, signal, age, None, is_standing=condition.is_standing)
        return None
    if not (signal.weights or (model and model.reads_sensors)):
        note_sensors(track, condition, spec, age)
        track.watch(spec, usual)
        return None
    unread = () if signal.weights else signal.context or ()
    return track.observe(spec, age, {name: each for name, each in usual.items() if name not in unread}, running=True)


def note_sensors(track: Track, condition: Condition, spec: AssetType, age: float) -> None:
    """Of a reading whose sensors are only watched."""
    track.note_reading(age)
    track.is_idle = condition.is_standing
    needs_one = spec.signal.has_limits or bool(spec.model and spec.model.learns_from_readings)
    track.lacks_signal = needs_one and track.level is None and condition.watch.roles.signal_sensor is None


def tracks_of_sensors(spec: AssetType, condition: Condition, age: float) -> Iterator[tuple[str, Track]]:
    """Of those with a limit of their own whose rise counts as wear."""
    watch = condition.watch
    for name, place in watch.places.items() if watch.roles.has_trends else ():
        sensor, own = watch.sensors[place], watch.roles.settings[place]
        # A quick look clears most. `wear_from` is infinite once one of the plant's levels is passed.
        if not own["has_trend"] or own["sign"] * (sensor["at_usual_load"] - sensor["wear_from"]) < 0:
            continue
        trend, sign, signal = Trend(watch.trends[place]), float(own["sign"]), spec.signal.of_sensor(name)
        if not math.isnan(latest := float(sensor["at_usual_load"])):  # The stages add it only when the next comes.
            trend = trend.after(float(sensor["age"]), latest, signal, spec.hour)
        level = sign * float(trend.recent[-1, 1]) if len(trend.recent) else None
        if math.isinf(sensor["wear_from"]) or (level is not None and sign * (level - sensor["wear_from"]) > 0):
            track = Track(trend=trend, age=max(age, float(sensor["age"])), last_age=float(sensor["age"]), level=level)
            track.gaps = [float(sensor["gap"])] if sensor["gap"] else []
            track.true_level = level if condition.is_standing and sign < 0 else float(sensor["value"])
            track.wear_from = None if math.isinf(sensor["wear_from"]) else float(sensor["wear_from"])
            track.peak_effect = float(sensor["usual_peak"])
            yield name, track

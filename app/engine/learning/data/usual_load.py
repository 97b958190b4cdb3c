"""Past lives as a live asset's trend and model would have seen them: corrected to the usual load."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from app.engine.asset_type import AssetType
from app.engine.correcting import at_usual_load
from app.engine.learning.data.idle import without_idle
from app.engine.learning.data.lives import PastLife
from app.engine.learning.data.signals import as_lived, combined
from app.engine.models.base import SIGNAL
from app.engine.monitoring.watch import Watch


def _corrected(life: PastLife, spec: AssetType) -> PastLife:
    spec = life.own(spec)
    signal = spec.signal
    own = signal.measuring(life.sensors or ())
    if not signal.weights and len(own) == 1:
        signal = signal.model_copy(update={"weights": {own[0]: 1.0}})
    ended = as_lived([life], signal)[0]  # Limits apply to the true readings.
    life = without_idle(life, signal)
    true = combined(life, signal).channels
    table = np.column_stack(list(true.values()))
    watch = Watch()
    for age, row in zip(life.ages.tolist(), table, strict=True):
        read = {name: value for name, value in zip(true, row.tolist(), strict=True) if value == value}
        watch.note_context(spec, age, read, confirmed=False)
        watch.observe(spec, age, read)
        usual = at_usual_load(signal, watch, read) or {}
        row[:] = [usual.get(name, np.nan) for name in true]
    corrected = dict(zip(true, table.T, strict=True))
    values = np.where(np.isfinite(life.values), corrected.pop(SIGNAL), np.nan)
    context = set(signal.context or ()) - set(() if signal.learnt else signal.weights or ())
    sensors = {name: each for name, each in corrected.items() if name not in context}
    life = replace(life, values=values, sensors=sensors or None, is_at_usual_load=True)
    life = replace(life, end=ended.end, failed=ended.failed, is_running=ended.is_running)
    if SIGNAL in watch.places and (limit := life.plants_limit(signal)) is not None:
        life = replace(life, threshold=limit - signal.sign * float(watch.sensors[watch.places[SIGNAL]].usual_peak))
    return life.only(np.logical_or.reduce([np.isfinite(each) for each in life.channels.values()]))


def at_the_usual_load(lives: Sequence[PastLife], spec: AssetType) -> list[PastLife]:
    """Without the context sensors, which explain the others and say nothing of wear."""
    return [_corrected(life, spec) if life.sensors and life.own(spec).signal.context else life for life in lives]

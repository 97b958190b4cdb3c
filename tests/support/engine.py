"""Shorthand for the engine."""

from app.engine.assessment import assess
from app.engine.asset_type import AssetType
from app.engine.common.lockstep import alone
from app.engine.learning.costing.replay import replay
from app.engine.models.base import SIGNAL
from app.engine.monitoring.condition import Condition
from app.engine.spec.signal import Signal
from app.engine.tracking import Track


def tracked(spec, readings=()):
    track = Track.new(spec)
    for age, value in readings:
        track.observe(spec, age, value)
    return track


def assessed(given, readings=(), age=0.0, **options):
    spec = AssetType(**given)
    return assess(spec, tracked(spec, readings), age, **options)


def replayed(spec, life):
    return alone(replay(spec, life))


def quantiles(life):
    return [life.quantile(chance) for chance in (0.05, 0.5, 0.95)]


def condition_levels(values, signal=None, ages=None, time_unit="week", sensor=SIGNAL):
    """After each reading."""
    condition, levels, spec = Condition(), [], AssetType(time_unit=time_unit, signal=signal or Signal())
    for age, value in zip(range(len(values)) if ages is None else ages, values, strict=True):
        condition.watch.observe(spec, age, {sensor: float(value)})
        levels.append(condition.level)
    return levels

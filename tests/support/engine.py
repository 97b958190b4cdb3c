"""Shorthand for the engine."""

from app.engine.assessment import assess
from app.engine.asset_type import AssetType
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


def quantiles(life):
    return [life.quantile(chance) for chance in (0.05, 0.5, 0.95)]


def condition_levels(values, signal=None):
    """After each reading."""
    condition, levels, signal = Condition(), [], signal or Signal()
    for age, value in enumerate(values):
        condition.observe(signal, float(age), float(value), None)
        levels.append(condition.level)
    return levels

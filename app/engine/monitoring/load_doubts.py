"""Whether a context sensor can be believed. The others are judged by what it says."""

from collections.abc import Iterator

from app.engine.common.compiled import Record
from app.engine.common.wording import number
from app.engine.monitoring.condition import Condition
from app.engine.monitoring.doubts import Doubt, reading_of
from app.engine.monitoring.stages import running
from app.engine.monitoring.stages.tuning import LEAST_READINGS

_UNJUDGED = "so only large changes in the other sensors are seen"


def _doubt(name: str, sensor: Record, readings: int, *, has_departed: bool) -> Doubt | None:
    value, age = float(sensor.value), float(sensor.age)
    if sensor.slipped_for:
        reason = (
            f"The last {reading_of(name, value)} looks like a slipped point or a change of unit, and was "
            f"taken as {number(running.unslipped(sensor, value), 6)}. Correct or confirm it."
        )
        return Doubt("outlier" if sensor.slipped_for == 1 else "unit", name, float(sensor.slipped_since), reason)
    if running.missed(sensor, readings) >= LEAST_READINGS:
        return Doubt("silent", name, age, f"The sensor {name} has fallen silent, {_UNJUDGED}. Check it.")
    if sensor.looks_dead:
        reason = f"The sensor {name} reads next to nothing while the machine seems to run, {_UNJUDGED}. Check it."
        return Doubt("stuck", name, None, reason)
    always_moved = sensor.moves > 2 * (sensor.times_read - sensor.moves - sensor.repeats) + LEAST_READINGS
    if has_departed and always_moved and sensor.repeats >= LEAST_READINGS and not running.is_at_rest(sensor, value):
        reason = (
            f"The sensor {name} has read exactly {number(value, 6)} again and again. If it is stuck, "
            "the others may be as they should. Check it."
        )
        return Doubt("stuck", name, float(sensor.onset), reason)
    return None


def load_doubts(condition: Condition) -> Iterator[Doubt]:
    """A load may well be held steady, so it is called stuck only once another sensor seems to be at fault."""
    watch = condition.watch
    if not watch.roles.has_loads:
        return
    has_departed = not condition.is_standing and any(each.left_at is not None for each in condition.sensors.values())
    readings, dead = watch.life["readings"].item(), watch.sensors["looks_dead"].tolist()
    for name, place in watch.places.items():
        is_load = name in condition.context or dead[place]
        if is_load and (doubt := _doubt(name, watch.sensors[place], readings, has_departed=has_departed)):
            yield doubt

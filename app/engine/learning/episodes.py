"""The episodes that the condition would have raised on past lives, at each sensitivity."""

import statistics
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from app.engine.asset_type import AssetType
from app.engine.common.fields import Progress, no_progress
from app.engine.common.lockstep import alone
from app.engine.common.tasks import INLINE, Runner
from app.engine.governing import governing
from app.engine.learning.data.lives import PastLife, TooLittleData, ended_by_threshold, sample, spread_evenly
from app.engine.monitor import Monitor
from app.engine.monitoring.condition import LEVELS, Level
from app.engine.monitoring.stages.tuning import LEAST_READINGS

SENSITIVITIES = ("low", "normal", "high")
MOST_READINGS = 200_000
"""Replayed at each sensitivity. Beyond it, some of the lives stand for all."""
_MOST_LISTED = 100
_MOST_LOOKS = 200  # At the advice, in one life.


@dataclass
class Episode:
    asset_id: str
    life: int
    from_age: float
    """When it would have been told."""
    to_age: float
    level: Level
    sensors: list[str] = field(default_factory=list)
    foretold_failure: bool = False
    """It still stood when the part failed."""


@dataclass
class Orders:
    """The times that the advice turned to an order or a replacement."""

    called_off: int = 0
    is_standing: bool = False

    def review(self, spec: AssetType, monitor: Monitor, age: float) -> None:
        """Only a trend's advice is the condition's doing, so a model's is not looked at."""
        track = monitor.track
        is_wearing = (
            track.level is not None
            and spec.signal.threshold is not None
            and (track.wear_from is None or spec.signal.is_beyond(track.level, track.wear_from))
        )
        is_due = False
        if is_wearing or any(monitor.sensor_tracks(spec)):
            assessment = alone(governing(spec, monitor, age)).assessment
            is_due = assessment.action() in ("order", "replace") and (
                assessment.line is not None or assessment.state == "failed"
            )
        self.called_off += self.is_standing and not is_due
        self.is_standing = is_due


def episodes_of(spec: AssetType, life: PastLife, orders: Orders) -> list[Episode]:
    """Through the same code as a live asset's readings."""
    spec = life.own(spec)
    monitor = Monitor.new(spec)
    episodes = list[Episode]()
    current = None
    looks = set(spread_evenly(len(life.ages), _MOST_LOOKS).tolist())
    orders.is_standing = False
    for number, (age, measured) in enumerate(life.as_read):
        if age > life.end:
            break
        monitor.observe(spec, (age, None), measured)
        if number in looks:
            orders.review(spec, monitor, age)
        condition = monitor.worse_condition
        if current:
            current.to_age = age
        if (level := condition.level) not in ("watch", "alarm"):
            current = None
            continue
        if current is None:
            episodes.append(current := Episode(life.asset_id, life.number, age, age, level))
        current.level = max(current.level, level, key=LEVELS.index)
        departed = (name for name, each in condition.sensors.items() if name and each.since_age is not None)
        current.sensors = list(dict.fromkeys([*current.sensors, *departed]))
    if current:
        current.to_age = life.end
        current.foretold_failure = life.failed and current.from_age < life.end
    return episodes


def try_sensitivity(
    setup: tuple[AssetType, list[PastLife]], sensitivity: str, progress: Progress = no_progress
) -> dict[str, Any]:
    """A task: one row of the comparison."""
    spec, lives = setup
    signal = spec.signal.model_copy(update={"sensitivity": sensitivity})
    spec = spec.model_copy(update={"signal": signal})
    episodes, orders = [], Orders()
    for done, life in enumerate(lives):
        progress(done / len(lives))
        episodes += episodes_of(spec, life, orders)
    watched = sum(max(life.end - life.ages[0], 0.0) for life in lives)
    leads = [each.to_age - each.from_age for each in episodes if each.foretold_failure]
    years = watched / (365.25 * spec.usage) if spec.usage else None
    return {
        "sensitivity": sensitivity,
        "episodes": len(episodes),
        "episodes_per_asset_year": len(episodes) / years if years else None,
        "alarms": sum(each.level == "alarm" for each in episodes),
        "false_orders": orders.called_off,
        "share_of_time": sum(each.to_age - each.from_age for each in episodes) / watched if watched else None,
        "failures_foretold": len(leads),
        "warning_lead": statistics.median(leads) if leads else None,
        "longest": [vars(each) for each in sorted(episodes, key=lambda one: one.from_age - one.to_age)[:_MOST_LISTED]],
    }


def try_condition(
    spec: AssetType, lives: Sequence[PastLife], progress: Progress = no_progress, runner: Runner = INLINE
) -> dict[str, Any]:
    """The result has the fields of the job's. Raises `TooLittleData` if no life has enough readings for a baseline."""
    read = [ended_by_threshold(life, spec.signal) for life in lives if len(life.ages) >= LEAST_READINGS]
    if not read:
        raise TooLittleData(f"No life of this type has the {LEAST_READINGS} readings that a baseline takes.")
    tried = sample(read, len(read), MOST_READINGS)
    return {
        "lives": len(tried),
        "failures": sum(life.failed for life in tried),
        "sensitivities": runner.map(try_sensitivity, (spec, tried), SENSITIVITIES, progress),
        "warnings": [f"Only {len(tried):,} of {len(read):,} lives were replayed."] if len(tried) < len(read) else [],
    }

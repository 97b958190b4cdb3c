"""The episodes that the condition would have raised on past lives, at each sensitivity."""

import statistics
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from app.engine.asset_type import AssetType
from app.engine.common.fields import Progress, no_progress
from app.engine.common.tasks import INLINE, Runner
from app.engine.learning.data.lives import PastLife, TooLittleData, ended_by_threshold, sample
from app.engine.monitor import Monitor
from app.engine.monitoring.baseline import LEAST_READINGS, LEVELS, Level

SENSITIVITIES = ("low", "normal", "high")
MOST_READINGS = 200_000
"""Replayed at each sensitivity. Beyond it, some of the lives stand for all."""
_MOST_LISTED = 100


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


def episodes_of(spec: AssetType, life: PastLife) -> list[Episode]:
    """Through the same code as a live asset's readings."""
    spec = life.own(spec)
    monitor = Monitor.new(spec)
    episodes = list[Episode]()
    current = None
    for age, measured in life.as_read:
        if age > life.end:
            break
        monitor.observe(spec, (age, None), measured)
        condition = monitor.worse_condition
        if current:
            current.to_age = age
        if (level := condition.level) not in ("watch", "alarm"):
            current = None
            continue
        if current is None:
            episodes.append(current := Episode(life.asset_id, life.number, age, age, level))
        current.level = max(current.level, level, key=LEVELS.index)
        departed = (name for name in condition.sensors if name and condition.since_age_of(name) is not None)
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
    episodes = []
    for done, life in enumerate(lives):
        progress(done / len(lives))
        episodes += episodes_of(spec, life)
    watched = sum(max(life.end - life.ages[0], 0.0) for life in lives)
    leads = [each.to_age - each.from_age for each in episodes if each.foretold_failure]
    years = watched / (365.25 * spec.usage) if spec.usage else None
    return {
        "sensitivity": sensitivity,
        "episodes": len(episodes),
        "episodes_per_asset_year": len(episodes) / years if years else None,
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

"""Past lives, as the fits see them."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from app.engine.asset_type import AssetType, Unanswerable
from app.engine.common.fields import Array
from app.engine.models.base import SIGNAL, Model, Value
from app.engine.monitoring.waveforms.sensors import SPEED, with_waveforms
from app.engine.spec.duty import Attributes
from app.engine.spec.signal import Signal
from app.engine.tracking import Measurement

_READINGS_TO_JUDGE = 8  # Fewer do not show what a usual step is.
_USUAL_STEP = 0.7  # A quantile above the median, which is 0 for a coarse gauge.
_SPIKE_STEPS = 8  # Usual steps, out and back again: far beyond any noise.
_SPIKE_OVER_NEIGHBOURS = 3  # Times the gap between its neighbours, so that a real rise is none.


class TooLittleData(Unanswerable):
    """The history cannot support this fit. The message says what it lacks."""


@dataclass(frozen=True, eq=False)
class PastLife:
    """One part. If it has not `failed`, it was still running at `end`, or was taken out then."""

    asset_id: str
    end: float
    failed: bool
    entry_age: float = 0.0
    ages: Array = field(default_factory=lambda: np.zeros(0))
    values: Array = field(default_factory=lambda: np.zeros(0))
    """One for each age. NaN where a reading has a label or sensors instead."""
    labels: list[str | None] | None = None
    sensors: dict[str, Array] | None = None
    """For each sensor, one value for each age, with NaN where it was not read."""

    companions: Array | None = None
    mode: str | None = None
    """How it failed, if the record says."""
    between: tuple[float, float] | None = None
    """For a failure found at an inspection: the ages at which it last worked and was found. `end` lies midway."""
    is_running: bool = False
    """It has neither failed nor been taken out."""
    weight: float = 1.0
    """How many lives it stands for in a sample. The fits themselves count every life once."""
    threshold: float | None = None
    """The asset's own."""
    threshold_shift: float = 0.0
    """How far that lies from the type's, once the signal is known."""
    attributes: Attributes | None = None
    number: int = 1
    """Among its asset's lives."""
    confirmed: Array | None = None
    """For each age, 1 if a person has confirmed the reading."""
    is_screened: bool = False
    """Its doubtful readings have been left out."""
    is_at_usual_load: bool = False
    has_waveforms: bool = False

    def stretched(self, factor: float) -> "PastLife":
        """As if everything had taken so many times as long."""
        return replace(
            self,
            end=self.end * factor,
            entry_age=self.entry_age * factor,
            ages=self.ages * factor,
            between=self.between and (self.between[0] * factor, self.between[1] * factor),
        )

    def own(self, spec: AssetType) -> AssetType:
        """The type as this life's asset sees it."""
        spec = spec.with_attributes(self.attributes)
        if self.has_waveforms:
            spec = with_waveforms(spec, speed_varies=self.speed_varies)
        if self.is_at_usual_load:
            spec = spec.with_limits({"context": None})
        return spec if self.threshold is None else spec.with_limits({"threshold": self.threshold})

    @property
    def speed_varies(self) -> bool:
        """A steady speed is left out of its sensors."""
        return self.has_waveforms and SPEED in (self.sensors or ())

    def limit(self, signal: Signal) -> float:
        """The asset's own threshold, or else the type's."""
        return signal.limit if self.threshold is None else self.threshold

    def plants_limit(self, signal: Signal) -> float | None:
        """The threshold, unless it is only a learnt one."""
        if self.threshold is not None:
            return self.threshold
        return None if signal.learnt else signal.threshold

    @property
    def watched(self) -> float:
        return max(self.end - self.entry_age, 0.0)

    @property
    def channels(self) -> dict[str, Array]:
        """Every series of numbers that was read, the signal's under `SIGNAL`."""
        return {SIGNAL: self.values, **(self.sensors or {})}

    def readings_for(self, model: Model[Any]) -> list[tuple[float, Measurement]]:
        """The readings as a track takes them: in full only where that is needed, as it is slower."""
        return self._in_full if self.sensors and model.reads_sensors else self.measurements

    @property
    def as_read(self) -> list[tuple[float, Any]]:
        """The readings as they were sent."""
        return self._in_full if self.sensors else self.readings

    @cached_property
    def _in_full(self) -> list[tuple[float, Measurement]]:
        sensors = self.sensors or {}
        rows = np.column_stack(list(sensors.values())).tolist()
        readings: list[tuple[float, Measurement]] = []
        for age, value, row in zip(self.ages.tolist(), self.values.tolist(), rows, strict=True):
            read = {name: each for name, each in zip(sensors, row, strict=True) if each == each}
            if read or value == value:
                with_signal = read | {SIGNAL: value} if value == value else read
                readings.append((age, with_signal if read else value))
        return readings

    @cached_property
    def measurements(self) -> list[tuple[float, Measurement]]:
        """The readings as a track takes them."""
        if self.companions is None:
            return list(self.readings)
        rows = zip(self.ages.tolist(), self.values.tolist(), self.companions.tolist(), strict=True)
        return [(age, (value, other) if other == other else value) for age, value, other in rows if value == value]

    @cached_property
    def readings(self) -> list[tuple[float, Value]]:
        labels = self.labels or [None] * len(self.ages)
        rows = zip(self.ages.tolist(), self.values.tolist(), labels, strict=True)
        return [(age, label or value) for age, value, label in rows if label or value == value]

    def only(self, kept: np.ndarray) -> "PastLife":
        """With just the readings that an index or a mask picks."""
        labels = self.labels and np.array(self.labels, dtype=object)[kept].tolist()
        sensors = self.sensors and {name: values[kept] for name, values in self.sensors.items()}
        return replace(
            self,
            ages=self.ages[kept],
            values=self.values[kept],
            labels=labels,
            sensors=sensors,
            companions=None if self.companions is None else self.companions[kept],
            confirmed=None if self.confirmed is None else self.confirmed[kept],
        )


def with_numbers(lives: Sequence[PastLife], least: int = 1) -> list[PastLife]:
    """The lives that have at least so many numeric readings, with just those, one for each age."""
    numbered = [life.only(np.isfinite(life.values)) for life in lives if len(life.ages) >= least]
    numbered = [life.only(np.diff(life.ages, append=np.inf) > 0) for life in numbered]
    return [life for life in numbered if len(life.ages) >= least]


def without_spikes(life: PastLife) -> PastLife:
    """Without the lone readings that lie far to one side of both their neighbours."""
    numbered = np.flatnonzero(np.isfinite(life.values))
    values = life.values[numbered]
    if len(values) < _READINGS_TO_JUDGE:
        return life
    steps = np.diff(values)
    lone = np.minimum(np.abs(steps[:-1]), np.abs(steps[1:])) * (steps[:-1] * steps[1:] < 0)
    usual = np.quantile(np.abs(steps), _USUAL_STEP)
    is_spike = (
        (lone > _SPIKE_STEPS * usual) & (lone > _SPIKE_OVER_NEIGHBOURS * np.abs(values[2:] - values[:-2])) & (usual > 0)
    )
    if life.confirmed is not None:
        is_spike &= life.confirmed[numbered[1:-1]] == 0
    if not is_spike.any():
        return life
    return life.only(np.delete(np.arange(len(life.ages)), numbered[1:-1][is_spike]))


def ended_by_threshold(life: PastLife, signal: Signal) -> PastLife:
    """A life with no failure on record fails where it first crosses the threshold, between the two readings."""
    limit = life.plants_limit(signal)
    if limit is None or life.failed:
        return life
    known = life.only(np.isfinite(life.values))
    beyond = signal.sign * (known.values - limit)
    if not (beyond >= 0).any():
        return life
    index = int((beyond >= 0).argmax())
    around = slice(max(index - 1, 0), index + 1)
    return replace(life, end=float(np.interp(0, beyond[around], known.ages[around])), failed=True, is_running=False)


def spread_evenly(count: int, most: int) -> np.ndarray:
    """Up to `most` indices below `count`, one from the middle of each equal stretch."""
    return np.unique(((np.arange(most) + 0.5) * count / most).astype(np.intp)) if count else np.zeros(0, dtype=np.intp)


def sample(lives: Sequence[PastLife], most: int, most_readings: int) -> list[PastLife]:
    """Few enough of the lives to replay, weighted to stand for them all. Rare failures get up to half of the room."""
    each = sum(len(life.ages) for life in lives) / max(len(lives), 1)
    room = min(most, max(int(most_readings / max(each, 1)), 3))
    failed = [life for life in lives if life.failed]
    others = [life for life in lives if not life.failed]
    for_failed = min(len(failed), max(room * len(failed) // max(len(lives), 1), (room + 1) // 2))
    sampled: list[PastLife] = []
    for group, count in ((failed, for_failed), (others, max(room - for_failed, 1))):
        chosen = spread_evenly(len(group), count).tolist()
        is_whole = len(chosen) == len(group)
        sampled += group if is_whole else [replace(group[index], weight=len(group) / len(chosen)) for index in chosen]
    return sampled


def usual_gap(lives: Sequence[PastLife]) -> float | None:
    """The median time between readings."""
    gaps = np.concatenate([np.zeros(0), *(np.diff(life.ages) for life in lives)])
    return float(np.median(gaps[gaps > 0])) if gaps.any() else None


def split(
    lives: Sequence[PastLife], folds: int, *, by_asset: bool = True
) -> list[tuple[list[PastLife], list[PastLife]]]:
    """Pairs of lives to fit and lives to test, with the failures shared out evenly. The seed is fixed."""
    groups: dict[object, list[PastLife]] = {}
    for index, life in enumerate(lives):
        groups.setdefault(life.asset_id if by_asset else index, []).append(life)
    keys = sorted(groups, key=str)
    shuffled = [keys[index] for index in np.random.default_rng(0).permutation(len(keys))]
    shuffled.sort(key=lambda key: not any(life.failed for life in groups[key]))
    folds = min(folds, len(keys))
    fold_of = {life: index % folds for index, key in enumerate(shuffled) for life in groups[key]}
    return [
        ([life for life in lives if fold_of[life] != fold], [life for life in lives if fold_of[life] == fold])
        for fold in range(folds)
    ]

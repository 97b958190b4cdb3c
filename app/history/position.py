"""An asset as one transaction sees it: its type, and a summary of its history that a new reading can extend."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from functools import lru_cache
from itertools import groupby
from typing import NamedTuple, cast

from pydantic import ConfigDict, TypeAdapter

from app.clock import Calendar
from app.engine.assessment import Action
from app.engine.asset_type import AssetType
from app.engine.monitor import LIFTED, Measured, Monitor
from app.engine.monitoring.condition import Condition, Finding, Level
from app.engine.monitoring.doubts import DISORDERED, STILL_READ, WHICH_WAY, Doubt, Moment
from app.engine.monitoring.period import Summarised, is_idle
from app.engine.monitoring.watch import StoredWatch, Watch
from app.engine.monitoring.waveforms.points import Points, takes_speed
from app.engine.monitoring.waveforms.sensors import SPEED, points_in, with_waveforms
from app.engine.replaying import observe_all
from app.engine.spec.bearing import Bearing
from app.engine.tracking import IDLE, Track
from app.history.fast import Fast
from app.history.meters import MISREAD, MeterState
from app.history.placing import AFTER_END, NO_AGE
from app.history.records import FINDING, NOTE, Asset, Event, Life, Reading, in_order
from app.history.timeline import SECOND_END, Timeline

_INTERVENTIONS = ("repair", "new_normal", FINDING)  # The events that change what the readings after them mean.
_STATE_FORMAT = 10  # Raise it when a model's state or `CurrentState` changes shape. Each is then rebuilt on first use.
STATE_PREFIX = f"{_STATE_FORMAT}-"


@dataclass(frozen=True, slots=True)
class TypeVersion:
    spec: AssetType
    version: int
    state_key: str
    """Changes when the type does so in a way that makes a stored track wrong."""
    typical_life: float | None


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:16]


@lru_cache(maxsize=1024)
def type_version(stored: str, version: int) -> TypeVersion:
    spec = AssetType.model_validate_json(stored)
    learning = spec.model_dump_json(
        include={"signal": True, "model": True, "repair": True, "other_modes": True, "duty": True, "policy": {"alarm"}}
    )
    state_key = STATE_PREFIX + _digest(f"{spec.usage} {spec.time_unit} {learning}")
    forecasting = spec if spec.usable_model else spec.by_experience
    typical = forecasting.new_life().median if forecasting else None
    return TypeVersion(spec, version, state_key, typical)


@dataclass(frozen=True, slots=True)
class Inheritance:
    """What a life starts with from those before it."""

    watch: StoredWatch = field(default_factory=Watch)
    sensors: tuple[str, ...] = ()
    """All that they have read, whether or not their normal is handed on under the present type."""


@dataclass(slots=True)
class CurrentState:
    """The current life, summarised at a fixed size."""

    life: Life
    monitor: Monitor
    """What has been taken in for good. Advice goes by the position's own."""
    usage: float | None = None
    meter: MeterState | None = None
    latest_at: datetime | None = None
    """Of any record in this life."""
    last_age: float | None = None
    """Of the last reading or repair, used or not. Only what comes after it can be appended."""
    last_is_dated: bool = False
    anchor: tuple[datetime, float] | None = None
    """The highest age whose time is known, and that time."""
    reading_at: datetime | None = None
    reading_gap: float | None = None
    """The longest recent gap between readings, in seconds. It tells staleness where ages do not follow the calendar."""
    reading_sensors: dict[str, float] | None = None
    undated_seen_at: datetime | None = None
    """When the last reading arrived, if it has no time of its own."""
    event_age: float = 0.0
    spare_ordered_age: float | None = None
    has_own_spare: bool = False
    """One has been received for this very asset."""
    repairs: int = 0
    last_finding: tuple[str, float] | None = None
    """Its verdict, and the age that it is about."""
    records: int = 0
    disordered_until: datetime | None = None
    """The time of the latest reading that has a lower age than an earlier one."""
    runs_after_its_end: bool = False
    """The life has ended, yet the last reading is of a running machine, or a failure has come since."""
    is_history: bool = False
    """It ended in a failure of the past, which leaves nothing to replace."""
    awaits_meter: bool = False
    """An event was aged by the meter before it, and the next reading of the meter will age it better."""
    has_interventions: bool = False
    doubts: list[Doubt] = field(default_factory=list)
    """About meters and dates. The monitor has those about values."""
    dates_are_settled: bool | None = None
    """Whether the verdict on a wide gap among the asset's first records is final. `None` if there is no such gap."""
    fast: Fast | None = None
    points: Points = field(default_factory=Points)
    inheritance: Inheritance = field(default_factory=Inheritance)

    __pydantic_config__ = ConfigDict(ser_json_inf_nan="constants")


_states = TypeAdapter(CurrentState)


class StoredAdvice(NamedTuple):
    """What new advice needs of the asset's row of the assessments table. A new asset's is empty."""

    current_state: str | None = None
    type_version: int | None = None
    assessed_at: datetime | None = None
    state: str | None = None
    action: Action | None = None
    condition: Level | None = None
    recommendation: str | None = None
    announced: Action | None = None
    less_urgent_readings: int | None = None
    part_id: str | None = None
    cover: str | None = None
    visit: str | None = None
    response: str | None = None
    forecast: bytes | None = None
    told: str | None = None
    work_keys: dict[str, str] | None = None

    @property
    def told_keys(self) -> list[str]:
        return (self.told or "").split("\n")


_NOTHING_STORED = StoredAdvice()


def _own_spec(asset: Asset, kind: TypeVersion) -> AssetType:
    spec = kind.spec.with_attributes(asset.attributes).with_costs(asset.costs).with_limits(asset.signal)
    return spec.model_copy(update={"bearing": Bearing(**asset.bearing)}) if asset.bearing else spec


@dataclass(slots=True, eq=False)
class Position:
    asset: Asset
    type: TypeVersion
    current: CurrentState
    stored: StoredAdvice
    """As it was when the asset was locked."""
    revised: dict[Moment, str | None] = field(default_factory=dict)
    """New flags for stored readings that were not at hand, as in `Monitor.revised`. Whoever appends saves them."""
    _view: Monitor | None = None

    @property
    def monitor(self) -> Monitor:
        if self.current.fast is None:
            return self.current.monitor
        self._view = self._view or self.current.fast.view(self.spec, self.current.monitor)
        return self._view

    @property
    def track(self) -> Track:
        return self.monitor.track

    @property
    def condition(self) -> Condition:
        return self.monitor.worse_condition

    @property
    def doubts(self) -> list[Doubt]:
        current = self.current
        if current.life.outcome:
            return [*current.doubts, *[STILL_READ] * current.runs_after_its_end]
        of_values = [each for each in self.monitor.doubts(self.type.spec) if not current.points.speak_for(each)]
        is_unsure = self.type.spec.signal.direction_evidence == "weak" and self.track.level is not None
        of_the_life = [WHICH_WAY] * is_unsure
        if current.disordered_until:  # Once readings go on in order, the present is known again.
            is_open = current.reading_at is not None and current.reading_at <= current.disordered_until
            of_the_life.append(replace(DISORDERED, is_open=is_open))
        return [*of_values, *current.points.doubts, *current.doubts, *of_the_life]

    @property
    def spec(self) -> AssetType:
        """The type as this asset sees it."""
        spec, points = _own_spec(self.asset, self.type), self.current.points
        return with_waveforms(spec, speed_varies=points.speed_varies) if points.has_waveforms else spec

    def dump_state(self) -> str:
        return f"{self.type.state_key} {_states.dump_json(self.current).decode()}"

    def load_state(self, stored: str | None) -> bool:
        """Whether the stored state still holds. If only the model has changed, `current` is set all the same."""
        key, _, text = (stored or "").partition(" ")
        holds = key == self.type.state_key
        if key.startswith(STATE_PREFIX):
            self.current = _states.validate_json(text, context=self.spec if holds else None)
        if holds:
            self.current.monitor.meet(self.spec)
        return holds

    @property
    def inherits(self) -> bool:
        """Whether the earlier lives have a bearing on this one's condition."""
        signal, sensors = self.spec.signal, self.current.inheritance.sensors
        return any(signal.measure_of(name, signal.sensor_among(sensors)).has_a_scale for name in sensors)

    @property
    def is_empty(self) -> bool:
        """No part is fitted, and none is waited for."""
        return self.current.life.outcome == "suspension" or self.current.is_history

    @property
    def known_age(self) -> float:
        """The part is at least this old."""
        return max(self.track.age, self.current.event_age, self.current.life.entry_age)

    @property
    def calendar(self) -> Calendar | None:
        current, usage = self.current, self.type.spec.usage
        if usage is None or current.anchor is None:
            return None
        calendar = Calendar(*current.anchor, usage)
        seen, age = current.undated_seen_at, self.track.last_age
        # A reading cannot have been taken after it arrived: the part has aged faster than the calendar said.
        return Calendar(seen, age, usage) if seen and age is not None and calendar.age_at(seen) < age else calendar

    def feed(self, readings: Sequence[Reading]) -> None:
        """Show the monitor readings that have their ages, in order, and flag those that it doubts or cannot use."""
        spec, current = self.spec, self.current
        may_be_plain = spec.signal.period is None and not current.points.has_waveforms and current.fast is None
        for is_plain, group in groupby(readings, lambda each: may_be_plain and _says_only_values(each)):
            some = list(group)
            if is_plain:
                flags = observe_all(current.monitor, spec, [(each.moment, each.measured) for each in some])
            else:
                flags = [self._observe(spec, each) for each in some]
            for reading, flag in zip(some, flags, strict=True):
                reading.flag = flag or reading.flag
        self._reflag(readings)

    def _reflag(self, readings: Sequence[Reading]) -> None:
        """Give the monitor's later verdicts to those of their readings that are at hand."""
        revised = self.revised
        revised |= self.current.monitor.revised
        self.current.monitor.revised = {}
        for reading in readings if revised else ():
            if reading.has_values and reading.moment in revised:
                flag = revised.pop(reading.moment)
                if flag is not None or reading.flag in LIFTED:
                    reading.flag = flag

    def _observe(self, spec: AssetType, reading: Reading) -> str | None:
        if not reading.has_values:
            self._note_running(reading.running)
            return None
        if self.current.points.has_waveforms and reading.sensors and points_in(reading.sensors):
            return self._observe_waveforms(spec, reading, reading.sensors)
        return self._observe_values(spec, reading, reading.measured)

    def _observe_waveforms(self, spec: AssetType, reading: Reading, sensors: dict[str, float]) -> str | None:
        current, age = self.current, reading.age or 0.0
        current.event_age = max(current.event_age, age)
        if reading.running is False:  # A standing machine's record is flat, and says nothing of any point.
            return self._observe_values(spec, reading, sensors)
        values, faults, flag, at_least = current.points.unpack(
            spec.signal, age, sensors, confirmed=bool(reading.confirmed)
        )
        if not takes_speed(spec.signal):
            values.pop(SPEED, None)
        other_flag = self._observe_values(spec, reading, values) if values else None
        current.monitor.condition.note_faults(age, faults)
        if at_least is not None:
            current.monitor.condition.note_extreme(spec.signal, age, at_least)
        self._view = None
        return flag or other_flag

    def _observe_values(self, spec: AssetType, reading: Reading, measured: Measured) -> str | None:
        current = self.current
        if spec.signal.period is None or isinstance(measured, str):
            self._close_period()
            return current.monitor.observe(spec, reading.moment, measured, reading.running, bool(reading.confirmed))
        age = reading.age or 0.0
        current.fast = fast = current.fast or Fast()
        self._view = None
        sound: Summarised | None = measured
        flag = None
        if not reading.confirmed and reading.running is not False:
            sound, flag = current.monitor.without_fault_codes(spec.signal, age, measured)
        if sound is None:
            return flag
        if is_idle(spec.signal, sound, reading.running):
            current.monitor.condition.watch.note_standing(age)
            fast.last = (age, None if isinstance(sound, dict) else sound, True)
            return IDLE
        fast.add(spec, current.monitor, age, sound)
        fast.is_confirmed |= bool(reading.confirmed)
        return flag

    def _close_period(self) -> None:
        if self.current.fast:
            self.current.fast.close(self.spec, self.current.monitor)
            self.current.fast = self._view = None

    def _note_running(self, running: bool | None) -> None:
        if running is not None:
            self.current.monitor.track.is_idle = not running
            if (fast := self.current.fast) and fast.last:
                fast.last = (*fast.last[:2], not running)
                self._view = None

    def extend(self, readings: Sequence[Reading]) -> None:
        """Feed placed readings, in order, to the current life."""
        current = self.current
        spec = self.type.spec
        signal, latest = spec.signal, current.reading_at
        usable = []
        for reading in readings:
            at, age = reading.at, reading.age
            if at is not None:
                if current.latest_at is None or at > current.latest_at:
                    current.latest_at = at
                if latest is not None and at < latest:
                    current.disordered_until = max(latest, current.disordered_until or at)
            if age is None:
                continue
            current.last_age = age
            current.last_is_dated = at is not None
            if reading.flag == AFTER_END and reading.has_values:
                measured = reading.measured
                current.runs_after_its_end = isinstance(measured, str) or not is_idle(signal, measured, reading.running)
            if reading.flag in (AFTER_END, NO_AGE):
                continue
            usable.append(reading)
            # Readings come in order of age, so a later one with a mistyped low age sets no dates.
            if at is not None and not (reading.flag and reading.flag.startswith(MISREAD)):
                current.anchor = (at, age)
            if reading.has_values and not (signal.context and self._is_load_alone(spec, reading)):
                latest = at
        current.records += len(readings)
        self.feed(usable)
        self._note_latest(spec, usable)

    def _is_load_alone(self, spec: AssetType, reading: Reading) -> bool:
        return bool(reading.sensors) and self.current.monitor.is_load_alone(spec, reading.sensors or ())

    def _note_latest(self, spec: AssetType, readings: Sequence[Reading]) -> None:
        current = self.current
        for reading in readings:
            at = reading.at
            # A meter or the load alone tells the age, and perhaps whether the machine runs.
            if not reading.has_values or self._is_load_alone(spec, reading):
                current.event_age = max(current.event_age, reading.age or 0.0)
                continue
            if at is not None and current.reading_at is not None:
                current.reading_gap = max((at - current.reading_at).total_seconds(), 0.9 * (current.reading_gap or 0.0))
            current.reading_at = at
            current.reading_sensors = reading.sensors
            current.undated_seen_at = None if at else reading.received_at

    def replay(self, timeline: Timeline, since: int = 1, inheritance: Inheritance | None = None) -> None:
        """Go through the lives from the one with this number on, which starts with that `inheritance`."""
        inheritance = inheritance if inheritance and since > 1 else Inheritance()
        for number in range(since, len(timeline.lives) + 1):
            if number > since:
                watch = self.monitor.condition.watch
                sensors = tuple(sorted({*inheritance.sensors, *watch.places}))
                inheritance = Inheritance(watch.for_a_new_part(self.spec, 0.0), sensors)
            self._replay_life(timeline, number, inheritance)

    def _replay_life(self, timeline: Timeline, number: int, inheritance: Inheritance) -> None:
        life = timeline.lives[number - 1]
        events = timeline.events[number]
        readings = timeline.readings[number]
        anchor = (life.origin_at, life.origin_age) if life.origin_at and life.origin_age is not None else None
        monitor = Monitor.new(self.spec)
        self.current = current = CurrentState(life, monitor, self.type.spec.usage, timeline.meter, life.opens_at)
        current.anchor = anchor
        current.points = Points().survey(each.sensors for each in readings)
        current.inheritance = inheritance
        if inheritance.watch.places:
            current.monitor = Monitor.new(self.spec, inheritance.watch)
        current.doubts = timeline.doubts
        current.dates_are_settled = timeline.dates_are_settled
        self._view = None
        done = 0
        for repair in _interventions(events):
            # A reading at the moment of a repair is the one that called for it.
            until = next(
                (index for index in range(done, len(readings)) if _follows(readings[index], repair)), len(readings)
            )
            self.extend(readings[done:until])
            done = until
            age = self.track.age if repair.age is None else repair.age
            self._intervene(repair, age)
            current.last_age = age
            current.last_is_dated = repair.at is not None
        self.extend(readings[done:])
        for event in events:
            self._note(event)
        self._reflag(readings)

    def _intervene(self, event: Event, age: float) -> None:
        self._close_period()
        self.current.has_interventions = True
        if event.kind != FINDING:
            self.current.points.begin_afresh()
        if event.kind == "repair":
            self.current.monitor.repair(self.spec, age, event.age_reduction, event.signal_reduction)
        elif event.kind == FINDING:
            self.current.monitor.note_finding(age, cast(Finding, event.mode))
            self.current.last_finding = (event.mode or "", age)
        else:
            self.current.monitor.accept()

    def _note(self, event: Event) -> None:
        current = self.current
        current.records += 1
        current.event_age = max(current.event_age, event.age or 0.0)
        current.runs_after_its_end |= event.kind == "failure" and event.flag == SECOND_END and not event.historical
        current.is_history |= bool(event.historical) and event.flag != SECOND_END
        current.repairs += event.kind == "repair"
        current.has_own_spare |= event.kind == "spare_received"
        if event.kind == "spare_ordered" and current.spare_ordered_age is None:
            current.spare_ordered_age = self.track.age if event.age is None else event.age
        if event.at is not None:
            current.latest_at = max(current.latest_at or event.at, event.at)
            if event.age is not None and (
                current.anchor is None or (event.at > current.anchor[0] and event.age >= current.anchor[1])
            ):
                current.anchor = (event.at, event.age)
            if current.meter and event.meter is None and event.given_age is None:
                current.awaits_meter |= current.meter.time is None or event.at > current.meter.time


def _says_only_values(reading: Reading) -> bool:
    return reading.has_values and reading.running is None and not reading.confirmed


def _interventions(events: Sequence[Event]) -> list[Event]:
    """Of the verdicts on one reading, only the last that was given counts."""
    every = [each for each in events if each.kind in _INTERVENTIONS and each.mode != NOTE and each.flag != AFTER_END]
    verdicts = sorted(
        (each for each in every if each.kind == FINDING), key=lambda each: (each.received_at, each.id or 0)
    )
    counting = {(each.at, each.given_age): each for each in verdicts}
    return [each for each in every if each.kind != FINDING or counting[each.at, each.given_age] is each]


def _follows(reading: Reading, repair: Event) -> bool:
    if repair.at and reading.at and (repair.age is None or repair.age == reading.age):
        return reading.at > repair.at
    return in_order(reading)[0] > in_order(repair)[0]


def blank_position(asset: Asset, kind: TypeVersion, stored: StoredAdvice = _NOTHING_STORED) -> Position:
    return Position(asset, kind, CurrentState(Life(1), Monitor.new(_own_spec(asset, kind))), stored)

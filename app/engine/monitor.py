"""Judging each reading of a life before the model, the trend and the condition learn from it.

A doubtful reading never calms the advice, and never condemns a part without saying so. One that may be true is taken
in, and the track from before it is kept. The advice goes by the more urgent of the two, and a later reading can take
it back.
"""

from collections.abc import Collection, Iterator, Mapping
from copy import deepcopy
from dataclasses import dataclass, field, replace
from typing import Self

from app.engine.asset_type import AssetType
from app.engine.correcting import is_corrected, to_the_track, tracks_of_sensors
from app.engine.models.base import SIGNAL
from app.engine.monitoring.condition import LEVELS, Condition, Finding
from app.engine.monitoring.doubts import (
    DOUBTED,
    IN_DOUBT,
    NEW_AGAIN,
    Doubt,
    Kind,
    Moment,
    name_of,
    perhaps,
    reading_of,
)
from app.engine.monitoring.load_doubts import load_doubts
from app.engine.monitoring.outliers import odd_one_at_the_start, slip_between
from app.engine.monitoring.period import Summarised, is_idle
from app.engine.monitoring.screen import Leap, Screen, limited_signal
from app.engine.monitoring.stages.tuning import LASTING
from app.engine.monitoring.standstill import Standstills
from app.engine.monitoring.trend import Trend
from app.engine.monitoring.watch import Watch
from app.engine.spec.signal import Signal, Unusable
from app.engine.tracking import StoredTrack, Track

Measured = float | str | dict[str, float]
UNDECIDED = f"{IN_DOUBT}it is far from the readings before it, so it counts only if it makes the advice more urgent."
FAR_AHEAD = f"{IN_DOUBT}its age is far beyond that of the readings before it."
OUTLIER = f"{DOUBTED}it is far from the readings around it."
LIFTED = (UNDECIDED, FAR_AHEAD)
_MOST_WAITED = 10  # Readings of other sensors, for the one that would settle a leap.
_MOST_REFLAGGED = 20  # Of a leap's readings.
_EXPECTED = 4.0  # Deviations. A leap that the model foretold this well is no outlier.
_LEAP = "\x00"  # Among the sensors. None can have this name.


@dataclass(slots=True)
class Monitor:
    """One life. Readings must come in order of age, and replaying them gives the same result.

    >>> pump = AssetType(time_unit="day", signal={"threshold": 7.1})
    >>> monitor = Monitor.new(pump)
    >>> flags = [monitor.observe(pump, (age, None), value) for age, value in enumerate([2.0, 2.1, 2.0, 32767.0])]
    >>> [doubt.kind for doubt in monitor.doubts(pump)], monitor.track.level
    (['fault_code'], 2.0)
    """

    track: StoredTrack
    condition: Condition = field(default_factory=Condition)
    screen: Screen = field(default_factory=Screen)
    before: dict[str, StoredTrack] = field(default_factory=dict)
    """The track from before the open leap, and from before each of the signal's sensors stopped moving."""
    condition_before: Condition | None = None
    """From before the open leap."""
    opening: list[tuple[Moment, dict[str, float]]] | None = field(default_factory=list)
    """The first two readings with their signal, until the third shows whether either is odd."""
    awaiting: tuple[StoredTrack, float, dict[str, float]] | None = None
    """The track from before the last reading, and that reading, if context may still come for it."""
    standstills: Standstills = field(default_factory=Standstills)
    revised: dict[Moment, str | None] = field(default_factory=dict)
    """New flags for earlier readings, for the caller to take. `None` lifts only one of `LIFTED`."""

    @classmethod
    def new(cls, spec: AssetType, inherited: Watch | None = None) -> Self:
        """That of a new part, which may have `inherited` what was normal in the last life."""
        monitor = cls(Track.new(spec), Condition(deepcopy(inherited) if inherited else Watch()))
        if inherited:
            monitor.meet(spec)
        return monitor

    def meet(self, spec: AssetType) -> None:
        """A monitor that has been loaded must be told its type."""
        for condition in filter(None, (self.condition, self.condition_before)):
            condition.watch.meet(spec, {})

    def observe(
        self, spec: AssetType, moment: Moment, measured: Measured, running: bool | None = None, confirmed: bool = False
    ) -> str | None:
        """Take in a reading. Returns its flag, if it is doubted or cannot be used. `confirmed` overrules any doubt."""
        age, signal, screen = moment[0], spec.signal, self.screen
        if isinstance(measured, str):
            flag = self.track.observe(spec, age, measured, running)
            if flag or confirmed or not signal.has_limits or (spec.model and spec.model.learns_from_readings):
                return flag
            screen.count += 1
            reason = f"The reading “{measured}” is no number, so it cannot be held against the limits. Correct it."
            screen.settle(Doubt("fault_code", SIGNAL, age, reason))
            return f"{DOUBTED}it is no number."
        values = measured if isinstance(measured, dict) else {SIGNAL: measured}
        codes = [] if confirmed or running is False else screen.fault_codes(signal, values)
        sound = _without(values, codes)
        if sound and is_idle(signal, sound.get(SIGNAL, sound), running):
            return self._show_idle(spec, age, sound, running)
        self.condition.watch.note_context(spec, age, sound, confirmed=confirmed)
        if self.condition.watch.has_just_started():
            self._forget_the_standstill()
        if self.is_load_alone(spec, values):
            self._correct_again(spec)
            return None
        value = self._signal_of(spec, sound)
        if value is not None and not (running or confirmed) and self._is_far_too_good(spec, value):
            self._note_standstill(age, value)
            return self._show_idle(spec, age, sound, running)

        self.standstills.end(age)
        self.track.course.has_leapt_back &= not confirmed
        screen.count += 1
        flag = None
        for name in codes:
            flag = screen.note_fault_code(signal, age, name, values[name])
        stuck = screen.stuck_among(
            sound if self.condition.is_standing else self.condition.context, moment, sound, confirmed=confirmed
        )
        self._keep_tracks(signal, values, codes)
        if stuck:
            flag = self._take_back_repeats(signal, stuck)
            sound = _without(sound, stuck)
            value = self._signal_of(spec, sound)
        if not sound:
            self.track.note_reading(age, values.get(SIGNAL))
            return flag
        read = sound if value is None or SIGNAL in sound else sound | {SIGNAL: value}
        condition = self.condition
        in_doubt = self._judge_leaps(spec, moment, read, confirmed=confirmed)
        if self.condition is not condition:  # It has gone back to before an outlier.
            self.condition.watch.note_context(spec, age, sound, confirmed=confirmed)
        unusable = self._show(spec, age, read)
        return flag or unusable or in_doubt

    def without_fault_codes(
        self, signal: Signal, age: float, measured: Summarised
    ) -> tuple[Summarised | None, str | None]:
        """What is left of a fast sensor's reading, before it is summarised, and its flag."""
        values = measured if isinstance(measured, dict) else {SIGNAL: measured}
        codes = self.screen.fault_codes(signal, values)
        if not codes:
            return measured, None
        flags = [self.screen.note_fault_code(signal, age, name, values[name]) for name in codes]
        return _without(values, codes) or None, flags[-1]

    def is_load_alone(self, spec: AssetType, values: Collection[str]) -> bool:
        """Then it is no reading of the part."""
        signal, context = spec.signal, self.condition.context
        if signal.context:
            return not signal.measuring(values)
        return bool(context) and all(name in context for name in values) and is_corrected(spec, self.condition.watch)

    def _signal_of(self, spec: AssetType, values: Mapping[str, float]) -> float | None:
        signal = spec.signal
        if SIGNAL in values or not values:
            return values.get(SIGNAL)
        if not signal.weights:  # One of several, with the rest missing, is not the signal.
            is_wanted = signal.has_limits or spec.model or signal.context or signal.running
            return values.get(self.condition.watch.roles.signal_sensor or SIGNAL) if is_wanted else None
        try:
            return signal.value_of(values, self.track.sensors)
        except Unusable:
            return None

    def _is_far_too_good(self, spec: AssetType, value: float) -> bool:
        """While the context says that the machine runs, a low reading is of a light load."""
        is_running = is_corrected(spec, self.condition.watch) and not self.condition.is_standing
        return not is_running and self.track.course.is_far_too_good(value, spec.signal)

    def _show_idle(self, spec: AssetType, age: float, values: dict[str, float], running: bool | None) -> str | None:
        self.condition.watch.note_standing(age)
        measured = values.get(SIGNAL, values)
        if not spec.signal.weights and not is_idle(spec.signal, measured, running):
            measured = values.get(self.condition.watch.roles.signal_sensor or SIGNAL, measured)
        return self.track.observe(spec, age, measured, running)

    def _show(self, spec: AssetType, age: float, read: dict[str, float]) -> str | None:
        watch = self.condition.watch
        watch.observe(spec, age, read)
        may_get_context = SIGNAL in read and is_corrected(spec, watch) and not read.keys() >= set(watch.roles.context)
        self.awaiting = (self.track.copy(), age, read) if may_get_context else None
        flag = to_the_track(self.track, self.condition, spec, age, read)
        was_taken_for_it = (
            SIGNAL in watch.places and SIGNAL not in read and self.screen.gates.last_value(SIGNAL) is None
        )
        if was_taken_for_it and not spec.signal.weights and watch.roles.signal_sensor is None:
            watch.drop(SIGNAL)  # The first sensor to be read was not the only one after all.
        return flag

    def _forget_the_standstill(self) -> None:
        """The machine has proved to have stood from its first reading until now."""
        self._believe_leap()
        self.screen.gates.forget_steps()
        self.track.trend = self.track.trend and Trend()

    def _correct_again(self, spec: AssetType) -> None:
        """If the context that has just come goes with the last reading. A stop explains any leap of that."""
        if self.screen.leap and self.condition.is_standing and self.condition.watch.life[0]["has_aligned"]:
            self._believe_leap()
        if self.awaiting and self.condition.watch.life[0].has_aligned and self.awaiting[1] == self.track.last_age:
            before, age, read = self.awaiting
            self.track = before.copy()
            to_the_track(self.track, self.condition, spec, age, read)

    def _note_standstill(self, age: float, value: float) -> None:
        if self.standstills.becomes_doubtful(age, self.track.last_age or 0.0):
            slip = None if self.track.level is None else slip_between(self.track.level, value)
            reason = (
                f"A {reading_of(SIGNAL, value)} is far better than any new part's, as from a standing machine or a "
                f"dead sensor, and was not used.{perhaps(slip)}"
            )
            self.screen.settle(Doubt("outlier", SIGNAL, age, reason))

    def _keep_tracks(self, signal: Signal, values: Mapping[str, float], codes: Collection[str]) -> None:
        """A sensor that does not move flattens the signal, unless `ranges` let the others stand in for it."""
        if SIGNAL in values:
            names: Collection[str] = (SIGNAL,)
        elif signal.weights:
            names = () if signal.ranges else signal.weights
        else:
            names = list(filter(None, [self.condition.watch.roles.signal_sensor]))
        for name in names:
            if self.screen.gates.is_moving(name, self.screen.count) and name not in codes:
                self.before.pop(name, None)
            elif name not in self.before:
                self.before[name] = self.track.copy()

    def _take_back_repeats(self, signal: Signal, stuck: list[str]) -> str:
        flag = f"{DOUBTED}{name_of(stuck[0])} looks stuck."
        for name in stuck:
            *earlier, latest = self.screen.gates.repeats(name)
            if latest[0] == self.screen.gates.last_age(name):
                self.revised.update(dict.fromkeys(earlier, flag))
                if name in self.before and len(signal.weights or ()) <= 1:
                    self.track = replace(self.before[name].copy(), course=self.track.course)
        return flag

    def _judge_leaps(self, spec: AssetType, moment: Moment, read: dict[str, float], *, confirmed: bool) -> str | None:
        """Of the signal, and of the sensors that the advice reads or the type has settings for."""
        screen, signal, age = self.screen, spec.signal, moment[0]
        values = read
        if len(read) > 1 or SIGNAL not in read:
            context = self.condition.context
            names = (*spec.sensors, *(signal.sensors or ()), SIGNAL)
            values = {name: read[name] for name in names if name in read and name not in context}
        is_far_ahead = screen.is_far_ahead(moment) and not confirmed
        if screen.leap and self._stays_open(signal, screen.leap, moment, values, confirmed=confirmed):
            return UNDECIDED if screen.leap.sensor in values else None
        if self.opening is not None and SIGNAL in values and not self.condition.context:
            self._judge_opening(spec, (moment, read), confirmed=confirmed)
        wild = [] if confirmed else self._wild_among(spec, age, values)
        wild = [name for name in wild if not self.condition.is_explained(signal, name, age, values[name])]
        if not wild and not is_far_ahead:
            screen.gates.believe(age, values)
            return None
        kind: Kind = "outlier" if wild else "date"
        sensor = SIGNAL if SIGNAL in wild and spec.signal.is_one_sensor else next(iter(wild), SIGNAL)
        steps = screen.gates.steps(sensor)
        screen.leap = Leap(kind, sensor, steps.value if steps else None, values, [moment], screen.count)
        self.before[_LEAP] = self.track.copy()
        self.condition_before = deepcopy(self.condition)
        return UNDECIDED if wild else FAR_AHEAD

    def _wild_among(self, spec: AssetType, age: float, values: dict[str, float]) -> list[str]:
        """A model that foretells its readings has a say too."""
        signal, track = spec.signal, self.track
        wild = self.screen.wild_among(signal, age, values)
        value = values.get(SIGNAL)
        if value is None or not (wild or signal.is_past(value)) or (model := spec.usable_model) is None:
            return wild
        try:
            surprise = model.surprise(track.state, age, value, signal)
            is_spike = track.held is None and model.is_spike(track.state, age, value, signal)
        except Unusable:
            return wild
        if surprise is not None and abs(surprise) < _EXPECTED:
            return []
        return wild or ([SIGNAL] if is_spike and not track.is_past_threshold(spec) else [])

    def _stays_open(
        self, signal: Signal, leap: Leap, moment: Moment, values: dict[str, float], *, confirmed: bool
    ) -> bool:
        """Settle a leap by the reading after it, if that can."""
        screen = self.screen
        value = None if leap.kind == "date" else values.get(leap.sensor)
        if value is None and leap.kind != "date" and screen.count - leap.number < _MOST_WAITED:
            return True
        if value is not None and leap.is_undone_by(value, limited_signal(signal, leap.sensor) or signal):
            self._take_back(leap)
            return False
        if value is not None and not confirmed and self._is_still_doubtful(signal, leap):
            leap.number = screen.count
            leap.moments = [*leap.moments, moment][:_MOST_REFLAGGED]
            return True
        course = self.track.course
        if value is not None and not confirmed and leap.sensor == SIGNAL and signal.is_beyond(leap.was, leap.value):
            course.has_leapt_back |= course.has_lost_most_wear(value, signal)
        self._believe_leap()
        return False

    def _is_still_doubtful(self, signal: Signal, leap: Leap) -> bool:
        """Though the next reading agrees with it."""
        steps, repeats = self.screen.gates.steps(leap.sensor), self.screen.gates.repeats(leap.sensor)
        has_limit = leap.sensor == SIGNAL and signal.trend_limit is not None
        if (
            steps
            and (has_limit or leap.sensor != SIGNAL)
            and steps.is_incredible(leap.value, signal if has_limit else None)
        ):
            leap.kind = "unit" if leap.value else "outlier"
            return True
        # A sensor that has jammed there bears nothing out.
        return has_limit and bool(repeats) and signal.is_beyond(leap.was, leap.value)

    def _take_back(self, leap: Leap) -> None:
        assert self.condition_before is not None
        self.track = self.before[_LEAP]
        self.condition = self.condition_before
        self.before = {}
        self.condition_before = self.screen.leap = None
        self.opening = self.opening and [each for each in self.opening if each[0] not in leap.moments]
        self._note_outlier(leap.moments, leap.sensor, leap.value, leap.slip)

    def _note_outlier(self, moments: list[Moment], sensor: str, value: float, slip: str | None) -> None:
        self.revised.update(dict.fromkeys(moments, OUTLIER))
        reason = f"A {reading_of(sensor, value)} is far from those around it, and was not used.{perhaps(slip)}"
        self.screen.settle(Doubt("outlier", sensor, moments[0][0], reason, is_open=False))

    def _believe_leap(self) -> None:
        if leap := self.screen.leap:
            self.screen.gates.believe(leap.moments[0][0], leap.values)
            self.revised.update(dict.fromkeys(leap.moments))
            del self.before[_LEAP]
            self.condition_before = self.screen.leap = None

    def _judge_opening(self, spec: AssetType, reading: tuple[Moment, dict[str, float]], *, confirmed: bool) -> None:
        """If one of the first two readings proves odd, the life starts again from the other."""
        readings = [*(self.opening or ()), reading]
        self.opening = None if confirmed or len(readings) == 3 else readings
        if len(readings) < 3:
            return
        odd = odd_one_at_the_start([(moment[0], read[SIGNAL]) for moment, read in readings], spec.signal)
        if odd is None:
            return
        odd_moment, odd_read = readings[odd]
        moment, read = readings[1 - odd]
        odd_value, value = odd_read[SIGNAL], read[SIGNAL]
        self._note_outlier([odd_moment], SIGNAL, odd_value, slip_between(value, odd_value))
        self.track = Track.new(spec)
        if not self.condition.watch.sensors["is_inherited"].any():
            self.condition = Condition()
        self.before = {}
        self.screen.gates.forget_steps()
        self.screen.gates.believe(moment[0], {SIGNAL: value})
        self._show(spec, moment[0], read)

    def repair(self, spec: AssetType, age: float, age_share: float | None, signal_share: float | None) -> None:
        """Take in a repair, after which the signal may be anywhere."""
        self._begin_afresh()
        self.track.repair(spec, age, age_share, signal_share)
        self.condition = Condition(self.condition.watch.for_a_new_part(spec, age))

    def note_finding(self, age: float, finding: Finding) -> None:
        """Take in what an inspection found. Unless it blames the sensor, it bears out the readings."""
        if finding != "sensor_fault":
            self._believe_leap()
        elif self.screen.leap:
            self._take_back(self.screen.leap)
        self.condition.note_finding(age, finding)

    def accept(self) -> None:
        """The plant has said that the latest readings are right, and are the new normal."""
        self._begin_afresh()
        self.screen.gates.retire(self.screen.gates.places)
        self.screen.settled = []
        self.track.course.accept()
        self.track.wear_from = self.track.level  # Only a further rise is wear.
        self.condition.accept()

    def _begin_afresh(self) -> None:
        self._believe_leap()
        self.before = {}
        self.opening = self.awaiting = None
        self.screen.gates.forget_steps()

    @property
    def has_just_taken_back(self) -> bool:
        """The latest reading has shown an earlier one to be false, and that is no habit of this sensor's."""
        latest = (doubt for at, doubt in self.screen.settled if at == self.screen.count)
        return any(not doubt.is_open and not doubt.is_recurrent for doubt in latest)

    def _may_yet_pass(self, spec: AssetType, doubt: Doubt) -> bool:
        """A sensor that the forecast does not read must have been stuck or silent for a day before anyone is told."""
        if doubt.kind not in ("stuck", "silent") or doubt.since_age is None or doubt.sensor == SIGNAL:
            return False
        is_read = doubt.sensor in spec.sensors or doubt.sensor == self.condition.watch.roles.signal_sensor
        return not is_read and self.track.age - doubt.since_age < LASTING * (spec.hour or 0.0)

    def doubts(self, spec: AssetType) -> list[Doubt]:
        """At most one for each kind and sensor."""
        doubts = [*self.screen.doubts(spec.time_unit, self.condition.context), *load_doubts(self.condition)]
        doubts = [doubt for doubt in doubts if not self._may_yet_pass(spec, doubt)]
        doubts += [NEW_AGAIN] * self.track.course.has_leapt_back
        return list({(doubt.kind, doubt.sensor): doubt for doubt in doubts}.values())

    def tracks(self, spec: AssetType) -> list[Track]:
        """The part as it is known, and then as it would be without the readings that are suspect.

        A repeat is suspect from the first, long before there are enough of them to call the sensor stuck.
        """
        doubts = self.doubts(spec) if self.before else []
        in_doubt = {_LEAP, *(doubt.sensor for doubt in doubts if doubt.is_open)}
        return [
            self.track,
            *(track for name, track in self.before.items() if name in in_doubt or self.screen.gates.repeats(name)),
        ]

    def sensor_tracks(self, spec: AssetType) -> Iterator[tuple[AssetType, Track]]:
        """For each sensor that wears towards a limit of its own: the type and the track, as if it were the signal."""
        for condition in filter(None, (self.condition, self.condition_before)):
            for name, track in tracks_of_sensors(spec, condition, self.track.age):
                yield spec.for_sensor(name), track

    @property
    def worse_condition(self) -> Condition:
        """With the readings of an open leap, or without them."""
        before = self.condition_before
        return before if before and LEVELS.index(before.level) > LEVELS.index(self.condition.level) else self.condition


def _without(values: dict[str, float], names: Collection[str]) -> dict[str, float]:
    return {name: value for name, value in values.items() if name not in names} if names else values

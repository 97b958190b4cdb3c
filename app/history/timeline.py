"""Putting an asset's records into lives, and giving each its age. Pure, and the same whatever order they came in."""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime, time, timedelta
from itertools import groupby

import numpy as np

from app.clock import EARLIEST, LATEST
from app.engine.asset_type import AssetType, units_per_day
from app.engine.monitoring.doubts import Doubt
from app.history.far_dates import FAR_DATE, installation_doubts, stray_events, stray_readings
from app.history.meters import MeterState, unwrap
from app.history.placing import AFTER_END, NO_AGE, age_in, is_after_end
from app.history.records import ENDINGS, NOT_GIVEN, Asset, Event, Life, Reading, Record, in_order

_DAY = timedelta(days=1)
_Points = list[tuple[float, float]]
SECOND_END = "Not used: this life had already ended. If a new part was fitted in between, record the replacement."
NO_LIFE = "Not used yet: the replacement that begins its life has not been recorded."


@dataclass(slots=True)
class Timeline:
    lives: list[Life]
    readings: dict[int, list[Reading]]
    """By life number, in order of age."""
    events: dict[int, list[Event]]
    meter: MeterState | None
    doubts: list[Doubt]
    """About the dates of any records, and about the meter in the last life."""
    dates_are_settled: bool | None


def lay_out(
    asset: Asset,
    spec: AssetType,
    events: Sequence[Event],
    readings: Sequence[Reading],
    before: Sequence[Life] = (),
    since: int = 1,
) -> Timeline:
    """Set every record's `life`, `age` and `flag`.

    `before` are the lives as they last stood, to which undated records' numbers refer. Those numbered below `since`
    are taken to be unchanged, and their readings need not be given.
    """
    settled = [(event, event.age, event.flag) for event in events if NOT_GIVEN < event.life < since]
    for record in (*events, *readings):
        record.flag = None
    usage = spec.usage
    strays = stray_events(events)
    events = strays.taken_from(events)
    pins = _Pins(before, events)
    lives, closers = _chain(asset, usage, events, pins)
    strays = strays.joined(stray_readings(readings, events, lives if since == 1 else None))
    readings = strays.taken_from(readings)
    for record in strays.records:
        record.life, record.age, record.flag = 1, None, FAR_DATE
    meter = unwrap(asset, units_per_day(spec.time_unit), (*events, *readings))
    counts = meter.by_record
    _order_by_meter(lives, closers, counts)
    pins.learn(lives)
    dated_counts = sorted((record.at.timestamp(), count) for record, count in counts.items() if record.at)
    _set_meter_starts(asset, lives, closers, counts, dated_counts)
    opens = [life.opens_at or EARLIEST for life in lives[1:]]
    by_life: dict[int, list[Record]] = defaultdict(list)
    closed: dict[Record, int] = {event: number for number, event in enumerate(closers, 1)}
    for record in (*events, *readings):
        record.life = closed.get(record) or _life_of(record, lives, opens, pins, counts)
        by_life[record.life].append(record)
    _return_parting_readings(lives, by_life)
    lives[: since - 1] = [replace(life) for life in before[: since - 1]]
    timeline = Timeline(lives, defaultdict(list), defaultdict(list), meter.state, [], strays.is_settled)
    for number in range(since, len(lives) + 1):
        life, records = lives[number - 1], by_life[number]
        _set_ages(life, records, usage, counts, dated_counts)
        records.sort(key=in_order)
        timeline.readings[number] = [each for each in records if isinstance(each, Reading)]
        timeline.events[number] = [each for each in records if isinstance(each, Event)]
        _set_end(life, timeline.events[number], timeline.readings[number])
    for number in by_life.keys() - range(len(lives) + 1):
        for record in by_life[number]:
            record.age = record.given_age
            record.flag = NO_LIFE
    for event, age, flag in settled:
        event.age = age
        event.flag = flag
    of_dates = strays.doubts(spec.with_limits(asset.signal).signal) or installation_doubts(
        asset.installed_at, len(lives)
    )
    timeline.doubts = of_dates + meter.doubts(len(lives))
    return timeline


def _beginning(life: Life) -> tuple[object, ...]:
    return life.opened_by, life.opens_at, life.started_at, life.entry_age


def first_moved_life(asset: Asset, usage: float | None, events: Sequence[Event], before: Sequence[Life]) -> int:
    """The number of the first life that these events would make begin or end at another point than `before`."""
    events = stray_events(events).taken_from(events)
    lives, _ = _chain(asset, usage, events, _Pins(before, events))
    for old, new in zip(before, lives, strict=False):
        if _beginning(old) != _beginning(new):
            return max(old.number - 1, 1)
    return max(min(len(before), len(lives)), 1)


class _Pins:
    """Follows undated records to their life when replacements come and go, and the numbers shift."""

    def __init__(self, before: Sequence[Life], events: Sequence[Event]) -> None:
        standing = {event.id for event in events if event.kind == "replacement"}
        self._openers: list[int | None] = []
        for life in before:  # A life whose replacement was withdrawn becomes part of the one before.
            self._openers.append(
                life.opened_by if life.opened_by in standing or not self._openers else self._openers[-1]
            )
        self._numbers: dict[int | None, int] = {}

    def learn(self, lives: Sequence[Life]) -> None:
        self._numbers = {life.opened_by: life.number for life in lives}

    def holds(self, life: Life, record: Record) -> bool:
        if record.life <= len(self._openers):
            return self._openers[record.life - 1] == life.opened_by
        return record.life == life.number

    def number(self, record: Record) -> int:
        if record.life > len(self._openers):
            return record.life
        return self._numbers.get(self._openers[record.life - 1], record.life)


def _chain(asset: Asset, usage: float | None, events: Sequence[Event], pins: _Pins) -> tuple[list[Life], list[Event]]:
    """The lives in order, and the replacement that closes each but the last."""
    replacements = [event for event in events if event.kind == "replacement"]
    dated = sorted((each for each in replacements if each.at), key=lambda each: each.at or EARLIEST, reverse=True)
    undated = [each for each in replacements if each.at is None]
    failures = sorted(event.at for event in events if event.kind == "failure" and event.at and event.given_age != 0)
    lives = [Life(1, started_at=asset.installed_at, entry_age=asset.entry_age)]
    closers = list[Event]()
    while True:
        last = lives[-1]
        next_dated = (dated[-1].at if dated else None) or LATEST
        closer = next((each for each in undated if pins.holds(last, each)), None)
        if closer is not None:
            undated.remove(closer)
            opens = (
                max(min(closer.placed_at, next_dated), last.opens_at or EARLIEST) if closer.placed_at else last.opens_at
            )
            started = opens if closer.placed_at and usage else None
        elif dated:
            closer = dated.pop()
            opens = _fitted_at(closer, last, failures, dated[-1].at if dated else None)
            started = closer.at
        else:
            return lives, closers
        closers.append(closer)
        lives.append(Life(last.number + 1, closer.id, opens, started, closer.entry_age or 0.0))


def _fitted_at(replacement: Event, old: Life, failures: list[datetime], following: datetime | None) -> datetime:
    """A replacement that has only a date comes after that day's failure, which has its time of day.

    Not if the old part had failed already, or was itself new, or if the failure has a replacement of its own.
    """
    at = replacement.at or EARLIEST
    first = bisect_right(failures, old.opens_at or EARLIEST)
    if at.time() != time.min or first == len(failures) or not at < failures[first] < at + _DAY:
        return at
    is_short_lived = old.opens_at is not None and at - old.opens_at < 2 * _DAY
    return at if is_short_lived or (following is not None and following < at + 2 * _DAY) else failures[first]


def _order_by_meter(lives: list[Life], closers: list[Event], counts: dict[Record, float]) -> None:
    """Replacements known only by the meter follow the meter, whichever was told first."""
    runs = groupby(closers, lambda each: each.at is None and each.given_age is None and each in counts)
    closers[:] = [each for by_meter, run in runs for each in (sorted(run, key=counts.__getitem__) if by_meter else run)]
    for life, closer in zip(lives[1:], closers, strict=True):
        life.opened_by = closer.id
        life.entry_age = closer.entry_age or 0.0


def _return_parting_readings(lives: list[Life], by_life: dict[int, list[Record]]) -> None:
    """A reading at the very moment of a replacement, as when only dates are kept, goes to the part that it is like."""
    for life in lives[1:]:
        own, old = by_life[life.number], by_life[life.number - 1]
        for reading in [each for each in own if each.at == life.opens_at] if life.opens_at else ():
            earlier = [each for each in old if isinstance(each, Reading) and each.at and each.at != reading.at]
            if earlier and isinstance(reading, Reading) and reading.given_age is None:
                earlier.sort(key=lambda each: each.at or EARLIEST)
                if _is_nearer(reading, earlier[-1], earlier[0]):
                    reading.life -= 1
                    own.remove(reading)
                    old.append(reading)


def _is_nearer(reading: Reading, to: Reading, than: Reading) -> bool:
    if reading.label is not None:
        return reading.label == to.label != than.label
    mine, near, far = (
        each.sensors or {"": np.nan if each.value is None else each.value} for each in (reading, to, than)
    )
    names = mine.keys() & near.keys() & far.keys()
    return bool(sum(np.sign(abs(mine[name] - far[name]) - abs(mine[name] - near[name])) for name in names) > 0)


def _between(points: _Points, at: datetime) -> float:
    times, values = zip(*points, strict=True)
    return float(np.interp(at.timestamp(), times, values))


def _set_meter_starts(
    asset: Asset, lives: list[Life], closers: list[Event], counts: dict[Record, float], dated: _Points
) -> None:
    if asset.meter_at_installation is not None:
        lives[0].meter_at_age_0 = asset.meter_at_installation - asset.entry_age
    for old, new, closer in zip(lives, lives[1:], closers, strict=False):
        if closer in counts:
            new.meter_at_age_0 = counts[closer] - new.entry_age
        elif closer.given_age and old.meter_at_age_0 is not None:
            new.meter_at_age_0 = old.meter_at_age_0 + closer.given_age - new.entry_age
        elif closer.at and dated and dated[0][0] <= closer.at.timestamp() <= dated[-1][0]:
            new.meter_at_age_0 = _between(dated, closer.at) - new.entry_age


def _life_of(record: Record, lives: list[Life], opens: list[datetime], pins: _Pins, counts: dict[Record, float]) -> int:
    if record.at is not None:
        number = bisect_right(opens, record.at) + 1
        # At the very moment of a replacement, an ending or a reading with some age is of the part taken out.
        is_aged = record.given_age and record.given_age != lives[number - 1].entry_age
        is_old = is_aged or getattr(record, "kind", None) in (*ENDINGS, "spare_ordered", "spare_received")
        return number - 1 if number > 1 and opens[number - 2] == record.at and is_old else number
    number = pins.number(record)
    if record in counts and record.given_age is None and number <= len(lives):
        count = counts[record]
        starts = [None if life.meter_at_age_0 is None else life.meter_at_age_0 + life.entry_age for life in lives]
        is_ending = getattr(record, "kind", None) in ENDINGS
        while (
            number > 1
            and (start := starts[number - 1]) is not None
            and (count < start or (is_ending and count == start))
        ):
            number -= 1
        while number < len(lives) and (start := starts[number]) is not None and count > start:
            number += 1
    return number


def _set_ages(
    life: Life, records: list[Record], usage: float | None, counts: dict[Record, float], dated_counts: _Points
) -> None:
    metered = [each for each in records if each in counts] if counts else []
    if metered and life.meter_at_age_0 is None:
        first = min(metered, key=lambda each: (each.given_age is None, counts[each]))
        life.start_is_assumed = first.given_age is None
        life.meter_at_age_0 = counts[first] - (life.entry_age if first.given_age is None else first.given_age)
    for record in records:  # Not yet by the calendar: these ages say where the life lies in it.
        record.age = age_in(life, record, counts.get(record), None)
    if life.started_at is not None:
        life.origin_at = life.started_at
        life.origin_age = life.entry_age
    elif dated := [each for each in records if each.at and (each.age is not None or isinstance(each, Reading))]:
        first = min(dated, key=lambda each: (each.age is None, each.at))
        life.origin_at = first.at
        life.origin_age = life.entry_age if first.age is None else first.age
        life.start_is_assumed |= first.age is None
    # On a metered machine, an event with only a time is aged by the meter around it, not by the calendar.
    for record in records:
        if record.age is None and record.at is not None:
            is_metered = dated_counts and life.meter_at_age_0 is not None and isinstance(record, Event)
            record.age = age_in(life, record, _between(dated_counts, record.at) if is_metered else None, usage)
        if record.age is None and isinstance(record, Reading):
            record.flag = NO_AGE


def _set_end(life: Life, events: list[Event], readings: list[Reading]) -> None:
    endings = [event for event in events if event.kind in ENDINGS]
    for extra in endings[1:]:
        extra.flag = SECOND_END if in_order(extra) != in_order(endings[0]) else None
    if endings:
        same = [each for each in endings if in_order(each) == in_order(endings[0])]
        end = min(same, key=lambda each: each.kind != "failure")
        life.outcome = end.kind
        life.end_age = end.age
        life.ended_at = end.at
        for record in (*readings, *(event for event in events if event.kind == "repair")):
            if is_after_end(life, record):
                record.flag = AFTER_END
    elif closer := next((event for event in events if event.kind == "replacement"), None):
        # Some systems send the new part's age, 0. The old part lived at least as long as it was read.
        ages = [each.age for each in (closer, *readings[-1:]) if each.age is not None]
        life.outcome = "suspension"
        life.end_age = max(ages, default=None)
        life.ended_at = closer.at or closer.placed_at

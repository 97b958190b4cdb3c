"""Cumulative meters, made into one count that goes on across a rollover, a new meter or a misreading."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime, time, timedelta

from app.engine.common.wording import number
from app.engine.models.base import SIGNAL
from app.engine.monitoring.doubts import IN_DOUBT, Doubt
from app.history.records import Asset, Event, Record

MISREAD = f"{IN_DOUBT}the meter "
"""Begins the flag of a record whose count is not what its meter showed."""
_DAY = timedelta(days=1)
_LATE_ENTRY = timedelta(hours=1)  # A record's time is seldom the very moment at which the meter was read.
_FAST_CLOCK = 1.1
_BUSIEST = 20.0  # Times its average pace, for a meter that does not count time.
_MOST_BREAKS = 3  # Other misreadings that may come before the old count resumes.


def meter_time(record: Record) -> datetime:
    return record.at or record.received_at


@dataclass(frozen=True, slots=True)
class MeterState:
    """Where the meter stood at its latest record that was believed."""

    shown: float
    offset: float
    """Added to what the meter shows, this gives the count."""
    time: datetime | None
    """`None` after a flagged record. The next may show what that was, so the whole count is made again."""
    per_day: float | None
    """The most that it can gain in a day, if it counts time."""
    at: datetime | None = None
    first: tuple[datetime, float] | None = None
    """The first count that has a time."""

    def after(self, record: Record, value: float) -> "MeterState":
        first = self.first or ((record.at, self.offset + value) if record.at else None)
        return MeterState(value, self.offset, meter_time(record), self.per_day, record.at, first)

    @property
    def _pace(self) -> float | None:
        """The average gain in a day."""
        if self.first is None or self.at is None or self.at <= self.first[0]:
            return None
        return (self.offset + self.shown - self.first[1]) / ((self.at - self.first[0]) / _DAY)

    def counts_on(self, record: Record, value: float) -> bool:
        """Whether it can have gone on to this value by the record's time."""
        gain = value - self.shown
        if gain <= 0 or record.at is None or self.at is None:
            return gain >= 0
        is_a_date_alone = time.min in (record.at.time(), self.at.time())
        days = (record.at - self.at + (_DAY if is_a_date_alone else _LATE_ENTRY)) / _DAY
        if self.per_day:
            return gain <= _FAST_CLOCK * self.per_day * days + 1  # It may show whole units.
        if not self._pace or self.first is None:
            return True
        return gain <= max(_BUSIEST * self._pace * days, self.offset + self.shown - self.first[1])

    def expected_gain(self, record: Record) -> float:
        days = (record.at - self.at) / _DAY if record.at and self.at else 0.0
        return days * ((self.per_day or 0.0) if self._pace is None else self._pace)


@dataclass
class Counts:
    by_record: dict[Record, float] = field(default_factory=dict)
    state: MeterState | None = None
    doubted: list[Record] = field(default_factory=list)
    """In order. Each has its flag."""
    is_last_doubted: bool = False

    def doubts(self, life: int) -> list[Doubt]:
        """Once the records have their lives and ages."""
        own = [each for each in self.doubted if each.life == life]
        if not own:
            return []
        said = (own[-1].flag or "").removeprefix(MISREAD)
        return [Doubt("meter", SIGNAL, own[0].age, f"The meter {said}", self.is_last_doubted)]


def _capacity(asset: Asset, before: float, after: float) -> float | None:
    """The count at which the meter started again between these two values, if it looks as though it did."""
    if asset.meter_rollover:
        return asset.meter_rollover if before - after > asset.meter_rollover / 2 else None
    if before < 900:
        return None
    for capacity in (10.0 ** math.ceil(math.log10(before + 1e-9)), 2.0**16, 2.0**32):
        if 0.9 * capacity <= before < capacity and after <= 0.1 * capacity:
            return capacity
    return None


def _is_a_change(record: Record) -> bool:
    return isinstance(record, Event) and record.kind == "meter_replaced"


def _in_order(records: Iterable[Record]) -> list[Record]:
    metered = [each for each in records if each.meter is not None or _is_a_change(each)]
    # At one moment, what the old meter showed comes before the change, and what the new one showed after it.
    changes = {meter_time(each): each for each in metered if isinstance(each, Event) and _is_a_change(each)}

    def order(record: Record) -> tuple[datetime, int]:
        change = changes.get(meter_time(record))
        if change is None or change is record:
            return meter_time(record), 1
        return meter_time(record), 2 if record.meter == (change.new_meter or 0.0) else 0

    return sorted(metered, key=order)


def _resumption(state: MeterState, metered: Sequence[Record], start: int) -> int | None:
    """The place at which the old count resumes, after the odd values that begin at `start`."""
    breaks = 0
    for place in range(start + 1, len(metered)):
        before, record = metered[place - 1], metered[place]
        if record.meter is None or before.meter is None or before.confirmed or _is_a_change(before):
            return None
        odd = replace(state, shown=before.meter, offset=state.offset + state.shown - before.meter, at=before.at)
        is_break = not odd.counts_on(record, record.meter)
        if (is_break or place == start + 1) and state.counts_on(record, record.meter):
            return place
        breaks += is_break
        if breaks > _MOST_BREAKS:
            return None
    return None


def _restarted(state: MeterState, record: Record, value: float, gain: float) -> MeterState:
    """A meter that shows `value` now, and has counted `gain` since its last record."""
    return replace(state, offset=state.offset + state.shown + gain - value).after(record, value)


def _after_a_fall(asset: Asset, state: MeterState, record: Record, value: float) -> MeterState:
    """For one from which the old count never resumes."""
    fell = f"fell from {number(state.shown, 6)} to {number(value, 6)}"
    if capacity := _capacity(asset, state.shown, value):
        if not asset.meter_rollover:
            record.flag = f"The meter {fell}, which was taken as a rollover at {number(capacity)}."
        return _restarted(state, record, value, capacity - state.shown + value)
    if record.at is None:  # It is simply a late record.
        return replace(state, time=meter_time(record))
    if not record.confirmed and (value >= state.shown / 2 or value == 0):
        record.flag = f"{MISREAD}{fell}, which was taken as a misreading. It adds nothing to the count."
        return state
    began_at_0 = state.counts_on(record, state.shown + value)
    if not record.confirmed:
        began = " that began at 0" if began_at_0 else ""
        record.flag = f"{MISREAD}{fell}, which was taken as a new meter{began}. A meter_replaced event can say so."
    return _restarted(state, record, value, value if began_at_0 else state.expected_gain(record))


def _after_a_jump(state: MeterState, record: Record, value: float, *, is_last: bool) -> MeterState:
    """For one from which the old count never resumes. Only the clock can rule it out."""
    rose = f"{MISREAD}rose from {number(state.shown, 6)} to {number(value, 6)}"
    if record.confirmed:
        return state.after(record, value)
    if state.per_day:
        record.flag = f"{rose}, which is more than the time that passed. The part was aged at its usual pace."
        return _restarted(state, record, value, state.expected_gain(record))
    if is_last:
        record.flag = f"{rose}, far faster than ever before. That counts unless the next record contradicts it."
    return state.after(record, value)


def unwrap(asset: Asset, per_day: float | None, records: Iterable[Record]) -> Counts:
    """The count at each record that has a meter. Records at a jump are flagged."""
    metered = _in_order(records)
    counts = Counts()
    if not metered:
        return counts
    if asset.meter_at_installation is None:
        state = MeterState(metered[0].meter or 0.0, 0.0, None, per_day)
    else:
        state = MeterState(asset.meter_at_installation, 0.0, None, per_day, asset.installed_at)
    resumes = 0
    for place, record in enumerate(metered):
        value = state.shown if record.meter is None else record.meter
        is_plain = place >= resumes and state.counts_on(record, value)
        if not is_plain and place >= resumes and record.at is not None:
            resumes = _resumption(state, metered, place) or 0
        if place < resumes:
            went = f"{'fell' if value < state.shown else 'rose'} from {number(state.shown, 6)} to {number(value, 6)}"
            record.flag = f"{MISREAD}{went} and came back, which was taken as a misreading."
            gain = 0.0 if value < state.shown else state.expected_gain(record)
            counts.by_record[record] = state.offset + min(state.shown + gain, metered[resumes].meter or 0.0)
        else:
            if is_plain:
                state = state.after(record, value)
            elif value < state.shown:
                state = _after_a_fall(asset, state, record, value)
            else:
                state = _after_a_jump(state, record, value, is_last=record is metered[-1])
            counts.by_record[record] = state.offset + (value if record.at is None else state.shown)
        if isinstance(record, Event) and _is_a_change(record):
            state = _restarted(state, record, record.new_meter or 0.0, 0.0)
        counts.is_last_doubted = (record.flag or "").startswith(MISREAD)
        if counts.is_last_doubted:
            counts.doubted.append(record)
    counts.state = replace(state, time=None) if metered[-1].flag else state
    return counts

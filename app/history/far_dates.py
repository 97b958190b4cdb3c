"""Records whose date cannot be true: an empty date that became 1970, a clock that was reset, a mistyped decade."""

from collections.abc import Callable, Sequence
from datetime import UTC, date, datetime, timedelta
from itertools import pairwise
from typing import NamedTuple

from app.clock import EARLIEST, LATEST
from app.engine.models.base import SIGNAL
from app.engine.monitoring.doubts import DOUBTED, Doubt
from app.engine.spec.signal import Signal
from app.history.records import Event, Life, R, Reading, Record

FAR = timedelta(days=3 * 365)
FAR_DATE = f"{DOUBTED}its date is far before the rest, as from an empty date or a clock that was reset."
_EPOCHS = [datetime(year, 1, 1, tzinfo=UTC) for year in (1900, 1904, 1970)]  # Day 0 of spreadsheets, and of Unix.
_EPOCH_DAY = timedelta(days=2)  # In any time zone. A part may well have been fitted later in that year.
_EPOCH_YEAR = timedelta(days=365)  # A logger's clock runs on from there.
_RESET_DAYS = {date(1980, 1, 1), date(1980, 1, 6), date(2000, 1, 1), date(2001, 1, 1)}
_MOST_STRAYS = 5
_LEAST_FOLLOWING = 3
_LEAST_AFTER_A_RESET = 2
_FOLLOWING = 8  # Only so many records after the gap are looked at, so that later ones cannot change the verdict.
_LONGER = 10  # Times the longest gap between those.


class Strays(NamedTuple):
    records: list[Record]
    is_settled: bool | None = None
    """Whether more records could not change this. `None` if there is no wide gap to judge."""

    def taken_from(self, records: Sequence[R]) -> Sequence[R]:
        strays = set(self.records)
        return [each for each in records if each not in strays] if strays else records

    def joined(self, other: "Strays") -> "Strays":
        verdicts = [each for each in (self.is_settled, other.is_settled) if each is not None]
        return Strays(self.records + other.records, all(verdicts) if verdicts else None)

    def doubts(self, signal: Signal) -> list[Doubt]:
        if not self.records:
            return []
        first = min(self.records, key=lambda each: each.at or LATEST)
        others = len({each.at for each in self.records}) - 1
        more = f", like {others:,} more" if others else ""
        what = first.kind.replace("_", " ") if isinstance(first, Event) else "reading"
        reason = (
            f"A {what} dated {first.at:%Y-%m-%d} is far before the other records{more}, and was not used. Correct its "
            "date, or confirm it."
        )
        values = [each.value for each in self.records if isinstance(each, Reading) and each.value is not None]
        is_alarming = any(signal.is_past(each) or signal.is_beyond(each, signal.alarm_level) for each in values)
        alarming = " If it is recent, act now: a value with such a date is past the limit." if is_alarming else ""
        return [Doubt("date", SIGNAL, None, reason + alarming, is_alarming)]


def is_empty_date(at: datetime | None, reach: timedelta = _EPOCH_DAY) -> bool:
    """Whether it is what a spreadsheet or a clock makes of no date at all."""
    return at is not None and at.year <= 1971 and any(-_EPOCH_DAY < at - epoch < reach for epoch in _EPOCHS)


def is_at_the_epoch(record: Record) -> bool:
    """Such a date is doubted whatever the other records say."""
    return is_empty_date(record.at, _EPOCH_YEAR if isinstance(record, Reading) else _EPOCH_DAY) and not record.confirmed


def installation_doubts(installed_at: datetime | None, lives: int) -> list[Doubt]:
    """It may stand for a year in which the part really was fitted, so the advice counts it. A fit does not."""
    if not is_empty_date(installed_at):
        return []
    reason = (
        f"The asset's installed_at of {installed_at:%Y-%m-%d} looks like an empty date, and its first part's age "
        "rests on it. Clear it, or give a day later in that month."
    )
    return [Doubt("date", SIGNAL, None, reason, is_open=lives == 1)]


def _before_the_gap(
    records: Sequence[Record], evidence: Sequence[Record], may_stray: Callable[[Record], bool]
) -> Strays:
    """The first few records, if a wide gap parts them from the `evidence`, which comes far more often."""
    times = sorted({each.at for each in records if each.at})
    is_reset = bool(times) and times[0].date() in _RESET_DAYS
    first = times if is_reset else times[: _MOST_STRAYS + 1]
    last, after = next(((one, other) for one, other in pairwise(first) if other - one > FAR), (None, None))
    if last is None or after is None:
        return Strays([])
    strays = [each for each in records if each.at and each.at <= last]
    if not all(may_stray(each) and not each.confirmed for each in strays):
        return Strays([])
    following = sorted({each.at for each in evidence if each.at and each.at > last})[:_FOLLOWING]
    is_outnumbered = len(following) >= (
        _LEAST_AFTER_A_RESET if is_reset else max(_LEAST_FOLLOWING, times.index(after) + 1)
    )
    is_far = is_outnumbered and after - last > _LONGER * max(other - one for one, other in pairwise(following))
    return Strays(strays if is_far else [], len(following) == _FOLLOWING)


def stray_events(events: Sequence[Event]) -> Strays:
    """Lives may be long, so only a life that is far longer than the next few makes its start a stray."""
    others = [each for each in events if not is_at_the_epoch(each)]
    strays = _before_the_gap(others, [each for each in others if each.kind == "replacement"], lambda _: True)
    # A reading cannot change this verdict, and any event has all the events judged again.
    return Strays([*filter(is_at_the_epoch, events), *strays.records], None if strays.is_settled is None else True)


def stray_readings(readings: Sequence[Reading], events: Sequence[Event], lives: Sequence[Life] | None) -> Strays:
    """A first life whose start is not on record would count from such a reading. `lives` says that it is at hand."""
    at_the_epoch = Strays([*filter(is_at_the_epoch, readings)])
    if at_the_epoch.records:
        at_the_epoch = at_the_epoch._replace(is_settled=True)
    if lives is None or lives[0].started_at is not None:
        return at_the_epoch
    first_life_ends = (lives[1].opens_at or EARLIEST) if len(lives) > 1 else LATEST

    def may_stray(record: Record) -> bool:
        has_own_age = record.given_age is not None or record.meter is not None
        return isinstance(record, Reading) and not has_own_age and (record.at or LATEST) < first_life_ends

    records = [*at_the_epoch.taken_from(readings), *events]
    return at_the_epoch.joined(_before_the_gap(records, records, may_stray))

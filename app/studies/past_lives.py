"""A type's stored history, as the lives that a fit takes."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from sqlalchemy import Connection, func, or_, select

from app.clock import EARLIEST
from app.engine.common.wording import amount, listing, some_of
from app.engine.learning.data.lives import PastLife, spread_evenly
from app.engine.learning.data.screening import screened
from app.engine.models.base import SIGNAL
from app.engine.monitor import FAR_AHEAD
from app.engine.spec.signal import Signal
from app.history.far_dates import FAR_DATE, is_empty_date
from app.history.placing import age_from_time
from app.storage.tables import assets, events, lives, readings
from app.studies.past_readings import MOST_READINGS, extents, readings_of, values_in
from app.studies.watching import Watch

_LEAST_KEPT = 10  # Readings of a life, however much they are thinned.


class _Ending(NamedTuple):
    age: float
    failed: bool = False
    is_running: bool = False
    mode: str | None = None
    between: tuple[float, float] | None = None


def _recorded_ending(life: Any, failure: Any, usage: float | None) -> _Ending:
    """A failure that was found at an inspection stands at the middle of its interval, for all but the lifetime fits."""
    ending = _Ending(life.end_age, life.outcome == "failure")
    if failure is None or not ending.failed or life.end_age is None:
        return ending
    since = failure.since_age
    if since is None and failure.since_at is not None:
        since = _age_before_the_end(life, failure.since_at, usage)
    if since is None or max(since, life.entry_age) >= life.end_age:
        return ending._replace(mode=failure.mode)
    since = max(since, life.entry_age)
    return _Ending((since + life.end_age) / 2, True, mode=failure.mode, between=(since, life.end_age))


def _age_before_the_end(life: Any, at: datetime, usage: float | None) -> float | None:
    """As if the part had run at an even pace."""
    if life.ended_at and life.origin_at and life.origin_age is not None and life.ended_at > life.origin_at:
        share = (at - life.origin_at) / (life.ended_at - life.origin_at)
        return life.origin_age + share * (life.end_age - life.origin_age)
    if life.ended_at and usage:
        return life.end_age - usage * ((life.ended_at - at) / timedelta(days=1))
    return age_from_time(life, at, usage)


def _signal_in(row: Any, own_sensor: str | None) -> float | None:
    return row.sensors.get(own_sensor, row.sensors.get(SIGNAL)) if row.sensors else row.value


def _past_life(life: Any, rows: Sequence[Any], ending: _Ending, first_repair: float | None) -> PastLife | None:
    if (
        first_repair is not None and first_repair < ending.age
    ):  # From there on it is not the part that a model describes.
        ending = _Ending(first_repair, is_running=True)
    rows = [row for row in rows if row.age <= ending.age]
    if ending.age <= life.entry_age and not rows:
        return None
    names = {name for row in rows for name in row.sensors or ()} - {SIGNAL}
    own = (life.signal or {}).get("sensor")
    return PastLife(
        life.id,
        ending.age,
        ending.failed,
        life.entry_age,
        np.array([row.age for row in rows], dtype=float),
        np.array([_signal_in(row, own) for row in rows], dtype=float),
        [row.label for row in rows] if any(row.label for row in rows) else None,
        {name: np.array([(row.sensors or {}).get(name) for row in rows], dtype=float) for name in sorted(names)}
        or None,
        mode=ending.mode,
        between=ending.between,
        is_running=ending.is_running,
        threshold=(life.signal or {}).get("threshold"),
        attributes=life.attributes,
        number=life.number,
        confirmed=np.array([bool(row.confirmed) for row in rows], float)
        if any(row.confirmed for row in rows)
        else None,
    )


def _watched_to(life: Any, now: Any, has_readings: bool, last_failure: Any, usage: float | None) -> float:
    """The age up to which a running part's failure would be on record. `now` is its asset's row of the fleet."""
    if has_readings and not last_failure.number:  # Only a reading would show it.
        return 0.0
    if not (has_readings and now["stale"]):
        return now["age"]
    # Its readings have stopped, and the whole history may have. Failures were still recorded up to the last of them.
    return (last_failure.at and age_from_time(life, last_failure.at, usage)) or 0.0


def yearly_uptime(connection: Connection, type_id: str, past: Sequence[PastLife], usage: float | None) -> float | None:
    """How much the type's parts ran together in an average year of the record. `None` without dates."""
    of_type = assets.c.type_id == type_id
    rows = connection.execute(select(lives, assets.c.id).join(assets).where(of_type)).all()
    if not rows or any(row.origin_at is None for row in rows if row.end_age or row.outcome is None):
        return None
    last_read = connection.scalar(select(func.max(readings.c.at)).join(assets).where(of_type))
    times = [time for row in rows for time in (row.origin_at, row.ended_at, last_read) if time]
    running = {life.asset_id: life for life in past if life.is_running}
    times += [
        row.origin_at + timedelta(days=(running[row.id].end - row.origin_age) / usage)
        for row in rows
        if usage and row.outcome is None and row.id in running and running[row.id].end / usage < 36_500
    ]
    years = (max(times) - min(times)) / timedelta(days=365.25) if times else 0.0
    return sum(life.watched for life in past) / years if years > 0 else None


@dataclass
class _Omissions:
    """What the lives leave out or assume."""

    share_of_readings: float = 1.0
    assumed_starts: int = 0
    unread: int = 0
    repaired: int = 0
    failures: int = 0
    failed_at_once: int = 0
    failed_at_unknown_age: int = 0
    disordered: set[str] = field(default_factory=set)
    misdated: list[str] = field(default_factory=list)

    def warnings(self) -> Iterator[str]:
        if self.share_of_readings < 1:
            yield f"Only {self.share_of_readings:.0%} of each life's readings were used, to keep to {MOST_READINGS:,}."
        if self.assumed_starts:
            yield (
                f"Nothing says when {self.assumed_starts:,} of the parts were fitted, "
                "so their ages count from their first records."
            )
        if self.unread:
            yield (
                f"{self.unread:,} parts whose readings have stopped were counted as running until the last failure on "
                "record. If they were taken out, record their suspension."
            )
        if self.disordered:
            yield (
                f"A later reading has a lower age than an earlier one on {listing(sorted(self.disordered)[:5])}, which "
                "can spoil the fit. Correct the age, or record the replacement."
            )
        if self.misdated:
            yield (
                f"Records whose date or age is far from the rest were left out: {some_of(self.misdated)}. Correct "
                "them, or confirm them."
            )
        if self.repaired:
            yield f"{self.repaired:,} lives were used only up to their first repair."
        if self.failed_at_once:
            yield (
                f"{self.failed_at_once:,} of {self.failures:,} failures, at age 0 or as watching began, were left out. "
                "The model is of parts that work when they are fitted."
            )
        if self.failed_at_unknown_age:
            yield (
                f"{self.failed_at_unknown_age:,} of {self.failures:,} failures were left out, because nothing says "
                "when those parts were fitted."
            )


def _lives_with_readings(
    connection: Connection, type_id: str, signal: Signal, omissions: _Omissions
) -> Iterator[tuple[Any, list[Any], bool]]:
    read = extents(connection, type_id)
    total = sum(values_in(count, span, signal) for count, span in read.values())
    share = omissions.share_of_readings = min(MOST_READINGS / max(total, 1), 1.0)
    every = select(lives, *assets.c["id", "signal", "attributes"]).join(assets).where(assets.c.type_id == type_id)
    for life in connection.execute(every.order_by(assets.c.id, lives.c.number)).all():
        key = (life.asset_pk, life.number)
        sensor = None if signal.weights else (life.signal or {}).get("sensor")
        own = signal.model_copy(update={"weights": {sensor: 1.0}}) if sensor else signal
        rows, has_waveforms = readings_of(connection, *key, own) if key in read else ([], False)
        rows.sort(key=lambda row: (row.age, row.at or EARLIEST))
        if any(later < earlier for earlier, later in pairwise(row.at for row in rows if row.at)):
            omissions.disordered.add(life.id)
        if share < 1 and rows:
            kept = spread_evenly(len(rows) - 1, max(int(share * len(rows)), _LEAST_KEPT))
            rows = [rows[index] for index in kept] + rows[-1:]
        yield life, rows, has_waveforms


def _misdated(connection: Connection, type_id: str) -> list[Any]:
    """The standing records whose date or age is doubted."""
    queries = [
        select(assets.c.id, *table.c["asset_pk", "life", "at", "age"])
        .join(table)
        .where(assets.c.type_id == type_id, table.c.withdrawn_at.is_(None), table.c.flag.in_([FAR_DATE, FAR_AHEAD]))
        .order_by(assets.c.id, table.c.id)
        for table in (events, readings)
    ]
    return [row for query in queries for row in connection.execute(query)]


def without_doubted(past: list[PastLife], signal: Signal) -> tuple[list[PastLife], list[str]]:
    """The lives without the values that the service doubts, and a warning if there are any."""
    kept = screened(past, signal)
    lost = Counter[str]()
    for before, after in zip(past, kept, strict=True):
        read, left = (sum(int(np.isfinite(each).sum()) for each in life.channels.values()) for life in (before, after))
        lost[before.asset_id] += read - left
    if not lost.total():
        return kept, []
    where = some_of([name for name, count in lost.most_common() if count])
    return kept, [
        f"Left out as fault codes, outliers or a stuck sensor's: {amount(lost.total(), 'value')} of {where}. "
        "Confirm any that is true."
    ]


def past_lives(
    connection: Connection,
    type_id: str,
    fleet: dict[str, Any],
    usage: float | None,
    watch: Watch | None = None,
    signal: Signal | None = None,
) -> tuple[list[PastLife], list[str]]:
    """The lives, and warnings. `fleet` has each asset's row of the fleet list. With no `watch`, it goes on today."""
    of_type = assets.c.type_id == type_id
    failed = select(func.count().label("number"), func.max(lives.c.ended_at).label("at")).join_from(lives, assets)
    last_failure = connection.execute(failed.where(of_type, lives.c.outcome == "failure")).one()
    standing = select(events).join(assets).where(of_type, events.c.withdrawn_at.is_(None))
    repairs = standing.where(events.c.kind == "repair", events.c.age.is_not(None)).order_by(events.c.age.desc())
    first_repairs = {(row.asset_pk, row.life): row.age for row in connection.execute(repairs)}
    says_more = or_(*(events.c[name].is_not(None) for name in ("mode", "since_age", "since_at")))
    failures = {
        (row.asset_pk, row.life): row for row in connection.execute(standing.where(says_more, events.c.flag.is_(None)))
    }
    last_records = watch.last_records(connection, type_id) if watch else {}
    misdated = _misdated(connection, type_id)
    named = [f"{row.id} ({f'{row.at:%Y-%m-%d}' if row.age is None else f'age {row.age:g}'})" for row in misdated]
    omissions = _Omissions(repaired=len(first_repairs), misdated=list(dict.fromkeys(named)))
    overaged = {(row.asset_pk, row.life) for row in misdated if row.age is not None}

    def still_running(life: Any, rows: list[Any]) -> _Ending:
        last_read = rows[-1].age if rows else 0.0
        then = watch.age_then(life, last_records.get((life.asset_pk, life.number))) if watch else None
        now = fleet.get(life.id)
        if watch and watch.is_given and (then is not None or life.outcome):
            known = min(then or 0.0, math.inf if life.end_age is None else life.end_age)
        elif now:
            known = min(_watched_to(life, now, bool(rows), last_failure, usage), now["age"])
            known = known if then is None else min(known, then)
            omissions.unread += bool(rows and now["stale"] and known > last_read)
        else:
            known = 0.0
        return _Ending(max(known, last_read), is_running=True)

    past_ones = []
    for life, rows, has_waveforms in _lives_with_readings(connection, type_id, signal or Signal(), omissions):
        key = (life.asset_pk, life.number)
        if life.number == 1 and is_empty_date(life.started_at):
            omissions.misdated.append(f"{life.id}'s first life (installed_at {life.started_at:%Y-%m-%d})")
            continue
        if watch and watch.is_given:
            if watch.is_after(life.started_at or life.opens_at):
                continue
            rows = [row for row in rows if not watch.is_after(row.at)]
        if life.outcome is None or (watch and watch.is_after(life.ended_at)):
            ending = still_running(life, rows)
        else:
            ending = _recorded_ending(life, failures.get(key), usage)
        if key in overaged and rows and not ending.failed:
            ending = ending._replace(age=rows[-1].age)
        past = None if ending.age is None else _past_life(life, rows, ending, first_repairs.get(key))
        omissions.failures += ending.failed
        if past:
            past_ones.append(replace(past, has_waveforms=True) if has_waveforms else past)
            omissions.assumed_starts += life.start_is_assumed
        elif ending.age is None or (life.start_is_assumed and life.ended_at):
            omissions.failed_at_unknown_age += ending.failed
        else:
            omissions.failed_at_once += ending.failed
    return past_ones, list(omissions.warnings())

"""Thinning what is old: past advice, and raw readings that a period has summarised."""

from collections.abc import Iterator, Sequence
from datetime import datetime, timedelta
from itertools import groupby

from sqlalchemy import delete, func, select, update

from app import clock
from app.advice.service import advising
from app.engine.monitoring.period import OpenPeriod, period_of
from app.history import loading, store
from app.history.records import Event, Reading, in_order
from app.settings import Settings
from app.storage.database import Database, chunks
from app.storage.tables import asset_types, assets, readings, recommendations

_ROWS_AT_ONCE = 5000
_LATEST_PERIODS = 2  # Of a life. Their own readings still count against the plant's levels.


def thin_advice(db: Database, before: datetime) -> int:
    """Every change of action stays. Returns how many entries have gone."""
    old = select(recommendations.c.id).where(~recommendations.c.is_change, recommendations.c.created_at < before)
    gone = last = 0
    while True:
        with db.read() as connection:
            ids = list(connection.scalars(old.where(recommendations.c.id > last).order_by("id").limit(_ROWS_AT_ONCE)))
        if not ids:
            return gone
        with db.write() as connection:
            gone += connection.execute(delete(recommendations).where(recommendations.c.id.in_(ids))).rowcount
        last = ids[-1]
        db.give_way()


def _periods(
    own: Sequence[Reading], events: Sequence[Event], length: float, before: datetime
) -> Iterator[list[Reading]]:
    """Those of a life that one reading can stand for. The first dates the life, and an event may split one."""
    used = sorted((each for each in own if each.age is not None and each.has_values and not each.flag), key=in_order)
    periods = [(number, list(some)) for number, some in groupby(used, lambda each: period_of(each.age or 0.0, length))]
    eventful = {period_of(each.age, length) + side for each in events if each.age is not None for side in (-1, 0, 1)}
    for number, some in periods[1:-_LATEST_PERIODS]:
        is_old = all(max(each.at or each.received_at, each.received_at) < before for each in some)
        is_alike = len({each.value is None for each in some}) == 1 and not any(each.label for each in some)
        if len(some) > 1 and is_old and is_alike and number not in eventful and _counts_on(some):
            yield some


def _counts_on(some: list[Reading]) -> bool:
    """A meter's rollover is known only from the readings on both sides of it."""
    meters = [each.meter for each in some if each.meter is not None]
    return not meters or (len(meters) == len(some) and meters == sorted(meters))


def _stand_in(some: list[Reading], length: float) -> Reading:
    """The middle reading, with the period's value."""
    period = None
    for each in some:
        measured = (each.sensors or {}) if each.value is None else each.value
        period = period or OpenPeriod.of(each.age or 0.0, measured, length)
        period.add(each.age or 0.0, measured)
    assert period is not None
    age, summary = period.summary
    middle = next(each for each in some if each.age == age)
    middle.value, middle.sensors = (None, summary) if isinstance(summary, dict) else (summary, None)
    return middle


def _thin_asset(db: Database, asset_id: str, before: datetime) -> int:
    with advising(db) as adviser:
        connection = adviser.connection
        position = loading.positions(connection, [asset_id]).get(asset_id)
        if position is None or (length := position.spec.signal.period) is None:
            return 0
        history = store.History(connection, position)
        gone = set[Reading]()
        ages = {each: each.age for each in (*history.readings, *history.events)}
        for life in history.lives:
            own = [each for each in history.readings if each.life == life.number]
            for some in _periods(own, [each for each in history.events if each.life == life.number], length, before):
                kept = _stand_in(some, length)
                connection.execute(
                    update(readings).where(readings.c.id == kept.id).values(value=kept.value, sensors=kept.sensors)
                )
                gone.update(each for each in some if each is not kept)
        if not gone:
            return 0
        history.readings = [each for each in history.readings if each not in gone]
        history.replay()
        if any(each.age != ages[each] for each in (*history.readings, *history.events)):
            connection.rollback()  # The readings were what told an odd meter's story.
            return 0
        for ids in chunks([each.id for each in gone], _ROWS_AT_ONCE):
            connection.execute(delete(readings).where(readings.c.id.in_(ids)))
        history.save()
        adviser.advise({position: "time"})
    return len(gone)


def thin_readings(db: Database, before: datetime) -> int:
    """Each period keeps one reading, which has its value. Returns how many have gone."""
    gone = 0
    with db.read() as connection:
        specs = {
            each: loading.load_type(connection, each).spec
            for each in list(connection.scalars(select(asset_types.c.id)))
        }
    for type_id, length in ((type_id, spec.signal.period) for type_id, spec in specs.items() if spec.signal.period):
        old = select(assets.c.id).join(readings).where(assets.c.type_id == type_id, readings.c.received_at < before)
        # Some periods stay whole, so a life is worth a look only with well over one reading in each.
        periods = (func.max(readings.c.age) - func.min(readings.c.age)) / length + 1
        with db.read() as connection:
            asset_ids = set(
                connection.scalars(old.group_by(assets.c.id, readings.c.life).having(func.count() > 1.5 * periods))
            )
        for asset_id in sorted(asset_ids):
            gone += _thin_asset(db, asset_id, before)
            db.give_way()
    return gone


def thin(db: Database, settings: Settings, now: datetime | None = None) -> tuple[int, int]:
    """As far as the settings allow. Returns how many entries of advice and how many readings have gone."""
    now = now or clock.now()
    advice_days, reading_days = settings.keep_advice_days, settings.keep_readings_days
    return (
        0 if advice_days is None else thin_advice(db, now - timedelta(days=advice_days)),
        0 if reading_days is None else thin_readings(db, now - timedelta(days=reading_days)),
    )

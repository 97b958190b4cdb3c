"""Keeping a type's unstated direction of wear in step with its stored readings."""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from sqlalchemy import Connection, func, select

from app.engine.asset_type import AssetType
from app.engine.direction import CLEAR, Start, is_bound, is_open, with_direction
from app.engine.monitor import UNDECIDED
from app.engine.spec.signal import Signal, Unusable
from app.errors import validated
from app.history.position import Position
from app.history.type_versions import add_version, locked_type
from app.storage.tables import assets, lives, readings

_MOST_LIVES = 200  # A type's first. More would not change the verdict.
_READ = select(readings.c.id).where(
    readings.c.asset_pk == lives.c.asset_pk,
    readings.c.life == lives.c.number,
    readings.c.withdrawn_at.is_(None) & readings.c.age.is_not(None),
    readings.c.value.is_not(None) | readings.c.sensors.is_not(None),
)
# A first reading that is far past the limit is undecided only because of the direction. Later ones must be sound.
_IS_SOUND = readings.c.flag.is_(None)
_FIRST = _READ.where(_IS_SOUND | (readings.c.flag == UNDECIDED)).order_by(readings.c.age).limit(1).scalar_subquery()
_LAST = func.coalesce(_READ.where(_IS_SOUND).order_by(readings.c.age.desc()).limit(1).scalar_subquery(), _FIRST)
_LIVES = select(assets.c.signal, lives.c.start_is_assumed, _FIRST.label("first"), _LAST.label("last")).join(lives)


def start_of(signal: Signal, first: Any, last: Any, start_is_assumed: bool) -> Start:
    """From a life's first and last readings, or their rows. Raises `Unusable` if they do not give the signal."""
    values = (signal.value_of(each.sensors, {}) if each.sensors else each.value for each in (first, last))
    return Start(signal, next(values), next(values), first.age == 0 and not start_is_assumed)


def _starts(connection: Connection, type_id: str, spec: AssetType) -> Iterator[Start]:
    query = _LIVES.where(assets.c.type_id == type_id, _FIRST.is_not(None)).order_by(assets.c.pk, lives.c.number)
    read = connection.execute(query.limit(_MOST_LIVES)).all()
    ids = [each for life in read for each in (life.first, life.last)]
    by_id = {row.id: row for row in connection.execute(select(readings).where(readings.c.id.in_(ids)))}
    for life in read:
        signal = spec.with_limits(life.signal).signal
        with suppress(Unusable, KeyError):  # A reading may have been thinned away between the two queries.
            yield start_of(signal, by_id[life.first], by_id[life.last], life.start_is_assumed)


def directed(connection: Connection, type_id: str, old: AssetType | None, new: AssetType) -> AssetType:
    """A type's next version, with its direction. A mistyped limit must not turn round one that is well founded."""
    new = with_direction(new, _starts(connection, type_id, new))
    if old is None or new.signal.states_direction or new.signal.sign == old.signal.sign:
        return new
    votes_for_the_old = -old.signal.sign * sum(life.vote for life in _starts(connection, type_id, old))
    is_founded = (is_bound(old) and old.signal.has_limits) or votes_for_the_old >= CLEAR
    if not is_founded or new.signal.unit != old.signal.unit:
        return new
    given = new.as_given()
    kept = {"direction": old.signal.direction, "direction_evidence": None}
    return validated(AssetType, given | {"signal": given.get("signal", {}) | kept})


def casts_doubt(position: Position, *, is_corrected: bool) -> bool:
    """Whether the asset gives cause to look at its type's direction again."""
    spec = position.type.spec
    evidence = spec.signal.direction_evidence
    if evidence == "weak" or (evidence and is_corrected):
        return True
    track = position.track
    if not track.course.first or track.level is None or not is_open(spec):
        return False
    votes_for_falling = Start(position.spec.signal, track.course.first[0], track.level).vote > 0
    return votes_for_falling != bool(evidence)


def review(connection: Connection, type_id: str, spec: AssetType) -> bool:
    """Whether the type has got a new version. It is locked only if the readings call for one."""
    if with_direction(spec, _starts(connection, type_id, spec)).signal == spec.signal:
        return False
    row = locked_type(connection, type_id)
    old = AssetType.model_validate_json(row.spec)
    add_version(connection, row, old, with_direction(old, _starts(connection, type_id, old)))
    return True

"""Keeping a type's unstated direction of wear in step with its stored readings."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import Any

from sqlalchemy import Connection, bindparam, exists, select

from app.engine.asset_type import AssetType
from app.engine.direction import Start, is_a_length, is_bound, is_open, limit_of, with_direction
from app.engine.monitor import UNDECIDED
from app.engine.spec.signal import Signal, Unusable
from app.errors import Invalid
from app.history.position import Position
from app.history.type_versions import add_version, locked_type
from app.storage.tables import assets, lives, readings

_MOST_LIVES = 50  # A type's first. More would not change the verdict.
_FROM_EACH_END = 15  # Readings of a life.
_WORTH_A_LOOK = 0.1  # Of the way to the limit. A part that has moved less the other way costs no count of the votes.
_HAS_A_NUMBER = (readings.c.value.is_not(None) | readings.c.sensors.is_not(None)) & readings.c.withdrawn_at.is_(None)
_LIVES = select(*lives.c["asset_pk", "number", "start_is_assumed"], assets.c.signal).join(assets)
_LIVES = _LIVES.where(
    exists().where(readings.c.asset_pk == lives.c.asset_pk, readings.c.life == lives.c.number, _HAS_A_NUMBER)
)
_READ = select(*readings.c["age", "value", "sensors", "flag"]).filter_by(
    asset_pk=bindparam("pk"), life=bindparam("number")
)
_READ = _READ.where(_HAS_A_NUMBER, readings.c.age.is_not(None)).limit(_FROM_EACH_END)
_ENDS = (_READ.order_by(readings.c.age), _READ.order_by(readings.c.age.desc()))


def start_of(signal: Signal, read: Iterable[Any], start_is_assumed: bool) -> Iterator[Start]:
    """From a life's readings or their rows, if any gives the signal."""
    by_age: dict[float, float] = {}
    for each in read:
        # A first reading that is far past the limit is undecided only because of the direction.
        if (each.sensors or each.value is not None) and (each.flag is None or (each.flag == UNDECIDED and not by_age)):
            with suppress(Unusable):
                by_age[each.age] = signal.value_of(each.sensors, {}) if each.sensors else each.value
    if ages := sorted(by_age):
        yield Start(signal, ages, [by_age[age] for age in ages], ages[0] == 0 and not start_is_assumed)


def _starts(connection: Connection, type_id: str, spec: AssetType) -> Iterator[Start]:
    query = _LIVES.where(assets.c.type_id == type_id).order_by(assets.c.pk, lives.c.number).limit(_MOST_LIVES)
    for life in connection.execute(query).all():
        read = [row for end in _ENDS for row in connection.execute(end, {"pk": life.asset_pk, "number": life.number})]
        yield from start_of(spec.with_limits(life.signal).signal, read, life.start_is_assumed)


def directed(connection: Connection, type_id: str, old: AssetType | None, new: AssetType) -> AssetType:
    """A type's next version, with its direction. If a new limit would turn that round, one of the two is mistyped."""
    new = with_direction(new, _starts(connection, type_id, new))
    if old is None or new.signal.states_direction or new.signal.sign == old.signal.sign:
        return new
    if None in (limit_of(old.signal), limit_of(new.signal)) or limit_of(old.signal) == limit_of(new.signal):
        return new
    if is_bound(old) or any(life.vote for life in _starts(connection, type_id, old)):
        name = next(
            each for each in ("threshold", "alarm_level", "warning_level") if getattr(new.signal, each) is not None
        )
        side = "above" if old.signal.sign > 0 else "below"
        raise Invalid.field(
            f"signal/{name}",
            f"must be {side} the level at which parts start, as the signal has been taken to be "
            f"{old.signal.direction}; correct it, or state signal.direction",
        )
    return new


def casts_doubt(position: Position, *, is_corrected: bool) -> bool:
    """Whether the asset gives cause to look at its type's direction again. A sound one gives none."""
    spec, track = position.type.spec, position.track
    evidence = spec.signal.direction_evidence
    if evidence == "weak" or (evidence and is_corrected):
        return True
    if not track.course.first or track.level is None or not is_open(spec):
        return False
    signal, first = position.spec.signal, track.course.first[0]
    if (limit := limit_of(signal)) is None:
        return False
    has_moved_away = signal.is_beyond(first - _WORTH_A_LOOK * (limit - first), track.level)
    return signal.is_beyond(first, limit) or (has_moved_away and (bool(evidence) or is_a_length(signal)))


def review(connection: Connection, type_id: str, spec: AssetType) -> bool:
    """Whether the type has got a new version. It is locked only if the readings call for one."""
    if with_direction(spec, _starts(connection, type_id, spec)).signal == spec.signal:
        return False
    row = locked_type(connection, type_id)
    old = AssetType.model_validate_json(row.spec)
    add_version(connection, row, old, with_direction(old, _starts(connection, type_id, old)))
    return True

"""Which of the fields that Telegraf has sent for an asset is its signal.

It follows from the first value of every field that was ever sent, so how metrics are batched or ordered cannot matter.
"""

from dataclasses import replace
from datetime import UTC, datetime
from typing import NamedTuple

from sqlalchemy import bindparam, select, update

from app.advice.service import Adviser
from app.assets.service import redefine
from app.engine.spec.signal import MAX_SENSORS, Signal
from app.history import store
from app.history.position import Position
from app.storage.tables import assets, readings

HEAD_START = 24 * 3600  # Seconds. The fields of one poll come moments apart, in no order that means anything.
_READINGS_LOOKED_AT = 200


class First(NamedTuple):
    time: float
    """In seconds since 1970."""
    value: float


Sent = dict[str, First]


def merged(known: Sent, new: Sent) -> Sent:
    names = [*known, *sorted(new.keys() - known.keys())][: MAX_SENSORS + 1]
    return {name: min(each[name] for each in (known, new) if name in each) for name in names}


def signal_among(sent: Sent, signal: Signal) -> str | None:
    """Of several fields, the first that came, unless another came with it that could as well be the signal."""
    if len(sent) < 2:
        return None
    first = min(sent, key=lambda name: sent[name].time)
    others = [each for name, each in sent.items() if name != first]
    if min(each.time for each in others) - sent[first].time >= HEAD_START:
        return first
    if signal.threshold is None or signal.is_past(sent[first].value):
        return None
    are_ruled_out = all(each.time > sent[first].time and signal.is_past(each.value) for each in others)
    return first if are_ruled_out else None


def _already_stored(adviser: Adviser, position: Position) -> Sent:
    """The sensors of an asset that came by another way, such as an import. None of them counts as the first."""
    query = select(readings.c.sensors).where(
        readings.c.asset_pk == position.asset.pk, readings.c.withdrawn_at.is_(None)
    )
    latest = adviser.connection.scalars(query.order_by(readings.c.at.desc()).limit(_READINGS_LOOKED_AT))
    firsts = {name: First(0.0, value) for sensors in latest for name, value in (sensors or {}).items()}
    return firsts if len(firsts) > 1 else {}


def note_fields(adviser: Adviser, position: Position, new: Sent) -> Sent:
    """Add to a locked asset's fields, and return them all."""
    connection, asset = adviser.connection, position.asset
    stored = connection.scalar(select(assets.c.telegraf_fields).where(assets.c.pk == asset.pk)) or {}
    known = {name: First(*each) for name, each in stored.items()}
    sent = merged(known or _already_stored(adviser, position), new)
    if sent == known:
        return sent
    connection.execute(update(assets).where(assets.c.pk == asset.pk).values(telegraf_fields=sent))
    has_a_second_field = len(known) == 1 and len(sent) > 1
    if has_a_second_field:
        _name_the_values(adviser, position, *next(iter(known.items())))
    signal = position.spec.signal
    own = dict(asset.signal or {})
    if not position.type.spec.signal.weights and own.get("sensor") in (None, signal_among(known, signal)):
        own.pop("sensor", None)
        own |= {"sensor": chosen} if (chosen := signal_among(sent, signal)) else {}
        redefine(adviser, position, replace(asset, signal=own or None))
    if has_a_second_field or position.asset != asset:
        adviser.advise({position: "settings"})
    return sent


def _name_the_values(adviser: Adviser, position: Position, name: str, first: First) -> None:
    """A lone field was stored as the reading's value. Now that there is another, it is one of the sensors."""
    since = datetime.fromtimestamp(first.time - 1, UTC)
    plain = select(readings.c.id, readings.c.value).where(
        readings.c.asset_pk == position.asset.pk, readings.c.value.is_not(None), readings.c.at >= since
    )
    rows = [{"key": key, "value": None, "sensors": {name: value}} for key, value in adviser.connection.execute(plain)]
    if rows:
        adviser.connection.execute(update(readings).where(readings.c.id == bindparam("key")), rows)
    history = store.History(adviser.connection, position)
    history.replay()
    history.save()

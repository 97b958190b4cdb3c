"""Checking that what is stored about each asset is what its readings and events give."""

import math
from collections.abc import Iterator
from dataclasses import asdict
from typing import Any

import numpy as np
from numpy.lib.recfunctions import structured_to_unstructured
from pydantic_core import from_json
from sqlalchemy import select

from app.engine.monitoring.gates import Gates
from app.engine.monitoring.trend import Trend
from app.engine.monitoring.watch import Watch
from app.history import loading, store
from app.history.position import Position, blank_position
from app.storage.database import Database
from app.storage.tables import assets


def _state(position: Position) -> dict[str, Any]:
    current = asdict(position.current)
    del current["inheritance"]  # The monitor shows its effect.
    return {"model state": current.pop("monitor"), "life and clock": current}


def _places(history: store.History) -> list[tuple[Any, ...]]:
    return [(each.life, each.age, each.flag) for each in (*history.events, *history.readings)]


def _agree(one: Any, other: Any) -> bool:
    if isinstance(one, dict) and isinstance(other, dict):
        return one.keys() == other.keys() and all(_agree(one[key], other[key]) for key in one)
    if isinstance(one, list | tuple) and isinstance(other, list | tuple):
        return len(one) == len(other) and all(map(_agree, one, other))
    if isinstance(one, Watch) and isinstance(other, Watch):
        return all(_agree(getattr(one, name), getattr(other, name)) for name in ("places", *Watch.ARRAYS))
    if isinstance(one, Gates) and isinstance(other, Gates):
        return one.places == other.places and _agree(one.records, other.records)
    if isinstance(one, Trend) and isinstance(other, Trend):
        return _agree(one.row, other.row)
    if isinstance(one, np.ndarray):  # Another processor may round the last digit differently.
        one, other = (structured_to_unstructured(each) if each.dtype.names else each for each in (one, other))
        return one.shape == other.shape and np.allclose(one, other, rtol=1e-9, atol=1e-9, equal_nan=True)
    if isinstance(one, float) and isinstance(other, float):
        return math.isclose(one, other, rel_tol=1e-9)
    return bool(one == other)


def differences(db: Database) -> Iterator[tuple[str, list[str]]]:
    """For each asset, its id and what differs from a replay of its whole history: nothing, if all is well."""
    with db.read() as connection:
        asset_ids = list(connection.scalars(select(assets.c.id).order_by(assets.c.pk)))
    for asset_id in asset_ids:
        with db.write() as connection:
            for stored in loading.positions(connection, [asset_id]).values():
                history = store.History(connection, blank_position(stored.asset, stored.type))
                lives = history.lives
                places = _places(history)
                history.replay()
                was, now = _state(stored), _state(history.position)
                was |= {
                    "lives": lives,
                    "records' ages": places,
                    "advice": from_json(stored.stored.recommendation or "{}").get("life"),
                }
                now |= {"lives": history.lives, "advice": history.lives[-1].number}
                now["records' ages"] = _places(history)
                wrong = [name for name in was if not _agree(was[name], now[name])]
                # After a change of type, the state was rebuilt just now and there is nothing stored to compare.
                yield asset_id, wrong if stored.stored.type_version == stored.type.version else []

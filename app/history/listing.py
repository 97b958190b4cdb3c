"""The history as lists."""

from collections.abc import Callable
from typing import Any

from sqlalchemy import ColumnElement, Connection, Integer, Table, func, select

from app.engine.monitoring.doubts import DOUBTED, IN_DOUBT
from app.history.loading import unknown_asset
from app.history.records import FINDING
from app.history.schemas import show_event, show_reading
from app.storage import tables
from app.storage.paging import Paging, page


def asset_pk(connection: Connection, asset_id: str) -> int:
    pk = connection.scalar(select(tables.assets.c.pk).where(tables.assets.c.id == asset_id))
    if pk is None:
        raise unknown_asset(asset_id)
    return pk


def _filters(
    connection: Connection, table: Table, asset_id: str | None, type_id: str | None, life: int | None, withdrawn: bool
) -> list[ColumnElement[bool]]:
    wanted = [] if withdrawn else [table.c.withdrawn_at.is_(None)]
    return [
        *wanted,
        *([table.c.asset_pk == asset_pk(connection, asset_id)] if asset_id else []),
        *([tables.assets.c.type_id == type_id] if type_id else []),
        *([table.c.life == life] if life else []),
    ]


def list_records(
    connection: Connection,
    table: Table,
    paging: Paging,
    *,
    asset_id: str | None = None,
    type_id: str | None = None,
    life: int | None = None,
    include_withdrawn: bool = False,
    newest_first: bool = False,
    doubted: bool = False,
    show: Callable[[Any], dict[str, Any]] | None = None,
) -> dict[str, Any]:
    """Readings or events, by asset, life and age. By default, rows are shown as the API does."""
    query = select(table, tables.assets.c.id.label("asset_id")).join(tables.assets)
    query = query.where(*_filters(connection, table, asset_id, type_id, life, include_withdrawn))
    if table is tables.events:
        query = query.where(table.c.kind != FINDING)
    if doubted:
        query = query.where(table.c.flag.startswith(IN_DOUBT) | table.c.flag.startswith(DOUBTED))
    # A replacement closes its life, so it comes last even when it was sent with the new part's age.
    last = [(table.c.kind == "replacement").cast(Integer)] if table is tables.events else []
    keys = [table.c.asset_pk, table.c.life, *last, func.coalesce(table.c.age, -1.0), table.c.id]
    usual = show_reading if table is tables.readings else show_event
    return page(
        connection, query, keys, paging, show or (lambda row: usual(row.asset_id, row)), descending=newest_first
    )


def sensor_names(connection: Connection, asset_id: str | None = None, type_id: str | None = None) -> list[str]:
    """Every sensor that the readings name, in the order first seen."""
    readings = tables.readings
    query = select(readings.c.sensors).join(tables.assets).where(readings.c.sensors.is_not(None))
    query = query.where(*_filters(connection, readings, asset_id, type_id, None, True)).add_columns(readings.c.id)
    names: dict[str, Any] = {}
    last = 0
    while rows := connection.execute(query.where(readings.c.id > last).order_by(readings.c.id).limit(20_000)).all():
        for row in rows:
            names.update(row.sensors)
        last = rows[-1].id
    return list(names)


def list_lives(connection: Connection, asset_id: str, paging: Paging, *, newest_first: bool = False) -> dict[str, Any]:
    lives, readings = tables.lives, tables.readings
    of_life = (
        readings.c.asset_pk == lives.c.asset_pk,
        readings.c.life == lives.c.number,
        readings.c.withdrawn_at.is_(None),
    )
    count = select(func.count()).where(*of_life).scalar_subquery()
    query = select(lives, count.label("readings")).where(lives.c.asset_pk == asset_pk(connection, asset_id))

    def item(row: Any) -> dict[str, Any]:
        names = ("number", "outcome", "started_at", "ended_at", "entry_age", "end_age", "readings")
        state = {None: "running", "failure": "failed", "suspension": "removed"}[row.outcome]
        return {"state": state} | {name: getattr(row, name) for name in names}

    return page(connection, query, [lives.c.number], paging, item, descending=newest_first)

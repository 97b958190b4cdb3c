"""Planned stops: windows in which a preventive replacement costs less."""

from typing import Any, ClassVar, Self

from pydantic import model_validator
from sqlalchemy import Connection, delete, or_, select, update

from app.advice.queries import asset_filters
from app.assets.types import outdate
from app.audit import trail
from app.clock import EARLIEST, Time
from app.engine.common.fields import NonNegative, RoundTrip, Share, Text, Word, invalid
from app.errors import Invalid, NotFound
from app.storage.database import Database, insert_if_absent
from app.storage.paging import Paging, page
from app.storage.tables import assets, stops
from app.web.editing import Edit, resolved


class NewStop(RoundTrip):
    """For one asset, or for all with a tag. It applies to assets that have dates."""

    displaces: ClassVar = {
        "asset_id": ("tag",),
        "tag": ("asset_id",),
        "discount": ("preventive_cost",),
        "preventive_cost": ("discount",),
    }
    name: Text | None = None
    asset_id: Word | None = None
    tag: Word | None = None
    starts_at: Time
    ends_at: Time
    preventive_cost: NonNegative | None = None
    """What a planned replacement costs during the stop."""
    discount: Share | None = None
    """Or the share of each asset's own preventive cost that the stop saves."""

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        if (self.asset_id is None) == (self.tag is None):
            raise invalid("tag", "give either tag or asset_id")
        if (self.preventive_cost is None) == (self.discount is None):
            raise invalid("discount", "give either discount or preventive_cost")
        if self.ends_at < self.starts_at:
            raise invalid("ends_at", "must not be before starts_at")
        return self


def _show(row: Any) -> dict[str, Any]:
    return {column.name: getattr(row, column.name) for column in stops.c}


def get_stop(connection: Connection, stop_id: str) -> dict[str, Any]:
    row = connection.execute(select(stops).where(stops.c.id == stop_id)).first()
    if row is None:
        raise NotFound(f"There is no stop {stop_id!r}. GET /v1/stops lists them.")
    return _show(row)


def list_stops(connection: Connection, paging: Paging) -> dict[str, Any]:
    return page(connection, select(stops), [stops.c.id], paging, _show)


def _outdate(db: Database, *versions: dict[str, Any]) -> None:
    outdate(
        db,
        or_(
            *(
                asset_filters(tag=stop["tag"])[0] if stop["tag"] else assets.c.id == stop["asset_id"]
                for stop in versions
            )
        ),
    )


def put_stop(
    db: Database, stop_id: str, given: NewStop | Edit, *, checks_asset: bool = True
) -> tuple[dict[str, Any], bool]:
    with db.write() as connection:
        placeholder = insert_if_absent(connection, stops).values(id=stop_id, starts_at=EARLIEST, ends_at=EARLIEST)
        is_new = connection.execute(placeholder.returning(stops.c.id)).first() is not None
        old = None if is_new else _show(connection.execute(select(stops).filter_by(id=stop_id).with_for_update()).one())
        new = resolved(NewStop, old, given)
        if checks_asset and new.asset_id and not connection.scalar(select(assets.c.pk).filter_by(id=new.asset_id)):
            raise Invalid.field("asset_id", f"there is no asset {new.asset_id!r}; check the id")
        values = {"id": stop_id} | new.model_dump()
        connection.execute(update(stops).where(stops.c.id == stop_id).values(values))
        trail.note(connection, "stop", stop_id, old, values)
    _outdate(db, old or values, values)
    return values, is_new


def delete_stop(db: Database, stop_id: str) -> None:
    with db.write() as connection:
        old = get_stop(connection, stop_id)
        connection.execute(delete(stops).where(stops.c.id == stop_id))
        trail.note(connection, "stop", stop_id, old, None)
    _outdate(db, old)

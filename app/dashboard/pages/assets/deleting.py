"""Deleting an asset or a type, after a page that says what goes with it."""

from fastapi import Request, Response
from sqlalchemy import ColumnElement, Connection, Table, func, select

from app.assets.service import delete_asset
from app.assets.types import delete_type
from app.dashboard.forms import Form
from app.dashboard.posting import Posted, page_router
from app.dashboard.rendering import go_to, render
from app.history import loading
from app.history.records import FINDING
from app.storage.database import Database
from app.storage.tables import assets, events, lives, readings, recommendations, responses, waveforms
from app.web.routing import AssetId, Db, TypeId

router = page_router()


def _holdings(connection: Connection, asset_pk: int) -> dict[str, int]:
    def count(table: Table, *conditions: ColumnElement[bool]) -> int:
        return connection.scalar(select(func.count()).where(table.c.asset_pk == asset_pk, *conditions)) or 0

    is_standing = events.c.withdrawn_at.is_(None)
    return {
        "Lives": count(lives),
        "Readings": count(readings, readings.c.withdrawn_at.is_(None)),
        "Failures": count(events, is_standing, events.c.kind == "failure"),
        "Other events": count(events, is_standing, events.c.kind.not_in(["failure", FINDING])),
        "Findings": count(events, is_standing, events.c.kind == FINDING),
        "Waveforms": count(waveforms),
        "Responses": count(responses),
        "Past advice": count(recommendations),
    }


@router.get("/assets/{asset_id}/delete")
def asset_page(request: Request, db: Db, asset_id: AssetId) -> Response:
    with db.read() as connection:
        asset = loading.position(connection, asset_id, lock=False).asset
        holdings = _holdings(connection, asset.pk)
    return render(request, "fleet/delete.html", asset=asset, holdings=holdings)


@router.post("/assets/{asset_id}/delete")
def delete_the_asset(db: Db, asset_id: AssetId, _: Posted) -> Response:
    delete_asset(db, asset_id)
    return go_to("/")


def _type_page(request: Request, db: Database, type_id: str, form: Form) -> Response:
    with db.read() as connection:
        kind = loading.load_type(connection, type_id)
        count = connection.scalar(select(func.count()).where(assets.c.type_id == type_id))
    context = {"type_id": type_id, "spec": kind.spec, "versions": kind.version, "count": count}
    return render(request, "types/delete.html", form=form, **context)


@router.get("/types/{type_id}/delete")
def type_page(request: Request, db: Db, type_id: TypeId) -> Response:
    return _type_page(request, db, type_id, Form())


@router.post("/types/{type_id}/delete")
def delete_the_type(request: Request, db: Db, type_id: TypeId, form: Posted) -> Response:
    with form.attempt():
        delete_type(db, type_id)
        return go_to("/types")
    return _type_page(request, db, type_id, form)

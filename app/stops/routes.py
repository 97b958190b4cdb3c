from datetime import datetime
from typing import Annotated

from fastapi import Response

from app.engine.common.fields import Word
from app.stops import service
from app.web.editing import Edit, edit_of, with_version
from app.web.examples import examples
from app.web.lists import Page, Pages
from app.web.routing import Answer, Db, Decoded, also, api_router, path_id, respond

router = api_router("Spares and planning")
StopId = Annotated[Word, Decoded, path_id("summer-shutdown")]
_STOP = examples(
    for_a_hall={
        "tag": "hall-a",
        "starts_at": "2030-07-20T00:00:00Z",
        "ends_at": "2030-08-03T00:00:00Z",
        "discount": 0.4,
    }
)


class StoredStop(Answer):
    id: str
    name: str | None
    asset_id: str | None
    tag: str | None
    starts_at: datetime
    ends_at: datetime
    preventive_cost: float | None
    discount: float | None


@router.put("/stops/{stop_id}", response_model=StoredStop, responses=also(201, "Created.", StoredStop))
def put_stop(db: Db, stop_id: StopId, edit: Annotated[Edit, edit_of(service.NewStop, _STOP)]) -> Response:
    """Create or update a planned stop. The advice moves a replacement into it when that is cheaper."""
    return with_version(service.NewStop, *service.put_stop(db, stop_id, edit))


@router.get("/stops", response_model=Page[StoredStop])
def list_stops(db: Db, paging: Pages) -> Response:
    """By id."""
    with db.read() as connection:
        return respond(service.list_stops(connection, paging))


@router.get("/stops/{stop_id}", response_model=StoredStop)
def get_stop(db: Db, stop_id: StopId) -> Response:
    """The answer can be changed and sent back with PUT."""
    with db.read() as connection:
        return with_version(service.NewStop, service.get_stop(connection, stop_id))


@router.delete("/stops/{stop_id}", status_code=204)
def delete_stop(db: Db, stop_id: StopId) -> None:
    """Its assets are advised again without it."""
    service.delete_stop(db, stop_id)

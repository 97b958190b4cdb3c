from typing import Annotated

from fastapi import Response

from app.plant import service
from app.site.plant import Plant, stored_plant
from app.web.editing import Edit, edit_of, with_version
from app.web.examples import examples
from app.web.routing import Db, api_router

router = api_router("The plant")
_EXAMPLES = examples(in_germany={"name": "Hall A", "time_zone": "Europe/Berlin", "currency": "EUR"})


@router.put("/plant", response_model=Plant)
def put_plant(db: Db, edit: Annotated[Edit, edit_of(Plant, _EXAMPLES)]) -> Response:
    """Set the clock and the currency of pages, files, e-mails and reasons. The API's times stay in UTC."""
    return with_version(Plant, service.put_plant(db, edit).model_dump())


@router.get("/plant", response_model=Plant)
def get_plant(db: Db) -> Response:
    """The answer can be changed and sent back with PUT."""
    with db.read() as connection:
        return with_version(Plant, stored_plant(connection).model_dump())

from typing import Annotated

from fastapi import Body, Response

from app.plant import service
from app.site.plant import Plant, stored_plant
from app.web.examples import examples
from app.web.routing import Db, api_router, respond

router = api_router("The plant")
_EXAMPLES = examples(in_germany={"name": "Hall A", "time_zone": "Europe/Berlin", "currency": "EUR"})


@router.put("/plant", response_model=Plant)
def put_plant(db: Db, new: Annotated[Plant, Body(openapi_examples=_EXAMPLES)]) -> Response:
    """Set the clock and the currency of pages, e-mails and reasons. The API's times stay in UTC."""
    service.put_plant(db, new)
    return respond(new)


@router.get("/plant", response_model=Plant)
def get_plant(db: Db) -> Response:
    """The answer can be changed and sent back with PUT."""
    with db.read() as connection:
        return respond(stored_plant(connection))

from datetime import datetime
from typing import Annotated

from fastapi import Body, Response

from app.advice.answers.schemas import Advised, GivenResponse
from app.advice.standing_response import Ending
from app.intake.routes import with_advice
from app.responses import service
from app.web.examples import examples
from app.web.lists import Page, Pages
from app.web.routing import AssetId, Db, SerialId, also, api_router, respond

router = api_router("Responses")
_EXAMPLES = examples(
    planned={"response": "planned", "until": "2030-07-20", "reference": "WO-1042"},
    dismissed={"response": "dismissed", "note": "The sensor is loose."},
)


class StoredResponse(GivenResponse):
    ended_at: datetime | None
    ended_by: Ending | None


class ResponseAnswer(Advised):
    response: StoredResponse


@router.post(
    "/assets/{asset_id}/responses",
    status_code=201,
    response_model=ResponseAnswer,
    responses=also(200, "The same response already stands.", ResponseAnswer),
)
def add_response(
    db: Db, asset_id: AssetId, new: Annotated[service.NewResponse, Body(openapi_examples=_EXAMPLES)]
) -> Response:
    """Answer the advice. The asset is quiet until the date passes, its risk grows markedly, or it is replaced.

    A date that has `warnings` is stored too, but the asset needs attention until `accept_risk` is sent with it.
    """
    stored, is_new, advice = service.respond_to(db, asset_id, new)
    return with_advice(advice, 201 if is_new else 200, response=stored)


@router.get("/assets/{asset_id}/responses", response_model=Page[StoredResponse])
def list_responses(db: Db, asset_id: AssetId, paging: Pages) -> Response:
    """The newest first."""
    with db.read() as connection:
        return respond(service.list_responses(connection, asset_id, paging))


@router.delete("/assets/{asset_id}/responses/{response_id}", response_model=ResponseAnswer)
def withdraw_response(db: Db, asset_id: AssetId, response_id: SerialId) -> Response:
    """Withdraw the standing response. It stays on record."""
    stored, advice = service.withdraw_response(db, asset_id, response_id)
    return with_advice(advice, response=stored)

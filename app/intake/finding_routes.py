from datetime import datetime
from typing import Annotated

from fastapi import Body, Response

from app.advice.answers.schemas import Advised
from app.intake import findings
from app.intake.routes import with_advice
from app.web.examples import examples
from app.web.lists import Page, Pages
from app.web.routing import Answer, AssetId, Db, SerialId, also, api_router, respond

router = api_router("Responses")
_EXAMPLES = examples(defect={"finding": "defect", "note": "The outer race is pitted."})


class StoredFinding(Answer):
    id: int
    asset_id: str
    finding: findings.Found
    note: str | None
    actor: str | None
    """The name of the person or the key that recorded it."""
    life: int
    age: float | None
    """This and `at` are those of the last reading before it. A note has its own."""
    at: datetime | None
    episode_since_age: float | None
    """When the episode that it answers began. Null if the condition was normal."""
    received_at: datetime
    superseded: bool = False
    """A later verdict on the same reading counts in its place."""


class FindingAnswer(Advised):
    finding: StoredFinding


@router.post(
    "/assets/{asset_id}/findings",
    status_code=201,
    response_model=FindingAnswer,
    responses=also(200, "The same finding already stands.", FindingAnswer),
)
def add_finding(
    db: Db, asset_id: AssetId, new: Annotated[findings.NewFinding, Body(openapi_examples=_EXAMPLES)]
) -> Response:
    """Say what an inspection found. `nothing` and `sensor_fault` close the episode, and `defect` confirms it."""
    found = findings.add_finding(db, asset_id, new)
    return with_advice(found.advice, 201 if found.is_new else 200, finding=found.shown)


@router.get("/assets/{asset_id}/findings", response_model=Page[StoredFinding])
def list_findings(db: Db, asset_id: AssetId, paging: Pages) -> Response:
    """The newest first."""
    with db.read() as connection:
        return respond(findings.list_findings(connection, paging, asset_id))


@router.delete("/assets/{asset_id}/findings/{finding_id}", response_model=FindingAnswer)
def withdraw_finding(db: Db, asset_id: AssetId, finding_id: SerialId) -> Response:
    """Take a finding back, and with it what it taught the baseline."""
    found = findings.withdraw_finding(db, asset_id, finding_id)
    return with_advice(found.advice, finding=found.shown)

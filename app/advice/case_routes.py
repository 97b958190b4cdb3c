from datetime import datetime
from typing import Annotated

from fastapi import Query, Response

from app.advice import cases
from app.advice.queries import asset_filters
from app.engine.common.fields import Word
from app.engine.monitoring.condition import Finding, Level
from app.storage.tables import assets
from app.web.lists import Page, Pages
from app.web.routing import Answer, Db, api_router, respond

router = api_router("Findings")


class Case(Answer):
    """One episode of the condition that called for a person."""

    id: int
    asset_id: str
    life: int
    since_age: float | None
    """When its departure began."""
    opened_at: datetime
    closed_at: datetime | None
    closed_by: cases.ClosedBy | None
    level: Level
    sensors: list[str]
    """All that have been in alarm. The signal itself has no name, and is not listed."""
    reason: str
    """As it was when the case was opened."""
    finding: Finding | None


@router.get("/cases", response_model=Page[Case])
def list_cases(
    db: Db,
    paging: Pages,
    is_open: Annotated[bool | None, Query(alias="open")] = None,
    asset_id: Word | None = None,
    type_id: Word | None = None,
    machine_id: Word | None = None,
    tag: Word | None = None,
) -> Response:
    """The newest first. An alarm opens a case, and a finding or the alarm's end closes it."""
    wanted = asset_filters(type_id, tag, machine_id=machine_id) + ([assets.c.id == asset_id] if asset_id else [])
    with db.read() as connection:
        return respond(cases.list_cases(connection, paging, *wanted, is_open=is_open))

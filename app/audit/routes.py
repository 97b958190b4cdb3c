from datetime import datetime
from typing import Annotated, Any

from fastapi import Query, Response

from app.audit import trail
from app.engine.common.fields import Word
from app.web.lists import Page, Pages
from app.web.routing import Answer, Db, api_router, respond

router = api_router("The plant")


class AuditEntry(Answer):
    id: int
    at: datetime
    actor: str
    """The person's or the key's name, or the key's id; or `local`, `command line`, `single sign-on` or `Remnant`."""
    key_id: str | None
    user_id: str | None
    what: str
    """A kind and what was done, such as `asset_type.changed`. It is an open list."""
    subject: str
    """The id of what was changed. For a record or a response, that of its asset."""
    subject_name: str | None = None
    """If that is a person or a key: its name."""
    before: dict[str, Any] | None
    """Of a change, only the fields that differ."""
    after: dict[str, Any] | None


@router.get("/audit", response_model=Page[AuditEntry])
def list_audit(
    db: Db,
    paging: Pages,
    kind: Annotated[Word | None, Query(description="The first half of `what`.")] = None,
    subject: Word | None = None,
) -> Response:
    """Every change but new readings, the newest first. Needs the admin role."""
    with db.read() as connection:
        return respond(trail.list_audit(connection, paging, kind, subject))

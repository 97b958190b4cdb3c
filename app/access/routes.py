from datetime import datetime
from typing import Annotated

from fastapi import Body, Response

from app.access import keys
from app.engine.common.fields import Spec, Text
from app.web.examples import examples
from app.web.lists import Page, Pages
from app.web.routing import Answer, Db, OtherId, api_router, respond

router = api_router("Keys")


class NewKey(Spec):
    role: keys.Role
    name: Text | None = None


class StoredKey(Answer):
    id: str
    name: str | None
    role: keys.Role
    created_at: datetime
    revoked_at: datetime | None


class CreatedKey(StoredKey):
    key: str
    """Shown only this once."""


@router.get("/keys", response_model=Page[StoredKey])
def list_keys(db: Db, paging: Pages) -> Response:
    """The keys' records, without the keys."""
    return respond(keys.list_keys(db, paging))


@router.post("/keys", status_code=201, response_model=CreatedKey)
def create_key(
    db: Db, new: Annotated[NewKey, Body(openapi_examples=examples(first_key={"role": "admin", "name": "Reliability"}))]
) -> Response:
    """Make a key. From the first one on, every request needs a key, for good."""
    return respond(keys.create_key(db, new.role, new.name), 201)


@router.delete("/keys/{key_id}", status_code=204)
def revoke_key(db: Db, key_id: OtherId) -> None:
    """Revoke a key, and the sign-ins made with it."""
    keys.revoke_key(db, key_id)

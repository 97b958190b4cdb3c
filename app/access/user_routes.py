from datetime import datetime
from typing import Annotated

from fastapi import Body, Request, Response

from app.access import users
from app.access.invitations import invite
from app.access.keys import Role
from app.engine.common.fields import Word
from app.settings import Settings
from app.storage.database import Database
from app.web.editing import Edit, edit_of, with_version
from app.web.examples import examples
from app.web.lists import Page, Pages
from app.web.routing import Answer, Config, Db, Decoded, also, api_router, base_url, path_id, respond

router = api_router("People")
UserId = Annotated[Word, Decoded, path_id("planner")]


class StoredUser(Answer):
    id: str
    name: str
    role: Role | None
    email: str | None
    disabled: bool
    single_sign_on: bool
    has_password: bool
    created_at: datetime
    signed_in_at: datetime | None


class InvitedUser(StoredUser):
    link: str | None
    """Where they choose a password. It works once, and is shown only here. One with no access gets none."""
    link_expires_at: datetime | None
    warnings: list[str]


def _put(
    request: Request, db: Database, settings: Settings, user_id: str | None, new: users.NewUser | Edit
) -> Response:
    person, is_new = users.put_user(db, user_id, new)
    if is_new and (person["disabled"] or person["role"] is None):
        person |= {"link": None, "link_expires_at": None, "warnings": []}
    elif is_new:
        person = invite(db, settings, person, base_url(request))
    return with_version(users.NewUser, person, is_new)


@router.post("/users", status_code=201, response_model=InvitedUser)
def create_user(
    request: Request,
    db: Db,
    settings: Config,
    new: Annotated[users.NewUser, Body(openapi_examples=examples(an_admin={"name": "Reliability", "role": "admin"}))],
) -> Response:
    """Invite a person. As the first key does, the first account closes the server. These routes need the admin role."""
    return _put(request, db, settings, None, new)


@router.get("/users", response_model=Page[StoredUser])
def list_users(db: Db, paging: Pages) -> Response:
    """By name."""
    with db.read() as connection:
        return respond(users.list_users(connection, paging))


@router.put("/users/{user_id}", response_model=StoredUser, responses=also(201, "Invited.", InvitedUser))
def put_user(
    request: Request,
    db: Db,
    settings: Config,
    user_id: UserId,
    edit: Annotated[Edit, edit_of(users.NewUser, examples(a_planner={"name": "Planner", "role": "write"}))],
) -> Response:
    """Change a person, or invite one under an id of your own. A change holds from their next request."""
    return _put(request, db, settings, user_id, edit)


@router.get("/users/{user_id}", response_model=StoredUser)
def get_user(db: Db, user_id: UserId) -> Response:
    """The answer can be changed and sent back with PUT."""
    with db.read() as connection:
        return with_version(users.NewUser, users.show(users.user_row(connection, user_id)))


@router.post("/users/{user_id}/link", response_model=InvitedUser)
def make_password_link(request: Request, db: Db, settings: Config, user_id: UserId) -> Response:
    """A new link, to reset a password or to invite again. It is mailed too, if that can be done."""
    with db.read() as connection:
        person = users.show(users.user_row(connection, user_id))
    return respond(invite(db, settings, person, base_url(request)))


@router.delete("/users/{user_id}", status_code=204)
def disable_user(db: Db, user_id: UserId) -> None:
    """Disable a person, and end their sign-ins. The account stays, as the audit trail names it."""
    users.amend_user(db, user_id, disabled=True)

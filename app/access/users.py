"""People's accounts, and the links by which they set a password."""

import secrets
import time
import unicodedata
from datetime import datetime, timedelta
from typing import Annotated, Any, NamedTuple

from pydantic import AfterValidator
from sqlalchemy import Connection, insert, select, update
from sqlalchemy.exc import IntegrityError

from app import clock
from app.access import sign_ins
from app.access.keys import REMEMBERED_SECONDS, Role, digest_of, is_closed
from app.audit import trail
from app.engine.common.fields import Flag, RoundTrip, Text, Word
from app.errors import Conflict, Invalid, NotFound
from app.notices.mail.subscriptions import is_an_address
from app.storage.database import Database
from app.storage.paging import Paging, page
from app.storage.tables import subscriptions, users
from app.web.editing import Edit, resolved

_INVITATION_LASTS = timedelta(days=7)
_RESET_LASTS = timedelta(days=1)
_LONGEST_TYPED = 300  # Characters. Normalising a run of accents takes quadratic time.
_NOT_PEOPLE = ("remnant", "local", "command line", "single sign-on", "nobody")  # As the audit trail names them.


def _plain(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name[:_LONGEST_TYPED]).casefold().split())


def login_of(name: str) -> str:
    """A phone capitalises a name and adds a space, and it is still the same."""
    return digest_of(f"name {_plain(name)}")


def is_reserved(name: str) -> bool:
    return _plain(name) in _NOT_PEOPLE


def _is_free(name: str) -> str:
    if is_reserved(name):
        raise ValueError("is what the audit trail calls something other than a person")
    return " ".join(name.split())


def _is_deliverable(address: str) -> str:
    if not is_an_address(address):
        raise ValueError("must be an e-mail address, such as planner@plant.example")
    return address


class NewUser(RoundTrip):
    read_only = (
        "id",
        "single_sign_on",
        "has_password",
        "created_at",
        "signed_in_at",
        "link",
        "link_expires_at",
        "warnings",
    )
    name: Annotated[Word, AfterValidator(_is_free)]
    """What they sign in with, in any letter case, and what the audit trail shows."""
    role: Role | None
    """With single sign-on, the provider decides the name and the role. Null is no access."""
    email: Annotated[Text, AfterValidator(_is_deliverable)] | None = None
    disabled: Flag | None = None


class Link(NamedTuple):
    token: str
    expires_at: datetime
    is_an_invitation: bool

    def url(self, base_url: str) -> str:
        """The token is in the query, which is not logged."""
        return f"{base_url.rstrip('/')}/set-password?token={self.token}"


def show(row: Any) -> dict[str, Any]:
    own = {
        name: getattr(row, name)
        for name in ("id", "name", "role", "email", "single_sign_on", "created_at", "signed_in_at")
    }
    return own | {"disabled": row.disabled_at is not None, "has_password": row.password_hash is not None}


def user_row(connection: Connection, user_id: str, *, lock: bool = False) -> Any:
    query = select(users).filter_by(id=user_id)
    row = connection.execute(query.with_for_update() if lock else query).first()
    if row is None:
        raise NotFound(f"There is no person with the id {user_id!r}. GET /v1/users and `remnant users list` list them.")
    return row


def id_of(connection: Connection, name_or_id: str) -> str:
    named = connection.scalars(
        select(users.c.id).where((users.c.login == login_of(name_or_id)) | (users.c.name == name_or_id))
    ).all()
    if len(named) > 1:
        raise Conflict(f"Several people are called {name_or_id!r}. Give the id, which `remnant users list` shows.")
    return named[0] if named else user_row(connection, name_or_id).id


def list_users(connection: Connection, paging: Paging) -> dict[str, Any]:
    return page(connection, select(users), [users.c.name, users.c.id], paging, show)


def change(connection: Connection, old: Any, **values: Any) -> dict[str, Any]:
    """Of a locked row. One who loses their access loses their sign-ins and their link with it."""
    new = connection.execute(update(users).filter_by(id=old.id).values(values).returning(users)).one()
    if new.disabled_at or new.role is None:
        sign_ins.end_all(connection, old.id)
        connection.execute(update(users).filter_by(id=old.id).values(link_digest=None))
    if new.email and new.email != old.email:
        connection.execute(update(subscriptions).filter_by(user_id=old.id).values(to=new.email))
    trail.note(connection, "user", old.id, show(old), show(new))
    return show(new)


def add(connection: Connection, user_id: str | None, **values: Any) -> Any:
    row = insert(users).values(id=user_id or secrets.token_hex(6), created_at=clock.now(), **values)
    made = connection.execute(row.returning(users)).one()
    trail.note(connection, "user", made.id, None, show(made))
    return made


def _changes(old: Any, new: NewUser) -> dict[str, Any]:
    if old.id == trail.actor.get().user_id and (new.disabled or new.role != old.role):
        raise Conflict("You cannot disable yourself or change your own role. Another admin can.")
    if old.single_sign_on and (new.name, new.role) != (old.name, old.role):
        raise Conflict("This person's name and role come from the single sign-on provider. Change them there.")
    values = {"email": new.email, "disabled_at": (old.disabled_at or clock.now()) if new.disabled else None}
    return values if old.single_sign_on else values | {"name": new.name, "login": login_of(new.name), "role": new.role}


def put_user(db: Database, user_id: str | None, given: NewUser | Edit) -> tuple[dict[str, Any], bool]:
    """Returns the person, and whether they are new. With no id, they are given one."""
    was_closed = is_closed(db)
    try:
        with db.write() as connection:
            old = connection.execute(select(users).filter_by(id=user_id).with_for_update()).first()
            new = resolved(NewUser, show(old) if old else None, given)
            if old:
                return change(connection, old, **_changes(old, new)), False
            if not was_closed and (new.role != "admin" or new.disabled):
                raise Invalid.field("role", "must be admin for the first account, as that closes the server to others")
            values = new.model_dump(include={"name", "role", "email"}) | {
                "disabled_at": clock.now() if new.disabled else None
            }
            made = add(connection, user_id, login=login_of(new.name), single_sign_on=False, **values)
    except IntegrityError:
        raise Conflict(f"There is already a person called {new.name!r}. Choose another name.") from None
    if not was_closed:
        time.sleep(REMEMBERED_SECONDS)
    return show(made), True


def amend_user(db: Database, user_id: str, **fields: Any) -> dict[str, Any]:
    """Change some fields of a person who exists."""
    with db.read() as connection:
        user_row(connection, user_id)
    return put_user(db, user_id, Edit(fields))[0]


def make_link(db: Database, user_id: str) -> Link:
    """It takes the place of any earlier one. The old password works until it is used."""
    with db.write() as connection:
        person = user_row(connection, user_id, lock=True)
        if person.single_sign_on:
            raise Conflict("This person signs in through the single sign-on provider, and has no password here.")
        if person.disabled_at or person.role is None:
            raise Conflict("This person has no access. Enable them, with a role, first.")
        is_an_invitation = person.password_hash is None
        lasts = _INVITATION_LASTS if is_an_invitation else _RESET_LASTS
        link = Link(secrets.token_urlsafe(32), clock.now() + lasts, is_an_invitation)
        stored = {"link_digest": digest_of(link.token), "link_expires_at": link.expires_at}
        connection.execute(update(users).filter_by(id=user_id).values(stored))
        said = {"name": person.name, "expires_at": link.expires_at}
        trail.note(connection, "user", user_id, None, said, "invited" if is_an_invitation else "reset_link_made")
    return link

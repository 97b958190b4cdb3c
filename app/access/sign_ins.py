"""A browser's sign-in: a token that stands for a key or a person, and is looked up at every request."""

import secrets
from datetime import timedelta

from sqlalchemy import Connection, bindparam, delete, insert, select, update

from app import clock
from app.access.keys import digest_of, holder_of_key, key_as_actor
from app.audit.trail import Actor
from app.storage.database import Database
from app.storage.tables import HAS_ACCESS, api_keys, sign_ins, users

LASTS = timedelta(days=14)
_STANDS = (sign_ins.c.digest == bindparam("digest"), sign_ins.c.expires_at > bindparam("now"))
_OF_A_KEY = select(api_keys).join(sign_ins).where(*_STANDS, api_keys.c.revoked_at.is_(None))
_OF_A_PERSON = select(users).join(sign_ins, sign_ins.c.user_id == users.c.id).where(*_STANDS, HAS_ACCESS)


def _begin(connection: Connection, lasts: timedelta, **whose: str | None) -> str:
    token = secrets.token_urlsafe(32)
    now = clock.now()
    connection.execute(delete(sign_ins).where(sign_ins.c.expires_at < now))
    connection.execute(insert(sign_ins).values(digest=digest_of(token), expires_at=now + lasts, **whose))
    return token


def with_key(db: Database, key: str) -> str | None:
    """The browser never holds the key itself."""
    holder = holder_of_key(db, key)
    if holder is None:
        return None
    with db.write() as connection:
        return _begin(connection, LASTS, key_id=holder.key_id)


def as_person(connection: Connection, user_id: str, lasts: timedelta = LASTS) -> str:
    connection.execute(update(users).filter_by(id=user_id).values(signed_in_at=clock.now()))
    return _begin(connection, lasts, user_id=user_id)


def holder(db: Database, token: str) -> Actor | None:
    given = {"digest": digest_of(token), "now": clock.now()}
    with db.read() as connection:
        if person := connection.execute(_OF_A_PERSON, given).first():
            return Actor(person.name, None, person.role, person.id)
        return key_as_actor(connection.execute(_OF_A_KEY, given).first())


def end(db: Database, token: str) -> None:
    with db.write() as connection:
        connection.execute(delete(sign_ins).filter_by(digest=digest_of(token)))


def end_all(connection: Connection, user_id: str) -> None:
    connection.execute(delete(sign_ins).filter_by(user_id=user_id))

"""Passwords: setting one, and signing in with one. Nothing here tells a stranger which names exist."""

import secrets
import threading
import unicodedata
from contextlib import suppress
from datetime import timedelta
from functools import cache
from typing import Any

from argon2 import PasswordHasher
from argon2.exceptions import VerificationError
from sqlalchemy import Connection, delete, func, insert, select, update

from app import clock
from app.access import sign_ins
from app.access.keys import digest_of
from app.access.users import login_of, user_row
from app.audit import trail
from app.errors import Invalid, NotFound, TooManyAttempts
from app.storage.database import Database
from app.storage.tables import HAS_ACCESS, sign_in_attempts, users

SHORTEST = 12
_LONGEST = 256
_FEWEST_DIFFERENT = 5  # Characters.
WINDOW = timedelta(minutes=15)
# Wrong passwords within it. A name's own limit is higher, so that one stranger cannot shut its owner out.
_FOR_A_NAME_FROM_ONE_ADDRESS = 5
_FOR_A_NAME = 20
_FROM_ONE_ADDRESS = 50
_hasher = PasswordHasher()  # Argon2id, with the second set of parameters of RFC 9106.
_hashing = threading.Semaphore(2)  # Each takes 64 MB.


def _bytes(password: str) -> bytes:
    """Keyboards differ in how they compose an accent."""
    return unicodedata.normalize("NFKC", password).encode(errors="replace")


def _hash(password: str) -> str:
    with _hashing:
        return _hasher.hash(_bytes(password))


@cache
def _nobody_s_hash() -> str:
    return _hash(secrets.token_urlsafe())


def _matches(stored: str | None, password: str) -> bool:
    """It takes as long for a name that does not exist."""
    stand_in = _nobody_s_hash()
    with _hashing, suppress(VerificationError):
        return _hasher.verify(stored or stand_in, _bytes(password[: _LONGEST + 1]))
    return False


def check_strength(name: str, password: str) -> None:
    if not SHORTEST <= len(password) <= _LONGEST:
        raise Invalid.field("password", f"must have {SHORTEST} to {_LONGEST} characters; a few words will do")
    if len(set(password)) < _FEWEST_DIFFERENT or login_of(password) == login_of(name):
        raise Invalid.field("password", "is too easy to guess")


def _count_attempt(db: Database, login: str, address: str) -> None:
    """Each is counted before it is judged, so that many at once cannot all get through."""
    attempts = sign_in_attempts.c
    now = clock.now()
    with db.write() as connection:
        connection.execute(delete(sign_in_attempts).where(attempts.at < now - WINDOW))
        own = connection.scalar(
            insert(sign_in_attempts).values(login=login, address=address, at=now).returning(attempts.id)
        )
    limits = (
        ((attempts.login == login) & (attempts.address == address), _FOR_A_NAME_FROM_ONE_ADDRESS),
        (attempts.login == login, _FOR_A_NAME),
        (attempts.address == address, _FROM_ONE_ADDRESS),
    )
    with db.write() as connection:
        if all((connection.scalar(select(func.count()).where(which)) or 0) <= most for which, most in limits):
            return
        connection.execute(delete(sign_in_attempts).filter_by(id=own))  # Trying on does not lengthen the wait.
    raise TooManyAttempts(f"There have been too many wrong passwords. Try again in {WINDOW.seconds // 60} minutes.")


def _verified(db: Database, login: str, password: str, address: str) -> Any:
    """The person, if it is their password and they have access."""
    address = digest_of(address)
    _count_attempt(db, login, address)
    with db.read() as connection:
        person = connection.execute(select(users).where(users.c.login == login, HAS_ACCESS)).first()
    if not _matches(person.password_hash if person else None, password):
        return None
    with db.write() as connection:
        connection.execute(delete(sign_in_attempts).filter_by(login=login, address=address))
    return person


def _is_unchanged(connection: Connection, person: Any) -> bool:
    """Since its password was checked, which takes a while. It is locked from here on."""
    now = user_row(connection, person.id, lock=True)
    return now.password_hash == person.password_hash and now.disabled_at is None


def sign_in(db: Database, name: str, password: str, address: str) -> str | None:
    """A token for the browser. `address` is the caller's."""
    if (person := _verified(db, login_of(name), password, address)) is None:
        return None
    with db.write() as connection:
        return sign_ins.as_person(connection, person.id) if _is_unchanged(connection, person) else None


def _store(connection: Connection, person: Any, hashed: str) -> None:
    """Whoever knew the old one is signed out."""
    connection.execute(update(users).filter_by(id=person.id).values(password_hash=hashed, link_digest=None))
    connection.execute(delete(sign_in_attempts).filter_by(login=person.login))
    sign_ins.end_all(connection, person.id)
    trail.note(connection, "user", person.id, None, {"name": person.name}, "password_set")


def set_password(db: Database, user_id: str, password: str) -> None:
    """For the command line, where whoever has the database needs no link."""
    with db.read() as connection:
        person = user_row(connection, user_id)
    check_strength(person.name, password)
    hashed = _hash(password)
    with db.write() as connection:
        _store(connection, person, hashed)


def holder_of_link(connection: Connection, token: str, *, lock: bool = False) -> Any:
    query = select(users).where(
        users.c.link_digest == digest_of(token), users.c.link_expires_at > clock.now(), HAS_ACCESS
    )
    person = connection.execute(query.with_for_update() if lock else query).first()
    if person is None:
        raise NotFound("This link has been used, or has run out. Ask an admin for a new one.")
    return person


def use_link(db: Database, token: str, password: str) -> str:
    """Set the password, and sign its owner in."""
    with db.read() as connection:
        check_strength(holder_of_link(connection, token).name, password)
    hashed = _hash(password)
    with db.write() as connection:
        person = holder_of_link(connection, token, lock=True)
        trail.actor.set(trail.Actor(person.name, None, person.role, person.id))
        _store(connection, person, hashed)
        return sign_ins.as_person(connection, person.id)


def change_password(db: Database, user_id: str, old: str, new: str, address: str) -> str:
    """Returns a new token for this browser."""
    with db.read() as connection:
        known = user_row(connection, user_id)
    check_strength(known.name, new)
    wrong = Invalid.field("old_password", "is not right")
    if (person := _verified(db, known.login, old, address)) is None:
        raise wrong
    hashed = _hash(new)
    with db.write() as connection:
        if not _is_unchanged(connection, person):
            raise wrong
        _store(connection, person, hashed)
        return sign_ins.as_person(connection, person.id)

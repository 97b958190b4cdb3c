"""Remembering which forms have been taken, so that one which is sent again does nothing a second time."""

import hashlib
from datetime import timedelta
from typing import Any

from sqlalchemy import Connection, delete, select, update

from app import clock
from app.storage.database import Database, dumps, insert_if_absent
from app.storage.tables import sent_forms

_REMEMBERED = timedelta(days=90)  # A phone may lie in a drawer with an entry whose answer never came.
_GIVEN_UP_AFTER = timedelta(minutes=5)  # The server that had it has died.


class SentAlready(Exception):
    def __init__(self, path: str | None) -> None:
        self.path = path
        """Where it led the first time. `None` while that is still being handled."""


def digest_of(*parts: object) -> str:
    return hashlib.sha256(dumps(parts).encode()).hexdigest()


def outcome_of(connection: Connection, digest: str) -> dict[str, Any] | None:
    return connection.scalar(select(sent_forms.c.outcome).filter_by(digest=digest))


def _add(connection: Connection, digest: str) -> bool:
    """Whether it is new."""
    now = clock.now()
    is_abandoned = (
        (sent_forms.c.digest == digest)
        & sent_forms.c.outcome.is_(None)
        & (sent_forms.c.sent_at < now - _GIVEN_UP_AFTER)
    )
    connection.execute(delete(sent_forms).where((sent_forms.c.sent_at < now - _REMEMBERED) | is_abandoned))
    adding = insert_if_absent(connection, sent_forms).values(digest=digest, sent_at=now)
    return connection.execute(adding.returning(sent_forms.c.digest)).first() is not None


def remember(connection: Connection, digest: str, outcome: dict[str, Any]) -> None:
    _add(connection, digest)
    connection.execute(update(sent_forms).filter_by(digest=digest).values(outcome=outcome))


def claim(db: Database, digest: str) -> None:
    """Of several requests with one form, only the first gets past this. It must `settle` the claim."""
    with db.write() as connection:
        if not _add(connection, digest):
            raise SentAlready((outcome_of(connection, digest) or {}).get("path"))


def settle(db: Database, digest: str, path: str | None) -> None:
    """With the page that the form has led to, or with `None` if nothing was saved and it may be sent again."""
    with db.write() as connection:
        if path is None:
            connection.execute(delete(sent_forms).filter_by(digest=digest))
        else:
            remember(connection, digest, {"path": path})

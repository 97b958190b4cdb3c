"""API keys, and the roles. Only digests are stored; the keys are random, so a fast hash is enough."""

import hashlib
import secrets
import time
from typing import Any, Literal

from sqlalchemy import bindparam, exists, insert, select, update

from app import clock
from app.audit import trail
from app.errors import NotFound
from app.storage.database import Database
from app.storage.paging import Paging, page
from app.storage.tables import api_keys, users

Role = Literal["read", "write", "admin"]
ROLES: tuple[Role, ...] = ("read", "write", "admin")
REMEMBERED_SECONDS = 0.25
"""How long a server may go by what it last read of the keys. A change waits this out, so it holds once it returns."""
_SHOWN = [api_keys.c[name] for name in ("id", "name", "role", "created_at", "revoked_at")]
_standing = select(*api_keys.c["id", "name", "role"]).where(api_keys.c.revoked_at.is_(None))
_BY_KEY = _standing.where(api_keys.c.digest == bindparam("digest"))
_ANY = select(exists(select(api_keys.c.id)) | exists(select(users.c.id)))


def digest_of(secret: str) -> str:
    return hashlib.sha256(secret.encode(errors="replace")).hexdigest()


def allows(role: str, needed: Role) -> bool:
    return ROLES.index(role) >= ROLES.index(needed)


def create_key(db: Database, role: Role, name: str | None = None) -> dict[str, Any]:
    """The new key's record, with the key itself, which cannot be shown again."""
    key = f"rmn_{secrets.token_urlsafe(32)}"
    record = {"id": secrets.token_hex(6), "name": name, "role": role, "created_at": clock.now(), "revoked_at": None}
    with db.write() as connection:
        connection.execute(insert(api_keys).values(record | {"digest": digest_of(key)}))
        trail.note(connection, "key", str(record["id"]), None, {"name": name, "role": role})
    time.sleep(REMEMBERED_SECONDS)
    return record | {"key": key}


def list_keys(db: Database, paging: Paging) -> dict[str, Any]:
    with db.read() as connection:
        return page(
            connection,
            select(*_SHOWN),
            [api_keys.c.id],
            paging,
            lambda row: {each.name: row._mapping[each] for each in _SHOWN},
        )


def revoke_key(db: Database, key_id: str) -> None:
    with db.write() as connection:
        if not connection.scalar(select(api_keys.c.id).where(api_keys.c.id == key_id)):
            raise NotFound(f"There is no key with the id {key_id!r}. `remnant keys list` shows them.")
        standing = update(api_keys).where(api_keys.c.id == key_id, api_keys.c.revoked_at.is_(None))
        if row := connection.execute(standing.values(revoked_at=clock.now()).returning(api_keys)).first():
            trail.note(connection, "key", key_id, {"name": row.name, "role": row.role}, None, "revoked")
    time.sleep(REMEMBERED_SECONDS)


def is_closed(db: Database) -> bool:
    """Whether there is any key or account. Revoked and disabled ones count: losing the last must not open the door."""
    with db.read() as connection:
        return bool(connection.scalar(_ANY))


def key_as_actor(row: Any) -> trail.Actor | None:
    return trail.Actor(row.name or row.id, row.id, row.role) if row else None


def holder_of_key(db: Database, key: str) -> trail.Actor | None:
    with db.read() as connection:
        return key_as_actor(connection.execute(_BY_KEY, {"digest": digest_of(key)}).first())

"""The audit trail: a row for each change, written in the change's own transaction. Callers leave secrets out."""

from collections.abc import Iterable
from contextvars import ContextVar
from typing import Any, NamedTuple

from pydantic_core import to_jsonable_python
from sqlalchemy import Connection, func, insert, select

from app import clock
from app.storage.paging import Paging, page
from app.storage.tables import api_keys, audit, users


class Actor(NamedTuple):
    name: str
    key_id: str | None = None
    role: str = "admin"
    user_id: str | None = None


ITSELF = Actor("Remnant")
actor: ContextVar[Actor] = ContextVar("actor", default=ITSELF)
"""Set for each request, job and command."""
Fields = dict[str, Any] | None


def _differing(old: dict[str, Any], new: dict[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    before, after = {}, {}
    for name in {**old, **new}:
        was = old.get(name)
        now = new.get(name)
        if isinstance(was, dict) and isinstance(now, dict):
            was, now = _differing(was, now)
        if was != now:
            before[name] = was
            after[name] = now
    return before, after


def note_all(
    connection: Connection, kind: str, changes: Iterable[tuple[str, Fields, Fields]], verb: str | None = None
) -> None:
    """Each change is an id and the fields before and after: `None` before what is new, and after what is gone."""
    rows = []
    who = actor.get()
    now = clock.now()
    for subject, old, new in changes:
        before, after = to_jsonable_python(old), to_jsonable_python(new)
        done = "deleted" if after is None else "changed"
        if before is None:
            done = "created"
        if done == "changed":
            before, after = _differing(before, after)
        if before or after or done != "changed":
            row = {
                "at": now,
                "actor": who.name,
                "key_id": who.key_id,
                "user_id": who.user_id,
                "what": f"{kind}.{verb or done}",
            }
            rows.append(row | {"subject": subject, "before": before, "after": after})
    if rows:
        connection.execute(insert(audit), rows)


def note(connection: Connection, kind: str, subject: str, old: Fields, new: Fields, verb: str | None = None) -> None:
    note_all(connection, kind, [(subject, old, new)], verb)


def list_audit(
    connection: Connection, paging: Paging, kind: str | None = None, subject: str | None = None
) -> dict[str, Any]:
    names = (
        select(table.c.name).where(table.c.id == audit.c.subject, audit.c.what.startswith(prefix)).scalar_subquery()
        for table, prefix in ((users, "user."), (api_keys, "key."))
    )
    query = select(audit, func.coalesce(*names).label("subject_name"))
    if kind:
        query = query.where(audit.c.what.startswith(f"{kind}.", autoescape=True))
    if subject:
        query = query.where(
            (audit.c.subject == subject) | audit.c.subject.in_(select(users.c.id).filter_by(name=subject))
        )

    def item(row: Any) -> dict[str, Any]:
        return {column.name: getattr(row, column.name) for column in audit.c} | {"subject_name": row.subject_name}

    return page(connection, query, [audit.c.id], paging, item, descending=True)

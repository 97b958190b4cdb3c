"""Keeping machines."""

from collections import defaultdict
from typing import Any

from sqlalchemy import ColumnElement, Connection, delete, func, select, update

from app.advice.service import reassess
from app.assets.membership import why_too_dear
from app.audit import trail
from app.engine.common.wording import some_of
from app.errors import Conflict, Invalid, NotFound
from app.machines.schemas import NewMachine
from app.storage.database import Database, insert_if_absent
from app.storage.paging import Paging, page
from app.storage.tables import assessments, assets, machines
from app.web.editing import Edit, resolved

_AFTER_ALL_OTHERS = 99  # As the urgency of a machine with no parts.


def _show(row: Any) -> dict[str, Any]:
    return {column.name: getattr(row, column.name) for column in machines.c}


def _with_parts(connection: Connection, shown: list[dict[str, Any]]) -> list[dict[str, Any]]:
    query = select(assets.c.machine_id, assets.c.id).where(assets.c.machine_id.in_([each["id"] for each in shown]))
    parts = defaultdict(list)
    for machine_id, asset_id in connection.execute(query.order_by(assets.c.id)):
        parts[machine_id].append(asset_id)
    return [each | {"assets": parts[each["id"]]} for each in shown]


def get_machine(connection: Connection, machine_id: str) -> dict[str, Any]:
    row = connection.execute(select(machines).where(machines.c.id == machine_id)).first()
    if row is None:
        raise NotFound(f"There is no machine {machine_id!r}. Create it with PUT /v1/machines/{{id}}, or check the id.")
    return _with_parts(connection, [_show(row)])[0]


def list_machines(connection: Connection, paging: Paging, *, most_urgent_first: bool = False) -> dict[str, Any]:
    keys: list[ColumnElement[Any]] = [machines.c.id]
    if most_urgent_first:
        of_parts = select(func.min(assessments.c.urgency)).join_from(assets, assessments)
        urgency = of_parts.where(assets.c.machine_id == machines.c.id).scalar_subquery()
        keys.insert(0, func.coalesce(urgency, _AFTER_ALL_OTHERS))
    listed = page(connection, select(machines), keys, paging, _show)
    return listed | {"items": _with_parts(connection, listed["items"])}


def ensure_machine(connection: Connection, machine_id: str) -> bool:
    """Whether it is new."""
    statement = insert_if_absent(connection, machines).values(id=machine_id, tags=[])
    is_new = connection.execute(statement.returning(machines.c.id)).first() is not None
    if is_new:
        trail.note(connection, "machine", machine_id, None, {})
    return is_new


def _locked(connection: Connection, machine_id: str) -> dict[str, Any]:
    connection.execute(select(machines.c.id).where(machines.c.id == machine_id).with_for_update())
    return get_machine(connection, machine_id)


def put_machine(
    db: Database, machine_id: str, given: NewMachine | Edit, *, checks_cost: bool = True
) -> tuple[dict[str, Any], bool]:
    """Returns it, and whether it is new."""
    with db.write() as connection:
        is_new = ensure_machine(connection, machine_id)
        old = _locked(connection, machine_id)
        new = resolved(NewMachine, None if is_new else old, given)
        values = new.model_dump() | {"tags": list(dict.fromkeys(new.tags))}
        has_new_cost = checks_cost and new.setup_cost != old["setup_cost"]
        for part in connection.execute(select(assets).where(assets.c.machine_id == machine_id)).all():
            if has_new_cost and (why := why_too_dear(connection, part, new.setup_cost)):
                raise Invalid.field("setup_cost", why)
        connection.execute(update(machines).where(machines.c.id == machine_id).values(values))
        trail.note(connection, "machine", machine_id, old, old | values)
    reassess(db, old["assets"], "settings")
    return old | values, is_new


def delete_machine(db: Database, machine_id: str) -> None:
    with db.write() as connection:
        old = _locked(connection, machine_id)
        if old["assets"]:
            raise Conflict(
                f"The machine still has parts: {some_of(old['assets'])}. Set their machine_id to null, or to another "
                "machine, first."
            )
        trail.note(connection, "machine", machine_id, old, None)
        connection.execute(delete(machines).where(machines.c.id == machine_id))

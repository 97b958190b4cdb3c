"""A machine's visits. Each part keeps its leeway and its visit with its advice, and the machine's plan is their sum."""

from collections import defaultdict
from collections.abc import Collection, Sequence
from datetime import UTC, datetime
from typing import Any, NamedTuple, Self

from pydantic_core import from_json
from sqlalchemy import Connection, bindparam, select

from app.engine.decisions.grouping import EXACT, Leeway, SharedVisit, Steadiness, group_parts
from app.storage.database import dumps
from app.storage.tables import assessments, assets, machines

# A new figure for the saving has every part of the visit advised again, so it must differ by this share of the set-up.
_SAVING_MOVES = 0.25
_PARTS = (
    select(assets.c.id, assets.c.machine_id, machines.c.setup_cost, assessments.c.leeway, assessments.c.visit)
    .join_from(assets, assessments)
    .join(machines, machines.c.id == assets.c.machine_id)
    .order_by(assets.c.pk)
)
_OF_ONE = _PARTS.where(assets.c.machine_id == bindparam("id"))
_OF_MANY = _PARTS.where(assets.c.machine_id.in_(bindparam("ids", expanding=True)))


class Visit(NamedTuple):
    """Times are in seconds, since 1970."""

    time: float
    assets: list[str]
    saving: float
    setup_cost: float
    notice: float
    failed: list[str]

    @classmethod
    def load(cls, stored: str | None) -> Self | None:
        return cls(*from_json(stored)) if stored else None

    def dump(self) -> str:
        return dumps(self)

    @property
    def at(self) -> datetime:
        return datetime.fromtimestamp(round(self.time), UTC)

    @property
    def shown(self) -> dict[str, Any]:
        return {"at": self.at, "assets": self.assets, "saving": self.saving}


def parts_of(connection: Connection, machine_ids: Collection[str]) -> dict[str, list[Any]]:
    """By machine: rows of `id`, `setup_cost`, `leeway` and `visit`."""
    ids = list(machine_ids)
    by_machine = defaultdict(list)
    query, given = (_OF_ONE, {"id": ids[0]}) if len(ids) == 1 else (_OF_MANY, {"ids": ids})
    for row in connection.execute(query, given) if ids else ():
        by_machine[row.machine_id].append(row)
    return by_machine


def plan_visits(
    parts: Sequence[Any], fresh: dict[str, Leeway | None], now: datetime, steadiness: Steadiness
) -> dict[str, str | None]:
    """Each part's visit, as it is stored. `fresh` has the leeways that are newer than the rows'."""
    setup = parts[0].setup_cost or 0.0
    known = {row.id: row.leeway and Leeway.from_bytes(row.leeway) for row in parts if row.id not in fresh} | fresh
    leeways = {row.id: leeway for row in parts if setup and (leeway := known[row.id])}
    names = list(leeways)

    members: dict[str, list[int]] = defaultdict(list)
    for row in parts:
        if row.visit and row.id in leeways:
            members[row.visit].append(names.index(row.id))
    before = {tuple(indices): Visit(*from_json(text)) for text, indices in members.items()}
    standing = [SharedVisit(visit.time, indices, visit.saving) for indices, visit in before.items()]

    planned: dict[str, str | None] = dict.fromkeys(known)
    for group in group_parts(list(leeways.values()), setup, now.timestamp(), standing, steadiness):
        own = {names[index]: leeways[names[index]] for index in group.parts}
        notice = max(each.notice for each in own.values())
        failed = [name for name, each in own.items() if each.is_down]
        visit = Visit(group.at, list(own), group.saving, setup, notice, failed)
        old = before.get(group.parts)
        leeway = (steadiness.to_move if steadiness == EXACT else _SAVING_MOVES) * setup
        if (
            old
            and abs(old.saving - visit.saving) < leeway
            and old == visit._replace(saving=old.saving, notice=old.notice)
        ):
            visit = old
        planned |= dict.fromkeys(own, visit.dump())
    return planned

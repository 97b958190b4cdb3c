"""What an asset must satisfy to be part of a machine."""

from typing import Any

from sqlalchemy import Connection, func, select

from app.engine.common.wording import number
from app.errors import Invalid
from app.history.loading import load_type
from app.history.records import Asset
from app.storage.tables import assets, machines

MAX_PARTS = 100
"""Their visits are planned together at every reading."""


def why_too_dear(connection: Connection, part: Any, setup_cost: float | None) -> str | None:
    """`part` is an asset or its row."""
    preventive = load_type(connection, part.type_id).spec.with_costs(part.costs).costs.preventive
    if setup_cost is None or preventive is None or setup_cost <= preventive:
        return None
    return (
        f"the set-up cost of {number(setup_cost, 4)} is more than the whole preventive cost of {part.id!r}, "
        f"{number(preventive, 4)}. It is the share of each part's costs.preventive that a visit pays only once, so "
        "lower it, or count it in that cost"
    )


def check_membership(connection: Connection, asset: Asset) -> None:
    """The lock keeps the machine from being deleted meanwhile."""
    query = select(machines).where(machines.c.id == asset.machine_id)
    machine = connection.execute(query.with_for_update(read=True, key_share=True)).first()
    if machine is None:
        raise Invalid.field(
            "machine_id", f"there is no machine {asset.machine_id!r}; create it with PUT /v1/machines/{{id}} first"
        )
    if why := why_too_dear(connection, asset, machine.setup_cost):
        raise Invalid.field("machine_id", why)
    others = select(func.count()).where(assets.c.machine_id == machine.id, assets.c.pk != asset.pk)
    if (connection.scalar(others) or 0) >= MAX_PARTS:
        raise Invalid.field("machine_id", f"the machine has {MAX_PARTS} parts, which is the limit; split it")

"""One reading of a machine, shared out among its parts."""

from collections.abc import Collection, Sequence
from dataclasses import replace

from sqlalchemy import Connection, select

from app.engine.asset_type import units_per_day
from app.engine.common.wording import some_of
from app.errors import Invalid
from app.history.position import Position
from app.history.records import Reading
from app.storage.database import chunks
from app.storage.tables import assets, machines

_HOW_TO_NAME = (
    "A part takes the sensors in its type's signal.weights, signal.sensors and signal.context, its own signal.sensor, "
    "or one named as it is."
)


def machines_among(connection: Connection, ids: Collection[str]) -> set[str]:
    """Those of the ids that are a machine's, and no asset's."""
    if not connection.scalar(select(machines.c.id).limit(1)):
        return set()
    query = select(machines.c.id).where(~select(assets.c.pk).where(assets.c.id == machines.c.id).exists())
    return {
        each for some in chunks(list(ids), 5000) for each in connection.scalars(query.where(machines.c.id.in_(some)))
    }


def _check(parts: Sequence[Position], reading: Reading) -> None:
    if not parts:
        raise Invalid("The machine has no parts yet. Give assets its id as their machine_id.")
    if reading.given_age is not None:
        raise Invalid.field("age", "is one part's, and a machine's parts differ; send at or meter")
    units = {units_per_day(unit) or unit.lower(): unit for unit in (each.type.spec.time_unit for each in parts)}
    if reading.meter is not None and len(units) > 1:
        raise Invalid.field(
            "meter",
            f"cannot be for all the parts, as their types count time in {some_of(sorted(units.values()))}; "
            "send at alone, or give the types one time_unit. Nothing was stored",
        )


def _measured_for(part: Position, reading: Reading) -> tuple[Reading, set[str]]:
    """The reading with only what the part measures, and the sensors that this takes."""
    spec = part.spec
    sensors = reading.sensors or {}
    asset = part.asset
    bare = replace(reading, value=None, label=None, sensors=None)
    rule = spec.signal.running
    taken = {rule.sensor} & sensors.keys() if rule and rule.sensor else set()
    if rule and rule.sensor in sensors and reading.running is None:
        bare.running = sensors[rule.sensor] > rule.above
    context = {name: sensors[name] for name in spec.signal.context or () if name in sensors}
    named = dict.fromkeys([*spec.sensors, *(spec.signal.sensors or ())])
    own = {name: sensors[name] for name in named if name in sensors}
    own_name = next(
        (name for name in (asset.id, asset.id.removeprefix(f"{asset.machine_id}/")) if name in sensors), None
    )
    if own_name and not spec.sensors:
        if not context and not own:
            return replace(bare, value=sensors[own_name]), taken | {own_name}
        own[own_name] = sensors[own_name]
    if spec.sensors or own or context:
        own |= context
        return replace(bare, sensors=own if own.keys() - taken or context else None), taken | own.keys()
    return replace(bare, value=reading.value, label=reading.label), taken


def share_out(parts: Sequence[Position], reading: Reading) -> tuple[list[tuple[Position, Reading]], list[str]]:
    """Each part's share, and the sensors that no part takes.

    The meter and the running state go to all. A plain value goes to the parts that name no sensor.
    """
    _check(parts, reading)
    shares = []
    used = set[str]()
    for part in parts:
        own, taken = _measured_for(part, reading)
        used |= taken
        # A part that is counted in cycles learns nothing from a time alone, and must not cost the others the reading.
        can_be_aged = own.meter is not None or part.type.spec.usage is not None
        if own.has_values or own.meter is not None or (own.running is not None and can_be_aged):
            shares.append((part, own))
    unused = sorted((reading.sensors or {}).keys() - used)
    if reading.has_values and not reading.sensors and not any(each.has_values for _, each in shares):
        unused = ["value"]
    if reading.has_values and not reading.sensors:
        judged = {part.asset.type_id for part, own in shares if own.has_values and part.spec.signal.has_limits}
        if len(judged) > 1:
            raise Invalid.field(
                "value",
                f"could be for parts of the types {some_of(sorted(judged))}, which have limits of their own; "
                "send it in values, under the part's id. Nothing was stored",
            )
    if not shares:
        raise Invalid(f"No part takes {some_of(unused) or 'any of it'}, so nothing was stored. {_HOW_TO_NAME}")
    return shares, unused


def unused_warning(sensors: Collection[str]) -> list[str]:
    return [f"No part takes {some_of(sorted(sensors))}, so that was not stored. {_HOW_TO_NAME}"] if sensors else []

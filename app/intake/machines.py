"""One reading of a machine, shared out among its parts."""

from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import NamedTuple

from sqlalchemy import Connection, select

from app.advice.service import Adviser, advising
from app.advice.visits import parts_of
from app.engine.asset_type import units_per_day
from app.engine.wording import some_of
from app.errors import Invalid, Problem
from app.history import rules, store
from app.history.position import Position
from app.history.records import Reading
from app.intake.ingest import Intake, Mode, Outcome, Result
from app.storage.database import Database, chunks
from app.storage.tables import assets, machines

_MACHINES_AT_ONCE = 50
_HOW_TO_NAME = "A part takes the sensors in its type's signal.weights, its own signal.sensor, or one named as it is."


class Shares(NamedTuple):
    readings: dict[str, Reading]
    """By part."""
    unused: list[str]
    """The sensors that no part takes."""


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
    if spec.sensors:
        own = {name: sensors[name] for name in spec.sensors if name in sensors}
        return replace(bare, sensors=own if own.keys() - taken else None), taken | own.keys()
    for name in (asset.id, asset.id.removeprefix(f"{asset.machine_id}/")):
        if name in sensors:
            return replace(bare, value=sensors[name]), taken | {name}
    return replace(bare, value=reading.value, label=reading.label), taken


def share_out(parts: Sequence[Position], reading: Reading) -> Shares:
    """The meter and the running state go to all. A plain value goes to the parts that name no sensor."""
    _check(parts, reading)
    shares = {}
    used = set[str]()
    for part in parts:
        own, taken = _measured_for(part, reading)
        used |= taken
        # A part that is counted in cycles learns nothing from a time alone, and must not cost the others the reading.
        can_be_aged = own.meter is not None or part.type.spec.usage is not None
        if own.has_values or own.meter is not None or (own.running is not None and can_be_aged):
            shares[part.asset.id] = own
            try:
                rules.check(part, replace(own))
            except Invalid as error:
                raise Invalid(f"For the part {part.asset.id!r}, {error.detail}", error.errors) from None
    unused = sorted((reading.sensors or {}).keys() - used)
    if reading.has_values and not reading.sensors and not any(each.has_values for each in shares.values()):
        unused = ["value"]
    if not shares:
        raise Invalid(f"No part takes {some_of(unused) or 'any of it'}, so nothing was stored. {_HOW_TO_NAME}")
    return Shares(shares, unused)


def unused_warning(sensors: Collection[str]) -> list[str]:
    return [f"No part takes {some_of(sorted(sensors))}, so that was not stored. {_HOW_TO_NAME}"] if sensors else []


def _locked_parts(adviser: Adviser, machine_ids: Collection[str]) -> dict[str, list[Position]]:
    asset_ids = [row.id for rows in parts_of(adviser.connection, machine_ids).values() for row in rows]
    found = defaultdict(list)
    for position in store.positions(adviser.connection, asset_ids).values():
        found[position.asset.machine_id or ""].append(position)
    return found


def add_machine_reading(
    db: Database, machine_id: str, reading: Reading, mode: Mode
) -> tuple[dict[str, Outcome], list[str]]:
    """For all its parts, or for none. Returns each part's reading as stored, and warnings."""
    with advising(db) as adviser:
        parts = _locked_parts(adviser, [machine_id])[machine_id]
        shares = share_out(parts, reading)
        intake = Intake(adviser.connection, adviser.now, mode)
        outcomes = {}
        for part in (each for each in parts if each.asset.id in shares.readings):
            (result,) = intake.add(part, [shares.readings[part.asset.id]])
            if isinstance(result, Problem):
                raise type(result)(f"For the part {part.asset.id!r}: {result.detail}", result.errors)
            outcomes[part.asset.id] = result
        intake.flush(with_ids=True)
        adviser.advise(intake.changed.values(), intake.cause)
    return outcomes, unused_warning(shares.unused)


def _together(results: Sequence[Result]) -> Result:
    problems = [each for each in results if isinstance(each, Problem)]
    return (
        problems[0]
        if problems
        else max((each for each in results if isinstance(each, Outcome)), key=lambda each: each.is_new)
    )


def _take_in(intake: Intake, parts: Sequence[Position], readings: Sequence[Reading], unused: set[str]) -> list[Result]:
    shared: list[Shares | Problem] = []
    for reading in readings:
        try:
            shared.append(share_out(parts, reading))
        except Invalid as error:
            shared.append(error)
    good = [each for each in shared if isinstance(each, Shares)]
    unused.update(name for each in good for name in each.unused)
    results: dict[Reading, Result] = {}
    for part in parts:
        own = [each.readings[part.asset.id] for each in good if part.asset.id in each.readings]
        results.update(zip(own, intake.add(part, own), strict=True))
    return [
        each if isinstance(each, Problem) else _together([results[own] for own in each.readings.values()])
        for each in shared
    ]


def add_machine_readings(
    db: Database, by_machine: dict[str, list[Reading]], mode: Mode, *, dry_run: bool = False
) -> tuple[dict[Reading, Result], list[str]]:
    """Each reading's result, and warnings. One bad reading never fails the rest."""
    results: dict[Reading, Result] = {}
    unused: set[str] = set()
    for some in chunks(list(by_machine), _MACHINES_AT_ONCE):
        with advising(db) as adviser:
            parts = _locked_parts(adviser, some)
            intake = Intake(adviser.connection, adviser.now, mode)
            for machine_id in some:
                readings = by_machine[machine_id]
                results.update(zip(readings, _take_in(intake, parts[machine_id], readings, unused), strict=True))
            if dry_run:
                adviser.connection.rollback()
                continue
            intake.flush()
            adviser.advise(intake.changed.values(), intake.cause)
    return results, unused_warning(unused)

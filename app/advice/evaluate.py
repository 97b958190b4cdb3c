"""Advice for a type and readings that are not stored."""

from dataclasses import replace
from itertools import chain
from typing import Annotated, Any

from pydantic import Field

from app import clock
from app.advice.answers import compose
from app.advice.assessing import situation_of
from app.advice.service import load_rule
from app.engine.asset_type import AssetType
from app.engine.common.fields import Flag, NonNegative, Spec
from app.engine.common.lockstep import alone
from app.engine.common.wording import some_of
from app.engine.curves import curves
from app.engine.decisions.long_run import with_long_run
from app.engine.direction import with_direction
from app.engine.spec.duty import AttributeValues, known
from app.engine.stopping_rule import rule_key
from app.errors import Invalid
from app.history import rules
from app.history.direction import start_of
from app.history.position import Position, blank_position, type_version
from app.history.records import Asset, Reading, Record
from app.history.schemas import NewEvent, NewReading
from app.history.timeline import lay_out
from app.site.plant import load_plant
from app.storage.database import Database

MAX_READINGS = 100_000


class Question(Spec):
    type: AssetType
    readings: Annotated[list[NewReading], Field(max_length=MAX_READINGS, fail_fast=True)] = Field(default_factory=list)
    events: Annotated[list[NewEvent], Field(max_length=1000, fail_fast=True)] = Field(default_factory=list)
    """Such as a repair, or the spare's order."""
    age: NonNegative | None = None
    """The age to answer for, given that the part has survived to it. By default, that of the last record."""
    installed_at: clock.PastTime | None = None
    attributes: AttributeValues | None = None
    """For a type with a `duty`. Ask twice, to see what a lighter one would gain."""
    curves: Flag = False


def evaluate(db: Database, question: Question) -> dict[str, Any]:
    now = clock.now()
    spec = with_long_run(question.type)
    asset = Asset("", "", installed_at=question.installed_at, attributes=known(question.attributes))
    position = blank_position(asset, type_version(spec.model_dump_json(), 0))
    readings = [each.record(now) for each in question.readings]
    events = [each.record(now) for each in question.events]
    groups: dict[str, list[Any]] = {"readings": readings, "events": events}
    for name, records in groups.items():
        for index, record in enumerate(records):
            _check(position, record, f"{name}/{index}")
    for event_id, event in enumerate(events, 1):
        event.id = event_id
    timeline = lay_out(position.asset, spec, events, readings)
    if len(distinct := _distinct(readings)) < len(readings):
        timeline = lay_out(position.asset, spec, events, distinct, timeline.lives)
    position.replay(timeline)
    starts = (start_of(spec.signal, timeline.readings[life.number], life.start_is_assumed) for life in timeline.lives)
    if (turned := with_direction(spec, chain.from_iterable(starts))).signal != spec.signal:
        spec = turned
        position.type = type_version(spec.model_dump_json(), 0)
        timeline = lay_out(position.asset, spec, events, distinct, timeline.lives)
        position.replay(timeline)
    if question.age is not None and question.age < position.track.age:
        raise Invalid.field(
            "age", f"is before the last reading, at {position.track.age:.12g}; leave out the later readings"
        )
    rule = None
    if key := rule_key(spec):
        with db.read() as connection:
            rule = load_rule(db, connection, key)
    # The question is about an age, not about today, so the clock plays no part.
    own = spec.with_attributes(asset.attributes)
    situation = alone(situation_of(position, own, clock.EARLIEST, age=question.age or 0.0, rule=rule))
    situation = replace(situation, plant=load_plant(db))
    if unused := [
        name for name in asset.attributes or () if not (spec.duty and spec.takes_duty and name in spec.duty.effects)
    ]:
        situation = situation.with_note(
            f"The type's duty has no effect for {some_of(unused)}, so that changes nothing. A fit learns it."
        )
    status, recommendation = compose.answers(situation)
    answer = {
        "status": status,
        "recommendation": recommendation,
    }
    return answer | {"curves": curves(situation.assessment) if question.curves else None}


def _check(position: Position, record: Record, path: str) -> None:
    try:
        rules.check(position, record, may_wait_for_life=True)
    except Invalid as error:
        raise Invalid.field(f"{path}/{error.errors[0].field}", error.errors[0].detail) from None


def _distinct(readings: list[Reading]) -> list[Reading]:
    moments = rules.Moments()
    kept = []
    for index, reading in enumerate(readings):
        twin = moments.twin(reading)
        if twin is None:
            moments.add(reading)
            kept.append(reading)
        elif rules.compare(twin, reading) == "differs":
            raise Invalid.field(
                f"readings/{index}", "gives another value for the moment of an earlier reading; keep one"
            )
        elif twin.sensors and reading.sensors:
            twin.sensors |= reading.sensors
    return kept

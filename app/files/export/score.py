"""The scorecard's forecasts, the responses and the cases, in an export. Lives go by number, as ids do not last."""

import base64
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Annotated, Any

from pydantic import Base64Bytes, BaseModel, Field
from pydantic_core import to_json
from sqlalchemy import Connection, delete, insert, select, update

from app import clock
from app.advice.cases import ClosedBy
from app.advice.forecasts import KEPT_SIZES, Kept
from app.advice.service import advising
from app.advice.standing_response import Ending, Kind, PlannedTask, Standing, load_standing
from app.assets.types import model_since
from app.engine.common.fields import Spec, Text, Word
from app.engine.monitoring.condition import Finding
from app.errors import validated
from app.history import loading, store
from app.history.position import Position
from app.storage.database import Database
from app.storage.tables import assessments, asset_types, assets, cases, forecasts, responses

SCORE_FILE = "score.jsonl"
_ASSETS_AT_ONCE = 500  # So that an export's memory does not grow with the fleet.


class _Forecast(Spec):
    life: int
    is_of_present_model: bool
    data: Base64Bytes


class _Response(Spec):
    response: Kind
    until: clock.Time | None
    reference: Word | None
    note: Text | None
    actor: Text
    created_at: clock.Time
    ended_at: clock.Time | None
    ended_by: Ending | None
    accept_risk: bool = False
    task: PlannedTask | None = None


class _KeptResponse(_Response):
    life: int | None = None
    standing: Standing | None = None
    """As it stood in that life when it ended."""


class _Case(Spec):
    life: int
    since_age: float | None
    opened_age: float
    opened_at: clock.Time
    sensors: list[Word]
    reason: Annotated[str, Field(max_length=100_000)]
    closed_at: clock.Time | None
    closed_by: ClosedBy | None
    finding: Finding | None


class _Standing(BaseModel):
    standing: Standing


class ScoreLine(Spec):
    asset_id: Word
    forecasts: list[_Forecast]
    responses: Annotated[list[_KeptResponse], Field(max_length=100_000)]
    standing: dict[str, Any] | None
    cases: list[_Case] | None = None


def read_standing(stored: dict[str, Any], position: Position) -> Standing:
    """Release 0.2.0 noted less of how the part stood. Its answers are taken to cover the alarms that stand now."""
    if isinstance(then := stored.get("then"), dict):
        then = {"is_in_doubt": False, "departure": None, "readings": 0} | then
        if then.get("alarms") is None:
            then |= {"alarms": position.condition.alarms, "last_age": position.track.last_age or 0.0}
        stored = stored | {"then": then}
    return validated(_Standing, {"standing": stored}).standing


def _since(connection: Connection) -> dict[str, int]:
    return {each: model_since(connection, each).version for each in list(connection.scalars(select(asset_types.c.id)))}


def _by_asset(connection: Connection, table: Any, pks: list[int]) -> dict[int, list[Any]]:
    by_asset = defaultdict(list)
    for row in connection.execute(select(table).where(table.c.asset_pk.in_(pks)).order_by(table.c.id)):
        by_asset[row.asset_pk].append(row)
    return by_asset


def _exported(answer: Any, life_numbers: dict[int, int]) -> dict[str, Any]:
    own = {name: getattr(answer, name) for name in _Response.model_fields}
    ended = load_standing(answer.standing) if answer.ended_at else None
    life = ended and life_numbers.get(ended.then.opened_by or 0)
    return own | {"life": life, "standing": ended} if life else own


def _restore_response(connection: Connection, asset_pk: int, kept: _KeptResponse, openers: dict[int, int]) -> int:
    """Returns its id."""
    row = {name: getattr(kept, name) for name in _Response.model_fields} | {"asset_pk": asset_pk}
    row["task"] = kept.task or ("replace" if kept.response == "planned" else None)
    row_id: int = connection.execute(insert(responses).values(row).returning(responses.c.id)).scalar_one()
    if kept.standing and kept.life in openers:
        then = replace(kept.standing.then, opened_by=openers[kept.life] or None)
        ended = replace(kept.standing, id=row_id, then=then)
        connection.execute(update(responses).filter_by(id=row_id).values(standing=ended.dump()))
    return row_id


def _line(
    connection: Connection, asset: Any, kept: list[Any], answers: list[Any], called: list[Any], since: int
) -> bytes:
    numbers = {life.opened_by or 0: life.number for life in store.load_lives(connection, asset.pk)}
    given = [(Kept.from_bytes(each.forecast), each.forecast) for each in kept]
    line = {
        "asset_id": asset.id,
        "forecasts": [
            {
                "life": numbers[each.opened_by],
                "is_of_present_model": each.type_version >= since,
                "data": base64.b64encode(data),
            }
            for each, data in given
            if each.opened_by in numbers
        ],
        "responses": [_exported(each, numbers) for each in answers],
        "standing": load_standing(asset.response),
        "cases": [{name: getattr(each, name) for name in _Case.model_fields} for each in called],
    }
    return to_json(line) + b"\n"


def score_lines(connection: Connection) -> Iterator[bytes]:
    """One for each asset that has more to say than its present forecast."""
    last = 0
    since = _since(connection)
    query = select(*assets.c["pk", "id", "type_id"], assessments.c.response).join(assessments).order_by(assets.c.pk)
    while rows := connection.execute(query.where(assets.c.pk > last).limit(_ASSETS_AT_ONCE)).all():
        last = rows[-1].pk
        pks = [row.pk for row in rows]
        kept, answers, called = (_by_asset(connection, table, pks) for table in (forecasts, responses, cases))
        for row in rows:
            if len(kept[row.pk]) > 1 or answers[row.pk] or called[row.pk]:
                yield _line(connection, row, kept[row.pk], answers[row.pk], called[row.pk], since[row.type_id])


def _restore(db: Database, line: ScoreLine, since: dict[str, int]) -> None:
    with advising(db) as adviser:
        connection = adviser.connection
        position = loading.position(adviser.connection, line.asset_id)
        pk = position.asset.pk
        openers = {life.number: life.opened_by or 0 for life in store.load_lives(connection, pk)}
        version = since[position.asset.type_id]
        kept = [
            Kept.from_bytes(each.data)._replace(
                opened_by=openers[each.life], type_version=version * each.is_of_present_model
            )
            for each in line.forecasts
            if each.life in openers and len(each.data) in KEPT_SIZES
        ]
        connection.execute(delete(forecasts).where(forecasts.c.asset_pk == pk))
        if kept:
            connection.execute(insert(forecasts), [{"asset_pk": pk, "forecast": each.to_bytes()} for each in kept])
        if line.cases:  # They replace the one that restoring its readings may have opened.
            connection.execute(delete(cases).where(cases.c.asset_pk == pk))
            connection.execute(insert(cases), [dict(each) | {"asset_pk": pk} for each in line.cases])
        standing_id = None
        for each in line.responses:
            row_id = _restore_response(connection, pk, each, openers)
            standing_id = standing_id if each.ended_at else row_id
        if line.standing and standing_id:
            standing = read_standing(line.standing, position)
            then = replace(standing.then, opened_by=position.current.life.opened_by)
            response = replace(standing, id=standing_id, then=then)
            adviser.advise_on(replace(adviser.situation(position), response=response), "response")


def restore_score(db: Database, lines: Iterable[ScoreLine]) -> None:
    with db.read() as connection:
        since = _since(connection)
    for line in lines:
        _restore(db, line, since)

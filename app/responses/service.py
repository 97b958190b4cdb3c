"""Giving, withdrawing and listing responses."""

import re
from dataclasses import replace
from datetime import date, datetime
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, model_validator
from sqlalchemy import Connection, insert, select

from app import clock
from app.advice.answers.concerns import concerns
from app.advice.queries import current_situation
from app.advice.service import Advice, Adviser, advising
from app.advice.situation import Situation
from app.advice.standing_response import Kind, PlannedTask, Standing
from app.audit import trail
from app.engine.common.fields import Flag, Spec, Text, Word, invalid
from app.errors import Conflict, Invalid, NotFound
from app.history import loading
from app.history.listing import asset_pk
from app.storage.database import Database
from app.storage.paging import Paging, page
from app.storage.tables import responses

_WATCHED_SHARE = 0.05  # Of a typical life: how far ahead the risk of a part is watched, if its response has no date.


def _day_or_time(given: Any) -> Any:
    if isinstance(given, str) and re.fullmatch(r"(19|2[0-2])\d\d-\d\d-\d\d", given, re.ASCII):
        return date.fromisoformat(given)
    return clock.parse_time(given)


class NewResponse(Spec):
    response: Kind
    until: Annotated[datetime | date, BeforeValidator(_day_or_time)] | None = None
    """A time, or a day, which lasts to its end by the plant's clock. A dismissal may do without."""
    reference: Word | None = None
    """Such as the work order's number."""
    note: Text | None = None
    """For a dismissal, its reason."""
    task: PlannedTask | None = None
    """What a plan is for. By default it is a repair if that is the advice, and otherwise a replacement."""
    accept_risk: Flag = False
    """The date stands in spite of its warnings. Without it, the asset stays in need of attention."""

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        if self.response != "dismissed" and self.until is None:
            raise invalid("until", f"is required for work that is {self.response}")
        if self.response == "dismissed" and not (self.note or "").strip():
            raise invalid("note", "is required, to say why the advice is dismissed")
        if self.task and self.response != "planned":
            raise invalid("task", "is only for work that is planned")
        return self


def _show(row: Any) -> dict[str, Any]:
    return {
        column.name: getattr(row, column.name) for column in responses.c if column.name not in ("asset_pk", "standing")
    }


def _stored(connection: Connection, response_id: int) -> dict[str, Any]:
    return _show(connection.execute(select(responses).where(responses.c.id == response_id)).one())


def _with_response(adviser: Adviser, situation: Situation, new: NewResponse) -> tuple[Situation, Standing]:
    """As if it stood. It has no id yet."""
    until = new.until if new.until is None or isinstance(new.until, datetime) else situation.plant.end_of(new.until)
    if until is not None and until <= situation.now:
        raise Invalid.field("until", "must be in the future")
    typical = situation.position.type.typical_life or situation.assessment.age
    span = max(situation.assessment.interval, _WATCHED_SHARE * typical)
    given: dict[str, Any] = new.model_dump() | {
        "until": until,
        "task": new.task or ("repair" if (new.response, situation.action) == ("planned", "repair") else "replace"),
        "actor": trail.actor.get().name,
        "created_at": situation.now,
    }
    standing = Standing(id=0, span=span, then=situation.seen(until, span), **given)
    answered = adviser.with_its_share(replace(situation, response=standing))
    if answered.set_for:  # Its own date takes it out of any visit, which may change what is due.
        standing = replace(standing, then=answered.seen(until, span))
    return replace(answered, response=standing), standing


def warnings_about(db: Database, asset_id: str, new: NewResponse) -> list[str]:
    """What would be wrong with its date. Nothing is stored."""
    with db.read() as connection:
        adviser = Adviser(db, connection, clock.now())
        situation, _ = _with_response(
            adviser, adviser.situation(loading.position(connection, asset_id, lock=False)), new
        )
    return list(concerns(situation).values())


def _as_given(standing: Standing) -> dict[str, Any]:
    given = {name: getattr(standing, name) for name in NewResponse.model_fields}
    return given if standing.response == "planned" else given | {"task": None}


def _is_a_repeat(old: Standing, new: Standing) -> bool:
    """A system that sends its work orders again must not take back a person's acceptance."""
    is_same = all(
        getattr(old, name) == getattr(new, name) for name in ("response", "until", "reference", "note", "task")
    )
    return is_same and set(new.accepted) <= set(old.accepted)


def respond_to(db: Database, asset_id: str, new: NewResponse) -> tuple[dict[str, Any], bool, Advice]:
    """Returns the response, whether it is new, and the advice. The standing one again changes nothing."""
    with advising(db) as adviser:
        before = adviser.situation(loading.position(adviser.connection, asset_id)).with_response_reviewed()
        after, standing = _with_response(adviser, before, new)
        if new.accept_risk:
            standing = replace(standing, accepted=tuple(concerns(after)))
        if (old := before.response) and _is_a_repeat(old, standing):
            return _stored(adviser.connection, old.id), False, adviser.advise_on(before, "time")
        if old:
            adviser.end_response(asset_id, old, "superseded")

        given = _as_given(standing)
        row = given | {"actor": standing.actor, "created_at": standing.created_at, "asset_pk": before.position.asset.pk}
        response_id = adviser.connection.execute(insert(responses).values(row).returning(responses.c.id)).scalar_one()
        trail.note(adviser.connection, "response", asset_id, None, given)
        after = replace(after, response=replace(standing, id=response_id))
        return _stored(adviser.connection, response_id), True, adviser.advise_on(after, "response")


def accept_risk(db: Database, asset_id: str, response_id: int) -> None:
    """Give the standing response again, in the name of whoever accepts its warnings."""
    old = current_situation(db, asset_id).response
    if old is None or old.id != response_id:
        raise Conflict("That response has ended or been changed. Look at the present one first.")
    respond_to(db, asset_id, NewResponse(**_as_given(old) | {"accept_risk": True}))


def withdraw_response(db: Database, asset_id: str, response_id: int) -> tuple[dict[str, Any], Advice]:
    with advising(db) as adviser:
        situation = adviser.situation(loading.position(adviser.connection, asset_id))
        if situation.response is None or situation.response.id != response_id:
            raise NotFound(f"Asset {asset_id!r} has no standing response {response_id}. It may have ended.")
        advice = adviser.advise_on(
            replace(situation, response=None, ended=(situation.response, "withdrawn")), "response"
        )
        return _stored(adviser.connection, response_id), advice


def list_responses(connection: Connection, asset_id: str, paging: Paging) -> dict[str, Any]:
    query = select(responses).where(responses.c.asset_pk == asset_pk(connection, asset_id))
    return page(connection, query, [responses.c.id], paging, _show, descending=True)

"""Giving, withdrawing and listing responses."""

import re
from dataclasses import replace
from datetime import date, datetime
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, model_validator
from sqlalchemy import Connection, insert, select

from app import clock
from app.advice.service import Advice, advising
from app.advice.standing_response import Kind, Standing
from app.audit import trail
from app.engine.common.fields import Spec, Text, Word, invalid
from app.errors import Invalid, NotFound
from app.history import store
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

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        if self.response != "dismissed" and self.until is None:
            raise invalid("until", f"is required for work that is {self.response}")
        if self.response == "dismissed" and not (self.note or "").strip():
            raise invalid("note", "is required, to say why the advice is dismissed")
        return self


def _show(row: Any) -> dict[str, Any]:
    return {column.name: getattr(row, column.name) for column in responses.c if column.name != "asset_pk"}


def _stored(connection: Connection, response_id: int) -> dict[str, Any]:
    return _show(connection.execute(select(responses).where(responses.c.id == response_id)).one())


def respond_to(db: Database, asset_id: str, new: NewResponse) -> tuple[dict[str, Any], bool, Advice]:
    """Returns the response, whether it is new, and the advice. The standing one again changes nothing."""
    with advising(db) as adviser:
        situation = adviser.situation(store.position(adviser.connection, asset_id))
        until = new.until if new.until is None or isinstance(new.until, datetime) else adviser.plant.end_of(new.until)
        if until is not None and until <= adviser.now:
            raise Invalid.field("until", "must be in the future")
        given = new.model_dump() | {"until": until}
        situation = situation.with_response_reviewed()
        old = situation.response
        if old and all(getattr(old, name) == value for name, value in given.items()):
            return _stored(adviser.connection, old.id), False, adviser.advise_on(situation, "time")
        if old:
            adviser.end_response(asset_id, old, "superseded")

        row: dict[str, Any] = given | {"actor": trail.actor.get().name, "created_at": adviser.now}
        adding = insert(responses).values(row | {"asset_pk": situation.position.asset.pk}).returning(responses.c.id)
        response_id = adviser.connection.execute(adding).scalar_one()
        trail.note(adviser.connection, "response", asset_id, None, given)
        typical = situation.position.type.typical_life or situation.assessment.age
        span = max(situation.assessment.interval, _WATCHED_SHARE * typical)
        situation = replace(
            situation, response=Standing(id=response_id, span=span, then=situation.seen(until, span), **row)
        )
        return _stored(adviser.connection, response_id), True, adviser.advise_on(situation, "response")


def withdraw_response(db: Database, asset_id: str, response_id: int) -> tuple[dict[str, Any], Advice]:
    with advising(db) as adviser:
        situation = adviser.situation(store.position(adviser.connection, asset_id))
        if situation.response is None or situation.response.id != response_id:
            raise NotFound(f"Asset {asset_id!r} has no standing response {response_id}. It may have ended.")
        advice = adviser.advise_on(
            replace(situation, response=None, ended=(situation.response, "withdrawn")), "response"
        )
        return _stored(adviser.connection, response_id), advice


def list_responses(connection: Connection, asset_id: str, paging: Paging) -> dict[str, Any]:
    query = select(responses).where(responses.c.asset_pk == asset_pk(connection, asset_id))
    return page(connection, query, [responses.c.id], paging, _show, descending=True)

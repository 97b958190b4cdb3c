"""Lists in pages. A cursor holds the sort key of the last row, so a page costs the same however deep it lies."""

import base64
import json
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

from sqlalchemy import ColumnElement, Connection, Row, Select, literal, tuple_

from app.errors import Invalid

MAX_LIMIT = 10_000


class Paging(NamedTuple):
    limit: int = 100
    cursor: str | None = None


def _decode(cursor: str, keys: Sequence[ColumnElement[Any]]) -> list[Any]:
    try:
        values = json.loads(base64.urlsafe_b64decode(cursor + "=="))
        for value, key in zip(values, keys, strict=True):
            kind = key.type.python_type
            if (
                type(value) is not kind
                or (kind is int and abs(value) >= 2**62)
                or (kind is float and math.isnan(value))
            ):
                raise ValueError
            if kind is str and b"\0" in value.encode():
                raise ValueError
    except (ValueError, TypeError, RecursionError):
        raise Invalid.field("cursor", "must be the next_cursor of an earlier page of this list") from None
    return list(values)


def page(
    connection: Connection,
    query: Select[*tuple[Any, ...]],
    keys: Sequence[ColumnElement[Any]],
    paging: Paging,
    item: Callable[[Row[*tuple[Any, ...]]], Any],
    *,
    descending: bool = False,
) -> dict[str, Any]:
    """One page of `query`, ordered by `keys`, which together must be unique and never null."""
    if paging.cursor:
        values = _decode(paging.cursor, keys)
        last = tuple_(*(literal(value) for value in values))
        query = query.where(tuple_(*keys) < last if descending else tuple_(*keys) > last)
    query = query.add_columns(*(key.label(f"key_{index}") for index, key in enumerate(keys)))
    rows = connection.execute(
        query.order_by(*(key.desc() if descending else key for key in keys)).limit(paging.limit + 1)
    ).all()
    cursor = None
    if len(rows) > paging.limit:
        position = [key.type.python_type(value) for key, value in zip(keys, rows[-2][-len(keys) :], strict=True)]
        cursor = base64.urlsafe_b64encode(json.dumps(position).encode()).decode().rstrip("=")
    return {"items": [item(row) for row in rows[: paging.limit]], "next_cursor": cursor}


def slice_of(items: Sequence[Any], paging: Paging | None) -> dict[str, Any]:
    """One page of a list that has to be worked out whole, or with no `paging` all of it. Its cursor is a count."""
    if paging is None:
        return {"items": items, "next_cursor": None}
    cursor = paging.cursor or "0"
    if not (cursor.isascii() and cursor.isdecimal() and len(cursor) <= 9):
        raise Invalid.field("cursor", "must be the next_cursor of an earlier page of this list")
    end = int(cursor) + paging.limit
    return {"items": items[int(cursor) : end], "next_cursor": str(end) if end < len(items) else None}


def every_item(fetch: Callable[[Paging], dict[str, Any]]) -> Iterator[Any]:
    """All the items of a paged list, fetched a page at a time."""
    cursor = None
    while True:
        listed = fetch(Paging(MAX_LIMIT, cursor))
        yield from listed["items"]
        if (cursor := listed["next_cursor"]) is None:
            return

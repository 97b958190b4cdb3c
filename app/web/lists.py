"""Lists over HTTP: as pages of JSON, or whole as CSV."""

from collections.abc import Callable, Sequence
from typing import Annotated, Any, Generic, Literal, TypeVar

from fastapi import Depends, Query, Request, Response
from pydantic import ConfigDict, Field

from app.storage.paging import MAX_LIMIT, Paging, every_item
from app.web.routing import Answer, respond
from app.web.spreadsheet import csv_pieces, download

T = TypeVar("T")


class Page(Answer, Generic[T]):
    # Pydantic would search every loaded module for the source of each `Page[...]`, which slows the start.
    model_config = ConfigDict(use_attribute_docstrings=False)

    items: list[T]
    next_cursor: str | None = Field(description="Send it as `cursor` for the next page. Null on the last.")


async def _paging(
    limit: Annotated[int, Query(ge=1, le=MAX_LIMIT)] = 100, cursor: Annotated[str | None, Query(max_length=2000)] = None
) -> Paging:
    return Paging(limit, cursor)


async def _wants_csv(
    request: Request,
    format: Annotated[Literal["json", "csv"] | None, Query(description="`csv` gives all rows, unpaged.")] = None,
) -> bool:
    accept = request.headers.get("accept", "")
    return format == "csv" or (format is None and "text/csv" in accept and "json" not in accept)


Order = Literal["oldest", "newest"]
Pages = Annotated[Paging, Depends(_paging)]
WantsCsv = Annotated[bool, Depends(_wants_csv)]
ALSO_CSV: dict[int | str, dict[str, Any]] = {200: {"content": {"text/csv": {"schema": {"type": "string"}}}}}


def page_or_csv(
    fetch: Callable[[Paging], dict[str, Any]],
    paging: Paging,
    wants_csv: bool,
    name: str,
    columns: Callable[[], Sequence[str]],
    flatten: Callable[[dict[str, Any]], dict[str, Any]] = dict,
) -> Response:
    if not wants_csv:
        return respond(fetch(paging))
    fetch(Paging(1))  # Whatever is wrong with the request must show before the 200 has gone.
    return download(name, csv_pieces(columns(), map(flatten, every_item(fetch))))

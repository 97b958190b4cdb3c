"""CSV that is safe to open in a spreadsheet, and that an import reads back exactly."""

import csv
import io
from collections.abc import Iterable, Iterator, Mapping, Sequence
from datetime import datetime
from itertools import chain, zip_longest
from typing import Any

from fastapi import Response
from fastapi.responses import StreamingResponse

from app.clock import iso

# A space may hide a formula behind it, and an import would trim it off.
_FORMULA_STARTS = (" ", "=", "+", "-", "@", "\t", "\r", "\n", "＝", "＋", "－", "＠")


def _is_risky(text: str) -> bool:
    return text.lstrip("'").startswith(_FORMULA_STARTS)


def guarded(text: str) -> str:
    """An apostrophe in front makes a spreadsheet show text that it would otherwise run as a formula."""
    return f"'{text}" if _is_risky(text) else text


def unguarded(text: str) -> str:
    return text[1:] if text[:1] == "'" and _is_risky(text) else text


def _cell(value: Any) -> Any:
    if isinstance(value, str):
        return guarded(value)
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, datetime):
        return iso(value)
    if isinstance(value, list):
        return guarded(", ".join(value))
    return value


def csv_pieces(columns: Sequence[str], rows: Iterable[Mapping[str, Any]]) -> Iterator[str]:
    buffer = io.StringIO()
    writer = csv.writer(buffer)
    writer.writerow(map(guarded, columns))
    for row in rows:
        writer.writerow([_cell(row.get(name)) for name in columns])
        if buffer.tell() > 2**16:
            yield buffer.getvalue()
            buffer.seek(0)
            buffer.truncate()
    yield buffer.getvalue()


def download(name: str, pieces: Iterable[str]) -> Response:
    headers = {"Content-Disposition": f'attachment; filename="{name}.csv"'}
    return StreamingResponse(pieces, media_type="text/csv", headers=headers)


def sheet_for_people(name: str, headings: Sequence[str], rows: Iterable[Sequence[Any]]) -> Response:
    """It begins with a byte order mark, without which Excel garbles a currency's sign."""
    by_heading = (dict(zip_longest(headings, row)) for row in rows)
    return download(name, chain("\ufeff", csv_pieces(headings, by_heading)))

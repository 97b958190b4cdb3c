"""A waveform as JSON. Its samples are read in pieces, so that a long list neither stalls nor swells the server."""

import mmap
import re
from pathlib import Path

import numpy as np
from pydantic import ConfigDict, StrictFloat, TypeAdapter, ValidationError

from app.engine.common.fields import Array
from app.errors import Invalid
from app.files.waveforms.contents import Contents, check_count
from app.web.routing import parse_json
from app.web.size import SMALL_BODY_BYTES

_SAMPLES = re.compile(rb'"samples"\s*:\s*\[')
_PIECE = 2**18  # Bytes.
_numbers = TypeAdapter(list[StrictFloat], config=ConfigDict(strict=True))
_NOT_NUMBERS = "must be a list of numbers"


def _samples(text: mmap.mmap, start: int, end: int) -> Array:
    check_count(sum(text[at : min(at + _PIECE, end)].count(b",") for at in range(start, end, _PIECE)) + 1)
    pieces = [np.zeros(0)]
    while start < end:
        stop = text.find(b",", start + _PIECE, end)
        stop = end if stop < 0 else stop
        try:
            pieces.append(np.array(_numbers.validate_json(b"[" + text[start:stop] + b"]")))
        except ValidationError as error:
            place = error.errors()[0]["loc"]
            if not place:
                raise Invalid.field("samples", _NOT_NUMBERS) from None
            raise Invalid.field(f"samples/{sum(map(len, pieces)) + int(place[0])}", "must be a number") from None
        start = stop + 1
    return np.concatenate(pieces)


def read_json(path: Path) -> Contents:
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as text:
        opening = _SAMPLES.search(text, 0, SMALL_BODY_BYTES)
        start = opening.end() if opening else len(text)
        end = text.find(b"]", start) if opening else start
        if end < 0:
            raise Invalid.field("samples", "has no closing bracket, so the body may have been cut short")
        samples = _samples(text, start, end)
        if start + len(text) - end > SMALL_BODY_BYTES:
            raise Invalid.field("samples", f"{_NOT_NUMBERS}, in an object with little else")
        facts = parse_json(text[:start] + text[end:])
    if not isinstance(facts, dict) or facts.pop("samples", None) != []:
        raise Invalid.field("samples", f"is required, and {_NOT_NUMBERS}")
    return Contents(samples, facts)

"""Reading one waveform, in whatever format, together with what its sender says of it."""

import threading
from collections.abc import Mapping
from contextlib import nullcontext
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from app.engine.common.fields import Array
from app.engine.common.wording import number
from app.engine.monitoring.waveforms.analysis import LEAST_SAMPLES
from app.engine.monitoring.waveforms.units import unit_named
from app.errors import Invalid, validated
from app.files.waveforms import from_wav
from app.files.waveforms.contents import LARGEST_SAMPLE, Contents, Reader, check_count
from app.files.waveforms.from_json import read_json
from app.files.waveforms.from_table import read_table
from app.intake.waveforms import Added, Taken, add_waveform
from app.storage.database import Database

_SAME_RATE = 0.01  # A time column's rounding stays well within it.
LONG_BYTES = 2**21
_one_long_record = threading.Lock()  # The longest takes some 200 MB.


class Read(NamedTuple):
    taken: Taken
    samples: Array


def _contents(path: Path, reader: Reader) -> Contents:
    with path.open("rb") as file:
        start = file.read(256)
    if not start:
        raise Invalid.field("", "The file is empty. Send it as the body, as with `curl --data-binary @record.wav`.")
    if start.startswith(from_wav.MARKS):
        return from_wav.read_wav(path, reader)
    if reader.full_scale is not None:
        raise Invalid.field("full_scale", "is only for a WAV file; the samples of any other are in the unit itself")
    return read_json(path) if start.lstrip(b"\xef\xbb\xbf \t\r\n").startswith(b"{") else read_table(path, reader)


def _check_agreement(given: Mapping[str, Any], own: Mapping[str, Any]) -> None:
    rate, own_rate = given.get("rate_hz"), own.get("rate_hz")
    if isinstance(rate, float | int) and isinstance(own_rate, float | int) and abs(own_rate - rate) > _SAME_RATE * rate:
        said = f"is {number(rate, 6)}, but by the file's own times or header it is {number(own_rate, 6)}"
        raise Invalid.field("rate_hz", f"{said}; correct one of the two")
    unit, own_unit = (unit_named(str(each.get("unit"))) for each in (given, own))
    if unit and own_unit and unit != own_unit:
        raise Invalid.field("unit", f"is {unit}, but the file says {own_unit}; correct one of the two")


def read_waveform(path: Path, given: Mapping[str, Any]) -> Read:
    """`given` has fields of a `Taken` and a `Reader`. They stand in for what the file does not say."""
    reader = validated(Reader, {name: value for name, value in given.items() if name in Reader.model_fields})
    samples, own = _contents(path, reader)
    check_count(len(samples))
    _check_agreement(given, own)
    facts = {name: value for name, value in given.items() if name not in Reader.model_fields}
    facts |= {name: value for name, value in own.items() if value is not None}
    taken = validated(Taken, facts | {name: given[name] for name in ("rate_hz", "unit") if name in given})
    if len(samples) < LEAST_SAMPLES:
        raise Invalid.field("samples", f"has only {len(samples):,} numbers, and a waveform needs {LEAST_SAMPLES}")
    if not (is_usable := np.abs(samples) <= LARGEST_SAMPLE).all():
        raise Invalid.field(f"samples/{is_usable.argmin()}", f"must be a finite number, within ±{LARGEST_SAMPLE:g}")
    return Read(taken, samples)


def add_file(
    db: Database, asset_id: str, path: Path, given: Mapping[str, Any], keep: int, *, replace: bool = False
) -> tuple[Taken, Added]:
    """Long records take turns, which caps the memory that they use."""
    with _one_long_record if path.stat().st_size > LONG_BYTES else nullcontext():
        taken, samples = read_waveform(path, given)
        return taken, add_waveform(db, asset_id, taken, samples, keep, replace=replace)

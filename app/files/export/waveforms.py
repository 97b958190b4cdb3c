"""The samples that are kept, in an export: a line of JSON for each waveform. Their features are among the readings."""

import base64
from collections.abc import Iterable, Iterator

import numpy as np
from pydantic import Base64Bytes, field_validator
from pydantic_core import to_json
from sqlalchemy import Connection, select

from app import clock
from app.engine.common.fields import NonNegative, Word
from app.engine.monitoring.waveforms.analysis import LEAST_SAMPLES
from app.history.listing import asset_pk
from app.intake.waveforms import KEPT, STORED_AS, Recording, keep_samples
from app.storage.database import Database
from app.storage.tables import assets, waveforms

WAVEFORMS_FILE = "waveforms.jsonl"


class WaveformLine(Recording):
    asset_id: Word
    life: int
    age: NonNegative | None
    at: clock.Time | None
    samples: Base64Bytes
    """32-bit floats, little-endian."""

    @field_validator("samples")
    @classmethod
    def _are_numbers(cls, data: bytes) -> bytes:
        samples = np.frombuffer(data, STORED_AS)
        if len(samples) < LEAST_SAMPLES or not np.isfinite(samples).all():
            raise ValueError("are too few, or no numbers")
        return data


def waveform_lines(connection: Connection) -> Iterator[bytes]:
    query = KEPT.add_columns(waveforms.c.samples, assets.c.id.label("asset_id"))
    query = query.join(assets, assets.c.pk == waveforms.c.asset_pk)
    for each in connection.scalars(select(waveforms.c.id).order_by(waveforms.c.id)).all():
        if row := connection.execute(query.where(waveforms.c.id == each)).first():
            line = {name: getattr(row, name) for name in WaveformLine.model_fields}
            yield to_json(line | {"point": row.point or None, "samples": base64.b64encode(row.samples)}) + b"\n"


def restore_waveforms(db: Database, lines: Iterable[WaveformLine]) -> None:
    with db.write() as connection:
        for line in lines:
            samples = np.frombuffer(line.samples, STORED_AS)
            keep_samples(connection, asset_pk(connection, line.asset_id), line, line, samples)

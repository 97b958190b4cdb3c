"""The samples that are kept, in an export: a line of JSON for each waveform. Their features are among the readings."""

import base64
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from pydantic import Base64Bytes
from pydantic_core import from_json, to_json
from sqlalchemy import select

from app import clock
from app.engine.common.fields import NonNegative, Word
from app.engine.monitoring.waveforms.analysis import LEAST_SAMPLES
from app.errors import Invalid, validated
from app.history.listing import asset_pk
from app.intake.waveforms import KEPT, STORED_AS, Recording, keep_samples
from app.storage.database import Database
from app.storage.tables import assets, waveforms

WAVEFORMS_FILE = "waveforms.jsonl"


class _Line(Recording):
    asset_id: Word
    life: int
    age: NonNegative | None
    at: clock.Time | None
    samples: Base64Bytes
    """32-bit floats, little-endian."""


def waveform_lines(db: Database) -> Iterator[bytes]:
    query = KEPT.add_columns(waveforms.c.samples, assets.c.id.label("asset_id"))
    query = query.join(assets, assets.c.pk == waveforms.c.asset_pk)
    with db.read() as connection:
        for each in connection.scalars(select(waveforms.c.id).order_by(waveforms.c.id)).all():
            if row := connection.execute(query.where(waveforms.c.id == each)).first():
                line = {name: getattr(row, name) for name in _Line.model_fields}
                yield to_json(line | {"point": row.point or None, "samples": base64.b64encode(row.samples)}) + b"\n"


def restore_waveforms(db: Database, path: Path) -> None:
    with path.open("rb") as file:
        for number, text in enumerate(file, 1):
            try:
                line = validated(_Line, from_json(text))
                samples = np.frombuffer(line.samples, STORED_AS)
                if len(samples) < LEAST_SAMPLES or not np.isfinite(samples).all():
                    raise ValueError("its samples are too few, or no numbers")
            except (ValueError, Invalid) as error:
                raise Invalid(
                    f"The history was imported, but line {number} of {WAVEFORMS_FILE} is damaged ({error})."
                ) from None
            with db.write() as connection:
                keep_samples(connection, asset_pk(connection, line.asset_id), line, line, samples)

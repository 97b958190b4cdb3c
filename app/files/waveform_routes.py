import tempfile
from datetime import datetime
from pathlib import Path
from typing import Annotated, Any, Literal

from fastapi import Query, Request, Response
from fastapi.concurrency import run_in_threadpool
from pydantic import Field

from app.advice.answers.schemas import Advised
from app.engine.common.fields import Number, Spec
from app.engine.monitoring.waveforms.analysis import LEAST_SAMPLES, MOST_SAMPLES
from app.engine.spec.bearing import Fault
from app.files.cells.sheets import is_zip_of_files
from app.files.uploads import save_body, submit_import, waveform_options
from app.files.waveforms.contents import MOST_BYTES
from app.files.waveforms.formats import add_file
from app.history.schemas import StoredReading, show_reading
from app.intake import waveforms
from app.intake.routes import with_advice
from app.jobs.routes import Job, Wait, accepted
from app.storage.database import dumps
from app.web.lists import Page, Pages
from app.web.routing import Answer, AssetId, Config, Db, SerialId, also, api_router, json_text, raw_body, respond

router = api_router("Waveforms")
_EXAMPLE = {"age": 2100, "rate_hz": 1000, "unit": "g", "samples": [0, 0.07, 0.1, 0.07, 0, -0.07, -0.1, -0.07] * 32}
_FILE = {"schema": {"type": "string", "format": "binary"}}


class NewWaveform(waveforms.Taken):
    samples: Annotated[list[Number], Field(min_length=LEAST_SAMPLES, max_length=MOST_SAMPLES)]


class WaveformQuery(Spec):
    """What the body does not say, as in a JSON one."""

    age: float | None = None
    at: str | None = None
    meter: float | None = None
    life: int | None = None
    running: bool | None = None
    confirmed: bool | None = None
    rate_hz: float | None = None
    unit: str | None = None
    rpm: float | None = None
    point: str | None = None
    channel: str | None = None
    """For a file with several: a column's header, or the number of a column or a channel, from 1."""
    full_scale: float | None = None
    """For a WAV file: what its largest possible sample stands for, in `unit`."""
    on_conflict: Literal["reject", "replace"] = "reject"
    """With `replace`, it takes the place of another record of that moment and point."""
    wait: Wait = 0


class Analysis(Answer):
    point: str | None
    features: dict[str, float]
    """Velocities are in mm/s, and accelerations in g."""
    fault: Fault | None
    flaw: str | None
    """For a bad measurement, an open list: `clipped`, `flat` or `drifting`."""
    reason: str


class WaveformAnswer(Advised):
    waveform: Analysis
    reading: StoredReading
    warnings: list[str]


class KeptWaveform(Answer):
    id: int
    reading_id: int
    life: int
    age: float | None
    at: datetime | None
    point: str | None
    rate_hz: float
    unit: str
    rpm: float | None


class WholeWaveform(KeptWaveform):
    samples: list[float]


@router.post(
    "/assets/{asset_id}/waveforms",
    status_code=201,
    response_model=WaveformAnswer,
    responses=also(200, "The same waveform was already stored.", WaveformAnswer)
    | also(202, "A zip is imported by a job.", Job),
    openapi_extra=raw_body(
        {
            "application/json": {
                "schema": NewWaveform.model_json_schema(),
                "examples": {"a_tone": {"value": _EXAMPLE}},
            },
            "text/csv": {"schema": {"type": "string"}},
            "application/octet-stream": _FILE,
        }
    ),
)
async def add_waveform(
    request: Request, db: Db, settings: Config, asset_id: AssetId, query: Annotated[WaveformQuery, Query()]
) -> Response:
    """Store a vibration record as a reading of its features, and get its diagnosis and the advice.

    The body is JSON, a CSV or WAV file, or a zip of many.
    """
    given: dict[str, Any] = query.model_dump(exclude={"on_conflict", "wait"}, exclude_none=True)
    replace = query.on_conflict == "replace"
    with tempfile.TemporaryDirectory() as folder:
        path = await save_body(request, Path(folder), MOST_BYTES)
        if await run_in_threadpool(is_zip_of_files, path):
            options = waveform_options(given | {"asset_id": asset_id}, replace=replace)
            job = await run_in_threadpool(submit_import, db, path, options)
            return await accepted(db, job, query.wait)
        keep = settings.keep_waveforms
        taken, added = await run_in_threadpool(add_file, db, asset_id, path, given, keep, replace=replace)
    shown = added.analysis._asdict() | {"point": taken.point}
    return with_advice(
        added.advice,
        201 if added.outcome.is_new else 200,
        waveform={name: shown[name] for name in Analysis.model_fields},
        reading=show_reading(asset_id, added.outcome.reading),
        warnings=added.warnings,
    )


@router.get("/assets/{asset_id}/waveforms", response_model=Page[KeptWaveform])
def list_waveforms(db: Db, asset_id: AssetId, paging: Pages) -> Response:
    """Those whose samples are kept: the first and the latest few of each life and point."""
    with db.read() as connection:
        return respond(waveforms.list_waveforms(connection, asset_id, paging))


@router.get("/assets/{asset_id}/waveforms/{waveform_id}", response_model=WholeWaveform)
def get_waveform(db: Db, asset_id: AssetId, waveform_id: SerialId) -> Response:
    """With its samples, to seven digits. To take one back, withdraw its reading."""
    with db.read() as connection:
        shown, samples = waveforms.load_waveform(connection, asset_id, waveform_id)
    pieces = (",".join(map("{:.7g}".format, samples[at : at + 2**14].tolist())) for at in range(0, len(samples), 2**14))
    return json_text(f'{dumps(shown)[:-1]},"samples":[{",".join(pieces)}]}}')

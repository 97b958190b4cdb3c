"""Waveforms. Each becomes a reading of its features, and the first and latest few of a life keep their samples."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from datetime import datetime
from typing import Annotated, Any, NamedTuple, TypeVar

import numpy as np
from pydantic import AfterValidator, Field
from sqlalchemy import Connection, delete, insert, select

from app import clock
from app.advice.service import Advice
from app.engine.common.fields import Array, Flag, Spec, Word
from app.engine.common.wording import listing
from app.engine.monitoring.waveforms.analysis import Analysis, analyse
from app.engine.monitoring.waveforms.features import VELOCITY_BAND
from app.engine.monitoring.waveforms.sensors import as_sensors, is_sound, signal_source
from app.engine.monitoring.waveforms.spectra import Waveform
from app.engine.monitoring.waveforms.units import UNITS, unit_named
from app.engine.spec.bearing import Rpm
from app.errors import NotFound, Problem
from app.history import loading
from app.history.listing import asset_pk
from app.history.records import Reading, in_order
from app.history.schemas import Moment
from app.intake.ingest import Result, receiving
from app.intake.merging import Mode, Outcome
from app.storage.database import Database
from app.storage.paging import Paging, page
from app.storage.tables import readings, waveforms

STORED_AS = "<f4"  # More digits than any converter has.
KEPT = (
    select(*waveforms.c["id", "reading_id", "point", "rate_hz", "unit", "rpm"], *readings.c["life", "age", "at"])
    .join(readings, readings.c.id == waveforms.c.reading_id)
    .where(readings.c.withdrawn_at.is_(None))
)
T = TypeVar("T")


def _known_unit(text: str) -> str:
    if (unit := unit_named(text)) is None:
        raise ValueError(f"must be one of acceleration or velocity: {listing(list(UNITS), 'or')}")
    return unit


class Recording(Spec):
    """How a waveform was taken."""

    rate_hz: Annotated[float, Field(strict=True, ge=20, le=1e7)]
    """Samples a second."""
    unit: Annotated[Word, AfterValidator(_known_unit)]
    """`g`, `m/s2`, `mm/s`, `in/s`, or another of acceleration or velocity."""
    rpm: Rpm | None = None
    """The shaft's speed. By default, the bearing's `rpm`."""
    point: Annotated[Word, Field(max_length=64)] | None = None
    """Where it was taken, for an asset with several measuring points."""

    def of(self, samples: Array) -> Waveform:
        return Waveform(samples, self.rate_hz, self.unit, self.rpm)


class Taken(Recording, Moment):
    """A waveform without its samples."""

    running: Flag | None = None
    """`false` marks it as taken while the machine stood."""


class Analysed(NamedTuple):
    taken: Taken
    analysis: Analysis
    load: Callable[[], Array]
    """Gives its samples again, so that those of a thousand records need not be held."""

    def reading(self, now: datetime) -> Reading:
        taken = self.taken
        sensors = as_sensors(taken.point or "", self.analysis)
        return Reading(*taken.placement(now), confirmed=taken.confirmed, sensors=sensors, running=taken.running)


class Added(NamedTuple):
    analysis: Analysis
    outcome: Outcome
    advice: Advice
    warnings: list[str]


def add_waveform(db: Database, asset_id: str, taken: Taken, samples: Array, keep: int, *, replace: bool) -> Added:
    """It is analysed before the asset is locked. `keep` is how many of the latest keep their samples."""
    with db.read() as connection:
        spec = loading.position(connection, asset_id, lock=False).spec
    analysed = Analysed(taken, analyse(taken.of(samples), spec.bearing), lambda: samples)
    with receiving(db, [asset_id], Mode(replace=replace, is_partial=True)) as intake:
        position = intake.position(asset_id)
        (outcome,) = intake.add_reading(asset_id, analysed.reading(intake.adviser.now))
        intake.note(position, "time")  # A repeat is answered with advice too.
        _keep_some(intake.connection, position.asset.pk, [(outcome.reading, analysed)], keep)
    warnings = []
    if taken.rate_hz < 2 * VELOCITY_BAND[1]:
        warnings.append(
            f"At this rate the overall velocity covers only up to {taken.rate_hz / 2:g} Hz, and may be low."
        )
    if lowest := analysed.analysis.velocity_from:
        warnings.append(f"The record is so short that the overall velocity covers only from {lowest:.3g} Hz up.")
    if signal_source(spec.signal) is None and not spec.signal.weights:
        warnings.append(
            "The type's signal is no rising velocity, so the waveform counts only for the condition. To follow one "
            "of its features, name that in signal.weights."
        )
    return Added(analysed.analysis, outcome, intake.advice[asset_id], warnings)


def add_analysed(db: Database, asset_id: str, records: Sequence[Analysed], keep: int, mode: Mode) -> list[Result]:
    """Many of one asset's, in one transaction. One that is refused does not fail the rest."""
    with receiving(db, [asset_id], mode) as intake:
        now = clock.now()
        results = intake.add_readings([(asset_id, each.reading(now)) for each in records])
        pairs = zip(results, records, strict=True)
        stored = [(result.reading, each) for result, each in pairs if not isinstance(result, Problem)]
        if not mode.dry_run:
            _keep_some(intake.connection, intake.position(asset_id).asset.pk, stored, keep)
    return results


def _worth_keeping(records: Sequence[tuple[Any, str, T]], keep: int) -> list[T]:
    """Of triples of a reading, a point and anything: each life's and point's first sound record, and its latest."""
    by_place = defaultdict(list)
    for reading, point, item in sorted(records, key=lambda each: in_order(each[0])):
        by_place[reading.life, point].append((is_sound(reading.sensors or {}, point), item))
    kept = []
    for own in by_place.values():
        first = [item for sound, item in own[:-keep] if sound][:1]
        kept += first + [item for _, item in own[-keep:]]
    return kept


def _keep_some(connection: Connection, pk: int, stored: Sequence[tuple[Reading, Analysed]], keep: int) -> None:
    for reading, each in _worth_keeping([(pair[0], pair[1].taken.point or "", pair) for pair in stored], keep):
        keep_samples(connection, pk, reading, each.taken, each.load())
    of_lives = (waveforms.c.asset_pk == pk, readings.c.life.in_({reading.life for reading, _ in stored}))
    rows = connection.execute(KEPT.add_columns(readings.c.sensors).where(*of_lives)).all()
    kept = _worth_keeping([(row, row.point, row.id) for row in rows], keep)
    connection.execute(delete(waveforms).where(waveforms.c.id.in_([row.id for row in rows if row.id not in kept])))
    withdrawn = select(readings.c.id).where(
        readings.c.id == waveforms.c.reading_id, readings.c.withdrawn_at.is_not(None)
    )
    connection.execute(delete(waveforms).where(waveforms.c.asset_pk == pk, withdrawn.exists()))


def keep_samples(connection: Connection, pk: int, reading: Any, recording: Recording, samples: Array) -> None:
    """With the stored reading that has this one's `life`, `age` and `at`, if there is one."""
    moment = readings.c.at == reading.at if reading.at else (readings.c.age == reading.age) & readings.c.at.is_(None)
    own = (readings.c.asset_pk == pk, readings.c.life == reading.life, readings.c.withdrawn_at.is_(None))
    reading_id = connection.scalar(select(readings.c.id).where(*own, moment))
    if reading_id is None:
        return
    point = recording.point or ""
    connection.execute(delete(waveforms).where(waveforms.c.reading_id == reading_id, waveforms.c.point == point))
    row = recording.model_dump(include={"rate_hz", "unit", "rpm"}) | {"samples": samples.astype(STORED_AS).tobytes()}
    connection.execute(insert(waveforms).values(asset_pk=pk, reading_id=reading_id, point=point, **row))


def _shown(row: Any) -> dict[str, Any]:
    return row._asdict() | {"point": row.point or None}


def list_waveforms(connection: Connection, asset_id: str, paging: Paging) -> dict[str, Any]:
    """Those whose samples are kept, the last stored first."""
    query = KEPT.where(waveforms.c.asset_pk == asset_pk(connection, asset_id))
    return page(connection, query, [waveforms.c.id], paging, _shown, descending=True)


def of_life(connection: Connection, pk: int, life: int) -> list[Any]:
    """The kept ones' rows, with their readings' `sensors`, in order of age."""
    query = KEPT.add_columns(readings.c.sensors).where(waveforms.c.asset_pk == pk, readings.c.life == life)
    return sorted(connection.execute(query), key=in_order)


def load_waveform(connection: Connection, asset_id: str, waveform_id: int) -> tuple[dict[str, Any], Array]:
    """As it is listed, and its samples."""
    query = KEPT.where(waveforms.c.asset_pk == asset_pk(connection, asset_id), waveforms.c.id == waveform_id)
    row = connection.execute(query.add_columns(waveforms.c.samples)).first()
    if row is None:
        raise NotFound(f"Asset {asset_id!r} has no waveform {waveform_id}. Only the first and the latest are kept.")
    shown = _shown(row)
    return shown, np.frombuffer(shown.pop("samples"), STORED_AS)

import asyncio
from typing import Annotated, Any, Literal

from fastapi import Body, Depends, Query, Request, Response
from fastapi.concurrency import run_in_threadpool
from sqlalchemy import Table

from app import clock
from app.advice.answers.schemas import Advised
from app.advice.service import Advice
from app.engine.common.fields import Word
from app.errors import NotFound
from app.history import listing
from app.history.records import FINDING, Event, Reading
from app.history.schemas import (
    NewEvent,
    NewReading,
    StoredEvent,
    StoredLife,
    StoredReading,
    as_sent,
    show_event,
    show_reading,
)
from app.intake import corrections, downloads, events, ingest
from app.intake.batch import Batch, BatchResult, add_batch
from app.intake.merging import Mode
from app.jobs.routes import IdempotencyKey
from app.storage import tables
from app.storage.database import Database, dumps
from app.storage.paging import Paging
from app.web.editing import Edit, edit_of, etag_of
from app.web.examples import examples
from app.web.lists import ALSO_CSV, Order, Page, Pages, WantsCsv, page_or_csv
from app.web.routing import AssetId, Db, SerialId, also, api_router, json_text, respond

router = api_router("Readings and events")
OnConflict = Annotated[
    Literal["reject", "replace"],
    Query(description="With `replace`, another value for the same moment corrects the stored one."),
]
_READINGS = examples(
    by_age={"age": 2000, "value": 5.48}, by_age_and_time={"age": 2250, "at": "2026-03-01T08:30:00Z", "value": 6.1}
)
_BATCH = examples(
    two_readings={"readings": [{"asset_id": "L101", "age": age, "value": age / 370} for age in (1000, 1500)]}
)
_EVENTS = examples(
    spare_ordered={"event": "spare_ordered", "age": 2900},
    replacement={"event": "replacement", "age": 3150, "reference": "WO-1042"},
)


class ReadingAnswer(Advised):
    reading: StoredReading


class EventAnswer(Advised):
    event: StoredEvent
    warnings: list[str]


def with_advice(advice: Advice, status: int = 200, **rest: Any) -> Response:
    # The advice is JSON text already.
    return json_text(f'{dumps(rest)[:-1]},"status":{advice.status},"recommendation":{advice.recommendation}}}', status)


@router.post(
    "/assets/{asset_id}/readings",
    status_code=201,
    response_model=ReadingAnswer,
    responses=also(200, "The same reading was already stored.", ReadingAnswer),
)
async def add_reading(
    request: Request,
    db: Db,
    asset_id: AssetId,
    reading: Annotated[NewReading, Body(openapi_examples=_READINGS)],
    on_conflict: OnConflict = "reject",
) -> Response:
    """Store a reading, and get the advice that follows from it."""
    record = reading.record(clock.now())
    if gathered := await asyncio.wrap_future(request.app.state.gatherer.offer(asset_id, record)):
        outcome, advice, follow_up = gathered
        if follow_up.is_needed:
            await run_in_threadpool(follow_up.run, db)
    else:
        mode = Mode(replace=on_conflict == "replace")
        outcome, advice = await run_in_threadpool(ingest.add_reading, db, asset_id, record, mode)
    return with_advice(advice, 201 if outcome.is_new else 200, reading=show_reading(asset_id, outcome.reading))


@router.post("/readings", response_model=BatchResult)
def add_readings(
    db: Db, batch: Annotated[Batch, Body(openapi_examples=_BATCH)], on_conflict: OnConflict = "reject"
) -> Response:
    """Store readings for any assets. One bad row never fails the rest."""
    return respond(add_batch(db, batch.readings, replace=on_conflict == "replace"))


@router.post(
    "/assets/{asset_id}/events",
    status_code=201,
    response_model=EventAnswer,
    responses=also(200, "The same event was already stored.", EventAnswer),
)
def add_event(
    db: Db,
    asset_id: AssetId,
    event: Annotated[NewEvent, Body(openapi_examples=_EVENTS)],
    idempotency_key: IdempotencyKey = None,
) -> Response:
    """`failure` and `suspension` end the life. `replacement` starts a new one, and suspends one still running."""
    record = event.record(clock.now())
    record.reference = record.reference or (idempotency_key and idempotency_key[:128])
    recorded, warnings, advice = events.add_event(db, asset_id, record, from_stock=event.from_stock)
    return with_advice(
        advice, 201 if recorded.is_new else 200, event=show_event(asset_id, recorded.event), warnings=warnings
    )


class _Listing:
    def __init__(
        self,
        db: Db,
        paging: Pages,
        wants_csv: WantsCsv,
        life: Annotated[int | None, Query(ge=1, le=1_000_000)] = None,
        include_withdrawn: Annotated[
            bool, Query(description="Also withdrawn records, and the originals of corrected ones. Not in CSV.")
        ] = False,
        order: Order = "oldest",
        doubted: Annotated[bool, Query(description="Only the records that are in doubt, or not believed.")] = False,
    ) -> None:
        self.db: Database = db
        self.paging = paging
        self.wants_csv = wants_csv
        self.options: dict[str, Any] = {
            "life": life,
            "include_withdrawn": include_withdrawn and not wants_csv,
            "newest_first": order == "newest",
            "doubted": doubted,
        }

    def of(self, table: Table, asset_id: str | None = None, type_id: str | None = None) -> Response:
        def fetch(paging: Paging) -> dict[str, Any]:
            with self.db.read() as connection:
                return listing.list_records(
                    connection, table, paging, asset_id=asset_id, type_id=type_id, **self.options
                )

        def reading_columns() -> list[str]:
            with self.db.read() as connection:
                return downloads.reading_columns(listing.sensor_names(connection, asset_id, type_id))

        if table is tables.events:
            return page_or_csv(fetch, self.paging, self.wants_csv, "events", lambda: downloads.EVENT_COLUMNS)
        return page_or_csv(fetch, self.paging, self.wants_csv, "readings", reading_columns, downloads.flat_reading)


Listing = Annotated[_Listing, Depends()]


@router.get("/assets/{asset_id}/readings", response_model=Page[StoredReading], responses=ALSO_CSV)
def list_asset_readings(asset_id: AssetId, records: Listing) -> Response:
    """By life and age."""
    return records.of(tables.readings, asset_id)


@router.get("/assets/{asset_id}/events", response_model=Page[StoredEvent], responses=ALSO_CSV)
def list_asset_events(asset_id: AssetId, records: Listing) -> Response:
    """By life and age. A replacement belongs to the life that it ends."""
    return records.of(tables.events, asset_id)


@router.get("/readings", response_model=Page[StoredReading], responses=ALSO_CSV)
def list_readings(records: Listing, asset_id: Word | None = None, type_id: Word | None = None) -> Response:
    """All assets' readings."""
    return records.of(tables.readings, asset_id, type_id)


@router.get("/events", response_model=Page[StoredEvent], responses=ALSO_CSV)
def list_events(records: Listing, asset_id: Word | None = None, type_id: Word | None = None) -> Response:
    """All assets' events."""
    return records.of(tables.events, asset_id, type_id)


@router.get("/assets/{asset_id}/lives", response_model=Page[StoredLife])
def list_lives(db: Db, asset_id: AssetId, paging: Pages) -> Response:
    """One for each part fitted in this position."""
    with db.read() as connection:
        return respond(listing.list_lives(connection, asset_id, paging))


def _versioned(answer: Response, record: Reading | Event) -> Response:
    answer.headers["ETag"] = etag_of(NewReading if isinstance(record, Reading) else NewEvent, as_sent(record))
    return answer


@router.get("/assets/{asset_id}/readings/{reading_id}", response_model=StoredReading)
def get_reading(db: Db, asset_id: AssetId, reading_id: SerialId) -> Response:
    """With the `ETag` that a correction may name."""
    with db.read() as connection:
        reading = corrections.standing_record(connection, asset_id, Reading, reading_id)
    return _versioned(respond(show_reading(asset_id, reading)), reading)


@router.get("/assets/{asset_id}/events/{event_id}", response_model=StoredEvent)
def get_event(db: Db, asset_id: AssetId, event_id: SerialId) -> Response:
    """With the `ETag` that a correction may name."""
    with db.read() as connection:
        event = corrections.standing_record(connection, asset_id, Event, event_id)
    if event.kind == FINDING:
        raise NotFound(f"{event_id} is a finding. GET /v1/assets/{{id}}/findings lists them.")
    return _versioned(respond(show_event(asset_id, event)), event)


@router.put("/assets/{asset_id}/readings/{reading_id}", response_model=ReadingAnswer)
def correct_reading(
    db: Db,
    asset_id: AssetId,
    reading_id: SerialId,
    edit: Annotated[Edit, edit_of(NewReading, examples(new_value={"age": 2010, "value": 5.4}))],
) -> Response:
    """Correct a reading. It keeps its id, and the original stays on record."""
    stored, advice = corrections.correct(db, asset_id, Reading, reading_id, edit)
    return _versioned(with_advice(advice, reading=show_reading(asset_id, stored)), stored)


@router.put("/assets/{asset_id}/events/{event_id}", response_model=EventAnswer)
def correct_event(
    db: Db,
    asset_id: AssetId,
    event_id: SerialId,
    edit: Annotated[Edit, edit_of(NewEvent, examples(new_age={"event": "spare_ordered", "age": 2950}))],
) -> Response:
    """Correct an event. It keeps its id, and the original stays on record."""
    stored, advice = corrections.correct(db, asset_id, Event, event_id, edit)
    warnings = [stored.flag] if stored.flag else []
    return _versioned(with_advice(advice, event=show_event(asset_id, stored), warnings=warnings), stored)


@router.post("/assets/{asset_id}/readings/{reading_id}/confirm", response_model=ReadingAnswer)
def confirm_reading(db: Db, asset_id: AssetId, reading_id: SerialId) -> Response:
    """Say that a doubted reading is right as it is."""
    reading, advice = corrections.confirm(db, asset_id, Reading, reading_id)
    return with_advice(advice, reading=show_reading(asset_id, reading))


@router.post("/assets/{asset_id}/events/{event_id}/confirm", response_model=EventAnswer)
def confirm_event(db: Db, asset_id: AssetId, event_id: SerialId) -> Response:
    """Say that a doubted event's date or meter is right as it is."""
    event, advice = corrections.confirm(db, asset_id, Event, event_id)
    return with_advice(advice, event=show_event(asset_id, event), warnings=[event.flag] if event.flag else [])


@router.delete("/assets/{asset_id}/readings/{reading_id}", response_model=ReadingAnswer)
def withdraw_reading(db: Db, asset_id: AssetId, reading_id: SerialId) -> Response:
    """Withdraw a reading. It stays on record, and no longer counts."""
    reading, time, advice = corrections.withdraw(db, asset_id, Reading, reading_id)
    return with_advice(advice, reading=show_reading(asset_id, reading) | {"withdrawn_at": time})


@router.delete("/assets/{asset_id}/events/{event_id}", response_model=EventAnswer)
def withdraw_event(db: Db, asset_id: AssetId, event_id: SerialId) -> Response:
    """Withdraw an event. It stays on record, and a part that it drew returns to the shelf."""
    event, time, advice = corrections.withdraw(db, asset_id, Event, event_id)
    return with_advice(advice, event=show_event(asset_id, event) | {"withdrawn_at": time}, warnings=[])

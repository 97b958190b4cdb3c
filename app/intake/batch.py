"""Many readings in one request."""

from collections.abc import Sequence
from typing import Annotated, Any

from pydantic import BaseModel, Field, SkipValidation

from app import clock
from app.engine.common.fields import Spec, Word
from app.errors import Invalid, Problem, TooLarge, validated
from app.history.records import Reading
from app.history.schemas import NewReading
from app.intake.ingest import add_readings
from app.intake.merging import Mode
from app.storage.database import Database
from app.web.routing import Answer

MAX_BATCH = 100_000


class BatchRow(NewReading):
    asset_id: Word
    """Or a machine's id, for all its parts."""


class Batch(Spec):
    readings: Annotated[list[SkipValidation[BatchRow]], Field(json_schema_extra={"maxItems": MAX_BATCH})]
    """Each row is checked on its own."""


class Rejected(Answer):
    index: int
    detail: str


class BatchResult(BaseModel):
    """`warnings` is present when there are any."""

    accepted: int
    duplicates: int
    rejected: list[Rejected]
    warnings: list[str] = Field(default_factory=list)


def add_batch(db: Database, rows: Sequence[Any], *, replace: bool = False) -> dict[str, Any]:
    """Rows are unchecked `BatchRow`s. In place of one, a caller may put the problem that it has already found."""
    if len(rows) > MAX_BATCH:
        raise TooLarge(
            f"The batch has {len(rows):,} readings, and the limit is {MAX_BATCH:,}. Split it, or use /v1/imports."
        )
    now = clock.now()
    rejected = []
    good = dict[int, tuple[str, Reading]]()
    for index, row in enumerate(rows):
        try:
            if isinstance(row, Problem):
                raise row
            parsed = validated(BatchRow, row)
            good[index] = parsed.asset_id, parsed.record(now)
        except Invalid as error:
            rejected.append((index, error.detail))
    results, warnings = add_readings(db, list(good.values()), Mode(replace))
    counts = [0, 0]
    for index, result in zip(good, results, strict=True):
        if isinstance(result, Problem):
            rejected.append((index, result.detail))
        else:
            counts[result.is_new] += 1
    listed = [{"index": index, "detail": detail} for index, detail in sorted(rejected)]
    return {"accepted": counts[True], "duplicates": counts[False], "rejected": listed} | (
        {"warnings": warnings} if warnings else {}
    )

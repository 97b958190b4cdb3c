from typing import Annotated

from fastapi import Query, Request, Response
from fastapi.concurrency import run_in_threadpool

from app.intake.batch import BatchResult
from app.intake.telegraf import TelegrafOptions, take_telegraf
from app.web.routing import Db, api_router, raw_body, respond

router = api_router("Files and collectors")
_METRIC = {
    "name": "laser",
    "tags": {"asset_id": "L101"},
    "fields": {"age": 2500, "value": 6.8},
    "timestamp": 1773000000,
}


@router.post(
    "/telegraf",
    response_model=BatchResult,
    openapi_extra=raw_body(
        {"application/json": {"schema": {"type": "object"}, "examples": {"a_batch": {"value": {"metrics": [_METRIC]}}}}}
    ),
)
async def take_telegraf_metrics(db: Db, request: Request, options: Annotated[TelegrafOptions, Query()]) -> Response:
    """For Telegraf's `outputs.http` with `data_format = "json"`. A bad row never causes an error status."""
    body = await request.body()
    is_gzip = request.headers.get("content-encoding") == "gzip"
    return respond(await run_in_threadpool(take_telegraf, db, body, options, is_gzip=is_gzip))

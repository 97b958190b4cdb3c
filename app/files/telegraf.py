"""Telegraf's JSON output, as it comes.

Telegraf sends a batch again after any error status, for good. So whatever is wrong with the content is reported in a
200, and logged, because Telegraf shows nobody the answer.
"""

import logging
import zlib
from collections import defaultdict
from typing import Any

from pydantic import Field
from pydantic_core import from_json

from app.advice.service import advising
from app.assets.service import create_missing
from app.db import Database, chunks
from app.engine.asset_type import AssetType
from app.engine.fields import Spec, Word
from app.errors import Invalid, Problem, TooLarge, validated
from app.files.cells.dates import time_of_number
from app.files.mapping.vocabulary import is_good_quality, word
from app.history import store
from app.readings.batch import MAX_BATCH, BatchRow, add_batch
from app.tables import assets
from app.web.routing import MAX_BODY_BYTES

log = logging.getLogger(__name__)
_USUAL_TAGS = ("asset_id", "asset", "equipment", "machine", "device")


class TelegrafOptions(Spec):
    asset_tag: list[Word] = Field(default_factory=list, max_length=5)
    """The tag that holds the asset's id; give it twice to join two with `/`. By default `asset_id` or `asset`."""
    field: Word | None = None
    """The one field to use. By default `value`, or else every numeric field as a sensor."""
    name: Word | None = None
    """The one metric to use. The others are rejected."""
    type_id: Word | None = None
    """Assets that do not exist are created with this type."""


def _metrics(body: bytes, is_gzip: bool) -> list[Any]:
    """From a batch, `{"metrics": [...]}`, or from one object a line."""
    if is_gzip:
        try:
            body = zlib.decompressobj(31).decompress(body, MAX_BODY_BYTES + 1)
        except zlib.error:
            return [Invalid("The body is not valid gzip.")]
        if len(body) > MAX_BODY_BYTES:
            raise TooLarge(
                f"Unpacked, the body is over {MAX_BODY_BYTES // 2**20} MB. Lower Telegraf's metric_batch_size."
            )
    try:
        documents = [from_json(body)]
    except ValueError:
        documents = [_line(line) for line in body.splitlines()[: MAX_BATCH + 1] if line.strip()]
    listed = (each.get("metrics", each) if isinstance(each, dict) else each for each in documents)
    return [metric for each in listed for metric in (each if isinstance(each, list) else [each])]


def _line(line: bytes) -> Any:
    try:
        return from_json(line)
    except ValueError:
        return Invalid('It is not JSON. Set data_format = "json" in Telegraf.')


def _row(metric: Any, options: TelegrafOptions) -> dict[str, Any]:
    if isinstance(metric, Problem):
        raise metric
    if (
        not isinstance(metric, dict)
        or not isinstance(metric.get("fields"), dict)
        or not isinstance(metric.get("tags", {}), dict)
    ):
        raise Invalid("It is not a Telegraf metric, with fields, tags and a timestamp.")
    if options.name not in (None, metric.get("name")):
        raise Invalid(f"It is not the metric {options.name!r}. Telegraf's namepass would spare sending it.")
    fields, tags, time = dict(metric["fields"]), metric.get("tags", {}), metric.get("timestamp")
    names = options.asset_tag or [next((name for name in _USUAL_TAGS if name in tags), "asset_id")]
    if missing := [name for name in names if name not in tags]:
        raise Invalid(f"It has no tag {missing[0]!r}. Add it in Telegraf, or name another with asset_tag.")
    for name, flag in (*tags.items(), *list(fields.items())):
        if name.lower() == "quality":
            fields.pop(name, None)
            if is_good_quality(word(flag)) is False and flag not in (0, "0"):  # 0 is OPC UA's "good".
                raise Invalid(f"Its quality is {str(flag)[:60]!r}.")
    try:
        at = time_of_number(time) if isinstance(time, int | float) and 1e8 < time < 1e20 else time
    except ValueError as error:
        raise Invalid(f"Its timestamp {error}.") from None
    row = {
        "asset_id": "/".join(str(tags[name]) for name in names),
        "at": at,
        "age": fields.pop("age", None),
        "meter": fields.pop("meter", None),
    }
    if options.field or "value" in fields:
        return row | {"value": fields.get(options.field or "value")}
    return row | {"values": {name: value for name, value in fields.items() if type(value) in (int, float)}}


def _specs(db: Database, asset_ids: set[str], type_id: str | None) -> dict[str, AssetType]:
    """Each asset's type, after creating the assets that are missing."""
    found: dict[str, AssetType] = {}
    for some in chunks(sorted(asset_ids), 200):
        with db.read() as connection:
            types = {row.id: row.type_id for row in connection.execute(assets.select().where(assets.c.id.in_(some)))}
            specs = {each: store.load_type(connection, each).spec for each in set(types.values())}
        found |= {asset_id: specs[each] for asset_id, each in types.items()}
        if type_id and (missing := set(some) - types.keys()):
            with advising(db) as adviser:
                adviser.advise(create_missing(adviser, missing, type_id), "settings")
                found |= dict.fromkeys(missing, store.load_type(adviser.connection, type_id).spec)
    return found


def take_telegraf(db: Database, body: bytes, options: TelegrafOptions, *, is_gzip: bool = False) -> dict[str, Any]:
    rows: list[Any] = []
    named: list[tuple[str, dict[str, Any]]] = []
    for metric in _metrics(body, is_gzip):
        try:
            row = _row(metric, options)
            validated(BatchRow, row)  # So that no asset is created for a row that will be rejected.
            rows.append(row)
            named += [(str(metric.get("name")), row)] if type(row.get("value")) in (int, float) else []
        except Invalid as error:
            rows.append(error)
    good = [row for row in rows if isinstance(row, dict)]
    specs = _specs(db, {row["asset_id"] for row in good}, options.type_id)
    names, sensors = defaultdict[str, set[str]](set), defaultdict[str, set[str]](set)
    for name, row in named:
        names[row["asset_id"]].add(name)
    for name, row in named:  # Metrics of several names, each with its `value`, are not one signal.
        spec = specs.get(row["asset_id"])
        if len(names[row["asset_id"]]) > 1 or (spec and name in (spec.signal.weights or ())):
            row["values"] = {name: row.pop("value")}
    for row in good:
        sensors[row["asset_id"]].update(row.get("values", ()))
    for row in good:  # An asset's only field is its signal, unless its type weighs sensors.
        spec = specs.get(row["asset_id"])
        if spec and not spec.signal.weights and "values" in row and len(sensors[row["asset_id"]]) == 1:
            (row["value"],) = row.pop("values").values()
    result = add_batch(db, rows)
    if result["rejected"]:
        log.warning(
            "telegraf rows rejected",
            extra={"fields": {"count": len(result["rejected"]), "first": result["rejected"][0]}},
        )
    return result

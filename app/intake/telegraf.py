"""Telegraf's JSON output, as it comes.

Telegraf sends a batch again after any error status, for good. So whatever is wrong with the content is reported in a
200, and logged, because Telegraf shows nobody the answer.
"""

import logging
import zlib
from collections import defaultdict
from collections.abc import Iterator
from itertools import chain, islice
from typing import Any, Literal, NamedTuple

from pydantic import Field
from pydantic_core import from_json
from sqlalchemy import Connection, select, update

from app import clock
from app.advice.service import advising
from app.advice.visits import parts_of
from app.assets.service import create_missing
from app.engine.asset_type import AssetType
from app.engine.common.fields import Spec, Word
from app.engine.spec.signal import MAX_SENSORS
from app.errors import Invalid, Problem, TooLarge, validated
from app.history import loading
from app.intake.batch import MAX_BATCH, BatchRow, add_batch
from app.intake.machines import machines_among
from app.intake.telegraf_fields import HEAD_START, First, Sent, note_fields
from app.parsing.dates import time_of_number
from app.parsing.words import is_good_quality, word
from app.storage.database import Database, chunks
from app.storage.tables import assets
from app.web.routing import MAX_BODY_BYTES

log = logging.getLogger(__name__)
_USUAL_TAGS = ("asset_id", "asset", "equipment", "machine", "machine_id", "device")
_MAKES_NO_ASSET = "device"  # Telegraf's own inputs put it on disks and network cards.
_BRACKETS_IN_A_METRIC = 4  # It has three objects. The fourth is room for its texts.
_UNCERTAIN_IN_OPC_UA = 0x40000000  # The two top bits of a status code are its severity.
_GOOD_IN_OPC_DA = 0xC0  # Sparkplug took it over.
_FINER_TIMES = ' If samples come within a second, set json_timestamp_units = "1ms" in Telegraf.'


class TelegrafOptions(Spec):
    asset_tag: list[Word] = Field(default_factory=list, max_length=5)
    """The tag that holds the asset's id; give it twice to join two with `/`. By default `asset_id` or `asset`.

    A machine's id reaches all its parts.
    """
    field: Word | None = None
    """The one field to use. By default every numeric field is a sensor, and `value` is the signal."""
    name: Word | None = None
    """The one metric to use. The others are rejected."""
    type_id: Word | None = None
    """Assets that do not exist are created with this type."""
    quality: Literal["opc_ua", "opc_da", "sparkplug"] | None = None
    """Whose codes a numeric `quality` is in. 0 is good only in OPC UA. By default 0 is good until 192 is sent."""
    on_conflict: Literal["reject", "replace"] = "reject"


class _Metric(NamedTuple):
    row: dict[str, Any]
    """A `BatchRow`."""
    time: float
    numbers: dict[str, float]
    """By field. A `value` goes by the name of its metric."""
    may_create: bool
    quality: str | None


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
    too_many = TooLarge(f"The batch has over {MAX_BATCH:,} metrics. Lower Telegraf's metric_batch_size.")
    if body.count(b"{") + body.count(b"[") > _BRACKETS_IN_A_METRIC * MAX_BATCH:
        raise too_many
    try:
        documents = [from_json(body)]
    except ValueError:
        documents = [_line(line) for line in body.split(b"\n", 2 * MAX_BATCH) if line.strip()]
    listed = (each.get("metrics", each) if isinstance(each, dict) else each for each in documents)
    metrics = list(
        islice(chain.from_iterable(each if isinstance(each, list) else [each] for each in listed), MAX_BATCH + 1)
    )
    if len(metrics) > MAX_BATCH:
        raise too_many
    return metrics


def _line(line: bytes) -> Any:
    try:
        return from_json(line)
    except ValueError:
        return Invalid('It is not JSON. Set data_format = "json" in Telegraf.')


def _is_good(flag: Any, codes: str | None) -> bool:
    try:
        code = int(flag, 0) if isinstance(flag, str) else flag
    except ValueError:
        code = None
    if type(code) is not int:
        return is_good_quality(word(flag)) is not False
    if codes == "opc_ua":
        return 0 <= code < _UNCERTAIN_IN_OPC_UA
    if codes is not None:
        return 0 <= code < 2**16 and code & _GOOD_IN_OPC_DA == _GOOD_IN_OPC_DA and (codes == "opc_da" or code < 2**8)
    return code == 0 or bool(is_good_quality(str(code)))


def _read(metric: Any, options: TelegrafOptions) -> _Metric:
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
    fields = dict(metric["fields"])
    tags = metric.get("tags", {})
    time = metric.get("timestamp")
    names = options.asset_tag or [next((name for name in _USUAL_TAGS if name in tags), "asset_id")]
    if missing := [name for name in names if name not in tags]:
        raise Invalid(f"It has no tag {missing[0]!r}. Add it in Telegraf, or name another with asset_tag.")
    quality = None
    for name, flag in (*tags.items(), *list(fields.items())):
        if name.lower() == "quality":
            quality = str(flag)
            fields.pop(name, None)
            if not _is_good(flag, options.quality):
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
        "running": fields.pop("running") if isinstance(fields.get("running"), bool) else None,
    }
    if options.field or "value" in fields:
        row["value"] = fields.get(options.field or "value")
        numbers = {str(metric.get("name"))[:128]: row["value"]} if type(row["value"]) in (int, float) else {}
        if numbers and not options.field:
            others = {name: each for name, each in fields.items() if name != "value" and type(each) in (int, float)}
            validated(BatchRow, row | {"value": None, "values": (numbers := numbers | others | numbers)})
    else:
        numbers = row["values"] = {name: value for name, value in fields.items() if type(value) in (int, float)}
    if not numbers and row["meter"] is not None:
        row.pop("values", None)
    if len(numbers) > MAX_SENSORS:
        raise Invalid(f"It has {len(numbers):,} numeric fields, and the limit is {MAX_SENSORS}.")
    checked = validated(BatchRow, row)  # So that no asset is created for a row that will be rejected.
    may_create = bool(options.asset_tag) or names != [_MAKES_NO_ASSET]
    return _Metric(row, (checked.at or clock.now()).timestamp(), numbers, may_create, quality)


def _firsts(metrics: list[_Metric]) -> Sent:
    firsts: Sent = {}
    for metric in metrics:
        for index, (name, value) in enumerate(metric.numbers.items()):
            is_the_signal = index == 0 and "value" in metric.row and len(metric.numbers) > 1
            first = First(metric.time - 2 * HEAD_START * is_the_signal, float(value))
            firsts[name] = min(firsts.get(name, first), first)
    return firsts


def _shape(metric: _Metric, spec: AssetType, sent: Sent) -> None:
    """An asset's only field is the reading's value, unless its type reads sensors by their names."""
    row = metric.row
    if not metric.numbers:
        return
    is_weighed = bool(spec.signal.weights) and "values" in row
    is_named = len(sent) > 1 or is_weighed or metric.numbers.keys() & set(spec.sensors)
    row.pop("value", None)
    row.pop("values", None)
    row |= {"values": metric.numbers} if is_named else {"value": next(iter(metric.numbers.values()))}


def _shape_for_a_machine(connection: Connection, machine_id: str, metrics: list[_Metric]) -> None:
    """A metric's `value` is the sensor of the metric's name, if the machine's parts tell their sensors apart."""
    plain = [each for each in metrics if each.numbers and "value" in each.row]
    asset_ids = [row.id for row in parts_of(connection, [machine_id])[machine_id]] if plain else []
    parts = loading.positions(connection, asset_ids, lock=False).values()
    own_names = {name for each in asset_ids for name in (each, each.removeprefix(f"{machine_id}/"))}
    names = {next(iter(each.numbers)) for each in plain}
    if any(part.spec.sensors for part in parts) or names & own_names or len(names) > 1:
        for metric in plain:
            metric.row.update(value=None, values=metric.numbers)


def _prepare(db: Database, by_asset: dict[str, list[_Metric]], type_id: str | None) -> None:
    """Create the assets that are missing, note their fields, and give each row its shape."""
    for some in chunks(sorted(by_asset), 200):
        with advising(db) as adviser:
            positions = loading.positions(adviser.connection, some)
            missing = {
                name for name in some if name not in positions and any(each.may_create for each in by_asset[name])
            }
            if type_id and missing:
                adviser.advise(dict.fromkeys(create_missing(adviser, missing, type_id), "settings"))
                positions |= loading.positions(adviser.connection, missing)
            for asset_id, position in positions.items():
                sent = note_fields(adviser, position, _firsts(by_asset[asset_id]))
                for metric in by_asset[asset_id]:
                    _shape(metric, position.spec, sent)


def _bad_zeros(db: Database, by_id: dict[str, list[_Metric]]) -> Iterator[_Metric]:
    """Those of the quality 0, from an asset or a machine that has sent 192 before."""
    known: set[str] = set()
    with db.read() as connection:
        for some in chunks(list(by_id), 5000):
            query = select(*assets.c["id", "machine_id"]).where(assets.c.id.in_(some) | assets.c.machine_id.in_(some))
            known.update(name for row in connection.execute(query.where(assets.c.sends_opc_da)) for name in row)
    for name, metrics in by_id.items():
        for metric in metrics:
            if metric.quality == "192" and name not in known:
                known.add(name)
                with db.write() as connection:
                    own = (assets.c.id == name) | (assets.c.machine_id == name)
                    connection.execute(update(assets).where(own).values(sends_opc_da=True))
            elif metric.quality == "0" and name in known:
                yield metric


def take_telegraf(db: Database, body: bytes, options: TelegrafOptions, *, is_gzip: bool = False) -> dict[str, Any]:
    rows: list[Any] = []
    by_asset = defaultdict(list)
    for given in _metrics(body, is_gzip):
        try:
            metric = _read(given, options)
        except Invalid as error:
            rows.append(error)
            continue
        rows.append(metric.row)
        by_asset[metric.row["asset_id"]].append(metric)
    coded = {name: own for name, own in by_asset.items() if any(each.quality in ("0", "192") for each in own)}
    with db.read() as connection:
        for machine_id in machines_among(connection, by_asset):
            _shape_for_a_machine(connection, machine_id, by_asset.pop(machine_id))
    _prepare(db, by_asset, options.type_id)
    if coded and options.quality is None:
        bad = {id(each.row) for each in _bad_zeros(db, coded)}
        rows = [Invalid("Its quality is 0, which is bad where 192 is good.") if id(row) in bad else row for row in rows]
    result = add_batch(db, rows, replace=options.on_conflict == "replace")
    for rejected in result["rejected"]:
        if "on_conflict" in rejected["detail"]:
            rejected["detail"] += _FINER_TIMES
    for warning in result.get("warnings", ()):
        log.warning(warning)
    if result["rejected"]:
        log.warning(
            "telegraf rows rejected",
            extra={"fields": {"count": len(result["rejected"]), "first": result["rejected"][0]}},
        )
    return result

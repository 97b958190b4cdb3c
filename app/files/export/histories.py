"""Restoring an export's assets with their readings, events and findings."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, fields
from datetime import datetime
from importlib.resources.abc import Traversable
from itertools import groupby
from operator import attrgetter
from typing import Any

from sqlalchemy import update

from app import clock
from app.assets.policies import request_policy
from app.assets.service import create_missing, redefine, replaced
from app.engine.common.fields import Progress
from app.errors import Conflict, Invalid, Problem
from app.files.export.manifest import Manifest, damaged
from app.files.export.records import EVENTS_FILE, READINGS_FILE, Line, read_records
from app.history import store
from app.history.position import Position
from app.history.records import FINDING, NOT_GIVEN, Event, R, Reading
from app.intake.events import record_events
from app.intake.findings import ExportedFinding
from app.intake.ingest import Intake, receiving
from app.intake.merging import Mode
from app.storage import tables
from app.storage.database import Database

_RECORDS_AT_ONCE = 8000
_ASSETS_AT_ONCE = 200
_ARRIVAL = attrgetter("arrival_order")
_NOT_SENT = ("id", "received_at", "life", "age", "flag")


@dataclass
class Past:
    """One asset's records."""

    asset_id: str
    events: list[Line] = field(default_factory=list)
    readings: list[Line] = field(default_factory=list)
    findings: list[Line] = field(default_factory=list)


def _finding(kept: ExportedFinding, now: datetime) -> Line:
    moment: dict[str, Any] = {"at": kept.at, "given_age": kept.age, "life": NOT_GIVEN if kept.at else kept.life}
    found: dict[str, Any] = {"mode": kept.finding, "note": kept.note, "since_age": kept.episode_since_age}
    return Line(
        kept.asset_id, Event(kind=FINDING, received_at=kept.received_at or now, actor=kept.actor, **moment, **found)
    )


def pasts(folder: Traversable, manifest: Manifest) -> Iterator[Past]:
    """One for each asset, in the manifest's order where the readings are in it. Only the readings are streamed."""
    events, findings = defaultdict[str, list[Line]](list), defaultdict[str, list[Line]](list)
    for line in read_records(folder, EVENTS_FILE, manifest):
        events[line.asset_id].append(line)
    for kept in manifest.findings:
        findings[kept.asset_id].append(_finding(kept, clock.now()))
    waiting = dict.fromkeys([*manifest.assets, *events])
    ahead = iter(list(waiting))

    def past(asset_id: str, readings: Iterable[Line] = ()) -> Past:
        waiting.pop(asset_id, None)
        own = sorted(events.pop(asset_id, []), key=_ARRIVAL)
        return Past(asset_id, own, sorted(readings, key=_ARRIVAL), findings.pop(asset_id, []))

    for asset_id, readings in groupby(read_records(folder, READINGS_FILE, manifest), lambda line: line.asset_id):
        while manifest.rows and asset_id in waiting and (earlier := next(ahead)) != asset_id:
            yield past(earlier)
        yield past(asset_id, readings)
    yield from map(past, list(waiting))


def _batches(every: Iterable[Past]) -> Iterator[list[Past]]:
    batch: list[Past] = []
    size = 0
    for past in every:
        batch.append(past)
        size += len(past.events) + len(past.readings)
        if size >= _RECORDS_AT_ONCE or len(batch) >= _ASSETS_AT_ONCE:
            yield batch
            batch = []
            size = 0
    yield batch


def _as_sent(record: Any) -> str:
    said = [getattr(record, each.name) for each in fields(record) if each.name not in _NOT_SENT]
    return repr(
        [
            None if record.at else record.life,
            *(sorted(each.items()) if isinstance(each, dict) else each for each in said),
        ]
    )


class Histories:
    """An asset with no records takes the export's as they stand. With any other, they are merged as a file's are."""

    def __init__(self, manifest: Manifest, mode: Mode) -> None:
        self.manifest = manifest
        self.mode = mode
        self.accepted = 0
        self.duplicates = 0
        self.strays = 0
        """Records of assets that the manifest lacks."""
        self.made: set[str] = set()
        self._seen: set[str] = set()

    def restore(self, db: Database, folder: Traversable, progress: Progress) -> None:
        for batch in _batches(filter(self._is_known, pasts(folder, self.manifest))):
            progress(len(self._seen) / max(len(self.manifest.assets), 1))
            with receiving(db, [past.asset_id for past in batch], self.mode) as intake:
                for past in batch:
                    self._restore_asset(intake, past)

    def check(self, folder: Traversable) -> None:
        """Read everything, and store nothing."""
        for past in filter(self._is_known, pasts(folder, self.manifest)):
            self.accepted += len(past.events) + len(past.readings)

    def _is_known(self, past: Past) -> bool:
        """An earlier release did not export at one moment, so an asset that was made meanwhile has only records."""
        if past.asset_id in self.manifest.assets:
            return True
        if self.manifest.rows:
            raise damaged(f"{(past.events + past.readings)[0].place} is of an asset that it lacks, {past.asset_id!r}")
        self.strays += len(past.events) + len(past.readings)
        return False

    def _restore_asset(self, intake: Intake, past: Past) -> None:
        position = intake.positions[past.asset_id] if past.asset_id in self._seen else self._put(intake, past.asset_id)
        if position in intake.empty:
            self._copy(intake, position, past)
        else:
            self._merge(intake, position, past)

    def _put(self, intake: Intake, asset_id: str) -> Position:
        """A new one is not checked: its type or its machine may have changed since it was."""
        new = self.manifest.assets[asset_id]
        self._seen.add(asset_id)
        try:
            for made in create_missing(intake.adviser, [asset_id], new.type_id):
                intake.admit(made, is_new=True)
                self.made.add(asset_id)
            position = intake.position(asset_id)
            redefine(intake.adviser, position, replaced(position.asset, new), is_checked=asset_id in self.made)
        except Invalid as error:
            raise Invalid(f"The asset {asset_id!r} cannot be restored, so nothing was stored. {error}") from None
        request_policy(intake.connection, new.type_id, position.spec)
        intake.note(position, "settings")
        return position

    def _copy(self, intake: Intake, position: Position, past: Past) -> None:
        connection, pk = intake.connection, position.asset.pk
        history = store.History(connection, position, lives=[position.current.life], is_empty=True)
        history.events = [line.record for line in (*past.events, *past.findings)]
        history.readings = [line.record for line in past.readings]
        for event in history.events:
            store.insert_record(connection, pk, event, self.mode.import_pk)
        history.replay()
        history.save()
        store.insert_readings(connection, [(pk, each) for each in history.readings], self.mode.import_pk)
        intake.empty.discard(position)
        self.accepted += len(past.events) + len(past.readings)
        keys = zip(history.lives, self.manifest.work_keys.get(past.asset_id, ()), strict=False)
        if work_keys := {str(life.opened_by or 0): key for life, key in keys}:
            connection.execute(update(tables.assessments).filter_by(asset_pk=pk).values(work_keys=work_keys))
            position.stored = position.stored._replace(work_keys=work_keys)

    def _unknown(self, intake: Intake, position: Position, kind: type[R], lines: list[Line]) -> list[Line]:
        stored = {_as_sent(each) for each in store.load_records(intake.connection, kind, position.asset.pk)}
        return [line for line in lines if _as_sent(line.record) not in stored]

    def _merge(self, intake: Intake, position: Position, past: Past) -> None:
        self.duplicates += len(past.events) + len(past.readings)
        events = self._unknown(intake, position, Event, past.events)
        self._count(events, record_events(intake, position, [line.record for line in events]))
        readings = self._unknown(intake, position, Reading, past.readings)
        self._count(readings, intake.add_readings([(past.asset_id, line.record) for line in readings]))
        # One that the plant has since changed stays as it is.
        record_events(intake, position, [line.record for line in past.findings])

    def _count(self, lines: list[Line], results: Sequence[Any]) -> None:
        for line, result in zip(lines, results, strict=True):
            if isinstance(result, Problem):
                raise Conflict(f"Nothing was stored, as {line.place} does not fit {line.asset_id!r} here. {result}")
            self.accepted += result.is_new
            self.duplicates -= result.is_new

"""Undoing an import, some assets to a transaction. Each takes its rows out of the journal, so it can be run again."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from typing import Any

from sqlalchemy import Connection, select, update

from app import clock
from app.assets.types import model_since, save_type, updating
from app.audit import trail
from app.engine.common.fields import Progress, no_progress
from app.engine.common.wording import amount, some_of
from app.errors import NotFound
from app.files.undo import report, settings
from app.files.undo.assets import AssetUndo, plan, take_back
from app.files.undo.past import get_import
from app.files.undo.records import hand_over_shared
from app.history import loading
from app.intake.ingest import receiving
from app.intake.merging import Mode
from app.jobs import queue
from app.storage.database import Database, chunks
from app.storage.tables import assets, import_assets, import_settings, imports

_ASSETS_AT_ONCE = 20  # Each has its whole history replayed, and readings wait behind that.


class _Undo:
    def __init__(self, db: Database, imported: Any, *, dry_run: bool) -> None:
        self.db = db
        self.imported = imported
        self.dry_run = dry_run
        self.counts = Counter[str]({} if dry_run else imported.taken_back)
        self.refusals: dict[str, str] = {}
        self.kept_settings: list[str] = []
        self.in_use: set[tuple[str, str | None]] = set()
        """The types and machines that an asset will still have, as the journal names them."""

    def save_counts(self, connection: Connection, **more: Any) -> None:
        connection.execute(update(imports).filter_by(pk=self.imported.pk).values(taken_back=dict(self.counts), **more))

    def take_back_assets(self, asset_ids: Sequence[str]) -> None:
        with receiving(self.db, asset_ids, Mode(dry_run=self.dry_run)) as intake:
            connection, positions = intake.connection, intake.positions.values()
            pks = [each.asset.pk for each in positions]
            self.counts["records_shared"] += hand_over_shared(connection, self.imported.pk, pks)
            planned = plan(connection, self.imported, positions)
            if not self.dry_run:
                take_back(intake, self.imported, planned)
            self._count(planned)
            self.save_counts(connection)
            changed = {
                each.position.asset.type_id for each in planned if each.records.counts.total() or each.changes[0].after
            }
            queue.outdate_studies(connection, changed, self.imported.started_at)
        self.db.give_way()

    def _count(self, planned: Sequence[AssetUndo]) -> None:
        self.counts = sum((each.counts for each in planned), self.counts)
        self.note_in_use(each.as_before for each in planned if not each.goes)
        self.refusals |= {each.position.asset.id: each.refusal for each in planned if each.refusal}

    def note_in_use(self, staying: Iterable[Any]) -> None:
        for asset in staying:
            self.in_use |= {("asset_type", asset.type_id), ("machine", asset.machine_id)}

    def take_back_setting(self, change: Any) -> None:
        is_in_use = (change.kind, change.subject) in self.in_use
        outcome = settings.take_back(self.db, change, dry_run=self.dry_run, is_in_use=is_in_use)
        if outcome == "kept":
            self.kept_settings.append(settings.named(change))
        elif outcome:
            self.counts[f"{change.kind}/{outcome}"] += 1
        if not self.dry_run:
            with self.db.write() as connection:
                if not (is_in_use and settings.hand_on(connection, change)):
                    settings.forget(connection, change)
                self.save_counts(connection)

    def warnings(self) -> Iterator[str]:
        if moved := self.counts["records_moved"]:
            yield (
                f"The import's replacements also began the life of {amount(moved, 'later record')} with no date. "
                "Without them, those count for the life before. If they came from a file, undo that import first."
            )
        if self.kept_settings:
            yield f"Changed or in use since the import, and so left alone: {some_of(self.kept_settings)}."
        for asset_id, why in list(self.refusals.items())[:1]:
            yield f"The fields of {some_of(list(self.refusals))} could not go back. For {asset_id!r}: {why}"
        if self.imported.content == "waveforms" and self.counts["assets"] > self.counts["assets_removed"]:
            yield "Earlier waveforms keep their features, but any samples that the import displaced do not come back."


def _what_rests_on_it(connection: Connection, imported: Any) -> Iterator[str]:
    own = select(import_assets.c.asset_pk).filter_by(import_pk=imported.pk)
    of_the_same = select(import_assets.c.import_pk).where(import_assets.c.asset_pk.in_(own))
    own_parts = select(import_settings.c.subject).filter_by(import_pk=imported.pk, kind="part")
    of_the_same_parts = (
        select(import_settings.c.import_pk).filter_by(kind="part").where(import_settings.c.subject.in_(own_parts))
    )
    # Before schema 0014, an import noted neither its time zone nor the records that it shared.
    overlaps = (imports.c.time_zone.is_(None) & imports.c.pk.in_(of_the_same)) | imports.c.pk.in_(of_the_same_parts)
    later = select(imports).where(imports.c.pk > imported.pk, imports.c.duplicates > 0, overlaps)
    names = [row.file_name or f"that of {clock.day(row.started_at)}" for row in connection.execute(later)]
    if names and imported.accepted != 0:
        yield (
            f"A later import ({some_of(names)}) found some of its rows there already. Any that came from this import "
            "go with it, so import that file again afterwards."
        )
    for type_id in connection.scalars(select(assets.c.type_id).where(assets.c.pk.in_(own)).distinct()).all():
        is_newer = model_since(connection, type_id).updated_at > (imported.finished_at or imported.started_at)
        if is_newer and loading.load_type(connection, type_id).spec.model:
            yield f"The model of {type_id!r} is newer than the import, and stays. If it was learnt from it, fit again."


def undo_import(db: Database, import_id: str, progress: Progress = no_progress, *, dry_run: bool) -> dict[str, Any]:
    """The caller has checked that it can be undone."""
    with db.read() as connection:
        undo = _Undo(db, imported := get_import(connection, import_id), dry_run=dry_run)
    if not dry_run:
        with db.write() as connection:  # From here on, the import itself can write nothing more.
            undo.save_counts(connection)
    with db.read() as connection:
        warnings = list(_what_rests_on_it(connection, imported))
        touched = select(import_assets.c.asset_pk).filter_by(import_pk=imported.pk)
        asset_ids = connection.scalars(select(assets.c.id).where(assets.c.pk.in_(touched)).order_by(assets.c.pk)).all()
        type_ids = connection.scalars(select(assets.c.type_id).where(assets.c.pk.in_(touched)).distinct()).all()
        others = select(assets.c.type_id, assets.c.machine_id).where(assets.c.pk.not_in(touched)).distinct()
        undo.note_in_use(connection.execute(others))
        last_first = select(import_settings).filter_by(import_pk=imported.pk).order_by(import_settings.c.id.desc())
        changes = connection.execute(last_first).all()
    steps = len(asset_ids) + len(changes)
    for index, some in enumerate(chunks(asset_ids, _ASSETS_AT_ONCE)):
        progress(index * _ASSETS_AT_ONCE / steps)
        undo.take_back_assets(some)
    for type_id in () if dry_run else type_ids:  # Its direction of wear may have been taken from the import's readings.
        with suppress(NotFound):
            save_type(db, type_id, updating(lambda spec: spec))
    for index, change in enumerate(changes, len(asset_ids)):
        progress(index / steps)
        undo.take_back_setting(change)
    result = report.result(import_id, undo.counts, [*warnings, *undo.warnings()], dry_run=dry_run)
    if not dry_run and imported.undone_at is None:
        with db.write() as connection:
            undo.save_counts(connection, undone_at=clock.now())
            said = {"file_name": imported.file_name, "summary": result["summary"]}
            trail.note(connection, "import", import_id, None, said, "undone")
    return result

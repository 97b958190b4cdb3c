"""Taking back what an import did to assets: their records, their fields, and themselves if the import made them."""

from collections import Counter, defaultdict
from collections.abc import Collection, Sequence
from datetime import datetime
from typing import Any

from sqlalchemy import Connection, delete, select, update

from app.assets.policies import request_policy
from app.assets.service import check_change, redefine, remove
from app.audit import trail
from app.errors import Invalid, NotFound
from app.files.undo.records import Records, holdings
from app.history import loading
from app.history.journal import Fields, asset_fields
from app.history.position import Position
from app.history.records import Asset
from app.intake.ingest import Intake
from app.storage.tables import assets, import_assets, import_lives, import_settings, responses, stops


def _reverted(before: Fields, after: Fields, fields: Fields) -> Fields:
    """`fields` without the change from `before` to `after`. What has been changed since stays."""
    reverted = dict(fields)
    for name in before.keys() | after.keys():
        was, became, now = before.get(name), after.get(name), fields.get(name)
        if now == became and name in fields:
            reverted[name] = was
        elif isinstance(became, dict) and isinstance(now, dict):
            inner = _reverted(was or {}, became, now)
            reverted[name] = {key: value for key, value in inner.items() if value is not None} or None
    return reverted


class AssetUndo:
    """Making one reads what there is to do, and `take_back` does it."""

    def __init__(self, records: Records, position: Position, changes: Sequence[Any], *, is_attended: bool) -> None:
        """`changes` are its rows of the journal, the last first. `is_attended`: it has a response or a stop."""
        self.connection = records.connection
        self.records = records
        self.position = position
        self.changes = changes
        self.as_before = self._as_before()
        self.was_made = any(change.is_new for change in changes)
        is_blank = self.as_before == Asset(position.asset.id, self.as_before.type_id, position.asset.pk)
        self.goes = self.was_made and is_blank and not (is_attended or records.leave_any())
        self.refusal: str | None = None
        """Why its fields could not go back."""

    @property
    def counts(self) -> Counter[str]:
        own = {
            "assets": 1,
            "assets_removed": self.goes,
            "assets_kept": self.was_made and not self.goes,
            "assets_restored": not (self.goes or self.refusal) and any(change.after for change in self.changes),
        }
        return self.records.counts + Counter({name: int(count) for name, count in own.items()})

    def _without_changes(self, fields: Fields) -> Fields:
        for change in self.changes:
            fields = _reverted(change.before or {}, change.after or {}, fields)
        return fields

    def _as_before(self) -> Asset:
        fields = self._without_changes(asset_fields(self.position.asset))
        fields["installed_at"] = fields["installed_at"] and datetime.fromisoformat(fields["installed_at"])
        return Asset(**fields)

    def take_back(self, intake: Intake) -> None:
        position = self.position
        self.records.return_spares(intake.adviser, position.asset.id)
        if self.goes:
            remove(intake.adviser, position)
            return
        if self.records.counts.total():
            self.records.take_back(position, intake.adviser.now)
            intake.note(position, "correction")
        if self.as_before != position.asset:
            self._restore_fields(intake)
        self._hand_on()

    def _restore_fields(self, intake: Intake) -> None:
        position = self.position
        try:
            loading.load_type(self.connection, self.as_before.type_id)
            check_change(self.connection, position.asset, self.as_before)
        except (Invalid, NotFound) as error:
            self.refusal = error.detail
            return
        redefine(intake.adviser, position, self.as_before, is_checked=True)
        request_policy(self.connection, position.asset.type_id, position.spec)
        intake.note(position, "settings")

    def _hand_on(self) -> None:
        """Undoing a later import must not bring these changes back, and may leave the asset with nothing."""
        if not (self.was_made or any(change.after for change in self.changes)):
            return
        query = select(import_assets).filter_by(asset_pk=self.position.asset.pk)
        for later in self.connection.execute(query.where(import_assets.c.id > self.changes[0].id)).all():
            before = later.before and self._without_changes(later.before)
            change = update(import_assets).filter_by(id=later.id)
            self.connection.execute(change.values(before=before, is_new=later.is_new or self.was_made))


def _attended(connection: Connection, imported: Any, asset_pks: Collection[int]) -> set[int]:
    """Those that someone has answered for, or planned a stop for."""
    own_stops = select(import_settings.c.subject).filter_by(import_pk=imported.pk, kind="stop")
    planned = select(stops.c.asset_id).where(stops.c.id.not_in(own_stops))
    answered = select(responses.c.id).where(
        responses.c.asset_pk == assets.c.pk, responses.c.created_at > imported.started_at
    )
    query = select(assets.c.pk).where(assets.c.pk.in_(asset_pks), assets.c.id.in_(planned) | answered.exists())
    return set(connection.scalars(query))


def plan(connection: Connection, imported: Any, positions: Collection[Position]) -> list[AssetUndo]:
    """For those that the journal still has."""
    by_pk = {each.asset.pk: each for each in positions}
    query = select(import_assets).filter_by(import_pk=imported.pk).where(import_assets.c.asset_pk.in_(by_pk))
    changes = defaultdict(list)
    for row in connection.execute(query.order_by(import_assets.c.id.desc())):
        changes[row.asset_pk].append(row)
    held = holdings(connection, imported.pk, changes)
    attended = _attended(connection, imported, changes)
    planned = []
    for pk, own in changes.items():
        superseded = [event_id for change in own for event_id in change.superseded or ()]
        records = Records(connection, imported, pk, held[pk], superseded)
        planned.append(AssetUndo(records, by_pk[pk], own, is_attended=pk in attended))
    return planned


def take_back(intake: Intake, imported: Any, planned: Sequence[AssetUndo]) -> None:
    for each in planned:
        each.take_back(intake)
    counts = {each.position.asset.id: +each.records.counts for each in planned}
    entries = [(asset_id, None, {"import": imported.id, **own}) for asset_id, own in counts.items() if own]
    trail.note_all(intake.connection, "records", entries, "taken_back")
    pks = [each.position.asset.pk for each in planned]
    for table in (import_assets, import_lives):
        intake.connection.execute(delete(table).filter_by(import_pk=imported.pk).where(table.c.asset_pk.in_(pks)))

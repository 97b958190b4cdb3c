"""Taking back what an import did to one asset: its records, its fields, and the asset itself if the import made it."""

from collections import Counter
from collections.abc import Sequence
from datetime import datetime
from typing import Any

from sqlalchemy import Connection, delete, select, update

from app.assets.policies import request_policy
from app.assets.service import check_change, redefine, remove
from app.audit import trail
from app.errors import Invalid, NotFound
from app.files.undo.records import Records
from app.history import store
from app.history.journal import Fields, asset_fields
from app.history.position import Position
from app.history.records import Asset
from app.intake.ingest import Intake
from app.storage.tables import import_assets, import_lives, import_settings, responses, stops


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

    def __init__(self, connection: Connection, imported: Any, position: Position, changes: Sequence[Any]) -> None:
        """`changes` are the asset's rows of the journal, the last first."""
        self.connection = connection
        self.imported = imported
        self.position = position
        self.changes = changes
        superseded = [event_id for change in changes for event_id in change.superseded or ()]
        self.records = Records(connection, imported, position.asset.pk, superseded)
        self.as_before = self._as_before()
        self.was_made = any(change.is_new for change in changes)
        self.goes = self.was_made and not self._holds_anything_else()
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

    def _holds_anything_else(self) -> bool:
        asset, imported = self.as_before, self.imported
        if asset != Asset(asset.id, asset.type_id, asset.pk) or self.records.leave_any():
            return True
        own_stops = select(import_settings.c.subject).filter_by(import_pk=imported.pk, kind="stop")
        planned = select(stops.c.id).where(stops.c.asset_id == asset.id, stops.c.id.not_in(own_stops))
        answered = (
            select(responses.c.id).filter_by(asset_pk=asset.pk).where(responses.c.created_at > imported.started_at)
        )
        return any(self.connection.scalar(query.limit(1)) for query in (planned, answered))

    def take_back(self, intake: Intake) -> None:
        connection, position = self.connection, self.position
        self.records.return_spares(intake.adviser, position.asset.id)
        if self.goes:
            remove(intake.adviser, position)
            return
        if self.records.counts.total():
            self.records.take_back(position, intake.adviser.now)
            said = {"import": self.imported.id} | dict(+self.records.counts)
            trail.note(connection, "records", position.asset.id, None, said, "taken_back")
            intake.note(position, "correction")
        if self.as_before != position.asset:
            self._restore_fields(intake)
        self._hand_on()
        for table in (import_assets, import_lives):
            connection.execute(delete(table).filter_by(import_pk=self.imported.pk, asset_pk=position.asset.pk))

    def _restore_fields(self, intake: Intake) -> None:
        position = self.position
        try:
            store.load_type(self.connection, self.as_before.type_id)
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

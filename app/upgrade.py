"""The one step between an earlier release's database and today's code. No other code sees what that release stored.

A migration that outdates stored advice gives it an empty `upgrade` and a `type_version` of 0. Those assets are
advised again before anything is served. A step that is killed goes on where it was, and several may run at once.
"""

import logging
from collections.abc import Sequence

from pydantic_core import from_json
from sqlalchemy import select, update

from app import clock
from app.advice.service import Adviser, FollowUp
from app.engine.compiling import compile_stages, is_compiled
from app.engine.monitoring.condition import LEVELS
from app.files.export.score import read_standing
from app.history import loading
from app.notices import outbox
from app.storage.database import Database, chunks
from app.storage.migrate import migrate
from app.storage.tables import IS_UPGRADING, assessments, assets

log = logging.getLogger(__name__)
_ASSETS_AT_ONCE = 200
_WAITING = select(assets.c.id).join(assessments).where(IS_UPGRADING, assessments.c.type_version == 0)


class _Gathering(Adviser):
    """New rules may change many conditions at once, so those are kept for one message."""

    def tell_of_conditions(self, changes: Sequence[outbox.Notice]) -> None:
        for data in (each.data for each in changes if each.data["level"] != each.data["previous_level"]):
            pk = select(assets.c.pk).filter_by(id=data["asset_id"]).scalar_subquery()
            self.connection.execute(update(assessments).filter_by(asset_pk=pk).values(upgrade=data))


def _complete_responses(db: Database, asset_ids: Sequence[str]) -> None:
    with db.write() as connection:
        for position in loading.positions(connection, asset_ids).values():
            if position.stored.response:
                response = read_standing(from_json(position.stored.response), position).dump()
                connection.execute(update(assessments).filter_by(asset_pk=position.asset.pk).values(response=response))


def _advise(db: Database, asset_ids: Sequence[str], follow_up: FollowUp) -> None:
    """Release 0.2.0 could store a reading and defer its advice. Migration 0006 took `assessed_at` from those."""
    with db.write() as connection:
        due = [each for each in loading.positions(connection, asset_ids).values() if each.stored.type_version == 0]
        for each in due:  # A rebuilt state must not pass for a new model's, of which the scorecard would take note.
            each.stored = each.stored._replace(current_state=each.type.state_key)
        adviser = _Gathering(db, connection, clock.now(), follow_up)
        adviser.advise({each: "time" if each.stored.assessed_at else "reading" for each in due})


def _tell_of_conditions(db: Database) -> None:
    """A webhook's message is that of the worst change, and lists the rest in `others`."""
    now = clock.now()
    with db.write() as connection:
        noted = select(assessments.c.upgrade).where(IS_UPGRADING).order_by(assessments.c.asset_pk)
        changes = list(filter(None, connection.scalars(noted.with_for_update(key_share=True))))
        connection.execute(update(assessments).where(IS_UPGRADING).values(upgrade=None))
        worst_first = sorted(changes, key=lambda change: (-LEVELS.index(change["level"]), change["asset_id"]))
        for hook in outbox.webhooks_for(connection, "condition.changed"):
            if own := [change for change in worst_first if outbox.wants(hook, change)]:
                others = [{name: each[name] for name in ("asset_id", "level", "previous_level")} for each in own[1:]]
                outbox.post(connection, "condition.changed", [(hook, own[0] | {"others": others})], now)
        outbox.mail(connection, "condition.changed", [outbox.Notice(each, True) for each in worst_first], now)


def upgrade(db: Database) -> None:
    if not is_compiled():
        log.warning("compiling the monitor, which takes up to half a minute at the first start of a release")
        compile_stages()
    migrate(db)
    with db.read() as connection:
        if connection.scalar(select(assessments.c.asset_pk).where(IS_UPGRADING).limit(1)) is None:
            return
        answered = list(connection.scalars(_WAITING.where(assessments.c.response.is_not(None))))
        waiting = list(connection.scalars(_WAITING.order_by(assets.c.pk)))
    log.warning("upgrading: every asset is advised again first", extra={"fields": {"assets": len(waiting)}})
    for some in chunks(answered, _ASSETS_AT_ONCE):
        _complete_responses(db, some)
    follow_up = FollowUp()
    for some in chunks(waiting, _ASSETS_AT_ONCE):
        _advise(db, some, follow_up)
        db.give_way()
    follow_up.run(db)
    _tell_of_conditions(db)

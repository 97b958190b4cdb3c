"""Fitting a type again as its lives end, and saying when its model has drifted."""

import time
from dataclasses import asdict
from datetime import datetime
from typing import Any

from sqlalchemy import Connection, func, select, update

from app import clock
from app.assets.schemas import NewType
from app.assets.types import model_since, save_type, updating
from app.engine.asset_type import AssetType
from app.engine.common.fields import Flag, Progress, part_of
from app.engine.common.tasks import INLINE, Runner
from app.engine.learning.refit import Comparison, compare
from app.engine.learning.results.applying import LearntSettings
from app.engine.learning.selection import fit
from app.history.loading import load_type
from app.jobs import queue
from app.notices.outbox import Notice, is_awaited, publish
from app.storage.database import Database
from app.storage.tables import asset_types, assets, events, jobs
from app.studies.learning import Learning, shown_fit
from app.studies.scorecard import scorecard_of

# A refit is worth its time once so many lives have ended, and such a share of those before them.
_LEAST_NEW_LIVES = 8
_LEAST_NEW_SHARE = 0.2
_BETWEEN_SCORECARDS = 30.0  # Seconds. One of a large type takes a few.


def _endings(connection: Connection, type_id: str) -> dict[tuple[str, int], datetime]:
    """By asset and life: when Remnant learnt that it had ended."""
    query = select(assets.c.id, events.c.life, func.min(events.c.received_at)).join(events)
    query = query.where(assets.c.type_id == type_id, events.c.withdrawn_at.is_(None))
    query = query.where(events.c.kind.in_(("failure", "suspension", "replacement")), func.coalesce(events.c.age, 0) > 0)
    return {
        (asset_id, life): at for asset_id, life, at in connection.execute(query.group_by(assets.c.id, events.c.life))
    }


def _verdict(spec: AssetType, comparison: Comparison | None) -> str:
    if spec.usable_model is None:
        return "The type had no model to compare it with."
    if comparison is None:
        return "There are too few new lives to compare it with the model in use."
    how = "no better than"
    if comparison.gain > 0:
        how = "clearly better than" if comparison.is_clearly_better else "better, but not clearly, than"
    return f"On {comparison.lives:,} lives that neither had seen, the new fit forecast {how} the model in use."


class RefitStudy(Learning):
    """Fit the type again, and compare that with its model on the lives that have ended or run since it was set."""

    apply: Flag = False
    """Switch to the new fit if it clearly wins."""

    def run(self, db: Database, context: dict[str, Any], progress: Progress, runner: Runner = INLINE) -> Any:
        spec, lives, warnings, until = material = self.material(db, context, runner)
        runner = material.runner_for(runner)
        with db.read() as connection:
            since = model_since(connection, self.type_id).updated_at
            old = {key for key, at in _endings(connection, self.type_id).items() if at <= since}
        fitted = fit(spec, lives, self, part_of(progress, 0, 2), runner=runner)
        seen = [life for life in lives if (life.asset_id, life.number) in old]
        unseen = [life for life in lives if (life.asset_id, life.number) not in old]
        comparison = (
            compare(spec, seen, unseen, fitted.family, part_of(progress, 1, 2), runner) if spec.usable_model else None
        )
        result = shown_fit(spec, lives, fitted)
        progress(1.0)
        learnt = LearntSettings(**result)
        then = AssetType(**context["type"])

        def unless_changed(now: AssetType) -> AssetType:
            has_changed = now.model != then.model or learnt.outdated_by(then, now)
            return now if has_changed else learnt.applied_to(now, then)

        wins = spec.usable_model is None or (comparison is not None and comparison.is_clearly_better)
        stored = save_type(db, self.type_id, updating(unless_changed))[0] if self.apply and wins else None
        is_applied = stored is not None and NewType(**stored).model == learnt.model
        verdict = _verdict(spec, comparison) + (" It is now in use." if is_applied else "")
        with db.write() as connection:
            news = {"type_id": self.type_id, "applied": is_applied, "reason": verdict}
            publish(connection, "model.refitted", [Notice(news)], clock.now())
        return result | {
            "warnings": result["warnings"] + warnings,
            "observed_until": until,
            "comparison": comparison and asdict(comparison),
            "verdict": verdict,
            "applied": is_applied,
            "type_version": stored["version"] if stored and is_applied else None,
        }


def _queue_refit(db: Database, type_id: str) -> None:
    with db.read() as connection:
        spec = load_type(connection, type_id).spec
        if spec.refit in (None, "off"):
            return
        of_type = (jobs.c.kind == "refit", jobs.c.type_id == type_id)
        last_refit = connection.scalar(select(func.max(jobs.c.created_at)).where(*of_type))
        since = max(model_since(connection, type_id).updated_at, last_refit or clock.EARLIEST)
        endings = _endings(connection, type_id).values()
    new = sum(at > since for at in endings)
    if new < max(_LEAST_NEW_LIVES, _LEAST_NEW_SHARE * (len(endings) - new)):
        return
    with db.write() as connection:
        given = {"type_id": type_id, "apply": spec.refit == "apply"}
        # Every server comes to the same key, so only one job is made.
        key = f"refit {since.isoformat()} {queue.fingerprint('refit', given)}"
        queue.enqueue(connection, "refit", given, {"type": spec.model_dump(mode="json")}, idempotency_key=key)
    queue.submitted.set()


def _tell_of_drift(db: Database, type_id: str) -> None:
    """Once for each model."""
    with db.read() as connection:
        version = model_since(connection, type_id).version
        is_untold = (asset_types.c.id == type_id) & asset_types.c.drift_told.is_distinct_from(version)
        if not connection.scalar(select(asset_types.c.id).where(is_untold)):
            return
        card = scorecard_of(connection, type_id)
    if card["has_drifted"]:
        with db.write() as connection:
            if connection.execute(update(asset_types).where(is_untold).values(drift_told=version)).rowcount:
                news = {"type_id": type_id, "reason": card["warnings"][0]}
                publish(connection, "model.drifted", [Notice(news)], clock.now())


class ModelReview:
    """Looks at a type again once its events or its settings have changed, though not during an import."""

    def __init__(self, db: Database) -> None:
        self.db = db
        self._refitted: dict[str, Any] = {}
        self._scored: dict[str, Any] = {}
        self._may_score_at = 0.0

    def tick(self) -> None:
        with self.db.read() as connection:
            last_event = connection.scalar(select(func.max(events.c.id)))
            marks = {
                row.id: (row.version, last_event) for row in connection.execute(select(*asset_types.c["id", "version"]))
            }
            is_importing = connection.scalar(
                select(jobs.c.pk).where(jobs.c.kind == "import", jobs.c.status == "running").limit(1)
            )
            may_score = time.monotonic() >= self._may_score_at and is_awaited(connection, "model.drifted")
        if is_importing:
            return
        for type_id, mark in marks.items():
            if self._refitted.get(type_id) != mark:
                _queue_refit(self.db, type_id)
                self._refitted[type_id] = mark
            if may_score and self._scored.get(type_id) != mark:
                _tell_of_drift(self.db, type_id)
                self._scored[type_id] = mark
                self._may_score_at = time.monotonic() + _BETWEEN_SCORECARDS

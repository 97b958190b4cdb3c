"""Single readings that arrive together share one transaction. docs/performance.md has what that earns."""

import logging
from collections import deque
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import replace
from typing import NamedTuple

from app import logs
from app.advice.service import Advice, FollowUp
from app.errors import Invalid
from app.history import rules
from app.history.appending import can_append
from app.history.position import Position
from app.history.records import Reading
from app.intake.ingest import receiving
from app.intake.merging import Outcome
from app.storage.database import OUTAGES, Database

log = logging.getLogger(__name__)
_MOST_AT_ONCE = 32  # The first of a group waits for all the others' assessments.


class Gathered(NamedTuple):
    outcome: Outcome
    advice: Advice
    follow_up: FollowUp
    """It may wait for locks, so the request runs it."""


class _Offer(NamedTuple):
    asset_id: str
    reading: Reading
    request_id: str
    answer: Future[Gathered | None]


class Gatherer:
    """Nothing waits to fill a group: it is whatever came while the last one was being stored.

    Its one thread serves every request, so it does only what is quick. It hands back a reading that is late, repeated
    or wrong, or whose asset is locked or needs a rebuild.
    """

    def __init__(self, db: Database) -> None:
        self.db = db
        self._waiting = deque[_Offer]()
        self._thread = ThreadPoolExecutor(1, "readings")

    def offer(self, asset_id: str, reading: Reading) -> Future[Gathered | None]:
        """Resolves after the commit, or to `None` if the reading is handed back."""
        offer = _Offer(asset_id, replace(reading), (logs.context.get() or {}).get("request_id", ""), Future())
        self._waiting.append(offer)
        self._thread.submit(self._store_waiting)
        return offer.answer

    def close(self) -> None:
        self._thread.shutdown()

    def _store_waiting(self) -> None:
        group: dict[str, _Offer] = {}
        while self._waiting and len(group) < _MOST_AT_ONCE and self._waiting[0].asset_id not in group:
            offer = self._waiting.popleft()
            if offer.answer.set_running_or_notify_cancel():
                group[offer.asset_id] = offer
        if not group:
            return
        logs.context.set({"request_id": " ".join(offer.request_id for offer in group.values())})
        try:
            stored = self._store({asset_id: offer.reading for asset_id, offer in group.items()})
        except OUTAGES as error:
            for offer in group.values():
                offer.answer.set_exception(error)
            return
        except Exception:  # Each is then tried alone, and only the one at fault fails.
            log.exception("a group of readings failed")
            stored = {}
        for asset_id, offer in group.items():
            offer.answer.set_result(stored.get(asset_id))

    def _store(self, readings: dict[str, Reading]) -> dict[str, Gathered]:
        follow_up = FollowUp()
        outcomes = []
        with receiving(self.db, readings, follow_up=follow_up) as intake:
            for asset_id, position in intake.positions.items():
                if _is_plain(position, readings[asset_id]):
                    outcomes += intake.add_reading(asset_id, readings[asset_id])
        return {each.asset_id: Gathered(each, intake.advice[each.asset_id], follow_up.copy()) for each in outcomes}


def _is_plain(position: Position, reading: Reading) -> bool:
    try:
        rules.check(position, reading)
    except Invalid:
        return False
    # One that ends a response is audited under its sender's name, which a group does not have.
    return position.stored.response is None and can_append(position, [reading])

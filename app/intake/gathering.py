"""Single readings that arrive together share one transaction, so a busy server does less work for each."""

import logging
from collections import defaultdict, deque
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import replace
from typing import NamedTuple

from app.advice.service import Advice, advising
from app.history import store
from app.history.records import Reading
from app.intake.ingest import Intake, Mode, Outcome
from app.storage.database import OUTAGES, Database

log = logging.getLogger(__name__)
Stored = tuple[Outcome, Advice]
_MOST_AT_ONCE = 32


class _Offer(NamedTuple):
    asset_id: str
    reading: Reading
    answer: Future[Stored | None]


class Gatherer:
    """Nothing waits to fill a group: it is whatever came while the last one was being stored.

    It takes only readings that plainly follow their asset's last. One that is late, repeated or wrong, or whose asset
    another writer holds, would keep the others waiting, and is handed back for `add_reading`.
    """

    def __init__(self, db: Database) -> None:
        self.db = db
        self._waiting = deque[_Offer]()
        self._thread = ThreadPoolExecutor(1, "readings")

    def offer(self, asset_id: str, reading: Reading) -> Future[Stored | None]:
        """Resolves after the commit, or to `None` if the reading is handed back."""
        self._waiting.append(offer := _Offer(asset_id, replace(reading), Future()))
        self._thread.submit(self._store_waiting)
        return offer.answer

    def close(self) -> None:
        self._thread.shutdown()

    def _store_waiting(self) -> None:
        group: dict[str, _Offer] = {}
        while self._waiting and len(group) < _MOST_AT_ONCE and self._waiting[0].asset_id not in group:
            if (offer := self._waiting.popleft()).answer.set_running_or_notify_cancel():
                group[offer.asset_id] = offer
        try:
            stored = self._store({asset_id: offer.reading for asset_id, offer in group.items()}) if group else {}
        except OUTAGES as error:
            for offer in group.values():
                offer.answer.set_exception(error)
            return
        except Exception:  # Each is then tried alone, and only the one at fault fails.
            log.exception("a group of readings failed")
            stored = {}
        for asset_id, offer in group.items():
            offer.answer.set_result(stored.get(asset_id))

    def _store(self, readings: dict[str, Reading]) -> dict[str, Stored]:
        with advising(self.db) as adviser:
            intake = Intake(adviser.connection, adviser.now, Mode())
            for asset_id, position in store.positions(adviser.connection, readings, skip_locked=True).items():
                intake.append_if_plain(position, readings[asset_id])
            intake.flush(with_ids=True)
            # An asset learns its share of a shelf at once only if it is advised alone, or with its machine's parts.
            groups = defaultdict(list)
            for each in intake.changed.values():
                whose = ("machine", each.asset.machine_id) if each.asset.machine_id else each.asset.id
                groups[whose if each.asset.machine_id or each.type.spec.part_id else None].append(each)
            return {
                position.asset.id: (Outcome(readings[position.asset.id], True), advice)
                for group in groups.values()
                for position, advice in zip(group, adviser.advise(group, "reading"), strict=True)
            }

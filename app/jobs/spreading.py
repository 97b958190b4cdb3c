"""A job's own worker: it lays out each stage's pieces, does them itself, and takes what others have done meanwhile."""

import time
from collections.abc import Callable, Sequence
from itertools import count
from typing import Any

from app.engine.asset_type import Unanswerable
from app.engine.fields import Progress, no_progress
from app.engine.spread import HERE, Item, Result, Spread
from app.errors import Problem
from app.jobs import pieces
from app.jobs.parcels import Parcels
from app.jobs.queue import MAX_ATTEMPTS
from app.storage.database import Database

LOOK_EVERY = 0.01
"""Seconds, for a worker that waits for a piece. A fit has dozens of stages, and loses this much at each."""


def outcome_of(work: Callable[[Any, Progress], Any], item: Any, progress: Progress) -> Any:
    """A refusal is a result too, which the job's own worker raises."""
    try:
        return work(item, progress)
    except (Problem, Unanswerable) as error:
        return error


def check_attempts(piece: Any) -> None:
    if piece.attempts > MAX_ATTEMPTS:
        raise Problem(
            f"A worker died {MAX_ATTEMPTS} times on one of its pieces. It may need more memory than they have."
        )


class JobSpread(Spread):
    """Stages are numbered as they come, so a job that is run again finds the pieces that were done."""

    def __init__(self, db: Database, job: Any, check: Progress) -> None:
        """`check` raises once the job should stop."""
        self.db = db
        self.job_pk = job.pk
        self.check = check
        self.parcels = Parcels(db, job.pk, self)
        self._stages = count()
        self._is_in_a_piece = False
        if job.attempts > 1:
            pieces.take_over(db, job.pk)

    def share(self, *values: object) -> None:
        if not self._is_in_a_piece:
            stage = next(self._stages)
            pieces.add_value(self.db, self.job_pk, stage, self.parcels.pack(values))
            self.parcels.know(stage, values)

    def once(self, make: Callable[[], Result]) -> Result:
        stage = next(self._stages)
        if stored := pieces.results(self.db, self.job_pk, stage):
            return self.parcels.unpack(stored[0])
        value = make()
        pieces.add_value(self.db, self.job_pk, stage, self.parcels.pack(value))
        return value

    def map(
        self, work: Callable[[Item, Progress], Result], items: Sequence[Item], progress: Progress = no_progress
    ) -> list[Result]:
        if self._is_in_a_piece or not items:
            return HERE.map(work, items, progress)
        stage = next(self._stages)
        pieces.add_work(self.db, self.job_pk, stage, [self.parcels.pack((work, item)) for item in items])
        own: dict[int, Any] = {}
        while (done := pieces.states(self.db, self.job_pk, stage).count("done")) < len(items):

            def report(share: float, done: int = done) -> None:
                self.check(0.0)
                progress((done + share) / len(items))

            report(0.0)
            if piece := pieces.claim(self.db, None, (self.job_pk, stage)):
                own[piece.number] = self._do(piece, work, items[piece.number], report)
            else:
                time.sleep(LOOK_EVERY)
        others = pieces.results(self.db, self.job_pk, stage, skipping=list(own))
        outcomes = own | {number: self.parcels.unpack(data) for number, data in others.items()}
        self.check(0.0)
        results = [outcomes[number] for number in range(len(items))]
        for error in (each for each in results if isinstance(each, Exception)):
            raise error
        return results

    def _do(self, piece: Any, work: Callable[[Item, Progress], Result], item: Item, progress: Progress) -> Any:
        check_attempts(piece)
        self._is_in_a_piece = True
        try:
            outcome = outcome_of(work, item, progress)
        finally:
            self._is_in_a_piece = False
        result = self.parcels.pack(outcome)
        pieces.finish(self.db, piece, result)
        # A copy, as from another worker. Its arrays may lie otherwise in memory, which can move a sum's last digit.
        return self.parcels.unpack(result)

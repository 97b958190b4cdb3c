"""A piece's life in the table: queued, claimed under a lease, and done. Its job's own worker needs no lease."""

from collections.abc import Sequence
from datetime import timedelta
from importlib.metadata import version
from typing import Any

from sqlalchemy import ColumnElement, Connection, delete, func, select, update

from app.storage.database import Database, insert_if_absent
from app.storage.tables import job_pieces, jobs

_KEY = job_pieces.c["job_pk", "stage", "number"]
_RELEASE = version("remnant")
_IS_READABLE = job_pieces.c.release == _RELEASE
_OF_RUNNING_JOBS = _IS_READABLE & job_pieces.c.job_pk.in_(select(jobs.c.pk).where(jobs.c.status == "running"))


def _of_stage(job_pk: int, stage: int) -> ColumnElement[bool]:
    return (job_pieces.c.job_pk == job_pk) & (job_pieces.c.stage == stage)


def _held(piece: Any) -> ColumnElement[bool]:
    is_it = _of_stage(piece.job_pk, piece.stage) & (job_pieces.c.number == piece.number)
    return is_it & (job_pieces.c.status == "running") & (job_pieces.c.attempts == piece.attempts)


def _add(db: Database, job_pk: int, rows: list[dict[str, Any]]) -> None:
    """What an earlier attempt at the job has left stands. The lock keeps the job from ending meanwhile."""
    with db.write() as connection:
        running = select(jobs.c.pk).where(jobs.c.pk == job_pk, jobs.c.status == "running")
        if connection.scalar(running.with_for_update(read=True)):
            common = {"job_pk": job_pk, "attempts": 0, "release": _RELEASE}
            connection.execute(insert_if_absent(connection, job_pieces), [common | row for row in rows])


def add_work(db: Database, job_pk: int, stage: int, work: Sequence[bytes]) -> None:
    _add(
        db,
        job_pk,
        [{"stage": stage, "number": index, "status": "queued", "work": each} for index, each in enumerate(work)],
    )


def add_value(db: Database, job_pk: int, stage: int, value: bytes) -> None:
    _add(db, job_pk, [{"stage": stage, "number": 0, "status": "done", "result": value}])


def results(db: Database, job_pk: int, stage: int, skipping: Sequence[int] = ()) -> dict[int, bytes]:
    query = select(job_pieces.c.number, job_pieces.c.result).where(
        _of_stage(job_pk, stage), job_pieces.c.status == "done"
    )
    with db.read() as connection:
        return dict(connection.execute(query.where(job_pieces.c.number.not_in(skipping))).all())


def states(db: Database, job_pk: int, stage: int) -> list[str]:
    with db.read() as connection:
        return list(connection.scalars(select(job_pieces.c.status).where(_of_stage(job_pk, stage))))


def _is_free(db: Database, connection: Connection) -> ColumnElement[bool]:
    is_lost = (job_pieces.c.status == "running") & (job_pieces.c.lease_until < db.now(connection))
    return (job_pieces.c.status == "queued") | is_lost


def claim(db: Database, lease: float | None, of: tuple[int, int] | None = None) -> Any:
    """The next piece that nobody is doing, of any running job or `of` one job's stage. `None` if there is none."""
    wanted = _OF_RUNNING_JOBS if of is None else _of_stage(*of)
    while True:
        with db.read() as connection:
            is_free = _is_free(db, connection)
            found = connection.execute(select(*_KEY).where(wanted, is_free).order_by(*_KEY).limit(1)).first()
        if found is None:
            return None
        with db.write() as connection:
            until = db.now(connection) + timedelta(seconds=lease) if lease else None
            taking = update(job_pieces).where(_of_stage(*found[:2]), job_pieces.c.number == found.number, is_free)
            taking = taking.values(status="running", attempts=job_pieces.c.attempts + 1, lease_until=until)
            work = [job_pieces.c.work] if lease else []  # The job's own worker has it already.
            if piece := connection.execute(taking.returning(*_KEY, job_pieces.c.attempts, *work)).first():
                return piece


def renew(db: Database, piece: Any, lease: float) -> bool:
    """False if its job has ended, or the piece was given to another worker."""
    with db.write() as connection:
        until = db.now(connection) + timedelta(seconds=lease)
        return connection.execute(update(job_pieces).where(_held(piece)).values(lease_until=until)).rowcount == 1


def finish(db: Database, piece: Any, result: bytes) -> None:
    with db.write() as connection:
        connection.execute(update(job_pieces).where(_held(piece)).values(status="done", work=None, result=result))


def give_back(db: Database, piece: Any) -> None:
    with db.write() as connection:
        connection.execute(update(job_pieces).where(_held(piece)).values(status="queued", attempts=piece.attempts - 1))


def take_over(db: Database, job_pk: int) -> None:
    """Free the piece that the job's last worker was doing. What another release has left is done again."""
    its_own = (job_pieces.c.job_pk == job_pk) & (job_pieces.c.status == "running") & job_pieces.c.lease_until.is_(None)
    with db.write() as connection:
        connection.execute(delete(job_pieces).where(job_pieces.c.job_pk == job_pk, ~_IS_READABLE))
        connection.execute(update(job_pieces).where(its_own).values(status="queued"))


def helpers_wanted(db: Database) -> int:
    """One for each queued piece, and one for a job that is between two stages."""
    query = select(func.count(), func.count().filter(job_pieces.c.status == "queued")).where(_OF_RUNNING_JOBS)
    with db.read() as connection:
        rows, queued = connection.execute(query).one()
    return max(queued, 1) if rows else 0

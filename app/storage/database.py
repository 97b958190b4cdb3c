"""Connections and transactions, the same on SQLite and Postgres."""

import os
import re
import shutil
import sqlite3
import threading
import time
import uuid
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from copy import copy
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, TypeVar
from urllib.parse import urlsplit

from pydantic_core import from_json, to_json
from sqlalchemy import JSON, URL, Connection, ExceptionContext, String, Table, create_engine, event, make_url
from sqlalchemy.dialects import postgresql, sqlite
from sqlalchemy.exc import ArgumentError, InterfaceError, InvalidatePoolError, OperationalError
from sqlalchemy.exc import TimeoutError as PoolTimeout

from app import clock
from app.errors import Invalid, Unavailable
from app.storage.disk import PROBE_BYTES
from app.storage.tables import uploads

T = TypeVar("T")
OUTAGES = (OperationalError, InterfaceError, PoolTimeout, Unavailable)
"""What a database that is down or busy raises. Trying again later is the cure."""
_PATIENCE = 30.0
_POSTGRES_PORT = 5432
_UNTRANSLATABLE = "22P05"
_WORTH_BULK = 4  # Rows. Starting a bulk insert costs several round trips.
# Every reading rewrites its asset's state. Postgres's own compression of that takes a tenth of a batch's time.
_QUICK_COMPRESSION = (
    "SELECT set_config(name, 'lz4', false) FROM pg_settings"
    " WHERE name = 'default_toast_compression' AND source = 'default' AND 'lz4' = ANY(enumvals)"
)
_BUSY = "The database is busy with other writes. Nothing was stored; send the request again."


def dumps(value: Any) -> str:
    """JSON with times in RFC 3339, and null for a number that is not finite."""
    return to_json(value, inf_nan_mode="null").decode()


def chunks(items: Sequence[T], size: int) -> Iterator[Sequence[T]]:
    return (items[start : start + size] for start in range(0, len(items), size))


def _with_hosts_in_the_query(text: str) -> str:
    """libpq takes `one:5432,two:5432`, and SQLAlchemy takes several hosts only as parameters."""
    match = re.fullmatch(r"(postgres[\w+]*://(?:[^/]*@)?)([^/?@]*,[^/?@]*)(/[^?]*)?(?:\?(.*))?", text)
    if match is None:
        return text
    start, hosts, database, query = match.groups("")
    places = [urlsplit(f"//{each}") for each in hosts.split(",")]
    names = ",".join(each.hostname or "" for each in places)
    ports = ",".join(str(each.port or _POSTGRES_PORT) for each in places)
    return f"{start}{database or '/'}?host={names}&port={ports}&{query}".rstrip("&")


def _parse_url(text: str) -> URL:
    cure = "REMNANT_DATABASE_URL must look like sqlite:///remnant.db or postgresql://user:password@host/database"
    try:
        url = make_url(_with_hosts_in_the_query(text))
    except (ArgumentError, ValueError):
        raise Invalid(cure) from None
    if url.get_backend_name() in ("postgres", "postgresql"):
        return url.set(drivername="postgresql+psycopg")
    if url.get_backend_name() != "sqlite" or url.database in (None, "", ":memory:"):
        raise Invalid(cure)
    path = Path(str(url.database)).expanduser().resolve()
    if not path.parent.is_dir():
        raise Invalid(f"REMNANT_DATABASE_URL names a file in {path.parent}, and that folder does not exist")
    return url.set(drivername="sqlite", database=str(path))


class Database:
    def __init__(self, url: str) -> None:
        self.url = _parse_url(url)
        self.is_sqlite = self.url.get_backend_name() == "sqlite"
        self.cache: dict[str, Any] = {}
        """For what is costly to load or work out, under a key that changes whenever it would."""
        self.has_failed_a_write = False
        """Since `check_writable` last passed."""
        self._writer = threading.Lock()
        self._held: Connection | None = None
        # A server that vanishes without closing its sockets must not hang a request for good.
        patience = {"connect_timeout": 5, "keepalives_idle": 10, "keepalives_interval": 5, "tcp_user_timeout": 30_000}
        postgres = patience | {"client_encoding": "utf8"}
        # The drivers stay in autocommit: a read is then one round trip, and `write` says exactly how it begins.
        self.engine = create_engine(
            self.url,
            isolation_level="AUTOCOMMIT",
            connect_args={"timeout": _PATIENCE}
            if self.is_sqlite
            else {k: v for k, v in postgres.items() if k not in self.url.query},
            pool_size=12,
            max_overflow=12,
            pool_timeout=_PATIENCE,
            pool_use_lifo=True,
            json_serializer=dumps,
            json_deserializer=from_json,
            hide_parameters=True,
        )
        event.listen(self.engine, "connect", _prepare_sqlite if self.is_sqlite else _prepare_postgres)
        if not self.is_sqlite:
            event.listen(self.engine, "checkout", _ping_if_idle)
            event.listen(self.engine, "handle_error", _name_the_encoding)

    def read(self) -> AbstractContextManager[Connection]:
        """A connection on which each statement sees what is committed."""
        return nullcontext(self._held) if self._held else self.engine.connect()

    def write(self) -> AbstractContextManager[Connection]:
        """One transaction, committed before the block is left."""
        return nullcontext(self._held) if self._held else self._transaction()

    @contextmanager
    def as_one(self) -> Iterator["Database"]:
        """A database whose reads and writes all happen in one transaction."""
        with self.write() as connection:
            inner = copy(self)
            inner._held = connection
            inner.cache = {}  # What it sees may never be committed.
            yield inner

    @contextmanager
    def snapshot(self) -> Iterator[Connection]:
        """A connection on which every read sees the same moment. It holds up no writer."""
        if self._held:
            yield self._held
            return
        with self.engine.connect() as connection:
            connection.exec_driver_sql("BEGIN" if self.is_sqlite else "BEGIN ISOLATION LEVEL REPEATABLE READ")
            yield connection

    @contextmanager
    def _transaction(self) -> Iterator[Connection]:
        if self.is_sqlite and not self._writer.acquire(timeout=_PATIENCE):
            raise Unavailable(_BUSY)
        try:
            with self.engine.connect() as connection:
                connection.begin()
                self.begin(connection)
                yield connection
                connection.commit()
        except OperationalError:
            self.has_failed_a_write = True
            raise
        finally:
            if self.is_sqlite:
                self._writer.release()

    def check_writable(self) -> None:
        """After a write has failed, or on a disk that looks full, try one. Raises one of `OUTAGES` if that fails."""
        is_low = self.is_sqlite and shutil.disk_usage(str(self.url.database)).free < PROBE_BYTES
        if not (self.has_failed_a_write or is_low):
            return
        probe = {"id": uuid.uuid4().hex, "piece": 0, "data": os.urandom(PROBE_BYTES), "created_at": clock.now()}
        for statement in (uploads.insert().values(probe), uploads.delete().where(uploads.c.id == probe["id"])):
            with self.write() as connection:
                connection.execute(statement)
        self.has_failed_a_write = False

    def begin(self, connection: Connection) -> None:
        if not self.is_sqlite:
            connection.exec_driver_sql("BEGIN")
            if connection.connection.info["is_pooled"]:
                connection.exec_driver_sql(f"SET LOCAL lock_timeout = '{_PATIENCE:.0f}s'")
            return
        # Without IMMEDIATE two writers both read, and one update is lost. SQLite's own wait sleeps up to 100 ms at a
        # time and would miss the gaps that a bulk job leaves, so this polls faster.
        driver = _driver(connection)
        deadline = time.monotonic() + _PATIENCE
        driver.execute("PRAGMA busy_timeout=3")
        try:
            while True:
                try:
                    driver.execute("BEGIN IMMEDIATE")
                    return
                except sqlite3.OperationalError as error:
                    if error.sqlite_errorcode & 0xFF != sqlite3.SQLITE_BUSY:
                        raise Unavailable(f"The database cannot be written: {error}.") from error
                    if time.monotonic() > deadline:
                        raise Unavailable(_BUSY) from error
        finally:
            driver.execute(f"PRAGMA busy_timeout={_PATIENCE * 1000:.0f}")

    def now(self, connection: Connection) -> datetime:
        """By the one clock that all servers and workers share."""
        if self.is_sqlite:
            return clock.now()
        return connection.exec_driver_sql("SELECT clock_timestamp()").scalar_one().astimezone(UTC)

    def remember(self, key: str, value: T) -> T:
        if len(self.cache) >= 256:
            self.cache.clear()
        self.cache[key] = value
        return value

    def give_way(self) -> None:
        """Called between a bulk job's transactions, so that readings get SQLite's one write lock in between."""
        if self.is_sqlite and not self._held:
            time.sleep(0.004)

    def analyse(self, *tables: Table) -> None:
        """For tables that have grown fast. Postgres would go on scanning them whole, as it did when they were empty."""
        if not self.is_sqlite:
            with self.read() as connection:
                connection.exec_driver_sql(f"ANALYZE (SKIP_LOCKED) {', '.join(table.name for table in tables)}")

    def close(self) -> None:
        self.engine.dispose()


def _driver(connection: Connection) -> Any:
    return connection.connection.driver_connection


def _prepare_sqlite(driver: sqlite3.Connection, _: Any) -> None:
    deadline = time.monotonic() + _PATIENCE
    while True:  # Changing the journal mode does not wait for other processes, whatever the timeout.
        try:
            driver.execute("PRAGMA journal_mode=WAL")
            break
        except sqlite3.OperationalError as error:
            if error.sqlite_errorcode & 0xFF != sqlite3.SQLITE_BUSY or time.monotonic() > deadline:
                raise
            time.sleep(0.01)
    driver.execute("PRAGMA synchronous=FULL")  # An acknowledged reading must survive a power cut.
    driver.execute("PRAGMA foreign_keys=ON")


def _prepare_postgres(driver: Any, record: Any) -> None:
    """Behind a pooler, such as PgBouncer, each transaction may get another session, so none may keep anything."""
    # A pooler makes up the process id that it gives a client.
    is_pooled = driver.execute("SELECT pg_backend_pid()").fetchone()[0] != driver.info.backend_pid
    record.info["is_pooled"] = is_pooled
    driver.execute("SET TIME ZONE 'UTC'")  # A pooler carries this one setting over.
    if is_pooled:
        driver.prepare_threshold = None
    else:
        driver.execute(f"SET lock_timeout = '{_PATIENCE:.0f}s'")
        driver.execute(_QUICK_COMPRESSION)
    driver.commit()


def _name_the_encoding(context: ExceptionContext) -> None:
    if getattr(context.original_exception, "sqlstate", None) == _UNTRANSLATABLE:
        raise Invalid(
            "The database is not UTF-8, and cannot hold one of these characters. Restore it into one that is."
        )


def _ping_if_idle(driver: Any, record: Any, _: Any) -> None:
    """Replace a connection that died while it was idle. One used a moment ago is not worth a round trip."""
    used_at = record.info.get("used_at")
    record.info["used_at"] = (now := time.monotonic())
    if used_at is not None and now - used_at > 0.1:
        try:
            driver.execute("SELECT 1")
        except driver.Error as error:
            raise InvalidatePoolError from error


def insert_if_absent(connection: Connection, table: Table) -> sqlite.Insert | postgresql.Insert:
    dialect = sqlite if connection.dialect.name == "sqlite" else postgresql
    return dialect.insert(table).on_conflict_do_nothing()


def insert_many(connection: Connection, table: Table, names: Sequence[str], rows: Sequence[Sequence[Any]]) -> None:
    """Bulk insert by each database's fastest way, several times quicker than SQLAlchemy's general one."""
    if len(rows) < _WORTH_BULK:
        if rows:
            connection.execute(table.insert(), [dict(zip(names, row, strict=True)) for row in rows])
        return
    dialect = connection.dialect
    columns = list(zip(*rows, strict=True))
    kinds = [table.c[name].type for name in names]
    for index, kind in enumerate(kinds):
        if isinstance(kind, JSON):
            columns[index] = tuple([None if value is None else dumps(value) for value in columns[index]])
        elif dialect.name == "sqlite" and (convert := kind.dialect_impl(dialect).bind_processor(dialect)):
            # Times and flags repeat from row to row, so each is converted once.
            converted = {value: convert(value) for value in set(columns[index]) if value is not None}
            columns[index] = tuple(map(converted.get, columns[index]))
    target = f"{table.name} ({', '.join(map(dialect.identifier_preparer.quote, names))})"
    if dialect.name == "sqlite":
        marks = ", ".join("?" * len(names))
        connection.exec_driver_sql(f"INSERT INTO {target} VALUES ({marks})", list(zip(*columns, strict=True)))
        return
    try:
        with _driver(connection).cursor() as cursor, cursor.copy(f"COPY {target} FROM STDIN BINARY") as stream:
            stream.set_types(
                ["text" if isinstance(each, JSON | String) else each.compile(dialect).lower() for each in kinds]
            )
            for row in zip(*columns, strict=True):
                stream.write_row(row)
    except dialect.loaded_dbapi.OperationalError as error:
        raise OperationalError("COPY", None, error) from error

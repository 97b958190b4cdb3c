"""Bringing a database up to the current schema."""

from importlib.resources import files

from alembic import command
from alembic.config import Config
from alembic.runtime.migration import MigrationContext
from alembic.script import ScriptDirectory
from sqlalchemy import Connection

from app.errors import Conflict
from app.storage.database import Database

_LOCK = 0x52454D4E  # Any number that other users of the same Postgres database are unlikely to pick.


def _config() -> Config:
    config = Config()
    config.set_main_option("script_location", str(files("migrations")).replace("%", "%%"))
    return config


def _is_current(connection: Connection) -> bool:
    scripts = ScriptDirectory.from_config(_config())
    revision = MigrationContext.configure(connection).get_current_revision()
    if revision is not None and revision not in {script.revision for script in scripts.walk_revisions()}:
        raise Conflict(
            f"The database is at schema {revision}, from a newer Remnant. Upgrade Remnant, or restore a backup."
        )
    return revision == scripts.get_current_head()


def _check_encoding(connection: Connection) -> None:
    """Only of a new database. One that is already in use keeps working."""
    encoding = connection.exec_driver_sql("SHOW server_encoding").scalar()
    if encoding != "UTF8" and MigrationContext.configure(connection).get_current_revision() is None:
        raise Conflict(
            f"The database's encoding is {encoding}, which cannot hold every name. Make it with "
            "CREATE DATABASE remnant ENCODING 'UTF8' TEMPLATE template0."
        )


def migrate(db: Database, revision: str = "head") -> None:
    """Upgrade in one transaction. Several processes may call it at once."""
    with db.read() as connection:
        if _is_current(connection):
            return
        # With foreign keys on, SQLite's way of altering a table would delete the rows that hang from it.
        if db.is_sqlite:
            connection.exec_driver_sql("PRAGMA foreign_keys=OFF")
        else:
            _check_encoding(connection)
        try:
            db.begin(connection)
            if not db.is_sqlite:
                connection.exec_driver_sql("SET LOCAL lock_timeout = 0")
                connection.exec_driver_sql(f"SELECT pg_advisory_xact_lock({_LOCK})")
            config = _config()
            config.attributes["connection"] = connection
            command.upgrade(config, revision)
            connection.commit()
        finally:
            connection.invalidate()  # Its settings must not return to the pool.


def check_is_whole(db: Database) -> None:
    """Migrating would make a sound, empty plant of a copy that had failed."""
    with db.read() as connection:
        if MigrationContext.configure(connection).get_current_revision() is None:
            raise Conflict("the database holds no Remnant plant. If it is a copy, that has failed.")
        if db.is_sqlite and (fault := connection.exec_driver_sql("PRAGMA quick_check(1)").scalar()) != "ok":
            raise Conflict(f"the database is damaged: {fault}")

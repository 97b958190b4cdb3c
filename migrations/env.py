"""Remnant passes its own connection. Alembic's command, for writing a revision, goes by the settings."""

from alembic import context
from sqlalchemy import Connection

from app.settings import Settings
from app.storage.database import Database
from app.storage.tables import metadata


def run(connection: Connection) -> None:
    context.configure(connection=connection, target_metadata=metadata, render_as_batch=True, transactional_ddl=True)
    with context.begin_transaction():
        context.run_migrations()


if given := context.config.attributes.get("connection"):
    run(given)
else:
    database = Database(Settings().database_url)
    with database.read() as own:
        if database.is_sqlite:
            own.exec_driver_sql("PRAGMA foreign_keys=OFF")
        run(own)

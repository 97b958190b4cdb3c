"""Run by Alembic: from `app.migrate` with a connection, or from the `alembic` command when writing a revision."""

from alembic import context
from sqlalchemy import Connection

from app.db import Database
from app.settings import Settings
from app.tables import metadata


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

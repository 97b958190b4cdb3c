"""One Alembic tree for SQLite and Postgres. It is a package, so that every kind of install carries it."""

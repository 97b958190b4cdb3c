"""An import keeps a journal by which it can be undone, and a copied life keeps its work key."""

from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0010"
down_revision = "0009"

_SERIAL = sa.BigInteger().with_variant(sa.Integer, "sqlite")
_TIME = sa.DateTime(timezone=True).with_variant(sa.String(26), "sqlite")
_JSON = sa.JSON(none_as_null=True)


def _journal(name: str, *columns: sa.Column[Any]) -> None:
    op.create_table(
        name,
        sa.Column("id", _SERIAL, primary_key=True),
        sa.Column("import_pk", _SERIAL, sa.ForeignKey("imports.pk", ondelete="CASCADE"), nullable=False, index=True),
        sa.Column("before", _JSON),
        sa.Column("after", _JSON),
        *columns,
    )


def _list_earlier_imports(imports: sa.Table) -> None:
    json_columns = [sa.column(name, _JSON) for name in ("input", "result", "actor")]
    jobs = sa.table("jobs", *map(sa.column, ("pk", "id", "kind", "started_at", "finished_at")), *json_columns)
    query = sa.select(jobs).where(jobs.c.kind == "import", jobs.c.started_at.is_not(None)).order_by(jobs.c.pk)
    connection = op.get_bind()
    for job in connection.execute(query).all():
        result = job.result or {}
        if not job.input.get("dry_run"):
            row = {
                "id": job.id,
                "content": result.get("read_as", {}).get("content"),
                "actor": job.actor[0] if job.actor else None,
                "started_at": job.started_at,
                "finished_at": job.finished_at if result else None,
                "accepted": result.get("accepted"),
                "duplicates": result.get("duplicates"),
                "has_journal": False,
            }
            connection.execute(imports.insert().values(row))


def upgrade() -> None:
    imports = op.create_table(
        "imports",
        sa.Column("pk", _SERIAL, primary_key=True),
        sa.Column("id", sa.String(32), nullable=False, unique=True),
        sa.Column("file_name", sa.Text),
        sa.Column("content", sa.String(16)),
        sa.Column("actor", sa.Text),
        sa.Column("started_at", _TIME, nullable=False),
        sa.Column("finished_at", _TIME),
        sa.Column("accepted", sa.Integer),
        sa.Column("duplicates", sa.Integer),
        sa.Column("has_journal", sa.Boolean, nullable=False),
        sa.Column("taken_back", _JSON),
        sa.Column("undone_at", _TIME),
    )
    _journal(
        "import_assets",
        sa.Column("asset_pk", _SERIAL, sa.ForeignKey("assets.pk", ondelete="CASCADE"), nullable=False, index=True),
        sa.Column("is_new", sa.Boolean, nullable=False),
        sa.Column("superseded", _JSON),
    )
    _journal(
        "import_settings",
        sa.Column("kind", sa.String(16), nullable=False),
        sa.Column("subject", sa.String(128), nullable=False, index=True),
    )
    for table in ("readings", "events", "import_lives"):
        op.add_column(table, sa.Column("import_pk", _SERIAL))
    op.add_column("assessments", sa.Column("work_keys", _JSON))
    _list_earlier_imports(imports)

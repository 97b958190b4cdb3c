"""Failure modes and intervals, idle readings, an asset's own signal, import profiles, and webhooks' upkeep."""

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"

TIME = sa.DateTime(timezone=True).with_variant(sa.String(26), "sqlite")


def upgrade() -> None:
    op.add_column("events", sa.Column("mode", sa.String(length=128), nullable=True))
    op.add_column("readings", sa.Column("running", sa.Boolean(), nullable=True))
    op.add_column("assets", sa.Column("signal", sa.JSON(none_as_null=True), nullable=True))
    op.add_column("assessments", sa.Column("condition", sa.String(length=16), nullable=True))
    op.add_column("assessments", sa.Column("forecast_from", sa.String(length=16), nullable=True))
    op.add_column("assessments", sa.Column("inspection_time", sa.Double(), nullable=True))
    # No type has a version 0, so every asset is advised again, and gets its condition.
    op.execute("UPDATE assessments SET type_version = 0 WHERE type_version IS NOT NULL")
    op.add_column("events", sa.Column("since_age", sa.Double(), nullable=True))
    op.add_column("events", sa.Column("since_at", TIME, nullable=True))
    op.add_column("assets", sa.Column("telegraf_fields", sa.JSON(none_as_null=True), nullable=True))
    op.add_column("webhooks", sa.Column("disabled_at", TIME, nullable=True))
    op.add_column("webhooks", sa.Column("old_secret", sa.Text(), nullable=True))
    op.add_column("webhooks", sa.Column("old_secret_until", TIME, nullable=True))
    op.create_table(
        "import_profiles",
        sa.Column("id", sa.String(length=128), nullable=False),
        sa.Column("options", sa.JSON(none_as_null=True), nullable=False),
        sa.Column("updated_at", TIME, nullable=False),
        sa.PrimaryKeyConstraint("id", name="pk_import_profiles"),
    )

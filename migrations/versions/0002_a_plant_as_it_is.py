"""Failure modes, idle readings, an asset's own limits, and its condition."""

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"

TIME = sa.DateTime(timezone=True).with_variant(sa.String(26), "sqlite")


def upgrade() -> None:
    op.add_column("events", sa.Column("mode", sa.String(length=128), nullable=True))

"""Machines with their visits, and assets' attributes."""

import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"


def upgrade() -> None:
    op.create_table(
        "machines",
        sa.Column("id", sa.String(length=128), nullable=False),
        sa.Column("name", sa.Text(), nullable=True),
        sa.Column("setup_cost", sa.Double(), nullable=True),
        sa.Column("tags", sa.JSON(none_as_null=True), nullable=False),
        sa.PrimaryKeyConstraint("id", name="pk_machines"),
    )
    op.add_column("assets", sa.Column("attributes", sa.JSON(none_as_null=True), nullable=True))
    op.add_column("assets", sa.Column("machine_id", sa.String(length=128), nullable=True))
    op.create_index("ix_assets_machine_id", "assets", ["machine_id"])
    op.add_column("assessments", sa.Column("leeway", sa.LargeBinary(), nullable=True))
    op.add_column("assessments", sa.Column("visit", sa.Text(), nullable=True))

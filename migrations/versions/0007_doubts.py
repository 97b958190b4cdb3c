"""A record can be confirmed, and an asset's doubts are kept with its advice."""

import sqlalchemy as sa
from alembic import op

revision = "0007"
down_revision = "0006"


def upgrade() -> None:
    for table in ("readings", "events"):
        op.add_column(table, sa.Column("confirmed", sa.Boolean))
    op.add_column("assessments", sa.Column("doubtful", sa.Boolean))
    op.add_column("assessments", sa.Column("told", sa.Text))
    # Stored advice may rest on a record that is now doubted, or miss a trend. All of it falls due to be made again.
    op.execute("UPDATE assessments SET type_version = 0 WHERE type_version IS NOT NULL")
    op.execute("UPDATE assessments SET doubtful = false, told = CASE WHEN state = 'failed' THEN 'failed' END")

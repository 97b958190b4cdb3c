"""An asset's tasks are kept with its advice, and the risk of a response can be accepted."""

import sqlalchemy as sa
from alembic import op

revision = "0013"
down_revision = "0012"


def upgrade() -> None:
    op.add_column("assessments", sa.Column("work", sa.Text))
    op.add_column("assessments", sa.Column("open_tasks", sa.String(64)))
    op.add_column("assessments", sa.Column("due_time", sa.Double))
    op.add_column("responses", sa.Column("accept_risk", sa.Boolean, nullable=False, server_default=sa.false()))
    op.execute("UPDATE assessments SET type_version = 0 WHERE type_version IS NOT NULL")  # All advice is made again.

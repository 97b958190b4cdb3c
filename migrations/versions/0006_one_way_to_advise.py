"""No advice is deferred."""

from alembic import op

revision = "0006"
down_revision = "0005"


def upgrade() -> None:
    # These are due for review already. With no time of assessment, the review counts as their reading's own.
    op.execute("UPDATE assessments SET assessed_at = NULL, review_at = put_off_at WHERE put_off_at IS NOT NULL")
    op.drop_index("ix_assessments_put_off_at", "assessments")
    op.drop_column("assessments", "put_off_at")

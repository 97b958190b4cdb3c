"""No advice is deferred, and a job's tasks are rows of the jobs table."""

import sqlalchemy as sa
from alembic import op

revision = "0006"
down_revision = "0005"


def upgrade() -> None:
    # These are due for review already. With no time of assessment, the review counts as their reading's own.
    op.execute("UPDATE assessments SET assessed_at = NULL, review_at = put_off_at WHERE put_off_at IS NOT NULL")
    op.drop_index("ix_assessments_put_off_at", "assessments")
    op.drop_column("assessments", "put_off_at")
    # A job that was running starts again when its lease ends.
    op.drop_table("job_pieces")
    op.add_column("jobs", sa.Column("task_of", sa.String(32)))
    op.create_index("ix_jobs_task_of", "jobs", ["task_of"])
    op.alter_column("assessments", "head", new_column_name="current_state")
    op.alter_column("assessments", "calm", new_column_name="less_urgent_readings")

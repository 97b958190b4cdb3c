"""Jobs in pieces, past advice in short, and advice that is put off."""

import sqlalchemy as sa
from alembic import op

revision = "0005"
down_revision = "0004"

TIME = sa.DateTime(timezone=True).with_variant(sa.String(26), "sqlite")
SERIAL = sa.BigInteger().with_variant(sa.Integer(), "sqlite")


def upgrade() -> None:
    op.add_column("recommendations", sa.Column("wording_id", SERIAL))
    op.add_column("recommendations", sa.Column("figures", sa.LargeBinary()))
    op.add_column("assessments", sa.Column("put_off_at", TIME))
    op.create_index("ix_assessments_put_off_at", "assessments", ["put_off_at"])
    op.create_table(
        "wordings",
        sa.Column("id", SERIAL, nullable=False),
        sa.Column("digest", sa.String(32), nullable=False),
        sa.Column("text", sa.Text(), nullable=False),
        sa.PrimaryKeyConstraint("id", name="pk_wordings"),
    )
    op.create_index("ix_wordings_digest", "wordings", ["digest"])
    covered = sa.text("cover != 'none'")
    op.create_index(
        "ix_assessments_covered", "assessments", ["part_id"], sqlite_where=covered, postgresql_where=covered
    )
    op.create_table(
        "job_pieces",
        sa.Column("job_pk", SERIAL, nullable=False),
        sa.Column("stage", sa.Integer(), nullable=False, autoincrement=False),
        sa.Column("number", sa.Integer(), nullable=False, autoincrement=False),
        sa.Column("status", sa.String(16), nullable=False),
        sa.Column("attempts", sa.Integer(), nullable=False),
        sa.Column("release", sa.String(64), nullable=False),
        sa.Column("lease_until", TIME),
        sa.Column("work", sa.LargeBinary()),
        sa.Column("result", sa.LargeBinary()),
        sa.ForeignKeyConstraint(["job_pk"], ["jobs.pk"], name="fk_job_pieces_job_pk", ondelete="CASCADE"),
        sa.PrimaryKeyConstraint("job_pk", "stage", "number", name="pk_job_pieces"),
    )

"""An asset can have a bearing of its own, and some waveforms keep their samples."""

import sqlalchemy as sa
from alembic import op

revision = "0008"
down_revision = "0007"


def upgrade() -> None:
    serial = sa.BigInteger().with_variant(sa.Integer, "sqlite")
    op.add_column("assets", sa.Column("bearing", sa.JSON(none_as_null=True)))
    op.create_table(
        "waveforms",
        sa.Column("id", serial, primary_key=True),
        sa.Column("asset_pk", serial, sa.ForeignKey("assets.pk", ondelete="CASCADE"), nullable=False, index=True),
        sa.Column("reading_id", serial, sa.ForeignKey("readings.id", ondelete="CASCADE"), nullable=False, index=True),
        sa.Column("point", sa.String(64), nullable=False),
        sa.Column("rate_hz", sa.Double, nullable=False),
        sa.Column("unit", sa.String(16), nullable=False),
        sa.Column("rpm", sa.Double),
        sa.Column("samples", sa.LargeBinary, nullable=False),
    )

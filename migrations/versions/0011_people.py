"""People have accounts, and an e-mail is followed to each of its recipients."""

import sqlalchemy as sa
from alembic import op

revision = "0011"
down_revision = "0010"


def upgrade() -> None:
    serial = sa.BigInteger().with_variant(sa.Integer, "sqlite")
    time = sa.DateTime(timezone=True).with_variant(sa.String(26), "sqlite")
    op.create_table(
        "users",
        sa.Column("id", sa.String(128), primary_key=True),
        sa.Column("name", sa.Text, nullable=False),
        sa.Column("login", sa.String(64), nullable=False, unique=True),
        sa.Column("single_sign_on", sa.Boolean, nullable=False),
        sa.Column("role", sa.String(16)),
        sa.Column("email", sa.Text),
        sa.Column("password_hash", sa.Text),
        sa.Column("link_digest", sa.String(64), index=True),
        sa.Column("link_expires_at", time),
        sa.Column("created_at", time, nullable=False),
        sa.Column("signed_in_at", time),
        sa.Column("disabled_at", time),
    )
    op.create_table(
        "sign_in_attempts",
        sa.Column("id", serial, primary_key=True),
        sa.Column("login", sa.String(64), nullable=False),
        sa.Column("address", sa.String(64), nullable=False),
        sa.Column("at", time, nullable=False),
    )
    with op.batch_alter_table("sign_ins") as sign_ins:
        sign_ins.alter_column("key_id", existing_type=sa.String(32), nullable=True)
        sign_ins.add_column(sa.Column("user_id", sa.String(128)))
    for table in ("audit", "subscriptions"):
        op.add_column(table, sa.Column("user_id", sa.String(128)))
    op.add_column("events", sa.Column("actor", sa.Text))
    op.add_column("letters", sa.Column("recipients", sa.JSON(none_as_null=True)))
    for table in ("letters", "deliveries"):
        op.add_column(table, sa.Column("dismissed_at", time))
        op.create_index(f"ix_{table}_status", table, ["status"])

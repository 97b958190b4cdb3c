"""An e-mail that is being sent is leased apart from when it is due, so that sending it again cannot double it."""

import sqlalchemy as sa
from alembic import op

revision = "0012"
down_revision = "0011"


def upgrade() -> None:
    time = sa.DateTime(timezone=True).with_variant(sa.String(26), "sqlite")
    op.add_column("letters", sa.Column("leased_until", time))

"""Advice has `inspect` and a risk, life data is history, a form is taken once, and an alarm opens a case."""

import sqlalchemy as sa
from alembic import op

revision = "0014"
down_revision = "0013"

_TIME = sa.DateTime(timezone=True).with_variant(sa.String(26), "sqlite")
_JSON = sa.JSON(none_as_null=True)
# Before schema 0010 a record did not name its import. It is then one that came with its asset, while that import ran.
_MARK_LIFE_DATA = """
    UPDATE events SET historical = true WHERE kind = 'failure' AND EXISTS (
        SELECT 1 FROM imports, assets WHERE imports.content = 'lifetimes' AND assets.pk = events.asset_pk AND (
            imports.pk = events.import_pk OR (
                NOT imports.has_journal
                AND events.received_at BETWEEN imports.started_at AND imports.finished_at
                AND assets.created_at BETWEEN imports.started_at AND imports.finished_at)))
"""


def _add_inspections() -> None:
    webhooks = sa.table("webhooks", sa.column("id"), sa.column("actions", _JSON))
    for hook in op.get_bind().execute(sa.select(webhooks)).all():
        if "replace" in (hook.actions or ()):
            op.execute(webhooks.update().filter_by(id=hook.id).values(actions=[*hook.actions, "inspect"]))


def _remember_what_people_enter() -> None:
    op.add_column("responses", sa.Column("task", sa.String(16)))
    op.add_column("responses", sa.Column("standing", sa.Text))
    op.execute("UPDATE responses SET task = 'replace' WHERE response = 'planned'")
    op.add_column("jobs", sa.Column("outdated", sa.Boolean, nullable=False, server_default=sa.false()))
    op.create_table(
        "sent_forms",
        sa.Column("digest", sa.String(64), primary_key=True),
        sa.Column("sent_at", _TIME, nullable=False, index=True),
        sa.Column("outcome", _JSON),
    )


def _add_cases() -> None:
    serial = sa.BigInteger().with_variant(sa.Integer, "sqlite")
    op.create_table(
        "cases",
        sa.Column("id", serial, primary_key=True),
        sa.Column("asset_pk", serial, sa.ForeignKey("assets.pk", ondelete="CASCADE"), nullable=False, index=True),
        sa.Column("life", sa.Integer, nullable=False),
        sa.Column("since_age", sa.Double),
        sa.Column("opened_age", sa.Double, nullable=False),
        sa.Column("opened_at", _TIME, nullable=False),
        sa.Column("sensors", _JSON, nullable=False),
        sa.Column("reason", sa.Text, nullable=False),
        sa.Column("closed_at", _TIME),
        sa.Column("closed_by", sa.String(16)),
        sa.Column("finding", sa.String(16)),
    )


def upgrade() -> None:
    op.add_column("assessments", sa.Column("risk", sa.Double))
    op.add_column("assessments", sa.Column("has_error", sa.Boolean))
    op.create_index("ix_assessments_risk_asset_pk", "assessments", ["risk", "asset_pk"])
    op.add_column("subscriptions", sa.Column("actions", _JSON))
    op.add_column("events", sa.Column("historical", sa.Boolean))
    op.add_column("assets", sa.Column("sends_opc_da", sa.Boolean))
    op.add_column("imports", sa.Column("time_zone", sa.String(64)))
    op.add_column("import_assets", sa.Column("shared", _JSON))
    op.add_column("assessments", sa.Column("upgrade", _JSON))
    waiting = sa.text("upgrade IS NOT NULL")
    op.create_index(
        "ix_assessments_upgrading", "assessments", ["asset_pk"], sqlite_where=waiting, postgresql_where=waiting
    )
    _remember_what_people_enter()
    _add_inspections()
    _add_cases()
    op.execute(_MARK_LIFE_DATA)
    # Release 0.3.0 held one message back during its own upgrade.
    op.execute("UPDATE deliveries SET next_attempt_at = created_at WHERE id LIKE 'held%' AND status = 'pending'")
    op.execute("UPDATE assessments SET type_version = 0, upgrade = '{}'")

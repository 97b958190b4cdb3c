"""Responses, e-mail, webhooks' templates, the scorecard's forecasts, the audit trail and the plant's settings."""

from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0004"
down_revision = "0003"

TIME = sa.DateTime(timezone=True).with_variant(sa.String(26), "sqlite")
SERIAL = sa.BigInteger().with_variant(sa.Integer(), "sqlite")
JSON = sa.JSON(none_as_null=True)


def _required(name: str, kind: Any) -> sa.Column[Any]:
    return sa.Column(name, kind, nullable=False)


def _table(name: str, key: str, kind: Any, *columns: Any) -> None:
    op.create_table(name, _required(key, kind), *columns, sa.PrimaryKeyConstraint(key, name=f"pk_{name}"))


def _child(name: str, key: str, parent: tuple[str, Any, str], *columns: Any) -> None:
    column, kind, target = parent
    link = sa.ForeignKeyConstraint([column], [target], name=f"fk_{name}_{column}", ondelete="CASCADE")
    _table(name, key, SERIAL, _required(column, kind), *columns, link)
    op.create_index(f"ix_{name}_{column}", name, [column])


def upgrade() -> None:
    op.add_column("asset_types", sa.Column("drift_told", sa.Integer()))
    op.add_column("assessments", sa.Column("response", sa.Text()))
    op.add_column("assessments", sa.Column("response_kind", sa.String(16)))
    op.add_column("assessments", sa.Column("forecast", sa.LargeBinary()))
    op.add_column("jobs", sa.Column("actor", JSON))
    op.add_column("webhooks", sa.Column("template", JSON))
    op.add_column("webhooks", sa.Column("headers", JSON))
    op.add_column("webhooks", sa.Column("tag", sa.String(128)))
    op.add_column("webhooks", sa.Column("actions", JSON))
    op.add_column("webhooks", sa.Column("base_url", sa.Text()))
    # No type has a version 0, so every asset is advised again, and the scorecard has its first forecast.
    op.execute("UPDATE assessments SET type_version = 0 WHERE type_version IS NOT NULL")

    of_an_asset = ("asset_pk", SERIAL, "assets.pk")
    _child("forecasts", "id", of_an_asset, _required("forecast", sa.LargeBinary()))
    _child(
        "responses",
        "id",
        of_an_asset,
        _required("response", sa.String(16)),
        sa.Column("until", TIME),
        sa.Column("reference", sa.String(128)),
        sa.Column("note", sa.Text()),
        _required("actor", sa.Text()),
        _required("created_at", TIME),
        sa.Column("ended_at", TIME),
        sa.Column("ended_by", sa.String(16)),
    )
    _table(
        "subscriptions",
        "id",
        sa.String(128),
        _required("to", JSON),
        _required("events", JSON),
        sa.Column("tag", sa.String(128)),
        _required("digest", JSON),
        sa.Column("base_url", sa.Text()),
        _required("created_at", TIME),
        _required("digested_at", TIME),
    )
    of_a_subscription = ("subscription_id", sa.String(128), "subscriptions.id")
    _child(
        "notices",
        "id",
        of_a_subscription,
        _required("event", sa.String(32)),
        _required("data", sa.Text()),
        _required("is_bulk", sa.Boolean()),
        _required("created_at", TIME),
    )
    _child(
        "letters",
        "pk",
        of_a_subscription,
        _required("id", sa.String(40)),
        _required("subject", sa.Text()),
        _required("body", sa.Text()),
        _required("status", sa.String(16)),
        _required("failures", sa.Integer()),
        sa.Column("error", sa.Text()),
        sa.Column("next_attempt_at", TIME),
        _required("created_at", TIME),
        sa.UniqueConstraint("id", name="uq_letters_id"),
    )
    op.create_index("ix_letters_next_attempt_at", "letters", ["next_attempt_at"])
    _table(
        "audit",
        "id",
        SERIAL,
        _required("at", TIME),
        _required("actor", sa.Text()),
        sa.Column("key_id", sa.String(32)),
        _required("what", sa.String(64)),
        _required("subject", sa.String(128)),
        sa.Column("before", JSON),
        sa.Column("after", JSON),
    )
    op.create_index("ix_audit_subject", "audit", ["subject"])
    op.create_table(
        "plant",
        sa.Column("id", sa.Integer(), nullable=False, autoincrement=False),
        _required("settings", JSON),
        sa.PrimaryKeyConstraint("id", name="pk_plant"),
    )

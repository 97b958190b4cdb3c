"""The first schema."""

import sqlalchemy as sa
from alembic import op

revision = "0001"
down_revision = None

TIME = sa.DateTime(timezone=True).with_variant(sa.String(26), "sqlite")
SERIAL = sa.BigInteger().with_variant(sa.Integer(), "sqlite")


def upgrade() -> None:
    op.create_table(
        "api_keys",
        sa.Column("id", sa.String(length=32), nullable=False),
        sa.Column("name", sa.Text(), nullable=True),
        sa.Column("role", sa.String(length=16), nullable=False),
        sa.Column("digest", sa.String(length=64), nullable=False),
        sa.Column("created_at", TIME, nullable=False),
        sa.Column("revoked_at", TIME, nullable=True),
        sa.PrimaryKeyConstraint("id", name="pk_api_keys"),
        sa.UniqueConstraint("digest", name="uq_api_keys_digest"),
    )
    op.create_table(
        "asset_types",
        sa.Column("id", sa.String(length=128), nullable=False),
        sa.Column("version", sa.Integer(), nullable=False),
        sa.Column("spec", sa.Text(), nullable=False),
        sa.Column("updated_at", TIME, nullable=False),
        sa.PrimaryKeyConstraint("id", name="pk_asset_types"),
    )
    op.create_table(
        "jobs",
        sa.Column("pk", SERIAL, nullable=False),
        sa.Column("id", sa.String(length=32), nullable=False),
        sa.Column("kind", sa.String(length=32), nullable=False),
        sa.Column("status", sa.String(length=16), nullable=False),
        sa.Column("type_id", sa.String(length=128), nullable=True),
        sa.Column("input", sa.JSON(), nullable=False),
        sa.Column("context", sa.JSON(), nullable=False),
        sa.Column("fingerprint", sa.String(length=64), nullable=False),
        sa.Column("idempotency_key", sa.String(length=255), nullable=True),
        sa.Column("progress", sa.Double(), nullable=False),
        sa.Column("result", sa.JSON(), nullable=True),
        sa.Column("error", sa.Text(), nullable=True),
        sa.Column("attempts", sa.Integer(), nullable=False),
        sa.Column("time_limit", sa.Double(), nullable=True),
        sa.Column("sent_at", TIME, nullable=True),
        sa.Column("lease_until", TIME, nullable=True),
        sa.Column("created_at", TIME, nullable=False),
        sa.Column("started_at", TIME, nullable=True),
        sa.Column("finished_at", TIME, nullable=True),
        sa.Column("seconds", sa.Double(), nullable=True),
        sa.PrimaryKeyConstraint("pk", name="pk_jobs"),
        sa.UniqueConstraint("id", name="uq_jobs_id"),
        sa.UniqueConstraint("idempotency_key", name="uq_jobs_idempotency_key"),
    )
    op.create_index("ix_jobs_fingerprint", "jobs", ["fingerprint"])
    op.create_index("ix_jobs_status", "jobs", ["status"])

    op.create_table(
        "parts",
        sa.Column("id", sa.String(length=128), nullable=False),
        sa.Column("on_hand", sa.Integer(), nullable=False),
        sa.Column("spec", sa.Text(), nullable=False),
        sa.Column("counted_at", TIME, nullable=False),
        sa.Column("changed_at", TIME, nullable=False),
        sa.Column("announced_order", sa.Integer(), nullable=False),
        sa.Column("reviewed_at", TIME, nullable=True),
        sa.PrimaryKeyConstraint("id", name="pk_parts"),
    )
    op.create_table(
        "stopping_rules",
        sa.Column("key", sa.String(length=64), nullable=False),
        sa.Column("rule", sa.LargeBinary(), nullable=False),
        sa.PrimaryKeyConstraint("key", name="pk_stopping_rules"),
    )
    op.create_table(
        "stops",
        sa.Column("id", sa.String(length=128), nullable=False),
        sa.Column("name", sa.Text(), nullable=True),
        sa.Column("asset_id", sa.String(length=128), nullable=True),
        sa.Column("tag", sa.String(length=128), nullable=True),
        sa.Column("starts_at", TIME, nullable=False),
        sa.Column("ends_at", TIME, nullable=False),
        sa.Column("preventive_cost", sa.Double(), nullable=True),
        sa.Column("discount", sa.Double(), nullable=True),
        sa.PrimaryKeyConstraint("id", name="pk_stops"),
    )
    op.create_index("ix_stops_ends_at", "stops", ["ends_at"])

    op.create_table(
        "uploads",
        sa.Column("id", sa.String(length=32), nullable=False),
        sa.Column("piece", sa.Integer(), nullable=False),
        sa.Column("data", sa.LargeBinary(), nullable=False),
        sa.Column("created_at", TIME, nullable=False),
        sa.PrimaryKeyConstraint("id", "piece", name="pk_uploads"),
    )
    op.create_table(
        "webhooks",
        sa.Column("id", sa.String(length=32), nullable=False),
        sa.Column("url", sa.Text(), nullable=False),
        sa.Column("events", sa.JSON(), nullable=False),
        sa.Column("secret", sa.Text(), nullable=False),
        sa.Column("created_at", TIME, nullable=False),
        sa.PrimaryKeyConstraint("id", name="pk_webhooks"),
    )
    op.create_table(
        "asset_type_versions",
        sa.Column("type_id", sa.String(length=128), nullable=False),
        sa.Column("version", sa.Integer(), nullable=False),
        sa.Column("spec", sa.Text(), nullable=False),
        sa.Column("updated_at", TIME, nullable=False),
        sa.ForeignKeyConstraint(
            ["type_id"], ["asset_types.id"], name="fk_asset_type_versions_type_id", ondelete="CASCADE"
        ),
        sa.PrimaryKeyConstraint("type_id", "version", name="pk_asset_type_versions"),
    )
    op.create_table(
        "assets",
        sa.Column("pk", SERIAL, nullable=False),
        sa.Column("id", sa.String(length=128), nullable=False),
        sa.Column("type_id", sa.String(length=128), nullable=False),
        sa.Column("name", sa.Text(), nullable=True),
        sa.Column("installed_at", TIME, nullable=True),
        sa.Column("entry_age", sa.Double(), nullable=False),
        sa.Column("tags", sa.JSON(), nullable=False),
        sa.Column("costs", sa.JSON(), nullable=True),
        sa.Column("meter_at_installation", sa.Double(), nullable=True),
        sa.Column("meter_rollover", sa.Double(), nullable=True),
        sa.Column("created_at", TIME, nullable=False),
        sa.ForeignKeyConstraint(["type_id"], ["asset_types.id"], name="fk_assets_type_id"),
        sa.PrimaryKeyConstraint("pk", name="pk_assets"),
        sa.UniqueConstraint("id", name="uq_assets_id"),
        sqlite_autoincrement=True,
    )
    op.create_index("ix_assets_type_id", "assets", ["type_id"])

    op.create_table(
        "deliveries",
        sa.Column("pk", SERIAL, nullable=False),
        sa.Column("id", sa.String(length=40), nullable=False),
        sa.Column("webhook_id", sa.String(length=32), nullable=False),
        sa.Column("event", sa.String(length=32), nullable=False),
        sa.Column("payload", sa.Text(), nullable=False),
        sa.Column("status", sa.String(length=16), nullable=False),
        sa.Column("attempts", sa.JSON(), nullable=False),
        sa.Column("failures", sa.Integer(), nullable=False),
        sa.Column("next_attempt_at", TIME, nullable=True),
        sa.Column("created_at", TIME, nullable=False),
        sa.ForeignKeyConstraint(["webhook_id"], ["webhooks.id"], name="fk_deliveries_webhook_id", ondelete="CASCADE"),
        sa.PrimaryKeyConstraint("pk", name="pk_deliveries"),
        sa.UniqueConstraint("id", name="uq_deliveries_id"),
    )
    op.create_index("ix_deliveries_next_attempt_at", "deliveries", ["next_attempt_at"])
    op.create_index("ix_deliveries_webhook_id_pk", "deliveries", ["webhook_id", "pk"])

    op.create_table(
        "part_orders",
        sa.Column("id", SERIAL, nullable=False),
        sa.Column("part_id", sa.String(length=128), nullable=False),
        sa.Column("quantity", sa.Integer(), nullable=False),
        sa.Column("received", sa.Integer(), nullable=False),
        sa.Column("status", sa.String(length=16), nullable=False),
        sa.Column("due_at", TIME, nullable=True),
        sa.Column("reference", sa.String(length=128), nullable=True),
        sa.Column("placed_at", TIME, nullable=False),
        sa.Column("closed_at", TIME, nullable=True),
        sa.ForeignKeyConstraint(["part_id"], ["parts.id"], name="fk_part_orders_part_id", ondelete="CASCADE"),
        sa.PrimaryKeyConstraint("id", name="pk_part_orders"),
    )
    op.create_index("ix_part_orders_part_id", "part_orders", ["part_id"])

    op.create_table(
        "sign_ins",
        sa.Column("digest", sa.String(length=64), nullable=False),
        sa.Column("key_id", sa.String(length=32), nullable=False),
        sa.Column("expires_at", TIME, nullable=False),
        sa.ForeignKeyConstraint(["key_id"], ["api_keys.id"], name="fk_sign_ins_key_id", ondelete="CASCADE"),
        sa.PrimaryKeyConstraint("digest", name="pk_sign_ins"),
    )
    op.create_table(
        "stock_movements",
        sa.Column("id", SERIAL, nullable=False),
        sa.Column("part_id", sa.String(length=128), nullable=False),
        sa.Column("at", TIME, nullable=False),
        sa.Column("kind", sa.String(length=16), nullable=False),
        sa.Column("change", sa.Integer(), nullable=False),
        sa.Column("on_hand", sa.Integer(), nullable=False),
        sa.Column("asset_id", sa.String(length=128), nullable=True),
        sa.Column("event_id", SERIAL, nullable=True),
        sa.Column("order_id", SERIAL, nullable=True),
        sa.Column("reference", sa.String(length=128), nullable=True),
        sa.Column("flag", sa.Text(), nullable=True),
        sa.ForeignKeyConstraint(["part_id"], ["parts.id"], name="fk_stock_movements_part_id", ondelete="CASCADE"),
        sa.PrimaryKeyConstraint("id", name="pk_stock_movements"),
    )
    op.create_index("ix_stock_movements_event_id", "stock_movements", ["event_id"])
    op.create_index("ix_stock_movements_part_id", "stock_movements", ["part_id"])

    op.create_table(
        "assessments",
        sa.Column("asset_pk", SERIAL, nullable=False),
        sa.Column("head", sa.Text(), nullable=True),
        sa.Column("type_version", sa.Integer(), nullable=True),
        sa.Column("awaits_rule", sa.String(length=64), nullable=True),
        sa.Column("state", sa.String(length=16), nullable=True),
        sa.Column("action", sa.String(length=16), nullable=True),
        sa.Column("stale", sa.Boolean(), nullable=True),
        sa.Column("urgency", sa.Integer(), nullable=True),
        sa.Column("need_time", sa.Double(), nullable=True),
        sa.Column("part_id", sa.String(length=128), nullable=True),
        sa.Column("cover", sa.String(length=64), nullable=True),
        sa.Column("status", sa.Text(), nullable=True),
        sa.Column("recommendation", sa.Text(), nullable=True),
        sa.Column("outlook", sa.LargeBinary(), nullable=True),
        sa.Column("announced", sa.String(length=16), nullable=True),
        sa.Column("calm", sa.Integer(), nullable=True),
        sa.Column("assessed_at", TIME, nullable=True),
        sa.Column("fresh_until", TIME, nullable=True),
        sa.Column("review_at", TIME, nullable=True),
        sa.ForeignKeyConstraint(["asset_pk"], ["assets.pk"], name="fk_assessments_asset_pk", ondelete="CASCADE"),
        sa.PrimaryKeyConstraint("asset_pk", name="pk_assessments"),
    )
    op.create_index("ix_assessments_part_id_need_time_asset_pk", "assessments", ["part_id", "need_time", "asset_pk"])
    op.create_index("ix_assessments_review_at", "assessments", ["review_at"])
    op.create_index("ix_assessments_urgency_need_time_asset_pk", "assessments", ["urgency", "need_time", "asset_pk"])

    op.create_table(
        "asset_tags",
        sa.Column("asset_pk", SERIAL, nullable=False),
        sa.Column("tag", sa.String(length=128), nullable=False),
        sa.ForeignKeyConstraint(["asset_pk"], ["assets.pk"], name="fk_asset_tags_asset_pk", ondelete="CASCADE"),
        sa.PrimaryKeyConstraint("asset_pk", "tag", name="pk_asset_tags"),
    )
    op.create_index("ix_asset_tags_tag", "asset_tags", ["tag"])

    op.create_table(
        "events",
        sa.Column("id", SERIAL, nullable=False),
        sa.Column("asset_pk", SERIAL, nullable=False),
        sa.Column("at", TIME, nullable=True),
        sa.Column("given_age", sa.Double(), nullable=True),
        sa.Column("meter", sa.Double(), nullable=True),
        sa.Column("received_at", TIME, nullable=False),
        sa.Column("life", sa.Integer(), nullable=False),
        sa.Column("age", sa.Double(), nullable=True),
        sa.Column("flag", sa.Text(), nullable=True),
        sa.Column("withdrawn_at", TIME, nullable=True),
        sa.Column("original_of", SERIAL, nullable=True),
        sa.Column("kind", sa.String(length=32), nullable=False),
        sa.Column("placed_at", TIME, nullable=True),
        sa.Column("new_meter", sa.Double(), nullable=True),
        sa.Column("age_reduction", sa.Double(), nullable=True),
        sa.Column("signal_reduction", sa.Double(), nullable=True),
        sa.Column("reference", sa.String(length=128), nullable=True),
        sa.Column("note", sa.Text(), nullable=True),
        sa.ForeignKeyConstraint(["asset_pk"], ["assets.pk"], name="fk_events_asset_pk", ondelete="CASCADE"),
        sa.PrimaryKeyConstraint("id", name="pk_events"),
        sqlite_autoincrement=True,
    )
    op.create_index("ix_events_asset_pk", "events", ["asset_pk"])

    op.create_table(
        "import_lives",
        sa.Column("asset_pk", SERIAL, nullable=False),
        sa.Column("file_digest", sa.String(length=64), nullable=False),
        sa.Column("opened_by", SERIAL, nullable=True),
        sa.ForeignKeyConstraint(["asset_pk"], ["assets.pk"], name="fk_import_lives_asset_pk", ondelete="CASCADE"),
        sa.PrimaryKeyConstraint("asset_pk", "file_digest", name="pk_import_lives"),
    )
    op.create_table(
        "lives",
        sa.Column("asset_pk", SERIAL, nullable=False),
        sa.Column("number", sa.Integer(), nullable=False),
        sa.Column("opened_by", SERIAL, nullable=True),
        sa.Column("opens_at", TIME, nullable=True),
        sa.Column("started_at", TIME, nullable=True),
        sa.Column("entry_age", sa.Double(), nullable=False),
        sa.Column("origin_at", TIME, nullable=True),
        sa.Column("origin_age", sa.Double(), nullable=True),
        sa.Column("meter_at_age_0", sa.Double(), nullable=True),
        sa.Column("start_is_assumed", sa.Boolean(), nullable=False),
        sa.Column("outcome", sa.String(length=32), nullable=True),
        sa.Column("end_age", sa.Double(), nullable=True),
        sa.Column("ended_at", TIME, nullable=True),
        sa.ForeignKeyConstraint(["asset_pk"], ["assets.pk"], name="fk_lives_asset_pk", ondelete="CASCADE"),
        sa.PrimaryKeyConstraint("asset_pk", "number", name="pk_lives"),
    )
    op.create_table(
        "readings",
        sa.Column("id", SERIAL, nullable=False),
        sa.Column("asset_pk", SERIAL, nullable=False),
        sa.Column("at", TIME, nullable=True),
        sa.Column("given_age", sa.Double(), nullable=True),
        sa.Column("meter", sa.Double(), nullable=True),
        sa.Column("received_at", TIME, nullable=False),
        sa.Column("life", sa.Integer(), nullable=False),
        sa.Column("age", sa.Double(), nullable=True),
        sa.Column("flag", sa.Text(), nullable=True),
        sa.Column("withdrawn_at", TIME, nullable=True),
        sa.Column("original_of", SERIAL, nullable=True),
        sa.Column("value", sa.Double(), nullable=True),
        sa.Column("label", sa.Text(), nullable=True),
        sa.Column("sensors", sa.JSON(), nullable=True),
        sa.ForeignKeyConstraint(["asset_pk"], ["assets.pk"], name="fk_readings_asset_pk", ondelete="CASCADE"),
        sa.PrimaryKeyConstraint("id", name="pk_readings"),
    )
    op.create_index("ix_readings_asset_pk_at", "readings", ["asset_pk", "at"])
    op.create_index("ix_readings_asset_pk_life_age", "readings", ["asset_pk", "life", "age"])

    op.create_table(
        "recommendations",
        sa.Column("id", SERIAL, nullable=False),
        sa.Column("asset_pk", SERIAL, nullable=False),
        sa.Column("created_at", TIME, nullable=False),
        sa.Column("cause", sa.String(length=16), nullable=False),
        sa.Column("is_change", sa.Boolean(), nullable=False),
        sa.Column("body", sa.Text(), nullable=False),
        sa.ForeignKeyConstraint(["asset_pk"], ["assets.pk"], name="fk_recommendations_asset_pk", ondelete="CASCADE"),
        sa.PrimaryKeyConstraint("id", name="pk_recommendations"),
    )
    op.create_index("ix_recommendations_asset_pk_id", "recommendations", ["asset_pk", "id"])

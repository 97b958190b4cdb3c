"""The schema. `migrations/` builds it, and a test holds the two together."""

from datetime import UTC, datetime
from typing import Any

from sqlalchemy import (
    JSON,
    BigInteger,
    Boolean,
    Column,
    DateTime,
    Dialect,
    Double,
    ForeignKey,
    Index,
    Integer,
    LargeBinary,
    MetaData,
    String,
    Table,
    Text,
    TypeDecorator,
    false,
    text,
)
from sqlalchemy.types import TypeEngine


class UtcTime(TypeDecorator[datetime]):
    """An aware time. SQLite would drop the offset without converting, so there it is sortable text in UTC."""

    impl = DateTime(timezone=True)
    cache_ok = True

    def load_dialect_impl(self, dialect: Dialect) -> TypeEngine[Any]:
        return dialect.type_descriptor(String(26) if dialect.name == "sqlite" else DateTime(timezone=True))

    def process_bind_param(self, value: datetime | None, dialect: Dialect) -> Any:
        if value is None or dialect.name != "sqlite":
            return value
        return value.astimezone(UTC).isoformat(" ", "microseconds")[:26]

    def process_result_value(self, value: Any, dialect: Dialect) -> datetime | None:
        if value is None:
            return None
        return datetime.fromisoformat(value + "Z") if isinstance(value, str) else value.astimezone(UTC)


metadata = MetaData(
    naming_convention={
        "ix": "ix_%(table_name)s_%(column_0_N_name)s",
        "uq": "uq_%(table_name)s_%(column_0_N_name)s",
        "fk": "fk_%(table_name)s_%(column_0_name)s",
        "pk": "pk_%(table_name)s",
    }
)
NOT_URGENT = 4
"""An assessment with a lower `urgency` needs a person."""
Serial = BigInteger().with_variant(Integer, "sqlite")
Json = JSON(none_as_null=True)


def _required(name: str, kind: Any, *constraints: Any, **options: Any) -> Column[Any]:
    return Column(name, kind, *constraints, nullable=False, **options)


def _serial(name: str = "id") -> Column[Any]:
    return Column(name, Serial, primary_key=True)


def _child_of(name: str, kind: Any, parent: str, **options: Any) -> Column[Any]:
    return _required(name, kind, ForeignKey(parent, ondelete="CASCADE"), **options)


def _record_columns() -> list[Column[Any]]:
    """What readings and events share."""
    return [
        _serial(),
        _child_of("asset_pk", Serial, "assets.pk"),
        Column("at", UtcTime),
        Column("given_age", Double),
        Column("meter", Double),
        _required("received_at", UtcTime),
        # These three follow from the rest. For a record with no time, `life` is also where it was put.
        _required("life", Integer),
        Column("age", Double),
        Column("flag", Text),
        Column("withdrawn_at", UtcTime),
        # A correction keeps the record's id. What it said before moves to a withdrawn copy that points back here.
        Column("original_of", Serial),
        Column("confirmed", Boolean),
        # The import that wrote it. It has no index, as the journal says which assets to look at.
        Column("import_pk", Serial),
    ]


def _journal_columns() -> list[Column[Any]]:
    return [
        _serial(),
        _child_of("import_pk", Serial, "imports.pk", index=True),
        Column("before", Json),
        Column("after", Json),
    ]


asset_types = Table(
    "asset_types",
    metadata,
    Column("id", String(128), primary_key=True),
    _required("version", Integer),
    _required("spec", Text),
    _required("updated_at", UtcTime),
    # The version whose model was last announced to have drifted.
    Column("drift_told", Integer),
)
asset_type_versions = Table(
    "asset_type_versions",
    metadata,
    _child_of("type_id", String(128), "asset_types.id", primary_key=True),
    Column("version", Integer, primary_key=True),
    _required("spec", Text),
    _required("updated_at", UtcTime),
)
machines = Table(
    "machines",
    metadata,
    Column("id", String(128), primary_key=True),
    Column("name", Text),
    Column("setup_cost", Double),
    _required("tags", Json),
)
assets = Table(
    "assets",
    metadata,
    _serial("pk"),
    _required("id", String(128), unique=True),
    _required("type_id", String(128), ForeignKey("asset_types.id"), index=True),
    Column("name", Text),
    Column("installed_at", UtcTime),
    _required("entry_age", Double),
    _required("tags", Json),
    Column("costs", Json),
    Column("meter_at_installation", Double),
    Column("meter_rollover", Double),
    Column("signal", Json),
    Column("attributes", Json),
    Column("bearing", Json),
    # It has no foreign key, which SQLite can add only by copying the table. The machine is locked in its place.
    Column("machine_id", String(128), index=True),
    # The time and value with which Telegraf first sent each field.
    Column("telegraf_fields", Json),
    # Telegraf has sent it the quality 192, so a 0 is bad.
    Column("sends_opc_da", Boolean),
    _required("created_at", UtcTime),
    sqlite_autoincrement=True,
)
asset_tags = Table(
    "asset_tags",
    metadata,
    _child_of("asset_pk", Serial, "assets.pk", primary_key=True),
    Column("tag", String(128), primary_key=True, index=True),
)
readings = Table(
    "readings",
    metadata,
    *_record_columns(),
    Column("value", Double),
    Column("label", Text),
    Column("sensors", Json),
    Column("running", Boolean),
    Index(None, "asset_pk", "life", "age"),
    Index(None, "asset_pk", "at"),
)
waveforms = Table(
    # The samples of a few. The features of all are their readings' sensors.
    "waveforms",
    metadata,
    _serial(),
    _child_of("asset_pk", Serial, "assets.pk", index=True),
    _child_of("reading_id", Serial, "readings.id", index=True),
    _required("point", String(64)),
    _required("rate_hz", Double),
    _required("unit", String(16)),
    Column("rpm", Double),
    _required("samples", LargeBinary),
)
events = Table(
    "events",
    metadata,
    *_record_columns(),
    _required("kind", String(32)),
    # For a replacement with no time: from when dated records belong to the new life.
    Column("placed_at", UtcTime),
    Column("new_meter", Double),
    Column("age_reduction", Double),
    Column("signal_reduction", Double),
    Column("reference", String(128)),
    Column("note", Text),
    Column("mode", String(128)),
    Column("since_age", Double),
    Column("since_at", UtcTime),
    Column("entry_age", Double),
    Column("historical", Boolean),
    # Who recorded it. Before schema 0014, only a finding said.
    Column("actor", Text),
    Index(None, "asset_pk"),
    sqlite_autoincrement=True,
)
lives = Table(
    "lives",
    metadata,
    _child_of("asset_pk", Serial, "assets.pk", primary_key=True),
    Column("number", Integer, primary_key=True),
    Column("opened_by", Serial),
    Column("opens_at", UtcTime),
    Column("started_at", UtcTime),
    _required("entry_age", Double),
    Column("origin_at", UtcTime),
    Column("origin_age", Double),
    Column("meter_at_age_0", Double),
    _required("start_is_assumed", Boolean),
    Column("outcome", String(32)),
    Column("end_age", Double),
    Column("ended_at", UtcTime),
)
IS_COVERED = text("cover != 'none'")
"""As a literal, which is all that a database will match with an index."""
IS_UPGRADING = text("upgrade IS NOT NULL")
assessments = Table(
    "assessments",
    metadata,
    _child_of("asset_pk", Serial, "assets.pk", primary_key=True),
    Column("current_state", Text),
    Column("type_version", Integer),
    Column("awaits_rule", String(64)),
    Column("state", String(16)),
    Column("action", String(16)),
    Column("stale", Boolean),
    Column("urgency", Integer),
    # The chance of failing within 30 days. Where that is unknown it is negative, and the lower the less urgent.
    Column("risk", Double),
    Column("has_error", Boolean),
    Column("condition", String(16)),
    Column("forecast_from", String(16)),
    # When the next reading is due, in seconds since 1970. With no dates, it is 0 once due.
    Column("inspection_time", Double),
    # When a spare will be needed, in seconds since 1970. It orders the fleet and shares out the shelf.
    Column("need_time", Double),
    # Its tasks; those that are due and have no answer, by name; and when the first with no answer is to be done.
    Column("work", Text),
    Column("open_tasks", String(64)),
    Column("due_time", Double),
    Column("part_id", String(128)),
    Column("cover", String(64)),
    Column("status", Text),
    Column("recommendation", Text),
    Column("outlook", LargeBinary),
    # For a part of a machine with a set-up cost: what moving its replacement costs, and the visit that it is in.
    Column("leeway", LargeBinary),
    Column("visit", Text),
    # The standing response, its kind, and the latest forecast for the scorecard.
    Column("response", Text),
    Column("response_kind", String(16)),
    Column("forecast", LargeBinary),
    Column("announced", String(16)),
    Column("less_urgent_readings", Integer),
    # The standing doubts, and a failure by the signal, that people have been told of. One a line.
    Column("told", Text),
    Column("doubtful", Boolean),
    # For an asset that came with an export: the keys that its lives had there, by the event that opened each.
    Column("work_keys", Json),
    # Not null while `app.upgrade` has work on it. It holds the change of condition that is to be told, if any.
    Column("upgrade", Json),
    Column("assessed_at", UtcTime),
    # A poll assesses again after `fresh_until`. Unasked, the sweeper does so at `review_at`.
    Column("fresh_until", UtcTime),
    Column("review_at", UtcTime, index=True),
    Index(None, "urgency", "need_time", "asset_pk"),
    Index(None, "risk", "asset_pk"),
    Index(None, "part_id", "need_time", "asset_pk"),
    Index("ix_assessments_upgrading", "asset_pk", sqlite_where=IS_UPGRADING, postgresql_where=IS_UPGRADING),
    Index("ix_assessments_covered", "part_id", sqlite_where=IS_COVERED, postgresql_where=IS_COVERED),
)
recommendations = Table(
    "recommendations",
    metadata,
    _serial(),
    _child_of("asset_pk", Serial, "assets.pk"),
    _required("created_at", UtcTime),
    _required("cause", String(16)),
    _required("is_change", Boolean),
    # It is empty where the next two have the advice in short.
    _required("body", Text),
    Column("wording_id", Serial),
    Column("figures", LargeBinary),
    Index(None, "asset_pk", "id"),
)
stopping_rules = Table(
    "stopping_rules",
    metadata,
    Column("key", String(64), primary_key=True),
    _required("rule", LargeBinary),
)
parts = Table(
    "parts",
    metadata,
    Column("id", String(128), primary_key=True),
    _required("on_hand", Integer),
    _required("spec", Text),
    _required("counted_at", UtcTime),
    _required("changed_at", UtcTime),
    _required("announced_order", Integer),
    Column("reviewed_at", UtcTime),
)
part_orders = Table(
    "part_orders",
    metadata,
    _serial(),
    _child_of("part_id", String(128), "parts.id", index=True),
    _required("quantity", Integer),
    _required("received", Integer),
    _required("status", String(16)),
    Column("due_at", UtcTime),
    Column("reference", String(128)),
    _required("placed_at", UtcTime),
    Column("closed_at", UtcTime),
)
stock_movements = Table(
    "stock_movements",
    metadata,
    _serial(),
    _child_of("part_id", String(128), "parts.id", index=True),
    _required("at", UtcTime),
    _required("kind", String(16)),
    _required("change", Integer),
    _required("on_hand", Integer),
    Column("asset_id", String(128)),
    Column("event_id", Serial, index=True),
    Column("order_id", Serial),
    Column("reference", String(128)),
    Column("flag", Text),
)
stops = Table(
    "stops",
    metadata,
    Column("id", String(128), primary_key=True),
    Column("name", Text),
    Column("asset_id", String(128)),
    Column("tag", String(128)),
    _required("starts_at", UtcTime),
    _required("ends_at", UtcTime, index=True),
    Column("preventive_cost", Double),
    Column("discount", Double),
)
jobs = Table(
    "jobs",
    metadata,
    _serial("pk"),
    _required("id", String(32), unique=True),
    _required("kind", String(32)),
    _required("status", String(16), index=True),
    Column("type_id", String(128)),
    _required("input", Json),
    # What the work needs beyond the input, such as the type as it stood at submission.
    _required("context", Json),
    _required("fingerprint", String(64), index=True),
    Column("idempotency_key", String(255), unique=True),
    _required("progress", Double),
    Column("result", Json),
    Column("error", Text),
    _required("attempts", Integer),
    Column("time_limit", Double),
    Column("sent_at", UtcTime),
    Column("lease_until", UtcTime),
    _required("created_at", UtcTime),
    Column("started_at", UtcTime),
    Column("finished_at", UtcTime),
    Column("seconds", Double),
    Column("actor", Json),
    # For a task: the id of its job. Its `kind` is then the name of its function, and users never see it.
    Column("task_of", String(32), index=True),
    # For a study of a type's history: some of that history has since been undone.
    _required("outdated", Boolean, server_default=false()),
)
uploads = Table(
    "uploads",
    metadata,
    Column("id", String(32), primary_key=True),
    Column("piece", Integer, primary_key=True),
    _required("data", LargeBinary),
    _required("created_at", UtcTime),
)
import_lives = Table(
    # The life that a file's undated rows first went to, so that importing it again puts them there too.
    "import_lives",
    metadata,
    _child_of("asset_pk", Serial, "assets.pk", primary_key=True),
    Column("file_digest", String(64), primary_key=True),
    Column("opened_by", Serial),
    Column("import_pk", Serial),
)
imports = Table(
    "imports",
    metadata,
    _serial("pk"),
    _required("id", String(32), unique=True),
    Column("file_name", Text),
    Column("content", String(16)),
    # In which its times were read, if they had no offset. It is not known for imports from before schema 0014.
    Column("time_zone", String(64)),
    Column("actor", Text),
    _required("started_at", UtcTime),
    Column("finished_at", UtcTime),
    Column("accepted", Integer),
    Column("duplicates", Integer),
    # Those of releases before 0.3.0 have none.
    _required("has_journal", Boolean),
    # From when an undo begins: its counts so far.
    Column("taken_back", Json),
    Column("undone_at", UtcTime),
)
import_assets = Table(
    "import_assets",
    metadata,
    *_journal_columns(),
    _child_of("asset_pk", Serial, "assets.pk", index=True),
    _required("is_new", Boolean),
    Column("superseded", Json),
    # The ids of the `readings` and `events` that it held too and found stored, as runs from first to last.
    Column("shared", Json),
)
import_settings = Table(
    "import_settings",
    metadata,
    *_journal_columns(),
    _required("kind", String(16)),
    _required("subject", String(128), index=True),
)
import_profiles = Table(
    "import_profiles",
    metadata,
    Column("id", String(128), primary_key=True),
    _required("options", Json),
    _required("updated_at", UtcTime),
)
webhooks = Table(
    "webhooks",
    metadata,
    Column("id", String(32), primary_key=True),
    _required("url", Text),
    _required("events", Json),
    _required("secret", Text),
    _required("created_at", UtcTime),
    Column("disabled_at", UtcTime),
    Column("old_secret", Text),
    Column("old_secret_until", UtcTime),
    Column("template", Json),
    Column("headers", Json),
    Column("tag", String(128)),
    Column("actions", Json),
    # The address at which its maker reached Remnant, for links.
    Column("base_url", Text),
)
deliveries = Table(
    "deliveries",
    metadata,
    _serial("pk"),
    _required("id", String(40), unique=True),
    _child_of("webhook_id", String(32), "webhooks.id"),
    _required("event", String(32)),
    _required("payload", Text),
    _required("status", String(16), index=True),
    _required("attempts", Json),
    _required("failures", Integer),
    Column("next_attempt_at", UtcTime, index=True),
    _required("created_at", UtcTime),
    Column("dismissed_at", UtcTime),
    Index(None, "webhook_id", "pk"),
)
api_keys = Table(
    "api_keys",
    metadata,
    Column("id", String(32), primary_key=True),
    Column("name", Text),
    _required("role", String(16)),
    _required("digest", String(64), unique=True),
    _required("created_at", UtcTime),
    Column("revoked_at", UtcTime),
)
sign_ins = Table(
    "sign_ins",
    metadata,
    Column("digest", String(64), primary_key=True),
    # It is of a key, or of a person.
    Column("key_id", String(32), ForeignKey("api_keys.id", ondelete="CASCADE")),
    Column("user_id", String(128)),
    _required("expires_at", UtcTime),
)
users = Table(
    "users",
    metadata,
    Column("id", String(128), primary_key=True),
    _required("name", Text),
    # A digest of the name in one case and form, or with single sign-on, of the provider and its id for the person.
    _required("login", String(64), unique=True),
    _required("single_sign_on", Boolean),
    # Null for one who is no longer in any of the provider's mapped groups.
    Column("role", String(16)),
    Column("email", Text),
    Column("password_hash", Text),
    Column("link_digest", String(64), index=True),
    Column("link_expires_at", UtcTime),
    _required("created_at", UtcTime),
    Column("signed_in_at", UtcTime),
    Column("disabled_at", UtcTime),
)
HAS_ACCESS = users.c.disabled_at.is_(None) & users.c.role.is_not(None)
sign_in_attempts = Table(
    # The failed ones of the last minutes, and those under way.
    "sign_in_attempts",
    metadata,
    _serial(),
    _required("login", String(64)),
    _required("address", String(64)),
    _required("at", UtcTime),
)
forecasts = Table(
    # Some of the forecasts that were given in each life, for the scorecard.
    "forecasts",
    metadata,
    _serial(),
    _child_of("asset_pk", Serial, "assets.pk", index=True),
    _required("forecast", LargeBinary),
)
cases = Table(
    "cases",
    metadata,
    _serial(),
    _child_of("asset_pk", Serial, "assets.pk", index=True),
    _required("life", Integer),
    # When its episode began, and the age of the last reading when it called for a person.
    Column("since_age", Double),
    _required("opened_age", Double),
    _required("opened_at", UtcTime),
    _required("sensors", Json),
    _required("reason", Text),
    Column("closed_at", UtcTime),
    Column("closed_by", String(16)),
    Column("finding", String(16)),
)
responses = Table(
    "responses",
    metadata,
    _serial(),
    _child_of("asset_pk", Serial, "assets.pk", index=True),
    _required("response", String(16)),
    Column("until", UtcTime),
    Column("reference", String(128)),
    Column("note", Text),
    _required("actor", Text),
    _required("created_at", UtcTime),
    Column("ended_at", UtcTime),
    Column("ended_by", String(16)),
    _required("accept_risk", Boolean, server_default=false()),
    # For a plan: `replace` or `repair`.
    Column("task", String(16)),
    # As it stood when it ended, so that it can stand again if what ended it is withdrawn.
    Column("standing", Text),
)
sent_forms = Table(
    # The dashboard's forms and the round's entries that have been taken, so that none is taken twice.
    "sent_forms",
    metadata,
    Column("digest", String(64), primary_key=True),
    _required("sent_at", UtcTime, index=True),
    # What came of it. It is null while the form is being handled.
    Column("outcome", Json),
)
subscriptions = Table(
    "subscriptions",
    metadata,
    Column("id", String(128), primary_key=True),
    _required("to", Json),
    _required("events", Json),
    Column("tag", String(128)),
    Column("actions", Json),
    _required("digest", Json),
    Column("base_url", Text),
    _required("created_at", UtcTime),
    _required("digested_at", UtcTime),
    # The person whose own it is.
    Column("user_id", String(128)),
)
notices = Table(
    # What a subscription has yet to be told. Those that come together make one e-mail.
    "notices",
    metadata,
    _serial(),
    _child_of("subscription_id", String(128), "subscriptions.id", index=True),
    _required("event", String(32)),
    _required("data", Text),
    _required("is_bulk", Boolean),
    _required("created_at", UtcTime),
)
emails = Table(
    # Named as its released route is.
    "letters",
    metadata,
    _serial("pk"),
    _required("id", String(40), unique=True),
    _child_of("subscription_id", String(128), "subscriptions.id", index=True),
    _required("subject", Text),
    _required("body", Text),
    _required("status", String(16), index=True),
    _required("failures", Integer),
    Column("error", Text),
    # By address, once it has been tried: the `status`, the `error`, and how many `refusals` with 5xx it has had.
    Column("recipients", Json),
    # While a server is sending it.
    Column("leased_until", UtcTime),
    Column("dismissed_at", UtcTime),
    Column("next_attempt_at", UtcTime, index=True),
    _required("created_at", UtcTime),
)
audit = Table(
    "audit",
    metadata,
    _serial(),
    _required("at", UtcTime),
    _required("actor", Text),
    Column("key_id", String(32)),
    Column("user_id", String(128)),
    _required("what", String(64)),
    _required("subject", String(128), index=True),
    Column("before", Json),
    Column("after", Json),
)
plant = Table(
    "plant",
    metadata,
    Column("id", Integer, primary_key=True, autoincrement=False),
    _required("settings", Json),
)
wordings = Table(
    # Past advice without its figures. Two writers may add the same one, so that neither waits for the other.
    "wordings",
    metadata,
    _serial(),
    _required("digest", String(32), index=True),
    _required("text", Text),
)

"""Settings, read from environment variables that start with `REMNANT_`."""

from typing import Annotated, Any, Literal, Self
from urllib.parse import urlsplit

from pydantic import AfterValidator, Field, ValidationInfo, field_validator, model_validator
from pydantic_settings import BaseSettings, SettingsConfigDict


def _keeps_a_secret(url: str) -> str:
    parts = urlsplit(url)
    is_local = parts.scheme == "http" and parts.hostname in ("127.0.0.1", "::1", "localhost")
    if not (is_local or (parts.scheme == "https" and parts.hostname)):
        raise ValueError("must be an https URL")
    return url


_SafeUrl = Annotated[str, AfterValidator(_keeps_a_secret)]


class Settings(BaseSettings):
    model_config = SettingsConfigDict(
        env_prefix="REMNANT_", env_ignore_empty=True, frozen=True, hide_input_in_errors=True
    )

    database_url: str = "sqlite:///remnant.db"
    broker_url: str | None = None
    """Unset: jobs run in child processes of the server."""
    broker_queue: str = "remnant"
    root_path: str = Field("", pattern=r"^(/[\w.~-]+)*/?$")
    """The sub-path under which a proxy serves Remnant, such as `/remnant`."""
    cors_origins: str = ""
    """Comma-separated origins whose pages may call the API, with a key."""
    webhook_allow: str = ""
    """Comma-separated hosts and networks that webhooks may reach, besides public addresses."""
    webhook_proxy: str | None = Field(None, pattern=r"^https?://\S+$")
    """An outbound HTTP proxy for webhooks."""
    webhook_no_proxy: str = ""
    """Comma-separated hosts that are reached without it."""
    webhook_timeout: float = Field(10.0, gt=0, le=60)
    smtp_url: str | None = None
    """Such as `smtp://user:password@mail.plant:587?from=remnant@plant.example`."""
    smtp_oauth_url: _SafeUrl | None = None
    """The token endpoint, for a mail server that takes OAuth in place of a password."""
    smtp_oauth_client_id: str | None = None
    smtp_oauth_client_secret: str | None = Field(None, repr=False)
    smtp_oauth_scope: str = "https://outlook.office365.com/.default"
    oidc_url: _SafeUrl | None = None
    """The issuer, for single sign-on by OpenID Connect."""
    oidc_client_id: str | None = None
    oidc_client_secret: str | None = Field(None, repr=False)
    oidc_scopes: str = "openid profile email"
    oidc_groups_claim: str = "groups"
    """Dots lead into a claim, as in `realm_access.roles`."""
    oidc_read_groups: str = "remnant-read"
    oidc_write_groups: str = "remnant-write"
    oidc_admin_groups: str = "remnant-admin"
    """Each is a comma-separated list of the provider's groups."""
    public_url: str | None = Field(None, pattern=r"^https?://\S+$")
    """Where people reach Remnant, for links. By default, where the maker of the subscription or webhook did."""
    job_slots: int = Field(2, ge=1, le=64)
    """Jobs run at once, by the server or by one worker."""
    job_time_limit: float = Field(1800.0, gt=0)
    job_lease: float = Field(12.0, ge=1)
    """Seconds of silence after which a job's worker is taken for dead."""
    keep_advice_days: float | None = Field(None, ge=0, le=36_500)
    """After this, past advice is kept only where the action changed. By default all is kept."""
    keep_readings_days: float | None = Field(None, ge=0, le=36_500)
    """After this, a type with a `signal.period` keeps one reading for each period. By default all are kept."""
    keep_waveforms: int = Field(5, ge=1, le=100_000)
    """The latest records of each life and measuring point that keep their samples, beside the first."""
    log_level: Literal["DEBUG", "INFO", "WARNING", "ERROR"] = "INFO"

    @field_validator("log_level", mode="before")
    @classmethod
    def _any_case(cls, level: Any) -> Any:
        return level.upper() if isinstance(level, str) else level

    @field_validator("public_url")
    @classmethod
    def _has_the_sub_path(cls, url: str | None, info: ValidationInfo) -> str | None:
        root = info.data.get("root_path", "").rstrip("/")
        return url.rstrip("/") + root if url and root and not urlsplit(url).path.strip("/") else url

    @field_validator("broker_url")
    @classmethod
    def _is_redis(cls, url: str | None) -> str | None:
        if url is not None and not url.startswith(("redis://", "rediss://")):
            raise ValueError("must be a Redis URL, such as redis://localhost:6379/0")
        return url

    @model_validator(mode="after")
    def _clients_are_whole(self) -> Self:
        for client in ("smtp_oauth", "oidc"):
            names = [f"{client}_{part}" for part in ("url", "client_id", "client_secret")]
            if len({getattr(self, name) is None for name in names}) > 1:
                raise ValueError(f"set all of {', '.join(f'REMNANT_{name.upper()}' for name in names)}, or none")
        return self

    def as_environment(self) -> dict[str, str]:
        """For a child process that should have the same settings."""
        return {f"REMNANT_{name.upper()}": "" if value is None else str(value) for name, value in self}

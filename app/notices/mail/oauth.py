"""Tokens for a mail server that takes no password, by OAuth's client credentials grant."""

import time
from typing import Self

from app.notices.hiding import hidden
from app.settings import Settings

_TIMEOUT = 20.0
_MARGIN = 120.0  # Seconds before a token runs out, from which a new one is fetched.
_LONGEST_ERROR = 400


class Tokens:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._token = ""
        self._until = 0.0

    @classmethod
    def of(cls, settings: Settings) -> Self | None:
        return cls(settings) if settings.smtp_oauth_url else None

    def current(self) -> str:
        """Raises `OSError` if there is none to be had."""
        if time.monotonic() >= self._until:
            self._token, seconds = self._fetch()
            self._until = time.monotonic() + seconds - _MARGIN
        return self._token

    def forget(self) -> None:
        self._until = 0.0

    def _fetch(self) -> tuple[str, float]:
        import httpx2  # These are slow to import, and few plants need them.
        from authlib.common.errors import AuthlibBaseError
        from authlib.integrations.httpx_client import OAuth2Client

        settings = self._settings
        secret = settings.smtp_oauth_client_secret or ""
        options = {"token_endpoint_auth_method": "client_secret_post", "scope": settings.smtp_oauth_scope}
        try:
            with OAuth2Client(settings.smtp_oauth_client_id, secret, timeout=_TIMEOUT, **options) as client:
                token = client.fetch_token(settings.smtp_oauth_url, grant_type="client_credentials")
            return token["access_token"], float(token.get("expires_in") or 0)
        except (AuthlibBaseError, httpx2.HTTPError, ValueError, LookupError, TypeError) as error:
            said = hidden(" ".join(str(error).split())[:_LONGEST_ERROR], [secret]) or type(error).__name__
            raise OSError(f"REMNANT_SMTP_OAUTH_URL gave no token: {said}") from None

"""Asking an OpenID Connect provider who a person is: the authorization code flow, with PKCE."""

import hmac
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import httpx2
from authlib.common.errors import AuthlibBaseError
from authlib.integrations.base_client import BaseApp, FrameworkIntegration, OAuth2Mixin, OpenIDMixin
from authlib.integrations.httpx_client import OAuth2Client
from joserfc.errors import JoseError

from app.errors import Forbidden, Unavailable
from app.notices.hiding import hidden
from app.settings import Settings

_DISCOVERY = "/.well-known/openid-configuration"
_TIMEOUT = 15.0
_LONGEST_ERROR = 300
_SIGNATURES = ("RS", "PS", "ES", "Ed")  # By the provider's own key. Never `none`, whatever it offers.


class _Client(OAuth2Mixin, OpenIDMixin, BaseApp):  # type: ignore[misc]
    client_cls = OAuth2Client


@contextmanager
def _provider(settings: Settings) -> Iterator[Any]:
    """Its settings and keys are fetched for each sign-in, so a change of them never needs a restart."""
    issuer = (settings.oidc_url or "").removesuffix(_DISCOVERY).rstrip("/")
    scopes = " ".join(dict.fromkeys(["openid", *settings.oidc_scopes.replace(",", " ").split()]))
    client = _Client(
        FrameworkIntegration("provider"),
        client_id=settings.oidc_client_id,
        client_secret=settings.oidc_client_secret,
        server_metadata_url=issuer + _DISCOVERY,
        client_kwargs={"scope": scopes, "code_challenge_method": "S256", "timeout": _TIMEOUT},
    )
    try:
        metadata = client.load_server_metadata()
        if metadata["issuer"].rstrip("/") != issuer:
            raise Forbidden(f"The provider calls itself {metadata['issuer'][:200]}, and REMNANT_OIDC_URL must too.")
        offered = metadata.get("id_token_signing_alg_values_supported") or []
        metadata["id_token_signing_alg_values_supported"] = [
            each for each in offered if each.startswith(_SIGNATURES)
        ] or ["RS256"]
        if "client_secret_basic" not in metadata.get("token_endpoint_auth_methods_supported", ["client_secret_basic"]):
            client.client_kwargs["token_endpoint_auth_method"] = "client_secret_post"
        yield client
    except httpx2.HTTPError as error:
        raise Unavailable(
            f"The single sign-on provider does not answer as it should: {_said(error, settings)}"
        ) from None
    except (AuthlibBaseError, JoseError, ValueError, LookupError, TypeError, AttributeError, RuntimeError) as error:
        raise Forbidden(f"The single sign-on provider's answer cannot be trusted: {_said(error, settings)}") from None


def _said(error: Exception, settings: Settings) -> str:
    return hidden(str(error)[:_LONGEST_ERROR], [settings.oidc_client_secret or ""]) or type(error).__name__


def begin(settings: Settings, redirect_uri: str) -> tuple[str, dict[str, str]]:
    """Where to send the browser, and what it must bring back."""
    with _provider(settings) as client:
        made = client.create_authorization_url(redirect_uri)
    return made["url"], {name: made[name] for name in ("state", "nonce", "code_verifier")}


def claim_at(claims: Mapping[str, Any], path: str) -> Any:
    if path in claims:  # Its name may be a URL, with dots of its own.
        return claims[path]
    name, _, rest = path.partition(".")
    return claim_at(claims[name], rest) if isinstance(claims.get(name), Mapping) else None


def finish(settings: Settings, redirect_uri: str, kept: Mapping[str, str], answer: Mapping[str, str]) -> dict[str, Any]:
    """The person's claims. `kept` is from `begin`, and `answer` is the query with which the browser came back."""
    is_ours = all(kept.get(name) for name in ("state", "nonce", "code_verifier"))
    if not is_ours or not hmac.compare_digest(kept["state"].encode(), answer.get("state", "").encode()):
        raise Forbidden("This sign-in did not begin in this browser, or took too long: its state is wrong. Try again.")
    if "code" not in answer:
        raise Forbidden(f"The single sign-on provider did not sign you in: {answer.get('error', 'no code')[:100]}.")
    with _provider(settings) as client:
        token = client.fetch_access_token(redirect_uri, code=answer["code"], code_verifier=kept["code_verifier"])
        expected = {"iss": client.server_metadata["issuer"], "aud": settings.oidc_client_id}
        options = {name: {"essential": True, "value": value} for name, value in expected.items()}
        claims = client.parse_id_token(token, kept["nonce"], options)
        if not claims or not claims["sub"]:
            raise ValueError("it has no ID token")
        if isinstance(claims["aud"], list) and len(set(claims["aud"])) > 1:
            raise ValueError("its ID token has another audience beside Remnant")
        has_groups = claim_at(claims, settings.oidc_groups_claim) is not None
        if has_groups or "userinfo_endpoint" not in client.server_metadata:
            return dict(claims)
        more = client.userinfo(token=token)  # Some providers keep the groups out of the token.
        if more.get("sub") != claims["sub"]:
            raise ValueError("its user information is another person's")
        return {**more, **claims}

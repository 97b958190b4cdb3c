"""Deciding whether a request may go on."""

import ipaddress
import re
import time
from functools import lru_cache
from urllib.parse import urlsplit

from starlette.concurrency import run_in_threadpool
from starlette.requests import HTTPConnection

from app.access import keys, sign_ins
from app.access.keys import Role
from app.audit.trail import Actor, actor
from app.errors import Forbidden, Unauthorized
from app.storage.database import Database

SIGN_IN_COOKIE = "remnant_sign_in"
HOW_TO_CLOSE = (
    "Make an account with `remnant users create NAME --role admin`, or a key with `remnant keys create --role admin`, "
    "to send as `Authorization: Bearer <key>`."
)
_PUBLIC = re.compile(
    r"/(health(/ready)?|docs|redoc|openapi\.json|sign-in(/provider|/callback)?|set-password|(static|static-offline-docs)/.*)"
)
_ADMIN = re.compile(
    r"/v1/(keys|users|webhooks|subscriptions|audit|export)(/.*)?|/admin(/.*)?|/(assets|types)/[^/]*/delete"
)
_DESTROYS_HISTORY = re.compile(r"/v1/(assets|asset-types|parts)/[^/]*")
_LOCAL = Actor("local")
_NOBODY = Actor("nobody", role="read")
_FOR_EVERY_ROLE = ("/v1/evaluate", "/sign-out", "/me")


@lru_cache(maxsize=64)
def is_loopback(host: str | None) -> bool:
    try:
        address = ipaddress.ip_address(host or "")
    except ValueError:
        return (host or "").lower() == "localhost"
    return (getattr(address, "ipv4_mapped", None) or address).is_loopback


def is_page(path: str) -> bool:
    return not path.startswith(("/v1", "/metrics", "/health", "/openapi.json"))


def is_from_another_site(request: HTTPConnection) -> bool:
    if request.headers.get("sec-fetch-site") == "same-origin":  # No page can set it, and no proxy's Host spoils it.
        return False
    origin = request.headers.get("origin")
    return origin is not None and origin.partition("://")[2].lower() != request.headers.get("host", "").lower()


def _foreign(request: HTTPConnection) -> str | None:
    """Why the request is not plainly from this machine's own user."""
    try:
        host = urlsplit(f"//{request.headers.get('host', '')}").hostname
    except ValueError:
        host = None
    if not is_loopback(request.client.host if request.client else None):
        return "it comes from another machine"
    if not is_loopback(host):  # A page whose name has been pointed at 127.0.0.1.
        return "its Host header names another machine"
    return "its Origin header names another site" if is_from_another_site(request) else None


def needed_role(method: str, path: str) -> Role:
    if _ADMIN.fullmatch(path) or (method == "DELETE" and _DESTROYS_HISTORY.fullmatch(path)):
        return "admin"
    return "read" if method in ("GET", "HEAD") or path in _FOR_EVERY_ROLE else "write"


class Guard:
    def __init__(self, db: Database, *, has_single_sign_on: bool) -> None:
        self.db = db
        self.is_closed = has_single_sign_on
        self._open_until = 0.0
        self._holders: dict[str, tuple[Actor | None, float]] = {}
        """For each key that was found: who holds it, and until when that may be relied on."""

    async def admit(self, request: HTTPConnection) -> None:
        """Refuse the request, or note on it who is calling."""
        caller = await self._admitted(request)
        actor.set(caller or _NOBODY)
        request.state.caller = caller
        request.state.is_closed = self.is_closed

    async def _admitted(self, request: HTTPConnection) -> Actor | None:
        """`None` on a public route."""
        path = request.scope["path"]
        if _PUBLIC.fullmatch(path) and (self.is_closed or _foreign(request) is None):
            return None  # With no look at the database, which `/health` must not depend on.
        if not self.is_closed and (now := time.monotonic()) >= self._open_until:
            self.is_closed = await run_in_threadpool(keys.is_closed, self.db) or self.is_closed
            self._open_until = now + keys.REMEMBERED_SECONDS
        if not self.is_closed:
            if why := _foreign(request):
                raise Forbidden(
                    f"Until it has an account or a key, Remnant answers only its own machine, and {why}. {HOW_TO_CLOSE}"
                )
            return _LOCAL
        if _PUBLIC.fullmatch(path):
            return None
        caller = await self._caller(request)
        needed = needed_role(request.scope["method"], path)
        if not keys.allows(caller.role, needed):
            who = "you have" if caller.user_id else "this key has"
            raise Forbidden(f"This needs the {needed} role, and {who} the {caller.role} role.")
        return caller

    async def _holder(self, key: str) -> Actor | None:
        holder, until = self._holders.get(key, (None, 0.0))
        if (now := time.monotonic()) >= until and (holder := await run_in_threadpool(keys.holder_of_key, self.db, key)):
            self._holders[key] = (holder, now + keys.REMEMBERED_SECONDS)
        return holder

    async def _caller(self, request: HTTPConnection) -> Actor:
        scheme, _, key = request.headers.get("authorization", "").partition(" ")
        if scheme.lower() == "bearer":
            if holder := await self._holder(key.strip()):
                return holder
            raise Unauthorized(
                "The key is not known, or has been revoked. Check it, or make another with `remnant keys create`."
            )
        # A browser sends its cookie unasked, so the API takes it only for downloads. Forms carry a token too.
        token = request.cookies.get(SIGN_IN_COOKIE)
        may_use_cookie = is_page(request.scope["path"]) or request.scope["method"] == "GET"
        if token and may_use_cookie and (holder := await run_in_threadpool(sign_ins.holder, self.db, token)):
            return holder
        raise Unauthorized("Send an API key as `Authorization: Bearer <key>`.")

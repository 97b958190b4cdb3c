"""What every request passes through: its id, its path, the guard, and the log line and metrics after it."""

import logging
import re
import time
import uuid
from collections.abc import Awaitable, Callable
from urllib.parse import unquote

from fastapi import Request, Response
from starlette.requests import ClientDisconnect
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from app import logs
from app.errors import Invalid, Problem, Unavailable
from app.storage.disk import is_out_of_room
from app.web.problems import EXPECTED

log = logging.getLogger("app.request")
_REQUEST_ID = re.compile(r"[\w.:-]{1,128}", re.ASCII)
_KEPT_ENCODED = str.maketrans({"%": "%25", "/": "%2F", "\n": "%0A"})
_METHODS = {"GET", "HEAD", "POST", "PUT", "PATCH", "DELETE", "OPTIONS"}


class InternalError(Problem):
    status = 500


def routable_path(raw: bytes) -> str:
    """Decoded, but for `/` and `%` within a segment: an id may hold them, and the route's parameter decodes them.

    A line break stays encoded too, as a route would match with one at its end, and the guard take it for another path.
    """
    try:
        segments = [unquote(segment, errors="strict") for segment in raw.decode().split("/")]
    except UnicodeDecodeError:
        raise Invalid.field("", "The path must be percent-encoded UTF-8.") from None
    return "/".join(segment.translate(_KEPT_ENCODED) for segment in segments)


class Gateway:
    def __init__(
        self,
        app: ASGIApp,
        admit: Callable[[Request], Awaitable[None]],
        observe: Callable[[str, str, int, float], None],
        refuse: Callable[[Request, Exception], Response],
    ) -> None:
        """`observe` is told each request's method, route, status and seconds."""
        self.app = app
        self.admit = admit
        self.observe = observe
        self.refuse = refuse

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            await self.app(scope, receive, send)
            return
        method = scope["method"] if scope["method"] in _METHODS else "OTHER"
        if method == "HEAD":  # The server goes by its own scope, and so still leaves out the body.
            scope = {**scope, "method": "GET"}
        request = Request(scope, receive)
        started = time.perf_counter()
        status = 0
        given = request.headers.get("x-request-id", "")
        request_id = given if _REQUEST_ID.fullmatch(given) else uuid.uuid4().hex
        token = logs.context.set({"request_id": request_id})

        async def send_marked(message: Message) -> None:
            nonlocal status
            if message["type"] == "http.response.start":
                status = message["status"]
                message["headers"] = [
                    *message["headers"],
                    (b"x-request-id", request_id.encode()),
                    (b"x-content-type-options", b"nosniff"),
                ]
            await send(message)

        try:
            if b"%" in scope["raw_path"]:
                scope["path"] = routable_path(scope["raw_path"])
            await self.admit(request)
            await self.app(scope, receive, send_marked)
        except ClientDisconnect:
            status = 499
        except Exception as error:
            if status:  # The answer has begun. Only a broken connection can still say that it is not whole.
                raise
            if is_out_of_room(error):
                log.error("no room for a temporary file: %s", error)
                error = Unavailable("The server has no room for a temporary file. Nothing was stored.")
            elif not isinstance(error, EXPECTED):
                log.exception("request failed")
                error = InternalError(
                    f"An internal error stopped the request. The server's log has it under {request_id}."
                )
            await self.refuse(request, error)(scope, receive, send_marked)
        finally:
            seconds = time.perf_counter() - started
            self.observe(method, getattr(scope.get("route"), "path", "other"), status, seconds)
            fields = {"method": method, "path": scope["path"], "status": status, "ms": round(1000 * seconds, 2)}
            log.info("request", extra={"fields": fields})
            logs.context.reset(token)

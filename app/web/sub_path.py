"""Serving under a proxy's sub-path. The rest of the application sees, and writes, paths from the root."""

import re

from starlette.types import ASGIApp, Message, Receive, Scope, Send

_KNOW_THEIR_ROOT = ("/docs", "/openapi.json")
# A user's text cannot match, as its quotation marks are escaped.
_LINK = re.compile(r'\b(href|src|action)="/(?!/)')


def with_prefixed_links(page: str, root: str) -> str:
    return _LINK.sub(rf'\1="{root}/', page) if root else page


class SubPath:
    """The proxy passes the path on untouched, since to strip it nginx would decode an id's `%2F`."""

    def __init__(self, app: ASGIApp, root: str) -> None:
        self.app = app
        self.root = root

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        root = self.root
        if scope["type"] != "http" or not (scope["raw_path"] + b"/").startswith(f"{root}/".encode()):
            await self.app(scope, receive, send)
            return
        path = scope["path"][len(root) :] or "/"
        inner = {**scope, "path": path, "raw_path": scope["raw_path"][len(root) :] or b"/", "sub_path": root}
        if path in _KNOW_THEIR_ROOT:
            inner["root_path"] = root

        async def send_prefixed(message: Message) -> None:
            if message["type"] == "http.response.start":
                message["headers"] = [
                    (name, root.encode() + value if name == b"location" and value.startswith(b"/") else value)
                    for name, value in message["headers"]
                ]
            await send(message)

        await self.app(inner, receive, send_prefixed)

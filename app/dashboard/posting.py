"""Taking a posted form: only from Remnant's own pages, and only once."""

import hmac
from collections.abc import AsyncIterator, Callable, Coroutine
from typing import Annotated, Any
from urllib.parse import parse_qsl, urlencode, urlsplit

from fastapi import APIRouter, Depends, Request, Response
from fastapi.routing import APIRoute
from starlette.concurrency import run_in_threadpool
from starlette.datastructures import UploadFile
from starlette.types import Message

from app.access.guard import is_from_another_site
from app.dashboard import sent_forms
from app.dashboard.forms import Form
from app.dashboard.rendering import FORM_COOKIE, go_to, plant_of
from app.errors import Forbidden
from app.files.cells.table import MAX_FILE_BYTES
from app.web.routing import body_pieces


def _own_page(request: Request) -> str:
    return f"{request.scope['raw_path'].decode('latin-1')}?{request.url.query}"


def _with_again(path: str, how: str) -> str:
    """The page then says that nothing was done this time, in place of its word that something was saved."""
    url = urlsplit(path)
    query = [(name, value) for name, value in parse_qsl(url.query) if name not in ("saved", "again")]
    return url._replace(query=urlencode([*query, ("again", how)]), fragment="").geturl()


class _PageRoute(APIRoute):
    """A form that is sent again, by a reload, a second click or the back button, leads to where it led before."""

    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        handler = super().get_route_handler()

        async def once(request: Request) -> Response:
            led_to = None
            try:
                response = await handler(request)
                if not getattr(request.state, "shows_form_again", False):
                    led_to = response.headers.get("location") or _own_page(request)
                return response
            except sent_forms.SentAlready as earlier:
                if earlier.path is None:
                    return go_to(_with_again(_own_page(request), "running"))
                return go_to(_with_again(earlier.path, "done"))
            finally:
                if digest := getattr(request.state, "claimed_form", None):
                    await run_in_threadpool(sent_forms.settle, request.app.state.db, digest, led_to)

        return once


def page_router() -> APIRouter:
    return APIRouter(include_in_schema=False, route_class=_PageRoute)


def _take(request: Request, form: Form) -> None:
    """Each page that is drawn has its own `once`, so the same words from a fresh page are a new form."""
    form.zone = plant_of(request).zone
    if "once" in form.values:
        file = form.file and (form.file.filename, form.file.size)
        digest = sent_forms.digest_of(request.scope["path"], sorted(form.values.items()), file)
        sent_forms.claim(request.app.state.db, digest)
        request.state.claimed_form = digest


async def _posted(request: Request) -> AsyncIterator[Form]:
    refused = Forbidden("This form was not sent from Remnant's own page. Go back, reload the page, and try again.")
    if is_from_another_site(request):
        raise refused
    takes_files = request.scope["path"] == "/import" or request.scope["path"].startswith("/assets/")
    has_file = takes_files and request.headers.get("content-type", "").startswith("multipart/")
    pieces = body_pieces(request, MAX_FILE_BYTES + 2**16 if has_file else 2**20)

    async def receive() -> Message:
        piece = await anext(pieces, None)
        return {"type": "http.request", "body": piece or b"", "more_body": piece is not None}

    async with Request(request.scope, receive).form(max_files=1) as data:
        values = {name: value for name, value in data.items() if isinstance(value, str)}
        token = request.cookies.get(FORM_COOKIE, "")
        if not token or not hmac.compare_digest(token.encode(), values.get("form_token", "").encode()):
            raise refused
        file = data.get("file")
        form = Form(values.get("form", ""), values, file if isinstance(file, UploadFile) else None)
        await run_in_threadpool(_take, request, form)
        yield form


Posted = Annotated[Form, Depends(_posted)]

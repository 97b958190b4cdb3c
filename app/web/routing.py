"""How API routes read their input and write their answers."""

import hashlib
from collections.abc import AsyncIterator, Callable, Coroutine, Iterator
from typing import Annotated, Any
from urllib.parse import unquote

from fastapi import APIRouter, Depends, Path, Request, Response
from fastapi.dependencies.models import Dependant
from fastapi.routing import APIRoute
from pydantic import BaseModel, BeforeValidator, ConfigDict
from pydantic_core import from_json
from starlette.concurrency import run_in_threadpool

from app.engine.common.fields import Word
from app.errors import Invalid, Problem, TooLarge
from app.settings import Settings
from app.storage.database import Database, dumps
from app.web.size import SMALL_BODY_BYTES, check_containers, check_width

MAX_BODY_BYTES = 32 * 2**20
MAX_NESTING = 200  # The parser's own limit.


class Answer(BaseModel):
    """The shape of a response. Every field is always present, so the schema marks them all as required."""

    model_config = ConfigDict(use_attribute_docstrings=True, json_schema_serialization_defaults_required=True)


async def _database(request: Request) -> Database:
    return request.app.state.db


async def _settings(request: Request) -> Settings:
    return request.app.state.settings


Db = Annotated[Database, Depends(_database)]
Config = Annotated[Settings, Depends(_settings)]


def path_id(example: str) -> Any:
    """A caller's own id in a path. The gateway leaves `/` and `%` encoded, so that routing sees one segment."""
    return Path(openapi_examples={"example": {"value": example}})


Decoded = BeforeValidator(lambda text: unquote(text) if isinstance(text, str) else text)
AssetId = Annotated[Word, Decoded, path_id("L101")]
TypeId = Annotated[Word, Decoded, path_id("laser")]
PartId = Annotated[Word, Decoded, path_id("laser-diode")]
OtherId = Annotated[Word, Decoded, Path()]
SerialId = Annotated[int, Path(ge=1, le=2**62, openapi_examples={"example": {"value": 1}})]


async def body_pieces(request: Request, limit: int) -> AsyncIterator[bytes]:
    """The body as it arrives, refused as soon as it is known to be over `limit`."""
    too_large = TooLarge(f"The body is over the limit of {limit // 2**20} MB. Send it in parts.")
    declared = request.headers.get("content-length", "")
    size = 0
    if declared.isdecimal() and int(declared) > limit:
        raise too_large
    async for piece in request.stream():
        size += len(piece)
        if size > limit:
            raise too_large
        yield piece


def parse_json(body: bytes) -> Any:
    try:
        return from_json(body.removeprefix(b"\xef\xbb\xbf"))
    except ValueError as error:
        if "recursion limit" in str(error):
            raise Invalid.field("", f"The JSON is nested more than {MAX_NESTING} levels deep.") from None
        raise Problem(f"The body is not valid JSON in UTF-8: {error}.") from None


class _JsonRequest(Request):
    async def body(self) -> bytes:
        if not hasattr(self, "_body"):
            self._body = b"".join([piece async for piece in body_pieces(self, MAX_BODY_BYTES)])
        return self._body

    async def json(self) -> Any:
        body = await self.body()
        if len(body) <= SMALL_BODY_BYTES:
            return parse_json(body)
        check_containers(body)
        document = await run_in_threadpool(parse_json, body)
        await run_in_threadpool(check_width, document)
        return document


def _query_names(dependant: Dependant) -> Iterator[str]:
    for parameter in dependant.query_params:
        kind = parameter.field_info.annotation
        yield from kind.model_fields if isinstance(kind, type) and issubclass(kind, BaseModel) else [parameter.alias]
    for each in dependant.dependencies:
        yield from _query_names(each)


class StrictRoute(APIRoute):
    """Limits the body, reads it as JSON whatever its content type, and refuses unknown query parameters."""

    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        handler = super().get_route_handler()
        known = set(_query_names(self.dependant))
        takes_json = self.body_field

        async def strict(request: Request) -> Response:
            scope = request.scope
            for name in request.query_params if scope["query_string"] else ():
                if name not in known and not name.startswith("_"):  # `_` is the usual cache buster.
                    takes = ", ".join(sorted(known)) or "none"
                    raise Invalid.field(name[:128], f"is not a query parameter of this route, which takes: {takes}")
            if takes_json:
                others = [header for header in scope["headers"] if header[0] != b"content-type"]
                scope["headers"] = [*others, (b"content-type", b"application/json")]
            return await handler(_JsonRequest(scope, request.receive))

        return strict


def api_router(tag: str) -> APIRouter:
    return APIRouter(
        prefix="/v1", tags=[tag], route_class=StrictRoute, generate_unique_id_function=lambda route: route.name
    )


def json_text(text: str, status: int = 200, headers: dict[str, str] | None = None) -> Response:
    return Response(text, status, headers, "application/json")


def respond(value: Any, status: int = 200, headers: dict[str, str] | None = None) -> Response:
    return json_text(dumps(value), status, headers)


def is_among(tag: str, header: str | None) -> bool:
    """Whether `If-Match` or `If-None-Match` names this ETag. A proxy that compresses answers marks theirs as weak."""
    return bool({each.strip().removeprefix("W/") for each in (header or "").split(",")} & {tag, "*"})


def with_etag(text: str, if_none_match: str | None) -> Response:
    tag = f'"{hashlib.blake2b(text.encode(), digest_size=12).hexdigest()}"'
    headers = {"ETag": tag, "Cache-Control": "no-cache"}
    if is_among(tag, if_none_match):
        return Response(status_code=304, headers=headers)
    return json_text(text, headers=headers)


def also(status: int, description: str, model: Any = None) -> dict[int | str, dict[str, Any]]:
    """A second successful status, for the API docs."""
    return {status: {"description": description} | ({"model": model} if model else {})}


def raw_body(content: dict[str, Any]) -> dict[str, Any]:
    """For the API docs: the body of a route that reads it by itself."""
    return {"requestBody": {"required": True, "content": content}}


def base_url(request: Request) -> str:
    """Where the caller has reached Remnant."""
    return f"{request.url.scheme}://{request.url.netloc}{request.scope.get('sub_path', '')}"

"""Forms: reading what was typed, guarding against other sites, and showing a mistake beside its field."""

import hmac
from collections.abc import AsyncIterator, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import Annotated, Any
from zoneinfo import ZoneInfo

from fastapi import APIRouter, Depends, Request
from starlette.datastructures import UploadFile
from starlette.types import Message

from app.access.guard import is_from_another_site
from app.dashboard.plain_words import field_name
from app.dashboard.rendering import FORM_COOKIE
from app.engine.asset_type import Unanswerable
from app.engine.common.fields import Spec, Word
from app.errors import Conflict, FieldError, Forbidden, Invalid, Problem, TooLarge, validated
from app.files.cells.numbers import decimal_shown, parse_number
from app.files.cells.table import MAX_FILE_BYTES
from app.parsing.dates import parse_time
from app.web.routing import body_pieces


def page_router() -> APIRouter:
    return APIRouter(include_in_schema=False)


@dataclass
class Form:
    """A field's name is its path in the API's input, such as `costs/failure`, so that errors find their way back."""

    name: str = ""
    """Which of a page's forms was sent."""
    values: Mapping[str, str] = field(default_factory=dict)
    file: UploadFile | None = None
    errors: dict[str, str] = field(default_factory=dict)
    """By field. One that belongs to no field is under the empty name."""

    def text(self, name: str) -> str | None:
        return self.values.get(name, "").strip() or None

    def number(self, name: str) -> float | None:
        text = self.text(name)
        if text is None:
            return None
        if "," in text and decimal_shown(text) == "either":
            self.errors[name] = "could be read two ways; leave out the comma, or use a decimal point"
            return None
        try:
            return parse_number(text, "comma" if decimal_shown(text) == "comma" else "point")
        except ValueError:
            self.errors[name] = "must be a number, such as 12.5"
            return None

    def numbers_under(self, prefix: str) -> dict[str, float | None]:
        return {name.removeprefix(prefix): self.number(name) for name in self.values if name.startswith(prefix)}

    def whole(self, name: str) -> float | None:
        number = self.number(name)
        return int(number) if number is not None and number.is_integer() else number

    def serial(self, name: str) -> int:
        """The id of a row, from a hidden field."""
        text = self.text(name) or ""
        if not (text.isascii() and text.isdecimal() and len(text) < 19):
            raise Invalid("The form is not one of this page's.")
        return int(text)

    def time(self, name: str) -> datetime | None:
        """In the zone that the page sends along: the plant's, or if it has none, the browser's."""
        try:
            zone = ZoneInfo(self.text("zone") or "UTC")
        except (KeyError, ValueError, OSError):
            zone = ZoneInfo("UTC")
        try:
            time = parse_time(text) if (text := self.text(name)) else None
        except ValueError:
            self.errors[name] = "must be a date, such as 2026-03-01 14:30"
            return None
        return time and time.replace(tzinfo=time.tzinfo or zone).astimezone(UTC)

    def check(self) -> None:
        """Stop here if anything could not be read."""
        if self.errors:
            raise Invalid("", [FieldError(*each) for each in self.errors.items()])

    @contextmanager
    def attempt(self, prefix: str = "") -> Iterator[None]:
        """Keep what goes wrong in the block, for the page to show. `prefix` is taken off the errors' paths."""
        try:
            yield
        except (Invalid, Conflict, TooLarge, Unanswerable) as error:
            field_errors = error.errors if isinstance(error, Problem) and error.errors else [FieldError("", str(error))]
            for each in field_errors:
                name = each.field.removeprefix(prefix).lstrip("/")
                if name in self.values or not name:
                    self.errors.setdefault(name, each.detail)
                else:
                    self.errors.setdefault("", f"{field_name(name)}: {each.detail}")


def typed(text: str) -> str:
    """From a query, which no schema has checked."""
    return text.replace("\0", "").strip()[:128]


def days_ahead(text: str, usual: int = 7) -> int:
    return int(text) if text.isascii() and text.isdecimal() and len(text) <= 3 else usual


def given(**values: Any) -> dict[str, Any]:
    return {name: value for name, value in values.items() if value is not None}


class _Id(Spec):
    id: Word


def new_id(form: Form) -> str:
    """What was typed as the id of something new."""
    if form.text("id") is None:
        raise Invalid.field("id", "is needed")
    return validated(_Id, {"id": form.text("id")}).id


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
        yield Form(values.get("form", ""), values, file if isinstance(file, UploadFile) else None)


Posted = Annotated[Form, Depends(_posted)]

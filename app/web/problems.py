"""Errors as RFC 9457 problems."""

import json
import logging
from collections.abc import Mapping
from http import HTTPStatus
from typing import Any
from urllib.parse import quote

from fastapi import Response
from fastapi.exceptions import RequestValidationError
from pydantic import BaseModel
from starlette.exceptions import HTTPException

from app.engine.asset_type import Unanswerable
from app.errors import Invalid, Problem, Unavailable
from app.storage.database import OUTAGES

log = logging.getLogger(__name__)
MEDIA_TYPE = "application/problem+json"
EXPECTED = (Problem, Unanswerable, RequestValidationError, HTTPException, *OUTAGES)


class FieldProblem(BaseModel):
    pointer: str
    detail: str


class ProblemBody(BaseModel):
    """`detail` says what to change."""

    type: str
    title: str
    status: int
    detail: str
    errors: list[FieldProblem]


def as_problem(error: Exception) -> tuple[int, Problem]:
    """The status and the explanation for any of the `EXPECTED` errors."""
    if isinstance(error, RequestValidationError):
        error = _invalid_request(error)
    elif isinstance(error, Unanswerable):
        error = Invalid.field("", str(error))
    elif isinstance(error, HTTPException):
        if isinstance(error.__cause__, Problem):  # FastAPI wraps whatever goes wrong while it reads a body.
            return as_problem(error.__cause__)
        detail = {404: "No such route. /docs lists them.", 405: "This route does not take that method."}
        return error.status_code, Problem(detail.get(error.status_code, str(error.detail)))
    elif not isinstance(error, Problem):
        log.warning("database unavailable: %s", str(error).partition("\n")[0])
        error = Unavailable("The database is unavailable. Send the request again shortly; a repeat is recognised.")
    return error.status, error


def _invalid_request(error: RequestValidationError) -> Invalid:
    errors: list[dict[str, Any]] = list(error.errors())
    outside = [each for each in errors if each["loc"][0] != "body"]
    if outside:
        named = [each | {"loc": each["loc"][1:2]} for each in outside]
        return Invalid.from_pydantic(named, {each["loc"][0]: None for each in named if each["loc"]})
    if error.body is None:
        return Invalid.field("", "The request needs a JSON object as its body.")
    return Invalid.from_pydantic([each | {"loc": each["loc"][1:]} for each in errors], error.body)


def problem_response(status: int, problem: Problem, headers: Mapping[str, str] | None = None) -> Response:
    body = {
        "type": "about:blank",
        "title": HTTPStatus(status).phrase,
        "status": status,
        "detail": problem.detail,
        "errors": [
            {"pointer": "#" + quote(f"/{field}" if field else "", safe="/~", errors="replace"), "detail": detail}
            for field, detail in problem.errors
        ],
    }
    extra = {401: {"WWW-Authenticate": "Bearer"}, 503: {"Retry-After": "2"}}.get(status, {})
    return Response(json.dumps(body), status, {**extra, **(headers or {})}, MEDIA_TYPE)


def error_response(error: Exception) -> Response:
    return problem_response(*as_problem(error), error.headers if isinstance(error, HTTPException) else None)

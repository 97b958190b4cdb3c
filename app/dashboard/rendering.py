"""Templates, and how numbers and dates look in them."""

import secrets
from collections.abc import Callable
from datetime import UTC, datetime
from pathlib import Path
from typing import Any
from urllib.parse import quote, urlencode

import jinja2
from fastapi import Request, Response
from fastapi.responses import HTMLResponse, RedirectResponse

from app import clock
from app.access.keys import allows
from app.dashboard.plain_words import field_name, in_plain_words
from app.engine.common import wording
from app.site.plant import NOWHERE, Plant, load_plant
from app.web.problems import as_problem
from app.web.sub_path import with_prefixed_links

_DAYS_UP_TO = 70
_MONTHS_UP_TO = 730  # Days.
FORM_COOKIE = "remnant_form"
# Plotly styles its charts inline, and saves a picture through a blob.
_POLICY = (
    "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data: blob:; frame-ancestors 'none'; "
    "form-action 'self'; base-uri 'none'"
)


def as_time(value: datetime | str | float) -> datetime:
    if isinstance(value, float):
        return datetime.fromtimestamp(value, UTC)
    return datetime.fromisoformat(value) if isinstance(value, str) else value


def segment(name: object) -> str:
    """An id as one step of a path."""
    return quote(str(name), safe="")


def _or_dash(show: Any) -> Any:
    return lambda value, *more: "–" if value is None or isinstance(value, jinja2.Undefined) else show(value, *more)


def _figure(value: Any, digits: int = 3) -> str:
    return value if isinstance(value, str) else wording.number(value, digits)


def _days_until(plant: Plant, value: datetime | str | float) -> int:
    return (plant.date_of(as_time(value)) - plant.date_of(clock.now())).days


def _due(plant: Plant, value: datetime | str | float) -> str:
    """A forecast's date, no finer than it can be known. What is overdue is for today."""
    days = _days_until(plant, value)
    day = plant.date_of(as_time(value))
    if days <= 1:
        return "Tomorrow" if days == 1 else "Today"
    if days < _DAYS_UP_TO:
        return f"{day:%a} {day.day} {day:%b}"
    return f"{day:%b %Y}" if days < _MONTHS_UP_TO else str(day.year)


def _from_today(plant: Plant, value: datetime | str | float) -> str:
    days = _days_until(plant, value)
    if abs(days) <= 1:
        return ("yesterday", "today", "tomorrow")[days + 1]
    if abs(days) < _DAYS_UP_TO:
        span = f"{abs(days)} days"
    elif abs(days) < _MONTHS_UP_TO:
        span = f"{abs(days) / 30.44:.0f} months"
    else:
        span = f"{abs(days) / 365.25:.0f} years"
    return f"in {span}" if days > 0 else f"{span} ago"


def _in_the_plant(show: Callable[..., object]) -> Any:
    """A filter that is also given the page's plant."""
    dashed = _or_dash(lambda value, plant, *more: show(plant, value, *more))
    return jinja2.pass_context(lambda context, value, *more: dashed(value, context["plant"], *more))


def plant_of(request: Request) -> Plant:
    return load_plant(request.app.state.db)


_templates = jinja2.Environment(
    loader=jinja2.FileSystemLoader(Path(__file__).with_name("templates")),
    autoescape=True,
    trim_blocks=True,
    lstrip_blocks=True,
    auto_reload=False,
)
_templates.filters |= {
    "figure": _or_dash(_figure),
    "roughly": lambda value: wording.number(float(f"{value:.3g}")),
    "amount": _or_dash(wording.amount),
    "percent": _or_dash(wording.percent),
    "day": _in_the_plant(lambda plant, value: plant.day(as_time(value))),
    "moment": _in_the_plant(lambda plant, value: plant.day(as_time(value), with_time=True)),
    "from_today": _in_the_plant(_from_today),
    "due": _in_the_plant(_due),
    "days_until": _in_the_plant(_days_until),
    "rough_money": _in_the_plant(Plant.rough_money),
    "rough_span": wording.rough_span,
    "plain": _or_dash(lambda message: in_plain_words(str(message))),
    "field_name": field_name,
    "money": _in_the_plant(Plant.money),
    "listing": wording.listing,
    "plural": wording.plural,
    "words": lambda name: str(name).replace("_", " "),
    "segment": segment,
    "as_options": lambda names: [(name, name) for name in names],
    "as_worded_options": lambda names: [(name, name.replace("_", " ")) for name in names],
}


def render(request: Request, template: str, status: int = 200, /, **context: Any) -> Response:
    token = request.cookies.get(FORM_COOKIE) or secrets.token_urlsafe(24)
    caller = getattr(request.state, "caller", None)
    role = caller and caller.role
    request.state.shows_form_again = bool((form := context.get("form")) and form.name)

    def link(**changes: Any) -> str:
        """This page with some of its query changed. A change of filter starts again from the first page."""
        query = dict(request.query_params) | {"cursor": None, "again": None} | changes
        return "?" + urlencode({name: value for name, value in query.items() if value})

    page = _templates.get_template(template).render(
        context,
        path=request.scope["path"],
        link=link,
        plant=plant_of(request) if role and status < 400 else NOWHERE,
        form_token=token,
        once=secrets.token_urlsafe(12),
        again=request.method == "GET" and request.query_params.get("again"),
        role=role,
        may_write=role is not None and allows(role, "write"),
        person=caller,
        is_closed=getattr(request.state, "is_closed", False),
        is_demo=request.app.state.is_demo,
    )
    response = HTMLResponse(
        with_prefixed_links(page, request.scope.get("sub_path", "")),
        status,
        {"Content-Security-Policy": _POLICY, "Cache-Control": "no-store", "Referrer-Policy": "same-origin"},
    )
    if FORM_COOKIE not in request.cookies:
        response.set_cookie(FORM_COOKIE, token, httponly=True, samesite="lax", secure=request.url.scheme == "https")
    return response


def go_to(path: str) -> Response:
    return RedirectResponse(path, 303)


def error_page(request: Request, error: Exception) -> Response:
    status, problem = as_problem(error)
    if status == 401 and request.method == "POST" and request.scope["path"] != "/sign-out":
        return render(request, "layout/signed_out.html", status)  # Leading away would lose what was typed.
    if status == 401:
        wanted = request.scope["raw_path"].decode("latin-1") if request.method == "GET" else "/"
        return go_to("/sign-in?" + urlencode({"next": wanted}))
    detail = "There is no such page, or what it showed has been deleted." if status == 404 else problem.detail
    response = render(request, "layout/error.html", status, detail=detail)
    response.headers.update({"Retry-After": "2"} if status == 503 else {})
    return response

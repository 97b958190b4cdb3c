"""Signing in with a password, a key or single sign-on; choosing a password by a link; and signing out."""

import logging
import re
from contextlib import suppress
from urllib.parse import parse_qsl, urlencode

from fastapi import Request, Response
from fastapi.responses import RedirectResponse

from app.access import passwords, sign_ins, users
from app.access.guard import SIGN_IN_COOKIE
from app.dashboard.forms import Form
from app.dashboard.posting import Posted, page_router
from app.dashboard.rendering import go_to, render
from app.errors import Forbidden, Invalid, NotFound, TooManyAttempts, Unavailable
from app.settings import Settings
from app.storage.database import Database
from app.storage.paging import Paging
from app.web.routing import Config, Db, base_url

log = logging.getLogger(__name__)
router = page_router()
_PROVIDER_COOKIE = "remnant_provider"
_SECONDS_AT_THE_PROVIDER = 900


def _set_cookie(request: Request, response: Response, name: str, value: str, seconds: float) -> Response:
    is_secure = request.url.scheme == "https"
    response.set_cookie(name, value, int(seconds), httponly=True, samesite="lax", secure=is_secure)
    return response


def with_sign_in(request: Request, response: Response, token: str) -> Response:
    return _set_cookie(request, response, SIGN_IN_COOKIE, token, sign_ins.LASTS.total_seconds())


def address_of(request: Request) -> str:
    return request.client.host if request.client else ""


def new_password(form: Form) -> str:
    """Spaces are part of it."""
    if form.values.get("password") != form.values.get("again"):
        raise Invalid.field("again", "is not the same")
    return form.values.get("password", "")


def _own_page(wanted: str | None) -> str:
    """Never another site's."""
    return wanted if wanted and re.fullmatch(r"/(\w[\w%/.~-]*)?", wanted, re.ASCII) else "/"


def _page(request: Request, db: Database, settings: Settings, wanted: str, form: Form, status: int = 200) -> Response:
    with db.read() as connection:
        has_people = bool(users.list_users(connection, Paging(1))["items"])
    ways = {"has_people": has_people, "has_provider": settings.oidc_url is not None}
    return render(request, "people/sign_in.html", status, next=_own_page(wanted), form=form, **ways)


@router.get("/sign-in")
def sign_in_page(request: Request, db: Db, settings: Config, next: str = "/") -> Response:
    return _page(request, db, settings, next, Form()) if request.state.is_closed else go_to("/")


@router.post("/sign-in")
def sign_in(request: Request, db: Db, settings: Config, form: Posted) -> Response:
    wanted = _own_page(form.text("next"))
    if "key" in form.values:
        token = sign_ins.with_key(db, form.text("key") or "")
        form.errors["key"] = "is not known, or has been revoked"
    else:
        try:
            token = passwords.sign_in(db, form.text("name") or "", form.values.get("password", ""), address_of(request))
        except TooManyAttempts as error:
            form.errors[""] = error.detail
            page = _page(request, db, settings, wanted, form, error.status)
            page.headers["Retry-After"] = str(passwords.WINDOW.seconds)
            return page
        form.errors[""] = "The name or the password is not right."
    return with_sign_in(request, go_to(wanted), token) if token else _page(request, db, settings, wanted, form)


def _callback(request: Request, settings: Settings) -> str:
    if settings.oidc_url is None:
        raise NotFound("Single sign-on is not set up.")
    return f"{(settings.public_url or base_url(request)).rstrip('/')}/sign-in/callback"


def _refused(request: Request, db: Database, settings: Settings, error: Forbidden | Unavailable) -> Response:
    log.warning("single sign-on failed: %s", error)
    return _page(request, db, settings, "/", Form("provider", errors={"": error.detail}), error.status)


@router.get("/sign-in/provider")
def go_to_the_provider(request: Request, db: Db, settings: Config, next: str = "/") -> Response:
    from app.access import oidc  # Authlib is slow to import, and few plants need it.

    try:
        url, kept = oidc.begin(settings, _callback(request, settings))
    except (Forbidden, Unavailable) as error:
        return _refused(request, db, settings, error)
    cookie = urlencode(kept | {"next": _own_page(next)})
    return _set_cookie(request, RedirectResponse(url, 303), _PROVIDER_COOKIE, cookie, _SECONDS_AT_THE_PROVIDER)


@router.get("/sign-in/callback")
def back_from_the_provider(request: Request, db: Db, settings: Config) -> Response:
    from app.access import oidc, single_sign_on

    kept = dict(parse_qsl(request.cookies.get(_PROVIDER_COOKIE, "")))
    try:
        claims = oidc.finish(settings, _callback(request, settings), kept, request.query_params)
        token = single_sign_on.sign_in(db, settings, claims)
        response = with_sign_in(request, go_to(_own_page(kept.get("next"))), token)
    except (Forbidden, Unavailable) as error:
        response = _refused(request, db, settings, error)
    response.delete_cookie(_PROVIDER_COOKIE)
    return response


def _password_page(request: Request, db: Database, token: str, form: Form) -> Response:
    try:
        with db.read() as connection:
            name = passwords.holder_of_link(connection, token).name
    except NotFound as error:
        return render(request, "people/set_password.html", error.status, error=error.detail)
    return render(request, "people/set_password.html", name=name, shortest=passwords.SHORTEST, form=form)


@router.get("/set-password")
def password_page(request: Request, db: Db, token: str = "") -> Response:
    """Looking does not use the link up, as a mail scanner looks first."""
    return _password_page(request, db, token, Form())


@router.post("/set-password")
def set_password(request: Request, db: Db, form: Posted, token: str = "") -> Response:
    with form.attempt(), suppress(NotFound):
        return with_sign_in(request, go_to("/me?saved=welcome"), passwords.use_link(db, token, new_password(form)))
    return _password_page(request, db, token, form)


@router.post("/sign-out")
def sign_out(request: Request, db: Db, _: Posted) -> Response:
    sign_ins.end(db, request.cookies.get(SIGN_IN_COOKIE, ""))
    response = go_to("/sign-in")
    response.delete_cookie(SIGN_IN_COOKIE)
    return response

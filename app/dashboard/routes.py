"""All the pages, the sign-in, and the files that the pages load."""

import re
from importlib.metadata import distribution
from pathlib import Path

from fastapi import Request, Response
from fastapi.responses import FileResponse

from app.access import keys
from app.access.guard import SIGN_IN_COOKIE
from app.dashboard.forms import Form, Posted, page_router
from app.dashboard.pages import admin, deleting, fleet, imports, jobs, machines, records, spares, start, types, undo
from app.dashboard.rendering import go_to, render
from app.dashboard.signing_in import with_sign_in
from app.errors import NotFound
from app.web.routing import Db

router = page_router()
PAGES = (fleet, records, machines, types, deleting, start, spares, jobs, imports, undo, admin)
for _pages in PAGES:
    router.include_router(_pages.router)
_FILES = {path.name: path for path in Path(__file__).with_name("static").iterdir()}
_FILES["plotly.min.js"] = Path(str(distribution("plotly").locate_file("plotly/package_data/plotly.min.js")))


@router.get("/static/{name}")
def static_file(name: str) -> Response:
    if name not in _FILES:
        raise NotFound("There is no such file.")
    return FileResponse(_FILES[name], headers={"Cache-Control": "max-age=3600"})


@router.get("/sign-in")
def sign_in_page(request: Request, next: str = "/") -> Response:
    return render(request, "sign_in.html", next=next, form=Form()) if request.state.has_keys else go_to("/")


@router.post("/sign-in")
def sign_in(request: Request, db: Db, form: Posted) -> Response:
    token = keys.sign_in(db, form.text("key") or "")
    wanted = form.text("next") or "/"
    if token is None:
        form.errors["key"] = "is not known, or has been revoked"
        return render(request, "sign_in.html", next=wanted, form=form)
    response = go_to(wanted if re.fullmatch(r"/(\w[\w%/.~-]*)?", wanted, re.ASCII) else "/")  # Never to another site.
    return with_sign_in(request, response, token)


@router.post("/sign-out")
def sign_out(request: Request, db: Db, _: Posted) -> Response:
    keys.sign_out(db, request.cookies.get(SIGN_IN_COOKIE, ""))
    response = go_to("/sign-in")
    response.delete_cookie(SIGN_IN_COOKIE)
    return response

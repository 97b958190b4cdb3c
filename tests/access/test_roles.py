"""Every route and page, against what docs/operating.md says that each role may do."""

import re

import pytest
from starlette.routing import Route

from app import main
from app.access import sign_ins, users
from app.access.guard import SIGN_IN_COOKIE
from app.access.keys import create_key
from app.dashboard.routes import PAGES
from tests.support.local import HTML

RANKS = [None, "read", "write", "admin"]
FOR_ANYONE = ("/health", "/sign-in", "/set-password", "/static/")
MANAGED_BY_ADMINS = ("/v1/users", "/v1/keys", "/v1/webhooks", "/v1/subscriptions", "/v1/audit", "/v1/export", "/admin")
DELETIONS = {
    "DELETE /v1/assets/x",
    "DELETE /v1/asset-types/x",
    "DELETE /v1/parts/x",
    *(f"{method} /{kind}/x/delete" for method in ("GET", "POST") for kind in ("assets", "types")),
}
FOR_READERS = {"POST /v1/evaluate", "POST /me", "POST /sign-out"}


def needs(method, path):
    if path.startswith(FOR_ANYONE):
        return None
    if path.startswith(MANAGED_BY_ADMINS) or f"{method} {path}" in DELETIONS:
        return "admin"
    return "read" if method == "GET" or f"{method} {path}" in FOR_READERS else "write"


def every_call(app):
    """Nothing called `x` exists and no body is sent, so a call that gets in changes nothing."""
    routers = [feature.router for feature in (*main._FEATURES, *PAGES)]
    routes = [route for router in routers for route in router.routes if isinstance(route, Route)]
    calls = {(method, re.sub(r"\{\w+}", "x", route.path)) for route in routes for method in route.methods}
    documented = {
        (method.upper(), re.sub(r"\{\w+}", "x", path)) for path, own in app.openapi()["paths"].items() for method in own
    }
    assert documented < calls
    return sorted(calls)


@pytest.mark.parametrize("database_url", ["sqlite"], indirect=True)
@pytest.mark.parametrize(
    "way", ["account", *(pytest.param(way, marks=pytest.mark.long) for way in ("key", "key in a browser"))]
)
def test_each_role_can_do_only_what_the_manual_says(fresh, way):
    wrong = []
    for role in RANKS[::-1]:
        headers = dict(HTML)
        if role and way == "account":
            account, _ = users.put_user(fresh.db, None, users.NewUser(name=f"A {role}", role=role))
            with fresh.db.write() as connection:
                headers["Cookie"] = f"{SIGN_IN_COOKIE}={sign_ins.as_person(connection, account['id'])}"
        elif role:
            key = create_key(fresh.db, role)["key"]
            cookie = {"Cookie": f"{SIGN_IN_COOKIE}={sign_ins.with_key(fresh.db, key)}"}
            headers |= {"Authorization": f"Bearer {key}"} if way == "key" else cookie
        for method, path in every_call(fresh.http.app):
            answer = fresh.http.request(method, path, headers=headers, follow_redirects=False)
            is_a_stranger = answer.status_code == 401 or answer.headers.get("location", "").startswith("/sign-in?")
            got = "stranger" if is_a_stranger else "refused" if "This needs the" in answer.text else "in"
            needed = needs(method, path)
            expected = "in" if RANKS.index(role) >= RANKS.index(needed) else "refused"
            # A browser sends its cookie unasked, so the API takes that for nothing but reading.
            if needed and (role is None or (way != "key" and path.startswith("/v1") and method != "GET")):
                expected = "stranger"
            if got != expected or answer.status_code >= 500:
                wrong.append((role, method, path, got, answer.status_code))
    assert wrong == []


@pytest.mark.parametrize("database_url", ["sqlite"], indirect=True)
def test_no_other_spelling_of_an_admin_s_path_lets_a_writer_in(fresh):
    headers = HTML | {"Authorization": f"Bearer {create_key(fresh.db, 'write')['key']}"}
    for method, path in (each for each in every_call(fresh.http.app) if needs(*each) == "admin"):
        spellings = [path + end for end in ("%0A", "%0D", "%00", "/", "%20", ";x")] + [path.upper(), f"/%2F{path[1:]}"]
        answers = [fresh.http.request(method, each, headers=headers) for each in spellings]
        assert [each.url for each in answers if each.status_code != 404 and "This needs the" not in each.text] == []

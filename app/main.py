"""The application, put together."""

import mimetypes
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from importlib.metadata import version
from typing import Any

from fastapi import FastAPI, Request, Response
from fastapi_offline import FastAPIOffline
from starlette.middleware.cors import CORSMiddleware
from starlette.routing import Route

from app.access import routes as access
from app.access import user_routes
from app.access.guard import Guard, is_page
from app.advice import case_routes
from app.advice import routes as advice
from app.assets import routes as assets
from app.audit import routes as audit
from app.dashboard import routes as dashboard
from app.dashboard.rendering import error_page
from app.engine.compiling import compile_stages
from app.files import routes as imports
from app.files import waveform_routes
from app.health import routes as health
from app.health.metrics import Metrics
from app.intake import finding_routes, telegraf_routes
from app.intake import routes as readings
from app.intake.gathering import Gatherer
from app.jobs import routes as jobs
from app.machines import advice_routes as machine_advice
from app.machines import routes as machines
from app.notices import webhook_routes
from app.notices.mail import subscription_routes
from app.plan import routes as plan
from app.plant import routes as plant
from app.responses import routes as responses
from app.settings import Settings
from app.spares import routes as spares
from app.stops import routes as stops
from app.storage.database import Database
from app.studies import routes as studies
from app.studies import scorecard_routes
from app.upgrade import upgrade
from app.web import problems
from app.web.gateway import Gateway
from app.web.openapi import DESCRIPTION, finish_document
from app.web.sub_path import SubPath
from workers.background import Background

_FEATURES = (
    machines,
    assets,
    readings,
    machine_advice,
    advice,
    responses,
    scorecard_routes,
    waveform_routes,
    imports,
    telegraf_routes,
    finding_routes,
    case_routes,
    plan,
    spares,
    stops,
    studies,
    jobs,
    webhook_routes,
    subscription_routes,
    plant,
    audit,
    access,
    user_routes,
    health,
    dashboard,
)


def _methods_at(path: str) -> list[str]:
    """Starlette would name only those of the first route that matches."""
    routers = [feature.router for feature in (*_FEATURES, *dashboard.PAGES)]
    routes = [route for router in routers for route in router.routes if isinstance(route, Route)]
    methods = {method for route in routes if route.path_regex.match(path) for method in route.methods or ()} or {"GET"}
    return sorted(methods | {"HEAD"} if "GET" in methods else methods)


def _refuse(request: Request, error: Exception) -> Response:
    is_person = is_page(request.scope["path"]) and "text/html" in request.headers.get("accept", "")
    response = error_page(request, error) if is_person else problems.error_response(error)
    if response.status_code == 405:
        response.headers["Allow"] = ", ".join(_methods_at(request.scope["path"]))
    return response


def create_app(settings: Settings | None = None, *, run_background: bool = True, is_demo: bool = False) -> FastAPI:
    """The database is upgraded at start-up. Without `run_background`, no job runs and no webhook is sent."""
    settings = settings or Settings()
    db = Database(settings.database_url)
    background = Background(db, settings)
    metrics = Metrics(db)
    gatherer = Gatherer(db)

    @asynccontextmanager
    async def lifespan(_: FastAPI) -> AsyncIterator[None]:
        upgrade(db)
        compile_stages()
        if run_background:
            background.start()
        yield
        gatherer.close()
        background.stop()
        db.close()

    app = FastAPIOffline(
        title="Remnant",
        version=version("remnant"),
        description=DESCRIPTION,
        lifespan=lifespan,
        redoc_url=None,
        redirect_slashes=False,
        swagger_ui_parameters={"validatorUrl": None, "tryItOutEnabled": True, "defaultModelsExpandDepth": 0},
    )
    app.state.db = db
    app.state.settings = settings
    app.state.background = background
    app.state.metrics = metrics
    app.state.gatherer = gatherer
    app.state.is_demo = is_demo
    for feature in _FEATURES:
        app.include_router(feature.router)

    async def handle(request: Request, error: Exception) -> Response:
        return _refuse(request, error)

    for kind in problems.EXPECTED:
        app.add_exception_handler(kind, handle)
    guard = Guard(db, has_single_sign_on=settings.oidc_url is not None)
    app.add_middleware(Gateway, admit=guard.admit, observe=metrics.observe, refuse=_refuse)
    if origins := [each.strip().rstrip("/") for each in settings.cors_origins.split(",") if each.strip()]:
        # Outside the gateway, as a preflight carries no key. Cookies are never allowed across.
        app.add_middleware(
            CORSMiddleware,
            allow_origins=origins,
            allow_methods=["*"],
            allow_headers=["Authorization", "Idempotency-Key", "If-Match", "If-None-Match", "X-Request-ID"],
            expose_headers=["ETag", "Location", "Retry-After", "X-Request-ID"],
        )
    if root := settings.root_path.rstrip("/"):
        app.add_middleware(SubPath, root=root)
    # Windows takes these from its registry, which often says text/plain, and a browser then refuses the file.
    for suffix, media_type in {".js": "text/javascript", ".css": "text/css", ".svg": "image/svg+xml"}.items():
        mimetypes.add_type(media_type, suffix)
    generate = app.openapi

    def openapi() -> dict[str, Any]:
        return finish_document(generate())

    app.openapi = openapi  # type: ignore[method-assign]
    return app

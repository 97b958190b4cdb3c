"""The application, put together."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from importlib.metadata import version
from typing import Any

from fastapi import FastAPI, Request, Response
from fastapi_offline import FastAPIOffline

from app import monitoring
from app.access import routes as access
from app.access.guard import Guard, is_page
from app.advice import routes as advice
from app.assets import routes as assets
from app.dashboard import routes as dashboard
from app.dashboard.rendering import error_page
from app.db import Database
from app.files import routes as imports
from app.gateway import Gateway
from app.jobs import routes as jobs
from app.migrate import migrate
from app.readings import routes as readings
from app.readings.gathering import Gatherer
from app.settings import Settings
from app.spares import routes as spares
from app.studies import routes as studies
from app.web import problems
from app.web.openapi import DESCRIPTION, finish_document
from app.webhooks import routes as webhooks
from workers.background import Background

_FEATURES = (assets, readings, advice, imports, spares, studies, jobs, webhooks, access, monitoring, dashboard)


def _refuse(request: Request, error: Exception) -> Response:
    is_person = is_page(request.scope["path"]) and "text/html" in request.headers.get("accept", "")
    return error_page(request, error) if is_person else problems.error_response(error)


def create_app(settings: Settings | None = None, *, run_background: bool = True, is_demo: bool = False) -> FastAPI:
    """The database is migrated at start-up. Without `run_background`, no job runs and no webhook is sent."""
    settings = settings or Settings()
    db = Database(settings.database_url)
    background, metrics, gatherer = Background(db, settings), monitoring.Metrics(db), Gatherer(db)

    @asynccontextmanager
    async def lifespan(_: FastAPI) -> AsyncIterator[None]:
        migrate(db)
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
    app.state.db, app.state.settings, app.state.background, app.state.metrics = db, settings, background, metrics
    app.state.gatherer, app.state.is_demo = gatherer, is_demo
    for feature in _FEATURES:
        app.include_router(feature.router)

    async def handle(request: Request, error: Exception) -> Response:
        return _refuse(request, error)

    for kind in problems.EXPECTED:
        app.add_exception_handler(kind, handle)
    app.add_middleware(Gateway, guard=Guard(db), metrics=metrics, refuse=_refuse)
    generate = app.openapi

    def openapi() -> dict[str, Any]:
        return finish_document(generate())

    app.openapi = openapi  # type: ignore[method-assign]
    return app

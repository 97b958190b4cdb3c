from typing import Literal

from fastapi import APIRouter, Request, Response
from prometheus_client import CONTENT_TYPE_LATEST, generate_latest
from sqlalchemy import select

from app.storage.tables import asset_types
from app.web.routing import Answer, Db

router = APIRouter(tags=["Operations"], generate_unique_id_function=lambda route: route.name)


class Health(Answer):
    status: Literal["ok"]


class Readiness(Health):
    broker: Literal["up", "down", "none"]
    """Readings flow without the broker, so its state is reported but does not decide."""


@router.get("/health")
async def get_health() -> Health:
    """The process is alive."""
    return Health(status="ok")


@router.get("/health/ready")
def get_readiness(request: Request, db: Db) -> Readiness:
    """The database answers; 503 if it does not, or has stopped taking writes."""
    with db.read() as connection:
        connection.execute(select(asset_types.c.id).limit(1))
    db.check_writable()
    is_up = request.app.state.background.broker_is_up
    if is_up is None:
        return Readiness(status="ok", broker="none")
    return Readiness(status="ok", broker="up" if is_up() else "down")


@router.get(
    "/metrics", response_class=Response, responses={200: {"content": {"text/plain": {"schema": {"type": "string"}}}}}
)
def get_metrics(request: Request) -> Response:
    """For Prometheus: requests, queue depth, job times, and assets by action."""
    return Response(generate_latest(request.app.state.metrics.registry), media_type=CONTENT_TYPE_LATEST)

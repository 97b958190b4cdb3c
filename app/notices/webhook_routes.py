from datetime import datetime, timedelta
from typing import Annotated, Any, Literal

from fastapi import Body, Query, Request, Response

from app.notices import webhooks
from app.notices.outbox import EventName
from app.web.editing import Edit, edit_of, with_version
from app.web.examples import examples
from app.web.lists import Page, Pages
from app.web.routing import Answer, Config, Db, OtherId, api_router, base_url, respond

router = api_router("Webhooks")
DeliveryStatus = Literal["pending", "succeeded", "failed"]
_EXAMPLES = examples(a_cmms={"url": "https://cmms.example.com/hooks/remnant", "events": ["recommendation.changed"]})


class StoredWebhook(Answer):
    id: str
    url: str
    events: list[EventName]
    created_at: datetime
    disabled_at: datetime | None
    """When its receiver answered 410. Nothing is queued for it until it is enabled again."""
    template: dict[str, Any] | None
    header_names: list[str]
    tag: str | None
    actions: list[str] | None


class WebhookTest(Answer):
    payload: dict[str, Any]
    status_code: int | None
    body: str | None
    """The start of the receiver's answer."""
    error: str | None


class CreatedWebhook(StoredWebhook):
    secret: str
    """For checking signatures. Shown only this once."""


class Attempt(Answer):
    at: datetime
    status_code: int | None
    error: str | None


class Delivery(Answer):
    id: str
    """Sent as `webhook-id`, the same on every attempt."""
    event: EventName
    status: DeliveryStatus
    attempts: list[Attempt]
    next_attempt_at: datetime | None
    created_at: datetime
    payload: dict[str, Any]


@router.post("/webhooks", status_code=201, response_model=CreatedWebhook)
def create_webhook(
    request: Request, db: Db, settings: Config, new: Annotated[webhooks.NewWebhook, Body(openapi_examples=_EXAMPLES)]
) -> Response:
    """Subscribe. Messages are signed to the Standard Webhooks specification, and retried for four days."""
    return respond(webhooks.create_webhook(db, new, settings, base_url(request)), 201)


@router.get("/webhooks", response_model=Page[StoredWebhook])
def list_webhooks(db: Db, paging: Pages) -> Response:
    """Without their secrets."""
    with db.read() as connection:
        return respond(webhooks.list_webhooks(connection, paging))


@router.get("/webhooks/{webhook_id}", response_model=StoredWebhook)
def get_webhook(db: Db, webhook_id: OtherId) -> Response:
    """Without its secret."""
    with db.read() as connection:
        return with_version(webhooks.NewWebhook, webhooks.get_webhook(connection, webhook_id))


@router.put("/webhooks/{webhook_id}", response_model=StoredWebhook)
def put_webhook(
    db: Db, settings: Config, webhook_id: OtherId, edit: Annotated[Edit, edit_of(webhooks.NewWebhook, _EXAMPLES)]
) -> Response:
    """Change one that exists. Its secret stays."""
    return with_version(webhooks.NewWebhook, webhooks.edit_webhook(db, webhook_id, edit, settings))


@router.get("/webhooks/{webhook_id}/deliveries", response_model=Page[Delivery])
def list_deliveries(db: Db, webhook_id: OtherId, paging: Pages, status: DeliveryStatus | None = None) -> Response:
    """The messages of the last 30 days with their attempts, the newest first."""
    with db.read() as connection:
        return respond(webhooks.list_deliveries(connection, webhook_id, paging, status))


@router.post("/webhooks/{webhook_id}/deliveries/{delivery_id}/resend", status_code=202, response_model=Delivery)
def resend_delivery(db: Db, webhook_id: OtherId, delivery_id: OtherId) -> Response:
    """Send a message again, with the same id."""
    return respond(webhooks.resend(db, webhook_id, delivery_id), 202)


@router.post("/webhooks/{webhook_id}/rotate-secret", response_model=CreatedWebhook)
def rotate_webhook_secret(
    db: Db, webhook_id: OtherId, overlap_hours: Annotated[int, Query(ge=0, le=720)] = 24
) -> Response:
    """Make a new secret. During the overlap, messages carry the signatures of both."""
    return respond(webhooks.rotate_secret(db, webhook_id, timedelta(hours=overlap_hours)))


@router.post("/webhooks/{webhook_id}/test", response_model=WebhookTest)
def send_webhook_test(db: Db, settings: Config, webhook_id: OtherId) -> Response:
    """Send a made-up recommendation now, and show the receiver's answer."""
    return respond(webhooks.send_test(db, webhook_id, settings))


@router.post("/webhooks/{webhook_id}/enable", response_model=StoredWebhook)
def enable_webhook(db: Db, webhook_id: OtherId) -> Response:
    """Queue messages again for a webhook that a 410 has disabled."""
    return respond(webhooks.enable_webhook(db, webhook_id))


@router.delete("/webhooks/{webhook_id}", status_code=204)
def delete_webhook(db: Db, webhook_id: OtherId) -> None:
    """Unsubscribe, and drop what has not been delivered."""
    webhooks.delete_webhook(db, webhook_id)

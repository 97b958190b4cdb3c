from datetime import datetime
from typing import Annotated, Any

from fastapi import Body, Request, Response

from app.engine.common.fields import Word
from app.notices.mail import subscriptions
from app.notices.mail.mail_sender import NO_SERVER
from app.notices.mail.mailer import Mailer
from app.notices.webhook_routes import DeliveryStatus
from app.settings import Settings
from app.web.editing import Edit, edit_of, with_version
from app.web.examples import examples
from app.web.lists import Page, Pages
from app.web.routing import Answer, Config, Db, Decoded, OtherId, also, api_router, base_url, path_id, respond

router = api_router("E-mail")
SubscriptionId = Annotated[Word, Decoded, path_id("planner")]
_EXAMPLES = examples(a_digest={"to": "planner@plant.example", "tag": "hall-a", "digest": True})
_New = Annotated[subscriptions.NewSubscription, Body(openapi_examples=_EXAMPLES)]


class StoredSubscription(Answer):
    id: str
    to: str | list[str]
    events: list[str]
    tag: str | None
    actions: list[str] | None
    digest: bool | str
    created_at: datetime


class SavedSubscription(StoredSubscription):
    warnings: list[str]


class Recipient(Answer):
    address: str
    status: DeliveryStatus
    error: str | None


class Letter(Answer):
    id: str
    subject: str
    body: str
    status: DeliveryStatus
    """`succeeded` once every recipient has it."""
    error: str | None
    recipients: list[Recipient]
    """Empty until it has been tried."""
    next_attempt_at: datetime | None
    created_at: datetime


class MailTest(Answer):
    error: str | None


def _saved(stored: dict[str, Any], is_new: bool, settings: Settings) -> Response:
    warnings = [] if settings.smtp_url else [NO_SERVER]
    return with_version(subscriptions.NewSubscription, stored | {"warnings": warnings}, is_new)


@router.post("/subscriptions", status_code=201, response_model=SavedSubscription)
def create_subscription(request: Request, db: Db, settings: Config, new: _New) -> Response:
    """Have events sent by e-mail, at once or as a morning digest. These routes need the admin role."""
    return _saved(*subscriptions.put_subscription(db, None, Edit(new.model_dump()), base_url(request)), settings)


@router.get("/subscriptions", response_model=Page[StoredSubscription])
def list_subscriptions(db: Db, paging: Pages) -> Response:
    """By id."""
    with db.read() as connection:
        return respond(subscriptions.list_subscriptions(connection, paging))


@router.put(
    "/subscriptions/{subscription_id}",
    response_model=SavedSubscription,
    responses=also(201, "Created.", SavedSubscription),
)
def put_subscription(
    request: Request,
    db: Db,
    settings: Config,
    subscription_id: SubscriptionId,
    edit: Annotated[Edit, edit_of(subscriptions.NewSubscription, _EXAMPLES)],
) -> Response:
    """Create or update a subscription, under an id of your own."""
    return _saved(*subscriptions.put_subscription(db, subscription_id, edit, base_url(request)), settings)


@router.get("/subscriptions/{subscription_id}", response_model=StoredSubscription)
def get_subscription(db: Db, subscription_id: SubscriptionId) -> Response:
    """The answer can be changed and sent back with PUT."""
    with db.read() as connection:
        return with_version(subscriptions.NewSubscription, subscriptions.get_subscription(connection, subscription_id))


@router.get("/subscriptions/{subscription_id}/letters", response_model=Page[Letter])
def list_letters(db: Db, subscription_id: SubscriptionId, paging: Pages) -> Response:
    """Those of the last 30 days, and any that have not reached everyone, the newest first."""
    with db.read() as connection:
        return respond(subscriptions.list_emails(connection, subscription_id, paging))


@router.post("/subscriptions/{subscription_id}/letters/{letter_id}/resend", status_code=202, response_model=Letter)
def resend_letter(db: Db, subscription_id: SubscriptionId, letter_id: OtherId) -> Response:
    """Send it now to those of the subscription's addresses that have not had it, or if all have, to all again."""
    return respond(subscriptions.resend_email(db, subscription_id, letter_id), 202)


@router.post("/subscriptions/{subscription_id}/test", response_model=MailTest)
def send_mail_test(db: Db, settings: Config, subscription_id: SubscriptionId) -> Response:
    """Send a test message now, and show what went wrong, if anything."""
    return respond({"error": Mailer(db, settings).send_test(subscription_id)})


@router.delete("/subscriptions/{subscription_id}", status_code=204)
def delete_subscription(db: Db, subscription_id: SubscriptionId) -> None:
    """Unsubscribe, and drop what has not been sent."""
    subscriptions.delete_subscription(db, subscription_id)

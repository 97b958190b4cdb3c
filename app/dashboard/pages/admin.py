"""For an admin: the plant's settings, keys, e-mail, webhooks and the audit trail."""

from typing import Any
from zoneinfo import available_timezones

from fastapi import Request, Response
from pydantic_core import from_json

from app.access import keys
from app.access.routes import NewKey
from app.audit.trail import list_audit
from app.dashboard.forms import Form, Posted, given, page_router
from app.dashboard.rendering import go_to, render
from app.dashboard.signing_in import with_sign_in
from app.errors import Invalid, validated
from app.notices import subscriptions, webhooks
from app.notices.mailer import NO_SERVER, Mailer
from app.plant.service import put_plant
from app.settings import Settings
from app.site.plant import Plant
from app.storage.database import Database
from app.storage.paging import Paging
from app.web.routing import Config, Db, base_url

router = page_router()
_ALL = Paging(200)
_AUDIT_PAGE = 50
EVENT_CHOICES = {
    "recommendation.changed": "Changes of advice",
    "recommendation.changed condition.changed data.doubted": "Changes of advice and of condition, and doubts",
    "part.reorder": "Spares to order",
    "model.drifted model.refitted": "Models that drift, and refits",
    "recommendation.changed condition.changed data.doubted part.reorder model.drifted model.refitted": "All of these",
}


def _admin_page(request: Request, db: Database, settings: Settings, form: Form, **news: Any) -> Response:
    with db.read() as connection:
        readers = subscriptions.list_subscriptions(connection, _ALL)["items"]
        hooks = webhooks.list_webhooks(connection, _ALL)["items"]
        for each in readers:
            each["last"] = next(iter(subscriptions.list_emails(connection, each["id"], Paging(1))["items"]), None)
        for each in hooks:
            each["last"] = next(iter(webhooks.list_deliveries(connection, each["id"], Paging(1))["items"]), None)
    return render(
        request,
        "admin.html",
        keys=keys.list_keys(db, _ALL)["items"],
        subscriptions=readers,
        webhooks=hooks,
        no_server=None if settings.smtp_url else NO_SERVER,
        event_choices=list(EVENT_CHOICES.items()),
        zones=sorted(available_timezones()),
        saved=request.query_params.get("saved"),
        form=form,
        **news,
    )


@router.get("/admin")
def admin_page(request: Request, db: Db, settings: Config) -> Response:
    return _admin_page(request, db, settings, Form())


@router.get("/admin/audit")
def audit_page(request: Request, db: Db, subject: str = "", cursor: str = "") -> Response:
    subject = subject.replace("\0", "").strip()[:128]
    with db.read() as connection:
        page = list_audit(connection, Paging(_AUDIT_PAGE, cursor), subject=subject)
    return render(request, "audit.html", page=page, subject=subject)


def _words(form: Form, name: str) -> list[str] | None:
    return (form.text(name) or "").replace(",", " ").split() or None


def _new_webhook(form: Form) -> webhooks.NewWebhook:
    try:
        template = from_json(form.text("template") or "null")
    except ValueError as error:
        raise Invalid.field("template", f"is not valid JSON ({error})") from None
    lines = [line.partition(":") for line in (form.text("headers") or "").splitlines() if line.strip()]
    fields = given(
        url=form.text("url"),
        events=_words(form, "events"),
        actions=_words(form, "actions"),
        tag=form.text("tag"),
        template=template,
        headers={name.strip(): value.strip() for name, _, value in lines} or None,
    )
    return validated(webhooks.NewWebhook, fields)


def _new_subscription(form: Form) -> subscriptions.NewSubscription:
    fields = given(
        to=_words(form, "to"), events=_words(form, "events"), tag=form.text("tag"), digest=form.text("digest")
    )
    return validated(subscriptions.NewSubscription, fields)


def _make_key(request: Request, db: Database, settings: Settings, form: Form) -> Response:
    """From the first key on, every page needs one, so its maker is signed in with it."""
    new = validated(NewKey, given(role=form.text("role"), name=form.text("name")))
    is_first = not request.state.has_keys
    if is_first and new.role != "admin":
        raise Invalid.field("role", "must be admin for the first key, or nobody could come back to this page")
    key = keys.create_key(db, new.role, new.name)["key"]
    request.state.has_keys = True
    page = _admin_page(request, db, settings, Form(), secret=("The new key", key))
    return with_sign_in(request, page, keys.sign_in(db, key) or "") if is_first else page


@router.post("/admin")
def change_admin(request: Request, db: Db, settings: Config, form: Posted) -> Response:
    chosen = (form.text("id") or "").replace("\0", "")
    with form.attempt():
        match form.name:
            case "plant":
                put_plant(db, validated(Plant, {name: form.text(name) for name in Plant.model_fields}))
            case "key":
                return _make_key(request, db, settings, form)
            case "revoke":
                keys.revoke_key(db, chosen)
            case "subscription":
                subscriptions.put_subscription(db, None, _new_subscription(form), base_url(request))
            case "test_mail":
                return _admin_page(
                    request, db, settings, Form(), tested={"error": Mailer(db, settings).send_test(chosen)}
                )
            case "unsubscribe":
                subscriptions.delete_subscription(db, chosen)
            case "webhook":
                secret = webhooks.create_webhook(db, _new_webhook(form), settings, base_url(request))["secret"]
                return _admin_page(request, db, settings, Form(), secret=("The webhook's signing secret", secret))
            case "test_webhook":
                return _admin_page(request, db, settings, Form(), tested=webhooks.send_test(db, chosen, settings))
            case "enable":
                webhooks.enable_webhook(db, chosen)
            case "delete_webhook":
                webhooks.delete_webhook(db, chosen)
            case _:
                raise Invalid("The form is not one of this page's.")
        return go_to("/admin?saved=1")
    return _admin_page(request, db, settings, form)

"""For an admin: the plant's settings, keys, e-mail, webhooks and the audit trail."""

from typing import Any
from zoneinfo import available_timezones

from fastapi import Request, Response

from app.access import keys, sign_ins
from app.access.routes import NewKey
from app.audit.trail import list_audit
from app.dashboard.forms import NOT_THIS_PAGES, Form, as_shown, given
from app.dashboard.pages.access import messages
from app.dashboard.pages.access.signing_in import with_sign_in
from app.dashboard.posting import Posted, page_router
from app.dashboard.rendering import go_to, render
from app.errors import Invalid, validated
from app.notices import trouble, webhooks
from app.notices.mail import subscriptions
from app.notices.mail.mail_sender import NO_SERVER
from app.notices.mail.mailer import Mailer
from app.plant.service import put_plant
from app.settings import Settings
from app.site.plant import Plant, stored_plant
from app.storage import tables
from app.storage.database import Database
from app.storage.paging import Paging
from app.web.editing import Edit
from app.web.routing import Config, Db, base_url

router = page_router()
_ALL = Paging(200)
_AUDIT_PAGE = 50


def _shown_plant(db: Database) -> dict[str, str]:
    with db.read() as connection:
        return as_shown(stored_plant(connection).model_dump())


def _admin_page(request: Request, db: Database, settings: Settings, form: Form, **news: Any) -> Response:
    with db.read() as connection:
        readers = messages.shown_subscriptions(connection)
        hooks = messages.shown_webhooks(connection)
        stuck = trouble.trouble(connection)
    return render(
        request,
        "admin.html",
        keys=keys.list_keys(db, _ALL)["items"],
        subscriptions=readers,
        webhooks=hooks,
        no_server=None if settings.smtp_url else NO_SERVER,
        event_choices=messages.CHOICES,
        trouble=stuck,
        values=_shown_plant(db),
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


def _make_key(request: Request, db: Database, settings: Settings, form: Form) -> Response:
    """From the first key on, every page needs one, so its maker is signed in with it."""
    new = validated(NewKey, given(role=form.text("role"), name=form.text("name")))
    is_first = not request.state.is_closed
    if is_first and new.role != "admin":
        raise Invalid.field("role", "must be admin for the first key, or nobody could come back to this page")
    alike = [each for each in keys.list_keys(db, _ALL)["items"] if (each["name"], each["role"]) == (new.name, new.role)]
    if any(each["revoked_at"] is None for each in alike):
        form.ask("There is a key with that name and role already.", "Make another")
    key = keys.create_key(db, new.role, new.name)["key"]
    request.state.is_closed = True
    page = _admin_page(request, db, settings, Form(), secret=("The new key", key))
    return with_sign_in(request, page, sign_ins.with_key(db, key) or "") if is_first else page


@router.post("/admin")
def change_admin(request: Request, db: Db, settings: Config, form: Posted) -> Response:
    chosen = (form.text("id") or "").replace("\0", "")
    with form.attempt():
        match form.name:
            case "plant":
                changed = form.changes(_shown_plant(db)) & Plant.model_fields.keys()
                put_plant(db, Edit({name: form.text(name) for name in changed}))
            case "key":
                return _make_key(request, db, settings, form)
            case "revoke":
                keys.revoke_key(db, chosen)
            case "subscription":
                messages.subscribe(db, form, base_url(request))
            case "test_mail":
                return _admin_page(
                    request, db, settings, Form(), tested={"error": Mailer(db, settings).send_test(chosen)}
                )
            case "unsubscribe":
                subscriptions.delete_subscription(db, chosen)
            case "webhook":
                secret = messages.add_webhook(db, form, settings, base_url(request))
                return _admin_page(request, db, settings, Form(), secret=("The webhook's signing secret", secret))
            case "test_webhook":
                return _admin_page(request, db, settings, Form(), tested=webhooks.send_test(db, chosen, settings))
            case "resend_mail" | "resend_posts":
                messages.resend_undelivered(db, chosen, is_mail=form.name == "resend_mail")
            case "dismiss_mail" | "dismiss_posts":
                trouble.dismiss(db, tables.emails if form.name == "dismiss_mail" else tables.deliveries, chosen)
            case "alarms_mail" | "alarms_posts":
                trouble.add_alarms(db, tables.subscriptions if form.name == "alarms_mail" else tables.webhooks, chosen)
            case "inspections_mail" | "inspections_posts" | "no_inspections_mail" | "no_inspections_posts":
                table = tables.subscriptions if form.name.endswith("mail") else tables.webhooks
                trouble.set_inspections(db, table, chosen, are_told=form.name.startswith("inspections"))
            case "enable":
                webhooks.enable_webhook(db, chosen)
            case "delete_webhook":
                webhooks.delete_webhook(db, chosen)
            case _:
                raise Invalid(NOT_THIS_PAGES)
        return go_to("/admin?saved=1")
    return _admin_page(request, db, settings, form)

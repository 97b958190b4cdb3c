"""People: an admin's list of them, and each one's own page."""

from typing import Any

from fastapi import Request, Response
from sqlalchemy import select

from app import clock
from app.access import passwords, users
from app.access.invitations import invite
from app.audit import trail
from app.dashboard.forms import NOT_THIS_PAGES, Form, as_shown, given
from app.dashboard.pages.access.messages import CHOICES, new_subscription
from app.dashboard.pages.access.signing_in import address_of, new_password, with_sign_in
from app.dashboard.posting import Posted, page_router
from app.dashboard.rendering import go_to, render
from app.errors import Forbidden, Invalid, validated
from app.notices import trouble
from app.notices.mail import subscriptions
from app.notices.mail.mail_sender import NO_SERVER
from app.notices.mail.mailer import Mailer
from app.settings import Settings
from app.storage import tables
from app.storage.database import Database
from app.storage.paging import Paging
from app.web.routing import Config, Db, base_url

router = page_router()
_PAGE_SIZE = 200


def _people_page(request: Request, db: Database, settings: Settings, form: Form, **news: Any) -> Response:
    with db.read() as connection:
        page = users.list_users(connection, Paging(_PAGE_SIZE, request.query_params.get("cursor")))
    context = {"saved": request.query_params.get("saved"), "has_provider": settings.oidc_url is not None}
    return render(request, "people/people.html", page=page, form=form, **context, **news)


@router.get("/admin/people")
def people_page(request: Request, db: Db, settings: Config) -> Response:
    return _people_page(request, db, settings, Form())


@router.post("/admin/people")
def change_people(request: Request, db: Db, settings: Config, form: Posted) -> Response:
    chosen = (form.text("id") or "").replace("\0", "")
    with form.attempt():
        match form.name:
            case "invite":
                fields = given(**{name: form.text(name) for name in ("name", "role", "email")})
                person, _ = users.put_user(db, None, validated(users.NewUser, fields))
                return _people_page(
                    request, db, settings, Form(), invited=invite(db, settings, person, base_url(request))
                )
            case "link":
                with db.read() as connection:
                    person = users.show(row := users.user_row(connection, chosen))
                if row.link_digest and row.link_expires_at > clock.now():
                    form.ask(f"“{row.name}” has a link that still works, and a new one ends it.", "Make a new link")
                return _people_page(
                    request, db, settings, Form(), invited=invite(db, settings, person, base_url(request))
                )
            case "role":
                with db.read() as connection:
                    role = users.user_row(connection, chosen).role
                form.check_seen(role or "", "That person's role has been changed since you opened the page.")
                users.amend_user(db, chosen, role=form.text("role"))
            case "disable" | "enable":
                users.amend_user(db, chosen, disabled=form.name == "disable")
            case _:
                raise Invalid(NOT_THIS_PAGES)
        return go_to("/admin/people?saved=1")
    return _people_page(request, db, settings, form)


def _me(db: Database) -> tuple[dict[str, Any], Any]:
    """The person who is signed in, and the row of their own subscription."""
    user_id = trail.actor.get().user_id
    if user_id is None:
        raise Forbidden("This page is for a person who has signed in as themselves.")
    with db.read() as connection:
        own = connection.execute(select(tables.subscriptions).filter_by(user_id=user_id)).first()
        return users.show(users.user_row(connection, user_id)), own


def _shown_subscription(me: dict[str, Any], own: Any) -> dict[str, str]:
    if own is None:
        return as_shown({"to": me["email"]})
    digest = "06:00" if own.digest is True else own.digest or None
    return as_shown({"to": me["email"], "events": " ".join(own.events), "digest": digest, "tag": own.tag})


def _own_page(request: Request, db: Database, settings: Settings, form: Form, **news: Any) -> Response:
    me, own = _me(db)
    with db.read() as connection:
        stuck = trouble.undelivered_by_receiver(connection, tables.emails).get(own.id) if own else None
    return render(
        request,
        "people/me.html",
        me=me,
        own=own,
        values=_shown_subscription(me, own),
        stuck=stuck,
        choices=CHOICES,
        misses_alarms=own and not own.digest and trouble.misses_alarms(own.events),
        no_server=None if settings.smtp_url else NO_SERVER,
        shortest=passwords.SHORTEST,
        saved=request.query_params.get("saved"),
        form=form,
        **news,
    )


@router.get("/me")
def own_page(request: Request, db: Db, settings: Config) -> Response:
    return _own_page(request, db, settings, Form())


@router.post("/me")
def change_own(request: Request, db: Db, settings: Config, form: Posted) -> Response:
    me, own = _me(db)
    with form.attempt():
        if form.name == "password":
            old = form.values.get("old_password", "")
            token = passwords.change_password(db, me["id"], old, new_password(form), address_of(request))
            return with_sign_in(request, go_to("/me?saved=password"), token)
        if form.name == "subscription":
            merged = form.over(_shown_subscription(me, own))
            new = new_subscription(merged, to=merged.text("to"))
            new = new.model_copy(update={"actions": own.actions if own else None})  # The form does not show them.
            with db.as_one() as one:
                users.amend_user(one, me["id"], email=new.to)
                subscriptions.put_subscription(one, own.id if own else None, new, base_url(request), me["id"])
        elif form.name == "unsubscribe" and own:
            subscriptions.delete_subscription(db, own.id)
        elif form.name == "test_mail" and own:
            return _own_page(request, db, settings, Form(), tested={"error": Mailer(db, settings).send_test(own.id)})
        return go_to("/me?saved=1")
    return _own_page(request, db, settings, form)

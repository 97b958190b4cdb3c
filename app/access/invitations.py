"""Getting a link to the person whose it is."""

from typing import Any

from app.access import users
from app.notices.mail.email_text import Email
from app.notices.mail.mail_sender import MailSender
from app.settings import Settings
from app.site.plant import load_plant
from app.storage.database import Database


def invite(db: Database, settings: Settings, person: dict[str, Any], base_url: str) -> dict[str, Any]:
    """Make a link to set a password, and mail it if that can be done. Its e-mail is never stored."""
    link = users.make_link(db, person["id"])
    url = link.url(settings.public_url or base_url)
    plant = load_plant(db)
    subject = "Your account" if link.is_an_invitation else "A new password"
    body = (
        f"Your name on Remnant is: {person['name']}\n\nChoose a password at this link. It works once, until "
        f"{plant.day(link.expires_at, with_time=True)}.\n{url}\n"
    )
    if not (person["email"] and settings.smtp_url):
        why: str | None = "There is no mail server." if person["email"] else "They have no e-mail address."
    else:
        why = MailSender(db, settings).send_now(
            Email(f"[{plant.name or 'Remnant'}] {subject}", body), [person["email"]]
        )
    warnings = [f"The link was not mailed, so pass it on yourself. {why}"] if why else []
    return person | {"link": url, "link_expires_at": link.expires_at, "warnings": warnings}

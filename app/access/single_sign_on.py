"""A person whom the provider vouches for: their account here, and their role by its groups."""

from collections.abc import Mapping
from datetime import timedelta
from typing import Any

from sqlalchemy import select

from app.access import sign_ins, users
from app.access.keys import ROLES, Role, digest_of
from app.access.oidc import claim_at
from app.audit import trail
from app.errors import Forbidden
from app.notices.mail.subscriptions import is_an_address
from app.settings import Settings
from app.storage import tables
from app.storage.database import Database

_LASTS = timedelta(hours=12)  # A long shift. The provider is asked about the groups only at each sign-in.
_LONGEST_NAME = 128


def role_of(claims: Mapping[str, Any], settings: Settings) -> Role | None:
    """The highest that any of their groups has."""
    said = claim_at(claims, settings.oidc_groups_claim)
    groups = {each for each in (said if isinstance(said, list) else [said]) if isinstance(each, str) and each}
    mapped = {role: {each.strip() for each in getattr(settings, f"oidc_{role}_groups").split(",")} for role in ROLES}
    return next((role for role in reversed(ROLES) if groups & mapped[role]), None)


def _name(claims: Mapping[str, Any]) -> str:
    said = (str(claims.get(each) or "") for each in ("name", "preferred_username", "email", "sub"))
    names = (" ".join("".join(filter(str.isprintable, each)).split())[:_LONGEST_NAME] for each in said)
    return next((name for name in names if name and not users.is_reserved(name)), "Unnamed")


def sign_in(db: Database, settings: Settings, claims: Mapping[str, Any]) -> str:
    """A token for the browser. A person is known by the provider's id alone, never by a name or an address."""
    login = digest_of(f"subject {claims['iss']} {claims['sub']}")
    email = claims.get("email")
    vouched = {"name": _name(claims), "role": role_of(claims, settings)}
    if isinstance(email, str) and is_an_address(email):
        vouched["email"] = email
    trail.actor.set(trail.Actor("single sign-on"))
    with db.write() as connection:
        person = connection.execute(select(tables.users).filter_by(login=login).with_for_update()).first()
        if person:  # They may have chosen another address for their e-mails.
            users.change(connection, person, **vouched | ({"email": person.email} if person.email else {}))
        elif vouched["role"]:
            person = users.add(connection, None, login=login, single_sign_on=True, **vouched)
        if person and vouched["role"] and not person.disabled_at:
            return sign_ins.as_person(connection, person.id, _LASTS)
    if vouched["role"]:
        raise Forbidden("Your account here has been disabled. Ask an admin.")
    raise Forbidden("You are in none of the groups that may use Remnant. Ask whoever manages your sign-in.")

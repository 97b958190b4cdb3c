import sys
from typing import Annotated, Any, Literal

import typer

from app.cli.common import open_database, print_table

commands = typer.Typer(help="People's accounts.", no_args_is_help=True)
Who = Annotated[str, typer.Argument(help="The person's name, or the id that `users list` shows.")]
Url = Annotated[str, typer.Option(help="Where people reach Remnant, unless REMNANT_PUBLIC_URL says.")]
_LOCAL_URL = "http://127.0.0.1:8000"


def _print_link(db: Any, person: dict[str, Any], url: str) -> None:
    from app.access.invitations import invite
    from app.clock import day
    from app.settings import Settings

    invited = invite(db, Settings(), person, url)
    print(*invited["warnings"] or [f"The link was mailed to {person['email']}."])
    print(f"{person['name']} chooses a password here, once, by {day(invited['link_expires_at'], with_time=True)}:")
    print(invited["link"])


@commands.command()
def create(
    name: Annotated[str, typer.Argument(help="What they sign in with.")],
    role: Annotated[Literal["read", "write", "admin"], typer.Option(help="What they may do.")],
    email: Annotated[str | None, typer.Option(help="For the link, and for the e-mails that they choose.")] = None,
    password: Annotated[
        bool, typer.Option("--password", help="Ask for one, or read it from a pipe, in place of a link.")
    ] = False,
    url: Url = _LOCAL_URL,
) -> None:
    """Make an account, and print last the link at which its password is chosen. The first closes the server."""
    from app.access import passwords, users
    from app.errors import validated

    new = validated(users.NewUser, {"name": name, "role": role, "email": email})
    chosen = None
    if password:
        is_typed = sys.stdin.isatty()
        chosen = (
            typer.prompt("Password", hide_input=True, confirmation_prompt=True)
            if is_typed
            else sys.stdin.readline().rstrip("\r\n")
        )
        passwords.check_strength(name, chosen)
    db = open_database(create=True)
    person, _ = users.put_user(db, None, new)
    if chosen:
        passwords.set_password(db, person["id"], chosen)
        print(f"{person['name']} can now sign in.")
    else:
        _print_link(db, person, url)


@commands.command("list")
def list_all() -> None:
    """List the people and their roles."""
    from app.access.users import list_users
    from app.clock import day
    from app.storage.paging import every_item

    with open_database().read() as connection:
        people = list(every_item(lambda paging: list_users(connection, paging)))
    rows = [
        (
            each["id"],
            each["name"],
            "disabled" if each["disabled"] else each["role"],
            each["email"],
            each["signed_in_at"] and day(each["signed_in_at"]),
        )
        for each in people
    ]
    print_table(["Id", "Name", "Role", "E-mail", "Signed in"], rows)


@commands.command()
def link(who: Who, url: Url = _LOCAL_URL) -> None:
    """Print a new link at which a person chooses a password."""
    from app.access import users

    db = open_database()
    with db.read() as connection:
        person = users.show(users.user_row(connection, users.id_of(connection, who)))
    _print_link(db, person, url)


def _set_disabled(who: str, *, disabled: bool) -> None:
    from app.access import users

    db = open_database()
    with db.read() as connection:
        user_id = users.id_of(connection, who)
    print(f"{users.amend_user(db, user_id, disabled=disabled)['name']} is {'disabled' if disabled else 'enabled'}.")


@commands.command()
def disable(who: Who) -> None:
    """Shut a person out, at once."""
    _set_disabled(who, disabled=True)


@commands.command()
def enable(who: Who) -> None:
    """Let a person in again."""
    _set_disabled(who, disabled=False)

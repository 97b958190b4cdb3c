from typing import Annotated, Literal

import typer

from app.cli.common import open_database, print_table

commands = typer.Typer(help="API keys.", no_args_is_help=True)


@commands.command()
def create(
    role: Annotated[Literal["read", "write", "admin"], typer.Option(help="What the key may do.")],
    name: Annotated[str | None, typer.Option(help="Who or what it is for.")] = None,
) -> None:
    """Make a key and print it, last. From the first key on, every request needs one."""
    from app.access.keys import create_key

    made = create_key(open_database(create=True), role, name)
    print(f"Made the {role} key {made['id']}. It is shown only this once:")
    print(made["key"])


@commands.command("list")
def list_all() -> None:
    """List the keys' ids and roles."""
    from app.access.keys import list_keys
    from app.clock import day
    from app.storage.paging import every_item

    db = open_database()
    keys = sorted(every_item(lambda paging: list_keys(db, paging)), key=lambda key: key["created_at"])
    rows = [
        (key["id"], key["role"], key["name"], day(key["created_at"]), key["revoked_at"] and day(key["revoked_at"]))
        for key in keys
    ]
    print_table(["Id", "Role", "Name", "Made", "Revoked"], rows)


@commands.command()
def revoke(key_id: Annotated[str, typer.Argument(help="The id that `keys list` shows.")]) -> None:
    """Revoke a key, at once."""
    from app.access.keys import revoke_key

    revoke_key(open_database(), key_id)
    print(f"Revoked the key {key_id}.")

"""The `remnant` command. Each subcommand imports what it needs when it runs, so that `--help` is quick."""

import sys

import typer
from pydantic import ValidationError

from app import process
from app.cli import files, keys, learning, serving, undo, upkeep, users

cli = typer.Typer(
    help="Remaining-life forecasts and maintenance decisions.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)
for _group in (serving, files, undo, learning, upkeep):
    cli.add_typer(_group.commands)
cli.add_typer(keys.commands, name="keys")
cli.add_typer(users.commands, name="users")


def main() -> None:
    process.prepare()
    try:
        cli()
    except Exception as error:
        sys.exit(f"error: {_explain(error)}")


def _explain(error: Exception) -> str:
    from sqlalchemy.exc import DBAPIError

    from app.engine.asset_type import Unanswerable
    from app.errors import Problem

    if isinstance(error, Problem | Unanswerable | OSError):
        return str(error)
    if isinstance(error, DBAPIError):
        return f"the database of REMNANT_DATABASE_URL cannot be used: {str(error.orig).strip().splitlines()[0]}"
    if isinstance(error, ValidationError) and error.title == "Settings":
        said = [(each["loc"][:1], each["msg"].removeprefix("Value error, ")) for each in error.errors()]
        return "; ".join(f"REMNANT_{str(name[0]).upper()}: {why}" if name else why for name, why in said)
    raise error

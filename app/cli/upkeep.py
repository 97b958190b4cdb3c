"""Looking after the database."""

import sqlite3
from contextlib import closing
from pathlib import Path
from typing import Annotated

import typer

from app.cli.common import find_database, open_database

commands = typer.Typer()


@commands.command()
def migrate() -> None:
    """Bring the database up to the current schema."""
    print(f"The database is up to date: {open_database(create=True).url}")


@commands.command()
def backup(target: Annotated[Path, typer.Argument(help="The new file.")]) -> None:
    """Copy a SQLite database, whole and consistent, while the server runs."""
    from app.errors import Conflict, Invalid, Unavailable
    from app.storage.disk import whole_or_nothing

    db = find_database()
    if not db.is_sqlite:
        raise Invalid("this backs up SQLite. For Postgres, use pg_dump.")
    if target.exists():
        raise Conflict(f"{target} exists. Name a new file.")
    try:
        with whole_or_nothing(target) as partial:
            partial.touch(0o600)
            with closing(sqlite3.connect(str(db.url.database))) as source, closing(sqlite3.connect(partial)) as copy:
                source.backup(copy)
    except sqlite3.Error as error:
        raise Unavailable(f"the backup failed ({error}), and none was left. Is the disk full?") from None
    print(f"Backed up to {target}")


@commands.command()
def verify() -> None:
    """Replay every asset's history, and compare the result with what is stored."""
    from app.advice.verify import differences
    from app.storage.migrate import check_is_whole

    check_is_whole(find_database())
    checked = wrong = 0
    for asset_id, different in differences(open_database()):
        checked, wrong = checked + 1, wrong + bool(different)
        if different:
            print(f"{asset_id}: differs in {', '.join(different)}")
    print(f"{checked:,} assets checked, {wrong:,} differ from a replay of their history.")
    raise typer.Exit(1 if wrong else 0)


@commands.command()
def thin() -> None:
    """Thin old advice and readings now, as REMNANT_KEEP_ADVICE_DAYS and REMNANT_KEEP_READINGS_DAYS allow."""
    from app.intake import retention
    from app.settings import Settings

    advice, readings = retention.thin(open_database(), Settings())
    print(f"{advice:,} entries of past advice and {readings:,} readings were dropped.")

"""What the subcommands share."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from rich.console import Console
from rich.progress import Progress
from rich.table import Table
from rich.text import Text

if TYPE_CHECKING:
    from app.storage.database import Database

# Users' names must never be read as Rich's markup.
console = Console(markup=False, highlight=False, emoji=False)


def find_database() -> "Database":
    """For a command that reads. SQLite would make an empty file of a mistyped name, and all would look well."""
    from app.errors import NotFound
    from app.settings import Settings
    from app.storage.database import Database

    db = Database(Settings().database_url)
    if db.is_sqlite and not Path(str(db.url.database)).exists():
        raise NotFound(f"there is no database at {db.url.database}. Check REMNANT_DATABASE_URL.")
    return db


def open_database(*, create: bool = False) -> "Database":
    from app.audit import trail
    from app.settings import Settings
    from app.storage.database import Database
    from app.upgrade import upgrade

    trail.actor.set(trail.Actor("command line"))
    db = Database(Settings().database_url) if create else find_database()
    upgrade(db)
    return db


@contextmanager
def progress_bar(label: str) -> Iterator[Callable[[float], None]]:
    with Progress(console=(errors := Console(stderr=True)), transient=True, disable=not errors.is_terminal) as bar:
        task = bar.add_task(label, total=1)
        yield lambda share: bar.update(task, completed=share)


def print_table(headers: Sequence[str], rows: Sequence[Sequence[object]]) -> None:
    table = Table(box=None, header_style="bold", pad_edge=False)
    for header in headers:
        table.add_column(header, overflow="fold")
    for row in rows:
        table.add_row(*(Text("" if cell is None else str(cell)) for cell in row))
    console.print(table)

"""Listing past imports, and taking one back."""

from typing import Annotated, Any

import typer

from app.cli.common import open_database, progress_bar

commands = typer.Typer()


def _state(imported: dict[str, Any]) -> str:
    if imported["undone_at"] or imported["partly_undone"]:
        return "undone" if imported["undone_at"] else "partly undone"
    return "" if imported["finished_at"] else "not finished"


@commands.command()
def imports(limit: Annotated[int, typer.Option(min=1, help="How many to list.")] = 20) -> None:
    """List past imports, the newest first."""
    from app.files.undo.past import list_imports
    from app.storage.paging import Paging

    with open_database().read() as connection:
        listed = list_imports(connection, Paging(limit))["items"]
    for each in listed:  # A table would fold the id, which is there to be copied.
        what = f"{each['file_name'] or each['content']}, {each['accepted'] or 0:,} accepted"
        print(f"{each['id']}  {each['started_at']:%Y-%m-%d %H:%M} UTC  {what}  {_state(each)}".rstrip())
    if not listed:
        print("Nothing has been imported.")


def _tell(result: dict[str, Any]) -> None:
    print(result["summary"])
    for warning in result["warnings"]:
        print(f"Note: {warning}")


@commands.command()
def undo(
    import_id: Annotated[str, typer.Argument(help="As `remnant import` or `remnant imports` gave it.")],
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Only say what it would do.")] = False,
    yes: Annotated[bool, typer.Option("--yes", "-y", help="Do not ask.")] = False,
) -> None:
    """Take an import back. It says what it will do, and asks. Later records and corrections stay."""
    from app.files.undo.past import check_can_undo
    from app.files.undo.service import undo_import

    db = open_database()
    with db.read() as connection:
        check_can_undo(connection, import_id)
    if dry_run or not yes:
        _tell(undo_import(db, import_id, dry_run=True))
    if dry_run:
        return
    if not yes:
        typer.confirm("Undo it?", abort=True)
    with progress_bar("Undoing") as progress:
        result = undo_import(db, import_id, progress, dry_run=False)
    _tell(result if yes else result | {"warnings": []})

"""Showing what a change of type would do to the advice, before it is made."""

from fastapi import Request, Response

from app.assets.preview import preview
from app.assets.types import Change, next_version
from app.dashboard.forms import Form
from app.dashboard.pages.learning.type_form import shown_values
from app.dashboard.rendering import render
from app.history.loading import load_type
from app.storage.database import Database

_WORKED_OUT = ("long_run/", "signal/weights/", "signal/ranges/", "signal/companion/", "duty/", "policy/alarm/life_left")
"""Not for a person to check, number by number."""


def question_about(
    request: Request, db: Database, type_id: str, change: Change, form: Form, *, always: bool = False
) -> Response | None:
    """The page that asks. `None` once it is answered for the present version, or if no asset would notice."""
    with db.read() as connection:
        kind = load_type(connection, type_id)
    present, is_stale = kind.spec, form.values.get("seen", str(kind.version)) != str(kind.version)
    if form.text("decision") == "apply" and not is_stale:
        return None
    effect = preview(db, type_id, change)
    if not (effect["examples"] or effect["warnings"] or (always and effect["assets"])):
        return None
    before, after = shown_values(present), shown_values(next_version(db, type_id, change))
    hidden = _WORKED_OUT if form.name == "settings" else (*_WORKED_OUT, "model/")
    paths = [path for path in before | after if path == "model/family" or not path.startswith(hidden)]
    changes = [(path, before.get(path), after.get(path)) for path in paths if before.get(path) != after.get(path)]
    return render(
        request,
        "types/confirm.html",
        type_id=type_id,
        spec=present,
        effect=effect,
        changes=changes,
        form=form,
        version=kind.version,
        is_stale=is_stale,
    )

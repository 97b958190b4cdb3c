"""The forms that edit an asset itself. Each saves only what the person has changed."""

from typing import Any

from app.assets.service import get_asset, put_asset
from app.dashboard.forms import Form, as_shown
from app.dashboard.pages.assets.waveforms import bearing_in
from app.engine.spec.duty import as_word
from app.errors import Invalid
from app.files.cells.numbers import is_number
from app.storage.database import Database
from app.web.editing import Edit

FORMS = ("rename", "limits", "duty", "bearing")


def shown_settings(asset: dict[str, Any]) -> dict[str, str]:
    attributes = {name: as_word(value) for name, value in (asset["attributes"] or {}).items()}
    own = {name: asset[name] for name in ("name", "type_id", "tags", "machine_id", "signal", "bearing")}
    return as_shown(own | {"attributes": attributes})


def _attribute(form: Form, field: str) -> float | str | None:
    return form.number(field) if is_number(form.text(field) or "") else form.text(field)


def _another_attribute(form: Form, shown: dict[str, str]) -> dict[str, Any]:
    name, value = form.text("new_name"), _attribute(form, "new_value")
    if name is None and value is None:
        return {}
    if name is None or value is None:
        raise Invalid.field("new_name" if name is None else "new_value", "is needed too")
    if f"attributes/{name}" in shown:
        raise Invalid.field("new_name", "is one that the asset has already. Change it in its own field")
    return {name: value}


def save_settings(db: Database, asset_id: str, form: Form) -> None:
    with db.read() as connection:
        shown = shown_settings(get_asset(connection, asset_id))
    sent: dict[str, Any] = {}
    for path in form.changes(shown):
        parent, _, name = path.partition("/")
        if path in ("name", "type_id", "machine_id"):
            sent[path] = form.text(path)
        elif path == "tags":
            sent[path] = form.lines(path)
        elif parent == "signal":
            sent.setdefault(parent, {})[name] = form.text(path) if name == "sensor" else form.number(path)
        elif parent == "attributes":
            sent.setdefault(parent, {})[name] = _attribute(form, path)
        elif parent == "bearing":
            sent[parent] = bearing_in(form.over(shown))
    if another := _another_attribute(form, shown):
        sent["attributes"] = sent.get("attributes", {}) | another
    form.check()
    put_asset(db, asset_id, Edit(sent))

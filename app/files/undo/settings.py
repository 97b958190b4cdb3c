"""The settings that an import can change beside its assets: noting them, and putting them back."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import datetime
from typing import Any, Literal, NamedTuple

from pydantic_core import from_json, to_jsonable_python
from sqlalchemy import Connection, Table, delete, select, update

from app import clock
from app.assets import types
from app.audit import trail
from app.engine.asset_type import AssetType
from app.errors import Conflict
from app.files import profiles
from app.files.options import ImportOptions
from app.history.journal import Fields, note_setting
from app.machines import service as machines
from app.machines.schemas import NewMachine
from app.notices.mail import subscriptions
from app.notices.mail.subscriptions import NewSubscription
from app.plant.service import put_plant
from app.site.plant import Plant, stored_plant
from app.site.shelf import Drawn, PartSpec, lock_part
from app.spares import parts
from app.spares.parts import NewPart
from app.stops import service as stops
from app.stops.service import NewStop
from app.storage import tables
from app.storage.database import Database
from app.storage.tables import import_settings

_NO_PART = PartSpec().model_dump() | {"on_hand": 0, "counted_at": clock.iso(clock.EARLIEST)}
_STOCK = ("on_hand", "counted_at", "on_order", "id")
Outcome = Literal["restored", "removed", "kept"]


class _Kind(NamedTuple):
    noun: str
    find: Callable[[Connection, str], Any]
    put: Callable[[Database, str, Fields], object] | None
    """A part has none, as it is put back under its lock."""
    delete: Callable[[Database, str], object]


def _row_of(table: Table, *names: str) -> Callable[[Connection, str], Any]:
    def find(connection: Connection, subject: str) -> Fields | None:
        row = connection.execute(select(*table.c[names]).where(table.c.id == subject)).first()
        return row._asdict() if row else None

    return find


def _find_type(connection: Connection, type_id: str) -> Fields | None:
    return from_json(connection.scalar(select(tables.asset_types.c.spec).filter_by(id=type_id)) or "null")


_KINDS = {
    "plant": _Kind(
        "the plant's settings",
        lambda connection, _: stored_plant(connection),
        lambda db, _, fields: put_plant(db, Plant(**fields)),
        lambda db, _: put_plant(db, Plant()),
    ),
    "asset_type": _Kind(
        "the type",
        _find_type,
        lambda db, name, fields: types.save_type(db, name, types.updating(lambda _: AssetType(**fields))),
        types.delete_type,
    ),
    "machine": _Kind(
        "the machine",
        _row_of(tables.machines, *NewMachine.model_fields),
        lambda db, name, fields: machines.put_machine(db, name, NewMachine(**fields), checks_cost=False),
        machines.delete_machine,
    ),
    "part": _Kind("the part", parts.find_part, None, parts.delete_part),
    "stop": _Kind(
        "the stop",
        _row_of(tables.stops, *NewStop.model_fields),
        lambda db, name, fields: stops.put_stop(db, name, NewStop(**fields), checks_asset=False),
        stops.delete_stop,
    ),
    "profile": _Kind(
        "the profile",
        _row_of(tables.import_profiles, "options"),
        lambda db, name, fields: profiles.save_profile(db, name, ImportOptions(**fields["options"])),
        profiles.delete_profile,
    ),
    "subscription": _Kind(
        "the subscription",
        _row_of(tables.subscriptions, *NewSubscription.model_fields),
        lambda db, name, fields: subscriptions.put_subscription(db, name, NewSubscription(**fields), None),
        subscriptions.delete_subscription,
    ),
}


def _state(connection: Connection, kind: str, subject: str) -> Fields | None:
    return to_jsonable_python(_KINDS[kind].find(connection, subject))


@contextmanager
def noted(connection: Connection, import_pk: int | None, kind: str, subject: str) -> Iterator[None]:
    """Put what the block does to one setting in the journal."""
    before = _state(connection, kind, subject)
    yield
    note_setting(connection, import_pk, kind, subject, before, _state(connection, kind, subject))


@contextmanager
def changing(db: Database, import_pk: int, kind: str, subject: str) -> Iterator[Database]:
    """As `noted`, for a change that begins its own transactions."""
    with db.as_one() as one, one.write() as connection, noted(connection, import_pk, kind, subject):
        yield one


def _without_nulls(fields: Fields | None) -> Fields | None:
    """A journal's entry lacks the fields that were added after it was written."""
    return fields and {name: each for name, each in fields.items() if each is not None}


def _reverted(change: Any, state: Fields | None) -> Fields | None:
    """What `state` would be without the change. A setting that has been changed since stays, whole."""
    if _without_nulls(state) == _without_nulls(change.after):
        return change.before
    if change.kind != "part" or state is None:
        return state
    # A shelf moves all the time, so a part goes back field by field, and its count by the difference.
    before, after = change.before or _NO_PART, change.after
    terms = {name: before[name] for name in after if name not in _STOCK and state[name] == after[name]}
    if state["counted_at"] != after["counted_at"]:
        return state | terms
    on_hand = max(state["on_hand"] - after["on_hand"] + before["on_hand"], 0)
    return state | terms | {"on_hand": on_hand, "counted_at": before["counted_at"]}


def _put_part_back(db: Database, change: Any) -> None:
    """Under its lock, so that no draw is lost."""
    part_id = change.subject
    with db.write() as connection:
        lock_part(connection, part_id)
        fields = _reverted(change, _state(connection, "part", part_id))
        if fields is None:
            return
        part = NewPart(**fields)
        old_terms = parts.save_part(connection, part_id, part, clock.now())
        counted_at = datetime.fromisoformat(fields["counted_at"])
        connection.execute(update(tables.parts).filter_by(id=part_id).values(counted_at=counted_at))
    parts.advise_users(db, part_id, part, old_terms)


def return_before_a_list(connection: Connection, drawn: Drawn) -> None:
    """If it was a stock list that counted the shelf next, undoing that list must find the part back on it."""
    for change in connection.execute(select(import_settings).filter_by(kind="part", subject=drawn.part_id)).all():
        was, became = (
            datetime.fromisoformat((each or change.after)["counted_at"]) for each in (change.before, change.after)
        )
        if was <= drawn.at < became:
            before = change.before | {"on_hand": change.before["on_hand"] + drawn.number}
            connection.execute(update(import_settings).filter_by(id=change.id).values(before=before))


def named(change: Any) -> str:
    return _KINDS[change.kind].noun + (f" {change.subject!r}" if change.subject else "")


def take_back(db: Database, change: Any, *, dry_run: bool, is_in_use: bool) -> Outcome | None:
    """For a row of the journal. Doing it twice does no harm. `None` if there is nothing to take back."""
    kind = _KINDS[change.kind]
    with db.read() as connection:
        state = _state(connection, change.kind, change.subject)
    wanted = _reverted(change, state)
    if state in (None, change.before):
        return None
    if wanted == state or (change.kind == "subscription" and trail.actor.get().role != "admin"):
        return "kept"
    if wanted is None and is_in_use:
        return "kept"
    if dry_run:
        return "removed" if wanted is None else "restored"
    if wanted is None:
        try:
            kind.delete(db, change.subject)
        except Conflict:  # Something else uses it by now.
            return "kept"
        return "removed"
    if kind.put:
        kind.put(db, change.subject, wanted)
    else:
        _put_part_back(db, change)
    return "restored"


def forget(connection: Connection, change: Any) -> None:
    """If a later import has changed the same setting, undoing that one must not bring this change back."""
    same = select(import_settings).filter_by(kind=change.kind, subject=change.subject)
    if later := connection.execute(same.where(import_settings.c.id > change.id).order_by("id").limit(1)).first():
        connection.execute(
            update(import_settings).filter_by(id=later.id).values(before=_reverted(change, later.before))
        )
    connection.execute(delete(import_settings).filter_by(id=change.id))


def hand_on(connection: Connection, change: Any) -> bool:
    """A type or a machine that the import made stays for a later one's assets, and is to go with those in turn."""
    if change.before is not None or change.kind not in ("asset_type", "machine"):
        return False
    journal, assets = tables.import_assets, tables.assets
    is_user = (assets.c.type_id if change.kind == "asset_type" else assets.c.machine_id) == change.subject
    makers = select(journal.c.import_pk).join(assets).where(is_user, journal.c.is_new)
    if heir := connection.scalar(makers.order_by(journal.c.import_pk).limit(1)):
        connection.execute(update(import_settings).filter_by(id=change.id).values(import_pk=heir))
    return heir is not None

"""Restoring an export, in one transaction."""

import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from importlib.resources.abc import Traversable
from pathlib import Path
from typing import Any

from sqlalchemy import select

from app.assets import types
from app.audit import trail
from app.engine.common.fields import Progress
from app.engine.common.wording import amount
from app.files import profiles
from app.files.export.histories import Histories
from app.files.export.manifest import Manifest, damaged, json_lines, read_manifest
from app.files.export.score import SCORE_FILE, ScoreLine, restore_score
from app.files.export.waveforms import WAVEFORMS_FILE, WaveformLine, restore_waveforms
from app.files.options import ImportOptions
from app.files.undo.settings import changing
from app.history import journal
from app.history.journal import Source
from app.intake.merging import Mode
from app.jobs import queue
from app.machines import service as machines
from app.notices.mail import subscriptions
from app.plant.service import put_plant
from app.settings import Settings
from app.site.plant import Plant
from app.spares import parts
from app.stops import service as stops
from app.storage.database import Database
from app.storage.tables import assets


@contextmanager
def _opened(path: Path) -> Iterator[Traversable]:
    """A zip is read where it lies, so its size needs no room."""
    if path.is_dir():
        yield path
        return
    try:
        with zipfile.ZipFile(path) as archive:
            if any(member.flag_bits & 1 for member in archive.infolist()):
                raise damaged("it has a password")
            yield zipfile.Path(archive)
    except (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError) as error:
        raise damaged(str(error)) from None


def _restore_settings(db: Database, manifest: Manifest, import_pk: int) -> None:
    """Each replaces the one of the same id. A part that exists stays, as its stock has moved on since."""
    noted = partial(changing, db, import_pk)
    if manifest.plant and manifest.plant != Plant():
        with noted("plant", ""):
            put_plant(db, manifest.plant)
    for type_id, spec in manifest.asset_types.items():
        with noted("asset_type", type_id):
            types.put_type(db, type_id, spec)
    for machine_id, machine in manifest.machines.items():
        with noted("machine", machine_id):
            machines.put_machine(db, machine_id, machine, checks_cost=False)
    for part_id, part in manifest.parts.items():
        with noted("part", part_id):
            parts.restore_part(db, part_id, part, manifest.open_orders.get(part_id, []))
    for stop_id, stop in manifest.stops.items():
        with noted("stop", stop_id):
            stops.put_stop(db, stop_id, stop, checks_asset=False)
    for name, options in manifest.import_profiles.items():
        with noted("profile", name):
            profiles.save_profile(db, name, options)


def _restore(db: Database, folder: Traversable, histories: Histories, import_pk: int, progress: Progress) -> None:
    manifest = histories.manifest
    _restore_settings(db, manifest, import_pk)
    histories.restore(db, folder, progress)
    restore_waveforms(db, json_lines(folder, WAVEFORMS_FILE, WaveformLine, manifest))
    scores = json_lines(folder, SCORE_FILE, ScoreLine, manifest)
    restore_score(db, (line for line in scores if line.asset_id in histories.made))  # Any other has a score of its own.
    # They come last, or people would be told of all the history as it was loaded.
    for name, subscription in manifest.subscriptions.items() if _may_subscribe() else ():
        with changing(db, import_pk, "subscription", name):
            subscriptions.put_subscription(db, name, subscription, manifest.link_addresses.get(name))


def _check(db: Database, folder: Traversable, histories: Histories) -> None:
    manifest = histories.manifest
    histories.check(folder)
    for name, model in ((WAVEFORMS_FILE, WaveformLine), (SCORE_FILE, ScoreLine)):
        for _ in json_lines(folder, name, model, manifest):
            pass
    with db.read() as connection:
        histories.made = manifest.assets.keys() - set(connection.scalars(select(assets.c.id)))


def _may_subscribe() -> bool:
    return trail.actor.get().role == "admin"


def _warnings(histories: Histories) -> Iterator[str]:
    manifest = histories.manifest
    if manifest.subscriptions and not _may_subscribe():
        yield "The export's e-mail subscriptions were left out, as they need the admin role."
    elif manifest.subscriptions.keys() - manifest.link_addresses.keys() and not Settings().public_url:
        yield "The export does not say where the links in e-mails lead. Set REMNANT_PUBLIC_URL."
    if histories.strays:
        yield f"Left out: {amount(histories.strays, 'record')} of assets that were made while the export was written."
    if histories.mode.dry_run and (known := len(manifest.assets) - len(histories.made)):
        yield f"Of its assets, {known:,} are here already. Their rows were not compared with what is stored."


def restore_plant(
    db: Database, path: Path, options: ImportOptions, progress: Progress, source: Source
) -> dict[str, Any]:
    """From a folder or a zip file. Whatever stops it, even a kill, leaves the database as it was."""
    mode = partial(Mode, options.on_conflict == "replace", is_history=True, dry_run=options.dry_run)
    with _opened(path) as folder:
        manifest = read_manifest(folder)
        if options.dry_run:
            _check(db, folder, histories := Histories(manifest, mode()))
        else:
            with db.as_one() as one, queue.leases_paused(one):
                import_pk = journal.begin(one, source, "plant")
                _restore(one, folder, histories := Histories(manifest, mode(import_pk=import_pk)), import_pk, progress)
            db.cache.pop("plant", None)
    return {
        "accepted": histories.accepted,
        "duplicates": histories.duplicates,
        "skipped": histories.strays,
        "rejected_count": 0,
        "rejected": [],
        "assets": len(manifest.assets),
        "assets_created": len(histories.made),
        "dry_run": options.dry_run,
        "read_as": {"format": "export", "content": "plant", "preview": []},
        "meaning": None,
        "warnings": list(_warnings(histories)),
    }

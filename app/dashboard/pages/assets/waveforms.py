"""The waveforms on an asset's page, and the bearing on its page and its type's."""

import shutil
import tempfile
from pathlib import Path
from typing import Any

from sqlalchemy import Connection

from app.dashboard.charts.waveform import waveform_charts
from app.dashboard.forms import Form, given
from app.dashboard.plain_words import field_name
from app.engine.monitoring.waveforms.analysis import analyse, at_speed
from app.engine.monitoring.waveforms.features import FEATURES, VELOCITY
from app.engine.monitoring.waveforms.sensors import is_sound, signal_source
from app.engine.monitoring.waveforms.spectra import Waveform
from app.engine.spec.bearing import FAULTS, Bearing
from app.engine.spec.signal import Signal
from app.errors import Invalid
from app.files.cells.sheets import is_zip_of_files
from app.files.uploads import submit_import, waveform_options
from app.files.waveforms.formats import add_file
from app.history.position import Position
from app.intake import waveforms
from app.storage.database import Database

_MOST_ANALYSED = 2**18  # Samples of one record, for a page that must be quick.
FEATURE_CHOICES = [("", "Overall velocity")] + [
    (name, field_name(name) + (f" ({unit})" if unit else "")) for name, unit in FEATURES.items()
]


def _loaded(connection: Connection, position: Position, row: Any) -> Waveform:
    samples = waveforms.load_waveform(connection, position.asset.id, row.id)[1][:_MOST_ANALYSED]
    return at_speed(Waveform(samples.astype(float), row.rate_hz, row.unit, row.rpm), position.spec.bearing)


def shown_waveform(connection: Connection, position: Position, point: str | None) -> dict[str, Any] | None:
    """The latest at one point: by default, one that shows damage. It is analysed by the bearing as that is now."""
    rows = waveforms.of_life(connection, position.asset.pk, position.current.life.number)
    if not rows:
        return None
    points = sorted({row.point for row in rows})
    latest_first = [row.point for row in reversed(rows)]
    damaged = [each for each in latest_first if each in position.condition.damage]
    point = next(each for each in (point, *damaged, *latest_first) if each in points)
    *earlier, row = (row for row in rows if row.point == point)
    first = next((each for each in earlier if is_sound(each.sensors or {}, each.point)), None)
    latest, bearing = _loaded(connection, position, row), position.spec.bearing
    analysis = analyse(latest, bearing)
    before = _loaded(connection, position, first) if first else None
    charts = waveform_charts(latest, before, bearing.fault_orders if bearing else {}, analysis.fault)
    return {"points": points, "latest": row, "first": first, "reason": analysis.reason, "charts": charts}


def add_uploaded(db: Database, asset_id: str, form: Form, moment: dict[str, Any], keep: int) -> str | None:
    """For a zip, returns the id of the job that imports it. `moment` is for a single record."""
    words = {name: form.text(name) for name in ("unit", "point", "channel")}
    facts = given(**words, **{name: form.number(name) for name in ("rate_hz", "rpm", "full_scale")})
    if form.file is None or not form.file.size:
        raise Invalid("Choose a file that is not empty.")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "upload")
        with path.open("wb") as file:
            shutil.copyfileobj(form.file.file, file)
        if is_zip_of_files(path):
            form.errors.pop("age", None)  # Each of its files has its own.
            form.check()
            zone = given(time_zone=form.text("zone"))
            options = waveform_options(facts | zone | {"asset_id": asset_id}, replace=False)
            return submit_import(db, path, options, file_name=form.file.filename).id
        form.check()
        add_file(db, asset_id, path, facts | moment, keep)
    return None


def bearing_in(form: Form) -> dict[str, Any] | None:
    """As the form has it. `None` if that is empty."""
    orders = given(**{fault: form.number(f"bearing/orders/{fault}") for fault in FAULTS})
    fields = {name: form.whole(f"bearing/{name}") for name in Bearing.model_fields if name != "orders"}
    return given(**fields, orders=orders or None) or None


def named_feature(signal: Signal) -> str | None:
    """Empty for the default, and `None` for a signal that is made of other sensors."""
    if not signal.weights:
        return ""
    return next(iter(signal.weights)) if signal_source(signal) else None


def name_feature(signal: dict[str, Any], feature: str | None) -> None:
    """Make it a type's signal, which is given as JSON."""
    if (feature or "") == named_feature(Signal(weights=signal.get("weights"))):
        return
    signal.pop("weights", None)
    signal["unit"] = FEATURES.get(feature or VELOCITY)
    if feature:
        signal["weights"] = {feature: 1.0}

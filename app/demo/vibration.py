"""The simulated plant's exhaust fan, whose waveforms show a growing defect of its bearing's outer race."""

from datetime import datetime, timedelta

import numpy as np

from app.assets.schemas import NewAsset
from app.assets.service import put_asset
from app.assets.types import put_type
from app.engine.asset_type import AssetType
from app.engine.common.fields import Array
from app.engine.monitoring.waveforms.simulation import impacts
from app.engine.spec.bearing import Bearing
from app.intake.waveforms import Taken, add_waveform
from app.storage.database import Database

_WEEKS = 30
_GROWS_FOR = 8  # Weeks.
_RATE = 12_800
_RPM = 1480.0
_BEARING = Bearing(elements=9, element_diameter=12.7, pitch_diameter=65.0, rpm=_RPM)
_TYPE = AssetType(
    name="Exhaust fan bearing",
    time_unit="day",
    signal={"unit": "mm/s", "warning_level": 2.8, "alarm_level": 4.5, "threshold": 7.1},
    bearing=_BEARING,
    costs={"preventive": 900, "failure": 7000},
    lead_time=10,
)


def _record(rng: np.random.Generator, damage: float) -> Array:
    """One second in g: unbalance, noise, and a defect that shakes the housing as it rings it."""
    turns = 2 * np.pi * _RPM / 60 * np.arange(_RATE) / _RATE
    unbalance = rng.normal(0.036, 0.001) * np.sin(turns) + 0.012 * np.sin(2 * turns)
    shaking = 0.26 * np.sin(_BEARING.fault_orders["outer_race"] * turns)
    ringing = 2 * impacts(rng, _BEARING, "outer_race", _RPM, _RATE, _RATE, ring_hz=3100)
    return unbalance + rng.normal(0, 0.06, _RATE) + damage * (ringing + shaking)


def add_exhaust_fan(db: Database, now: datetime) -> None:
    put_type(db, "exhaust-bearing", _TYPE)
    fitted = now - timedelta(weeks=_WEEKS, days=1)
    asset = NewAsset(type_id="exhaust-bearing", name="Kiln exhaust fan", tags=["Drying"], installed_at=fitted)
    put_asset(db, "EXF-601", asset)
    rng = np.random.default_rng(0)
    for week in range(_WEEKS + 1):
        damage = max(1 - (_WEEKS - week) / _GROWS_FOR, 0.0)
        taken = Taken(at=fitted + timedelta(weeks=week), rate_hz=_RATE, unit="g", rpm=_RPM)
        add_waveform(db, "EXF-601", taken, _record(rng, damage), keep=5, replace=False)

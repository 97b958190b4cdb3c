"""The simulated plant's tower fans, whose sensors follow the load and the seasons. One has a warming bearing."""

from datetime import datetime, timedelta

import numpy as np

from app.assets.schemas import NewAsset
from app.assets.service import put_asset
from app.assets.types import put_type
from app.engine.asset_type import AssetType
from app.history.records import Reading
from app.intake.ingest import add_readings
from app.storage.database import Database

_DAYS = 300
_READINGS_A_DAY = 2
_WARMS_FOR = 25  # Days.
_WARMS_BY = 10.0  # Degrees.
_HEAT = {"unit": "°C", "worse": "rising"}
_TYPE = AssetType(
    name="Cooling tower fan",
    time_unit="day",
    signal={
        "context": ["load", "ambient"],
        "sensors": {
            "bearing": _HEAT | {"alarm_level": 95},
            "winding": _HEAT,
            "vibration": {"unit": "mm/s", "worse": "rising"},
            "load": {"unit": "%"},
            "ambient": {"unit": "°C"},
        },
    },
)


def _sensors(
    rng: np.random.Generator, days_ago: np.ndarray, day_of_year: int, *, is_sick: bool
) -> list[dict[str, float]]:
    def noise(deviation: float) -> np.ndarray:
        return rng.normal(0, deviation, len(days_ago))

    ambient = 11 - 10 * np.cos(2 * np.pi * (day_of_year - days_ago - 20) / 365) + noise(2.5)
    load = np.clip(55 + 1.2 * (ambient - 11) + noise(12), 25, 100)
    fault = is_sick * _WARMS_BY * np.maximum(1 - days_ago / _WARMS_FOR, 0)
    columns = {
        "load": load,
        "ambient": ambient,
        "bearing": 28 + 0.8 * ambient + 0.25 * load + noise(0.7) + fault,
        "winding": 30 + ambient + 0.005 * load**2 + noise(1.0),
        "vibration": 1.2 + 0.015 * load + noise(0.08),
    }
    return [dict(zip(columns, row, strict=True)) for row in np.column_stack(list(columns.values())).round(2).tolist()]


def add_loaded_fans(db: Database, now: datetime) -> None:
    put_type(db, "tower-fan", _TYPE)
    rng = np.random.default_rng(0)
    days_ago = np.arange(_DAYS * _READINGS_A_DAY)[::-1] / _READINGS_A_DAY
    times = [now - timedelta(days=each, hours=1) for each in days_ago.tolist()]
    for number in (1, 2):
        asset_id = f"CTF-95{number}"
        name = f"Cooling tower fan {number}"
        put_asset(db, asset_id, NewAsset(type_id="tower-fan", name=name, tags=["Utilities"], installed_at=times[0]))
        rows = zip(times, _sensors(rng, days_ago, now.timetuple().tm_yday, is_sick=number == 1), strict=True)
        add_readings(db, [(asset_id, Reading(at=at, received_at=at, sensors=sensors)) for at, sensors in rows])

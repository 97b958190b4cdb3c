"""The simulated plant's machines: feed pumps of four parts, some of which run hotter than others."""

from datetime import datetime, timedelta
from typing import Any

import numpy as np

from app.assets.schemas import NewAsset
from app.assets.service import put_asset
from app.assets.types import put_type
from app.engine.asset_type import AssetType
from app.history.records import Reading
from app.intake.ingest import add_readings
from app.machines.schemas import NewMachine
from app.machines.service import put_machine
from app.storage.database import Database

_SETUP_COST = 900
_USUAL_DRIFT = 0.016  # In mm/s a day.
_NEW_LEVEL = 1.5


def _type(name: str, preventive: float, model: dict[str, Any], **more: Any) -> AssetType:
    costs = {"preventive": preventive, "failure": 6 * preventive, "holding": 0.5, "shortage": 600}
    return AssetType(name=name, time_unit="day", model=model, costs=costs, lead_time=7, **more)


_TYPES = {
    "feed-pump-bearing": _type(
        "Feed pump bearing",
        1600,
        {
            "family": "linear",
            "intercept_mean": _NEW_LEVEL,
            "drift_mean": _USUAL_DRIFT,
            "drift_variance": 6e-6,
            "diffusion": 4e-4,
            "noise": 0.004,
        },
        signal={"unit": "mm/s", "threshold": 7.1},
        inspection_interval=7,
    ),
    "feed-pump-seal": _type(
        "Feed pump seal",
        1400,
        {"family": "weibull", "shape": 4, "scale": 640},
        duty={"effects": {"temperature": {"per_unit": -0.02, "reference": 60}}},
    ),
    "feed-pump-impeller": _type("Feed pump impeller", 2600, {"family": "weibull", "shape": 5, "scale": 1500}),
}
_PARTS = {
    "drive-end": "feed-pump-bearing",
    "free-end": "feed-pump-bearing",
    "seal": "feed-pump-seal",
    "impeller": "feed-pump-impeller",
}
_PUMPS = {"BFP-1": (75, (280, 252, 210, 300)), "BFP-2": (50, (70, 224, 200, 730))}
"""The temperature of the water, and each part's age in days."""


def add_machines(db: Database, now: datetime) -> None:
    for type_id, spec in _TYPES.items():
        put_type(db, type_id, spec)
    rng = np.random.default_rng(0)
    for number, (machine_id, (temperature, ages)) in enumerate(_PUMPS.items(), 1):
        put_machine(db, machine_id, NewMachine(name=f"Boiler feed pump {number}", setup_cost=_SETUP_COST))
        for (part, type_id), age in zip(_PARTS.items(), ages, strict=True):
            asset = NewAsset(
                type_id=type_id,
                tags=["Utilities"],
                installed_at=now - timedelta(days=age, hours=3),
                attributes={"temperature": temperature},
                machine_id=machine_id,
            )
            put_asset(db, f"{machine_id}/{part}", asset)
        bearings = dict(zip(list(_PARTS)[:2], ages, strict=False))
        readings = []
        for ago in range(0, max(bearings.values()), 7):
            at = now - timedelta(days=ago, hours=3)
            levels = {part: _NEW_LEVEL + _USUAL_DRIFT * (age - ago) for part, age in bearings.items() if age > ago}
            sensors = {part: round(rng.normal(level, 0.06), 2) for part, level in levels.items()}
            readings.append(Reading(at=at, received_at=at, sensors=sensors))
        add_readings(db, [(machine_id, each) for each in readings])

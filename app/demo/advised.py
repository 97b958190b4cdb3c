"""The simulated plant's screen panels, which have followed the advice for a year, so that there are results."""

from datetime import datetime, timedelta

import numpy as np
from pydantic_core import from_json

from app.assets.schemas import NewAsset
from app.assets.service import put_asset
from app.assets.types import put_type
from app.engine.asset_type import AssetType
from app.history.records import Event, Reading
from app.intake.events import add_event
from app.intake.ingest import add_reading
from app.storage.database import Database

_DAYS = 350
_BETWEEN_READINGS = 10  # Days.
_TYPE = AssetType(
    name="Screen panel",
    time_unit="day",
    signal={"unit": "mm worn", "threshold": 12},
    model={"family": "gamma", "shape": 0.9, "rate_prior": {"shape": 12, "rate": 1.7}},
    costs={"preventive": 900, "failure": 4500},
    inspection_interval=_BETWEEN_READINGS,
)


def _live_one_life(
    db: Database, rng: np.random.Generator, asset_id: str, fitted: datetime, now: datetime, *, is_heeded: bool
) -> datetime | None:
    """Returns when the part came out, unless it is still in."""
    drawn = _TYPE.require_model("The demo").simulate(rng, _BETWEEN_READINGS * np.arange(1.0, 100), _TYPE.signal)
    end = drawn.life
    for age, value in drawn.readings:
        at = fitted + timedelta(days=age)
        if at > now or age > end:
            break
        _, advice = add_reading(db, asset_id, Reading(at=at, received_at=at, value=round(float(value), 1)), now=at)
        said = from_json(advice.recommendation)
        if is_heeded and said["action"] == "replace":
            end = min(end, said["replacement"]["age"])
    ended = fitted + timedelta(days=end, hours=1)
    if ended > now:
        return None
    if end == drawn.life:
        add_event(db, asset_id, Event(at=ended, received_at=ended, kind="failure"), now=ended)
    add_event(db, asset_id, Event(at=ended, received_at=ended, kind="replacement"), now=ended)
    return ended


def add_screen_panels(db: Database, now: datetime) -> None:
    put_type(db, "screen-panel", _TYPE)
    rng = np.random.default_rng(0)
    for number in (1, 2, 3):
        asset_id = f"SCR-35{number}"
        fitted: datetime | None = now - timedelta(days=_DAYS - 5 * number)
        new = NewAsset(type_id="screen-panel", name=f"Sizing screen {number}", tags=["Grinding"], installed_at=fitted)
        put_asset(db, asset_id, new, fitted)
        is_heeded = number > 1  # The very first warning was ignored.
        while fitted:
            fitted = _live_one_life(db, rng, asset_id, fitted, now, is_heeded=is_heeded)
            is_heeded = True

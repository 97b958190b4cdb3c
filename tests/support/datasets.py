"""The public data sets in `../shared/data`, as lives. They are not part of Remnant; docs/accuracy.md credits them."""

import csv
from collections import defaultdict

import numpy as np

from app.engine.asset_type import AssetType
from app.engine.learning.lives import PastLife
from tests.support.services import SHARED

DATA = SHARED / "data"
SIGNALS = {
    "virkler": {"threshold": 49.8},
    "cmapss_fd001_train": {},
    "filter_hse": {"threshold": 600},
    "femto": {},
    "battery_nasa": {"threshold": 1.4, "direction": "falling"},
    "milling_nasa": {"threshold": 0.6},
    "laser": {"threshold": 10},
    "resistor": {"threshold": 5},
}


def rows(name: str) -> list[dict[str, str]]:
    path = DATA / f"{name}.csv"
    return list(csv.DictReader(path.read_text().splitlines())) if path.exists() else []


def bare_type(name: str) -> AssetType:
    """All that the fit is told: the threshold if there is one, and that a failure costs ten replacements."""
    return AssetType(time_unit="unit", signal=SIGNALS.get(name, {}), costs={"preventive": 1, "failure": 10})


def load(name: str, every: int = 1) -> list[PastLife]:
    """With `every`, only each so many-th reading is kept, and the last."""
    by_asset, events = defaultdict(list), {row["asset"]: row for row in rows(f"{name}.events")}
    for row in rows(name):
        by_asset[row.pop("asset")].append({column: float(cell or "nan") for column, cell in row.items()})
    lives = []
    for asset_id, readings in by_asset.items():
        if "failed" in (first := readings[0]):
            lives.append(PastLife(asset_id, first["age"], first["failed"] == 1, first["entry_age"]))
            continue
        kept = readings[:-1:every] + readings[-1:]
        columns = {column: np.array([each[column] for each in kept]) for column in first}
        ages, event = columns.pop("age"), events.get(asset_id, {})
        values = columns.pop("value", np.full(len(ages), np.nan))
        lives.append(
            PastLife(
                asset_id,
                float(event.get("age", ages[-1])),
                event.get("event") == "failure",
                0.0,
                ages,
                values,
                None,
                columns or None,
            )
        )
    return lives

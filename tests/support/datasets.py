"""The public data sets in `../shared/data`, as lives. They are not part of Remnant; docs/accuracy.md credits them."""

import csv
import gzip
from collections import defaultdict
from dataclasses import replace

import numpy as np

from app.engine.assessment import assess
from app.engine.asset_type import AssetType
from app.engine.learning.data.lives import PastLife
from app.engine.learning.data.signals import as_lived
from app.engine.models.hazard import Hazard
from app.engine.monitor import Monitor
from app.engine.monitoring.doubts import DOUBTED, IN_DOUBT
from app.engine.spec.signal import Signal
from tests.support.engine import condition_levels, tracked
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
    "battery_hust": {"threshold": 0.88, "direction": "falling"},
    "battery_tju": {"threshold": 2.8, "direction": "falling"},
    "coating": {"threshold": -0.4, "direction": "falling"},
}


def rows(name: str) -> list[dict[str, str]]:
    path = DATA / f"{name}.csv"
    if (packed := DATA / f"{name}.csv.gz").exists():
        return list(csv.DictReader(gzip.decompress(packed.read_bytes()).decode().splitlines()))
    return list(csv.DictReader(path.read_text().splitlines())) if path.exists() else []


def bare_type(name: str) -> AssetType:
    """All that the fit is told: the threshold if there is one, and that a failure costs ten replacements."""
    return AssetType(time_unit="unit", signal=SIGNALS.get(name, {}), costs={"preventive": 1, "failure": 10})


def attributes_of(row: dict[str, str]) -> dict[str, float | str]:
    known = ("asset", "entry_age", "age", "failed", "mode")
    return {name: cell if cell.isalpha() else float(cell) for name, cell in row.items() if name not in known}


def with_attributes(name: str) -> list[PastLife]:
    table = {row["asset"]: attributes_of(row) for row in rows(f"{name}.attributes") or rows(name)}
    return [replace(life, attributes=table[life.asset_id]) for life in load(name)]


def _lifetime(row: dict[str, str]) -> PastLife:
    failed = float(row["failed"]) == 1
    mode = row.get("mode") or None if failed else None
    return PastLife(row["asset"], float(row["age"]), failed, float(row["entry_age"]), mode=mode, is_running=not failed)


def load(name: str, every: int = 1) -> list[PastLife]:
    """With `every`, only each so many-th reading is kept, and the last."""
    table = rows(name)
    if "failed" in table[0]:
        return [_lifetime(row) for row in table]
    by_asset, events = defaultdict(list), {row["asset"]: row for row in rows(f"{name}.events")}
    for row in table:
        by_asset[row.pop("asset")].append({column: float(cell or "nan") for column, cell in row.items()})
    lives = []
    for asset_id, readings in by_asset.items():
        kept = readings[:-1:every] + readings[-1:]
        columns = {column: np.array([each[column] for each in kept]) for column in kept[0]}
        ages, event = columns.pop("age"), events.get(asset_id, {})
        life = PastLife(
            asset_id,
            end=float(event.get("age", ages[-1])),
            failed=event.get("event") == "failure",
            entry_age=float(event.get("entry_age", 0)),
            ages=ages,
            values=columns.pop("value", np.full(len(ages), np.nan)),
            sensors=columns or None,
            mode=event.get("mode") or None,
            is_running=not event,
        )
        lives.append(life)
    return lives


def share_used_when_told(spec: AssetType, life: PastLife) -> float | None:
    """Of the life, at the first reading whose advice is to replace. `None` if there is none before the failure."""
    track = tracked(spec)
    for age, value in (each for each in life.readings if each[0] < life.end):
        track.observe(spec, age, value)
        if assess(spec, track).action() == "replace":
            return age / life.end
    return None


def flagged(lives: list[PastLife], sensor: str | None, time_unit: str, unit: str | None = None) -> tuple[int, float]:
    """The failed lives whose condition is flagged at their end, and the share flagged in all lives' first halves."""
    at_the_end, early = 0, []
    for life in lives:
        levels = condition_levels(
            life.sensors[sensor] if sensor else life.values, Signal(unit=unit), life.ages, time_unit
        )
        is_flagged = np.isin(levels, ("watch", "alarm"))
        at_the_end += life.failed and bool(is_flagged[-1])
        early += is_flagged[life.ages < life.end / 2].tolist()
    return at_the_end, float(np.mean(early))


def shares_doubted() -> dict[str, float]:
    """Of each clean set's readings, once the ones after them have been seen."""
    shares = {}
    for name in (*SIGNALS, "bearing_ims", "disk_st3000"):
        spec, flags = bare_type(name), []
        for life in load(name):
            monitor = Monitor.new(spec)
            readings = life.readings_for(Hazard.model_construct())
            own = {(age, None): monitor.observe(spec, (age, None), measured) for age, measured in readings}
            flags += (own | monitor.revised).values()
        shares[name] = float(np.mean([bool(flag) and flag.startswith((DOUBTED, IN_DOUBT)) for flag in flags]))
    return shares


def with_lead_time(spec: AssetType, lives: list[PastLife]) -> AssetType:
    """Of a fifth of the median life. Holding costs a replacement a life, and shortage a failure a lead time."""
    median = float(np.median([life.end for life in as_lived(lives, spec.signal) if life.failed]))
    costs = {"holding": spec.costs.preventive / median, "shortage": spec.costs.failure / (median / 5)}
    return spec.with_costs(costs).model_copy(update={"lead_time": median / 5})

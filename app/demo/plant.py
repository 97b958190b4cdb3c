"""Filling a database with the simulated plant, through the same services as real data."""

from datetime import datetime, timedelta

import numpy as np
from sqlalchemy import delete

from app import clock
from app.advice.queries import review_due
from app.assets.schemas import NewAsset
from app.assets.service import put_asset
from app.assets.types import put_type
from app.demo.advised import add_screen_panels
from app.demo.equipment import EQUIPMENT, PARTS, UNMODELLED, YOUNG_PUMPS, Asset
from app.demo.loaded import add_loaded_fans
from app.demo.machines import add_machines
from app.demo.vibration import add_exhaust_fan
from app.engine.assessment import assess
from app.engine.asset_type import AssetType
from app.engine.models.base import SimulatedLife, Value
from app.engine.planning.inspection_policy import inspection_policy
from app.engine.stopping_rule import StoppingRule, rule_key
from app.engine.tracking import Track
from app.history.records import Event, Reading
from app.intake.events import record_events
from app.intake.ingest import add_reading, add_readings, receiving
from app.plant.service import put_plant
from app.site.plant import Plant
from app.spares.parts import NewOrder, NewPart, place_order, put_part
from app.stops.service import NewStop, put_stop
from app.storage.database import Database
from app.storage.tables import forecasts
from app.studies.planning import store_rule

_EARLIER_LIVES = 3
_WEEKS_WATCHED = 40
_POSTED_SINGLY = 5  # The latest readings arrive one by one, so that the advice has a history.


class _Simulator:
    def __init__(self, spec: AssetType, rule: StoppingRule | None, seed: int) -> None:
        self.spec = spec
        self.model = spec.require_model("The demo")
        self.rule = rule
        self.rng = np.random.default_rng(seed)
        self.typical = self.model.new_life(spec.signal).median or 1.0
        self.step = spec.inspection_interval or self.model.reading_interval or self.typical / 50

    def life(self) -> SimulatedLife:
        drawn = self.model.simulate(self.rng, self.step * np.arange(1, 4 * self.typical / self.step), self.spec.signal)
        return drawn if 0.5 < drawn.life / self.typical < 2 else self.life()

    def age_showing(self, drawn: SimulatedLife, wanted: str) -> float | None:
        """An age at which this life gets the wanted advice."""
        track = Track.new(self.spec)
        values = dict(drawn.readings)
        start = self.rng.uniform(0.25, 0.55) * drawn.life
        for age in (self.step * np.arange(1, drawn.life / self.step)).tolist():
            if age in values:
                track.observe(self.spec, age, values[age])
            if age >= start - self.step * 5 * (wanted == "run"):
                action = assess(self.spec, track, age, rule=self.rule).action()
                if action == wanted and age >= start:
                    return age
                if wanted == "run" and action != "run":
                    break
        return None

    def present(self, wanted: str) -> tuple[float, SimulatedLife]:
        drawn = self.life()
        age = self.age_showing(drawn, "run" if wanted == "stale" else wanted)
        return (age, drawn) if age else self.present(wanted)


def _reading(at: datetime, value: Value) -> Reading:
    if isinstance(value, str):
        return Reading(at=at, received_at=at, label=value)
    return Reading(at=at, received_at=at, value=float(f"{value:.4g}"))


def _add_asset(db: Database, simulator: _Simulator, type_id: str, asset: Asset, now: datetime) -> None:
    asset_id, name, tag, wanted = asset
    rng = simulator.rng

    def span(age: float) -> timedelta:
        return timedelta(minutes=round(1440 * age / (simulator.spec.usage or 1.0)))

    age, drawn = simulator.present(wanted)
    fitted = (
        now
        - span(age)
        - (span(4.5 * simulator.step) if wanted == "stale" else timedelta(minutes=int(rng.integers(10, 180))))
    )
    readings = [_reading(fitted + span(each), value) for each, value in drawn.readings if each <= age]
    events = []
    latest, readings = readings[-_POSTED_SINGLY:], readings[:-_POSTED_SINGLY]
    for _ in range(_EARLIER_LIVES):  # Before Remnant, most parts ran until they failed.
        drawn = simulator.life()
        has_failed = rng.random() < 0.8
        end = drawn.life * (1 if has_failed else rng.uniform(0.7, 0.9))
        events.append(
            Event(at=fitted, received_at=fitted, kind="replacement", reference=f"WO-{rng.integers(10_000, 99_999)}")
        )
        if has_failed:
            events.append(Event(at=fitted, received_at=fitted, kind="failure"))
        fitted -= span(end)
        readings += [
            _reading(fitted + span(each), value) for each, value in drawn.readings if each < end - simulator.step / 100
        ]
    then = latest[0].received_at - timedelta(hours=1) if latest else now
    put_asset(db, asset_id, NewAsset(type_id=type_id, name=name, tags=[tag], installed_at=fitted), fitted)
    with receiving(db, [asset_id], now=then) as intake:
        position = intake.position(asset_id)
        record_events(intake, position, events)
        intake.add_readings([(asset_id, each) for each in readings])
    with db.write() as connection:
        # The earlier lives come as history. Nobody was advising on them, so the scorecard must not count them.
        connection.execute(delete(forecasts).where(forecasts.c.asset_pk == position.asset.pk))
    for reading in latest:
        add_reading(db, asset_id, reading, now=reading.at)


def _add_young_pumps(db: Database, now: datetime) -> None:
    put_type(db, "cooling-pump", AssetType(**UNMODELLED))
    rng = np.random.default_rng(0)
    weeks = np.arange(_WEEKS_WATCHED + 1)
    for number, (asset_id, level, is_sick) in enumerate(YOUNG_PUMPS, 1):
        fitted = now - timedelta(weeks=_WEEKS_WATCHED, days=number)
        climb = 1.16 ** np.maximum(weeks - _WEEKS_WATCHED + 6, 0) if is_sick else 1.0
        values = level * climb + rng.normal(0, 0.08, len(weeks))
        values[[9, 10, 24]] = 0.04  # It stood still in these weeks.
        if number == len(YOUNG_PUMPS):
            values[-7:] = values[-8]  # Its sensor has stuck.
        name = f"Cooling water pump {number}"
        put_asset(db, asset_id, NewAsset(type_id="cooling-pump", name=name, tags=["Utilities"], installed_at=fitted))
        readings = [_reading(fitted + timedelta(weeks=week), value) for week, value in enumerate(values.tolist())]
        add_readings(db, [(asset_id, reading) for reading in readings])


def build_plant(db: Database) -> None:
    now = clock.now().replace(second=0, microsecond=0)
    put_plant(db, Plant(currency="€"))
    for seed, (type_id, (given, assets)) in enumerate(EQUIPMENT.items()):
        spec = AssetType(**given)
        rule = None
        if key := rule_key(spec):
            store_rule(db, key, rule := inspection_policy(spec)[1])
        put_type(db, type_id, spec)
        simulator = _Simulator(spec, rule, seed)
        for asset in assets:
            _add_asset(db, simulator, type_id, asset, now)
    _add_young_pumps(db, now)
    add_loaded_fans(db, now)
    add_exhaust_fan(db, now)
    add_machines(db, now)
    add_screen_panels(db, now)
    for part_id, part in PARTS.items():
        put_part(db, part_id, NewPart(**part))
    place_order(db, "FLT-G4", NewOrder(quantity=2, due_at=now + timedelta(days=6), reference="PO-4471"))
    start = (now + timedelta(days=60)).replace(hour=6, minute=0)
    put_stop(
        db,
        "kiln-stop",
        NewStop(name="Kiln relining", tag="Drying", starts_at=start, ends_at=start + timedelta(days=9), discount=0.45),
    )
    review_due(db)

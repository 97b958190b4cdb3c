"""A small plant with every kind of record, in any order, and some of them wrong."""

import random
from datetime import UTC, datetime, timedelta
from itertools import count

from pytest import approx

from app import clock
from tests.support.client import ago, asset_path
from tests.support.types import BY_AGE, COSTS, HIDDEN, LASER, LINEAR, PUMP

GRADED = HIDDEN | {"model": HIDDEN["model"] | {"labels": ["1", "2.0", "=3"]}, "policy": {"objective": "run_to_failure"}}
TYPES = {
    "laser": LASER | {"part_id": "diode", "repair": {"cost": 900, "signal_reduction": 0.3}},
    "graded": GRADED,
    "sensors": LINEAR | {"signal": {"threshold": 10, "weights": {"-a": 1, "age": 2}}},
    "pump": PUMP,
    "by age": BY_AGE,
    "cycles": {"time_unit": "cycle", "costs": COSTS},
}
IDS = ["A", "=1+1", " 007", "Total", 'b/1,"x"', "'é"]
EVENTS = [
    "failure",
    "replacement",
    "replacement",
    "repair",
    "suspension",
    "spare_ordered",
    "new_normal",
    "meter_replaced",
]
REFUSED = (404, 409, 422)
START = datetime.now(UTC).replace(hour=0, minute=0, second=0, microsecond=0) - timedelta(days=130)


def slow_the_clock(monkeypatch):
    """To a microsecond for each look, so that records keep their order and no advice grows old."""
    began, looks = clock.now().replace(microsecond=0), count()
    monkeypatch.setattr(clock, "now", lambda: began + timedelta(microseconds=next(looks)))


def moment(rng, style, step):
    """Mostly in order, and now and then late, repeated or told in another way."""
    step = rng.randrange(step + 1) if rng.random() < 0.15 else step
    at = START + timedelta(days=3 * step, seconds=rng.choice([0, 0, 30_000.5]))
    known = {"at": at.isoformat(), "age": 10.0 * (step % 12) + rng.choice([0, 1 / 3]), "meter": 500.0 + 20 * step}
    names = style if rng.random() < 0.85 else rng.sample(sorted(known), rng.randint(1, 2))
    return {name: known[name] for name in names}


def measured(rng, type_id, step):
    if type_id == "graded":
        return {"value": rng.choice(GRADED["model"]["labels"])}
    value = round(0.4 * (step % 12) + rng.gauss(0, 0.1), 3) if rng.random() < 0.9 else rng.choice([-9999, 0, 50.0])
    return {"values": {"-a": value / 2, "age": value / 4}} if type_id == "sensors" else {"value": value}


def act(api, rng, asset_id, type_id, style, step):
    path = asset_path(asset_id)
    anything = {"expect": (200, 201, *REFUSED)}
    chance = rng.random()
    if chance < 0.62:
        more = rng.choice([{}, {}, {}, {"running": False}, {"confirmed": True}])
        api.post(f"{path}/readings", moment(rng, style, step) | measured(rng, type_id, step) | more, **anything)
    elif chance < 0.88:
        kind = rng.choice(EVENTS)
        more = {"failure": {"mode": "-seized"}, "replacement": {"entry_age": 5.0}}.get(kind, {"note": '@x\r\n"y" '})
        body = {"event": kind, **moment(rng, style, step), **rng.choice([{}, more, {"reference": f"WO{step}"}])}
        api.post(f"{path}/events", body, **anything)
    elif chance < 0.91:
        api.post(f"{path}/findings", {"finding": rng.choice(["nothing", "defect"])}, **anything)
    elif records := api.items(f"{path}/{(which := rng.choice(['readings', 'events']))}"):
        record = rng.choice(records)
        if which == "readings" and rng.random() < 0.5:
            body = moment(rng, style, step) | measured(rng, type_id, step)
            api.put(f"{path}/readings/{record['id']}", body, **anything)
        else:
            api.delete(f"{path}/{which}/{record['id']}")


def fill(api, seed, steps=16):
    """Returns each asset's type and its way of telling moments."""
    rng = random.Random(seed)
    api.put("/v1/parts/diode", {"on_hand": rng.randrange(4), "unit_cost": 600})
    api.post("/v1/parts/diode/orders", {"quantity": 1, "due_at": ago(days=-300)})
    api.put("/v1/machines/m", {"setup_cost": 0.5})
    made = {}
    for asset_id in rng.sample(IDS, 3):
        type_id = rng.choice(sorted(TYPES))
        api.put(f"/v1/asset-types/{type_id}", TYPES[type_id])
        own = [
            {},
            {"installed_at": START.isoformat()},
            {"meter_at_installation": 400, "tags": ["hall"]},
            {"machine_id": "m"},
        ]
        api.put(asset_path(asset_id), {"type_id": type_id} | rng.choice(own))
        made[asset_id] = type_id, rng.choice([["at"], ["age"], ["meter"], ["at", "age"], ["at", "meter"]])
    for step in range(steps):
        for asset_id, (type_id, style) in made.items():
            act(api, rng, asset_id, type_id, style, step)
    return made


def _leaves(value, path):
    if isinstance(value, dict | list):
        for name, each in value.items() if isinstance(value, dict) else enumerate(value):
            yield from _leaves(each, f"{path}/{name}") if name not in ("id", "type_version") else ()
    else:
        yield path, value


def state(api):
    """All that a plant says of its assets and parts, by path, less what tells one database from another."""
    shown = {"parts": [each | {"counted_at": None} for each in api.items("/v1/parts")]}
    assets = [api.put(asset_path(each["id"]), each) for each in api.items("/v1/assets")]  # Advised at this moment.
    for asset in assets:
        path = asset_path(asset["id"])
        shown[asset["id"]] = own = {"asset": asset}
        for name in ("readings", "events", "lives"):
            own[name] = sorted(api.items(f"{path}/{name}"), key=lambda each: repr(list(_leaves(each, ""))))
        own |= {name: api.get(f"{path}/{name}") for name in ("status", "recommendation")}
    return dict(_leaves(shown, ""))


def the_same_as(shown):
    """A machine's visit stays where it was planned, which was a moment earlier in one plant than in the other."""
    return {
        path: approx(each, rel=1e-5) if "/recommendation/" in path and isinstance(each, float) else each
        for path, each in shown.items()
    }

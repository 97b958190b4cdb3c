"""10,000 assets beside release 0.2.0: their import, a batch, single readings, and a change of model."""

import json
from contextlib import ExitStack, closing
from functools import partial

import numpy as np
from sqlalchemy import func, select, text

from app import clock
from app.storage.database import Database
from app.storage.tables import assessments
from benchmarks.imports import import_file
from benchmarks.load import change_type
from benchmarks.measuring import BACKENDS, Client, releases, report, seconds, serving, wear_file
from benchmarks.plan import fleet_file
from tests.support.client import ago
from tests.support.types import LASER, with_model

ASSETS = 10_000
TIMES_FASTER = {"the first import": 3, "a batch": 3, "a single reading": 1, "a change of model": 2}
RANKED = "/v1/fleet?limit=100&needs_attention=false"
"""Release 0.2.0 defers advice. It makes all of it before it lists the assets that need no attention."""
SINGLES = 4000


def _batch(turn):
    """Simulated. About one asset in nine is due for an order or a replacement."""
    ages = np.linspace(100, 3900, ASSETS) + 10 * turn
    rows = [{"asset_id": f"M{index:05}", "age": age, "value": 0.0022 * age} for index, age in enumerate(ages.tolist())]
    return json.dumps({"readings": rows}).encode()


def _import_seconds(server):
    server.api.put("/v1/asset-types/t", LASER)
    return seconds(lambda: import_file(server, fleet_file(ASSETS)))


def _in_turn(work, each, turns):
    """The median seconds for each. They take turns, as a shared machine's speed drifts from minute to minute."""
    return np.median([[seconds(partial(work, one, turn)) for one in each] for turn in range(turns)], axis=0)


def _assessed_before(server, time):
    """How many assets have advice from before then."""
    with closing(Database(server.settings["database_url"])) as db, db.read() as connection:
        return connection.scalar(select(func.count()).where(assessments.c.assessed_at < time))


def _timings(servers):
    """In seconds, for each server. The assets have twenty readings each to begin with."""
    batches = [_batch(turn) for turn in range(3)]
    for server in servers:
        server.api.put("/v1/asset-types/t", LASER)
        import_file(server, wear_file(ASSETS, 20, dated=False))

    def batch(server, turn):
        client = Client(server.port)
        assert json.loads(client.send("POST", "/v1/readings", batches[turn]))["accepted"] == ASSETS
        client.send("GET", RANKED)

    def checked_batches():
        taken = []
        for turn in range(len(batches)):
            started = clock.now()
            taken.append([seconds(partial(batch, server, turn)) for server in servers])
            assert not any(_assessed_before(server, started) for server in servers)
        return np.median(taken, axis=0)

    def single(client, turn):
        age = 200 + turn
        client.send("POST", "/v1/assets/M00007/readings", {"age": age, "value": 0.0022 * age})

    def change(server, turn):
        change_type(server.api, with_model(LASER, shape=0.04 + 0.001 * turn))

    return {
        "a batch": checked_batches(),
        "a single reading": _in_turn(single, [Client(server.port) for server in servers], 500),
        "a change of model": _in_turn(change, servers, 2),
    }


def _size(url):
    """Of all tables and indexes, packed."""
    with closing(Database(url)) as db, db.engine.connect().execution_options(isolation_level="AUTOCOMMIT") as link:
        if db.is_sqlite:
            return link.scalar(text("SELECT sum(pgsize - unused) FROM dbstat"))
        link.execute(text("VACUUM FULL"))
        return link.scalar(text("SELECT sum(pg_total_relation_size(relid)) FROM pg_stat_user_tables"))


def _bytes_for_a_reading(server):
    client, names = Client(server.port), [f"pump-{index:03}" for index in range(20)]
    server.api.plant(LASER, *names, installed_at=ago(hours=4100))
    before, each = _size(server.settings["database_url"]), SINGLES // len(names)
    for step in range(each):
        for name in names:
            reading = {"at": ago(hours=4000 * (1 - step / each)), "value": round(8 * step / each, 3)}
            client.send("POST", f"/v1/assets/{name}/readings", reading)
    return (_size(server.settings["database_url"]) - before) / SINGLES


def run():
    for backend in BACKENDS:
        importing = []
        for _, release in releases():
            with serving(backend, release=release) as server:
                importing.append(_import_seconds(server))
        with ExitStack() as stack:
            servers = [stack.enter_context(serving(backend, release=release)) for _, release in releases()]
            timings = {"the first import": importing} | _timings(servers)
        for what, taken in timings.items():
            for (name, _), own in zip(releases(), taken, strict=True):
                report(f"{backend}, {name}: {what}", own, "s")
            report("  times faster", taken[0] / taken[1], "x", least=TIMES_FASTER[what])
        with serving(backend) as server:
            report(f"{backend}: stored for each single reading", _bytes_for_a_reading(server), "bytes")

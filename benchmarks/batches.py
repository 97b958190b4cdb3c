"""A historian's batch, and the bytes that a reading leaves, beside the first release."""

import json
import statistics
import time
from contextlib import closing

import numpy as np
from sqlalchemy import text

from app.storage.database import Database
from benchmarks.imports import import_file
from benchmarks.measuring import BACKENDS, Client, releases, report, serving, wear_file
from tests.support.client import ago
from tests.support.receiver import Receiver
from tests.support.services import until
from tests.support.types import LASER

ASSETS = 10_000
POLLED = 100
SINGLES = 4000


def _batch(turn):
    """Simulated. About one asset in nine is due for an order or a replacement."""
    ages = np.linspace(100, 3900, ASSETS) + 10 * turn
    rows = [{"asset_id": f"M{index:05}", "age": age, "value": 0.0022 * age} for index, age in enumerate(ages.tolist())]
    return json.dumps({"readings": rows}).encode()


def _batch_seconds(server):
    """The batch, with polls of assets, of the fleet and of the dashboard until a webhook has come."""
    client, receiver = Client(server.port), Receiver().start()
    server.api.put("/v1/asset-types/t", LASER)
    import_file(server, wear_file(ASSETS, 2, dated=False))
    client.send("POST", "/v1/readings", _batch(0))
    server.api.post("/v1/webhooks", {"url": receiver.url, "events": ["recommendation.changed"]})
    polled = []
    for turn in range(1, 4):
        body, told = _batch(turn), len(receiver.messages)
        started = time.perf_counter()
        assert json.loads(client.send("POST", "/v1/readings", body))["accepted"] == ASSETS
        for index in range(0, ASSETS, ASSETS // POLLED):
            client.send("GET", f"/v1/assets/M{index:05}/recommendation")
        client.send("GET", "/v1/fleet?limit=100")
        client.send("GET", "/")
        until(lambda told=told: len(receiver.messages) > told, pause=0.01)
        polled.append(time.perf_counter() - started)
    receiver.stop()
    return statistics.median(polled)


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
        times, sizes = [], []
        for name, release in releases():
            with serving(backend, release=release, webhook_allow="127.0.0.1") as server:
                times.append(_batch_seconds(server))
            with serving(backend, release=release) as server:
                sizes.append(_bytes_for_a_reading(server))
            report(f"{backend}, {name}: a reading for each of {ASSETS:,} assets, polls, a webhook", times[-1], "s")
            report("  stored for each single reading", sizes[-1], "bytes")
        report(f"{backend}: the batch, times faster", times[0] / times[1], "x", least=3)
        report("  times fewer bytes", sizes[0] / sizes[1], "x", least=3)

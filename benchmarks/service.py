"""A real server, one request at a time."""

import json
from itertools import count

from app import clock
from benchmarks.measuring import BACKENDS, Client, median_ms, report, seconds, serving, wear_file
from tests.support.client import ago
from tests.support.types import LASER


def _reading_ms(client, asset_id, first_age):
    ages = count(first_age)
    return median_ms(
        lambda: client.send(
            "POST", f"/v1/assets/{asset_id}/readings", {"age": (age := next(ages) / 100), "value": 0.002 * age}
        ),
        400,
    )


def _batch_rate(client, assets, first_age):
    rows = [
        {"asset_id": f"M{index % assets:05}", "age": first_age + index // assets, "value": 0.002 * first_age}
        for index in range(10_000)
    ]
    body = json.dumps({"readings": rows}).encode()
    answers = []
    took = seconds(lambda: answers.append(client.send("POST", "/v1/readings", body)))
    assert json.loads(answers[0])["accepted"] == len(rows)
    return len(rows) / took


def _measure(server, name):
    api, client = server.api, Client(server.port)
    api.plant(LASER, "short", "long")
    api.post(
        "/v1/readings",
        {"readings": [{"asset_id": "long", "age": index / 100, "value": 2e-5 * index} for index in range(100_000)]},
    )
    report(f"{name}: reading to fresh advice, early in a life", _reading_ms(client, "short", 100_000), "ms", most=10)
    report(f"{name}: the same after 100,000 readings", _reading_ms(client, "long", 100_000), "ms", most=10)
    report(
        f"{name}: a late reading, which replays those 100,000",
        seconds(lambda: api.read("long", age=0.005, value=0)),
        "s",
    )
    report(
        f"{name}: asset page of 100,000 readings",
        median_ms(lambda: client.send("GET", "/assets/long"), 10),
        "ms",
        most=300,
    )
    api.put("/v1/asset-types/shared", LASER | {"part_id": "p"})
    api.put("/v1/parts/p", {"on_hand": 20})
    api.upload(wear_file(1000, 2, dated=False), type_id="shared")
    for assets, first_age in ((100, 10), (1000, 200)):
        rate = sorted(_batch_rate(client, assets, first_age + 400 * turn + 1200 * (assets > 100)) for turn in range(3))[
            1
        ]
        report(f"{name}: batches of 10,000 readings over {assets:,} assets", rate, "rows/s", least=15_000)
    worn = [{"asset_id": f"M{index:05}", "age": 2500 + index, "value": 3 + index / 160} for index in range(1000)]
    api.post("/v1/readings", {"readings": worn})
    report(
        f"{name}: advice for a part that 1,000 assets share, first time",
        1000 * seconds(lambda: client.send("GET", "/v1/parts/p/recommendation")),
        "ms",
    )
    report(
        f"{name}: the same, later",
        median_ms(lambda: client.send("GET", "/v1/parts/p/recommendation"), 10),
        "ms",
        most=200,
    )
    report(
        f"{name}: reading to fresh advice for one of those assets",
        _reading_ms(client, "M00001", 260_000),
        "ms",
        most=10,
    )


def _machine(server, name):
    api, client = server.api, Client(server.port)
    api.put("/v1/machines/m", {"setup_cost": 500})
    parts = [f"part{number}" for number in range(10)]
    api.plant(LASER, *parts, machine_id="m", installed_at=ago(hours=2000))
    api.plant(LASER, "lone", installed_at=ago(hours=2000))
    for number, asset_id in enumerate(["lone", *parts]):
        api.read(asset_id, at=ago(hours=1), value=4 + number / 5)

    def reading_ms(asset_id):
        path = f"/v1/assets/{asset_id}/readings"
        return median_ms(lambda: client.send("POST", path, {"at": clock.iso(clock.now()), "value": 4.2}), 400)

    ratio = reading_ms(parts[0]) / reading_ms("lone")
    report(f"{name}: a reading for a part of a ten-part machine, against a lone one", ratio, "x", most=2)


def run():
    for backend in BACKENDS:
        with serving(backend) as server:
            _measure(server, backend)
            _machine(server, backend)

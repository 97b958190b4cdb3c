"""10,000 and 100,000 assets on Postgres, of one type and on one shelf."""

import json
from contextlib import closing

from sqlalchemy import text

from app import clock
from app.advice.queries import review_due, review_outdated
from app.storage.database import Database
from benchmarks.imports import import_file
from benchmarks.measuring import Client, median_ms, megabytes, report, seconds, serving
from benchmarks.plan import fleet_file
from tests.support.services import until
from tests.support.types import LASER

PAGES = {
    "a fleet list of 100": "/v1/fleet?limit=100",
    "the dashboard's fleet page": "/",
    "the plan's page": "/plan",
    "a filter by action": "/v1/fleet?limit=100&action=order",
    "a search by name": "/v1/fleet?limit=100&search=M0042",
    "the shared shelf's advice": "/v1/parts/p/recommendation",
    "the budget": "/v1/forecast",
}


def _measure(server, assets):
    api, client = server.api, Client(server.port)
    api.put("/v1/asset-types/t", LASER | {"part_id": "p"})
    api.put("/v1/parts/p", {"on_hand": 200, "unit_cost": 600})
    report("the import", seconds(lambda: import_file(server, fleet_file(assets))), "s")
    with closing(Database(server.settings["database_url"])) as db:
        with db.write() as connection:
            connection.execute(text("ANALYZE"))
            size = connection.scalar(text("SELECT pg_database_size(current_database())"))
        report("the database", size / 2**20, "MB")
        report("a sweep that finds nothing due", median_ms(lambda: (review_due(db), review_outdated(db)), 5), "ms")
    at_rest = megabytes(server.process.pid)
    report("the server's memory", at_rest, "MB")
    for what, path in PAGES.items():
        report(f"{what}, first time", 1000 * seconds(lambda path=path: client.send("GET", path)), "ms")
        report("  again", 1000 * seconds(lambda path=path: client.send("GET", path)), "ms")

    def reading():
        return json.loads(
            client.send("POST", "/v1/assets/M000007/readings", {"at": clock.iso(clock.now()), "value": 9})
        )

    report("a reading", median_ms(reading, 50), "ms")
    report("the server's memory after all that", megabytes(server.process.pid), "MB", most=round(at_rest + 100))
    server.kill()
    report("a restart, to the first poll", seconds(lambda: until(lambda: server.start().api.status("M000001"))), "s")


def run():
    for assets in (10_000, 100_000):
        print(f"{assets:,} assets")
        with serving("postgres") as server:
            _measure(server, assets)

"""The plan and the purchases of 10,000 assets."""

import time

import numpy as np

from benchmarks.imports import import_file
from benchmarks.measuring import BACKENDS, Client, report, seconds, serving
from tests.support.types import LASER

ASSETS = 10_000
PAGES = {"/v1/plan": 1000, "/plan": 1000, "/v1/purchases": None, "/v1/plan?format=csv": None}
"""With the most milliseconds that each may take."""
FLEETS = (("usual ages", 100, None), ("all due", 3800, None), ("on one shelf", 100, "p"))
"""Names, the least age, and the spare part."""


def fleet_file(assets, youngest=100):
    """Simulated: one reading each, an hour ago, at ages up to 90% of the usual life."""
    at = time.strftime("%Y-%m-%d %H:%M:%S", time.gmtime(time.time() - 3600))
    ages = np.random.default_rng(0).uniform(youngest, 3900, assets)
    rows = (f"M{index:06},{at},{age:.1f},{0.0022 * age:.3f}" for index, age in enumerate(ages))
    return "\n".join(["asset,timestamp,age,value", *rows]).encode()


def run():
    for backend in BACKENDS:
        for fleet, youngest, part_id in FLEETS:
            with serving(backend) as server:
                server.api.put("/v1/asset-types/t", LASER | {"part_id": part_id})
                server.api.put("/v1/parts/p", {"on_hand": 200})
                import_file(server, fleet_file(ASSETS, youngest))
                client = Client(server.port)
                for path, most in PAGES.items():
                    taken = 1000 * seconds(lambda client=client, path=path: client.send("GET", path))
                    report(f"{backend}, {fleet}: {path}, first time", taken, "ms", most=most)
                report("  tasks", sum(server.api.get("/v1/plan")["unanswered"].values()))

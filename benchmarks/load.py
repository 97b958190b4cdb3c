"""10,000 assets on Postgres, under load. The server, the database and this load share the machine."""

import statistics
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import psutil

from app import clock
from benchmarks.imports import import_file
from benchmarks.measuring import Client, median_ms, megabytes, report, serving, wear_file
from tests.support.services import until
from tests.support.types import LASER, with_model

ASSETS = 10_000
RATE, SENDERS, SECONDS = 200, 16, 20
POLLS = (("/v1/assets/M00001/status", 20), ("/v1/fleet?limit=100", 2), ("/", 1))
"""Paths, and requests a second."""
CHANGES = (
    ("costs", LASER | {"costs": LASER["costs"] | {"failure": 6000}}),
    ("model", with_model(LASER, shape=0.04)),
)
"""A change of model replays every current life. One of costs does not."""


def _paced(port, first_at, pause, end, request):
    """Latencies in ms, counted from when each request was due, so that a stall shows in all that it holds up."""
    client, latencies = Client(port), []
    for index, due in enumerate(np.arange(first_at, end, pause)):
        time.sleep(max(due - time.perf_counter(), 0))
        client.send(*request(index))
        latencies.append(1000 * (time.perf_counter() - due))
    return latencies


def _under_load(server, assets, meanwhile=lambda: None, rate=RATE):
    """Any error ends the benchmark."""
    start = time.perf_counter() + 0.2

    def sender(number):
        def request(index):
            asset = (index * SENDERS + number) % assets
            return "POST", f"/v1/assets/M{asset:05}/readings", {"at": clock.iso(clock.now()), "value": 0.5}

        return _paced(server.port, start + number / rate, SENDERS / rate, start + SECONDS, request)

    with ThreadPoolExecutor(SENDERS + len(POLLS)) as pool:
        senders = [pool.submit(sender, number) for number in range(SENDERS)]
        polls = [
            pool.submit(_paced, server.port, start, 1 / often, start + SECONDS, lambda _, path=path: ("GET", path))
            for path, often in POLLS
        ]
        result = meanwhile()
        [each.result() for each in polls]
        return [latency for each in senders for latency in each.result()], result


def change_type(api, spec):
    started = time.perf_counter()
    api.put("/v1/asset-types/t", spec)
    until(lambda: api.finished(api.items("/v1/jobs", kind="reassess")[0])["status"] == "succeeded", seconds=600)
    return time.perf_counter() - started


def _measure(server, name):
    server.api.put("/v1/asset-types/t", LASER)
    import_file(server, wear_file(ASSETS, 200))
    client = Client(server.port)
    report(f"{name}: status poll", median_ms(lambda: client.send("GET", "/v1/assets/M00007/status"), 500), "ms", most=3)
    for rate in (RATE // 2, RATE):
        psutil.cpu_times_percent()
        latencies, _ = _under_load(server, ASSETS, rate=rate)
        report(f"{name}: {rate} readings a second while dashboards poll, median", statistics.median(latencies), "ms")
        report("  99th percentile", np.quantile(latencies, 0.99), "ms", most=100)
        report("  processor time lost to other virtual machines", getattr(psutil.cpu_times_percent(), "steal", 0), "%")
    before = megabytes(server.process.pid)
    for what, spec in CHANGES:
        latencies, took = _under_load(server, ASSETS, partial(change_type, server.api, spec), RATE // 2)
        report(f"{name}: re-assessed after a change of {what}, at {RATE // 2} a second", took, "s", most=15)
        report("  the readings' 99th percentile meanwhile", np.quantile(latencies, 0.99), "ms", most=100)
    report("  the server's memory before", before, "MB")
    report("  and after", megabytes(server.process.pid), "MB", most=round(1.1 * before))


def run():
    with serving("postgres") as server:
        _measure(server, "one process")
    with serving("postgres", "serve", "--workers", 2) as server:
        _measure(server, "two processes")

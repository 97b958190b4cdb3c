"""Importing a dated CSV file over 1,000 assets, through the API."""

from benchmarks.measuring import BACKENDS, peak_of_children, report, seconds, serving, wear_file
from tests.support.services import until
from tests.support.types import LASER


def import_file(server, content, type_id="t"):
    job = server.api.post("/v1/imports", content=content, type_id=type_id)
    until(lambda: server.api.finished(job)["status"] not in ("queued", "running"), seconds=900)
    assert server.api.finished(job)["result"]["accepted"] == content.count(b"\n")


def run():
    for backend in BACKENDS:
        times = []
        for each in (250, 1000):
            content = wear_file(1000, each)
            with serving(backend) as server, peak_of_children(server.process.pid) as peak:
                server.api.put("/v1/asset-types/t", LASER)
                times.append(seconds(lambda: import_file(server, content)))  # noqa: B023
            report(f"{backend}: {1000 * each:,} rows", times[-1], "s", most=60)
            report("  the importing process's memory", peak[0], "MB", most=500)
        report(f"{backend}: four times the rows take", times[1] / times[0], "x", most=4.4)

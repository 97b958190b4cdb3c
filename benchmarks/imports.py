"""Importing a dated CSV file over 1,000 assets, through the API."""

from benchmarks.measuring import BACKENDS, peak_of_children, report, seconds, serving, wear_file
from tests.support.services import until
from tests.support.types import LASER


def import_file(server, content, type_id="t"):
    job = server.api.post("/v1/imports", content=content, type_id=type_id)
    until(lambda: server.api.finished(job)["status"] not in ("queued", "running"), seconds=900)
    assert server.api.finished(job)["result"]["accepted"] == content.count(b"\n")
    return job


def seconds_to_undo(backend, content):
    with serving(backend) as server:
        server.api.put("/v1/asset-types/t", LASER)
        imported = import_file(server, content)
        for asset in server.api.items("/v1/assets"):  # So that each stays, and is replayed and advised.
            server.api.event("spare_ordered", asset["id"], age=0)
        job = server.api.post(f"/v1/imports/{imported['id']}/undo")
        taken = seconds(lambda: until(lambda: server.api.finished(job)["result"], seconds=900))
        assert server.api.finished(job)["result"]["readings_withdrawn"] == content.count(b"\n")
    return taken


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
        undoing = seconds_to_undo(backend, wear_file(1000, 250))
        report(f"{backend}: undoing 250,000 rows, over importing them", undoing / times[0], "x", most=1.5)

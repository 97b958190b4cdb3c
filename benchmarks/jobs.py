"""Heavy jobs: beside release 0.2.0, and on two Celery workers against one."""

import gzip
import tempfile
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path

from benchmarks.accuracy import REAL
from benchmarks.imports import import_file
from benchmarks.measuring import releases, report, serving, wear_file
from tests.support.datasets import DATA, bare_type, load, with_lead_time
from tests.support.processes import Process
from tests.support.services import Redis, until
from tests.support.types import LASER, PRODUCTION, THESIS, with_model

ENGINES = ("cmapss_fd001_train", "cmapss_fd004_train")
PLAN = PRODUCTION | {"type": THESIS, "runs": 600_000}


def _timed(api, job):
    started = time.perf_counter()
    until(lambda: api.finished(job)["status"] not in ("queued", "running"), seconds=1800)
    took, done = time.perf_counter() - started, api.finished(job)
    assert done["status"] == "succeeded", done["error"]
    return took, done["result"]


def _job(api, kind, **given):
    return _timed(api, api.post("/v1/jobs", {"kind": kind, "input": given}))


def _load(api, name):
    api.put(f"/v1/asset-types/{name}", bare_type(name).model_dump(mode="json", exclude_unset=True))
    for path in (DATA / f"{name}{ending}" for ending in (".csv", ".csv.gz", ".events.csv")):
        if path.exists():
            content = gzip.decompress(path.read_bytes()) if path.suffix == ".gz" else path.read_bytes()
            _timed(api, api.post("/v1/imports", content=content, type_id=name))


def _beside_the_release():
    for name in ENGINES:
        times = []
        for release_name, release in releases():
            with serving("sqlite", release=release) as server:
                _load(server.api, name)
                times.append(_job(server.api, "fit", type_id=name)[0])
            report(f"auto on {name}, {release_name}", times[-1], "s")
        report("  times faster", times[0] / times[1], "x", least=3)


def _backtests():
    for name in (*REAL, *ENGINES):
        with serving("sqlite") as server:
            _load(server.api, name)
            report(f"a backtest with auto on {name}", _job(server.api, "backtest", type_id=name)[0], "s", most=45)
            slow_spare = with_lead_time(bare_type(name), load(name))
            server.api.put(f"/v1/asset-types/{name}", slow_spare.model_dump(mode="json", exclude_unset=True))
            report("  with a lead time", _job(server.api, "backtest", type_id=name)[0], "s", most=45)


@contextmanager
def _with_workers(count):
    with ExitStack() as stack:
        stack.callback((redis := Redis().start()).kill)
        server = stack.enter_context(serving("postgres", broker_url=redis.url))
        folder = stack.enter_context(tempfile.TemporaryDirectory())
        for number in range(count):
            worker = Process(Path(folder, f"{number}.log"), "worker", job_slots=1, **server.settings).start()
            stack.callback(worker.kill)
            until(lambda worker=worker: "ready" in worker.log.read_text())
        yield server


def _four_jobs(server):
    api, timings = server.api, {}
    if DATA.exists():
        for kind, name in (("fit", ENGINES[0]), ("backtest", "battery_hust")):
            _load(api, name)
            timings[f"a {kind} on {name}"] = _job(api, kind, type_id=name)
    timings["a production plan of 600,000 runs"] = _job(api, "production_plan", **PLAN)
    api.put("/v1/asset-types/t", LASER)
    import_file(server, wear_file(10_000, 20, dated=False))
    api.put("/v1/asset-types/t", with_model(LASER, shape=0.04))
    took, _ = _timed(api, api.items("/v1/jobs", kind="reassess")[0])
    ages = {row["asset_id"]: row["replacement_age"] for row in api.items("/v1/fleet", type_id="t")}
    return timings | {"a re-assessment of 10,000 assets": (took, ages)}


def _two_against_one():
    timings = []
    for count in (1, 2):
        with _with_workers(count) as server:
            timings.append(_four_jobs(server))
    for what, (alone, result) in timings[0].items():
        shared, same = timings[1][what]
        assert same == result, what
        report(f"{what}, one worker", alone, "s")
        report("  times faster on two", alone / shared, "x", least=1.7)


def run():
    _two_against_one()
    if DATA.exists():
        _beside_the_release()
        _backtests()
    else:
        print(f"  The rest is skipped: the data sets are not in {DATA}.")

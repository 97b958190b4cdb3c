"""Drills under load, with real processes. `make drills` runs them at full length and prints their counts."""

import operator
import os
import random
import subprocess
import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from itertools import count, takewhile

import httpx2
import pytest
from sqlalchemy import make_url

from app.advice.verify import differences
from app.storage.database import Database
from tests.compatibility.snapshot import fill
from tests.support.client import ago
from tests.support.local import LocalApi, local_client
from tests.support.processes import remnant
from tests.support.services import Postgres, contents, empty_database, program, until
from tests.support.types import NOISY
from tests.support.vibration import FAN, RATE, record

KILLS = int(os.environ.get("REMNANT_DRILL_KILLS", 2))
ASSETS = "ABC"
pytestmark = pytest.mark.long


class Load:
    """Writers that share a few assets, so that readings race and arrive late. None is sent twice."""

    def __init__(self):
        self.acknowledged, self.outcomes, self.ages = set(), Counter(), count(1)

    def write(self, url, stop):
        with httpx2.Client(base_url=url, timeout=60, trust_env=False) as client:
            while not stop.is_set() and (age := next(self.ages)) < 200_000:
                asset_id = ASSETS[age % len(ASSETS)]
                try:
                    answer = client.post(
                        f"/v1/assets/{asset_id}/readings", json={"age": age / 100, "value": age % 7 / 10}
                    )
                    outcome = (
                        answer.status_code
                        if answer.status_code != 503 or "retry-after" in answer.headers
                        else "503, no Retry-After"
                    )
                except httpx2.TransportError:
                    outcome = "no answer"
                self.outcomes[outcome] += 1
                if outcome == 201:
                    self.acknowledged.add((asset_id, age / 100))
                else:
                    time.sleep(0.05)

    def flows(self, more=30):
        wanted = len(self.acknowledged) + more
        until(lambda: len(self.acknowledged) >= wanted)

    def check(self, name, api, url, acknowledged=None):
        stored = {
            (row.split(",")[0], float(row.split(",")[3]))
            for row in api.http.get("/v1/readings?format=csv").text.splitlines()[1:]
        }
        with closing(Database(url)) as db:
            lost, wrong = (acknowledged or self.acknowledged) - stored, dict(differences(db))
        print(f"\n{name}: {dict(self.outcomes)}; {len(lost)} acknowledged readings lost; unlike a replay: {wrong}")
        assert not lost
        assert wrong == {asset_id: [] for asset_id in ASSETS}


@contextmanager
def under_load(*servers):
    servers[0].api.plant(NOISY, *ASSETS)
    load, stop = Load(), threading.Event()
    writers = [threading.Thread(target=load.write, args=[server.url, stop]) for server in (servers * 4)[:4]]
    for writer in writers:
        writer.start()
    try:
        load.flows()
        yield load
    finally:
        stop.set()
        for writer in writers:
            writer.join()


def test_a_killed_server_loses_no_acknowledged_reading(database_url, start):
    server, rng = start(database_url=database_url), random.Random(0)
    with under_load(server) as load:
        for _ in range(KILLS):
            server.kill()
            server.start()
            load.flows(rng.randrange(20, 80))
    assert set(load.outcomes) == {201, "no answer"}
    load.check(f"Server killed {KILLS} times on {make_url(database_url).get_backend_name()}", server.api, database_url)


def written_between_kills(server, *writers):
    """A writer is a path, and a function from a number to a body. Returns the numbers acknowledged to each."""
    stop, acknowledged = threading.Event(), [set() for _ in writers]

    def write(path, make, own):
        with httpx2.Client(base_url=server.url, headers=server.api.http.headers, timeout=60, trust_env=False) as client:
            for number in takewhile(lambda _: not stop.is_set(), count(1)):
                try:
                    if client.post(path, json=make(number)).is_success:
                        own.add(number)
                except httpx2.TransportError:
                    time.sleep(0.05)

    with ThreadPoolExecutor() as pool:
        for writer, own in zip(writers, acknowledged, strict=True):
            pool.submit(write, *writer, own)
        try:
            for _ in range(KILLS):
                wanted = [len(own) + 10 for own in acknowledged]
                until(lambda wanted=wanted: all(map(operator.ge, map(len, acknowledged), wanted)))
                server.kill()
                server.start()
        finally:
            stop.set()
    return acknowledged


def test_a_killed_server_leaves_machines_responses_and_the_trail_whole(database_url, start):
    server = start(database_url=database_url)
    server.api.put("/v1/machines/M", {"setup_cost": 400})
    server.api.plant(NOISY, *ASSETS, machine_id="M", installed_at=ago(hours=4000), meter_at_installation=0)
    dismissal = {"response": "dismissed", "note": "A drill."}
    read, answered = written_between_kills(
        server,
        ("/v1/machines/M/readings", lambda number: {"meter": number, "value": number / 500}),
        ("/v1/assets/A/responses", lambda number: dismissal | {"reference": str(number)}),
    )
    api = server.api
    first, *others = [{row["meter"] for row in api.items(f"/v1/assets/{each}/readings")} for each in ASSETS]
    assert read <= first
    assert others == [first, first]
    responses = api.items("/v1/assets/A/responses")
    assert answered <= {int(each["reference"]) for each in responses}
    assert sum(each["what"] == "response.created" for each in api.items("/v1/audit")) == len(responses)
    assert sum(each["cause"] == "reading" for each in api.items("/v1/assets/B/recommendations")) == len(first)
    assert remnant("verify", database_url=database_url).returncode == 0


def test_a_killed_server_leaves_waveforms_findings_and_people_whole(database_url, start):
    server = start(database_url=database_url, keep_waveforms=1000)
    api = server.api
    api.plant(FAN, installed_at=ago(days=100))
    api.read(age=0.5, value=1.5)
    api.http.headers["Authorization"] = f"Bearer {api.post('/v1/keys', {'role': 'admin'})['key']}"
    samples = [record(seed=seed, seconds=0.1).round(6).tolist() for seed in range(50)]
    taken = {"rate_hz": RATE, "unit": "g", "rpm": 1800}
    sent, noted, invited = written_between_kills(
        server,
        ("/v1/assets/A/waveforms", lambda number: taken | {"age": 1 + number / 100, "samples": samples[number % 50]}),
        ("/v1/assets/A/findings", lambda number: {"finding": "note", "note": str(number)}),
        ("/v1/users", lambda number: {"name": str(number), "role": "read"}),
    )
    ages = sorted(each["age"] for each in api.items("/v1/assets/A/waveforms"))
    assert {1 + number / 100 for number in sent} <= set(ages)
    assert [each["age"] for each in api.items("/v1/assets/A/readings")] == [0.5, *ages]
    assert noted <= {int(each["note"]) for each in api.items("/v1/assets/A/findings")}
    people = api.items("/v1/users")
    assert invited <= {int(each["name"]) for each in people}
    assert sum(each["what"] == "user.created" for each in api.items("/v1/audit")) == len(people)
    assert remnant("verify", database_url=database_url).returncode == 0


def test_when_postgres_crashes_the_server_says_so_and_recovers_alone(start):
    with Postgres() as postgres:
        server = start(database_url=postgres.url)
        with under_load(server) as load:
            for _ in range(KILLS // 4 + 1):
                refused = load.outcomes[503]
                postgres.crash()
                until(lambda refused=refused: load.outcomes[503] > refused + 10)
                assert [server.api.http.get(path).status_code for path in ("/health", "/health/ready")] == [200, 503]
                postgres.start()
                load.flows()
        assert set(load.outcomes) == {201, 503}
        load.check(f"Postgres crashed {KILLS // 4 + 1} times", server.api, postgres.url)
        assert server.api.job("stock_level", type_id="t", stockout_probability=0.1)["status"] == "succeeded"


def back_up(url, restored, folder):
    """By the commands of docs/operating.md."""
    if make_url(url).get_backend_name() == "sqlite":
        assert remnant("backup", make_url(restored).database, database_url=url).returncode == 0
    else:
        subprocess.run([program("pg_dump"), "--format=custom", "--file", folder / "dump", url], check=True)
        subprocess.run([program("pg_restore"), "--no-owner", "--dbname", restored, folder / "dump"], check=True)


def test_a_backup_holds_every_row_of_every_table(database_url, tmp_path):
    with local_client(database_url) as client:
        fill(LocalApi(client))
    before = contents(database_url)
    assert all(before.values())
    with empty_database(make_url(database_url).get_backend_name(), tmp_path) as restored:
        back_up(database_url, restored, tmp_path)
        assert contents(restored) == before


def test_a_backup_taken_while_two_servers_write_restores_whole(database_url, start, tmp_path):
    servers, backend = [start(database_url=database_url) for _ in range(2)], make_url(database_url).get_backend_name()
    with empty_database(backend, tmp_path) as restored:
        with under_load(*servers) as load:
            load.flows(20 * KILLS)
            before = set(load.acknowledged)
            back_up(database_url, restored, tmp_path)
        assert set(load.outcomes) == {201}
        load.check(f"Two servers on {backend}", servers[1].api, database_url)
        with local_client(restored) as client:
            (api := LocalApi(client)).read(age=1e6, value=1)
            load.check(f"Backup of {len(before)} readings restored on {backend}", api, restored, before)


def killed_halfway(server, job):
    until(lambda: server.api.get(f"/v1/jobs/{job['id']}")["progress"] > 0.1, pause=0.02)
    server.kill()


def test_a_killed_undo_is_finished_and_a_killed_restore_leaves_nothing(database_url, start, tmp_path):
    server = start(database_url=database_url, job_lease=1)
    server.api.put("/v1/asset-types/t", NOISY)
    rows = [f"M{asset},{age},{age / 500}\n" for asset in range(600) for age in range(1, 21)]
    job = server.api.upload("asset,age,value\n" + "".join(rows), type_id="t")
    assert remnant("export", tmp_path / "plant.zip", database_url=database_url).returncode == 0
    server.api.read("M599", age=30, value=0.06)
    killed_halfway(server, undo := server.api.post(f"/v1/imports/{job['id']}/undo"))
    done = server.start().api.finished(undo)
    assert (done["attempts"], done["result"]["readings_withdrawn"], done["result"]["assets_removed"]) == (
        2,
        12_000,
        599,
    )
    assert [each["age"] for each in server.api.items("/v1/readings")] == [30]

    restore = server.api.post("/v1/imports", content=(tmp_path / "plant.zip").read_bytes())
    until(lambda: server.api.get(f"/v1/jobs/{restore['id']}")["status"] == "running", pause=0.02)
    time.sleep(0.8)
    server.kill()
    with closing(Database(database_url)) as db:
        assert list(differences(db)) in ([("M599", [])], [(f"M{asset}", []) for asset in (599, *range(599))])
    done = server.start().api.finished(restore)
    assert (done["status"], done["attempts"] <= 2, len(server.api.items("/v1/assets"))) == ("succeeded", True, 600)

"""From the releases themselves, installed from git, to today's code."""

import json
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import pytest
from pytest import approx

from app.engine.asset_type import AssetType
from tests.compatibility.snapshot import HERE, KEPT_ANSWERS, fill_as_first_released, fill_as_second_released
from tests.compatibility.test_stored_data import holds, restore
from tests.support.client import asset_path
from tests.support.local import HTML, submit
from tests.support.processes import Server, environment, remnant
from tests.support.release import LAST_COMMIT, first_release, installed, second_release
from tests.support.services import contents, free_port, until
from tests.support.simulation.lives import as_file, simulated_lives
from tests.support.types import COSTS, LASER, PRODUCTION, THESIS

pytestmark = pytest.mark.long
ANSWERS = [path for path in KEPT_ANSWERS[: KEPT_ANSWERS.index("/v1/keys")] if path != "/v1/jobs"]
SECOND_ANSWERS = [*ANSWERS, "/v1/import-profiles", "/v1/machines", "/v1/plant", "/v1/subscriptions"]
SECOND_ANSWERS += ["/v1/assets/S1/responses", "/v1/assets/Y1/readings", "/v1/audit"]
MANY = [f"M{index}" for index in range(300)]
"""More than the second release assessed before it answered a batch."""
ADVICE = ("state", "action", "remaining_life_median", "replacement_age", "order_age")


def advice(api):
    return {(row["asset_id"], name): row[name] for row in api.items("/v1/fleet") for name in ADVICE}


def the_same(before):
    return {key: approx(each, rel=1e-3) if isinstance(each, float) else each for key, each in before.items()}


def advise_again(api, before):
    for path in {asset_path(asset_id) for asset_id, _ in before}:
        api.put(path, api.get(path))


def fit_a_type(api):
    api.put("/v1/asset-types/fitted", {"time_unit": "hour", "signal": {"threshold": 10}, "costs": COSTS})
    lives = simulated_lives(AssetType(**LASER), 12, censoring=1)
    api.upload(as_file([replace(life, asset_id=f"fitted-{life.asset_id}") for life in lives]), type_id="fitted")
    assert api.job("fit", type_id="fitted", apply=True)["result"]["applied"]
    until(lambda: {job["status"] for job in api.items("/v1/jobs")} == {"succeeded"})


def opened_export(start, archive, folder):
    url = f"sqlite:///{folder}/copy.db"
    assert remnant("import", archive, database_url=url).returncode == 0
    api = start(database_url=url).api
    until(lambda: {job["status"] for job in api.items("/v1/jobs")} <= {"succeeded"})
    return api


def exported(api, *only):
    """What an export holds, less the numbers and times that a database gives to its own rows."""
    own = {
        "id",
        "version",
        "received_at",
        "created_at",
        "updated_at",
        "counted_at",
        "original_of",
        *["historical", "flag", "recorded_by"] * bool(only),
    }
    paths = ["asset-types", "assets", "machines", "parts", "stops", "subscriptions", "import-profiles"]
    paths += ["readings", "events", "assets/S1/responses"]
    listed = {
        path: [{name: row[name] for name in row.keys() - own} for row in api.items(f"/v1/{path}")]
        for path in only or paths
    }
    texts = {path: sorted(json.dumps(row, sort_keys=True) for row in rows) for path, rows in listed.items()}
    return texts | {"plant": api.get("/v1/plant")}


def filled_by_the_first_release(start, url, receiver):
    """The server that is returned has no broker that answers, so its last job stays queued."""
    settings = {"release": first_release(), "database_url": url, "webhook_allow": "127.0.0.1"}
    old = start(**settings)
    assert "/v1/machines" not in old.api.get("/openapi.json")["paths"]
    fill_as_first_released(old.api)
    fit_a_type(old.api)
    old.kill()
    old = start(**settings, broker_url=f"redis://127.0.0.1:{free_port()}/0")
    old.api.post("/v1/jobs", {"kind": "stock_level", "input": {"type": THESIS, "stockout_probability": 0.1}})
    old.api.post("/v1/webhooks", {"url": receiver.url, "events": ["recommendation.changed"]})
    old.api.plant(LASER, "worn", type_id="plain")
    old.api.read("worn", age=3250, value=9.0)
    return old


def test_the_first_release_s_database_and_export_open_whole_and_its_work_is_finished(
    database_url, start, receivers, tmp_path
):
    receiver = receivers()
    old = filled_by_the_first_release(start, database_url, receiver)
    key = old.api.post("/v1/keys", {"role": "admin"})["key"]
    old.api.http.headers["Authorization"] = f"Bearer {key}"
    answers, before = {path: old.api.get(path) for path in ANSWERS}, advice(old.api)
    (queued,) = old.api.items("/v1/jobs", status="queued")
    old.kill()
    archive = tmp_path / "plant.zip"
    assert remnant("export", archive, release=first_release(), database_url=database_url).returncode == 0

    servers = [Server(tmp_path / f"{name}.log", database_url=database_url, webhook_allow="127.0.0.1") for name in "ab"]
    try:
        with ThreadPoolExecutor() as pool:
            api = list(pool.map(Server.start, servers))[1].api
        api.http.headers["Authorization"] = f"Bearer {key}"
        assert [path for path, answer in answers.items() if not holds(answer, api.get(path))] == []
        assert advice(api) == the_same(before)
        assert api.finished(queued)["result"]["spares"] == 3
        receiver.start()
        told = until(lambda: receiver.messages, seconds=120)
        assert [(each["data"]["asset_id"], each["data"]["action"]) for each in told] == [("worn", "replace")]
    finally:
        for server in servers:
            server.kill()
    assert remnant("verify", database_url=database_url).returncode == 0

    assert advice(opened_export(start, archive, tmp_path)) == the_same(before)


def filled_by_the_second_release(start, url, receiver, mailbox):
    """Its receiver and its mail server are down, so what it has to tell is still unsent."""
    old = start(release=second_release(), database_url=url, job_lease=2, **reaching(mailbox))
    assert "/v1/plan" not in old.api.get("/openapi.json")["paths"]
    fill_as_second_released(old.api, receiver.url)
    fit_a_type(old.api)
    old.api.plant(LASER, "worn", type_id="plain")
    old.api.upload("asset,age,value\n" + "".join(f"{name},250,0.4\n" for name in MANY), type_id="plain")
    old.api.read("worn", age=3250, value=9.0)
    until(lambda: any("Replace worn" in each["body"] for each in old.api.items("/v1/subscriptions/planner/letters")))
    key = old.api.post("/v1/keys", {"role": "admin"})["key"]
    until(lambda: old.api.http.get("/v1/fleet").status_code == 401)
    assert submit(old.api, "/sign-in", "sign-in", key=key).status_code == 303
    old.api.http.headers["Authorization"] = f"Bearer {key}"
    return old


def killed_with_work_half_done(old):
    """Returns the job that it was running."""
    plan = PRODUCTION | {"type": THESIS, "thresholds": [13] * 8, "runs": 600_000}
    job = old.api.post("/v1/jobs", {"kind": "production_plan", "input": plan})
    until(lambda: old.api.get(f"/v1/jobs/{job['id']}")["progress"] > 0)
    old.api.post("/v1/readings", {"readings": [{"asset_id": name, "age": 500, "value": 1.1} for name in MANY]})
    old.kill()
    return job


def reaching(mailbox):
    return {"webhook_allow": "127.0.0.1", "smtp_url": mailbox.url}


def of_the_few(rows):
    return {key: each for key, each in rows.items() if key[0] not in MANY}


def test_the_second_release_s_database_and_export_open_whole_and_its_work_is_finished(
    database_url, start, receivers, mailbox, tmp_path
):
    receiver = receivers()
    old = filled_by_the_second_release(start, database_url, receiver, mailbox)
    answers = {path: old.api.get(path) for path in SECOND_ANSWERS}
    before = of_the_few(advice(old.api))
    unsent = old.api.items("/v1/subscriptions/planner/letters")
    job = killed_with_work_half_done(old)
    stored = contents(database_url)
    assert [name for name, rows in stored.items() if not rows] == []
    assert [row for row in stored["assessments"] if row.put_off_at]
    archive = tmp_path / "plant.zip"
    assert remnant("export", archive, release=second_release(), database_url=database_url).returncode == 0

    mailbox.start()
    receiver.start()
    api = start(database_url=database_url, **reaching(mailbox)).api
    api.http.cookies = old.api.http.cookies
    assert api.http.get("/admin", headers=HTML).status_code == 200
    api.http.headers["Authorization"] = old.api.http.headers["Authorization"]
    assert [path for path, answer in answers.items() if not holds(answer, api.get(path))] == []
    assert {row["last_value"] for row in api.items("/v1/fleet") if row["asset_id"] in MANY} == {1.1}
    assert "reading" in [each["cause"] for each in api.items("/v1/assets/M7/recommendations") if each["age"] == 500]
    assert api.finished(job)["status"] == "succeeded"
    subjects = {each["subject"] for each in unsent}
    until(lambda: subjects <= {each["Subject"] for each in mailbox.messages}, seconds=120)
    until(lambda: any(each.get("data", {}).get("asset_id") == "worn" for each in receiver.messages), seconds=120)
    assert of_the_few(advice(api)) == the_same(before)
    assert api.advice("S1")["response"]["response"] == "dismissed"
    assert remnant("verify", database_url=database_url).returncode == 0

    copy = opened_export(start, archive, tmp_path)
    assert advice(copy) == the_same(advice(api))
    assert exported(copy) == exported(api)
    assert copy.advice("S1")["response"]["response"] == "dismissed"


SURVEY = "asset,time,value\n" + "".join(f"W,202{year}-05-01 08:00,{12 - year / 2}\n" for year in range(4))


def test_the_last_release_s_database_and_export_open_whole_and_its_wrong_answers_are_mended(
    database_url, start, tmp_path
):
    """Its demo has every family, machines, shelves, waveforms, responses and a stop."""
    release = installed(LAST_COMMIT)
    own = environment(release, database_url=database_url)
    subprocess.run([sys.executable, "-c", BUILDS_THE_DEMO], env=own, cwd=release, check=True)
    old = start(release=release, database_url=database_url, webhook_allow="127.0.0.1")
    old.api.put("/v1/plant", {"time_zone": "Europe/Berlin"})
    old.api.put("/v1/asset-types/wall", {"time_unit": "year", "signal": {"threshold": 6}})
    old.api.upload(SURVEY, type_id="wall")
    old.api.upload("asset,age,failed\nU,34,1\n", type_id="wall")
    hook = old.api.post("/v1/webhooks", {"url": "http://127.0.0.1:9/", "actions": ["replace"]})
    advise_again(old.api, advice(old.api))  # So that both speak of this moment, and plan their visits afresh.
    before, stored = advice(old.api), exported(old.api, "readings", "events", "assets")
    to_inspect = {each["asset_id"] for each in old.api.items("/v1/plan", task="inspect")}
    old.kill()
    assert remnant("export", tmp_path / "plant.zip", release=release, database_url=database_url).returncode == 0

    api = start(database_url=database_url, webhook_allow="127.0.0.1").api
    expected = the_same(before)
    changed = {key: each for key, each in advice(api).items() if each != expected[key] and key[1] == "action"}
    inspected = {(name, "action"): "inspect" for name in to_inspect if before[name, "action"] == "run"}
    assert changed == inspected | {("W", "action"): "run", ("U", "action"): "run"}
    assert {key[0] for key, each in advice(api).items() if each != expected[key] and key not in changed} == {"W", "U"}
    told = [each["payload"]["data"] for each in api.items(f"/v1/webhooks/{hook['id']}/deliveries")]
    assert {(each["asset_id"], "action"): each["action"] for each in told} == inspected != {}
    assert api.upload(SURVEY)["result"]["duplicates"] == 4
    assert remnant("verify", database_url=database_url).returncode == 0
    for opened in (api, opened_export(start, tmp_path / "plant.zip", tmp_path)):
        assert exported(opened, "readings", "events", "assets") == stored


BUILDS_THE_DEMO = """
from app.demo.plant import build_plant
from app.settings import Settings
from app.storage.database import Database
from app.storage.migrate import migrate

db = Database(Settings().database_url)
migrate(db)
build_plant(db)
"""

DIES_MIGRATING = """
import os, signal, sys
from sqlalchemy import event
from app.settings import Settings
from app.storage.database import Database
from app.storage.migrate import migrate

db = Database(Settings().database_url)

@event.listens_for(db.engine, "after_cursor_execute")
def die(connection, cursor, statement, *_):
    if sys.argv[1] in statement:
        os.kill(os.getpid(), signal.SIGKILL)

migrate(db)
"""


@pytest.mark.parametrize(
    ("revision", "statements"),
    [
        ("0001", ["UPDATE alembic_version", "CREATE TABLE machines", "CREATE TABLE wordings"]),
        ("0005", ["DROP TABLE job_pieces", "CREATE TABLE waveforms", "CREATE TABLE imports", "CREATE TABLE users"]),
    ],
    ids=["0001", "0005"],
)
def test_a_migration_that_is_killed_halfway_loses_nothing(database_url, revision, statements):
    restore(database_url, revision, json.loads((HERE / f"database_{revision}.json").read_text())["rows"])
    before = contents(database_url)
    for statement in statements:
        command = [sys.executable, "-c", DIES_MIGRATING, statement]
        assert subprocess.run(command, env=environment(database_url=database_url)).returncode == -signal.SIGKILL
        assert contents(database_url) == before
    assert remnant("migrate", database_url=database_url).returncode == 0
    assert remnant("verify", database_url=database_url).returncode == 0
    after = contents(database_url)
    before.pop("job_pieces", None)  # A job that was running starts again.
    assert {name: len(after[name]) for name in before} == {name: len(rows) for name, rows in before.items()}

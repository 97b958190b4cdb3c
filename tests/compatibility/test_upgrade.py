"""From the releases themselves, installed from git, to today's code."""

import json
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path

import pytest
from pytest import approx
from sqlalchemy import MetaData

from app.engine.asset_type import AssetType
from app.storage.database import Database
from tests.compatibility.snapshot import KEPT_ANSWERS, fill_as_first_released
from tests.compatibility.test_stored_data import COPIES, holds, restore
from tests.support.generated import generated_client
from tests.support.manual import follow_page
from tests.support.processes import Server, environment, remnant
from tests.support.release import file_of_release, first_release, second_release
from tests.support.services import free_port, until
from tests.support.simulation.lives import as_file, simulated_lives
from tests.support.types import COSTS, LASER, PRODUCTION, THESIS

pytestmark = pytest.mark.long
ANSWERS = [path for path in KEPT_ANSWERS[: KEPT_ANSWERS.index("/v1/keys")] if path != "/v1/jobs"]
ADVICE = ("state", "action", "remaining_life_median", "replacement_age", "order_age")


def advice(api):
    return {(row["asset_id"], name): row[name] for row in api.items("/v1/fleet") for name in ADVICE}


def the_same(before):
    return {key: approx(each, rel=1e-3) if isinstance(each, float) else each for key, each in before.items()}


def filled_by_the_release(start, url, receiver):
    """The server that is returned has no broker that answers, so its last job stays queued."""
    settings = {"release": first_release(), "database_url": url, "webhook_allow": "127.0.0.1"}
    old = start(**settings)
    assert "/v1/machines" not in old.api.get("/openapi.json")["paths"]
    fill_as_first_released(old.api)
    old.api.put("/v1/asset-types/fitted", {"time_unit": "hour", "signal": {"threshold": 10}, "costs": COSTS})
    old.api.upload(as_file(simulated_lives(AssetType(**LASER), 12, censoring=1)), type_id="fitted")
    assert old.api.job("fit", type_id="fitted", apply=True)["result"]["applied"]
    until(lambda: {job["status"] for job in old.api.items("/v1/jobs")} == {"succeeded"})
    old.kill()
    old = start(**settings, broker_url=f"redis://127.0.0.1:{free_port()}/0")
    old.api.post("/v1/jobs", {"kind": "stock_level", "input": {"type": THESIS, "stockout_probability": 0.1}})
    old.api.post("/v1/webhooks", {"url": receiver.url, "events": ["recommendation.changed"]})
    old.api.plant(LASER, "worn", type_id="plain")
    old.api.read("worn", age=3250, value=9.0)
    return old


def test_the_release_s_database_and_export_open_whole_and_its_work_is_finished(
    database_url, start, receivers, tmp_path
):
    receiver = receivers()
    old = filled_by_the_release(start, database_url, receiver)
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
        for asset_id in {asset_id for asset_id, _ in before}:  # Advised again, by today's code.
            api.put(f"/v1/assets/{asset_id}", api.get(f"/v1/assets/{asset_id}"))
        assert advice(api) == the_same(before)
        assert api.finished(queued)["result"]["spares"] == 3
        receiver.start()
        told = until(lambda: receiver.messages, seconds=120)
        assert [(each["data"]["asset_id"], each["data"]["action"]) for each in told] == [("worn", "replace")]
    finally:
        for server in servers:
            server.kill()
    assert remnant("verify", database_url=database_url).returncode == 0

    copy = f"sqlite:///{tmp_path}/copy.db"
    assert remnant("import", archive, database_url=copy).returncode == 0
    api = start(database_url=copy).api
    until(lambda: {job["status"] for job in api.items("/v1/jobs")} <= {"succeeded"})
    assert advice(api) == the_same(before)


def test_deferred_advice_is_made_and_a_split_job_starts_again(database_url, start):
    old = start(release=second_release(), database_url=database_url, job_lease=2)
    old.api.put("/v1/asset-types/t", LASER)
    names = [f"M{index}" for index in range(300)]
    old.api.upload("asset,age,value\n" + "".join(f"{name},250,0.4\n" for name in names), type_id="t")
    plan = PRODUCTION | {"type": THESIS, "thresholds": [13] * 8, "runs": 600_000}
    job = old.api.post("/v1/jobs", {"kind": "production_plan", "input": plan})
    until(lambda: old.api.get(f"/v1/jobs/{job['id']}")["progress"] > 0)
    old.api.post("/v1/readings", {"readings": [{"asset_id": name, "age": 500, "value": 1.1} for name in names]})
    old.kill()
    before = contents(database_url)
    assert [row for row in before["assessments"] if row.put_off_at]
    assert before["job_pieces"]

    api = start(database_url=database_url).api
    until(lambda: {row["last_value"] for row in api.items("/v1/fleet")} == {1.1})
    assert api.items("/v1/assets/M7/recommendations")[-1]["cause"] == "reading"
    assert api.finished(job)["status"] == "succeeded"


@pytest.mark.parametrize(
    "page",
    [
        "README.md",
        *(f"docs/{name}.md" for name in ("concepts", "choosing-a-model", "spares", "integration", "operating")),
    ],
)
def test_the_release_s_manual_still_holds(page, start, sqlite_url, receivers, tmp_path):
    server = start(database_url=sqlite_url, webhook_allow="127.0.0.1")
    assert follow_page(file_of_release(page), server, receivers().start(), tmp_path)


def test_a_client_generated_from_the_release_s_document_reads_today_s_answers(start, sqlite_url, tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    server = start(database_url=sqlite_url)
    document = json.loads(file_of_release("tests/compatibility/openapi.json"))
    call, models = generated_client(document, "of_the_release", server.url, tmp_path)
    server.api.put("/v1/machines/m", {"setup_cost": 100})
    server.api.plant(LASER, machine_id="m", attributes={"load": 2})
    server.api.plant({"time_unit": "day", "signal": {"threshold": 7}}, "young", type_id="young")
    call("put_asset", "A", body=models.NewAsset(type_id="t", name="Renamed"))
    answer = call("add_reading", "A", body=models.NewReading(age=3250, value=9.0))
    assert answer.recommendation.action == "replace"
    assert call("get_status", "young").state == "learning"
    assert [row.asset_id for row in call("list_fleet").items] == ["A", "young"]
    assert [each.id for each in call("list_asset_types").items] == ["t", "young"]
    job = server.api.job("stock_level", type=THESIS, stockout_probability=0.1)
    assert call("get_job", job["id"]).status == "succeeded"
    kept = server.api.get("/v1/assets/A")
    assert (kept["name"], kept["machine_id"], kept["attributes"]) == ("Renamed", "m", {"load": 2})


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


def contents(url):
    with closing(Database(url)) as db, db.read() as connection:
        (stored := MetaData()).reflect(connection)
        return {name: connection.execute(table.select()).all() for name, table in stored.tables.items()}


def test_a_migration_that_is_killed_halfway_loses_nothing(database_url):
    restore(database_url, "0001", json.loads(Path(COPIES[0]).read_text())["rows"])
    before = contents(database_url)
    for statement in ("UPDATE alembic_version", "CREATE TABLE machines", "CREATE TABLE wordings"):
        command = [sys.executable, "-c", DIES_MIGRATING, statement]
        assert subprocess.run(command, env=environment(database_url=database_url)).returncode == -signal.SIGKILL
        assert contents(database_url) == before
    assert remnant("migrate", database_url=database_url).returncode == 0
    assert remnant("verify", database_url=database_url).returncode == 0
    after = contents(database_url)
    assert {name: len(after[name]) for name in before} == {name: len(rows) for name, rows in before.items()}

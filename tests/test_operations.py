"""Migrations, logs, metrics and the commands that look after a database."""

from concurrent.futures import ThreadPoolExecutor

import httpx2
import pytest
from alembic.autogenerate import compare_metadata
from alembic.runtime.migration import MigrationContext
from prometheus_client.parser import text_string_to_metric_families
from sqlalchemy import update

from app.advice.verify import differences
from app.storage import tables
from app.storage.database import Database
from app.storage.migrate import migrate
from tests.support.processes import remnant
from tests.support.services import free_port, is_listening, until
from tests.support.types import LASER, THESIS


@pytest.mark.long
def test_the_migrations_build_the_schema_even_when_run_twice_at_once(database_url):
    with ThreadPoolExecutor(2) as pool:
        assert [
            done.returncode for done in pool.map(lambda _: remnant("migrate", database_url=database_url), "ab")
        ] == [0, 0]
    db = Database(database_url)
    with db.read() as connection:
        assert compare_metadata(MigrationContext.configure(connection), tables.metadata) == []
    db.close()


def test_a_mistyped_database_does_not_pass_verification(tmp_path):
    done = remnant("verify", database_url=f"sqlite:///{tmp_path}/typo.db")
    assert done.returncode == 1
    assert "no database at" in done.stderr
    assert list(tmp_path.iterdir()) == []


@pytest.mark.long
def test_a_bad_setting_or_a_newer_database_gets_one_clear_line(sqlite_url):
    migrate(db := Database(sqlite_url))
    with db.write() as connection:
        connection.exec_driver_sql("UPDATE alembic_version SET version_num = '9999'")
    for url, words in [
        (sqlite_url, "newer Remnant"),
        ("mysql://x/y", "must look like"),
        (f"postgresql://127.0.0.1:{free_port()}/x", "cannot be used"),
    ]:
        done = remnant("migrate", database_url=url)
        assert (done.returncode, len(done.stderr.splitlines())) == (1, 1)
        assert words in done.stderr


def test_verify_notices_a_state_that_its_readings_do_not_give(lite):
    lite.plant(LASER)
    lite.read(age=100, value=0.3)
    for value, wrong in ((0.4, ["model state"]), (0.3, [])):
        with lite.db.write() as connection:
            connection.execute(update(tables.readings).values(value=value))
        assert list(differences(lite.db)) == [("A", wrong)]


def test_metrics_count_requests_jobs_and_actions(api):
    api.plant(LASER, "A", "B")
    api.read(age=3250, value=9)
    api.job("stock_level", type=THESIS, stockout_probability=0.1)
    api.post("/v1/jobs", {"kind": "stock_level", "input": {"type": THESIS, "stockout_probability": 0.2}})
    families = text_string_to_metric_families(api.http.get("/metrics").text)
    samples = {(each.name, *each.labels.values()): each.value for family in families for each in family.samples}
    assert (
        samples["remnant_assets", "replace"]
        == samples["remnant_assets", "run"]
        == samples["remnant_job_queue_depth",]
        == 1
    )
    assert samples["remnant_job_duration_seconds_count", "stock_level", "succeeded"] == 1
    assert samples["remnant_http_requests_total", "POST", "/v1/assets/{asset_id}/readings", "201"] >= 1


@pytest.mark.long
def test_logs_are_json_lines_with_the_request_id(sqlite_url, start):
    server = start(database_url=sqlite_url)
    assert server.api.http.get("/v1/assets/x", headers={"X-Request-ID": "cmms-42"}).headers["x-request-id"] == "cmms-42"
    (line,) = until(lambda: [line for line in server.logged("request") if line["request_id"] == "cmms-42"])
    assert (line["method"], line["path"], line["status"]) == ("GET", "/v1/assets/x", 404)
    assert server.api.get("/health/ready") == {"status": "ok", "broker": "none"}
    assert "--port" in remnant("serve", "--port", server.port, database_url=sqlite_url).stderr


@pytest.mark.long
def test_several_processes_serve_one_port_and_their_metrics_add_up(database_url, start):
    server = start("serve", "--workers", 2, database_url=database_url)
    server.api.plant(LASER)
    until(lambda: len(server.logged("Application startup complete.")) == 2)

    def read(age):  # Each on a connection of its own, so that either process may take it.
        return httpx2.post(f"{server.url}/v1/assets/A/readings", json={"age": age, "value": 0.1}, trust_env=False)

    with ThreadPoolExecutor(6) as pool:
        assert {each.status_code for each in pool.map(read, range(1, 61))} == {201}
    for _ in range(6):
        lines = httpx2.get(f"{server.url}/metrics", trust_env=False).text.splitlines()
        assert sum(line.startswith("process_resident_memory_bytes{pid=") for line in lines) > 1
        (counted,) = [each for each in lines if each.startswith("remnant_http_requests_total") and "/readings" in each]
        assert counted.endswith(" 60.0")
    assert server.api.job("stock_level", type_id="t", stockout_probability=0.1)["status"] == "succeeded"
    server.process.kill()  # The parent alone.
    until(lambda: not is_listening(server.port))

"""Against what stands between Remnant and the rest of a plant: poolers, TLS, other origins and odd consoles."""

import asyncio
import mimetypes
import os
import socket
import subprocess
import sys
import tempfile
import uuid
from datetime import timedelta
from pathlib import Path

import psycopg
import pytest
from sqlalchemy import make_url

from app import clock
from app.cli.serving import _listen
from app.jobs import queue
from app.storage.database import Database
from app.storage.migrate import migrate
from tests.support.local import LocalApi, local_client
from tests.support.processes import REMNANT, Process, environment, remnant
from tests.support.services import POSTGRES_URL, Redis, free_port, is_listening, program, until
from tests.support.types import LASER, THESIS

JOB = {"type": THESIS, "stockout_probability": 0.1}


@pytest.fixture
def pooled_url(postgres_url):
    """A PgBouncer in transaction mode, with fewer sessions than Remnant has connections."""
    url, port = make_url(postgres_url), free_port()
    with psycopg.connect(postgres_url) as direct:
        user = direct.info.user
    target = f"host={url.host} port={url.port or 5432} dbname={url.database} user={user}"
    with tempfile.TemporaryDirectory() as folder:
        os.chmod(folder, 0o755)
        Path(folder, "pool.ini").write_text(
            f"[databases]\nplant = {target}{f' password={url.password}' if url.password else ''}\n"
            f"[pgbouncer]\nlisten_addr = 127.0.0.1\nlisten_port = {port}\nunix_socket_dir =\nauth_type = any\n"
            "pool_mode = transaction\ndefault_pool_size = 4\nmin_pool_size = 4\nserver_round_robin = 1\n"
        )
        account = {"user": "postgres"} if os.geteuid() == 0 else {}  # It refuses to run as root.
        pooler = subprocess.Popen([program("pgbouncer"), "-q", f"{folder}/pool.ini"], **account)
        try:
            until(lambda: is_listening(port))
            yield f"postgresql://{user}@127.0.0.1:{port}/plant"
        finally:
            pooler.kill()
            pooler.wait()


@pytest.mark.long
def test_behind_pgbouncer(pooled_url, start):
    api = start(database_url=pooled_url).api
    api.plant(LASER)
    for age in range(1, 40):
        api.read(age=age, value=age / 500)
    assert (
        api.upload("asset,age,value\n" + "".join(f"A,{age},1\n" for age in range(50, 60)))["result"]["accepted"] == 10
    )
    assert api.status()["age"] == 59


def test_the_first_of_several_hosts_may_be_down(postgres_url):
    url = make_url(postgres_url)
    live = f"{url.host}:{url.port}" if url.port else url.host
    with local_client(postgres_url.replace(f"{live}/", f"127.0.0.1:{free_port()},{live}/")) as client:
        assert LocalApi(client).items("/v1/assets") == []


@pytest.mark.parametrize("encoding", ["LATIN1", "SQL_ASCII"])
@pytest.mark.long
def test_a_new_database_must_be_utf_8_and_an_old_one_keeps_working(postgres_url, encoding, monkeypatch):
    name = f"remnant_test_{uuid.uuid4().hex[:12]}"
    with psycopg.connect(POSTGRES_URL, autocommit=True) as admin:
        admin.execute(f"CREATE DATABASE {name} ENCODING '{encoding}' LOCALE 'C' TEMPLATE template0")
        try:
            url = make_url(postgres_url).set(database=name).render_as_string(False)
            done = remnant("migrate", database_url=url)
            with monkeypatch.context() as first_release:
                first_release.setattr("app.storage.migrate._check_encoding", lambda _: None)
                migrate(db := Database(url), "0001")
                db.close()
            with local_client(url) as client:
                api = LocalApi(client)
                api.plant(LASER, "Läser")
                assert api.read("Läser", age=1, value=0.1)["status"]["asset_id"] == "Läser"
                api.put("/v1/assets/Łódź", {"type_id": "t"}, expect=422 if encoding == "LATIN1" else 201)
        finally:
            admin.execute(f"DROP DATABASE {name} WITH (FORCE)")
    assert done.returncode == 1
    assert encoding in done.stderr
    assert "Traceback" not in done.stderr


def test_a_worker_with_a_slow_clock_keeps_its_lease(postgres_url, monkeypatch):
    migrate(db := Database(postgres_url))
    with db.write() as connection:
        job_id = queue.enqueue(connection, "stock_level", JOB).id
    with monkeypatch.context() as worker:
        worker.setattr(clock, "now", lambda true=clock.now: true() - timedelta(seconds=200))
        assert queue.renew(db, queue.claim(db, job_id, lease=60), 60, 0.5)
    queue.recover(db)
    assert queue.get(db, job_id).status == "running"
    db.close()


@pytest.mark.long
def test_a_broker_s_certificate_is_checked(sqlite_url, start, tmp_path):
    key, certificate, port = tmp_path / "key.pem", tmp_path / "ca.pem", free_port()
    subject = ["-subj", "/CN=broker", "-addext", "subjectAltName=IP:127.0.0.1"]
    made = [program("openssl"), "req", "-x509", "-newkey", "rsa:2048", "-nodes", "-keyout", key, "-out", certificate]
    subprocess.run([*made, *subject], check=True, capture_output=True)
    files = ["--tls-cert-file", certificate, "--tls-key-file", key]
    broker = Redis("--tls-port", str(port), "--tls-auth-clients", "no", *files).start()
    url = f"rediss://127.0.0.1:{port}/0"
    try:
        refused = remnant("worker", database_url=sqlite_url, broker_url=url)
        assert refused.returncode == 1
        assert "ssl_ca_certs" in refused.stderr
        untrusting = start(database_url=sqlite_url, broker_url=url)
        job = untrusting.api.post("/v1/jobs", {"kind": "stock_level", "input": JOB})
        until(lambda: "ssl_ca_certs" in untrusting.log.read_text())
        assert broker.client.llen("remnant") == 0
        untrusting.kill()

        server = start(database_url=sqlite_url, broker_url=f"{url}?ssl_ca_certs={certificate}")
        start("worker", database_url=sqlite_url, broker_url=f"{url}?ssl_cert_reqs=CERT_NONE")
        assert server.api.finished(job)["result"]["spares"] == 3
    finally:
        broker.kill()


@pytest.mark.long
def test_head_allow_and_other_origins(sqlite_url, start):
    key = remnant("keys", "create", "--role", "admin", database_url=sqlite_url).stdout.split()[-1]
    http = start(database_url=sqlite_url, cors_origins="https://board.plant/").api.http
    own = {"Authorization": f"Bearer {key}"}
    head, whole = (http.request(method, "/v1/fleet", headers=own) for method in ("HEAD", "GET"))
    assert (head.status_code, head.content, head.headers["content-length"]) == (200, b"", str(len(whole.content)))
    assert http.patch("/v1/assets/A", headers=own).headers["allow"] == "DELETE, GET, HEAD, PUT"

    asking = {"Access-Control-Request-Method": "GET", "Access-Control-Request-Headers": "authorization"}
    assert http.options("/v1/fleet", headers=asking | {"Origin": "https://board.plant"}).status_code == 200
    for origin, allowed in (("https://board.plant", "https://board.plant"), ("https://other.plant", None)):
        answer = http.get("/v1/fleet", headers=own | {"Origin": origin})
        assert answer.headers.get("access-control-allow-origin") == allowed


@pytest.mark.parametrize(
    "body",
    [
        {"type": LASER, **dict.fromkeys(map(str, range(200_000)), 0)},
        {"type": LASER | {"other_modes": dict.fromkeys(map(str, range(200_000)), 0)}},
        {"type": LASER, "readings": [{"age": 1, "value": 1}, *[dict.fromkeys("abcdefgh", 0)] * 50_000]},
    ],
    ids=["keys", "a map", "a list"],
)
def test_a_huge_wrong_body_is_refused_at_its_first_fault(lite, body):
    pointers = [each["pointer"] for each in lite.post("/v1/evaluate", body, expect=422)["errors"]]
    assert pointers
    assert all(each == "#" or each.startswith("#/readings/1/") for each in pointers)


def test_a_body_of_countless_empty_objects_is_not_parsed(lite):
    assert "objects and lists" in lite.post("/v1/readings", content=b"[" + b"{}," * 2_000_000, expect=413)["detail"]


def test_connections_do_not_wait_for_acknowledgements_without_uvloop():
    async def option():
        lookup = asyncio.Future()

        def accept(_, writer):
            lookup.set_result(writer.get_extra_info("socket").getsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY))
            writer.close()

        async with await asyncio.start_server(accept, sock=(listener := _listen("127.0.0.1", 0))):
            with socket.create_connection(listener.getsockname()):
                return await lookup

    assert asyncio.run(option())


def test_scripts_keep_their_type_whatever_the_system_says(sqlite_url):
    mimetypes.add_type("text/plain", ".js")
    with local_client(sqlite_url) as client:
        for path in ("/static/plotly.min.js", "/static-offline-docs/swagger-ui-bundle.js"):
            assert client.get(path).headers["content-type"].startswith("text/javascript")


@pytest.mark.long
def test_a_console_in_a_legacy_code_page(sqlite_url):
    remnant("keys", "create", "--role", "read", "--name", "Łódź", database_url=sqlite_url)
    variables = environment(database_url=sqlite_url) | {"PYTHONIOENCODING": "cp1252"}
    done = subprocess.run([*REMNANT, "keys", "list"], env=variables, capture_output=True)
    assert done.returncode == 0
    assert "ód" in done.stdout.decode("cp1252")


@pytest.mark.long
def test_a_worker_that_cannot_fork_runs_jobs(sqlite_url, redis, start, tmp_path):
    settings = {"database_url": sqlite_url, "broker_url": redis.start().url}
    api, worker = start(**settings).api, Process(tmp_path / "worker.log", **settings)
    spawning = "import billiard; billiard.set_start_method('spawn', force=True); from app.cli import main; main()"
    worker.command = [sys.executable, "-c", spawning, "worker"]
    try:
        worker.start()
        assert [api.job("stock_level", **JOB)["result"]["spares"] for _ in range(3)] == [3] * 3
    finally:
        worker.kill()

"""The commands and settings that docker-compose.yml names, run as local processes.

Only the hosts and ports are changed, to ones on loopback.
"""

import os
import re
import signal
import subprocess
import sys
from pathlib import Path

import httpx2
import psycopg
import pytest
import yaml

from app.settings import Settings
from tests.support.client import Api
from tests.support.processes import environment
from tests.support.services import ROOT, Postgres, free_port, program, until
from tests.support.types import THESIS

TEXT = (ROOT / "docker-compose.yml").read_text()


def test_no_secret_has_a_default_and_the_image_is_not_root():
    assert set(re.findall(r"\$\{\w*PASSWORD(..)", TEXT)) == {":?"}
    assert re.findall(r"^USER (\S+)", (ROOT / "Dockerfile").read_text(), re.M) == ["10001"]


def test_every_setting_and_the_private_ca_are_passed_on():
    api = yaml.safe_load(TEXT)["services"]["api"]
    assert {f"REMNANT_{name.upper()}" for name in Settings.model_fields} <= api["environment"].keys()
    inside = re.fullmatch(r"\$\{SSL_CERT_FILE:\+(.*)}", api["environment"]["SSL_CERT_FILE"])[1]
    assert api["volumes"] == [f"${{SSL_CERT_FILE:-/dev/null}}:{inside}:ro"]


def test_the_manual_s_env_file_keeps_a_dollar_sign(tmp_path):
    """Compose takes a value literally only between single quotes."""
    command = re.search(r"^printf .*\.env$", (ROOT / "docs" / "operating.md").read_text(), re.M)[0]
    subprocess.run(re.sub(r'"\$\(openssl.*?\)"', "'pa$sword'", command), shell=True, cwd=tmp_path, check=True)
    assert (tmp_path / ".env").read_text().split() == ["POSTGRES_PASSWORD='pa$sword'", "REDIS_PASSWORD='pa$sword'"]


@pytest.mark.long
def test_the_stack_comes_up_healthy_and_runs_a_job(tmp_path):
    program("redis-server")
    with Postgres("remnant", "pgsecret") as postgres:
        port, text = free_port(), re.sub(r"\$\{POSTGRES_PASSWORD:.*?}", "pgsecret", TEXT)
        text = re.sub(r"\$\{\w+:\+.*?}", "", text)
        text = re.sub(r"\$\{\w+:-(.*?)}", r"\1", re.sub(r"\$\{REDIS_PASSWORD:.*?}", "redissecret", text))
        swaps = {
            "5432": postgres.port,
            "6379": free_port(),
            "8000": port,
            "@postgres": "@127.0.0.1",
            "@redis": "@127.0.0.1",
        }
        swaps |= {"0.0.0.0": "127.0.0.1", "[redis-server,": "[redis-server, --bind, 127.0.0.1,"}
        services = yaml.safe_load(re.sub("|".join(map(re.escape, swaps)), lambda match: str(swaps[match[0]]), text))[
            "services"
        ]
        with psycopg.connect(postgres.url, autocommit=True) as admin:
            admin.execute(f"CREATE DATABASE {services['postgres']['environment']['POSTGRES_DB']}")

        def launch(name, command, **options):
            path = os.pathsep.join(
                [str(Path(sys.executable).parent), str(Path(program("pg_isready")).parent), os.environ["PATH"]]
            )
            variables = environment() | {key: value or "" for key, value in services[name]["environment"].items()}
            return subprocess.Popen(
                command, env=variables | {"PATH": path}, cwd=tmp_path, start_new_session=True, text=True, **options
            )

        assert launch("migrate", services["migrate"]["command"]).wait() == 0
        made = launch("migrate", ["remnant", "keys", "create", "--role", "admin"], stdout=subprocess.PIPE)
        headers = {"Authorization": f"Bearer {made.communicate()[0].split()[-1]}"}
        assert launch("api", services["api"]["healthcheck"]["test"][1:]).wait() == 1
        running = [launch(name, services[name]["command"]) for name in ("redis", "api", "worker")]
        try:
            for name in ("postgres", "redis", "api", "worker"):
                until(lambda name=name: launch(name, services[name]["healthcheck"]["test"][1:]).wait() == 0, pause=0.5)
            api = Api(httpx2.Client(base_url=f"http://127.0.0.1:{port}", headers=headers, timeout=90, trust_env=False))
            assert api.job("stock_level", type=THESIS, stockout_probability=0.1)["result"]["spares"] == 3
        finally:
            for process in running:
                os.killpg(process.pid, signal.SIGKILL)
                process.wait()

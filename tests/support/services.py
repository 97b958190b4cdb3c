"""The real services that tests use, and how a test does without one."""

import os
import shutil
import signal
import socket
import subprocess
import tempfile
import time
import uuid
from contextlib import closing, contextmanager
from pathlib import Path

import psycopg
import pytest
import redis
from sqlalchemy import MetaData, make_url

from app.storage.database import Database

ROOT = Path(__file__).parents[2]
SHARED = ROOT.parent / "shared"
POSTGRES_URL = os.environ.get("REMNANT_TEST_POSTGRES_URL", "postgresql://127.0.0.1/postgres")


def missing(reason):
    """Skip on a developer's machine. In CI, everything must be there."""
    if os.environ.get("CI"):
        pytest.fail(reason)
    pytest.skip(reason)


def shared(name):
    if not (SHARED / name).exists():
        missing(f"../shared/{name} is not there")
    return SHARED / name


def program(name):
    path = (
        shutil.which(name)
        or shutil.which(name, path="/usr/sbin")
        or next(iter(sorted(Path("/usr/lib/postgresql").glob(f"*/bin/{name}"))), None)
    )
    return str(path) if path else missing(f"{name} is not installed")


def contents(url):
    """Every row of every table, whatever the schema."""
    with closing(Database(url)) as db, db.read() as connection:
        (stored := MetaData()).reflect(connection)
        return {name: connection.execute(table.select()).all() for name, table in stored.tables.items()}


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def until(check, seconds=60, pause=0.05):
    """Wait for `check` to give something true. The limit is there to end a hang, not to measure speed."""
    deadline = time.monotonic() + seconds
    while not (result := check()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(pause)
    return result


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


@contextmanager
def postgres_database():
    try:
        admin = psycopg.connect(POSTGRES_URL, autocommit=True, connect_timeout=5)
    except psycopg.OperationalError:
        missing("no Postgres answers at REMNANT_TEST_POSTGRES_URL")
    name = f"remnant_test_{uuid.uuid4().hex[:12]}"
    with admin:
        admin.execute(f"CREATE DATABASE {name}")
        # Only a crash of Postgres could tell the difference, and the drills for that start a cluster of their own.
        admin.execute(f"ALTER DATABASE {name} SET synchronous_commit = off")
        try:
            yield make_url(POSTGRES_URL).set(database=name).render_as_string(hide_password=False)
        finally:
            admin.execute(f"DROP DATABASE {name} WITH (FORCE)")


@contextmanager
def empty_database(backend, folder):
    if backend == "sqlite":
        yield f"sqlite:///{folder}/{uuid.uuid4().hex[:8]}.db"
    else:
        with postgres_database() as url:
            yield url


class Redis:
    """A Redis of the test's own, which it may kill. It keeps nothing on disk."""

    def __init__(self, *options):
        self.port, self.options, self.process = free_port(), options, None
        self.url = f"redis://127.0.0.1:{self.port}/0"
        self.client = redis.Redis(port=self.port, host="127.0.0.1")

    def start(self):
        command = [
            program("redis-server"),
            "--port",
            str(self.port),
            "--bind",
            "127.0.0.1",
            "--save",
            "",
            *self.options,
        ]
        self.process = subprocess.Popen(command, stdout=subprocess.DEVNULL)
        until(lambda: is_listening(self.port))
        return self

    def kill(self):
        if self.process:
            self.process.kill()
            self.process.wait()


class Postgres:
    """A Postgres cluster of the test's own, which it may kill."""

    def __init__(self, user="remnant", password="secret"):
        self.port, self.user, self.password, self.process = free_port(), user, password, None
        self.url = f"postgresql://{user}:{password}@127.0.0.1:{self.port}/postgres"
        # Postgres refuses to run as root.
        self.account = {"user": "postgres", "cwd": "/"} if os.geteuid() == 0 else {}

    def __enter__(self):
        initdb, self.folder = program("initdb"), Path(tempfile.mkdtemp(prefix="remnant-postgres-"))
        (self.folder / "password").write_text(self.password)
        if self.account:
            shutil.chown(self.folder, "postgres")
        options = [
            "--username",
            self.user,
            "--pwfile",
            self.folder / "password",
            "--auth",
            "scram-sha-256",
            "--encoding",
            "UTF8",
        ]
        subprocess.run(
            [initdb, "--no-sync", *options, self.folder / "data"], check=True, capture_output=True, **self.account
        )
        return self.start()

    def start(self):
        command = [
            program("postgres"),
            "-D",
            self.folder / "data",
            "-h",
            "127.0.0.1",
            "-p",
            str(self.port),
            "-k",
            self.folder,
        ]
        self.process = subprocess.Popen(command, stderr=subprocess.DEVNULL, **self.account)
        until(
            lambda: (
                subprocess.run([program("pg_isready"), "-q", "-h", "127.0.0.1", "-p", str(self.port)]).returncode == 0
            )
        )
        return self

    def crash(self):
        """Stop at once, with no checkpoint, so that the next start has to recover."""
        self.process.send_signal(signal.SIGQUIT)
        self.process.wait()

    def __exit__(self, *_):
        self.crash()
        shutil.rmtree(self.folder)


def another_python():
    """Remnant on another version of Python than the tests' own."""
    python = ROOT / ".venv" / "other-python" / "bin" / "python"
    return python if python.exists() else missing("there is no second Python: make test-long OTHER_PYTHON=python3.13")


def case_file(prefix):
    """The made-up file in tests/cases whose name begins so."""
    (path,) = (ROOT / "tests" / "cases").glob(f"*/{prefix}*")
    return path

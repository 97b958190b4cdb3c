import gc
import os
from contextlib import ExitStack

import pytest
from hypothesis import HealthCheck, Phase, settings

from app.advice.verify import differences
from app.process import prepare
from tests.support.local import LocalApi, local_client
from tests.support.mail import MailBox
from tests.support.processes import Process, Server
from tests.support.receiver import Receiver
from tests.support.services import Redis, empty_database

settings.register_profile(
    "quick", derandomize=True, database=None, deadline=None, max_examples=100, suppress_health_check=list(HealthCheck)
)
settings.register_profile(
    "thorough", settings.get_profile("quick"), derandomize=False, max_examples=1500, phases=[Phase.generate]
)
settings.load_profile(os.environ.get("HYPOTHESIS_PROFILE", "quick"))
BACKENDS = ["sqlite", "postgres"]


def pytest_configure():
    """The tests run under the settings of Remnant's own processes. Workers inherit them before they load NumPy."""
    prepare()
    from app.engine.compiling import compile_stages, is_compiled

    if not is_compiled():  # Once, and not in each worker.
        compile_stages()


def pytest_collection_finish():
    gc.freeze()  # Or each full collection would walk the libraries and every collected test.


@pytest.fixture(scope="session")
def _clients(tmp_path_factory):
    """One application for each database, built by the migrations when first asked for."""
    made = {}
    with ExitStack() as stack:

        def client(backend):
            if backend not in made:
                url = stack.enter_context(empty_database(backend, tmp_path_factory.mktemp("db")))
                made[backend] = stack.enter_context(local_client(url))
            return made[backend]

        yield client


def _emptied(client):
    api = LocalApi(client)
    api.empty()
    yield api
    # Whatever the test did, the stored state must equal a replay of the history.
    assert [each for each in differences(api.db) if each[1]] == []


@pytest.fixture(params=BACKENDS)
def api(request, _clients):
    yield from _emptied(_clients(request.param))


@pytest.fixture
def lite(_clients):
    """For tests in which the database makes no difference."""
    yield from _emptied(_clients("sqlite"))


@pytest.fixture(params=BACKENDS)
def database_url(request, tmp_path):
    with empty_database(request.param, tmp_path) as url:
        yield url


@pytest.fixture
def postgres_url(tmp_path):
    with empty_database("postgres", tmp_path) as url:
        yield url


@pytest.fixture
def sqlite_url(tmp_path):
    return f"sqlite:///{tmp_path}/remnant.db"


@pytest.fixture
def fresh(database_url):
    """An application of the test's own, for changes that last, such as making a key."""
    with local_client(database_url) as client:
        yield LocalApi(client)


@pytest.fixture
def start(tmp_path):
    """Starts a server, or with "worker" a worker, and kills it after the test."""
    started = []

    def start(*arguments, **settings):
        kind = Process if arguments[:1] == ("worker",) else Server
        started.append(kind(tmp_path / f"{len(started)}.log", *arguments, **settings))
        return started[-1].start()

    yield start
    for process in started:
        process.kill()


@pytest.fixture
def redis():
    own = Redis()
    yield own
    own.kill()


@pytest.fixture
def receivers():
    made = []

    def make():
        made.append(Receiver())
        return made[-1]

    yield make
    for receiver in made:
        receiver.stop()


@pytest.fixture
def mailbox(tmp_path):
    """Not started yet. It insists on TLS and a login."""
    own = MailBox(tmp_path)
    yield own
    own.stop()


@pytest.fixture
def provider():
    from tests.support.provider import Provider  # It is slow to import.

    own = Provider()
    yield own
    own.stop()

"""Timing, reporting, and a server to measure."""

import http.client
import json
import statistics
import tempfile
import threading
import time
from contextlib import contextmanager
from pathlib import Path

import psutil

from tests.support.processes import Server
from tests.support.release import SECOND_COMMIT, second_release
from tests.support.services import empty_database

BACKENDS = ("sqlite", "postgres")


def report(what, value, unit="", *, most=None, least=None):
    met = (most is None or value <= most) and (least is None or value >= least)
    target = " and ".join(
        f"{word} {bound:,g}" for word, bound in (("at least", least), ("at most", most)) if bound is not None
    )
    shown = f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.4g}"
    print(
        f"  {what:<68} {shown:>9} {unit:<7}{f'  {target}: ' + ('met' if met else 'MISSED') if target else ''}",
        flush=True,
    )


def releases():
    """Names, and what to give `serving` as `release`."""
    return ((SECOND_COMMIT, second_release()), ("today", None))


def seconds(work):
    started = time.perf_counter()
    work()
    return time.perf_counter() - started


def median_ms(work, times=200):
    work()
    return 1000 * statistics.median(seconds(work) for _ in range(times))


class Client:
    """One kept-alive connection, with less overhead of its own than a full client has."""

    def __init__(self, port):
        self.connection = http.client.HTTPConnection("127.0.0.1", port, timeout=600)

    def send(self, method, path, body=None):
        self.connection.request(
            method, path, body if body is None or isinstance(body, bytes) else json.dumps(body).encode()
        )
        answer = self.connection.getresponse()
        content = answer.read()
        assert answer.status < 300, content
        return content


@contextmanager
def serving(backend, *arguments, **settings):
    """A real server on an empty database."""
    with tempfile.TemporaryDirectory() as folder, empty_database(backend, folder) as url:
        server = Server(Path(folder, "server.log"), *arguments, database_url=url, **settings).start()
        try:
            yield server
        finally:
            server.kill()


def megabytes(pid):
    return psutil.Process(pid).memory_info().rss / 2**20


@contextmanager
def peak_of_children(pid):
    """Yields a list whose one entry becomes the most megabytes that any child of the process took."""
    peak, done = [0.0], threading.Event()

    def watch():
        while not done.wait(0.1):
            peak[0] = max([peak[0], *(megabytes(child.pid) for child in psutil.Process(pid).children())])

    watcher = threading.Thread(target=watch)
    watcher.start()
    try:
        yield peak
    finally:
        done.set()
        watcher.join()


def wear_file(assets, readings_each, dated=True):
    """Simulated readings as a historian would export them: all assets at one time, then at the next."""
    lines, start = ["asset,timestamp,value" if dated else "asset,age,value"], time.time() - 3600 * readings_each
    for step in range(readings_each):
        moment = time.strftime("%Y-%m-%d %H:%M:%S", time.gmtime(start + 3600 * step)) if dated else step
        lines += [f"M{asset:05},{moment},{step * (0.0014 + asset % 97 * 1e-5):.5f}" for asset in range(assets)]
    return "\n".join(lines).encode()

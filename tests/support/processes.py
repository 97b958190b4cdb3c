"""Remnant as real processes."""

import contextlib
import json
import os
import signal
import subprocess
import sys

import httpx2

from tests.support.client import Api
from tests.support.services import free_port, until

REMNANT = [sys.executable, "-m", "app.cli"]


def environment(release=None, **settings):
    own = {name: value for name, value in os.environ.items() if not name.startswith("REMNANT_")}
    own.pop("PYTHONDONTWRITEBYTECODE", None)  # Or each of the many processes would compile the source again.
    if release:
        own["PYTHONPATH"] = str(release)
    return own | {"COLUMNS": "200"} | {f"REMNANT_{name.upper()}": str(value) for name, value in settings.items()}


def remnant(*arguments, release=None, typed=None, **settings):
    """Run a command to its end. `release` is a folder with other code than today's."""
    command = [*REMNANT, *map(str, arguments)]
    return subprocess.run(
        command,
        env=environment(release, **settings),
        cwd=release,
        input=typed,
        capture_output=True,
        text=True,
        timeout=240,
    )


class Process:
    def __init__(self, log, *arguments, release=None, python=sys.executable, **settings):
        self.log, self.command, self.settings = log, [python, *REMNANT[1:], *map(str, arguments)], settings
        self.release = release

    def start(self):
        own = environment(self.release, **self.settings)
        with open(self.log, "a") as log:
            self.process = subprocess.Popen(
                self.command, env=own, cwd=self.release, stdout=log, stderr=log, start_new_session=True
            )
        return self

    def kill(self):
        """With no warning, and with its whole process group."""
        with contextlib.suppress(ProcessLookupError):
            os.killpg(self.process.pid, signal.SIGKILL)
        self.process.wait()

    def logged(self, message):
        lines = (
            json.loads(line)
            for line in self.log.read_text().splitlines(keepends=True)
            if line[0] == "{" and line[-1] == "\n"
        )
        return [line for line in lines if line["message"] == message]


class Server(Process):
    def __init__(self, log, *arguments, **settings):
        self.port = free_port()
        self.url = f"http://127.0.0.1:{self.port}"
        super().__init__(log, *(arguments or ["serve"]), "--port", self.port, **settings)
        self.api = Api(httpx2.Client(base_url=self.url, timeout=90, trust_env=False))

    def start(self):
        super().start()
        until(self._answers, pause=0.1)
        return self

    def _answers(self):
        assert self.process.poll() is None, self.log.read_text()
        with contextlib.suppress(httpx2.TransportError):
            return self.api.http.get("/health").is_success

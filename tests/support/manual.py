"""Following a page of the manual: its `sh` blocks in order, each checked against the `json` block after it."""

import json
import os
import re
import subprocess
import sys
from pathlib import Path

from pytest import approx

from tests.support.processes import environment
from tests.support.services import program

# Each answer goes on a line of its own, and an error status ends the block.
SHELL = 'set -eo pipefail; curl() { echo; command curl -sS --noproxy "*" --fail-with-body "$@"; }\n'


def blocks(page, language=r"\w+"):
    return re.findall(rf"^```({language})\n(.*?)^```", page, re.M | re.S)


def matches(shown, answer):
    """The docs show part of an answer, rounded."""
    if isinstance(shown, dict):
        return all(matches(each, answer[name]) for name, each in shown.items())
    if isinstance(shown, list):
        return len(shown) == len(answer) and all(map(matches, shown, answer))
    return answer == (approx(shown, rel=5e-3) if isinstance(shown, int | float) else shown)


def follow_page(page, server, receiver, folder):
    """Returns the lines that were printed."""
    program("curl")
    variables = environment(database_url=server.settings["database_url"])
    variables["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    printed = []
    for language, code in blocks(page, "sh|json"):
        if language == "json":
            assert matches(json.loads(code), json.loads(printed[-1])), (code, printed[-1])
            continue
        code = code.replace("localhost:8000", f"127.0.0.1:{server.port}").replace(":9000/", f":{receiver.port}/")
        done = subprocess.run(["bash", "-c", SHELL + code], env=variables, cwd=folder, capture_output=True, text=True)
        assert done.returncode == 0, (code, done.stdout, done.stderr)
        printed += done.stdout.splitlines()
    return printed

"""The docs' examples, run as they stand: `sh` blocks in order, each checked against the `json` block after it."""

import json
import os
import re
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
from pytest import approx

from app.settings import Settings
from tests.support.processes import environment
from tests.support.services import ROOT, program, until

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
# Each answer goes on a line of its own, and an error status ends the block.
SHELL = 'set -eo pipefail; curl() { echo; command curl -sS --noproxy "*" --fail-with-body "$@"; }\n'


def blocks(page, language=r"\w+"):
    return re.findall(rf"^```({language})\n(.*?)^```", page.read_text(), re.M | re.S)


def matches(shown, answer):
    """The docs show part of an answer, rounded."""
    if isinstance(shown, dict):
        return all(matches(each, answer[name]) for name, each in shown.items())
    if isinstance(shown, list):
        return len(shown) == len(answer) and all(map(matches, shown, answer))
    return answer == (approx(shown, rel=5e-3) if isinstance(shown, int | float) else shown)


@pytest.fixture
def follow(start, sqlite_url, tmp_path, receivers):
    def follow(page):
        program("curl")
        server, receiver, printed = start(database_url=sqlite_url, webhook_allow="127.0.0.1"), receivers().start(), []
        variables = environment(database_url=sqlite_url) | {
            "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
        }
        for language, code in blocks(page, "sh|json"):
            if language == "json":
                assert matches(json.loads(code), json.loads(printed[-1])), (code, printed[-1])
                continue
            code = code.replace("localhost:8000", f"127.0.0.1:{server.port}").replace(":9000/", f":{receiver.port}/")
            done = subprocess.run(
                ["bash", "-c", SHELL + code], env=variables, cwd=tmp_path, capture_output=True, text=True
            )
            assert done.returncode == 0, (code, done.stdout, done.stderr)
            printed += done.stdout.splitlines()
        return server, receiver, printed

    return follow


@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page, "sh") and page.stem != "integration"], ids=lambda page: page.stem
)
def test_a_pages_commands_give_what_it_shows(follow, page):
    assert follow(page)[2]


def test_the_integration_recipes(follow):
    page, defined = ROOT / "docs" / "integration.md", {}
    server, receiver, printed = follow(page)
    exec(blocks(page, "python")[0][1], defined)
    secret = next(json.loads(line)["secret"] for line in printed if '"secret"' in line)
    until(lambda: len(receiver.requests) >= 2)
    raised, calmed = (defined["work_order"](secret, *request) for request in receiver.requests[:2])
    assert (raised["asset"], raised["text"][:7], calmed) == ("Line 2/Belt", "Replace", None)

    for hook in server.api.items("/v1/webhooks"):
        sent = server.api.post(f"/v1/webhooks/{hook['id']}/test")
        assert sent["status_code"] == 204 and "No part needs replacing" in json.dumps(sent["payload"])

    (output,) = tomllib.loads(blocks(page, "toml")[0][1])["outputs"]["http"]
    batch = {
        "metrics": [{"name": "belt", "tags": {"asset_id": "B9"}, "fields": {"slip": 0.2}, "timestamp": 1_770_000_000}]
    }
    assert server.api.post(output["url"].replace("http://localhost:8000", server.url), batch)["accepted"] == 1
    assert 'remnant_assets{action="replace"}' in server.api.http.get("/metrics").text


def test_the_notebook_example():
    defined = {}
    exec(blocks(ROOT / "docs" / "architecture.md", "python")[0][1], defined)
    assert defined["found"].action() == "run"


def test_every_setting_is_documented_and_every_link_leads_somewhere():
    operating = (ROOT / "docs" / "operating.md").read_text()
    assert [name for name in Settings.model_fields if f"`REMNANT_{name.upper()}`" not in operating] == []
    for page in PAGES:
        for name, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
            target = page.parent / name if name else page
            assert target.exists(), (page.name, name)
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.M) if anchor else []
            assert not anchor or anchor in [
                re.sub(r"[^\w -]", "", each).lower().replace(" ", "-") for each in headings
            ], (page.name, anchor)

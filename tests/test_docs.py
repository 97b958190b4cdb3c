"""The docs' examples, run as they stand."""

import json
import re
import textwrap
import tomllib

import pytest

from app.settings import Settings
from tests.support.manual import blocks, follow_page
from tests.support.services import ROOT, until

PAGES = [*sorted(ROOT.glob("*.md")), *sorted((ROOT / "docs").glob("*.md"))]


@pytest.fixture
def follow(start, sqlite_url, tmp_path, receivers):
    def follow(page, **settings):
        server = start(database_url=sqlite_url, webhook_allow="127.0.0.1", **settings)
        receiver = receivers().start()
        return server, receiver, follow_page(page.read_text(), server, receiver, tmp_path)

    return follow


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if blocks(page.read_text(), "sh") and page.stem not in ("integration", "first-week")],
    ids=lambda page: page.stem,
)
@pytest.mark.long
def test_a_pages_commands_give_what_it_shows(follow, page):
    assert follow(page)[2]


@pytest.mark.long
def test_the_first_week_ends_with_an_e_mail(follow, mailbox):
    page = ROOT / "docs" / "first-week.md"
    said = " ".join(" ".join(follow(page, smtp_url=mailbox.start().url)[2]).split())
    for printed, to_the_nearest in (
        (r"Median ([\d.]+)", 10),
        (r"B10 ([\d.]+)", 10),
        (r"cost (\d+)% less than what", 5),
    ):
        figure = float(re.search(printed, said)[1])
        assert f"about {round(figure / to_the_nearest) * to_the_nearest}" in page.read_text()
    assert "The model goes by age alone" in said
    (alarm, *_) = until(lambda: [each for each in mailbox.messages if "Inspect P-101" in each.get_content()])
    assert alarm["Subject"].endswith("P-101")


@pytest.mark.long
def test_the_integration_recipes(follow):
    page, defined = ROOT / "docs" / "integration.md", {}
    server, receiver, printed = follow(page)
    exec(blocks(page.read_text(), "python")[0][1], defined)
    secret = next(json.loads(line)["secret"] for line in printed if '"secret"' in line)
    until(lambda: len(receiver.requests) >= 2)
    raised, calmed = (defined["work_order"](secret, *request) for request in receiver.requests[:2])
    assert (raised["asset"], raised["text"][:7], calmed) == ("Line 2/Belt", "Replace", None)

    for hook in server.api.items("/v1/webhooks"):
        sent = server.api.post(f"/v1/webhooks/{hook['id']}/test")
        assert sent["status_code"] == 204
        assert "No part needs replacing" in json.dumps(sent["payload"])

    (output,) = tomllib.loads(blocks(page.read_text(), "toml")[0][1])["outputs"]["http"]
    batch = {
        "metrics": [{"name": "belt", "tags": {"asset_id": "B9"}, "fields": {"slip": 0.2}, "timestamp": 1_770_000_000}]
    }
    assert server.api.post(output["url"].replace("http://localhost:8000", server.url), batch)["accepted"] == 1
    assert 'remnant_assets{action="replace"}' in server.api.http.get("/metrics").text


def test_the_notebook_example():
    defined = {}
    exec(blocks((ROOT / "docs" / "architecture.md").read_text(), "python")[0][1], defined)
    assert defined["assessment"].action() == "run"


def test_the_newcomer_s_first_test(lite):
    defined = {}
    exec(textwrap.dedent(re.search(r"```python\n(.*?)```", (ROOT / "CONTRIBUTING.md").read_text(), re.S)[1]), defined)
    defined["test_a_worn_laser_is_replaced"](lite)
    assert lite.status("L1")["age"] == 3250


def test_the_readme_lists_every_page():
    readme = (ROOT / "README.md").read_text()
    assert [page.name for page in PAGES if f"{page.name})" not in readme] == ["README.md"]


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

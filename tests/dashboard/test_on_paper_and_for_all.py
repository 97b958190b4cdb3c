"""The demo's pages as they print, and as axe finds them."""

import re
import subprocess

import pytest
from axe_playwright_python.sync_playwright import Axe
from playwright.sync_api import expect

from tests.support.browser import fill, press
from tests.support.client import ago
from tests.support.services import program

PAGES = [
    "/",
    "/plan",
    "/round",
    "/round/GBX-701",
    "/labels",
    "/machines",
    "/machines/BFP-1",
    "/spares",
    "/budget",
    "/results",
    "/stops",
    "/types",
    "/types/laser",
    "/new-type",
    "/jobs",
    "/import",
    "/admin",
    "/admin/people",
    "/admin/audit",
    "/imports",
    "/assets/FAN-201/records/readings",
    "/assets/FAN-201",
    "/assets/EXF-601",
    "/assets/CWP-903",
]


CUT_OFF = """() => {
    document.querySelectorAll("details:not([name])").forEach((fold) => (fold.open = true));
    const isCut = (each) => each.getBoundingClientRect().right > innerWidth || each.scrollWidth > each.clientWidth + 1;
    return [...document.querySelectorAll("main button, main .button")].filter(isCut).map((each) => each.textContent);
}"""


def violations(page):
    return [(page.url, each["id"], each["nodes"][0]["html"]) for each in Axe().run(page).response["violations"]]


@pytest.mark.long
def test_the_plan_prints_on_two_pages_a_label_opens_its_point_and_axe_finds_nothing(start, visit, tmp_path):
    demo = start("demo", webhook_allow="127.0.0.1")
    page = visit(demo, "/plan")
    for paper in ("A4", "Letter"):
        assert len(re.findall(rb"/Type\s*/Page\b", page.pdf(format=paper))) <= 2
    expect(page.locator("section", has_text="Today").first.locator("tr").last).to_be_in_viewport()

    page.goto("/labels")
    page.add_style_tag(content="body { zoom: 2 }")
    page.locator(".label", has_text="BFP-1/drive-end").screenshot(path=tmp_path / "label.png")
    scanned = subprocess.run(
        [program("zbarimg"), "-q", "--raw", tmp_path / "label.png"], capture_output=True, text=True
    )
    page.goto(scanned.stdout.strip())
    expect(page.get_by_label("drive-end (mm/s)").or_(page.get_by_label("Reading (mm/s)"))).to_be_focused()

    demo.api.post("/v1/webhooks", {"url": "http://127.0.0.1:9/a/long/path/to/a/receiver", "events": ["job.finished"]})
    demo.api.post("/v1/subscriptions", {"to": "the.maintenance.planner@plant.example"})
    demo.api.event("spare_ordered", "BLT-502", at=ago(days=1))
    stop = f"/stops/{demo.api.items('/v1/stops')[0]['id']}"
    found = []
    for page in (visit(demo), visit(demo, width=360)):
        for path in (*PAGES, stop):
            page.goto(path)
            found += violations(page)
            assert page.evaluate("document.documentElement.scrollWidth <= innerWidth"), path
            assert page.evaluate(CUT_OFF) == [], path
    page.goto("/assets/FAN-201")
    fill(page, Date=ago(days=-28)[:10])
    press(page, "Save the response")
    found += violations(page)
    page.goto("/types/cooling-pump")
    fill(page, Failure_threshold="1.7")
    press(page, "Save")
    expect(page.get_by_text("would count as failed at once")).to_be_visible()
    assert found + violations(page) == []
